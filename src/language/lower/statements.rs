//! Declarations, the objective, reports and options.

use std::time::Instant;

use super::cache::{Reading, hash_of};
use super::columns::Naming;
use super::item::{Item, Operand};
use super::names::{Meaning, NameKind, declared_twice};
use super::stack::too_many_dimensions;
use super::{Lowered, Lowering, Override};
use crate::budget::{check_size, check_unknowns};
use crate::expression::graph::{ConstraintKind, Objective, Setting, Value, Variable};
use crate::expression::rewrite::{broadcast, fingerprint};
use crate::fault::{Fallible, Fault, Span};
use crate::language::syntax::ast::{Expr, ExprKind, Name, Sense, Statement, StatementKind};
use crate::linalg::vector::all_finite;
use crate::linalg::{Array, Shape};

impl Lowering<'_> {
    pub fn statement(&mut self, statement: &Statement) -> Fallible<()> {
        use StatementKind::*;
        if let Param { name, .. } | Var { name, .. } | Let { name, .. } | Def { name, .. } = &statement.kind {
            self.check_undeclared(name)?;
        }
        self.in_report = matches!(statement.kind, Report { .. } | Plot { .. });
        // Seeds follow from names, so that a new line in a model leaves the other lines' numbers alone.
        self.begin(
            statement.span,
            &match &statement.kind {
                Param { name, .. } | Var { name, .. } | Let { name, .. } => name.text.clone(),
                Report { name, .. } => format!("report {}", name.text),
                Constraint { .. } => format!("constraint {}", self.program.constraints.len()),
                _ => String::new(),
            },
        );
        match &statement.kind {
            Param { name, value } => self.param(name, value.as_ref()),
            Var { name, sizes, complex, set: Some(set), init } if set.name.text == super::low_rank::SET => {
                self.low_rank_variable(name, sizes, *complex, set, init.as_ref())
            }
            Var { name, sizes, complex, set, init } => {
                let member = Operand::new(self.variable(name, sizes, *complex, init.as_ref())?, name.span);
                (set.as_ref()).map_or(Ok(()), |set| {
                    self.membership_of_pages(&member, set, None, name.span.to(set.span))
                })
            }
            Let { name, value } => {
                let operand = self.expression(value)?;
                self.columns.bind(&name.text);
                let item = match &operand.item {
                    // A constant vector is cheaper to keep than to compute at each use.
                    Item::Chain(chain) if chain.shape.cols == 1 && self.all_constant(&chain.factors) => {
                        self.value(&operand)?.into()
                    }
                    _ => operand.item,
                };
                let identity = hash_of((self.key_of(&name.text, value).0, &self.reading.files));
                self.declare(name, NameKind::Let, Meaning::Item(item), identity);
                Ok(())
            }
            Def { name, parameters, body } => self.define(name, parameters, body),
            Objective { sense, value } => self.objective(*sense, value),
            Constraint { label, body, loops } => {
                self.constraint(label.as_ref(), body, loops.as_ref(), statement.span)
            }
            Report { name, value } => {
                let operand = self.expression(value)?;
                let value = self.value(&operand.flattened())?;
                self.program.report_pages.extend(operand.pages().map(|pages| (name.text.clone(), pages)));
                match self.program.reports.insert(name.text.clone(), value) {
                    Some(_) => {
                        Err(Fault::new(format!("the report `{}` is declared twice", name.text)).at(name.span))
                    }
                    None => Ok(()),
                }
            }
            Plot { values } => self.plot(values),
            Option { name, value } => self.option(name, value),
        }?;
        if let Param { name, value: Some(value) } | Let { name, value } = &statement.kind {
            self.globals[&name.text].is_mask = self.is_mask(value);
        }
        self.builder.check()
    }

    fn begin(&mut self, span: Span, seed_words: &str) {
        self.builder.span = span;
        self.effort.steps = 0;
        self.reading = Reading::default();
        self.next_seed = fingerprint(1, seed_words.bytes().map(u64::from));
    }

    fn param(&mut self, name: &Name, written: Option<&Expr>) -> Fallible<()> {
        let (started, before) = (Instant::now(), self.load_time);
        let (item, identity) = match self.context.overrides.get(&name.text).cloned() {
            Some(Override::Array(array)) => {
                let (array, identity) = self.context.cache.adopt(array);
                let names = self.context.column_names.get(&name.text).cloned();
                let identity = hash_of((identity, &names));
                self.columns.latest = names.map(Naming::Columns);
                (self.item_of(array), identity)
            }
            Some(Override::Expression(expr)) => self.param_value(name, &expr)?,
            None => self.param_value(name, written.ok_or_else(|| never_given(name))?)?,
        };
        self.columns.bind(&name.text);
        self.declare(name, NameKind::Param, Meaning::Item(item), identity);
        self.load_time = before + started.elapsed();
        Ok(())
    }

    fn param_value(&mut self, name: &Name, expr: &Expr) -> Fallible<(Item, u64)> {
        let (key, depends) = self.key_of(&name.text, expr);
        let (array, identity) = match self.context.cache.get(key) {
            Some(found) => {
                self.columns.latest = self.context.cache.namings.get(&key).cloned();
                found
            }
            None => {
                self.reading.once = !depends;
                let mark = self.builder.graph().len();
                let operand = self.expression(expr)?;
                let value = match operand.item {
                    Item::Text(..) => return Ok((operand.item, key)),
                    Item::Identity(weight) if self.is_constant(weight) => {
                        return Ok((operand.item, hash_of((key, &self.reading.files))));
                    }
                    _ => self.value(&operand.flattened())?,
                };
                let array = (self.require_constant(value, "a `param`")).map_err(|fault| {
                    fault.at(expr.span).help("use `let` for an expression that holds variables")
                })?;
                if matches!(operand.item, Item::Chain(_)) {
                    self.inspect(&array, &expr.kind, expr.span)?;
                }
                self.builder.truncate(mark);
                self.context.cache.namings.remove(&key);
                self.context.cache.namings.extend(self.columns.latest.clone().map(|naming| (key, naming)));
                self.context.cache.insert(
                    key,
                    array.with_pages(operand.pages()),
                    std::mem::take(&mut self.reading.files),
                )
            }
        };
        self.builder.span = expr.span;
        Ok((self.item_of(array), identity))
    }

    fn variable(
        &mut self,
        name: &Name,
        sizes: &[Expr],
        complex: bool,
        init: Option<&Expr>,
    ) -> Fallible<Item> {
        if let Some(fourth) = sizes.get(3) {
            return Err(too_many_dimensions().at(fourth.span));
        }
        let mut extents = [1, 1, 1];
        for (side, (extent, size)) in extents.iter_mut().zip(sizes).enumerate() {
            let size = self.expression(size)?;
            self.columns.label(&name.text, side);
            *extent = self.integer(&size, "the size of a variable", 1)? as usize;
        }
        let (offset, pages) = (self.program.unknowns, sizes.get(2).map(|_| extents[2]));
        let shape = Shape::new(extents[0], extents[1].saturating_mul(extents[2]));
        let len = check_size(shape.rows, shape.cols).map_err(|fault| fault.at(name.span))?;
        self.program.unknowns =
            check_unknowns(offset + len * (1 + usize::from(complex))).map_err(|fault| fault.at(name.span))?;
        let init = init
            .map(|init| self.start(init, shape, pages, complex).map_err(|fault| fault.at(init.span)))
            .transpose()?;
        self.builder.span = name.span;
        let re = self.builder.variable(offset, shape);
        let value = Value { re, im: complex.then(|| self.builder.variable(offset + len, shape)) };
        self.program.variables.insert(
            name.text.clone(),
            Variable { shape, pages, offset, value, init, is_factor: false, span: name.span },
        );
        self.declare(
            name,
            NameKind::Var,
            Meaning::Item(Item::paged(value, pages)),
            hash_of((shape, pages, complex)),
        );
        Ok(Item::paged(value, pages))
    }

    pub fn start(
        &mut self,
        init: &Expr,
        shape: Shape,
        pages: Option<usize>,
        complex: bool,
    ) -> Fallible<Array> {
        let operand = self.expression(init)?;
        let mut value = match pages {
            Some(count) => self.filling_pages(&operand, shape.page(pages), count, "`init`")?,
            None => self.filling(&operand, shape, "`init`")?,
        };
        if complex && value.im.is_none() {
            value.im = Some(self.builder.filled(shape, 0.0));
        } else if !complex {
            self.require_real(value, "the `init` of a variable that is not declared `complex`")?;
        }
        let array = self.require_constant(value, "`init`")?;
        if !std::iter::once(&array.re).chain(&array.im).all(|part| all_finite(part.stored())) {
            return Err(Fault::new("`init` must be finite"));
        }
        Ok(array)
    }

    /// The operand, broadcast to `shape` and stored densely.
    pub fn filling(&mut self, operand: &Operand, shape: Shape, role: &str) -> Fallible<Value> {
        let value = self.value_fitting(operand, shape)?;
        let given = self.builder.shape(value.re);
        if broadcast(shape, given) != Some(shape) {
            return Err(operand.fault(format!("{role} is {given}, which does not fit {shape}")));
        }
        let filled = self.map_parts(value, |builder, part| {
            let spread = builder.spread(part, shape);
            builder.densified(spread)
        });
        self.builder.check().map(|()| filled)
    }

    fn objective(&mut self, sense: Sense, expr: &Expr) -> Fallible<()> {
        if let Some(first) = self.program.objective {
            return Err(Fault::new("a model has at most one objective")
                .at(expr.span)
                .label(first.span, "the first objective")
                .help("add the two with weights, or make one a constraint"));
        }
        let operand = self.expression(expr)?;
        let value = self.value(&operand)?;
        (self.require_scalar(&operand, "the objective"))
            .map_err(|fault| fault.help("reduce it with `sum(...)`, `sumsq(...)` or a norm"))?;
        let node = self.require_real(value, "the objective").map_err(|fault| fault.at(expr.span))?;
        self.check_finite(node)?;
        self.program.objective = Some(Objective { sense, node, span: expr.span });
        Ok(())
    }

    fn option(&mut self, name: &Name, expr: &Expr) -> Fallible<()> {
        if let Some((_, first)) = self.program.options.get(&name.text) {
            return Err(declared_twice("the option", name, *first));
        }
        let setting = match &expr.kind {
            ExprKind::Name(word) if word != "inf" && self.lookup(word).is_none() => {
                Setting::Text(word.clone())
            }
            _ => match self.expression(expr)? {
                Operand { item: Item::Text(text, _), .. } => Setting::Text(text.to_string()),
                operand => Setting::Number(self.number(&operand, "an option")?),
            },
        };
        self.program.options.insert(name.text.clone(), (setting, name.span.to(expr.span)));
        Ok(())
    }

    pub fn finish(mut self) -> Fallible<Lowered> {
        let (mut extras, mut extra_pages) = (Vec::new(), Vec::new());
        self.in_report = true;
        for expr in self.context.extras.clone() {
            self.begin(expr.span, &format!("extra {}", extras.len()));
            let operand = self.expression(&expr)?;
            extras.push(self.value(&operand.flattened())?);
            extra_pages.push(operand.pages());
        }
        self.check_symmetry()?;
        let mut params = indexmap::IndexMap::new();
        for (name, global) in &self.globals {
            let array = match (global.kind, &global.meaning) {
                (NameKind::Param, Meaning::Item(Item::Value(value))) => self.as_array(*value),
                (NameKind::Param, Meaning::Item(Item::Stack(stack))) => {
                    self.as_array(stack.value).map(|array| array.with_pages(Some(stack.pages)))
                }
                _ => None,
            };
            params.extend(array.map(|array| (name.clone(), array)));
        }
        let mut program = self.program;
        program.graph = self.builder.into_graph();
        let constrained = program.constraints.iter_mut().map(|constraint| match &mut constraint.kind {
            ConstraintKind::Compare { gap: value, .. } | ConstraintKind::Member { value, .. } => value,
        });
        let values = (program.variables.values_mut().map(|variable| &mut variable.value))
            .chain(constrained)
            .chain(program.reports.values_mut())
            .chain(self.plots.iter_mut().flatten().map(|curve| &mut curve.value))
            .chain(&mut extras);
        let objective = program.objective.as_mut().map(|objective| &mut objective.node);
        program.graph.prune(values.flat_map(Value::parts_mut).chain(objective));
        let (labels, plots) = (self.columns.labels, self.plots);
        Ok(Lowered {
            program,
            extras,
            extra_pages,
            params,
            labels,
            plots,
            omissions: Vec::new(),
            load_time: self.load_time,
        })
    }
}

fn never_given(name: &Name) -> Fault {
    let param = &name.text;
    Fault::new(format!("the param `{param}` has no value")).at(name.span).help(format!(
        "give it one with `--set {param}=…` or from the calling program, or write `param {param} = …`"
    ))
}

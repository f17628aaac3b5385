//! The user's names: declaring them, looking them up, and expanding `def`s.

use std::rc::Rc;

use super::builtins::{self, Call};
use super::item::Item;
use super::limits::MAX_EXPANSION;
use super::{Context, Lowering, hints};
use crate::fault::{Fallible, Fault, Span, nearest};
use crate::language::syntax::ast::{Expr, ExprKind, Loops, Name, Statement, StatementKind};
use crate::language::syntax::parse_formula;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    Param,
    Var,
    Let,
    Def,
}

pub struct Global {
    pub kind: NameKind,
    pub span: Span,
    pub meaning: Meaning,
    /// Equal in two lowerings only if the meaning is.
    pub identity: u64,
    /// It is a comparison, and as an index selects where that holds.
    pub is_mask: bool,
}

#[derive(Clone)]
pub enum Meaning {
    Item(Item),
    Function(Rc<Function>),
}

pub struct Function {
    parameters: Vec<Name>,
    pub body: Expr,
    /// The subexpressions of the body, with the calls in it expanded.
    expansion: usize,
    /// Its place among the globals.
    position: usize,
}

impl Function {
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|name| name.text.as_str())
    }
}

#[derive(Clone)]
pub struct Scope {
    /// Loop indices, arguments of a `def` and `end`, innermost last.
    pub locals: Vec<(String, Item)>,
    /// The cases of the vectorised loops that are being lowered at once.
    pub cases: usize,
    pub vectorised: bool,
    /// In a branch of `ifelse`, where a constant may be undefined.
    pub in_branch: bool,
    /// The positions of the `def`s being expanded, innermost last.
    expanding: Vec<usize>,
}

impl Default for Scope {
    fn default() -> Self {
        Self { locals: Vec::new(), cases: 1, vectorised: false, in_branch: false, expanding: Vec::new() }
    }
}

pub fn check_overrides(statements: &[Statement], context: &Context) -> Fallible<()> {
    let params = statements.iter().filter_map(|statement| match &statement.kind {
        StatementKind::Param { name, .. } => Some(name.text.as_str()),
        _ => None,
    });
    let params: Vec<&str> = params.collect();
    let Some(unknown) = context.overrides.keys().find(|name| !params.contains(&name.as_str())) else {
        return Ok(());
    };
    let listing = match params.is_empty() {
        true => "the model has no params".into(),
        false => format!("the params are {}", params.join(", ")),
    };
    let guess = nearest(unknown, params).map_or(String::new(), |name| format!("did you mean `{name}`? "));
    Err(Fault::new(format!("there is no param `{unknown}` to set")).help(guess + &listing))
}

pub fn declared_twice(what: &str, name: &Name, first: Span) -> Fault {
    Fault::new(format!("{what} `{}` is declared twice", name.text)).at(name.span).label(first, "first here")
}

/// The expressions directly inside `expr`.
pub fn children(expr: &Expr) -> Vec<&Expr> {
    match &expr.kind {
        ExprKind::Number(_) | ExprKind::Text(_) | ExprKind::Name(_) => Vec::new(),
        ExprKind::Negate(inner) | ExprKind::Transpose(inner) => vec![inner],
        ExprKind::Operations { first, rest } => {
            [&**first].into_iter().chain(rest.iter().map(|pair| &pair.1)).collect()
        }
        ExprKind::Compare(condition) => vec![&condition.left, &condition.right],
        ExprKind::Power { base, exponent, .. } => vec![base, exponent],
        ExprKind::Range { first, step, last } => {
            [&**first].into_iter().chain(step.as_deref()).chain([&**last]).collect()
        }
        ExprKind::Index { base, indices } => [&**base].into_iter().chain(indices.iter().flatten()).collect(),
        ExprKind::Call { arguments, keywords, .. } => {
            arguments.iter().chain(keywords.iter().map(|pair| &pair.1)).collect()
        }
        ExprKind::Matrix(rows) => rows.iter().flatten().collect(),
        ExprKind::Comprehension { body, loops } | ExprKind::Generator { body, loops } => {
            let Loops { ranges, condition } = loops;
            let sides = condition.iter().flat_map(|condition| [&condition.left, &condition.right]);
            [&**body].into_iter().chain(ranges.iter().map(|pair| &pair.1)).chain(sides).collect()
        }
    }
}

pub fn mentions(expr: &Expr, name: &str) -> bool {
    matches!(&expr.kind, ExprKind::Name(found) if found == name)
        || children(expr).into_iter().any(|child| mentions(child, name))
}

impl Lowering<'_> {
    pub fn check_undeclared(&self, name: &Name) -> Fallible<()> {
        self.globals.get(&name.text).map_or(Ok(()), |first| Err(declared_twice("the name", name, first.span)))
    }

    pub fn declare(&mut self, name: &Name, kind: NameKind, meaning: Meaning, identity: u64) {
        self.globals
            .insert(name.text.clone(), Global { kind, span: name.span, meaning, identity, is_mask: false });
    }

    pub fn define(&mut self, name: &Name, parameters: &[Name], body: &Expr) -> Fallible<()> {
        for (count, parameter) in parameters.iter().enumerate() {
            if let Some(first) = parameters[..count].iter().find(|first| first.text == parameter.text) {
                return Err(declared_twice("the argument", parameter, first.span));
            }
        }
        let (mut pending, mut expansion) = (vec![body], 0usize);
        while let Some(expr) = pending.pop() {
            expansion = expansion.saturating_add(1);
            if let ExprKind::Call { function, .. } = &expr.kind
                && let Some(Meaning::Function(callee)) = self.global(&function.text)
            {
                expansion = expansion.saturating_add(callee.expansion);
            }
            pending.extend(children(expr));
        }
        let function = Function {
            parameters: parameters.to_vec(),
            body: body.clone(),
            expansion,
            position: self.globals.len(),
        };
        self.declare(name, NameKind::Def, Meaning::Function(Rc::new(function)), 0);
        Ok(())
    }

    /// A name declared after a `def` does not take a built-in away from its body.
    fn global(&self, name: &str) -> Option<&Meaning> {
        let (position, _, global) = self.globals.get_full(name)?;
        let later = self.scope.expanding.last().is_some_and(|&function| position >= function);
        (!later || builtins::find(name).is_none()).then_some(&global.meaning)
    }

    pub fn lookup(&self, name: &str) -> Option<Meaning> {
        let local = self.scope.locals.iter().rev().find(|local| local.0 == name);
        local.map(|local| Meaning::Item(local.1.clone())).or_else(|| self.global(name).cloned())
    }

    pub fn name(&mut self, name: &str) -> Fallible<Item> {
        match (self.lookup(name), self.program.reports.get(name).filter(|_| self.in_report)) {
            (Some(Meaning::Item(item)), _) => Ok(item),
            (Some(Meaning::Function(function)), _) => {
                Err(builtins::not_called(name, &function.signature(name)))
            }
            (None, report) => match (builtins::find(name), report) {
                (Some(builtin), None) => builtin.as_name(self),
                (Some(builtin), Some(_)) if builtin.category == builtins::Category::Constant => {
                    builtin.as_name(self)
                }
                (_, Some(&report)) => Ok(report.into()),
                (None, None) => Err(hints::unknown_name(name, self.visible_names())),
            },
        }
    }

    pub fn visible_names(&self) -> impl Iterator<Item = &str> {
        let locals = self.scope.locals.iter().rev().map(|local| local.0.as_str());
        locals.chain(self.globals.keys().map(String::as_str))
    }

    /// The value of an expression of the language that defines a built-in. It sees none of the user's names.
    pub fn formula(&mut self, text: &str, arguments: Vec<(String, Item)>) -> Fallible<Item> {
        let body = parse_formula(text, self.builder.span)?;
        let outer = std::mem::replace(&mut self.scope.locals, arguments);
        self.scope.expanding.push(0);
        let result = self.expression(&body);
        self.scope.expanding.pop();
        self.scope.locals = outer;
        Ok(result?.item)
    }

    pub fn expand(&mut self, function: &Function, call: Call) -> Fallible<Item> {
        let name = call.name;
        call.check_keywords(&[])?;
        call.check_count(function.parameters.len()..=function.parameters.len(), &function.signature(name))?;
        if self.scope.expanding.contains(&function.position) {
            return Err(Fault::new(format!("`{name}` calls itself, and a `def` cannot be recursive")));
        }
        if function.expansion > MAX_EXPANSION {
            return Err(Fault::new(format!(
                "the `def` `{name}` expands to more than the limit of {MAX_EXPANSION} subexpressions"
            ))
            .help("name the repeated parts with `let`"));
        }
        let arguments = function
            .parameters()
            .map(String::from)
            .zip(call.arguments.into_iter().map(|argument| argument.item));
        let outer = std::mem::replace(&mut self.scope.locals, arguments.collect());
        self.scope.expanding.push(function.position);
        let result = self.expression(&function.body);
        self.scope.expanding.pop();
        self.scope.locals = outer;
        match result {
            Err(fault) if self.scope.expanding.is_empty() => {
                Err(fault.label(call.span, format!("in this call of `{name}`")))
            }
            result => Ok(result?.item),
        }
    }
}

impl Function {
    fn signature(&self, name: &str) -> String {
        format!("{name}({})", self.parameters().collect::<Vec<_>>().join(", "))
    }
}

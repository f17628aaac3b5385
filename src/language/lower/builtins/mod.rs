//! The registry of built-in functions, sets and constants. Each is one entry in the table of its
//! file, or an atom or a penalty in a file of its own. It feeds name lookup, hints, help, the reference page
//! and the tests.

mod constants;
mod entrywise;
mod features;
mod load;
mod reductions;
mod sets;
mod shapes;
mod spectral;
mod statistics;
mod transforms;
mod vectors;

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::{LazyLock, OnceLock};

pub use shapes::join;

use super::Lowering;
use super::item::{Item, Operand};
use crate::expression::atoms::matrix::{self, MatrixAtom};
use crate::expression::atoms::{Axis, Help, unary};
use crate::expression::graph::{Set, Unary, Value};
use crate::expression::penalty::{KINDS, PenaltyKind};
use crate::fault::{Fallible, Fault, Span, nearest};
use crate::language::syntax::ast::{Expr, Name};
use crate::manifold;
use crate::order;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Category {
    Smooth,
    Reduction,
    Matrix,
    Shape,
    Operator,
    Nonsmooth,
    ConstantsOnly,
    Data,
    Set,
    Constant,
}

impl Category {
    pub fn title(self) -> &'static str {
        match self {
            Category::Smooth => "Smooth entrywise functions",
            Category::Reduction => "Smooth reductions",
            Category::Matrix => "Smooth functions of a matrix or a vector",
            Category::Shape => "Shapes",
            Category::Operator => "Linear operators",
            Category::Nonsmooth => "Nonsmooth functions",
            Category::ConstantsOnly => "Functions of constants only",
            Category::Data => "Data",
            Category::Set => "Sets",
            Category::Constant => "Constants",
        }
    }
}

pub struct Builtin {
    pub name: &'static str,
    pub signature: &'static str,
    pub summary: &'static str,
    pub category: Category,
    /// An expression that needs no declarations, or a `var` line for a set.
    pub example: &'static str,
    rule: Rule,
    /// Read from the signature at the first call, since a model uses few of them.
    parameters: OnceLock<Parameters>,
}

struct Parameters {
    counts: RangeInclusive<usize>,
    keywords: Vec<&'static str>,
}

fn words(list: &'static str) -> impl Iterator<Item = &'static str> {
    list.split([',', '[', ']', '(', ')', ' ']).filter(|word| !word.is_empty())
}

#[derive(Clone, Copy)]
enum Rule {
    Function(fn(&mut Lowering, &Call) -> Fallible<Item>),
    /// An expression of the language in the signature's names, for each number of arguments in turn.
    Formula(&'static [&'static str]),
    /// It lowers its arguments itself.
    Form(fn(&mut Lowering, &[Expr]) -> Fallible<Item>),
    Entrywise(Unary),
    Matrix(&'static MatrixAtom),
    /// A set that is the zeros of this function.
    Equation(fn(&mut Lowering, Value) -> Fallible<Value>),
    Penalty(&'static PenaltyKind),
    Set(fn(&mut Lowering, &Call, Value) -> Fallible<Set>),
    Manifold(&'static manifold::Kind),
    Constant(fn(&mut Lowering) -> Item),
}

/// A signature, a summary, an example and a rule. The signature also says which arguments are
/// allowed: those after a `[` are optional, `...` stands for any more, and `name=` is a keyword.
type Entry = (&'static str, &'static str, &'static str, Rule);

const TABLES: &[(Category, &[Entry])] = &[
    (Category::Smooth, entrywise::SMOOTH),
    (Category::Reduction, reductions::SMOOTH),
    (Category::Reduction, statistics::SMOOTH),
    (Category::Matrix, spectral::SMOOTH),
    (Category::Matrix, vectors::SMOOTH),
    (Category::Shape, shapes::TABLE),
    (Category::Operator, transforms::TABLE),
    (Category::Nonsmooth, entrywise::NONSMOOTH),
    (Category::Nonsmooth, reductions::NONSMOOTH),
    (Category::Nonsmooth, spectral::NONSMOOTH),
    (Category::Nonsmooth, vectors::NONSMOOTH),
    (Category::ConstantsOnly, statistics::CONSTANTS_ONLY),
    (Category::ConstantsOnly, constants::FUNCTIONS),
    (Category::ConstantsOnly, features::TABLE),
    (Category::ConstantsOnly, spectral::CONSTANTS_ONLY),
    (Category::Data, load::TABLE),
    (Category::Set, sets::TABLE),
    (Category::Set, spectral::SETS),
    (Category::Constant, constants::NAMES),
];

/// Every built-in, category after category.
pub fn builtins() -> &'static [Builtin] {
    static ALL: LazyLock<Vec<Builtin>> = LazyLock::new(|| {
        let mut all: Vec<Builtin> = TABLES
            .iter()
            .flat_map(|&(category, table)| table.iter().map(move |entry| Builtin::new(category, entry)))
            .collect();
        all.splice(..0, atoms());
        for kind in KINDS {
            let entry = (kind.signature, kind.summary, kind.example, Rule::Penalty(kind));
            all.push(Builtin::new(Category::Nonsmooth, &entry));
        }
        let set =
            |kind: &&'static manifold::Kind| (kind.name, kind.summary, kind.example, Rule::Manifold(kind));
        all.splice(..0, manifold::KINDS.iter().map(|kind| Builtin::new(Category::Set, &set(kind))));
        order::sort_by_number(&mut all, |builtin| f64::from(builtin.category as u8));
        all
    });
    &ALL
}

/// The atoms that the language has a name for.
fn atoms() -> impl Iterator<Item = Builtin> {
    let entrywise = unary::ATOMS
        .iter()
        .map(|&(function, atom)| (atom.help, atom.jumps, Category::Smooth, Rule::Entrywise(function)));
    let of_matrices = matrix::ATOMS
        .iter()
        .map(|atom| (atom.help, atom.kink.is_some(), Category::Matrix, Rule::Matrix(atom)));
    entrywise.chain(of_matrices).filter_map(|(help, has_kink, category, rule)| {
        let Help { signature, summary, example } = help?;
        Some(Builtin::new(
            if has_kink { Category::Nonsmooth } else { category },
            &(signature, summary, example, rule),
        ))
    })
}

pub fn find(name: &str) -> Option<&'static Builtin> {
    static BY_NAME: LazyLock<HashMap<&str, &Builtin>> =
        LazyLock::new(|| builtins().iter().map(|builtin| (builtin.name, builtin)).collect());
    BY_NAME.get(name).copied()
}

pub fn not_called(name: &str, signature: &str) -> Fault {
    Fault::new(format!("`{name}` is a function, and needs its arguments"))
        .help(format!("write `{signature}`"))
}

impl Builtin {
    fn new(category: Category, &(signature, summary, example, rule): &Entry) -> Self {
        let name = signature.split_once('(').map_or(signature, |parts| parts.0);
        Self { name, signature, summary, category, example, rule, parameters: OnceLock::new() }
    }

    fn parameters(&self) -> &Parameters {
        self.parameters.get_or_init(|| {
            let list = &self.signature[self.name.len()..];
            let plain = |list| words(list).filter(|word| !word.contains(['=', '.'])).count();
            let least = plain(list.split('[').next().unwrap_or(list));
            let most = if list.contains("...") { usize::MAX } else { plain(list) };
            let keywords = words(list).filter_map(|word| Some(word.split_once('=')?.0)).collect();
            Parameters { counts: least..=most, keywords }
        })
    }

    fn check(&self, call: &Call) -> Fallible<()> {
        call.check_keywords(&self.parameters().keywords).map_err(|fault| match fault.help {
            Some(_) => fault,
            None => fault.help(format!("write `{}`", self.signature)),
        })?;
        call.check_count(self.parameters().counts.clone(), self.signature)
    }

    /// Of the arguments of its example, the one that tests add unknowns to.
    #[cfg(test)]
    pub fn varied<'e>(&self, arguments: &'e [Expr]) -> &'e Expr {
        let is_varied = |name: &str| !["xs", "ys", "c"].contains(&name);
        &arguments[words(self.signature).skip(1).position(is_varied).unwrap_or(0)]
    }

    fn misused(&self) -> Fault {
        let name = self.name;
        match self.rule {
            _ if self.category == Category::Set => {
                Fault::new(format!("`{name}` is a set")).help(format!("write `x in {}`", self.signature))
            }
            Rule::Constant(_) => Fault::new(format!("`{name}` is a constant, not a function")),
            _ => not_called(name, self.signature),
        }
    }

    pub(super) fn as_name(&self, lowering: &mut Lowering) -> Fallible<Item> {
        let Rule::Constant(rule) = self.rule else { return Err(self.misused()) };
        Ok(rule(lowering))
    }

    pub(super) fn as_function(&self, lowering: &mut Lowering, written: Written) -> Fallible<Item> {
        let Written { function, arguments, keywords, span } = written;
        let lowered = |lowering: &mut Lowering| {
            let call = lowering.call_of(function, arguments, keywords, span)?;
            self.call(lowering, &call)
        };
        match self.rule {
            Rule::Form(rule)
                if keywords.is_empty() && self.parameters().counts.contains(&arguments.len()) =>
            {
                rule(lowering, arguments)
            }
            Rule::Entrywise(Unary::Log) => entrywise::with_exact_tails(lowering, lowered),
            _ => lowered(lowering),
        }
    }

    fn call(&self, lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
        if matches!(self.category, Category::Set | Category::Constant) {
            return Err(self.misused());
        }
        self.check(call)?;
        match self.rule {
            Rule::Function(rule) => rule(lowering, call),
            Rule::Formula(formulas) => {
                if self.category == Category::ConstantsOnly {
                    for argument in &call.arguments {
                        lowering.array(argument, &call.role())?;
                    }
                }
                let names = words(self.signature).skip(1).zip(&call.arguments);
                let arguments =
                    names.map(|(name, argument)| (name.to_string(), argument.item.clone())).collect();
                lowering.formula(formulas[call.arguments.len() - self.parameters().counts.start()], arguments)
            }
            Rule::Entrywise(function) => entrywise::apply(lowering, call, function),
            Rule::Matrix(atom) => {
                let parameter = atom
                    .parameter
                    .map(|(name, wanted, test)| call.parameter(lowering, 1, name, wanted, test));
                lowering.apply(atom, parameter.unwrap_or(Ok(0.0))?, &call[0])
            }
            Rule::Penalty(kind) => reductions::registered_penalty(lowering, call, kind),
            _ => Err(self.misused()),
        }
    }

    /// What is zero on the set, if it is of that kind.
    pub(super) fn as_equation(
        &self,
        lowering: &mut Lowering,
        call: &Call,
        member: Value,
    ) -> Option<Fallible<Value>> {
        let Rule::Equation(rule) = self.rule else { return None };
        Some(self.check(call).and_then(|()| rule(lowering, member)))
    }

    pub(super) fn as_set(&self, lowering: &mut Lowering, call: &Call, member: Value) -> Fallible<Set> {
        match self.rule {
            Rule::Set(rule) => self.check(call).and_then(|()| rule(lowering, call, member)),
            Rule::Manifold(kind) => self.check(call).and_then(|()| sets::manifold(lowering, kind, member)),
            _ => Err(self.misused()),
        }
    }
}

/// A call whose arguments are not yet lowered.
pub struct Written<'e> {
    pub function: &'e Name,
    pub arguments: &'e [Expr],
    pub keywords: &'e [(Name, Expr)],
    pub span: Span,
}

pub struct Call<'e> {
    pub name: &'e str,
    pub arguments: Vec<Operand>,
    pub keywords: &'e [(Name, Expr)],
    pub span: Span,
}

impl std::ops::Index<usize> for Call<'_> {
    type Output = Operand;

    fn index(&self, position: usize) -> &Operand {
        &self.arguments[position]
    }
}

impl Call<'_> {
    pub fn check_count(&self, counts: RangeInclusive<usize>, signature: &str) -> Fallible<()> {
        let given = self.arguments.len();
        if counts.contains(&given) {
            return Ok(());
        }
        let wanted = match counts.into_inner() {
            (0, 0) => "no arguments".into(),
            (1, 1) => "1 argument".into(),
            (least, usize::MAX) => format!("{least} or more arguments"),
            (least, most) if least == most => format!("{least} arguments"),
            (least, most) => {
                format!("{least} {} {most} arguments", if most == least + 1 { "or" } else { "to" })
            }
        };
        Err(Fault::new(format!("`{}` takes {wanted}, not {given}", self.name))
            .help(format!("write `{signature}`")))
    }

    pub fn check_keywords(&self, allowed: &[&str]) -> Fallible<()> {
        for (count, (keyword, _)) in self.keywords.iter().enumerate() {
            let word = keyword.text.as_str();
            if self.keywords[..count].iter().any(|(earlier, _)| earlier.text == word) {
                return Err(Fault::new(format!("`{word}=` is given twice"))
                    .at(keyword.span)
                    .help("remove one of them"));
            }
            if !allowed.contains(&word) {
                let fault =
                    Fault::new(format!("`{}` has no keyword argument `{word}`", self.name)).at(keyword.span);
                return Err(match nearest(word, allowed.iter().copied()) {
                    Some(near) => fault.help(format!("did you mean `{near}=`?")),
                    None if ["axis", "dim", "dims"].contains(&word) => {
                        fault.help("a dimension is a plain argument: `sum(X, 1)` sums each column, and `sum(X, 2)` each row")
                    }
                    None => fault,
                });
            }
        }
        Ok(())
    }

    fn keyword(&self, name: &str) -> Option<&Expr> {
        self.keywords.iter().find(|(keyword, _)| keyword.text == name).map(|(_, value)| value)
    }

    /// How faults name the first argument.
    fn role(&self) -> String {
        format!("the argument of `{}`", self.name)
    }

    /// A constant scalar argument, which must be finite and pass `test`.
    fn parameter(
        &self,
        lowering: &mut Lowering,
        position: usize,
        name: &str,
        wanted: &str,
        test: fn(f64) -> bool,
    ) -> Fallible<f64> {
        let role = format!("`{name}` in `{}`", self.name);
        match lowering.number(&self[position], &role)? {
            number if number.is_finite() && test(number) => Ok(number),
            number => Err(self[position].fault(format!("{role} must be {wanted}, but it is {number}"))),
        }
    }

    fn size(&self, lowering: &mut Lowering, position: usize) -> Fallible<usize> {
        Ok(lowering.integer(&self[position], &format!("a size in `{}`", self.name), 0)? as usize)
    }

    /// The optional `dim` argument.
    fn axis(&self, lowering: &mut Lowering, position: usize) -> Fallible<Option<Axis>> {
        if position >= self.arguments.len() {
            return Ok(None);
        }
        let wanted = "1 (down each column) or 2 (along each row)";
        let dim = self.parameter(lowering, position, "dim", wanted, |dim| dim == 1.0 || dim == 2.0)?;
        Ok(Some(if dim == 1.0 { Axis::Down } else { Axis::Across }))
    }
}

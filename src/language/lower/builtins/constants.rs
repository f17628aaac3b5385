//! Named constants, and functions that make or round constants.

use super::Rule::{Constant, Formula, Function};
use super::{Call, Entry};
use crate::budget::check_size;
use crate::expression::graph::{NodeId, Value};
use crate::expression::rewrite::fingerprint;
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::language::lower::batch::irregular;
use crate::language::lower::expression::in_case;
use crate::language::lower::item::{Item, Operand, as_integer};
use crate::linalg::random::Random;
use crate::linalg::{Dense, Matrix, Shape, Sparse};

/// The numbers drawn between two looks at the clock.
const DRAWS_PER_CHECK: usize = 1 << 20;

#[rustfmt::skip]
pub const NAMES: &[Entry] = &[
    ("pi", "The number π", "2 * pi", Constant(|l| l.number_item(std::f64::consts::PI))),
    ("inf", "Infinity, for a missing bound", "min(3, inf)", Constant(|l| l.number_item(f64::INFINITY))),
    ("im", "The imaginary unit", "1 + 2 * im", Constant(|l| l.complex_number(0.0, 1.0).into())),
    ("I", "The identity of whichever size fits", "[1, 2; 3, 4] + I",
        Constant(|l| Item::Identity(l.complex_number(1.0, 0.0)))),
];

#[rustfmt::skip]
pub const FUNCTIONS: &[Entry] = &[
    ("zeros(m[, n])", "An m×n matrix of zeros; a column without n", "zeros(2, 3)",
        Function(|l, c| filled(l, c, 0.0))),
    ("ones(m[, n])", "An m×n matrix of ones; a column without n", "ones(3)", Function(|l, c| filled(l, c, 1.0))),
    ("eye(n)", "The n×n identity, stored sparse", "eye(2)",
        Function(|l, c| c.size(l, 0).and_then(|size| l.identity(size)).map(Item::Value))),
    ("sparse(i, j, v, m, n)", "The sparse m×n matrix with v[k] in row i[k] and column j[k]; repeats add up",
        "sparse([1, 2], [2, 3], [5, 7], 2, 3)", Function(sparse)),
    ("linspace(a, b, n)", "n evenly spaced numbers from a to b", "linspace(0, 1, 5)", Function(linspace)),
    ("logspace(a, b, n)", "n numbers from 10^a to 10^b, in equal ratios", "logspace(0, 2, 3)",
        Formula(&["10 .^ linspace(a, b, n)"])),
    ("rand(m[, n], seed=s)", "Uniform random numbers from [0, 1), the same on every run", "rand(2, 3, seed=1)",
        Function(|l, c| random(l, c, Random::uniform))),
    ("randn(m[, n], seed=s)", "Standard normal random numbers, the same on every run", "randn(3, seed=1)",
        Function(|l, c| random(l, c, Random::normal))),
    ("floor(x)", "Each entry rounded down", "floor([1.5, -1.5])", Function(|l, c| rounded(l, c, f64::floor))),
    ("ceil(x)", "Each entry rounded up", "ceil([1.5, -1.5])", Function(|l, c| rounded(l, c, f64::ceil))),
    ("round(x)", "The nearest whole number; a half goes to the even one", "round([1.4, 2.5])",
        Function(|l, c| rounded(l, c, f64::round_ties_even))),
    ("find(m)", "The positions of the entries that are not zero, counted by columns", "find([3, 1, 2] > 1)",
        Function(find)),
    ("mod(a, b)", "The remainder of a / b, with the sign of b", "mod([7, -1], 3)", Function(modulo)),
];

fn sizes(lowering: &mut Lowering, call: &Call) -> Fallible<Shape> {
    let rows = call.size(lowering, 0)?;
    Ok(Shape::new(rows, if call.arguments.len() > 1 { call.size(lowering, 1)? } else { 1 }))
}

fn filled(lowering: &mut Lowering, call: &Call, value: f64) -> Fallible<Item> {
    /// From this size on, a block of zeros is sparse: it is most likely part of a sparse matrix.
    const SPARSE_FROM: usize = 1 << 20;
    let shape = sizes(lowering, call)?;
    check_size(shape.rows.max(shape.cols), 1)?;
    if value == 0.0 && shape.cols > 1 && shape.len() >= SPARSE_FROM {
        return Ok(lowering.builder.constant(Sparse::zeros(shape.rows, shape.cols)).into());
    }
    Ok(lowering.builder.filled(shape, value).into())
}

fn linspace(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let first = call.parameter(lowering, 0, "a", "finite", |_| true)?;
    let last = call.parameter(lowering, 1, "b", "finite", |_| true)?;
    let count = check_size(call.size(lowering, 2)?, 1)?;
    let step = (last - first) / (count.max(2) - 1) as f64;
    let entry = |k: usize, _| if k > 0 && k + 1 == count { last } else { first + k as f64 * step };
    Ok(lowering.builder.constant(Dense::from_fn(count, 1, entry)).into())
}

fn random(lowering: &mut Lowering, call: &Call, draw: fn(&mut Random) -> f64) -> Fallible<Item> {
    let shape = sizes(lowering, call)?;
    let (seed, in_cases) = match call.keyword("seed") {
        Some(seed) => {
            let seed = lowering.expression(seed)?;
            (lowering.integer(&seed, "the seed", 0)? as u64, false)
        }
        None => {
            lowering.next_seed = fingerprint(lowering.next_seed, [1]);
            (lowering.next_seed, lowering.scope.vectorised && shape.len() > 0)
        }
    };
    let count =
        check_size(check_size(shape.rows, shape.cols)?, if in_cases { lowering.scope.cases } else { 1 })?;
    let (mut random, mut entries) = (Random::new(seed), Vec::with_capacity(count));
    while entries.len() < count {
        lowering.context.budget.check()?;
        entries.extend((0..DRAWS_PER_CHECK.min(count - entries.len())).map(|_| draw(&mut random)));
    }
    if in_cases {
        let value = Value::real(lowering.builder.constant(Dense::column(entries)));
        return Ok(lowering.batch_of(value, shape));
    }
    Ok(lowering.builder.constant(Dense::new(shape.rows, shape.cols, entries)).into())
}

/// Applies a function that takes 0 to 0 to both parts of a constant.
fn mapped(lowering: &mut Lowering, call: &Call, x: Value, function: fn(f64) -> f64) -> Fallible<Value> {
    let array = lowering.require_constant(x, &call.role())?;
    let mut map = |part: &Matrix| {
        let mut part = part.clone();
        part.stored_mut().iter_mut().for_each(|entry| *entry = function(*entry));
        lowering.builder.constant(part)
    };
    let (re, im) = (map(&array.re), array.im.map(|im| map(&im)));
    Ok(lowering.pair(re, im))
}

fn rounded(lowering: &mut Lowering, call: &Call, function: fn(f64) -> f64) -> Fallible<Item> {
    lowering.entrywise(&call[0], |lowering, x| mapped(lowering, call, x, function))
}

fn find(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let positions = lowering.positions_of_nonzeros(&call[0], &call.role())?;
    Ok(lowering.builder.constant(Dense::column(positions.iter().map(|&k| (k + 1) as f64).collect())).into())
}

fn modulo(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let remainder = |a: f64, b: f64| {
        let rest = a % b;
        if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest + 0.0 }
    };
    lowering.pairwise(&call[0], &call[1], "mod", |lowering, a, b| {
        lowering.of_numbers(a, b, &call.role(), remainder)
    })
}

fn sparse(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    if call.arguments.iter().any(Operand::is_batch) {
        return Err(irregular());
    }
    let shape = Shape::new(call.size(lowering, 3)?, call.size(lowering, 4)?);
    check_size(shape.rows.max(shape.cols), 1)?;
    let rows = positions(lowering, &call[0], "row", shape.rows)?;
    let cols = positions(lowering, &call[1], "column", shape.cols)?;
    let values = lowering.value(&call[2])?;
    let lens = [rows.len(), cols.len(), lowering.builder.shape(values.re).len()];
    let count = lens.into_iter().find(|&len| len != 1).unwrap_or(1);
    if lens.iter().any(|&len| len != 1 && len != count) {
        let [i, j, v] = lens;
        return Err(Fault::new(format!(
            "i, j and v of `sparse` must have one length or be scalars, but have {i}, {j} and {v} entries"
        )));
    }
    let mut assemble = |part: NodeId| -> Fallible<NodeId> {
        let values = lowering.numbers(&Operand::new(part, call[2].span), "the entries of `sparse`")?;
        let triplets: Vec<_> =
            (0..count).map(|k| (in_case(&rows, k), in_case(&cols, k), in_case(values.stored(), k))).collect();
        Ok(lowering.builder.constant(Sparse::from_triplets(shape.rows, shape.cols, &triplets)))
    };
    let (re, im) = (assemble(values.re)?, values.im.map(assemble).transpose()?);
    Ok(lowering.pair(re, im).into())
}

pub fn positions(
    lowering: &mut Lowering,
    operand: &Operand,
    unit: &str,
    extent: usize,
) -> Fallible<Vec<u32>> {
    let position = |&number: &f64| match as_integer(number) {
        Some(position) if (1..=extent as i64).contains(&position) => Ok(position as u32 - 1),
        _ => Err(operand.fault(format!(
            "a {unit} number must be a whole number from 1 to {extent}, but one is {number}"
        ))),
    };
    lowering.numbers(operand, &format!("the {unit} numbers"))?.stored().iter().map(position).collect()
}

//! Functions of each entry.

use super::Rule::{Form, Formula, Function};
use super::{Call, Entry};
use crate::expression::graph::Grouping;
use crate::expression::graph::{Binary, NodeId, Reduction, Unary, Value};
use crate::expression::rewrite::{Builder, broadcast};
use crate::fault::Fallible;
use crate::language::lower::Lowering;
use crate::language::lower::batch::{Batch, irregular};
use crate::language::lower::item::{Item, Operand};
use crate::linalg::vector::all_finite;
use crate::linalg::{Dense, Shape};

#[rustfmt::skip]
pub const SMOOTH: &[Entry] = &[
    ("atan2(y, x)", "The angle of the point (x, y), from -π to π", "atan2([1, -1], -2)",
        Function(|l, c| of_two(l, c, |builder, y, x| builder.binary(Binary::Atan2, y, x)))),
    ("rel_entr(x, y)", "x .* log(x ./ y), and 0 where x is 0", "rel_entr([0.5, 2], 3)",
        Function(|l, c| of_two(l, c, Builder::relative_entropy))),
    ("kl_div(x, y)", "rel_entr(x, y) - x + y", "kl_div([0.5, 2], 3)", Formula(&["rel_entr(x, y) - x + y"])),
    ("abs2(x)", "The squared modulus", "abs2([3, -2])",
        Function(|l, c| l.entrywise(&c[0], |l, x| Ok(Value::real(l.squared_modulus(x)))))),
    ("real(x)", "The real part", "real([1 + 2 * im, 3])",
        Function(|l, c| l.entrywise(&c[0], |_, x| Ok(Value::real(x.re))))),
    ("imag(x)", "The imaginary part", "imag([1 + 2 * im, 3])",
        Function(|l, c| l.entrywise(&c[0], |l, x| Ok(Value::real(l.imaginary(x)))))),
    ("conj(x)", "The complex conjugate", "conj([1 + 2 * im, 3])",
        Function(|l, c| l.entrywise(&c[0], |l, x| Ok(l.conjugate(x))))),
    ("huber(x, d)", "x²/2 where abs(x) ≤ d, and d (abs(x) - d/2) beyond", "huber([0.5, 3], 1)",
        Function(huber)),
];

#[rustfmt::skip]
pub const NONSMOOTH: &[Entry] = &[
    ("abs(x)", "The absolute value or modulus of each entry", "abs([-2, 3])",
        Function(|l, c| apply(l, c, Unary::Abs))),
    ("pos(x)", "max(x, 0) of each entry", "pos([-2, 3])", Function(positive_part)),
    ("hypot(a, b)", "sqrt(abs2(a) + abs2(b)), without overflow", "hypot([3, 5], 4)", Function(hypotenuse)),
    ("ifelse(c, p, q)", "p where the comparison c holds, and else q; the branch not taken may be undefined",
        "ifelse([1, -1] > 0, 2, 3)", Form(|l, arguments| l.if_else(arguments))),
    ("interp1(xs, ys, x)", "The broken line through constant points with rising xs; its end pieces go on",
        "interp1([0, 1, 2], [0, 10, 4], [0.5, 1.5])", Function(interpolate)),
];

pub fn apply(lowering: &mut Lowering, call: &Call, function: Unary) -> Fallible<Item> {
    lowering.entrywise(&call[0], |lowering, x| match (x.im, function.atom().map(|atom| atom.complex)) {
        (Some(_), Some(Some(formula))) => lowering.of_parts(formula, x, None),
        (Some(_), Some(None)) => lowering.require_real(x, &call.role()).map(Value::real),
        _ => Ok(Value::real(lowering.of_modulus(function, x))),
    })
}

/// Lowers a logarithm. If it is that of a constant density or tail, which may have underflowed, or if such a factor
/// has overflowed, it is lowered again with those left as nodes, so that the rewrites for unknowns apply.
pub fn with_exact_tails(
    lowering: &mut Lowering,
    lower: impl Fn(&mut Lowering) -> Fallible<Item>,
) -> Fallible<Item> {
    let (before, seed, span) = (lowering.builder.tails, lowering.next_seed, lowering.builder.span);
    let plain = lower(lowering);
    let is_sound = |item: &Item| match item {
        Item::Value(value) | Item::Batch(Batch { value, .. }) => {
            let (builder, parts) = (&lowering.builder, value.parts().collect::<Vec<_>>());
            let is_finite = |id| builder.as_constant(id).is_none_or(|matrix| all_finite(matrix.stored()));
            !lowering.is_constant(*value) && builder.reachable(&parts).into_iter().all(is_finite)
        }
        _ => true,
    };
    if before.deferred || lowering.builder.tails.met == before.met || plain.as_ref().is_ok_and(is_sound) {
        return plain;
    }
    let after = std::mem::replace(&mut lowering.next_seed, seed);
    lowering.builder.tails.deferred = true;
    let deferred = lower(lowering);
    lowering.builder.tails.deferred = false;
    let folded = deferred.and_then(|item| {
        lowering.entrywise(&Operand::new(item, span), |lowering, value| {
            Ok(lowering.map_parts(value, |builder, part| builder.fold_tails(part)))
        })
    });
    folded.or_else(|_| {
        lowering.next_seed = after;
        plain
    })
}

fn of_two(
    lowering: &mut Lowering,
    call: &Call,
    function: fn(&mut Builder, NodeId, NodeId) -> NodeId,
) -> Fallible<Item> {
    lowering.pairwise(&call[0], &call[1], call.name, |lowering, a, b| {
        let (a, b) = (lowering.require_real(a, &call.role())?, lowering.require_real(b, &call.role())?);
        Ok(Value::real(function(&mut lowering.builder, a, b)))
    })
}

fn hypotenuse(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    lowering.pairwise(&call[0], &call[1], call.name, |lowering, a, b| {
        let builder = &mut lowering.builder;
        let shape = broadcast(builder.shape(a.re), builder.shape(b.re)).ok_or_else(irregular)?;
        let parts: Vec<NodeId> = a.parts().chain(b.parts()).map(|part| builder.spread(part, shape)).collect();
        Ok(Value::real(builder.reduce_across(Reduction::Norm2, &parts)))
    })
}

/// Of unknowns, it is a line plus a hinge at each inner point, which shows the analysis its kinks and curvature.
fn interpolate(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    if call[0].is_batch() || call[1].is_batch() {
        return Err(irregular());
    }
    let (xs, ys) =
        (lowering.numbers(&call[0], "`xs` in `interp1`")?, lowering.numbers(&call[1], "`ys` in `interp1`")?);
    let (xs, ys) = (xs.stored(), ys.stored());
    if xs.len() != ys.len() || xs.len() < 2 {
        return Err(call[1].fault(format!(
            "`interp1` needs two or more points, but has {} xs and {} ys",
            xs.len(),
            ys.len()
        )));
    }
    if !xs.is_sorted_by(|a, b| a < b) || !xs.iter().chain(ys).all(|number| number.is_finite()) {
        return Err(call[0].fault("the points of `interp1` must be finite, and their xs must rise"));
    }
    let slopes: Vec<f64> = (1..xs.len()).map(|k| (ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1])).collect();
    let knots = &xs[1..xs.len() - 1];
    lowering.entrywise(&call[2], |lowering, x| {
        let node = lowering.require_real(x, "`x` in `interp1`")?;
        if lowering.is_constant(x) {
            return lowering.of_numbers(x, x, "", |x, _| {
                let piece = knots.partition_point(|&knot| knot <= x);
                ys[piece] + slopes[piece] * (x - xs[piece])
            });
        }
        let builder = &mut lowering.builder;
        let (shape, table) = (builder.shape(node), Shape::new(builder.shape(node).len(), knots.len()));
        let row = |entries: Vec<f64>| Dense::new(1, knots.len(), entries);
        let places = builder.constant(row(knots.to_vec()));
        let turns = builder.constant(row(slopes.windows(2).map(|pair| pair[1] - pair[0]).collect()));
        let (level, zero) = (builder.scalar(ys[0] - slopes[0] * xs[0]), builder.scalar(0.0));
        let rise = builder.scale(slopes[0], node);
        let line = builder.add(rise, level);
        if knots.is_empty() {
            return Ok(Value::real(line));
        }
        let copies = builder.gather(node, (0..table.len()).map(|k| k % shape.len()), table);
        let past = builder.subtract(copies, places);
        let hinges = builder.binary(Binary::Max, past, zero);
        let bends = builder.multiply(turns, hinges);
        let bent = builder.reduce(Reduction::Sum, Grouping::Rows, bends, shape);
        Ok(Value::real(builder.add(line, bent)))
    })
}

fn huber(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let width = call.parameter(lowering, 1, "d", "positive", |d| d > 0.0)?;
    apply(lowering, call, Unary::Huber(width))
}

fn positive_part(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    lowering.entrywise(&call[0], |lowering, x| {
        let (x, zero) = (lowering.require_real(x, &call.role())?, lowering.builder.scalar(0.0));
        Ok(Value::real(lowering.builder.binary(Binary::Max, x, zero)))
    })
}

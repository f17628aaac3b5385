//! Functions that reduce a matrix, its columns, its rows or the cases of a loop to one number each.

use std::sync::Arc;

use super::Rule::Function;
use super::{Call, Entry};
use crate::expression::atoms::Axis;
use crate::expression::graph::{Binary, Grouping, NodeId, Reduction, Unary, Value};
use crate::expression::penalty::{Concave, Parameters, PenaltyKind};
use crate::expression::rewrite::{Builder, broadcast};
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::language::lower::arithmetic::mismatch;
use crate::language::lower::batch::{Batch, irregular};
use crate::language::lower::item::{Item, Operand};
use crate::language::lower::loops::Piece;
use crate::linalg::{Dense, Shape};
use crate::order;

#[rustfmt::skip]
pub const SMOOTH: &[Entry] = &[
    ("sum(x[, dim])", "The sum of the entries", "sum([1, 2; 3, 4], 1)", Function(|l, c| along(l, c, sum))),
    ("mean(x[, dim])", "The mean of the entries", "mean([1, 2; 3, 4], 2)", Function(|l, c| along(l, c, mean))),
    ("sumsq(x[, dim])", "The sum of the squared moduli", "sumsq([3, 4])",
        Function(|l, c| along(l, c, |l, x, groups| Ok(groups.norm(l, Reduction::SumSq, x))))),
    ("logsumexp(x[, dim])", "log(sum(exp(x))), without overflow", "logsumexp([1, 2, 3])",
        Function(|l, c| along(l, c, |l, x, groups| groups.ordered(l, c, Reduction::LogSumExp, x)))),
    ("prod(x[, dim])", "The product of the entries", "prod([2, 3, 4])", Function(|l, c| along(l, c, product))),
    ("dot(a, b)", "The sum of conj(a) .* b", "dot([1, 2], [3, 4])", Function(dot)),
];

#[rustfmt::skip]
pub const NONSMOOTH: &[Entry] = &[
    ("max(a[, b, ...])", "The largest entry of a, or the largest argument entry by entry", "max([1, 5, 2])",
        Function(|l, c| extreme(l, c, Binary::Max, 1.0))),
    ("min(a[, b, ...])", "The smallest entry of a, or the smallest argument entry by entry", "min([1, 5], 2)",
        Function(|l, c| extreme(l, c, Binary::Min, -1.0))),
    ("norm1(x)", "The sum of the moduli of all entries", "norm1([3, -4])",
        Function(|l, c| penalty(l, c, Unary::Abs))),
    ("norm2(x[, dim])", "The 2-norm; the Frobenius norm of a matrix", "norm2([3, -4])",
        Function(|l, c| along(l, c, |l, x, groups| Ok(groups.norm(l, Reduction::Norm2, x))))),
    ("norminf(x)", "The largest modulus of an entry", "norminf([3, -4])", Function(norminf)),
    ("group_norm(x, labels)", "The sum of the 2-norms of the groups of entries with equal labels",
        "group_norm([3, 4, 1], [1, 1, 2])", Function(group_norm)),
];

/// How the entries of a value fall into those of a result of `shape`.
struct Groups {
    grouping: Grouping,
    shape: Shape,
}

impl Groups {
    fn reduce(&self, builder: &mut Builder, reduction: Reduction, input: NodeId) -> NodeId {
        builder.reduce(reduction, self.grouping.clone(), input, self.shape)
    }

    fn norm(&self, lowering: &mut Lowering, reduction: Reduction, x: Value) -> Value {
        Value::real(lowering.norm(reduction, x, self.grouping.clone(), self.shape))
    }

    /// The number of entries in each group, or in every group.
    fn sizes(&self, input: Shape) -> Fallible<Dense> {
        let sizes = match &self.grouping {
            Grouping::Labels(labels) => {
                let mut sizes = Dense::zeros(self.shape.rows, self.shape.cols);
                labels.iter().for_each(|&label| sizes.data[label as usize] += 1.0);
                sizes
            }
            _ => Dense::scalar(input.len().checked_div(self.shape.len()).unwrap_or(1) as f64),
        };
        if sizes.data.contains(&0.0) {
            Err(Fault::new("this has no value, as there are no entries to reduce"))
        } else {
            Ok(sizes)
        }
    }

    /// A reduction that needs real entries, and at least one.
    fn ordered(
        &self,
        lowering: &mut Lowering,
        call: &Call,
        reduction: Reduction,
        x: Value,
    ) -> Fallible<Value> {
        let x = lowering.require_real(x, &call.role())?;
        self.sizes(lowering.builder.shape(x))?;
        Ok(Value::real(self.reduce(&mut lowering.builder, reduction, x)))
    }
}

fn along(
    lowering: &mut Lowering,
    call: &Call,
    rule: impl Fn(&mut Lowering, Value, &Groups) -> Fallible<Value>,
) -> Fallible<Item> {
    let axis = call.axis(lowering, 1)?;
    reduction(lowering, call, axis, rule)
}

fn reduction(
    lowering: &mut Lowering,
    call: &Call,
    axis: Option<Axis>,
    rule: impl Fn(&mut Lowering, Value, &Groups) -> Fallible<Value>,
) -> Fallible<Item> {
    let (value, grouping, shape, in_cases) = match &call[0].item {
        Item::Cases(pieces) => {
            let (value, grouping, shape) = across_cases(lowering, call, pieces)?;
            (value, grouping, shape, lowering.scope.vectorised)
        }
        Item::Stack(stack) if axis.is_none() => (stack.value, Grouping::All, Shape::SCALAR, false),
        item => {
            let from = lowering.shape_of(&call[0])?;
            let (grouping, shape) = match axis {
                None => (Grouping::All, Shape::SCALAR),
                Some(Axis::Down) => (Grouping::Columns, Shape::new(1, from.cols)),
                Some(Axis::Across) => (Grouping::Rows, Shape::column(from.rows)),
            };
            match *item {
                Item::Batch(batch) if shape.is_scalar() => (batch.value, batch.grouping(), shape, true),
                Item::Batch(batch) => {
                    let group = |k: usize| {
                        (k / from.len() * shape.len() + grouping.group_of(k % from.len(), from)) as u32
                    };
                    let labels = (0..from.len() * lowering.scope.cases).map(group).collect();
                    (lowering.case_after_case(batch), Grouping::Labels(labels), shape, true)
                }
                _ => (lowering.value(&call[0])?, grouping, shape, false),
            }
        }
    };
    let whole = if in_cases { Batch::layout(shape, lowering.scope.cases) } else { shape };
    let reduced = rule(lowering, value, &Groups { grouping, shape: whole })?;
    Ok(if in_cases { lowering.batch_of(reduced, shape) } else { reduced.into() })
}

/// The entries of all cases, grouped by the case of the enclosing loops and by their place in a case.
fn across_cases(
    lowering: &mut Lowering,
    call: &Call,
    pieces: &[Piece],
) -> Fallible<(Value, Grouping, Shape)> {
    let shape = pieces.first().map_or(Shape::SCALAR, |piece| piece.shape);
    if let Some(other) = pieces.iter().find(|piece| piece.shape != shape) {
        return Err(
            call[0].fault(format!("the cases of this loop differ in shape: {shape} and {}", other.shape))
        );
    }
    if !shape.is_scalar() && !["sum", "mean", "prod"].contains(&call.name) {
        return Err(call[0]
            .fault(format!("each case of a loop in `{}` must be a scalar, but this is {shape}", call.name)));
    }
    let (value, outer) = (lowering.joined(pieces), lowering.scope.cases);
    let owners = pieces.iter().flat_map(|piece| piece.owners.iter().copied());
    let count = owners.clone().count();
    let each = count / outer;
    let (table, grouping) = if outer == 1 && shape.is_scalar() {
        (Shape::column(count), Grouping::All)
    } else if outer == 1 {
        (Shape::new(shape.len(), count), Grouping::Rows)
    } else if shape.is_scalar()
        && each * outer == count
        && owners.clone().enumerate().all(|(k, owner)| owner == k / each)
    {
        (Shape::new(each, outer), Grouping::Columns)
    } else {
        let labels = owners.flat_map(|owner| (0..shape.len()).map(move |k| (owner * shape.len() + k) as u32));
        (Shape::column(shape.len() * count), Grouping::Labels(labels.collect()))
    };
    Ok((lowering.reshaped(value, table), grouping, shape))
}

fn sum(lowering: &mut Lowering, x: Value, groups: &Groups) -> Fallible<Value> {
    Ok(lowering.map_parts(x, |builder, part| groups.reduce(builder, Reduction::Sum, part)))
}

fn mean(lowering: &mut Lowering, x: Value, groups: &Groups) -> Fallible<Value> {
    let sizes = groups.sizes(lowering.builder.shape(x.re))?;
    let (sums, sizes) = (sum(lowering, x, groups)?, lowering.builder.constant(sizes));
    Ok(lowering.divide(sums, Value::real(sizes)))
}

fn product(lowering: &mut Lowering, x: Value, groups: &Groups) -> Fallible<Value> {
    if x.im.is_none() {
        return Ok(Value::real(groups.reduce(&mut lowering.builder, Reduction::Product, x.re)));
    }
    // Multiplying pairs of entries, round after round, stays smooth where an entry is zero.
    let from = lowering.builder.shape(x.re);
    let mut members = vec![Vec::new(); groups.shape.len()];
    (0..from.len()).for_each(|entry| members[groups.grouping.group_of(entry, from)].push(entry));
    let (count, width) = (members.len(), members.iter().map(Vec::len).max().unwrap_or(1).next_power_of_two());
    crate::budget::check_size(count, width)?;
    let one = lowering.complex_number(1.0, 0.0);
    let padded =
        (0..width).flat_map(|k| members.iter().map(move |group| group.get(k).copied().unwrap_or(from.len())));
    let mut table = lowering.join_parts(&[x, one], |builder, parts| {
        let all = builder.concat(parts, Shape::column(from.len() + 1));
        builder.gather(all, padded.clone(), Shape::new(count, width))
    });
    for half in (0..width.ilog2()).rev().map(|round| count << round) {
        let [left, right] = [0..half, half..2 * half].map(|entries| {
            lowering
                .map_parts(table, |builder, part| builder.gather(part, entries.clone(), Shape::column(half)))
        });
        table = lowering.multiply(left, right);
    }
    Ok(lowering.reshaped(table, groups.shape))
}

fn dot(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (left, right) = (lowering.shape_of(&call[0])?, lowering.shape_of(&call[1])?);
    let vectors = left.rows.min(left.cols) == 1 && left == right.transposed();
    if left != right && !vectors {
        let message = format!("`dot` needs two values of one shape, not {left} and {right}");
        return Err(mismatch(message, (&call[0], left), (&call[1], right)));
    }
    let mut sides = call.arguments.clone();
    if left != right || sides.iter().any(Operand::is_batch) {
        for side in &mut sides {
            side.item = super::shapes::reshape(lowering, side, Shape::column(left.len()))?;
        }
    }
    if left.is_scalar() || sides.iter().any(Operand::is_batch) {
        let row = Operand::new(lowering.adjoint(&sides[0])?, sides[0].span);
        return lowering.product(&row, &sides[1]);
    }
    let (a, b) = (lowering.chain_of(&sides[0])?, lowering.chain_of(&sides[1])?);
    let a = lowering.reversed(a);
    let chain = lowering.linked(a, b);
    Ok(lowering.trace(&chain).into())
}

/// `sign` is 1 for the largest and -1 for the smallest.
fn extreme(lowering: &mut Lowering, call: &Call, function: Binary, sign: f64) -> Fallible<Item> {
    if call.arguments.len() == 1 {
        return reduction(lowering, call, None, |lowering, x, groups| {
            let x = lowering.map_parts(x, |builder, part| builder.scale(sign, part));
            let largest = groups.ordered(lowering, call, Reduction::Max, x)?;
            Ok(Value::real(lowering.builder.scale(sign, largest.re)))
        });
    }
    let mut result = call[0].clone();
    for next in &call.arguments[1..] {
        let item = lowering.pairwise(&result, next, call.name, |lowering, a, b| {
            let (a, b) = (lowering.require_real(a, &call.role())?, lowering.require_real(b, &call.role())?);
            Ok(Value::real(lowering.builder.binary(function, a, b)))
        })?;
        result = Operand::new(item, result.span.to(next.span));
    }
    Ok(result.item)
}

fn norminf(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    reduction(lowering, call, None, |lowering, x, groups| {
        let sizes = Value::real(lowering.modulus(x));
        groups.ordered(lowering, call, Reduction::Max, sizes)
    })
}

/// The sum of a function of each entry's modulus.
fn penalty(lowering: &mut Lowering, call: &Call, function: Unary) -> Fallible<Item> {
    reduction(lowering, call, None, |lowering, x, groups| {
        let terms = Value::real(lowering.of_modulus(function, x));
        sum(lowering, terms, groups)
    })
}

pub fn registered_penalty(
    lowering: &mut Lowering,
    call: &Call,
    kind: &'static PenaltyKind,
) -> Fallible<Item> {
    let mut parameters = Parameters::default();
    for (k, &(name, wanted, test)) in kind.parameters.iter().enumerate() {
        parameters[k] = call.parameter(lowering, k + 1, name, wanted, test)?;
    }
    penalty(lowering, call, Unary::Concave(Concave { kind, parameters }))
}

fn group_norm(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    if call[1].is_batch() {
        return Err(irregular());
    }
    let (x, shape) = (lowering.value(&call[0])?, lowering.shape_of(&call[0])?);
    let given = lowering.shape_of(&call[1])?;
    let labels = if given.len() == shape.len() && (given == shape || given.rows.min(given.cols) == 1) {
        lowering.numbers(&call[1], "the labels")?
    } else if broadcast(shape, given) == Some(shape) {
        let spread = Operand::new(lowering.filling(&call[1], shape, "the labels")?, call[1].span);
        lowering.numbers(&spread, "the labels")?
    } else {
        let message =
            format!("`group_norm` needs a label for each entry, but has {given} labels for {shape}");
        return Err(mismatch(message, (&call[0], shape), (&call[1], given)));
    };
    let mut distinct = labels.stored().to_vec();
    order::sort(&mut distinct);
    distinct.dedup();
    let groups: Arc<[u32]> =
        labels.stored().iter().map(|label| distinct.partition_point(|other| other < label) as u32).collect();
    let norms = lowering.norm(Reduction::Norm2, x, Grouping::Labels(groups), Shape::column(distinct.len()));
    Ok(lowering.builder.sum(norms).into())
}

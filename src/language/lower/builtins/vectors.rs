//! Functions of a whole vector that are written with other operations.

use super::Rule::{Formula, Function};
use super::transforms::axis_of;
use super::{Call, Entry};
use crate::expression::atoms::Axis;
use crate::expression::atoms::matrix::p_norm;
use crate::fault::Fallible;
use crate::language::lower::Lowering;
use crate::language::lower::arithmetic::mismatch;
use crate::language::lower::item::{Item, Operand};
use crate::linalg::Shape;

#[rustfmt::skip]
pub const SMOOTH: &[Entry] = &[
    ("softmax(x[, dim])", "exp(x) over its sum, without overflow", "softmax([1, 2, 3])",
        Formula(&["exp(x - logsumexp(x))", "exp(x - logsumexp(x, dim))"])),
    ("cumprod(x[, dim])", "The running products", "cumprod([1, 2, 3])", Function(cumprod)),
    ("cross(a, b)", "The cross product of two vectors of length 3, or of each pair of columns",
        "cross([1, 2, 3], [0, 1, 5])", Function(cross)),
];

#[rustfmt::skip]
pub const NONSMOOTH: &[Entry] = &[
    ("norm(x[, p])", "The p-norm of a vector, for p from 1 to `inf`. Of a matrix: p is 2, \"fro\" or \"nuc\"",
        "norm([3, -4], 3)", Function(norm)),
];

fn of_x(lowering: &mut Lowering, formula: &str, call: &Call) -> Fallible<Item> {
    let names = ["x", "p"].into_iter().zip(&call.arguments);
    lowering.formula(formula, names.map(|(name, argument)| (name.into(), argument.item.clone())).collect())
}

fn norm(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    const OF_MATRICES: &str = "write `norm(X, \"fro\")` for the root of the sum of squares, `opnorm(X)` for the largest \
        singular value, or `norm(X, \"nuc\")` for their sum; `norm1(X)` and `norminf(X)` take all entries";
    let shape = match call[0].item {
        Item::Cases(_) => Shape::SCALAR,
        _ => lowering.shape_of(&call[0].flattened())?,
    };
    let is_matrix = shape.rows > 1 && shape.cols > 1;
    let p = match call.arguments.get(1).map(|order| (order, &order.item)) {
        None => None,
        Some((order, Item::Text(word, _))) => match &**word {
            "fro" => return of_x(lowering, "norm2(x)", call),
            "nuc" => return of_x(lowering, "nuclear(x)", call),
            "inf" => Some(f64::INFINITY),
            _ => return Err(order.fault(format!("there is no norm \"{word}\"")).help(OF_MATRICES)),
        },
        Some((order, _)) => Some(lowering.number(order, "`p` in `norm`")?),
    };
    let formula = match p {
        Some(2.0) if is_matrix => "opnorm(x)",
        _ if is_matrix => {
            let fault = call[0].fault(format!("languages differ on what this norm of a {shape} matrix is"));
            return Err(fault.help(OF_MATRICES));
        }
        None | Some(2.0) => "norm2(x)",
        Some(1.0) => "norm1(x)",
        Some(f64::INFINITY) => "norminf(x)",
        Some(p) if p < 1.0 => {
            let fault = call[1].fault(format!("`p` in `norm` must be at least 1, but it is {p}"));
            return Err(fault.help(
                "`nnz(x)` counts the entries that are not zero, and `lq(x, q)` is the sum of abs(x).^q",
            ));
        }
        Some(p) if p_norm::as_fraction(p).is_some() => return lowering.apply(&p_norm::ATOM, p, &call[0]),
        Some(_) => "sum(abs(x).^p)^(1 / p)",
    };
    of_x(lowering, formula, call)
}

fn cross(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (left, right) = (lowering.shape_of(&call[0])?, lowering.shape_of(&call[1])?);
    let formula = match (left.rows, right.rows) {
        (3, 3) => "x[[2, 3, 1], :] .* p[[3, 1, 2], :] - x[[3, 1, 2], :] .* p[[2, 3, 1], :]",
        (1, 1) if (left.cols, right.cols) == (3, 3) => "conj(cross(vec(x), vec(p))')",
        _ => {
            let message =
                format!("`cross` needs two columns or two rows of length 3, not {left} and {right}");
            return Err(mismatch(message, (&call[0], left), (&call[1], right)));
        }
    };
    of_x(lowering, formula, call)
}

/// Each round multiplies by the entry twice as far back (Hillis and Steele). Nothing is divided, so zeros are no
/// special case.
fn cumprod(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (axis, shape) = (axis_of(lowering, call, 1)?, lowering.shape_of(&call[0])?);
    let (len, stride) = if axis == Axis::Down { (shape.rows, 1) } else { (shape.cols, shape.rows) };
    let (mut products, one) = (call[0].clone(), Operand::new(lowering.number_item(1.0), call.span));
    for back in (0..usize::BITS).map(|round| 1 << round).take_while(|&back| back < len) {
        let earlier = lowering.rearrange(&[products.clone(), one.clone()], |lowering, parts| {
            let values = [lowering.value(&parts[0])?, lowering.value(&parts[1])?];
            let source = |k: usize| if k / stride % len >= back { k - back * stride } else { shape.len() };
            let shifted = lowering.join_parts(&values, |builder, parts| {
                let padded = builder.concat(parts, Shape::column(shape.len() + 1));
                builder.gather(padded, (0..shape.len()).map(source), shape)
            });
            Ok(shifted.into())
        })?;
        let earlier = Operand::new(earlier, call.span);
        products.item = lowering
            .pairwise(&products, &earlier, call.name, |lowering, a, b| Ok(lowering.multiply(a, b)))?;
    }
    Ok(products.item)
}

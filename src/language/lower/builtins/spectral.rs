//! Functions of a whole matrix.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use super::Rule::Function;
use super::{Call, Entry};
use crate::budget::check_size;
use crate::expression::graph::{Op, Value};
use crate::expression::rewrite::Builder;
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::language::lower::item::Item;
use crate::linalg::vector::{axpy, dot, max_abs, norm, scale};
use crate::linalg::{Dense, Matrix, Shape};

/// A decomposition of more multiply-adds than this takes long enough to need a way out.
const LONG_WORK: f64 = 1e9;
const POLL: Duration = Duration::from_millis(20);

#[rustfmt::skip]
pub const SMOOTH: &[Entry] = &[
    ("trace(X)", "The sum of the diagonal", "trace([1, 2; 3, 4])", Function(trace)),
    ("logdet(X)", "The logarithm of the determinant of a positive definite matrix", "logdet([2, 1; 1, 2])",
        Function(logdet)),
];

#[rustfmt::skip]
pub const NONSMOOTH: &[Entry] = &[
    ("nuclear(X)", "The sum of the singular values", "nuclear([3, 0; 0, -4])",
        Function(|l, c| of_singular_values(l, c, |complex| Op::Nuclear { complex }))),
    ("rank(X)", "The number of singular values above 1e-9 times the largest", "rank([1, 2; 2, 4])",
        Function(|l, c| of_singular_values(l, c, |complex| Op::Rank { complex }))),
];

#[rustfmt::skip]
pub const CONSTANTS_ONLY: &[Entry] = &[
    ("inv(A)", "The inverse of a square matrix", "inv([2, 1; 1, 1])", Function(inverse)),
    ("singular_values(A)", "The singular values, largest first", "singular_values([3, 0; 0, -4])",
        Function(singular_values)),
    ("right_singular_vectors(A, k)", "The right singular vectors of the k largest singular values",
        "right_singular_vectors([3, 0; 0, -4], 1)", Function(right_singular_vectors)),
];

fn square_size(lowering: &Lowering, call: &Call) -> Fallible<usize> {
    match lowering.shape_of(&call[0])? {
        shape if shape.rows == shape.cols => Ok(shape.rows),
        shape => Err(call[0].fault(format!("{} must be square, but this is {shape}", call.role()))),
    }
}

fn trace(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    square_size(lowering, call)?;
    let chain = lowering.chain_of(&call[0])?;
    Ok(lowering.trace(&chain).into())
}

/// Runs a decomposition of a constant. A long one runs on a thread of its own, which is left to
/// finish unheard if the budget ends first.
fn decompose<R: Send + 'static>(
    lowering: &Lowering,
    matrix: std::sync::Arc<Matrix>,
    work: impl FnOnce(&Matrix) -> Option<R> + Send + 'static,
) -> Fallible<Option<R>> {
    let Shape { rows, cols } = matrix.shape();
    if rows == 0 || cols == 0 {
        return Err(Fault::new("this matrix is empty"));
    }
    if (check_size(rows, cols)? as f64) * (rows.min(cols) as f64) < LONG_WORK {
        return Ok(work(&matrix));
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build();
    let pool = pool.map_err(|error| Fault::new(format!("cannot start a thread: {error}")))?;
    let (sender, receiver) = channel();
    pool.spawn(move || drop(sender.send(work(&matrix))));
    loop {
        match receiver.recv_timeout(POLL) {
            Err(RecvTimeoutError::Timeout) => lowering.context.budget.check()?,
            received => return Ok(received.ok().flatten()),
        }
    }
}

fn scalar_of(
    lowering: &mut Lowering,
    op: Op,
    input: crate::expression::graph::NodeId,
) -> Fallible<crate::expression::graph::NodeId> {
    let Some(matrix) = lowering.builder.as_constant(input).cloned() else {
        return Ok(lowering.builder.node(op, &[input], Shape::SCALAR, lowering.builder.span));
    };
    let value = decompose(lowering, matrix, move |matrix| {
        crate::expression::atoms::evaluate(&op, &[&matrix.dense()], Shape::SCALAR).data.pop()
    })?;
    Ok(lowering.builder.scalar(value.unwrap_or(f64::NAN)))
}

fn logdet(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    square_size(lowering, call)?;
    let x = lowering.value(&call[0])?;
    let real_form = lowering.embedding(x);
    let logarithm = scalar_of(lowering, Op::LogDet, real_form)?;
    Ok(lowering.builder.scale(if x.im.is_some() { 0.5 } else { 1.0 }, logarithm).into())
}

fn of_singular_values(lowering: &mut Lowering, call: &Call, op: fn(bool) -> Op) -> Fallible<Item> {
    let x = lowering.value(&call[0])?;
    let parts = match x.im {
        Some(im) => lowering.builder.hcat(&[x.re, im]),
        None => lowering.builder.bare_factor(x.re, false).1,
    };
    let (op, factor) =
        (op(x.im.is_some()), if x.im.is_some() { 1.0 } else { lowering.builder.split_scale(x.re).0.abs() });
    let factor = if matches!(op, Op::Rank { .. }) { 1.0 } else { factor };
    let value = scalar_of(lowering, op, parts)?;
    Ok(lowering.builder.scale(factor, value).into())
}

/// The constant argument as a real matrix, and whether that is the embedding of a complex one.
fn real_form(lowering: &mut Lowering, call: &Call) -> Fallible<(std::sync::Arc<Matrix>, bool)> {
    let array = lowering.array(&call[0], &call.role())?;
    let value = lowering.import(array);
    let embedded = Value::real(lowering.embedding(value));
    Ok((lowering.require_numbers(embedded, &call.role())?, value.im.is_some()))
}

/// The first `cols` columns of a result; if `complex`, its lower half holds the imaginary parts.
fn from_real_form(lowering: &mut Lowering, result: Dense, cols: usize, complex: bool) -> Item {
    let rows = result.rows / if complex { 2 } else { 1 };
    let (whole, columns): (_, Vec<usize>) = (lowering.builder.constant(result), (0..cols).collect());
    let half = |builder: &mut Builder, first: usize| {
        builder.select(whole, Some(&(first..first + rows).collect::<Vec<_>>()), Some(&columns))
    };
    let (re, im) = (half(&mut lowering.builder, 0), complex.then(|| half(&mut lowering.builder, rows)));
    lowering.pair(re, im).into()
}

fn not_finite(call: &Call) -> Fault {
    call[0].fault(format!("{} must be finite", call.role()))
}

fn inverse(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let size = square_size(lowering, call)?;
    let (matrix, complex) =
        real_form(lowering, call).map_err(|fault| fault.help("add a variable y with `A * y == b`"))?;
    let inverse = decompose(lowering, matrix, |matrix| {
        let matrix = matrix.dense();
        let inverse = matrix.inverse_and_log_det()?.0;
        // The diagonal of the inverse times the matrix is 1. Terms of 1/eps in it leave no digit of
        // that, however the rows and columns are scaled.
        let cancels = |j: usize| {
            (0..matrix.rows).any(|k| (inverse[(j, k)] * matrix[(k, j)]).abs() * f64::EPSILON > 0.1)
        };
        (!(0..matrix.cols).any(cancels)).then_some(inverse)
    })?;
    let inverse = inverse.ok_or_else(|| call[0].fault("this matrix is singular, and has no inverse"))?;
    Ok(from_real_form(lowering, inverse, size, complex))
}

fn singular_values(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (matrix, complex) = real_form(lowering, call)?;
    let values = decompose(lowering, matrix, |matrix| matrix.dense().singular_values())?
        .ok_or_else(|| not_finite(call))?;
    let values = values.into_iter().step_by(if complex { 2 } else { 1 }).collect();
    Ok(lowering.builder.constant(Dense::column(values)).into())
}

fn right_singular_vectors(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (shape, count) =
        (lowering.shape_of(&call[0])?, lowering.integer(&call[1], "the number of vectors", 1)? as usize);
    let most = shape.rows.min(shape.cols);
    if count > most {
        return Err(call[1].fault(format!("a {shape} matrix has {most} singular vectors, not {count}")));
    }
    let (matrix, complex) = real_form(lowering, call)?;
    let vectors = decompose(lowering, matrix, move |matrix| {
        let matrix = matrix.dense();
        if complex {
            return Some(one_of_each_pair(matrix.svd()?.v, count));
        }
        leading_vectors_of_wide(&matrix, count).or_else(|| Some(matrix.svd()?.v))
    })?;
    let mut vectors = vectors.ok_or_else(|| not_finite(call))?;
    for j in 0..count {
        // The sign is free; fixing it makes the result the same by either method.
        let (column, largest) = (vectors.col(j), max_abs(vectors.col(j)));
        if !column.contains(&largest) {
            scale(-1.0, vectors.col_mut(j));
        }
    }
    Ok(from_real_form(lowering, vectors, count, complex))
}

/// From the eigenvectors of A Aᵀ, which is far smaller than A, where squaring loses few digits.
fn leading_vectors_of_wide(matrix: &Dense, count: usize) -> Option<Dense> {
    const LEAST_ASPECT: usize = 4;
    const LEAST_RATIO: f64 = 1e-3;
    (matrix.cols >= LEAST_ASPECT * matrix.rows).then_some(())?;
    let eigen = Dense::symmetric_product(matrix.view(), matrix.view().transpose()).symmetric_eigen()?;
    let leading: Vec<usize> = (matrix.rows - count..matrix.rows).rev().collect();
    let least = eigen.values[leading[count - 1]];
    (least.is_normal() && least > LEAST_RATIO * eigen.values[leading[0]]).then_some(())?;
    let mut vectors =
        Dense::product(matrix.view().transpose(), eigen.vectors.select_columns(&leading).view());
    (0..count).for_each(|j| scale(1.0 / norm(vectors.col(j)), vectors.col_mut(j)));
    Some(vectors)
}

/// An embedding has each singular vector z twice, as z and as i z, or mixed with others of the same
/// singular value. Keeps the first `count` that are orthogonal as complex vectors.
fn one_of_each_pair(mut vectors: Dense, count: usize) -> Dense {
    let (half, least) = (vectors.rows / 2, 0.5 / (vectors.cols as f64).sqrt());
    let mut kept: Vec<Vec<f64>> = Vec::new();
    for j in 0..vectors.cols {
        let column = vectors.col_mut(j);
        for earlier in &kept {
            axpy(-dot(earlier, column), earlier, column);
        }
        let length = norm(column);
        if length > least && kept.len() < 2 * count {
            scale(1.0 / length, column);
            let turned = column[half..].iter().map(|im| -im).chain(column[..half].iter().copied()).collect();
            kept.extend([column.to_vec(), turned]);
        }
    }
    Dense::from_fn(2 * half, count, |i, j| kept[2 * j][i])
}

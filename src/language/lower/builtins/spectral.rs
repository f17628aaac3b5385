//! Functions of a whole matrix.

use super::Rule::{Equation, Formula, Function};
use super::{Call, Entry};
use crate::budget::check_size;
use crate::expression::graph::Value;
use crate::expression::rewrite::Builder;
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::language::lower::item::Item;
use crate::linalg::vector::{axpy, dot, max_abs, norm, scale};
use crate::linalg::{Dense, Matrix, within_budget};

#[rustfmt::skip]
pub const SMOOTH: &[Entry] = &[
    ("trace(X)", "The sum of the diagonal", "trace([1, 2; 3, 4])", Function(trace)),
];

#[rustfmt::skip]
pub const NONSMOOTH: &[Entry] = &[
    ("lambda_min(X)", "The smallest eigenvalue of a symmetric matrix", "lambda_min([2, 1; 1, 3])",
        Formula(&["-lambda_max(-X)"])),
];

#[rustfmt::skip]
pub const CONSTANTS_ONLY: &[Entry] = &[
    ("pinv(A)", "The pseudoinverse", "pinv([1, 2; 3, 1; 0, 5])", Function(pseudoinverse)),
    ("right_singular_vectors(A, k)", "The right singular vectors of the k largest singular values",
        "right_singular_vectors([3, 0; 0, -4], 1)", Function(right_singular_vectors)),
];

#[rustfmt::skip]
pub const SETS: &[Entry] = &[
    ("symmetric", "X == X': symmetric or Hermitian", "var X[3, 3] in symmetric", Equation(asymmetry)),
];

fn asymmetry(lowering: &mut Lowering, x: Value) -> Fallible<Value> {
    let shape = lowering.builder.shape(x.re);
    if shape.rows != shape.cols {
        return Err(Fault::new(format!("a member of `symmetric` must be square, but this is {shape}")));
    }
    let transposed = lowering.transposed(x);
    let adjoint = lowering.conjugate(transposed);
    Ok(lowering.subtract(x, adjoint))
}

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

/// Runs a decomposition of a constant, within the budget.
fn decompose<R>(
    lowering: &Lowering,
    matrix: &Matrix,
    work: impl FnOnce(&Dense) -> Option<R>,
) -> Fallible<Option<R>> {
    if check_size(matrix.shape().rows, matrix.shape().cols)? == 0 {
        return Err(Fault::new("this matrix is empty"));
    }
    let found = within_budget(&lowering.context.budget, || work(&matrix.dense()));
    lowering.context.budget.check().map(|()| found)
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

/// Singular values at the level of rounding count as zero.
fn pseudoinverse(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let ((matrix, complex), shape) = (real_form(lowering, call)?, lowering.shape_of(&call[0])?);
    let mut svd = decompose(lowering, &matrix, Dense::svd)?.ok_or_else(|| not_finite(call))?;
    let noise = f64::EPSILON * shape.rows.max(shape.cols) as f64 * svd.values[0];
    for (j, &value) in svd.values.iter().enumerate() {
        scale(if value > noise { value.recip() } else { 0.0 }, svd.v.col_mut(j));
    }
    Ok(from_real_form(lowering, Dense::product(svd.v.view(), svd.u.view().transpose()), shape.rows, complex))
}

fn right_singular_vectors(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (shape, count) =
        (lowering.shape_of(&call[0])?, lowering.integer(&call[1], "the number of vectors", 1)? as usize);
    let most = shape.rows.min(shape.cols);
    if count > most {
        return Err(call[1].fault(format!("a {shape} matrix has {most} singular vectors, not {count}")));
    }
    let (matrix, complex) = real_form(lowering, call)?;
    let vectors = decompose(lowering, &matrix, |matrix| {
        if complex {
            return Some(one_of_each_pair(matrix.svd()?.v, count));
        }
        leading_vectors_of_wide(matrix, count).or_else(|| Some(matrix.svd()?.v))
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

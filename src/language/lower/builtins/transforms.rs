//! Linear operators that are applied and never stored.

use std::sync::Arc;

use super::Rule::Function;
use super::{Call, Entry};
use crate::expression::atoms::Direction::{self, Forward, Inverse};
use crate::expression::atoms::Extent::{self, Columns, Plane};
use crate::expression::atoms::{self, Axis, cosine, haar};
use crate::expression::graph::{LinearOperator, Value};
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::language::lower::item::Item;
use crate::linalg::Shape;

#[rustfmt::skip]
pub const TABLE: &[Entry] = &[
    ("diff(x[, dim])", "Each entry minus the one before it", "diff([1, 4, 9])", Function(diff)),
    ("cumsum(x[, dim])", "The running sums", "cumsum([1, 2, 3])", Function(cumsum)),
    ("circshift(x, k[, dim])", "The entries moved k places on, and round from the end",
        "circshift([1, 2, 3], 1)", Function(circshift)),
    ("fft(x)", "The discrete Fourier transform of each column, unscaled", "fft([1, 2, 3, 4])",
        Function(|l, c| fourier(l, c, Columns, Forward))),
    ("ifft(x)", "The inverse of `fft`", "ifft([1, 2, 3, 4])", Function(|l, c| fourier(l, c, Columns, Inverse))),
    ("fft2(X)", "The Fourier transform in two dimensions", "fft2([1, 2; 3, 4])",
        Function(|l, c| fourier(l, c, Plane, Forward))),
    ("ifft2(X)", "The inverse of `fft2`", "ifft2([1, 2; 3, 4])", Function(|l, c| fourier(l, c, Plane, Inverse))),
    ("dct(x)", "The orthonormal cosine transform (type II) of each column", "dct([1, 2, 3])",
        Function(|l, c| transform(l, c, cosine, Columns, Forward))),
    ("idct(x)", "The inverse of `dct`", "idct([1, 2, 3])",
        Function(|l, c| transform(l, c, cosine, Columns, Inverse))),
    ("dct2(X)", "The cosine transform in two dimensions", "dct2([1, 2; 3, 5])",
        Function(|l, c| transform(l, c, cosine, Plane, Forward))),
    ("idct2(X)", "The inverse of `dct2`", "idct2([1, 2; 3, 5])",
        Function(|l, c| transform(l, c, cosine, Plane, Inverse))),
    ("haar(x)", "The orthonormal Haar wavelet transform of each column, halving while the length is even",
        "haar([1, 2, 3, 5])", Function(|l, c| transform(l, c, haar, Columns, Forward))),
    ("ihaar(x)", "The inverse of `haar`", "ihaar([1, 2, 3, 5])",
        Function(|l, c| transform(l, c, haar, Columns, Inverse))),
    ("haar2(X)", "`haar` of each column and then of each row", "haar2([1, 2; 3, 5])",
        Function(|l, c| transform(l, c, haar, Plane, Forward))),
    ("ihaar2(X)", "The inverse of `haar2`", "ihaar2([1, 2; 3, 5])",
        Function(|l, c| transform(l, c, haar, Plane, Inverse))),
    ("conv(x, k)", "The convolution with a constant kernel of odd length, zero padded, of the size of x",
        "conv([1, 2, 3, 4], [1, 0, -1])", Function(|l, c| convolve(l, c, true))),
    ("conv2(X, K)", "The same in two dimensions", "conv2([1, 2; 3, 4], ones(3, 3))",
        Function(|l, c| convolve(l, c, false))),
];

fn apply(lowering: &mut Lowering, operator: &Arc<dyn LinearOperator>, x: Value, shape: Shape) -> Value {
    lowering.map_parts(x, |builder, part| builder.linear(operator.clone(), part, shape))
}

/// The first argument and its shape, which an operator may allocate for.
fn argument(lowering: &mut Lowering, call: &Call) -> Fallible<(Value, Shape)> {
    let shape = lowering.shape_of(&call[0])?;
    if shape.len() == 0 {
        return Err(call[0].fault(format!("{} is empty", call.role())));
    }
    Ok((lowering.value(&call[0])?, shape))
}

/// Without `dim`, an operator runs along a row and down anything else.
pub fn axis_of(lowering: &mut Lowering, call: &Call, position: usize) -> Fallible<Axis> {
    let shape = lowering.shape_of(&call[0])?;
    Ok(call.axis(lowering, position)?.unwrap_or(if shape.rows == 1 && shape.cols > 1 {
        Axis::Across
    } else {
        Axis::Down
    }))
}

/// Whether the operator is better done by indexing: that is vectorised in a loop, and keeps a sparse
/// matrix sparse.
fn by_indexing(lowering: &Lowering, call: &Call) -> bool {
    match &call[0].item {
        Item::Value(value) => lowering.builder.as_constant(value.re).is_some_and(|matrix| matrix.is_sparse()),
        item => matches!(item, Item::Batch(_)),
    }
}

/// The rows or columns of the first argument that `lines` names, given how many there are.
fn select(
    lowering: &mut Lowering,
    call: &Call,
    axis: Axis,
    lines: impl Fn(usize) -> Vec<usize>,
) -> Fallible<Item> {
    let shape = lowering.shape_of(&call[0])?;
    let lines = lines(if axis == Axis::Down { shape.rows } else { shape.cols });
    let (rows, cols) = if axis == Axis::Down { (Some(&lines[..]), None) } else { (None, Some(&lines[..])) };
    lowering.rearrange(&call.arguments[..1], |lowering, operands| {
        let value = lowering.value(&operands[0])?;
        Ok(lowering.map_parts(value, |builder, part| builder.select(part, rows, cols)).into())
    })
}

fn diff(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let axis = axis_of(lowering, call, 1)?;
    if by_indexing(lowering, call) {
        let (mut later, mut earlier) = (call[0].clone(), call[0].clone());
        later.item = select(lowering, call, axis, |count| (1..count).collect())?;
        earlier.item = select(lowering, call, axis, |count| (0..count.saturating_sub(1)).collect())?;
        return lowering.pairwise(&later, &earlier, "-", |lowering, a, b| Ok(lowering.subtract(a, b)));
    }
    let (x, from) = argument(lowering, call)?;
    let shape = if axis == Axis::Down {
        Shape::new(from.rows - 1, from.cols)
    } else {
        Shape::new(from.rows, from.cols - 1)
    };
    Ok(apply(lowering, &atoms::diff(from, axis), x, shape).into())
}

fn cumsum(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (axis, (x, shape)) = (axis_of(lowering, call, 1)?, argument(lowering, call)?);
    Ok(apply(lowering, &atoms::cumsum(shape, axis), x, shape).into())
}

fn circshift(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (axis, shift) = (axis_of(lowering, call, 2)?, lowering.integer(&call[1], "the shift", -i64::MAX)?);
    if by_indexing(lowering, call) {
        let source = |k: usize, count: usize| (k + (-shift).rem_euclid(count as i64) as usize) % count;
        return select(lowering, call, axis, |count| (0..count).map(|k| source(k, count)).collect());
    }
    let (x, shape) = argument(lowering, call)?;
    Ok(apply(lowering, &atoms::circshift(shape, axis, shift), x, shape).into())
}

/// The argument of a transform, its shape, and the shape that the transform sees: a row as a column.
fn signal(lowering: &mut Lowering, call: &Call) -> Fallible<(Value, Shape, Shape)> {
    let (x, shape) = argument(lowering, call)?;
    crate::budget::check_size(shape.rows, shape.cols)?;
    Ok((x, shape, if shape.rows == 1 { shape.transposed() } else { shape }))
}

type Constructor = fn(Shape, Extent, Direction) -> Arc<dyn LinearOperator>;

fn transform(
    lowering: &mut Lowering,
    call: &Call,
    operator: Constructor,
    extent: Extent,
    direction: Direction,
) -> Fallible<Item> {
    let (x, shape, seen) = signal(lowering, call)?;
    Ok(apply(lowering, &operator(seen, extent, direction), x, shape).into())
}

fn fourier(lowering: &mut Lowering, call: &Call, extent: Extent, direction: Direction) -> Fallible<Item> {
    let (x, shape, seen) = signal(lowering, call)?;
    let (im, len) = (lowering.imaginary(x), shape.len());
    let (builder, both) = (&mut lowering.builder, Shape::new(len, 2));
    let parts = builder.concat(&[x.re, im], both);
    let image = builder.linear(atoms::fourier(seen, extent, direction), parts, both);
    let (re, im) = (builder.gather(image, 0..len, shape), builder.gather(image, len..2 * len, shape));
    Ok(lowering.pair(re, Some(im)).into())
}

fn convolve(lowering: &mut Lowering, call: &Call, along_a_line: bool) -> Fallible<Item> {
    let ((x, shape), mut kernel) = (argument(lowering, call)?, lowering.value(&call[1])?);
    lowering.require_constant(kernel, "the kernel").map_err(|fault| fault.at(call[1].span))?;
    let taps = lowering.builder.shape(kernel.re);
    if taps.rows.is_multiple_of(2) || taps.cols.is_multiple_of(2) {
        let message = format!("the kernel must have an odd number of rows and of columns, but it is {taps}");
        return Err(Fault::new(message).at(call[1].span).help("pad it with zeros, so that it has a centre"));
    }
    crate::budget::check_size(taps.rows, taps.cols)?;
    if along_a_line && ((shape.rows, taps.cols) == (1, 1) || (shape.cols, taps.rows) == (1, 1)) {
        kernel = lowering.transposed(kernel);
    }
    let image = lowering.bilinear((x, false), (kernel, false), |builder, x, kernel| {
        match builder.as_constant(kernel).cloned() {
            Some(kernel) => builder.linear(atoms::convolution(shape, &kernel.dense()), x, shape),
            None => x,
        }
    });
    Ok(image.into())
}

//! One of each function and operator, for tests that state a law over all of them.

use std::sync::Arc;

use super::unary::ATOMS;
use super::{Axis, Direction, Extent, circshift, convolution, cosine, cumsum, diff, fourier, haar};
use crate::expression::graph::{Binary, Comparison, LinearOperator, Unary};
use crate::expression::penalty::Concave;
use crate::linalg::random::Random;
use crate::linalg::{Dense, Shape};

/// Each function that is defined between 0 and 1. Those with pieces change piece in there.
pub fn unaries() -> impl Iterator<Item = Unary> {
    let penalties = Concave::samples().into_iter().filter(|&penalty| penalty != Concave::COUNT);
    let atoms = ATOMS.iter().filter(|(_, atom)| atom.domain.least <= 0.0).map(|&(function, _)| function);
    UNARY.into_iter().chain(atoms).chain(penalties.map(Unary::Concave))
}

#[rustfmt::skip]
const UNARY: [Unary; 14] = [
    Unary::Scale(-2.5), Unary::Square, Unary::Huber(0.5), Unary::Abs,
    Unary::Power(0.0), Unary::Power(1.0), Unary::Power(3.0), Unary::Power(4.0), Unary::Power(7.0),
    Unary::Power(-1.0), Unary::Power(-2.0), Unary::Power(0.5), Unary::Power(2.5), Unary::Power(-0.3),
];

#[rustfmt::skip]
pub const BINARY: [Binary; 10] = [
    Binary::Add, Binary::Subtract, Binary::Multiply, Binary::Divide,
    Binary::Power, Binary::Atan2, Binary::Max, Binary::Min,
    Binary::RelativeEntropy, Binary::Where(Comparison::Greater),
];

/// One for each way of convolving: as a column and a row, directly, and by Fourier transforms.
pub fn kernels() -> [Dense; 5] {
    let mut random = Random::new(9);
    let mut noise = |rows: usize, cols: usize| Dense::new(rows, cols, random.normals(rows * cols));
    let outer = Dense::product(noise(5, 1).view(), noise(1, 3).view());
    [outer, noise(7, 1), noise(3, 5), noise(19, 21), noise(401, 1)]
}

/// Each operator with the lengths of its input and of its output.
pub fn operators(shape: Shape) -> Vec<(Arc<dyn LinearOperator>, usize, usize)> {
    let len = shape.len();
    let mut all = vec![
        (diff(shape, Axis::Down), len, len - shape.cols),
        (diff(shape, Axis::Across), len, len - shape.rows),
    ];
    for axis in [Axis::Down, Axis::Across] {
        all.extend([cumsum(shape, axis), circshift(shape, axis, -5)].map(|operator| (operator, len, len)));
    }
    for extent in [Extent::Columns, Extent::Plane] {
        for direction in [Direction::Forward, Direction::Inverse] {
            all.push((fourier(shape, extent, direction), 2 * len, 2 * len));
            all.extend([cosine, haar].map(|transform| (transform(shape, extent, direction), len, len)));
        }
    }
    all.extend(kernels().map(|kernel| (convolution(shape, &kernel), len, len)));
    all
}

use std::collections::HashSet;
use std::f64::consts::{FRAC_1_SQRT_2, PI};

use num_complex::Complex64;

use super::entrywise::apply_unary;
use super::samples::{BINARY, kernels, operators, unaries};
use super::scalar::{binary, binary_derivative, unary, unary_derivatives};
use super::*;
use crate::expression::graph::{Binary, Grouping, LinearOperator, Op, Reduction, Unary};
use crate::linalg::random::Random;
use crate::linalg::vector::{distance, dot, norm};
use crate::linalg::{Dense, Matrix, Shape};

const SHAPES: [Shape; 7] = [
    Shape::new(1, 1),
    Shape::new(9, 1),
    Shape::new(1, 6),
    Shape::new(2, 2),
    Shape::new(12, 7),
    Shape::new(41, 24),
    // Large enough for threads.
    Shape::new(256, 200),
];

fn applied(operator: &dyn LinearOperator, input: &[f64], len: usize) -> Vec<f64> {
    let mut output = vec![f64::NAN; len];
    operator.apply(input, &mut output);
    output
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], what: &str) {
    assert!(distance(found, expected) <= 1e-12 * norm(expected), "{what}: {found:?} and not {expected:?}");
}

fn noise(shape: Shape, seed: u64) -> Dense {
    Dense::new(shape.rows, shape.cols, Random::new(seed).normals(shape.len()))
}

#[test]
fn elementary_functions_match_the_standard_library() {
    let mut random = Random::new(1);
    let mut points = vec![0.0, 1.0, -1.0, 5e-324, 1e-310, 709.7, 709.9, -745.0, -800.0, f64::MAX, f64::NAN];
    points.extend([f64::INFINITY, f64::NEG_INFINITY]);
    points.extend((0..20_000).map(|k| random.normal() * [1e-200, 1e-9, 0.1, 1.0, 300.0, 1e200][k % 6]));
    type Reference = fn(f64) -> f64;
    let cases: [(Unary, Reference, u64); 6] = [
        (Unary::Exp, f64::exp, 1),
        (Unary::Log, f64::ln, 1),
        (Unary::Log1p, f64::ln_1p, 2),
        (Unary::Tanh, f64::tanh, 4),
        (Unary::Sigmoid, |x| if x < 0.0 { x.exp() / (1.0 + x.exp()) } else { 1.0 / (1.0 + (-x).exp()) }, 4),
        (Unary::Softplus, |x| (-x.abs()).exp().ln_1p() + x.max(0.0), 4),
    ];
    for (op, reference, last_places) in cases {
        let mut found = vec![0.0; points.len()];
        apply_unary(op, 0, &points, &mut found);
        for (&x, found) in points.iter().zip(found) {
            let expected = reference(x);
            let close = found.to_bits().abs_diff(expected.to_bits()) <= last_places;
            assert!(close || found.is_nan() && expected.is_nan(), "{op:?} of {x:e}: {found:e}, {expected:e}");
        }
    }
}

#[track_caller]
fn assert_is_slope(slope: f64, function: impl Fn(f64) -> f64, x: f64, what: &str) {
    let quotient = (function(x + 1e-6) - function(x - 1e-6)) / 2e-6;
    assert!((slope - quotient).abs() <= 1e-7 * (1.0 + slope.abs()), "{what} at {x}: {slope}, {quotient}");
}

#[test]
fn scalar_derivatives_are_the_slopes_of_their_values() {
    let points = [-0.9, -0.4, -0.1, 0.15, 0.45, 0.55, 0.8];
    for (op, x) in unaries().flat_map(|op| points.map(|x| (op, x))) {
        let found = unary_derivatives(op, x);
        assert!(found.re == unary(op, x) || found.re.is_nan() && x < 0.0, "{op:?} at {x}");
        if !found.re.is_nan() {
            assert_is_slope(found.v1, |x| unary(op, x), x, &format!("{op:?}"));
            assert_is_slope(found.v2, |x| unary_derivatives(op, x).v1, x, &format!("{op:?}′"));
        }
    }
    for (op, (a, b)) in
        BINARY.into_iter().flat_map(|op| [(0.3, 1.7), (1.2, -0.6), (0.9, 0.4)].map(|at| (op, at)))
    {
        if op == Binary::RelativeEntropy && b < 0.0 {
            assert!(binary_derivative(op, [0, 0], a, b).is_nan());
            continue;
        }
        for [i, j] in [[0, 0], [1, 0], [0, 1]] {
            let (what, at) =
                (format!("{op:?} of orders {i}, {j}"), |orders, a, b| binary_derivative(op, orders, a, b));
            assert_is_slope(at([i + 1, j], a, b), |a| at([i, j], a, b), a, &what);
            assert_is_slope(at([i, j + 1], a, b), |b| at([i, j], a, b), b, &what);
        }
    }
}

#[test]
fn the_calculus_holds_at_the_edges() {
    const INF: f64 = f64::INFINITY;
    let cases = [
        (Unary::Tanh, 800.0, [1.0, 0.0, 0.0]),
        (Unary::Tanh, -800.0, [-1.0, 0.0, 0.0]),
        (Unary::Tanh, 0.0, [0.0, 1.0, 0.0]),
        (Unary::Softplus, 800.0, [800.0, 1.0, 0.0]),
        (Unary::Softplus, -800.0, [0.0, 0.0, 0.0]),
        (Unary::Softplus, 0.0, [2f64.ln(), 0.5, 0.25]),
        (Unary::Sigmoid, 0.0, [0.5, 0.25, 0.0]),
        (Unary::Sigmoid, -800.0, [0.0, 0.0, 0.0]),
        (Unary::Power(2.5), 0.0, [0.0, 0.0, 0.0]),
        (Unary::Power(1.5), 0.0, [0.0, 0.0, INF]),
        (Unary::Power(5.0), -2.0, [-32.0, 80.0, -160.0]),
        (Unary::Sqrt, 0.0, [0.0, INF, -INF]),
        (Unary::XLogX, 0.0, [0.0, 1e-13f64.ln(), 1e13]),
        (Unary::Abs, 0.0, [0.0, 0.0, 0.0]),
        (Unary::NonZero, -3.0, [1.0, 0.0, 0.0]),
    ];
    for (op, x, expected) in cases {
        let found = unary_derivatives(op, x);
        assert_eq!([found.re, found.v1, found.v2], expected, "{op:?} at {x}");
    }
    assert_eq!(binary_derivative(Binary::Power, [1, 0], -2.0, 3.0), 12.0);
    assert_eq!(binary_derivative(Binary::Power, [0, 1], 0.0, 3.0), 0.0);
    assert_eq!(binary_derivative(Binary::Atan2, [0, 1], 1.0, 0.0), -1.0);
    assert!([Binary::Max, Binary::Min].iter().all(|&op| binary(op, f64::NAN, 1.0).is_nan()));
}

#[test]
fn reductions_and_matrix_functions_survive_extremes() {
    let of = |op: Op, rows, data: &[f64]| {
        evaluate(&op, &[&Dense::new(rows, data.len() / rows, data.to_vec())], Shape::SCALAR).data[0]
    };
    assert_eq!(of(Op::Reduce(Reduction::LogSumExp, Grouping::All), 2, &[800.0, -800.0]), 800.0);
    assert_near(
        &[of(Op::Reduce(Reduction::Norm2, Grouping::Columns), 2, &[3e200, 4e200]) / 1e200],
        &[5.0],
        "norm",
    );
    let log_det = Op::Matrix(super::matrix::logdet::ATOM.on(Shape::new(2, 2)));
    assert!(of(log_det.clone(), 2, &[-1.0, 0.0, 0.0, -1.0]).is_nan());
    assert!(of(log_det.clone(), 2, &[0.0, 1.0, 2.0, 0.0]).is_nan());
    assert_eq!(of(log_det, 2, &[0.0, 1.0, -2.0, 0.0]), 2f64.ln());
    let rank = |cols, parameter| {
        Op::Matrix(super::matrix::MatrixOp { parameter, ..super::matrix::rank::ATOM.on(Shape::new(2, cols)) })
    };
    assert_eq!(of(rank(2, 0.0), 2, &[1.0, 0.0, 0.0, 1e-10]), 1.0);
    // [1, i; i, -1] has parallel columns.
    assert_eq!(of(rank(4, super::matrix::COMPLEX), 2, &[1.0, 0.0, 0.0, -1.0, 0.0, 1.0, 1.0, 0.0]), 1.0);
}

#[test]
fn adjoints_are_exact_and_stored_matrices_agree() {
    let mut random = Random::new(2);
    for (operator, inputs, outputs) in SHAPES.into_iter().flat_map(operators) {
        let (x, y) = (random.normals(inputs), random.normals(outputs));
        let (image, mut back) = (applied(&*operator, &x, outputs), vec![f64::NAN; inputs]);
        operator.adjoint(&y, &mut back);
        assert!(
            (dot(&image, &y) - dot(&x, &back)).abs() <= 1e-13 * norm(&image) * norm(&y),
            "{}",
            operator.key()
        );
        if let Some(sparse) = operator.sparse() {
            let mut product = vec![0.0; outputs];
            Matrix::from(sparse).apply(&x, &mut product);
            assert_near(&product, &image, &operator.key());
        }
    }
}

#[test]
fn keys_tell_operators_apart() {
    let all = operators(Shape::new(12, 7));
    assert_eq!(all.iter().map(|found| found.0.key()).collect::<HashSet<_>>().len(), all.len());
}

#[test]
fn inverses_undo_their_transforms() {
    for (shape, extent) in
        SHAPES.into_iter().flat_map(|shape| [(shape, Extent::Columns), (shape, Extent::Plane)])
    {
        for (parts, transform) in [2, 1, 1].into_iter().zip([fourier, cosine, haar]) {
            let x = Random::new(3).normals(parts * shape.len());
            let there = applied(&*transform(shape, extent, Direction::Forward), &x, x.len());
            let inverse = transform(shape, extent, Direction::Inverse);
            assert_near(&applied(&*inverse, &there, x.len()), &x, &inverse.key());
        }
    }
}

/// Σ x[p, q] wave(i, p, rows) wave(j, q, cols) for each (i, j).
fn by_definition(x: &Dense, wave: impl Fn(f64, f64, f64) -> Complex64) -> Vec<Complex64> {
    let along = |k: usize, at: usize, len: usize| wave(k as f64, at as f64, len as f64);
    let term = |k: usize, at: usize| {
        along(k % x.rows, at % x.rows, x.rows) * along(k / x.rows, at / x.rows, x.cols) * x.data[at]
    };
    (0..x.data.len()).map(|k| (0..x.data.len()).map(|at| term(k, at)).sum()).collect()
}

#[test]
fn transforms_match_their_definitions() {
    for shape in SHAPES[..5].iter().copied() {
        let x = noise(shape, 4);
        let spectrum = by_definition(&x, |k, at, len| Complex64::cis(-2.0 * PI * k * at / len));
        let expected: Vec<f64> = spectrum.iter().map(|z| z.re).chain(spectrum.iter().map(|z| z.im)).collect();
        let complex = [x.data.clone(), vec![0.0; shape.len()]].concat();
        assert_near(
            &applied(&*fourier(shape, Extent::Plane, Direction::Forward), &complex, complex.len()),
            &expected,
            "fft2",
        );
        let wave =
            |k: f64, at: f64, len: f64| ((1.0 + k.min(1.0)) / len).sqrt() * (PI * k * (at + 0.5) / len).cos();
        let expected: Vec<f64> =
            by_definition(&x, |k, at, len| wave(k, at, len).into()).iter().map(|z| z.re).collect();
        assert_near(
            &applied(&*cosine(shape, Extent::Plane, Direction::Forward), &x.data, shape.len()),
            &expected,
            "dct2",
        );
    }
}

#[test]
fn small_operators_have_known_values() {
    let (shape, x, root) = (Shape::new(3, 2), [1.0, 2.0, 4.0, 8.0, 16.0, 32.0], FRAC_1_SQRT_2);
    let cases = [
        (diff(shape, Axis::Down), vec![1.0, 2.0, 8.0, 16.0]),
        (diff(shape, Axis::Across), vec![7.0, 14.0, 28.0]),
        (cumsum(shape, Axis::Down), vec![1.0, 3.0, 7.0, 8.0, 24.0, 56.0]),
        (cumsum(shape, Axis::Across), vec![1.0, 2.0, 4.0, 9.0, 18.0, 36.0]),
        (circshift(shape, Axis::Down, 1), vec![4.0, 1.0, 2.0, 32.0, 8.0, 16.0]),
        (circshift(shape, Axis::Across, -1), vec![8.0, 16.0, 32.0, 1.0, 2.0, 4.0]),
    ];
    for (operator, expected) in cases {
        assert_eq!(applied(&*operator, &x, expected.len()), expected, "{}", operator.key());
    }
    let wavelets = applied(&*haar(Shape::column(4), Extent::Columns, Direction::Forward), &x[..4], 4);
    assert_near(&wavelets, &[7.5, -4.5, -root, -4.0 * root], "haar");
}

#[test]
fn convolutions_match_their_definition() {
    for (shape, kernel) in SHAPES[..6].iter().flat_map(|&shape| kernels().map(|kernel| (shape, kernel))) {
        let x = noise(shape, 5);
        let expected = Dense::from_fn(shape.rows, shape.cols, |i, j| {
            let term = |tap: usize| {
                let p = (i + kernel.rows / 2).checked_sub(tap % kernel.rows).filter(|&p| p < shape.rows)?;
                let q = (j + kernel.cols / 2).checked_sub(tap / kernel.rows).filter(|&q| q < shape.cols)?;
                Some(kernel.data[tap] * x[(p, q)])
            };
            (0..kernel.data.len()).filter_map(term).sum()
        });
        let what = format!("{shape} with {}", kernel.shape());
        assert_near(&applied(&*convolution(shape, &kernel), &x.data, shape.len()), &expected.data, &what);
    }
}

//! Laws over every registered matrix atom.

use super::algebra::{inner, plus};
use super::*;
use crate::linalg::random::Random;
use crate::linalg::vector::{distance, dot};

const STEP: f64 = 1e-5;

fn noise(random: &mut Random, Shape { rows, cols }: Shape) -> Dense {
    Dense::new(rows, cols, random.normals(rows * cols))
}

/// Points in the domain.
fn samples(atom: &'static MatrixAtom, random: &mut Random) -> Vec<(MatrixOp, Vec<Dense>)> {
    let shapes: &[(usize, usize)] = match atom.argument {
        Argument::Blocks => &[(6, 6)],
        Argument::Vector => &[(5, 1)],
        Argument::Matrix => &[(5, 3), (2, 4), (3, 3)],
        Argument::Square | Argument::Symmetric => &[(1, 1), (4, 4), (14, 14)],
    };
    let mut all = Vec::new();
    for (&(rows, cols), parameter) in shapes.iter().flat_map(|shape| [(shape, 1.0), (shape, 3.0)]) {
        let parts = 1 + usize::from(matches!(atom.complex, Complex::SideBySide) && parameter == COMPLEX);
        let mut first = noise(random, Shape::new(rows, parts * cols));
        match atom.domain {
            Domain::Definite => first = plus(inner(&first, &first), 1.0, &Dense::identity(rows)),
            Domain::Nonnegative => first.data.iter_mut().for_each(|entry| *entry = 0.5 + entry.abs()),
            Domain::Regular => first = plus(first, 4.0, &Dense::identity(rows)),
            Domain::All => {}
        }
        let (mut op, mut inputs) = (MatrixOp { parameter, ..atom.on(first.shape()) }, vec![first]);
        if op.is(&solve::ATOM) {
            op.shapes[1] = Shape::new(rows, 2);
            inputs.push(noise(random, op.shapes[1]));
        }
        all.push((op, inputs));
    }
    all
}

fn expanded(op: &MatrixOp, inputs: &[Dense], step: f64, changes: &[Dense]) -> Expanded {
    let moved: Vec<Dense> =
        inputs.iter().zip(changes).map(|(x, change)| plus(x.clone(), step, change)).collect();
    let entries: Vec<&[f64]> = moved.iter().map(|x| &x.data[..]).collect();
    (op.atom.expand)(&op.arguments(&entries, 0)).unwrap_or_else(|| panic!("{op:?} is not defined"))
}

#[track_caller]
fn assert_slope(found: &Dense, [ahead, behind]: [&Dense; 2], what: String) {
    let slope = algebra::scaled(0.5 / STEP, plus(ahead.clone(), -1.0, behind));
    let size = 1.0 + crate::linalg::vector::norm(&slope.data);
    assert!(distance(&found.data, &slope.data) <= 1e-5 * size, "{what}: {found:?} for {slope:?}");
}

#[test]
fn derivatives_match_differences() {
    let mut random = Random::new(1);
    for (op, inputs) in ATOMS.iter().flat_map(|atom| samples(atom, &mut Random::new(2))) {
        let changes: Vec<Dense> = inputs.iter().map(|input| noise(&mut random, input.shape())).collect();
        let weights = noise(&mut random, op.shape());
        let [mut here, mut ahead, mut behind] =
            [0.0, STEP, -STEP].map(|step| expanded(&op, &inputs, step, &changes));
        assert!(here.0.data.iter().all(|&entry| entry >= op.atom.range.least), "{op:?}");
        let tangent = here.1.tangent(&changes);
        assert_slope(&tangent, [&ahead.0, &behind.0], format!("tangent of {op:?}"));
        let pulled: f64 =
            here.1.adjoint(&weights).iter().zip(&changes).map(|(a, b)| dot(&a.data, &b.data)).sum();
        assert!((pulled - dot(&tangent.data, &weights.data)).abs() <= 1e-9 * (1.0 + pulled.abs()), "{op:?}");
        let gradients = [ahead.1.adjoint(&weights), behind.1.adjoint(&weights)];
        for (k, product) in here.1.curvature(&weights, &changes).iter().enumerate() {
            assert_slope(product, [&gradients[0][k], &gradients[1][k]], format!("curvature of {op:?}"));
        }
    }
}

#[test]
fn claimed_curvature_holds_along_chords() {
    let mut random = Random::new(3);
    for atom in ATOMS {
        let (Bend::OnDomain(curvature) | Bend::OnDefinite(curvature)) = atom.bend else { continue };
        let definite = |x: &Dense| plus(inner(x, x), 0.1, &Dense::identity(x.rows));
        for _ in 0..10 {
            for ((op, a), (_, b)) in samples(atom, &mut random).into_iter().zip(samples(atom, &mut random)) {
                let [a, b] = [&a[0], &b[0]]
                    .map(|x| if matches!(atom.bend, Bend::OnDefinite(_)) { definite(x) } else { x.clone() });
                let (chord, weights) = ([plus(b, -1.0, &a)], definite(&noise(&mut random, op.shape())));
                let [first, middle, last] = [0.0, 0.5, 1.0].map(|step| {
                    dot(&expanded(&op, std::slice::from_ref(&a), step, &chord).0.data, &weights.data)
                });
                let sag = (first + last - 2.0 * middle) * if curvature.convex { 1.0 } else { -1.0 };
                assert!(sag >= -1e-9, "{op:?}: {sag}");
            }
        }
    }
}

/// Σ λ⁴ and Σ σ⁴ are polynomials, however many values are equal or zero.
#[test]
fn hessians_of_symmetric_functions_are_exact_at_ties() {
    let mut random = Random::new(4);
    let diagonal =
        |rows, values: [f64; 4]| Dense::from_fn(rows, 4, |i, j| if i == j { values[j] } else { 0.0 });
    for (atom, x) in [
        (&eigvals::ATOM, diagonal(4, [2.0, 2.0, 2.0, -1.0])),
        (&singular_values::ATOM, diagonal(6, [2.0, 2.0, 1.0, 1.0])),
        (&singular_values::ATOM, diagonal(5, [2.0, 1.0, 0.0, 0.0])),
    ] {
        let (op, mut change) = (atom.on(x.shape()), noise(&mut random, x.shape()));
        if atom.argument == Argument::Symmetric {
            change = change.symmetric_part();
        }
        let (inputs, changes) = ([x], [change]);
        // f(s) = s² + s⁴.
        let slopes =
            |values: &Dense| Dense::column(values.data.iter().map(|s| 2.0 * s + 4.0 * s.powi(3)).collect());
        let [ahead, behind] = [STEP, -STEP].map(|step| {
            let (values, mut expansion) = expanded(&op, &inputs, step, &changes);
            expansion.adjoint(&slopes(&values)).remove(0)
        });
        let (values, mut here) = expanded(&op, &inputs, 0.0, &changes);
        let mut moved = here.tangent(&changes);
        moved.data.iter_mut().zip(&values.data).for_each(|(entry, s)| *entry *= 2.0 + 12.0 * s * s);
        let product =
            plus(here.curvature(&slopes(&values), &changes).remove(0), 1.0, &here.adjoint(&moved)[0]);
        assert_slope(&product, [&ahead, &behind], format!("{op:?}"));
    }
}

#[test]
fn matrix_functions_are_smooth_at_the_identity_and_det_at_zero() {
    let mut random = Random::new(5);
    let singular = Dense::from_fn(3, 3, |i, j| f64::from(i + j == 0));
    for (atom, x) in
        [(&logm::ATOM, Dense::identity(3)), (&sqrtm::ATOM, Dense::identity(3)), (&det::ATOM, singular)]
    {
        let (op, inputs) = (atom.on(x.shape()), [x]);
        let (changes, weights) = ([noise(&mut random, op.shapes[0])], noise(&mut random, op.shape()));
        let [ahead, behind] =
            [STEP, -STEP].map(|step| expanded(&op, &inputs, step, &changes).1.adjoint(&weights));
        let product = expanded(&op, &inputs, 0.0, &changes).1.curvature(&weights, &changes);
        assert_slope(&product[0], [&ahead[0], &behind[0]], format!("{op:?}"));
    }
}

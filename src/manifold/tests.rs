//! Laws over every registered manifold, real and complex, and over the one that has no name.

use super::*;
use crate::linalg::vector::{axpy, distance, dot, norm};
use crate::linalg::{Array, Dense, Matrix, Shape};

struct Case {
    name: String,
    manifold: Manifold,
    x: Vec<f64>,
    /// A tangent vector.
    v: Vec<f64>,
}

fn factors() -> Vec<(Arc<dyn Factor>, usize)> {
    let shapes = [(2, 2), (3, 3), (5, 2), (7, 7), (4, 1)].map(|(rows, cols)| Shape::new(rows, cols));
    let layouts =
        || shapes.into_iter().flat_map(|shape| [false, true].map(|complex| Layout { shape, complex }));
    let mut factors = Vec::new();
    for kind in KINDS {
        let before = factors.len();
        let own = layouts().map(|layout| kind.layout(layout, 1));
        factors.extend(own.filter_map(|layout| Some(((kind.factor)(layout).ok()?, layout.len()))));
        assert!(factors.len() > before, "{}", kind.name);
    }
    for layout in layouts() {
        let size = layout.shape.rows;
        let weight =
            Weight::new(Dense::from_fn(size, size, |i, j| 0.5f64.powi(i.abs_diff(j) as i32) * 2.0).into());
        factors.push((Arc::new(GeneralizedStiefel::new(layout, weight.unwrap())), layout.len()));
    }
    factors
}

/// Two points of each factor, one with its coordinates in reverse, beside free unknowns.
fn cases(retraction: Retraction) -> Vec<Case> {
    let mut random = Random::new(1);
    let case = |(factor, len): (Arc<dyn Factor>, usize)| {
        let mut manifold = Manifold::euclidean(2 * len + 3);
        manifold.retraction = retraction;
        manifold.add(&factor, &Vec::from_iter(1..=len));
        manifold.add(&factor, &Vec::from_iter((len + 2..2 * len + 2).rev()));
        let (mut x, mut v) = (vec![0.0; 2 * len + 3], random.normals(2 * len + 3));
        manifold.project(&mut x);
        manifold.make_tangent(&x, &mut v);
        let x = moved(&manifold, &x, 2.0 / norm(&v), &v);
        v = random.normals(x.len());
        manifold.make_tangent(&x, &mut v);
        Case { name: format!("{} in {len}", factor.describe()), v: scaled(norm(&v).recip(), &v), x, manifold }
    };
    factors().into_iter().map(case).collect()
}

fn all_cases() -> impl Iterator<Item = Case> {
    Retraction::NAMES.into_iter().flat_map(|name| cases(Retraction::named(name).unwrap()))
}

fn scaled(factor: f64, v: &[f64]) -> Vec<f64> {
    v.iter().map(|value| factor * value).collect()
}

fn moved(manifold: &Manifold, x: &[f64], length: f64, v: &[f64]) -> Vec<f64> {
    let mut y = vec![0.0; x.len()];
    manifold.retract(x, &scaled(length, v), &mut y);
    y
}

fn violation(manifold: &Manifold, x: &[f64]) -> f64 {
    manifold
        .points()
        .map(|(factor, own)| factor.violation(&crate::linalg::vector::gather(x, own)))
        .fold(0.0, f64::max)
}

fn slope(error: impl Fn(f64) -> f64) -> f64 {
    let worse = |t: f64| error(t).max(error(-t));
    (worse(1e-2) / worse(1e-3)).log10()
}

fn value(x: &[f64]) -> f64 {
    x.iter().enumerate().map(|(i, v)| (v + i as f64).sin()).sum()
}

/// The Riemannian gradient of `value`, its multipliers, and the Euclidean Hessian.
fn derivatives(manifold: &Manifold, x: &[f64]) -> (Vec<f64>, Vec<f64>, Matrix) {
    let mut gradient: Vec<f64> = x.iter().enumerate().map(|(i, x)| (x + i as f64).cos()).collect();
    let multipliers = manifold.make_cotangent(x, &mut gradient);
    let diagonal = x.iter().enumerate().map(|(i, x)| -(x + i as f64).sin()).collect();
    (gradient, multipliers, crate::linalg::Sparse::from_diagonal(diagonal).into())
}

#[test]
fn projections_land_on_the_manifold_even_from_degenerate_points() {
    for Case { name, manifold, x, .. } in cases(Retraction::Polar) {
        for mut y in [vec![0.0; x.len()], vec![1.0; x.len()], Random::new(5).normals(x.len())] {
            manifold.project(&mut y);
            assert!(violation(&manifold, &y) < 1e-13, "{name}");
        }
        let mut again = x.clone();
        manifold.project(&mut again);
        assert!(distance(&again, &x) < 1e-13, "{name}");
    }
}

#[test]
fn retractions_land_on_the_manifold_and_agree_to_first_order() {
    for Case { name, manifold, x, v } in all_cases() {
        for length in [0.0, 0.1, 2.0] {
            let y = moved(&manifold, &x, length, &v);
            assert!(violation(&manifold, &y) < 1e-13 * norm(&y), "{name}");
        }
        let deviation = |t: f64| {
            let mut y = moved(&manifold, &x, t, &v);
            axpy(-t, &v, &mut y);
            distance(&y, &x) + 1e-3 * t * t
        };
        assert!(slope(deviation) > 1.95, "{name}");
    }
}

#[test]
fn riemannian_gradients_and_hessians_leave_a_third_order_error() {
    for Case { name, manifold, x, v } in
        cases(Retraction::Polar).into_iter().chain(cases(Retraction::Exponential))
    {
        let ((gradient, multipliers, hessian), mut product) =
            (derivatives(&manifold, &x), vec![0.0; x.len()]);
        hessian.apply(&v, &mut product);
        manifold.add_curvature(&v, &multipliers, -1.0, &mut product);
        manifold.add_connection(&x, &gradient, &v, &mut product);
        let model = |t: f64| value(&x) + t * dot(&gradient, &v) + 0.5 * t * t * dot(&product, &v);
        assert!(slope(|t| (value(&moved(&manifold, &x, t, &v)) - model(t)).abs()) > 2.8, "{name}");

        let basis = manifold.basis(&x, &gradient, &multipliers);
        let (mut reduced, mut back) = (vec![0.0; basis.vectors.cols], vec![0.0; x.len()]);
        basis.reduce(&hessian).apply(&basis.coordinates(&v), &mut reduced);
        basis.expand(&basis.coordinates(&v), &mut back);
        assert!(
            distance(&reduced, &basis.coordinates(&product)) < 1e-10 && distance(&back, &v) < 1e-12,
            "{name}"
        );
    }
}

#[test]
fn the_two_projections_are_adjoint_and_the_metric_is_definite() {
    let mut random = Random::new(3);
    for Case { name, manifold, x, v } in cases(Retraction::Polar) {
        assert!(max_abs(&manifold.normal_components(&x, &v)) < 1e-13, "{name}");
        let (a, b) = (random.normals(x.len()), random.normals(x.len()));
        let (mut tangent, mut cotangent) = (a.clone(), b.clone());
        manifold.make_tangent(&x, &mut tangent);
        manifold.make_cotangent(&x, &mut cotangent);
        assert!((dot(&tangent, &b) - dot(&a, &cotangent)).abs() < 1e-11, "{name}");
        let mut raised = cotangent.clone();
        manifold.raise(&x, &mut raised);
        assert!(
            dot(&raised, &cotangent) > 0.0 && max_abs(&manifold.normal_components(&x, &raised)) < 1e-9,
            "{name}"
        );
    }
}

#[test]
fn the_inverse_retraction_undoes_the_polar_one() {
    for Case { name, manifold, x, v } in cases(Retraction::Polar) {
        let (length, accuracy) = if manifold.is_isometric() { (0.5, 1e-12) } else { (1e-4, 1e-7) };
        let back = manifold.inverse_retract(&x, &moved(&manifold, &x, length, &v)).unwrap();
        assert!(distance(&back, &scaled(length, &v)) < accuracy, "{name}");
    }
}

#[test]
fn assembled_matrices_match_their_products() {
    let mut random = Random::new(2);
    for Case { name, manifold, x, v } in cases(Retraction::Polar) {
        let (weights, lambda) = (random.normals(x.len()), random.normals(manifold.equations()));
        let (normals, hessian) = manifold.assemble(&x, &lambda);
        let (mut image, mut gap) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        manifold.add_normals(&x, &lambda, 1.0, &mut image);
        normals.add_product(&lambda, &mut gap);
        hessian.add_product(&v, &mut gap);
        manifold.add_curvature(&v, &lambda, -1.0, &mut gap);
        assert!(distance(&gap, &image) < 1e-12, "{name}");
        image.iter_mut().zip(&weights).for_each(|(value, weight)| *value *= weight);
        let mut assembled = vec![0.0; lambda.len()];
        manifold.gram(&x, &weights).apply(&lambda, &mut assembled);
        assert!(distance(&assembled, &manifold.normal_components(&x, &image)) < 1e-11, "{name}");
    }
}

#[test]
fn the_nearest_rotation_gives_up_the_least_singular_value() {
    let mut x = [3.0, 0.0, 0.0, 0.0, -2.0, 0.0, 0.0, 0.0, 1.0];
    Rotations::new(Layout { shape: Shape::new(3, 3), complex: false }).project(&mut x);
    assert!(distance(&x, &[1.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, -1.0]) < 1e-14);
}

#[test]
fn a_decomposition_of_factors_is_orthonormal_and_keeps_their_product() {
    let mut random = Random::new(4);
    for complex in [false, true] {
        let mut draw = |rows: usize| {
            let [re, im] = [(); 2].map(|()| Dense::new(rows, 3, random.normals(3 * rows)));
            if complex { Array::complex(re, im) } else { Array::real(re) }
        };
        let matrix = |array: &Array| {
            let entries = [array.re.stored(), array.im.as_ref().map_or(&[], |im| im.stored())].concat();
            Layout { shape: array.shape(), complex }.matrix(&entries)
        };
        let product = |a: &Array, b: &Array| layout::times(&matrix(a), &matrix(b).transposed()).data;
        let (left, right) = (draw(6), draw(4));
        let [u, s, v] = low_rank::decompose(&left, &right, 3);
        assert!(s.re.stored().is_sorted_by(|a, b| a >= b));
        for frame in [&u, &v].map(matrix) {
            assert!(distance(&layout::inner(&frame, &frame).data, &Dense::identity(frame.cols).data) < 1e-13);
        }
        let [l, r] = [&u, &v].map(|vectors| low_rank::factor(vectors, s.re.stored()));
        assert!(distance(&product(&l, &r), &product(&left, &right)) < 1e-12);
    }
}

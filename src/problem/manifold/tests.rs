use super::*;
use crate::linalg::random::Random;
use crate::linalg::vector::{distance, dot, max_abs};

const LEN: usize = 40;

/// Every kind of factor under every retraction, with a point and a unit tangent vector.
fn cases() -> Vec<(Manifold, Vec<f64>, Vec<f64>)> {
    let builders: [fn(&mut Manifold); 5] = [
        |m| m.add_spheres(vec![(3..12).collect()], vec![2.5]),
        |m| m.add_spheres(vec![vec![0, 2, 4, 6], vec![1, 3, 5, 7]], vec![1.0, 1.0]),
        |m| m.add_stiefel(2, Shape::new(6, 3), false),
        |m| m.add_stiefel(1, Shape::new(5, 3), true),
        |m| {
            m.add_stiefel(0, Shape::new(3, 3), false);
            m.add_stiefel(10, Shape::new(4, 1), true);
        },
    ];
    let mut random = Random::new(1);
    let mut cases = Vec::new();
    for build in builders {
        for name in Retraction::NAMES {
            let mut manifold = Manifold::euclidean(LEN);
            build(&mut manifold);
            manifold.retraction = Retraction::named(name).unwrap();
            let (mut x, mut v) = (random.normals(LEN), random.normals(LEN));
            manifold.project(&mut x);
            manifold.make_tangent(&x, &mut v);
            let unit = scaled(norm(&v).recip(), &v);
            cases.push((manifold, x, unit));
        }
    }
    cases
}

fn scaled(factor: f64, v: &[f64]) -> Vec<f64> {
    v.iter().map(|value| factor * value).collect()
}

fn moved(manifold: &Manifold, x: &[f64], length: f64, v: &[f64]) -> Vec<f64> {
    let mut y = vec![0.0; LEN];
    manifold.retract(x, &scaled(length, v), &mut y);
    y
}

fn slope(error: impl Fn(f64) -> f64) -> f64 {
    (error(1e-2) / error(1e-3)).log10()
}

#[test]
fn retractions_land_on_the_manifold() {
    for (manifold, x, v) in cases() {
        for length in [0.0, 0.1, 3.0] {
            assert!(max_abs(&manifold.residual(&moved(&manifold, &x, length, &v))) < 1e-14);
        }
    }
}

#[test]
fn retractions_have_their_order() {
    for (manifold, x, v) in cases() {
        let deviation = |length: f64| {
            let y = moved(&manifold, &x, length, &v);
            (0..LEN).map(|i| y[i] - x[i] - length * v[i]).collect::<Vec<_>>()
        };
        assert!(slope(|length| norm(&deviation(length))) > 1.95);
        if matches!(manifold.retraction, Retraction::Polar | Retraction::Exponential) {
            let tangent_part = |length: f64| {
                let mut deviation = deviation(length);
                manifold.make_tangent(&x, &mut deviation);
                norm(&deviation)
            };
            assert!(slope(tangent_part) > 2.9);
        }
    }
}

#[test]
fn riemannian_hessians_have_third_order_error() {
    let value = |x: &[f64]| x.iter().enumerate().map(|(i, v)| (v + i as f64).sin()).sum::<f64>();
    for (manifold, x, v) in cases().into_iter().filter(|case| case.0.retraction == Retraction::Polar) {
        let mut gradient: Vec<f64> = (0..LEN).map(|i| (x[i] + i as f64).cos()).collect();
        let multipliers = manifold.make_tangent(&x, &mut gradient);
        let mut product: Vec<f64> = (0..LEN).map(|i| -(x[i] + i as f64).sin() * v[i]).collect();
        manifold.add_normals(&v, &multipliers, -1.0, &mut product);
        let error = |t: f64| {
            let model = value(&x) + t * dot(&gradient, &v) + 0.5 * t * t * dot(&product, &v);
            (value(&moved(&manifold, &x, t, &v)) - model).abs()
        };
        let worse = |t: f64| error(t).max(error(-t));
        assert!(slope(worse) > 2.8, "{}", slope(worse));
    }
}

#[test]
fn the_inverse_retraction_undoes_the_polar_one() {
    for (manifold, x, v) in cases().into_iter().filter(|case| case.0.retraction == Retraction::Polar) {
        let back = manifold.inverse_retract(&x, &moved(&manifold, &x, 0.5, &v)).unwrap();
        assert!(distance(&back, &scaled(0.5, &v)) < 1e-12);
    }
}

#[test]
fn the_gram_matrix_matches_its_products() {
    let mut random = Random::new(2);
    for (manifold, x, _) in cases() {
        let (weights, lambda) = (random.normals(LEN), random.normals(manifold.equations()));
        let mut image = vec![0.0; LEN];
        manifold.add_normals(&x, &lambda, 1.0, &mut image);
        assert!(distance(&manifold.normal_components(&x, &image), &lambda) < 1e-13);
        image.iter_mut().zip(&weights).for_each(|(value, weight)| *value *= weight);
        let mut assembled = vec![0.0; lambda.len()];
        manifold.gram(&x, &weights).apply(&lambda, &mut assembled);
        assert!(distance(&assembled, &manifold.normal_components(&x, &image)) < 1e-13);
    }
}

#[test]
fn degenerate_points_are_projected_too() {
    for (manifold, _, _) in cases() {
        for fill in [0.0, 1.0, 1e200] {
            let mut x = vec![fill; LEN];
            manifold.project(&mut x);
            assert!(max_abs(&manifold.residual(&x)) < 1e-14);
        }
    }
}

//! Laws that every term obeys.

use super::*;
use crate::linalg::Shape;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, distance, dot, norm};

const INF: f64 = f64::INFINITY;
const NONNEGATIVE: Scalar = Scalar::between(0.0, INF);

fn penalties() -> impl Iterator<Item = Penalty> {
    crate::expression::penalty::Concave::samples().into_iter().map(Penalty::Concave).chain([Penalty::Abs])
}

/// One unit on all coordinates, merged with further units and with a term on each coordinate.
fn unit(len: usize, couplings: &[Coupling], each: Scalar) -> ProxSum {
    let (mut builder, all) = (Builder::new(len), (0..len).collect::<Vec<_>>());
    assert!(all.iter().all(|&i| builder.add_scalar(i, each)));
    for coupling in couplings {
        assert!(
            builder.add_unit(coupling.clone(), &all, &vec![each.shift; len]),
            "{}",
            coupling.term().name()
        );
    }
    builder.finish()
}

fn with_moduli(outer: Radial) -> ProxSum {
    let mut builder = Builder::new(6);
    assert!(builder.add_unit(Coupling::Radial(outer), &[0, 3, 1, 4, 2, 5], &[]));
    for k in 0..3 {
        assert!(builder.add_unit(Coupling::Radial(Radial::penalized(Penalty::Abs, 0.6)), &[k, k + 3], &[]));
    }
    builder.finish()
}

fn at_most(limit: usize, width: usize) -> Coupling {
    Coupling::Cardinality(Cardinality { limit, width, within: Within::Entries })
}

fn registry() -> Vec<ProxSum> {
    let (free, l1) = (Scalar::FREE, Scalar::penalized(Penalty::Abs, 0.5));
    let (shifted, signed_l1) = (Scalar { shift: 0.3, ..free }, Scalar { lower: 0.0, ..l1 });
    let (sphere, simplex) =
        (Coupling::Radial(Radial::sphere(1.5)), Coupling::Simplex(Simplex { total: 2.0 }));
    let mut all = vec![with_moduli(Radial::sphere(1.5)), with_moduli(Radial::penalized(Penalty::Abs, 0.4))];
    for penalty in penalties() {
        all.push(unit(3, &[], Scalar { penalty, weight: 0.8, shift: 0.2, lower: -0.9, upper: 1.6 }));
        all.extend(
            [free, signed_l1].map(|each| unit(3, &[Coupling::Radial(Radial::penalized(penalty, 0.8))], each)),
        );
    }
    for radial in [Radial::penalized(Penalty::Abs, 0.9), Radial::ball(1.2), Radial::sphere(1.5)] {
        all.extend(
            [free, shifted, l1, signed_l1, NONNEGATIVE]
                .map(|each| unit(4, &[Coupling::Radial(radial)], each)),
        );
    }
    all.extend(
        penalties()
            .filter(|penalty| penalty.is_folded())
            .map(|penalty| unit(4, std::slice::from_ref(&sphere), Scalar::penalized(penalty, 0.2))),
    );
    for coupling in [
        Coupling::Peak(Peak { weight: 1.3, absolute: true }),
        Coupling::Peak(Peak { weight: 1.3, absolute: false }),
        Coupling::L1Ball(L1Ball { radius: 1.5 }),
        Coupling::L1Cone(L1Cone),
        Coupling::NormCone(NormCone),
        simplex.clone(),
        at_most(2, 1),
        at_most(1, 2),
    ] {
        all.extend([free, shifted].map(|each| unit(4, std::slice::from_ref(&coupling), each)));
    }
    all.push(unit(4, &[Coupling::L1Ball(L1Ball { radius: 1.0 })], NONNEGATIVE));
    all.extend([NONNEGATIVE, l1, Scalar::between(-0.3, 1.0)].map(|each| unit(4, &[at_most(2, 1)], each)));
    all.extend([free, NONNEGATIVE].map(|each| unit(4, &[sphere.clone(), at_most(2, 1)], each)));
    all.push(unit(4, &[at_most(2, 1), simplex], NONNEGATIVE));
    for (shape, complex) in [
        (Shape::new(3, 2), false),
        (Shape::new(2, 3), false),
        (Shape::new(3, 3), false),
        (Shape::new(3, 2), true),
    ] {
        let len = shape.len() * (1 + usize::from(complex));
        let spectral =
            |each, joint| [Coupling::Spectral(Spectral::new("spectral", shape, complex, each, joint))];
        for each in [
            Scalar::penalized(Penalty::Abs, 1.1),
            Scalar::penalized(Penalty::COUNT, 1.1),
            Scalar::between(1.0, 1.0),
        ] {
            all.push(unit(len, &spectral(each, None), free));
        }
        all.extend(
            [
                at_most(1, 1),
                Coupling::L1Ball(L1Ball { radius: 2.0 }),
                Coupling::Peak(Peak { weight: 0.7, absolute: true }),
            ]
            .map(|joint| unit(len, &spectral(free, Some(joint)), free)),
        );
        all.push(unit(len + 1, &spectral(free, Some(Coupling::L1Cone(L1Cone))), free));
    }
    for (len, complex) in [(9, false), (18, true)] {
        let psd = Coupling::Spectral(Spectral::psd(3, complex));
        let square = |each, joint| {
            Coupling::Spectral(Spectral::new("spectral", Shape::new(3, 3), complex, each, joint))
        };
        all.push(unit(len, std::slice::from_ref(&psd), free));
        all.push(unit(len, &[psd.clone(), square(l1, None)], free));
        all.push(unit(len, &[psd, square(free, Some(at_most(1, 1)))], free));
    }
    all
}

fn prox_of(sum: &ProxSum, u: &[f64], step: f64) -> (Vec<f64>, Derivative) {
    let (mut z, mut plain, mut derivative) = (u.to_vec(), u.to_vec(), Derivative::default());
    sum.prox_with_derivative(u, &vec![step; u.len()], &mut z, &mut derivative);
    sum.prox(u, &vec![step; u.len()], &mut plain);
    assert!(z.iter().zip(&plain).all(|(a, b)| a == b || a.is_nan()));
    (z, derivative)
}

fn projected(sum: &ProxSum, mut x: Vec<f64>) -> Vec<f64> {
    sum.project(&mut x);
    x
}

/// Runs `law` on each term with a few inputs and steps.
fn for_all(law: impl Fn(&ProxSum, &[f64], f64, &mut Random)) {
    let mut random = Random::new(1);
    for sum in registry() {
        for (size, step) in
            [(0.2, 1.0), (1.0, 0.1), (1.0, 0.7), (1.0, 1.5), (2.0, 0.4), (2.0, 1.0), (2.0, 4.0)]
        {
            let u: Vec<f64> = random.normals(sum.len()).iter().map(|value| size * value).collect();
            law(&sum, &u, step, &mut random);
        }
    }
}

#[test]
fn a_scalar_prox_beats_every_point_of_a_grid() {
    let mut random = Random::new(2);
    for penalty in penalties() {
        for (lower, upper) in [(-INF, INF), (0.25, INF), (-1.0, 0.75), (0.5, 2.0), (-3.0, -0.5), (1.0, 1.0)] {
            for _ in 0..crate::fuzz::trials(20) {
                let term = Scalar { penalty, weight: 0.9, shift: 0.25, lower, upper };
                let (u, step) = (2.0 * random.normal(), random.normal().exp() * 1.5);
                let cost = |z: f64| (z - u).powi(2) / (2.0 * step) + term.value(z);
                let z = term.prox(u, step).0;
                let best = (-2048..2048).map(|k| cost(term.clip(f64::from(k) / 256.0))).fold(INF, f64::min);
                assert!(term.clip(z) == z && cost(z) <= best + 1e-12, "{term:?} at {u} with step {step}");
            }
        }
    }
}

#[test]
fn no_point_of_the_domain_beats_the_prox() {
    for_all(|sum, u, step, random| {
        let cost = |z: &[f64]| distance(z, u).powi(2) / (2.0 * step) + sum.value(z);
        let z = prox_of(sum, u, step).0;
        assert!(distance(&projected(sum, z.clone()), &z) < 1e-12, "{:?} leaves its domain", sum.describe());
        // Thirty trials hold each kind of rival once.
        for trial in 0..if sum.has_spectral_term() { 30 } else { 240 } {
            // Rivals are near and far, and some have the zeros that a kink rewards.
            let mut rival = vec![0.0; z.len()];
            add_scaled(
                [&z[..], u][trial % 2],
                [1e-3, 0.1, 1.0][trial % 3],
                &random.normals(z.len()),
                &mut rival,
            );
            let rival = match trial % 5 {
                0 => prox_of(sum, &rival, 3.0 * step * random.uniform()).0,
                1 => rival.iter().map(|&value| if random.uniform() < 0.5 { 0.0 } else { value }).collect(),
                _ => rival,
            };
            let rival = projected(sum, rival);
            assert!(cost(&z) <= cost(&rival) + 1e-11, "{:?} at {u:?} with step {step}", sum.describe());
        }
    });
}

#[test]
fn derivatives_match_differences_and_are_diagonalised() {
    const NUDGE: f64 = 1e-6;
    for_all(|sum, u, step, random| {
        let ((z, derivative), v) = (prox_of(sum, u, step), random.normals(u.len()));
        let applied = |function: fn(f64) -> f64, input: &[f64]| {
            let mut output = vec![0.0; input.len()];
            derivative.apply(function, input, &mut output);
            output
        };
        let [ahead, behind] = [NUDGE, -NUDGE].map(|nudge| {
            prox_of(sum, &u.iter().zip(&v).map(|(u, v)| u + nudge * v).collect::<Vec<_>>(), step).0
        });
        let difference: Vec<f64> = ahead.iter().zip(behind).map(|(a, b)| (a - b) / (2.0 * NUDGE)).collect();
        let once = applied(|d| d, &v);
        let name = format!("{:?} at {u:?} with step {step}", sum.describe());
        assert!(distance(&once, &difference) < 1e-6 * (1.0 + norm(&once)), "{name}");
        assert!(
            distance(&applied(|d| d, &once), &applied(|d| d * d, &v)) < 1e-9 * (1.0 + dot(&once, &once)),
            "{name}"
        );
        assert!(distance(&applied(|_| 1.0, &v), &v) < 1e-12, "{name}");
        assert!((0..z.len()).all(|i| derivative.lower[i] <= z[i] && z[i] <= derivative.upper[i]), "{name}");
    });
}

#[test]
fn conjugates_meet_the_fenchel_equality_and_bound() {
    for_all(|sum, u, step, random| {
        let z = prox_of(sum, u, step).0;
        let subgradient: Vec<f64> = u.iter().zip(&z).map(|(u, z)| (u - z) / step).collect();
        let Some((scale, value)) = sum.conjugate(&subgradient) else { return };
        // Rounding may put a subgradient just outside a domain that is a cone, and then only 0 scales it in.
        if scale > 0.0 {
            assert!(
                scale > 1.0 - 1e-12 && (value + sum.value(&z) - dot(&subgradient, &z)).abs() < 1e-10,
                "{:?}",
                sum.describe()
            );
        }
        let (scale, value) = sum.conjugate(u).expect("the formula does not depend on the point");
        for size in [1.0, 1e3] {
            let x = projected(sum, random.normals(u.len()).iter().map(|value| size * value).collect());
            assert!(scale * dot(u, &x) - sum.value(&x) <= value + 1e-9, "{:?}", sum.describe());
        }
    });
}

#[test]
fn scaling_a_sum_is_scaling_its_step() {
    for_all(|sum, u, step, _| {
        assert!(distance(&prox_of(&sum.scaled(2.0), u, step).0, &prox_of(sum, u, 2.0 * step).0) < 1e-12);
        assert!((sum.scaled(2.0).value(u) - 2.0 * sum.value(u)).abs() < 1e-12);
    });
}

#[test]
fn degenerate_inputs_land_in_the_domain_and_others_do_no_harm() {
    for sum in registry() {
        for fill in [0.0, 1.0, -1.0] {
            let (z, derivative) = prox_of(&sum, &vec![fill; sum.len()], 0.5);
            assert!(distance(&projected(&sum, z.clone()), &z) < 1e-9, "{:?} at {fill}", sum.describe());
            let mut image = z.clone();
            derivative.apply(|d| d, &z, &mut image);
            assert!(norm(&image).is_finite(), "{:?} at {fill}", sum.describe());
        }
        for odd in [f64::NAN, INF, -INF, 1e300] {
            for count in [1, sum.len()] {
                let u: Vec<f64> = (0..sum.len()).map(|i| if i < count { odd } else { 0.5 }).collect();
                assert_eq!(prox_of(&sum, &u, 0.5).1.diagonal.len(), sum.len());
            }
        }
    }
}

#[test]
fn a_restriction_keeps_whole_units_and_steps_are_levelled_within_them() {
    let mut builder = Builder::new(6);
    builder.add_scalar(
        4,
        Scalar::penalized(Penalty::Concave(crate::expression::penalty::Concave::power(0.5)), 1.0),
    );
    for group in [[0, 3], [1, 2]] {
        builder.add_unit(Coupling::Radial(Radial::penalized(Penalty::Abs, 1.0)), &group, &[]);
    }
    let sum = builder.finish();
    assert_eq!(sum.units(), [0, 1, 1, 0, 4, 5]);
    let mut steps = [1.0, 2.0, 2.0, 3.0, 4.0, 5.0];
    sum.level(&mut steps);
    assert_eq!(steps, [1.5, 2.0, 2.0, 1.5, 4.0, 5.0]);
    assert!(sum.restricted(&[0, 1, 2]).is_none());
    let part = sum.restricted(&[0, 3, 4, 5]).expect("whole units");
    assert_eq!(part.value(&[3.0, 4.0, 9.0, 7.0]), 8.0);
    assert!(!part.is_convex() && part.allows_zero());
    assert_eq!(part.convex_relaxation().expect("lq relaxes").value(&[3.0, 4.0, 9.0, 7.0]), 14.0);
}

#[test]
fn terms_without_a_joint_prox_are_refused() {
    let mut builder = Builder::new(2);
    assert!(builder.add_unit(Coupling::Radial(Radial::sphere(1.0)), &[0, 1], &[]));
    assert!(!builder.add_scalar(0, Scalar::between(-0.5, 0.5)));
    assert!(!builder.add_scalar(0, Scalar { shift: 1.0, ..Scalar::penalized(Penalty::Abs, 1.0) }));
    assert!(!builder.add_unit(Coupling::Simplex(Simplex { total: 1.0 }), &[0, 1], &[]));
    assert_eq!(builder.finish().describe(), ["sphere on 2 entries"]);
}

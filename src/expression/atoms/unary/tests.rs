//! Laws over every registered entrywise atom.

use super::*;

/// Points of the domain, away from the poles and jumps at whole numbers.
fn points(domain: Interval) -> impl Iterator<Item = f64> + Clone {
    let all = [-9.3, -5.6, -2.4, -0.9, -0.3, 0.2, 0.6, 0.995, 1.004, 1.4, 2.7, 14.2];
    all.into_iter().filter(move |&x| domain.least < x && x < domain.most)
}

#[test]
fn derivatives_match_differences() {
    const STEP: f64 = 1e-6;
    for &(function, atom) in ATOMS {
        for x in points(atom.domain) {
            let [here, ahead, behind] = [x, x + STEP, x - STEP].map(|x| unary_derivatives(function, x));
            assert!((here.re - unary(function, x)).abs() <= 1e-15 * here.re.abs(), "{function:?} at {x}");
            for (found, change, size) in
                [(here.v1, ahead.re - behind.re, here.re), (here.v2, ahead.v1 - behind.v1, here.v1)]
            {
                let slope = change / (2.0 * STEP);
                assert!(
                    (found - slope).abs() <= 1e-6 * (slope.abs() + size.abs()),
                    "{function:?} at {x}: {found} for {slope}"
                );
            }
        }
    }
}

#[test]
fn profiles_hold_at_every_point_within() {
    for &(function, atom) in ATOMS {
        let all = points(atom.domain);
        for (least, most) in
            all.clone().flat_map(|a| all.clone().filter(move |&b| a < b).map(move |b| (a, b)))
        {
            let Profile { range, monotonicity, curvature } = function.profile(Interval::new(least, most));
            for x in all.clone().filter(|x| (least..=most).contains(x)) {
                let Dual2_64 { re, v1, v2, .. } = unary_derivatives(function, x);
                let holds = range.least - 1e-14 * re.abs() <= re
                    && re <= range.most + 1e-14 * re.abs()
                    && (!monotonicity.rises || v1 >= 0.0)
                    && (!monotonicity.falls || v1 <= 0.0)
                    && (!curvature.convex || v2 >= 0.0)
                    && (!curvature.concave || v2 <= 0.0);
                assert!(holds, "{function:?} at {x} in [{least}, {most}]");
            }
        }
    }
}

#[test]
fn squared_angles_are_smooth_at_one_and_tails_keep_their_digits() {
    let at_one = unary_derivatives(Unary::AcosSquared, 1.0 + 1e-15);
    assert!(at_one.re == 0.0 && (at_one.v1 + 2.0).abs() < 1e-14 && (at_one.v2 - 2.0 / 3.0).abs() < 1e-14);
    assert!(unary(Unary::AcosSquared, 1.001).is_nan() && unary(Unary::AcoshSquared, 0.999).is_nan());
    for (x, wanted) in
        [(-85.0, -3617.8617281501406), (-15.0, -116.13138484571171), (10.0, -7.619853024160527e-24)]
    {
        assert!((unary(Unary::LogNormCdf, x) / wanted - 1.0).abs() < 1e-13, "{x}");
    }
}

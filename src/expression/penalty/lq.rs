//! The power m^q, with 0 < q ≤ 1.

use num_dual::Dual2_64;

use super::{Parameters, PenaltyKind, Shrinkage};

pub static KIND: PenaltyKind = PenaltyKind {
    name: "lq",
    signature: "lq(x, q)",
    summary: "The sum of abs(x).^q, for 0 < q ≤ 1",
    example: "lq([4, -9], 0.5)",
    parameters: &[("q", "above 0 and at most 1", |q| 0.0 < q && q <= 1.0)],
    formula,
    minimizers,
    of_multiple: |parameters @ [q, _], factor| (parameters, factor.powf(q)),
    is_folded: false,
};

/// Newton's method converges monotonically here, and linearly only at a double root.
const MOST_NEWTON_STEPS: usize = 80;

fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 0.5 { base.sqrt() } else { base.powf(exponent) }
}

/// One power serves the value and both derivatives.
fn formula([q, _]: Parameters, Dual2_64 { re: m, .. }: Dual2_64) -> Dual2_64 {
    if m == 0.0 {
        return Dual2_64::new(0.0, if q < 1.0 { f64::INFINITY } else { 1.0 }, 0.0);
    }
    let value = power(m, q);
    let slope = q * value / m;
    Dual2_64::new(value, slope, (q - 1.0) * slope / m)
}

/// The larger root of m + step q m^(q − 1) = target.
fn minimizers([q, _]: Parameters, search: &mut Shrinkage) {
    let Shrinkage { target, step, least, most, .. } = *search;
    // So small a target cannot pay for leaving zero.
    if least == 0.0 && target * target <= step * power(target, q) {
        return;
    }
    let from = (step * q * (1.0 - q)).powf(1.0 / (2.0 - q)).max(least);
    if from < most && search.pull(from) <= target && (most.is_infinite() || target <= search.pull(most)) {
        let (mut m, mut curvature) = (target, 1.0);
        for _ in 0..MOST_NEWTON_STEPS {
            let force = step * q * power(m, q) / m;
            curvature = (1.0 - (1.0 - q) * force / m).max(f64::EPSILON);
            let next = (m - (m - target + force) / curvature).max(from);
            if next >= m {
                break;
            }
            m = next;
        }
        search.offer(m.min(most), 1.0 / curvature);
    }
}

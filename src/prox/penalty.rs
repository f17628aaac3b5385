//! Even, nondecreasing functions of one magnitude.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Penalty {
    Abs,
    /// m^q with 0 < q < 1.
    Lq(f64),
    NonZero,
    Mcp {
        lambda: f64,
        theta: f64,
    },
    Scad {
        lambda: f64,
        a: f64,
    },
}

/// Newton's method for `Lq` converges monotonically, and linearly only at a double root.
const MAX_NEWTON_STEPS: usize = 80;

fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 0.5 { base.sqrt() } else { base.powf(exponent) }
}

impl Penalty {
    pub fn name(self) -> &'static str {
        match self {
            Penalty::Abs => "ℓ1",
            Penalty::Lq(_) => "lq",
            Penalty::NonZero => "nnz",
            Penalty::Mcp { .. } => "MCP",
            Penalty::Scad { .. } => "SCAD",
        }
    }

    pub fn value(self, m: f64) -> f64 {
        match self {
            Penalty::Abs => m,
            _ if m == 0.0 => 0.0,
            Penalty::Lq(q) => power(m, q),
            Penalty::NonZero => 1.0,
            Penalty::Mcp { lambda, theta } if m <= theta * lambda => m * (lambda - m / (2.0 * theta)),
            Penalty::Mcp { lambda, theta } => theta * lambda * lambda / 2.0,
            Penalty::Scad { lambda, .. } if m <= lambda => lambda * m,
            Penalty::Scad { lambda, a } if m <= a * lambda => {
                lambda * m - (m - lambda).powi(2) / (2.0 * (a - 1.0))
            }
            Penalty::Scad { lambda, a } => (a + 1.0) * lambda * lambda / 2.0,
        }
    }

    /// The derivative from the right.
    pub fn slope(self, m: f64) -> f64 {
        match self {
            Penalty::Abs => 1.0,
            Penalty::Lq(_) | Penalty::NonZero if m == 0.0 => f64::INFINITY,
            Penalty::Lq(q) => q * power(m, q) / m,
            Penalty::NonZero => 0.0,
            Penalty::Mcp { lambda, theta } => (lambda - m / theta).max(0.0),
            Penalty::Scad { lambda, a } => ((a * lambda - m) / (a - 1.0)).min(lambda).max(0.0),
        }
    }

    /// A penalty q and a weight w with p(`factor` m) = w q(m), for a positive factor.
    pub fn of_multiple(self, factor: f64) -> (Penalty, f64) {
        match self {
            Penalty::Abs => (self, factor),
            Penalty::Lq(q) => (self, factor.powf(q)),
            Penalty::NonZero => (self, 1.0),
            Penalty::Mcp { lambda, theta } => {
                (Penalty::Mcp { lambda: lambda / factor, theta }, factor * factor)
            }
            Penalty::Scad { lambda, a } => (Penalty::Scad { lambda: lambda / factor, a }, factor * factor),
        }
    }

    /// The weight of the ℓ1 norm that stands in for this penalty.
    pub fn relaxed_weight(self) -> f64 {
        match self {
            Penalty::Mcp { lambda, .. } | Penalty::Scad { lambda, .. } => lambda,
            _ => 1.0,
        }
    }

    /// The global minimiser of ½(m − `target`)² + `step` p(m) on [`least`, `most`], and its derivative
    /// in `target`. Only local minimisers compete, so rounding cannot favour a mere neighbour of one.
    pub fn shrink(self, target: f64, step: f64, least: f64, most: f64) -> (f64, f64) {
        let pull = |m: f64| m + step * self.slope(m);
        let mut best = (f64::INFINITY, least, 0.0);
        let mut offer = |m: f64, derivative: f64| {
            let cost = m * (m / 2.0 - target) + step * self.value(m);
            if cost < best.0 {
                best = (cost, m, derivative);
            }
        };
        if pull(least) >= target {
            offer(least, 0.0);
        }
        if most.is_finite() && pull(most) <= target {
            offer(most, 0.0);
        }
        let mut quadratic_piece = |from: f64, to: f64, concavity: f64| {
            let (from, to, curvature) = (from.max(least), to.min(most), 1.0 - step * concavity);
            if from < to && curvature > 0.0 && pull(from) <= target && target <= pull(to) {
                offer((from + (target - pull(from)) / curvature).min(to), 1.0 / curvature);
            }
        };
        match self {
            Penalty::Abs => quadratic_piece(0.0, f64::INFINITY, 0.0),
            Penalty::Mcp { lambda, theta } => {
                quadratic_piece(0.0, theta * lambda, 1.0 / theta);
                quadratic_piece(theta * lambda, f64::INFINITY, 0.0);
            }
            Penalty::Scad { lambda, a } => {
                quadratic_piece(0.0, lambda, 0.0);
                quadratic_piece(lambda, a * lambda, 1.0 / (a - 1.0));
                quadratic_piece(a * lambda, f64::INFINITY, 0.0);
            }
            Penalty::NonZero if least <= target && target <= most => offer(target, 1.0),
            Penalty::NonZero => {}
            // So small a target cannot pay for leaving zero.
            Penalty::Lq(q) if least == 0.0 && target * target <= step * power(target, q) => {}
            Penalty::Lq(q) => {
                let from = (step * q * (1.0 - q)).powf(1.0 / (2.0 - q)).max(least);
                if from < most && pull(from) <= target && (most.is_infinite() || target <= pull(most)) {
                    let (m, derivative) = lq_root(q, target, step, from);
                    offer(m.min(most), derivative);
                }
            }
        }
        (best.1, best.2)
    }
}

/// The larger root of m + step q m^(q − 1) = target, which is at least `floor`, and its derivative.
fn lq_root(q: f64, target: f64, step: f64, floor: f64) -> (f64, f64) {
    let (mut m, mut curvature) = (target, 1.0);
    for _ in 0..MAX_NEWTON_STEPS {
        let force = step * q * power(m, q) / m;
        curvature = (1.0 - (1.0 - q) * force / m).max(f64::EPSILON);
        let next = (m - (m - target + force) / curvature).max(floor);
        if next >= m {
            break;
        }
        m = next;
    }
    (m, 1.0 / curvature)
}

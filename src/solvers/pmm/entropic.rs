//! The conjugate of a separable convex f whose logarithms or roots give each unknown an edge, as an entropy's do.
//!
//! Newton's method solves ∇f(x) + pull = 0 for all unknowns at once. It steps in the logarithm of the distance to the
//! edge, which keeps x inside, and for an entropy is exact.

use crate::expression::atoms::interval::Interval;
use crate::linalg::vector::all_finite;
use crate::problem::prox::ProxSum;
use crate::problem::{Problem, Smooth};

/// No unknown comes nearer to its edge. The curvature there does not overflow yet.
const NEAREST: f64 = 1e-150;

/// Whether f is of this kind, with bounds alone beside it and with affine rows.
pub fn applies(problem: &Problem) -> bool {
    problem.is_separable
        && problem.has_affine_rows
        && problem.domains.len() == problem.prox.len()
        && problem.prox.is_separable()
        && !problem.prox.has_penalty()
}

pub struct Entropic<'a> {
    smooth: &'a mut dyn Smooth,
    /// The domain of each unknown, and the part of it that the bounds leave.
    ranges: Vec<[(f64, f64); 2]>,
    x: Vec<f64>,
    value: f64,
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
    /// Before each unknown last moved.
    earlier_curvatures: Vec<f64>,
}

/// f's expansion at x: `constant` − `offset`ᵀv + ½ Σ `curvatures` v².
pub struct Expansion<'a> {
    pub constant: f64,
    pub offset: Vec<f64>,
    pub curvatures: &'a [f64],
}

/// The point at which the logarithm of the distance to the nearer edge has changed as much as `step` foretells.
fn moved(x: f64, step: f64, (lower, upper): (f64, f64)) -> f64 {
    /// A longer step comes from a point that has sunk into the edge, and is taken as it is.
    const MOST_GROWTH: f64 = 50.0;
    const MOST_SHARE: f64 = 0.9;
    let (below, above) = (x - lower, upper - x);
    let grown =
        |gap: f64, step: f64| if step > MOST_GROWTH * gap { gap + step } else { gap * (step / gap).exp() };
    match below <= above {
        true => (lower + grown(below, step)).min(x + MOST_SHARE * above),
        false => (upper - grown(above, -step)).max(x - MOST_SHARE * below),
    }
}

impl<'a> Entropic<'a> {
    /// `None` unless f is strictly convex at x.
    pub fn new(
        smooth: &'a mut dyn Smooth,
        prox: &ProxSum,
        domains: &[(usize, Interval)],
        x: &[f64],
    ) -> Option<Self> {
        let (bounds, mut ranges) = (prox.scalars(), vec![[(0.0, 0.0); 2]; x.len()]);
        for &(j, Interval { least: lower, most: upper }) in domains {
            let margin =
                |edge: f64| if edge.is_finite() { NEAREST.max(f64::EPSILON * edge.abs()) } else { 0.0 };
            let inside =
                (bounds[j].lower.max(lower + margin(lower)), bounds[j].upper.min(upper - margin(upper)));
            ranges[j] = [(lower, upper), inside];
        }
        let zeros = || vec![0.0; x.len()];
        let mut this = Self {
            smooth,
            ranges,
            x: x.to_vec(),
            value: 0.0,
            slopes: zeros(),
            curvatures: zeros(),
            earlier_curvatures: zeros(),
        };
        this.x = this.inside(x);
        this.expand().then_some(this)
    }

    pub fn inside(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.ranges).map(|(x, [_, (least, most)])| x.max(*least).min(*most)).collect()
    }

    fn expand(&mut self) -> bool {
        self.value = self.smooth.value(&self.x);
        self.smooth.gradient(&mut self.slopes);
        self.smooth.hessian_vector(&vec![1.0; self.x.len()], &mut self.curvatures);
        all_finite(&self.slopes) && self.curvatures.iter().all(|entry| entry.is_normal() && *entry > 0.0)
    }

    /// Moves x so near the least point of f + `pull`ᵀx that the expansion takes the last step. If there seems to be no
    /// such point, it returns false and leaves x.
    pub fn balance(&mut self, pull: &[f64]) -> bool {
        const MOST_STEPS: usize = 12;
        /// A last step of this relative length leaves an error of its square.
        const SHORT: f64 = 1e-7;
        let before = self.x.clone();
        for _ in 0..MOST_STEPS {
            let mut has_moved = false;
            for (j, (x, &[domain, (least, most)])) in self.x.iter_mut().zip(&self.ranges).enumerate() {
                let step = -(self.slopes[j] + pull[j]) / self.curvatures[j];
                if step.abs() > (SHORT * (*x - domain.0).min(domain.1 - *x)).max(4.0 * f64::EPSILON * x.abs())
                {
                    // Where the last step left the curvature as it was, f is a parabola.
                    let is_parabola = self.curvatures[j] == self.earlier_curvatures[j];
                    let next =
                        if is_parabola { *x + step } else { moved(*x, step, domain) }.max(least).min(most);
                    if next != std::mem::replace(x, next) {
                        (self.earlier_curvatures[j], has_moved) = (self.curvatures[j], true);
                    }
                }
            }
            if !has_moved {
                return true;
            }
            if !self.expand() {
                break;
            }
        }
        self.x = before;
        self.earlier_curvatures.fill(0.0);
        self.expand();
        false
    }

    pub fn expansion(&self) -> Expansion<'_> {
        let parts = || self.x.iter().zip(&self.slopes).zip(&self.curvatures);
        Expansion {
            constant: self.value + parts().map(|((x, g), h)| (0.5 * h * x - g) * x).sum::<f64>(),
            offset: parts().map(|((x, g), h)| h * x - g).collect(),
            curvatures: &self.curvatures,
        }
    }
}

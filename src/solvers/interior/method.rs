//! What both step rules share: the optimality conditions at an iterate, and the Newton step on them.
//!
//! ∇F + Aᵀy − λ = 0,  c(z) = 0,  z − bound = s,  s ∘ λ = μe.

use super::cones::{ScaledCone, Scaling};
use super::iterate::{Bound, Iterate, reach};
use super::kkt::{Blocks, Kkt};
use super::program::Program;
use crate::linalg::Signs;
use crate::linalg::vector::{axpy, combine, dot, max_abs, sum_of};
use crate::problem::cones::Cone;

pub struct Method<'a> {
    pub program: &'a mut dyn Program,
    pub bounds: Vec<Bound>,
    pub cones: Vec<Cone>,
    pub scaled: Vec<ScaledCone>,
    pub kkt: Kkt,
    pub at: Iterate,
    /// The interior iterate that led to the answer.
    pub before_polish: Option<Iterate>,
    pub objective: f64,
    pub constraints: Vec<f64>,
    /// ∇F + Aᵀy − λ.
    pub dual_residual: Vec<f64>,
    /// Θ of the bounds, and any shift of the Hessian.
    pub diagonal: Vec<f64>,
    /// Of the columns, where the last Hessian was taken. Shifts and the regularisation are relative to them.
    pub sizes: Vec<f64>,
    /// For each bound, 1/s, λ/s and z − bound − s.
    inverse_slacks: Vec<f64>,
    stiffnesses: Vec<f64>,
    gaps: Vec<f64>,
}

/// The iteration's own relative measures.
#[derive(Clone, Copy)]
pub struct Errors {
    pub primal: f64,
    pub dual: f64,
    pub gap: f64,
}

impl Errors {
    pub fn worst(self) -> f64 {
        let sum = self.primal + self.dual + self.gap;
        if sum.is_nan() { f64::INFINITY } else { self.primal.max(self.dual).max(self.gap) }
    }
}

/// What a step aims at.
#[derive(Clone, Copy, Default)]
pub struct Aim<'a> {
    /// μ.
    pub target: f64,
    /// An earlier step, whose second-order term is made up for.
    pub predicted: Option<&'a Iterate>,
    /// Added to each bound's target.
    pub centring: Option<&'a [f64]>,
    /// Stands in for c(z).
    pub constraints: Option<&'a [f64]>,
    /// The residuals at which the solve is accurate enough. Without them it is not refined.
    pub accuracy: Option<[f64; 2]>,
}

impl<'a> Method<'a> {
    /// `None` if the KKT matrix is too dear to factor.
    pub fn new(program: &'a mut dyn Program, z: Vec<f64>, most_cost: f64) -> Option<Self> {
        let (domain, rows) = (program.domain(), program.derivatives().jacobian.rows);
        let (bounds, cones) = (Bound::all(domain), domain.cones.clone());
        let scaled: Vec<_> =
            cones.iter().map(|cone| ScaledCone::new(cone.kind, cone.variables.len())).collect();
        let kkt = Kkt::new(domain, program.derivatives(), &scaled, most_cost)?;
        let (zeros, ones) = (vec![0.0; z.len()], vec![1.0; bounds.len()]);
        Some(Self {
            at: Iterate {
                z,
                y: vec![0.0; rows],
                slacks: ones.clone(),
                duals: ones,
                cone_duals: zeros.clone(),
            },
            program,
            bounds,
            cones,
            scaled,
            kkt,
            before_polish: None,
            objective: 0.0,
            constraints: vec![0.0; rows],
            dual_residual: zeros.clone(),
            diagonal: zeros,
            sizes: Vec::new(),
            inverse_slacks: Vec::new(),
            stiffnesses: Vec::new(),
            gaps: Vec::new(),
        })
    }

    pub fn each_cone(&self) -> impl Iterator<Item = (std::ops::Range<usize>, &dyn Scaling)> {
        self.cones.iter().zip(&self.scaled).map(|(cone, scaled)| (cone.variables.clone(), scaled.scaling()))
    }

    /// The number of complementary pairs.
    pub fn degree(&self) -> usize {
        self.bounds.len() + self.each_cone().map(|(_, cone)| cone.degree()).sum::<usize>()
    }

    pub fn complementarity(&self) -> f64 {
        dot(&self.at.slacks, &self.at.duals) + dot(&self.at.z, &self.at.cone_duals)
    }

    pub fn evaluate(&mut self) {
        self.objective = self.program.evaluate(&self.at.z, &mut self.constraints);
        self.program.update_slopes();
        self.update_dual_residual();
    }

    /// For a program that is not quadratic.
    pub fn update_hessian(&mut self) {
        self.program.update_hessian(1.0, &self.at.y);
        self.sizes = self.at.z.iter().map(|z| z.abs().max(1.0)).collect();
        self.cones.iter().for_each(|cone| self.sizes[cone.variables.clone()].fill(f64::INFINITY));
    }

    pub fn update_dual_residual(&mut self) {
        let derivatives = self.program.derivatives();
        self.dual_residual.copy_from_slice(&derivatives.gradient);
        derivatives.jacobian.add_transposed_product(&self.at.y, &mut self.dual_residual);
        axpy(-1.0, &self.at.cone_duals, &mut self.dual_residual);
        for (bound, dual) in self.bounds.iter().zip(&self.at.duals) {
            self.dual_residual[bound.column] -= bound.sign * dual;
        }
    }

    pub fn infeasibility(&self) -> f64 {
        let of_bounds =
            self.bounds.iter().zip(&self.at.slacks).map(|(bound, slack)| {
                (bound.distance(&self.at.z) - slack).abs() - 4.0 * f64::EPSILON * slack
            });
        of_bounds.fold(max_abs(&self.constraints), |worst, miss| if miss > worst { miss } else { worst })
    }

    /// |y|ᵀ|c| + |z|ᵀ|∇F + Aᵀy − λ|.
    pub fn residual_worth(&self) -> f64 {
        let worth = |a: &[f64], b: &[f64]| sum_of([a, b], |[a, b]| (a * b).abs());
        worth(&self.at.y, &self.constraints) + worth(&self.at.z, &self.dual_residual)
    }

    /// Whether the multipliers show that no point within `radius` times the size of z meets the constraints.
    pub fn looks_infeasible(&self, radius: f64) -> bool {
        let Iterate { z, y, duals, cone_duals, .. } = &self.at;
        let of_bounds: f64 =
            self.bounds.iter().zip(duals).map(|(bound, dual)| bound.distance(z) * dual).sum();
        let parts = [&self.dual_residual[..], &self.program.derivatives().gradient, z];
        let slope = sum_of(parts, |[residual, gradient, z]| (residual - gradient).abs() * (1.0 + z.abs()));
        dot(y, &self.constraints) - of_bounds - dot(z, cone_duals) > radius * slope
    }

    /// The gap counts what the residuals are worth, as the verifier will.
    pub fn errors(&self) -> Errors {
        /// The scaled program has slopes and sizes near 1. An objective far below that counts as zero.
        const LEAST_OBJECTIVE: f64 = 1e-5;
        const LEAST_SIZE: f64 = 1e-2;
        let gap = self.complementarity() + self.residual_worth();
        Errors {
            primal: self.infeasibility() / max_abs(&self.at.z).max(LEAST_SIZE),
            dual: max_abs(&self.dual_residual) / max_abs(&self.program.derivatives().gradient).max(1.0),
            gap: gap / self.objective.abs().max(LEAST_OBJECTIVE),
        }
    }

    /// Sets Θ for the iterate. `None` if rounding has taken it out of a cone.
    pub fn update_scaling(&mut self) -> Option<()> {
        self.diagonal.fill(0.0);
        let Iterate { z, slacks, duals, .. } = &self.at;
        for part in [&mut self.inverse_slacks, &mut self.stiffnesses, &mut self.gaps] {
            part.resize(slacks.len(), 0.0);
        }
        combine(&mut self.inverse_slacks, [slacks], |[slack]| slack.recip());
        combine(&mut self.stiffnesses, [duals, &self.inverse_slacks], |[dual, inverse]| dual * inverse);
        for (((bound, stiffness), slack), gap) in
            self.bounds.iter().zip(&self.stiffnesses).zip(slacks).zip(&mut self.gaps)
        {
            self.diagonal[bound.column] += stiffness;
            *gap = bound.distance(z) - slack;
        }
        for (cone, scaled) in self.cones.iter().zip(&mut self.scaled) {
            scaled
                .scaling_mut()
                .update(&self.at.z[cone.variables.clone()], &self.at.cone_duals[cone.variables.clone()])?;
        }
        Some(())
    }

    pub fn factor(&mut self, regularization: f64, signs: Signs) -> bool {
        let blocks =
            Blocks { derivatives: self.program.derivatives(), diagonal: &self.diagonal, cones: &self.scaled };
        self.kkt.factor(blocks, (regularization, &self.sizes), signs)
    }

    /// Δz, Δy, and the residual as a multiple of `accuracy`.
    pub fn solve(&mut self, right: &[f64], accuracy: Option<[f64; 2]>) -> (Vec<f64>, Vec<f64>, f64) {
        let blocks =
            Blocks { derivatives: self.program.derivatives(), diagonal: &self.diagonal, cones: &self.scaled };
        let (mut z, error) = self.kkt.solve(blocks, right, accuracy);
        let y = z.split_off(self.at.z.len());
        (z, y, error)
    }

    /// The Newton step, and the residual of its solve.
    pub fn step(&mut self, aim: Aim) -> (Iterate, f64) {
        let Iterate { z, slacks, duals, .. } = &self.at;
        let constraints = aim.constraints.unwrap_or(&self.constraints);
        let mut right: Vec<f64> = self.dual_residual.iter().chain(constraints).map(|entry| -entry).collect();
        // For each bound: Δs = ±Δz + gap, and Δλ = force − (λ/s)(±Δz).
        let mut forces = vec![aim.target; slacks.len()];
        if let Some(step) = aim.predicted {
            combine(&mut forces, [&step.slacks, &step.duals], |[slack, dual]| aim.target - slack * dual);
        }
        aim.centring.inspect(|centring| axpy(1.0, centring, &mut forces));
        let parts = self.bounds.iter().zip(duals).zip(&self.gaps).zip(&self.inverse_slacks);
        for (force, (((bound, dual), gap), inverse)) in forces.iter_mut().zip(parts) {
            *force = (*force - dual * gap) * inverse - dual;
            right[bound.column] += bound.sign * *force;
        }
        let mut cone_duals = vec![0.0; z.len()];
        for (range, cone) in self.each_cone() {
            let predicted =
                aim.predicted.map(|step| (&step.z[range.clone()], &step.cone_duals[range.clone()]));
            cone.force(aim.target, predicted, &mut cone_duals[range.clone()]);
            axpy(1.0, &cone_duals[range.clone()], &mut right[range]);
        }
        let (z, y, error) = self.solve(&right, aim.accuracy);
        // From the dual equation, which κ − ΘΔs would meet only to the rounding of a huge Θ.
        for j in self.cones.iter().flat_map(|cone| cone.variables.clone()) {
            let pull: f64 =
                self.program.derivatives().jacobian.entries(j).map(|(i, entry)| entry * y[i]).sum();
            cone_duals[j] = self.dual_residual[j] + pull;
        }
        let (mut slacks, mut duals) = (self.gaps.clone(), forces);
        for (((bound, stiffness), slack), dual) in
            self.bounds.iter().zip(&self.stiffnesses).zip(&mut slacks).zip(&mut duals)
        {
            let change = bound.sign * z[bound.column];
            (*slack, *dual) = (*slack + change, *dual - stiffness * change);
        }
        (Iterate { z, y, slacks, duals, cone_duals }, error)
    }

    /// How far the primal and the dual variables can go along a step.
    pub fn reach(&self, step: &Iterate) -> (f64, f64) {
        let of_bounds = (reach(&self.at.slacks, &step.slacks), reach(&self.at.duals, &step.duals));
        let of_cones = self
            .each_cone()
            .map(|(range, cone)| cone.reach((&step.z[range.clone()], &step.cone_duals[range])));
        of_cones.fold(of_bounds, |least, next| (least.0.min(next.0), least.1.min(next.1)))
    }
}

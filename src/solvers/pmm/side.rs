//! One side of the saddle-point problem, eliminated by its prox: a convex function Φ of an input z.

use super::entropic::Expansion;
use crate::linalg::vector::{combine, gather, max_abs_of, sum_of};
use crate::order;
use crate::problem::prox::{Derivative, ProxSum};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Φ(z) = min over v of terms(v) + ‖z + offset + t ∘ centre − v‖²/2t. Its slopes are the next multipliers.
    Envelope,
    /// Φ(z) = max over v of (±z + offset)ᵀv − terms(v) − ½vᵀRv − ½‖v − centre‖²/σ. Its slopes are ±v.
    Conjugate { sign: f64 },
}

pub struct Side {
    role: Role,
    /// Those of a conjugate may act on the first coordinates only.
    pub terms: ProxSum,
    offset: Vec<f64>,
    centre: Vec<f64>,
    /// What a conjugate's quadratic is at zero.
    constant: f64,
    /// t, which for a conjugate is 1/(R + 1/σ), and that 1/σ.
    steps: Vec<f64>,
    proximal: Vec<f64>,
    argument: Vec<f64>,
    /// v, and ∇Φ.
    pub nearest: Vec<f64>,
    pub slopes: Vec<f64>,
    pub derivative: Derivative,
    has_derivative: bool,
    /// The largest value that the terms have seen, in the metric of the first steps.
    units: Vec<f64>,
    largest: f64,
}

impl Side {
    fn new(role: Role, terms: ProxSum, offset: Vec<f64>, centre: Vec<f64>, mut steps: Vec<f64>) -> Self {
        terms.level(&mut steps[..terms.len()]);
        let zeros = vec![0.0; steps.len()];
        Self {
            role,
            terms,
            offset,
            centre,
            constant: 0.0,
            units: steps.iter().map(|step| step.sqrt().recip()).collect(),
            steps,
            proximal: Vec::new(),
            argument: zeros.clone(),
            nearest: zeros.clone(),
            slopes: zeros,
            derivative: Derivative::default(),
            has_derivative: false,
            largest: 0.0,
        }
    }

    pub fn envelope(terms: ProxSum, offset: Vec<f64>, multipliers: Vec<f64>, steps: Vec<f64>) -> Self {
        Self::new(Role::Envelope, terms, offset, multipliers, steps)
    }

    /// `least` is the least R + 1/σ of each coordinate, which must be even within each unit.
    pub fn conjugate(
        sign: f64,
        terms: ProxSum,
        offset: Vec<f64>,
        centre: Vec<f64>,
        ridge: &[f64],
        least: &[f64],
    ) -> Self {
        let mut total: Vec<f64> = ridge.iter().zip(least).map(|(r, l)| r.max(*l)).collect();
        terms.spread_over_units(&mut total, f64::max);
        let (proximal, steps) = (
            total.iter().zip(ridge).map(|(total, ridge)| total - ridge).collect(),
            total.iter().map(|t| t.recip()).collect(),
        );
        Self { proximal, ..Self::new(Role::Conjugate { sign }, terms, offset, centre, steps) }
    }

    /// Gives a conjugate without a proximal term another quadratic.
    pub fn replace_quadratic(&mut self, Expansion { constant, offset, curvatures }: Expansion) {
        (self.constant, self.offset) = (constant, offset);
        combine(&mut self.steps, [curvatures], |[curvature]| curvature.recip());
    }

    pub fn respond(&mut self, input: &[f64]) {
        let Self { role, offset, centre, steps, proximal, argument, nearest, slopes, terms, .. } = self;
        match *role {
            Role::Envelope => {
                combine(argument, [input, offset, steps, centre], |[z, offset, t, c]| z + offset + t * c)
            }
            Role::Conjugate { sign } => {
                combine(argument, [input, offset, steps, proximal, centre], |[z, offset, t, p, c]| {
                    t * (sign * z + offset + p * c)
                });
            }
        }
        let count = terms.len();
        // A spectral term's derivative costs nothing beside its prox, and its prox much beside the other work.
        self.has_derivative = terms.has_spectral_term();
        let (own, step) = (&argument[..count], &steps[..count]);
        match self.has_derivative {
            true => terms.prox_with_derivative(own, step, &mut nearest[..count], &mut self.derivative),
            false => terms.prox(own, step, &mut nearest[..count]),
        }
        nearest[count..].copy_from_slice(&argument[count..]);
        match *role {
            Role::Envelope => combine(slopes, [argument, nearest, steps], |[u, v, t]| (u - v) / t),
            Role::Conjugate { sign } => combine(slopes, [nearest], |[v]| sign * v),
        }
    }

    pub fn differentiate(&mut self) {
        let count = self.terms.len();
        if !std::mem::replace(&mut self.has_derivative, true) {
            let (argument, steps) = (&self.argument[..count], &self.steps[..count]);
            self.terms.prox_with_derivative(
                argument,
                steps,
                &mut self.nearest[..count],
                &mut self.derivative,
            );
        }
    }

    /// Φ's Hessian is φ(D) times these, for the prox's Jacobian D.
    pub fn stiffness(&self) -> Vec<f64> {
        match self.role {
            Role::Envelope => self.steps.iter().map(|step| step.recip()).collect(),
            Role::Conjugate { .. } => self.steps.clone(),
        }
    }

    /// φ.
    pub fn share(&self) -> fn(f64) -> f64 {
        if self.role == Role::Envelope { |d| 1.0 - d } else { |d| d }
    }

    /// The diagonal part of Φ's Hessian.
    pub fn weights(&self) -> Vec<f64> {
        let (count, mut weights) = (self.terms.len(), self.stiffness());
        let parts = [&self.derivative.diagonal[..], &self.steps];
        match self.role {
            Role::Envelope => combine(&mut weights[..count], parts, |[d, t]| (1.0 - d) / t),
            Role::Conjugate { .. } => combine(&mut weights[..count], parts, |[d, t]| d * t),
        }
        weights
    }

    /// For separable terms: about `count` coordinates that bend Φ or are nearest to doing so, in ascending order.
    pub fn nearest_to_bending(&self, count: usize) -> Vec<usize> {
        /// A sample finds the level. Few matrices have a side that this divides.
        const STRIDE: usize = 7;
        let (weights, mut distances) = (self.weights(), vec![0.0; self.steps.len()]);
        for (range, term) in self.terms.scalars().runs(0..self.terms.len()) {
            for i in range.filter(|&i| weights[i] == 0.0) {
                let (v, pull) = (self.nearest[i], self.argument[i] - self.nearest[i]);
                let margin = if self.role == Role::Envelope {
                    (v - self.derivative.lower[i]).min(self.derivative.upper[i] - v)
                } else {
                    let (left, right) = term.slopes(v);
                    (pull - self.steps[i] * left).min(self.steps[i] * right - pull)
                };
                distances[i] = margin * self.units[i];
            }
        }
        let stride = if count < 100 * STRIDE { 1 } else { STRIDE };
        let level =
            order::nth(&mut distances.iter().step_by(stride).copied().collect::<Vec<_>>(), count / stride);
        (0..distances.len()).filter(|&i| distances[i] < level || weights[i] != 0.0).collect()
    }

    /// The same function of some ascending coordinates, before it has responded to an input.
    pub fn restricted(&self, kept: &[usize]) -> Option<Self> {
        let pick = |values: &[f64]| if values.is_empty() { Vec::new() } else { gather(values, kept) };
        let side = Self::new(
            self.role,
            self.terms.restricted(kept)?,
            pick(&self.offset),
            pick(&self.centre),
            pick(&self.steps),
        );
        Some(Self { proximal: pick(&self.proximal), units: pick(&self.units), largest: self.largest, ..side })
    }

    /// The same function, before it has responded to an input.
    pub fn copy(&self) -> Self {
        let side = Self::new(
            self.role,
            self.terms.clone(),
            self.offset.clone(),
            self.centre.clone(),
            self.steps.clone(),
        );
        Self { proximal: self.proximal.clone(), units: self.units.clone(), largest: self.largest, ..side }
    }

    /// Φ, with a constant that makes its proximal term vanish at a solution.
    pub fn value(&self) -> f64 {
        let (own, v) = (self.terms.value(&self.nearest[..self.terms.len()]), &self.nearest);
        if self.role == Role::Envelope {
            return own
                + sum_of([&self.slopes, &self.centre, &self.steps], |[y, c, t]| 0.5 * t * (y - c) * (y + c));
        }
        let parts = [v, &self.argument, &self.steps, &self.proximal, &self.centre].map(|part| &part[..]);
        sum_of(parts, |[v, u, t, p, c]| v * (u - 0.5 * v) / t - 0.5 * p * c * c) - own - self.constant
    }

    /// The next centre, and the weights of the proximal term.
    fn outer_step(&self) -> (&[f64], &[f64]) {
        if self.role == Role::Envelope {
            (&self.slopes, &self.steps)
        } else {
            (&self.nearest, &self.proximal)
        }
    }

    /// What the outer step gains.
    pub fn gain(&self) -> f64 {
        let (next, weights) = self.outer_step();
        sum_of([next, &self.centre, weights], |[next, centre, weight]| {
            weight * (next - centre) * (next - centre)
        })
    }

    /// The error that the proximal term leaves in the optimality conditions, beside the sizes of this side.
    pub fn mismatch(&self) -> f64 {
        let (next, weights) = self.outer_step();
        let parts = [next, &self.centre, weights, &self.units];
        let error = match self.role {
            Role::Envelope => max_abs_of(parts, |[y, c, t, unit]| t * (y - c) * unit),
            Role::Conjugate { .. } => max_abs_of(parts, |[v, c, p, unit]| p * (v - c) / unit),
        };
        if error == 0.0 { 0.0 } else { error / self.size().max(1e-3 * self.largest) }
    }

    fn size(&self) -> f64 {
        match self.role {
            Role::Envelope => max_abs_of([&self.argument, &self.offset, &self.units], |[u, offset, unit]| {
                (u.abs() + offset.abs()) * unit
            }),
            Role::Conjugate { .. } => {
                max_abs_of([&self.argument, &self.steps, &self.units], |[u, t, unit]| u / (t * unit))
            }
        }
    }

    /// The size of the sums in Bᵀ∇Φ if their terms do not cancel, with B's columns scaled to unit length.
    pub fn least_terms(&self) -> f64 {
        let squares = match self.role {
            Role::Envelope => {
                sum_of([&self.slopes, &self.units], |[slope, unit]| (slope / unit) * (slope / unit))
            }
            Role::Conjugate { .. } => {
                sum_of([&self.slopes, &self.units], |[slope, unit]| (slope * unit) * (slope * unit))
            }
        };
        (squares / self.slopes.len() as f64).sqrt()
    }

    /// Takes the outer step, and multiplies σ by `factor`.
    pub fn recentre(&mut self, factor: f64) {
        self.largest = self.largest.max(self.size());
        if self.role == Role::Envelope {
            self.centre.clone_from(&self.slopes);
            return self.steps.iter_mut().for_each(|step| *step /= factor);
        }
        self.centre.clone_from(&self.nearest);
        // A unit keeps an even step, so all of it sheds what its stiffest coordinate does.
        let mut shed = self.proximal.clone();
        self.terms.spread_over_units(&mut shed, f64::min);
        for ((step, proximal), shed) in self.steps.iter_mut().zip(&mut self.proximal).zip(shed) {
            let change = shed * (1.0 - factor.recip());
            (*step, *proximal) = (*step / (1.0 - *step * change), *proximal - change);
        }
    }
}

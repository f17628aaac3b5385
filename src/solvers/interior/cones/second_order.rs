//! The cone s₀ ≥ ‖s₁‖, where W = η [w₀ w₁ᵀ; w₁ I + w₁w₁ᵀ/(1 + w₀)] and w₀² − ‖w₁‖² = 1.

use std::f64::consts::FRAC_1_SQRT_2;

use super::{Move, Scaling};

/// Up to this length Θ is stored whole. A longer cone gets two further nodes in the KKT matrix.
const SHORT: usize = 4;

pub struct SecondOrder {
    eta: f64,
    w: Vec<f64>,
    v: Vec<f64>,
}

fn tail_dot(a: &[f64], b: &[f64]) -> f64 {
    a[1..].iter().zip(&b[1..]).map(|(a, b)| a * b).sum()
}

fn determinant(s: &[f64]) -> f64 {
    let length = tail_dot(s, s).sqrt();
    (s[0] - length) * (s[0] + length)
}

impl SecondOrder {
    pub fn new(len: usize) -> Self {
        let unit: Vec<f64> = (0..len).map(|k| f64::from(k == 0)).collect();
        Self { eta: 1.0, w: unit.clone(), v: unit }
    }

    /// W u for `sign` 1, and W⁻¹u for −1.
    fn scale(&self, sign: f64, u: &mut [f64]) {
        let (w, factor) = (&self.w, if sign > 0.0 { self.eta } else { self.eta.recip() });
        let along = sign * tail_dot(w, u);
        let mixed = sign * (u[0] + along / (1.0 + w[0]));
        u[0] = factor * (w[0] * u[0] + along);
        u[1..].iter_mut().zip(&w[1..]).for_each(|(u, w)| *u = factor * (*u + mixed * w));
    }

    fn scaled(&self, sign: f64, u: &[f64]) -> Vec<f64> {
        let mut result = u.to_vec();
        self.scale(sign, &mut result);
        result
    }

    /// The largest α for which v + α d stays in the cone.
    fn room(&self, d: &[f64]) -> f64 {
        let (v, root) = (&self.v, determinant(&self.v).sqrt());
        let head = (v[0] * d[0] - tail_dot(v, d)) / root;
        let mixed = (head + d[0]) / (v[0] + root);
        let tail: f64 = v[1..].iter().zip(&d[1..]).map(|(v, d)| (d - mixed * v).powi(2)).sum();
        root / (tail.sqrt() - head).max(0.0)
    }

    /// The signs of the diagonal of the further nodes.
    pub fn further_nodes(&self) -> &'static [f64] {
        if self.w.len() <= SHORT { &[] } else { &[-1.0, 1.0] }
    }

    /// The lower triangle of Θ = (2 Jw wᵀJ − J)/η², or else of the matrix [I/η² a b; aᵀ −1 0; bᵀ 0 1] whose
    /// Schur complement it is. The diagonal of the further nodes is left out.
    pub fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let (w, len, unit) = (&self.w, self.w.len(), self.eta.powi(-2));
        if len <= SHORT {
            let turned = |k: usize| if k == 0 { w[0] } else { -w[k] };
            // The least eigenvalue is lost in the rounding of the others, and must not come out negative.
            let margin = 8.0 * f64::EPSILON * w[0] * w[0];
            for (i, j) in (0..len).flat_map(|j| (j..len).map(move |i| (i, j))) {
                let diagonal = if i != j { 0.0 } else { margin + if i == 0 { -1.0 } else { 1.0 } };
                visit(i, j, unit * (2.0 * turned(i) * turned(j) + diagonal));
            }
            return;
        }
        let length = tail_dot(w, w).sqrt();
        let ratio = (w[0] + length).powi(2);
        let (stiff, soft) =
            ((unit * (ratio - 1.0).max(0.0)).sqrt(), (unit * (1.0 - ratio.recip()).max(0.0)).sqrt());
        for (k, entry) in w.iter().enumerate() {
            let along = FRAC_1_SQRT_2 * if k == 0 { 1.0 } else { entry / length.max(f64::MIN_POSITIVE) };
            visit(k, k, unit);
            visit(len, k, stiff * if k == 0 { along } else { -along });
            visit(len + 1, k, soft * along);
        }
    }
}

impl Scaling for SecondOrder {
    fn degree(&self) -> usize {
        1
    }

    fn add_identity(&self, amount: f64, s: &mut [f64]) {
        s[0] += amount;
    }

    fn least_eigenvalue(&self, s: &[f64]) -> f64 {
        s[0] - tail_dot(s, s).sqrt()
    }

    fn barrier(&self, s: &[f64]) -> f64 {
        if s[0] > 0.0 { -0.5 * determinant(s).ln() } else { f64::INFINITY }
    }

    fn update(&mut self, s: &[f64], dual: &[f64]) -> Option<()> {
        let (a, b) = (determinant(s).sqrt(), determinant(dual).sqrt());
        if !(a > 0.0 && b > 0.0 && s[0] > 0.0 && dual[0] > 0.0) {
            return None;
        }
        let gamma = (0.5 * (1.0 + ((s[0] * dual[0] + tail_dot(s, dual)) / (a * b)).max(1.0))).sqrt();
        let (heads, root) = ((s[0] / a, dual[0] / b), (a * b).sqrt());
        self.eta = (a / b).sqrt();
        for k in 1..s.len() {
            self.w[k] = (s[k] / a - dual[k] / b) / (2.0 * gamma);
            self.v[k] = root * ((gamma + heads.1) * s[k] / a + (gamma + heads.0) * dual[k] / b)
                / (heads.0 + heads.1 + 2.0 * gamma);
        }
        (self.w[0], self.v[0]) = ((1.0 + tail_dot(&self.w, &self.w)).sqrt(), root * gamma);
        Some(())
    }

    fn force(&self, target: f64, predicted: Option<Move>, output: &mut [f64]) {
        let v = &self.v;
        output.fill(0.0);
        if let Some((primal, dual)) = predicted {
            let (a, b) = (self.scaled(-1.0, primal), self.scaled(1.0, dual));
            (1..v.len()).for_each(|k| output[k] = -a[0] * b[k] - b[0] * a[k]);
            output[0] = -a[0] * b[0] - tail_dot(&a, &b);
        }
        let head = (v[0] * (output[0] + target) - tail_dot(v, output)) / determinant(v);
        (1..v.len()).for_each(|k| output[k] = (output[k] - head * v[k]) / v[0] - v[k]);
        output[0] = head - v[0];
        self.scale(-1.0, output);
    }

    fn stiffness(&self, v: &[f64], output: &mut [f64]) {
        output.copy_from_slice(v);
        self.scale(-1.0, output);
        self.scale(-1.0, output);
    }

    fn reach(&self, (primal, dual): Move) -> (f64, f64) {
        (self.room(&self.scaled(-1.0, primal)), self.room(&self.scaled(1.0, dual)))
    }

    fn off_centre(&self, target: f64) -> f64 {
        let length = tail_dot(&self.v, &self.v).sqrt();
        ((self.v[0] + length).powi(2) - target).abs().max(((self.v[0] - length).powi(2) - target).abs())
    }
}

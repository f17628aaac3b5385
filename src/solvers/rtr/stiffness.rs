//! A preconditioner for a matrix variable V that a sparse symmetric constant K multiplies, as in trace(VᵀKV).
//!
//! A random product with the Hessian is fitted by KVA, for a small matrix A. With A = aC, where C's eigenvalues are
//! positive and average 1, the preconditioner is (aK + diag(d) + μI) V C. Here d is the manifold's part of the
//! Hessian, and μ makes the sum definite. One factor of K's size serves all columns, and no Hessian is assembled.

use super::model::Model;
use crate::expression::Stiffness;
use crate::linalg::random::Random;
use crate::linalg::vector::{dot, max_abs};
use crate::linalg::{Dense, Ldl, Signs};
use crate::order;

/// A factor may have this many times the entries of K.
const MOST_FILL: f64 = 12.0;
/// A factor that fills more of its triangle belongs to a graph with short paths, on which CG is fast without it.
const MOST_DENSITY: f64 = 0.1;
/// The least μ, beside the diagonal.
const LEAST_SHIFT: f64 = 1e-7;

pub struct Block {
    form: Stiffness,
    ldl: Ldl,
    /// K's entries below its diagonal.
    lower: Vec<f64>,
    shift: f64,
    /// C⁻¹, unless it is near the identity.
    mixing: Option<Dense>,
}

impl Stiffness {
    /// The variable's part of a vector, with one column for each row of K.
    fn read(&self, whole: &[f64]) -> Dense {
        let own =
            Dense::new(self.shape.rows, self.shape.cols, whole[self.offset..][..self.shape.len()].to_vec());
        if self.across { own } else { own.transposed() }
    }

    fn write(&self, part: Dense, whole: &mut [f64]) {
        let own = if self.across { part } else { part.transposed() };
        whole[self.offset..][..self.shape.len()].copy_from_slice(&own.data);
    }

    /// A, and the share of HV's square that KVA explains.
    fn fit(&self, probe: &[f64], image: &[f64]) -> Option<(Dense, f64)> {
        let (image, probe) = (self.read(image), self.read(probe).transposed());
        let mut pushed = probe.clone();
        self.matrix.apply_transposed(&probe.data, &mut pushed.data);
        let inverse = Dense::product(pushed.view().transpose(), pushed.view()).inverse_and_log_det()?.0;
        let overlap = Dense::product(image.view(), pushed.view());
        let fitted = Dense::product(overlap.view(), inverse.view());
        let explained = dot(&fitted.data, &overlap.data) / dot(&image.data, &image.data);
        Some((
            Dense::from_fn(fitted.rows, fitted.rows, |i, j| 0.5 * (fitted[(i, j)] + fitted[(j, i)])),
            explained,
        ))
    }
}

/// Signs, and f's Hessian times them.
fn probe(model: &mut Model) -> (Vec<f64>, Vec<f64>) {
    let (mut random, mut image) = (Random::new(0), vec![0.0; model.at.x.len()]);
    let signs: Vec<f64> = image.iter().map(|_| random.sign()).collect();
    model.smooth.hessian_vector(&signs, &mut image);
    (signs, image)
}

/// For each variable, the K that explains most of the Hessian, if its factor is cheap.
pub fn blocks(model: &mut Model) -> Vec<Block> {
    const LEAST_EXPLAINED: f64 = 0.5;
    let forms = model.smooth.stiffness();
    if forms.is_empty() {
        return Vec::new();
    }
    let (signs, image) = probe(model);
    let mut rated: Vec<(f64, Stiffness)> =
        forms.into_iter().filter_map(|form| Some((form.fit(&signs, &image)?.1, form))).collect();
    rated.retain(|rated| rated.0 >= LEAST_EXPLAINED);
    order::sort_by_number(&mut rated, |it| -it.0);
    order::sort_by_number(&mut rated, |it| it.1.offset as f64);
    rated.dedup_by_key(|rated| rated.1.offset);
    let analyse = |(_, form): (f64, Stiffness)| {
        let (size, mut positions, mut lower) = (form.matrix.shape().rows, Vec::new(), Vec::new());
        form.matrix.for_each(|i, j, value| {
            if i > j {
                positions.push((i as u32, j as u32));
                lower.push(value);
            }
        });
        let stored = form.matrix.stored().len() as f64;
        let most = (MOST_FILL * stored).min(2.0 * stored + MOST_DENSITY * (size * size / 2) as f64);
        let ldl =
            Ldl::analyse(size, &positions, most * most.sqrt()).filter(|ldl| ldl.entries() as f64 <= most)?;
        Some(Block { form, ldl, lower, shift: LEAST_SHIFT, mixing: None })
    };
    rated.into_iter().filter_map(analyse).collect()
}

/// Fits and factors each block at the model's point, and drops those for which that fails.
pub fn refresh(blocks: &mut Vec<Block>, model: &mut Model) {
    let (signs, image) = probe(model);
    let mut bending = vec![0.0; signs.len()];
    model.manifold.add_curvature(&signs, &model.at.multipliers, -1.0, &mut bending);
    bending.iter_mut().zip(&signs).for_each(|(entry, sign)| *entry *= sign);
    blocks.retain_mut(|block| {
        let fitted = block.form.fit(&signs, &image);
        fitted.and_then(|(fitted, _)| block.factor(&fitted, &block.form.read(&bending))).is_some()
    });
}

impl Block {
    fn factor(&mut self, fitted: &Dense, bending: &Dense) -> Option<()> {
        /// C's eigenvalues are kept above this share of the largest, and count as equal above the second.
        const SPREAD: [f64; 2] = [1e-6, 0.25];
        const GROWTH: f64 = 4.0;
        let eigen = fitted.symmetric_eigen()?;
        let (weight, largest) =
            (eigen.values.iter().sum::<f64>() / fitted.rows as f64, max_abs(&eigen.values));
        let is_spread = eigen.values.iter().any(|value| value.abs() < SPREAD[1] * largest);
        self.mixing =
            is_spread.then(|| eigen.map(|value| weight.abs() / value.abs().max(SPREAD[0] * largest)));
        let values: Vec<f64> = self.lower.iter().map(|entry| weight * entry).collect();
        let mean = |j: usize| bending.col(j).iter().sum::<f64>() / bending.rows as f64;
        let diagonal: Vec<f64> =
            self.form.matrix.diagonal().iter().enumerate().map(|(j, k)| weight * k + mean(j)).collect();
        let unit =
            diagonal.iter().chain(&values).map(|entry| entry.abs()).sum::<f64>() / diagonal.len() as f64;
        let mut is_definite = |shift: f64| {
            let shifted: Vec<f64> = diagonal.iter().map(|entry| entry + shift * unit).collect();
            self.ldl.factor(&shifted, &values, Signs::Unknown) == Some(0)
        };
        self.shift = (self.shift / GROWTH.powi(2)).max(LEAST_SHIFT);
        while !is_definite(self.shift) {
            self.shift *= GROWTH;
            if self.shift > 1e3 {
                return None;
            }
        }
        // A barely definite matrix would blow up its least mode.
        is_definite(GROWTH * self.shift).then_some(())
    }

    /// The variable's unknowns.
    pub fn len(&self) -> usize {
        self.form.shape.len()
    }

    /// Sets the variable's part of `output` to the preconditioner's inverse times that of w.
    pub fn solve(&self, w: &[f64], output: &mut [f64]) {
        let mut part = self.form.read(w);
        self.ldl.solve_many(&mut part);
        if let Some(mixing) = &self.mixing {
            part = Dense::product(mixing.view(), part.view());
        }
        self.form.write(part, output);
    }
}

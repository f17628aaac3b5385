//! A start for a convex model with a nuclear norm, found in factors whose cost follows the rank.
//!
//! w‖X‖_* is the least of w(‖U‖² + ‖V‖²)/2 over X = U Vᵀ (Burer and Monteiro). That smooth problem is minimised at a
//! fixed rank, and the rank grows along the singular vectors of ∇f whose values exceed w.

use std::ops::Range;

use super::{Metric, QuasiNewton};
use crate::linalg::random::Random;
use crate::linalg::vector::{axpy, dot, scale};
use crate::linalg::{Dense, Matrix, Shape, Svd, multiply, multiply_add};
use crate::problem::prox::{Builder, ProxSum};
use crate::problem::{Assembly, Smooth};
use crate::solvers::Ending;
use crate::solvers::run::Run;

/// A smaller matrix is cheap to decompose whole.
const FEWEST_VALUES: usize = 40;
const FIRST_RANK: usize = 8;
/// The tolerance of the solves that only decide the rank, and the gradients that a solve should take.
const COARSE: f64 = 1e-2;
const AFFORDABLE_GRADIENTS: f64 = 400.0;

/// f as a function of the other unknowns, then U, then V.
struct Factored<'a> {
    smooth: &'a mut dyn Smooth,
    /// X among the unknowns.
    block: Range<usize>,
    shape: Shape,
    weight: f64,
    at: Vec<f64>,
    whole: Vec<f64>,
    slopes: Vec<f64>,
}

impl Factored<'_> {
    fn others(&self) -> usize {
        self.slopes.len() - self.block.len()
    }

    /// The shapes of U and V in a vector of this length.
    fn shapes(&self, len: usize) -> [Shape; 2] {
        let rank = (len - self.others()) / (self.shape.rows + self.shape.cols);
        [Shape::new(self.shape.rows, rank), Shape::new(self.shape.cols, rank)]
    }

    fn factors<'v>(&self, v: &'v [f64]) -> [faer::MatRef<'v, f64>; 2] {
        let [left, right] = self.shapes(v.len());
        let (u, v) = v[self.others()..].split_at(left.len());
        [left.view(u), right.view(v)]
    }

    /// Copies the other unknowns of `v` to `whole`, and sets X there to U Vᵀ, with V from `partner`.
    fn expand(&self, v: &[f64], partner: &[f64], whole: &mut [f64]) {
        whole[..self.block.start].copy_from_slice(&v[..self.block.start]);
        whole[self.block.end..].copy_from_slice(&v[self.block.start..self.others()]);
        let matrix = self.shape.view_mut(&mut whole[self.block.clone()]);
        multiply(matrix, self.factors(v)[0], self.factors(partner)[1].transpose());
    }

    /// Adds G V and GᵀU to the factors in `output`, for the part G of `slopes` and the factors of `v`.
    fn pull_back(&self, slopes: &[f64], v: &[f64], output: &mut [f64]) {
        let ([left, right], [u, v]) = (self.shapes(v.len()), self.factors(v));
        let (of_u, of_v) = output[self.others()..].split_at_mut(left.len());
        let matrix = self.shape.view(&slopes[self.block.clone()]);
        multiply_add(left.view_mut(of_u), 1.0, matrix, v);
        multiply_add(right.view_mut(of_v), 1.0, matrix.transpose(), u);
    }

    /// The chain rule for `slopes` of f, plus the penalty's slope at `v`.
    fn chain(&self, slopes: &[f64], v: &[f64], output: &mut [f64]) {
        output.iter_mut().zip(v).for_each(|(out, entry)| *out = self.weight * entry);
        output[..self.block.start].copy_from_slice(&slopes[..self.block.start]);
        output[self.block.start..self.others()].copy_from_slice(&slopes[self.block.end..]);
        self.pull_back(slopes, &self.at, output);
    }

    /// About `count` leading singular triples of X's part of a vector, by subspace iteration.
    fn leading(&self, whole: &[f64], count: usize) -> Option<Svd> {
        const ITERATIONS: usize = 3;
        let matrix = self.shape.view(&whole[self.block.clone()]);
        let mut v = Dense::new(self.shape.cols, count, Random::new(0).normals(self.shape.cols * count));
        for iteration in 1.. {
            let range = Dense::product(matrix, v.view()).svd()?.u;
            let back = Dense::product(matrix.transpose(), range.view()).svd()?;
            if iteration == ITERATIONS {
                return Some(Svd {
                    u: Dense::product(range.view(), back.v.view()),
                    values: back.values,
                    v: back.u,
                });
            }
            v = back.u;
        }
        None
    }

    /// Balanced factors of the present X, and new columns from the step `step` (−∇f − w). Also says how many of
    /// those there are.
    fn regrown(&self, rank: usize, step: f64) -> Option<(Vec<f64>, usize)> {
        /// Singular values below this share of the largest are dropped.
        const NEGLIGIBLE: f64 = 1e-7;
        const CLEAR_EXCESS: f64 = 1.03;
        let mut columns = Vec::new();
        let own = if rank > 0 { Some(self.leading(&self.whole, rank)?) } else { None };
        if let Some(own) = &own {
            let kept = (0..rank).filter(|&k| own.values[k] > NEGLIGIBLE * own.values[0]);
            columns.extend(kept.map(|k| (own.values[k].sqrt(), 1.0, own.u.col(k), own.v.col(k))));
        }
        let (kept, steep) = (columns.len(), self.leading(&self.slopes, rank.max(FIRST_RANK))?);
        for (k, value) in steep.values.iter().enumerate().filter(|pair| *pair.1 > CLEAR_EXCESS * self.weight)
        {
            columns.push(((step * (value - self.weight)).sqrt(), -1.0, steep.u.col(k), steep.v.col(k)));
        }
        let mut point = [&self.whole[..self.block.start], &self.whole[self.block.end..]].concat();
        columns.iter().for_each(|(root, sign, u, _)| point.extend(u.iter().map(|entry| sign * root * entry)));
        columns.iter().for_each(|(root, _, _, v)| point.extend(v.iter().map(|entry| root * entry)));
        Some((point, columns.len() - kept))
    }

    /// Each column of U has the curvature of f times the squared length of its partner in V, plus w.
    fn curvatures(&self, curvature: f64) -> impl Fn(&[f64]) -> Vec<f64> + use<> {
        let (others, shape, weight) = (self.others(), self.shape, self.weight);
        move |point| {
            let (u, v) =
                point[others..].split_at((point.len() - others) / (shape.rows + shape.cols) * shape.rows);
            let mut all = vec![curvature; others];
            for (partners, len, own) in [(v, shape.cols, shape.rows), (u, shape.rows, shape.cols)] {
                partners
                    .chunks(len)
                    .for_each(|it| all.extend(std::iter::repeat_n(curvature * dot(it, it) + weight, own)));
            }
            all
        }
    }
}

impl Smooth for Factored<'_> {
    fn value(&mut self, x: &[f64]) -> f64 {
        let mut whole = std::mem::take(&mut self.whole);
        self.expand(x, x, &mut whole);
        (self.at, self.whole) = (x.to_vec(), whole);
        self.smooth.value(&self.whole) + 0.5 * self.weight * dot(&x[self.others()..], &x[self.others()..])
    }

    fn gradient(&mut self, output: &mut [f64]) {
        self.smooth.gradient(&mut self.slopes);
        self.chain(&self.slopes, &self.at, output);
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        let (mut change, mut image) = (self.whole.clone(), self.whole.clone());
        self.expand(&self.at, direction, &mut image);
        self.expand(direction, &self.at, &mut change);
        axpy(1.0, &image[self.block.clone()], &mut change[self.block.clone()]);
        self.smooth.hessian_vector(&change, &mut image);
        self.chain(&image, direction, output);
        self.pull_back(&self.slopes, direction, output);
    }

    fn hessian_assembly(&mut self) -> Assembly {
        let (len, product_cost) =
            (self.at.len() as f64, (self.block.len() * self.shapes(self.at.len())[0].cols) as f64);
        Assembly {
            sparse: false,
            entries: len * len,
            cost: len * product_cost,
            product_cost,
            constant: false,
        }
    }

    fn hessian(&mut self) -> Matrix {
        Dense::of_operator(self.at.len(), &mut |v, output| self.hessian_vector(v, output)).into()
    }
}

/// Moves x to the minimum, or nearer to it, if g is a nuclear norm of a large matrix beside separable terms. Tells whether
/// it seems to have arrived.
pub fn approach(
    smooth: &mut dyn Smooth,
    prox: &ProxSum,
    x: &mut [f64],
    run: &mut Run,
) -> Result<bool, Ending> {
    let Some((first, shape, weight)) = prox.nuclear_norm() else { return Ok(false) };
    let (count, block) = (shape.rows.min(shape.cols), first..first + shape.len());
    if count < FEWEST_VALUES {
        return Ok(false);
    }
    let (mut slopes, mut image, start) = (x.to_vec(), x.to_vec(), smooth.value(x) + prox.value(x));
    smooth.gradient(&mut slopes);
    let mut probe = Random::new(0).normals(x.len());
    scale(dot(&probe, &probe).sqrt().recip(), &mut probe);
    smooth.hessian_vector(&probe, &mut image);
    let curvature = dot(&probe, &image);
    smooth.hessian_vector(&slopes, &mut image);
    let step = dot(&slopes, &slopes) / dot(&slopes, &image);
    let values = match x[block.clone()].iter().any(|&entry| entry != 0.0) {
        true => Dense::new(shape.rows, shape.cols, x[block.clone()].to_vec())
            .singular_values()
            .unwrap_or_default(),
        false => Vec::new(),
    };
    let mut rank = values.iter().filter(|&&value| value > 1e-7 * values[0]).count();
    if !curvature.is_normal() || !step.is_normal() || 3 * rank > count {
        return Ok(false);
    }
    let mut factored = Factored { smooth, block, shape, weight, at: Vec::new(), whole: x.to_vec(), slopes };
    let (curvatures, terms, mut lowest) = (factored.curvatures(curvature), prox.scalars(), start);
    while let Some((mut point, added)) = factored.regrown(rank, step) {
        rank = factored.shapes(point.len())[0].cols;
        if rank == 0 || 3 * rank > count {
            break;
        }
        let mut own = Builder::new(point.len());
        for (k, j) in (0..first).chain(factored.block.end..x.len()).enumerate() {
            own.add_scalar(k, terms[j]);
        }
        let (own, had_fallback) = (own.finish(), std::mem::replace(&mut run.has_fallback, true));
        let metric =
            &mut |_: &mut dyn Smooth, point: &[f64]| Some(Metric::diagonal(&curvatures(point), &own));
        let mut method = QuasiNewton {
            smooth: &mut factored,
            prox: &own,
            convex: false,
            metric,
            fallback_cost: AFFORDABLE_GRADIENTS,
        };
        let tolerance = if added > 0 { COARSE } else { run.tolerance };
        let stop = run.with_tolerance(tolerance, |run| method.minimize(&mut point, run));
        run.has_fallback = had_fallback;
        let objective = factored.value(&point) + own.value(&point);
        factored.gradient(&mut point);
        if objective >= lowest || objective.is_nan() {
            break;
        }
        lowest = objective;
        x.copy_from_slice(&factored.whole);
        if added == 0 && stop.is_ok() {
            return Ok(true);
        }
        if added == 0 || stop.is_err_and(|ending| ending != Ending::IterationLimit) {
            break;
        }
    }
    run.check_budget().map(|()| false)
}

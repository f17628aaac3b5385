//! `ralm`: minimize f(x) + h(G(x)) over a manifold, for a convex h that holds all constraints and nonsmooth terms.
//!
//! Zhou, Bao, Ding and Zhu's augmented Lagrangian method on manifolds: h is replaced by its Moreau envelope, the
//! trust regions of `rtr` minimise that on the manifold with a generalised Hessian, and the multipliers take a step.
//! It stops on the problem's residuals.

use super::lagrangian::Lagrangian;
use super::penalty::PenaltyParameters;
use crate::linalg::vector::{all_finite, dot, scatter};
use crate::linalg::{Dense, DenseCholesky, Matrix};
use crate::manifold::Manifold;
use crate::problem::prox::Scalar;
use crate::problem::{Composite, Point, Problem, Residuals};
use crate::solvers::Ending;
use crate::solvers::rtr::{Goal, Iterate, TrustRegion};
use crate::solvers::run::{Run, StallTest, Stop, allow_stall};
use std::ops::Range;

/// The Newton decrement, beside the multipliers' gain, at which an inner solve ends.
const INNER_SHARE: f64 = 1e-2;
/// A stiff penalty makes a narrow valley that bends with the manifold, so σ for smooth rows starts at this share of its usual level.
const FIRST_SHARE: f64 = 1e-3;
const FIRST_TARGET: f64 = 1e-2;
const MOST_INNER_ITERATIONS: usize = 100;
/// An inner solve of no more steps than this leaves room for a larger σ.
const EASY: usize = 3;
/// The factor by which the rows' mismatch must fall for σ to stay.
const CONTRACTION: f64 = 0.25;
/// How far σ may grow for the sake of speed, and in all.
const MOST_GROWTH: [f64; 2] = [1e3, 1e10];
const PATIENCE: usize = 12;

struct Inner {
    manifold: Manifold,
    region: TrustRegion,
    /// The relative gradient that an inner solve must reach.
    target: f64,
}

impl Inner {
    /// Minimises the augmented Lagrangian from `point`, which it moves, and returns the steps that it took.
    fn minimize(
        &mut self,
        lagrangian: &mut Lagrangian,
        point: &mut Point,
        last: &Residuals,
        run: &mut Run,
    ) -> Result<usize, Ending> {
        const ACCURACY: f64 = 0.03;
        self.region.forget();
        let (mut current, mut watch) =
            (Iterate::first(lagrangian, &self.manifold, &point.x)?, StallTest::new(4));
        for count in 1..=MOST_INNER_ITERATIONS {
            run.advance()?;
            let (gain, goal) = (lagrangian.dual_progress(), Goal { accuracy: ACCURACY, scale: last.scale });
            let progress = self.region.step(lagrangian, &self.manifold, &mut current, goal, run);
            point.x.copy_from_slice(&current.x);
            point.y.clone_from(&lagrangian.next);
            point.normal.clone_from(&current.multipliers);
            run.report(current.value, last.stationarity, last.feasibility);
            let slope = run.gauge.weighted_norm(&current.x, &current.riemannian) / last.scale;
            let stop = watch.watch(&current.x, current.value, slope);
            allow_stall(stop)?;
            let is_settled = !progress.at_boundary
                && progress.decrement <= INNER_SHARE * gain.min(lagrangian.dual_progress());
            if stop.is_err() || is_settled && slope <= self.target || slope <= 0.1 * run.tolerance {
                return Ok(count);
            }
        }
        Ok(MOST_INNER_ITERATIONS)
    }
}

/// Whether the rows are equalities, and bounds that x is clear of.
fn is_mostly_smooth(problem: &mut Problem, x: &[f64]) -> bool {
    problem.composite.as_mut().is_some_and(|Composite { map, outer }| {
        let mut values = vec![0.0; map.outputs()];
        map.evaluate(x, &mut values);
        let is_clear = |(mut rows, term): (Range<usize>, Scalar)| {
            term.lower == term.upper || rows.all(|i| term.lower < values[i] && values[i] < term.upper)
        };
        outer.is_separable() && !outer.has_penalty() && outer.scalars().runs(0..values.len()).all(is_clear)
    })
}

/// For a few equalities: the y that makes the Riemannian gradient of f + yᵀG least.
fn estimate_multipliers(problem: &mut Problem, point: &mut Point) -> Option<()> {
    const MOST_ROWS: usize = 32;
    let (Composite { map, outer }, manifold, x) = (problem.composite.as_mut()?, &problem.manifold, &point.x);
    let rows: Vec<usize> = outer
        .scalars()
        .runs(0..outer.len())
        .filter(|run| run.1.lower == run.1.upper)
        .flat_map(|run| run.0)
        .collect();
    if rows.len() > MOST_ROWS {
        return None;
    }
    let mut slopes = Dense::zeros(x.len(), rows.len());
    for (k, &row) in rows.iter().enumerate() {
        map.weighted_gradient(
            &(0..outer.len()).map(|i| f64::from(i == row)).collect::<Vec<_>>(),
            slopes.col_mut(k),
        );
        manifold.make_cotangent(x, slopes.col_mut(k));
    }
    let (mut raised, mut gradient) = (slopes.clone(), vec![0.0; x.len()]);
    raised.data.chunks_mut(x.len()).for_each(|slope| manifold.raise(x, slope));
    problem.smooth.value(x);
    problem.smooth.gradient(&mut gradient);
    let mut y: Vec<f64> = (0..rows.len()).map(|k| -dot(raised.col(k), &gradient)).collect();
    let gram = Dense::product(slopes.view().transpose(), raised.view());
    // Rows that nearly repeat each other would give huge multipliers.
    let ridge: Vec<f64> = (0..rows.len()).map(|k| 1e-6 * gram[(k, k)]).collect();
    DenseCholesky::new(Matrix::from(gram).plus_diagonal(&ridge).into_dense())?.solve(&mut y);
    all_finite(&y).then(|| scatter(&y, &rows, &mut point.y))
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    if problem.composite.is_none() {
        return crate::solvers::rtr::solve(problem, point, run);
    }
    let mut inner =
        Inner { manifold: problem.manifold.clone(), region: TrustRegion::for_kinks(), target: FIRST_TARGET };
    inner.manifold.project(&mut point.x);
    let mut penalty = PenaltyParameters::new(problem, &point.x, &run.gauge);
    if !run.resumed && is_mostly_smooth(problem, &point.x) {
        penalty.level *= FIRST_SHARE;
        inner.region = TrustRegion::default();
        estimate_multipliers(problem, point);
    }
    let mut residuals = Residuals::at(problem, point, &run.gauge);
    let mut lagrangian = Lagrangian::new(problem, point.y.clone());
    let (mut last_mismatch, mut best, mut idle) = (f64::INFINITY, f64::INFINITY, 0);
    loop {
        lagrangian.multipliers.clone_from(&point.y);
        penalty.apply(&mut lagrangian);
        let before = point.clone();
        let count = match inner.minimize(&mut lagrangian, point, &residuals, run) {
            // σ may be too weak to hold the constraints.
            Err(Ending::Diverged) if penalty.growth() < MOST_GROWTH[0] => {
                (*point, inner.region) = (before, TrustRegion::for_kinks());
                penalty.level *= 100.0;
                continue;
            }
            other => other?,
        };
        // ‖y⁺ − y‖/σ, on the rows' own scales.
        let mismatch = (lagrangian.dual_progress() / penalty.level).sqrt();
        run.gauge.observe(&point.x);
        residuals = Residuals::at(lagrangian.problem, point, &run.gauge);
        run.report(residuals.objective, residuals.stationarity, residuals.feasibility);
        if residuals.worst() <= run.tolerance {
            return Ok(());
        }
        let is_slow = mismatch > CONTRACTION * last_mismatch && residuals.mismatch > run.tolerance;
        let can_grow = penalty.growth() < MOST_GROWTH[usize::from(is_slow)];
        idle = if residuals.worst() < 0.9 * best { 0 } else { idle + usize::from(!(is_slow && can_grow)) };
        if idle > PATIENCE {
            return Err(Ending::Stalled);
        }
        if can_grow && (is_slow || count <= EASY) && count < MOST_INNER_ITERATIONS {
            penalty.level *= if penalty.growth() < 1.0 { 10.0 } else { 4.0 };
        }
        inner.target = (0.5 * inner.target).min(0.1 * residuals.mismatch);
        (last_mismatch, best) = (mismatch, best.min(residuals.worst()));
    }
}

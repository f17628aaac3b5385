//! The curvature check: a Lanczos search for a way down on the subspace where all active constraints,
//! kinks and manifolds stay active.

use super::Verdict;
use super::second_order::{active_face, metric_from};
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, axpy, distance, dot, max_abs, norm, scale};
use crate::linalg::{Cholesky, Dense, Matrix};
use crate::problem::prox::Derivative;
use crate::problem::{Gradients, HessianProduct, Linearization, Normals, Point, Problem, Residuals};
use crate::solvers::newton::{Face, sparse_function};
use crate::solvers::{Run, Status};

/// Up to this dimension the search is exhaustive.
const EXHAUSTIVE: usize = 120;
const LANCZOS_STEPS: usize = 24;
/// Shares of the largest curvature below which it counts as negative, and as flat.
const NEGATIVE: f64 = -1e-6;
const FLAT: f64 = 1e-4;
const MOST_JACOBIAN_ENTRIES: f64 = 5e7;

/// The least Ritz value beside the largest magnitude, and its vector; a bound will do for one that is
/// clearly positive. It is NaN if there is no curvature at
/// all, or none that is finite, and `None` on a subspace of one point.
fn lowest_curvature(operator: &mut HessianProduct, mut v: Vec<f64>, run: &Run) -> Option<(f64, Vec<f64>)> {
    let most = if v.len() <= EXHAUSTIVE { v.len() } else { LANCZOS_STEPS };
    let (mut basis, mut reduced) = (Vec::<Vec<f64>>::new(), Dense::zeros(most, most));
    let mut least_length = 1e-7;
    while basis.len() < most && norm(&v) > least_length && run.check_budget().is_ok() {
        scale(norm(&v).recip(), &mut v);
        let mut image = vec![0.0; v.len()];
        operator(&v, &mut image);
        basis.push(std::mem::replace(&mut v, image));
        least_length = if basis.len() == 1 { 1e-9 * norm(&v) } else { least_length.max(1e-9 * norm(&v)) };
        let last = basis.len() - 1;
        // The recurrence needs the last two vectors. An exhaustive search also removes the rounding.
        let again = if v.len() <= EXHAUSTIVE { basis.len() } else { 0 };
        for k in (last.saturating_sub(1)..=last).chain(0..again) {
            let overlap = dot(&basis[k], &v);
            reduced[(last, k)] += overlap;
            axpy(-overlap, &basis[k], &mut v);
        }
    }
    let first = basis.first()?;
    let reduced = Dense::from_fn(basis.len(), basis.len(), |i, j| reduced[(i, j)]);
    let margin = vec![-2.0 * FLAT * norm(&reduced.data); basis.len()];
    if Cholesky::new(Matrix::from(reduced.clone()).plus_diagonal(&margin), &mut None).is_some() {
        return Some((2.0 * FLAT, first.clone()));
    }
    let Some(eigen) = reduced.symmetric_eigen() else {
        return Some((f64::NAN, first.clone()));
    };
    let mut vector = vec![0.0; v.len()];
    basis.iter().zip(eigen.vectors.col(0)).for_each(|(member, &weight)| axpy(weight, member, &mut vector));
    Some((eigen.values[0] / max_abs(&eigen.values), vector))
}

/// The rows of G as the check sees them: those that h holds still, and h's curvature along the others.
struct ActiveRows {
    held: Gradients,
    jacobian: Matrix,
    curvature: Matrix,
}

impl ActiveRows {
    fn of(problem: &mut Problem, point: &Point, residuals: &Residuals) -> Option<Self> {
        let composite = problem.composite.as_mut()?;
        (composite.map.jacobian_assembly().entries <= MOST_JACOBIAN_ENTRIES).then_some(())?;
        let (mut derivative, mut nearest) = (Derivative::default(), vec![0.0; point.y.len()]);
        composite.outer.prox_with_derivative(
            &residuals.row_argument,
            &residuals.row_steps,
            &mut nearest,
            &mut derivative,
        );
        let penalties: Vec<f64> = residuals.row_steps.iter().map(|step| step.recip()).collect();
        let curvature =
            sparse_function(&derivative, |d| if d > 0.0 { d.recip() - 1.0 } else { 0.0 }, &penalties)?;
        let selector = sparse_function(&derivative, |d| f64::from(d <= 0.0), &vec![1.0; point.y.len()])?;
        let kept: Vec<usize> = (0..point.y.len()).filter(|&i| selector.get(i, i) > 0.0).collect();
        let jacobian = composite.map.jacobian();
        Some(Self {
            held: Gradients(jacobian.transposed().times(&selector.select_columns(&kept))),
            jacobian,
            curvature,
        })
    }

    fn add_curvature(&self, v: &[f64], output: &mut [f64]) {
        let rows = self.jacobian.shape().rows;
        let (mut image, mut weighted, mut back) = (vec![0.0; rows], vec![0.0; rows], vec![0.0; v.len()]);
        self.jacobian.apply(v, &mut image);
        self.curvature.apply(&image, &mut weighted);
        self.jacobian.apply_transposed(&weighted, &mut back);
        axpy(1.0, &back, output);
    }
}

/// A point along ± `direction` that lies clearly below the present one. For problems without rows.
fn lower_point(
    problem: &mut Problem,
    x: &[f64],
    direction: &[f64],
    residuals: &Residuals,
    run: &Run,
) -> Option<Vec<f64>> {
    let margin = (run.tolerance * residuals.objective.abs())
        .min(1e-10 * (residuals.objective.abs() + residuals.scale));
    let mut trial = vec![0.0; x.len()];
    for length in (0..8).flat_map(|k| [0.25f64.powi(k), -(0.25f64.powi(k))]) {
        add_scaled(x, length, direction, &mut trial);
        problem.prox.project(&mut trial);
        problem.manifold.project(&mut trial);
        if problem.objective(&trial) < residuals.objective - margin.max(1e-14 * residuals.scale) {
            return Some(trial);
        }
    }
    None
}

/// Whether the gradient jumps right here, as at a kink that was left inside f.
fn is_at_kink(problem: &mut Problem, x: &[f64], offset: &[f64]) -> bool {
    let mut jump_over = |length: f64| {
        let gradients = [length, -length].map(|length| {
            let (mut trial, mut gradient) = (vec![0.0; x.len()], vec![0.0; x.len()]);
            add_scaled(x, length, offset, &mut trial);
            problem.smooth.value(&trial);
            problem.smooth.gradient(&mut gradient);
            gradient
        });
        distance(&gradients[0], &gradients[1])
    };
    jump_over(1e-7) > 0.3 * jump_over(1e-6)
}

pub fn examine(problem: &mut Problem, point: &Point, residuals: &Residuals, run: &Run) -> Verdict {
    let (x, len) = (&point.x, point.x.len());
    let (sizes, mut random) = (run.gauge.sizes(x), Random::new(1));
    let scatter: Vec<f64> = sizes.iter().map(|size| size * random.normal()).collect();
    let has_rows = problem.composite.is_some();
    if problem.has_kinks && is_at_kink(problem, x, &scatter) {
        let start = if has_rows {
            Some(nudged(problem, x, &scatter))
        } else {
            lower_point(problem, x, &scatter, residuals, run)
        };
        return verdict(start, Status::Stationary);
    }
    problem.smooth.value(x);
    let rows = ActiveRows::of(problem, point, residuals);
    if let Some(composite) = &mut problem.composite {
        if rows.is_none() || !problem.manifold.is_euclidean() {
            return Verdict::Solved(Status::Stationary);
        }
        composite.map.weighted_gradient(&point.y, &mut vec![0.0; len]);
    }
    let (derivative, manifold) = (active_face(problem, residuals), problem.manifold.clone());
    let normals = Normals { manifold: &manifold, point: x };
    let mut face = Face::new(&derivative, &residuals.steps);
    face.constrain(rows.as_ref().map_or(&normals as &dyn Linearization, |rows| &rows.held), &run.budget);
    // Scaling by the diagonal keeps a weak negative curvature from drowning beside a strong positive one.
    let mut scales = Vec::new();
    if !has_rows && manifold.is_euclidean() && face.is_axial() && len <= EXHAUSTIVE {
        scales = metric_from(&problem.smooth.hessian().diagonal(), problem, residuals)
            .iter()
            .map(|m| m.sqrt().recip())
            .collect();
    }
    let rescale = |v: &mut [f64]| v.iter_mut().zip(&scales).for_each(|(v, factor)| *v *= factor);
    let mut operator = |v: &[f64], output: &mut [f64]| {
        let mut v = v.to_vec();
        rescale(&mut v);
        face.project(&mut v);
        problem.lagrangian_hessian_vector(&point.normal, &v, output);
        face.add_curvature(&v, output);
        rows.iter().for_each(|rows| rows.add_curvature(&v, output));
        face.project(output);
        rescale(output);
    };
    let mut start = random.normals(len);
    face.project(&mut start);
    let Some((lowest, mut direction)) = lowest_curvature(&mut operator, start, run) else {
        return Verdict::Solved(Status::LocalMinimum);
    };
    if lowest > FLAT {
        return Verdict::Solved(Status::LocalMinimum);
    }
    rescale(&mut direction);
    face.project(&mut direction);
    let reach =
        direction.iter().zip(&sizes).map(|(d, size)| d.abs() / size).fold(f64::MIN_POSITIVE, f64::max);
    scale(reach.recip(), &mut direction);
    let is_flat = lowest >= NEGATIVE;
    // Where the second derivatives say nothing, a way down may yet lead off several bounds at once.
    let start = match (has_rows, is_flat) {
        (true, false) if !lowest.is_nan() => Some(nudged(problem, x, &direction)),
        (true, _) => (len <= EXHAUSTIVE).then(|| nudged(problem, x, &inward(problem, x, &scatter))),
        (false, _) => lower_point(problem, x, &direction, residuals, run).or_else(|| {
            let direction = (len <= EXHAUSTIVE).then(|| inward(problem, x, &scatter))?;
            lower_point(problem, x, &direction, residuals, run)
        }),
    };
    verdict(start, if is_flat { Status::LocalMinimum } else { Status::Stationary })
}

fn verdict(start: Option<Vec<f64>>, otherwise: Status) -> Verdict {
    start.map_or(Verdict::Solved(otherwise), |start| Verdict::Doubtful { start, otherwise })
}

/// The direction, turned round in each coordinate that a bound blocks.
fn inward(problem: &Problem, x: &[f64], direction: &[f64]) -> Vec<f64> {
    let mut trial = vec![0.0; x.len()];
    add_scaled(x, 1e-6, direction, &mut trial);
    problem.prox.project(&mut trial);
    (0..x.len()).map(|i| if trial[i] == x[i] { -direction[i] } else { direction[i] }).collect()
}

/// A step along the direction, to the side on which the bounds leave more room.
fn nudged(problem: &Problem, x: &[f64], direction: &[f64]) -> Vec<f64> {
    const SHARE: f64 = 0.1;
    let [forward, backward] = [SHARE, -SHARE].map(|length| {
        let mut trial = vec![0.0; x.len()];
        add_scaled(x, length, direction, &mut trial);
        problem.prox.project(&mut trial);
        trial
    });
    if distance(&forward, x) >= distance(&backward, x) { forward } else { backward }
}

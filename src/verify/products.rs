//! Conjugate gradients on the face, for a Hessian that is too large to factor.

use super::contact::HELD;
use super::kkt::Conditions;
use crate::linalg::random::Random;
use crate::linalg::vector::{axpy, dot, gather, norm, scatter};
use crate::manifold::Whitening;
use crate::problem::{Gradients, Linearization, Normals};
use crate::solvers::newton::Face;

const LEAST_PRODUCTS: usize = 30;

/// Where the iteration on (H + W + shift M) d = force stands. M is the diagonal that preconditions it.
pub struct Iteration<'a> {
    pub residual: &'a [f64],
    /// ½ forceᵀd, which rises to the Newton decrement.
    pub decrement: f64,
    /// The squared residual over its first value, in the norm of M⁻¹.
    pub reduction: f64,
    /// What that would be when the products are spent, at twice its recent rate. It is 0 until that is known.
    pub foretold: f64,
    pub products: usize,
}

/// What a test makes of an iteration.
pub enum Progress {
    Met,
    Abandoned,
    Open,
}

pub enum Outcome {
    /// The solution, its decrement, and whether the test was met.
    Step(Vec<f64>, f64, bool),
    /// A direction whose curvature is below −shift.
    Negative(Vec<f64>),
}

/// A quarter of the solver's products, but enough to exhaust a small model.
fn most_products(conditions: &Conditions) -> usize {
    const NEGLIGIBLE_ENTRIES: usize = 1_000_000;
    let len = conditions.sizes.len();
    (conditions.effort.products / 4).max(LEAST_PRODUCTS).max((3 * len).min(NEGLIGIBLE_ENTRIES / len))
}

/// M: the Hessian's diagonal, kept from vanishing, and even within each unit of g.
fn metric(conditions: &Conditions) -> Vec<f64> {
    let (curvatures, sizes) = (&conditions.curvatures, conditions.gauge.sizes(&conditions.point.x));
    let weighted: f64 = curvatures.iter().zip(&sizes).map(|(entry, size)| entry * size * size).sum();
    let least = (1e-4 * weighted).max(conditions.allowance) / sizes.len() as f64;
    let mut inverse: Vec<f64> =
        curvatures.iter().zip(&sizes).map(|(entry, size)| entry.max(least / (size * size)).recip()).collect();
    conditions.problem.prox.level(&mut inverse);
    inverse.iter().map(|entry| entry.recip()).collect()
}

/// The coordinates y of a solve, with d = T y, and M in them. T is the identity but on a manifold whose metric is
/// far from the Euclidean one, where the Hessian is well conditioned only in that metric.
pub struct Frame {
    pub metric: Vec<f64>,
    maps: Vec<(Vec<usize>, Whitening)>,
}

impl Frame {
    pub fn plain(conditions: &Conditions) -> Self {
        Self { metric: metric(conditions), maps: Vec::new() }
    }

    pub fn whitened(conditions: &mut Conditions) -> Self {
        let (mut frame, point) = (Self::plain(conditions), conditions.point);
        for (factor, own) in
            conditions.problem.manifold.points().filter(|_| conditions.problem.prox.is_zero())
        {
            frame.maps.extend(factor.whitening(&gather(&point.x, own)).map(|map| (own.to_vec(), map)));
        }
        if frame.maps.is_empty() {
            return frame;
        }
        let (mut random, mut probe, mut image) =
            (Random::new(3), vec![0.0; point.x.len()], vec![0.0; point.x.len()]);
        frame.maps.iter().flat_map(|map| &map.0).for_each(|&i| probe[i] = random.sign());
        frame.map(&mut probe);
        conditions.return_to_point();
        conditions.problem.lagrangian_hessian_vector(&point.normal, &probe, &mut image);
        frame.map(&mut image);
        for (own, _) in &frame.maps {
            let size = (norm(&gather(&image, own)) / (own.len() as f64).sqrt()).max(conditions.allowance);
            own.iter().for_each(|&i| frame.metric[i] = size);
        }
        frame
    }

    /// v ← T v.
    pub fn map(&self, v: &mut [f64]) {
        for (own, map) in &self.maps {
            let mut part = gather(v, own);
            map(&mut part);
            scatter(&part, own, v);
        }
    }
}

/// Rows that a matrix function holds are left free, which only widens the face.
pub fn solve(
    conditions: &mut Conditions,
    frame: &Frame,
    force: &[f64],
    shift: f64,
    test: &dyn Fn(&Iteration) -> Progress,
) -> Outcome {
    let (len, metric, most) = (force.len(), &frame.metric, most_products(conditions));
    let is_exhaustive = most > LEAST_PRODUCTS.max(conditions.effort.products / 4);
    conditions.return_to_point();
    let Conditions { problem, point, unknowns, rows, verifier, .. } = conditions;
    let manifold = problem.manifold.clone();
    let normals = Normals { manifold: &manifold, point: &point.x };
    let held = rows.as_ref().and_then(|(rows, contact)| {
        let is_tied = contact.terms.in_units();
        let kept: Vec<usize> =
            (0..rows.values.len()).filter(|&i| contact.is_held(i) && !is_tied[i]).collect();
        Some(Gradients(rows.jacobian.as_ref()?.transposed().into_sparse().select_columns(&kept).into()))
    });
    let mut face = Face::new(&unknowns.derivative, &unknowns.steps);
    let is_plain = face.is_axial() && face.movable().len() == len && held.is_none();
    if !is_plain {
        face.constrain(
            held.as_ref()
                .filter(|_| manifold.is_euclidean())
                .map_or(&normals as &dyn Linearization, |held| held),
            verifier.budget,
        );
    }
    let project =
        |v: &mut [f64]| if is_plain { drop(manifold.make_cotangent(&point.x, v)) } else { face.project(v) };
    let mut mapped = Vec::new();
    let mut multiply = |y: &[f64], output: &mut [f64]| {
        y.clone_into(&mut mapped);
        frame.map(&mut mapped);
        let v = &mapped[..];
        problem.lagrangian_hessian_vector(&point.normal, v, output);
        face.add_curvature(v, output);
        if let (Some(composite), Some((_, contact))) = (&mut problem.composite, rows.as_ref())
            && !contact.derivative.is_diagonal()
        {
            let (mut image, mut pushed, mut back) =
                (contact.steps.clone(), contact.steps.clone(), vec![0.0; len]);
            composite.map.jacobian_vector(v, &mut image);
            contact.derivative.apply(|d| if d > HELD { d.recip() - 1.0 } else { 0.0 }, &image, &mut pushed);
            pushed.iter_mut().zip(&contact.steps).for_each(|(entry, step)| *entry /= step);
            composite.map.weighted_gradient(&pushed, &mut back);
            axpy(1.0, &back, output);
            composite.map.weighted_gradient(&contact.subgradient, &mut back);
        }
        frame.map(output);
        (0..len).for_each(|j| output[j] += shift * metric[j] * y[j]);
        project(output);
    };
    let is_even = metric.iter().all(|&entry| entry == metric[0]);
    let (mut step, mut residual, mut search, mut image) =
        (vec![0.0; len], force.to_vec(), vec![0.0; len], vec![0.0; len]);
    project(&mut residual);
    let (mut decrement, mut first, mut previous) = (0.0, None, f64::INFINITY);
    let mut least = Vec::<f64>::new();
    for count in 0..most {
        let mut smoothed: Vec<f64> = residual.iter().zip(metric).map(|(r, m)| r / m).collect();
        if is_plain && !(is_even && manifold.is_isometric()) {
            manifold.make_tangent(&point.x, &mut smoothed);
        } else if !is_even {
            project(&mut smoothed);
        }
        let energy = dot(&residual, &smoothed);
        let reduction = energy / *first.get_or_insert(energy);
        least.push(least.last().map_or(reduction, |least| least.min(reduction)));
        let windows = 2.0 * (most - count) as f64 / (count - count / 2) as f64;
        let foretold = match count >= LEAST_PRODUCTS.max(most / 3) && !is_exhaustive {
            true => least[count] * (least[count] / least[count / 2]).powf(windows),
            false => 0.0,
        };
        let at = Iteration { residual: &residual, decrement, reduction, foretold, products: count };
        match if energy <= 0.0 { Progress::Met } else { test(&at) } {
            Progress::Open => {}
            end => return Outcome::Step(step, decrement, matches!(end, Progress::Met)),
        }
        search.iter_mut().zip(&smoothed).for_each(|(p, z)| *p = z + energy / previous * *p);
        previous = energy;
        multiply(&search, &mut image);
        let curvature = dot(&search, &image);
        if curvature <= 0.0 {
            return Outcome::Negative(search);
        }
        if !curvature.is_finite() || verifier.budget.halt().is_some() {
            return Outcome::Step(step, f64::INFINITY, false);
        }
        axpy(energy / curvature, &search, &mut step);
        axpy(-energy / curvature, &image, &mut residual);
        decrement += 0.5 * energy * energy / curvature;
    }
    Outcome::Step(step, decrement, false)
}

//! Which side of a problem is the short one, and ψ for either choice.

use std::sync::Arc;

use super::entropic::{self, Entropic};
use super::{Pmm, Side};
use crate::linalg::vector::{dot, scale};
use crate::linalg::{Dense, Matrix, Sparse};
use crate::order;
use crate::problem::prox::ProxSum;
use crate::problem::{Gauge, Point, Problem, variation};
use crate::solvers::quadratic::{affine_rows, diagonal_hessian, has_affordable_jacobian, slopes_at_zero};

/// One side must be this many times longer than the other.
const LOPSIDED: usize = 4;
/// The least unknowns of a linear program that is solved on the dual: in all, and for each row.
const WIDE_PROGRAM: (usize, usize) = (5000, 30);
const MOST_FACTORED: usize = 5000;
/// Below this, a Hessian of low rank is factored as a dense one sooner than the proximal term is worked off.
const MOST_DENSE: usize = 600;

pub fn has_short_side(problem: &Problem) -> bool {
    let (len, rows) = (problem.prox.len(), rows_of(problem));
    let squares = problem.regression.as_ref().map(|regression| regression.rows());
    len <= MOST_FACTORED || rows + squares.unwrap_or(0) > 0 && LOPSIDED * (rows + squares.unwrap_or(0)) <= len
}

fn rows_of(problem: &Problem) -> usize {
    problem.composite.as_ref().map_or(0, |rows| rows.outer.len())
}

/// Whether a convex problem that may have a dual has many unknowns, and far fewer rows.
pub fn has_few_rows(problem: &Problem) -> bool {
    const FEWEST_UNKNOWNS: usize = 400;
    problem.convex
        && (problem.is_quadratic || entropic::applies(problem))
        && problem.prox.len() >= FEWEST_UNKNOWNS.max(LOPSIDED * rows_of(problem))
}

/// Whether f is also separable but for a few squares, and strictly convex unless it is large.
pub fn has_short_dual(problem: &mut Problem) -> bool {
    if !has_few_rows(problem) {
        return false;
    }
    let (len, rows) = (problem.prox.len(), rows_of(problem));
    // A working set reads far fewer columns than a Newton matrix of many squares does.
    let most_squares = if crate::solvers::has_working_set(problem) { 100 } else { 2000 };
    let is_strict = |ridge: &[f64]| ridge.iter().all(|&entry| entry > 0.0);
    let has_cheap_conjugate = match problem.regression.as_ref().filter(|it| it.is_plain()) {
        _ if !problem.is_quadratic => rows > 0,
        Some(regression) => {
            LOPSIDED * (rows + regression.rows()) <= len
                && regression.is_dense()
                && regression.rows() <= most_squares
                && (is_strict(&regression.ridge)
                    || rows > 0 && len >= MOST_DENSE && problem.prox.is_separable())
        }
        // A linear program gets all its curvature from the proximal term, and needs a working set to pay for that.
        None if problem.is_linear => {
            rows > 0 && len >= WIDE_PROGRAM.0.max(WIDE_PROGRAM.1 * rows) && problem.prox.is_separable()
        }
        None => rows > 0 && diagonal_hessian(problem.smooth.as_mut(), len).is_some_and(|it| is_strict(&it)),
    };
    has_cheap_conjugate && has_affordable_jacobian(problem)
}

/// Whether the rows are many, dense and separable, so that few of them shape a Newton matrix.
pub fn has_few_unknowns(problem: &mut Problem) -> bool {
    const MOST_UNKNOWNS: usize = 2000;
    const FEWEST_ENTRIES: usize = 20_000;
    let len = problem.prox.len();
    let is_polyhedral = problem.convex && problem.is_quadratic && problem.prox.is_separable();
    let Some(rows) = problem.composite.as_mut().filter(|rows| is_polyhedral && rows.outer.is_separable())
    else {
        return false;
    };
    let (count, penalties) =
        (rows.outer.len(), rows.outer.constrained().iter().filter(|&&is_set| !is_set).count());
    len <= MOST_UNKNOWNS
        && count * len >= FEWEST_ENTRIES
        && penalties >= LOPSIDED * len
        && rows.map.jacobian_assembly().entries >= 0.3 * (count * len) as f64
        && has_affordable_jacobian(problem)
}

/// The transposes of some matrices, side by side.
fn transposes(parts: &[&Matrix], rows: usize) -> Matrix {
    let cols = parts.iter().map(|part| part.shape().rows).sum::<usize>();
    if 3 * parts.iter().map(|part| part.stored().len()).sum::<usize>() >= rows * cols {
        let (mut joined, mut first) = (Dense::zeros(rows, cols), 0);
        for part in parts {
            let len = part.shape().len();
            crate::linalg::transpose(&part.dense(), &mut joined.data[first..first + len]);
            first += len;
        }
        return joined.into();
    }
    let mut joined = Sparse::with_rows(rows);
    for part in parts.iter().map(|part| part.sparse().transposed()) {
        (0..part.cols).for_each(|j| joined.push_column(part.entries(j)));
    }
    joined.into()
}

/// Zeros and non-finite values become the mean of the others.
fn without_gaps(mut sizes: Vec<f64>) -> Vec<f64> {
    let known = || sizes.iter().filter(|size| size.is_normal());
    let mean =
        Some(known().sum::<f64>() / known().count() as f64).filter(|mean| mean.is_normal()).unwrap_or(1.0);
    sizes.iter_mut().filter(|size| !size.is_normal()).for_each(|size| *size = mean);
    sizes
}

/// 1/σ for unknowns without curvature: a typical cost, over the size at which they would meet the rows together.
fn first_curvature(matrix: &Matrix, costs: &[f64], at_zero: &[f64], outer: &ProxSum) -> f64 {
    /// At a vertex, few unknowns share the load, and each is about this many times larger.
    const REACH: f64 = 300.0;
    let mut needed = at_zero.to_vec();
    outer.project(&mut needed);
    let total = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>();
    let size = needed.iter().zip(at_zero).map(|(needed, value)| (needed - value).abs()).sum::<f64>()
        / total(matrix.stored());
    let [cost, size] =
        [total(costs) / costs.len() as f64, size].map(|it| if it.is_normal() { it } else { 1.0 });
    cost / (REACH * size)
}

/// Whether f has the form that [`dual`] takes, and curvature or else few rows.
pub(super) fn has_dual(problem: &mut Problem) -> bool {
    let (len, rows) = (problem.prox.len(), rows_of(problem));
    let (ridge, squares) = match problem.regression.as_ref().filter(|it| it.is_plain()) {
        _ if !problem.is_quadratic => return true,
        Some(regression) => (Some(regression.ridge.clone()), regression.rows()),
        None => (diagonal_hessian(problem.smooth.as_mut(), len), 0),
    };
    ridge.is_some_and(|ridge| ridge.iter().all(|&entry| entry > 0.0) || LOPSIDED * (rows + squares) <= len)
}

/// For f(x) = loss(A x) + ½xᵀRx + lᵀx: u holds the multipliers of G and then the loss's slopes, and B = [Jᵀ Aᵀ].
pub(super) fn dual<'a>(problem: &'a mut Problem, point: &Point, gauge: &Gauge) -> Option<Pmm<'a>> {
    /// The slack of a row starts this many times softer than the unknowns that stand in it.
    const SLACK: f64 = 10.0;
    let (len, (jacobian, mut linear, outer)) = (point.x.len(), affine_rows(problem, gauge));
    let Problem { smooth, prox, regression, domains, is_quadratic, .. } = problem;
    let constant = if *is_quadratic { smooth.value(&vec![0.0; len]) } else { 0.0 };
    let (mut design, mut entropic, mut loss_weights, mut loss_slopes) = (None, None, Vec::new(), Vec::new());
    let negated = |slopes: &[f64]| slopes.iter().map(|slope| -slope).collect::<Vec<f64>>();
    let (ridge, offset) = match regression.as_mut().filter(|it| it.is_plain()) {
        _ if !*is_quadratic => {
            let expansion =
                entropic.insert(Entropic::new(smooth.as_mut(), prox, domains, &point.x)?).expansion();
            (expansion.curvatures.to_vec(), expansion.offset)
        }
        Some(regression) => {
            design = Some(regression.select(&(0..len).collect::<Vec<_>>()));
            loss_weights = regression.loss_weights(&vec![0.0; regression.rows()]);
            loss_slopes = slopes_at_zero(regression.loss.as_mut(), loss_weights.len());
            (regression.ridge.clone(), negated(&regression.linear))
        }
        None => (diagonal_hessian(smooth.as_mut(), len)?, negated(&slopes_at_zero(smooth.as_mut(), len))),
    };
    let is_strict = ridge.iter().all(|&entry| entry > 0.0);
    let matrix = transposes(&[&*jacobian].into_iter().chain(design.as_deref()).collect::<Vec<_>>(), len);
    let least =
        if is_strict { ridge.clone() } else { vec![first_curvature(&matrix, &offset, &linear, &outer); len] };
    let long = Side::conjugate(-1.0, prox.clone(), offset, point.x.clone(), &ridge, &least);
    let scales = without_gaps(matrix.gram_diagonal(&long.stiffness()));
    let (rows, count) = (linear.len(), scales.len());
    let (mut values, mut u) = (vec![0.0; count], point.y.clone());
    matrix.apply_transposed(&point.x, &mut values);
    (0..rows).for_each(|i| values[i] += linear[i]);
    u.extend((rows..count).map(|i| {
        if point.y.iter().any(|&y| y != 0.0) {
            loss_slopes[i - rows] + loss_weights[i - rows] * values[i]
        } else {
            0.0
        }
    }));
    outer.project(&mut values[..rows]);
    scale(-1.0, &mut linear);
    linear.resize(count, 0.0);
    let own_ridge = [vec![0.0; rows], loss_weights].concat();
    let least: Vec<f64> =
        (0..count).map(|i| if own_ridge[i] > 0.0 { 0.0 } else { (SLACK * scales[i]).recip() }).collect();
    let own_offset = std::iter::repeat_n(0.0, rows).chain(loss_slopes.iter().map(|slope| -slope)).collect();
    let short = Side::conjugate(1.0, outer, own_offset, values, &own_ridge, &least);
    let mut image = vec![0.0; len];
    matrix.apply(&u, &mut image);
    Some(Pmm {
        matrix: matrix.into(),
        hessian: None,
        linear,
        constant,
        short,
        long,
        entropic,
        is_dual: true,
        is_near: false,
        u,
        image,
        scales,
    })
}

/// u = x and B = J. Each row's kink or bound is first smoothed over about the rows' distance from theirs.
pub(super) fn primal<'a>(problem: &mut Problem, point: &Point, gauge: &Gauge) -> Option<Pmm<'a>> {
    const FIRST_WIDTH: f64 = 0.5;
    let len = point.x.len();
    if len > MOST_FACTORED || !problem.is_quadratic {
        return None;
    }
    let (matrix, offset, outer) = affine_rows(problem, gauge);
    let matrix = if matrix.is_sparse() && 3 * matrix.stored().len() >= matrix.shape().len() {
        Arc::new(matrix.sparse().to_dense().into())
    } else {
        matrix
    };
    let (linear, rows) = (slopes_at_zero(problem.smooth.as_mut(), len), offset.len());
    let hessian = (!problem.is_linear).then(|| problem.smooth.hessian());
    let mut image = vec![0.0; rows];
    matrix.apply(&point.x, &mut image);
    let terms = outer.scalars();
    let distance = |i: usize| {
        let value = image[i] + offset[i];
        (value - terms[i].clip(if terms[i].weight > 0.0 { terms[i].shift } else { value })).abs()
    };
    let mut distances: Vec<f64> = (0..rows).map(distance).filter(|distance| distance.is_normal()).collect();
    let middle = distances.len() / 2;
    let width = if distances.is_empty() { 1.0 } else { order::nth(&mut distances, middle) };
    // A row without a penalty of its own is held by the objective's slope, spread over all rows.
    let pull = (variation(&outer, &offset, &vec![width; rows]) / width / (rows as f64).sqrt())
        .max((dot(&linear, &linear) / dot(matrix.stored(), matrix.stored()) / rows as f64).sqrt());
    let force =
        |i: usize| [terms[i].weight, pull, 1.0].into_iter().find(|force| force.is_normal()).unwrap_or(1.0);
    let steps = (0..rows).map(|i| FIRST_WIDTH * width / force(i)).collect();
    let long = Side::envelope(outer, offset, point.y.clone(), steps);
    let mut scales = matrix.gram_diagonal(&long.stiffness());
    hessian.iter().for_each(|hessian| crate::linalg::vector::axpy(1.0, &hessian.diagonal(), &mut scales));
    let scales = without_gaps(scales);
    let own_steps = scales.iter().map(|scale| scale.recip()).collect();
    let short = Side::envelope(problem.prox.clone(), vec![0.0; len], vec![0.0; len], own_steps);
    let constant = problem.smooth.value(&vec![0.0; len]);
    Some(Pmm {
        matrix,
        hessian,
        linear,
        constant,
        short,
        long,
        entropic: None,
        is_dual: false,
        is_near: false,
        u: point.x.clone(),
        image,
        scales,
    })
}

//! When the interior-point method is worth its factorisations. Whether a sparse factor stays sparse shows
//! only once the solve has ordered the matrix.

use super::gram::MOST_DENSE;
use crate::linalg::vector::dot;
use crate::problem::{Assembly, Problem};

/// The most entries of a dense Jacobian, and the most multiply-adds that form one matrix from it.
const DENSE_LIMITS: (f64, f64) = (2e7, 3e10);

fn rows(problem: &Problem) -> usize {
    problem.composite.as_ref().map_or(0, |composite| composite.outer.len())
}

/// Whether the step's matrix is sparse, and takes at most this many multiply-adds to form.
fn is_sparse(problem: &mut Problem, most: f64) -> bool {
    let is_thin = |assembly: Assembly| assembly.sparse && assembly.entries <= most;
    let mut touched = vec![0.0; problem.prox.len()];
    problem.prox.units().iter().for_each(|&unit| touched[unit] += 1.0);
    let mut cost = dot(&touched, &touched);
    if let Some(composite) = &mut problem.composite {
        if !is_thin(composite.map.jacobian_assembly()) {
            return false;
        }
        let (units, mut touched) = (composite.outer.units(), vec![0.0; composite.outer.len()]);
        composite.map.jacobian().for_each(|i, _, _| touched[units[i]] += 1.0);
        cost += dot(&touched, &touched);
    }
    cost <= most && is_thin(problem.smooth.hessian_assembly())
}

fn is_small(problem: &mut Problem) -> bool {
    let (len, entries) = (problem.prox.len(), (problem.prox.len() * rows(problem)) as f64);
    len <= MOST_DENSE
        && entries <= DENSE_LIMITS.0
        && entries * len as f64 <= DENSE_LIMITS.1
        && problem.smooth.hessian_assembly().cost <= DENSE_LIMITS.1
}

pub fn affords(problem: &mut Problem) -> bool {
    is_small(problem) || is_sparse(problem, 3e7)
}

/// Many rows, which is where a semismooth method needs many steps: each touching few unknowns, or about as
/// many as there are unknowns, so that its steps are no cheaper.
pub fn suits(problem: &mut Problem) -> bool {
    const FEWEST_ROWS: usize = 500;
    /// The most entries of a sparse matrix, for each row and unknown.
    const THIN: usize = 30;
    let (rows, len) = (rows(problem), problem.prox.len());
    let is_square = len >= FEWEST_ROWS && 2 * rows >= len;
    rows >= FEWEST_ROWS
        && (is_square && is_small(problem) || is_sparse(problem, (THIN * (rows + len)) as f64))
}

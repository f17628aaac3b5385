//! Follows the ray from the origin through a point that is adrift.

use crate::linalg::vector::scale;
use crate::problem::Problem;

/// A point a thousand times farther out or more, if the objective falls nearly in proportion on the way.
pub fn far_down_the_ray(problem: &mut Problem, x: &[f64]) -> Option<Vec<f64>> {
    const STRIDE: f64 = 16.0;
    const STRIDES: (usize, usize) = (3, 12);
    let (mut x, mut objective) = (x.to_vec(), problem.objective(x));
    for count in 0..STRIDES.1 {
        let mut farther = x.clone();
        scale(STRIDE, &mut farther);
        problem.prox.project(&mut farther);
        let lower = problem.objective(&farther);
        if !(lower.is_finite() && lower <= 0.25 * STRIDE * objective) {
            return (count >= STRIDES.0).then_some(x);
        }
        (x, objective) = (farther, lower);
    }
    Some(x)
}

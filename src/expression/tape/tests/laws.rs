//! What must hold of any graph at any point where it is smooth.

use super::oracle::oracle;
use crate::expression::graph::{Graph, NodeId};
use crate::expression::tape::assembly::{Hessian, Jacobian};
use crate::expression::tape::{Tape, values};
use crate::expression::{Assembly, SmoothMap};
use crate::linalg::Matrix;
use crate::linalg::random::Random;
use crate::linalg::vector::{dot, max_abs};

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}");
    let tolerance = 1e-10 * (1.0 + max_abs(expected));
    for (k, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!(a == b || (a - b).abs() <= tolerance, "{what}, entry {k}: {a} and not {b}");
    }
}

pub fn written(len: usize, write: impl FnOnce(&mut [f64])) -> Vec<f64> {
    let mut output = vec![f64::NAN; len];
    write(&mut output);
    output
}

/// Checks a matrix against its prediction, and against the one from an earlier point.
fn check_assembly(matrix: Matrix, assembly: Assembly, earlier: &mut Option<Matrix>, what: &str) {
    assert_eq!(matrix.is_sparse(), assembly.sparse, "{what}: storage");
    assert!(matrix.stored().len() as f64 <= assembly.entries, "{what}: more entries than {assembly:?}");
    if let (Some(Matrix::Sparse(a)), Matrix::Sparse(b)) = (&*earlier, &matrix) {
        assert!(a.starts == b.starts && a.indices == b.indices, "{what}: the pattern changed");
    }
    if let Some(earlier) = earlier.as_ref().filter(|_| assembly.constant) {
        assert_close(matrix.stored(), earlier.stored(), what);
    }
    *earlier = Some(matrix);
}

/// Checks each way of assembling, near `centre` and in a random order of calls.
pub fn check_derivatives(graph: &Graph, outputs: &[NodeId], centre: &[f64], name: &str) {
    let limits: [fn(f64) -> f64; 2] = [|_| f64::INFINITY, |_| -1.0];
    for (seed, limit) in (0..).zip(limits) {
        let mut tape = Tape::new(graph, outputs, centre.len());
        tape.jacobian = Some(Jacobian::limited(&mut tape.sweeps, limit));
        tape.hessian = Some(Hessian::limited(&mut tape.sweeps, limit));
        let (mut random, mut earlier) = (Random::new(seed), [None, None]);
        // A second point shows a stale cache, as a small case does just as well.
        for _ in 0..if centre.len() + tape.outputs() > 1000 { 1 } else { 2 } {
            let x: Vec<f64> = centre.iter().map(|entry| entry + 0.01 * random.uniform()).collect();
            check_point(&mut tape, (graph, outputs), &x, &mut random, &mut earlier, name);
        }
    }
}

fn check_point(
    tape: &mut Tape,
    (graph, outputs): (&Graph, &[NodeId]),
    x: &[f64],
    random: &mut Random,
    earlier: &mut [Option<Matrix>; 2],
    name: &str,
) {
    let (n, m) = (x.len(), tape.outputs());
    let (u, v) = (random.normals(n), random.normals(n));
    let expected = oracle(graph, outputs, x, &u, &v);
    let [value, along_u, along_both] =
        [0, 1, 2].map(|part| expected.iter().map(|y| [y.re, y.eps1, y.eps1eps2][part]).collect::<Vec<f64>>());
    assert!(expected.iter().all(|y| (y.re + y.eps1eps2).is_finite()), "{name}: outside the domain");
    assert_close(&written(m, |y| tape.evaluate(x, y)), &value, &format!("{name}: value"));
    let one_off: Vec<f64> = values(graph, outputs, x).into_iter().flat_map(|value| value.data).collect();
    assert_close(&one_off, &value, &format!("{name}: one-off value"));
    for _ in 0..2 {
        let weights = random.normals(m);
        let gradient = written(n, |g| tape.weighted_gradient(&weights, g));
        assert_close(&[dot(&gradient, &u)], &[dot(&weights, &along_u)], &format!("{name}: gradient"));
        assert_close(
            &written(n, |g| tape.weighted_gradient(&weights, g)),
            &gradient,
            &format!("{name}: gradient again"),
        );
        let first = random.below(4);
        for call in (first..first + 4).map(|call| call % 4) {
            let what = format!("{name}: {}", ["Jv", "Hv", "Jacobian", "Hessian"][call]);
            let check_curvature = |product: Vec<f64>| {
                assert_close(&[dot(&product, &u)], &[dot(&weights, &along_both)], &what);
            };
            match call {
                0 => assert_close(&written(m, |y| tape.jacobian_vector(&u, y)), &along_u, &what),
                1 => check_curvature(written(n, |h| tape.weighted_hessian_vector(&v, h))),
                2 => {
                    let jacobian = tape.jacobian();
                    assert_close(&written(m, |y| jacobian.apply(&u, y)), &along_u, &what);
                    check_assembly(jacobian, tape.jacobian_assembly(), &mut earlier[0], &what);
                }
                _ => {
                    let hessian = tape.weighted_hessian();
                    check_curvature(written(n, |h| hessian.apply(&v, h)));
                    check_assembly(hessian, tape.weighted_hessian_assembly(), &mut earlier[1], &what);
                }
            }
        }
    }
}

//! Starts from the answer of an easier model, for two kinds whose random starts end in poor minima.

use std::ops::Range;

use crate::analysis::Form;
use crate::analysis::Structure;
use crate::expression::graph::Variable;
use crate::expression::tape::Tape;
use crate::linalg::vector::{max_abs, norm, scale};
use crate::linalg::{Cholesky, Dense, Matrix, Shape, SparseAnalysis};
use crate::manifold::{Closure, Factor, Layout, Manifold, Stiefel};
use crate::problem::Smooth;

/// A matrix variable as a factor of a product: its columns, or its rows if `is_wide`, span one side.
struct Side {
    unknowns: Range<usize>,
    shape: Shape,
    is_wide: bool,
}

impl Side {
    fn of(variable: &Variable) -> Self {
        let (unknowns, shape) = (variable.unknowns(), variable.shape);
        Self { unknowns, shape, is_wide: shape.cols > shape.rows }
    }

    /// That of the tall factor.
    fn layout(&self) -> Layout {
        let shape = if self.is_wide { self.shape.transposed() } else { self.shape };
        Layout { shape, complex: self.unknowns.len() > shape.len() }
    }

    /// The real and the imaginary parts of a matrix of this shape, each transposed if the variable is wide.
    fn turned(&self, entries: &[f64], Shape { rows, cols }: Shape) -> Vec<f64> {
        let parts = entries.chunks(rows * cols).map(|part| Dense::new(rows, cols, part.to_vec()));
        parts.flat_map(|part| if self.is_wide { part.transposed().data } else { part.data }).collect()
    }

    /// The tall factor, with its imaginary parts as further columns.
    fn read(&self, x: &[f64]) -> Dense {
        let rows = self.layout().shape.rows;
        Dense::new(rows, self.unknowns.len() / rows, self.turned(&x[self.unknowns.clone()], self.shape))
    }

    fn write(&self, factor: &Dense, x: &mut [f64]) {
        x[self.unknowns.clone()].copy_from_slice(&self.turned(&factor.data, self.layout().shape));
    }
}

impl Structure {
    /// A better start than the random x, if the model is of a kind that has one.
    pub(super) fn relaxed_start(&self, x: &[f64], is_open: &[bool], manifold: &Manifold) -> Option<Vec<f64>> {
        let is_candidate =
            if manifold.is_euclidean() { self.factors(is_open).is_some() } else { is_graph(manifold) };
        if !is_candidate || !self.auxiliaries.is_empty() {
            return None;
        }
        let formulation = self.formulation(Form::Manifold);
        if !formulation.outputs.is_empty() || formulation.prox.constrained().contains(&true) {
            return None;
        }
        let mut tape = Tape::new(formulation.builder.graph(), &[formulation.smooth], x.len());
        let found = match self.factors(is_open).filter(|_| manifold.is_euclidean()) {
            Some(sides) => spectral(&mut tape, x, &sides)?,
            None if formulation.degree == 2 && formulation.has_affine_rows && !is_open.contains(&false) => {
                let (anchored, is_fixed) = self.product(true);
                chordal(&mut tape, x, &anchored, &is_fixed)?
            }
            None => return None,
        };
        (tape.value(&found) < tape.value(x)).then_some(found)
    }

    /// The two matrix variables of a nonconvex model, if they can be the factors of one product.
    fn factors(&self, is_open: &[bool]) -> Option<[Side; 2]> {
        let is_matrix = |it: &&Variable| it.shape.rows > 1 && it.shape.cols > 1 || it.is_factor;
        let matrices: Vec<&Variable> = self.program.variables.values().filter(is_matrix).collect();
        let [left, right] = matrices[..] else { return None };
        let is_plain = |it: &Variable| is_open[it.offset] && it.pages.is_none();
        let sides = [left, right].map(Side::of);
        let [first, second] = sides.each_ref().map(|side| (side.layout().shape.cols, side.layout().complex));
        (!self.is_convex() && is_plain(left) && is_plain(right) && first == second).then_some(sides)
    }
}

/// Whether there are several points, and each is a small orthogonal matrix or lies on a circle.
fn is_graph(manifold: &Manifold) -> bool {
    const LARGEST: usize = 36;
    let is_group = |(factor, own): (&dyn Factor, &[usize])| match factor.closure() {
        Closure::Stiefel(Layout { shape, .. }) => shape.rows == shape.cols && own.len() <= LARGEST,
        closure => closure == Closure::Sphere && own.len() == 2,
    };
    manifold.points().nth(2).is_some() && manifold.points().all(is_group)
}

/// Shortens the rows that are far longer than the others. With few samples, the singular vectors would otherwise
/// gather on the rows that have the most or the largest ones.
fn trim(factor: &mut Dense) {
    const MOST: f64 = 2.0;
    let (longest, mut rows) = (MOST * norm(&factor.data) / (factor.rows as f64).sqrt(), factor.transposed());
    rows.data.chunks_mut(factor.cols).for_each(|row| scale((longest / norm(row)).min(1.0), row));
    *factor = rows.transposed();
}

/// For f = φ(LRᵀ): the leading singular vectors of −∇φ(0), at their best length. The Hessian at L = R = 0 takes R to
/// ∇φ R, and L to ∇φᵀL, so subspace iteration needs only its products.
fn spectral(tape: &mut Tape, x: &[f64], sides: &[Side; 2]) -> Option<Vec<f64>> {
    const ROUNDS: usize = 5;
    let (mut factors, mut origin) = (sides.each_ref().map(|side| side.read(x)), x.to_vec());
    sides.iter().for_each(|side| origin[side.unknowns.clone()].fill(0.0));
    let (level, mut image) = (tape.value(&origin), vec![0.0; x.len()]);
    tape.gradient(&mut image);
    if !level.is_finite() || sides.iter().any(|side| max_abs(&side.read(&image).data) > 0.0) {
        return None;
    }
    for from in (0..2 * ROUNDS).map(|round| round % 2) {
        let mut direction = vec![0.0; x.len()];
        Stiefel::new(sides[from].layout()).project(&mut factors[from].data);
        sides[from].write(&factors[from], &mut direction);
        tape.hessian_vector(&direction, &mut image);
        factors[1 - from] = sides[1 - from].read(&image);
        trim(&mut factors[1 - from]);
    }
    // R is orthonormal now, and L is ∇φ R. Equal norms keep the Hessian well scaled.
    let balance = norm(&factors[1].data) / norm(&factors[0].data);
    if !balance.is_normal() {
        return None;
    }
    scale(-balance, &mut factors[0].data);
    let mut at = |length: f64| {
        let mut x = origin.clone();
        for (side, factor) in sides.iter().zip(&factors) {
            side.write(factor, &mut x);
            scale(length, &mut x[side.unknowns.clone()]);
        }
        (tape.value(&x), x)
    };
    let (mut length, mut best) = (1.0, at(1.0));
    for factor in [0.5, 2.0, 0.8, 1.25] {
        for _ in 0..200 {
            let next = at(factor * length);
            if best.0 < level && (next.0 >= best.0 || next.0.is_nan()) || best.0 >= level && factor > 1.0 {
                break;
            }
            (length, best) = (factor * length, next);
        }
    }
    (best.0 < level).then_some(best.1)
}

/// For a convex quadratic f on a graph of rotations: its minimum over all matrices, projected. A homogeneous f would
/// give zero, so its first point stays where it is, as the fixed ones do.
fn chordal(tape: &mut Tape, x: &[f64], manifold: &Manifold, is_fixed: &[bool]) -> Option<Vec<f64>> {
    const MOST_COST: f64 = 2e9;
    /// Beside the diagonal: what holds a direction that f leaves free, and what holds the first point.
    const WEIGHTS: [f64; 2] = [1e-12, 1e6];
    tape.value(&vec![0.0; x.len()]);
    let (mut found, assembly) = (vec![0.0; x.len()], tape.hessian_assembly());
    tape.gradient(&mut found);
    if assembly.cost > MOST_COST || !assembly.sparse && assembly.entries.powf(1.5) > MOST_COST {
        return None;
    }
    let hessian = tape.hessian();
    let diagonal = hessian.diagonal();
    if diagonal.iter().any(|&entry| entry <= 0.0) {
        return None;
    }
    let mut weights: Vec<f64> = diagonal.iter().map(|entry| WEIGHTS[0] * entry).collect();
    let turning = || manifold.points().map(|point| point.1).filter(|own| !is_fixed[own[0]]);
    let is_anchored =
        manifold.points().any(|(_, own)| is_fixed[own[0]] && own.len() == manifold.largest_factor());
    let is_homogeneous = !is_anchored && turning().flatten().all(|&i| found[i] == 0.0);
    let held = turning().take(usize::from(is_homogeneous)).flatten().copied();
    held.chain((0..x.len()).filter(|&i| is_fixed[i])).for_each(|i| weights[i] = WEIGHTS[1] * diagonal[i]);
    (0..x.len()).for_each(|i| found[i] = weights[i] * x[i] - found[i]);
    let (matrix, mut analysis) = (hessian.plus_diagonal(&weights), None);
    if let Matrix::Sparse(sparse) = &matrix {
        analysis = Some(SparseAnalysis::new(sparse).filter(|analysis| analysis.cost() <= MOST_COST)?);
    }
    Cholesky::new(matrix, &mut analysis)?.solve(&mut found);
    manifold.project(&mut found);
    Some(found)
}

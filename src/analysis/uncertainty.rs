//! Standard errors of a fit, along its active constraints.
//!
//! With Z a basis of the directions that those leave free, the covariance of the unknowns is s² Z (ZᵀJᵀJZ)⁻¹ Zᵀ
//! for least squares, and Z (Zᵀ∇²L Z)⁻¹ Zᵀ for a log-likelihood with Lagrangian L. That of any function follows
//! from its gradient (the delta method). Unknowns are first scaled to equal curvature, so units do not matter.

use indexmap::IndexMap;

use super::constraints;
use super::fitting::squares::{Losses, Residuals};
use super::workspace::{Workspace, is_kink};
use crate::budget::check_size;
use crate::expression::atoms::matrix::nuclear;
use crate::expression::graph::{NodeId, Objective, Op, Program, Sense};
use crate::expression::rewrite::Builder;
use crate::expression::tape::Tape;
use crate::fault::{Fallible, Fault};
use crate::linalg::Dense;
use crate::linalg::vector::{axpy, dot, max_abs, norm, scale};
use crate::problem::{Smooth, SmoothMap};

/// Each decomposition is dense.
const MOST_UNKNOWNS: usize = 2000;
/// In the Jacobian of one report.
const MOST_ENTRIES: usize = 20_000_000;
/// Beside the largest, a smaller singular value of J, or eigenvalue of ∇²L or of the normals' CᵀC, is zero.
const ZERO_SINGULAR_VALUE: f64 = 1e-11;
const ZERO_CURVATURE: f64 = 1e-11;
const ZERO_NORMAL: f64 = 1e-13;
/// A smaller share of a gradient along some directions is rounding.
const NO_SHARE: f64 = 1e-7;
/// An inequality is active within this share of a standard error.
const ACTIVE: f64 = 1e-5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorModel {
    LeastSquares,
    Likelihood,
}

impl ErrorModel {
    pub const NAMES: [&str; 3] = ["least-squares", "likelihood", "none"];

    pub fn named(name: &str) -> Option<Self> {
        Self::NAMES
            .iter()
            .position(|known| *known == name)
            .and_then(|k| [Self::LeastSquares, Self::Likelihood].get(k).copied())
    }
}

/// A model that has been found fit for standard errors.
pub struct Estimator {
    space: Workspace,
    objective: Objective,
    unknowns: usize,
    /// `None` for a likelihood.
    residuals: Option<Residuals>,
    /// The nodes that the constraints bound, and for each bounded entry of them, its position and bounds.
    constrained: Vec<NodeId>,
    rows: Vec<(usize, (f64, f64))>,
}

/// Principal axes in the scaled unknowns, with the standard deviation along each.
pub struct Covariance {
    units: Vec<f64>,
    axes: Dense,
    deviations: Vec<f64>,
    /// For least squares.
    pub degrees_of_freedom: Option<usize>,
}

fn has(space: &Workspace, node: NodeId, is_wanted: impl Fn(&Op) -> bool) -> Option<NodeId> {
    space.builder.reachable(&[node]).into_iter().find(|&id| is_wanted(&space[id].op))
}

fn inverse_or_one(size: f64) -> f64 {
    if size.is_normal() { 1.0 / size } else { 1.0 }
}

fn scale_columns(matrix: &mut Dense, factors: &[f64]) {
    factors.iter().enumerate().for_each(|(j, &factor)| scale(factor, matrix.col_mut(j)));
}

impl Estimator {
    pub fn new(program: &Program, model: ErrorModel) -> Fallible<Self> {
        let objective = program.objective.ok_or_else(|| Fault::new("standard errors need an objective"))?;
        let unknowns = program.unknowns;
        if unknowns > MOST_UNKNOWNS {
            return Err(Fault::new(format!(
                "standard errors are limited to {MOST_UNKNOWNS} unknowns, and the model has {unknowns}"
            )));
        }
        if let Some(factor) = program.variables.values().find(|variable| variable.is_factor) {
            return Err(Fault::new("a `low_rank` variable has no standard errors").at(factor.span));
        }
        let mut space = Workspace::new(Builder::new(program.graph.clone()));
        let residuals = match model {
            ErrorModel::LeastSquares => {
                let residuals = Residuals::find(&mut space, objective, unknowns, Losses::Squares)
                    .ok_or_else(|| {
                        Fault::new("`least-squares` errors need an objective that minimises a sum of squares")
                        .at(objective.span)
                        .help("write it as `sumsq(residuals)`, or for a log-likelihood, ask for `likelihood`")
                    })?;
                check_size(residuals.len(), 3 * unknowns)?;
                Some(residuals)
            }
            ErrorModel::Likelihood => {
                if let Some(kink) = has(&space, objective.node, is_kink) {
                    return Err(Fault::new(
                        "`likelihood` errors need a smooth objective, and this has a kink",
                    )
                    .at(space[kink].span));
                }
                None
            }
        };
        let (pieces, _) = constraints::read(&mut space, program);
        let (mut offsets, mut entries, mut rows) = (IndexMap::new(), 0, Vec::new());
        for piece in &pieces.list {
            let places = &pieces.members[piece.members.clone()];
            let bounds = piece.bounds().ok_or_else(|| {
                Fault::new("standard errors take bounds and smooth constraints, but no cone, count or bound on a norm")
                    .at(space[places[0].node].span)
                    .help("write `sumsq(x) <= r^2` for `norm2(x) <= r`")
            })?;
            for place in places {
                let offset = *offsets.entry(place.node).or_insert_with(|| {
                    entries += space.len_of(place.node);
                    entries - space.len_of(place.node)
                });
                rows.push((offset + place.entry, bounds));
            }
        }
        check_size(entries, unknowns)?;
        Ok(Self { space, objective, unknowns, residuals, constrained: offsets.into_keys().collect(), rows })
    }

    fn tape(&self, outputs: &[NodeId]) -> Tape {
        Tape::new(self.space.builder.graph(), outputs, self.unknowns)
    }

    /// `None` if a derivative at `x` is not finite.
    pub fn covariance(&mut self, x: &[f64]) -> Option<Covariance> {
        let Some(map) = &mut self.residuals else { return self.of_likelihood(x) };
        let (length, mut jacobian) = (norm(&map.at(x)), map.jacobian());
        let units: Vec<f64> = (0..x.len()).map(|j| inverse_or_one(norm(jacobian.col(j)))).collect();
        scale_columns(&mut jacobian, &units);
        let free = self.active_set(x, &units, length / (jacobian.rows as f64).sqrt())?.free;
        let reduced = Dense::product(jacobian.view(), free.view());
        // Rows of zeros give a wide matrix a full set of right singular vectors.
        let padded = |i: usize, j: usize| if i < reduced.rows { reduced[(i, j)] } else { 0.0 };
        let (values, vectors) = match free.cols {
            0 => (Vec::new(), Dense::default()),
            cols => {
                Dense::from_fn(reduced.rows.max(cols), cols, padded).svd().map(|svd| (svd.values, svd.v))?
            }
        };
        let zero = ZERO_SINGULAR_VALUE * max_abs(&values);
        let degrees = jacobian.rows.saturating_sub(values.iter().filter(|&&value| value > zero).count());
        let deviation = |&value: &f64| {
            if value > zero && degrees > 0 { length / (degrees as f64).sqrt() / value } else { f64::INFINITY }
        };
        let axes = Dense::product(free.view(), vectors.view());
        Some(Covariance {
            units,
            axes,
            deviations: values.iter().map(deviation).collect(),
            degrees_of_freedom: Some(degrees),
        })
    }

    fn of_likelihood(&self, x: &[f64]) -> Option<Covariance> {
        let sign = if self.objective.sense == Sense::Maximize { -1.0 } else { 1.0 };
        let (mut tape, mut gradient) = (self.tape(&[self.objective.node]), vec![0.0; x.len()]);
        tape.value(x);
        tape.weighted_gradient(&[sign], &mut gradient);
        let mut hessian = tape.weighted_hessian().into_dense();
        let units: Vec<f64> = (0..x.len()).map(|j| inverse_or_one(hessian[(j, j)].abs().sqrt())).collect();
        let active = self.active_set(x, &units, 1.0)?;
        if !active.rows.is_empty() {
            // The multipliers y = −C (CᵀC)⁺ ∇f weigh the constraints' own curvature.
            gradient.iter_mut().zip(&units).for_each(|(slope, unit)| *slope *= unit);
            let solved: Vec<f64> =
                (0..x.len()).map(|j| dot(active.pseudo_inverse.col(j), &gradient)).collect();
            let mut map = self.tape(&self.constrained);
            let mut weights = vec![0.0; map.outputs()];
            map.evaluate(x, &mut weights);
            weights.fill(0.0);
            active
                .rows
                .iter()
                .for_each(|row| weights[row.position] -= dot(&row.normal, &solved) / row.length);
            map.weighted_gradient(&weights, &mut gradient);
            axpy(1.0, &map.weighted_hessian().dense().data, &mut hessian.data);
        }
        let scaled = Dense::from_fn(x.len(), x.len(), |i, j| hessian[(i, j)] * units[i] * units[j]);
        let free = active.free;
        let (values, vectors) = match free.cols {
            0 => (Vec::new(), Dense::default()),
            _ => {
                let reduced = Dense::product(
                    free.view().transpose(),
                    Dense::product(scaled.view(), free.view()).view(),
                );
                reduced.symmetric_eigen().map(|eigen| (eigen.values, eigen.vectors))?
            }
        };
        let zero = ZERO_CURVATURE * max_abs(&values);
        let deviations = values
            .iter()
            .map(|&value| if value > zero { 1.0 / value.sqrt() } else { f64::INFINITY })
            .collect();
        Some(Covariance {
            units,
            axes: Dense::product(free.view(), vectors.view()),
            deviations,
            degrees_of_freedom: None,
        })
    }

    /// `deviation` is about the standard error of a scaled unknown.
    fn active_set(&self, x: &[f64], units: &[f64], deviation: f64) -> Option<ActiveSet> {
        let mut rows = Vec::new();
        if !self.rows.is_empty() {
            let mut map = self.tape(&self.constrained);
            let mut values = vec![0.0; map.outputs()];
            map.evaluate(x, &mut values);
            let normals = map.jacobian().into_dense().transposed();
            for &(position, (lower, upper)) in &self.rows {
                let mut normal: Vec<f64> =
                    normals.col(position).iter().zip(units).map(|(slope, unit)| slope * unit).collect();
                let (length, slack) =
                    (norm(&normal), (values[position] - lower).min(upper - values[position]));
                if length.is_normal() && slack <= ACTIVE * deviation * length {
                    scale(1.0 / length, &mut normal);
                    rows.push(ActiveRow { position, normal, length });
                }
            }
        }
        if rows.is_empty() {
            return Some(ActiveSet {
                rows,
                free: Dense::identity(x.len()),
                pseudo_inverse: Dense::default(),
            });
        }
        let normals = Dense::from_fn(x.len(), rows.len(), |j, k| rows[k].normal[j]);
        let eigen = Dense::symmetric_product(normals.view(), normals.view().transpose()).symmetric_eigen()?;
        let zero = ZERO_NORMAL * max_abs(&eigen.values);
        let free: Vec<usize> = (0..x.len()).filter(|&k| eigen.values[k] <= zero).collect();
        let pseudo_inverse = eigen.map(|value| if value > zero { 1.0 / value } else { 0.0 });
        Some(ActiveSet { rows, free: eigen.vectors.select_columns(&free), pseudo_inverse })
    }

    /// The standard error of each entry of a node. A constant, a count or a very large node has none.
    pub fn errors_of(&self, node: NodeId, x: &[f64], covariance: &Covariance) -> Option<Dense> {
        let jumps = |op: &Op| op.is_count() || op.applying(&nuclear::ATOM).is_some();
        let shape = self.space[node].shape;
        if self.space.degree(node) == 0
            || shape.len() * x.len() > MOST_ENTRIES
            || has(&self.space, node, jumps).is_some()
        {
            return None;
        }
        let mut map = self.tape(&[node]);
        map.evaluate(x, &mut vec![0.0; shape.len()]);
        Some(Dense::new(shape.rows, shape.cols, covariance.errors(map.jacobian().into_dense())))
    }
}

struct ActiveRow {
    position: usize,
    /// Its gradient in the scaled unknowns, over its length.
    normal: Vec<f64>,
    length: f64,
}

struct ActiveSet {
    rows: Vec<ActiveRow>,
    /// An orthonormal basis of the null space of the normals C, and (CᵀC)⁺.
    free: Dense,
    pseudo_inverse: Dense,
}

impl Covariance {
    /// The standard errors of the functions whose gradients are the rows of `jacobian`.
    pub fn errors(&self, mut jacobian: Dense) -> Vec<f64> {
        scale_columns(&mut jacobian, &self.units);
        let gradients = jacobian.transposed();
        let shares = Dense::product(self.axes.view().transpose(), gradients.view());
        let error = |i: usize| {
            let (length, shares) = (norm(gradients.col(i)), shares.col(i));
            let is_fixed = norm(shares) <= NO_SHARE * length;
            let term = |(share, deviation): (&f64, &f64)| match is_fixed
                || deviation.is_infinite() && share.abs() <= NO_SHARE * length
            {
                true => 0.0,
                false => (share * deviation).abs(),
            };
            shares.iter().zip(&self.deviations).map(term).fold(0.0, f64::hypot)
        };
        (0..jacobian.rows).map(error).collect()
    }

    /// NaN for an unknown that is fixed or not determined.
    pub fn correlations(&self) -> Dense {
        let count = self.units.len();
        let errors = self.errors(Dense::identity(count));
        let mut factor = self.axes.clone();
        scale_columns(
            &mut factor,
            &self.deviations.iter().map(|&it| if it.is_finite() { it } else { 0.0 }).collect::<Vec<_>>(),
        );
        let factor = factor.transposed();
        Dense::from_fn(count, count, |i, j| match errors[i].is_normal() && errors[j].is_normal() {
            true if i == j => 1.0,
            true => dot(factor.col(i), factor.col(j)) / norm(factor.col(i)) / norm(factor.col(j)),
            false => f64::NAN,
        })
    }
}

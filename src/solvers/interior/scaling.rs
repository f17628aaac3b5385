//! Chooses the units in which the iteration works.

use std::ops::Range;

use super::program::{Derivatives, Domain, Program};
use super::standard_form::StandardForm;
use crate::linalg::random::Random;
use crate::linalg::vector::max_abs;
use crate::linalg::{Matrix, Sparse};
use crate::order;
use crate::problem::scaling::{Groups, Scales, components, nearest_power_of_two};

/// The share of its unit by which a start is moved off a bound.
const INSIDE: f64 = 1e-2;

/// The magnitude that three quarters of the nonzero values stay below: a few huge bounds do not move it.
fn typical(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sizes: Vec<f64> = values.filter(|value| value.is_normal()).map(f64::abs).collect();
    // Data holds rounding where it means zero.
    let least = 1e-13 * max_abs(&sizes);
    sizes.retain(|&size| size >= least);
    let place = 3 * sizes.len().checked_sub(1)? / 4;
    Some(order::nth(&mut sizes, place))
}

/// A cone keeps its shape only if its variables share one scale, and so must their rows.
fn groups(domain: &Domain, rows: usize) -> (Vec<usize>, Vec<usize>) {
    let (mut of_rows, mut of_columns): (Vec<usize>, Vec<usize>) =
        ((0..rows).collect(), (0..domain.lower.len()).collect());
    for cone in &domain.cones {
        of_rows[cone.rows.clone()].fill(cone.rows.start);
        of_columns[cone.variables.clone()].fill(cone.variables.start);
    }
    (of_rows, of_columns)
}

/// For each slack, the row whose unit it takes.
fn slack_rows(form: &StandardForm) -> Vec<Option<usize>> {
    let jacobian = &form.derivatives().jacobian;
    let only_row = |j: usize| if let &[row] = jacobian.col(j).0 { Some(row as usize) } else { None };
    let mut rows: Vec<_> =
        (0..jacobian.cols).map(|j| only_row(j).filter(|_| j >= form.first_added)).collect();
    for cone in &form.domain().cones {
        rows[cone.variables.clone()].fill(cone.rows.clone().next());
    }
    rows
}

#[derive(Clone, Debug, PartialEq)]
pub struct Units {
    scales: Scales,
    weight: f64,
}

/// Scales the form, and z with it. The units of an `earlier` solve serve again if they fit.
pub fn apply(form: &mut StandardForm, z: &mut [f64], earlier: Option<&Units>) -> Units {
    let fits = |units: &&Units| {
        (units.scales.rows.len(), units.scales.columns.len()) == (form.levels.len(), z.len())
    };
    let units = earlier.filter(fits).cloned().unwrap_or_else(|| settled_units(form, z));
    form.rescale(&units.scales, units.weight, z);
    units
}

/// The Jacobian's entries at a random point within `sizes` of z.
fn slopes_nearby(form: &mut StandardForm, z: &[f64], sizes: &[f64]) -> Vec<f64> {
    const SPREAD: f64 = 0.3;
    let (mut random, Domain { lower, upper, .. }) = (Random::new(0), form.domain());
    let moved = |j: usize| (z[j] + SPREAD * sizes[j] * (random.uniform() - 0.5)).max(lower[j]).min(upper[j]);
    let moved: Vec<f64> = (0..z.len()).map(moved).collect();
    form.evaluate(&moved, &mut vec![0.0; form.levels.len()]);
    form.update_slopes();
    form.derivatives()
        .jacobian
        .values
        .iter()
        .map(|&slope| if slope.is_finite() { slope } else { 0.0 })
        .collect()
}

/// The units of a convex program come from its slopes. At a start of equal entries those may vanish, and at a small one
/// they understate a square. The geometric mean with the slopes over a whole unit makes up for that.
fn settled_units(form: &mut StandardForm, z: &[f64]) -> Units {
    /// Less does no harm, and more is that of an exponential.
    const GROWTH: Range<f64> = 1e2..1e12;
    if !form.problem.convex || form.is_affine {
        return choose(form, z, None);
    }
    let mut slopes = slopes_nearby(form, z, z);
    let units = choose(form, z, Some(&slopes));
    let mut has_grown = false;
    for (near, far) in slopes.iter_mut().zip(slopes_nearby(form, z, &units.scales.columns)) {
        let growth = (far / *near).abs();
        if GROWTH.contains(&growth) {
            (*near, has_grown) = (*near * growth.sqrt(), true);
        }
    }
    if has_grown { choose(form, z, Some(&slopes)) } else { units }
}

fn choose(form: &mut StandardForm, z: &[f64], nearby: Option<&[f64]>) -> Units {
    let mut constraints = vec![0.0; form.levels.len()];
    form.evaluate(z, &mut constraints);
    form.update_slopes();
    form.update_hessian(1.0, &vec![0.0; constraints.len()]);
    let (slacks, (row_groups, column_groups)) = (slack_rows(form), groups(form.domain(), constraints.len()));
    let groups = Groups { rows: &row_groups, columns: &column_groups };
    let mut matrix = Sparse::with_rows(constraints.len());
    let jacobian = &form.derivatives().jacobian;
    for (j, slack) in slacks.iter().enumerate() {
        let entries = jacobian
            .entries(j)
            .zip(jacobian.starts[j]..)
            .map(|((i, slope), k)| (i, nearby.map_or(slope, |nearby| slope.abs().max(nearby[k].abs()))));
        matrix.push_column(entries.filter(|entry| slack.is_none() && entry.1.is_finite()));
    }
    let matrix = Matrix::from(matrix);
    let tie_slacks = |scales: &mut Scales| {
        for (j, row) in slacks.iter().enumerate() {
            row.inspect(|&row| scales.columns[j] = scales.rows[row].recip());
        }
    };
    let mut scales = if form.problem.convex {
        let mut scales = Scales::geometric(&matrix, &groups);
        tie_slacks(&mut scales);
        size_components(form, &mut scales, &groups, (z, &constraints));
        let Derivatives { hessian, .. } = form.derivatives();
        let weight = objective_size(form.derivatives(), &scales).recip();
        let none = Sparse::zeros(hessian.rows, hessian.cols);
        scales.equilibrate(&matrix, if form.is_quadratic() { hessian } else { &none }, weight, &groups);
        scales
    } else {
        by_start(form, &matrix, z, &groups)
    };
    for scale in scales.rows.iter_mut().chain(&mut scales.columns) {
        *scale = nearest_power_of_two(*scale);
    }
    tie_slacks(&mut scales);
    if !form.is_quadratic() {
        // On a bound, a logarithm's slopes say nothing of its size.
        let Domain { lower, upper, .. } = form.domain();
        let room = |j: usize| INSIDE * scales.columns[j].min(upper[j] - lower[j]);
        let inside: Vec<f64> =
            (0..z.len()).map(|j| z[j].max(lower[j] + room(j)).min(upper[j] - room(j))).collect();
        if inside != z && form.evaluate(&inside, &mut constraints).is_finite() {
            form.update_slopes();
            form.update_hessian(1.0, &vec![0.0; constraints.len()]);
        }
    }
    let weight = if form.problem.convex {
        objective_size(form.derivatives(), &scales).recip()
    } else {
        let slopes: Vec<f64> =
            form.derivatives().gradient.iter().zip(&scales.columns).map(|(g, c)| g * c).collect();
        into_range(max_abs(&slopes).max(slopes.iter().map(|slope| slope.abs()).sum::<f64>().min(1.0)))
    };
    Units { scales, weight: nearest_power_of_two(weight) }
}

fn objective_size(Derivatives { gradient, hessian, .. }: &Derivatives, scales: &Scales) -> f64 {
    let size =
        |(j, scale): (usize, &f64)| (gradient[j] * scale).abs().max(hessian.get(j, j).abs() * scale * scale);
    typical(scales.columns.iter().enumerate().map(size)).unwrap_or(1.0)
}

/// Scaling the columns of a connected part up and its rows down leaves the matrix alone. This spends that
/// freedom on making the part's solution of order 1, as far as its levels and bounds foretell it.
fn size_components(
    form: &StandardForm,
    scales: &mut Scales,
    groups: &Groups,
    (z, constraints): (&[f64], &[f64]),
) {
    let (Derivatives { gradient, jacobian, hessian }, domain) = (form.derivatives(), form.domain());
    let parts = components(&jacobian.clone().into(), groups);
    let (of_columns, of_rows) = parts.split_at(z.len());
    let mut levels: Vec<f64> = constraints.iter().map(|value| -value).collect();
    jacobian.add_product(z, &mut levels);
    let (mut sizes, mut guesses) = (vec![Vec::new(); parts.len()], vec![Vec::new(); parts.len()]);
    // A level far below its row's terms is what rounding has left of zero.
    let mut terms: Vec<f64> = constraints.iter().map(|value| value.abs()).collect();
    (0..z.len()).for_each(|j| jacobian.entries(j).for_each(|(i, slope)| terms[i] += (slope * z[j]).abs()));
    for (i, level) in levels.iter().enumerate().filter(|(i, level)| level.abs() > 1e-12 * terms[*i]) {
        sizes[of_rows[i]].push(level * scales.rows[i]);
    }
    for (j, scale) in scales.columns.iter().enumerate() {
        let bounds = [domain.lower[j], domain.upper[j]].into_iter().filter(|bound| bound.is_normal());
        sizes[of_columns[j]].extend(bounds.map(|bound| bound / scale));
        let guess = z[j] - gradient[j] / hessian.get(j, j);
        if guess.is_normal() {
            guesses[of_columns[j]].push(guess / scale);
        }
    }
    let size = |(sizes, guesses): (Vec<f64>, Vec<f64>)| {
        typical(sizes.into_iter()).or_else(|| typical(guesses.into_iter()))
    };
    let mut factors: Vec<f64> =
        sizes.into_iter().zip(guesses).map(|pair| size(pair).unwrap_or(1.0)).collect();
    // A row without unknowns holds or fails as it is, and its rounding must not be blown up.
    let mut has_unknowns = vec![false; parts.len()];
    let is_own = |j: usize| j < form.first_added || jacobian.col(j).0.len() > 1;
    (0..z.len()).filter(|&j| is_own(j)).for_each(|j| has_unknowns[of_columns[j]] = true);
    factors
        .iter_mut()
        .zip(has_unknowns)
        .filter(|pair| !pair.1)
        .for_each(|(factor, _)| *factor = factor.max(1.0));
    scales.columns.iter_mut().zip(of_columns).for_each(|(scale, &part)| *scale *= factors[part]);
    scales.rows.iter_mut().zip(of_rows).for_each(|(scale, &part)| *scale /= factors[part]);
}

/// The factor that brings a size into the range which needs no scaling.
fn into_range(size: f64) -> f64 {
    const RANGE: f64 = 16.0;
    if size.is_normal() { size.clamp(RANGE.recip(), RANGE) / size } else { 1.0 }
}

/// The slopes of a nonconvex model at its start may be accidents, so only extreme sizes are corrected.
fn by_start(form: &StandardForm, matrix: &Matrix, z: &[f64], groups: &Groups) -> Scales {
    let domain = form.domain();
    let least = Some(max_abs(&z[..form.first_added]).min(1.0)).filter(|size| size.is_normal()).unwrap_or(1.0);
    let unit = |j: usize| {
        let width = domain.upper[j] - domain.lower[j];
        into_range(z[j].abs().max(least).min(width)).recip()
    };
    let columns: Vec<f64> = groups.columns.iter().map(|&first| unit(first)).collect();
    let (mut largest, mut sums) = (vec![0.0f64; groups.rows.len()], vec![0.0; groups.rows.len()]);
    for (j, scale) in columns.iter().enumerate() {
        for (i, value) in matrix.entries(j) {
            largest[groups.rows[i]] = largest[groups.rows[i]].max((value * scale).abs());
            sums[groups.rows[i]] += (value * scale).abs();
        }
    }
    Scales {
        rows: groups
            .rows
            .iter()
            .map(|&first| into_range(largest[first].max(f64::min(sums[first], 1.0))))
            .collect(),
        columns,
    }
}

//! Finds manifolds, balls and simplices of plain unknowns among the smooth rows of the constraints.

use std::collections::BTreeMap;

use super::constraints::{Bounds, solve_bounds};
use super::pieces::{Cover, Geometry, Pieces, Region};
use super::probe::{Probe, Samples, agree};
use super::workspace::{Place, Workspace};
use crate::expression::graph::{ConstraintKind, Program, Variable};
use crate::linalg::Dense;

pub fn real_len(variable: &Variable) -> usize {
    variable.shape.len() * variable.value.parts().count()
}

/// The number of the variable that holds an unknown.
pub fn owner(program: &Program, unknown: usize) -> Option<usize> {
    let index = program.variables.partition_point(|_, variable| variable.offset <= unknown).checked_sub(1)?;
    let variable = &program.variables[index];
    (unknown < variable.offset + real_len(variable)).then_some(index)
}

pub fn find(space: &Workspace, program: &Program, bounds: &Bounds, pieces: &mut Pieces) {
    find_stiefel(space, program, pieces);
    let mut on_manifold = vec![false; program.unknowns];
    pieces
        .regions
        .iter()
        .flat_map(|region| &region.unknowns)
        .for_each(|&unknown| on_manifold[unknown] = true);
    let rows: Vec<_> = pieces.bounded_rows().filter(|row| pieces.covers[row.0] == Cover::Nothing).collect();
    for (member, limits, constraint) in rows {
        let Some(mut region) = region_of(space, bounds, pieces.members[member], limits) else { continue };
        region.recognised = matches!(program.constraints[constraint].kind, ConstraintKind::Compare { .. });
        if region.is_manifold() {
            if region.unknowns.iter().any(|&unknown| on_manifold[unknown]) {
                continue;
            }
            region.unknowns.iter().for_each(|&unknown| on_manifold[unknown] = true);
            region.unknowns.sort_by_cached_key(|&unknown| (real_part(program, unknown), unknown));
        }
        pieces.covers[member] = Cover::Region(pieces.regions.len());
        pieces.regions.push(region);
    }
}

/// Sorting by this puts the two parts of each complex entry side by side, as a joint prox wants them.
fn real_part(program: &Program, unknown: usize) -> usize {
    let variable = owner(program, unknown).map(|index| &program.variables[index]);
    variable.map_or(unknown, |variable| variable.offset + (unknown - variable.offset) % variable.shape.len())
}

/// The set that bounds on an evenly weighted sum of unknowns, or of their squares, describe.
fn region_of(space: &Workspace, bounds: &Bounds, place: Place, limits: (f64, f64)) -> Option<Region> {
    let rows = space.rows(place.node);
    let row = rows.row(place.entry);
    let [first, _, ..] = row.terms[..] else { return None };
    let is_even = row
        .terms
        .iter()
        .all(|term| term.coefficient == first.coefficient && term.centre.is_some() == first.centre.is_some());
    (is_even && row.terms.windows(2).all(|pair| pair[0].source != pair[1].source)).then_some(())?;
    let unknowns: Vec<usize> =
        row.terms.iter().map(|term| space.unknown(term.source)).collect::<Option<_>>()?;
    let (lower, upper) = solve_bounds(limits, first.coefficient, row.constant);
    let shifts: Vec<f64> = row
        .terms
        .iter()
        .zip(&unknowns)
        .map(|(term, &unknown)| term.centre.unwrap_or(bounds.lower[unknown]) + 0.0)
        .collect();
    let is_centred = shifts.iter().all(|&shift| shift == 0.0);
    let (geometry, size) = match first.centre {
        None if lower == upper => {
            let total = upper - shifts.iter().sum::<f64>();
            (Geometry::Simplex(total), total)
        }
        Some(_) if lower == upper && is_centred => (Geometry::Sphere(upper.sqrt()), upper),
        Some(_) if lower <= 0.0 => (Geometry::Ball(upper.sqrt()), upper),
        _ => return None,
    };
    let shifts = if is_centred { Vec::new() } else { shifts };
    (size > 0.0 && size.is_finite()).then_some(Region { geometry, unknowns, shifts, recognised: true })
}

/// Looks for a matrix variable for which every equation of XᴴX = I is a multiple of some row.
fn find_stiefel(space: &Workspace, program: &Program, pieces: &mut Pieces) {
    let mut candidates: BTreeMap<usize, Vec<(usize, f64)>> = BTreeMap::new();
    for (member, (lower, upper), _) in
        pieces.bounded_rows().filter(|row| pieces.covers[row.0] == Cover::Nothing)
    {
        let traits = space.traits(pieces.members[member].node);
        if lower == upper
            && traits.degree == 2
            && let Some(index) = owner(program, traits.reach.0)
            && owner(program, traits.reach.1 - 1) == Some(index)
        {
            candidates.entry(index).or_default().push((member, upper));
        }
    }
    candidates.retain(|&index, rows| {
        let Variable { shape, offset, .. } = program.variables[index];
        let is_new = !pieces.has_stiefel_in(offset..offset + real_len(&program.variables[index]));
        is_new
            && 1 < shape.cols
            && shape.cols <= shape.rows
            && 2 * rows.len() >= shape.cols * (shape.cols + 1)
    });
    let mut nodes: Vec<_> = candidates.values().flatten().map(|row| pieces.members[row.0].node).collect();
    nodes.sort_unstable();
    nodes.dedup();
    let probe = Probe::new(space, &nodes, program.unknowns);
    for (index, rows) in candidates {
        let variable = &program.variables[index];
        let gap = |&(member, target): &(usize, f64)| {
            Some(probe.samples(pieces.members[member])?.map(|v| v - target))
        };
        let Some(gaps) = rows.iter().map(gap).collect::<Option<Vec<Samples>>>() else { continue };
        let orientations =
            [false, true].into_iter().take(1 + usize::from(variable.shape.rows == variable.shape.cols));
        let mut matchings = orientations.map(|by_rows| matching(&gaps, equations(variable, &probe, by_rows)));
        if let Some(covers) = matchings.find_map(|matching| matching) {
            for (row, is_first) in covers {
                pieces.covers[rows[row].0] =
                    if is_first { Cover::Region(pieces.regions.len()) } else { Cover::Others };
            }
            pieces.regions.push(Region {
                geometry: Geometry::Stiefel { shape: variable.shape, complex: variable.value.im.is_some() },
                unknowns: (variable.offset..variable.offset + real_len(variable)).collect(),
                shifts: Vec::new(),
                recognised: true,
            });
        }
    }
}

/// The independent entries of XᴴX − I (or of XXᴴ − I) at the probe's points.
fn equations(variable: &Variable, probe: &Probe, by_rows: bool) -> Vec<Samples> {
    let (shape, size) = (variable.shape, variable.shape.cols);
    let at_point = |x: &Vec<f64>| {
        let part = |k: usize| {
            let view = shape.view(&x[variable.offset + k * shape.len()..][..shape.len()]);
            if by_rows { view.transpose() } else { view }
        };
        let gram = |a: usize, b: usize| Dense::product(part(a).transpose(), part(b));
        let upper = |diagonal: usize| (0..size).flat_map(move |j| (0..j + diagonal).map(move |i| (i, j)));
        let real: Vec<Dense> = (0..variable.value.parts().count()).map(|k| gram(k, k)).collect();
        let mut entries: Vec<f64> = upper(1)
            .map(|(i, j)| real.iter().map(|gram| gram[(i, j)]).sum::<f64>() - f64::from(i == j))
            .collect();
        if variable.value.im.is_some() {
            let mixed = gram(0, 1);
            entries.extend(upper(0).map(|(i, j)| mixed[(i, j)] - mixed[(j, i)]));
        }
        entries
    };
    let values: Vec<Vec<f64>> = probe.points.iter().map(at_point).collect();
    (0..values[0].len()).map(|k| std::array::from_fn(|point| values[point][k])).collect()
}

/// If every equation is a multiple of a gap: each such gap, and whether it is the first for its equation.
fn matching(gaps: &[Samples], mut equations: Vec<Samples>) -> Option<Vec<(usize, bool)>> {
    // Multiples of each other have the same slope, so sorting finds the only candidates.
    let slope = |samples: &Samples| samples[0] / samples[1];
    equations.sort_by(|a, b| slope(a).total_cmp(&slope(b)));
    let mut is_met = vec![false; equations.len()];
    let mut matched = Vec::new();
    for (row, gap) in gaps.iter().enumerate() {
        let next = equations.partition_point(|equation| slope(equation) < slope(gap));
        let is_multiple = |&k: &usize| {
            let inner = |a: &Samples| a.iter().zip(&equations[k]).map(|(a, b)| a * b).sum::<f64>();
            inner(gap) != 0.0 && agree(*gap, inner(gap) / inner(&equations[k]), equations[k])
        };
        if let Some(k) = (next.saturating_sub(1)..equations.len().min(next + 1)).find(is_multiple) {
            matched.push((row, !std::mem::replace(&mut is_met[k], true)));
        }
    }
    is_met.iter().all(|&is_met| is_met).then_some(matched)
}

//! Finds manifolds, balls and simplices of plain unknowns among the smooth rows of the constraints.

use super::constraints::{Bounds, solve_bounds};
use super::pieces::{Cover, Geometry, Pieces, Region, Role};
use super::symmetry::psd_parts;
use super::workspace::{Place, Workspace};
use crate::expression::graph::{ConstraintKind, NodeId, Program, Value, Variable};
use crate::manifold::{Kind, Layout};

/// The number of the variable that holds an unknown.
pub fn owner(program: &Program, unknown: usize) -> Option<usize> {
    let index = program.variables.partition_point(|_, variable| variable.offset <= unknown).checked_sub(1)?;
    let variable = &program.variables[index];
    variable.unknowns().contains(&unknown).then_some(index)
}

pub fn find(space: &Workspace, program: &Program, bounds: &Bounds, pieces: &mut Pieces) {
    super::frames::find(space, program, pieces);
    let rows: Vec<_> = pieces.bounded_rows().filter(|row| pieces.covers[row.0] == Cover::Nothing).collect();
    for (member, limits, constraint) in rows {
        let Some(mut region) = region_of(space, bounds, pieces.members[member], limits) else { continue };
        region.recognised = matches!(program.constraints[constraint].kind, ConstraintKind::Compare { .. });
        if region.is_manifold() {
            if pieces.is_on_manifold(&region.unknowns) {
                continue;
            }
            region.unknowns.sort_by_cached_key(|&unknown| (real_part(program, unknown), unknown));
        }
        pieces.covers[member] = Cover::Region(pieces.regions.len());
        pieces.add_region(region);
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

/// Makes a manifold of each semidefinite variable that the objective needs to be definite, as in its log-determinant.
/// That is worth it in a smooth model, since the metric then undoes the ill conditioning near the boundary.
pub fn open_cones(space: &Workspace, program: &Program, partial: &[NodeId], pieces: &mut Pieces) {
    if pieces.list.iter().any(|piece| !matches!(piece.role, Role::Constraint(_))) {
        return;
    }
    let needs_definite = |node: NodeId| super::needs_definite(&space.builder, partial, node);
    for (piece, part) in psd_parts(space, pieces) {
        let members = pieces.list[piece].members.clone();
        let is_whole =
            |it: &&Variable| it.value == Value::real(part.node) && it.unknowns().len() == members.len();
        let Some(variable) = program.variables.values().find(is_whole).filter(|_| needs_definite(part.node))
        else {
            continue;
        };
        let unknowns = Vec::from_iter(variable.offset..variable.offset + members.len());
        if let Ok(factor) = (Kind::named("spd").factor)(Layout { shape: variable.shape, complex: false })
            && !pieces.is_on_manifold(&unknowns)
        {
            pieces.covers[members].fill(Cover::Region(pieces.regions.len()));
            pieces.add_region(Region {
                geometry: Geometry::Manifold(factor),
                unknowns,
                shifts: Vec::new(),
                recognised: true,
            });
        }
    }
}

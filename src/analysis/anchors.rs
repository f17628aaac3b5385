//! The product manifold of a model. Fixed unknowns join it as single points, so they cost no constraint.

use std::sync::Arc;

use super::Structure;
use super::pieces::{Cover, Geometry, Piece, PieceTerm, Role};
use super::workspace::Workspace;
use crate::linalg::vector::gather;
use crate::manifold::{Anchor, Factor, Manifold, Sphere};

/// How far a fixed point may lie off its manifold.
const ROUNDING: f64 = 1e-13;
/// Free unknowns are anchored so many at a time, which keeps the points small.
const GROUP: usize = 3;

impl Structure {
    pub(super) fn manifold(&self) -> Manifold {
        self.product(false).0
    }

    /// With `anchors`, also which unknowns it holds fixed.
    pub(super) fn product(&self, anchors: bool) -> (Manifold, Vec<bool>) {
        let (lower, upper) = (&self.bounds.lower, &self.bounds.upper);
        let mut is_fixed: Vec<bool> =
            (0..self.unknowns).map(|k| anchors && k < lower.len() && lower[k] == upper[k]).collect();
        let (mut manifold, mut sphere) = (Manifold::euclidean(self.unknowns), None::<(f64, Arc<dyn Factor>)>);
        let anchor = |own: &[usize]| Arc::new(Anchor(gather(lower, own))) as Arc<dyn Factor>;
        let mut is_free = is_fixed.clone();
        for region in &self.pieces.regions {
            let mut own = region.unknowns.clone();
            let factor = match region.geometry {
                Geometry::Manifold(ref factor) => Some(factor),
                Geometry::Sphere(radius) => {
                    own.sort_unstable();
                    sphere.take_if(|last| last.0 != radius);
                    Some(&sphere.get_or_insert_with(|| (radius, Arc::new(Sphere { radius }))).1)
                }
                Geometry::Ball(_) | Geometry::Simplex(_) => None,
            };
            let is_anchored = own.iter().all(|&k| is_fixed[k])
                && factor.is_some_and(|factor| factor.violation(&gather(lower, &own)) <= ROUNDING);
            own.iter().for_each(|&k| (is_fixed[k], is_free[k]) = (is_anchored, false));
            match factor {
                Some(_) if is_anchored => manifold.add(&anchor(&own), &own),
                Some(factor) => manifold.add(factor, &own),
                None => {}
            }
        }
        let free: Vec<usize> = (0..self.unknowns).filter(|&k| is_free[k]).collect();
        free.chunks(GROUP).for_each(|own| manifold.add(&anchor(own), own));
        (manifold, is_fixed)
    }

    /// Whether a constraint only bounds unknowns that are anchored within those bounds.
    pub(super) fn is_met_by_anchors(&self, space: &Workspace, piece: &Piece, is_fixed: &[bool]) -> bool {
        let (PieceTerm::Each(scalar), Role::Constraint(_)) = (&piece.kind, piece.role) else { return false };
        piece.members.clone().all(|member| {
            let place = self.pieces.members[member];
            self.pieces.covers[member] == Cover::Nothing
                && space.selection(space.rows(place.node).row(place.entry)).is_some_and(|found| {
                    let value = found.scale * self.bounds.lower[found.unknown] + found.offset;
                    is_fixed[found.unknown]
                        && (scalar.clip(value) - value).abs() <= ROUNDING * found.offset.abs()
                })
        })
    }
}

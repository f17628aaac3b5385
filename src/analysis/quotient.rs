//! Refuses a model that tells two representatives of one point of a quotient manifold apart.

use std::collections::BTreeMap;

use super::Structure;
use super::pieces::{Geometry, Region};
use super::regions::owner;
use crate::expression::graph::{ConstraintKind, NodeId, Relation, Set};
use crate::expression::tape;
use crate::fault::{Fallible, Fault, Span};
use crate::linalg::random::Random;
use crate::linalg::vector::{axpy, distance, max_abs, norm};
use crate::manifold::{Factor, Manifold};

/// A change beyond this share of a value, and of its change over a step, is no rounding.
const NOTICEABLE: f64 = 1e-7;
/// The check runs this far from the start, whose symmetry could hide a dependence.
const OFFSET: f64 = 1e-2;

/// The objective or a constraint.
struct Part {
    nodes: Vec<NodeId>,
    /// The entries of an equality may mix, as long as their norm stays.
    is_equality: bool,
    span: Span,
}

impl Structure {
    fn parts(&self) -> Vec<Part> {
        let constraints = self.program.constraints.iter().filter_map(|constraint| {
            let (value, is_equality) = match constraint.kind {
                ConstraintKind::Member { set: Set::Manifold { .. }, .. } => return None,
                ConstraintKind::Member { value, ref set } => (value, matches!(set, Set::Ball(_))),
                ConstraintKind::Compare { gap, relation } => (gap, relation == Relation::Equal),
            };
            Some(Part { nodes: value.parts().collect(), is_equality, span: constraint.span })
        });
        let objective =
            self.program.objective.map(|it| Part { nodes: vec![it.node], is_equality: false, span: it.span });
        objective.into_iter().chain(constraints).collect()
    }

    /// Passes the structure on, unless it is to be refused.
    pub(super) fn with_quotients_checked(self) -> Fallible<Self> {
        let is_quotient =
            |region: &Region| matches!(&region.geometry, Geometry::Manifold(factor) if factor.is_quotient());
        if self.pieces.regions.iter().any(is_quotient)
            && let Ok(start) = self.start(0, &[], false)
        {
            self.check_quotients(&self.manifold(), &start)?;
        }
        Ok(self)
    }

    fn check_quotients(&self, manifold: &Manifold, start: &[f64]) -> Fallible<()> {
        let (mut random, mut by_variable) =
            (Random::new(0), BTreeMap::<_, Vec<(&dyn Factor, &[usize])>>::new());
        for point in manifold.points().filter(|point| point.0.is_quotient()) {
            by_variable.entry(owner(&self.program, point.1[0])).or_default().push(point);
        }
        let mut x = start.to_vec();
        axpy(OFFSET * norm(start) / (x.len() as f64).sqrt(), &random.normals(x.len()), &mut x);
        manifold.project(&mut x);
        for (index, points) in by_variable {
            let mut turned = x.clone();
            for (factor, own) in points {
                let mut point = crate::linalg::vector::gather(&x, own);
                factor.change_representative(&mut point, &mut random);
                crate::linalg::vector::scatter(&point, own, &mut turned);
            }
            for part in self.parts() {
                let [at_start, here, there] = [start, &x, &turned].map(|x| {
                    let values = tape::values(self.builder.graph(), &part.nodes, x);
                    let entries: Vec<f64> = values.into_iter().flat_map(|values| values.data).collect();
                    if part.is_equality { vec![norm(&entries)] } else { entries }
                });
                let size = max_abs(&here) + distance(&at_start, &here) / OFFSET;
                if distance(&here, &there) > NOTICEABLE * size {
                    let name =
                        index.and_then(|index| self.program.variables.get_index(index)).map_or("", |it| it.0);
                    return Err(Fault::new(format!(
                        "this depends on the basis in `{name}`, but on `grassmann` only its span is determined"
                    ))
                    .at(part.span)
                    .help("use `stiefel` if the basis matters"));
                }
            }
        }
        Ok(())
    }
}

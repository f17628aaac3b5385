//! The values of the `plot` statements at a solution.

use crate::api::diagnostics::sources::Sources;
use crate::api::model::values;
use crate::language::lower::Lowered;

/// One expression of a `plot` statement, at the solution.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Curve {
    /// The expression as it is written, abridged to one line.
    pub text: String,
    /// One for each point, or a single one for a level.
    pub values: Vec<f64>,
    /// Whether it depends on no unknown.
    pub is_data: bool,
}

pub(crate) fn at(lowered: &Lowered, point: &[f64], sources: &Sources) -> Vec<Vec<Curve>> {
    let panels = lowered.plots.iter().map(|curves| {
        let wanted: Vec<_> = curves.iter().map(|curve| curve.value).collect();
        let evaluated = curves.iter().zip(values(&lowered.program, &wanted, point));
        evaluated
            .map(|(curve, array)| Curve {
                text: sources.one_line(curve.span),
                values: array.real().into_owned(),
                is_data: curve.is_data,
            })
            .collect()
    });
    panels.collect()
}

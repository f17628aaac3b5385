//! A `low_rank` variable X is reported as `X.u`, `X.s` and `X.v`, and solved as two factors.

use indexmap::IndexMap;

use super::Array;
use super::results::solution::Named;
use crate::expression::graph::Program;
use crate::manifold::low_rank::{SUFFIXES, decompose, factor, nearest};

/// The variable that a name such as `X.u` is a part of.
pub fn whole_of(name: &str) -> Option<&str> {
    SUFFIXES.iter().find_map(|suffix| name.strip_suffix(suffix))
}

/// The arrays of the variables, with each pair of factors replaced by its decomposition.
pub fn decomposed(mut arrays: Named) -> Named {
    let mut reported = Named::new();
    for name in arrays.keys().cloned().collect::<Vec<_>>() {
        let Some(array) = arrays.swap_remove(&name) else { continue };
        let right = whole_of(&name)
            .and_then(|whole| Some((whole, arrays.swap_remove(&format!("{whole}{}", SUFFIXES[2]))?)));
        match right {
            Some((whole, right)) => {
                let parts = decompose(&array.0, &right.0, array.shape().1).map(Array);
                reported.extend(SUFFIXES.map(|suffix| format!("{whole}{suffix}")).into_iter().zip(parts));
            }
            None => drop(reported.insert(name, array)),
        }
    }
    reported
}

/// The starts of the factors, from those given for a whole matrix or for its decomposition. A start of the wrong shape
/// is passed on, so that it is refused with the others.
pub fn starts_of_factors<'a>(
    program: &Program,
    given: impl Fn(&str) -> Option<&'a Array>,
) -> IndexMap<String, Array> {
    let mut starts = IndexMap::new();
    for (name, variable) in program.variables.iter().filter(|it| it.1.is_factor) {
        let (whole, side) = (whole_of(name).unwrap_or(name), usize::from(name.ends_with(SUFFIXES[2])));
        let (rank, values) = (variable.shape.cols, given(&format!("{whole}{}", SUFFIXES[1])));
        let start = match (given(name), values, given(whole)) {
            (Some(vectors), Some(values), _) if vectors.shape().1 == values.real().len() => {
                Some(Array(factor(&vectors.0, &values.real())))
            }
            (None, _, Some(matrix)) if matrix.shape().0.min(matrix.shape().1) >= rank => {
                nearest(&matrix.0, rank).map(|factors| Array(factors[side].clone()))
            }
            (vectors, _, matrix) => vectors.or(matrix).cloned(),
        };
        starts.extend(start.map(|start| (name.clone(), start)));
    }
    starts
}

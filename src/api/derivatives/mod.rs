//! Exact derivatives: of the objective for Rust callers, and of any expression for a session.

pub mod taylor;

use std::fmt;

use super::diagnostics::error::{Error, Result};
use super::model::{Prepared, by_variable, values};
use super::results::solution::Named;
use super::{Array, Model, Options};
use crate::expression::graph::{NodeId, Op, Program, Variable};
use crate::expression::tape::Tape;
use crate::fault::{Fallible, Fault};
use crate::language::syntax::ast::Expr;
use crate::problem::Smooth;

/// A model's objective as a function of all its unknowns, with exact derivatives.
///
/// The unknowns are the variables in order of declaration, each column after column, with the
/// imaginary parts of a complex one after its real parts. The objective is as it is written, also under
/// `maximize`, and a nonsmooth function is differentiated piece by piece.
///
/// Every method panics on a slice whose length is not [`Derivatives::unknowns`].
pub struct Derivatives {
    objective: Box<dyn Smooth>,
    start: Vec<f64>,
}

impl Derivatives {
    /// The number of real unknowns.
    pub fn unknowns(&self) -> usize {
        self.start.len()
    }

    /// The point at which a solve would start. Derivatives are taken there until `value` is called.
    pub fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    /// Moves to `point`, and returns the objective there: NaN or infinite outside its domain.
    pub fn value(&mut self, point: &[f64]) -> f64 {
        self.require(point);
        self.objective.value(point)
    }

    /// Overwrites `output` with the gradient at the last point.
    pub fn gradient(&mut self, output: &mut [f64]) {
        self.require(output);
        self.objective.gradient(output);
    }

    /// Overwrites `output` with the Hessian at the last point, times `direction`.
    pub fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.require(direction);
        self.require(output);
        self.objective.hessian_vector(direction, output);
    }

    fn require(&self, slice: &[f64]) {
        assert_eq!(slice.len(), self.unknowns(), "the slice must have one entry for each unknown");
    }

    fn of(node: NodeId, prepared: &Prepared) -> Fallible<Self> {
        let (program, start) = (&prepared.lowered.program, prepared.point()?);
        let mut objective = Box::new(Tape::new(&program.graph, &[node], program.unknowns));
        objective.value(&start);
        Ok(Self { objective, start })
    }
}

impl fmt::Debug for Derivatives {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Derivatives").field("unknowns", &self.unknowns()).finish_non_exhaustive()
    }
}

impl Model {
    /// The objective and its derivatives, for use in a solver of your own.
    pub fn derivatives(&mut self) -> Result<Derivatives> {
        let prepared = self.prepare(&[], &Options::new())?;
        let objective =
            prepared.lowered.program.objective.ok_or_else(|| Error::new("the model has no objective"))?;
        self.run(|| Derivatives::of(objective.node, &prepared))
    }

    /// The gradient of the first expression, or with more, its Hessian times the direction that they
    /// give. There is one array for each variable that the first depends on.
    pub(crate) fn derivative_of(&mut self, expressions: &[Expr], options: &Options) -> Result<Named> {
        let prepared = self.prepare(expressions, options)?;
        let (program, extras) = (&prepared.lowered.program, &prepared.lowered.extras);
        self.run(|| {
            let (node, span) = (extras[0].re, expressions[0].span);
            let shape = program.graph[node].shape;
            if !shape.is_scalar() || extras[0].im.is_some() {
                let found = if shape.is_scalar() { "complex".to_owned() } else { shape.to_string() };
                return Err(
                    Fault::new(format!("a derivative needs a real scalar, but this is {found}")).at(span)
                );
            }
            let used = variables_under(program, node);
            if used.is_empty() {
                return Err(Fault::new("this expression holds no variable").at(span));
            }
            let mut derivatives = Derivatives::of(node, &prepared)?;
            let mut output = vec![0.0; program.unknowns];
            if let [_, first, ..] = expressions {
                let parts = values(program, &extras[1..], &derivatives.start);
                let span = first.span.to(expressions[expressions.len() - 1].span);
                let direction = direction(program, &used, &parts).map_err(|fault| fault.at(span))?;
                derivatives.hessian_vector(&direction, &mut output);
            } else {
                derivatives.gradient(&mut output);
            }
            let mut arrays = by_variable(program, &output);
            arrays.retain(|name, _| used.iter().any(|(known, _)| *known == name));
            Ok(arrays)
        })
    }
}

fn variables_under(program: &Program, root: NodeId) -> Vec<(&String, &Variable)> {
    let mut reached = vec![false; root.0 + 1];
    reached[root.0] = true;
    let mut offsets = Vec::new();
    for index in (0..=root.0).rev() {
        if reached[index] {
            let node = &program.graph[NodeId(index)];
            node.inputs.iter().for_each(|input| reached[input.0] = true);
            if let Op::Variable { offset } = node.op {
                offsets.push(offset);
            }
        }
    }
    let is_used =
        |variable: &Variable| offsets.iter().any(|offset| unknowns_range(variable).contains(offset));
    program.variables.iter().filter(|(_, variable)| is_used(variable)).collect()
}

fn unknowns_range(variable: &Variable) -> std::ops::Range<usize> {
    variable.offset..variable.offset + variable.shape.len() * (1 + usize::from(variable.value.im.is_some()))
}

/// A direction is one array for each of the variables `used`, or one column for them all.
fn direction(program: &Program, used: &[(&String, &Variable)], parts: &[Array]) -> Fallible<Vec<f64>> {
    let fits = |(part, (_, variable)): (&Array, &(&String, &Variable))| {
        let complex = variable.value.im.is_some();
        (part.0.shape() == variable.shape && (complex || !part.is_complex()))
            .then(|| part.to_unknowns(complex))
    };
    let places: Vec<usize> = used.iter().flat_map(|(_, variable)| unknowns_range(variable)).collect();
    let entries = match parts {
        [column] if column.shape() == (places.len(), 1) && !column.is_complex() => {
            Some(column.to_unknowns(false))
        }
        _ if parts.len() == used.len() => {
            parts.iter().zip(used).map(fits).collect::<Option<Vec<_>>>().map(|all| all.concat())
        }
        _ => None,
    };
    let Some(entries) = entries else {
        let wanted: Vec<String> =
            used.iter().map(|(name, variable)| format!("{} for `{name}`", variable.shape)).collect();
        let found: Vec<String> = parts.iter().map(|part| part.0.shape().to_string()).collect();
        return Err(Fault::new(format!(
            "the direction is {}, but must be {}",
            found.join(", "),
            wanted.join(", ")
        )));
    };
    let mut direction = vec![0.0; program.unknowns];
    crate::linalg::vector::scatter(&entries, &places, &mut direction);
    Ok(direction)
}

mod convexity;
mod laws;
mod spellings;
mod starts;

use super::Structure;
use crate::analysis::Form;
use crate::expression::graph::{NodeId, Program};
use crate::expression::tape;
use crate::language::lower::{Context, lower};
use crate::language::syntax;

const FORMS: [Form; 4] = [Form::Joint, Form::Manifold, Form::Equalities, Form::Labelled];

const DATA: &str = "param A = randn(9, 6, seed=1); param b = randn(9, seed=2); param w = 1 + rand(6, seed=3);
    param y = sign(b); param M = randn(4, 3, seed=4);";

/// A model with the data above, whose lines are separated by a semicolon and a space.
fn lowered(text: &str) -> crate::fault::Fallible<Program> {
    let text = format!("{DATA} {text}\n").replace(";\n", "\n").replace("; ", "\n");
    Ok(lower(&syntax::parse(&text, 0)?, &mut Context::default())?.program)
}

fn program(text: &str) -> Program {
    lowered(text).unwrap_or_else(|fault| panic!("{text}: {fault:?}"))
}

fn analysed(text: &str) -> (Program, Structure) {
    let program = program(text);
    let structure = Structure::new(&program).unwrap_or_else(|fault| panic!("{text}: {fault:?}"));
    (program, structure)
}

fn entries(program: &Program, node: NodeId, x: &[f64]) -> Vec<f64> {
    tape::values(&program.graph, &[node], x).remove(0).data
}

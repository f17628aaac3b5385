use std::path::PathBuf;

use optc::{Model, Options, Solution};

pub fn root() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR"))
}

pub fn gallery(name: &str) -> Model {
    Model::from_file(root().join("models").join(format!("{name}.opt"))).unwrap()
}

/// Statements may be separated by ` | ` as well as by lines.
pub fn model(text: &str) -> Model {
    Model::from_text(&text.replace(" | ", "\n")).unwrap()
}

#[track_caller]
pub fn solved_with(mut model: Model, options: Options) -> Solution {
    let solution = model.solve(&options).unwrap();
    assert!(solution.status().is_solved(), "{} by {}", solution.status(), solution.solver());
    solution
}

#[track_caller]
pub fn solved(text: &str) -> Solution {
    solved_with(model(text), Options::new())
}

pub fn using(solver: &str) -> Options {
    Options::new().solver(solver)
}

pub fn variable(solution: &Solution, name: &str) -> Vec<f64> {
    solution.variable(name).unwrap().real().to_vec()
}

pub fn report(solution: &Solution, name: &str) -> f64 {
    solution.report(name).unwrap().as_scalar().unwrap()
}

pub fn multiplier(solution: &Solution, label: &str) -> Vec<f64> {
    solution.multiplier(label).unwrap().real().to_vec()
}

/// Relative to the wanted value, or absolute below 1.
#[track_caller]
pub fn assert_near(found: &[f64], wanted: &[f64], tolerance: f64) {
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs().max(1.0);
    assert!(found.len() == wanted.len() && found.iter().zip(wanted).all(near), "{found:?} is not {wanted:?}");
}

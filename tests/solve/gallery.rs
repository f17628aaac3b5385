//! Every model in the gallery and in the docs solves as it stands.

mod vocabulary;

use std::fs;
use std::path::{Path, PathBuf};

use optc::{Model, Options};

use crate::support::*;

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

#[test]
fn the_gallery_solves() {
    let paths = files(&root().join("models"), "opt");
    assert!(paths.len() >= 19);
    for path in paths {
        let status = Model::from_file(&path).unwrap().solve(&Options::new()).unwrap().status();
        assert!(status.is_solved(), "{}: {status}", path.display());
    }
}

#[test]
fn the_models_in_the_docs_solve() {
    let mut count = 0;
    for page in files(&root().join("docs"), "md").into_iter().chain([root().join("README.md")]) {
        for block in fs::read_to_string(&page).unwrap().split("```opt\n").skip(1) {
            let text = block.split("```").next().unwrap().replace("\"data/", "\"models/data/");
            let solution = Model::from_text(&text).and_then(|mut model| model.solve(&Options::new()));
            assert!(
                solution.is_ok_and(|solution| solution.status().is_solved()),
                "{}:\n{text}",
                page.display()
            );
            count += 1;
        }
    }
    assert!(count > 0);
}

#[test]
fn recovery_models_recover_their_truth() {
    let solve = |name| solved_with(gallery(name), Options::new());
    assert!(report(&solve("basis-pursuit"), "error") < 1e-7);
    assert_eq!(report(&solve("half-norm"), "kept"), 10.0);
    for name in ["total-variation", "deblur"] {
        let solution = solve(name);
        assert!(report(&solution, "error_after") < 0.5 * report(&solution, "error_before"), "{name}");
    }
}

#[test]
fn the_lasso_has_its_known_answer_under_every_solver() {
    // The value that coordinate descent reaches in scikit-learn and celer.
    const BEST: f64 = 729_934.403_036_637_9;
    for solver in ["auto", "gssn", "prox-grad", "prox-ssn", "ssnal", "alm"] {
        let solution = solved_with(gallery("lasso"), using(solver));
        assert_near(&[solution.objective(), report(&solution, "kept")], &[BEST, 7.0], 1e-10);
    }
}

#[test]
fn the_contact_problem_takes_few_newton_steps() {
    let newton = solved_with(gallery("contact"), Options::new());
    let gradient = solved_with(gallery("contact"), using("prox-grad"));
    assert!(newton.iterations() <= 30 && report(&newton, "nodes_in_contact") > 0.0);
    assert_near(&[newton.objective() / gradient.objective()], &[1.0], 1e-8);
}

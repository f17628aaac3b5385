//! The manual and the editor grammar keep up with the product.

use std::fs;

use crate::support::{Folder, assert_holds, repository};

fn page(path: &str) -> String {
    fs::read_to_string(repository().join(path)).unwrap()
}

#[cfg(unix)]
#[test]
fn the_tutorial_runs_as_it_is_written() {
    let (tutorial, folder) = (page("docs/tutorial.md"), Folder::with(""));
    let blocks = tutorial.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap());
    let printed: String = blocks.map(|block| folder.shell(block).exits(0).out).collect();
    // The lines of the summary that neither the clock nor a solver's details can change.
    let shown: Vec<&str> =
        tutorial.lines().filter(|line| line.starts_with("status ") || line.starts_with("  kept")).collect();
    assert_eq!(shown.len(), 2);
    assert_holds(&printed, &shown);
    assert_holds(
        &folder.files("").join(" "),
        &["cv.svg", "ozone.svg", "direction.opt", "fit.json", "fit.svg", "path.svg", "solvers.svg"],
    );
}

#[test]
fn the_manual_has_every_flag_and_command() {
    let (manual, folder) = (page("docs/cli.md"), Folder::with(""));
    let helps = ["solve", "check", "sweep", "compare", "examples"]
        .map(|command| folder.run(&format!("{command} --help")).out);
    let text = helps.concat() + &folder.script(":help").out;
    let words = text.split(|letter: char| !letter.is_ascii_lowercase() && !"-:".contains(letter));
    let words: Vec<&str> =
        words.filter(|word| word.len() > 2 && (word.starts_with("--") || word.starts_with(':'))).collect();
    assert!(words.contains(&"--shard") && words.contains(&":hvp"));
    assert_holds(&format!("{manual} --help"), &words);
}

#[test]
fn the_editor_grammar_has_every_keyword() {
    let grammar: serde_json::Value = serde_json::from_str(&page("grammar/opt.tmLanguage.json")).unwrap();
    let rules = grammar["repository"].to_string().replace("\\\\b", " ");
    let words: Vec<&str> = rules.split(|letter: char| !letter.is_alphabetic()).collect();
    for keyword in optc::language::keywords() {
        assert!(words.contains(keyword), "{keyword}");
    }
}

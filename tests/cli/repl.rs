//! The REPL as a script.

use crate::support::{Folder, SHRINK, assert_near};

/// What a script prints, line by line, when none of its lines fails.
fn printed(script: &str) -> Vec<String> {
    Folder::with(SHRINK).script(script).exits(0).out.lines().map(str::to_owned).collect()
}

#[test]
fn an_expression_is_taken_at_the_start_and_then_at_the_answer() {
    let lines = printed(
        "1 + 2\nvar x[2] init 5\nx\nminimize sumsq(x - [1, 2])\nobjective\n:solve -q\n-x # turned\nvar x[2] init 7\nx",
    );
    assert_eq!(lines, ["3", "[5, 5]", "25", "[-1, -2]", "[7, 7]"]);
}

#[test]
fn a_name_declared_again_carries_what_depends_on_it() {
    let script = "param a = 1\nparam b = 2 * a\nparam c = 10\ndef f(t) = t + 1\nparam a = f(c)\nb\n:set c = 0\nb\n:undo\nb\n:show";
    assert_eq!(
        printed(script),
        ["22", "2", "22", "param c = 10", "def f(t) = t + 1", "param a = f(c)", "param b = 2 * a"]
    );
}

#[test]
fn a_line_that_fails_changes_nothing() {
    let faulty = [
        "param b = [1, 2]",
        "param b = x",
        "param mu = mu + 1",
        "minimize x",
        "option tol = 2",
        "x >= 0",
        "let y = (",
        ":drop mu",
        ":drop nothing",
        ":set nu = 1",
        ":solve --set mu=2 --solver rtr",
        ":solve --frobnicate",
        ":load absent.opt",
        ":grad x",
        ":hvp sumsq(x), [1, 2]",
        ":nonsense",
    ];
    let folder = Folder::with(SHRINK);
    for line in faulty {
        let run = folder.script(&format!(":load m.opt\n{line}\n:show")).exits(2);
        assert_eq!(run.out, SHRINK, "{line}");
    }
    folder.script("param a = 1\nparam b = a\n\nparam a = b").refuses(&["input:4:1", "in terms of"]);
}

#[test]
fn a_model_file_is_a_script() {
    let model = "var x[2]\nparam c = [3,\n  # the second\n  4]\nminimize sumsq(x)\n  - 2 * c' * x\n  + 25\n\
                 subject to\n  cap: x[1] <= 1\n\n  -x[2] >= -2\n";
    let folder = Folder::with(model);
    assert_near(&folder.run("solve m.opt --json").json()["objective"], &[8.0]);
    let commands = ":solve --json\nsubject to cap: x[1] <= 2\n:solve --json\n:drop cap\n:drop -x[2]>=-2\n:solve --json\n:quit\nunread";
    let results = folder.script(&format!("{model}{commands}")).exits(0).json_lines();
    assert_near(&results.iter().map(|result| result["objective"].clone()).collect(), &[8.0, 5.0, 0.0]);
}

#[test]
fn derivatives_are_printed_by_variable() {
    let script = "var x[2] init [1, 2]\nvar t init 3\nvar idle\n:grad t * sumsq(x)\n:hvp t * sumsq(x), [1, 0], 0\n:hvp sum(x.^3), x";
    assert_eq!(printed(script), ["x: [6, 12]", "t: 5", "x: [6, 0]", "t: 2", "x: [6, 24]"]);
}

#[test]
fn large_matrices_are_abridged() {
    for expression in ["rand(500, 400, seed=1)", "eye(1000000)", "1:100000"] {
        let lines = printed(expression);
        assert!(lines.len() <= 15 && lines[0].contains('×') && lines.concat().contains('⋮'), "{lines:?}");
    }
}

#[test]
fn a_saved_model_finds_its_data_and_the_same_local_answer() {
    let folder = Folder::with("");
    folder.write("in/tilt.csv", "tilt\n0.1\n");
    folder.write(
        "in/m.opt",
        "# Two wells\nparam c = load(\"tilt.csv\") # small\nparam file = \"tilt.csv\"\nparam n = 20 * load(file)\nvar x[n] init (-1)\n",
    );
    folder.write("out/keep", "");
    for n in [2, 3000] {
        let script = format!(
            ":load in/m.opt\n:set n = {n}\nminimize sumsq(x - 1)\n:solve -q\nminimize sumsq(x.^2 - 1) + c * sum(x)\n\
             :solve -q --solver rtr --out session.json\n:save out/saved.opt"
        );
        folder.script(&script).exits(0);
        let session: serde_json::Value = serde_json::from_str(&folder.read("session.json")).unwrap();
        let saved = folder.run("solve out/saved.opt --json").exits(0).json();
        assert!(saved["variables"]["x"][0].as_f64().unwrap() > 0.9 && saved["solver"] == "rtr");
        assert_near(&saved["objective"], &[session["objective"].as_f64().unwrap()]);
        assert!(
            folder
                .read("out/saved.opt")
                .starts_with("# Two wells\nparam c = load(\"../in/tilt.csv\") # small\n")
        );
    }
}

#[test]
fn the_other_commands_answer() {
    let folder = Folder::with(SHRINK);
    let script = ":help\n:help huber\n:help functions\n:explain\n:check --derivatives\n:solve\n:plot\n:plot x - b, b v.svg\n:reset\n:show";
    let run = crate::support::Run::of(folder.command("repl m.opt --set mu=2"), script).exits(0);
    run.prints(&[
        ":hvp EXPR, DIRECTION",
        "huber(x, ",
        "logsumexp",
        "chosen solver",
        "verdict: passed",
        "x = [1, 0, 0]",
    ]);
    assert!(folder.read("plot.svg").contains("Convergence") && folder.read("v.svg").contains("x - b"));
}

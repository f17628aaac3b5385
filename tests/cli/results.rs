//! `--out`, `--init`, `--trace` and `--plot`.

use serde_json::Value;

use crate::support::{ENDLESS, Folder, SHRINK, assert_holds, assert_near};

/// Variables of every shape, none of which the objective moves: each ends where it starts.
const SHAPES: &str =
    "var t\nvar x[2]\nvar X[2, 3]\nvar row[1, 2]\nvar z[2] complex\nvar s\nminimize s^2\nreport half = t / 2";
const STORED: &str = include_str!("fixtures/result-v1.json");

fn carried(result: &Value) -> Vec<&Value> {
    ["t", "x", "X", "row", "z"].iter().map(|name| &result["variables"][name]).collect()
}

#[test]
fn a_stored_result_of_version_1_passes_through_every_form_unchanged() {
    let folder = Folder::with(SHAPES);
    folder.write("stored.json", STORED);
    let stored: Value = serde_json::from_str(STORED).unwrap();
    let mut previous = "stored.json";
    for form in ["a.npz", "folder", "folder/", "b.json", "c.json"] {
        let result =
            folder.run(&format!("solve m.opt --json --init {previous} --out {form}")).exits(0).json();
        assert_eq!(carried(&result), carried(&stored), "from {previous}");
        previous = form;
    }
    assert_eq!(folder.files(""), ["a.npz", "b.json", "c.json", "folder", "m.opt", "stored.json"]);
    let files = [
        "X-2.csv",
        "report.half.csv",
        "result.json",
        "row.csv",
        "s.csv",
        "t.csv",
        "x.csv",
        "z.im.csv",
        "z.re.csv",
    ];
    assert_eq!(folder.files("folder"), files);
    assert_eq!(folder.read("folder/X-2.csv"), "1.0,2.0,3.0\n4.0,5.0,6.0\n");
}

#[test]
fn every_form_keeps_every_bit() {
    let folder = Folder::with(
        "var X[7, 3] init randn(7, 3, seed=1) .* exp(30 * randn(7, 3, seed=2))\nvar s\nminimize s^2",
    );
    folder.write("blank.opt", "var X[7, 3]\nvar s\nminimize s^2");
    for form in ["r.json", "r.npz", "r-0.5"] {
        let first = folder.run(&format!("solve m.opt --json --out {form}")).exits(0).json();
        let second = folder.run(&format!("solve blank.opt --json --init {form}")).exits(0).json();
        assert_eq!(first["variables"]["X"], second["variables"]["X"], "{form}");
    }
}

#[test]
fn a_start_that_does_not_fit_is_refused() {
    let folder = Folder::with(SHRINK);
    let cases: &[(&str, &[&str])] = &[
        (STORED, &["m.opt:3:", "2×1", "3×1"]),
        ("{\"variables\": {\"y\": 1}}", &["none of the model's variables"]),
        ("{\"variables\": {\"x\": [1, 2, \"NaN\"]}}", &["NaN"]),
        ("{\"variables\": {\"x\": [[1, 2], [3]]}}", &["equal rows"]),
        ("{\"format_version\": 2, \"variables\": {}}", &["version is 2"]),
        ("{\"variables\": ", &["not JSON"]),
    ];
    for (text, phrases) in cases {
        folder.write("start.json", text);
        folder.run("solve m.opt --init start.json").refuses(phrases);
    }
    folder.write("odd/result.json", "{\"files\": {\"variables\": {\"x\": \"../m.opt\"}}}");
    folder.run("solve m.opt --init odd").refuses(&["result.json"]);
}

#[test]
fn a_bad_path_is_reported_before_the_solve() {
    let folder = Folder::with(ENDLESS);
    for flags in [
        "--out no/r.json",
        "--out no/r",
        "--out r.xlsx",
        "--out m.opt",
        "--trace .",
        "--plot p.png",
        "--plot no/p.svg",
    ] {
        folder.run(&format!("solve m.opt {flags}")).refuses(&[flags.split(' ').nth(1).unwrap()]);
    }
    assert_eq!(folder.files(""), ["m.opt"]);
}

#[test]
fn a_failed_run_leaves_an_old_result_alone() {
    let folder = Folder::with("var x\nminimize y");
    folder.write("r.json", "old");
    folder.run("solve m.opt --out r.json").exits(2);
    assert_eq!((folder.read("r.json").as_str(), folder.files("").len()), ("old", 2));
}

#[test]
fn the_trace_ends_at_the_result() {
    let folder = Folder::with("var x init 3\nmaximize 5 - cosh(x - 1)");
    let result = folder.run("solve m.opt --json --trace t.csv").exits(0).json();
    let trace = folder.read("t.csv");
    assert!(trace.starts_with("iteration,objective,stationarity,feasibility,seconds\n"));
    let last: Vec<f64> = trace.lines().last().unwrap().split(',').map(|cell| cell.parse().unwrap()).collect();
    assert_near(&result["iterations"], &last[..1]);
    assert_near(&result["objective"], &last[1..2]);
}

#[test]
fn a_plot_has_a_panel_for_each_array_stays_small_and_escapes_names() {
    let folder = Folder::with("");
    folder.write(
        "a<b>&c.opt",
        "var λ[100000]\nvar M[300, 300]\nvar t\nreport gaps = log(λ)\n\
         minimize sumsq(λ - sin(1:100000)) + sumsq(M - (1:300)) + t^2",
    );
    folder.run("solve a<b>&c.opt --plot p.svg").exits(0);
    let svg = folder.read("p.svg");
    assert_holds(
        &svg,
        &["a&lt;b&gt;&amp;c.opt", ">Convergence<", "λ (100000×1)", "M (300×300)", "gaps", ">t<"],
    );
    assert!(svg.len() < 100_000 && !svg.contains("NaN") && !svg.contains("inf") && svg.ends_with("</svg>\n"));
}

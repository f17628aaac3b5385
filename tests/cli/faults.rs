//! Faulty models and flags: exit code 2, a place, and words that name the cause.

use crate::support::{Folder, SHRINK};

#[test]
fn a_diagnostic_shows_the_place_the_line_and_a_hint() {
    let run = Folder::with("param λ = 1\nvar weight\nminimize λ * wieght^2\n").run("solve m.opt").exits(2);
    assert_eq!((run.out.as_str(), run.err.as_str()), ("", include_str!("fixtures/misspelt.txt")));
}

#[test]
fn each_faulty_model_names_its_cause() {
    let cases: &[(&str, &[&str])] = &[
        ("", &["var"]),
        ("param A = ones(2, 7)\nvar x[3]\nminimize sumsq(A * x)", &["m.opt:3:", "2×7", "3×1"]),
        ("var x[2]\r\n\r\nminimize sum(x^2)\r\n", &["m.opt:3:", ".^"]),
        ("var x[2]\r\rminimize x[3]\r", &["m.opt:3:"]),
        ("var x\nminimize (x + 1", &["m.opt:2:"]),
        ("var x\nminimize", &["m.opt:2:"]),
        ("var x\nminimize x^2\nminimize x^4", &["m.opt:3:", "one objective"]),
        ("var x[2]\nminimize nrom1(x)", &["m.opt:2:10", "norm1"]),
        ("param d = load(\"absent.csv\")\nvar x", &["m.opt:1:", "absent.csv"]),
        ("var x\noption tolerance = 1", &["m.opt:2:", "tolerance", "tol"]),
        ("var x\noption max_itr = 1", &["m.opt:2:", "did you mean `max_iter`"]),
        ("var x\noption tol = -1", &["m.opt:2:", "between 0 and 1"]),
        ("var x\noption starts = 2.5", &["m.opt:2:", "whole"]),
        ("var x\noption solver = \"gsn\"", &["m.opt:2:", "did you mean `gssn`"]),
        ("var x\noption retraction = 1", &["m.opt:2:", "cayley"]),
        ("var x\0", &["m.opt", "not text"]),
    ];
    for (model, phrases) in cases {
        for command in ["solve", "check", "explain"] {
            assert_eq!(Folder::with(model).run(&format!("{command} m.opt")).refuses(phrases).out, "");
        }
    }
}

#[test]
fn each_faulty_flag_names_its_cause() {
    let cases: &[(&str, &[&str])] = &[
        ("--set nu=2", &["`nu`", "`mu`"]),
        ("--set mu=1+", &["--set mu:1:"]),
        ("--set mu=typo", &["--set mu:1:1", "typo"]),
        ("--set mu", &["mu=0.5"]),
        ("--solver rtr", &["rtr", "smooth"]),
        ("--solver newton", &["newton", "gssn"]),
        ("--tol 0", &["tol"]),
        ("--tol nan", &["tol", "NaN"]),
        ("--time-limit -1", &["time_limit"]),
        ("--threads 0", &["threads"]),
        ("--threads 100000", &["threads", "1024"]),
        ("--max-iter -3", &["whole"]),
        ("--init absent.json", &["absent.json"]),
    ];
    let folder = Folder::with(SHRINK);
    for (flags, phrases) in cases {
        folder.run(&format!("solve m.opt {flags}")).refuses(phrases);
    }
    folder.run("solve absent.opt").refuses(&["absent.opt"]);
}

#[test]
fn a_huge_line_gives_a_short_message_with_the_true_column() {
    let terms = "x + ".repeat(50_000);
    let run = Folder::with(format!("var x\nminimize {terms}wrong + {terms}x")).run("solve m.opt");
    assert!(run.refuses(&["m.opt:2:200010", "x + wrong + x"]).err.len() < 1500);
    let run =
        Folder::with(format!("var x\nminimize \x1b[2J{}", "a".repeat(100_000))).run("solve m.opt").exits(2);
    assert!(run.err.len() < 3000 && !run.err.contains('\x1b'));
}

#[test]
fn the_time_limit_covers_constants() {
    let heavy: String = (1..400).map(|k| format!("param p{k} = sum(sin(k * (1:3000000) * {k}))\n")).collect();
    let model = format!("param k = 2\n{heavy}var x\nminimize x^2\n");
    Folder::with(&model).run("solve m.opt --time-limit 0.05").refuses(&["time limit"]);
    Folder::with(model + "option time_limit = 0.05").run("solve m.opt").refuses(&["time limit"]);
}

#[cfg(target_os = "linux")]
#[test]
fn input_past_a_limit_is_refused_under_a_memory_cap() {
    let doubling: String = (1..60).map(|k| format!("def f{k}(a) = f{0}(a) + f{0}(a + 1)\n", k - 1)).collect();
    let models = [
        "var X[2000000, 2000000]".to_owned(),
        "var X[20000, 20000]\nminimize sumsq(X)".to_owned(),
        "var x[10000000]\nminimize sumsq(x - 1)".to_owned(),
        "param A = ones(30000, 30000)\nvar x".to_owned(),
        "param r = 1:1e15\nvar x".to_owned(),
        "param K = kron(ones(500, 500), ones(500, 500))\nvar x".to_owned(),
        "param P = poly_features(ones(10, 50), 40)\nvar x".to_owned(),
        "var x\nminimize sum(x^2 * i * j for i in 1:1000000, j in 1:1000000)".to_owned(),
        format!("var x\nminimize {}x{}", "(".repeat(100_000), ")".repeat(100_000)),
        format!("var x\ndef f0(a) = sin(a)\n{doubling}minimize f59(x)"),
        "var x[6000000]\nminimize sum((x - 1).^4)".to_owned(),
        "var x[2200]\nsubject to x[i] * x[j] <= i for i in 1:2200, j in 1:2200".to_owned(),
        "param A = load(\"claim.npy\")\nvar x".to_owned(),
        "param A = load(\"claim.mtx\")\nvar x".to_owned(),
    ];
    let header = format!("{:<117}\n", "{'descr': '<f8', 'fortran_order': False, 'shape': (30000, 30000), }");
    for model in models {
        let folder = Folder::with(&model);
        folder.write("claim.npy", [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes()].concat());
        folder.write("claim.mtx", "%%MatrixMarket matrix array real general\n30000 30000\n1\n");
        folder.shell("ulimit -v 1000000; optc solve m.opt --threads 2").refuses(&["m.opt:"]);
    }
    Folder::with(SHRINK).shell("ulimit -v 1000000; optc solve m.opt --threads 2").exits(0);
}

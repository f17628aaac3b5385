//! `solve`, `check`, `explain`, `examples` and `completions`, through pipes.

use std::process::Stdio;

use crate::support::{ENDLESS, Folder, SHRINK, assert_holds, assert_near};

#[test]
fn json_is_one_object_with_the_promised_fields() {
    let run = Folder::with(SHRINK).run("solve m.opt --json --verbose").exits(0);
    let result = run.json();
    assert_eq!((&result["status"], &result["format_version"]), (&"optimal".into(), &1.into()));
    assert_near(&result["objective"], &[4.125]);
    assert_near(&result["variables"]["x"], &[2.0, 0.0, -1.0]);
    assert_near(&result["reports"]["kept"], &[2.0]);
    assert_near(&result["residual"], &[0.0, 0.0]);
    for path in [
        "/iterations",
        "/evaluations/hessian_vector",
        "/evaluations/prox",
        "/seconds/load",
        "/seconds/compile",
    ] {
        assert!(result.pointer(path).is_some_and(|value| value.is_number()), "{path}");
    }
    assert_holds(&run.err, &["iteration", "stationarity"]);
}

#[test]
fn arrays_and_numbers_that_are_not_finite_have_their_spellings() {
    let model = "var t\nminimize (t - 1)^2\nreport M = [1, 2; 3, 4]\nreport row = [1, 2]'\n\
                 report z = [1, 2] * im\nreport far = [inf, -inf]\nreport none = sqrt(-t)";
    let run = Folder::with(model).run("solve m.opt --json").exits(0);
    run.prints(&[
        "\"M\":[[1.0,2.0],[3.0,4.0]]",
        "\"row\":[[1.0,2.0]]",
        "{\"re\":[0.0,0.0],\"im\":[1.0,2.0]}",
    ])
    .prints(&["[\"Infinity\",\"-Infinity\"]", "\"none\":\"NaN\""])
    .json();
}

#[test]
fn the_summary_fits_a_screen_and_a_pipe_gets_no_controls() {
    let scalars: String = (0..300).map(|k| format!("var t{k} init {k}\n")).collect();
    for model in [SHRINK.to_owned(), format!("var X[300, 40]\n{scalars}minimize sumsq(X - 1)")] {
        let run = Folder::with(model).run("solve m.opt").exits(0).prints(&[
            "optimal",
            "objective",
            "solver",
            "time",
        ]);
        assert!(
            run.out.lines().count() <= 24 && run.out.lines().all(|line| line.chars().count() <= 80),
            "{}",
            run.out
        );
        assert!(run.err.is_empty() && !run.out.contains(['\x1b', '\r']));
    }
    Folder::with(SHRINK).run("solve m.opt").prints(&["x = [2, 0, -1]", "kept = 2"]);
    assert_eq!(Folder::with(SHRINK).run("solve m.opt --quiet").exits(0).out, "");
}

#[test]
fn a_flag_beats_an_option_and_set_reaches_what_depends_on_it() {
    let folder = Folder::with(format!("{SHRINK}option solver = \"prox-grad\""));
    assert_eq!(folder.run("solve m.opt --json").json()["solver"], "prox-grad");
    assert_eq!(folder.run("solve m.opt --json --solver gssn").json()["solver"], "gssn");
    let result = folder.run("solve m.opt --json --set mu=b[1]/2 --set b=[4,1,-3]").json();
    assert_near(&result["variables"]["x"], &[2.0, 0.0, -1.0]);
}

#[test]
fn a_solve_that_stops_short_exits_with_1_and_has_a_point() {
    let folder = Folder::with(ENDLESS);
    for (flags, status) in [("--max-iter 3", "iteration_limit"), ("--time-limit 2", "time_limit")] {
        let result = folder.run(&format!("solve m.opt --json {flags}")).exits(1).json();
        assert_eq!(
            (&result["status"], result["variables"]["x"].as_array().unwrap().len()),
            (&status.into(), 20000)
        );
    }
}

#[test]
fn an_infeasible_model_names_its_constraints() {
    let folder = Folder::with("var x\nvar y\nminimize x^2\nsubject to\n  low: x + y >= 3\n  x^2 + y^2 <= 1");
    let worst = &folder.run("solve m.opt --json").exits(1).json()["violations"][0];
    let (line, text) = (format!("line {}", worst["line"]), worst["constraint"].as_str().unwrap());
    assert!(
        [("line 5", "low: x + y >= 3"), ("line 6", "x^2 + y^2 <= 1")].contains(&(&line, text)),
        "{worst}"
    );
    folder.run("solve m.opt").exits(1).prints(&["infeasible", &line, text]);
}

#[test]
fn runs_repeat_bit_for_bit() {
    let folder = Folder::with(
        "param A = randn(150, 400, seed=3)\nvar X[400, 3] in oblique\nmaximize sumsq(A * X) - 5 * norm1(X)",
    );
    let result = |flags: &str| {
        let mut result = folder.run(&format!("solve m.opt --json --max-iter 15 {flags}")).json();
        result["seconds"].take();
        result
    };
    for flags in ["--threads 1", "--threads 2", "--threads 2 --starts 3"] {
        assert_eq!(result(flags), result(flags), "{flags}");
    }
    assert_ne!(result("--seed 1")["variables"], result("--seed 2")["variables"]);
    assert_eq!(result("--starts 3")["starts"].as_array().unwrap().len(), 3);
}

#[test]
fn a_closed_pipe_is_no_fault() {
    let folder = Folder::with("var x[200000]\nminimize sumsq(x - 0.1)");
    let mut command = folder.command("solve m.opt --json --out kept.npz");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
    assert_eq!(folder.files(""), ["kept.npz", "m.opt"]);
}

#[test]
fn the_taylor_test_copes_with_quadratics_kinks_and_domains() {
    for (model, finding) in [
        ("var x[4]\nminimize sum(exp(x)) + prod(x)\nsubject to ball: sumsq(sin(x)) <= 1", "constraint ball"),
        ("var x[4]\nminimize 1e12 * sumsq(x - 3)", "exact"),
        ("var x[500] init 0\nminimize norm1(diff(x)) + norm2(x) + max(x) + nnz(x)", "ok"),
        (
            "var x[3] init 1e-9\nminimize sum(sqrt(x) - log(x))\nsubject to 0 <= x.^3 <= [1, inf, 2]",
            "slope 2.0",
        ),
        ("var z[3] complex\nminimize sumsq(abs2(fft(z)) - 1)", "slope 2.0"),
    ] {
        Folder::with(model).run("check m.opt --derivatives").exits(0).prints(&[finding, "verdict: passed"]);
    }
}

#[test]
fn check_and_explain_describe_the_model() {
    let folder = Folder::with(SHRINK);
    folder.run("check m.opt").exits(0).prints(&["3 unknowns", "b (3×1)", "x (3×1)"]);
    let chosen = folder.run("solve m.opt --json").json()["solver"].as_str().unwrap().to_owned();
    folder.run("explain m.opt").exits(0).prints(&[
        &format!("chosen solver\n  {chosen} "),
        "rtr",
        "does not fit",
    ]);
}

#[test]
fn every_example_is_written_with_its_data() {
    let listing = Folder::with("").run("examples").exits(0).out;
    let names: Vec<&str> = listing.lines().map_while(|line| line.split_whitespace().next()).collect();
    assert!(names.contains(&"lasso"));
    for name in names {
        let folder = Folder::with("");
        folder.run(&format!("examples {name} --to here")).exits(0);
        folder.run(&format!("check here/{name}.opt")).exits(0);
    }
}

#[test]
fn an_example_never_replaces_a_users_work_unasked() {
    let folder = Folder::with("");
    folder.write("lasso.opt", "# mine");
    folder.run("examples lasso").refuses(&["lasso.opt", "--force"]);
    assert_eq!(folder.read("lasso.opt"), "# mine");
    folder.run("examples lasso --force").exits(0);
    folder.run("examples lasso").exits(0);
    folder.run("examples laso").refuses(&["did you mean `lasso`"]);
}

#[test]
fn completions_know_flags_solvers_and_examples() {
    for shell in ["bash", "zsh", "fish"] {
        Folder::with("").run(&format!("completions {shell}")).exits(0).prints(&["time-limit", "prox-grad"]);
    }
    Folder::with("").run("completions bash").prints(&["lasso"]);
}

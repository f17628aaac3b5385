//! From a table with gaps and text to names, errors, validation and pictures.

use serde_json::json;

use crate::support::{Folder, assert_holds, assert_near};

const TABLE: &str = "\
Trial of May
dose,=site<b>,y,note
1,north,3,
2,south,8,late
NA,north,5,
3,,9,
4,north,9,
5,south,,
6,south,16,
7,north,15.7,
";

const FIT: &str = "\
param A = load(\"t.csv\", except=[\"y\", \"note\"], missing=\"drop\", text=\"indicators\")
param y = load(\"./t.csv\", \"y\", missing=\"drop\")
param mu = 0
param B = hcat(ones(rows(A)), A * diag([1, 1]))
var w[cols(B)]
minimize sumsq(B * w - y) + mu * sumsq(w)
report dose = A[:, 1]
report mse = mean((B * w - y).^2)
plot A[:, 1], y, B * w
";

fn trial() -> Folder {
    let folder = Folder::with(FIT);
    folder.write("t.csv", TABLE);
    folder
}

#[test]
fn all_loads_of_a_file_drop_the_same_rows() {
    let folder = trial();
    let result = folder.run("solve m.opt --json").exits(0).json();
    assert_near(&result["reports"]["dose"], &[1.0, 2.0, 4.0, 6.0, 7.0]);
    assert_eq!(result["labels"], json!({"w": ["1", "dose", "=site<b>=south"]}));
    folder.run("solve m.opt").prints(&["3 of the 8 rows of t.csv", "w[dose]"]);
    folder.run("check m.opt").exits(0).prints(&["line 1, \"Trial of May\"", "=north", "3 of 8 rows"]);
    folder
        .run("solve m.opt --set y=load(\"t.csv\",\"dose\",missing=\"error\")")
        .refuses(&["line 5", "missing=\"drop\""]);
    folder.run("solve m.opt --set mu=0*len(load(\"t.csv\",\"y\",missing=\"skip\"))").refuses(&["\"drop\""]);

    let script = "param a = load(\"t.csv\", \"dose\", missing=\"drop\")\nlen(a)\n\
                  param b = load(\"t.csv\", \"y\", missing=\"drop\")\nlen(a)\n:drop b\nlen(a)\n";
    assert_eq!(folder.script(script).exits(0).out, "7\n6\n7\n");
    folder.write("u.csv", "a,b\n1,\n2,3\n");
    folder
        .script("param a = load(\"u.csv\", \"a\")\nparam b = load(\"u.csv\", \"b\", missing=\"drop\")\n")
        .refuses(&["aligned"]);
}

#[test]
fn levels_that_look_alike_get_a_warning() {
    let folder = trial();
    folder.write("t.csv", TABLE.replace("4,north", "4,North"));
    folder.write("m.opt", FIT.replace(" * diag([1, 1])", ""));
    folder.run("solve m.opt").exits(0).prints(&["\"North\" and \"north\" are two levels"]);
}

#[test]
fn names_and_errors_are_saved_and_drawn_as_text() {
    let folder = trial();
    folder
        .run("solve m.opt --errors least-squares --out fit/ --plot fit.svg")
        .exits(0)
        .prints(&["±", "2 degrees of freedom"]);
    assert_eq!(folder.read("fit/labels.w.csv"), "1\ndose\n'=site<b>=south\n");
    assert_eq!(folder.read("fit/standard_error.w.csv").lines().count(), 3);
    assert_holds(&folder.read("fit.svg"), &[">=site&lt;b&gt;=south<", ">B * w<", ">A[:, 1]<"]);
    folder.run("solve m.opt --errors least-squares --out fit.npz").exits(0);
    for start in ["fit", "fit.npz"] {
        folder.run(&format!("solve m.opt --init {start}")).exits(0);
    }
}

#[test]
fn a_sweep_cross_validates_and_marks_the_least_mean() {
    let (folder, flags) = (trial(), "--over mu=1000,0.001 --folds 5 --split A,y");
    let rows =
        folder.run(&format!("sweep m.opt {flags} --score mse --json --plot cv.svg")).exits(0).json_lines();
    assert_eq!([&rows[0]["validation"]["best"], &rows[1]["validation"]["best"]], [false, true]);
    assert_eq!(rows[0]["validation"]["folds"].as_array().unwrap().len(), 5);
    assert_holds(&folder.read("cv.svg"), &["least at mu = 0.001", ">dose<"]);
    folder
        .script(&format!(":load m.opt\n:sweep {flags} --score mse\n"))
        .exits(0)
        .prints(&["cv.mean", "best"]);
    folder.run(&format!("sweep m.opt {flags} --score msf")).refuses(&["did you mean `mse`"]);
    folder
        .run("sweep m.opt --over mu=1 --folds 2 --split A --score mse")
        .refuses(&["fold 1", "must be split"]);
    folder.run("sweep m.opt --over mu=1 --folds 6 --split A,y --score mse").refuses(&["5 rows"]);
}

#[test]
fn a_plot_needs_vectors_of_one_length_and_its_word_stays_a_name() {
    Folder::with("var x\nminimize x^2\nplot 1:3, x * (1:2)\n")
        .run("check m.opt")
        .refuses(&["2 entries", "has 3"]);
    let named =
        Folder::with("var plot\nminimize 1 +\n  plot\nsubject to\n  plot >= 2\n").run("solve m.opt --json");
    assert_near(&named.json()["objective"], &[3.0]);
}

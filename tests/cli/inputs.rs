//! Nothing is lost: no output replaces an input, and a table keeps every entry.

use crate::support::Folder;

const MODEL: &str = "param b = load(\"x.csv\")\nparam mu = 1\nvar x[2]\nminimize sumsq(x - mu * b)\n";

#[test]
fn no_output_replaces_the_model_or_its_data() {
    let folder = Folder::with(MODEL);
    folder.write("x.csv", "1\n2\n");
    for command in [
        "solve m.opt --out .",
        "solve m.opt --trace ./x.csv",
        "solve m.opt --trace m.opt",
        "solve m.opt --out r.json --trace r.json",
        "sweep m.opt --over mu=1,2 --out x.csv",
        "compare m.opt --out x.csv",
    ] {
        assert_eq!(folder.run(command).refuses(&["cannot overwrite"]).out, "", "{command}");
    }
    for script in
        [":load m.opt\n:save x.csv\n", ":load m.opt\n:solve --out .\n", ":load m.opt\n:solve --trace m.opt\n"]
    {
        folder.script(script).refuses(&["cannot overwrite"]);
    }
    folder.script(":save m.opt\n").refuses(&["no model"]);
    assert_eq!((folder.read("m.opt"), folder.read("x.csv")), (MODEL.into(), "1\n2\n".into()));
    assert_eq!(folder.files(""), ["m.opt", "x.csv"]);

    folder.script(":load m.opt\n:set mu = 3\n:save m.opt\n").exits(0);
    assert!(folder.read("m.opt").contains("mu = 3"));
    folder.run("solve m.opt --out r.json").exits(0);
    folder.run("solve m.opt --init r.json --out r.json").exits(0);
}

#[test]
fn a_sweep_keeps_the_entries_of_a_report_that_grows() {
    let folder = Folder::with("param n = 1\nvar x\nminimize x^2\nreport r = 1:n\n");
    let printed = folder.run("sweep m.opt --over n=2,14 --csv --out t.csv").exits(0).out;
    let rows: Vec<Vec<&str>> = printed.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows.iter().map(|row| row[16]).collect::<Vec<_>>(), ["r[14]", "", "14.0"]);
    assert_eq!(printed, folder.read("t.csv"));
    folder.run("sweep m.opt --over n=2,3").prints(&["r[3]"]);
}

#[test]
fn an_oversized_literal_is_refused_before_it_is_parsed() {
    // The bracket is never closed, so a parser would have another complaint.
    let folder = Folder::with(format!("var x\nparam a = [{}", "1,".repeat(3_000_001)));
    folder.run("check m.opt").refuses(&["limit of 3000000 subexpressions", "m.opt:2:"]);
}

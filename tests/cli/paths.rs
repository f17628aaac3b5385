//! `sweep` and `compare`.

use crate::support::{Folder, SHRINK, assert_holds, assert_near};

#[test]
fn a_sweep_solves_each_point_in_each_form() {
    let folder = Folder::with(SHRINK);
    let points = folder
        .run("sweep m.opt --over mu=b[1]-(1:0.5:2.5) --json --out t.csv --plot p.svg")
        .exits(0)
        .json_lines();
    assert_eq!(points.len(), 4);
    for (point, mu) in points.iter().zip([2.0, 1.5, 1.0, 0.5]) {
        assert_near(&point["param"]["mu"], &[mu]);
        assert_near(&point["variables"]["x"], &[3.0 - mu, 0.0, mu - 2.0]);
    }
    assert!(folder.read("t.csv").starts_with("mu,status,objective,kept,iterations,seconds\n2.0,optimal,"));
    assert_holds(&folder.read("p.svg"), &["4 points over mu", "x[3]", "kept"]);
    assert_eq!(folder.run("sweep m.opt --over mu=2,1 --csv").exits(0).out.lines().count(), 3);
    folder.run("sweep m.opt --over mu=1").exits(0).prints(&["status", "optimal", "4.125"]);
    folder.run("sweep m.opt --over mu=1,2 --over b=4").refuses(&["one param", "`mu` and `b`"]);
}

#[test]
fn a_sweep_follows_the_branch_that_it_starts_on() {
    let folder = Folder::with("param c = 0\nvar x init c\nminimize (x^2 - 1)^2");
    let last =
        |flags: &str| folder.run(&format!("sweep m.opt --over c=-2,2 --json {flags}")).json_lines().remove(1);
    assert_near(&last("--set c=0")["variables"]["x"], &[-1.0]);
    assert_near(&last("--cold")["variables"]["x"], &[1.0]);
}

#[test]
fn shards_together_are_the_whole_path() {
    let folder = Folder::with(SHRINK);
    for count in [1, 3, 9] {
        let part = |index| {
            folder
                .run(&format!("sweep m.opt --over mu=1:7 --json --shard {index}/{count}"))
                .exits(0)
                .json_lines()
        };
        let values: Vec<_> = (1..=count).flat_map(part).map(|point| point["param"]["mu"].clone()).collect();
        assert_near(&values.into(), &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
    }
    folder.run("sweep m.opt --over mu=1:7 --shard 0/3").refuses(&["from 1 to N"]);
}

#[test]
fn a_sweep_survives_changing_sizes_and_a_faulty_point() {
    let folder = Folder::with("param n = 1\nvar x[n]\nminimize sumsq(x - 1)\nreport all = x");
    let run =
        folder.run("sweep m.opt --over n=2,2.5,3 --json --plot p.svg").refuses(&["n = 2.5", "m.opt:2:"]);
    assert_near(&run.json_lines()[1]["variables"]["x"], &[1.0; 3]);
    folder.run("sweep m.opt --over m=1:3").refuses(&["`m`", "`n`"]);
    folder.run("sweep m.opt --over n=eye(2)").refuses(&["vector"]);
}

#[test]
fn compare_runs_the_solvers_that_fit() {
    let folder = Folder::with(SHRINK);
    let rows = folder.run("compare m.opt --json --plot p.svg --out t.csv").exits(0).json_lines();
    let solvers: Vec<&str> = rows.iter().map(|row| row["solver"].as_str().unwrap()).collect();
    assert!(solvers.contains(&"gssn") && solvers.contains(&"prox-grad") && !solvers.contains(&"rtr"));
    rows.iter().for_each(|row| assert_near(&row["objective"], &[4.125]));
    assert_holds(&folder.read("p.svg"), &solvers);
    assert!(folder.read("t.csv").starts_with("solver,status,objective,residual,iterations,seconds\n"));
    assert_eq!(folder.run("compare m.opt --solvers gssn,prox-grad").exits(0).out.lines().count(), 3);
    folder.run("compare m.opt --solvers gssn,rtr").refuses(&["rtr", "smooth"]);
}

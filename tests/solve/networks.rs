//! Linear programs whose rows are the balances of a network.

use optc::{Options, Status};

use crate::support::*;

/// A ring of 30 nodes with 90 chords, and supplies that cancel.
fn graph(seed: usize) -> String {
    format!(
        "param tails = vcat(1:30, ceil(30 * rand(90, seed={seed}))) | \
         param heads = vcat(2:30, 1, ceil(30 * rand(90, seed={seed} + 100))) | \
         param E = eye(30) | param A = E[:, tails] - E[:, heads] | param c = rand(120, seed={seed} + 200) | \
         param d = randn(30, seed={seed} + 300) | param b = d - mean(d) | var x[120]"
    )
}

#[test]
fn flows_agree_with_the_interior_point_method() {
    for seed in 1..=6 {
        for rest in [
            "minimize c' * x | subject to | balance: A * x == b | x >= 0",
            "minimize c' * x | subject to | balance: A * x == b | -6 * c - 1 <= x <= 7",
            "minimize (c - 0.6)' * x | subject to | balance: A * x <= b + 0.3 | 0 <= x <= 9",
            "minimize norm1(c .* (x - 0.2)) | subject to | balance: (1:30) .* (A * ((1 + c) .* x)) == (1:30) .* b",
            "minimize c' * x + 0.7 * norm1(A * x - b) | subject to 0 <= x <= 1",
            "var f | maximize f | subject to | A * x == f * (E[:, 1] - E[:, 17]) | 0 <= x <= c",
        ] {
            let text = format!("{} | {rest}", graph(seed));
            let (found, wanted) = (solved(&text), solved_with(model(&text), using("interior")));
            assert_eq!((found.status(), found.solver()), (Status::Optimal, "network-simplex"), "{text}");
            assert_near(&[found.objective()], &[wanted.objective()], 1e-7);
            if rest.contains("<= b") {
                assert_near(&multiplier(&found, "balance"), &multiplier(&wanted, "balance"), 1e-5);
            }
        }
    }
}

#[test]
fn the_multiplier_of_a_capacity_is_its_reduced_cost() {
    let text = format!(
        "{} | minimize c' * x | subject to | balance: A * x <= b + 0.3 | cap: 0 <= x <= 1.5",
        graph(2)
    );
    let solution = solved(&format!("{text} | report base = c"));
    let (balance, cap) = (multiplier(&solution, "balance"), multiplier(&solution, "cap"));
    let costs = solution.report("base").unwrap().real().to_vec();
    // The first arcs form the ring.
    let wanted: Vec<f64> = (0..30).map(|k| costs[k] - balance[k] + balance[(k + 1) % 30]).collect();
    assert_near(&cap[..30], &wanted, 1e-12);
}

#[test]
fn an_assignment_with_ties_ends_at_a_permutation() {
    let solution = solved(
        "param C = round(3 * rand(40, 40, seed=1)) | var X[40, 40] in nonneg | minimize sum(C .* X) | \
         subject to | sum(X, 1) == 1 | sum(X, 2) == 1",
    );
    assert_eq!((solution.status(), solution.objective()), (Status::Optimal, 0.0));
    assert!(variable(&solution, "X").iter().all(|&entry| entry == 0.0 || entry == 1.0));
}

#[test]
fn a_network_without_an_answer_says_why() {
    for (rest, status) in [
        ("minimize c' * x | subject to | A * x == b + 0.01 | x >= 0", Status::Infeasible),
        ("minimize c' * x | subject to | A * x == b | 0 <= x <= 0.01", Status::Infeasible),
        ("minimize (c - 0.8)' * x | subject to | A * x == b | x >= 0", Status::Unbounded),
    ] {
        for options in [Options::new(), using("network-simplex")] {
            assert_eq!(
                model(&format!("{} | {rest}", graph(1))).solve(&options).unwrap().status(),
                status,
                "{rest}"
            );
        }
    }
}

#[test]
fn arcs_that_lose_flow_make_no_network() {
    let text =
        format!("{} | minimize c' * x | subject to | (A - 0.1 * min(A, 0)) * x <= b + 1 | x >= 0", graph(1));
    assert_eq!(solved(&text).solver(), "interior");
    let error = model(&text).solve(&using("network-simplex")).unwrap_err();
    assert!(error.to_string().contains("rows of a network"), "{error}");
}

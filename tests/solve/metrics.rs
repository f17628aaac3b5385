//! Metrics that are fitted to a matrix variable spare most of the steps that a diagonal would take.

use optc::Status;

use crate::support::*;

const COVARIANCE: &str = "param Y = randn(120, 40, seed=1) + 0.4 * randn(120, 2, seed=2) * randn(2, 40, seed=3) | \
    param S = Y' * Y / 120 | var P[40, 40] in psd";

#[test]
fn a_gaussian_likelihood_is_solved_in_the_metric_of_its_matrix() {
    let plain = solved(&format!(
        "{COVARIANCE} | minimize trace(S * P) - logdet(P) | report miss = norm2(P * S - eye(40))"
    ));
    assert!(report(&plain, "miss") < 1e-6 && plain.iterations() <= 40, "{}", plain.iterations());
    for rest in
        ["+ 0.1 * norm1(P)", "+ 0.05 * sumsq(P)", "| subject to P[1:10, 31:40] == 0 | P[31:40, 1:10] == 0"]
    {
        let text =
            format!("{COVARIANCE} | minimize trace(S * P) - logdet(P) {rest} | report skew = norm2(P - P')");
        let (found, wanted) = (solved(&text), solved_with(model(&text), using("alm")));
        assert_eq!(
            (found.status(), found.solver(), report(&found, "skew")),
            (Status::Optimal, "quasi-newton", 0.0)
        );
        assert_near(&[found.objective()], &[wanted.objective()], 1e-7);
        assert!(found.iterations() <= 70, "{rest}: {}", found.iterations());
    }
}

#[test]
fn terms_of_one_triangle_act_on_both() {
    let upper = "param U = (ones(40) * (1:40)' > (1:40) * ones(1, 40))";
    for (one, both) in [
        ("| subject to U .* P <= 0", "| subject to (U + U') .* P <= 0"),
        ("+ 0.2 * norm1(U .* P)", "+ 0.1 * norm1((U + U') .* P)"),
    ] {
        let [one, both] = [one, both].map(|rest| {
            solved(&format!("{COVARIANCE} | {upper} | minimize trace(S * P) - logdet(P) {rest} | report skew = norm2(P - P')"))
        });
        assert_eq!(
            (one.status(), one.solver(), report(&one, "skew")),
            (Status::Optimal, "quasi-newton", 0.0)
        );
        assert_near(&[one.objective()], &[both.objective()], 1e-8);
    }
}

#[test]
fn bounds_that_leave_no_definite_matrix_are_infeasible() {
    let text = format!("{COVARIANCE} | minimize trace(S * P) - logdet(P) | subject to P[1, 1] <= -1");
    assert_eq!(model(&text).solve(&optc::Options::new()).unwrap().status(), Status::Infeasible);
}

#[test]
fn correlated_factors_are_solved_in_the_metric_of_their_partners() {
    let data = "param V = rand(160, 4, seed=1) * rand(4, 160, seed=2)";
    let solution = solved(&format!(
        "{data} + 0.1 * rand(160, 160, seed=3) | var U[160, 4] in nonneg init rand(160, 4, seed=4) | \
         var H[4, 160] in nonneg init rand(4, 160, seed=5) | minimize sumsq(U * H - V)"
    ));
    assert!(solution.solver() == "quasi-newton" && solution.iterations() <= 200, "{}", solution.iterations());
}

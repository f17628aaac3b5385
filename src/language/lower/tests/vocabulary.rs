//! The values of matrix functions, blocks, masks and tails.

use super::*;

#[test]
fn matrix_functions_meet_their_identities() {
    for (written, meant) in [
        ("P * (P \\ X)", "X"),
        ("x' * inv(P + 3 * I)' * (P + 3 * I)'", "x'"),
        ("C * (C \\ z)", "z"),
        ("X' * (X * (X \\ y) - y)", "zeros(2)"),
        ("A * (A' * (A' \\ w) - w)", "zeros(3)"),
        ("C * pinv(C)", "eye(4)"),
        ("P^3 * P^-2 + P^0", "P + I"),
        ("(P / 2)^11", "(P / 2)^5 * (P / 2)^6"),
        ("expm([0, 9; -9, 0] * t)", "[cos(9 * t), sin(9 * t); -sin(9 * t), cos(9 * t)]"),
        ("expm(logm(Z' * Z))", "Z' * Z"),
        ("sqrtm(P' * P)^2", "P' * P"),
        ("chol(H * H) * chol(H * H)' + triu(chol(H * H), 1)", "H * H"),
        ("[sum(eigvals(H)), lambda_min(H), lambda_max(H)]", "[real(trace(H)), eigvals(H)[1], eigvals(H)[4]]"),
        ("[opnorm(Z), sum(singular_values(Z))]", "[sqrt(lambda_max(Z' * Z)), nuclear(Z)]"),
        ("det(P[1:2, 1:2])", "P[1, 1] * P[2, 2] - P[1, 2] * P[2, 1]"),
        ("det(Z[1:2, :])", "Z[1, 1] * Z[2, 2] - Z[1, 2] * Z[2, 1]"),
        ("det(zeros(3, 3))", "0"),
        ("log(det(1e200 * eye(3))) + log(abs(det(-1e-200 * t * eye(3))))", "3 * log(t)"),
        ("1e170 * singular_values(1e-170 * B)", "singular_values(B)"),
        ("det(reshape(P, 2, 2, 4))", "[det(reshape(P[:, k], 2, 2)) for k in 1:4]"),
        ("at(X * X[1:3, :]' - 1, [4, 2], [1, 3])", "[X[4, :] * X[1, :]', X[2, :] * X[3, :]'] - 1"),
        ("at(Z * diag(w[1:2]) * Z', 4, 1)", "(Z * diag(w[1:2]) * Z')[4, 1]"),
        ("cumprod(P, 2)[:, 3]", "P[:, 1] .* P[:, 2] .* P[:, 3]"),
        ("norm(z, 1.5)", "sum(abs(z).^1.5)^(1 / 1.5)"),
    ] {
        assert_equal(written, meant);
    }
}

#[test]
fn a_large_sparse_system_is_factored() {
    let text = "param n = 300\nparam D = diff(eye(n + 1))[:, 2:end]\nparam L = D' * D\nvar x[n]";
    for (matrix, right) in [("L", "L * x"), ("D", "D * x"), ("[D; L]", "[D * x; L * x]")] {
        let both = lowered(text, &[&format!("({matrix} \\ ({right})) / 100"), "x / 100"]);
        assert_close(&parts(&both, both.extras[0]), &parts(&both, both.extras[1]), matrix);
        assert!(outline(&both.program.graph, both.extras[0].re).contains("Linear"));
    }
}

#[test]
fn inverses_become_solves_and_extremes_their_atoms() {
    assert_outline("y' * inv(P) * y", "Dot(var, Matrix(var, var))");
    assert_outline("max(singular_values(X))", "Matrix(var)");
    assert_outline("sum(singular_values(X))", "Matrix(var)");
    assert_outline("sumsq(acos(x))", "Sum(AcosSquared(var))");
}

#[test]
fn blocks_take_the_sizes_that_fit() {
    for (written, meant) in [
        ("[P, x; x', 0]", "vcat(hcat(P, x), hcat(x', 0))"),
        ("[I, 0; X, P]", "vcat(hcat(eye(2), zeros(2, 4)), hcat(X, P))"),
        ("[t * I, X; X', t * I]", "vcat(hcat(t * eye(4), X), hcat(X', t * eye(2)))"),
        ("[X, x; 0]", "vcat(hcat(X, x), zeros(1, 3))"),
        ("[x; 1; z]", "vcat(x, 1, z)"),
        ("sum([x[k] * X, 0; 0, k] for k in 1:2)", "[(x[1] + x[2]) * X, zeros(4); zeros(1, 2), 3]"),
    ] {
        assert_equal(written, meant);
    }
}

#[test]
fn comparisons_select_and_branch() {
    for (written, meant) in [
        ("x[[3, 1, 4, 1] > 2]", "x[[1, 3]]"),
        ("P[([3, 1, 4, 1] > 2) .* ([1, 1, 0, 1] != 0), :]", "P[1, :]"),
        ("P[eye(4) == 1]", "diag(P)"),
        ("find([3, 1, 4, 1] <= 1)", "[2, 4]"),
        ("ifelse([1, -1] > 0, log([1, -1] * exp(2)), t)", "[2, t]"),
        ("ifelse([2, 0] != 0, t ./ [2, 0], 7)", "[t / 2, 7]"),
        ("ifelse(x > 0.5, sqrt(x - 0.5), -sqrt(0.5 - x)).^2", "abs(x - 0.5)"),
        ("sum(ifelse(k > 2, x[k], y[k]) for k in 1:4)", "y[1] + y[2] + x[3] + x[4]"),
        ("interp1([0, 0.5, 1], [0, 1, 0], [x; 2])", "1 - 2 * abs([x; 2] - 0.5)"),
        ("quantile([4, 1, 2; 0, 0, 9], [0.5, 0.75], 2)", "[2, 3; 0, 4.5]"),
    ] {
        assert_equal(written, meant);
    }
    let named = lowered("param m = ([5, 6] > 0)", &["[7, 8][m]", "[7, 8]"]);
    assert_eq!(named.extras[0], named.extras[1]);
}

#[test]
fn tails_zero_weights_and_limits_are_exact() {
    for (written, meant) in [
        ("log(3 * exp(-2000 * x) ./ y)", "log(3 ./ y) - 2000 * x"),
        ("log(exp(-2000 * w) / 2)", "-2000 * w - log(2)"),
        ("log(prod(exp(-900 * x) .* y))", "sum(log(y) - 900 * x)"),
        ("log(softmax(5000 * x)[1])", "5000 * x[1] - logsumexp(5000 * x)"),
        ("log(exp(5000 * w) / sum(exp(5000 * w)))", "5000 * w - logsumexp(5000 * w)"),
        (
            "log(cosh([-900, 2 * t, t / 2]))",
            "[900, log(exp(2 * t) + exp(-2 * t)), log(exp(t / 2) + exp(-t / 2))] - log(2)",
        ),
        ("log(normcdf(-85))", "-3617.8617281501406"),
        ("log(1 - normcdf(85 + t - t))", "-3617.8617281501406"),
        ("log((1 + erf(-90 * x / sqrt(2))) / 2)", "log(normcdf(-90 * x))"),
        ("sum([0, 2] .* log([0, t]))", "2 * log(t)"),
        ("rel_entr([0, t], [t, t^2])", "[0, -t * log(t)]"),
        ("x .* (w + 2 * log(x) - log(y))", "x .* w + 2 * (x .* log(x)) - x .* log(y)"),
        ("1 ./ (1 + (t ./ [0, 1]).^x[1])", "[0, 1 / (1 + t^x[1])]"),
    ] {
        assert_equal(written, meant);
    }
}

#[test]
fn a_users_name_hides_a_new_built_in_but_not_from_its_formulas() {
    let found =
        lowered("param gamma = 2\nparam mean = 5\ndef det(a) = a + gamma", &["det(variance([1, 3]))", "4"]);
    assert_eq!(found.extras[0], found.extras[1]);
}

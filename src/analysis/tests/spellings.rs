//! The structure that is found in many spellings.

use super::{Structure, analysed, program};
use crate::analysis::Form;

/// Declarations, spellings of the rest, and all the findings on manifolds, prox terms, rows and kinks.
pub const FAMILIES: &[(&str, &[&str], &[&str])] = &[
    (
        "var x[6]; minimize sumsq(A * x - b)",
        &[
            "+ 2 * norm1(x)",
            "+ sum(w .* abs(x)) + 3",
            "+ w' * abs(x - 0.25)",
            "+ norm1(diag(w) * x) / 3",
            "+ sum(j * abs(x[j]) for j in 1:6)",
            "+ norm1(x[1:2]) + norm1(x[3:end]) + norm1(-2 * x)",
            "+ sum(pos(x - 1))",
            "- sum(min(x, 0))",
            "+ mean(vcat(abs(x), x.^2))",
            "+ sum(sqrt(x.^2))",
        ],
        &["prox term: ℓ1 on x"],
    ),
    (
        "var x[6]; minimize sumsq(A * x - b)",
        &["+ norm1([1, 0, 0, 0, 2, 0] .* x)", "+ abs(x[2]) + abs(x[5])"],
        &["prox term: ℓ1 on 2 entries of x"],
    ),
    (
        "var x[6]; minimize sumsq(A * x - b) + norm1(x)",
        &[
            "+ group_norm(x, [1, 1, 2, 2, 3, 3])",
            "+ sum(w[i] * norm2(x[2*i-1 : 2*i]) for i in 1:3)",
            "+ norm2(x[1:2]) + 2 * norm2(x[3:4]) + sqrt(x[5]^2 + x[6]^2)",
            "+ sum(norm2(reshape(x, 3, 2), 2)); subject to x >= -inf",
        ],
        &["prox term: 2-norm with ℓ1 on x in 3 groups"],
    ),
    (
        "var x[6]; minimize sumsq(A * x - b); subject to",
        &[
            "-1 <= x <= w",
            "norminf(x - 1) <= 2",
            "abs(x) <= w",
            "c: max(2 * x) <= 1",
            "min(x) >= -1",
            "x[i] + i >= 0 for i in 1:6",
            "max(x, -x) <= 1",
        ],
        &["prox term: bounds on x"],
    ),
    (
        "var x[6] in nonneg; minimize sumsq(A * x - b)",
        &["+ sum(sqrt(x))", "+ sum((2 * x).^0.3)", "+ lq(x, 0.7)"],
        &["prox term: lq with nonnegativity on x"],
    ),
    ("var x[6]; minimize sumsq(A * x - b)", &["+ mcp(2 * x - 1, 0.5, 3)"], &["prox term: MCP on x"]),
    ("var x[6]; minimize sumsq(A * x - b)", &["+ scad(w .* x, 0.5, 3)"], &["prox term: SCAD on x"]),
    (
        "var x[6]; minimize sumsq(A * x - b)",
        &["+ norminf(2 * x)", "+ max(abs(x - w))"],
        &["prox term: ℓ∞ on x"],
    ),
    (
        "var z[6] complex; minimize sumsq(A * z - b)",
        &["+ norm1(z)", "+ w' * abs(z - im)"],
        &["prox term: 2-norm on z in 6 groups"],
    ),
    (
        "var z[6] complex; minimize sumsq(A * z - b)",
        &["+ lq(z, 0.5)", "+ sum(sqrt(abs(z)))"],
        &["prox term: lq of the 2-norm on z in 6 groups"],
    ),
    (
        "var x[6]; minimize sumsq(A * x - b) + norm1(x); subject to x >= 0; subject to",
        &[
            "sum(x) == 1",
            "c: 2 == ones(1, 6) * x",
            "mean(x) == 3",
            "x[1] + x[2] + sum(x[3:6]) == 1",
            "x in simplex",
        ],
        &["prox term: simplex on x"],
    ),
    (
        "var x[6]; minimize sumsq(A * x - b); subject to",
        &[
            "norm2(x) <= 2",
            "c: sumsq(x - w) <= 9",
            "4 >= x' * x",
            "c: norm2(3 * x - 1) <= 7",
            "sum(x.^2) <= 5",
            "x in ball(2)",
        ],
        &["prox term: ball on x"],
    ),
    (
        "var x[6]; minimize sumsq(A * x - b); subject to",
        &["norm1(x) <= 4", "c: 2 * sum(abs(x - 1)) <= 12"],
        &["prox term: ℓ1 ball on x"],
    ),
    (
        "var x[6]; minimize sumsq(A * x - b); subject to",
        &["nnz(x) <= 3", "c: 0.3 >= 0.1 * nnz(w .* x)"],
        &["prox term: nnz ≤ 3 on x"],
    ),
    (
        "var z[6] complex; minimize sumsq(A * z - b); subject to",
        &["nnz(z) <= 3"],
        &["prox term: nnz ≤ 3 on z"],
    ),
    (
        "var X[4, 3]; minimize sumsq(X - M)",
        &["+ nuclear(X)", "+ nuclear(2 * X' - M')"],
        &["prox term: nuclear norm on X"],
    ),
    ("var X[4, 3]; minimize sumsq(X - M); subject to", &["rank(X) <= 1"], &["prox term: rank bound on X"]),
    (
        "var X[4, 3]; minimize sumsq(X - M); subject to",
        &[
            "X' * X == I",
            "c: 2 * eye(3) == 2 * X' * X",
            "vec(X' * X - I) == 0",
            "X[:, i]' * X[:, j] == 0 for i in 1:3, j in 1:3 if i < j; c: norm2(X, 1) == 1",
        ],
        &["manifold: Stiefel manifold of 4×3 matrices for X, recognised in a constraint"],
    ),
    (
        "var Q[3, 3] complex; minimize sumsq(M * Q - M); subject to",
        &["Q' * Q == I", "c: Q * Q' == I"],
        &["manifold: Stiefel manifold of 3×3 matrices for Q, recognised in a constraint"],
    ),
    (
        "var X[4, 3] complex in stiefel; minimize",
        &["sumsq(X - M)"],
        &["manifold: Stiefel manifold of 4×3 matrices for X"],
    ),
    (
        "var x[6]; minimize sumsq(A * x - b) + norm1(x); subject to",
        &[
            "sumsq(x) == 4",
            "c: norm2(x) == 2",
            "x' * x / 2 == 2",
            "sum(x[i]^2 for i in 1:6) == 4",
            "dot(x, x) - 4 == 0",
        ],
        &["manifold: sphere of radius 2 for x, recognised in a constraint", "prox term: ℓ1 on x"],
    ),
    (
        "var z[6] complex; minimize sumsq(A * z - b); subject to",
        &["z' * z == 1", "sum(abs2(z)) == 1", "norm2(z) == 1", "sum(conj(z) .* z) == 1"],
        &["manifold: sphere of radius 1 for z, recognised in a constraint"],
    ),
    (
        "var X[4, 3]; minimize sumsq(X - M); subject to",
        &[
            "diag(X' * X) == 1",
            "sumsq(X, 1) == 1",
            "c: norm2(X[:, j]) == j for j in 1:3",
            "X[:, j]' * X[:, j] == 1 for j in 1:3",
            "ones(1, 4) * X.^2 == 1",
        ],
        &["manifold: oblique manifold of 3 spheres for X, recognised in a constraint"],
    ),
    (
        "var X[4, 3]; minimize sumsq(X - M); subject to",
        &["X' * diag(1:4) * X == I", "X' * ((1:4) .* X) / 2 == I"],
        &["manifold: generalised Stiefel manifold of 4×3 matrices for X, recognised in a constraint"],
    ),
    (
        "var X[4, 3]; minimize sumsq(X - M); subject to",
        &["X' * diag([1, 2, -3, 4]) * X == I", "c: (X - M)' * (X - M) == 2 * I"],
        &["constraints: 6 equalities"],
    ),
    (
        "var x[6]; minimize sumsq(x) +",
        &["norm1(A * x - b)", "sum(max(0, 1 - y .* (A * x)))", "sum(max(A * x, 2 * x[1]))"],
        &["composition: ℓ1 of an expression with 9 rows"],
    ),
    (
        "var x[6]; minimize norm1(x); subject to",
        &["c: norm2(A * x - b) <= 7"],
        &["prox term: ℓ1 on x", "constraints: ball on an expression with 9 rows"],
    ),
    (
        "var x[6]; minimize norm1(x) +",
        &["norm1(x - 1)"],
        &["prox term: ℓ1 on x", "composition: ℓ1 of an expression with 6 rows"],
    ),
    (
        "var x[6]; minimize",
        &["sumsq(pos(1 - A * x))", "sum(w .* max(x, 0).^2)", "sum(abs(x).^3)", "sumsq(x); subject to 1 <= 2"],
        &[],
    ),
    (
        "var x[6]; minimize",
        &["norm1(x)^2", "sum(w .* exp(x)) + norm1(x - 1)^2"],
        &["constraints: 12 inequalities"],
    ),
    (
        "var x[6]; minimize",
        &["sum(pos(abs(A * x - b) - 0.1))"],
        &["composition: ℓ1 of an expression with 18 rows"],
    ),
    (
        "var x[6]; var t; minimize t; subject to",
        &["norm2(A * x - b) <= 7 * t", "c: 3 + t - norm2(A * x) >= x[1]"],
        &["constraints: second-order cone on an expression with 10 rows", "constraints: 1 inequality"],
    ),
    (
        "var X[4, 3]; minimize sumsq(X - M)",
        &["+ nuclear(X)^2"],
        &["constraints: nuclear-norm cone on an expression with 13 rows"],
    ),
    (
        "var x[6]; minimize sumsq(x)",
        &["- norm1(x)", "+ 1 / norm2(x)", "+ (norm2(x) - 1)^2", "+ sqrt(norm1(x) - 0.01)", "- max(x)"],
        &["kinks"],
    ),
    (
        "var P[3, 3] in psd; minimize trace(M' * M * P) - logdet(P)",
        &["+ norm1(P)"],
        &["prox term: ℓ1 on P", "constraints: psd cone on an expression with 9 rows"],
    ),
    (
        "var x; minimize x^2; subject to x == 0; subject to",
        &["x >= 1", "0 * x >= 1", "x >= inf", "nnz(x) <= -1"],
        &["prox term: equality on x", "constraints: 1 inequality"],
    ),
];

#[test]
fn every_spelling_gives_the_same_structure() {
    let mut wrong = Vec::new();
    for (head, tails, expected) in FAMILIES {
        for text in tails.iter().map(|tail| format!("{head} {tail}")) {
            let findings = analysed(&text).1.findings().into_iter();
            let found: Vec<String> = findings
                .filter(|(topic, _)| {
                    !["variables", "smooth part", "regression", "convexity"].contains(&topic.as_str())
                })
                .map(|(topic, line)| if topic == "kinks" { topic } else { format!("{topic}: {line}") })
                .collect();
            if found != *expected {
                wrong.push(format!("{text}: {found:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn the_joint_form_merges_what_has_one_prox() {
    for (text, merged, rows) in [
        (
            "var X[4, 3] in oblique; minimize norm1(X); subject to X >= 0",
            "sphere with ℓ1 with nonnegativity on 12 entries in 3 groups",
            0,
        ),
        ("var z[6] complex in sphere; minimize norm1(z)", "sphere with ℓ1 of the moduli on 12 entries", 0),
        ("var x[6] in sphere; minimize mcp(x, 1, 3)", "sphere with MCP on 6 entries", 0),
        ("var x[6] in sphere; subject to nnz(x) <= 2", "nnz ≤ 2 on a sphere on 6 entries", 0),
        ("var X[4, 3] in stiefel; minimize norm1(X)", "Stiefel manifold on 12 entries", 12),
        ("var x[6] in simplex; minimize norm1(x - 0.1)", "ℓ1 with nonnegativity on 6 entries", 1),
        ("var x[6] in simplex; subject to x <= 0.5", "bounds on 6 entries", 1),
    ] {
        let problem = analysed(text).1.problem(Form::Joint);
        assert_eq!(problem.prox.describe(), [merged], "{text}");
        assert_eq!(problem.composite.map_or(0, |composite| composite.outer.len()), rows, "{text}");
    }
}

#[test]
fn a_count_is_refused_where_it_has_no_prox() {
    for rest in
        ["minimize -nnz(X)", "minimize nnz(X)^2", "subject to nnz(X) >= 2", "subject to rank(X) <= X[1, 1]"]
    {
        let fault = Structure::new(&program(&format!("var X[2, 2]; {rest}"))).err().expect(rest);
        assert!(fault.message.contains("cannot stand here") && fault.span.is_some() && fault.help.is_some());
    }
}

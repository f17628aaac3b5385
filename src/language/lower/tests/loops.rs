use super::*;

/// Scalar bodies in `@`, which runs from 1 to 3, and whether they vectorise.
#[rustfmt::skip]
const BODIES: &[(&str, bool)] = &[
    ("100 * (x[@ + 1] - x[@]^2)^2 + t", true), ("t", true), ("x[@]^@ / w[end - @]", true),
    ("w[@] * norm2(vec(X)[2 * @ - 1 : 2 * @])", true), ("norm2(P[:, @] - P[:, @ + 1])", true),
    ("A[@, :] * x", true), ("x' * A[@, :]'", true), ("B[:, @]' * z", true), ("T[@, :] * x + x' * T[:, @]", true),
    ("sumsq(A * P[:, @] - b)", true), ("sumsq(P[@, :] * A' - b')", true), ("norm1(C' * P[@, :]')", true),
    ("P[:, @]' * S * P[:, @]", true), ("P[@, :] * P[:, @]", true), ("dot(Z[@, :], z[1:2])", true),
    ("max(x - @) + min(x[@], 0.5, t)", true), ("sum(@ * X, 1) * [1, @]", true), ("mean(X .* P[:, @])", true),
    ("sumsq(X[@:@ + 1, :]' - [1, @; t, 2])", true), ("norm2([x[@], t, 1])", true), ("prod(z[@:@ + 1])", true),
    ("sum(vcat(x[@:@ + 1], y) .* (1:6))", true), ("diag(x + @)[2, 2:3] * [1, 2]", true), ("norm1(diff(P[:, @]))", true),
    ("circshift(P[@, :], 1)[2] + len(P[:, @])", true), ("sum(P[@, j] * x[j] for j in 1:@)", true),
    ("sum(x[j] * y[k] for j in 1:4, k in j:4 if k != @)", true), ("prod(x[j] for j in [@, 4])", true),
    ("norm2(sum(j * P[:, j] for j in @:4))", true), ("mean(x[j] for j in 1:4 if j > @)", true),
    ("[x[j] * @ for j in 1:4]' * w", true), ("sum(x[j] for j in 2:@)", true), ("mod(@, 2) * floor(@ / 2) * t", true),
    ("abs(z[@]) + exp(im * @) * z[@]", true), ("logsumexp(Z[@, :] .* conj(Z[@, :]))", true),
    ("sum(x[1:@])", false), ("logdet(P' * P + @ * I)", false), ("sum(huber(x, @))", false),
    ("sum(sum(x[1:j]) * @ for j in 1:2)", true), ("[sum(x[1:j]) * @ for j in 1:4]' * w", true),
    ("x[@:@ + 1]' * S[@:@ + 1, @:@ + 1] * x[@:@ + 1]", false), ("sum([x[j] for j in 1:@])", false),
];

#[test]
fn loops_agree_with_their_cases_written_out() {
    for (body, _) in BODIES {
        let cases: Vec<String> = (1..=3).map(|case| body.replace('@', &case.to_string())).collect();
        let body = body.replace('@', "i");
        assert_equal(&format!("[{body} for i in 1:3]"), &format!("[{}]", cases.join(", ")));
        assert_equal(
            &format!("sum({body} for i in 3:-1:1 if i != 2)"),
            &format!("({}) + ({})", cases[0], cases[2]),
        );
    }
}

#[test]
fn the_graph_of_a_vectorised_loop_does_not_grow_with_its_cases() {
    for (body, _) in BODIES.iter().filter(|(_, vectorises)| *vectorises) {
        let shifted = body.replace('@', "(1 + mod(i, 3))");
        let nodes = |cases: usize| {
            lowered(&model(), &[&format!("[i * ({shifted}) for i in 1:{cases}]")]).program.graph.len()
        };
        assert_eq!(nodes(30), nodes(60), "{body}");
    }
}

#[test]
fn many_small_matrix_products_vectorise() {
    let text = "param K = randn(900, 3, seed=1)\nvar u[900]\ndef block(i) = 3 * i - 2 : 3 * i";
    let found = lowered(
        text,
        &[
            "sum(u[block(i)]' * K[block(i), :] * u[block(i)] for i in 1:300)",
            "sum(u[3 * i - 3 + j] * K[3 * i - 3 + j, k] * u[3 * i - 3 + k] for i in 1:300, j in 1:3, k in 1:3)",
        ],
    );
    assert!(found.program.graph.len() < 30);
    assert_close(&parts(&found, found.extras[0]), &parts(&found, found.extras[1]), "blocks");
}

#[test]
fn loops_take_the_forms_that_analysis_looks_for() {
    assert_outline(
        "sum(w[i] * norm2(P[3 * i - 2 : 3 * i - 1]) for i in 1:4)",
        "Sum(Multiply(const, Reshape(Norm2ByColumns(Gather(var)))))",
    );
    assert_outline("sum(norm2(x[i:4]) for i in 2:3)", "Sum(Concat(Norm2(Gather(var)), Norm2(Gather(var))))");
    let blocks =
        lowered("param K = randn(20, 10)\nvar u[10]", &["[u' * K[10 * i - 9 : 10 * i, :] * u for i in 1:2]"]);
    assert_eq!(outline(&blocks.program.graph, blocks.extras[0].re), "Concat(Quadratic(var), Quadratic(var))");
}

#[test]
fn a_million_cases_give_a_handful_of_nodes() {
    let found = lowered(
        "var x[1000001]\nminimize sum(100 * (x[i + 1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1:1000000)",
        &[],
    );
    assert!(found.program.graph.len() < 15);
}

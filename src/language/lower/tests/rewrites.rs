use std::sync::Arc;

use super::*;
use crate::expression::rewrite::Builder;

/// Spellings that must give one node, and the outline of that node.
#[rustfmt::skip]
const SPELLINGS: &[(&[&str], &str)] = &[
    (&["sumsq(x)", "x' * x", "dot(x, x)", "norm2(x)^2", "sum(x .* x)", "sum(abs(x).^2)", "(2 * x)' * x / 2",
        "sum(x[i]^2 for i in 1:4)", "trace(x * x')", "x' * I * x"], "SumSq(var)"),
    (&["sumsq(A * x - b)", "(A * x - b)' * (A * x - b)", "sum((A[i, :] * x - b[i])^2 for i in 1:3)",
        "sum((dot(A[i, :]', x) - b[i])^2 for i in 1:3)", "sum((sum(A[i, :] .* x') - b[i])^2 for i in 1:3)",
        "sum((sum(A[i, j] * x[j] for j in 1:4) - b[i])^2 for i in 1:3)", "sumsq(-(A * x - b)) + 0"],
        "SumSq(Subtract(MatMul(const, var), const))"),
    (&["3 * norm1(x)", "norm1(-3 * x)", "sum(abs(x)) * 3", "sum(3 * abs(x[j]) for j in 1:4)",
        "3 * ones(4)' * abs(x)", "3 * lq(x, 1)", "3 * sum(max(x, -x))"], "Scale(Sum(Abs(var)))"),
    (&["norm2(x)", "sqrt(sumsq(x))", "(x' * x)^0.5", "norm2(x')"], "Norm2(var)"),
    (&["lq(x, 0.5)", "sum(sqrt(abs(x)))", "sum(abs(x).^0.5)"], "Sum(Concave(var))"),
    (&["norminf(x)", "max(abs(x))", "max(abs(x[i]) for i in 1:4)"], "Max(Abs(var))"),
    (&["min(x)", "-max(-x)"], "Scale(Max(Scale(var)))"),
    (&["pos(x)", "max(0, x)", "max(x, zeros(4))"], "Max(var, const)"),
    (&["softplus(x)", "log(1 + exp(x))", "log(exp(x) + 1)", "log1p(exp(x))", "-log(sigmoid(-x))",
        "-log(1 - sigmoid(x))", "-log(1 ./ (1 + exp(x)))"], "Softplus(var)"),
    (&["sigmoid(x)", "1 ./ (1 + exp(-x))", "exp(x) ./ (1 + exp(x))"], "Sigmoid(var)"),
    (&["logsumexp(x)", "log(sum(exp(x)))", "log(sum(exp(x[i]) for i in 1:4))"], "LogSumExp(var)"),
    (&["sum(x .* log(x))", "x' * log(x)", "-sum(-x .* log(x))"], "Sum(XLogX(var))"),
    (&["sqrt(x.^2 + y.^2)", "norm2(hcat(x, y), 2)", "abs(x + im * y)"], "Norm2ByRows(Concat(var, var))"),
    (&["sumsq(A * X)", "trace(X' * A' * A * X)", "trace(A * X * X' * A')", "trace((A * X)' * (A * X))",
        "sumsq(X' * A')", "dot(X, A' * A * X)", "trace(A' * A * X * X')"], "SumSq(MatMul(const, var))"),
    (&["x' * S * x", "dot(x, S * x)", "x' * (S * x)", "(S * x)' * x", "trace(S * x * x')", "sum(x .* (S * x))",
        "-(-x' * S * x)", "x' * (2 * B) * x"], "Quadratic(var)"),
    (&["w' * x.^2", "dot(w, x .* x)"], "Dot(const, Square(var))"),
    (&["x' * diag(w) * x", "sum(w .* x .* x)", "x' * (w .* x)"], "Sum(Multiply(const, Square(var)))"),
    (&["trace(B' * P)", "dot(B, P)", "trace(P' * B)"], "Dot(const, var)"),
    (&["diag(X' * X)", "sumsq(X, 1)'", "[X[:, j]' * X[:, j] for j in 1:2]"], "Reshape(SumSqByColumns(var))"),
    (&["diag(w) * X", "w .* X"], "Multiply(const, var)"),
    (&["x[2:3]", "x[2:end][1:2]", "[x[2], x[3]]", "[x[i] for i in 2:3]", "vcat(x, y)[2:3]"], "Gather(var)"),
    (&["x", "x[1:4]", "x[4:-1:1][4:-1:1]", "x''", "vec(x')", "eye(4) * x", "x / 1 + 0 * y"], "var"),
    (&["z' * z", "dot(z, z)", "sumsq(z)", "norm2(z)^2", "sum(abs(z).^2)"], "SumSq(Concat(var, var))"),
    (&["abs2(z)", "conj(z) .* z"], "Add(Square(var), Square(var))"),
];

#[test]
fn spellings_of_one_formula_share_a_node() {
    for (spellings, wanted) in SPELLINGS {
        assert_outline(spellings[0], wanted);
        let all = lowered(&model(), spellings);
        for (spelling, value) in spellings.iter().zip(&all.extras) {
            assert_rewritten_soundly(spelling);
            let found = outline(&all.program.graph, value.re);
            assert_eq!(*value, all.extras[0], "{spelling} is {found}, not {wanted}");
        }
    }
}

#[test]
fn products_take_their_cheapest_form() {
    for (expression, wanted) in [
        ("X' * A' * A * X", "MatMul(MatMul(const, var), MatMul(const, var))"),
        ("A' * A * x", "MatMul(const, var)"),
        ("x * y' * x", "Multiply(var, Dot(var, var))"),
        ("b' * A * x", "Dot(const, var)"),
        ("trace(A' * A * P)", "Dot(const, var)"),
        (
            "trace(X' * A' * A * X * diag([2, 1]))",
            "Sum(Multiply(const, Reshape(SumSqByColumns(MatMul(const, var)))))",
        ),
        ("t * A * x", "Multiply(var, MatMul(const, var))"),
        ("T * x", "MatMul(sparse, var)"),
        ("T .* P", "Multiply(const, var)"),
        ("x' * P * x", "Dot(var, MatMul(var, var))"),
        ("x' * (S * x / 2 - w)", "Subtract(Scale(Quadratic(var)), Dot(const, var))"),
        ("x' * H * x", "Quadratic(var)"),
        ("z' * H * z", "Quadratic(Concat(var, var))"),
        ("trace(Z' * S * Z)", "Add(Quadratic(var), Quadratic(var))"),
    ] {
        assert_outline(expression, wanted);
        assert_rewritten_soundly(expression);
    }
    assert_eq!(lowered(&model(), &["trace(Z' * C' * C * Z)"]).extras[0].im, None);
    assert!(lowered(&model(), &["z' * C * z"]).extras[0].im.is_some());
}

#[test]
fn big_constants_are_neither_copied_nor_multiplied_up() {
    let text = "param A = randn(20, 5000)\nparam K = sparse(1:5000, 5000:-1:1, 1, 5000, 5000)\nvar x[5000]\nlet G = A' * A";
    let expressions = [
        "G * x",
        "-A * x / 3",
        "x' * A'",
        "[A[i, :] * x for i in 1:20]",
        "diag(1:20) * A * x",
        "-x' * K * x",
    ];
    let found = lowered(text, &expressions);
    let graph = &found.program.graph;
    let mut shared = 0;
    for id in (0..graph.len()).map(NodeId) {
        if let Op::Constant(matrix) | Op::Quadratic(matrix) = &graph[id].op
            && matrix.stored().len() > 20
        {
            assert!(found.params.values().any(|param| Arc::ptr_eq(&param.re, matrix)), "{}", matrix.shape());
            shared += 1;
        }
    }
    assert_eq!(shared, 2);
}

/// A random expression for a 4×4 matrix.
fn random_matrix(random: &mut Random, depth: usize) -> String {
    const LEAVES: &[&str] =
        &["P", "P", "B", "S", "T", "H", "(x * y')", "(X * X')", "diag(x)", "diag(w)", "(z * z')", "eye(4)"];
    #[rustfmt::skip]
    const FORMS: &[&str] = &[
        "(@ + #)", "(@ - #)", "(@ * #)", "(@ * #)", "(@ .* #)", "(@ .* @)", "@'", "(-@)", "(3 * @)", "(@ / 4)", "(t * @)",
        "(@' * @)", "(@' * # * @)", "(trace(@ * #) * P)", "diag(diag(@ * #))", "diag(diag(@' * @))", "abs(@)",
        "(x' * @ * x + #)", "(z' * @ * z * #)", "(sum(@, 1) + #)", "(norm2(@, 2) .* #)", "(sumsq(@) - #)", "(@.^2)",
        "@[[2, 1, 4, 4], :]", "reshape(vec(@'), 4, 4)", "sqrt(abs2(@) + abs2(#))", "(@ + 2 * I)", "(dot(@, #) * B)",
        "hcat(@[:, 1:2], #[:, 3:4])", "vcat(@[1, :], #[2:4, :])", "(@ ./ (1 + abs2(#)))", "(im * @)", "real(@)",
    ];
    if depth == 0 {
        return LEAVES[random.below(LEAVES.len())].into();
    }
    let other_depth = random.below(depth);
    let (a, b) = (random_matrix(random, depth - 1), random_matrix(random, other_depth));
    FORMS[random.below(FORMS.len())].replace('@', &a).replace('#', &b)
}

#[test]
fn rewrites_keep_the_value_of_random_expressions() {
    let mut random = Random::new(1);
    for count in 0..crate::fuzz::trials(500) {
        assert_rewritten_soundly(&random_matrix(&mut random, 1 + count % 3));
    }
}

#[test]
fn substitution_folds_a_very_deep_graph() {
    let mut builder = Builder::default();
    let x = builder.variable(0, crate::linalg::Shape::SCALAR);
    let root = (0..100_000).fold(x, |node, _| builder.unary(crate::expression::graph::Unary::Cos, node));
    let mut builder = Builder::new(builder.into_graph());
    let one = builder.scalar(1.0);
    assert_eq!(builder.reachable(&[root]).len(), 100_001);
    let folded = builder.substitute(&[root], &HashMap::from([(x, one)]))[0];
    let fixed_point = builder.as_scalar(folded).unwrap();
    assert!((fixed_point.cos() - fixed_point).abs() < 1e-15);
}

//! Convexity is proven for the usual models, and never for one that a chord refutes.

use super::{Structure, analysed, lowered};
use crate::expression::tape::Tape;
use crate::fuzz::trials;
use crate::linalg::random::Random;
use crate::problem::Smooth;

#[test]
fn the_usual_convex_models_are_proven() {
    for rest in [
        "minimize x' * A' * A * x + norm1(x) + logsumexp(A * x)",
        "minimize x[1]^2 + x[1] * x[2] + x[2]^2 + exp(t)",
        "minimize x' * (2 * x - circshift(x, 1) - circshift(x, -1))",
        "maximize sum(log(x)) + min(x) - sum(x .* log(x)) + sum(sqrt(x))",
        "minimize sum(w ./ x) + t^3; subject to x >= 0.1; t >= 0",
        "minimize sumsq(A * x) / t + t; subject to t >= 0",
        "minimize sqrt(x' * diag(w) * x + 1) + log(2 * exp(t) + exp(x[1]) + 3)",
        "minimize max(norm1(x), 1)^2; subject to A * x == b; sumsq(x) <= t; log(t) >= x[1]",
        "minimize t; subject to x[1]^2 - x[1] * x[2] + x[2]^2 <= t; [exp(x[1]), -exp(x[2])] .* [1, -1] <= 2",
        "maximize logdet(A' * diag(vcat(x, t, t, t)) * A)",
        "minimize sum(abs(A * x - b).^3)^(1 / 3) + (sum(w .* x.^4) + 1)^0.25",
        "minimize sum(x .* log(x ./ w)) + dot(x, log(x) - log(w + t))",
        "maximize sum(x .* log(t ./ x)) + log(prod(x)); subject to x >= 0",
        "var P[3, 3] complex in psd; minimize real(trace(P)) - real(logdet(P + I))",
        "var P[3, 3] in psd; minimize trace(P) - logdet(P + I)",
        "var P[3, 3] in symmetric; minimize trace(P) - log(det(P))",
        "var P[6, 6] in psd; minimize trace(inv(P)) + x' * inv(P + I) * x + w' * (P \\ w) - trace(sqrtm(P))",
        "var P[3, 3]; minimize trace(P * logm(P)); subject to P >> I; trace(M' * M * inv(P)) <= 9",
        "var p[9] in simplex; minimize trace(inv(A' * diag(p) * A))",
        "var P[3, 3]; minimize norm1(P) - norm1(diag(P)) + opnorm(P) + lambda_max(P + P')",
        "minimize norm(x, 3) + sum_largest(exp(x), 2) - geo_mean(x) + lgamma(t) - sum(log(normcdf(A * x)))",
        "minimize sum(x .* (w + log(x / sum(x)))) + sum(w .* log(w ./ x)); subject to x >= 0",
        "minimize sum(x .* (log(x) - log(w))) + sum(kl_div(x, t))",
        "minimize -sum(w .* log(exp(x) / sum(exp(x)))) - log(softmax(x)[1])",
        "minimize sum(x ./ (w - x)); subject to 0 <= x <= w",
        "minimize sum(log(cumsum(exp(A * x))) - A * x)",
        "minimize sum(w .* x .* (1 + 0.15 * (x ./ w).^4)) + dot(x, exp(x)) - t * (9 - t^3); subject to x >= 0; t >= 0",
    ] {
        assert!(analysed(&format!("var x[6]; var t; {rest}")).1.is_convex(), "{rest}");
    }
}

#[test]
fn nonconvex_models_are_not() {
    for rest in [
        "minimize x[1]^2 + 3 * x[1] * x[2] + x[2]^2",
        "minimize 1 / t",
        "minimize t^3",
        "minimize sum(abs(x).^3)^0.3",
        "minimize sum(x.^3)^(1 / 3)",
        "maximize sqrt(x[1] * x[2])",
        "maximize prod(x)^(1 / 5); subject to x >= 0",
        "maximize prod(x.^(w / 5)); subject to x >= 0",
        "minimize sum(x .* log(x ./ t))",
        "minimize (t^2 - 1)^1.5",
        "minimize max(t^2 - 1, 0) - t^2 / 2",
        "minimize sumsq(x); subject to sumsq(x) >= 1",
        "minimize sumsq(x); subject to exp(t) == x[1]",
        "minimize sumsq(x); subject to sqrt(t^2 - 1) >= 0",
        "minimize sumsq(x); subject to nnz(x) <= 2",
        "minimize sumsq(x); subject to norm2(x.^2 - 1) <= 1",
        "minimize sumsq(x) + lq(x, 0.5)",
        "var P[3, 3]; minimize sumsq(P) - logdet(P)",
        "var P[3, 3] in symmetric; minimize trace(inv(P))",
        "var P[3, 3] in psd; minimize inv(P)[1, 2]",
        "var P[3, 3] in psd; minimize trace(inv(P - I))",
        "var P[6, 6] in psd; minimize w' * inv(P) * x",
        "var P[3, 3]; minimize trace(inv(P)); subject to P >> -I",
        "var p[9]; minimize trace(inv(A' * diag(p) * A))",
        "var P[3, 3]; minimize norm1(P) - 2 * norm1(diag(P))",
        "var P[3, 3]; minimize opnorm(P.^2 - 1)",
        "minimize sum(x ./ (w - x))",
        "minimize sum(x .* exp(-x)); subject to x >= 0",
        "minimize t * exp(x[1]); subject to t >= 0",
        "minimize t * pos(t - 1); subject to t >= 0",
        "minimize sum(x ./ (w + x)); subject to x >= 0",
    ] {
        assert!(analysed(&format!("var x[6]; var t; {rest}")).1.proof.doubt.is_some(), "{rest}");
    }
}

#[test]
fn a_geometric_mean_is_trusted_only_where_it_is_positive() {
    for mean in ["sqrt(x[1] * x[2])", "prod(x)^(1 / 6)", "x[1]^0.3 * x[2]^0.7", "prod(x.^(w / sum(w)))"] {
        let structure = analysed(&format!("var x[6] in nonneg; maximize {mean}; subject to w' * x <= 1")).1;
        assert!(structure.is_convex_at(&[0.1; 6]) && !structure.is_convex_at(&[0.0; 6]), "{mean}");
    }
}

/// A random column of two entries. `#` stands for an argument.
fn expression(random: &mut Random, depth: usize) -> String {
    const LEAVES: [&str; 6] = ["x", "p", "(x - 1)", "(-p)", "(p + 1)", "([1, 2;3, -1] * x + p)"];
    #[rustfmt::skip]
    const FORMS: &[&str] = &[
        "erf(#)", "erfc(#)", "log(normcdf(#))", "lgamma(#)", "gamma(#)", "asinh(#)", "acosh(#)", "atanh(#)", "acos(#).^2",
        "rel_entr(#, #)", "hypot(#, #)", "[1, 1] * norm(#, 3)", "-[1, 1] * geo_mean(#)", "[1, 1] * sum_largest(#, 1)",
        "log(exp(#) ./ (#))", "log([1, 2] ./ (#))", "p ./ (p + 1)", "ifelse([1, 0] > 0, #, #)", "p .* (1 + log(p ./ (#)))",
        "exp(#)", "log(#)", "log1p(#)", "sqrt(#)", "abs(#)", "pos(#)", "tanh(#)", "sinh(#)", "cosh(#)", "atan(#)", "asin(#)",
        "acos(#)", "sigmoid(#)", "softplus(#)", "huber(#, 1)", "(#).^2", "(#).^3", "(#).^4", "(#).^1.5", "(#).^0.7", "(#).^-1",
        "(#).^-2", "(#).^-0.5", "(#).^[2, 3]", "0.5.^(#)", "-(#)", "1 - (#)", "(#) + 1", "(#) + (#)", "(#) - (#)", "(#) .* (#)",
        "(#) ./ (#)", "(#).^2 ./ (#)", "-2 ./ (#)", "max(#, #)", "min(#, #)", "[1, -1] .* (#)", "[1, 2;3, 0] * (#)",
        "[1, 1] * norm2(#)", "[1, 1] * sumsq(#)", "[1, 1] * max(#)", "[1, 1] * logsumexp(#)", "[1, 1] * mcp(#, 1, 2)", "cumsum(#)",
        "[1, 1] * prod(#)", "-sqrt((#) .* (#))", "-(#).^0.3 .* (#).^0.6", "-[1, 1] * prod((#).^[0.4, 0.6])", "-log((#) .* (#))",
        "[1, 1] * sum((#).^3)^(1 / 3)", "((#).^4 + (#).^2).^0.4", "p .* log(p ./ (#))", "p .* (#)", "p .* exp(#)",
    ];
    if depth == 0 {
        return LEAVES[random.below(LEAVES.len())].into();
    }
    let mut parts = FORMS[random.below(FORMS.len())].split('#');
    let first = parts.next().unwrap_or_default().to_string();
    parts.fold(first, |text, part| text + &expression(random, depth - 1) + part)
}

#[test]
fn no_chord_refutes_a_proof() {
    let (mut random, mut proofs) = (Random::new(1), 0);
    for trial in 0..trials(2000) {
        let text =
            format!("var x[2]; var p[2] in nonneg; minimize sum({})", expression(&mut random, 1 + trial % 3));
        // Terms may cancel, and leave a constant outside a domain.
        let Ok(program) = lowered(&text) else { continue };
        if !Structure::new(&program).is_ok_and(|structure| structure.proof.doubt.is_none()) {
            continue;
        }
        proofs += 1;
        let mut tape = Tape::new(&program.graph, &[program.objective.expect("it minimizes").node], 4);
        let mut value = |x: &[f64]| tape.value(x);
        for _ in 0..20 {
            let [a, b] = [(); 2]
                .map(|()| [random.normal(), random.normal(), random.normal().abs(), random.normal().abs()]);
            let (ends, middle) =
                ((value(&a) + value(&b)) / 2.0, value(&[0, 1, 2, 3].map(|k| (a[k] + b[k]) / 2.0)));
            assert!(
                !ends.is_finite() || middle <= ends + 1e-9 * (1.0 + ends.abs()),
                "{text} between {a:?} and {b:?}"
            );
        }
    }
    assert!(proofs > trials(160), "{proofs}");
}

use num_complex::Complex64;

use super::*;
use crate::expression::graph::{ConstraintKind, Set};
use crate::language::syntax::ast::Relation;

#[test]
fn expressions_have_their_known_values() {
    for (expression, wanted) in [
        ("-2^2 + 2^-1 + 2^3^2", "508.5"),
        ("0:0.1:0.3", "[0, 0.1, 0.2, 0.3]"),
        ("len(3:2) + sum(i for i in 1:0)", "0"),
        ("floor((1:300) * 49 / 49)", "1:300"),
        ("[1, 2; 3, 4] * [1, 10]", "[21, 43]"),
        ("[1, 2; 3, 4][end, :] + [1, 2; 3, 4]", "[4, 6; 6, 8]"),
        ("reshape(1:6, 2, 3)[[2, 1], 2:end]", "[4, 6; 3, 5]"),
        ("[1 + im, 2]'", "hcat(1 - im, 2)"),
        ("vcat([1, 2; 3, 4], [5, 6]')", "[1, 2; 3, 4; 5, 6]"),
        ("hcat([1, 2], 2 * I)", "[1, 2, 0; 2, 0, 2]"),
        ("kron([1, 2]', [1, 10])", "[1, 2; 10, 20]"),
        ("mod([7, -1, 6], 3)", "[1, 2, 0]"),
        ("standardize([1, 0.1; 2, 0.1; 3, 0.1]) * sqrt(2)", "[-1, 0; 0, 0; 1, 0]"),
        ("poly_features([2, 3]', 3)'", "[1, 2, 3, 4, 6, 9, 8, 12, 18, 27]"),
        ("sparse([1, 1, 2], [2, 2, 1], [3, 4, 5], 2, 2)", "[0, 7; 5, 0]"),
        ("group_norm([3, 1, 4], [7, -2, 7])", "6"),
        ("mcp([0.5, 4], 1, 3)", "0.5 - 0.25 / 6 + 1.5"),
        ("diff([1, 4, 9]')", "[3, 5]'"),
        ("circshift([1, 2; 3, 4], 1, 2)", "[2, 1; 4, 3]"),
        ("conv([1, 2, 3]', [1, 0, -1])", "[2, 2, -2]'"),
        ("fft([1, 2, 3, 4])", "[10, -2 + 2 * im, -2, -2 - 2 * im]"),
        ("ifft2(fft2(Z))", "Z"),
        ("inv(C) * C", "eye(4)"),
        ("inv([1e-20, 0; 0, 1e20])[2, 2] * 1e20", "1"),
        ("prod(z)", "z[1] * z[2] * z[3] * z[4]"),
        ("prod(Z[1:3, :], 1)", "Z[1, :] .* Z[2, :] .* Z[3, :]"),
        ("logdet(C' * C)", "2 * sum(log(singular_values(C)))"),
        ("nuclear(C)", "sum(singular_values(C))"),
        ("norm2(C * right_singular_vectors(C, 3), 1)'", "singular_values(C)[1:3]"),
        (
            "norm2(kron(A, A[1:2, :]')' * right_singular_vectors(kron(A, A[1:2, :]')', 2), 1)'",
            "singular_values(kron(A, A[1:2, :]'))[1:2]",
        ),
        ("right_singular_vectors(hcat(A, A, A), 2)[1:4, :] * sqrt(3)", "right_singular_vectors(A, 2)"),
        ("trace(Z' * C * Z)", "sum(conj(Z[i, k]) * C[i, j] * Z[j, k] for i in 1:4, j in 1:4, k in 1:2)"),
        ("z' * H * z", "sum(conj(z[i]) * H[i, j] * z[j] for i in 1:4, j in 1:4)"),
        ("trace(C' * P' * diag(z))", "sum(conj(C[j, i]) * P[i, j] * z[i] for i in 1:4, j in 1:4)"),
        ("diag(C' * (C + P)')", "[sum(conj(C[j, i] * (C[i, j] + P[i, j])) for j in 1:4) for i in 1:4]"),
    ] {
        assert_equal(expression, wanted);
    }
}

/// Sizes and indices are computed with these, so they must not be off by a rounding.
#[test]
fn arithmetic_on_whole_numbers_is_exact() {
    for (expression, wanted) in [
        ("10^3 + 7^5", 17807.0),
        ("sum((-1)^i * 3^i for i in 1:5)", -183.0),
        ("sum(mod((1:1000).^3, 2))", 500.0),
        ("sum(floor(reshape(1:90000, 300, 300) * 49 / 49)) - sum(1:90000)", 0.0),
        ("sqrt(49) + 16^0.5 + 2^-2", 11.25),
    ] {
        let found = lowered("", &[expression]);
        assert_eq!(parts(&found, found.extras[0])[0].data, [wanted], "{expression}");
    }
}

#[test]
fn a_report_may_use_an_earlier_one() {
    let text = "var x\nreport square = x^2\nreport again = square";
    let reports = lowered(text, &[]).program.reports;
    assert_eq!(reports["square"], reports["again"]);
    assert!(lower_with(&format!("{text}\nminimize square"), &[], &mut Context::default()).is_err());
}

#[test]
fn complex_functions_take_their_principal_values() {
    type Function = fn(Complex64) -> Complex64;
    let functions: [(&str, Function); 18] = [
        ("exp(@)", Complex64::exp),
        ("log(@)", Complex64::ln),
        ("log1p(@)", |z| (z + 1.0).ln()),
        ("sqrt(@)", Complex64::sqrt),
        ("sin(@)", Complex64::sin),
        ("cos(@)", Complex64::cos),
        ("tan(@)", Complex64::tan),
        ("asin(@)", Complex64::asin),
        ("acos(@)", Complex64::acos),
        ("atan(@)", Complex64::atan),
        ("sinh(@)", Complex64::sinh),
        ("cosh(@)", Complex64::cosh),
        ("tanh(@)", Complex64::tanh),
        ("sigmoid(@)", |z| 1.0 / (1.0 + (-z).exp())),
        ("softplus(@)", |z| (1.0 + z.exp()).ln()),
        ("(@)^-5 + (@)^1.5", |z| z.powi(-5) + z.powf(1.5)),
        ("(@)^(@) + 2^(@)", |z| z.powc(z) + z.expf(2.0)),
        ("sign(@) + 1 / (@)", |z| z / z.norm() + z.inv()),
    ];
    for (template, function) in functions {
        for (re, im) in [(0.3, 0.7), (-1.5, 0.4), (-0.2, -2.0), (2.0, -0.1)] {
            let wanted = function(Complex64::new(re, im));
            assert_equal(
                &template.replace('@', &format!("{re} + {im} * im")),
                &format!("{} + {} * im", wanted.re, wanted.im),
            );
        }
    }
}

#[test]
fn sparse_constants_stay_sparse_and_agree_with_dense_ones() {
    let dense = "(T + 1 - 1)";
    for template in [
        "@'",
        "2 * @ / 3",
        "@ * @'",
        "@ + @'",
        "@ - 3 * I",
        "@[[4, 1, 4], 2:4]",
        "kron(@, eye(2))",
        "kron(w, @)",
        "w .* @",
        "@ ./ w'",
        "diag(w) * @",
        "hcat(@, w)",
        "vcat(@, @)",
        "abs(@)",
        "@.^2",
        "pos(@)",
        "@ .* @'",
        "sign(@)",
        "vec(@)",
        "diff(@, 2)",
        "circshift(@, -1)",
        "abs(im * @)",
    ] {
        let expression = template.replace('@', "T");
        assert_outline(&expression, "sparse");
        assert_equal(&expression, &template.replace('@', dense));
    }
    for template in [
        "sum(@, 2)",
        "norm2(@, 1)",
        "max(-abs(@))",
        "prod(@, 1)",
        "nnz(@)",
        "B * @'",
        "@' * B",
        "exp(@)",
        "diag(@)",
    ] {
        assert_equal(&template.replace('@', "T"), &template.replace('@', dense));
    }
    let huge = lowered("param D = diff(eye(200000))\nparam L = D' * D + I", &["sum(L) + L[end, end]"]);
    assert_eq!(parts(&huge, huge.extras[0])[0].data, [200_002.0]);
}

#[test]
fn declarations_and_constraints_reach_the_program() {
    let text = "var z[2] complex init 1\nvar x[3] in box(0, [1, 2, inf]) init [1, 2, 3]\noption solver = gssn\n\
        subject to\n band: -1 <= x[i] - i <= 1 for i in 1:3 if i != 2\n z == im\n x[i] in ball(i) for i in 1:2";
    let found = lowered(text, &[]);
    let program = &found.program;
    assert_eq!((program.unknowns, program.variables["x"].offset), (7, 4));
    assert_eq!(
        program.variables["z"].init,
        Some(Array::complex(Dense::column(vec![1.0; 2]), Dense::zeros(2, 1)))
    );
    assert_eq!(program.options["solver"].0, crate::expression::graph::Setting::Text("gssn".into()));
    let kinds: Vec<_> = program.constraints.iter().map(|constraint| &constraint.kind).collect();
    use ConstraintKind::{Compare, Member};
    let [
        Member { set: Set::Box { upper, .. }, .. },
        Compare { gap: low, relation: Relation::AtLeast },
        Compare { relation: Relation::AtMost, .. },
        Compare { gap: Value { im: Some(_), .. }, relation: Relation::Equal },
        Member { set: Set::Ball(1.0), .. },
        Member { set: Set::Ball(2.0), .. },
    ] = &kinds[..]
    else {
        panic!("{kinds:?}")
    };
    assert_eq!(upper, &[1.0, 2.0, f64::INFINITY]);
    let x = &point(7)[4..];
    assert_eq!(parts(&found, *low)[0].data, [x[0] - 1.0 + 1.0, x[2] - 3.0 + 1.0]);
    assert_eq!(program.constraints[2].label.as_deref(), Some("band"));
}

#[test]
fn a_users_name_hides_a_builtin_from_there_on() {
    let text = "def total(v) = sum(v)\ndef abs(v) = abs(v) + 1\nparam sum = 10\nparam pi = 3";
    let found = lowered(text, &["total([sum, pi]) + abs(-2)"]);
    assert_eq!(parts(&found, found.extras[0])[0].data, [16.0]);
}

#[test]
fn unseeded_random_numbers_differ_by_place_and_repeat_by_run() {
    let text =
        "param a = rand(3)\nparam b = rand(3)\nparam c = rand(3) - rand(3)\nparam d = [rand(1) for i in 1:2]";
    let (first, second) =
        (lowered(text, &[]).params, lowered(&format!("param new = rand(2)\n{text}"), &[]).params);
    assert!(first.iter().all(|(name, value)| second[name] == *value));
    assert_ne!(first["a"], first["b"]);
    assert!(!first["c"].re.stored().contains(&0.0));
    assert_ne!(first["d"].re.get(0, 0), first["d"].re.get(1, 0));
}

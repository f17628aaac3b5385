use super::*;

/// Statements after the shared model, the text that the fault points at, and words that it must hold.
#[rustfmt::skip]
const FAULTS: &[(&str, &str, &[&str])] = &[
    ("param lambda = 1\nminimize lamda * t", "lamda", &["did you mean `lambda`"]),
    ("minimize sumsqq(x)", "sumsqq", &["`sumsq`"]),
    ("minimize norm(X)", "X", &["fro", "opnorm", "nuc"]),
    ("minimize norm(x, 0)", "0", &["at least 1", "nnz"]),
    ("minimize erfinv(t)", "erfinv", &["no such function"]),
    ("minimize lambda_max(P)", "lambda_max(P)", &["symmetric"]),
    ("param p = eigvals(B)", "B", &["symmetric"]),
    ("param p = chol(-S * S)", "-S * S", &["positive definite"]),
    ("param p = ones(4, 4) \\ w", "ones(4, 4)", &["singular"]),
    ("param p = A \\ b", "A", &["3×4", "pinv"]),
    ("minimize sum(P^0.5)", "0.5", &["whole", "sqrtm", ".^"]),
    ("subject to P >> 1", "1", &["t * I"]),
    ("subject to x >> 0", "x", &["square", "entry by entry"]),
    ("minimize sum(x > 0)", "x > 0", &["constant", "ifelse"]),
    ("minimize sum(x[b > 0])", "b > 0", &["3 entries", "4 entries"]),
    ("minimize sum([P, x; X])", "[P, x; X]", &["columns", "4×5", "4×2"]),
    ("param p = [[1, 2]; [3, 4]]", "[[1, 2]; [3, 4]]", &["[1, 2; 3, 4]"]),
    ("minimize sum(x ./ [1, 0, 1, 1])", "x ./ [1, 0, 1, 1]", &["zero"]),
    ("subject to x ./ [1, 0, 1, 1] <= 1", "x ./ [1, 0, 1, 1]", &["zero"]),
    ("minimize median(x)", "x", &["`median`", "constant"]),
    ("param q", "q", &["--set q="]),
    ("var R[2, 2, 3]\nminimize trace(R)", "R", &["stack", "R[:, :, k]"]),
    ("minimize sum_squares(x)", "sum_squares", &["sumsq(x)"]),
    ("minimize x(1)", "x(1)", &["x[1]"]),
    ("minimize sum", "sum", &["is a function"]),
    ("minimize sumsq(A' * x)", "A' * x", &["4×3", "4×1", "transpose"]),
    ("minimize sum(x * y)", "x * y", &[".*"]),
    ("minimize sumsq(x - w')", "x - w'", &["column", "row"]),
    ("minimize sum(1 / x)", "x", &["./"]),
    ("minimize sum(x^2)", "x^2", &[".^"]),
    ("minimize x.^2", "x.^2", &["scalar", "4×1"]),
    ("minimize z[1]^2", "z[1]^2", &["real(...)"]),
    ("subject to z <= 1", "z <= 1", &["real"]),
    ("subject to x == b", "x == b", &["4×1", "3×1"]),
    ("subject to X == I", "I", &["square"]),
    ("minimize x[0]", "0", &["start at 1"]),
    ("minimize sum(x[i + 1] for i in 1:4)", "i + 1", &["index 5", "4 entries"]),
    ("minimize x[1.5]", "1.5", &["whole"]),
    ("minimize x[t]", "t", &["constant", "`t`"]),
    ("minimize P[1, 2, 3]", "3", &["1 pages"]),
    ("minimize P[1, 2, 1, 1]", "P[1, 2, 1, 1]", &["three dimensions"]),
    ("minimize huber(t)", "huber(t)", &["2 arguments", "huber(x, d)"]),
    ("minimize sum(X, 3)", "3", &["dim"]),
    ("minimize sum(X, axis=0)", "axis", &["sum(X, 1)"]),
    ("minimize lq(x, 2)", "2", &["at most 1"]),
    ("minimize floor(t)", "floor(t)", &["constant", "`t`"]),
    ("minimize max(x[i] for i in 1:0)", "max(x[i] for i in 1:0)", &["no entries"]),
    ("minimize sum([x, y])", "x", &["vcat"]),
    ("minimize t / (1 - 1)", "t / (1 - 1", &["zero"]),
    ("minimize t\nmaximize t^2", "t^2", &["one objective"]),
    ("param x = 1", "x", &["twice"]),
    ("subject to\n c: t == 1\n c: t == 2", "c", &["twice"]),
    ("param p = 2 * t", "2 * t", &["`let`"]),
    ("param p = 1 + sum(log([1, -1]))", "log([1, -1])", &["NaN", "entry 2"]),
    ("param p = 1 + log([1, 0, 1, 1])\nminimize p' * x", "p' * x", &["this is infinite"]),
    ("param p = inv([1, 2, 3; 4, 5, 6; 7, 8, 9])", "[1, 2, 3; 4, 5, 6; 7, 8, 9]", &["singular"]),
    ("var v[2] in box([0, 2], 1)", "box([0, 2], 1)", &["empty", "entry 2"]),
    ("var V[2, 3] in stiefel", "stiefel", &["orthonormal"]),
    ("var v in shpere", "shpere", &["`sphere`"]),
    ("var v[2] init [1, 2, 3]", "[1, 2, 3]", &["3×1", "2×1"]),
    ("var v[0]", "0", &["at least 1"]),
    ("def f(a) = f(a)\nminimize f(t)", "f(a)", &["recursive"]),
    ("def f(a) = A * a\nlet r = f(b)", "A * a", &["in this call of `f`"]),
    ("var V[1000000, 1000000]", "V", &["too large"]),
    ("param p = eye(1000000) + 1", "eye(1000000) + 1", &["too large"]),
    ("param p = ones(100000) * ones(100000)'", "ones(100000) * ones(100000)'", &["too large"]),
    ("param p = 1:1e18", "1:1e18", &["too large"]),
    ("param p = poly_features(ones(2, 100), 50)", "poly_features(ones(2, 100), 50)", &["monomials"]),
    ("minimize sum(t for i in 1:100000, j in 1:100000)", "1:100000", &["cases", "limit"]),
    ("minimize sum(huber(t, i) for i in 1:2000000)", "1:2000000", &["one by one"]),
];

fn fault_of(text: &str) -> crate::fault::Fault {
    lower_with(text, &[], &mut Context::default()).err().unwrap_or_else(|| panic!("no fault in {text}"))
}

#[test]
fn faults_name_their_place_and_cause() {
    for (statements, place, words) in FAULTS {
        let text = model() + statements;
        let fault = fault_of(&text);
        let span = fault.span.unwrap();
        assert_eq!(
            text[span.start..span.end].trim_end_matches(')'),
            place.trim_end_matches(')'),
            "{statements}: {fault:?}"
        );
        let told = format!("{fault:?}");
        assert!(words.iter().all(|word| told.contains(word)), "{statements}: {told}");
    }
}

/// Every message above, and every hint for a name from another language.
#[test]
fn the_diagnostics_match_their_snapshot() {
    let habits = super::super::hints::HABITS.iter().flat_map(|habit| habit.0.split(' '));
    let habits = habits.map(|name| format!("let r = {name}(x)"));
    let mut snapshot = String::new();
    // A refusal for size names the memory of the machine.
    let faults = FAULTS.iter().filter(|fault| fault.2 != ["too large"]).map(|fault| fault.0.to_string());
    for statements in faults.chain(habits) {
        let fault = fault_of(&(model() + &statements));
        let help = fault.help.map_or(String::new(), |help| format!("  help: {help}\n"));
        snapshot += &format!("{statements}\n  error: {}\n{help}", fault.message);
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../src/language/lower/tests/diagnostics.txt");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, &snapshot).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == snapshot, "run this test with UPDATE_DOCS=1");
}

#[test]
fn hints_name_only_functions_that_exist_for_those_that_do_not() {
    use super::super::builtins::find;
    use super::super::hints::{HABITS, LACKING};
    let foreign = HABITS.iter().flat_map(|habit| habit.0.split(' ')).chain(LACKING.split(' '));
    foreign.for_each(|name| assert!(find(name).is_none(), "{name}"));
    for code in HABITS.iter().flat_map(|habit| habit.1.split('`').skip(1).step_by(2)) {
        for before in code.rsplit('(').skip(1) {
            let name =
                before.rsplit(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap();
            assert!(name.is_empty() || find(name).is_some(), "{code}");
        }
    }
}

#[test]
fn defs_cannot_expand_or_nest_without_bound() {
    let chain = |count: usize, body: &str| {
        let defs =
            (1..=count).map(|k| format!("def f{k}(a) = {}\n", body.replace('@', &format!("f{}", k - 1))));
        format!("var t\ndef f0(a) = sin(a)\n{}minimize f{count}(t)", defs.collect::<String>())
    };
    let (wide, deep) = (chain(80, "@(@(a))"), chain(5000, "@(a)"));
    let thread =
        std::thread::Builder::new().stack_size(64 << 20).spawn(move || [fault_of(&wide), fault_of(&deep)]);
    let [wide, deep] = thread.unwrap().join().unwrap();
    assert!(wide.message.contains("expands") && deep.message.contains("nested"), "{wide:?} {deep:?}");
}

#[test]
fn an_ended_budget_stops_lowering() {
    let mut context = Context::default();
    context.budget.deadline = Some(std::time::Instant::now());
    assert!(lower_with("param a = 1", &[], &mut context).unwrap_err().message.contains("time limit"));
}

/// Any built-in with any of these arguments gives a fault or a graph that can be evaluated.
#[test]
fn odd_arguments_never_panic() {
    #[rustfmt::skip]
    const ARGUMENTS: &[&str] = &[
        "0", "1", "2", "-1", "0.5", "1e300", "inf", "im", "I", "\"text\"", "(1:0)", "zeros(0, 3)", "zeros(3, 0)", "x", "x'", "t",
        "X", "Z", "P", "T", "C", "w", "A'", "diag(x)", "i", "x[i]", "P[:, i]", "C[i, :]", "(1:i)", "(i * X)", "T[i, :]",
    ];
    const OPERATORS: &[&str] = &[
        "@ + #",
        "@ * #",
        "@ / #",
        "@ .* #",
        "@ ./ #",
        "@ .^ #",
        "@ \\ #",
        "@^#",
        "(@ > #)",
        "[@, #; #, 0]",
        "@[#, #, #]",
        "@[#]",
        "@[#, #]",
        "@[:, #]'",
        "@:#",
    ];
    let mut random = Random::new(3);
    let (statements, mut context) = (parse(&model(), 0).unwrap(), Context::default());
    let calls = super::super::builtins().iter().flat_map(|builtin| {
        ["(@)", "(@, #)", "(@, #, #)", "(@ for j in 1:#)"].map(|list| format!("{}{list}", builtin.name))
    });
    for template in calls.chain(OPERATORS.iter().flat_map(|operator| vec![operator.to_string(); 8])) {
        for _ in 0..crate::fuzz::trials(8) {
            let mut pick = || ARGUMENTS[random.below(ARGUMENTS.len())];
            let body = template.replace('@', pick()).replacen('#', pick(), 1).replace('#', pick());
            let text = format!("sum(vec({body}) for i in 1:2)");
            let Ok(expression) = parse_expression(&text, 0) else { continue };
            context.extras = vec![expression];
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                match lower(&statements, &mut context) {
                    Ok(found) => drop(parts(&found, found.extras[0])),
                    Err(fault) => assert!(fault.span.is_some() && !super::super::batch::is_irregular(&fault)),
                }
            }));
            assert!(outcome.is_ok(), "{text}");
        }
    }
}

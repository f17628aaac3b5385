use super::ast::*;
use super::stream::MAX_NESTING;
use super::*;
use crate::fuzz;
use crate::linalg::random::Random;

const MODEL: &str = r#"# every kind of statement
param A = load("a b#c.csv", "x", except=["y", "z"])
var X[cols(A), 5] complex in ball(2) init 1./[1, 2; 3, 4]
var t
let r = A' * X[:, 2:2:end]
  - 2^-t.^3
def f(a, b) = sum(a[i] * b[j] for i in 1:3, j in 1:3 if i != j)
maximize f(r,
  [k / 2 for k in 1:3])
subject to
  budget: sum(X) == 1
  -1 <= t <= 1e-3
  X[:, j] in simplex for j in 1:2
report share = .5
option solver = prox-grad
"#;

fn join<T>(items: &[T], separator: &str, show: impl Fn(&T) -> String) -> String {
    items.iter().map(show).collect::<Vec<_>>().join(separator)
}

/// Writes an expression with every grouping made explicit.
fn show(expr: &Expr) -> String {
    match &expr.kind {
        ExprKind::Number(value) if value.is_infinite() => "∞".into(),
        ExprKind::Number(value) => format!("{value}"),
        ExprKind::Text(text) => format!("\"{text}\""),
        ExprKind::Name(name) => name.clone(),
        ExprKind::Negate(operand) => format!("(-{})", show(operand)),
        ExprKind::Operations { first, rest } => {
            let symbols = ["+", "-", "*", "/", ".*", "./", "\\"];
            let rest =
                join(rest, "", |(operator, term)| format!(" {} {}", symbols[*operator as usize], show(term)));
            format!("({}{rest})", show(first))
        }
        ExprKind::Power { base, exponent, entrywise } => {
            format!("({} {} {})", show(base), if *entrywise { ".^" } else { "^" }, show(exponent))
        }
        ExprKind::Compare(condition) => {
            let symbol = ["==", "!=", "<", "<=", ">", ">="][condition.comparison as usize];
            format!("({} {symbol} {})", show(&condition.left), show(&condition.right))
        }
        ExprKind::Transpose(operand) => format!("{}'", show(operand)),
        ExprKind::Range { first, step, last } => {
            let step = step.as_ref().map_or(String::new(), |step| format!("{}:", show(step)));
            format!("({}:{step}{})", show(first), show(last))
        }
        ExprKind::Index { base, indices } => {
            format!(
                "{}[{}]",
                show(base),
                join(indices, ", ", |index| index.as_ref().map_or(":".into(), show))
            )
        }
        ExprKind::Call { function, arguments, keywords } => {
            let named = keywords.iter().map(|(name, value)| format!("{}={}", name.text, show(value)));
            let all: Vec<String> = arguments.iter().map(show).chain(named).collect();
            format!("{}({})", function.text, all.join(", "))
        }
        ExprKind::Matrix(rows) => format!("[{}]", join(rows, "; ", |row| join(row, ", ", show))),
        ExprKind::Comprehension { body, loops } => format!("[{} {}]", show(body), show_loops(loops)),
        ExprKind::Generator { body, loops } => format!("{} {}", show(body), show_loops(loops)),
    }
}

fn show_loops(loops: &Loops) -> String {
    let ranges = join(&loops.ranges, ", ", |(name, range)| format!("{} in {}", name.text, show(range)));
    let condition = loops.condition.as_ref().map_or(String::new(), |condition| {
        let symbol = ["==", "!=", "<", "<=", ">", ">="][condition.comparison as usize];
        format!(" if {} {symbol} {}", show(&condition.left), show(&condition.right))
    });
    format!("for {ranges}{condition}")
}

fn grouped(text: &str) -> String {
    show(&parse_expression(text, 0).unwrap_or_else(|fault| panic!("{text}: {fault:?}")))
}

fn statement_texts(text: &str) -> Vec<&str> {
    const BASE: usize = 1000;
    let statements = parse(text, BASE).unwrap_or_else(|fault| panic!("{text}: {fault:?}"));
    statements.iter().map(|statement| &text[statement.span.start - BASE..statement.span.end - BASE]).collect()
}

#[test]
fn operators_bind_as_in_matlab() {
    for (text, expected) in [
        ("-x^2", "(-(x ^ 2))"),
        ("2^-1 * 3", "((2 ^ (-1)) * 3)"),
        ("2^3.^2", "(2 ^ (3 .^ 2))"),
        ("10.25", "10.25"),
        ("1e-12", "0.000000000001"),
        ("name # remark", "name"),
        ("name", "name"),
        ("1:n-1", "(1:(n - 1))"),
        ("1./x + 2.*y - 3.", "((1 ./ x) + (2 .* y) - 3)"),
        ("-a * +b'[1]", "((-a) * b'[1])"),
        ("[a - 1; b-1; 2]", "[(a - 1); (b - 1); 2]"),
        ("[a -1, 2,]", "[(a - 1), 2]"),
        ("f(i for i in a for j in b)", "f(i for i in a, j in b)"),
        ("λ₁ × β′\u{a0}−\t1e−2", "((λ₁ * β') - 0.01)"),
        ("a + B \\ c * d", "(a + (B \\ c * d))"),
        ("x[y + 1 ≥ 0]", "x[((y + 1) >= 0)]"),
        ("load(“C:\\a.csv”, x̂’)", "load(\"C:\\a.csv\", x̂')"),
    ] {
        assert_eq!(grouped(text), expected);
    }
    assert_eq!(parse_expressions("1, 2:3, [4, 5]\n", 0).unwrap().len(), 3);
    assert!(parse_expression("1\n2", 0).is_err() && parse_expression("", 0).is_err());
}

#[test]
fn statements_span_their_text_under_any_line_end() {
    let expected = statement_texts(MODEL);
    assert_eq!(expected.len(), 11);
    assert_eq!(expected[3], "let r = A' * X[:, 2:2:end]\n  - 2^-t.^3");
    assert_eq!(expected[6..8], ["budget: sum(X) == 1", "-1 <= t <= 1e-3"]);
    for end in ["\r\n", "\r", " # remark (\n\n"] {
        let text = format!("\u{feff}{}", MODEL.replace('\n', end));
        let found: Vec<String> = statement_texts(&text).iter().map(|text| text.replace(end, "\n")).collect();
        assert_eq!(found, expected);
    }
    assert_eq!(statement_texts("subject to x >=\n 1\n-x <= 2\nvar y"), ["x >=\n 1", "-x <= 2", "var y"]);
    assert_eq!(
        statement_texts("param var = 1\nsubject to\nvar * x ≤ init"),
        ["param var = 1", "var * x ≤ init"]
    );
}

#[test]
fn a_falling_chain_is_turned_round() {
    let statements = parse("subject to 3 >= x >= 1", 0).unwrap();
    let StatementKind::Constraint { body: ConstraintBody::Chain { low, high, .. }, .. } = &statements[0].kind
    else {
        panic!("{statements:?}");
    };
    assert_eq!([show(low), show(high)], ["1", "3"]);
}

#[test]
fn faults_point_at_the_habit_and_show_our_spelling() {
    for (text, place, hint) in [
        ("minimize x**2", "**", "`^`"),
        ("minimize sumsq(A @ x)", "@", "`A * x`"),
        ("minimize x.T * x", ".", "`x'`"),
        ("minimize x.' * x", ".'", "`A'`"),
        ("minimize cp.sum_squares(x)", ".", "`sumsq`"),
        ("minimize sum(exp.(x))", ".", "`exp(x)`"),
        ("minimize 2x", "x", "`2 * x`"),
        ("minimize |x|", "|", "abs(x)"),
        ("minimize x s.t. x >= 0", "s", "subject to"),
        ("minimize x subject to x >= 0", "subject", "line of their own"),
        ("minimize (x + 1\nsubject to x >= 0", "(", "never closed"),
        ("minimize x +\nvar y", "+", "expected an expression"),
        ("minimize x)", ")", "never opened"),
        ("minimize sum(X(:, 1))", ":", "X[:, 1]"),
        ("minimize sum(x[2:])", "]", "x[2:end]"),
        ("minimize sum(x[:2])", ":", "x[1:3]"),
        ("minimize sum(i for i = 1:3)", "=", "for i in"),
        ("minimize sum(i for i in a if 1 < i && i < 3)", "&&", "single comparison"),
        ("param a = [1 2 3]", "2", "[1, 2, 3]"),
        ("param a = [1 -2]", "2", "[1, 2, 3]"),
        ("param a = [1, 2\n3, 4]", "3", "[1, 2; 3, 4]"),
        ("param a = [1, 2; 3]", "3", "differ in length"),
        ("param a = 1;", ";", "leave out"),
        ("param a = 1,5", ",", "1.5"),
        ("param a = 1e999", "1e999", "too large"),
        ("param a = 1 % one", "%", "`#`"),
        ("param a = load('a.csv')", "'", "double quotes"),
        ("param a = load(\"a.csv)", "\"a.csv)", "no closing"),
        ("param a = load(p, except=\"a\", \"b\")", "\"b\"", "except=["),
        ("% remark", "%", "`#`"),
        ("// remark", "//", "`#`"),
        ("s.t. x >= 0", "s", "subject to"),
        ("min x^2", "min", "minimize e"),
        ("Minimise x^2", "Minimise", "minimize e"),
        ("parm a = 1", "parm", "`param`"),
        ("x = 3", "x", "param x ="),
        ("x = cp.Variable(3)", "x", "var x[n]"),
        ("x >= 0", "x", "subject to"),
        ("var x(3)", "(", "var x[n]"),
        ("var x >= 0", ">=", "nonneg"),
        ("var x init 1 in sphere", "in", "order"),
        ("var x in [0, 1]", "[", "box(lo, hi)"),
        ("subject to x = 1", "=", "`==`"),
        ("subject to x > 1", ">", "`>=`"),
        ("subject to 0 <= x < 1", "<", "`<=`"),
        ("subject to 0 <= x >= 1", ">=", "lo <= e <= hi"),
        ("subject to x >= 0, y >= 0", ",", "each line"),
        ("subject to [x >= 0, y >= 0]", "[x >= 0, y >= 0]", "each line"),
        ("subject to\nx + y\n<= 1", "x + y", "end this one"),
    ] {
        let fault = parse(text, 0).expect_err(text);
        let span = fault.span.unwrap();
        let said = format!("{} {}", fault.message, fault.help.unwrap_or_default());
        assert!(&text[span.start..span.end] == place && said.contains(hint), "{text}: {span:?} {said}");
    }
}

#[test]
fn nesting_is_limited_and_length_is_not() {
    fuzz::on_large_stack(nest_and_lengthen).join().unwrap();
}

fn nest_and_lengthen() {
    for (before, after) in
        [("(", ")"), ("f(", ")"), ("[", "]"), ("x[", "]"), ("-", ""), ("2^", ""), ("", "'"), ("", "[1]")]
    {
        let nest =
            |depth: usize| parse_expression(&format!("{}x{}", before.repeat(depth), after.repeat(depth)), 0);
        assert!(nest(MAX_NESTING).is_ok(), "{before}{after}");
        for depth in [MAX_NESTING + 1, fuzz::trials(17_000)] {
            assert!(nest(depth).unwrap_err().message.contains("nest"));
        }
    }
    let chains_within_chains = format!("{}x{}", "(".repeat(20), format!("{})", "'".repeat(20)).repeat(20));
    assert!(parse_expression(&chains_within_chains, 0).unwrap_err().message.contains("nest"));
    assert!(parse_expression(&format!("x{}", " + (x')".repeat(fuzz::trials(34_000))), 0).is_ok());
}

#[test]
fn the_prompt_can_tell_what_it_was_given() {
    assert!(["f(1,", "x +  # more", "param a =", "[1, 2", "subject to"].into_iter().all(is_incomplete));
    assert!(!["", "x'", "f(1))", "\"(\"", "x # +", "x;"].into_iter().any(is_incomplete));
    assert!(["var x", "# a\nminimize -x", "subject to", "param"].into_iter().all(starts_statement));
    assert!(!["", "variance", "var + 1", "x >= 0"].into_iter().any(starts_statement));
    use TokenClass::*;
    let classes: Vec<_> = highlight("let a = f(1 @ \"b\" # c").into_iter().map(|token| token.1).collect();
    assert_eq!(classes, [Keyword, Name, Operator, Function, Operator, Number, Invalid, Text, Comment]);
}

fn random_expression(random: &mut Random, depth: usize) -> String {
    const FORMS: &[&str] = &[
        "(-?)",
        "(? + ? - ?)",
        "(? * ? ./ ?)",
        "(? .^ ?)",
        "?'",
        "(?:?:?)",
        "?[:, ?]",
        "f(?, k=?)",
        "[?, ?; ?, ?]",
        "[? for i in ?]",
        "f(? for i in ?, j in ? if ? <= ?)",
    ];
    if depth == 0 {
        return ["x", "λ", "2", "0.125", "\"a\""][random.below(5)].into();
    }
    let mut parts = FORMS[random.below(FORMS.len())].split('?');
    let first = parts.next().unwrap().to_owned();
    parts.fold(first, |text, part| {
        let depth = random.below(depth);
        text + &random_expression(random, depth) + part
    })
}

#[test]
fn expressions_survive_a_round_trip() {
    let mut random = Random::new(1);
    for _ in 0..500 {
        let text = random_expression(&mut random, 5);
        assert_eq!(grouped(&text), text);
    }
}

#[test]
fn fuzz_parser() {
    let seeds = MODEL.lines().chain([MODEL]).map(Vec::from).collect();
    fuzz::run(seeds, |bytes, _, _| {
        let text = String::from_utf8_lossy(bytes);
        let is_inside = |span: crate::fault::Span| text.get(span.start..span.end).is_some();
        match parse(&text, 0) {
            Ok(statements) => assert!(statements.iter().all(|statement| is_inside(statement.span))),
            Err(fault) => assert!(fault.span.is_some_and(is_inside), "{fault:?}"),
        }
        assert!(highlight(&text).into_iter().all(|(range, _)| text.get(range).is_some()));
        let value = text.split_once('=').map_or(&*text, |parts| parts.1);
        if let Ok(expr) = parse_expression(value, 0) {
            assert!(!is_incomplete(value));
            let shown = show(&expr);
            match parse_expression(&shown, 0) {
                Ok(again) => assert_eq!(show(&again), shown),
                Err(fault) => {
                    assert!(fault.message.contains("nest") || value.contains(['“', '”']), "{shown}")
                }
            }
        }
    });
}

//! The parser's messages. Most faults are habits from another language, so each shows our spelling.

use super::ast::{Expr, ExprKind, Operator, StatementKind};
use super::layout::{BINARY_OPERATORS, COMPARISONS, RESERVED, STATEMENT_WORDS};
use super::stream::Stream;
use super::token::{Token, TokenKind};
use crate::fault::{Fault, Span, nearest};

const CONSTRAINTS: &str = "constraints follow `subject to`, on a line of their own";
const VARIABLES: &str = "declare an unknown with `var x`, `var x[n]` or `var X[m, n]`";
const LOOPS: &str = "a loop follows what it repeats: `sum(x[i] for i in 1:n)`, `x[i] >= 0 for i in 1:n`";
const COMMAS: &str = "put commas between entries and `;` between rows: `[1, 2, 3]`, `[1, 2; 3, 4]`";
const ONE_EACH: &str = "write one constraint on each line, with no commas or brackets around them";

const SYMBOL_HABITS: &[(&[&str], &str)] = &[
    (&["**"], "a power is written `^`, or `.^` entry by entry"),
    (&["@"], "the matrix product is written `*`, as in `A * x`; `.*` multiplies entry by entry"),
    (&["%"], "a comment starts with `#`; a remainder is `mod(a, b)`"),
    (&["//", "/*"], "a comment starts with `#`"),
    (&["..."], "leave it out: a line that ends in an operator or a comma goes on by itself"),
    (&["\\"], "to continue a line, end it with an operator or a comma"),
    (&[".'", "ᵀ", "⊤", "†", "`"], "the transpose is written `'`, as in `A'`"),
    (&[".+", ".-"], "`+` and `-` work entry by entry as they are: leave out the point"),
    (&[".==", ".<=", ".>="], "`==`, `<=` and `>=` work entry by entry as they are: leave out the point"),
    (&["~=", "<>"], "\"not equal\" is written `!=`"),
    (&["=<"], "write `<=`"),
    (&["=>"], "write `>=`"),
    (&[":="], "write `=`"),
    (&["+=", "-="], "a name is defined once; add terms up with `sum(e for i in 1:n)`"),
    (
        &["&", "&&"],
        "write one constraint on each line; for two comparisons in brackets, write `(a > b) .* (c > d)`",
    ),
    (&["|", "||", "‖", "∥"], "write `abs(x)`, `norm1(x)`, `norm2(x)` or `norminf(x)`"),
    (&["{", "}"], "group with `(` and `)`, and index with `[` and `]`"),
    (&["·", "⋅", "•", "⟨"], "write `*` for a product, or `dot(a, b)`"),
    (&["⊙", "∘"], "the entrywise product is written `.*`"),
    (&["⊗"], "write `kron(A, B)`"),
    (&["÷"], "write `/`"),
    (&["√"], "write `sqrt(x)`"),
    (&["∑", "∀"], LOOPS),
    (&["²", "³", "⁻"], "a power is written `^`, as in `(x - 1)^2`"),
    (
        &["≻", "≺"],
        "a strict inequality has no best point: write `>>` or `<<`, with a margin such as `1e-6 * I`",
    ),
    (&["$"], "a column is loaded by its name: `load(\"data.csv\", \"y\")`"),
];

const STATEMENT_HABITS: &[(&[&str], &str)] = &[
    (&["min", "minimise", "argmin", "objective"], "the objective is written `minimize e`"),
    (&["max", "maximise", "argmax"], "the objective is written `maximize e`"),
    (&["st", "subjectto", "subject_to", "such", "constraint", "constraints"], CONSTRAINTS),
    (&["variable", "variables", "vars"], VARIABLES),
    (&["parameter", "const", "constant", "data"], "a constant is written `param name = e`"),
    (&["function", "fn"], "a function is written `def f(a, b) = e`"),
    (&["print", "println", "disp", "display"], "`report name = e` prints a value with the solution"),
    (&["for", "while"], LOOPS),
    (&["import", "from", "using", "cvx_begin", "cvx_end", "end", "solve"], "a model needs no such line"),
];

fn look_up(table: &[(&[&str], &'static str)], text: &str) -> Option<&'static str> {
    table.iter().find(|entry| entry.0.contains(&text)).map(|entry| entry.1)
}

fn describe(token: &Token<'_>) -> String {
    const SHOWN: usize = 40;
    match (token.kind, token.text.chars().next()) {
        (TokenKind::LineEnd | TokenKind::End, _) => "the end of the line".into(),
        (TokenKind::Text, _) => "a string".into(),
        (TokenKind::Foreign, Some(c)) if c.is_control() => format!("the character U+{:04X}", u32::from(c)),
        _ => format!("`{}`", token.text.chars().take(SHOWN).collect::<String>()),
    }
}

/// The fault of finding the next token where `wanted` belongs.
pub fn unexpected(input: Stream<'_>, wanted: &str) -> Fault {
    let token = input.peek();
    let message = match token.kind {
        TokenKind::UnclosedText => "this string has no closing `\"`".into(),
        _ => format!("expected {wanted}, but found {}", describe(token)),
    };
    Fault { help: habit(input, wanted), ..Fault::new(message).at(token.span) }
}

fn habit(input: Stream<'_>, wanted: &str) -> Option<String> {
    let token = input.peek();
    let previous = input.previous().filter(|previous| !previous.ends_line());
    let after_operand = previous.is_some_and(ends_operand);
    let help = match token.text {
        _ if token.kind == TokenKind::UnclosedText => return None,
        _ if is_such_that(input) || token.is("subject") => CONSTRAINTS,
        "." if token.kind == TokenKind::Foreign => return after_point(previous?, input.ahead(1)),
        text if token.kind == TokenKind::Foreign => look_up(SYMBOL_HABITS, text)?,
        _ if wanted == "`in`" => "a loop is written `for i in 1:n`",
        _ if wanted == "a name" && token.is_any(RESERVED) => "this word is reserved: choose another name",
        _ if wanted == "a name" => return None,
        _ if wanted == "`=`" || wanted == "`(`" => {
            "write `param p = e`, `let r = e`, `report name = e`, `option name = value` or `def f(a, b) = e`"
        }
        "'" => "a string takes double quotes, as in \"data.csv\"",
        ";" => "a statement ends with its line: leave out the `;`",
        "=" => "equality is written `==`",
        "<" => "a strict inequality has no best point: write `<=`",
        ">" => "a strict inequality has no best point: write `>=`",
        "\\" => "to continue a line, end it with an operator or a comma",
        "for" => LOOPS,
        "if" => "`if` only filters a loop; for cases, write `ifelse(a > b, p, q)`",
        ":" if !after_operand && previous?.is_any(&["(", ","]) => {
            "index with square brackets, as in `X[:, 1]`"
        }
        "]" | "," | ":" if previous?.is(":") => "a range names both its ends, as in `x[2:end]`",
        "]" if previous?.is("[") => "a matrix needs at least one entry",
        _ if after_operand && starts_operand(token) => return Some(missing_operator(previous?, token)),
        _ if previous.is_none() && (token.is_any(BINARY_OPERATORS) || token.is_any(COMPARISONS)) => {
            "to continue a constraint, end the line before with the operator"
        }
        _ => return None,
    };
    Some(help.into())
}

fn ends_operand(token: &Token<'_>) -> bool {
    token.is_any(&[")", "]", "'"]) || (starts_operand(token) && !token.is("("))
}

fn starts_operand(token: &Token<'_>) -> bool {
    token.is("(")
        || (matches!(token.kind, TokenKind::Word | TokenKind::Number | TokenKind::Text)
            && !token.is_any(RESERVED))
}

fn missing_operator(left: &Token<'_>, right: &Token<'_>) -> String {
    match (left.kind, right.text) {
        (TokenKind::Number, "i" | "j") => {
            format!("write `{} * im` for an imaginary number, or `*` for a product", left.text)
        }
        (TokenKind::Number, digits) if digits.starts_with('_') => {
            "write the digits without `_`, or as in `1e6`".into()
        }
        (TokenKind::Number | TokenKind::Word, _) if right.kind == TokenKind::Word => {
            format!(
                "a product needs its `*`, as in `{} * {}`; a function needs brackets",
                left.text, right.text
            )
        }
        _ => "an operator is missing here: a product needs its `*`".into(),
    }
}

fn is_such_that(input: Stream<'_>) -> bool {
    let spells = |first: &Token<'_>, rest: Stream<'_>| {
        first.is_any(&["s", "S"]) && rest.peek().is(".") && rest.ahead(1).is_any(&["t", "T"])
    };
    let ends_in_point = |rest: Stream<'_>| rest.ahead(1).is("t") || rest.ahead(2).is(".");
    let here = (input.peek(), input.advance());
    let begun = input.previous().map(|first| (first, input));
    begun.into_iter().chain([here]).any(|(first, rest)| spells(first, rest) && ends_in_point(rest))
}

fn after_point(owner: &Token<'_>, member: &Token<'_>) -> Option<String> {
    let subject = if owner.kind == TokenKind::Word { owner.text } else { "A" };
    let function = match member.text {
        "sum_squares" => "sumsq",
        other => other,
    };
    Some(match member.text {
        "T" | "H" | "transpose" => format!("the transpose is written `{subject}'`"),
        "shape" | "size" => format!("write `rows({subject})`, `cols({subject})` or `len({subject})`"),
        "Variable" => VARIABLES.into(),
        "linalg" => "built-in names take no prefix: write `norm(x)`, `inv(A)` or `A \\ b`".into(),
        "Minimize" | "Maximize" => format!("write `{} e` as a statement", member.text.to_lowercase()),
        "array" => COMMAS.into(),
        "multiply" => "the entrywise product is written `.*`".into(),
        "(" => format!("functions work entry by entry as they are: write `{subject}(x)`"),
        _ if member.kind != TokenKind::Word => return None,
        _ if owner.is_any(&["np", "cp", "cvx", "cvxpy", "numpy", "jnp", "math", "torch"]) => {
            format!("built-in names take no prefix: write `{function}`")
        }
        _ => format!("a function is called as `{function}({subject})`; a file name takes double quotes"),
    })
}

/// The fault of finding `rest` where the bracket at `opening` should close.
pub fn unclosed(opening: Stream<'_>, rest: Stream<'_>, closer: &str) -> Fault {
    let (bracket, token) = (opening.peek(), rest.peek());
    if token.ends_line() {
        let fault = Fault::new(format!("this `{}` is never closed", bracket.text));
        return fault.at(bracket.span).help(format!("add the missing `{closer}`"));
    }
    let fault = unexpected(rest, &format!("`{closer}`"));
    match token.text {
        _ if closer == "]"
            && starts_operand(token)
            && !rest.previous().is_some_and(|last| last.touches(token)) =>
        {
            fault.help(COMMAS)
        }
        "==" | "<=" | ">=" | "<" | ">" | "!=" | "<<" | ">>" => {
            fault.label(bracket.span, "this bracket is still open")
        }
        "," if closer == ")" => fault.help("a list takes square brackets, as in `[1, 2]`"),
        ";" if closer == ")" => fault.help("arguments are separated by `,`"),
        ")" | "]" => fault.label(bracket.span, "this bracket is still open"),
        _ => fault,
    }
}

pub fn not_a_statement(input: Stream<'_>) -> Fault {
    let fault = unexpected(input, "a statement");
    let first = input.peek();
    if first.kind == TokenKind::Foreign || is_such_that(input) {
        return fault;
    }
    let line = || input.rest().iter().take_while(|token| !token.ends_line());
    let lowercase = first.text.to_lowercase();
    let assigns = input.ahead(1).is_any(&["=", ":="]);
    if line().any(|token| token.is_any(&["Variable", "sdpvar", "optimvar"])) {
        fault.help(VARIABLES)
    } else if let Some(help) = look_up(STATEMENT_HABITS, &lowercase).filter(|_| !assigns) {
        fault.help(help)
    } else if assigns {
        let name = first.text;
        fault.help(format!(
            "write `param {name} = ...` for a constant, or `let {name} = ...` if it holds variables"
        ))
    } else if let Some(word) = nearest(first.text, STATEMENT_WORDS.iter().copied()) {
        fault.help(format!("did you mean `{}`?", if word == "subject" { "subject to" } else { word }))
    } else if line().any(|token| token.is_any(&["==", "<=", ">=", "<", ">"])) {
        fault.help(CONSTRAINTS)
    } else if input.ahead(1).is("(") && line().any(|token| token.is("=")) {
        fault.help("a function is written `def f(a, b) = e`")
    } else {
        fault.help(
            "a line starts with param, var, let, def, minimize, maximize, subject to, report, plot or option",
        )
    }
}

/// The fault of finding more text after a whole statement.
pub fn after_statement(input: Stream<'_>, statement: &StatementKind) -> Fault {
    let fault = unexpected(input, "the end of the statement");
    let token = input.peek();
    let help = match (statement, token.text) {
        _ if token.kind == TokenKind::Foreign || token.is("subject") || is_such_that(input) => return fault,
        (_, ")" | "]") => "this bracket was never opened",
        (StatementKind::Var { .. }, "(") => "sizes take square brackets: `var x[n]`, `var X[m, n]`",
        (StatementKind::Var { .. }, ",") => "declare one variable on each line",
        (StatementKind::Var { .. }, "=") => {
            "a starting value is written `var x init e`, a constant `param x = e`"
        }
        (StatementKind::Var { .. }, "<=" | ">=" | "<" | ">") => {
            "write `var x in nonneg` or `var x in box(lo, hi)`, or put the bound after `subject to`"
        }
        (StatementKind::Var { .. }, "<<" | ">>") => {
            "write `var X[n, n] in psd`, or put the inequality after `subject to`"
        }
        (StatementKind::Var { .. }, _) if token.kind == TokenKind::Word => {
            "a variable is written `var x[n] complex in SET init e`, with the optional parts in this order"
        }
        (StatementKind::Constraint { .. }, "," | "and") => ONE_EACH,
        (StatementKind::Constraint { .. }, "==" | "<=" | ">=") => "a chain has three parts: `lo <= e <= hi`",
        (StatementKind::Constraint { .. }, _) => return fault,
        (_, ",") => "a list takes square brackets, as in `[1, 2]`, and a decimal takes a point, as in `1.5`",
        (
            StatementKind::Param { .. } | StatementKind::Let { .. } | StatementKind::Report { .. },
            "==" | "<=" | ">=" | "<" | ">" | "!=",
        ) => "a comparison is a value only inside brackets, as in `(y > 0)`; constraints follow `subject to`",
        (_, "==" | "<=" | ">=" | "<" | ">" | "<<" | ">>") => CONSTRAINTS,
        _ => return fault,
    };
    fault.help(help)
}

/// The fault of a constraint from `start` whose first expression is followed by `rest`.
pub fn no_relation(start: Stream<'_>, rest: Stream<'_>) -> Fault {
    let fault = unexpected(rest, "`==`, `<=`, `>=` or `in`");
    let first = start.peek();
    match look_up(STATEMENT_HABITS, first.text) {
        Some(help) if rest.since(start) == first.span && !rest.peek().is_any(COMPARISONS) => fault.help(help),
        _ if rest.peek().is("!=") => fault.help("a constraint cannot exclude single points"),
        _ if rest.peek().ends_line() && first.is_any(&["[", "("]) && is_enclosed(start, rest) => {
            Fault::new("in brackets, a comparison is a value and not a constraint")
                .at(rest.since(start))
                .help(ONE_EACH)
        }
        _ if rest.peek().ends_line() => Fault::new("this constraint has no `==`, `<=`, `>=` or `in`")
            .at(rest.since(start))
            .help("to continue a constraint on the next line, end this one with the operator"),
        _ => fault,
    }
}

/// Whether a comparison lies between the two places.
fn is_enclosed(start: Stream<'_>, rest: Stream<'_>) -> bool {
    start.rest()[..start.rest().len() - rest.rest().len()].iter().any(|token| token.is_any(COMPARISONS))
}

pub fn open_range(input: Stream<'_>) -> Fault {
    let fault = Fault::new("this range has no start").at(input.peek().span);
    fault.help("a range names both its ends, as in `x[1:3]` or `x[1:2:end]`")
}

pub fn overflow(number: &Token<'_>) -> Fault {
    Fault::new("this number is too large").at(number.span).help("numbers end near 1.8e308; infinity is `inf`")
}

pub fn late_argument(span: Span) -> Fault {
    let fault = Fault::new("a plain argument cannot follow a named one").at(span);
    fault.help("move it forward; several names go into a list, as in `except=[\"a\", \"b\"]`")
}

/// Finds rows of unequal length, and `[1 -2]`, which MATLAB reads as two entries and we would read as one.
pub fn misshapen(inside: Stream<'_>, rows: &[Vec<Expr>]) -> Option<Fault> {
    let span = |row: &[Expr]| row[0].span.to(row[row.len() - 1].span);
    let width = rows[0].len();
    // Other entries may be blocks.
    let is_numeric = rows.iter().flatten().all(|entry| matches!(entry.kind, ExprKind::Number(_)));
    if let Some(row) = rows.iter().find(|row| is_numeric && row.len() != width) {
        let message = format!("the rows of this matrix differ in length: {width} and {}", row.len());
        return Some(Fault::new(message).at(span(row)).label(span(&rows[0]), "the first row").help(COMMAS));
    }
    let tokens = inside.rest();
    let looks_like_a_sign = |(operator, term): &&(Operator, Expr)| {
        let k = tokens.partition_point(|token| token.span.start < term.span.start);
        matches!(operator, Operator::Add | Operator::Subtract)
            && tokens[k - 1].touches(&tokens[k])
            && !tokens[k - 2].touches(&tokens[k - 1])
    };
    let (_, term) = rows.iter().find_map(|row| match &row[..] {
        [Expr { kind: ExprKind::Operations { rest, .. }, .. }] => rest.iter().find(looks_like_a_sign),
        _ => None,
    })?;
    let help = format!("{COMMAS}; for a sum or a difference, put a space after the sign too");
    Some(Fault::new("this could be a new entry or a part of the one before").at(term.span).help(help))
}

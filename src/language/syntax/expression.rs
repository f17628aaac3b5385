//! Expressions, from the loosest operator to the tightest.

use nom::Parser;
use nom::branch::alt;
use nom::combinator::opt;
use nom::multi::{many0, separated_list1};
use nom::sequence::{preceded, terminated};

use super::ast::{Comparison, Condition, Expr, ExprKind, Loops, Name, Operator};
use super::hints::{self, unexpected};
use super::stream::{Parsed, Stream, bracketed, expect, maybe_name, name, nested, one_of, refuse, symbol};
use super::token::{TokenKind, number_value};
use crate::fault::Fault;

const ADDITIVE: &[(&str, Operator)] = &[("+", Operator::Add), ("-", Operator::Subtract)];
const MULTIPLICATIVE: &[(&str, Operator)] = &[
    ("*", Operator::Multiply),
    ("/", Operator::Divide),
    (".*", Operator::EntrywiseMultiply),
    ("./", Operator::EntrywiseDivide),
    ("\\", Operator::Solve),
];
const COMPARISONS: &[(&str, Comparison)] = &[
    ("==", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("<", Comparison::Less),
    ("<=", Comparison::AtMost),
    (">", Comparison::Greater),
    (">=", Comparison::AtLeast),
];

fn finish<'a>(start: Stream<'a>, rest: Stream<'a>, kind: ExprKind) -> Parsed<'a, Expr> {
    Ok((rest, Expr { kind, span: rest.since(start) }))
}

pub fn expression(input: Stream<'_>) -> Parsed<'_, Expr> {
    let (rest, first) = sum(input)?;
    if rest.peek().is(":") { range(input, rest.advance(), first) } else { Ok((rest, first)) }
}

/// What may stand inside brackets: an expression, or a comparison of two.
fn enclosed(input: Stream<'_>) -> Parsed<'_, Expr> {
    let (rest, left) = expression(input)?;
    if one_of(COMPARISONS)(rest).is_err() {
        return Ok((rest, left));
    }
    let (rest, condition) = compared(rest, left, "multiply comparisons for `and`: `(0 < x) .* (x < 1)`")?;
    finish(input, rest, ExprKind::Compare(condition))
}

fn range<'a>(start: Stream<'a>, input: Stream<'a>, first: Expr) -> Parsed<'a, Expr> {
    let (rest, (second, third)) = (sum, opt(preceded(symbol(":"), sum))).parse(input)?;
    let (step, last) = match third {
        Some(third) => (Some(Box::new(second)), third),
        None => (None, second),
    };
    finish(start, rest, ExprKind::Range { first: Box::new(first), step, last: Box::new(last) })
}

fn sum(input: Stream<'_>) -> Parsed<'_, Expr> {
    operations(input, ADDITIVE, |input| operations(input, MULTIPLICATIVE, signed))
}

fn operations<'a>(
    input: Stream<'a>,
    operators: &'static [(&str, Operator)],
    operand: fn(Stream<'a>) -> Parsed<'a, Expr>,
) -> Parsed<'a, Expr> {
    let (after, first) = operand(input)?;
    if one_of(operators)(after).is_err() {
        return Ok((after, first));
    }
    let (after, rest) = many0((one_of(operators), operand)).parse(after)?;
    finish(input, after, ExprKind::Operations { first: Box::new(first), rest })
}

fn signed(input: Stream<'_>) -> Parsed<'_, Expr> {
    let Ok((rest, sign)) = one_of(ADDITIVE)(input) else { return power(input) };
    let (rest, operand) = nested(rest, signed)?;
    finish(
        input,
        rest,
        if sign == Operator::Add { operand.kind } else { ExprKind::Negate(Box::new(operand)) },
    )
}

fn power(input: Stream<'_>) -> Parsed<'_, Expr> {
    let (rest, base) = postfixed(input)?;
    let Ok((rest, entrywise)) = one_of(&[("^", false), (".^", true)])(rest) else { return Ok((rest, base)) };
    let (rest, exponent) = nested(rest, signed)?;
    finish(input, rest, ExprKind::Power { base: Box::new(base), exponent: Box::new(exponent), entrywise })
}

fn postfixed(input: Stream<'_>) -> Parsed<'_, Expr> {
    let mut fresh = input;
    fresh.deepest = input.depth;
    let (mut rest, mut value) = primary(fresh)?;
    while rest.peek().is_any(&["'", "["]) {
        rest = rest.reach(rest.deepest + 1)?;
        let base = Box::new(value);
        (rest, value) = if rest.peek().is("'") {
            finish(input, rest.advance(), ExprKind::Transpose(base))?
        } else {
            let (rest, indices) = bracketed(rest, "]", indices)?;
            finish(input, rest, ExprKind::Index { base, indices })?
        };
    }
    Ok((rest.reach(input.deepest)?, value))
}

fn indices(input: Stream<'_>) -> Parsed<'_, Vec<Option<Expr>>> {
    let everything = |input| match symbol(":")(input)? {
        (rest, ()) if rest.peek().is_any(&[",", "]"]) => Ok((rest, None)),
        _ => refuse(hints::open_range(input)),
    };
    separated_list1(symbol(","), alt((everything, enclosed.map(Some)))).parse(input)
}

fn primary(input: Stream<'_>) -> Parsed<'_, Expr> {
    let token = input.peek();
    let (rest, kind) = match (token.kind, maybe_name(input)) {
        (_, Ok((rest, function))) if rest.peek().is("(") => {
            bracketed(rest, ")", |rest| call(rest, function))?
        }
        (_, Ok((rest, name))) => (rest, ExprKind::Name(name.text)),
        (TokenKind::Number, _) => match number_value(token) {
            Some(value) => (input.advance(), ExprKind::Number(value)),
            None => return refuse(hints::overflow(token)),
        },
        (TokenKind::Text, _) => (input.advance(), ExprKind::Text(token.text.to_owned())),
        _ if token.is("(") => bracketed(input, ")", enclosed).map(|(rest, inner)| (rest, inner.kind))?,
        _ if token.is("[") => bracketed(input, "]", matrix)?,
        _ => return refuse(unexpected(input, "an expression")),
    };
    finish(input, rest, kind)
}

fn call(mut input: Stream<'_>, function: Name) -> Parsed<'_, ExprKind> {
    let (mut arguments, mut keywords) = (Vec::new(), Vec::new());
    while !input.peek().is(")") {
        let (rest, keyword) = opt(terminated(maybe_name, symbol("="))).parse(input)?;
        let (mut rest, mut value) = enclosed(rest)?;
        if rest.peek().is("for") && keyword.is_none() && arguments.is_empty() {
            let (after, loops) = loops(rest)?;
            (rest, value) = finish(input, after, ExprKind::Generator { body: Box::new(value), loops })?;
            return Ok((rest, ExprKind::Call { function, arguments: vec![value], keywords }));
        }
        match keyword {
            Some(keyword) => keywords.push((keyword, value)),
            None if keywords.is_empty() => arguments.push(value),
            None => return refuse(hints::late_argument(value.span)),
        }
        input = rest;
        let Ok((rest, ())) = symbol(",")(input) else { break };
        input = rest;
    }
    Ok((input, ExprKind::Call { function, arguments, keywords }))
}

fn matrix(input: Stream<'_>) -> Parsed<'_, ExprKind> {
    let (mut rest, first) = enclosed(input)?;
    if rest.peek().is("for") {
        let (rest, loops) = loops(rest)?;
        return Ok((rest, ExprKind::Comprehension { body: Box::new(first), loops }));
    }
    let (mut rows, mut row) = (Vec::new(), vec![first]);
    while let Ok((after, ends_row)) = one_of(&[(",", false), (";", true)])(rest) {
        rest = after;
        if rest.peek().is("]") {
            break;
        }
        if ends_row {
            rows.push(std::mem::take(&mut row));
        }
        let (after, entry) = enclosed(rest)?;
        rest = after;
        row.push(entry);
    }
    rows.push(row);
    match hints::misshapen(input, &rows).filter(|_| rest.peek().is("]")) {
        Some(fault) => refuse(fault),
        None => Ok((rest, ExprKind::Matrix(rows))),
    }
}

/// `for i in 1:n, j in 1:n if i < j`, from its `for`.
pub fn loops(input: Stream<'_>) -> Parsed<'_, Loops> {
    let range = (name, preceded(expect("in"), expression));
    let ranges = separated_list1(alt((symbol(","), symbol("for"))), range);
    (preceded(symbol("for"), ranges), opt(preceded(symbol("if"), condition)))
        .map(|(ranges, condition)| Loops { ranges, condition })
        .parse(input)
}

fn condition(input: Stream<'_>) -> Parsed<'_, Box<Condition>> {
    let (rest, left) = expression(input)?;
    compared(rest, left, "put the other one into the range, as in `for i in 1:n, j in i+1:n`")
}

/// The rest of a comparison. `for_several` is the advice to somebody who goes on with another.
fn compared<'a>(rest: Stream<'a>, left: Expr, for_several: &str) -> Parsed<'a, Box<Condition>> {
    let Ok((rest, comparison)) = one_of(COMPARISONS)(rest) else {
        return refuse(unexpected(rest, "a comparison (`==`, `!=`, `<`, `<=`, `>` or `>=`)"));
    };
    let (rest, right) = expression(rest)?;
    if one_of(COMPARISONS)(rest).is_ok() || rest.peek().is_any(&["&&", "||", "&", "|", "and", "or", "if"]) {
        let fault = Fault::new("a condition is a single comparison").at(rest.peek().span);
        return refuse(fault.help(for_several));
    }
    Ok((rest, Box::new(Condition { left, comparison, right })))
}

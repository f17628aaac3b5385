//! Statements and constraints.

use nom::Parser;
use nom::combinator::opt;
use nom::multi::{many1, separated_list1};
use nom::sequence::{preceded, terminated};

use super::ast::{ConstraintBody, Expr, ExprKind, Name, Relation, Sense, SetExpr, Statement, StatementKind};
use super::expression::{expression, loops};
use super::hints::{self, unexpected};
use super::layout::begins_statement;
use super::stream::{Parsed, Stream, bracketed, expect, maybe_name, name, one_of, refuse, symbol};
use super::token::TokenKind;
use crate::fault::Fault;

const RELATIONS: &[(&str, Relation)] =
    &[("==", Relation::Equal), ("<=", Relation::AtMost), (">=", Relation::AtLeast)];

pub fn model(mut input: Stream<'_>) -> Parsed<'_, Vec<Statement>> {
    let mut statements = Vec::new();
    let mut in_constraints = false;
    while input.peek().kind != TokenKind::End {
        if begins_statement(input.rest()) {
            in_constraints = input.peek().is("subject");
            if in_constraints {
                input = (expect("to"), opt(symbol(":"))).parse(input.advance())?.0;
            }
        }
        if !input.peek().ends_line() {
            let (rest, kind) = if in_constraints { constraint(input) } else { statement(input) }?;
            if !rest.peek().ends_line() {
                return refuse(hints::after_statement(rest, &kind));
            }
            statements.push(Statement { kind, span: rest.since(input) });
            input = rest;
        }
        input = input.advance();
    }
    Ok((input, statements))
}

fn statement(input: Stream<'_>) -> Parsed<'_, StatementKind> {
    let rest = input.advance();
    let binding = || (name, preceded(expect("="), expression));
    let objective =
        |sense| expression.map(move |value| StatementKind::Objective { sense, value }).parse(rest);
    match if input.peek().kind == TokenKind::Word { input.peek().text } else { "" } {
        "param" if rest.ahead(1).ends_line() => {
            name.map(|name| StatementKind::Param { name, value: None }).parse(rest)
        }
        "param" => {
            binding().map(|(name, value)| StatementKind::Param { name, value: Some(value) }).parse(rest)
        }
        "let" => binding().map(|(name, value)| StatementKind::Let { name, value }).parse(rest),
        "report" => binding().map(|(name, value)| StatementKind::Report { name, value }).parse(rest),
        "minimize" => objective(Sense::Minimize),
        "maximize" => objective(Sense::Maximize),
        "var" => variable(rest),
        "def" => definition(rest),
        "plot" => {
            separated_list1(symbol(","), expression).map(|values| StatementKind::Plot { values }).parse(rest)
        }
        "option" => option(rest),
        _ => refuse(hints::not_a_statement(input)),
    }
}

/// The comma-separated expressions in a pair of brackets, if `opener` comes next.
fn list<'a>(opener: &'static str, closer: &'static str) -> impl Fn(Stream<'a>) -> Parsed<'a, Vec<Expr>> {
    move |input| match input.peek().is(opener) {
        true => bracketed(input, closer, |inner| separated_list1(symbol(","), expression).parse(inner)),
        false => Ok((input, Vec::new())),
    }
}

fn variable(input: Stream<'_>) -> Parsed<'_, StatementKind> {
    let complex = opt(symbol("complex")).map(|word| word.is_some());
    let (set, init) = (opt(preceded(symbol("in"), set)), opt(preceded(symbol("init"), expression)));
    (name, list("[", "]"), complex, set, init)
        .map(|(name, sizes, complex, set, init)| StatementKind::Var { name, sizes, complex, set, init })
        .parse(input)
}

fn set(input: Stream<'_>) -> Parsed<'_, SetExpr> {
    let Ok((rest, name)) = maybe_name(input) else {
        return refuse(unexpected(input, "a set").help("an interval is written `box(lo, hi)`"));
    };
    let (rest, arguments) = list("(", ")")(rest)?;
    Ok((rest, SetExpr { name, arguments, span: rest.since(input) }))
}

fn definition(input: Stream<'_>) -> Parsed<'_, StatementKind> {
    let (rest, function) = name(input)?;
    expect("(")(rest)?;
    let (rest, parameters) = bracketed(rest, ")", |inner| match inner.peek().is(")") {
        true => Ok((inner, Vec::new())),
        false => separated_list1(symbol(","), name).parse(inner),
    })?;
    let (rest, body) = preceded(expect("="), expression).parse(rest)?;
    Ok((rest, StatementKind::Def { name: function, parameters, body }))
}

fn option(input: Stream<'_>) -> Parsed<'_, StatementKind> {
    let (rest, name) = terminated(hyphenated, expect("=")).parse(input)?;
    let (rest, value) = match hyphenated(rest) {
        Ok((rest, word)) if matches!(name.text.as_str(), "solver" | "errors") && word.text.contains('-') => {
            (rest, Expr { kind: ExprKind::Text(word.text), span: word.span })
        }
        _ => expression(rest)?,
    };
    Ok((rest, StatementKind::Option { name, value }))
}

/// A name as the command line spells it, such as `max-iter` or `prox-grad`.
fn hyphenated(input: Stream<'_>) -> Parsed<'_, Name> {
    let (rest, parts) = separated_list1(symbol("-"), name.map(|part| part.text)).parse(input)?;
    Ok((rest, Name { text: parts.join("-"), span: rest.since(input) }))
}

fn constraint(input: Stream<'_>) -> Parsed<'_, StatementKind> {
    (opt(terminated(maybe_name, symbol(":"))), constraint_body, opt(loops))
        .map(|(label, body, loops)| StatementKind::Constraint { label, body, loops })
        .parse(input)
}

fn constraint_body(input: Stream<'_>) -> Parsed<'_, ConstraintBody> {
    let (rest, left) = expression(input)?;
    if let (rest, Some(set)) = opt(preceded(symbol("in"), set)).parse(rest)? {
        return Ok((rest, ConstraintBody::Member { value: left, set }));
    }
    if rest.peek().is_any(&["<<", ">>"]) {
        let order = if rest.peek().is("<<") { "<<" } else { ">>" };
        let (rest, mut sides) = many1(preceded(symbol(order), expression)).parse(rest)?;
        sides.insert(0, left);
        if order == ">>" {
            sides.reverse();
        }
        return Ok((rest, ConstraintBody::Semidefinite(sides)));
    }
    let mut side = opt((one_of(RELATIONS), expression));
    let (middle, Some((relation, right))) = side.parse(rest)? else {
        return refuse(hints::no_relation(input, rest));
    };
    let (rest, third) = side.parse(middle)?;
    let body = match (relation, third) {
        (_, None) => ConstraintBody::Compare { left, relation, right },
        (Relation::AtMost, Some((Relation::AtMost, high))) => {
            ConstraintBody::Chain { low: left, middle: right, high }
        }
        (Relation::AtLeast, Some((Relation::AtLeast, low))) => {
            ConstraintBody::Chain { low, middle: right, high: left }
        }
        _ => {
            let fault = Fault::new("a chain is `lo <= e <= hi` or `hi >= e >= lo`").at(middle.peek().span);
            return refuse(fault.help("write two constraints, one on each line"));
        }
    };
    Ok((rest, body))
}

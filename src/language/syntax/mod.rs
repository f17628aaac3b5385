//! From text to a syntax tree: `token` cuts the text up, `layout` decides which line ends count, and
//! `statement` and `expression` parse the result. No token is parsed twice.

pub mod ast;
mod expression;
mod hints;
mod layout;
mod statement;
mod stream;
#[cfg(test)]
mod tests;
mod token;

use std::ops::Range;

use nom::Parser;
use nom::multi::separated_list1;

use crate::fault::{Fallible, Span};
use ast::{Expr, Statement};
use stream::{Parsed, Stream, symbol};
use token::TokenKind;

pub const KEYWORDS: &[&str] = &[
    "param", "var", "let", "def", "minimize", "maximize", "subject", "to", "report", "plot", "option",
    "complex", "in", "init", "for", "if", "end",
];

/// Parses a model. Spans are byte offsets plus `base`.
pub fn parse(text: &str, base: usize) -> Fallible<Vec<Statement>> {
    parse_whole(text, base, statement::model)
}

pub fn parse_expression(text: &str, base: usize) -> Fallible<Expr> {
    parse_whole(text, base, expression::expression)
}

/// Parses an expression that defines a built-in. All its parts are given the place of the call.
pub fn parse_formula(text: &str, span: Span) -> Fallible<Expr> {
    let mut tokens = token::tokenize(text, 0);
    tokens.iter_mut().for_each(|token| token.span = span);
    Ok(expression::expression(Stream::new(&tokens)).map_err(stream::into_fault)?.1)
}

/// Parses one or more expressions with commas between them.
pub fn parse_expressions(text: &str, base: usize) -> Fallible<Vec<Expr>> {
    parse_whole(text, base, |input| separated_list1(symbol(","), expression::expression).parse(input))
}

fn parse_whole<T>(text: &str, base: usize, parser: fn(Stream<'_>) -> Parsed<'_, T>) -> Fallible<T> {
    let tokens = layout::join_lines(text, base).tokens;
    let (rest, parsed) = parser(Stream::new(&tokens)).map_err(stream::into_fault)?;
    let rest = if rest.peek().kind == TokenKind::LineEnd { rest.advance() } else { rest };
    match rest.peek().kind {
        TokenKind::End => Ok(parsed),
        _ => Err(hints::unexpected(rest, "the end of the expression")),
    }
}

/// Whether the last statement goes on: a bracket is open, or the text ends in an operator or a comma.
pub fn is_incomplete(text: &str) -> bool {
    layout::join_lines(text, 0).unfinished
}

/// Whether the text opens with a statement, as opposed to an expression.
pub fn starts_statement(text: &str) -> bool {
    layout::begins_statement(&layout::join_lines(text, 0).tokens)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenClass {
    Keyword,
    Name,
    /// A name that is followed by `(`.
    Function,
    Number,
    Text,
    Operator,
    Comment,
    /// A character that the language has no use for.
    Invalid,
}

/// Classifies everything but white space, in order, however faulty the text is.
pub fn highlight(text: &str) -> Vec<(Range<usize>, TokenClass)> {
    let tokens = token::tokenize(text, 0);
    let classify = |(k, token): (usize, &token::Token<'_>)| {
        let class = match token.kind {
            TokenKind::Word if KEYWORDS.contains(&token.text) => TokenClass::Keyword,
            TokenKind::Word if tokens[k + 1].is("(") => TokenClass::Function,
            TokenKind::Word => TokenClass::Name,
            TokenKind::Number => TokenClass::Number,
            TokenKind::Text | TokenKind::UnclosedText => TokenClass::Text,
            TokenKind::Symbol => TokenClass::Operator,
            TokenKind::Comment => TokenClass::Comment,
            TokenKind::Foreign => TokenClass::Invalid,
            TokenKind::LineEnd | TokenKind::End => return None,
        };
        Some((token.span.start..token.span.end, class))
    };
    tokens.iter().enumerate().filter_map(classify).collect()
}

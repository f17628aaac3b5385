//! The token stream that nom's combinators run over, and the parsers of single tokens.

use std::iter::Enumerate;
use std::slice::Iter;

use nom::error::{ErrorKind, ParseError};
use nom::{IResult, Needed};

use super::ast::Name;
use super::hints::{unclosed, unexpected};
use super::layout::RESERVED;
use super::token::{Token, TokenKind};
use crate::fault::{Fault, Span};

/// Far above what anyone writes, and low enough that no stage overflows its stack on the tree.
pub const MAX_NESTING: usize = 200;

#[derive(Clone, Copy)]
pub struct Stream<'a> {
    tokens: &'a [Token<'a>],
    at: usize,
    /// The levels of nesting that are open here.
    pub depth: usize,
    /// The deepest level inside the operand being read. A postfix operator pushes all of it down.
    pub deepest: usize,
}

/// Empty where a parser merely does not apply.
pub struct Stop(Option<Box<Fault>>);

pub type Parsed<'a, T> = IResult<Stream<'a>, T, Stop>;

const NO_MATCH: nom::Err<Stop> = nom::Err::Error(Stop(None));

pub fn refuse<T>(fault: Fault) -> Result<T, nom::Err<Stop>> {
    Err(nom::Err::Failure(Stop(Some(Box::new(fault)))))
}

pub fn into_fault(stop: nom::Err<Stop>) -> Fault {
    match stop {
        nom::Err::Failure(Stop(Some(fault))) => *fault,
        _ => Fault::new("this text cannot be parsed"),
    }
}

impl<'a> Stream<'a> {
    pub fn new(tokens: &'a [Token<'a>]) -> Self {
        Self { tokens, at: 0, depth: 0, deepest: 0 }
    }

    pub fn rest(self) -> &'a [Token<'a>] {
        &self.tokens[self.at..]
    }

    pub fn peek(self) -> &'a Token<'a> {
        self.ahead(0)
    }

    pub fn ahead(self, count: usize) -> &'a Token<'a> {
        &self.tokens[(self.at + count).min(self.tokens.len() - 1)]
    }

    pub fn previous(self) -> Option<&'a Token<'a>> {
        self.tokens[..self.at].last()
    }

    pub fn advance(self) -> Self {
        Self { at: (self.at + 1).min(self.tokens.len() - 1), ..self }
    }

    /// The text read since `start`.
    pub fn since(self, start: Stream<'_>) -> Span {
        self.previous().map_or(start.peek().span, |last| start.peek().span.to(last.span))
    }

    /// Notes that the tree has reached `level`.
    pub fn reach(self, level: usize) -> Result<Self, nom::Err<Stop>> {
        if level > MAX_NESTING {
            let span = self.previous().unwrap_or(self.peek()).span;
            let fault = Fault::new(format!("this expression is nested more than {MAX_NESTING} levels deep"));
            return refuse(fault.at(span).help("name its inner parts with `let`"));
        }
        Ok(Self { deepest: self.deepest.max(level), ..self })
    }
}

/// Runs `parser` one level further down.
pub fn nested<'a, T>(input: Stream<'a>, parser: impl FnOnce(Stream<'a>) -> Parsed<'a, T>) -> Parsed<'a, T> {
    let depth = input.depth;
    let (rest, parsed) = parser(Stream { depth: depth + 1, ..input.reach(depth + 1)? })?;
    Ok((Stream { depth, ..rest }, parsed))
}

/// Runs `parser` between the opening bracket at the head of `input` and `closer`.
pub fn bracketed<'a, T>(
    input: Stream<'a>,
    closer: &'static str,
    parser: impl FnOnce(Stream<'a>) -> Parsed<'a, T>,
) -> Parsed<'a, T> {
    let (rest, parsed) = nested(input.advance(), parser)?;
    if rest.peek().is(closer) { Ok((rest.advance(), parsed)) } else { refuse(unclosed(input, rest, closer)) }
}

/// Matches one word or symbol.
pub fn symbol<'a>(text: &'static str) -> impl Fn(Stream<'a>) -> Parsed<'a, ()> {
    move |input| if input.peek().is(text) { Ok((input.advance(), ())) } else { Err(NO_MATCH) }
}

/// Matches one of several symbols, and gives its meaning.
pub fn one_of<'a, T: Copy>(table: &'static [(&str, T)]) -> impl Fn(Stream<'a>) -> Parsed<'a, T> {
    move |input| match table.iter().find(|entry| input.peek().is(entry.0)) {
        Some(&(_, meaning)) => Ok((input.advance(), meaning)),
        None => Err(NO_MATCH),
    }
}

/// Demands one word or symbol.
pub fn expect<'a>(text: &'static str) -> impl Fn(Stream<'a>) -> Parsed<'a, ()> {
    move |input| symbol(text)(input).or_else(|_| refuse(unexpected(input, &format!("`{text}`"))))
}

pub fn maybe_name(input: Stream<'_>) -> Parsed<'_, Name> {
    let token = input.peek();
    if token.kind != TokenKind::Word || token.is_any(RESERVED) {
        return Err(NO_MATCH);
    }
    Ok((input.advance(), Name { text: token.text.to_owned(), span: token.span }))
}

pub fn name(input: Stream<'_>) -> Parsed<'_, Name> {
    maybe_name(input).or_else(|_| refuse(unexpected(input, "a name")))
}

impl<'a> ParseError<Stream<'a>> for Stop {
    fn from_error_kind(_: Stream<'a>, _: ErrorKind) -> Self {
        Stop(None)
    }

    fn append(_: Stream<'a>, _: ErrorKind, other: Self) -> Self {
        other
    }
}

impl<'a> nom::Input for Stream<'a> {
    type Item = &'a Token<'a>;
    type Iter = Iter<'a, Token<'a>>;
    type IterIndices = Enumerate<Self::Iter>;

    fn input_len(&self) -> usize {
        self.rest().len()
    }

    fn take(&self, index: usize) -> Self {
        Self { tokens: &self.tokens[..self.at + index], ..*self }
    }

    fn take_from(&self, index: usize) -> Self {
        Self { at: self.at + index, ..*self }
    }

    fn take_split(&self, index: usize) -> (Self, Self) {
        (self.take_from(index), self.take(index))
    }

    fn position<P: Fn(Self::Item) -> bool>(&self, predicate: P) -> Option<usize> {
        self.iter_elements().position(predicate)
    }

    fn iter_elements(&self) -> Self::Iter {
        self.rest().iter()
    }

    fn iter_indices(&self) -> Self::IterIndices {
        self.iter_elements().enumerate()
    }

    fn slice_index(&self, count: usize) -> Result<usize, Needed> {
        if count <= self.input_len() { Ok(count) } else { Err(Needed::Unknown) }
    }
}

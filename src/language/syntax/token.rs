//! Cuts text into tokens. This never fails: what the language has no use for becomes a `Foreign` token,
//! so that the parser reports faults in the order of the text.

use nom::branch::alt;
use nom::bytes::complete::{tag, take_till, take_while};
use nom::character::complete::{anychar, char, digit1, one_of, satisfy};
use nom::combinator::{not, opt, recognize, value};
use nom::{IResult, Parser};

use crate::fault::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    Word,
    Number,
    Text,
    UnclosedText,
    Symbol,
    Foreign,
    Comment,
    LineEnd,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: TokenKind,
    /// The plain spelling of a symbol, the inside of a string, and otherwise the text as typed.
    pub text: &'a str,
    pub span: Span,
}

impl Token<'_> {
    /// Whether this is the given word or symbol.
    pub fn is(&self, text: &str) -> bool {
        self.kind != TokenKind::Text && self.kind != TokenKind::UnclosedText && self.text == text
    }

    pub fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    pub fn ends_line(&self) -> bool {
        matches!(self.kind, TokenKind::LineEnd | TokenKind::End)
    }

    pub fn touches(&self, next: &Token<'_>) -> bool {
        self.span.end == next.span.start
    }
}

/// Other languages' operators, kept whole for the sake of their hints.
const FOREIGN: &[&str] = &[
    "...", ".==", ".<=", ".>=", "**", "//", "/*", "~=", "=<", "=>", ":=", "+=", "-=", "&&", "||", ".+", ".-",
    ".'", "<>",
];
const SYMBOLS: &[&str] = &[
    ".*", "./", ".^", "\\", "<<", ">>", "==", "<=", ">=", "!=", "+", "-", "*", "/", "^", "'", ":", ",", ";",
    "=", "<", ">", "(", ")", "[", "]",
];
const PRIMES: &str = "′’‘´ʹʼ";
/// What typesetting and word processors make of the plain spellings.
const TYPESET: &[(&str, TokenKind, &str)] = &[
    ("≤⩽≦", TokenKind::Symbol, "<="),
    ("≥⩾≧", TokenKind::Symbol, ">="),
    ("⪰≽", TokenKind::Symbol, ">>"),
    ("⪯≼", TokenKind::Symbol, "<<"),
    ("≠", TokenKind::Symbol, "!="),
    ("−–—‐‑", TokenKind::Symbol, "-"),
    ("×∗", TokenKind::Symbol, "*"),
    (PRIMES, TokenKind::Symbol, "'"),
    ("∈", TokenKind::Word, "in"),
    ("∞", TokenKind::Number, "inf"),
];
const QUOTES: &str = "\"“”„″";

type Lexed<'a> = IResult<&'a str, (TokenKind, &'a str), ()>;

/// The tokens of `text`, closed by one of kind `End`.
pub fn tokenize(text: &str, base: usize) -> Vec<Token<'_>> {
    let offset = |rest: &str| base + text.len() - rest.len();
    let mut tokens = Vec::new();
    let mut rest = text.trim_start_matches(is_blank);
    while let Ok((after, (kind, text))) = token(rest) {
        tokens.push(Token { kind, text, span: Span::new(offset(rest), offset(after)) });
        rest = after.trim_start_matches(is_blank);
    }
    tokens.push(Token { kind: TokenKind::End, text: "", span: Span::new(offset(rest), offset(rest)) });
    tokens
}

fn token(input: &str) -> Lexed<'_> {
    let line_end = alt((tag("\r\n"), recognize(satisfy(is_line_end))));
    alt((
        recognize((satisfy(starts_name), take_while(continues_name))).map(|text| (TokenKind::Word, text)),
        number,
        line_end.map(|text| (TokenKind::LineEnd, text)),
        recognize((char('#'), take_till(is_line_end))).map(|text| (TokenKind::Comment, text)),
        string,
        operator,
        recognize(anychar).map(|text| (TokenKind::Foreign, text)),
    ))
    .parse(input)
}

fn number(input: &str) -> Lexed<'_> {
    // In `1./x` the point belongs to the operator.
    let point = (char('.'), not(one_of("*/^.")));
    // Not `digit0`: at the end of the text, nom 8.0 lets `recognize` lose the digits that it took.
    let mantissa = alt((value((), (digit1, opt((point, opt(digit1))))), value((), (char('.'), digit1))));
    let exponent = (one_of("eE"), opt(one_of("+-−–")), digit1);
    recognize((mantissa, opt(exponent))).map(|text| (TokenKind::Number, text)).parse(input)
}

pub fn number_value(token: &Token<'_>) -> Option<f64> {
    let value = token.text.parse().or_else(|_| token.text.replace(['−', '–'], "-").parse::<f64>()).ok()?;
    (value.is_finite() || token.text == "inf").then_some(value)
}

/// A string has no escapes, so that a Windows path can be pasted as it is.
fn string(input: &str) -> Lexed<'_> {
    let (inside, opening) = one_of(QUOTES).parse(input)?;
    let until = |closing: &'static str| {
        (take_till(move |c| closing.contains(c) || is_line_end(c)), one_of(closing))
            .map(|(text, _)| (TokenKind::Text, text))
    };
    let unclosed = take_till(is_line_end).map(|text| (TokenKind::UnclosedText, text));
    alt((until(if opening == '"' { "\"" } else { QUOTES }), until(QUOTES), unclosed)).parse(inside)
}

fn operator(input: &str) -> Lexed<'_> {
    // At the end of a line, a backslash is another language's way to go on.
    if let Some(rest) = input.strip_prefix('\\')
        && rest
            .trim_start_matches(is_blank)
            .chars()
            .next()
            .is_none_or(|next| next == '#' || is_line_end(next))
    {
        return Ok((rest, (TokenKind::Foreign, "\\")));
    }
    for (spellings, kind) in [(FOREIGN, TokenKind::Foreign), (SYMBOLS, TokenKind::Symbol)] {
        if let Some(spelling) = spellings.iter().find(|spelling| input.starts_with(**spelling)) {
            return Ok((&input[spelling.len()..], (kind, spelling)));
        }
    }
    let (rest, typed) = anychar(input)?;
    let typeset = TYPESET.iter().find(|entry| entry.0.contains(typed));
    typeset.map(|&(_, kind, plain)| (rest, (kind, plain))).ok_or(nom::Err::Error(()))
}

fn is_line_end(c: char) -> bool {
    matches!(c, '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

/// White space, and the invisible marks that pasting brings along.
fn is_blank(c: char) -> bool {
    let invisible = matches!(c, '\u{1a}' | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}');
    invisible || (c.is_whitespace() && !is_line_end(c))
}

fn starts_name(c: char) -> bool {
    c.is_ascii_alphabetic()
        || matches!(c, '_' | '∇' | '∂' | '∆')
        || (c.is_alphabetic() && !PRIMES.contains(c))
}

fn continues_name(c: char) -> bool {
    let accent_or_subscript = matches!(c, '\u{300}'..='\u{36f}' | '\u{20d0}'..='\u{20ef}' | '₊' | '₋');
    starts_name(c) || c.is_numeric() || accent_or_subscript
}

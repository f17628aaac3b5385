//! What an editor needs to know about the language: its words, and how to colour a line.

use std::ops::Range;

use crate::language::lower;
use crate::language::syntax;

/// A built-in function, constant or set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Builtin {
    /// The name by which a model refers to it.
    pub name: &'static str,
    /// How it is written, with its arguments.
    pub usage: &'static str,
    /// What it means.
    pub summary: &'static str,
    /// A use of it that needs no declarations.
    pub example: &'static str,
    /// The heading that it is listed under.
    pub group: &'static str,
}

/// Everything built in, in the order of the reference.
pub fn builtins() -> Vec<Builtin> {
    let listed = lower::builtins().iter();
    listed
        .map(|it| Builtin {
            name: it.name,
            usage: it.signature,
            summary: it.summary,
            example: it.example,
            group: it.category.title(),
        })
        .collect()
}

/// The words of the grammar.
pub fn keywords() -> &'static [&'static str] {
    syntax::KEYWORDS
}

/// What `option solver` can be, with `auto` first.
pub fn solvers() -> Vec<&'static str> {
    super::options::solver_names()
}

/// The names that `option` takes.
pub fn options() -> &'static [&'static str] {
    &super::options::NAMES
}

/// Whether the last statement of `text` must go on: a bracket is open, or it ends in an operator.
pub fn is_incomplete(text: &str) -> bool {
    syntax::is_incomplete(text)
}

/// Whether `text` opens with a statement, as opposed to an expression.
pub fn starts_statement(text: &str) -> bool {
    syntax::starts_statement(text)
}

/// The kinds of text that are worth a colour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Highlight {
    /// One of [`keywords`].
    Keyword,
    /// A name that is being called.
    Function,
    /// A number.
    Number,
    /// A text in quotes, closed or not.
    Text,
    /// From `#` to the end of the line.
    Comment,
    /// A character that the language has no use for.
    Invalid,
}

/// The byte ranges of `text` to colour, in order, however faulty it is.
pub fn highlight(text: &str) -> Vec<(Range<usize>, Highlight)> {
    use syntax::TokenClass as Class;
    let coloured = syntax::highlight(text).into_iter().filter_map(|(range, class)| match class {
        Class::Keyword => Some((range, Highlight::Keyword)),
        Class::Function => Some((range, Highlight::Function)),
        Class::Number => Some((range, Highlight::Number)),
        Class::Text => Some((range, Highlight::Text)),
        Class::Comment => Some((range, Highlight::Comment)),
        Class::Invalid => Some((range, Highlight::Invalid)),
        Class::Name | Class::Operator => None,
    });
    coloured.collect()
}

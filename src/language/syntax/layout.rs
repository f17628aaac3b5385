//! Decides which line ends close a statement, and drops the others along with the comments.

use super::token::{Token, TokenKind, tokenize};

pub const STATEMENT_WORDS: &[&str] =
    &["param", "var", "let", "def", "minimize", "maximize", "subject", "report", "plot", "option"];
/// The words that cannot be names. The other keywords count only where a name could not stand.
pub const RESERVED: &[&str] = &["minimize", "maximize", "for", "in", "if"];
pub const BINARY_OPERATORS: &[&str] = &["+", "-", "*", "/", ".*", "./", "^", ".^", ":"];
pub const COMPARISONS: &[&str] = &["==", "<=", ">=", "!=", "<", ">", "=", "<<", ">>"];

pub struct Lines<'a> {
    /// One `LineEnd` stands between two statements, and `End` comes last.
    pub tokens: Vec<Token<'a>>,
    pub unfinished: bool,
}

pub fn join_lines(text: &str, base: usize) -> Lines<'_> {
    let mut all = tokenize(text, base);
    all.retain(|token| token.kind != TokenKind::Comment);
    let mut tokens: Vec<Token<'_>> = Vec::with_capacity(all.len());
    let (mut open_brackets, mut in_constraints, mut at_line_start) = (0usize, false, true);
    let mut unfinished = false;
    for (k, token) in all.iter().enumerate() {
        if token.ends_line() {
            at_line_start = true;
            continue;
        }
        if std::mem::take(&mut at_line_start) {
            // A new statement wins over an open bracket, so the fault is found where the bracket is.
            let is_new = begins_statement(&all[k..]);
            let leans_back = !in_constraints && token.is_any(BINARY_OPERATORS);
            if is_new || !(unfinished || leans_back) {
                tokens.extend(closing(&tokens, TokenKind::LineEnd));
                open_brackets = 0;
            }
            if is_new {
                in_constraints = token.is("subject");
            }
        }
        if token.is_any(&["(", "["]) {
            open_brackets += 1;
        } else if token.is_any(&[")", "]"]) {
            open_brackets = open_brackets.saturating_sub(1);
        }
        unfinished = open_brackets > 0
            || token.is_any(BINARY_OPERATORS)
            || token.is_any(COMPARISONS)
            || token.is_any(&[",", "minimize", "maximize"]);
        tokens.push(*token);
    }
    unfinished |= matches!(&tokens[..], [.., subject, to] if subject.is("subject") && to.is("to"));
    tokens.extend(closing(&tokens, TokenKind::End).or(all.pop()));
    Lines { tokens, unfinished }
}

/// A mark at the last token, where a message about a missing part should point.
fn closing<'a>(tokens: &[Token<'a>], kind: TokenKind) -> Option<Token<'a>> {
    tokens.last().map(|last| Token { kind, text: "", span: last.span })
}

pub fn begins_statement(line: &[Token<'_>]) -> bool {
    let [first, second, ..] = line else { return false };
    let used_as_name = second.kind == TokenKind::Symbol
        || second.is_any(&["in", "for", "if"])
        || first.is("plot") && second.ends_line();
    first.is_any(STATEMENT_WORDS) && (first.is_any(RESERVED) || !used_as_name)
}

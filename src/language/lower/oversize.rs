//! Refuses a text that is plainly past the limits, in one pass over its bytes. Parsing it would take many seconds.

use super::limits::{MAX_NODES, MAX_STEPS};
use crate::fault::{Fallible, Fault, Span};

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | 0x80..)
}

/// Each name or number of a statement is a subexpression. Each sum, call or product with a bracket is an
/// operation, outside a param, a `def` and square brackets.
pub fn check_text(text: &str, base: usize) -> Fallible<()> {
    if text.len() < 2 * MAX_NODES {
        return Ok(());
    }
    let (mut words, mut operations, mut brackets, mut start) = (0, 0, 0usize, 0);
    for line in text.split_inclusive(['\n', '\r']) {
        let offset = line.as_ptr().addr() - text.as_ptr().addr();
        if brackets == 0 {
            (words, start) = (0, offset);
        }
        let is_constant =
            ["param", "def"].iter().any(|word| text[start..].trim_start_matches(' ').starts_with(word));
        let (mut in_word, mut in_text, mut last) = (false, false, b' ');
        for &byte in line.as_bytes() {
            let is_sign = matches!(byte, b'+' | b'-');
            match byte {
                b'"' => in_text = !in_text,
                _ if in_text => continue,
                b'#' => break,
                // The sign of an exponent.
                _ if is_sign && in_word && matches!(last, b'e' | b'E') => continue,
                b'[' => brackets += 1,
                b']' => brackets = brackets.saturating_sub(1),
                _ => {}
            }
            let follows_value = is_in_word(last) || matches!(last, b')' | b']');
            operations += usize::from(
                !is_constant
                    && brackets == 0
                    && follows_value
                    && (is_sign || byte == b'(' || last == b')' && matches!(byte, b'*' | b'/')),
            );
            words += usize::from(!in_word && byte.is_ascii_alphanumeric());
            in_word = is_in_word(byte);
            last = if byte == b' ' { last } else { byte };
        }
        let (limit, what) = if words > MAX_STEPS {
            (MAX_STEPS, "subexpressions in one statement")
        } else if operations > MAX_NODES {
            (MAX_NODES, "operations in one model")
        } else {
            continue;
        };
        return Err(Fault::new(format!("this is past the limit of {limit} {what}"))
            .at(Span::new(base + start, base + start))
            .help("keep large arrays in a data file, and write the model with whole vectors"));
    }
    Ok(())
}

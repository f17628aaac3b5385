//! Numbers as text files spell them.

use super::text::quoted;
use crate::fault::{Fallible, Fault};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Notation {
    pub decimal: char,
    /// Whether the other of point and comma is known to group thousands.
    pub grouped: bool,
}

impl Notation {
    pub const POINT: Notation = Notation { decimal: '.', grouped: false };
    pub const COMMA: Notation = Notation { decimal: ',', grouped: false };

    pub fn with_groups(self) -> Self {
        Self { grouped: true, ..self }
    }

    /// The value of a trimmed text, which may be NaN or infinite.
    pub fn parse(self, text: &str) -> Option<f64> {
        /// Longer than any double written out in full by common programs.
        const LONGEST: usize = 96;
        if let Some(value) = (self.decimal == '.').then(|| fast_float2::parse(text).ok()).flatten() {
            return Some(value);
        }
        let (mut plain, mut length) = ([0u8; LONGEST], 0);
        for (at, c) in text.char_indices() {
            *plain.get_mut(length)? = match c {
                _ if c == self.decimal => b'.',
                '0'..='9' | '+' | '-' | 'e' | 'E' => c as u8,
                'd' | 'D' => b'e',
                '−' | '–' => b'-',
                _ if self.may_group(c) && groups_thousands(&text[..at], c, &text[at + c.len_utf8()..]) => {
                    continue;
                }
                _ => return None,
            };
            length += 1;
        }
        fast_float2::parse(&plain[..length]).ok()
    }

    fn may_group(self, mark: char) -> bool {
        match mark {
            '\'' | '’' | '\u{a0}' | '\u{2009}' | '\u{202f}' => true,
            ' ' => self.grouped || self.decimal == ',',
            '.' | ',' => self.grouped,
            _ => false,
        }
    }
}

/// Whether `mark` follows the leading digits of a whole part, and is followed by exactly three.
fn groups_thousands(before: &str, mark: char, after: &str) -> bool {
    let whole = before.trim_start_matches(['+', '-', '−', '–']);
    let leading = whole.split(mark).next().unwrap_or_default();
    (1..=3).contains(&leading.len())
        && !leading.starts_with('0')
        && whole.chars().all(|c| c == mark || c.is_ascii_digit())
        && after.bytes().take_while(u8::is_ascii_digit).count() == 3
}

/// A value of the formats that know only the decimal point.
pub fn finite(text: &str) -> Fallible<f64> {
    match Notation::POINT.parse(text) {
        Some(value) if value.is_finite() => Ok(value),
        Some(_) => Err(Fault::new(format!("{} is not a finite number", quoted(text)))),
        None => Err(Fault::new(format!("{} is not a number", quoted(text)))),
    }
}

/// An index or a count, which some programs write as `1.0e+00`.
pub fn whole(text: &str) -> Fallible<usize> {
    let written_as_real = || finite(text).ok().filter(|value| *value >= 0.0 && value.fract() == 0.0);
    let value = text.parse().ok().or_else(|| written_as_real().map(|value| value as usize));
    value.ok_or_else(|| Fault::new(format!("{} is not a whole number of 0 or more", quoted(text))))
}

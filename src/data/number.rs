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
                '０'..='９' => b'0' + (u32::from(c) - u32::from('０')) as u8,
                '．' if self.decimal == '.' => b'.',
                'd' | 'D' => b'e',
                '−' | '–' | '－' => b'-',
                _ if self.may_group(c) && groups_thousands(&text[..at], c, &text[at + c.len_utf8()..]) => {
                    continue;
                }
                _ => return None,
            };
            length += 1;
        }
        fast_float2::parse(&plain[..length]).ok()
    }

    /// The fast path: the plain finite number that opens `bytes`, and its length.
    #[inline]
    pub fn leading(self, bytes: &[u8]) -> Option<(f64, usize)> {
        /// Up to this many digits, and the power of ten, are exact, so that their quotient is rounded once.
        const EXACT_DIGITS: usize = 15;
        const POWERS: [f64; EXACT_DIGITS + 1] =
            [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
        let sign = usize::from(bytes.first() == Some(&b'-'));
        let (whole, before) = leading_digits(&bytes[sign..]);
        let fraction = bytes[sign + before..].strip_prefix(&[self.decimal as u8]);
        let (decimals, after) = fraction.map_or((0, 0), leading_digits);
        let length = sign + before + usize::from(fraction.is_some()) + after;
        let has_exponent = matches!(bytes.get(length), Some(b'e' | b'E'));
        if before > 0 && before + after <= EXACT_DIGITS && !has_exponent {
            let magnitude = (whole as i64 as f64 * POWERS[after] + decimals as i64 as f64) / POWERS[after];
            return Some((f64::from_bits(magnitude.to_bits() | (sign as u64) << 63), length));
        }
        if self.decimal == '.' {
            return fast_float2::parse_partial::<f64, _>(bytes).ok().filter(|(value, _)| value.is_finite());
        }
        let mut plain = [0; 32];
        plain.get_mut(..length)?.copy_from_slice(&bytes[..length]);
        *plain.get_mut(sign + before)? = b'.';
        Some((fast_float2::parse(&plain[..length]).ok()?, length))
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

/// The value of the digits that open `bytes`, which wraps past 19 of them, and their count.
#[inline]
fn leading_digits(bytes: &[u8]) -> (u64, usize) {
    let (value, count) = bytes.first_chunk().map_or((0, 0), |&word| word_digits(u64::from_le_bytes(word)));
    if count < 8 && bytes.len() >= 8 {
        return (value, count);
    }
    let digits = bytes[count..].iter().take_while(|byte| byte.is_ascii_digit());
    digits.fold((value, count), |(value, count), digit| {
        (value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0')), count + 1)
    })
}

/// The same for eight bytes at once. A loop would mispredict its end in nearly every number.
#[inline]
fn word_digits(word: u64) -> (u64, usize) {
    const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
    let digits = word ^ (0x30 * EACH_BYTE);
    // Adding 0x76 carries into the top bit of a byte above 9.
    let others = (digits.wrapping_add(0x76 * EACH_BYTE) | digits) & (0x80 * EACH_BYTE);
    let count = others.trailing_zeros() / 8;
    let digits = digits.checked_shl(64 - 8 * count).unwrap_or(0);
    let pairs = (digits * 10 + (digits >> 8)) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_FFFF_0000_FFFF;
    ((fours & 0xFFFF) * 10_000 + (fours >> 32), count as usize)
}

/// The fast path for an index and the space after it: its value, and what follows.
#[inline]
pub fn leading_index(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let (value, count @ 1..=9) = leading_digits(bytes) else { return None };
    Some((value as usize, bytes[count..].strip_prefix(b" ")?))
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

/// Infinity, where it is written as a word. A number that merely overflows is a fault.
pub fn infinity(text: &str) -> Option<f64> {
    let (sign, word) = match text.strip_prefix(['-', '−', '–']) {
        Some(word) => (-1.0, word),
        None => (1.0, text.strip_prefix('+').unwrap_or(text)),
    };
    ["inf", "infinity", "∞"]
        .iter()
        .any(|known| known.eq_ignore_ascii_case(word))
        .then_some(sign * f64::INFINITY)
}

/// `TRUE` and `FALSE`, in any letter case.
pub fn truth_value(text: &str) -> Option<f64> {
    ["false", "true"].iter().position(|known| known.eq_ignore_ascii_case(text)).map(|value| value as f64)
}

/// A value of the formats that know only the decimal point.
pub fn real(text: &str) -> Fallible<f64> {
    match Notation::POINT.parse(text) {
        Some(value) if value.is_finite() => Ok(value),
        Some(value) if value.is_infinite() => infinity(text)
            .ok_or_else(|| Fault::new(format!("{} is too large to be a finite number", quoted(text)))),
        _ => Err(Fault::new(format!("{} is not a number", quoted(text)))),
    }
}

/// An index or a count, which some programs write as `1.0e+00`.
pub fn whole(text: &str) -> Fallible<usize> {
    let written_as_real = || real(text).ok().filter(|value| *value >= 0.0 && value.fract() == 0.0);
    let value = text.parse().ok().or_else(|| written_as_real().map(|value| value as usize));
    value.ok_or_else(|| Fault::new(format!("{} is not a whole number of 0 or more", quoted(text))))
}

//! From bytes to text, whatever the program that saved them.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::fault::{Fallible, Fault};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and failing those Windows-1252.
pub fn decode_text(bytes: &[u8]) -> Fallible<String> {
    decode(bytes).map(Cow::into_owned)
}

pub fn decode(bytes: &[u8]) -> Fallible<Cow<'_, str>> {
    let marked = Encoding::for_bom(bytes);
    let (encoding, mark) = marked.unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let bytes = &bytes[mark..];
    let text = match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => text,
        None if encoding == UTF_8 => WINDOWS_1252.decode_without_bom_handling(bytes).0,
        None => return Err(Fault::new("the file is damaged UTF-16 text").help("save it again as UTF-8")),
    };
    if memchr::memchr(0, text.as_bytes()).is_some() {
        return Err(Fault::new("the file is not text: it holds zero bytes").help("save it as UTF-8 text"));
    }
    Ok(text)
}

/// Digits and operators in UTF-16 have a zero in every other byte.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    const SAMPLE: usize = 4096;
    let sample = &bytes[..bytes.len().min(SAMPLE)];
    let mostly_zero =
        |first| 4 * sample.iter().skip(first).step_by(2).filter(|&&b| b == 0).count() > sample.len();
    match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ => UTF_8,
    }
}

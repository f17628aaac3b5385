//! From bytes to text and lines, whatever the program that saved them.

use std::borrow::Cow;
use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use memchr::{memchr, memchr_iter, memrchr2};
use rayon::prelude::*;

use super::source::{Source, read_fault};
use super::within;
use crate::fault::{Fallible, Fault};

/// The bytes read at a time, and the share of them that one thread parses. Tests cut much finer.
const BLOCK: usize = if cfg!(test) { 1 << 13 } else { 1 << 23 };
pub const PIECE: usize = BLOCK / 16;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and failing those Windows-1252.
pub fn decode_text(bytes: &[u8]) -> Fallible<String> {
    decode(bytes).map(Cow::into_owned)
}

pub fn decode(bytes: &[u8]) -> Fallible<Cow<'_, str>> {
    let (encoding, mark) = encoding_of(bytes);
    let bytes = &bytes[mark..];
    let text = match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => text,
        None if encoding == UTF_8 && mark == 0 => WINDOWS_1252.decode_without_bom_handling(bytes).0,
        None if encoding == UTF_8 => String::from_utf8_lossy(bytes),
        None => return Err(Fault::new("the file is damaged UTF-16 text").help("save it again as UTF-8")),
    };
    if occurs(0, text.as_bytes()) {
        let fault = Fault::new("the file is not text in UTF-8, UTF-16 or Windows-1252: it holds zero bytes");
        return Err(fault.help("save it as UTF-8 text"));
    }
    Ok(text)
}

/// A long text is searched on all threads.
pub fn occurs(byte: u8, bytes: &[u8]) -> bool {
    let is_in = |part: &[u8]| memchr(byte, part).is_some();
    if bytes.len() <= BLOCK { is_in(bytes) } else { bytes.par_chunks(BLOCK).any(is_in) }
}

/// The encoding and the length of its mark. Unmarked UTF-16 has a zero in about every other byte.
fn encoding_of(bytes: &[u8]) -> (&'static Encoding, usize) {
    const SAMPLE: usize = 1024;
    let sample = &bytes[..bytes.len().min(SAMPLE)];
    let zeros = |first| sample.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    Encoding::for_bom(bytes).unwrap_or_else(|| {
        match (4 * zeros(0) > sample.len(), 4 * zeros(1) > sample.len()) {
            (false, true) => (UTF_16LE, 0),
            (true, false) => (UTF_16BE, 0),
            _ => (UTF_8, 0),
        }
    })
}

/// Makes every line end in a line feed, and drops the end-of-file mark of old DOS programs.
pub fn with_line_feeds(text: Cow<'_, str>) -> Cow<'_, str> {
    let bytes = text.as_bytes();
    if text.ends_with('\u{1a}')
        || occurs(b'\r', bytes) && memchr_iter(b'\r', bytes).any(|at| bytes.get(at + 1) != Some(&b'\n'))
    {
        return text.trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n").into();
    }
    text
}

/// Reads the rest, unless its start shows that it is not text; `decode` then says so.
pub fn read_all(mut source: Source<'_>) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let count = source.by_ref().take(PIECE as u64).read_to_end(&mut bytes)?;
    if count == PIECE && (encoding_of(&bytes).0 != UTF_8 || memchr(0, &bytes).is_none()) {
        source.read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}

/// A text that is read in blocks of whole lines, so that it is never in memory all at once.
pub struct Lines<'a> {
    source: Source<'a>,
    /// What has been read beyond the last whole line.
    carried: Vec<u8>,
    block: String,
    at: usize,
    /// The lines handed out so far.
    pub count: usize,
}

impl<'a> Lines<'a> {
    pub fn new(mut source: Source<'a>) -> Fallible<Self> {
        if encoding_of(&source.peek()?).0 != UTF_8 {
            let budget = source.budget;
            let text = decode_text(&read_all(source).map_err(read_fault)?)?;
            let size = text.len() as u64;
            source = Source::new(io::Cursor::new(text), size, budget);
        }
        Ok(Self { source, carried: Vec::new(), block: String::new(), at: 0, count: 0 })
    }

    /// Whether any text is left.
    fn refill(&mut self) -> Fallible<bool> {
        while self.at == self.block.len() {
            let before = self.carried.len();
            let mut next = self.source.by_ref().take(BLOCK as u64);
            let count = next.read_to_end(&mut self.carried).map_err(read_fault)?;
            if self.carried.is_empty() {
                return Ok(false);
            }
            let fresh = &self.carried[before..];
            // A carriage return at the very end may be the first half of a line end.
            let end = match memrchr2(b'\n', b'\r', fresh.strip_suffix(b"\r").unwrap_or(fresh)) {
                Some(last) if count == BLOCK => before + last + 1,
                None if count == BLOCK && memchr(0, fresh).is_none() => continue,
                _ => self.carried.len(),
            };
            self.block.clear();
            self.block.push_str(&with_line_feeds(decode(&self.carried[..end])?));
            self.carried.drain(..end);
            self.at = 0;
        }
        Ok(true)
    }

    pub fn next_line(&mut self) -> Fallible<Option<&str>> {
        if !self.refill()? {
            return Ok(None);
        }
        let line = self.block[self.at..].split_inclusive('\n').next().unwrap_or_default();
        self.at += line.len();
        self.count += 1;
        Ok(Some(line))
    }

    /// Parses the remaining lines on all threads, and hands the parts to `collect` in order.
    pub fn parse_rest<Part: Default + Send>(
        mut self,
        parse: impl Fn(&mut Part, &str) -> Fallible<()> + Sync,
        mut collect: impl FnMut(Part) -> Fallible<()>,
    ) -> Fallible<()> {
        let parse_piece = |piece: &&str| {
            let (mut part, mut count) = (Part::default(), 0);
            let outcome = piece.split_terminator('\n').try_for_each(|line| {
                count += 1;
                parse(&mut part, line)
            });
            (count, outcome.map(|()| part))
        };
        while self.refill()? {
            let parts: Vec<_> = match &pieces(&self.block[self.at..])[..] {
                [only] => vec![parse_piece(only)],
                several => several.par_iter().map(parse_piece).collect(),
            };
            for (count, part) in parts {
                self.count += count;
                collect(part.map_err(|fault| within(format_args!("line {}", self.count), fault))?)?;
            }
            self.at = self.block.len();
        }
        Ok(())
    }
}

fn pieces(mut text: &str) -> Vec<&str> {
    let mut pieces = Vec::new();
    while let Some(offset) = text.as_bytes().get(PIECE..).and_then(|beyond| memchr(b'\n', beyond)) {
        let piece;
        (piece, text) = text.split_at(PIECE + offset + 1);
        pieces.push(piece);
    }
    pieces.push(text);
    pieces
}

/// The parts of a line between spaces, no-break spaces included.
pub fn words(line: &str) -> impl Iterator<Item = &str> {
    let (plain, other) = if line.is_ascii() { (line, "") } else { ("", line) };
    plain.split_ascii_whitespace().chain(other.split_whitespace())
}

/// A piece of a file, in quotes, made short and safe for a message.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 40;
    let shown: String = text.chars().take(SHOWN).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("\"{shown}{}\"", if text.chars().nth(SHOWN).is_some() { "…" } else { "" })
}

//! A stream of a file's bytes that heeds the budget, unpacks gzip, and knows how much can be left.

use std::fs::File;
use std::io::{self, BufReader, Cursor, ErrorKind, Read, Seek, Take};
use std::path::Path;

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use crate::budget::Budget;
use crate::fault::{Fallible, Fault, nearest};
use crate::linalg::Shape;

/// Deflate cannot expand its input by more than this.
pub const DEFLATE_RATIO: u64 = 1032;

/// The most that `packed` bytes of compressed text may unpack to. Real tables shrink less than twentyfold.
pub fn unpacking_limit(packed: u64) -> u64 {
    const ALWAYS_ALLOWED: u64 = 64 << 20;
    const RATIO: u64 = 100;
    packed.saturating_mul(RATIO).saturating_add(ALWAYS_ALLOWED)
}

pub const BOMB: &str = "it unpacks to far more than any real table of its size";

/// The file and its size, which for a pipe is unbounded.
pub fn open(path: &Path) -> Fallible<(BufReader<File>, u64)> {
    let file = File::open(path).map_err(|error| match error.kind() {
        ErrorKind::NotFound => missing(path),
        _ => read_fault(error),
    })?;
    let metadata = file.metadata().map_err(read_fault)?;
    if metadata.is_dir() {
        return Err(Fault::new("this is a folder, not a file"));
    }
    Ok((BufReader::new(file), if metadata.is_file() { metadata.len() } else { u64::MAX }))
}

/// A large file, read on all threads: copying it and clearing its pages take as long as parsing it.
/// `None` if it is small, or if anything goes wrong, which a plain read will then report.
#[cfg(unix)]
pub fn read_in_parts(file: &File, size: u64, budget: &Budget) -> Option<Vec<u8>> {
    use std::os::unix::fs::FileExt;

    use rayon::prelude::*;

    const PART: usize = 4 << 20;
    let size = usize::try_from(size).ok().filter(|&size| size > PART && crate::budget::has_room(size))?;
    let mut bytes = vec![0; size];
    bytes.par_chunks_mut(PART).enumerate().try_for_each(|(k, part)| {
        budget.check().ok()?;
        file.read_exact_at(part, (k * PART) as u64).ok()
    })?;
    let has_grown = file.read_at(&mut [0], size as u64).ok()? > 0;
    (!has_grown).then_some(bytes)
}

#[cfg(not(unix))]
pub fn read_in_parts(_: &File, _: u64, _: &Budget) -> Option<Vec<u8>> {
    None
}

fn missing(path: &Path) -> Fault {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut neighbours: Vec<String> =
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    neighbours.sort();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    Fault::new("there is no such file").help(match nearest(&name, neighbours.iter().map(String::as_str)) {
        Some(near) => format!("did you mean \"{near}\"?"),
        None => "a path in a model is relative to the model's file".into(),
    })
}

pub fn read_fault(error: io::Error) -> Fault {
    match error.kind() {
        ErrorKind::UnexpectedEof => Fault::new("the file ends too early").help("it may have been cut short"),
        ErrorKind::OutOfMemory => Fault::new("there is not enough memory to read the file"),
        _ => Fault::new(format!("the file cannot be read: {error}")),
    }
}

pub fn damaged(cause: impl std::fmt::Display) -> Fault {
    Fault::new(format!("the file is damaged: {cause}"))
}

pub fn unzip<R: Read + Seek>(file: R) -> Fallible<ZipArchive<R>> {
    ZipArchive::new(file).map_err(damaged)
}

/// Reads enough to tell the forms apart.
pub fn head(reader: impl Read) -> Fallible<Vec<u8>> {
    const LENGTH: u64 = 1024;
    let mut head = Vec::new();
    reader.take(LENGTH).read_to_end(&mut head).map_err(read_fault)?;
    Ok(head)
}

pub struct Source<'a> {
    reader: Box<dyn Read + 'a>,
    /// No more bytes than this can be left, whatever a header claims.
    pub at_most: u64,
    pub budget: &'a Budget,
}

impl<'a> Source<'a> {
    pub fn new(reader: impl Read + 'a, at_most: u64, budget: &'a Budget) -> Self {
        Self { reader: Box::new(reader), at_most, budget }
    }

    /// The first bytes, which stay in the stream.
    pub fn peek(&mut self) -> Fallible<Vec<u8>> {
        let head = head(&mut self.reader)?;
        let rest = std::mem::replace(&mut self.reader, Box::new(io::empty()));
        self.reader = Box::new(Cursor::new(head.clone()).chain(rest));
        Ok(head)
    }

    pub fn unpacked(mut self) -> Fallible<Self> {
        if !self.peek()?.starts_with(b"\x1f\x8b") {
            return Ok(self);
        }
        let gunzip = Gunzip { decoder: MultiGzDecoder::new(self.reader.take(u64::MAX)), unpacked: 0 };
        Ok(Self::new(gunzip, self.at_most.saturating_mul(DEFLATE_RATIO), self.budget))
    }

    /// Refuses a header that promises more items than the file has room for.
    pub fn check_holds(&self, shape: Shape, bytes_each: usize) -> Fallible<()> {
        if shape.rows.saturating_mul(shape.cols).saturating_mul(bytes_each) as u64 > self.at_most {
            let fault =
                Fault::new(format!("the header claims {shape} entries, too large a size for this file"));
            return Err(fault.help("the file may have been cut short"));
        }
        Ok(())
    }

    pub fn take_bytes(&mut self, count: usize) -> Fallible<Vec<u8>> {
        let mut bytes = Vec::new();
        self.take(count as u64).read_to_end(&mut bytes).map_err(read_fault)?;
        if bytes.len() < count { Err(read_fault(ErrorKind::UnexpectedEof.into())) } else { Ok(bytes) }
    }

    /// Reads to the end, which is where a compressed stream checks its sum.
    pub fn finish(&mut self) -> Fallible<()> {
        const MOST_PADDING: u64 = 1 << 16;
        io::copy(&mut self.take(MOST_PADDING), &mut io::sink()).map(drop).map_err(read_fault)
    }
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        const BETWEEN_CHECKS: usize = 1 << 22;
        self.budget.check().map_err(|fault| io::Error::other(fault.message))?;
        let wanted = buffer.len().min(BETWEEN_CHECKS);
        let count = self.reader.read(&mut buffer[..wanted])?;
        self.at_most = self.at_most.saturating_sub(count as u64);
        Ok(count)
    }
}

struct Gunzip<R> {
    /// The limit of the `Take` counts the packed bytes down.
    decoder: MultiGzDecoder<Take<R>>,
    unpacked: u64,
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        self.unpacked += count as u64;
        if self.unpacked > unpacking_limit(u64::MAX - self.decoder.get_ref().limit()) {
            return Err(io::Error::other(format!("{BOMB}; if that is right, unpack it first")));
        }
        Ok(count)
    }
}

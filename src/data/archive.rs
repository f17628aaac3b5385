//! Writes a zip archive of uncompressed members, with 64-bit sizes throughout (PKWARE's APPNOTE, section 4).

use std::io::{self, Seek, SeekFrom, Write};

use flate2::CrcWriter;

/// Version 4.5 brought the 64-bit sizes. The flag says that names are UTF-8, and the date is 1 January 1980.
const VERSION: u64 = 45;
const FLAGS: u64 = 1 << 11;
const DATE: u64 = 0x21;
/// Stands in a 32-bit field for a number that is given in 64 bits elsewhere.
const ELSEWHERE: u64 = u32::MAX as u64;

pub struct Archive<W> {
    writer: W,
    directory: Vec<u8>,
    count: u64,
}

/// Little-endian numbers, each of so many bytes.
fn fields(numbers: &[(u64, usize)]) -> Vec<u8> {
    numbers.iter().flat_map(|&(number, width)| number.to_le_bytes().into_iter().take(width)).collect()
}

/// What a member's header and its entry in the directory share, up to the length of the 64-bit `numbers`.
fn description(name: &str, checksum: u32, numbers: u64) -> Vec<u8> {
    let (sizes, name) = ((ELSEWHERE, 4), (name.len() as u64, 2));
    fields(&[
        (VERSION, 2),
        (FLAGS, 2),
        (0, 4),
        (DATE, 2),
        (checksum.into(), 4),
        sizes,
        sizes,
        name,
        (4 + 8 * numbers, 2),
    ])
}

fn local_header(name: &str, checksum: u32, size: u64) -> Vec<u8> {
    let sizes = fields(&[(1, 2), (16, 2), (size, 8), (size, 8)]);
    [b"PK\x03\x04", &description(name, checksum, 2)[..], name.as_bytes(), &sizes].concat()
}

impl<W: Write + Seek> Archive<W> {
    pub fn new(writer: W) -> Self {
        Self { writer, directory: Vec::new(), count: 0 }
    }

    pub fn add(&mut self, name: &str, write: &dyn Fn(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        u16::try_from(name.len()).map_err(|_| io::Error::other("a name is too long for a zip archive"))?;
        let (offset, blank) = (self.writer.stream_position()?, local_header(name, 0, 0));
        self.writer.write_all(&blank)?;
        let mut summed = CrcWriter::new(&mut self.writer);
        write(&mut summed)?;
        let (checksum, end) = (summed.crc().sum(), self.writer.stream_position()?);
        let size = end - offset - blank.len() as u64;
        self.writer.seek(SeekFrom::Start(offset))?;
        self.writer.write_all(&local_header(name, checksum, size))?;
        self.writer.seek(SeekFrom::Start(end))?;
        let entry = [
            &b"PK\x01\x02"[..],
            &fields(&[(VERSION, 2)]),
            &description(name, checksum, 3),
            &fields(&[(0, 6), (0, 4), (ELSEWHERE, 4)]),
            name.as_bytes(),
            &fields(&[(1, 2), (24, 2), (size, 8), (size, 8), (offset, 8)]),
        ];
        self.directory.extend(entry.concat());
        self.count += 1;
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        let (start, size, count) = (self.writer.stream_position()?, self.directory.len() as u64, self.count);
        let short_count = (count.min(u16::MAX.into()), 2);
        let end = [
            &self.directory[..],
            b"PK\x06\x06",
            &fields(&[
                (44, 8),
                (VERSION, 2),
                (VERSION, 2),
                (0, 8),
                (count, 8),
                (count, 8),
                (size, 8),
                (start, 8),
            ]),
            b"PK\x06\x07",
            &fields(&[(0, 4), (start + size, 8), (1, 4)]),
            b"PK\x05\x06",
            &fields(&[
                (0, 4),
                short_count,
                short_count,
                (size.min(ELSEWHERE), 4),
                (start.min(ELSEWHERE), 4),
                (0, 2),
            ]),
        ];
        self.writer.write_all(&end.concat())?;
        self.writer.flush()
    }
}

//! Writers of results, in forms that `load` and NumPy read back exactly.

use std::io::{self, BufWriter, Seek, Write};

use super::archive::Archive;
use crate::linalg::{Array, Dense};

/// Writes one row on each line, with no header and with every digit that the numbers need.
pub fn write_csv(writer: impl Write, matrix: &Dense) -> io::Result<()> {
    let mut writer = BufWriter::new(writer);
    for i in 0..matrix.rows {
        for j in 0..matrix.cols {
            write!(writer, "{:?}{}", matrix[(i, j)], if j + 1 < matrix.cols { ',' } else { '\n' })?;
        }
    }
    writer.flush()
}

/// Writes a scalar with no axis, a column with one, a matrix with two and a stack with three.
/// `texts` become arrays of strings.
pub fn write_npz(
    writer: impl Write + Seek,
    arrays: &[(String, Array)],
    texts: &[(String, &[String])],
) -> io::Result<()> {
    let mut archive = Archive::new(writer);
    for (name, array) in arrays {
        archive.add(&format!("{name}.npy"), &|member| write_npy(member, array))?;
    }
    for (name, words) in texts {
        archive.add(&format!("{name}.npy"), &|member| write_words(member, words))?;
    }
    archive.finish()
}

fn write_words(mut writer: impl Write, words: &[String]) -> io::Result<()> {
    let width = words.iter().map(|word| word.chars().count()).fold(1, usize::max);
    write_header(&mut writer, &format!("<U{width}"), &format!("{},", words.len()))?;
    let letters = words.iter().flat_map(|word| word.chars().chain(std::iter::repeat('\0')).take(width));
    writer.write_all(&letters.flat_map(|letter| u32::from(letter).to_le_bytes()).collect::<Vec<_>>())
}

pub(super) fn write_npy(writer: impl Write, array: &Array) -> io::Result<()> {
    let page = array.shape().page(array.pages);
    let shape = match (page.rows, page.cols, array.pages) {
        (rows, cols, Some(pages)) => format!("{rows}, {cols}, {pages}"),
        (1, 1, None) => String::new(),
        (rows, 1, None) => format!("{rows},"),
        (rows, cols, None) => format!("{rows}, {cols}"),
    };
    let element = if array.im.is_some() { "<c16" } else { "<f8" };
    let mut writer = BufWriter::new(writer);
    write_header(&mut writer, element, &shape)?;
    let imaginary = array.im.as_ref().map(|im| im.dense());
    for (k, real) in array.re.dense().data.iter().enumerate() {
        writer.write_all(&real.to_le_bytes())?;
        if let Some(imaginary) = &imaginary {
            writer.write_all(&imaginary.data[k].to_le_bytes())?;
        }
    }
    writer.flush()
}

fn write_header(writer: &mut impl Write, element: &str, shape: &str) -> io::Result<()> {
    const PREAMBLE: &[u8] = b"\x93NUMPY\x01\x00";
    const ALIGNMENT: usize = 64;
    let header = format!("{{'descr': '{element}', 'fortran_order': True, 'shape': ({shape}), }}");
    let before = PREAMBLE.len() + size_of::<u16>();
    let length = (before + header.len() + 1).next_multiple_of(ALIGNMENT) - before;
    writer.write_all(PREAMBLE)?;
    writer.write_all(&(length as u16).to_le_bytes())?;
    writeln!(writer, "{header:<0$}", length - 1)
}

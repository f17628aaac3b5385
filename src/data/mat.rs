//! MATLAB's files of versions 5 to 7: a run of tagged elements, one for each variable, each perhaps
//! compressed. Only the variable that is asked for is unpacked in full.

use std::io::{self, Read, Seek, SeekFrom};

use flate2::read::ZlibDecoder;

use super::binary::{Element, matrix_shape, pages_of, without_nan};
use super::source::{DEFLATE_RATIO, Source, damaged, read_fault};
use super::text::quoted;
use super::triplets::{Triplets, expand_starts, indices};
use super::{Request, names, within};
use crate::budget::{Budget, check_size};
use crate::fault::{Fallible, Fault};
use crate::linalg::{Array, Dense, Shape};

pub const SAVE_AGAIN: &str = "save it again with `save('data.mat', '-v7')`";

const HEADER_BYTES: usize = 128;
const TAG_BYTES: u64 = 8;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const STRUCT_CLASS: u32 = 2;
const SPARSE_CLASS: u32 = 5;
const OPAQUE_CLASS: u32 = 17;
const COMPLEX_FLAG: u32 = 0x800;
const LOGICAL_FLAG: u32 = 0x200;
/// More bytes than the flags, the sizes or the name of a variable ever take.
const LONGEST_LABEL: usize = 4096;

pub fn is_version_5(head: &[u8]) -> bool {
    matches!(head.get(HEADER_BYTES - 4..HEADER_BYTES), Some(b"\x00\x01IM" | b"\x01\x00MI"))
}

pub fn read(
    mut file: impl Read + Seek,
    size: u64,
    head: &[u8],
    request: &Request,
    budget: &Budget,
) -> Fallible<Array> {
    let big_endian = head[HEADER_BYTES - 1] == b'I';
    let (mut names, mut offsets) = (Vec::new(), Vec::new());
    let mut offset = HEADER_BYTES as u64;
    while offset + TAG_BYTES <= size {
        let (mut elements, length) = Elements::open(&mut file, offset, size, big_endian, budget)?;
        let name = elements.variable()?.name;
        // MATLAB keeps the insides of objects in a variable without a name.
        if !name.is_empty() {
            names.push(name);
            offsets.push(offset);
        }
        offset += TAG_BYTES + length;
    }
    let (request, fields) = split_path(request, &names);
    let chosen = names::select_array(&request, &names)?;
    let (mut elements, _) = Elements::open(&mut file, offsets[chosen], size, big_endian, budget)?;
    let array = elements.array(&fields).and_then(without_nan);
    array.map_err(|fault| within(format_args!("array {}", quoted(&names[chosen])), fault))
}

/// Cuts `Problem.A` into a request for the variable, and the fields below it.
fn split_path<'a>(request: &'a Request, variables: &[String]) -> (Request, Vec<&'a str>) {
    if let [path] = &request.names[..]
        && let Some((variable, fields)) = path.split_once('.')
        && (names::find(variable, variables, "").is_ok() || names::find(path, variables, "").is_err())
    {
        return (
            Request { names: vec![variable.to_owned()], ..request.clone() },
            fields.split('.').collect(),
        );
    }
    (request.clone(), Vec::new())
}

struct Variable {
    flags: u32,
    axes: Vec<usize>,
    name: String,
}

struct Tag {
    kind: u32,
    length: usize,
    padding: usize,
}

/// The elements inside one variable.
struct Elements<'a> {
    source: Source<'a>,
    big_endian: bool,
    /// What is left of the element before. The last one in a file may lack it.
    padding: usize,
}

impl<'a> Elements<'a> {
    /// Also gives the variable's length in the file.
    fn open(
        file: &'a mut (impl Read + Seek),
        offset: u64,
        size: u64,
        big_endian: bool,
        budget: &'a Budget,
    ) -> Fallible<(Self, u64)> {
        file.seek(SeekFrom::Start(offset)).map_err(read_fault)?;
        let mut elements = Self { source: Source::new(file, size - offset, budget), big_endian, padding: 0 };
        let (mut kind, length) = (elements.word()?, u64::from(elements.word()?));
        if length > elements.source.at_most {
            return Err(read_fault(io::ErrorKind::UnexpectedEof.into()));
        }
        let content = elements.source.take(length);
        if kind == COMPRESSED {
            elements.source = Source::new(ZlibDecoder::new(content), length * DEFLATE_RATIO, budget);
            kind = elements.word()?;
            elements.word()?;
        } else {
            elements.source = Source::new(content, length, budget);
        }
        if kind == MATRIX {
            Ok((elements, length))
        } else {
            Err(damaged("it holds something other than a variable"))
        }
    }

    fn word(&mut self) -> Fallible<u32> {
        let mut bytes = [0; 4];
        self.source.read_exact(&mut bytes).map_err(read_fault)?;
        Ok(if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    fn tag(&mut self) -> Fallible<Tag> {
        self.source.take_bytes(self.padding)?;
        let first = self.word()?;
        // An element of up to four bytes shares one word between its length and its type.
        let (kind, length, alignment) = match first >> 16 {
            0 => (first, self.word()? as usize, 8),
            length => (first & 0xffff, length as usize, 4),
        };
        Ok(Tag { kind, length, padding: length.next_multiple_of(alignment) - length })
    }

    /// Reads the next element, if `count` finds its type and length fit.
    fn numbers(&mut self, count: impl FnOnce(&mut Element, usize) -> Option<usize>) -> Fallible<Vec<f64>> {
        let tag = self.tag()?;
        let (kind, size) = match tag.kind {
            1 | 2 | 16 => (if tag.kind == 1 { 'i' } else { 'u' }, 1),
            3 => ('i', 2),
            4 => ('u', 2),
            5 => ('i', 4),
            6 => ('u', 4),
            7 => ('f', 4),
            9 => ('f', 8),
            12 => ('i', 8),
            13 => ('u', 8),
            _ => ('?', 0),
        };
        let misfit = || damaged("a part of a variable has the wrong type or length");
        let mut element = Element::new(kind, size, self.big_endian).ok_or_else(misfit)?;
        let count = count(&mut element, tag.length).filter(|_| tag.length % element.size == 0);
        self.padding = tag.padding;
        element.read(&mut self.source, count.ok_or_else(misfit)?)
    }

    fn label(&mut self) -> Fallible<Vec<f64>> {
        self.numbers(|element, length| (length <= LONGEST_LABEL).then_some(length / element.size))
    }

    fn variable(&mut self) -> Fallible<Variable> {
        let flags = self.label()?.first().map_or(0, |&flags| flags as u32);
        let axes = if flags & 0xff == OPAQUE_CLASS { Vec::new() } else { self.label()? };
        let name: Vec<u8> = self.label()?.iter().map(|&byte| byte as i16 as u8).collect();
        let axes = axes.iter().map(|&length| length as usize).collect();
        Ok(Variable { flags, axes, name: String::from_utf8_lossy(&name).into_owned() })
    }

    /// The names of a struct's fields, whose values follow in this order.
    fn field_names(&mut self) -> Fallible<Vec<String>> {
        const MOST_BYTES: usize = 1 << 20;
        let width = self.label()?.first().map_or(0, |&width| width as usize).max(1);
        let letters =
            self.numbers(|element, length| (length <= MOST_BYTES).then_some(length / element.size))?;
        let name = |letters: &[f64]| {
            letters.iter().map(|&byte| byte as u8).take_while(|&byte| byte != 0).map(char::from).collect()
        };
        Ok(letters.chunks(width).map(name).collect())
    }

    /// Moves from the head of a struct to that of one of its fields.
    fn enter(&mut self, outer: &Variable, field: &str) -> Fallible<Variable> {
        if outer.flags & 0xff != STRUCT_CLASS {
            return Err(Fault::new(format!(
                "there is no field {}, since this is not a struct",
                quoted(field)
            )));
        }
        if outer.axes.iter().any(|&length| length != 1) {
            return Err(
                Fault::new("this is an array of structs").help("save the one that you need as a variable")
            );
        }
        for _ in 0..names::find(field, &self.field_names()?, "field")? {
            let tag = self.tag()?;
            io::copy(&mut (&mut self.source).take(tag.length as u64), &mut io::sink()).map_err(read_fault)?;
            self.padding = tag.padding;
        }
        let tag = self.tag()?;
        self.padding = 0;
        match tag {
            Tag { kind: MATRIX, length: 0, .. } => {
                Err(Fault::new(format!("the field {} is empty", quoted(field))))
            }
            Tag { kind: MATRIX, .. } => self.variable(),
            _ => Err(damaged("a field of a struct is not a variable")),
        }
    }

    /// The variable, or what lies below it along `fields`.
    fn array(&mut self, fields: &[&str]) -> Fallible<Array> {
        let mut variable = self.variable()?;
        let path = [&[variable.name.as_str()], fields].concat().join(".");
        for field in fields {
            variable = self.enter(&variable, field)?;
        }
        let Variable { flags, axes, .. } = variable;
        let (class, advice) = match flags & 0xff {
            SPARSE_CLASS..=15 => {
                let shape = matrix_shape(&axes)?;
                let is_sparse = flags & 0xff == SPARSE_CLASS;
                let array = if is_sparse { self.sparse(shape, flags) } else { self.dense(shape, flags) }?;
                return self.source.finish().map(|()| array.with_pages(pages_of(&axes)));
            }
            1 => ("a cell array", "convert it with `cell2mat` before saving"),
            STRUCT_CLASS => {
                let paths: Vec<String> =
                    self.field_names()?.iter().map(|field| format!("{path}.{field}")).collect();
                let fault = Fault::new("this is a struct, not a matrix of numbers");
                return Err(fault.help(format!("name one of its fields: {}", names::list(&paths))));
            }
            4 => ("text", "only arrays of numbers can be loaded"),
            _ => ("an object, such as a table", "convert it before saving, as with `table2array`"),
        };
        Err(Fault::new(format!("this is {class}, not a matrix of numbers")).help(advice))
    }

    fn dense(&mut self, shape: Shape, flags: u32) -> Fallible<Array> {
        self.source.check_holds(shape, 1)?;
        let count = check_size(shape.rows, shape.cols)?;
        let mut part = || {
            let entries = self.numbers(|element, length| (length == count * element.size).then_some(count));
            entries.map(|entries| Dense::new(shape.rows, shape.cols, entries))
        };
        Ok(if flags & COMPLEX_FLAG == 0 { Array::real(part()?) } else { Array::complex(part()?, part()?) })
    }

    fn sparse(&mut self, shape: Shape, flags: u32) -> Fallible<Array> {
        let all = |element: &mut Element, length| Some(length / element.size);
        let mut rows = indices(&self.numbers(all)?);
        let cols = expand_starts(&self.numbers(all)?, shape.cols, rows.len())?;
        let stored = cols.len();
        rows.truncate(stored);
        let mut part = || {
            let mut values = self.numbers(|element, length| {
                // MATLAB writes one byte for each logical entry, but tags them as doubles.
                if flags & LOGICAL_FLAG != 0 && length < stored * element.size {
                    *element = Element::new('u', 1, false)?;
                }
                all(element, length).filter(|&count| count >= stored)
            })?;
            values.truncate(stored);
            Ok::<_, Fault>(values)
        };
        let real = part()?;
        let imaginary = if flags & COMPLEX_FLAG == 0 { Vec::new() } else { part()? };
        Triplets { rows, cols, real, imaginary }.into_array(shape)
    }
}

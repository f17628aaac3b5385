//! Matrix Market files: coordinate or array; real, integer, complex or pattern; with any symmetry.

use super::binary::{matrix_shape, without_nan};
use super::number::{self, Notation, leading_index, whole};
use super::source::Source;
use super::text::{Lines, quoted, words};
use super::triplets::{Triplets, check_sparse_size};
use super::within;
use crate::budget::check_size;
use crate::fault::{Fallible, Fault};
use crate::linalg::{Array, Dense, Shape};

struct Banner {
    is_sparse: bool,
    /// The numbers in one value: none for a pattern, two if it is complex.
    parts: usize,
    /// The factors that turn an entry's real and imaginary part into its mirror image's.
    mirror: Option<[f64; 2]>,
}

pub fn has_banner(text: &str) -> bool {
    let start = text.trim_start().strip_prefix('%').unwrap_or_default().trim_start_matches(['%', ' ']);
    start.get(.."MatrixMarket".len()).is_some_and(|word| word.eq_ignore_ascii_case("MatrixMarket"))
}

fn is_skipped(line: &str) -> bool {
    matches!(line.trim_start().as_bytes().first(), None | Some(b'%' | b'#'))
}

pub fn read(source: Source<'_>) -> Fallible<Array> {
    let room = Source::new(std::io::empty(), source.at_most, source.budget);
    let mut lines = Lines::new(source)?;
    let (banner, shape, count) = read_preamble(&mut lines, &room)
        .map_err(|fault| within(format_args!("line {}", lines.count.max(1)), fault))?;
    without_nan(match banner.is_sparse {
        true => read_coordinates(lines, &banner, shape, count)?,
        false => read_array(lines, &banner, shape, count)?,
    })
}

fn parse_banner(line: &str) -> Fallible<Banner> {
    let refuse = |message: String| {
        Fault::new(message).help("the first line reads like `%%MatrixMarket matrix coordinate real general`")
    };
    let line = line.to_lowercase();
    let mut kinds = words(&line).skip_while(|word| !word.ends_with("matrixmarket")).skip(1);
    let (true, Some("matrix"), Some(layout)) = (has_banner(&line), kinds.next(), kinds.next()) else {
        return Err(refuse("the Matrix Market banner is missing or incomplete".into()));
    };
    let unknown = |word| Err(refuse(format!("{} is not a kind of Matrix Market file", quoted(word))));
    let is_sparse = match layout {
        "coordinate" | "array" => layout == "coordinate",
        other => return unknown(other),
    };
    let parts = match kinds.next().unwrap_or_default() {
        "pattern" if is_sparse => 0,
        "real" | "double" | "integer" | "unsigned-integer" => 1,
        "complex" => 2,
        other => return unknown(other),
    };
    let mirror = match kinds.next().unwrap_or_default() {
        "general" => None,
        "symmetric" => Some([1.0, 1.0]),
        "skew-symmetric" => Some([-1.0, -1.0]),
        "hermitian" => Some([1.0, -1.0]),
        other => return unknown(other),
    };
    Ok(Banner { is_sparse, parts, mirror })
}

impl Banner {
    /// The rows below the diagonal at which a stored column starts, if only a triangle is stored.
    fn triangle(&self) -> Option<usize> {
        self.mirror.map(|[real, _]| usize::from(real < 0.0))
    }
}

/// The banner, the shape, and how many values follow.
fn read_preamble(lines: &mut Lines<'_>, room: &Source<'_>) -> Fallible<(Banner, Shape, usize)> {
    let mut next = |skip: fn(&str) -> bool| loop {
        match lines.next_line()? {
            Some(line) if skip(line) => {}
            Some(line) => return Ok(line.to_owned()),
            None => return Err(Fault::new("the file ends before the size of the matrix")),
        }
    };
    let banner = parse_banner(&next(|line| line.trim().is_empty())?)?;
    let sizes: Vec<usize> = words(&next(is_skipped)?).take(4).map(whole).collect::<Fallible<_>>()?;
    if sizes.len() != 2 + usize::from(banner.is_sparse) {
        let wanted = if banner.is_sparse { "rows, columns and entries" } else { "rows and columns" };
        return Err(Fault::new(format!("this line should give the numbers of {wanted}")));
    }
    let shape = matrix_shape(&sizes[..2])?;
    if banner.mirror.is_some() && shape.rows != shape.cols {
        return Err(Fault::new(format!("a {shape} matrix cannot have a symmetry")));
    }
    let count = if banner.is_sparse {
        room.check_holds(Shape::column(sizes[2]), 1)?;
        check_sparse_size(shape, sizes[2]).map(|()| sizes[2])?
    } else {
        // Even a triangle takes a byte for each entry of the whole, but for the diagonal.
        room.check_holds(Shape::new(shape.rows, shape.cols - usize::from(banner.triangle().is_some())), 1)?;
        let all = check_size(shape.rows, shape.cols)?;
        banner.triangle().map_or(all, |below| (all + shape.rows) / 2 - below * shape.rows)
    };

    Ok((banner, shape, count))
}

fn check_count(found: usize, promised: usize) -> Fallible<()> {
    if found == promised {
        return Ok(());
    }
    let found = if found > promised { "more".into() } else { format!("only {found}") };
    Err(Fault::new(format!("the header promises {promised} entries, but the file holds {found}")))
}

/// A row, a column, a real part and perhaps an imaginary one.
type Entry = (usize, usize, f64, Option<f64>);

/// The fast path, for a real entry with single spaces.
fn plain_entry(line: &str) -> Option<Entry> {
    let (i, rest) = leading_index(line.as_bytes())?;
    let (j, rest) = leading_index(rest)?;
    let (value, length) = Notation::POINT.leading(rest)?;
    rest[length..].trim_ascii().is_empty().then_some((i, j, value, None))
}

fn any_entry(line: &str, parts: usize) -> Fallible<Entry> {
    let miscounted = || Fault::new(format!("an entry of this file has {} numbers", 2 + parts));
    let mut fields = words(line);
    let mut next = || fields.next().ok_or_else(miscounted);
    let (i, j) = (whole(next()?)?, whole(next()?)?);
    let real = if parts > 0 { number::real(next()?)? } else { 1.0 };
    let imaginary = if parts > 1 { Some(number::real(next()?)?) } else { None };
    if fields.next().is_none_or(is_skipped) { Ok((i, j, real, imaginary)) } else { Err(miscounted()) }
}

/// Parsed lines of a coordinate file.
#[derive(Default)]
struct Entries {
    triplets: Triplets,
    lines: usize,
    above_diagonal: bool,
    below_diagonal: bool,
}

impl Entries {
    fn parse(&mut self, line: &str, banner: &Banner, shape: Shape) -> Fallible<()> {
        let (i, j, real, imaginary) = match plain_entry(line).filter(|_| banner.parts == 1) {
            Some(entry) => entry,
            None if is_skipped(line) => return Ok(()),
            None => any_entry(line, banner.parts)?,
        };
        if !(1..=shape.rows).contains(&i) || !(1..=shape.cols).contains(&j) {
            let fault = Fault::new(format!("entry ({i}, {j}) lies outside the {shape} matrix"));
            return Err(fault.help("Matrix Market counts rows and columns from 1"));
        }
        self.lines += 1;
        self.triplets.push(i - 1, j - 1, real, imaginary);
        if let Some([real_sign, imaginary_sign]) = banner.mirror.filter(|_| i != j) {
            self.above_diagonal |= i < j;
            self.below_diagonal |= i > j;
            self.triplets.push(j - 1, i - 1, real_sign * real, imaginary.map(|part| imaginary_sign * part));
        }
        Ok(())
    }
}

fn read_coordinates(lines: Lines<'_>, banner: &Banner, shape: Shape, count: usize) -> Fallible<Array> {
    let mut all = Entries::default();
    lines.parse_rest(
        |part: &mut Entries, line| part.parse(line, banner, shape),
        |part| {
            all.lines += part.lines;
            all.above_diagonal |= part.above_diagonal;
            all.below_diagonal |= part.below_diagonal;
            check_count(all.lines.max(count), count)?;
            all.triplets.append(part.triplets)
        },
    )?;
    check_count(all.lines, count)?;
    let given = all.triplets.real.len();
    let array = all.triplets.into_array(shape)?;
    if all.above_diagonal && all.below_diagonal && array.re.stored().len() < given {
        let fault = Fault::new("the banner declares a symmetry, but entries are given in both triangles");
        return Err(fault.help("keep one triangle, or change the banner to `general`"));
    }
    Ok(array)
}

fn read_array(lines: Lines<'_>, banner: &Banner, shape: Shape, count: usize) -> Fallible<Array> {
    let mut numbers = Vec::new();
    lines.parse_rest(
        |part: &mut Vec<f64>, line| {
            words(line)
                .take_while(|word| !is_skipped(word))
                .try_for_each(|word| number::real(word).map(|x| part.push(x)))
        },
        |part| {
            numbers.extend(part);
            check_count(numbers.len().div_ceil(banner.parts).max(count), count)
        },
    )?;
    check_count(numbers.len() / banner.parts, count)?;
    let unfold = |part: usize, stored: Vec<f64>| {
        let (Some(signs), Some(below)) = (banner.mirror, banner.triangle()) else {
            return Dense::new(shape.rows, shape.cols, stored);
        };
        let mut matrix = Dense::zeros(shape.rows, shape.cols);
        let places = (0..shape.cols).flat_map(|j| (j + below..shape.rows).map(move |i| (i, j)));
        for ((i, j), value) in places.zip(stored) {
            matrix[(j, i)] = signs[part] * value;
            matrix[(i, j)] = value;
        }
        matrix
    };
    if banner.parts == 1 {
        return Ok(Array::real(unfold(0, numbers)));
    }
    let [real, imaginary] =
        [0, 1].map(|part| unfold(part, numbers.iter().skip(part).step_by(2).copied().collect()));
    Ok(Array::complex(real, imaginary))
}

//! Numbers and arrays as people read them.
#![allow(missing_docs)]

use crate::api::Array;

/// The width that text is laid out for.
pub const WIDTH: usize = 80;

/// At most `digits` significant digits, with an exponent only for the very large and small.
pub fn number(value: f64, digits: usize) -> String {
    if value == 0.0 {
        return "0".to_owned();
    }
    let scientific = format!("{value:.*e}", digits - 1);
    let Some((mantissa, Ok(exponent))) = scientific.split_once('e').map(|(m, e)| (m, e.parse::<i32>()))
    else {
        return scientific;
    };
    let trimmed = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    if (-4..digits.max(6) as i32).contains(&exponent) {
        trimmed(&format!("{value:.*}", (digits as i32 - 1 - exponent).max(0) as usize))
    } else {
        format!("{}e{exponent}", trimmed(mantissa))
    }
}

/// JSON has no number that is not finite. These texts are what Python, JavaScript and Rust all parse.
pub fn json_number(value: f64) -> serde_json::Value {
    match value {
        f64::INFINITY => "Infinity".into(),
        f64::NEG_INFINITY => "-Infinity".into(),
        _ if value.is_nan() => "NaN".into(),
        _ => value.into(),
    }
}

pub fn residual(value: f64) -> String {
    if value == 0.0 { "0".to_owned() } else { format!("{value:.1e}") }
}

pub fn duration(seconds: f64) -> String {
    if seconds < 0.9995 {
        format!("{} ms", number(seconds * 1e3, 3))
    } else {
        format!("{} s", number(seconds, 3))
    }
}

/// `count` with the singular or the plural of `noun`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A name from a data file, on one short line and without the codes that a terminal obeys.
pub fn label(text: &str) -> String {
    const LONGEST: usize = 40;
    let shown = text.chars().take(LONGEST).map(|letter| if letter.is_control() { ' ' } else { letter });
    shown.chain(text.chars().nth(LONGEST).map(|_| '…')).collect()
}

/// Text as a CSV cell, which must not split the row, nor look like a formula to a spreadsheet.
pub fn csv_text(words: &str) -> String {
    let guard =
        if words.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    match words.contains([',', ';', '\t', '"', '\n', '\r']) {
        true => format!("\"{guard}{}\"", words.replace('"', "\"\"")),
        false => format!("{guard}{words}"),
    }
}

pub fn width(text: &str) -> usize {
    text.chars().count()
}

pub fn entry(array: &Array, row: usize, col: usize, digits: usize) -> String {
    let (re, im) = array.get(row, col);
    match array.is_complex() {
        true => format!(
            "{}{}{}im",
            number(re, digits),
            if im < 0.0 { '-' } else { '+' },
            number(im.abs(), digits)
        ),
        false => number(re, digits),
    }
}

/// How the language writes entry `index` of `array`, counted by columns from 0.
pub fn entry_name(name: &str, array: &Array, index: usize) -> String {
    if let Some(pages) = array.pages() {
        let (rows, cols) = (array.shape().0, array.shape().1 / pages);
        return format!(
            "{name}[{},{},{}]",
            index % rows + 1,
            index / rows % cols + 1,
            index / rows / cols + 1
        );
    }
    match array.shape() {
        (1, 1) => name.to_owned(),
        (_, 1) | (1, _) => format!("{name}[{}]", index + 1),
        (rows, _) => format!("{name}[{},{}]", index % rows + 1, index / rows + 1),
    }
}

/// Lays `pieces` out after `opening`, a space apart, and indents later lines as deep as the first.
pub fn flow(opening: &str, pieces: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    let indent = width(opening);
    let (mut lines, mut line) = (Vec::new(), opening.to_owned());
    for piece in pieces {
        if width(&line) > indent && width(&line) + width(piece.as_ref()) > WIDTH {
            lines.push(std::mem::replace(&mut line, " ".repeat(indent)));
        }
        line.extend([piece.as_ref(), " "]);
    }
    lines.push(line);
    lines.iter().map(|line| line.trim_end().to_owned()).collect()
}

/// A column as a list that can be pasted back into a model.
pub fn list(opening: &str, column: &Array, digits: usize) -> Vec<String> {
    let (rows, _) = column.shape();
    let pieces = (0..rows).map(|i| entry(column, i, 0, digits) + if i + 1 < rows { "," } else { "]" });
    flow(&format!("{opening}[{}", if rows == 0 { "]" } else { "" }), pieces)
}

/// Aligned rows, with the middle left out beyond `most` rows or columns.
pub fn grid(array: &Array, most: (usize, usize), digits: usize) -> Vec<String> {
    let shown = |count: usize, most: usize| -> Vec<Option<usize>> {
        if count <= most {
            return (0..count).map(Some).collect();
        }
        (0..most / 2).map(Some).chain([None]).chain((count - most / 2..count).map(Some)).collect()
    };
    let (rows, cols) = (shown(array.shape().0, most.0), shown(array.shape().1, most.1));
    let mut lines = vec![String::new(); rows.len()];
    for col in cols {
        let cell = |row: &Option<usize>| match (*row, col) {
            (Some(i), Some(j)) => entry(array, i, j, digits),
            (Some(_), None) => "…".to_owned(),
            (None, _) => "⋮".to_owned(),
        };
        let cells: Vec<String> = rows.iter().map(cell).collect();
        let widest = cells.iter().map(|cell| width(cell)).max().unwrap_or(0);
        for (line, cell) in lines.iter_mut().zip(cells) {
            line.push_str(&format!("  {cell:>widest$}"));
        }
    }
    lines
}

pub fn shape((rows, cols): (usize, usize), complex: bool) -> String {
    format!("{rows}×{cols}{}", if complex { " complex" } else { "" })
}

/// As [`shape`], with the third size of a stack.
fn sizes(array: &Array) -> String {
    let (rows, cols) = array.shape();
    match array.pages() {
        Some(pages) => format!("{rows}×{}", shape((cols / pages, pages), array.is_complex())),
        None => shape((rows, cols), array.is_complex()),
    }
}

/// An entry as one real number: a complex one by its modulus.
pub fn level(array: &Array, row: usize, col: usize) -> f64 {
    let (re, im) = array.get(row, col);
    if array.is_complex() { re.hypot(im) } else { re }
}

/// The shape, the sparsity and the range.
pub fn describe(array: &Array) -> String {
    let (rows, cols) = array.shape();
    let shape = sizes(array);
    let (mut nonzero, mut undefined, mut low, mut high) = (0, 0, f64::INFINITY, f64::NEG_INFINITY);
    for value in array.nonzeros().map(|(i, j)| level(array, i, j)) {
        (nonzero, low, high) = (nonzero + 1, low.min(value), high.max(value));
        undefined += usize::from(value.is_nan());
    }
    let share = nonzero as f64 / (rows as f64 * cols as f64);
    let range = format!(
        "{}from {} to {}",
        if array.is_complex() { "modulus " } else { "" },
        number(low, 4),
        number(high, 4)
    );
    match (nonzero, undefined) {
        (0, _) => format!("{shape}, all zero"),
        (_, 1..) => format!("{shape}, {undefined} NaN"),
        _ if share == 1.0 => format!("{shape}, no zeros, {range}"),
        _ => format!("{shape}, {nonzero} nonzero ({}%), {range}", number(100.0 * share, 3)),
    }
}

/// A value for the REPL: whole if it is small, and else described and abridged.
pub fn value(opening: &str, array: &Array) -> Vec<String> {
    const LISTED: usize = 40;
    let most = (12, if array.is_complex() { 4 } else { 6 });
    match array.shape() {
        (1, 1) => vec![format!("{opening}{}", entry(array, 0, 0, 12))],
        (rows, 1) if rows <= LISTED => list(opening, array, 8),
        (rows, cols) => {
            let whole = rows <= most.0 && cols <= most.1;
            let heading = if whole { sizes(array) } else { describe(array) };
            [vec![format!("{opening}{heading}")], grid(array, most, if whole { 6 } else { 4 })].concat()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::number;

    #[test]
    fn numbers_keep_their_digits_and_drop_idle_zeros() {
        let cases = [(1500.0, "1500"), (-0.0, "0"), (0.99999999, "1"), (-1.25e-7, "-1.25e-7"), (1e9, "1e9")];
        for (value, text) in cases.into_iter().chain([(f64::NAN, "NaN"), (f64::NEG_INFINITY, "-inf")]) {
            assert_eq!(number(value, 6), text);
        }
    }
}

//! Works out a table's separator and its decimal mark.

use std::collections::HashSet;

use super::Table;
use super::cells::{COMMA, Content, SEMICOLON, Separator, TAB, comment};
use crate::data::number::Notation;
use crate::data::text::quoted;
use crate::data::{Request, names};
use crate::fault::{Fallible, Fault};

/// Enough rows to outvote any title.
pub const SAMPLE_ROWS: usize = 300;
/// The start of a long line tells as much as all of it.
const SAMPLE_WIDTH: usize = 2000;
/// In order of preference: a rarer character is less likely to be there by chance.
const SEPARATORS: [Separator; 5] = [TAB, SEMICOLON, Separator::Mark(b'|'), COMMA, Separator::Spaces];

pub fn separator(text: &str, request: &Request) -> Fallible<Separator> {
    match request.sep.as_deref() {
        None => guess_separator(text, request),
        Some("\\t" | "tab") => Ok(TAB),
        Some(" " | "space" | "whitespace" | "\\s+") => Ok(Separator::Spaces),
        Some(given) => match *given.as_bytes() {
            [mark] if mark == b'\t' || (mark.is_ascii_punctuation() && !b"\".+-".contains(&mark)) => {
                Ok(Separator::Mark(mark))
            }
            _ => Err(Fault::new(format!("{} cannot be a separator", quoted(given)))
                .help("give one punctuation mark, as in sep=\";\", or sep=\"tab\", or sep=\" \"")),
        },
    }
}

fn guess_separator(text: &str, request: &Request) -> Fallible<Separator> {
    let below_titles = text.lines().skip(request.header.unwrap_or(0).saturating_sub(1));
    let lines = below_titles.filter(|line| !line.trim().is_empty());
    let mut sample: Vec<&str> =
        lines.clone().filter(|line| comment(line).is_none()).take(SAMPLE_ROWS).collect();
    for line in &mut sample {
        *line =
            &line[..(0..=SAMPLE_WIDTH.min(line.len())).rfind(|&end| line.is_char_boundary(end)).unwrap_or(0)];
    }
    if let Some(separator) = one_column_or_two(&sample, request)? {
        return Ok(separator);
    }
    check_spaced_digits(&sample)?;
    let scores = SEPARATORS.map(|separator| sample.iter().map(|line| score(separator, line)).sum::<usize>());
    let best = scores.into_iter().max().unwrap_or(0);
    let is_good = |k: &usize| match best {
        0 => sample.iter().any(|line| SEPARATORS[*k].cells(line).nth(1).is_some()),
        _ => 3 * scores[*k] > 2 * best,
    };
    let chosen = (0..SEPARATORS.len()).find(is_good).map_or(Separator::Spaces, |k| SEPARATORS[k]);
    // Tabs that only line the columns up vary in number, unlike those around missing values.
    let is_regular = |separator: Separator| {
        let rows = sample.iter().filter(|line| score(Separator::Spaces, line) > 0);
        let widths: Vec<usize> = rows.map(|line| separator.cells(line).count()).collect();
        widths.windows(2).all(|pair| pair[0] == pair[1])
    };
    Ok(if chosen == TAB && !is_regular(TAB) && is_regular(Separator::Spaces) {
        Separator::Spaces
    } else {
        chosen
    })
}

/// 2 if the separator cuts the line into numbers, 1 if it frees at least one.
fn score(separator: Separator, line: &str) -> usize {
    let contents: Vec<Content> = separator.cells(line).map(|cell| cell.content()).collect();
    let applies = contents.len() > 1 || separator == Separator::Spaces;
    if applies && contents.contains(&Content::Number) {
        2 - usize::from(contents.contains(&Content::Text))
    } else {
        0
    }
}

/// Settles lines such as `1,5`, which are two whole numbers or one with a decimal comma.
fn one_column_or_two(sample: &[&str], request: &Request) -> Fallible<Option<Separator>> {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let is_doubtful = |line: &&&str| {
        let line = line.trim().trim_start_matches('-');
        line.split_once(',').map_or(is_digits(line), |(whole, rest)| is_digits(whole) && is_digits(rest))
    };
    let (above, rows) = sample.split_at(sample.len() - sample.iter().rev().take_while(is_doubtful).count());
    let example = rows.iter().find(|line| line.contains(','));
    let Some(example) = example.filter(|_| above.iter().all(|line| score(COMMA, line) < 2)) else {
        return Ok(None);
    };
    let heading = above.last().map(|line| line.trim().trim_matches('"'));
    let is_named =
        |heading: &str| request.names.iter().any(|name| names::folded(name) == names::folded(heading));
    let has_leading_zero = rows.iter().any(|line| line.contains(",0") && !line.trim_end().ends_with(",0"));
    match (request.decimal.as_deref(), heading) {
        (_, Some(heading)) if heading.contains([';', '\t']) => Ok(None),
        (_, Some(heading)) if heading.contains(',') && !is_named(heading) => Ok(Some(COMMA)),
        (Some(decimal), _) => Ok(Some(if decimal == "," { SEMICOLON } else { COMMA })),
        (None, Some(heading)) if is_named(heading) || !heading.contains(' ') => Ok(Some(Separator::Spaces)),
        (None, None) if !has_leading_zero => Ok(Some(COMMA)),
        _ => {
            Err(Fault::new(format!("{} could be two columns, or one with a decimal comma", quoted(example)))
                .help("give sep=\",\" for two columns, or decimal=\",\" for one"))
        }
    }
}

/// Refuses lines such as `1 250`, where a heading of one word or a leading zero suggests one column.
fn check_spaced_digits(sample: &[&str]) -> Fallible<()> {
    let is_grouped =
        |line: &&&str| Notation::POINT.with_groups().parse(line.trim()).is_some() && !line.contains(',');
    let (above, rows) = sample.split_at(sample.len() - sample.iter().rev().take_while(is_grouped).count());
    let Some(example) = rows.iter().find(|line| line.trim().contains(' ')) else { return Ok(()) };
    let is_one_column = match above.last() {
        Some(heading) => {
            score(Separator::Spaces, heading) == 0
                && Separator::Spaces.cells(heading).count() != Separator::Spaces.cells(example).count()
        }
        None => rows.iter().any(|line| line.trim().contains(" 0")),
    };
    if !is_one_column {
        return Ok(());
    }
    Err(Fault::new(format!(
        "{} could be several columns, or one number with grouped digits",
        quoted(example.trim())
    ))
    .help("give sep=\" \" for columns; for one number, give sep=\";\", decimal=\".\" and header="))
}

/// What the cells of some columns say about one of the two decimal marks.
#[derive(Clone, Copy, Default)]
struct Evidence {
    /// Cells such as `1,5`, which no other notation reads.
    clear: usize,
    /// Whether there is a cell such as `1,250`, which could be grouped digits.
    doubtful: bool,
    /// Whether there is a cell such as `1.250,5`.
    grouped: bool,
}

pub fn given_notation(request: &Request) -> Fallible<Option<Notation>> {
    match request.decimal.as_deref() {
        None => Ok(None),
        Some(".") => Ok(Some(Notation::POINT.with_groups())),
        Some(",") => Ok(Some(Notation::COMMA.with_groups())),
        Some(other) => Err(Fault::new(format!("the decimal mark is \".\" or \",\", not {}", quoted(other)))),
    }
}

/// Whether all points could group thousands, and a column has `12.000` beside `980`, as no program writes
/// decimals.
fn may_group_with_points(records: &[&str], is_used: impl Fn(usize) -> bool) -> bool {
    let (mut padded, mut whole) = (HashSet::new(), HashSet::new());
    for (column, cell) in
        records.iter().take(SAMPLE_ROWS).flat_map(|record| SEMICOLON.cells(record).enumerate())
    {
        match (Notation::POINT.parse(cell.text).filter(|_| is_used(column)), cell.text.contains('.')) {
            (None, _) => {}
            (Some(_), true) if Notation::COMMA.with_groups().parse(cell.text).is_none() => return false,
            (Some(_), true) => padded.extend(cell.text.ends_with('0').then_some(column)),
            (Some(value), false) => whole.extend((value != 0.0).then_some(column)),
        }
    }
    !padded.is_disjoint(&whole)
}

/// The used columns decide if they can, since the others may hold anything.
pub fn guess_notation(table: &Table<'_>, records: &[&str], is_used: impl Fn(usize) -> bool) -> Notation {
    const SAMPLE_CELLS: usize = 20_000;
    let notations = [Notation::POINT, Notation::COMMA];
    let separator = table.separator;
    let sign_of_comma = if separator == COMMA { b'"' } else { b',' };
    let may_tell = |text: &str| memchr::memchr(sign_of_comma, text.as_bytes()).is_some();
    if !may_tell(&table.text[table.offset(records[0])..]) {
        // Read with a decimal comma, such a cell is refused as unclear.
        let is_unclear = separator == SEMICOLON && may_group_with_points(records, is_used);
        return if is_unclear { Notation::COMMA } else { Notation::POINT };
    }
    let telling = records.iter().filter(|record| may_tell(record));
    let cells = |record| separator.cells(record).enumerate();
    let first = records.iter().take(SAMPLE_ROWS).flat_map(|record| cells(record)).take(SAMPLE_CELLS);
    let with_commas = telling.flat_map(|record| cells(record)).take(SAMPLE_CELLS);
    let (mut used, mut unused) = ([Evidence::default(); 2], [Evidence::default(); 2]);
    for (column, cell) in first.chain(with_commas).filter(|(_, cell)| cell.text.contains(['.', ','])) {
        let readable = notations.map(|notation| notation.with_groups().parse(cell.text).is_some());
        for (k, notation) in notations.into_iter().enumerate().filter(|&(k, _)| readable[k]) {
            let evidence = &mut if is_used(column) { &mut used } else { &mut unused }[k];
            let needs_groups = notation.parse(cell.text).is_none();
            evidence.clear += usize::from(!readable[1 - k]);
            evidence.grouped |= !readable[1 - k] && needs_groups;
            evidence.doubtful |= readable[1 - k] && !needs_groups;
        }
    }
    let [point, comma] = if used[0].clear + used[1].clear > 0 { used } else { unused };
    // Semicolons are what programs write where the comma is the decimal mark.
    let by_custom = separator == SEMICOLON && point.clear == 0 && used[1].doubtful && !used[0].doubtful;
    let k = usize::from(comma.clear > point.clear || by_custom);
    Notation { grouped: used[k].grouped || unused[k].grouped, ..notations[k] }
}

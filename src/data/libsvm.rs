//! LIBSVM files: on each line a label, then `index:value` for each feature that is not zero.

use super::number::{self, whole};
use super::source::Source;
use super::text::{Lines, quoted, words};
use super::triplets::Triplets;
use super::{Request, names};
use crate::budget::MAX_ENTRIES;
use crate::fault::{Fallible, Fault};
use crate::linalg::{Array, Dense, Shape};

/// The collection's files often have no extension. Only a request for "X" or "y" rules out a table of times.
pub fn is_recognised(opening: &str, request: &Request) -> bool {
    let is_pair =
        |word: &str| word.split_once(':').is_some_and(|(k, x)| whole(k).and(number::real(x)).is_ok());
    let first = opening.lines().find(|line| !content(line).trim().is_empty()).unwrap_or_default();
    let mut fields = words(first);
    matches!(&request.names[..], [name] if name == "X" || name == "y")
        && fields.next().is_some_and(|label| number::real(label).is_ok())
        && fields.find(|word| !word.starts_with("qid:")).is_some_and(is_pair)
}

fn content(line: &str) -> &str {
    memchr::memchr(b'#', line.as_bytes()).map_or(line, |comment| &line[..comment])
}

#[derive(Default)]
struct Samples {
    labels: Vec<f64>,
    features: Triplets,
    /// Whether a comment says so, as scikit-learn's does. The first feature may be zero throughout.
    zero_based: bool,
}

impl Samples {
    fn parse(&mut self, line: &str, with_features: bool) -> Fallible<()> {
        let mut fields = words(content(line));
        let Some(label) = fields.next() else {
            self.zero_based |= line.contains("indices are zero-based");
            return Ok(());
        };
        let (row, first) = (self.labels.len(), self.features.cols.len());
        self.labels.push(
            number::real(label).map_err(|fault| fault.help("a line starts with one number, its label"))?,
        );
        for field in fields.take_while(|_| with_features).filter(|field| !field.starts_with("qid:")) {
            let colon = field.bytes().position(|byte| byte == b':');
            let colon = colon.ok_or_else(|| Fault::new(format!("{} is not `index:value`", quoted(field))))?;
            let index = whole(&field[..colon])?;
            if index > MAX_ENTRIES {
                return Err(Fault::new(format!("the index {index} is too large")));
            }
            let value = number::real(&field[colon + 1..])
                .map_err(|fault| super::within(format_args!("feature {index}"), fault))?;
            self.features.push(row, index, value, None);
        }
        let indices = &self.features.cols[first..];
        if !indices.is_sorted_by(|a, b| a < b) {
            let mut sorted = indices.to_vec();
            sorted.sort_unstable();
            if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
                return Err(Fault::new(format!("feature {} is given twice", pair[0])));
            }
        }
        Ok(())
    }
}

pub fn read(source: Source<'_>, request: &Request) -> Fallible<Array> {
    let with_features = names::select_array(request, &["X".into(), "y".into()])? == 0;
    let mut all = Samples::default();
    Lines::new(source)?.parse_rest(
        |part: &mut Samples, line| part.parse(line, with_features),
        |mut part| {
            part.features.rows.iter_mut().for_each(|row| *row += all.labels.len() as u32);
            all.labels.extend(part.labels);
            all.zero_based |= part.zero_based;
            all.features.append(part.features)
        },
    )?;
    let Samples { labels, mut features, zero_based } = all;
    if labels.is_empty() {
        return Err(Fault::new("the file holds no samples"));
    }
    if !with_features {
        return Ok(Array::real(Dense::column(labels)));
    }
    if !zero_based && !features.cols.contains(&0) {
        features.cols.iter_mut().for_each(|index| *index -= 1);
    }
    let cols = features.cols.iter().max().map_or(0, |&last| last as usize + 1);
    features.into_array(Shape::new(labels.len(), cols))
}

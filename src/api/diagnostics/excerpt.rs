//! The lines that a diagnostic shows, abridged so that a huge line gives a short message.

use miette::{LabeledSpan, MietteError, MietteSpanContents, SourceCode, SourceSpan, SpanContents};

use super::source::{Place, Source};
use crate::fault::Span;

/// A line of up to this many bytes is shown whole.
const WHOLE_LINE: usize = 160;
/// Of a longer line, this many bytes are shown on each side of where a mark starts or ends.
const REACH: usize = 32;
/// A mark over more lines than this is cut to its first line.
const MARKED_LINES: usize = 6;

#[derive(Clone)]
pub(crate) struct Excerpt {
    pub place: Place,
    pub labels: Vec<LabeledSpan>,
    text: String,
    first_line: usize,
}

impl Excerpt {
    pub fn new(source: &Source, place: Place, marks: Vec<(Span, Option<String>)>) -> Self {
        let text = &source.text;
        let ends: Vec<usize> = marks.iter().flat_map(|(span, _)| marked_range(source, *span)).collect();
        let mut moved = vec![0; ends.len()];
        let mut shown = String::new();
        let mut start = 0;
        for line in lines(text) {
            let content = line.trim_end_matches(['\n', '\r']);
            let mut skipping = false;
            for (index, letter) in content.char_indices().chain([(content.len(), '\n')]) {
                let offset = start + index;
                let covered = if letter == '\n' { start + line.len().max(index + 1) } else { offset + 1 };
                for (end, moved) in ends.iter().zip(&mut moved) {
                    if (offset..covered).contains(end) {
                        *moved = shown.len();
                    }
                }
                let near = index < REACH || ends.iter().any(|end| end.abs_diff(offset) < REACH);
                if letter == '\n' || near || content.len() <= WHOLE_LINE {
                    let harmless = !letter.is_control() || matches!(letter, '\n' | '\t');
                    shown.push(if harmless { letter } else { char::REPLACEMENT_CHARACTER });
                    skipping = false;
                } else if !std::mem::replace(&mut skipping, true) {
                    shown.push('…');
                }
            }
            start += line.len();
        }
        if shown.is_empty() {
            shown.push('\n');
        }
        let last = shown.len() - 1;
        for (end, moved) in ends.iter().zip(&mut moved) {
            if *end == text.len() {
                *moved = last;
            }
        }
        let labels = marks.into_iter().zip(moved.chunks(2));
        let labels = labels.map(|((_, remark), ends)| LabeledSpan::new(remark, ends[0], ends[1] - ends[0]));
        Self { place, labels: labels.collect(), text: shown, first_line: source.first_line }
    }
}

/// The lines with their endings, of whichever kind those are.
fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.split_inclusive('\n').flat_map(|line| {
        let body = line.strip_suffix("\r\n").unwrap_or(line);
        let (earlier, last) = line.split_at(body.rfind('\r').map_or(0, |end| end + 1));
        earlier.split_inclusive('\r').chain((!last.is_empty()).then_some(last))
    })
}

fn marked_range(source: &Source, span: Span) -> [usize; 2] {
    let (start, end) = (source.local(span.start), source.local(span.end.max(span.start)));
    let marked = &source.text[start..end];
    match lines(marked).nth(MARKED_LINES) {
        Some(_) => [start, start + marked.find(['\n', '\r']).unwrap_or(0)],
        None => [start, end],
    }
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        lines_before: usize,
        lines_after: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let inner = self.text.read_span(span, lines_before, lines_after)?;
        // miette asks without context for the heading, and would count bytes of the abridged line.
        let (line, column) = match lines_before {
            0 => (self.place.line - 1, self.place.column - 1),
            _ => (inner.line() + self.first_line - 1, inner.column()),
        };
        let (name, lines) = (self.place.file.clone(), inner.line_count());
        Ok(Box::new(MietteSpanContents::new_named(name, inner.data(), *inner.span(), line, column, lines)))
    }
}

//! The texts that a model is made of, each at its own range of offsets.

use std::path::PathBuf;

use super::error::Error;
use super::excerpt::Excerpt;
use super::source::{Place, Source};
use crate::fault::{Fault, Span};

#[derive(Clone, Default)]
pub(crate) struct Sources(Vec<Source>);

impl Sources {
    pub fn add(&mut self, name: &str, text: String, first_line: usize, folder: PathBuf) -> &Source {
        let base = self.0.last().map_or(0, |last| last.range().end);
        self.0.push(Source { name: name.to_owned(), text, base, first_line, folder });
        &self.0[self.0.len() - 1]
    }

    pub fn holding(&self, span: Span) -> Option<&Source> {
        self.0[..self.0.partition_point(|source| source.base <= span.start)].last()
    }

    pub fn text(&self, span: Span) -> &str {
        self.holding(span).map_or("", |source| &source.text[source.local(span.start)..source.local(span.end)])
    }

    /// The text on one short line.
    pub fn one_line(&self, span: Span) -> String {
        const LONGEST: usize = 50;
        let words = self.text(span).split_whitespace().flat_map(|word| [" ", word]).skip(1);
        let mut letters = words.flat_map(str::chars).filter(|letter| !letter.is_control());
        let line: String = letters.by_ref().take(LONGEST).collect();
        line + if letters.next().is_some() { "…" } else { "" }
    }

    pub fn place(&self, span: Span) -> Option<Place> {
        self.holding(span).map(|source| source.place(span.start))
    }

    /// Turns a fault into an error that shows its part of the text.
    pub fn locate(&self, fault: Fault) -> Error {
        let mut error = Error::new(fault.message);
        let mut notes: Vec<String> = fault.help.into_iter().collect();
        let primary = fault.span.or(fault.labels.first().map(|(span, _)| *span));
        if let Some((span, source)) = primary.and_then(|span| Some((span, self.holding(span)?))) {
            let mut marks = Vec::new();
            for (labelled, remark) in fault.labels {
                if source.range().contains(&labelled.start) {
                    marks.push((labelled, Some(remark)));
                } else if let Some(place) = self.place(labelled) {
                    notes.push(format!("{place}: {remark}"));
                }
            }
            // An underline beneath its own labelled parts only clutters them.
            if !marks.iter().any(|(labelled, _)| span.to(*labelled) == span) {
                marks.insert(0, (span, None));
            }
            error = error.showing(Excerpt::new(source, source.place(span.start), marks));
        }
        if notes.is_empty() { error } else { error.with_help(notes.join("\n")) }
    }
}

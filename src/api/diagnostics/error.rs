//! The one error type of the library.

use std::fmt;
use std::path::Path;

use miette::{Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, SourceCode};

use super::excerpt::Excerpt;
use super::source::Place;
use crate::fault::{Fault, nearest};

/// The result of anything that can meet a fault in a model, its data or its options.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A fault in a model, its data or its options.
///
/// It displays as one line. [`Error::render`] adds the offending text and a hint, and so does any
/// [`miette`] handler.
#[derive(Clone)]
pub struct Error(Box<Report>);

#[derive(Clone)]
struct Report {
    message: String,
    help: Option<String>,
    excerpt: Option<Excerpt>,
}

impl Error {
    /// An error with no place, for a front end that reports its own faults in the same way.
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Report { message: abridged(&message.into()), help: None, excerpt: None }))
    }

    /// Adds a hint.
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(abridged(&help.into()));
        self
    }

    /// An error about a `name` that is none of the `known` things of its `kind`, with a hint.
    pub fn unknown(kind: &str, name: &str, known: &[&str]) -> Self {
        Self::placeless(unknown(kind, name, known))
    }

    /// What is wrong, without the place.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Where it is wrong, if that is in a text.
    pub fn place(&self) -> Option<&Place> {
        self.0.excerpt.as_ref().map(|excerpt| &excerpt.place)
    }

    /// The whole diagnostic as `optc` prints it, with or without ANSI colours.
    pub fn render(&self, color: bool) -> String {
        let theme = if color { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
        let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false).with_context_lines(1);
        let mut text = String::new();
        match handler.render_report(&mut text, &*self.0) {
            Ok(()) => text,
            Err(fmt::Error) => format!("{self:?}\n"),
        }
    }

    pub(crate) fn showing(mut self, excerpt: Excerpt) -> Self {
        self.0.excerpt = Some(excerpt);
        self
    }

    pub(crate) fn placeless(fault: Fault) -> Self {
        fault.help.into_iter().fold(Self::new(fault.message), Self::with_help)
    }

    pub(crate) fn file(action: &str, path: &Path, cause: impl fmt::Display) -> Self {
        Self::new(format!("cannot {action} {}: {cause}", path.display()))
    }
}

pub(crate) fn unknown(kind: &str, name: &str, known: &[&str]) -> Fault {
    const LISTED: usize = 20;
    let fault = Fault::new(format!("there is no {kind} named `{name}`"));
    match nearest(name, known.iter().copied()) {
        Some(near) => fault.help(format!("did you mean `{near}`?")),
        None if known.is_empty() || known.len() > LISTED => fault,
        None => fault.help(format!("the choices are {}", known.join(", "))),
    }
}

/// Messages quote names and cells, which can be of any length and hold terminal controls.
fn abridged(text: &str) -> String {
    const KEPT_AT_EACH_END: usize = 400;
    let count = text.chars().count();
    let shown = text.chars().enumerate().filter_map(|(index, letter)| match letter {
        _ if index == KEPT_AT_EACH_END && index + KEPT_AT_EACH_END < count => Some('…'),
        _ if index > KEPT_AT_EACH_END && index + KEPT_AT_EACH_END < count => None,
        '\n' | '\t' => Some(letter),
        _ if letter.is_control() => Some(char::REPLACEMENT_CHARACTER),
        _ => Some(letter),
    });
    shown.collect()
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(place) = self.place() {
            write!(formatter, "{place}: ")?;
        }
        formatter.write_str(self.message())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{self}")?;
        self.0.help.iter().try_for_each(|help| write!(formatter, " ({help})"))
    }
}

impl std::error::Error for Error {}

impl Diagnostic for Error {
    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        self.0.help()
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        self.0.source_code()
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        self.0.labels()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl std::error::Error for Report {}

impl Diagnostic for Report {
    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        Some(Box::new(self.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.excerpt.as_ref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.excerpt.as_ref()?.labels.iter().cloned()))
    }
}

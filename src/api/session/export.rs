//! Writing statements out again as a model file.

use std::io::Write;
use std::path::{Component, Path, PathBuf};

use indexmap::IndexMap;

use super::mentions::Mentions;
use crate::api::diagnostics::error::Result;
use crate::api::diagnostics::sources::Sources;
use crate::api::results::solution::Named;
use crate::api::{Array, OutputFile};
use crate::data;
use crate::expression::graph::Setting;
use crate::fault::Span;
use crate::language::syntax::ast::{Statement, StatementKind};
use crate::language::syntax::{self, TokenClass};
use crate::order;

/// A start with more entries goes into a data file beside the model.
const INLINE_ENTRIES: usize = 2000;

/// Statements as text for a file in `folder`.
pub(crate) struct Export<'a> {
    pub sources: &'a Sources,
    pub folder: &'a Path,
    /// The expression that takes the place of a variable's `init`.
    pub inits: IndexMap<String, String>,
}

impl Export<'_> {
    pub fn text<'s>(&self, statements: impl IntoIterator<Item = &'s Statement>) -> String {
        let mut text = String::new();
        for statement in statements {
            let (above, beside) = self.comments(statement.span);
            let opening =
                if matches!(statement.kind, StatementKind::Constraint { .. }) { "subject to " } else { "" };
            text += &format!("{above}{opening}{}{beside}\n", self.body(statement));
        }
        text
    }

    fn body(&self, statement: &Statement) -> String {
        let mut span = statement.span;
        let mut ending = String::new();
        if let StatementKind::Var { name, init, .. } = &statement.kind
            && let Some(start) = self.inits.get(&name.text)
        {
            if let Some(init) = init {
                let tokens = syntax::highlight(self.sources.text(Span::new(span.start, init.span.start)));
                let keyword = tokens.into_iter().rfind(|(_, class)| *class == TokenClass::Keyword);
                span.end = keyword.map_or(span.end, |(range, _)| span.start + range.start);
            }
            ending = format!(" init {start}");
        }
        let mut paths = Mentions::of(statement).paths;
        order::sort_by_number(&mut paths, |(place, _)| place.start as f64);
        let origin = self.sources.holding(span).map_or(Path::new(""), |source| &source.folder);
        let is_option = matches!(statement.kind, StatementKind::Option { .. });
        paths.retain(|(place, path)| place.end <= span.end && !is_option && origin.join(path).is_file());
        let mut body = String::new();
        for (place, path) in paths {
            body += self.sources.text(Span::new(span.start, place.start));
            body += &format!("\"{}\"", seen_from(self.folder, origin, Path::new(path)).display());
            span.start = place.end;
        }
        body + self.sources.text(span).trim_end() + &ending
    }

    /// The comment lines right above a statement, and the comment that ends its last line.
    fn comments(&self, span: Span) -> (String, String) {
        let Some(source) = self.sources.holding(span) else { return Default::default() };
        let (before, after) =
            (&source.text[..source.local(span.start)], &source.text[source.local(span.end)..]);
        let earlier = before.rsplit('\n').skip(1).map(str::trim);
        let mut above: Vec<&str> =
            earlier.take_while(|line| line.is_empty() || line.starts_with('#')).collect();
        above.reverse();
        let beside = after.split(['\n', '\r']).next().filter(|rest| rest.trim_start().starts_with('#'));
        (above.iter().flat_map(|line| [*line, "\n"]).collect(), beside.unwrap_or("").to_owned())
    }
}

/// The path from `folder` to the file that is `path` from `origin`.
fn seen_from(folder: &Path, origin: &Path, path: &Path) -> PathBuf {
    let real = |folder: &Path| Path::new(".").join(folder).canonicalize().ok();
    let (Some(from), Some(to), false) = (real(folder), real(origin), path.is_absolute()) else {
        return origin.join(path);
    };
    let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
    if shared <= 1 {
        return to.join(path);
    }
    let up = from.components().skip(shared).map(|_| Component::ParentDir);
    up.chain(to.components().skip(shared)).collect::<PathBuf>().join(path)
}

/// Writes `statements` to `path`, with `flags` as its options and `starts` as its inits.
pub(crate) fn save(
    path: &Path,
    statements: &[Statement],
    sources: &Sources,
    flags: &IndexMap<&str, Setting>,
    starts: &Named,
) -> Result<()> {
    let file = OutputFile::new(path)?;
    let archive = path.with_extension("start.npz");
    let archive_name = archive.file_name().unwrap_or_default().to_string_lossy();
    let mut archived = Vec::new();
    let mut inits = IndexMap::new();
    for (name, value) in starts {
        let init = literal(value).unwrap_or_else(|| {
            archived.push((name.clone(), value.0.clone()));
            format!("load(\"{archive_name}\", \"{name}\")")
        });
        inits.insert(name.clone(), init);
    }
    if !archived.is_empty() {
        OutputFile::new(&archive)?.write(|output| data::write_npz(output, &archived, &[]))?;
    }
    let is_overridden = |statement: &Statement| matches!(&statement.kind, StatementKind::Option { name, .. } if flags.contains_key(name.text.as_str()));
    let export = Export { sources, folder: path.parent().unwrap_or(path), inits };
    let mut text = export.text(statements.iter().filter(|statement| !is_overridden(statement)));
    for (name, value) in flags {
        text += &match value {
            Setting::Text(word) => format!("option {name} = \"{word}\"\n"),
            Setting::Number(number) => format!("option {name} = {}\n", exact(*number)),
        };
    }
    file.write(|output| output.write_all(text.as_bytes()))
}

fn exact(number: f64) -> String {
    format!("{number:?}").trim_end_matches(".0").to_owned()
}

fn literal(array: &Array) -> Option<String> {
    const ON_A_LINE: usize = 4;
    let (rows, cols) = array.shape();
    if array.is_complex() || !(1..=INLINE_ENTRIES).contains(&(rows * cols)) {
        return None;
    }
    let entries: Vec<String> = (0..rows * cols).map(|k| exact(array.get(k / cols, k % cols).0)).collect();
    let joined = |length: usize, between: &str| {
        entries.chunks(length).map(|line| line.join(", ")).collect::<Vec<_>>().join(between)
    };
    Some(match (rows, cols) {
        (1, 1) => joined(1, ""),
        (_, 1) => format!("[{}]", joined(ON_A_LINE, ",\n  ")),
        (1, _) => format!("[{}]'", joined(ON_A_LINE, ",\n  ")),
        _ => format!("[{}]", joined(cols, ";\n  ")),
    })
}

//! Replacing and removing statements, so that the list stays a model that reads from the top.

use std::collections::HashSet;

use super::mentions::Mentions;
use crate::api::diagnostics::error::unknown;
use crate::api::diagnostics::sources::Sources;
use crate::fault::{Fallible, Fault};
use crate::language::syntax::ast::{Statement, StatementKind};

/// What a statement is known by. A model has at most one statement for each.
#[derive(PartialEq)]
pub(crate) enum Key<'a> {
    Name(&'a str),
    Objective,
    Label(&'a str),
    /// A constraint with no label, or a plot, by its text without spaces.
    Text(String),
    Report(&'a str),
    Option(&'a str),
}

impl<'a> Key<'a> {
    pub fn of(statement: &'a Statement, sources: &Sources) -> Self {
        match &statement.kind {
            StatementKind::Objective { .. } => Key::Objective,
            StatementKind::Constraint { label: Some(label), .. } => Key::Label(&label.text),
            StatementKind::Constraint { .. } | StatementKind::Plot { .. } => {
                Key::Text(squeezed(sources.text(statement.span)))
            }
            StatementKind::Report { name, .. } => Key::Report(&name.text),
            StatementKind::Option { name, .. } => Key::Option(&name.text),
            _ => Key::Name(declared_name(statement).unwrap_or_default()),
        }
    }

    /// What a user types to mean this statement.
    pub fn word(&self) -> &str {
        match self {
            Key::Name(word) | Key::Label(word) | Key::Report(word) | Key::Option(word) => word,
            Key::Objective => "objective",
            Key::Text(text) => text,
        }
    }
}

fn squeezed(text: &str) -> String {
    text.split_whitespace().collect()
}

/// The name that expressions can use once the statement is made.
pub(crate) fn declared_name(statement: &Statement) -> Option<&str> {
    match &statement.kind {
        StatementKind::Param { name, .. }
        | StatementKind::Var { name, .. }
        | StatementKind::Let { name, .. }
        | StatementKind::Def { name, .. } => Some(&name.text),
        _ => None,
    }
}

/// Adds `new`, in the place of the statement with the same key if there is one. If it uses names that
/// are declared further down, it moves below them, along with all that depends on it.
pub(crate) fn put(statements: &mut Vec<Statement>, new: Statement, sources: &Sources) -> Fallible<()> {
    let key = Key::of(&new, sources);
    let Some(position) = statements.iter().position(|old| Key::of(old, sources) == key) else {
        statements.push(new);
        return Ok(());
    };
    let needs = Mentions::of(&new).names;
    let is_needed = |statement: &Statement| declared_name(statement).is_some_and(|name| needs.contains(name));
    let last_needed = statements.iter().rposition(is_needed).unwrap_or(0).max(position);
    let mut dependent: HashSet<&str> = declared_name(&new).into_iter().collect();
    let (mut staying, mut moving) = (Vec::new(), vec![new.clone()]);
    for statement in &statements[position + 1..=last_needed] {
        if Mentions::of(statement).names.is_disjoint(&dependent) {
            staying.push(statement.clone());
        } else if is_needed(statement) {
            let (name, other) = (key.word(), declared_name(statement).unwrap_or_default());
            let message = format!("`{name}` cannot use `{other}`, which is defined in terms of `{name}`");
            return Err(Fault::new(message).at(new.span));
        } else {
            dependent.extend(declared_name(statement));
            moving.push(statement.clone());
        }
    }
    let is_builtin = || crate::api::editor::builtins().iter().any(|builtin| builtin.name == key.word());
    if is_needed(&new) && !is_builtin() {
        return Err(Fault::new(format!("`{}` cannot be defined in terms of itself", key.word()))
            .at(new.span)
            .help("a name stands for its definition, not for its last value"));
    }
    statements.splice(position..=last_needed, staying.into_iter().chain(moving));
    Ok(())
}

/// The position of the statement that `word` means. A declared name goes before a label or a report.
pub(crate) fn find(statements: &[Statement], word: &str, sources: &Sources) -> Fallible<usize> {
    let keys: Vec<Key> = statements.iter().map(|statement| Key::of(statement, sources)).collect();
    let wanted = squeezed(word.strip_prefix("subject to").unwrap_or(word));
    let named = keys.iter().position(|key| *key == Key::Name(word));
    named
        .or_else(|| keys.iter().position(|key| key.word() == wanted))
        .ok_or_else(|| unknown("statement", word, &keys.iter().map(Key::word).collect::<Vec<_>>()))
}

pub(crate) fn remove(statements: &mut Vec<Statement>, word: &str, sources: &Sources) -> Fallible<()> {
    let position = find(statements, word, sources)?;
    let removed = statements.remove(position);
    let uses_it = |user: &&Statement| {
        declared_name(&removed).is_some_and(|name| Mentions::of(user).names.contains(name))
    };
    match statements[position..].iter().find(uses_it) {
        Some(user) => Err(Fault::new(format!("`{word}` is still used here"))
            .at(user.span)
            .help("drop or replace this statement first")),
        None => Ok(()),
    }
}

//! Params and files that outlive one lowering.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;
use std::sync::Arc;

use super::Lowering;
use super::columns::Naming;
use super::files::{Files, Stamp};
use super::names::{Meaning, children};
use crate::language::syntax::ast::{Expr, ExprKind};
use crate::linalg::Array;

#[derive(Clone, Debug, Default)]
pub struct Cache {
    entries: HashMap<u64, Entry>,
    /// How many entries were ever made.
    made: u64,
    pub files: Files,
    /// The column names of the entries that have some.
    pub(super) namings: HashMap<u64, Naming>,
}

#[derive(Clone, Debug)]
struct Entry {
    array: Array,
    /// Differs between any two entries.
    serial: u64,
    files: Vec<Stamp>,
    used: bool,
}

/// The files of the statement being lowered.
#[derive(Default)]
pub struct Reading {
    pub files: Vec<Stamp>,
    /// Set in a param that depends on no other name: only a changed file can make it stale, so its
    /// raw data need not be kept beside it.
    pub once: bool,
}

pub fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl Cache {
    pub(super) fn begin(&mut self) {
        self.entries.values_mut().for_each(|entry| entry.used = false);
    }

    pub(super) fn drop_unused(&mut self) {
        self.entries.retain(|_, entry| entry.used);
        self.namings.retain(|key, _| self.entries.contains_key(key));
    }

    /// The array under `key` and its identity, unless a file that went into it has changed.
    pub(super) fn get(&mut self, key: u64) -> Option<(Array, u64)> {
        let entry = self.entries.get(&key)?.clone();
        if entry.files.iter().any(|file| !self.files.is_current(file)) {
            self.entries.remove(&key);
            return None;
        }
        entry.files.iter().for_each(|file| self.files.note(file));
        for key in entry.files.iter().map(|file| file.key).chain([key]) {
            self.entries.entry(key).and_modify(|entry| entry.used = true);
        }
        Some(entry.identified())
    }

    /// The file that `key` holds the contents of.
    pub(super) fn stamp(&self, key: u64) -> Option<&Stamp> {
        self.entries.get(&key)?.files.first()
    }

    pub(super) fn insert(&mut self, key: u64, array: Array, files: Vec<Stamp>) -> (Array, u64) {
        self.made += 1;
        let entry = Entry { array, serial: self.made, files, used: true };
        self.entries.insert(key, entry.clone());
        entry.identified()
    }

    /// Gives an array from outside an identity. The entry holds it, so its address stays its own.
    pub(super) fn adopt(&mut self, array: Array) -> (Array, u64) {
        let key = hash_of((Arc::as_ptr(&array.re), array.im.as_ref().map(Arc::as_ptr), array.pages));
        self.get(key).unwrap_or_else(|| self.insert(key, array, Vec::new()))
    }
}

impl Entry {
    /// A real scalar is known by its value, so what depends on it survives its being computed again.
    fn identified(self) -> (Array, u64) {
        let scalar =
            (self.array.shape().is_scalar() && self.array.im.is_none()).then(|| self.array.re.get(0, 0));
        let identity = hash_of(scalar.map(f64::to_bits).ok_or(self.serial));
        (self.array, identity)
    }
}

impl Lowering<'_> {
    /// A hash of the structure of `expr` and of what its names mean, and whether it uses any value
    /// that the user named.
    pub fn key_of(&self, owner: &str, expr: &Expr) -> (u64, bool) {
        let mut hasher = DefaultHasher::new();
        owner.hash(&mut hasher);
        let (mut pending, mut expanded, mut depends) = (vec![expr], HashSet::new(), false);
        while let Some(expr) = pending.pop() {
            let inside = children(expr);
            (discriminant(&expr.kind), inside.len()).hash(&mut hasher);
            pending.extend(inside);
            let Some(name) = self.hash_details(expr, &mut hasher) else { continue };
            let global = self.globals.get(name);
            (name, global.map(|global| global.identity)).hash(&mut hasher);
            match global.map(|global| &global.meaning) {
                Some(Meaning::Function(function)) if expanded.insert(name) => {
                    function.parameters().for_each(|parameter| parameter.hash(&mut hasher));
                    pending.push(&function.body);
                }
                Some(Meaning::Item(_)) => depends = true,

                _ => {}
            }
        }
        (hasher.finish(), depends)
    }

    /// Hashes all of `expr` but its subexpressions, or returns the name that it refers to.
    fn hash_details<'e>(&self, expr: &'e Expr, hasher: &mut DefaultHasher) -> Option<&'e str> {
        match &expr.kind {
            ExprKind::Name(name) => return Some(name),
            ExprKind::Call { function, keywords, .. } => {
                keywords.iter().for_each(|(name, _)| name.text.hash(hasher));
                return Some(&function.text);
            }
            ExprKind::Number(number) => number.to_bits().hash(hasher),
            ExprKind::Text(text) => (text, self.context.folder_of(expr.span)).hash(hasher),
            ExprKind::Operations { rest, .. } => {
                rest.iter().for_each(|(operator, _)| discriminant(operator).hash(hasher))
            }
            ExprKind::Compare(condition) => condition.comparison.hash(hasher),
            ExprKind::Power { entrywise, .. } => entrywise.hash(hasher),
            ExprKind::Index { indices, .. } => indices.iter().for_each(|index| index.is_some().hash(hasher)),
            ExprKind::Matrix(rows) => rows.iter().for_each(|row| row.len().hash(hasher)),
            ExprKind::Comprehension { loops, .. } | ExprKind::Generator { loops, .. } => {
                loops.ranges.iter().for_each(|(name, _)| name.text.hash(hasher));
                loops.condition.as_ref().map(|condition| discriminant(&condition.comparison)).hash(hasher);
            }
            ExprKind::Negate(_) | ExprKind::Transpose(_) | ExprKind::Range { .. } => {}
        }
        None
    }
}

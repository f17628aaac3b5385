//! Params and files that outlive one lowering.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use super::Lowering;
use super::names::{Meaning, children};
use crate::data::{self, Request};
use crate::fault::Fallible;
use crate::language::syntax::ast::{Expr, ExprKind};
use crate::linalg::Array;

/// An array of up to this many numbers is cheap to keep.
const SMALL: usize = 1 << 18;

#[derive(Clone, Debug, Default)]
pub struct Cache {
    entries: HashMap<u64, Entry>,
    /// How many entries were ever made.
    made: u64,
}

#[derive(Clone, Debug)]
struct Entry {
    array: Array,
    /// Differs between any two entries.
    serial: u64,
    files: Vec<Stamp>,
    used: bool,
}

/// A file as it was when it was read.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Stamp {
    path: PathBuf,
    state: Option<(u64, Option<SystemTime>)>,
    /// The key of what was read from it.
    key: u64,
}

/// The files of the statement being lowered.
#[derive(Default)]
pub struct Reading {
    pub files: Vec<Stamp>,
    /// Set in a param that depends on no other name: only a changed file can make it stale, so its
    /// raw data need not be kept beside it.
    pub once: bool,
}

fn state_of(path: &Path) -> Option<(u64, Option<SystemTime>)> {
    std::fs::metadata(path).ok().map(|found| (found.len(), found.modified().ok()))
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
    }

    /// The array under `key` and its identity, unless a file that went into it has changed.
    pub(super) fn get(&mut self, key: u64) -> Option<(Array, u64)> {
        let entry = self.entries.get(&key)?.clone();
        if entry.files.iter().any(|file| state_of(&file.path) != file.state) {
            self.entries.remove(&key);
            return None;
        }
        for key in entry.files.iter().map(|file| file.key).chain([key]) {
            self.entries.entry(key).and_modify(|entry| entry.used = true);
        }
        Some(entry.identified())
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

    pub fn read(&mut self, request: &Request) -> Fallible<Array> {
        let (key, started) = (hash_of(request), Instant::now());
        let stamp = Stamp { path: request.path.clone(), state: state_of(&request.path), key };
        self.reading.files.push(stamp.clone());
        if let Some((array, _)) = self.context.cache.get(key) {
            return Ok(array);
        }
        let array = data::load(request, &self.context.budget)?;
        if !self.reading.once || array.re.stored().len() <= SMALL {
            self.context.cache.insert(key, array.clone(), vec![stamp]);
        }
        self.load_time += started.elapsed();
        Ok(array)
    }
}

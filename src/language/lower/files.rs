//! The files that a model loads, and the rows that all loads of one table drop together.
//!
//! A load cannot know the columns of later ones. So the model is lowered with the dropped rows of the time
//! before, and again if its loads turn out to have other gaps.

use std::collections::{BTreeSet, HashMap};
use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use indexmap::{IndexMap, IndexSet};

use super::Lowering;
use super::cache::hash_of;
use super::columns::Naming;
use crate::data::{self, Metadata, Request, Sheet};
use crate::fault::{Fallible, Fault, Span};
use crate::linalg::Array;

/// An array of up to this many numbers is cheap to keep.
const SMALL: usize = 1 << 18;

/// A file by its real path, or one of its sheets.
type TableId = (PathBuf, Option<Sheet>);
type FileState = Option<(u64, Option<SystemTime>)>;

/// A file as it was when it was read.
#[derive(Clone, Debug)]
pub struct Stamp {
    request: Arc<Request>,
    table: TableId,
    state: FileState,
    /// The key of what was read from it.
    pub key: u64,
    metadata: Arc<Metadata>,
    span: Span,
}

impl Hash for Stamp {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.key, self.state).hash(hasher);
    }
}

fn state_of(path: &Path) -> FileState {
    std::fs::metadata(path).ok().map(|found| (found.len(), found.modified().ok()))
}

/// What the loads of one table left out.
#[derive(Clone, Debug)]
pub struct Omissions {
    pub path: PathBuf,
    pub parts: IndexSet<String>,
    pub warnings: IndexSet<String>,
    pub dropped: usize,
    pub rows: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Files {
    /// The real path of every file that a load has ever asked for.
    pub paths: IndexSet<PathBuf>,
    /// The loads of this pass over the statements.
    loads: IndexMap<u64, Stamp>,
    /// The rows that this pass drops.
    dropped: HashMap<TableId, Arc<[usize]>>,
    /// The gaps found in all passes of this lowering. They only grow, so the passes end.
    gaps: HashMap<TableId, BTreeSet<usize>>,
}

impl Files {
    pub(super) fn begin(&mut self) {
        self.loads.clear();
        self.gaps.clear();
    }

    pub(super) fn note(&mut self, stamp: &Stamp) {
        self.loads.entry(stamp.key).or_insert_with(|| stamp.clone());
    }

    fn dropped(&self, table: &TableId) -> Arc<[usize]> {
        self.dropped.get(table).cloned().unwrap_or_default()
    }

    pub(super) fn is_current(&self, stamp: &Stamp) -> bool {
        state_of(&stamp.request.path) == stamp.state
            && stamp.request.dropped.as_ref().is_none_or(|rows| *rows == self.dropped(&stamp.table))
    }

    /// Whether every load dropped just the rows with a gap. If not, the next pass will.
    pub(super) fn are_aligned(&mut self) -> bool {
        let dropping = || self.loads.values().filter(|load| load.request.dropped.is_some());
        for load in dropping() {
            self.gaps.entry(load.table.clone()).or_default().extend(&load.metadata.gaps);
        }
        let is_aligned = |load: &Stamp| {
            let asked = load.request.dropped.iter().flat_map(|rows| rows.iter());
            asked.chain(&load.metadata.gaps).copied().collect::<BTreeSet<_>>() == self.gaps[&load.table]
        };
        if dropping().all(is_aligned) {
            return true;
        }
        self.dropped =
            self.gaps.iter().map(|(table, rows)| (table.clone(), rows.iter().copied().collect())).collect();
        self.loads.clear();
        false
    }

    /// After a fault, the rows to drop may be those of a model or a file that is no more.
    pub(super) fn forget_rows(&mut self) {
        self.dropped.clear();
    }

    /// Refuses a table of which one load drops rows and another does not.
    pub(super) fn check_agreement(&self) -> Fallible<()> {
        let dropping = self.loads.values().filter(|load| load.request.dropped.is_some());
        let dropping: HashMap<&PathBuf, &Stamp> = dropping.map(|load| (&load.table.0, load)).collect();
        for load in self.loads.values() {
            let Some(other) = dropping.get(&load.table.0) else { continue };
            // A sheet that is not named could be the one that the other load names.
            let fault = match (&load.table.1, &other.table.1) {
                (Some(one), Some(another)) if one != another => continue,
                _ if load.request.dropped.is_none() => Fault::new(
                    "another `load` of this file drops rows with missing values, and this one does not",
                )
                .help("give missing=\"drop\" to each, so that their rows stay aligned"),
                (one, another) if one != another => {
                    Fault::new("only one of two loads of this workbook names its sheet")
                        .help("give sheet= to each, so that their rows stay aligned")
                }
                _ => continue,
            };
            return Err(fault.at(load.span));
        }
        Ok(())
    }

    pub(super) fn omissions(&self) -> Vec<Omissions> {
        let mut tables: IndexMap<&TableId, Omissions> = IndexMap::new();
        for load in self.loads.values() {
            let table = tables.entry(&load.table).or_insert_with(|| Omissions {
                path: load.request.path.clone(),
                parts: IndexSet::new(),
                warnings: IndexSet::new(),
                dropped: self.gaps.get(&load.table).map_or(0, BTreeSet::len),
                rows: load.metadata.rows,
            });
            table.warnings.extend(load.metadata.warnings.iter().cloned());
            table.parts.extend(load.metadata.omitted.iter().cloned());
        }
        tables.into_values().filter(|table| table.dropped > 0 || !table.parts.is_empty()).collect()
    }
}

impl Lowering<'_> {
    pub fn read(&mut self, mut request: Request, span: Span) -> Fallible<Array> {
        let (started, cache) = (Instant::now(), &mut self.context.cache);
        let path = request.path.canonicalize().unwrap_or_else(|_| request.path.clone());
        cache.files.paths.insert(path.clone());
        let table = (path, request.sheet.clone());
        request.dropped = request.dropped.map(|_| cache.files.dropped(&table));
        let key = hash_of(&request);
        let (array, stamp) = match (cache.get(key), cache.stamp(key).cloned()) {
            (Some((array, _)), Some(stamp)) => (array, stamp),
            _ => {
                let state = state_of(&request.path);
                let loaded = data::load(&request, &self.context.budget)?;
                let stamp = Stamp {
                    request: request.into(),
                    table,
                    state,
                    key,
                    metadata: loaded.metadata.into(),
                    span,
                };
                if !self.reading.once || loaded.array.re.stored().len() <= SMALL {
                    cache.insert(key, loaded.array.clone(), vec![stamp.clone()]);
                }
                self.load_time += started.elapsed();
                (loaded.array, stamp)
            }
        };
        cache.files.note(&stamp);
        self.columns.loaded = stamp.metadata.columns.clone().map(Naming::Columns);
        self.reading.files.push(stamp);
        Ok(array)
    }
}

//! The limits on time and memory that every stage observes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::fault::{Fallible, Fault};

/// The most numbers that one array may hold: 8 GB of them.
pub const MAX_ENTRIES: usize = 1_000_000_000;

/// Whether the system can give this many bytes at once.
pub fn has_room(bytes: usize) -> bool {
    let mut trial = Vec::<u8>::new();
    let is_given = trial.try_reserve_exact(bytes).is_ok();
    // An unused allocation may be optimised away, and would then always succeed.
    std::hint::black_box(&trial);
    is_given
}

/// Refuses an array that is past [`MAX_ENTRIES`] or that the system cannot hold, before anything is
/// written to it. Returns the number of entries.
pub fn check_size(rows: usize, cols: usize) -> Fallible<usize> {
    let entries = rows.saturating_mul(cols);
    let gigabytes = rows as f64 * cols as f64 * 8e-9;
    if entries.max(rows).max(cols) > MAX_ENTRIES {
        return Err(Fault::new(format!("a {rows}×{cols} array is too large ({gigabytes:.0} GB)"))
            .help(format!("the limit is {MAX_ENTRIES} entries in one array")));
    }
    const WORTH_ASKING: usize = 1 << 22;

    if entries > WORTH_ASKING && !has_room(entries.saturating_mul(size_of::<f64>())) {
        return Err(Fault::new(format!(
            "there is not enough memory for a {rows}×{cols} array ({gigabytes:.1} GB)"
        )));
    }
    Ok(entries)
}

/// Refuses a number of unknowns for which the system cannot hold the vectors of a solve.
pub fn check_unknowns(count: usize) -> Fallible<usize> {
    const VECTORS: usize = 32;

    if check_size(count, 1)? > 1 << 17 && !has_room(count.saturating_mul(VECTORS * size_of::<f64>())) {
        let gigabytes = (VECTORS * count) as f64 * 8e-9;
        return Err(Fault::new(format!(
            "there is not enough memory to solve for {count} unknowns (at least {gigabytes:.1} GB)"
        )));
    }
    Ok(count)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    TimeLimit,
    Interrupted,
}

#[derive(Clone, Debug, Default)]
pub struct Budget {
    pub deadline: Option<Instant>,
    pub cancel: Option<Arc<AtomicBool>>,
}

impl Budget {
    pub fn halt(&self) -> Option<Halt> {
        if self.cancel.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            Some(Halt::Interrupted)
        } else if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Some(Halt::TimeLimit)
        } else {
            None
        }
    }

    /// For the stages before the solve, which have no point to return.
    pub fn check(&self) -> Fallible<()> {
        match self.halt() {
            None => Ok(()),
            Some(Halt::Interrupted) => Err(Fault::new("interrupted before the solve began")),
            Some(Halt::TimeLimit) => Err(Fault::new("the time limit passed before the solve began")),
        }
    }
}

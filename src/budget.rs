//! The limits on time and memory that every stage observes.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use crate::fault::{Fallible, Fault};

/// The most numbers that one array may hold: 8 GB of them.
pub const MAX_ENTRIES: usize = 1_000_000_000;

/// The least memory limit of a control group and those above it. `groups` is the text of /proc/self/cgroup.
fn container_limit(root: &Path, groups: &str) -> Option<usize> {
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (folder, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit =
            |group: &Path| fs::read_to_string(folder.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    });
    limits.min()
}

/// What a container still allows. It grants any allocation, and kills the process that uses too much.
fn container_room() -> Option<usize> {
    static LIMIT: LazyLock<Option<usize>> = LazyLock::new(|| {
        container_limit(Path::new("/sys/fs/cgroup"), &fs::read_to_string("/proc/self/cgroup").ok()?)
    });
    let (limit, status) = ((*LIMIT)?, fs::read_to_string("/proc/self/status").ok()?);
    let kilobytes = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:")?.split_whitespace().next()?.parse::<usize>().ok());
    Some(limit.saturating_sub(kilobytes.unwrap_or(0) << 10))
}

/// Whether the system can give this many bytes at once.
pub fn has_room(bytes: usize) -> bool {
    const WORTH_READING: usize = 1 << 25;
    if bytes > WORTH_READING && container_room().is_some_and(|room| bytes > room) {
        return false;
    }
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
    /// A Newton solve of a separable function peaks at 55 to 60.
    const VECTORS: usize = 64;

    check_vectors(count, VECTORS, "for", "unknowns")
}

/// The same for the rows of one constraint.
pub fn check_rows(count: usize) -> Fallible<usize> {
    /// The analysis alone takes this many.
    const VECTORS: usize = 32;

    check_vectors(count, VECTORS, "under", "constraints")
}

fn check_vectors(count: usize, vectors: usize, preposition: &str, noun: &str) -> Fallible<usize> {
    if check_size(count, 1)? > 1 << 17 && !has_room(count.saturating_mul(vectors * size_of::<f64>())) {
        let gigabytes = (vectors * count) as f64 * 8e-9;
        return Err(Fault::new(format!(
            "there is not enough memory to solve {preposition} {count} {noun} (about {gigabytes:.1} GB)"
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_group_sets_a_containers_limit() {
        let root = std::env::temp_dir().join(format!("optc-groups-{}", std::process::id()));
        for (file, limit) in [
            ("job/memory.max", "2000\n"),
            ("job/step/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "900\n"),
        ] {
            fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            fs::write(root.join(file), limit).unwrap();
        }
        let limits = ["0::/job/step\n", "3:cpu:/\n4:memory:/outside\n0::/\n", "0::/\n"]
            .map(|groups| container_limit(&root, groups));
        fs::remove_dir_all(&root).unwrap();
        assert_eq!(limits, [Some(2000), Some(900), None]);
    }
}

//! Ctrl-C and SIGTERM set the cancel flag, so that a solve can return its best point.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use optc::{Error, Options, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::low_level;

use super::Exit;

/// A Ctrl-C this long after the first gives up on the result. A quicker one does not, since `timeout`
/// and nervous fingers both send two.
const PATIENCE_MS: u64 = 2000;

static CANCEL: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static TERMINATED: AtomicBool = AtomicBool::new(false);
static IDLE: AtomicBool = AtomicBool::new(false);
static FIRST_SIGNAL_MS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// One command, which a late second Ctrl-C ends at once.
    Command,
    /// A session at a terminal, which Ctrl-C never ends.
    Prompt,
    /// A session that reads a script, which Ctrl-C ends only while it waits for input.
    Script,
}

pub fn catch(role: Role) -> Result<()> {
    let began = Instant::now();
    for signal in [SIGINT, SIGTERM] {
        let cancel = Arc::clone(&CANCEL);
        let handle = move || {
            if IDLE.load(SeqCst) && (signal == SIGTERM || role == Role::Script) {
                low_level::emulate_default_handler(signal).ok();
            }
            TERMINATED.fetch_or(signal == SIGTERM, SeqCst);
            let now = began.elapsed().as_millis() as u64;
            if !cancel.swap(true, SeqCst) {
                FIRST_SIGNAL_MS.store(now, SeqCst);
            } else if role == Role::Command
                && signal == SIGINT
                && now > FIRST_SIGNAL_MS.load(SeqCst) + PATIENCE_MS
            {
                low_level::exit(Exit::Interrupted as i32);
            }
        };
        // SAFETY: the handler only touches atomics, reads the clock, and calls `raise` or `_exit`,
        // all of which are async-signal-safe.
        unsafe { low_level::register(signal, handle) }
            .map_err(|cause| Error::new(format!("cannot catch signals: {cause}")))?;
    }
    Ok(())
}

/// Options that a signal cancels.
pub fn options() -> Options {
    Options::new().cancel_flag(Arc::clone(&CANCEL))
}

pub fn interrupted() -> bool {
    CANCEL.load(SeqCst)
}

pub fn terminated() -> bool {
    TERMINATED.load(SeqCst)
}

/// Waits for a session's next line, and then forgets any earlier Ctrl-C.
pub fn while_idle<T>(wait: impl FnOnce() -> T) -> T {
    IDLE.store(true, SeqCst);
    let input = wait();
    IDLE.store(false, SeqCst);
    CANCEL.store(terminated(), SeqCst);
    input
}

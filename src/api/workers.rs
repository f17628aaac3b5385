//! The threads that a model's work runs on.

use std::cell::Cell;
use std::thread::{self, Scope, ScopedJoinHandle};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::fault::{Fallible, Fault};

/// Parsing and lowering recurse as deep as the language lets a model nest. Only the part that is
/// used takes memory.
pub(crate) const STACK_BYTES: usize = 32 << 20;

thread_local! {
    static HAS_LARGE_STACK: Cell<bool> = const { Cell::new(false) };
}

/// Starts a thread on which a model's work needs no further one.
pub(crate) fn spawn<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() -> T + Send + 'scope,
) -> Fallible<ScopedJoinHandle<'scope, T>> {
    let marked = || {
        HAS_LARGE_STACK.set(true);
        work()
    };
    thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, marked).map_err(no_thread)
}

/// A pool of threads, once one is asked for. Until then work runs on one thread of its own, since
/// starting a thread for each core would take longer than solving a small model.
#[derive(Default)]
pub(crate) struct Workers(Option<Pool>);

struct Pool {
    asked: Option<usize>,
    threads: ThreadPool,
    /// A forked child has the pool, but none of its threads.
    process: u32,
}

impl Pool {
    fn is_alive(&self) -> bool {
        self.process == std::process::id()
    }
}

impl Workers {
    /// Gets `threads` ready; with `None`, one for each core if the work is `large`.
    pub fn prepare(&mut self, threads: Option<usize>, large: bool) -> Fallible<()> {
        std::mem::forget(self.0.take_if(|pool| !pool.is_alive()));
        if self.0.as_ref().is_some_and(|pool| pool.asked == threads) {
            return Ok(());
        }
        self.0 = None;
        if threads.is_some() || large {
            let builder = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_BYTES);
            let started = builder.build().map_err(no_thread)?;
            self.0 = Some(Pool { asked: threads, threads: started, process: std::process::id() });
        }
        Ok(())
    }

    pub fn run<T: Send>(&self, work: impl FnOnce() -> Fallible<T> + Send) -> Fallible<T> {
        let (mut work, mut result) = (Some(work), None);
        self.run_erased(&mut || result = work.take().map(|work| work()))?;
        result.expect("the work has run")
    }

    /// One copy of the machinery of threads serves every type of result.
    fn run_erased(&self, work: &mut (dyn FnMut() + Send)) -> Fallible<()> {
        match self.0.as_ref().filter(|pool| pool.is_alive()) {
            Some(pool) => pool.threads.install(work),
            None if HAS_LARGE_STACK.get() => work(),
            None => thread::scope(|scope| spawn(scope, work).map(ScopedJoinHandle::join))?
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        }
        Ok(())
    }
}

fn no_thread(cause: impl std::fmt::Display) -> Fault {
    Fault::new(format!("cannot start a thread: {cause}")).help("ask for fewer threads, or allow more memory")
}

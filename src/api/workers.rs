//! The threads that a model's work runs on.

use std::thread;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::fault::{Fallible, Fault};

/// Parsing and lowering recurse as deep as the language lets a model nest. Only the part that is
/// used takes memory.
const STACK_BYTES: usize = 32 << 20;

/// A pool of threads, once one is asked for. Until then work runs on one thread of its own, since
/// starting a thread for each core would take longer than solving a small model.
#[derive(Default)]
pub(crate) struct Workers(Option<(Option<usize>, ThreadPool)>);

impl Workers {
    /// Gets `threads` ready; with `None`, one for each core if the work is `large`.
    pub fn prepare(&mut self, threads: Option<usize>, large: bool) -> Fallible<()> {
        if self.0.as_ref().is_some_and(|(asked, _)| *asked == threads) {
            return Ok(());
        }
        self.0 = None;
        if threads.is_some() || large {
            let builder = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_BYTES);
            self.0 = Some((threads, builder.build().map_err(no_thread)?));
        }
        Ok(())
    }

    pub fn run<T: Send>(&self, work: impl FnOnce() -> Fallible<T> + Send) -> Fallible<T> {
        if let Some((_, pool)) = &self.0 {
            return pool.install(work);
        }
        thread::scope(|scope| {
            let thread = thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
            thread.map_err(no_thread)?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }
}

fn no_thread(cause: impl std::fmt::Display) -> Fault {
    Fault::new(format!("cannot start a thread: {cause}")).help("ask for fewer threads, or allow more memory")
}

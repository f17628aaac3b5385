//! Keeps a pool's threads awake between the parallel products of a solve. Waking one takes as long as a
//! small product, and the system often wakes it on the core that is already busy.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// How long a thread looks for more work before it goes to sleep.
const SPIN_TIME: Duration = Duration::from_millis(3);

#[derive(Default)]
struct SpinWait {
    awake: AtomicUsize,
    products: AtomicUsize,
    is_over: AtomicBool,
}

thread_local! {
    /// Set on the thread that hands out the products.
    static SPIN_WAIT: RefCell<Option<Arc<SpinWait>>> = const { RefCell::new(None) };
}

/// Runs `work`, which must be the only task of its pool.
pub fn with_threads_awake<T>(work: impl FnOnce() -> T) -> T {
    SPIN_WAIT.set(rayon::current_thread_index().map(|_| Arc::default()));
    let result = work();
    SPIN_WAIT.take().inspect(|wait| wait.is_over.store(true, Relaxed));
    result
}

/// Tells that a parallel product is about to start.
pub(super) fn wake() {
    let Some(wait) = SPIN_WAIT.with_borrow(Clone::clone) else { return };
    wait.products.fetch_add(1, Relaxed);
    if wait.awake.load(Relaxed) == 0 {
        wait.awake.store(rayon::current_num_threads() - 1, Relaxed);
        let leader = rayon::current_thread_index();
        rayon::spawn_broadcast(move |context| {
            if Some(context.index()) != leader {
                wait.spin();
            }
        });
    }
}

impl SpinWait {
    fn spin(&self) {
        let (mut seen, mut since) = (0, Instant::now());
        while !self.is_over.load(Relaxed) && since.elapsed() < SPIN_TIME {
            let has_worked = rayon::yield_now() == Some(rayon::Yield::Executed);
            let products = self.products.load(Relaxed);
            if has_worked || products != seen {
                (seen, since) = (products, Instant::now());
            } else {
                std::thread::yield_now();
            }
        }
        self.awake.fetch_sub(1, Relaxed);
    }
}

//! Keeps a pool's threads awake between the parallel products of a solve. Waking one takes as long as a
//! small product, and the system often wakes it on the core that is already busy.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// How long a thread looks for more work before it goes to sleep.
const LINGER: Duration = Duration::from_millis(3);

#[derive(Default)]
struct Vigil {
    awake: AtomicUsize,
    products: AtomicUsize,
    is_over: AtomicBool,
}

thread_local! {
    /// Set on the thread that hands out the products.
    static VIGIL: RefCell<Option<Arc<Vigil>>> = const { RefCell::new(None) };
}

/// Runs `work`, which must be the only task of its pool.
pub fn with_threads_awake<T>(work: impl FnOnce() -> T) -> T {
    VIGIL.set(rayon::current_thread_index().map(|_| Arc::default()));
    let result = work();
    VIGIL.take().inspect(|vigil| vigil.is_over.store(true, Relaxed));
    result
}

/// Tells that a parallel product is about to start.
pub(super) fn rouse() {
    let Some(vigil) = VIGIL.with_borrow(Clone::clone) else { return };
    vigil.products.fetch_add(1, Relaxed);
    if vigil.awake.load(Relaxed) == 0 {
        vigil.awake.store(rayon::current_num_threads() - 1, Relaxed);
        let leader = rayon::current_thread_index();
        rayon::spawn_broadcast(move |context| {
            if Some(context.index()) != leader {
                vigil.keep();
            }
        });
    }
}

impl Vigil {
    fn keep(&self) {
        let (mut seen, mut since) = (0, Instant::now());
        while !self.is_over.load(Relaxed) && since.elapsed() < LINGER {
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

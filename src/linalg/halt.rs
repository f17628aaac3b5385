//! Lets a time limit or Ctrl-C end a long decomposition, which faer cannot be asked to leave.

use std::cell::RefCell;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::budget::Budget;

/// Multiply-adds that may take a few tenths of a second.
pub(super) const LONG_WORK: f64 = 2e9;

thread_local! {
    static BUDGET: RefCell<Budget> = RefCell::default();
}

/// Runs `work`, during which long factorisations on this thread fail once `budget` has run out.
pub fn within_budget<T>(budget: &Budget, work: impl FnOnce() -> T) -> T {
    let outer = BUDGET.replace(budget.clone());
    let result = work();
    BUDGET.set(outer);
    result
}

pub fn is_halted() -> bool {
    BUDGET.with_borrow(|budget| budget.halt().is_some())
}

/// `work` on `input`, or `None` if the budget ends first. Long work gets a copy of the input and threads of
/// its own, which are then left to finish unheard.
pub(super) fn unless_halted<I: Clone + Send + 'static, T: Send + 'static>(
    cost: f64,
    input: &I,
    work: impl Fn(&I) -> Option<T> + Copy + Send + 'static,
) -> Option<T> {
    const POLL: Duration = Duration::from_millis(50);
    if cost < LONG_WORK {
        return work(input);
    }
    if is_halted() {
        return None;
    }
    let Ok(pool) = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build() else {
        return work(input);
    };
    let ((sender, receiver), input) = (mpsc::channel(), input.clone());
    pool.spawn(move || drop(sender.send(work(&input))));
    loop {
        match receiver.recv_timeout(POLL) {
            Err(RecvTimeoutError::Timeout) if !is_halted() => {}
            result => return result.ok().flatten(),
        }
    }
}

//! The command line: one module for each command, and the parts that they share with the REPL.

pub mod compare;
pub mod examples;
pub mod flags;
pub mod inspect;
mod progress;
pub mod signals;
pub mod solve;
pub mod sweep;
mod table;

use optc::Status;

/// How the process ends. Of several results, the latest kind in this order counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exit {
    Success = 0,
    Unsolved = 1,
    Fault = 2,
    Interrupted = 130,
}

impl From<Status> for Exit {
    fn from(status: Status) -> Self {
        match status {
            Status::Interrupted => Exit::Interrupted,
            _ if status.is_solved() => Exit::Success,
            _ => Exit::Unsolved,
        }
    }
}

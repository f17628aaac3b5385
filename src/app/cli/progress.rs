//! What a running solve shows on standard error: a live line, or a table of its iterations.

use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use optc::Iteration;
use optc::format::{number, residual};

use crate::app::terminal;

/// A solve that ends sooner than this shows no live line.
const QUIET_START: Duration = Duration::from_millis(400);
const REDRAW: Duration = Duration::from_millis(100);
const CLEAR_LINE: &str = "\r\x1b[K";

pub type Observer<'a> = &'a mut (dyn FnMut(&Iteration) + Send);

pub struct Progress {
    pub live: bool,
    pub table: bool,
    pub keep_history: bool,
}

impl Progress {
    /// Runs `solve` with an observer, and returns its result with the iterations that were kept.
    /// The live line opens with `label`.
    pub fn watch<T>(&self, label: &str, solve: impl FnOnce(Observer) -> T) -> (T, Vec<Iteration>) {
        let latest = Mutex::new(None);
        let mut history = Vec::new();
        let mut observer = |iteration: &Iteration| {
            let first = latest.lock().unwrap_or_else(PoisonError::into_inner).replace(*iteration).is_none();
            if self.table {
                print_row(iteration, first);
            }
            if self.keep_history {
                history.push(*iteration);
            }
        };
        let result = thread::scope(|scope| {
            let (_running, ended) = mpsc::channel::<()>();
            if self.live && !self.table && terminal::is_interactive(&io::stderr()) {
                let latest = &latest;
                // The solve matters more than its live line, so it goes on without one.
                thread::Builder::new().spawn_scoped(scope, move || redraw(label, latest, &ended)).ok();
            }
            solve(&mut observer)
        });
        (result, history)
    }
}

/// Runs on its own thread, so that the clock moves through loading and through a slow iteration.
fn redraw(label: &str, latest: &Mutex<Option<Iteration>>, ended: &mpsc::Receiver<()>) {
    let began = Instant::now();
    let mut drawn = false;
    while ended.recv_timeout(if drawn { REDRAW } else { QUIET_START }) == Err(RecvTimeoutError::Timeout) {
        let state = match *latest.lock().unwrap_or_else(PoisonError::into_inner) {
            None => "preparing".to_owned(),
            Some(at) => format!(
                "iteration {}  objective {}  residual {}",
                at.number,
                number(at.objective, 9),
                residual(at.stationarity.max(at.feasibility))
            ),
        };
        // Wrapping is off while the line is written: a wrapped line could not be cleared.
        let seconds = began.elapsed().as_secs_f64();
        terminal::remark(&format!("{CLEAR_LINE}\x1b[?7l{label}{state}  {seconds:.1} s\x1b[?7h"));
        drawn = true;
    }
    if drawn {
        terminal::remark(CLEAR_LINE);
    }
}

fn print_row(at: &Iteration, first: bool) {
    let row = |[number, objective, stationarity, feasibility, seconds]: [&str; 5]| {
        terminal::remark(&format!(
            "{number:>9} {objective:>19} {stationarity:>13} {feasibility:>12} {seconds:>9}\n"
        ));
    };
    if first {
        row(COLUMNS);
    }
    row([
        &at.number.to_string(),
        &number(at.objective, 12),
        &residual(at.stationarity),
        &residual(at.feasibility),
        &format!("{:.4}", at.seconds),
    ]);
}

const COLUMNS: [&str; 5] = ["iteration", "objective", "stationarity", "feasibility", "seconds"];

pub fn write_trace(output: &mut impl Write, history: &[Iteration]) -> io::Result<()> {
    writeln!(output, "{}", COLUMNS.join(","))?;
    history.iter().try_for_each(|at| {
        let Iteration { number, objective, stationarity, feasibility, seconds, .. } = at;
        writeln!(output, "{number},{objective:?},{stationarity:?},{feasibility:?},{seconds:?}")
    })
}

//! Standard output and standard error, either of which may be a terminal, a file or a closed pipe.

use std::io::{self, IsTerminal, StdoutLock, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use optc::{Error, Result};

static READER_LEFT: AtomicBool = AtomicBool::new(false);

/// Writes to standard output. A reader that has gone, as `head` does, is no fault.
pub fn print_with(write: impl FnOnce(&mut StdoutLock) -> io::Result<()>) -> Result<()> {
    let mut output = io::stdout().lock();
    match write(&mut output).and_then(|()| output.flush()) {
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => READER_LEFT.store(true, Ordering::Relaxed),
        Err(cause) => return Err(Error::new(format!("cannot write to standard output: {cause}"))),
        Ok(()) => {}
    }
    Ok(())
}

pub fn print(text: &str) -> Result<()> {
    print_with(|output| output.write_all(text.as_bytes()))
}

pub fn print_lines(lines: &[String]) -> Result<()> {
    print(&lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect::<String>())
}

/// Whether standard output has turned out to be a closed pipe.
pub fn reader_left() -> bool {
    READER_LEFT.load(Ordering::Relaxed)
}

/// Writes to standard error. If that fails, there is nowhere left to say so.
pub fn remark(text: &str) {
    io::stderr().write_all(text.as_bytes()).ok();
}

pub fn complain(error: &Error) {
    remark(&error.render(has_color(&io::stderr())));
}

/// Whether `stream` is a terminal that can redraw a line.
pub fn is_interactive(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

pub fn has_color(stream: &impl IsTerminal) -> bool {
    is_interactive(stream) && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// The values are ANSI codes.
#[derive(Clone, Copy)]
pub enum Style {
    Bold = 1,
    Faint = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
    Blue = 34,
    Magenta = 35,
    Cyan = 36,
}

impl Style {
    /// `text` for standard output: in this style if that shows colours, and else as it is.
    pub fn paint(self, text: &str) -> String {
        if has_color(&io::stdout()) { format!("\x1b[{}m{text}\x1b[0m", self as u8) } else { text.to_owned() }
    }
}

//! The REPL: lines from a terminal or from a script, fed to one session.

mod commands;
mod editor;
mod help;

use std::io::{self, BufRead, IsTerminal};
use std::path::Path;

use optc::{Error, Iteration, Result, Session, Solution, format, language};

use crate::app::cli::Exit;
use crate::app::cli::flags::Assignment;
use crate::app::cli::signals::{self, Role};
use crate::app::terminal;
use editor::{Input, Prompt};

#[derive(Default)]
struct Repl {
    session: Session,
    /// The last solve, for `:plot`.
    solved: Option<(Solution, Vec<Iteration>)>,
    /// The lines of a statement that is not yet complete.
    pending: String,
    lines_read: usize,
    /// The number of the first pending line.
    first_line: usize,
    failed: bool,
    done: bool,
}

pub fn run(model: Option<&Path>, assignments: &[Assignment]) -> Result<Exit> {
    let interactive = io::stdin().is_terminal();
    signals::catch(if interactive { Role::Prompt } else { Role::Script })?;
    let mut repl = Repl::default();
    if let Some(path) = model {
        repl.session = Session::from_file(path, &signals::options())?;
        repl.set(assignments)?;
    }
    if interactive { repl.converse() } else { repl.follow_script() }?;
    Ok(match repl.failed && !interactive {
        _ if signals::terminated() => Exit::Interrupted,
        true => Exit::Fault,
        false => Exit::Success,
    })
}

impl Repl {
    fn converse(&mut self) -> Result<()> {
        let mut prompt = Prompt::new()?;
        terminal::print(&format!(
            "optc {}. Type :help for help, and :quit to leave.\n",
            env!("CARGO_PKG_VERSION")
        ))?;
        while !self.is_over() {
            match signals::while_idle(|| prompt.read(self.session.names()))? {
                // Pasted text can hold many statements and commands. Ctrl-C abandons the rest.
                Input::Text(text) => {
                    for line in text.lines() {
                        if !self.is_over() && !signals::interrupted() {
                            self.feed(line);
                        }
                    }
                    self.flush();
                }
                Input::Cancelled => {}
                Input::End => break,
            }
        }
        Ok(())
    }

    fn follow_script(&mut self) -> Result<()> {
        let mut lines = io::stdin().lock().split(b'\n');
        while !self.is_over() {
            let Some(line) = signals::while_idle(|| lines.next()) else { break };
            let line = line.map_err(|cause| Error::new(format!("cannot read standard input: {cause}")))?;
            self.feed(String::from_utf8_lossy(&line).trim_start_matches('\u{feff}').trim_end_matches('\r'));
        }
        self.flush();
        Ok(())
    }

    fn is_over(&self) -> bool {
        self.done || signals::terminated()
    }

    fn feed(&mut self, line: &str) {
        self.lines_read += 1;
        if commands::is_known(line) || language::starts_statement(line) {
            self.flush();
        }
        if self.pending.is_empty() {
            self.first_line = self.lines_read;
        }
        self.pending.extend([line, "\n"]);
        if !is_incomplete(&self.pending) {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let text = std::mem::take(&mut self.pending);
        self.session.set_line(self.first_line);
        if let Err(error) = self.execute(text.trim_end()) {
            terminal::complain(&error);
            self.failed = true;
        }
    }

    fn execute(&mut self, text: &str) -> Result<()> {
        if let Some((name, argument)) = commands::split(text) {
            return self.run_command(name, argument);
        }
        match self.session.enter(text, &signals::options()) {
            Ok(value) => value.map_or(Ok(()), |value| terminal::print_lines(&format::value("", &value))),
            Err(error) if matches!(text, "help" | "quit" | "exit" | "solve") => {
                Err(error.with_help(format!("commands open with a colon: `:{text}`")))
            }
            Err(error) => Err(error),
        }
    }

    fn set(&mut self, assignments: &[Assignment]) -> Result<()> {
        let pairs: Vec<_> = assignments.iter().map(|it| (it.name.as_str(), it.expression.as_str())).collect();
        if pairs.is_empty() { Ok(()) } else { self.session.set(&pairs, &signals::options()) }
    }
}

/// A command goes on over several lines only if what it takes is an expression.
fn is_incomplete(text: &str) -> bool {
    match commands::split(text) {
        Some((name, argument)) => {
            commands::find(name).is_ok_and(|command| command.takes == commands::Takes::Expression)
                && language::is_incomplete(argument)
        }
        None => language::is_incomplete(text),
    }
}

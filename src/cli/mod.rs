//! The command line: one module for each command, and the parts that they share with the REPL.

mod compare;
mod examples;
pub mod flags;
pub mod format;
pub mod inspect;
mod progress;
pub mod signals;
pub mod solve;
mod summary;
mod sweep;
mod table;
pub mod terminal;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use optc::{Result, Status};

use flags::{Cli, Command};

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

pub fn run() -> ExitCode {
    let exit = dispatch(Cli::parse().command).unwrap_or_else(|error| {
        terminal::complain(&error);
        if signals::interrupted() { Exit::Interrupted } else { Exit::Fault }
    });
    ExitCode::from(exit as u8)
}

fn dispatch(command: Option<Command>) -> Result<Exit> {
    match command.unwrap_or(Command::Repl { model: None, set: Vec::new() }) {
        Command::Solve { model, settings, outputs } => solve::run(&model, &settings, &outputs),
        Command::Check { model, settings, derivatives } => inspect::check(&model, &settings, derivatives),
        Command::Explain { model, settings } => inspect::explain(&model, &settings),
        Command::Sweep(flags) => sweep::run(&flags),
        Command::Compare(flags) => compare::run(&flags),
        Command::Examples { name, to, force } => examples::run(name.as_deref(), to.as_deref(), force),
        Command::Repl { model, set } => crate::repl::run(model.as_deref(), &set),
        Command::Completions { shell } => completions(shell),
    }
}

fn completions(shell: clap_complete::Shell) -> Result<Exit> {
    // Only completion is told the choices: the library checks them, and has the better messages.
    let with_choices = |argument: clap::Arg| match argument.get_id().as_str() {
        "solver" | "solvers" => argument.value_parser(optc::language::solvers()),
        "name" => argument.value_parser(examples::names()),
        _ => argument,
    };
    let mut command = Cli::command().mut_subcommands(|command| command.mut_args(with_choices));
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "optc", &mut script);
    terminal::print(&String::from_utf8_lossy(&script))?;
    Ok(Exit::Success)
}

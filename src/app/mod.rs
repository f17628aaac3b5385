//! The `optc` command. The REPL builds on the command line, that on the plots, and all on the library's
//! public API.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod cli;
mod plot;
mod repl;
mod terminal;

use std::ffi::OsString;

use clap::{CommandFactory, Parser};
use optc::Result;

use cli::flags::{Cli, Command};
use cli::{Exit, compare, examples, inspect, signals, solve, sweep};

/// Returns the exit code.
pub fn run(arguments: Vec<OsString>) -> u8 {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    allocator::keep_freed_memory();
    let exit = dispatch(Cli::parse_from(arguments).command).unwrap_or_else(|error| {
        terminal::complain(&error);
        if signals::interrupted() { Exit::Interrupted } else { Exit::Fault }
    });
    exit as u8
}

fn dispatch(command: Option<Command>) -> Result<Exit> {
    match command.unwrap_or(Command::Repl { model: None, set: Vec::new() }) {
        Command::Solve { model, settings, outputs } => solve::run(&model, &settings, &outputs),
        Command::Check { model, settings, derivatives } => inspect::check(&model, &settings, derivatives),
        Command::Explain { model, settings } => inspect::explain(&model, &settings),
        Command::Sweep { model, flags } => sweep::run(&model, &flags),
        Command::Compare(flags) => compare::run(&flags),
        Command::Examples { name, to, force } => examples::run(name.as_deref(), to.as_deref(), force),
        Command::Repl { model, set } => repl::run(model.as_deref(), &set),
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

//! The `optc` command. It uses only the library's public API.

mod cli;
mod plot;
mod repl;

fn main() -> std::process::ExitCode {
    cli::run()
}

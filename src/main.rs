//! The `optc` command.

mod app;

fn main() -> std::process::ExitCode {
    app::run(std::env::args_os().collect()).into()
}

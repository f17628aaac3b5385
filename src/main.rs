//! The `optc` command.

#[cfg(not(feature = "python"))]
mod app;
#[cfg(feature = "python")]
use optc::app;

fn main() -> std::process::ExitCode {
    app::run(std::env::args_os().collect()).into()
}

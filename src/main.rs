//! The `optc` command. It uses only the library's public API.

mod cli;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod memory;
mod plot;
mod repl;

fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    memory::keep_freed_memory();
    cli::run()
}

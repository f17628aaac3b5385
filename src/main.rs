//! The `optc` command. It uses only the library's public API.

mod cli;
mod plot;
mod repl;

/// glibc hands every freed vector of some size back to the kernel, and each iteration would then fault the
/// same pages in again. This keeps those of up to 32 MB.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn keep_freed_memory() {
    use std::ffi::c_int;
    const TRIM_THRESHOLD: c_int = -1;
    const MMAP_THRESHOLD: c_int = -3;
    unsafe extern "C" {
        safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
    }
    mallopt(MMAP_THRESHOLD, 32 << 20);
    mallopt(TRIM_THRESHOLD, 256 << 20);
}

fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    keep_freed_memory();
    cli::run()
}

//! Tests of the real binary. They are modules of one program, since each program costs a link.

mod commands;
mod faults;
mod manual;
mod paths;
mod repl;
mod results;
mod support;
#[cfg(unix)]
mod terminal;

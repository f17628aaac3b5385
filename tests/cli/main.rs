//! Tests of the real binary. They are modules of one program, since each program costs a link.

mod commands;
mod faults;
mod inputs;
mod manual;
mod paths;
mod repl;
mod results;
mod support;
mod tables;
#[cfg(unix)]
mod terminal;

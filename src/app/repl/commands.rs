//! The commands that open with a colon. One table feeds dispatch, help and completion.

use std::path::Path;

use clap::Parser;
use optc::{Array, Error, Result, Session, format, language};

use super::{Repl, help};
use crate::app::cli::flags::{Assignment, OutputFlags, SettingFlags, SweepFlags};
use crate::app::cli::solve::Outputs;
use crate::app::cli::{Exit, inspect, signals, sweep};
use crate::app::plot;
use crate::app::terminal;

#[derive(Clone, Copy, PartialEq)]
pub enum Takes {
    Nothing,
    Flags,
    Expression,
    Name,
    Path,
}

pub struct Command {
    pub name: &'static str,
    pub arguments: &'static str,
    pub summary: &'static str,
    pub takes: Takes,
    run: fn(&mut Repl, &str) -> Result<()>,
}

const fn command(
    (name, arguments): (&'static str, &'static str),
    takes: Takes,
    run: fn(&mut Repl, &str) -> Result<()>,
    summary: &'static str,
) -> Command {
    Command { name, arguments, summary, takes, run }
}

pub const COMMANDS: &[Command] = &[
    command(("solve", "[FLAGS]"), Takes::Flags, solve, "solve from the last answer; --cold starts afresh"),
    command(("sweep", "FLAGS"), Takes::Flags, sweep, "solve or cross-validate a path, as `optc sweep` does"),
    command(("set", "NAME = EXPR"), Takes::Expression, set, "replace a param, or set an option"),
    command(("show", "[NAME]"), Takes::Name, show, "print the model, or one statement"),
    command(("drop", "NAME"), Takes::Name, remove, "remove a name, a constraint or the `objective`"),
    command(("undo", ""), Takes::Nothing, undo, "take back the last change to the model"),
    command(("explain", "[FLAGS]"), Takes::Flags, explain, "show the structure found and the solver chosen"),
    command(("check", "[--derivatives]"), Takes::Flags, check, "show the sizes, and test the derivatives"),
    command(("grad", "[EXPR]"), Takes::Expression, gradient, "the gradient of EXPR, or of the objective"),
    command(
        ("hvp", "EXPR, DIRECTION"),
        Takes::Expression,
        hessian_vector,
        "the Hessian of EXPR times DIRECTION",
    ),
    command(
        ("plot", "[EXPR, …] [FILE.svg]"),
        Takes::Expression,
        draw,
        "draw values, or the last solve, in plot.svg",
    ),
    command(("load", "FILE"), Takes::Path, load, "replace the model with that of a file"),
    command(("save", "FILE"), Takes::Path, save, "write a model file that solves to the same answer"),
    command(("reset", ""), Takes::Nothing, reset, "forget the model and the answer"),
    command(("help", "[NAME]"), Takes::Name, help::print, "this list, or a command, statement or function"),
    command(("quit", ""), Takes::Nothing, quit, "leave; so does Ctrl-D"),
];

/// The name and the argument of a command.
pub fn split(text: &str) -> Option<(&str, &str)> {
    let command = text.trim().strip_prefix(':')?;
    Some(command.split_once(char::is_whitespace).map_or((command, ""), |(name, rest)| (name, rest.trim())))
}

/// A command by its name, or by as much of that as tells it from the others.
pub fn find(name: &str) -> Result<&'static Command> {
    let name = if name == "exit" { "quit" } else { name };
    match COMMANDS.iter().filter(|command| command.name.starts_with(name)).collect::<Vec<_>>()[..] {
        [only] => Ok(only),
        _ => Err(Error::unknown(
            "command",
            name,
            &COMMANDS.iter().map(|command| command.name).collect::<Vec<_>>(),
        )),
    }
}

pub fn is_known(line: &str) -> bool {
    split(line).is_some_and(|(name, _)| COMMANDS.iter().any(|command| command.name == name))
}

impl Repl {
    pub(super) fn run_command(&mut self, name: &str, argument: &str) -> Result<()> {
        let command = find(name)?;
        let comment = language::highlight(argument).into_iter().find(|(range, kind)| {
            *kind == language::Highlight::Comment
                && (range.start == 0 || argument[..range.start].ends_with(' '))
        });
        let argument = match comment {
            Some((range, _)) if range.end == argument.len() => argument[..range.start].trim_end(),
            _ => argument,
        };
        let is_needed = !command.arguments.is_empty() && !command.arguments.starts_with('[');
        if (argument.is_empty() && is_needed) || (!argument.is_empty() && command.takes == Takes::Nothing) {
            return Err(Error::new(format!("the command is written `{}`", command.usage())));
        }
        (command.run)(self, argument)
    }
}

impl Command {
    pub fn usage(&self) -> String {
        format!(":{} {}", self.name, self.arguments).trim_end().to_owned()
    }
}

/// Solve the session's model, starting from the last answer
#[derive(Parser)]
#[command(name = ":solve", no_binary_name = true, args_override_self = true)]
pub struct SolveFlags {
    /// Replace the expression of a param, as :set does
    #[arg(long, value_name = "NAME=EXPR")]
    set: Vec<Assignment>,
    /// Start afresh, not from the last answer
    #[arg(long)]
    cold: bool,
    #[command(flatten)]
    outputs: OutputFlags,
    #[command(flatten)]
    settings: SettingFlags,
}

/// Solve a warm-started path over the values of a param
#[derive(Parser)]
#[command(name = ":sweep", no_binary_name = true, args_override_self = true)]
struct PathFlags {
    #[command(flatten)]
    sweep: SweepFlags,
}

#[derive(Parser)]
#[command(name = ":explain", no_binary_name = true)]
struct ExplainFlags {
    #[command(flatten)]
    settings: SettingFlags,
}

#[derive(Parser)]
#[command(name = ":check", no_binary_name = true)]
pub struct CheckFlags {
    /// Add a Taylor test of the gradients and Hessian-vector products
    #[arg(long)]
    derivatives: bool,
}

/// Parses flags and acts on them, unless they ask for help.
fn with_flags<Flags: Parser>(argument: &str, act: impl FnOnce(Flags) -> Result<()>) -> Result<()> {
    match Flags::try_parse_from(words(argument)?) {
        Ok(flags) => act(flags),
        Err(help) if !help.use_stderr() => terminal::print(&help.to_string()),
        Err(fault) => {
            let text = fault.to_string();
            let error = Error::new(text.lines().next().unwrap_or("").trim_start_matches("error: "));
            let tip = text.lines().find_map(|line| line.trim().strip_prefix("tip: "));
            Err(error.with_help(tip.unwrap_or("--help lists the flags")))
        }
    }
}

/// Splits at spaces as a shell does. A quote opens only at the start of a word or after `=`, since
/// elsewhere it is a transpose or belongs to an expression.
fn words(text: &str) -> Result<Vec<String>> {
    let (mut words, mut word, mut quote) = (Vec::new(), String::new(), None);
    for letter in text.chars() {
        match quote {
            Some(open) if letter == open => quote = None,
            None if matches!(letter, '"' | '\'') && (word.is_empty() || word.ends_with('=')) => {
                quote = Some(letter)
            }
            None if letter.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(letter),
        }
    }
    if quote.is_some() {
        return Err(Error::new("a quote is not closed"));
    }
    Ok(words.into_iter().chain([word]).filter(|word| !word.is_empty()).collect())
}

/// A path as it is typed or completed: bare, in quotes, with `\ ` for a space, or from `~`.
fn path(argument: &str) -> std::path::PathBuf {
    let text = argument.trim_matches(['"', '\'']).replace("\\ ", " ");
    match (text.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => text.into(),
    }
}

fn solve(repl: &mut Repl, argument: &str) -> Result<()> {
    with_flags(argument, |flags: SolveFlags| {
        let (options, outputs) = (flags.settings.options()?, Outputs::prepare(&flags.outputs)?);
        repl.set(&flags.set)?;
        // A seed would have no effect on a warm start.
        let warm = !flags.cold && flags.settings.seed.is_none();
        let solved = (outputs.protect(repl.session.model(), &flags.settings))
            .and_then(|()| outputs.watch(true, |observer| repl.session.solve_with(&options, warm, observer)));
        if solved.is_err() && !flags.set.is_empty() {
            repl.session.undo();
        }
        let (solution, history) = repl.solved.insert(solved?);
        outputs.deliver("session", solution, history)
    })
}

fn sweep(repl: &mut Repl, argument: &str) -> Result<()> {
    with_flags(argument, |flags: PathFlags| {
        match sweep::over_model(repl.session.to_model(), "session", &flags.sweep)? {
            Exit::Fault => Err(Error::new("some points of the sweep have no result")),
            _ => Ok(()),
        }
    })
}

fn set(repl: &mut Repl, argument: &str) -> Result<()> {
    repl.set(&[argument.parse().map_err(Error::new)?])
}

fn show(repl: &mut Repl, name: &str) -> Result<()> {
    let text = repl.session.text(Some(name).filter(|name| !name.is_empty()))?;
    terminal::print(&super::editor::colored(text.trim_start_matches('\n')))
}

fn remove(repl: &mut Repl, name: &str) -> Result<()> {
    repl.session.remove(name, &signals::options())
}

fn undo(repl: &mut Repl, _: &str) -> Result<()> {
    if repl.session.undo() { Ok(()) } else { Err(Error::new("there is no change to take back")) }
}

fn explain(repl: &mut Repl, argument: &str) -> Result<()> {
    with_flags(argument, |flags: ExplainFlags| {
        inspect::print_explanation(&repl.session.explain(&flags.settings.options()?)?)
    })
}

fn check(repl: &mut Repl, argument: &str) -> Result<()> {
    with_flags(argument, |flags: CheckFlags| {
        inspect::print_outline("the model", &repl.session.check(&signals::options())?)?;
        if flags.derivatives {
            inspect::print_taylor_test(&repl.session.check_derivatives(&signals::options())?)?;
        }
        Ok(())
    })
}

fn gradient(repl: &mut Repl, expression: &str) -> Result<()> {
    let expression = if expression.is_empty() { "objective" } else { expression };
    print_by_variable(&repl.session.gradient(expression, &signals::options())?)
}

fn hessian_vector(repl: &mut Repl, text: &str) -> Result<()> {
    print_by_variable(&repl.session.hessian_vector(text, &signals::options())?)
}

fn print_by_variable(arrays: &[(String, Array)]) -> Result<()> {
    let lines = arrays.iter().flat_map(|(name, array)| format::value(&format!("{name}: "), array));
    terminal::print_lines(&lines.collect::<Vec<_>>())
}

fn draw(repl: &mut Repl, argument: &str) -> Result<()> {
    let is_file = |word: &str| word.trim_matches('"').to_lowercase().ends_with(".svg");
    let (expressions, name) = match argument.split_once(' ') {
        Some((first, rest)) if is_file(first) => (rest, first),
        _ if is_file(argument) && argument.ends_with('"') => {
            argument.trim_end_matches('"').rsplit_once('"').unwrap_or(("", argument))
        }
        _ if is_file(argument) => argument.rsplit_once(' ').unwrap_or(("", argument)),
        _ => (argument, "plot.svg"),
    };
    let file = plot::output_file(&path(name))?;
    repl.session.model().check_output(path(name))?;
    let figure = match (expressions.trim_matches([' ', ',']), &repl.solved) {
        ("", Some((solution, history))) => plot::solution("session", solution, history),
        ("", None) => {
            return Err(Error::new("there is no solve to draw").with_help("use :solve, or :plot EXPR"));
        }
        (expressions, _) => plot::arrays(&repl.session.values(expressions, &signals::options())?),
    };
    figure.save(&file)?;
    wrote(&path(name))
}

fn wrote(path: &Path) -> Result<()> {
    terminal::print(&format!("wrote {}\n", path.display()))
}

fn load(repl: &mut Repl, argument: &str) -> Result<()> {
    repl.session = Session::from_file(path(argument), &signals::options())?;
    repl.solved = None;
    Ok(())
}

fn save(repl: &mut Repl, argument: &str) -> Result<()> {
    repl.session.save(path(argument), &signals::options())?;
    wrote(&path(argument))
}

fn reset(repl: &mut Repl, _: &str) -> Result<()> {
    (repl.session, repl.solved) = (Session::new(), None);
    Ok(())
}

fn quit(repl: &mut Repl, _: &str) -> Result<()> {
    repl.done = true;
    Ok(())
}

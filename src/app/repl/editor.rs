//! Line editing at a terminal: history, continuation lines, colours and completion.

use std::borrow::Cow;
use std::path::PathBuf;
use std::{env, fs};

use clap::CommandFactory;
use optc::language::{self, Highlight};
use optc::{Error, Result};
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::history::DefaultHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context, Editor, Helper};

use super::commands::{self, COMMANDS, CheckFlags, SolveFlags, Takes};
use crate::app::terminal::{self, Style};

const HISTORY_LINES: usize = 5000;

pub enum Input {
    Text(String),
    Cancelled,
    End,
}

pub struct Prompt {
    editor: Editor<Assistant, DefaultHistory>,
    history: Option<PathBuf>,
}

impl Prompt {
    pub fn new() -> Result<Self> {
        let config = Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY_LINES);
        let mut editor = config.and_then(|config| Editor::with_config(config.build())).map_err(unusable)?;
        let history = history_file();
        if let Some(path) = &history {
            // There is none on the first day.
            editor.load_history(path).ok();
        }
        Ok(Self { editor, history })
    }

    /// `names` are those of the session, for completion.
    pub fn read(&mut self, names: Vec<String>) -> Result<Input> {
        self.editor.set_helper(Some(Assistant { names }));
        match self.editor.readline("optc> ") {
            Ok(text) => {
                self.remember(text.trim_end());
                Ok(Input::Text(text))
            }
            Err(ReadlineError::Interrupted) => Ok(Input::Cancelled),
            Err(ReadlineError::Io(cause)) if cause.kind() == std::io::ErrorKind::InvalidData => {
                terminal::complain(&Error::new("that input is not UTF-8"));
                Ok(Input::Cancelled)
            }
            Err(ReadlineError::Eof) => Ok(Input::End),
            Err(cause) => Err(unusable(cause)),
        }
    }

    /// Saves each line at once, so that no way of ending loses it.
    fn remember(&mut self, text: &str) {
        let added = self.editor.add_history_entry(text).unwrap_or(false);
        if let Some(path) = self.history.as_ref().filter(|_| added) {
            path.parent().map(fs::create_dir_all);
            if let Err(cause) = self.editor.append_history(path) {
                terminal::remark(&format!("the history is not being saved: {}: {cause}\n", path.display()));
                self.history = None;
            }
        }
    }
}

fn unusable(cause: ReadlineError) -> Error {
    Error::new(format!("cannot read from the terminal: {cause}"))
}

fn history_file() -> Option<PathBuf> {
    if let Some(path) = env::var_os("OPTC_HISTORY") {
        return (!path.is_empty()).then(|| path.into());
    }
    let state = env::var_os("XDG_STATE_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    Some(state.or_else(|| Some(env::home_dir()?.join(".local/state")))?.join("optc/history"))
}

/// Model text in colours, if standard output shows them.
pub fn colored(text: &str) -> String {
    let (mut painted, mut done) = (String::new(), 0);
    for (range, kind) in language::highlight(text) {
        let style = match kind {
            Highlight::Keyword => Style::Magenta,
            Highlight::Function => Style::Blue,
            Highlight::Number => Style::Cyan,
            Highlight::Text => Style::Green,
            Highlight::Comment => Style::Faint,
            _ => Style::Red,
        };
        painted.extend([&text[done..range.start], &style.paint(&text[range.clone()])]);
        done = range.end;
    }
    painted + &text[done..]
}

struct Assistant {
    names: Vec<String>,
}

impl Assistant {
    /// Where the word that ends `typed` begins, and what it could be; `None` if it is a path.
    fn choices(&self, typed: &str) -> Option<(usize, Vec<String>)> {
        let start_of = |inside: fn(char) -> bool| typed.trim_end_matches(inside).len();
        let owned = |words: &[&str]| words.iter().map(|word| (*word).to_owned()).collect::<Vec<_>>();
        let line = typed.rsplit('\n').next().unwrap_or(typed).trim_start();
        let word = start_of(|letter| !letter.is_whitespace());
        let previous = typed[..word].split_whitespace().next_back().unwrap_or("");
        if line.starts_with(':') && !line.contains(' ') {
            return Some((word, COMMANDS.iter().map(|command| format!(":{}", command.name)).collect()));
        }
        let command = commands::split(line).and_then(|(name, _)| commands::find(name).ok());
        if let Some(command) = command.filter(|command| command.takes == Takes::Flags) {
            let flags = if command.name == "check" { CheckFlags::command() } else { SolveFlags::command() };
            let flags = flags.get_arguments().filter_map(|flag| Some(format!("--{}", flag.get_long()?)));
            return match previous {
                "--solver" => Some((word, owned(&language::solvers()))),
                "--set" => Some((word, self.names.clone())),
                "--out" | "--init" | "--plot" | "--trace" => None,
                _ => Some((word, flags.collect())),
            };
        }
        if line.matches('"').count() % 2 == 1 && line.contains("solver") {
            return Some((start_of(|letter| letter != '"'), owned(&language::solvers())));
        }
        if line.matches('"').count() % 2 == 1 || command.is_some_and(|command| command.takes == Takes::Path) {
            return None;
        }
        let mut words = if previous == "option" { Vec::new() } else { self.names.clone() };
        match previous {
            "option" | ":set" => words.extend(owned(language::options())),
            ":drop" | ":show" => {}
            _ => {
                words.extend(owned(language::keywords()));
                words.extend(language::builtins().into_iter().map(|builtin| builtin.name.to_owned()));
            }
        }
        Some((start_of(|letter| letter.is_alphanumeric() || letter == '_'), words))
    }
}

impl Completer for Assistant {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        position: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let Some((start, mut words)) = self.choices(&line[..position]) else {
            // A transpose before the opening quote would be taken for a quote itself.
            let from = line[..position].rfind('"').filter(|_| line[..position].matches('"').count() % 2 == 1);
            let from = from.unwrap_or(0);
            let (start, paths) = FilenameCompleter::new().complete_path(&line[from..], position - from)?;
            return Ok((from + start, paths));
        };
        words.retain(|word| word.starts_with(&line[start..position]));
        words.sort();
        words.dedup();
        Ok((start, words.into_iter().map(|word| Pair { display: word.clone(), replacement: word }).collect()))
    }
}

impl Highlighter for Assistant {
    fn highlight<'l>(&self, line: &'l str, _: usize) -> Cow<'l, str> {
        let Some((name, _)) = commands::split(line) else { return colored(line).into() };
        let (head, rest) = line.split_at(line.find(':').unwrap_or(0) + 1 + name.len());
        let takes_expression = commands::find(name).is_ok_and(|command| command.takes == Takes::Expression);
        (Style::Bold.paint(head) + &if takes_expression { colored(rest) } else { rest.to_owned() }).into()
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        kind != CmdKind::MoveCursor && terminal::has_color(&std::io::stdout())
    }
}

impl Validator for Assistant {
    /// An empty line ends a statement that would go on, so that its fault can be shown.
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        let text = context.input();
        Ok(match super::is_incomplete(text) && !text.ends_with('\n') {
            true => ValidationResult::Incomplete,
            false => ValidationResult::Valid(None),
        })
    }
}

impl Hinter for Assistant {
    type Hint = String;
}

impl Helper for Assistant {}

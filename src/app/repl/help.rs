//! `:help`.

use optc::format::{self, flow};
use optc::{Error, Result, language};

use super::Repl;
use super::commands::COMMANDS;
use crate::app::terminal::{self, Style};

/// How each statement is written, and what it means.
const STATEMENTS: &[(&str, &str)] = &[
    ("param p = EXPR", "a constant, or data from `load`"),
    ("var x[n, p] [complex] [in SET] [init EXPR]", "an unknown"),
    ("let r = EXPR", "a name for an expression"),
    ("def f(a, b) = EXPR", "a function"),
    ("minimize EXPR", "the objective"),
    ("maximize EXPR", "the objective"),
    ("subject to [label:] A <= B [for i in 1:n]", "a constraint; also ==, >=, in SET"),
    ("report name = EXPR", "a value to print with the solution"),
    ("plot X, Y1, Y2", "a panel of the solution's picture"),
    ("option name = VALUE", "a default for a flag of :solve"),
];

pub(super) fn print(repl: &mut Repl, topic: &str) -> Result<()> {
    let lines = match topic {
        "" => overview(),
        "functions" => functions(),
        _ => match repl.session.text(Some(topic)) {
            Ok(definition) => [vec![definition], entries(topic)].concat(),
            Err(_) => entries(topic),
        },
    };
    if lines.is_empty() {
        let builtins = language::builtins().into_iter().map(|builtin| builtin.name);
        let topics: Vec<&str> = builtins.chain(COMMANDS.iter().map(|command| command.name)).collect();
        return Err(Error::unknown("command, statement or function", topic, &topics));
    }
    terminal::print_lines(&lines)
}

fn two_columns(rows: Vec<(String, &str)>) -> Vec<String> {
    let widest = rows.iter().map(|(usage, _)| format::width(usage)).max().unwrap_or(0);
    rows.iter()
        .flat_map(|(usage, summary)| flow(&format!("  {usage:<widest$}  "), summary.split(' ')))
        .collect()
}

fn overview() -> Vec<String> {
    let statements = STATEMENTS.iter().map(|(usage, summary)| ((*usage).to_owned(), *summary));
    [
        vec![Style::Bold.paint("statements") + " (a new one replaces the old one of the same name)"],
        two_columns(statements.collect()),
        vec![String::new(), Style::Bold.paint("commands")],
        two_columns(COMMANDS.iter().map(|command| (command.usage(), command.summary)).collect()),
        vec![
            String::new(),
            "An expression prints its value. `:help functions` lists what is built in.".to_owned(),
        ],
    ]
    .concat()
}

fn functions() -> Vec<String> {
    let builtins = language::builtins();
    let groups = builtins.chunk_by(|a, b| a.group == b.group);
    groups
        .flat_map(|group| {
            [vec![Style::Bold.paint(group[0].group)], flow("  ", group.iter().map(|it| it.name))].concat()
        })
        .collect()
}

fn entries(topic: &str) -> Vec<String> {
    let word = topic.trim_start_matches(':');
    let commands = COMMANDS.iter().filter(|command| command.name == word).map(|it| (it.usage(), it.summary));
    let statements = STATEMENTS.iter().filter(|(usage, _)| usage.starts_with(&format!("{topic} ")));
    let builtins = language::builtins().into_iter().filter(|builtin| builtin.name == topic);
    let found = commands
        .chain(statements.map(|(usage, summary)| ((*usage).to_owned(), *summary)))
        .chain(builtins.map(|builtin| (builtin.usage.to_owned(), builtin.summary)));
    let mut lines: Vec<String> = found
        .flat_map(|(usage, summary)| {
            [vec![Style::Bold.paint(&usage)], flow("  ", summary.split(' '))].concat()
        })
        .collect();
    let examples = language::builtins().into_iter().filter(|builtin| builtin.name == topic);
    lines.extend(examples.map(|builtin| format!("  for example: {}", builtin.example)));
    match word {
        "option" => lines.push(format!("  the names are {}", language::options().join(", "))),
        "solve" => lines.push("  `:solve --help` lists the flags".to_owned()),
        _ => {}
    }
    lines
}

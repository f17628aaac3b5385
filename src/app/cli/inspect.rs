//! `optc check` and `optc explain`.

use optc::format::{self, counted, flow};
use optc::{Declared, DerivativeCheck, Explanation, Outline, Result, Verdict};

use super::Exit;
use super::flags::{ModelFlags, SettingFlags};
use crate::app::terminal::{self, Style};

pub fn check(flags: &ModelFlags, settings: &SettingFlags, derivatives: bool) -> Result<Exit> {
    let (mut model, options) = (flags.open()?, settings.options()?);
    print_outline(&flags.path.display().to_string(), &model.check(&options)?)?;
    if derivatives { print_taylor_test(&model.check_derivatives(&options)?) } else { Ok(Exit::Success) }
}

pub fn explain(flags: &ModelFlags, settings: &SettingFlags) -> Result<Exit> {
    print_explanation(&flags.open()?.explain(&settings.options()?)?)?;
    Ok(Exit::Success)
}

pub fn print_outline(title: &str, outline: &Outline) -> Result<()> {
    const LISTED: usize = 40;
    let objective = if outline.has_objective { "an objective" } else { "no objective" };
    let (unknowns, constraints) =
        (counted(outline.unknowns, "unknown"), counted(outline.constraints, "constraint"));
    let mut lines =
        vec![format!("{title} is {}: {unknowns}, {objective}, {constraints}", Style::Green.paint("ok"))];
    let piece = |declared: &Declared| match (declared.shape, declared.complex) {
        ((1, 1), false) => format!("{} ", declared.name),
        (shape, complex) => format!("{} ({}) ", declared.name, format::shape(shape, complex)),
    };
    for (heading, names) in [("  params     ", &outline.params), ("  variables  ", &outline.variables)] {
        if !names.is_empty() {
            let more = (names.len() > LISTED).then(|| format!("and {} more", names.len() - LISTED));
            lines.extend(flow(heading, names.iter().take(LISTED).map(piece).chain(more)));
        }
    }
    for table in &outline.omissions {
        lines.push(format!("  left out of {}", table.path.display()));
        let dropped = format!("{} of {} rows, which lack a value", table.dropped_rows, table.rows);
        let parts = table.parts.iter().chain((table.dropped_rows > 0).then_some(&dropped));
        lines.extend(parts.map(|part| format!("    {part}")));
        lines.extend(table.warnings.iter().map(|warning| format!("  warning: {warning}")));
    }
    terminal::print_lines(&lines)
}

pub fn print_taylor_test(checks: &[DerivativeCheck]) -> Result<Exit> {
    if checks.is_empty() {
        return terminal::print("there is no expression to differentiate\n").map(|()| Exit::Success);
    }
    let widest = checks.iter().map(|check| format::width(&check.name)).max().unwrap_or(0);
    let cell = |verdict: Verdict| match verdict {
        Verdict::Passed { slope } => format!("slope {slope:.2}, ok"),
        Verdict::Failed { slope } => format!("slope {slope:.2}, WRONG"),
        Verdict::Exact => "exact to rounding, ok".to_owned(),
        _ => "not defined near the start".to_owned(),
    };
    let row =
        |name: &str, gradient: &str, hessian: &str| format!("  {name:<widest$}  {gradient:<26}  {hessian}");
    let mut lines = vec![
        String::new(),
        "Taylor test near the start (slope 2 or more is right, and slope 1 is wrong)".to_owned(),
        row("", "gradient", "Hessian-vector product"),
    ];
    lines.extend(
        checks.iter().map(|check| row(&check.name, &cell(check.gradient), &cell(check.hessian_vector))),
    );
    let verdicts = || checks.iter().flat_map(|check| [check.gradient, check.hessian_vector]);
    let (verdict, exit) = if verdicts().any(|verdict| matches!(verdict, Verdict::Failed { .. })) {
        (
            Style::Red.paint("failed")
                + " (the model has a kink at every point tried, or a derivative is wrong)",
            Exit::Unsolved,
        )
    } else if verdicts().any(|verdict| verdict == Verdict::Undefined) {
        (Style::Yellow.paint("inconclusive") + " (give an `init` inside the model's domain)", Exit::Unsolved)
    } else {
        (Style::Green.paint("passed"), Exit::Success)
    };
    lines.push(format!("verdict: {verdict}"));
    terminal::print_lines(&lines)?;
    Ok(exit)
}

pub fn print_explanation(explanation: &Explanation) -> Result<()> {
    terminal::print_lines(&explanation.lines(&|heading| Style::Bold.paint(heading)))
}

//! `optc solve`, and the REPL's `:solve`.

use optc::{Iteration, Model, OutputFile, Result, Solution};

use super::Exit;
use super::flags::{ModelFlags, OutputFlags, SettingFlags};
use super::progress::{self, Observer, Progress};
use super::signals::{self, Role};
use crate::app::plot;
use crate::app::terminal;

pub fn run(flags: &ModelFlags, settings: &SettingFlags, outputs: &OutputFlags) -> Result<Exit> {
    let mut model = flags.open()?;
    let options = settings.options()?;
    let outputs = Outputs::prepare(outputs)?;
    signals::catch(Role::Command)?;
    if outputs.has_files() {
        model.check(&options)?;
        outputs.protect(&model, settings)?;
    }
    let (solution, history) = outputs.watch(false, |observer| model.solve_with(&options, observer))?;
    outputs.deliver(&flags.title(), &solution, &history)?;
    Ok(solution.status().into())
}

/// The places that a result goes to, all checked before the solve.
pub struct Outputs<'a> {
    flags: &'a OutputFlags,
    trace: Option<OutputFile>,
    plot: Option<OutputFile>,
}

impl<'a> Outputs<'a> {
    pub fn prepare(flags: &'a OutputFlags) -> Result<Self> {
        flags.out.iter().try_for_each(Solution::check_path)?;
        let trace = flags.trace.as_ref().map(OutputFile::new).transpose()?;
        Ok(Self { flags, trace, plot: flags.plot.as_deref().map(plot::output_file).transpose()? })
    }

    pub fn has_files(&self) -> bool {
        self.flags.out.is_some() || self.trace.is_some() || self.plot.is_some()
    }

    /// Refuses to replace a file that the model, which has been checked, was read from.
    pub fn protect(&self, model: &Model, settings: &SettingFlags) -> Result<()> {
        settings.check_outputs(model, self.flags.out.as_ref(), [&self.flags.trace, &self.flags.plot])
    }

    pub fn watch(
        &self,
        keep_history: bool,
        solve: impl FnOnce(Observer) -> Result<Solution>,
    ) -> Result<(Solution, Vec<Iteration>)> {
        let keep_history = keep_history || self.trace.is_some() || self.plot.is_some();
        let progress = Progress { live: !self.flags.quiet, table: self.flags.verbose, keep_history };
        let (solution, history) = progress.watch("", solve);
        Ok((solution?, history))
    }

    /// Tries every place, so that one failure does not lose the result of a long solve.
    pub fn deliver(&self, title: &str, solution: &Solution, history: &[Iteration]) -> Result<()> {
        let saved = self.flags.out.iter().try_for_each(|path| solution.save(path));
        let traced =
            self.trace.iter().try_for_each(|file| file.write(|to| progress::write_trace(to, history)));
        let drawn = self.plot.iter().try_for_each(|file| plot::solution(title, solution, history).save(file));
        let printed = match self.flags {
            OutputFlags { json: true, .. } => terminal::print_with(|output| solution.write_json(output)),
            OutputFlags { quiet: true, .. } => Ok(()),
            _ => terminal::print(&solution.summary(terminal::has_color(&std::io::stdout()))),
        };
        saved.and(traced).and(drawn).and(printed)
    }
}

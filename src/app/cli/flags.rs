//! The commands and their flags.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::{Args, Parser, Subcommand, ValueHint};
use optc::{Error, Model, Options, Result};

use super::signals;

const FIRST_STEPS: &str = "\
With no command, optc opens the REPL. To see it work:
  optc examples          list the gallery
  optc examples NAME     write NAME.opt and its data
  optc solve NAME.opt";

/// A modeling language and solver for smooth, nonsmooth and manifold optimization
#[derive(Parser)]
#[command(name = "optc", version, args_override_self = true, after_help = FIRST_STEPS)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve a model, and print a summary
    Solve {
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        outputs: OutputFlags,
        #[command(flatten)]
        settings: SettingFlags,
    },
    /// Check a model's names, shapes and data without solving it
    Check {
        #[command(flatten)]
        model: ModelFlags,
        /// Add a Taylor test of the gradients and Hessian-vector products
        #[arg(long)]
        derivatives: bool,
        #[command(flatten)]
        settings: SettingFlags,
    },
    /// Show the structure found in a model, and which solvers fit it
    Explain {
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        settings: SettingFlags,
    },
    /// Solve a warm-started path over the values of a param
    Sweep {
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        flags: SweepFlags,
    },
    /// Run every solver that fits a model, and tabulate them
    Compare(CompareFlags),
    /// List the gallery of models, or write one out with its data
    Examples {
        /// The example to write
        name: Option<String>,
        /// The folder to write it to [default: the working directory]
        #[arg(long, value_name = "FOLDER", requires = "name", value_hint = ValueHint::DirPath)]
        to: Option<PathBuf>,
        /// Replace files that exist and differ
        #[arg(long, requires = "name")]
        force: bool,
    },
    /// Build and solve a model line by line
    Repl {
        /// A model to begin with
        #[arg(value_hint = ValueHint::FilePath)]
        model: Option<PathBuf>,
        /// Replace the expression of a param
        #[arg(long, value_name = "NAME=EXPR", requires = "model")]
        set: Vec<Assignment>,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct ModelFlags {
    /// The model file
    #[arg(value_name = "MODEL", value_hint = ValueHint::FilePath)]
    pub path: PathBuf,
    /// Replace the expression of a param; what depends on it follows
    #[arg(long, value_name = "NAME=EXPR")]
    set: Vec<Assignment>,
}

impl ModelFlags {
    pub fn open(&self) -> Result<Model> {
        let mut model = Model::from_file(&self.path)?;
        for assignment in &self.set {
            model.set(&assignment.name, &assignment.expression)?;
        }
        Ok(model)
    }

    /// The file's name, for the title of a plot.
    pub fn title(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }
}

#[derive(Args)]
#[command(next_help_heading = "Settings (each beats the model's `option` line)")]
pub struct SettingFlags {
    #[arg(long, value_name = "NAME", help = format!("One of {}", optc::language::solvers().join(", ")))]
    pub solver: Option<String>,
    /// The bound on the relative residuals [default: 1e-8]
    #[arg(long, allow_negative_numbers = true)]
    tol: Option<f64>,
    /// Stop after this many iterations
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole)]
    max_iter: Option<u64>,
    /// Stop after this long, loading included
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true)]
    time_limit: Option<f64>,
    /// The seed of the default start [default: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole)]
    pub seed: Option<u64>,
    /// Solve from N seeded starts, and keep the best
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole)]
    starts: Option<u64>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole)]
    threads: Option<u64>,
    /// On Stiefel manifolds: polar, qr, cayley or exponential [default: polar]
    #[arg(long, value_name = "NAME")]
    retraction: Option<String>,
    /// Add standard errors: least-squares or likelihood
    #[arg(long, value_name = "KIND")]
    errors: Option<String>,
    /// Start from a result that --out wrote
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    init: Option<PathBuf>,
}

impl SettingFlags {
    /// Refuses `outputs` that would replace the model, its data or one another. Only the `result` may replace the
    /// one that --init reads.
    pub fn check_outputs(
        &self,
        model: &Model,
        result: Option<&PathBuf>,
        others: [&Option<PathBuf>; 2],
    ) -> Result<()> {
        let real = |path: &Path| {
            let folder = Path::new(".").join(path).parent()?.canonicalize().ok()?;
            Some(path.canonicalize().unwrap_or(folder.join(path.file_name()?)))
                .filter(|real| real.is_file() || !real.exists())
        };
        result.iter().try_for_each(|path| model.check_output(path))?;
        let mut taken: Vec<PathBuf> =
            result.into_iter().chain(&self.init).filter_map(|path| real(path)).collect();
        for path in others.into_iter().flatten() {
            model.check_output(path)?;
            if real(path).is_some_and(|real| taken.contains(&real)) && !path.starts_with("/dev") {
                return Err(Error::new(format!(
                    "cannot overwrite {}: another flag names it too",
                    path.display()
                )));
            }
            taken.extend(real(path));
        }
        Ok(())
    }

    pub fn options(&self) -> Result<Options> {
        let size = |count: Option<u64>| count.map(|count| usize::try_from(count).unwrap_or(usize::MAX));
        let mut options = signals::options();
        options = self.solver.as_deref().into_iter().fold(options, Options::solver);
        options = self.tol.into_iter().fold(options, Options::tol);
        options = size(self.max_iter).into_iter().fold(options, Options::max_iter);
        options = self.time_limit.into_iter().fold(options, Options::time_limit);
        options = self.seed.into_iter().fold(options, Options::seed);
        options = size(self.starts).into_iter().fold(options, Options::starts);
        options = size(self.threads).into_iter().fold(options, Options::threads);
        options = self.retraction.as_deref().into_iter().fold(options, Options::retraction);
        options = self.errors.as_deref().into_iter().fold(options, Options::errors);
        self.init.iter().try_fold(options, Options::start_from)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// Print the result as one JSON object, in place of the summary
    #[arg(long)]
    pub json: bool,
    /// Save the result as FILE.json, FILE.npz or a folder of CSV files
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    pub out: Option<PathBuf>,
    /// Write the iterations as CSV
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub trace: Option<PathBuf>,
    /// Draw the convergence and the solution as SVG
    #[arg(long, value_name = "FILE.svg", value_hint = ValueHint::FilePath)]
    pub plot: Option<PathBuf>,
    /// Print no summary and no progress
    #[arg(long, short, conflicts_with = "verbose")]
    pub quiet: bool,
    /// Print a table of the iterations on standard error
    #[arg(long, short)]
    pub verbose: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct TableFlags {
    /// Print the table as CSV
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
    /// Print the whole result of each row as one line of JSON
    #[arg(long)]
    pub json: bool,
    /// Save the table as FILE.csv, or the whole results as FILE.jsonl
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub out: Option<PathBuf>,
    /// Draw the rows as SVG
    #[arg(long, value_name = "FILE.svg", value_hint = ValueHint::FilePath)]
    pub plot: Option<PathBuf>,
    /// Print no table and no progress
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct SweepFlags {
    /// The param, and a vector of its values in the order to solve them
    #[arg(long, value_name = "NAME=VALUES", required = true)]
    pub over: Vec<Assignment>,
    /// Solve only the I-th of N consecutive parts of the path, counted from 1
    #[arg(long, value_name = "I/N")]
    pub shard: Option<Shard>,
    /// Start every point afresh, not from the one before
    #[arg(long)]
    pub cold: bool,
    /// Cross-validate each point with K folds
    #[arg(long, value_name = "K", requires_all = ["split", "score"])]
    pub folds: Option<usize>,
    /// The params whose rows the folds share out
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "folds")]
    pub split: Vec<String>,
    /// The report to compute on the held-out rows; less is better
    #[arg(long, value_name = "NAME", requires = "folds")]
    pub score: Option<String>,
    /// Shuffle the rows, by --seed, before they are shared out
    #[arg(long, requires = "folds")]
    pub shuffle: bool,
    #[command(flatten)]
    pub table: TableFlags,
    #[command(flatten)]
    pub settings: SettingFlags,
}

#[derive(Args)]
pub struct CompareFlags {
    #[command(flatten)]
    pub model: ModelFlags,
    /// Run only these solvers
    #[arg(long, value_name = "A,B", value_delimiter = ',', conflicts_with = "solver")]
    pub solvers: Vec<String>,
    #[command(flatten)]
    pub table: TableFlags,
    #[command(flatten)]
    pub settings: SettingFlags,
}

/// Takes `1e6` as well as `1000000`.
fn whole(text: &str) -> Result<u64, &'static str> {
    let number = text.parse::<f64>().ok().filter(|number| *number >= 0.0 && number.fract() == 0.0);
    number.map(|number| number as u64).ok_or("it must be a whole number that is not negative")
}

#[derive(Clone)]
pub struct Assignment {
    pub name: String,
    pub expression: String,
}

impl FromStr for Assignment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once('=').map(|(name, expression)| (name.trim(), expression.trim())) {
            Some((name, expression)) if !name.is_empty() && !expression.is_empty() => {
                Ok(Self { name: name.to_owned(), expression: expression.to_owned() })
            }
            _ => Err("write a name, `=` and an expression, as in mu=0.5"),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Shard {
    index: usize,
    count: usize,
}

impl Shard {
    /// Consecutive points, so that each but the first has a near neighbour to start from.
    pub fn of<T>(self, points: &[T]) -> &[T] {
        let boundary =
            |index: usize| (points.len() as u128 * index as u128).div_ceil(self.count as u128) as usize;
        &points[boundary(self.index - 1)..boundary(self.index)]
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once('/').map(|(index, count)| (index.parse(), count.parse())) {
            Some((Ok(index), Ok(count))) if (1..=count).contains(&index) => Ok(Self { index, count }),
            _ => Err("write I/N with I from 1 to N, as in 2/8"),
        }
    }
}

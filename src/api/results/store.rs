//! Saved results: a JSON file, an `.npz` file, or a folder of CSV files.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::path::Path;

use serde_json::{Value, json};

use super::json;
use super::output::{OutputFile, names_a_folder, probe, temporary_beside};
use super::record::Record;
use super::solution::Named;
use crate::api::diagnostics::error::{Error, Result};
use crate::api::factors::whole_of;
use crate::api::{Array, Solution, format};
use crate::budget::Budget;
use crate::data::{self, Request};
use crate::expression::graph::{self, ConstraintKind};
use crate::language::lower::Lowered;
use crate::linalg::{self, Dense};
use crate::manifold::low_rank::SUFFIXES;

/// In a folder: the result without its arrays, and the file that holds each of those.
const INDEX: &str = "result.json";
/// What goes before the name of each variable, multiplier, report and standard error. No name holds a point.
const PREFIXES: [&str; 4] = ["", "multiplier.", "report.", "standard_error."];
const LABELS: [&str; 2] = ["labels.", "column_labels."];

enum Format {
    Json,
    Npz,
    Folder,
}

impl Solution {
    /// Saves the result in full precision, as a `.json` file, an `.npz` file or a folder of CSV files.
    /// [`Options::start_from`](crate::Options::start_from) reads all three. The model's own files are never replaced.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.record().save(path)
    }

    /// Finds out now whether [`Solution::save`] could write to `path`, and leaves nothing there.
    pub fn check_path(path: impl AsRef<Path>) -> Result<()> {
        check(path.as_ref())
    }
}

impl Record {
    /// As [`Solution::save`].
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        save(self, path.as_ref())
    }
}

fn format_of(path: &Path) -> Result<Format> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    match extension.as_str() {
        _ if names_a_folder(path) => Ok(Format::Folder),
        "json" => Ok(Format::Json),
        "npz" => Ok(Format::Npz),
        // The end of `mu-0.5` is no extension.
        _ if !extension.starts_with(char::is_alphabetic) && !path.exists() => Ok(Format::Folder),
        _ => Err(Error::new(format!("cannot tell the format of {}", path.display()))
            .with_help("a result is NAME.json, NAME.npz, or a folder of CSV files such as NAME/")),
    }
}

fn check(path: &Path) -> Result<()> {
    match format_of(path)? {
        Format::Folder if path.is_dir() => OutputFile::new(path.join(INDEX)).map(drop),
        Format::Folder => probe(path).map_err(|cause| Error::file("write", path, cause)),
        _ => OutputFile::new(path).map(drop),
    }
}

fn save(record: &Record, path: &Path) -> Result<()> {
    record.inputs.check(path)?;
    match format_of(path)? {
        Format::Json => OutputFile::new(path)?.write(|output| json::write_result(record, None, output)),
        Format::Npz => {
            let mut arrays = Vec::new();
            for ((_, group), prefix) in record.groups().zip(PREFIXES) {
                arrays.extend(group.iter().map(|(name, array)| (format!("{prefix}{name}"), array.0.clone())));
            }
            for key in ["objective", "correlations"] {
                let array = record.fields.get(key).and_then(json::read_array);
                arrays.extend(array.map(|array| (format!("result.{key}"), array)));
            }
            let lists = record.labels();
            let labels: Vec<_> =
                lists.iter().map(|(name, side, list)| (label_stem(name, *side), &list[..])).collect();
            OutputFile::new(path)?.write(|output| data::write_npz(output, &arrays, &labels))
        }
        // Whatever else the folder holds is the user's, so its files are replaced one by one.
        Format::Folder if path.is_dir() => fill_folder(record, path),
        Format::Folder => {
            let failed = |cause| Error::file("write", path, cause);
            let temporary = temporary_beside(path, |path| fs::create_dir(path)).map_err(failed)?;
            let (_, temporary) = temporary.keep().map_err(|cause| failed(cause.error))?;
            let done =
                fill_folder(record, &temporary).and_then(|()| fs::rename(&temporary, path).map_err(failed));
            done.inspect_err(|_| drop(fs::remove_dir_all(&temporary)))
        }
    }
}

fn label_stem(variable: &str, side: usize) -> String {
    format!("{}{variable}", LABELS[side])
}

/// The files that a folder with a solution of this model may get.
pub(crate) fn folder_files(lowered: &Lowered) -> Vec<String> {
    let program = &lowered.program;
    let variables = program.variables.iter().map(|(name, variable)| (name.clone(), variable.value));
    let singular_values = variables.clone().filter_map(|(name, value)| {
        Some((format!("{}{}", name.strip_suffix(SUFFIXES[0])?, SUFFIXES[1]), graph::Value::real(value.re)))
    });
    let variables = variables.chain(singular_values);
    let multipliers = program.constraints.iter().filter_map(|constraint| match constraint.kind {
        ConstraintKind::Compare { gap, .. } => {
            Some((format!("{}{}", PREFIXES[1], constraint.label.as_ref()?), gap))
        }
        _ => None,
    });
    let reports = program.reports.iter().map(|(name, &value)| (format!("{}{name}", PREFIXES[2]), value));
    let errors = variables
        .clone()
        .chain(reports.clone())
        .map(|(name, value)| (format!("{}{name}", PREFIXES[3]), value));
    let stems =
        variables.chain(multipliers).chain(reports).chain(errors).flat_map(|(name, value)| match value.im {
            None => vec![name],
            Some(_) => vec![format!("{name}.re"), format!("{name}.im")],
        });
    let labels = lowered.labels.iter().flat_map(|(name, sides)| {
        (0..sides.len()).filter(|&side| sides[side].is_some()).map(|side| label_stem(name, side))
    });
    let (stems, mut taken) = (stems.chain(labels), HashSet::new());
    stems.map(|stem| file_name(&stem, &mut taken)).chain([INDEX.to_owned()]).collect()
}

fn fill_folder(record: &Record, folder: &Path) -> Result<()> {
    let open = |file: &str| {
        record.inputs.check(&folder.join(file)).and_then(|()| OutputFile::new(folder.join(file)))
    };
    let mut taken = HashSet::new();
    let mut write = |stem: String, part: &Dense| {
        let file = file_name(&stem, &mut taken);
        open(&file)?.write(|output| data::write_csv(output, part)).map(|()| file)
    };
    let mut files = json!({});
    for ((key, group), prefix) in record.groups().zip(PREFIXES) {
        files[key] = json!({});
        for (name, Array(array)) in group {
            files[key][name] = match &array.im {
                None => write(format!("{prefix}{name}"), &array.re.dense())?.into(),
                Some(im) => json!({
                    "re": write(format!("{prefix}{name}.re"), &array.re.dense())?,
                    "im": write(format!("{prefix}{name}.im"), &im.dense())?,
                }),
            };
        }
    }
    for (name, side, labels) in record.labels() {
        let write_line =
            |output: &mut dyn Write, label: &String| writeln!(output, "{}", format::csv_text(label));
        open(&file_name(&label_stem(name, side), &mut taken))?
            .write(|output| labels.iter().try_for_each(|label| write_line(output, label)))?;
    }
    open(INDEX)?.write(|output| json::write_result(record, Some(files), output))
}

/// A name that every file system takes, and tells from the others even if it ignores case.
fn file_name(stem: &str, taken: &mut HashSet<String>) -> String {
    const LONGEST: usize = 50;
    let plain = |letter: char| if letter.is_alphanumeric() || letter == '.' { letter } else { '_' };
    let mut stem: String = stem.chars().map(plain).take(LONGEST).collect();
    let first_word = stem.split('.').next().unwrap_or("").to_lowercase();
    let numbered = first_word.strip_suffix(|letter: char| letter.is_ascii_digit());
    if matches!(first_word.as_str(), "con" | "prn" | "aux" | "nul") || matches!(numbered, Some("com" | "lpt"))
    {
        stem.insert(0, '_');
    }
    let mut name = format!("{stem}.csv");
    let mut count = 1;
    while !taken.insert(name.to_lowercase()) {
        count += 1;
        name = format!("{stem}-{count}.csv");
    }
    name
}

pub(crate) fn read_variables(path: &Path) -> Result<Named> {
    fs::metadata(path).map_err(|cause| Error::file("read", path, cause))?;
    match format_of(path)? {
        Format::Json => {
            json::variables_of(&read_json(path)?).map_err(|why| Error::file("start from", path, why))
        }
        Format::Npz => {
            let names = data::array_names(path).map_err(Error::placeless)?;
            let is_variable = |name: &String| {
                !whole_of(name).unwrap_or(name).contains('.')
                    && !PREFIXES[1..].iter().any(|it| name.starts_with(it))
            };
            let variables = names.into_iter().filter(is_variable);
            variables.map(|name| Ok((name.clone(), Array(load(path, vec![name])?)))).collect()
        }
        Format::Folder => read_folder(path),
    }
}

fn read_json(path: &Path) -> Result<Value> {
    let bytes = fs::read(path).map_err(|cause| Error::file("read", path, cause))?;
    let text = data::decode_text(&bytes).map_err(|fault| fault.message);
    text.and_then(|text| json::parse_result(&text)).map_err(|why| Error::file("start from", path, why))
}

fn load(path: &Path, names: Vec<String>) -> Result<linalg::Array> {
    let request = Request { path: path.to_owned(), names, ..Request::default() };
    data::load(&request, &Budget::default()).map(|loaded| loaded.array).map_err(Error::placeless)
}

/// A folder with no index, which someone made by hand, has `NAME.csv` for each variable.
fn read_folder(folder: &Path) -> Result<Named> {
    let index = folder.join(INDEX);
    let files = if index.exists() {
        read_json(&index)?["files"]["variables"].as_object().cloned()
    } else {
        let entries = fs::read_dir(folder).map_err(|cause| Error::file("read", folder, cause))?;
        let files = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
        Some(files.filter_map(|file| Some((file.strip_suffix(".csv")?.to_owned(), file.into()))).collect())
    };
    let damaged =
        || Error::file("start from", &index, "it does not list a CSV file beside it for each variable");
    let part = |file: &Value| {
        let file = file.as_str().map(Path::new).filter(|file| file.file_name() == Some(file.as_os_str()));
        // With its separator given, `1,5` is two numbers and never one and a half.
        let (sep, decimal) = (Some(",".to_owned()), Some(".".to_owned()));
        let request =
            Request { path: folder.join(file.ok_or_else(damaged)?), sep, decimal, ..Request::default() };
        data::load(&request, &Budget::default()).map(|loaded| loaded.array).map_err(Error::placeless)
    };
    let mut variables = Named::new();
    for (name, file) in files.ok_or_else(damaged)? {
        let array = match file.is_object() {
            true => {
                Array(part(&file["re"])?).with_imaginary(Array(part(&file["im"])?).real().into_owned())?
            }
            false => Array(part(&file)?),
        };
        variables.insert(name, array);
    }
    Ok(variables)
}

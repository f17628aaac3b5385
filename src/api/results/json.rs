//! The JSON form of a result. Arrays are streamed, since one can hold millions of numbers.

use std::io::{self, BufWriter, Write};

use serde_json::{Map, Value, json};

use super::record::Record;
use super::solution::Named;
use crate::api::factors::whole_of;
use crate::api::format::json_number as number;
use crate::api::{Array, Solution};
use crate::linalg::{self, Dense};
use crate::manifold::low_rank::SUFFIXES;

/// Raised only when a reader of the old form would misread the new one.
const FORMAT_VERSION: u64 = 1;

impl Solution {
    /// Writes what `optc solve --json` prints: one object on one line.
    pub fn write_json(&self, output: impl Write) -> io::Result<()> {
        write_result(&self.record(), None, output)
    }
}

/// With `files`, the result describes a folder: that table takes the place of the arrays.
pub(crate) fn write_result(record: &Record, files: Option<Value>, output: impl Write) -> io::Result<()> {
    let mut output = BufWriter::with_capacity(1 << 16, output);
    for (index, (key, value)) in record.fields.iter().enumerate() {
        match &files {
            _ if key != "evaluations" => {}
            Some(files) => write!(output, ",\"files\":{files}")?,
            None => {
                for (key, arrays) in record.groups() {
                    write!(output, ",\"{key}\":")?;
                    write_named(&mut output, arrays)?;
                }
            }
        }
        write!(output, "{}{}:{value}", if index == 0 { '{' } else { ',' }, Value::from(key.as_str()))?;
    }
    output.write_all(b"}\n")?;
    output.flush()
}

pub(crate) fn fields(solution: &Solution) -> Map<String, Value> {
    let mut fields = Map::new();
    for mut part in
        [json!({"format_version": FORMAT_VERSION}), verdict(solution), annotations(solution), cost(solution)]
    {
        part.as_object_mut().into_iter().for_each(|part| fields.append(part));
    }
    fields
}

fn verdict(solution: &Solution) -> Value {
    let mut fields = json!({
        "status": solution.status.name(),
        "objective": number(solution.objective),
        "solver": solution.solver,
        "iterations": solution.iterations,
        "residual": {"stationarity": number(solution.stationarity), "feasibility": number(solution.feasibility)},
    });
    if let Some(doubt) = solution.doubt {
        fields["not_shown"] = doubt.into();
    }
    if let Some(gap) = solution.duality_gap {
        fields["duality_gap"] = number(gap);
    }
    if !solution.violations.is_empty() {
        let violations = solution.violations.iter().map(|violation| {
            json!({
                "label": violation.label,
                "constraint": violation.text,
                "line": violation.place.line,
                "amount": number(violation.amount),
            })
        });
        fields["violations"] = violations.collect();
    }
    if solution.starts.len() > 1 {
        let starts = solution.starts.iter();
        let starts =
            starts.map(|(status, value)| json!({"status": status.name(), "objective": number(*value)}));
        fields["starts"] = starts.collect();
    }
    fields
}

fn annotations(solution: &Solution) -> Value {
    let mut fields = json!({});
    for (name, labels) in &solution.labels {
        fields["labels"][name] = match labels {
            [rows, None] => json!(rows.as_deref()),
            [rows, columns] => json!({"rows": rows.as_deref(), "columns": columns.as_deref()}),
        };
    }
    if let Some(matrix) = solution.correlations() {
        let size = matrix.shape().0;
        fields["correlations"] = matrix
            .real()
            .chunks(size)
            .map(|row| row.iter().map(|&it| number(it)).collect::<Value>())
            .collect();
    }
    if let Some(degrees) = solution.errors.degrees_of_freedom {
        fields["degrees_of_freedom"] = degrees.into();
    }
    for (key, names) in
        [("undetermined", solution.undetermined()), ("without_effect", solution.without_effect())]
    {
        if !names.is_empty() {
            fields[key] = names.into();
        }
    }
    if let Some(search) = &solution.search {
        let objectives: Value = search.objectives.iter().map(|&value| number(value)).collect();
        fields["search"] = json!({"drawn": search.drawn, "objectives": objectives});
    }
    for table in solution.omissions.iter().filter(|table| table.dropped_rows > 0) {
        fields["dropped_rows"][table.path.display().to_string()] = table.dropped_rows.into();
    }
    fields
}

fn cost(solution: &Solution) -> Value {
    let (counts, seconds) = (solution.evaluations, solution.seconds);
    json!({
        "evaluations": {
            "value": counts.value,
            "gradient": counts.gradient,
            "hessian_vector": counts.hessian_vector,
            "hessian": counts.hessian,
            "prox": counts.prox,
        },
        "seconds": {"load": seconds.load, "compile": seconds.compile, "solve": seconds.solve},
    })
}

fn write_named(output: &mut impl Write, arrays: &Named) -> io::Result<()> {
    let arrays: Vec<(&String, &Array)> = arrays.iter().collect();
    let groups = arrays.chunk_by(|a, b| whole_of(a.0).is_some() && whole_of(a.0) == whole_of(b.0));
    write_list(output, *b"{}", groups, |output, group| {
        match whole_of(group[0].0).filter(|_| group.len() == SUFFIXES.len()) {
            Some(whole) => {
                write!(output, "{}:", Value::from(whole))?;
                write_list(output, *b"{}", group, |output, (name, array)| {
                    write_entry(output, &name[whole.len() + 1..], array)
                })
            }
            None => write_entry(output, group[0].0, group[0].1),
        }
    })
}

fn write_entry(output: &mut impl Write, name: &str, array: &Array) -> io::Result<()> {
    write!(output, "{}:", Value::from(name))?;
    match array.imaginary() {
        None => write_part(output, &array.real(), array),
        Some(imaginary) => {
            output.write_all(b"{\"re\":")?;
            write_part(output, &array.real(), array)?;
            output.write_all(b",\"im\":")?;
            write_part(output, &imaginary, array)?;
            output.write_all(b"}")
        }
    }
}

fn write_part<W: Write>(output: &mut W, entries: &[f64], array: &Array) -> io::Result<()> {
    let (rows, cols) = array.shape();
    let entry = |output: &mut W, k: usize| Ok(serde_json::to_writer(output, &number(entries[k]))?);
    if let Some(pages) = array.pages() {
        let page = rows * cols / pages;
        return write_list(output, *b"[]", 0..rows, |output, i| {
            write_list(output, *b"[]", 0..cols / pages, |output, j| {
                write_list(output, *b"[]", (0..pages).map(|k| i + j * rows + k * page), entry)
            })
        });
    }
    match (rows, cols) {
        (1, 1) => entry(output, 0),
        (_, 1) => write_list(output, *b"[]", 0..rows, entry),
        _ => write_list(output, *b"[]", 0..rows, |output, i| {
            write_list(output, *b"[]", (0..cols).map(|j| i + j * rows), entry)
        }),
    }
}

fn write_list<W: Write, T>(
    output: &mut W,
    [open, close]: [u8; 2],
    items: impl IntoIterator<Item = T>,
    write_item: impl Fn(&mut W, T) -> io::Result<()>,
) -> io::Result<()> {
    output.write_all(&[open])?;
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            output.write_all(b",")?;
        }
        write_item(output, item)?;
    }
    output.write_all(&[close])
}

/// Parses a saved result, and refuses one of a later format.
pub(crate) fn parse_result(text: &str) -> Result<Value, String> {
    let result: Value = serde_json::from_str(text).map_err(|cause| format!("it is not JSON ({cause})"))?;
    match result.get("format_version") {
        Some(version) if version.as_u64().is_none_or(|version| version > FORMAT_VERSION) => {
            Err(format!("its format version is {version}, and this optc reads up to {FORMAT_VERSION}"))
        }
        _ => Ok(result),
    }
}

pub(crate) fn variables_of(result: &Value) -> Result<Named, String> {
    let variables = result["variables"].as_object().ok_or("it has no \"variables\" object")?;
    let parts = variables.iter().flat_map(|(name, value)| match value.get(&SUFFIXES[1][1..]) {
        Some(_) => SUFFIXES.map(|suffix| (format!("{name}{suffix}"), &value[&suffix[1..]])).to_vec(),
        None => vec![(name.clone(), value)],
    });
    let named = parts.map(|(name, value)| match read_array(value) {
        Some(array) => Ok((name, Array(array))),
        None => Err(format!("`{name}` is not a number, a list of numbers or a list of equal rows")),
    });
    named.collect()
}

pub(crate) fn read_array(value: &Value) -> Option<linalg::Array> {
    let first = if value.is_object() { &value["re"] } else { value };
    let pages = first[0][0].as_array().map(Vec::len);
    let part = |value| pages.map_or_else(|| read_part(value), |pages| read_stack(value, pages));
    if !value.is_object() {
        return Some(linalg::Array::real(part(value)?).with_pages(pages));
    }
    let (re, im) = (part(&value["re"])?, part(&value["im"])?);
    (re.shape() == im.shape()).then(|| linalg::Array::complex(re, im).with_pages(pages))
}

/// The pages side by side.
fn read_stack(value: &Value, pages: usize) -> Option<Dense> {
    let slices: Vec<Dense> = value.as_array()?.iter().map(read_part).collect::<Option<_>>()?;
    let shape = slices[0].shape();
    let is_regular = pages > 0 && shape.cols == pages && slices.iter().all(|slice| slice.shape() == shape);
    is_regular.then(|| Dense::from_fn(slices.len(), shape.len(), |i, j| slices[i].data[j]))
}

fn read_part(value: &Value) -> Option<Dense> {
    let entry = |value: &Value| value.as_f64().or_else(|| value.as_str()?.parse().ok());
    let Some(rows) = value.as_array() else { return entry(value).map(Dense::scalar) };
    let Some(first) = rows.first().and_then(Value::as_array) else {
        return rows.iter().map(entry).collect::<Option<_>>().map(Dense::column);
    };
    let mut by_rows = Vec::new();
    for row in rows {
        for cell in row.as_array().filter(|row| row.len() == first.len())? {
            by_rows.push(entry(cell)?);
        }
    }
    Some(Dense::new(first.len(), rows.len(), by_rows).transposed())
}

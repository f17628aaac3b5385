//! `optc examples`: the gallery in models/, which build.rs embeds.

use std::fs;
use std::io::Write;
use std::path::Path;

use optc::{Error, OutputFile, Result, format};

use super::Exit;
use crate::app::terminal;

/// Each file's path inside the gallery, and its contents.
static FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/gallery.rs"));

fn models() -> impl Iterator<Item = (&'static str, &'static str)> {
    FILES.iter().filter_map(|(path, bytes)| Some((path.strip_suffix(".opt")?, str::from_utf8(bytes).ok()?)))
}

pub fn names() -> Vec<&'static str> {
    models().map(|(name, _)| name).collect()
}

pub fn run(name: Option<&str>, folder: Option<&Path>, force: bool) -> Result<Exit> {
    let lines = match name {
        None => list(),
        Some(name) => write(name.trim_end_matches(".opt"), folder.unwrap_or(Path::new("")), force)?,
    };
    terminal::print_lines(&lines)?;
    Ok(Exit::Success)
}

fn list() -> Vec<String> {
    let widest = names().into_iter().map(format::width).max().unwrap_or(0);
    let description = |text: &'static str| text.lines().next().unwrap_or("").trim_start_matches(['#', ' ']);
    let rows = models().map(|(name, text)| format!("{name:<widest$}  {}", description(text)));
    rows.chain([String::new(), "`optc examples NAME` writes NAME.opt, and the data it loads.".to_owned()])
        .collect()
}

fn write(name: &str, folder: &Path, force: bool) -> Result<Vec<String>> {
    let Some((_, text)) = models().find(|(known, _)| *known == name) else {
        return Err(Error::unknown("example", name, &names()));
    };
    let model = format!("{name}.opt");
    let needed = FILES.iter().filter(|(path, _)| *path == model || text.contains(&format!("\"{path}\"")));
    let needed: Vec<_> = needed.map(|(path, contents)| (folder.join(path), *contents)).collect();
    for (path, contents) in &needed {
        if !force && path.exists() && fs::read(path).ok().as_deref() != Some(contents) {
            return Err(Error::new(format!("{} exists, and differs from the example's", path.display()))
                .with_help("--force replaces it, and --to FOLDER writes elsewhere"));
        }
    }
    let mut lines = Vec::new();
    for (path, contents) in &needed {
        let parent = path.parent().unwrap_or(folder);
        fs::create_dir_all(parent)
            .map_err(|cause| Error::new(format!("cannot make {}: {cause}", parent.display())))?;
        OutputFile::new(path)?.write(|output| output.write_all(contents))?;
        lines.push(format!("wrote {}", path.display()));
    }
    lines.push(format!("solve it with: optc solve {}", folder.join(model).display()));
    Ok(lines)
}

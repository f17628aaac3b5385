//! Writing a file so that a reader sees the old contents or the new, and never a part.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::api::diagnostics::error::{Error, Result};

/// A file that is known to be writable, and is replaced whole or not at all.
#[derive(Clone, Debug)]
pub struct OutputFile {
    path: PathBuf,
}

impl OutputFile {
    /// Checks that `path` can be written, so that a bad one is known before a long solve.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        let file = Self { path: path.as_ref().to_owned() };
        let refused = |cause: &str| Err(Error::file("write", &file.path, cause));
        match fs::metadata(&file.path) {
            _ if names_a_folder(&file.path) => return refused("it is a folder"),
            _ if file.is_a_stream() => {}
            Ok(existing) if existing.permissions().readonly() => return refused("it is read-only"),
            _ => probe(&file.target()).map_err(|cause| Error::file("write", &file.path, cause))?,
        }
        Ok(file)
    }

    /// Fills a temporary file beside the path with `contents`, and renames it.
    pub fn write(&self, contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        self.replace(contents).map_err(|cause| Error::file("write", &self.path, cause))
    }

    fn replace(&self, contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> io::Result<()> {
        let fill = |file: File| {
            let mut output = BufWriter::new(file);
            contents(&mut output)?;
            output.flush()
        };
        if self.is_a_stream() {
            return fill(File::options().append(true).open(&self.path)?);
        }
        let existing = fs::metadata(&self.path).ok();
        let target = self.target();
        let temporary = temporary_beside(&target);
        let file = File::create_new(&temporary)?;
        let done = existing
            .map_or(Ok(()), |existing| file.set_permissions(existing.permissions()))
            .and_then(|()| fill(file))
            .and_then(|()| fs::rename(&temporary, &target));
        if done.is_err() {
            fs::remove_file(&temporary).ok();
        }
        done
    }

    /// A device, a pipe or an open descriptor is written to, and never replaced.
    fn is_a_stream(&self) -> bool {
        ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|name| self.path.starts_with(name))
            || fs::metadata(&self.path).is_ok_and(|existing| !existing.is_file())
    }

    /// The file behind any symbolic link, which stays a link.
    fn target(&self) -> PathBuf {
        fs::canonicalize(&self.path).unwrap_or_else(|_| self.path.clone())
    }
}

pub(crate) fn names_a_folder(path: &Path) -> bool {
    path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator)
}

pub(crate) fn temporary_beside(path: &Path) -> PathBuf {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    // The clock tells apart processes of the same id on machines that share the folder.
    let clock = std::time::UNIX_EPOCH.elapsed().map_or(0, |time| time.subsec_nanos());
    let count = COUNT.fetch_add(1, Ordering::Relaxed);
    path.with_file_name(format!(".optc-{}-{clock}-{count}.tmp", std::process::id()))
}

/// Whether something can be made at `path`.
pub(crate) fn probe(path: &Path) -> io::Result<()> {
    if path.file_name().is_none() {
        return Err(io::Error::other("the path has no name"));
    }
    if let Err(cause) = fs::symlink_metadata(path)
        && cause.kind() != io::ErrorKind::NotFound
    {
        return Err(cause);
    }
    let temporary = temporary_beside(path);
    match File::create_new(&temporary) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            Err(io::Error::other("the folder that would hold it does not exist"))
        }
        created => created.map(drop).and_then(|()| fs::remove_file(&temporary)),
    }
}

//! Writing a file so that a reader sees the old contents or the new, and never a part.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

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
        let (file, temporary) = temporary_beside(&target, |path| File::create_new(path))?.into_parts();
        existing.map_or(Ok(()), |existing| file.set_permissions(existing.permissions()))?;
        fill(file)?;
        Ok(temporary.persist(target)?)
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

/// Has `make` create something under a fresh name in the folder of `path`.
pub(crate) fn temporary_beside<T>(
    path: &Path,
    make: fn(&Path) -> io::Result<T>,
) -> io::Result<NamedTempFile<T>> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    tempfile::Builder::new().prefix(".optc-").suffix(".tmp").make_in(folder, make)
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
    match temporary_beside(path, |path| File::create_new(path)) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            Err(io::Error::other("the folder that would hold it does not exist"))
        }
        created => created.map(drop),
    }
}

//! The files that a model is read from, which no output may replace.

use std::path::{Path, PathBuf};

use super::store;
use crate::api::Model;
use crate::api::diagnostics::error::{Error, Result};

/// Real paths, with every link followed.
#[derive(Clone, Debug, Default)]
pub(crate) struct Inputs {
    pub model: Option<PathBuf>,
    pub data: Vec<PathBuf>,
}

impl Inputs {
    pub fn check(&self, output: &Path) -> Result<()> {
        let role = match output.canonicalize() {
            Ok(real) if real.is_file() && self.data.contains(&real) => "the model loads it",
            Ok(real) if real.is_file() && self.model.as_ref() == Some(&real) => "it is the model",
            _ => return Ok(()),
        };
        Err(Error::file("overwrite", output, role).with_help("choose another name or folder for the output"))
    }
}

impl Model {
    pub(crate) fn inputs(&self) -> Inputs {
        Inputs { model: self.file.clone(), data: self.context.cache.files.paths.iter().cloned().collect() }
    }

    /// Refuses a path whose file, or any file that [`Solution::save`](crate::Solution::save) would write in
    /// that folder, is the model's own or one that it has loaded. Call it after [`Model::check`].
    pub fn check_output(&self, path: impl AsRef<Path>) -> Result<()> {
        let (inputs, path) = (self.inputs(), path.as_ref());
        let files =
            self.lowered.iter().filter(|_| path.is_dir()).flat_map(|lowered| store::folder_files(lowered));
        files.map(|file| path.join(file)).chain([path.to_owned()]).try_for_each(|file| inputs.check(&file))
    }
}

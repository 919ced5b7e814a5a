//! An output file that appears whole or not at all.

use std::fmt::Display;
use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::ensemble::{folder_of, lock_path, open_hdf5};
use crate::{Error, Result};

/// A temporary file beside the output, which takes the output's name once it is complete and vanishes otherwise.
pub(crate) struct Destination {
    path: PathBuf,
    replace: bool,
    draft: NamedTempFile,
}

impl Destination {
    /// Refuses a place that cannot be written, any name of one of the `inputs`, and, unless `replace`, an existing
    /// file.
    pub fn new(path: &Path, replace: bool, inputs: &[&Path]) -> Result<Self> {
        let refuse = |reason: &str| Err(Error::Input(format!("{} {reason}", path.display())));
        let mut target = path.to_path_buf();
        if let Ok(existing) = path.metadata() {
            let same =
                |input: &&Path| input.metadata().is_ok_and(|m| (m.dev(), m.ino()) == (existing.dev(), existing.ino()));
            if inputs.iter().any(same) {
                return refuse("is an input of this command: choose another name for the output");
            } else if !existing.is_file() {
                return refuse("is not an ordinary file: choose another name for the output");
            }
            // A link keeps pointing at the output.
            target = path.canonicalize().unwrap_or(target);
        }
        if !replace && path.symlink_metadata().is_ok() {
            return refuse("exists: pass --force to replace it, or choose another name");
        }
        if replace && lock_path(&target).exists() {
            return refuse("is an ensemble that a job is writing, or was when it was killed: choose another name");
        }
        let folder = folder_of(&target);
        let mut builder = tempfile::Builder::new();
        builder.prefix("isofield-").suffix(".unfinished").permissions(Permissions::from_mode(0o666));
        match builder.tempfile_in(folder) {
            Ok(draft) => Ok(Self { path: target, replace, draft }),
            Err(_) if !folder.exists() => refuse(&format!("cannot be written: create the folder {}", folder.display())),
            Err(error) => refuse(&format!("cannot be written ({}): choose another place", error.kind())),
        }
    }

    /// Gives the error for a write that failed.
    pub fn failure(&self) -> impl Fn(&dyn Display) -> Error + use<> {
        let name = self.path.display().to_string();
        move |cause| {
            Error::Failed(format!("cannot write {name}: {cause}; make room on the disk, or choose another place"))
        }
    }

    /// A file without a name on the output's disk, for data on its way there.
    pub fn scratch(&self) -> Result<File> {
        tempfile::tempfile_in(folder_of(&self.path)).map_err(|error| self.failure()(&error))
    }

    /// Writes the file through `fill`, which is given a function that appends bytes.
    pub fn write_bytes(self, fill: impl FnOnce(&mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>) -> Result<()> {
        let mut writer = BufWriter::new(self.draft.as_file());
        fill(&mut |bytes| writer.write_all(bytes).map_err(|error| self.failure()(&error)))?;
        writer.flush().map_err(|error| self.failure()(&error))?;
        drop(writer);
        self.publish()
    }

    /// Writes an HDF5 file through `fill`.
    pub fn write_hdf5(self, fill: impl FnOnce(&hdf5::File) -> Result<(), Interruption>) -> Result<()> {
        let written = || {
            // No one else knows this file, so it needs no lock.
            let file = open_hdf5(self.draft.path(), hdf5::OpenMode::Create)?;
            fill(&file)?;
            Ok(file.close()?)
        };
        match written() {
            Ok(()) => self.publish(),
            Err(Interruption::Source(error)) => Err(error),
            Err(Interruption::Hdf5(error)) => Err(self.failure()(&system_cause(&error))),
        }
    }

    fn publish(self) -> Result<()> {
        let failure = self.failure();
        let Self { path, replace, draft } = self;
        let renamed = |draft: NamedTempFile| -> io::Result<File> {
            draft.as_file().sync_all()?;
            Ok(if replace { draft.persist(&path)? } else { draft.persist_noclobber(&path)? })
        };
        renamed(draft).map(drop).map_err(|error| failure(&error))
    }
}

/// Why an HDF5 file was not finished.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Interruption {
    #[error(transparent)]
    Source(#[from] Error),
    #[error(transparent)]
    Hdf5(#[from] hdf5::Error),
}

/// HDF5 buries the system's error number in lines of its own state.
fn system_cause(error: &hdf5::Error) -> String {
    let text = error.to_string();
    let number = text.split_once("errno = ").and_then(|(_, rest)| rest.split(',').next()?.parse().ok());
    number.map_or(text, |number| io::Error::from_raw_os_error(number).to_string())
}

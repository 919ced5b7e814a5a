//! The checks that come before a job touches its output.

use std::fs::OpenOptions;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::disk;
use super::lock::{Lock, Refusal};
use crate::output::units::bytes;
use crate::parallel::file_size_limit;
use crate::{Error, Result};

/// The ranks of a killed job may take a moment to end, and its successor waits that long.
const GRACE: Duration = Duration::from_secs(2);
/// Room for the structure of a file.
const MARGIN: u128 = 64 << 10;

/// What to do when the ensemble file exists already.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Fail, and leave the file alone.
    #[default]
    Refuse,
    /// Draw the samples that the file lacks. It must hold the same model.
    Resume,
    /// Replace the file, unless another job is writing it.
    Replace,
}

/// The file that stands beside `target` while a job writes it.
pub(crate) fn lock_path(target: &Path) -> PathBuf {
    disk::beside(target, ".isofield-lock")
}

/// The sole right to write the file at a path.
pub(crate) struct Claim {
    path: PathBuf,
    /// Where `path` leads, through any symbolic links.
    target: PathBuf,
    lock: Lock,
}

impl Claim {
    /// Claims `path`, which must be none of the job's `inputs`.
    pub fn new(path: &Path, existing: Existing, inputs: &[PathBuf]) -> Result<Self> {
        let name = path.display();
        let refuse = |reason: &str| Err(Error::Input(format!("{name} {reason}")));
        if path.to_str().is_none_or(|text| text.ends_with('/')) || path.file_name().is_none() {
            return refuse("is no name for a file: give one such as field.h5, in UTF-8");
        }
        if let Ok(metadata) = path.metadata() {
            if !metadata.is_file() {
                return refuse("is not an ordinary file: give another name for the output");
            }
            if inputs.iter().any(|input| disk::identity(input) == disk::identity(path)) {
                return refuse("is an input of this command: give another name for the output");
            }
        }
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        let grace = if existing == Existing::Resume { GRACE } else { Duration::ZERO };
        let lock = match Lock::acquire(&lock_path(&target), grace) {
            Ok(lock) => lock,
            Err(Refusal::Io(error)) => return Err(disk::unwritable(path, &error)),
            Err(Refusal::Held(holder)) => {
                return refuse(&format!(
                    "is being written by another job ({holder}): wait for it, stop it, or choose another name"
                ));
            }
        };
        if path.exists() {
            if existing == Existing::Refuse {
                return refuse("exists: add --resume to finish it or --force to replace it, or choose another name");
            }
            OpenOptions::new().write(true).open(path).map_err(|error| disk::unwritable(path, &error))?;
        }
        Ok(Self { path: path.into(), target, lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn target(&self) -> &Path {
        &self.target
    }

    /// Refuses a new file of `needed` bytes that cannot fit. `remedy` is told how many bytes would.
    pub fn check_room(&self, needed: u128, remedy: impl Fn(u128) -> String) -> Result<()> {
        _ = std::fs::remove_file(self.draft_path());
        let limits = [
            (disk::free_bytes(disk::folder_of(&self.target)), "its disk has only"),
            (file_size_limit().map(u128::from), "`ulimit -f` allows only"),
            (Some(1 << 62), "a file can have only"),
        ];
        let tightest = limits.into_iter().filter_map(|(room, what)| Some((room?, what))).min();
        let Some((room, what)) = tightest.filter(|(room, _)| needed + MARGIN > *room) else { return Ok(()) };
        let old = if self.path.exists() { " (the old file stays until the new one is laid out)" } else { "" };
        Err(Error::Input(format!(
            "{} needs {} of disk space, but {what} {}{old}; {}",
            self.path.display(),
            bytes(needed + MARGIN),
            bytes(room),
            remedy(room.saturating_sub(MARGIN))
        )))
    }

    /// Where a new file is built before it gets its name.
    pub(super) fn draft_path(&self) -> PathBuf {
        disk::beside(&self.target, ".isofield-draft")
    }

    /// Whether another job has been seen to take over. Cheap enough for every step.
    pub fn seems_lost(&self) -> bool {
        self.lock.seems_lost()
    }

    pub fn verify(&self) -> Result<()> {
        if !self.lock.is_lost() {
            return Ok(());
        }
        Err(Error::Failed(format!(
            "another job has taken over {}, so this one stops; check that only one job writes each file",
            self.path.display()
        )))
    }
}

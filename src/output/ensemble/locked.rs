//! The output of a job, checked and locked, and what earlier jobs have left beside it.
//!
//! A job that has lost the lock may only be suspended, and wake in the middle of a step. Before each step that could
//! spoil a successor's work, a job therefore makes a file of its own beside the output, and then verifies the lock. A
//! successor takes the lock, and then looks for such files. So one of the two always sees the other.
//!
//! | file | the step | the successor |
//! |---|---|---|
//! | `.isofield-draft-TOKEN` | renaming it over the output | deletes it, so that the rename fails |
//! | `.isofield-saving-TOKEN` | a checkpoint of the moments | works on a copy of the output, which the other has not open |

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::lease::DRAFT;
use super::lock::{Lock, Refusal, kernel, lock_path};
use super::{Lease, disk};
use crate::flags::spell;
use crate::parallel::file_size_limit;
use crate::units::bytes;
use crate::{Error, Result};

/// The ranks of a killed job may take a moment to end, and its successor waits that long.
const GRACE: Duration = Duration::from_secs(2);
/// Room for the structure of a file.
const MARGIN: u128 = 64 << 10;
const SAVING: &str = ".isofield-saving";

/// What to do when the ensemble file exists already.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Fail, and leave the file alone.
    #[default]
    Refuse,
    /// Draw the samples that the file lacks, and extend it if more are asked for. It must hold the same model.
    Resume,
    /// Replace the file, unless another job is writing it.
    Replace,
}

/// The sole right to write the file at a path.
pub(crate) struct LockedOutput {
    pub(super) lease: Lease,
    lock: Lock,
    /// The markers of checkpoints whose jobs may still wake.
    unfinished: Vec<PathBuf>,
}

/// Tells successors that a checkpoint is under way. It has no `Drop`: after a panic, other ranks may still be writing.
#[must_use]
pub(crate) struct CheckpointMarker {
    path: PathBuf,
    _advisory: File,
}

impl CheckpointMarker {
    /// No rank may have a write of the checkpoint before it.
    pub fn remove(self) {
        _ = fs::remove_file(&self.path);
    }
}

impl LockedOutput {
    /// Locks `path`, which must be none of the job's `inputs`.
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
        let target = disk::resolved(path);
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
        let unfinished = clear_leftovers(&target).map_err(|error| disk::unwritable(path, &error))?;
        if path.exists() {
            if existing == Existing::Refuse {
                return refuse(&spell(
                    "exists: add --resume to finish it or --force to replace it, or choose another name",
                ));
            }
            OpenOptions::new().write(true).open(path).map_err(|error| disk::unwritable(path, &error))?;
        }
        Ok(Self { lease: Lease::new(path, lock.token), lock, unfinished })
    }

    pub fn path(&self) -> &Path {
        &self.lease.path
    }

    /// What the other ranks need for their [`Lease`].
    pub fn token(&self) -> u64 {
        self.lock.token
    }

    /// Refuses a new file of `needed` bytes that cannot fit. `remedy` is told how many bytes would.
    pub fn check_room(&self, needed: u128, remedy: impl Fn(u128) -> String) -> Result<()> {
        let limits = [
            (disk::free_bytes(disk::folder_of(&self.lease.target)), "its disk has only"),
            (file_size_limit().map(u128::from), "`ulimit -f` allows only"),
            (Some(1 << 62), "a file can have only"),
        ];
        let tightest = limits.into_iter().filter_map(|(room, what)| Some((room?, what))).min();
        let Some((room, what)) = tightest.filter(|(room, _)| needed + MARGIN > *room) else { return Ok(()) };
        let old = if self.path().exists() { " (the old file stays until the new one is laid out)" } else { "" };
        Err(Error::Input(format!(
            "{} needs {} of disk space, but {what} {}{old}; {}",
            self.path().display(),
            bytes(needed + MARGIN),
            bytes(room),
            remedy(room.saturating_sub(MARGIN))
        )))
    }

    /// Gives the draft the output's name, in one step. No earlier job can reach the output after that.
    pub(super) fn publish_draft(&self) -> Result<()> {
        let draft = self.lease.draft_path();
        let synced = OpenOptions::new().write(true).open(&draft).and_then(|file| file.sync_all());
        self.verify()?;
        let renamed = synced.and_then(|()| fs::rename(&draft, &self.lease.target));
        renamed.map_err(|error| disk::unwritable(self.path(), &error))?;
        // Some file systems cannot sync a folder.
        _ = File::open(disk::folder_of(&self.lease.target)).and_then(|folder| folder.sync_all());
        self.unfinished.iter().for_each(|marker| _ = fs::remove_file(marker));
        Ok(())
    }

    /// The marker of a checkpoint that an earlier job may still go on with.
    pub fn unfinished_checkpoint(&self) -> Option<&Path> {
        self.unfinished.first().map(PathBuf::as_path)
    }

    /// Must precede every write to the moments. Only of a job of one process can a successor tell that it has ended.
    pub fn begin_checkpoint(&self, processes: usize) -> Result<CheckpointMarker> {
        let path = self.lease.own_file(SAVING);
        let mut file = File::create(&path).map_err(|error| disk::write_failure(&path, &error))?;
        if processes == 1 && file.try_lock().is_ok() {
            // If this fails, the successor is only more careful than it need be.
            _ = file.write_all(kernel().as_bytes());
        }
        let marker = CheckpointMarker { path, _advisory: file };
        match self.verify() {
            Ok(()) => Ok(marker),
            Err(error) => {
                marker.remove();
                Err(error)
            }
        }
    }

    /// Whether another job has been seen to take over. Cheap enough for every step.
    pub fn seems_lost(&self) -> bool {
        self.lock.seems_lost()
    }

    pub fn verify(&self) -> Result<()> {
        self.lease.verify()
    }
}

/// Deletes the drafts of earlier jobs, and the markers of those that have certainly ended. Returns the other markers.
fn clear_leftovers(target: &Path) -> io::Result<Vec<PathBuf>> {
    let (name, mut unfinished) = (target.file_name().unwrap_or_default().as_bytes(), Vec::new());
    for entry in fs::read_dir(disk::folder_of(target))? {
        let entry = entry?;
        let is = |kind: &str| {
            let other = entry.file_name();
            let rest = other.as_bytes().strip_prefix(name).and_then(|rest| rest.strip_prefix(kind.as_bytes()));
            rest.is_some_and(|token| token.iter().all(|&c| c == b'-' || c.is_ascii_hexdigit()))
        };
        if is(DRAFT) || (is(SAVING) && has_ended(&entry.path())) {
            disk::if_present(fs::remove_file(entry.path()))?;
        } else if is(SAVING) {
            unfinished.push(entry.path());
        }
    }
    Ok(unfinished)
}

/// Whether the marker is that of a single process on this host, which holds it no longer.
fn has_ended(marker: &Path) -> bool {
    let mut text = String::new();
    let opened = OpenOptions::new().read(true).write(true).open(marker);
    opened.is_ok_and(|mut file| file.read_to_string(&mut text).is_ok() && text == kernel() && file.try_lock().is_ok())
}

//! How any rank knows that its job still has the output.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::disk;
use super::lock::{HEARTBEAT, bears, host, lock_path, wait_while};
use crate::parallel::lock;
use crate::{Error, Result};

/// The time that a file which the first rank has just made is given to appear on another host.
const PROPAGATION: Duration = Duration::from_secs(3);

pub(super) const DRAFT: &str = ".isofield-draft";

/// A job's hold on the file at a path, as one of its ranks sees it.
pub(crate) struct Lease {
    /// As the user gave it.
    pub(super) path: PathBuf,
    /// Where that leads, through any symbolic links.
    pub(super) target: PathBuf,
    lock: PathBuf,
    pub(super) token: u64,
    verified: Mutex<Option<Instant>>,
}

impl Lease {
    /// `token` is that of the job's [`super::LockedOutput`].
    pub fn new(path: &Path, token: u64) -> Self {
        let target = disk::resolved(path);
        Self { path: path.into(), lock: lock_path(&target), target, token, verified: Mutex::default() }
    }

    /// Where a new file is built before it gets its name.
    pub(super) fn draft_path(&self) -> PathBuf {
        self.own_file(DRAFT)
    }

    /// A file of this job beside the output.
    pub(super) fn own_file(&self, kind: &str) -> PathBuf {
        disk::beside(&self.target, &format!("{kind}-{:08x}", self.token as u32))
    }

    /// Refuses a rank to which the path leads elsewhere than it does for the first.
    pub fn check_shared_folder(&self) -> Result<()> {
        self.await_proof(|| self.verify().is_ok().then_some(()))
    }

    /// Repeats `prove` for a while, since an NFS client remembers what a name was until it opens the folder again.
    pub(super) fn await_proof<T>(&self, prove: impl Fn() -> Option<T>) -> Result<T> {
        let mut proof = None;
        wait_while(PROPAGATION, || {
            proof = prove();
            proof.is_none() && {
                _ = std::fs::File::open(disk::folder_of(&self.lock));
                true
            }
        });
        proof.ok_or_else(|| {
            let place = std::path::absolute(&self.path).unwrap_or_else(|_| self.path.clone());
            Error::Input(format!(
                "{} on {} is not the same file as the first rank's: put the output on a file system that all ranks \
                 share, and give all the same path",
                place.display(),
                host()
            ))
        })
    }

    /// Fails unless the lock is the job's now.
    pub fn verify(&self) -> Result<()> {
        let (name, now) = (self.path.display(), Instant::now());
        match bears(&self.lock, self.token) {
            Ok(true) => {
                *lock(&self.verified) = Some(now);
                Ok(())
            }
            Ok(false) => Err(Error::Failed(format!(
                "another job has taken over {name}, or its lock file was deleted, so this one stops; the rows marked \
                 done are safe. Check that only one job writes each file"
            ))),
            Err(error) => Err(disk::write_failure(&self.lock, &error)),
        }
    }

    /// As [`Self::verify`], but cheap enough for every write: it trusts an answer for one heartbeat.
    pub(super) fn renew(&self) -> Result<()> {
        let is_fresh = lock(&self.verified).is_some_and(|time| time.elapsed() < HEARTBEAT);
        if is_fresh { Ok(()) } else { self.verify() }
    }
}

//! Keeps a second job from writing the same file, also where the file system has no locks.
//!
//! The writer keeps a lock file, with its host, a random token and a counter that it raises every second. On its own
//! host an advisory lock tells at once whether it lives. Anywhere else a newcomer watches the counter, and replaces the
//! file when that stands still. A job holds the lock only while it finds its token there: no file is as bad as
//! another's.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::disk;

pub(super) const HEARTBEAT: Duration = Duration::from_secs(1);
/// A counter that stands still for so long belongs to a dead or suspended job.
const SILENCE: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(50);
/// The time that a rival is given to fill a new lock file, or to replace the one that we have just made.
const SETTLING: Duration = Duration::from_millis(250);
/// An attempt fails only if a rival comes or goes just then, so this many failures mean a faulty file system.
const MAX_ATTEMPTS: usize = 8;

pub(super) enum Refusal {
    /// The description of the job that holds the lock.
    Held(String),
    Io(io::Error),
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// The file that stands beside `target` while a job writes it.
pub(crate) fn lock_path(target: &Path) -> PathBuf {
    disk::beside(target, ".isofield-lock")
}

/// Whether the lock file at `path` bears `token`.
pub(super) fn bears(path: &Path, token: u64) -> io::Result<bool> {
    Ok(read(path)?.is_some_and(|text| has_token(&text, token)))
}

/// The right to write one file, until it is dropped or taken over.
pub(super) struct Lock {
    path: PathBuf,
    pub token: u64,
    lost: Arc<AtomicBool>,
    heartbeat: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    _advisory: File,
}

impl Lock {
    /// Takes the lock at `path`. A holder on this host is given `grace` to end.
    pub fn acquire(path: &Path, grace: Duration) -> Result<Self, Refusal> {
        let token = rand::random::<u64>().max(1);
        let text = format!("process {} on {}\n{}\n{token:016x}\n", std::process::id(), host(), kernel());
        let mut may_have_rivals = false;
        for _ in 0..MAX_ATTEMPTS {
            let file = match OpenOptions::new().read(true).write(true).create_new(true).open(path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                    may_have_rivals |= remove_abandoned(path, grace)? != Holder::Ended;
                    continue;
                }
                created => created?,
            };
            // A rival that looks at the empty file holds its advisory lock for a moment.
            let is_taken = || matches!(file.try_lock(), Err(TryLockError::WouldBlock));
            wait_while(2 * SETTLING, is_taken);
            if let Err(error) = (&file).write_all(text.as_bytes()).and_then(|()| disk::show_other_hosts(&file)) {
                _ = fs::remove_file(path);
                return Err(error.into());
            }
            if may_have_rivals {
                // Without a lock that all hosts see, two newcomers may both have replaced the file. The later one wins.
                thread::sleep(SETTLING);
            }
            if bears(path, token)? {
                return Ok(Self::keep(path, token, text, file)?);
            }
        }
        Err(io::Error::other(format!("{MAX_ATTEMPTS} attempts to make the lock file {} have failed", path.display()))
            .into())
    }

    fn keep(path: &Path, token: u64, text: String, advisory: File) -> io::Result<Self> {
        let (lost, (stop, stopped)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
        let (own, flag) = (path.to_owned(), Arc::clone(&lost));
        let thread = thread::Builder::new().name("lock".into()).spawn(move || {
            for count in (0u64..).take_while(|_| stopped.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout)) {
                // If beats fail, the worst is a takeover, which a later beat sees.
                if !beat(&own, &text, count).unwrap_or(true) {
                    return flag.store(true, Ordering::Relaxed);
                }
            }
        })?;
        Ok(Self { path: path.into(), token, lost, heartbeat: Some((stop, thread)), _advisory: advisory })
    }

    /// Whether a takeover has been noticed. It costs nothing, and may lag by a second.
    pub fn seems_lost(&self) -> bool {
        self.lost.load(Ordering::Relaxed)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.heartbeat.take() {
            drop(stop);
            _ = thread.join();
        }
        if bears(&self.path, self.token).unwrap_or(false) {
            _ = fs::remove_file(&self.path);
        }
    }
}

/// Raises the counter if the file begins with `text`, and tells whether it does. Since it reads and writes through one
/// descriptor, a late beat cannot reach a successor's file. Closing it shows the beat to other hosts.
fn beat(path: &Path, text: &str, count: u64) -> io::Result<bool> {
    let Some(mut file) = disk::if_present(OpenOptions::new().read(true).write(true).open(path))? else {
        return Ok(false);
    };
    let mut found = Vec::new();
    file.read_to_end(&mut found)?;
    let is_own = found.starts_with(text.as_bytes());
    if is_own {
        file.write_all_at(format!("{count}\n").as_bytes(), text.len() as u64)?;
    }
    Ok(is_own)
}

/// What became of the job whose lock file was in the way.
#[derive(PartialEq)]
enum Holder {
    Ended,
    Silent,
}

/// Removes the lock file at `path`, unless its job shows life.
fn remove_abandoned(path: &Path, grace: Duration) -> Result<Holder, Refusal> {
    wait_while(SETTLING, || read(path).is_ok_and(|text| text.as_deref() == Some("")));
    let Some(found) = read(path)? else { return Ok(Holder::Ended) };
    let held = || Refusal::Held(found.lines().next().unwrap_or("starting just now").into());
    let is_unchanged = || read(path).is_ok_and(|text| text.as_ref() == Some(&found));
    // Another user's file may be closed to us. The counter then decides.
    let file = OpenOptions::new().read(true).write(true).open(path).ok();
    let local = file.as_ref().filter(|_| found.is_empty() || found.lines().nth(1) == Some(&kernel()));
    let is_taken = |file: &File| matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    if local.is_some_and(|file| wait_while(grace, || is_taken(file))) {
        return Err(held());
    }
    let holder = if local.is_some_and(|file| file.try_lock().is_ok()) { Holder::Ended } else { Holder::Silent };
    if holder == Holder::Silent && !wait_while(SILENCE, is_unchanged) && read(path)?.is_some() {
        return Err(held());
    }
    if read(path)?.is_some_and(|text| text.lines().take(3).eq(found.lines().take(3))) {
        disk::if_present(fs::remove_file(path))?;
    }
    Ok(holder)
}

/// Waits for at most `limit` while `condition` holds, and tells whether it still does.
pub(super) fn wait_while(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while condition() {
        if start.elapsed() >= limit {
            return true;
        }
        thread::sleep(POLL);
    }
    false
}

fn has_token(text: &str, token: u64) -> bool {
    text.lines().nth(2) == Some(&format!("{token:016x}"))
}

fn read(path: &Path) -> io::Result<Option<String>> {
    Ok(disk::if_present(fs::read(path))?.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}

pub(super) fn host() -> String {
    let mut name = [0u8; 256];
    // SAFETY: the length given is less than the buffer's.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    String::from_utf8_lossy(&name).trim_end_matches('\0').into()
}

/// Names the running kernel, within which advisory locks can be trusted.
pub(super) fn kernel() -> String {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").map_or_else(|_| host(), |id| id.trim().into())
}

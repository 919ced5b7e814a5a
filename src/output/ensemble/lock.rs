//! Keeps a second job from writing the same file, also where the file system has no locks.
//!
//! The writer keeps a lock file, with its host, a random token and a counter that it raises every second. On its own
//! host an advisory lock tells at once whether it lives. Anywhere else a newcomer watches the counter, and takes over
//! when that stands still. A writer that finds another's token there stops.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const BEAT: Duration = Duration::from_secs(1);
/// A counter that stands still for so long belongs to a dead job.
const SILENCE: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(50);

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

/// The right to write one file, until it is dropped.
pub(super) struct Lock {
    mark: Mark,
    lost: Arc<AtomicBool>,
    heart: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    _advisory: File,
}

impl Lock {
    /// Takes the lock at `path`. A holder on this host is given `grace` to end.
    pub fn acquire(path: &Path, grace: Duration) -> Result<Self, Refusal> {
        let (machine, start) = (machine(), Instant::now());
        let owner = format!("process {} on {}", std::process::id(), host());
        let mark = Mark { path: path.into(), text: format!("{owner}\n{machine}\n{:016x}\n", rand::random::<u64>()) };
        loop {
            let file = OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)?;
            let advisory = file.try_lock();
            let found = read(path);
            let local = found.is_empty() || found.lines().nth(1) == Some(&machine);
            let held = || Refusal::Held(found.lines().next().unwrap_or("starting just now").into());
            match advisory {
                Ok(()) if local => {}
                Err(TryLockError::WouldBlock) if local && start.elapsed() >= grace => return Err(held()),
                Err(TryLockError::WouldBlock) if local => {
                    thread::sleep(POLL);
                    continue;
                }
                _ if !found.is_empty() && changes(path, &found) => return Err(held()),
                _ => {}
            }
            if let Err(error) = file.set_len(0).and_then(|()| (&file).write_all(mark.text.as_bytes())) {
                _ = fs::remove_file(path);
                return Err(error.into());
            }
            if advisory.is_err() || !local {
                // Without a lock that all hosts see, two newcomers may both have written. The later one wins.
                file.sync_data()?;
                thread::sleep(BEAT / 4);
            }
            if read(path).starts_with(&mark.text) {
                return Ok(Self::keep(mark, file)?);
            }
        }
    }

    fn keep(mark: Mark, advisory: File) -> io::Result<Self> {
        let (lost, (stop, stopped)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
        let (own, flag) = (mark.clone(), Arc::clone(&lost));
        let heart = thread::Builder::new().name("lock".into()).spawn(move || {
            for beat in (0u64..).take_while(|_| stopped.recv_timeout(BEAT) == Err(RecvTimeoutError::Timeout)) {
                if own.is_replaced() {
                    return flag.store(true, Ordering::Relaxed);
                }
                // Closing the file shows the beat to other hosts. If beats fail, the worst is a takeover, seen above.
                let file = OpenOptions::new().write(true).create(true).truncate(false).open(&own.path);
                _ = file.and_then(|mut file| file.write_all(format!("{}{beat}\n", own.text).as_bytes()));
            }
        })?;
        Ok(Self { mark, lost, heart: Some((stop, heart)), _advisory: advisory })
    }

    /// Whether a takeover has been noticed. It costs nothing, and may lag by a second.
    pub fn seems_lost(&self) -> bool {
        self.lost.load(Ordering::Relaxed)
    }

    pub fn is_lost(&self) -> bool {
        self.seems_lost() || self.mark.is_replaced()
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((stop, heart)) = self.heart.take() {
            drop(stop);
            _ = heart.join();
        }
        if !self.is_lost() {
            _ = fs::remove_file(&self.mark.path);
        }
    }
}

/// What this job writes at the head of the lock file.
#[derive(Clone)]
struct Mark {
    path: PathBuf,
    text: String,
}

impl Mark {
    fn is_replaced(&self) -> bool {
        let found = read(&self.path);
        !found.is_empty() && !found.starts_with(&self.text)
    }
}

fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// Whether the lock file shows life within the time of silence.
fn changes(path: &Path, found: &str) -> bool {
    let start = Instant::now();
    while start.elapsed() < SILENCE {
        thread::sleep(POLL);
        if read(path) != found {
            return true;
        }
    }
    false
}

fn host() -> String {
    let mut name = [0u8; 256];
    // SAFETY: the length given is less than the buffer's.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    String::from_utf8_lossy(&name).trim_end_matches('\0').into()
}

/// Names the running kernel, within which advisory locks can be trusted.
fn machine() -> String {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").map_or_else(|_| host(), |id| id.trim().into())
}

//! The memory that this process may still take, and the refusal of work that needs more.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::Error;
use crate::units::bytes;

const LIMITS: [&str; 4] =
    ["the machine's free memory", "the job's memory limit (its cgroup)", "`ulimit -v`", "`ulimit -d`"];
/// The stack of a thread. Beside the solver's threads, as many may serve the rest of the work, and a few the files.
const STACK: u64 = (2 << 20) + (64 << 10);
const OTHER_THREADS: u64 = 4;
/// The addresses that glibc's `malloc` reserves for each thread that uses it. They count only under `ulimit -v`.
const ARENA: u64 = 64 << 20;

static HAS_ONE_ARENA: AtomicBool = AtomicBool::new(false);

/// The tightest limit on one process, in bytes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Memory {
    pub free: u64,
    /// What counts against that limit already.
    pub held: u64,
    /// Its place in [`LIMITS`].
    pub limit: usize,
}

/// Work that does not fit in memory. The library's caller gets it as [`Error::Input`].
#[derive(Debug, Clone, thiserror::Error)]
#[error(
    "{subject} needs at least {} of memory per process, but {} allows {}: {remedy}",
    bytes(needed.saturating_add(memory.held)), LIMITS[memory.limit], bytes(memory.free.saturating_add(memory.held))
)]
pub(crate) struct Shortage {
    pub subject: String,
    /// Beyond what is held already.
    pub needed: u64,
    pub memory: Memory,
    pub remedy: String,
}

impl From<Shortage> for Error {
    fn from(shortage: Shortage) -> Self {
        Self::Input(shortage.to_string())
    }
}

impl Memory {
    /// For this process alone, at this moment.
    pub fn available() -> Self {
        Self::share(1, &|_| 1, 1)
    }

    /// For one of so many `processes` on a machine, of which `members` are in a given cgroup. It will start so many
    /// `threads`.
    pub fn share(processes: usize, members: &dyn Fn(&Path) -> usize, threads: usize) -> Self {
        let used = |label| kilobytes("/proc/self/status", label).unwrap_or(0);
        let (resident, stacks) = (used("VmRSS:"), (2 * threads as u64 + OTHER_THREADS) * STACK);
        let arenas = if HAS_ONE_ARENA.load(Ordering::Relaxed) { 0 } else { (threads as u64 + 2) * ARENA };
        let limits = [
            (kilobytes("/proc/meminfo", "MemAvailable:").map(|free| free / processes as u64 + resident), resident),
            (cgroups().iter().map(|(folder, limit)| limit / members(folder) as u64).min(), resident),
            (soft_limit("Max address space"), used("VmSize:") + stacks + arenas),
            (soft_limit("Max data size"), used("VmData:") + stacks),
        ];
        let memory = |(limit, (total, held)): (usize, (Option<u64>, u64))| {
            let total = total.unwrap_or(u64::MAX);
            Self { free: total.saturating_sub(held), held: held.min(total), limit }
        };
        limits.into_iter().enumerate().map(memory).min_by_key(|memory| memory.free).expect("there are four limits")
    }

    /// What is left once so many bytes are taken.
    pub fn less(self, bytes: u64) -> Self {
        Self { free: self.free.saturating_sub(bytes), held: self.held.saturating_add(bytes.min(self.free)), ..self }
    }

    /// Refuses the `subject` of a sentence if the further bytes that it needs are not free.
    pub fn require(self, subject: &str, needed: impl Into<u128>, remedy: &str) -> Result<(), Shortage> {
        let needed = needed.into().try_into().unwrap_or(u64::MAX);
        if needed <= self.free {
            return Ok(());
        }
        Err(Shortage { subject: subject.into(), needed, memory: self, remedy: remedy.into() })
    }
}

/// Under `ulimit -v`, lets all threads share one arena of `malloc`. That is for the program to decide, not the library.
pub(crate) fn share_one_arena() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if soft_limit("Max address space").is_some() {
        // SAFETY: the call takes two numbers, and no other thread runs yet.
        HAS_ONE_ARENA.store(unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) } == 1, Ordering::Relaxed);
    }
}

/// The most memory that this process has held so far, or zero where the system does not tell.
pub(crate) fn peak_memory() -> u64 {
    kilobytes("/proc/self/status", "VmHWM:").unwrap_or(0)
}

/// The cgroups of this process that limit its memory, each with its limit.
pub(crate) fn cgroups() -> Vec<(PathBuf, u64)> {
    cgroup_limits(Path::new("/sys/fs/cgroup"), &read_to_string("/proc/self/cgroup").unwrap_or_default())
}

/// The memory limits of the cgroups in `membership` and of their ancestors, in version 1 or 2.
fn cgroup_limits(root: &Path, membership: &str) -> Vec<(PathBuf, u64)> {
    let mut limits = Vec::new();
    for line in membership.lines() {
        let (base, group, file) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => (root.to_owned(), group, "memory.max"),
            [_, controllers, group] if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), group, "memory.limit_in_bytes")
            }
            _ => continue,
        };
        for folder in Path::new(group.trim_start_matches('/')).ancestors().map(|group| base.join(group)) {
            let limit = read_to_string(folder.join(file)).ok().and_then(|text| text.trim().parse::<u64>().ok());
            limits.extend(limit.map(|limit| (folder, limit)));
        }
    }
    limits
}

/// The first word after `label` in a table of the kernel.
pub(crate) fn entry(file: &str, label: &str) -> Option<String> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next()).map(str::to_owned)
}

fn kilobytes(file: &str, label: &str) -> Option<u64> {
    Some(entry(file, label)?.parse::<u64>().ok()? * 1024)
}

pub(crate) fn soft_limit(label: &str) -> Option<u64> {
    entry("/proc/self/limits", label)?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_are_found_up_the_tree_in_both_versions() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("job/memory.max", "1000\n"),
            ("job/task/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "7000\n"),
            ("memory/job/memory.limit_in_bytes", "3000\n"),
        ] {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        let limits = |text| cgroup_limits(root.path(), text).into_iter().map(|entry| entry.1).collect::<Vec<_>>();
        assert_eq!(limits("0::/job/task\n"), [1000]);
        assert_eq!(limits("5:cpu:/other\n4:memory:/job/hidden\n"), [3000, 7000]);
    }
}

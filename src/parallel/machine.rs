//! The cores and the memory that this rank may use, given the other ranks on its node.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use super::Communicator;
use super::launcher::cores_from_slurm;
use crate::memory::{self, Memory, entry, soft_limit};

/// What every rank of a job can count on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Resources {
    /// This rank's threads: as many as were asked for, or else its share of the cores.
    pub threads: usize,
    /// The least share of memory that any rank has.
    pub memory: Memory,
    /// The most ranks on one node.
    pub ranks_per_node: usize,
}

impl Resources {
    /// What is free at this moment. Collective over `world`.
    pub fn of(world: &Communicator, threads: Option<usize>) -> Self {
        let node = world.node();
        let threads = threads.unwrap_or(own_cores(&node));
        let groups = Vec::from_iter(memory::cgroups().iter().map(|(folder, _)| fingerprint(folder)));
        let groups = node.all_gather(&groups).concat();
        let members = |folder: &Path| groups.iter().filter(|&&group| group == fingerprint(folder)).count();
        let own = Memory::share(node.size(), &members, threads);
        let mut most = [-(own.free as f64), own.held as f64, node.size() as f64];
        world.max(&mut most);
        let mut limit = [if own.free as f64 == -most[0] { own.limit as f64 } else { 0.0 }];
        world.max(&mut limit);
        let memory = Memory { free: -most[0] as u64, held: most[1] as u64, limit: limit[0] as usize };
        Self { threads, memory, ranks_per_node: most[2] as usize }
    }
}

/// The time that all threads of this process have spent on a processor.
pub(crate) fn processor_seconds() -> f64 {
    seconds_on(libc::CLOCK_PROCESS_CPUTIME_ID)
}

/// The time that this thread has spent on a processor.
pub(super) fn thread_seconds() -> f64 {
    seconds_on(libc::CLOCK_THREAD_CPUTIME_ID)
}

fn seconds_on(clock: libc::clockid_t) -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes to `time` and nothing else.
    unsafe { libc::clock_gettime(clock, &raw mut time) };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}

/// The size of the largest file that this process may write, if there is a limit.
pub(crate) fn file_size_limit() -> Option<u64> {
    soft_limit("Max file size")
}

fn own_cores(node: &Communicator) -> usize {
    let usable = std::thread::available_parallelism().map_or(1, usize::from);
    let own = entry("/proc/self/status", "Cpus_allowed_list:").and_then(|list| parse_cores(&list));
    let own = own.unwrap_or_else(|| (0..usable as u32).collect());
    // Fewer usable cores than allowed ones means a quota, which the ranks of a node share.
    let quota = if usable < own.len() { usable / node.size() } else { usable };
    let granted = cores_from_slurm().filter(|_| node.size() > 1);
    share_of_cores(&own, &node.all_gather(&own)).min(quota).min(granted.unwrap_or(usize::MAX)).max(1)
}

/// Each core counts in equal parts for all ranks that may run on it. The lists ascend.
fn share_of_cores(own: &[u32], all: &[Vec<u32>]) -> usize {
    let users = |core: &u32| all.iter().filter(|cores| cores.binary_search(core).is_ok()).count();
    (own.iter().map(|core| 1.0 / users(core) as f64).sum::<f64>() + 1e-6) as usize
}

/// Reads a list such as `0-3,8`.
fn parse_cores(list: &str) -> Option<Vec<u32>> {
    let mut cores = Vec::new();
    for span in list.split(',') {
        let (first, last) = span.split_once('-').unwrap_or((span, span));
        cores.extend(first.parse::<u32>().ok()?..=last.parse().ok()?);
    }
    Some(cores)
}

fn fingerprint(folder: &Path) -> u64 {
    let mut hasher = DefaultHasher::new();
    folder.hash(&mut hasher);
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_divide_the_cores_that_they_share() {
        let share = |own: &str, all: &[&str]| {
            let all: Vec<_> = all.iter().map(|list| parse_cores(list).unwrap()).collect();
            share_of_cores(&parse_cores(own).unwrap(), &all)
        };
        assert_eq!(share("0-11", &["0-11"; 3]), 4);
        assert_eq!(share("0-3,8", &["0-3,8", "4-7"]), 5);
        assert_eq!(share("0-7", &["0-7", "0-7", "8-15"]), 4);
    }
}

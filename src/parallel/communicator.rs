//! The collective and neighbour operations that the layers above may use.

use std::sync::{Arc, Mutex};

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::link::Link;
use super::machine::{processor_seconds, thread_seconds};
use super::{Clock, ExactSum, Phase, lock};
use crate::{Error, Result};

/// Long collectives go in pieces of this many bytes, which bounds their scratch memory and fits MPI's 32-bit counts.
const PIECE_BYTES: usize = 1 << 22;

/// A set of ranks. Every method but `rank`, `size`, `clock` and `exchange` must be called by all of them.
///
/// It may be shared with other threads, but only the one that started MPI can communicate.
#[derive(Clone)]
pub(crate) struct Communicator {
    /// Absent when the set is this process alone.
    link: Option<Arc<Link>>,
    rank: usize,
    size: usize,
    clock: Arc<Clock>,
    /// The processor time spent in MPI, which spins while it waits.
    in_mpi: Arc<Mutex<f64>>,
}

impl std::fmt::Debug for Communicator {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "rank {} of {}", self.rank, self.size)
    }
}

impl Communicator {
    /// This process alone.
    pub fn solo() -> Self {
        Self { link: None, rank: 0, size: 1, clock: Arc::default(), in_mpi: Arc::default() }
    }

    /// The ranks of `link`, on the same clock as `self`.
    pub(super) fn over(&self, link: Link) -> Self {
        let (rank, size) = (link.rank(), link.size());
        Self { link: (size > 1).then(|| Arc::new(link)), rank, size, ..self.clone() }
    }

    /// All ranks, right after MPI has started.
    pub(super) fn world(link: Link) -> Self {
        Self { in_mpi: Arc::new(processor_seconds().into()), ..Self::solo() }.over(link)
    }

    /// The processor time of this rank outside MPI. Unlike the time on the clock, it does not grow when ranks share a
    /// core.
    pub fn work_seconds(&self) -> f64 {
        processor_seconds() - *lock(&self.in_mpi)
    }

    /// Adds the time of `call`, times `sign`, to that in MPI.
    fn count_in_mpi<R>(&self, sign: f64, call: impl FnOnce() -> R) -> R {
        let before = thread_seconds();
        let result = call();
        *lock(&self.in_mpi) += sign * (thread_seconds() - before);
        result
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// The clock that this communicator shares with all that were split from the same one.
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// The ranks that give the same colour, in their present order.
    pub fn split(&self, colour: usize) -> Self {
        self.link.as_ref().map_or_else(|| self.clone(), |link| self.over(self.count_in_mpi(1.0, || link.split(colour))))
    }

    /// The ranks that share this one's memory.
    pub fn node(&self) -> Self {
        self.link.as_ref().map_or_else(|| self.clone(), |link| self.over(self.count_in_mpi(1.0, || link.node())))
    }

    pub fn barrier(&self) {
        self.collective(0, Link::barrier);
    }

    /// Replaces each value by its maximum over the ranks.
    pub fn max(&self, values: &mut [f64]) {
        self.collective(size_of_val(values), |link| values.chunks_mut(PIECE_BYTES / 8).for_each(|part| link.max(part)));
    }

    pub fn any(&self, flag: bool) -> bool {
        let mut value = [f64::from(flag)];
        self.max(&mut value);
        value[0] > 0.0
    }

    /// Every rank's items, by rank. Lengths may differ, and have no limit.
    pub fn all_gather<T: Pod>(&self, items: &[T]) -> Vec<Vec<T>> {
        let gather = |link: &Link| {
            let lengths = link.all_lengths(size_of_val(items));
            let mut parts: Vec<Vec<T>> =
                lengths.iter().map(|length| vec![T::zeroed(); length / size_of::<T>()]).collect();
            // The ranks' bytes, one after the other, are cut into pieces.
            let ends: Vec<usize> = lengths
                .iter()
                .scan(0, |end, length| {
                    *end += length;
                    Some(*end)
                })
                .collect();
            let total = ends[self.size - 1];
            for start in (0..total).step_by(PIECE_BYTES) {
                let mut piece = vec![0; PIECE_BYTES.min(total - start)];
                let within = |rank: usize| {
                    let place = |byte: usize| byte.saturating_sub(ends[rank] - lengths[rank]).min(lengths[rank]);
                    place(start)..place(start + PIECE_BYTES)
                };
                let counts: Vec<usize> = (0..self.size).map(|rank| within(rank).len()).collect();
                link.all_gather(&cast_slice(items)[within(self.rank)], &counts, &mut piece);
                let mut rest = &piece[..];
                for (rank, part) in parts.iter_mut().enumerate().filter(|(rank, _)| counts[*rank] > 0) {
                    let (bytes, after) = rest.split_at(counts[rank]);
                    cast_slice_mut(part)[within(rank)].copy_from_slice(bytes);
                    rest = after;
                }
            }
            self.clock.count(|traffic| traffic.reduction_bytes += total as u64);
            parts
        };
        self.collective(0, gather).unwrap_or_else(|| vec![items.to_vec()])
    }

    /// Replaces `items`, of any length, by those of `root`.
    pub fn broadcast<T: Pod>(&self, root: usize, items: &mut Vec<T>) {
        let mut length = [items.len() as u64];
        self.collective(8, |link| link.broadcast(root, cast_slice_mut(&mut length)));
        items.resize(length[0] as usize, T::zeroed());
        let bytes: &mut [u8] = cast_slice_mut(items);
        self.collective(bytes.len(), |link| bytes.chunks_mut(PIECE_BYTES).for_each(|part| link.broadcast(root, part)));
    }

    /// Sums long vectors. Every rank gets the same bits, which an all-reduce of doubles does not promise.
    pub fn sum_ordered(&self, values: &mut [f64]) {
        self.collective(size_of_val(values), |link| {
            for part in values.chunks_mut(PIECE_BYTES / 8) {
                link.sum_to_first(part);
                link.broadcast(0, cast_slice_mut(part));
            }
        });
    }

    /// Replaces each sum by its exact total over the ranks, in one all-reduce.
    pub fn total(&self, sums: &mut [ExactSum]) {
        self.collective(size_of_val(sums), |link| {
            sums.iter_mut().for_each(ExactSum::carry);
            cast_slice_mut(sums).chunks_mut(PIECE_BYTES / 8).for_each(|part| link.sum_integers(part));
            sums.iter_mut().for_each(ExactSum::carry);
        });
    }

    /// If any rank has an error, all get that of the lowest such rank. A real error outranks a stop.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        let priority = match &result {
            Ok(_) => 0,
            Err(Error::Stopped) => 1,
            Err(_) => 1 + self.size - self.rank,
        };
        let mut strongest = [priority as f64];
        self.max(&mut strongest);
        match strongest[0] as usize {
            0 => result,
            1 => Err(Error::Stopped),
            priority => {
                let mut text = result.err().map(|error| encode(&error)).unwrap_or_default();
                self.broadcast(1 + self.size - priority, &mut text);
                Err(decode(&text))
            }
        }
    }

    /// Sends to and receives from other ranks without blocking, runs `overlap` meanwhile, and waits for the messages.
    ///
    /// Messages between two ranks match in order. The time in `overlap` counts for the caller's phase.
    pub fn exchange<T: Pod, R>(
        &self,
        sends: &[(usize, &[T])],
        receives: &mut [(usize, &mut [T])],
        overlap: impl FnOnce() -> R,
    ) -> R {
        if sends.is_empty() && receives.is_empty() {
            return overlap();
        }
        let link = self.link.as_ref().expect("a single process has no neighbours");
        self.clock.count(|traffic| {
            traffic.exchanges += 1;
            traffic.messages += sends.len() as u64;
            traffic.bytes += sends.iter().map(|(_, items)| size_of_val(*items) as u64).sum::<u64>();
        });
        let outer = self.clock.phase();
        let overlap = || self.count_in_mpi(-1.0, || self.clock.charge(outer, overlap));
        self.clock.time(Phase::Exchange, || self.count_in_mpi(1.0, || link.exchange(sends, receives, overlap)))
    }

    /// Times and counts a collective call, or skips it in a single process.
    fn collective<R>(&self, bytes: usize, call: impl FnOnce(&Link) -> R) -> Option<R> {
        let link = self.link.as_ref()?;
        self.clock.count(|traffic| {
            traffic.reductions += 1;
            traffic.reduction_bytes += bytes as u64;
        });
        Some(self.clock.time(Phase::Reductions, || self.count_in_mpi(1.0, || call(link))))
    }
}

fn encode(error: &Error) -> Vec<u8> {
    let mut bytes = error.to_string().into_bytes();
    bytes.push(u8::from(matches!(error, Error::Input(_))));
    bytes
}

fn decode(bytes: &[u8]) -> Error {
    let (&is_input, text) = bytes.split_last().unwrap_or((&0, &[]));
    let text = String::from_utf8_lossy(text).into_owned();
    if is_input == 1 { Error::Input(text) } else { Error::Failed(text) }
}

#[cfg(all(test, feature = "mpi"))]
mod tests {
    use std::process::Command;

    use crate::parallel::run_on_all_ranks;

    const BYTES: &str = "ISOFIELD_TEST_BYTES";

    /// Runs `test` again on three ranks, of which the first and the last gather and exchange about `bytes` each.
    fn gather_and_exchange(test: &str, bytes: usize) {
        if std::env::var_os(BYTES).is_none() {
            let settings = "--allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader \
                            --mca oob_tcp_if_include lo -n 3";
            let isolation =
                ["--map-root-user", "--net", "sh", "-c", "PATH=$PATH:/usr/sbin ip link set lo up && exec \"$@\"", "sh"];
            let can_isolate =
                Command::new("unshare").args(isolation).arg("true").output().is_ok_and(|trial| trial.status.success());
            let mut command = Command::new(if can_isolate { "unshare" } else { "env" });
            command.args(isolation.iter().filter(|_| can_isolate)).arg("mpirun").args(settings.split(' '));
            let folder = tempfile::tempdir().unwrap();
            command.arg(std::env::current_exe().unwrap()).args(["--include-ignored", test]);
            let output = command.env(BYTES, bytes.to_string()).env("TMPDIR", folder.path()).output().unwrap();
            let report = String::from_utf8_lossy(&output.stdout);
            assert!(output.status.success() && report.matches("1 passed").count() == 3, "{output:?}");
            return;
        }
        let items =
            |rank: usize| (0..[bytes / 4 + 1, 0, bytes / 4 + 7][rank] as u32).map(move |k| k ^ (rank as u32) << 30);
        let work = |world: &super::Communicator| {
            let own: Vec<u32> = items(world.rank()).collect();
            let all = world.all_gather(&own);
            assert!((0..3).all(|rank| all[rank].iter().copied().eq(items(rank))));
            drop(all);
            let (other, mut received) = (2 - world.rank(), vec![0; items(2 - world.rank()).len()]);
            world.exchange(&[(other, &own[..])], &mut [(other, &mut received[..])], || ());
            assert!(received.into_iter().eq(items(other)));
            assert!(std::thread::scope(|scope| scope.spawn(|| world.barrier()).join()).is_err());
            Ok(())
        };
        assert_eq!(run_on_all_ranks(work, |error| println!("{error}")), 0);
    }

    #[test]
    fn a_gather_of_several_pieces_arrives_whole() {
        gather_and_exchange("a_gather_of_several_pieces", 3 * super::PIECE_BYTES / 2);
    }

    #[test]
    #[ignore = "takes 9 GB of memory"]
    fn a_gather_beyond_two_gibibytes_arrives_whole() {
        gather_and_exchange("a_gather_beyond_two_gibibytes", 1 << 30);
    }
}

//! The calls into MPI. `link_absent.rs` stands in for this file in a build without the `mpi` feature.

use std::mem::ManuallyDrop;
use std::time::Duration;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::request::{WaitGuard, scope};
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Equivalence, Root, Source};
use mpi::{Count, Rank, Threading};

use crate::{Error, Result};

const POLL: Duration = Duration::from_micros(500);

/// MPI while it runs. Dropping it finalises MPI.
pub(super) struct Runtime {
    /// A copy of the world on which ranks meet at the end, whatever calls the others are stuck in.
    ending: Link,
    universe: Universe,
}

impl Runtime {
    pub fn start() -> Result<Self> {
        match mpi::initialize_with_threading(Threading::Serialized) {
            Some((universe, granted)) if granted >= Threading::Funneled => {
                Ok(Self { ending: Link::new(universe.world().duplicate()), universe })
            }
            _ => Err(Error::Failed("this MPI library does not allow threads; load one that does and rebuild".into())),
        }
    }

    pub fn world(&self) -> Link {
        Link::new(self.universe.world())
    }

    /// Waits until every rank has called this, for as long as `patient` says so. Tells whether all came.
    pub fn meet(&self, mut patient: impl FnMut() -> bool) -> bool {
        let mut request = self.ending.0.immediate_barrier();
        while let Err(pending) = request.test() {
            if !patient() {
                std::mem::forget(pending);
                return false;
            }
            request = pending;
            std::thread::sleep(POLL);
        }
        true
    }

    /// Tells all higher ranks that this one has failed. Nothing receives these notices: they are only looked at.
    pub fn notify_higher_ranks(&self) {
        let ending = &self.ending.0;
        for rank in ending.rank() + 1..ending.size() {
            std::mem::forget(ending.process_at_rank(rank).immediate_send(mpi::request::StaticScope, &1u8));
        }
    }

    pub fn lower_rank_has_failed(&self) -> bool {
        self.ending.0.any_process().immediate_probe().is_some()
    }

    pub fn abort(&self, status: u8) -> ! {
        self.universe.world().abort(status.into())
    }
}

/// An MPI communicator.
pub(super) struct Link(ManuallyDrop<SimpleCommunicator>);

// SAFETY: the handle is an opaque name that any thread may hold. Only the thread that drives the computation calls MPI.
unsafe impl Send for Link {}
// SAFETY: as above.
unsafe impl Sync for Link {}

impl Drop for Link {
    fn drop(&mut self) {
        if !mpi::environment::is_finalized() {
            // SAFETY: the field is not used again.
            unsafe { ManuallyDrop::drop(&mut self.0) }
        }
    }
}

impl Link {
    fn new(communicator: SimpleCommunicator) -> Self {
        Self(ManuallyDrop::new(communicator))
    }

    pub fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    pub fn size(&self) -> usize {
        self.0.size() as usize
    }

    pub fn split(&self, colour: usize) -> Self {
        let part = self.0.split_by_color_with_key(Color::with_value(colour as Rank), self.0.rank());
        Self::new(part.expect("every rank gives a colour"))
    }

    pub fn node(&self) -> Self {
        Self::new(self.0.split_shared(self.0.rank()))
    }

    pub fn barrier(&self) {
        self.0.barrier();
    }

    pub fn max(&self, values: &mut [f64]) {
        self.all_reduce(values, SystemOperation::max());
    }

    pub fn sum_integers(&self, values: &mut [i64]) {
        self.all_reduce(values, SystemOperation::sum());
    }

    fn all_reduce<T: Equivalence + Copy>(&self, values: &mut [T], operation: SystemOperation) {
        let own = values.to_vec();
        self.0.all_reduce_into(&own[..], values, operation);
    }

    pub fn sum_to_first(&self, values: &mut [f64]) {
        let first = self.0.process_at_rank(0);
        if self.rank() == 0 {
            let own = values.to_vec();
            first.reduce_into_root(&own[..], values, SystemOperation::sum());
        } else {
            first.reduce_into(&*values, SystemOperation::sum());
        }
    }

    pub fn broadcast(&self, root: usize, bytes: &mut [u8]) {
        self.0.process_at_rank(root as Rank).broadcast_into(bytes);
    }

    /// All ranks' bytes, one after the other, and the length of each rank's.
    pub fn all_gather(&self, bytes: &[u8]) -> (Vec<u8>, Vec<usize>) {
        let mut lengths = vec![0usize; self.size()];
        self.0.all_gather_into(&bytes.len(), &mut lengths[..]);
        let total: usize = lengths.iter().sum();
        assert!(Count::try_from(total).is_ok(), "a gather of {total} bytes exceeds MPI's counts");
        let counts: Vec<Count> = lengths.iter().map(|&length| length as Count).collect();
        let starts: Vec<Count> =
            counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
        let mut all = vec![0; total];
        if total > 0 {
            // An empty slice has the address 1, which some libraries read as MPI_IN_PLACE.
            let spare = [0u8];
            let bytes = if bytes.is_empty() { &spare[..0] } else { bytes };
            self.0.all_gather_varcount_into(bytes, &mut PartitionMut::new(&mut all[..], counts, starts));
        }
        (all, lengths)
    }

    pub fn exchange<T: Pod, R>(
        &self,
        sends: &[(usize, &[T])],
        receives: &mut [(usize, &mut [T])],
        overlap: impl FnOnce() -> R,
    ) -> R {
        let peer = |rank: usize| self.0.process_at_rank(rank as Rank);
        scope(|scope| {
            let mut pending = Vec::with_capacity(sends.len() + receives.len());
            for (rank, items) in receives {
                pending
                    .push(WaitGuard::from(peer(*rank).immediate_receive_into(scope, cast_slice_mut::<T, u8>(items))));
            }
            for (rank, items) in sends {
                pending.push(WaitGuard::from(peer(*rank).immediate_send(scope, cast_slice::<T, u8>(items))));
            }
            let result = overlap();
            drop(pending);
            result
        })
    }
}

//! Processes and their messages: the communicator, the spread of patches over ranks, and sums whose order changes no
//! bit.
//!
//! This is the only layer that knows MPI. One process is simply a communicator of size one.

mod clock;
mod communicator;
mod decomposition;
mod exact_sum;
mod launcher;
#[cfg_attr(not(feature = "mpi"), path = "link_absent.rs")]
mod link;
mod machine;
mod process_grid;
mod threads;

pub(crate) use clock::{Clock, Phase, Traffic};
pub(crate) use communicator::Communicator;
pub(crate) use decomposition::Decomposition;
pub(crate) use exact_sum::ExactSum;
pub(crate) use launcher::run_on_all_ranks;
pub(crate) use machine::{Resources, file_size_limit, processor_seconds};
pub(crate) use process_grid::{GridPosition, ProcessGrid, Work};
pub(crate) use threads::{LaneSums, Sums, Threads, Worker, lock};

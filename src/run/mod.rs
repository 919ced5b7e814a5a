//! Computes an ensemble batch by batch, on any number of ranks, and writes it as it goes.
//!
//! The ranks form groups, each of which draws batches of its own. All meet after every batch, to agree on stopping and
//! on saving the moments.

mod batches;
mod checkpoint;
mod modes;
mod opening;
mod output;
mod prepare;
mod probes;
mod request;
mod rows;
mod start;
mod summary;
mod writer;

pub(crate) use modes::ModesRun;
pub(crate) use prepare::Run;
pub use request::EnsembleOptions;
pub(crate) use request::{Job, RightHandSide};
pub(crate) use summary::Summary;

//! The ensemble file, which stays valid whenever its writer is killed. docs/file-format.md describes it.
//!
//! The HDF5 library only lays out a new file and reads. Every dataset is contiguous and allocated at once, so after
//! that the file's structure never changes, and any number of ranks write values at fixed offsets.

mod arrays;
mod copy;
mod create;
mod disk;
mod header;
mod lease;
mod lock;
mod locked;
mod merge;
mod reader;
mod record;
mod store;
mod stored;

pub(crate) use copy::Finished;
pub(crate) use create::Draft;
pub(super) use disk::{folder_of, open_hdf5};
pub(crate) use header::{Contents, Header, MAX_RECORDS, Precision};
pub(crate) use lease::Lease;
pub(crate) use lock::lock_path;
pub use locked::Existing;
pub(crate) use locked::LockedOutput;
pub(crate) use merge::merge;
pub use reader::{Ensemble, Moments};
pub(crate) use record::Record;
pub(crate) use store::{Offsets, Store};
pub(crate) use stored::{Checkpoint, Stored, is_hdf5};

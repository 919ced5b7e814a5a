//! The ensemble file, which stays valid whenever its writer is killed. docs/file-format.md describes it.
//!
//! The HDF5 library only lays out a new file and reads. Every dataset is contiguous and allocated at once, so after
//! that the file's structure never changes, and any number of ranks write values at fixed offsets.

mod claim;
mod create;
mod disk;
mod header;
mod lock;
mod merge;
mod reader;
mod record;
mod store;
mod stored;

pub use claim::Existing;
pub(crate) use claim::{Claim, lock_path};
pub(crate) use create::Draft;
pub(crate) use header::{Contents, Header, Precision};
pub(crate) use merge::merge;
pub use reader::Ensemble;
pub(crate) use record::Record;
pub(crate) use store::{Layout, Store};
pub(crate) use stored::{Checkpoint, Stored, is_hdf5};

//! Files and pictures: the ensemble file, and what is made from it.

mod basis;
mod cells;
mod destination;
pub(crate) mod ensemble;
pub(crate) mod gallery;
pub(crate) mod matrices;
mod mesh;
mod orientation;
pub(crate) mod picture;
mod row;
mod selection;
mod sites;
mod source;
mod space;
mod stl;
mod surface_mesh;
pub(crate) mod table;
mod transform;
pub(crate) mod units;
pub(crate) mod vtk;

use crate::parallel::{Communicator, Resources};
pub use basis::FaceMeans;
pub(crate) use destination::Destination;
pub use ensemble::{Ensemble, Existing, Moments};
pub use gallery::PictureOptions;
pub(crate) use mesh::Mesh;
pub(crate) use selection::SampleList;
pub(crate) use sites::Site;
pub(crate) use source::Source;
pub(crate) use space::{Evaluation, SplineSpace};
pub(crate) use stl::write_stl;
pub use surface_mesh::SurfaceMesh;
pub(crate) use transform::apply_transform;

/// The memory that there is, in words, if it is less than `needed` bytes.
fn exceeds_memory(needed: u128) -> Option<String> {
    let Resources { memory, memory_source, .. } = Resources::of(&Communicator::solo());
    (needed > memory.into()).then(|| format!("{} ({memory_source})", units::bytes(memory)))
}

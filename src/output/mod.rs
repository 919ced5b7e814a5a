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
pub(crate) mod records;
mod row;
mod selection;
mod sites;
mod source;
mod space;
mod stl;
mod surface_mesh;
pub(crate) mod table;
mod transform;
pub(crate) mod vtk;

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

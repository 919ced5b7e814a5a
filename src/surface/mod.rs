//! Multipatch NURBS surfaces: patches, their topology, the built-in shapes and one reader for each file format.
//!
//! A file becomes a [`Source`] in `read`, its patches are joined in `assembly`, and `sizing` makes them smaller.

mod assembly;
mod bisection;
mod classes;
mod coincidence;
mod contact;
mod cut;
mod diameter;
mod divide;
mod gmsh;
mod hash_grid;
mod history;
mod index;
mod locate;
mod measure;
mod mesh;
mod message;
mod multipatch;
mod options;
mod patch;
mod points;
mod polygons;
mod read;
mod report;
mod shapes;
mod sizing;
mod source;
#[cfg(test)]
mod tests;
mod topology;
pub(crate) mod vector;
pub(crate) mod watch;

pub(crate) use bisection::{Bisection, Branch};
pub(crate) use coincidence::Coincidence;
pub(crate) use index::{BoxTree, Location, OrientedBox, frame};
pub(crate) use locate::{Locator, far_points_warning, locate, locate_with};
pub(crate) use mesh::{Element, Mesh};
pub use multipatch::Surface;
pub(crate) use options::round_size;
pub use options::{SurfaceOptions, Triangles};
pub(crate) use patch::{Jet, Patch, SIDE_CORNERS};
pub(crate) use points::read_mesh;
pub(crate) use polygons::polygon_patches;
pub(crate) use sizing::Sizing;
pub(crate) use source::{Source, UNNAMED};
pub(crate) use topology::{Side, Topology};

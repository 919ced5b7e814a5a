//! Polygon meshes, and how they become bilinear patches.

mod bisect;
mod faces;
mod mend;
mod split;

pub(super) use bisect::Triangulation;
pub(super) use faces::Polygons;
pub(super) use mend::mend;
pub(super) use split::Quads;
pub(crate) use split::polygon_patches;

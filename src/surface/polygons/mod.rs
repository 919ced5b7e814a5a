//! Polygon meshes, and how they become bilinear patches.

mod bisect;
mod faces;
mod mend;
mod split;

use super::assembly::Assembly;
use super::history::{History, Origins};
use super::message::Parsed;
pub(super) use bisect::Triangles;
pub(super) use faces::Polygons;
pub(super) use split::polygon_patches;

/// Welds and mends a mesh, and splits it into patches. These share their corners exactly.
///
/// The triangles are given if the long faces are best divided by bisection: all faces are flat, and not all are quads.
pub(super) fn assemble(mesh: Polygons, mut history: History) -> Parsed<(Assembly, Option<Triangles>)> {
    let mesh = mend::mend(mesh, &mut history)?;
    if mesh.corners.is_empty() && !mesh.ends.is_empty() {
        return Err("none of its faces has any area".into());
    }
    let (patches, faces) = split::into_quads(&mesh, &mut history)?;
    history.origins = Origins::faces(mesh.ends.len(), faces);
    let triangles = if patches.len() > mesh.faces().count() { Triangles::of(mesh) } else { None };
    let assembly = Assembly::new(patches, Some(0.0), history)?;
    assembly.check_shapes()?;
    Ok((assembly.with_warnings()?, triangles))
}

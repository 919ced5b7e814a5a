//! Meshes as their files have them, and the patches of their faces.

mod boundary;
mod curved;
mod element;
mod file;

use std::collections::HashSet;

use super::assembly::{Assembly, require_patches};
use super::history::{History, Origins};
use super::message::Parsed;
use super::patch::Patch;
use super::polygons::{self, Polygons, Triangles};
use super::vector::Point;
use super::watch;
pub(super) use curved::{lagrange_weight, quad_places, triangle_places};
pub(crate) use element::{Element, Elements, Kind};
pub(crate) use file::Mesh;

/// After so many curved faces the memory for all is first estimated.
const FIRST_ESTIMATE: usize = 256;
/// What a face takes in the set of those that were seen.
const SEEN_BYTES: usize = 150;

/// Joins the faces of a checked mesh. The triangles are given if its long faces are best divided by bisection.
pub(super) fn assemble(mesh: Mesh) -> Parsed<(Assembly, Option<Triangles>)> {
    if mesh.has_solids() {
        mesh.require_faces()?;
    }
    let faces = if mesh.has_solids() { mesh.faces() } else { mesh.elements };
    let history = History { warnings: mesh.warnings, included: mesh.included, ..History::default() };
    if faces.iter().any(Element::is_curved) {
        return Ok((assemble_curved(&mesh.nodes, &faces, history)?, None));
    }
    polygons::assemble(Polygons { vertices: mesh.nodes, corners: faces.nodes, ends: faces.ends }, history)
}

fn assemble_curved(nodes: &[Point], faces: &Elements, mut history: History) -> Parsed<Assembly> {
    let at_corners = faces.iter().any(|face| face.corners().len() != 4);
    let (mut patches, mut origins, mut seen, mut dropped) = (Vec::new(), Vec::new(), HashSet::new(), Vec::new());
    for (index, face) in faces.iter().enumerate() {
        watch::step(index, faces.len())?;
        // The faces of a mesh are mostly of one kind, so those so far tell what the others will take.
        if index >= FIRST_ESTIMATE && index.is_power_of_two() {
            let bytes: usize = patches.iter().map(|patch: &Patch| Patch::bytes(patch.degree, patch.counts())).sum();
            let rest = (bytes + patches.len() * size_of::<Patch>()) / index + SEEN_BYTES;
            require_patches(patches.len() * faces.len() / index, rest * (faces.len() - index))?;
        }
        let mut key = face.nodes.to_vec();
        key.sort_unstable();
        key.dedup();
        let corners: HashSet<_> = face.corners().iter().collect();
        if corners.len() < 3 || !seen.insert(key) {
            dropped.push(format!("face {}", index + 1));
        } else {
            patches.extend(face.quads(nodes, at_corners));
            origins.resize(patches.len(), index as u32);
        }
    }
    history.dropped_faces = dropped.len();
    history.warn("faces that have no area or repeat an earlier one were dropped", dropped.into_iter());
    history.origins = Origins::faces(faces.len(), origins);
    let assembly = Assembly::new(patches, None, history)?;
    assembly.check_shapes()?;
    assembly.with_warnings()
}

//! Meshes as their files have them, and the patches of their faces.

mod boundary;
mod curved;
mod element;
mod file;

use std::collections::HashSet;

use super::assembly::{Assembly, require_patches};
use super::history::{History, Origins};
use super::message::Parsed;
use super::options::Triangles;
use super::patch::Patch;
use super::polygons::{Polygons, Quads, mend};
use super::vector::Point;
use super::watch;
pub(super) use curved::{lagrange_weight, quad_places, triangle_places};
pub(crate) use element::{Element, Elements, Kind};
pub(crate) use file::Mesh;

/// After so many curved faces the memory for all is first estimated.
const FIRST_ESTIMATE: usize = 256;
/// What a face takes in the set of those that were seen.
const SEEN_BYTES: usize = 150;

/// The faces of a mesh, from which patches of either kind are made.
pub(super) struct Faces {
    shape: Shape,
    /// What mending has done.
    history: History,
}

enum Shape {
    Flat(Polygons),
    Curved(Vec<Point>, Elements),
}

impl Faces {
    /// Those of a checked mesh. Flat ones are welded and mended.
    pub fn of(mesh: Mesh) -> Parsed<Self> {
        if mesh.has_solids() {
            mesh.require_faces()?;
        }
        let faces = if mesh.has_solids() { mesh.faces() } else { mesh.elements };
        let mut history = History { warnings: mesh.warnings, included: mesh.included, ..History::default() };
        if faces.iter().any(Element::is_curved) {
            return Ok(Self { shape: Shape::Curved(mesh.nodes, faces), history });
        }
        let mesh = mend(Polygons { vertices: mesh.nodes, corners: faces.nodes, ends: faces.ends }, &mut history)?;
        if mesh.corners.is_empty() && !mesh.ends.is_empty() {
            return Err("none of its faces has any area".into());
        }
        Ok(Self { shape: Shape::Flat(mesh), history })
    }

    /// `None` for curved faces.
    pub fn polygons(&self) -> Option<&Polygons> {
        if let Shape::Flat(mesh) = &self.shape { Some(mesh) } else { None }
    }

    /// Whether the two kinds of patches are the same.
    pub fn are_quads(&self) -> bool {
        match &self.shape {
            Shape::Flat(mesh) => mesh.has_only(&[4]),
            Shape::Curved(_, faces) => faces.iter().all(|face| face.corners().len() == 4),
        }
    }

    pub fn assemble(&self, triangles: Triangles) -> Parsed<Assembly> {
        let mut history = self.history.clone();
        let assembly = match &self.shape {
            Shape::Curved(nodes, faces) => assemble_curved(nodes, faces, triangles, history)?,
            Shape::Flat(mesh) => {
                let Quads { points, corners, faces } = mesh.quads(triangles, &mut history)?;
                history.origins = Origins::faces(mesh.ends.len(), faces);
                Assembly::of_corners(&points, &corners, history)?
            }
        };
        assembly.check_shapes()?;
        assembly.with_warnings()
    }
}

fn assemble_curved(nodes: &[Point], faces: &Elements, triangles: Triangles, mut history: History) -> Parsed<Assembly> {
    let triangles = if faces.iter().all(|face| face.corners().len() == 4) { Triangles::Whole } else { triangles };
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
            patches.extend(face.patches(nodes, triangles));
            origins.resize(patches.len(), index as u32);
        }
    }
    history.dropped_faces = dropped.len();
    history.warn("faces that have no area or repeat an earlier one were dropped", dropped.into_iter());
    history.origins = Origins::faces(faces.len(), origins);
    Assembly::new(patches, None, history)
}

//! Welds a mesh's vertices, drops its useless faces and closes its T-junctions.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::faces::{Polygons, sides};
use crate::surface::assembly::{QUAD_BYTES, TOLERANCE};
use crate::surface::classes::first_equals;
use crate::surface::hash_grid::HashGrid;
use crate::surface::history::History;
use crate::surface::index::Index;
use crate::surface::message::Parsed;
use crate::surface::patch::Patch;
use crate::surface::vector::{Bounds, cross, distance, norm, sub, weld};
use crate::surface::watch;

/// A face narrower than this share of its length has no area: single precision cannot tell it from a line.
const THINNEST: f64 = 1e-6;

/// The most that mending takes for a corner of a face: its side in several lists.
const CORNER_BYTES: usize = 40;

pub(in crate::surface) fn mend(mut mesh: Polygons, history: &mut History) -> Parsed<Polygons> {
    watch::phase("welding the mesh")?;
    history.welded_vertices = weld(&mut mesh.vertices, &mut mesh.corners)?;
    let bytes = mesh.corners.len() * CORNER_BYTES + mesh.vertices.len() * 12;
    watch::require(&format!("a mesh of {} faces", mesh.ends.len()), bytes, "coarsen it")?;
    let bounds = Bounds::of(mesh.corners.iter().map(|&vertex| mesh.point(vertex)));
    let (mut flat, mut repeated, mut joined) = (Vec::new(), Vec::new(), Vec::new());
    drop_faces(&mut mesh, &bounds, &mut flat, &mut repeated)?;
    let mut boundary = Boundary::of(&mesh, &bounds);
    let welded = boundary.weld(&mut mesh);
    if welded > 0 {
        history.welded_vertices += welded;
        drop_faces(&mut mesh, &bounds, &mut flat, &mut repeated)?;
        boundary = Boundary::of(&mesh, &bounds);
    }
    history.junctions = boundary.close_junctions(&mut mesh, &mut joined)?;
    history.dropped_faces = flat.len() + repeated.len();
    let names = |faces: Vec<usize>| faces.into_iter().map(|index| format!("face {}", index + 1));
    history.warn("faces of no area were dropped", names(flat));
    history.warn("faces that repeat an earlier one were dropped", names(repeated));
    history.warn("to mend T-junctions, a vertex that lay on a side was made a corner of", names(joined));
    Ok(mesh)
}

fn drop_faces(mesh: &mut Polygons, bounds: &Bounds, flat: &mut Vec<usize>, repeated: &mut Vec<usize>) -> Parsed<()> {
    let distinct = |face: &[u32]| {
        let mut key = SmallVec::<[u32; 4]>::from_slice(face);
        key.sort_unstable();
        key.dedup();
        key
    };
    mesh.edit_faces(|mesh, index, face| {
        face.dedup();
        if face.len() > 1 && face.first() == face.last() {
            face.pop();
        }
        let arm = |vertex| sub(mesh.point(vertex), mesh.point(face[0]));
        let twice_area: f64 = sides(face).map(|[a, b]| norm(cross(arm(a), arm(b)))).sum();
        let length = sides(face).map(|[a, b]| distance(arm(a), arm(b))).fold(0.0, f64::max);
        if distinct(face).len() < 3 || twice_area <= length * (THINNEST * length).max(100.0 * bounds.rounding()) {
            flat.push(index);
            face.clear();
        }
    })?;
    let least = |index: usize| mesh.face(index).iter().copied().min().unwrap_or(0);
    let firsts = first_equals(mesh.ends.len(), mesh.vertices.len().max(1), least, |index| distinct(mesh.face(index)));
    mesh.edit_faces(|_, index, face| {
        if firsts[index] as usize != index {
            repeated.push(index);
            face.clear();
        }
    })
}

/// The sides that belong to one face only.
struct Boundary {
    /// The face, and the side's ends in that face's order.
    sides: Vec<(usize, [u32; 2])>,
    tolerance: f64,
    /// How far each vertex may be from what it is joined to: the tolerance, or less where the faces are tiny.
    radii: Vec<f64>,
}

impl Boundary {
    fn of(mesh: &Polygons, bounds: &Bounds) -> Self {
        let tolerance = (TOLERANCE * bounds.diagonal()).max(bounds.rounding());
        let ((ends, firsts), mut radii) = (mesh.edges(), vec![tolerance; mesh.vertices.len()]);
        let mut is_free = vec![true; ends.len()];
        for (side, (&first, &[a, b])) in firsts.iter().zip(&ends).enumerate() {
            if first as usize != side {
                (is_free[side], is_free[first as usize]) = (false, false);
                continue;
            }
            let limit = 0.1 * distance(mesh.point(a), mesh.point(b));
            [a, b].into_iter().for_each(|vertex| radii[vertex as usize] = radii[vertex as usize].min(limit));
        }
        let face = |side: usize| mesh.ends.partition_point(|&end| end as usize <= side);
        let mut sides =
            Vec::from_iter((0..ends.len()).filter(|&side| is_free[side]).map(|side| (face(side), ends[side])));
        sides.sort_unstable_by_key(|&(_, [a, b])| [a.min(b), a.max(b)]);
        Self { sides, tolerance, radii }
    }

    /// Welds the boundary's vertices that differ only by a writer's rounding, and counts them.
    fn weld(&self, mesh: &mut Polygons) -> usize {
        let mut vertices: Vec<_> = self.sides.iter().flat_map(|side| side.1).collect();
        vertices.sort_unstable();
        vertices.dedup();
        let (mut grid, mut kept) = (HashGrid::new(vertices.len(), self.tolerance), Vec::new());
        let mut targets: Vec<_> = (0..mesh.vertices.len() as u32).collect();
        for &vertex in &vertices {
            let point = mesh.point(vertex);
            let is_near = |&other: &u32| {
                distance(point, mesh.point(other)) <= self.radii[vertex as usize].min(self.radii[other as usize])
            };
            if let Some(other) = grid.find(point, |index| Some(kept[index]).filter(is_near)) {
                targets[vertex as usize] = other;
            } else {
                grid.insert(point);
                kept.push(vertex);
            }
        }
        mesh.corners.iter_mut().for_each(|corner| *corner = targets[*corner as usize]);
        vertices.len() - kept.len()
    }

    /// Where one side of the boundary ends inside another and runs along it, that end becomes a corner of the other's
    /// face.
    fn close_junctions(&self, mesh: &mut Polygons, changed: &mut Vec<usize>) -> Parsed<usize> {
        let subject = format!("a mesh with {} free sides", self.sides.len());
        watch::require(&subject, self.sides.len() * QUAD_BYTES, "coarsen it")?;
        let segment = |side: &(usize, [u32; 2])| Patch::bilinear([0, 1, 0, 1].map(|end| mesh.point(side.1[end])));
        let segments: Vec<_> = self.sides.iter().map(segment).collect();
        let index = Index::new(&segments)?;
        let mut hanging: BTreeMap<[u32; 2], Vec<(f64, u32)>> = BTreeMap::new();
        for [vertex, neighbour] in self.sides.iter().flat_map(|&(_, [a, b])| [[a, b], [b, a]]) {
            watch::tick()?;
            let (point, radius) = (mesh.point(vertex), self.radii[vertex as usize]);
            for found in index.within(&segments, point, radius) {
                let (face, ends) = self.sides[found.patch];
                let [a, b] = ends.map(|end| mesh.point(end));
                let (along, onward) = (sub(b, a), sub(mesh.point(neighbour), point));
                let runs_along = norm(cross(along, onward)) <= 2.0 * radius * norm(along).max(norm(onward));
                let is_inside = distance(point, a).min(distance(point, b)) > 2.0 * radius;
                if runs_along && is_inside && !mesh.face(face).contains(&vertex) {
                    hanging.entry(ends).or_default().push((found.u, vertex));
                }
            }
        }
        for vertices in hanging.values_mut() {
            vertices.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            vertices.dedup_by_key(|entry| entry.1);
        }
        if hanging.is_empty() {
            return Ok(0);
        }
        mesh.edit_faces(|_, index, face| {
            if sides(face).any(|ends| hanging.contains_key(&ends)) {
                let with_inner = |ends: [u32; 2]| {
                    [ends[0]].into_iter().chain(hanging.get(&ends).into_iter().flatten().map(|entry| entry.1))
                };
                *face = sides(face).flat_map(with_inner).collect();
                changed.push(index);
            }
        })?;
        Ok(hanging.values().map(Vec::len).sum())
    }
}

//! Divides the long faces of a mesh, without moving its surface.
//!
//! The longest edge is bisected again and again. Between bisections, edges between triangles in one plane are flipped
//! by Delaunay's criterion. So a sliver gives a number of triangles in proportion to its length, and the fans of
//! slivers with which CAD programs fill a plane dissolve. Triangles that are to be whole patches stay as they are,
//! unless they are long themselves.

use std::collections::{BinaryHeap, HashMap};

use super::faces::Polygons;
use super::split::{Quads, area_vector};
use crate::surface::Triangles;
use crate::surface::assembly::TOLERANCE;
use crate::surface::message::Parsed;
use crate::surface::vector::{Bounds, Point, add, cross, distance, dot, norm, scale, sub};
use crate::surface::watch;

/// Two diagonals that pass within this share of the surface's size lie in one plane.
const COPLANAR: f64 = 1e-12;

/// An edge is flipped if the cotangents opposite it sum to less than this. Zero would let rounding flip for ever.
const DELAUNAY_MARGIN: f64 = -1e-6;

/// Edges are cut into parts of this share of the limit, so that the diagonals between two that run side by side stay
/// within it.
const PART: f64 = 0.9;

/// The most that a triangle adds while its mesh is bisected: mostly a growing table of the edges.
const TRIANGLE_BYTES: usize = 400;

/// A mesh of flat faces, as triangles.
#[derive(Clone)]
pub(in crate::surface) struct Triangulation {
    vertices: Vec<Point>,
    corners: Vec<[u32; 3]>,
    /// The face of the file in whose plane each triangle lies.
    faces: Vec<u32>,
    diagonal: f64,
}

impl Triangulation {
    /// `None` if a face is warped, so that triangles would be another surface.
    pub fn of(mesh: &Polygons) -> Option<Self> {
        let diagonal = Bounds::of(mesh.corners.iter().map(|&vertex| mesh.point(vertex))).diagonal();
        let (mut corners, mut faces) = (Vec::new(), Vec::new());
        for (index, face) in mesh.faces() {
            if let &[a, b, c] = face {
                corners.push([a, b, c]);
            } else {
                let polygon = mesh.polygon(face);
                let normal = area_vector(&polygon);
                let height = |&point: &Point| dot(sub(point, polygon[0]), normal).abs();
                if polygon.iter().map(height).any(|height| height > TOLERANCE * diagonal * norm(normal)) {
                    return None;
                }
                corners.extend(mesh.triangles(face).0);
            }
            faces.resize(corners.len(), index as u32);
        }
        Some(Self { vertices: mesh.vertices.clone(), corners, faces, diagonal })
    }

    pub fn patch_count(&self, triangles: Triangles) -> usize {
        self.corners.len() * if triangles == Triangles::Whole { 1 } else { 3 }
    }

    /// The patches in the order of the faces.
    pub fn quads(self, triangles: Triangles) -> Quads {
        let mut order: Vec<_> = (0..self.corners.len()).collect();
        order.sort_by_key(|&triangle| self.faces[triangle]);
        let mut mesh = Polygons { vertices: self.vertices, ..Polygons::default() };
        order.iter().for_each(|&triangle| mesh.push(self.corners[triangle]));
        let faces = Vec::from_iter(order.into_iter().map(|triangle| self.faces[triangle]));
        if triangles == Triangles::Whole { mesh.whole(faces) } else { mesh.split(&faces) }
    }

    /// Triangles whose patches are no longer than `size`, unless these would be more than `most`.
    pub fn bisected(&self, triangles: Triangles, size: f64, most: usize) -> Parsed<Option<Self>> {
        if self.patch_count(triangles) > most {
            return Ok(None);
        }
        // Each time there must be room for half as many triangles again.
        let require = |count: usize| {
            let subject = format!("dividing the faces into over {count} triangles");
            watch::require(&subject, count * TRIANGLE_BYTES, "take larger patches").map(|()| count + count / 2)
        };
        let mut room = require(self.corners.len()).map(|_| self.corners.len())?;
        // The patch of a split triangle reaches from a corner to the middle of an edge.
        let limit = if triangles == Triangles::Whole { size } else { 2.0 * size };
        let is_short = |[a, b]: Edge| distance(self.vertices[a as usize], self.vertices[b as usize]) <= limit;
        let is_kept = |&corners: &[u32; 3]| triangles == Triangles::Whole && edges(corners).into_iter().all(is_short);
        let (kept, mut is_near) = (Vec::from_iter(self.corners.iter().map(is_kept)), vec![false; self.vertices.len()]);
        for (corners, _) in self.corners.iter().zip(&kept).filter(|(_, kept)| !**kept) {
            corners.iter().for_each(|&vertex| is_near[vertex as usize] = true);
        }
        let (around, long, unchecked) = Default::default();
        let mut work = Bisection { mesh: self.clone(), limit, kept, around, long, unchecked };
        for (corners, triangle) in self.corners.iter().zip(0..) {
            watch::tick()?;
            if corners.iter().filter(|&&vertex| is_near[vertex as usize]).count() > 1 {
                work.link(triangle);
            }
        }
        loop {
            work.flip_all()?;
            if work.mesh.corners.len() > room {
                room = require(work.mesh.corners.len())?;
            }
            match work.long.pop() {
                None => return Ok(Some(work.mesh)),
                Some((true, length, edge)) if work.flat_quad(edge).is_some() => work.long.push((false, length, edge)),
                Some((_, _, edge)) => work.bisect(edge),
            }
            if work.mesh.patch_count(triangles) > most {
                return Ok(None);
            }
        }
    }
}

/// Two vertices, the lesser first.
type Edge = [u32; 2];

fn edges([a, b, c]: [u32; 3]) -> [Edge; 3] {
    [[a, b], [b, c], [c, a]].map(|[a, b]| [a.min(b), a.max(b)])
}

struct Bisection {
    mesh: Triangulation,
    /// The greatest length that an edge may keep.
    limit: f64,
    /// Which of the first triangles must stay as they are.
    kept: Vec<bool>,
    /// The triangles on each edge that may change or arise.
    around: HashMap<Edge, Vec<u32>>,
    /// The edges beyond the limit, by the bits of their length. Some may be gone. Those that may be creases come first,
    /// since flips often remove the others once the creases are short.
    long: BinaryHeap<(bool, u64, Edge)>,
    /// The edges that may need a flip.
    unchecked: Vec<Edge>,
}

impl Bisection {
    fn point(&self, vertex: u32) -> Point {
        self.mesh.vertices[vertex as usize]
    }

    fn length(&self, [a, b]: Edge) -> f64 {
        distance(self.point(a), self.point(b))
    }

    fn link(&mut self, triangle: u32) {
        for edge in edges(self.mesh.corners[triangle as usize]) {
            let length = self.length(edge);
            let triangles = self.around.entry(edge).or_default();
            if triangles.is_empty() && length > self.limit {
                self.long.push((true, length.to_bits(), edge));
            }
            triangles.push(triangle);
            self.unchecked.push(edge);
        }
    }

    fn replace(&mut self, triangle: u32, corners: [u32; 3]) {
        for edge in edges(self.mesh.corners[triangle as usize]) {
            if let Some(triangles) = self.around.get_mut(&edge) {
                triangles.retain(|&other| other != triangle);
            }
        }
        self.mesh.corners[triangle as usize] = corners;
        self.link(triangle);
    }

    /// The corners of a triangle in its own sense of rotation, beginning with the two on `edge`.
    fn along(&self, triangle: u32, edge: Edge) -> [u32; 3] {
        let mut corners = self.mesh.corners[triangle as usize];
        let start = edges(corners).iter().position(|&own| own == edge).unwrap_or(0);
        corners.rotate_left(start);
        corners
    }

    /// An edge that needs an odd number of parts is cut off its middle, so that it ends in no more than those.
    fn bisect(&mut self, edge: Edge) {
        let Some(triangles) = self.around.remove(&edge).filter(|triangles| !triangles.is_empty()) else { return };
        let parts = (self.length(edge) / (PART * self.limit)).ceil().max(2.0);
        let ([from, to], middle) = (edge.map(|end| self.point(end)), self.mesh.vertices.len() as u32);
        self.mesh.vertices.push(add(from, scale(sub(to, from), (0.5 * parts).floor() / parts)));
        for triangle in triangles {
            let [a, b, c] = self.along(triangle, edge);
            self.replace(triangle, [a, middle, c]);
            self.mesh.corners.push([middle, b, c]);
            self.mesh.faces.push(self.mesh.faces[triangle as usize]);
            self.link(self.mesh.corners.len() as u32 - 1);
        }
    }

    /// The triangles `abc` and `bad` on an edge, and `[a, b, c, d]`, if they are its only ones, may change, and lie
    /// side by side in one plane.
    fn flat_quad(&self, edge: Edge) -> Option<([u32; 2], [u32; 4])> {
        let &[first, second] = self.around.get(&edge)?.as_slice() else { return None };
        if [first, second].iter().any(|&triangle| self.kept.get(triangle as usize) == Some(&true)) {
            return None;
        }
        let (abc, bad) = (self.along(first, edge), self.along(second, edge));
        let corners = [abc[0], abc[1], abc[2], bad[2]];
        let [a, b, c, d] = corners.map(|vertex| self.point(vertex));
        let across = cross(sub(b, a), sub(d, c));
        let is_flat = self.mesh.faces[first as usize] == self.mesh.faces[second as usize]
            || dot(across, sub(c, a)).abs() <= COPLANAR * self.mesh.diagonal * norm(across);
        let are_side_by_side = dot(cross(sub(a, c), sub(b, c)), cross(sub(b, d), sub(a, d))) > 0.0;
        (bad[0] == abc[1] && is_flat && are_side_by_side).then_some(([first, second], corners))
    }

    fn flip_all(&mut self) -> Parsed<()> {
        while let Some(edge) = self.unchecked.pop() {
            watch::tick()?;
            let Some(([first, second], [a, b, c, d])) = self.flat_quad(edge) else { continue };
            let cotangent = |apex: u32| {
                let [left, right] = [a, b].map(|end| sub(self.point(end), self.point(apex)));
                dot(left, right) / norm(cross(left, right))
            };
            let other = [c.min(d), c.max(d)];
            // That no flip makes a long edge longer is what ends the bisections.
            if cotangent(c) + cotangent(d) < DELAUNAY_MARGIN
                && self.length(other) <= self.limit.max(self.length(edge))
                && self.around.get(&other).is_none_or(Vec::is_empty)
            {
                self.replace(first, [a, d, c]);
                self.replace(second, [d, b, c]);
                self.around.remove(&edge);
            }
        }
        Ok(())
    }
}

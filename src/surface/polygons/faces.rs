//! Vertices, and faces that name them.

use crate::surface::classes::first_sides;
use crate::surface::message::Parsed;
use crate::surface::vector::Point;
use crate::surface::watch;

#[derive(Debug, Default, Clone)]
pub(in crate::surface) struct Polygons {
    pub vertices: Vec<Point>,
    /// The vertices of all faces, one face after another.
    pub corners: Vec<u32>,
    /// Where each face ends in `corners`. A dropped face stays, without corners, so that faces keep their numbers.
    pub ends: Vec<u32>,
}

impl Polygons {
    pub fn face(&self, index: usize) -> &[u32] {
        &self.corners[index.checked_sub(1).map_or(0, |before| self.ends[before]) as usize..self.ends[index] as usize]
    }

    /// The faces that were not dropped, with their indices.
    pub fn faces(&self) -> impl Iterator<Item = (usize, &[u32])> + Clone {
        (0..self.ends.len()).map(|index| (index, self.face(index))).filter(|(_, face)| !face.is_empty())
    }

    pub fn point(&self, vertex: u32) -> Point {
        self.vertices[vertex as usize]
    }

    pub fn push(&mut self, face: impl IntoIterator<Item = u32>) {
        self.corners.extend(face);
        self.ends.push(self.corners.len() as u32);
    }

    /// The ends of the side that starts at each of the `corners`, and the first side on the same edge.
    pub fn edges(&self) -> (Vec<[u32; 2]>, Vec<u32>) {
        let mut ends = Vec::with_capacity(self.corners.len());
        self.faces().for_each(|(_, face)| ends.extend(sides(face)));
        let firsts = first_sides(ends.len(), self.vertices.len(), |side| ends[side]);
        (ends, firsts)
    }

    /// Replaces each face by what `edit` leaves of its corners.
    pub fn edit_faces(&mut self, mut edit: impl FnMut(&Self, usize, &mut Vec<u32>)) -> Parsed<()> {
        let (mut corners, mut ends, mut face) = (Vec::new(), Vec::new(), Vec::new());
        for index in 0..self.ends.len() {
            watch::tick()?;
            face.extend_from_slice(self.face(index));
            if !face.is_empty() {
                edit(self, index, &mut face);
            }
            corners.append(&mut face);
            ends.push(corners.len() as u32);
        }
        (self.corners, self.ends) = (corners, ends);
        Ok(())
    }
}

/// Each corner of a face with the next one.
pub(super) fn sides<T: Copy>(face: &[T]) -> impl Iterator<Item = [T; 2]> + Clone {
    (0..face.len()).map(|k| [face[k], *face.get(k + 1).unwrap_or(&face[0])])
}

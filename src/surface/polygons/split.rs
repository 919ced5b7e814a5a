//! Faces into bilinear patches.

use smallvec::SmallVec;

use super::faces::{Polygons, sides};
use crate::surface::Triangles;
use crate::surface::assembly::require_patches;
use crate::surface::history::History;
use crate::surface::message::Parsed;
use crate::surface::patch::Patch;
use crate::surface::vector::{Point, add, cross, dot, norm, scale, sub};
use crate::surface::watch;

/// What a patch takes before it is made: its corners, its face and its share of the points.
const CORNERS_BYTES: usize = 60;

/// Bilinear patches by the indices of their corners.
pub(in crate::surface) struct Quads {
    pub points: Vec<Point>,
    pub corners: Vec<[u32; 4]>,
    /// The face of each.
    pub faces: Vec<u32>,
}

impl Polygons {
    pub(super) fn polygon(&self, face: &[u32]) -> SmallVec<[Point; 4]> {
        face.iter().map(|&vertex| self.point(vertex)).collect()
    }

    /// Whether all faces have one of these numbers of corners, and are convex.
    pub fn has_only(&self, counts: &[usize]) -> bool {
        self.faces().all(|(_, face)| counts.contains(&face.len()) && (face.len() == 3 || !folds(&self.polygon(face))))
    }

    /// The patches of convex faces that are split.
    pub fn split_patches(&self) -> Vec<Patch> {
        self.faces().flat_map(|(_, face)| split_at_centre(&self.polygon(face))).collect()
    }

    /// The triangles of a face, and whether it is free of crossings.
    pub(super) fn triangles(&self, face: &[u32]) -> (Vec<[u32; 3]>, bool) {
        let polygon = self.polygon(face);
        let vertex = |point| face[polygon.iter().position(|&other| other == point).unwrap_or(0)];
        let (triangles, is_simple) = triangulate(polygon.to_vec());
        (triangles.into_iter().map(|triangle| triangle.map(vertex)).collect(), is_simple)
    }

    /// A mesh of convex quads stays as it is. In any other, faces that are split meet in the middles of their sides.
    pub fn quads(&self, triangles: Triangles, history: &mut History) -> Parsed<Quads> {
        watch::phase("making patches of the faces")?;
        require_patches(self.corners.len(), self.corners.len() * CORNERS_BYTES)?;
        let is_whole = triangles == Triangles::Whole || self.has_only(&[4]);
        let (mut pieces, mut faces) = (Self { vertices: self.vertices.clone(), ..Self::default() }, Vec::new());
        let (mut concave, mut tangled) = (Vec::new(), Vec::new());
        for (index, face) in self.faces() {
            watch::step(index, self.ends.len())?;
            let is_concave = face.len() > 3 && folds(&self.polygon(face));
            if is_concave || is_whole && face.len() > 4 {
                let (triangles, is_simple) = self.triangles(face);
                triangles.into_iter().for_each(|triangle| pieces.push(triangle));
                if is_simple { &mut concave } else { &mut tangled }.extend(is_concave.then_some(index));
            } else {
                pieces.push(face.iter().copied());
            }
            faces.resize(pieces.ends.len(), index as u32);
        }
        let names = |faces: Vec<usize>| faces.into_iter().map(|index| format!("face {}", index + 1));
        history.warn("faces that are not convex were divided into triangles", names(concave));
        history.warn("faces that cross themselves were divided into triangles, which may overlap", names(tangled));
        Ok(if is_whole { pieces.whole(faces) } else { pieces.split(&faces) })
    }

    /// Each triangle or quad as one patch. They come from these `faces`.
    pub(super) fn whole(self, faces: Vec<u32>) -> Quads {
        let corners = self.faces().map(|(_, face)| [face[0], face[1], face[face.len() - 1], face[2]]).collect();
        Quads { points: self.vertices, corners, faces }
    }

    /// As [`split_at_centre`] for each face.
    pub(super) fn split(self, faces: &[u32]) -> Quads {
        let ((ends, mut middles), mut points) = (self.edges(), self.vertices.clone());
        for (side, [a, b]) in ends.into_iter().enumerate() {
            let first = middles[side] as usize;
            middles[side] = if first == side { points.len() as u32 } else { middles[first] };
            points.extend((first == side).then(|| scale(add(self.point(a), self.point(b)), 0.5)));
        }
        let mut quads = Quads { points, corners: Vec::with_capacity(self.corners.len()), faces: Vec::new() };
        for (index, face) in self.faces() {
            let (middles, middle) = (&middles[quads.corners.len()..][..face.len()], quads.points.len() as u32);
            quads.points.push(centre(&self.polygon(face)));
            let before = |k: usize| middles[k.checked_sub(1).unwrap_or(face.len() - 1)];
            quads.corners.extend((0..face.len()).map(|k| [face[k], middles[k], before(k), middle]));
            quads.faces.resize(quads.corners.len(), faces[index]);
        }
        quads
    }
}

/// Patches that cover one face.
pub(crate) fn polygon_patches(polygon: &[Point], triangles: Triangles) -> Vec<Patch> {
    match (polygon, triangles) {
        ([] | [_] | [_, _], _) => Vec::new(),
        (&[a, b, c], Triangles::Whole) => vec![Patch::triangle([a, b, c])],
        (&[a, b, c, d], Triangles::Whole) if !folds(polygon) => vec![Patch::bilinear([a, b, d, c])],
        (_, Triangles::Split) if polygon.len() == 3 || !folds(polygon) => split_at_centre(polygon),
        _ => triangulate(polygon.to_vec()).0.iter().flat_map(|triangle| polygon_patches(triangle, triangles)).collect(),
    }
}

fn centre(polygon: &[Point]) -> Point {
    scale(polygon.iter().copied().fold([0.0; 3], add), 1.0 / polygon.len() as f64)
}

/// One patch at each corner.
fn split_at_centre(polygon: &[Point]) -> Vec<Patch> {
    let (count, centre) = (polygon.len(), centre(polygon));
    let middle = |k: usize| scale(add(polygon[k % count], polygon[(k + 1) % count]), 0.5);
    (0..count).map(|k| Patch::bilinear([polygon[k], middle(k), middle(k + count - 1), centre])).collect()
}

/// Twice the vector area.
pub(super) fn area_vector(polygon: &[Point]) -> Point {
    sides(polygon).map(|[a, b]| cross(sub(a, polygon[0]), sub(b, polygon[0]))).fold([0.0; 3], add)
}

fn corner(polygon: &[Point], k: usize) -> [Point; 3] {
    [polygon.len() - 1, 0, 1].map(|offset| polygon[(k + offset) % polygon.len()])
}

/// Positive if the way from `a` over `b` to `c` turns left, seen from the tip of `normal`.
fn turn([a, b, c]: [Point; 3], normal: Point) -> f64 {
    dot(cross(sub(b, a), sub(c, b)), normal)
}

/// Whether patches on this face would fold over: at some corner its normal is opposite to the face's own.
/// A warped face does not fold, even where it looks concave from above.
fn folds(polygon: &[Point]) -> bool {
    let normal = area_vector(polygon);
    (0..polygon.len()).map(|k| corner(polygon, k)).any(|[a, b, c]| {
        let (before, after) = (sub(b, a), sub(c, b));
        let own = cross(before, after);
        let is_straight = norm(own) <= 1e-6 * norm(before) * norm(after);
        if is_straight { dot(before, after) <= 0.0 } else { dot(own, normal) <= -0.99 * norm(own) * norm(normal) }
    })
}

/// Clips the best-shaped ear again and again. The flag is false if at some time there was no true ear.
fn triangulate(mut polygon: Vec<Point>) -> (Vec<[Point; 3]>, bool) {
    let normal = area_vector(&polygon);
    let shape = |triangle: [Point; 3]| {
        norm(area_vector(&triangle)) / sides(&triangle).map(|[a, b]| dot(sub(a, b), sub(a, b))).sum::<f64>()
    };
    // Whether a corner is an ear, and how good its triangle is.
    let rate = |polygon: &[Point], k: usize| {
        let triangle = corner(polygon, k);
        let area = turn(triangle, normal);
        let is_inside = |&point: &Point| {
            !triangle.contains(&point) && sides(&triangle).all(|[a, b]| turn([a, b, point], normal) >= -1e-6 * area)
        };
        (area > 0.0 && !polygon.iter().any(is_inside), shape(triangle).max(0.0))
    };
    let mut ratings: Vec<_> = (0..polygon.len()).map(|k| rate(&polygon, k)).collect();
    let (mut triangles, mut is_simple) = (Vec::new(), true);
    while polygon.len() > 2 {
        let best = (1..polygon.len()).fold(0, |best, k| if ratings[k] > ratings[best] { k } else { best });
        is_simple &= ratings[best].0;
        triangles.extend(Some(corner(&polygon, best)).filter(|_| ratings[best].1 > 1e-9));
        polygon.remove(best);
        ratings.remove(best);
        for k in [best + polygon.len() - 1, best].map(|k| k % polygon.len()) {
            ratings[k] = rate(&polygon, k);
        }
    }
    (triangles, is_simple)
}

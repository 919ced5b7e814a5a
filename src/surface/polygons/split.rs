//! Faces into bilinear patches.

use super::faces::{Polygons, sides};
use crate::surface::assembly::{QUAD_BYTES, require_patches};
use crate::surface::history::History;
use crate::surface::message::Parsed;
use crate::surface::patch::Patch;
use crate::surface::vector::{Point, add, cross, dot, norm, scale, sub};
use crate::surface::watch;

/// The patches, and the face of each. A mesh of convex quads stays as it is. In any other, every face is split at its
/// centre and the middles of its sides, so that the patches conform.
pub(super) fn into_quads(mesh: &Polygons, history: &mut History) -> Parsed<(Vec<Patch>, Vec<u32>)> {
    watch::phase("making patches of the faces")?;
    let points = |face: &[u32]| face.iter().map(|&vertex| mesh.point(vertex)).collect::<Vec<_>>();
    let are_quads = mesh.faces().all(|(_, face)| face.len() == 4 && !folds(&points(face)));
    let pieces = |face: &[u32]| match face.len() {
        _ if are_quads => 1,
        corners if corners == 3 || !folds(&points(face)) => corners,
        corners => 3 * (corners - 2),
    };
    let count = mesh.faces().map(|(_, face)| pieces(face)).sum();
    require_patches(count, count * QUAD_BYTES)?;
    let (mut patches, mut faces) = (Vec::with_capacity(count), Vec::with_capacity(count));
    let (mut concave, mut tangled) = (Vec::new(), Vec::new());
    for (index, face) in mesh.faces() {
        watch::step(index, mesh.ends.len())?;
        let polygon = points(face);
        if are_quads {
            patches.push(Patch::bilinear([0, 1, 3, 2].map(|k| polygon[k])));
        } else if polygon.len() == 3 || !folds(&polygon) {
            split_at_centre(&polygon, &mut patches);
        } else {
            let (triangles, is_simple) = triangulate(polygon);
            triangles.iter().for_each(|triangle| split_at_centre(triangle, &mut patches));
            if is_simple { &mut concave } else { &mut tangled }.push(index);
        }
        faces.resize(patches.len(), index as u32);
    }
    let names = |faces: Vec<usize>| faces.into_iter().map(|index| format!("face {}", index + 1));
    history.warn("faces that are not convex were divided into triangles", names(concave));
    history.warn("faces that cross themselves were divided into triangles, which may overlap", names(tangled));
    Ok((patches, faces))
}

/// Patches that cover one face. A convex quad is a single patch, unless it is to be split `at_corners`.
pub(in crate::surface) fn polygon_patches(polygon: &[Point], at_corners: bool) -> Vec<Patch> {
    let mut patches = Vec::new();
    match *polygon {
        [] | [_] | [_, _] => {}
        _ if polygon.len() > 3 && folds(polygon) => {
            triangulate(polygon.to_vec()).0.iter().for_each(|triangle| split_at_centre(triangle, &mut patches));
        }
        [a, b, c, d] if !at_corners => patches.push(Patch::bilinear([a, b, d, c])),
        _ => split_at_centre(polygon, &mut patches),
    }
    patches
}

pub(super) fn split_at_centre(polygon: &[Point], patches: &mut Vec<Patch>) {
    let count = polygon.len();
    let centre = scale(polygon.iter().copied().fold([0.0; 3], add), 1.0 / count as f64);
    let middle = |k: usize| scale(add(polygon[k % count], polygon[(k + 1) % count]), 0.5);
    patches.extend((0..count).map(|k| Patch::bilinear([polygon[k], middle(k), middle(k + count - 1), centre])));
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
pub(super) fn triangulate(mut polygon: Vec<Point>) -> (Vec<[Point; 3]>, bool) {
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

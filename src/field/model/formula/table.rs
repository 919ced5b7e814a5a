//! Values at scattered points or at the vertices of a mesh, as a continuous function of the position.
//!
//! Either way it takes the given values at the points, and stays between the least and the greatest of them.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};
use std::sync::{PoisonError, RwLock};

use super::scattered::Scattered;
use crate::surface::vector::{Bounds, Point, add, cross, dot, scale, sub};
use crate::surface::{BoxTree, OrientedBox, frame, watch};

/// So often the mean of directions, as a matrix, is squared to leave its leading eigenvector.
const SQUARINGS: usize = 6;
/// The solver asks for the same lines of points in every batch, and searching costs more than the rest of a sample.
/// Answers are kept up to this size.
pub(in crate::field) const CACHE_BYTES: usize = 128 << 20;
/// What an entry of the cache takes beside its values.
const ENTRY_BYTES: usize = 64;
/// The most that a point and a triangle take while a table is made, apart from the nodes of the triangles' tree.
const POINT_BYTES: usize = 190;
const TRIANGLE_BYTES: usize = 24 + size_of::<(OrientedBox, usize)>();
/// Beyond this, squares of distances could overflow.
const MAX_COORDINATE: f64 = 1e100;

pub(crate) struct Table {
    pub points: Vec<Point>,
    /// One number for each point, or the three of a direction.
    pub values: Vec<f64>,
    /// With none, the points are scattered.
    pub triangles: Vec<[usize; 3]>,
    /// What was left out of its file.
    pub warnings: Vec<String>,
    search: Search,
    cache: RwLock<Cache>,
}

enum Search {
    Points(Scattered),
    Triangles(BoxTree<usize>),
}

/// Answers by a hash of the positions. Each ends with its first position, which tells a collision.
#[derive(Default)]
struct Cache {
    lines: HashMap<u64, Box<[f64]>>,
    bytes: usize,
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        (&self.points, &self.values, &self.triangles) == (&other.points, &other.values, &other.triangles)
    }
}

impl Table {
    /// `values` has `width` numbers for each of the `points`. With `faces`, only their corners count.
    pub fn new<F: AsRef<[usize]>>(points: &[Point], faces: &[F], values: &[f64], width: usize) -> Result<Self, String> {
        if points.is_empty() || values.len() != width * points.len() {
            let (points, values) = (points.len(), values.len() / width);
            return Err(format!(
                "there are {points} points and {values} values: give at least one, and a value for each"
            ));
        }
        let count: usize = faces.iter().map(|face| face.as_ref().len().saturating_sub(2)).sum();
        let subject = format!("a table of {} points", points.len());
        watch::require(&subject, points.len() * POINT_BYTES + count * TRIANGLE_BYTES, "thin it out")?;
        let mut triangles = Vec::with_capacity(count);
        for (index, face) in faces.iter().map(AsRef::as_ref).enumerate() {
            if face.len() < 3 || face.iter().any(|&corner| corner >= points.len()) {
                return Err(format!("face {} must name three or more of the {} vertices", index + 1, points.len()));
            }
            triangles.extend(face[1..].windows(2).map(|side| [face[0], side[0], side[1]]));
        }
        let mut is_used = vec![triangles.is_empty(); points.len()];
        triangles.iter().flatten().for_each(|&corner| is_used[corner] = true);
        let (mut kept, mut kept_values) = (Vec::with_capacity(points.len()), Vec::with_capacity(values.len()));
        let mut numbers = vec![0; points.len()];
        for (index, (point, value)) in points.iter().zip(values.chunks(width)).enumerate().filter(|row| is_used[row.0])
        {
            if !point.iter().all(|x| x.abs() <= MAX_COORDINATE) {
                return Err(format!("point {} is not finite, or lies beyond {MAX_COORDINATE:e}", index + 1));
            } else if !value.iter().all(|value| value.is_finite()) {
                return Err(format!("the value at point {} is missing or not finite: fill it in", index + 1));
            }
            numbers[index] = kept.len();
            kept.push(*point);
            kept_values.extend(value);
        }
        triangles.iter_mut().flatten().for_each(|corner| *corner = numbers[*corner]);

        let around = |[a, b, c]: [usize; 3]| {
            let [a, b, c] = [kept[a], kept[b], kept[c]];
            OrientedBox::around_points(frame(sub(b, a), sub(c, a)), [a, b, c].into_iter())
        };
        let row = |(&point, value): (&Point, &[f64])| [point, value.try_into().map_or([value[0], 0.0, 0.0], unit)];
        let search = match triangles.len() {
            0 => Search::Points(Scattered::new(kept.iter().zip(kept_values.chunks(width)).map(row).collect())),
            _ => Search::Triangles(BoxTree::new(triangles.iter().copied().map(around).zip(0..count).collect())?),
        };
        Ok(Self {
            points: kept,
            values: kept_values,
            triangles,
            warnings: Vec::new(),
            search,
            cache: RwLock::default(),
        })
    }

    pub fn width(&self) -> usize {
        self.values.len() / self.points.len()
    }

    /// The length of the diagonal of the box around the points.
    pub fn extent(&self) -> f64 {
        Bounds::of(self.points.iter().copied()).diagonal()
    }

    /// The distance from the nearest triangle or point.
    pub fn distance_from(&self, point: Point) -> f64 {
        match &self.search {
            Search::Points(points) => points.distance_from(point),
            Search::Triangles(tree) => self.on_mesh(tree, point).0,
        }
    }

    /// One `component` of the values at many points.
    pub fn evaluate(&self, [x, y, z]: [&[f64]; 3], component: usize, out: &mut [f64]) {
        let (count, width) = (out.len(), self.width());
        if count <= 1 {
            return out.iter_mut().for_each(|out| *out = self.at([x[0], y[0], z[0]])[component]);
        }
        let mut hasher = DefaultHasher::new();
        [x, y, z].iter().for_each(|coordinates| hasher.write(bytemuck::cast_slice(&coordinates[..count])));
        let (key, first) = (hasher.finish(), [x[0], y[0], z[0]]);
        let mut answer =
            |line: &[f64]| out.iter_mut().zip(line.chunks(width)).for_each(|(out, at)| *out = at[component]);
        let cache = self.cache.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(line) = cache.lines.get(&key).filter(|line| line.get(count * width..) == Some(&first)) {
            return answer(line);
        }
        drop(cache);
        let values = (0..count).flat_map(|k| self.at([x[k], y[k], z[k]]).into_iter().take(width));
        let line: Box<[f64]> = values.chain(first).collect();
        answer(&line);
        let mut cache = self.cache.write().unwrap_or_else(PoisonError::into_inner);
        if cache.bytes < CACHE_BYTES {
            cache.bytes += ENTRY_BYTES + size_of_val(&*line);
            cache.lines.insert(key, line);
        }
    }

    /// The value in the first entry, or a direction in all three.
    fn at(&self, point: Point) -> [f64; 3] {
        if !point.iter().all(|x| x.abs() <= MAX_COORDINATE) {
            return [f64::NAN; 3];
        }
        match &self.search {
            Search::Points(points) if self.width() == 1 => [points.value(point), 0.0, 0.0],
            Search::Points(points) => leading_direction(points.direction(point)),
            Search::Triangles(tree) => self.mean(self.on_mesh(tree, point).1.into_iter()),
        }
    }

    /// The distance from the mesh, and the barycentric weights of its nearest point.
    fn on_mesh(&self, tree: &BoxTree<usize>, point: Point) -> (f64, [(usize, f64); 3]) {
        let mut best = (f64::INFINITY, [(0, 0.0); 3]);
        tree.search(point, f64::INFINITY, |&index| {
            let corners = self.triangles[index];
            let (gap, weights) = nearest_in_triangle(corners.map(|corner| sub(self.points[corner], point)));
            if gap < best.0 {
                best = (gap, [0, 1, 2].map(|k| (corners[k], weights[k])));
            }
            best.0
        });
        best
    }

    /// The mean with weights that add up to 1. A direction and its opposite are the same, so directions are averaged as
    /// the matrices `e eᵀ`.
    fn mean(&self, weights: impl Iterator<Item = (usize, f64)>) -> [f64; 3] {
        if self.width() == 1 {
            return [weights.map(|(index, weight)| weight * self.values[index]).sum(), 0.0, 0.0];
        }
        let mut matrix = [[0.0; 3]; 3];
        for (index, weight) in weights {
            let e = unit(self.values.as_chunks::<3>().0[index]);
            matrix = std::array::from_fn(|k| add(matrix[k], scale(e, weight * e[k])));
        }
        leading_direction(matrix)
    }
}

/// Zero stays zero.
fn unit(direction: Point) -> Point {
    let length = direction[0].hypot(direction[1]).hypot(direction[2]);
    direction.map(|x| if length > 0.0 { x / length } else { 0.0 })
}

/// The leading eigenvector of a mean of matrices `e eᵀ`, in any length.
fn leading_direction(mut matrix: [Point; 3]) -> Point {
    for _ in 0..SQUARINGS {
        let trace = (matrix[0][0] + matrix[1][1] + matrix[2][2]).max(f64::MIN_POSITIVE);
        let rows = matrix.map(|row| row.map(|x| x / trace));
        matrix = rows.map(|row| rows.map(|column| dot(row, column)));
    }
    (0..3).max_by(|&a, &b| matrix[a][a].total_cmp(&matrix[b][b])).map_or([0.0; 3], |k| matrix[k])
}

/// The distance from the origin of the triangle with these corners, and the barycentric weights of its nearest point.
fn nearest_in_triangle(corners: [Point; 3]) -> (f64, [f64; 3]) {
    let normal = cross(sub(corners[1], corners[0]), sub(corners[2], corners[0]));
    let areas = [0, 1, 2].map(|k| dot(normal, cross(corners[(k + 1) % 3], corners[(k + 2) % 3])));
    let total: f64 = areas.iter().sum();
    let with_gap = |weights: [f64; 3]| {
        let nearest = (0..3).map(|k| scale(corners[k], weights[k])).fold([0.0; 3], add);
        (dot(nearest, nearest).sqrt(), weights)
    };
    if total > 0.0 && areas.iter().all(|&area| area >= 0.0) {
        return with_gap(areas.map(|area| area / total));
    }
    let on_side = |k: usize| {
        let (side, mut weights) = (sub(corners[(k + 1) % 3], corners[k]), [0.0; 3]);
        let t = (-dot(corners[k], side) / dot(side, side).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
        (weights[k], weights[(k + 1) % 3]) = (1.0 - t, t);
        with_gap(weights)
    };
    [on_side(1), on_side(2)].into_iter().fold(on_side(0), |best, next| if next.0 < best.0 { next } else { best })
}

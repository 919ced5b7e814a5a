//! Arithmetic on points and vectors of space.

use std::hash::{BuildHasher, RandomState};

use super::message::Parsed;
use super::watch;

/// No coordinate is larger, and no surface smaller than its inverse, so that products of lengths stay in range.
pub(super) const MAX_COORDINATE: f64 = 1e30;

pub(crate) type Point = [f64; 3];

pub(crate) fn add(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

pub(crate) fn sub(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub(crate) fn scale(a: Point, factor: f64) -> Point {
    [a[0] * factor, a[1] * factor, a[2] * factor]
}

pub(crate) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub(crate) fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

pub(crate) fn norm(a: Point) -> f64 {
    dot(a, a).sqrt()
}

pub(crate) fn distance(a: Point, b: Point) -> f64 {
    norm(sub(a, b))
}

/// The point that a weighted control point `(wx, wy, wz, w)` stands for.
pub(crate) fn project(weighted: [f64; 4]) -> Point {
    [weighted[0] / weighted[3], weighted[1] / weighted[3], weighted[2] / weighted[3]]
}

pub(crate) fn weighted(point: Point, weight: f64) -> [f64; 4] {
    [point[0] * weight, point[1] * weight, point[2] * weight, weight]
}

/// For each point, the index of the first that is at exactly its place.
pub(super) fn first_occurrences(points: &[Point]) -> Vec<u32> {
    const NONE: u32 = u32::MAX;
    // Adding zero makes −0 into +0.
    let key = |point: Point| point.map(|x| (x + 0.0).to_bits());
    // A table of indices alone takes a tenth of the memory of a map from points.
    let (hasher, mut slots) = (RandomState::new(), vec![NONE; 2 * points.len()]);
    let first = |(index, &point): (u32, &Point)| {
        let mut slot = hasher.hash_one(key(point)) as usize % slots.len();
        while slots[slot] != NONE && key(points[slots[slot] as usize]) != key(point) {
            slot = (slot + 1) % slots.len();
        }
        slots[slot] = slots[slot].min(index);
        slots[slot]
    };
    (0..).zip(points).map(first).collect()
}

/// Keeps the first of all points at exactly one place, lets `indices` follow, and counts the others.
pub(super) fn weld(points: &mut Vec<Point>, indices: &mut [u32]) -> Parsed<usize> {
    watch::require(&format!("a mesh of {} vertices", points.len()), 12 * points.len(), "coarsen it")?;
    let (mut numbers, mut kept) = (first_occurrences(points), 0);
    watch::check()?;
    for index in 0..points.len() {
        let first = numbers[index] as usize;
        numbers[index] = if first == index { kept as u32 } else { numbers[first] };
        points[kept] = points[index];
        kept += usize::from(first == index);
    }
    indices.iter_mut().for_each(|index| *index = numbers[*index as usize]);
    points.truncate(kept);
    points.shrink_to_fit();
    Ok(numbers.len() - kept)
}

/// The smallest axis-parallel box around some points.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    pub fn of(points: impl IntoIterator<Item = Point>) -> Self {
        let (mut low, mut high) = ([f64::INFINITY; 3], [f64::NEG_INFINITY; 3]);
        for point in points {
            for k in 0..3 {
                low[k] = if point[k] < low[k] { point[k] } else { low[k] };
                high[k] = if point[k] > high[k] { point[k] } else { high[k] };
            }
        }
        Self { low, high }
    }

    pub fn diagonal(&self) -> f64 {
        distance(self.low, self.high)
    }

    /// The distance below which two points in the box differ by rounding alone.
    pub fn rounding(&self) -> f64 {
        16.0 * f64::EPSILON * norm(self.low).max(norm(self.high))
    }
}

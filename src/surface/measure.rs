//! Areas and lengths of patches, and the diameter of a surface.

use super::patch::Patch;
use super::vector::{Point, cross, distance, dot, norm, sub};
use crate::spline::GaussRule;

const MAX_POINTS: usize = 16;

/// The size of each patch.
pub(super) struct Measures {
    pub areas: Vec<f64>,
    /// The greatest length of a line along `u`, and along `v`.
    pub extents: Vec<[f64; 2]>,
}

impl Measures {
    pub fn of(patches: &[Patch]) -> Self {
        let rules: Vec<_> = (1..=MAX_POINTS).map(GaussRule::new).collect();
        Self {
            areas: patches.iter().map(|patch| area(patch, &rules)).collect(),
            extents: patches.iter().map(|patch| [0, 1].map(|direction| extent(patch, direction, &rules))).collect(),
        }
    }
}

/// Gauss points and weights along a direction: short spans need fewer.
fn nodes(patch: &Patch, direction: usize, rules: &[GaussRule]) -> Vec<(f64, f64)> {
    let on_span = |[a, b]: [f64; 2]| {
        let count = patch.degree[direction] + 2 + (MAX_POINTS as f64 * (b - a)) as usize;
        let rule = &rules[count.min(MAX_POINTS) - 1];
        rule.points.iter().zip(&rule.weights).map(move |(x, w)| (a + (b - a) * x, (b - a) * w))
    };
    patch.spans(direction).flat_map(on_span).collect()
}

fn area(patch: &Patch, rules: &[GaussRule]) -> f64 {
    let normal = |u, v| {
        let jet = patch.evaluate(u, v);
        cross(jet.du, jet.dv)
    };
    if patch.is_bilinear() {
        // The normal is linear, so on a flat and convex quad its length is linear too.
        let middle = norm(normal(0.5, 0.5));
        let corners = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]].map(|[u, v]| norm(normal(u, v)));
        if corners.iter().sum::<f64>() <= 4.0 * middle * (1.0 + 1e-13) {
            return middle;
        }
    }
    let [along_u, along_v] = [0, 1].map(|direction| nodes(patch, direction, rules));
    along_v.iter().map(|&(v, wv)| wv * along_u.iter().map(|&(u, wu)| wu * norm(normal(u, v))).sum::<f64>()).sum()
}

fn extent(patch: &Patch, direction: usize, rules: &[GaussRule]) -> f64 {
    let speed = |along, across| {
        norm(if direction == 0 { patch.evaluate(along, across).du } else { patch.evaluate(across, along).dv })
    };
    if patch.is_bilinear() {
        return speed(0.5, 0.0).max(speed(0.5, 1.0));
    }
    let nodes = nodes(patch, direction, rules);
    let length = |across| nodes.iter().map(|&(along, weight)| weight * speed(along, across)).sum();
    (0..=8).map(|line| length(f64::from(line) / 8.0)).fold(0.0, f64::max)
}

/// The greatest distance between two points, searched among the corners of quads and a grid on every other patch.
pub(super) fn diameter(patches: &[Patch]) -> f64 {
    let mut points: Vec<Point> = Vec::new();
    for patch in patches {
        if patch.is_bilinear() {
            points.extend(patch.control_points());
        } else {
            let steps = patch.counts().map(|count| (2 * count).next_power_of_two().clamp(8, 32));
            let at = |index: usize, direction: usize| index as f64 / steps[direction] as f64;
            for j in 0..=steps[1] {
                points.extend((0..=steps[0]).map(|i| patch.evaluate(at(i, 0), at(j, 1)).point));
            }
        }
    }
    // Only points that are extreme in some direction matter. Take those of 13 directions as starts, and go from each
    // to the point farthest from it until the distance stops growing.
    let mut starts = Vec::new();
    for code in 14..27 {
        let direction = [code % 3, code / 3 % 3, code / 9].map(|digit| f64::from(digit - 1));
        let (mut low, mut high) = ((f64::INFINITY, points[0]), (f64::NEG_INFINITY, points[0]));
        for &point in &points {
            let height = dot(point, direction);
            low = if height < low.0 { (height, point) } else { low };
            high = if height > high.0 { (height, point) } else { high };
        }
        starts.push((distance(low.1, high.1), high.1));
    }
    starts.sort_by(|a, b| b.0.total_cmp(&a.0));
    let climb = |&(_, mut from): &(f64, Point)| {
        let mut reached = 0.0;
        for _ in 0..8 {
            let squares = points.iter().map(|&point| (dot(sub(point, from), sub(point, from)), point));
            let farthest = squares.fold((0.0, from), |best, next| if next.0 > best.0 { next } else { best });
            if farthest.0 <= reached {
                break;
            }
            (reached, from) = farthest;
        }
        f64::sqrt(reached)
    };
    starts.iter().take(if points.len() < 200_000 { 13 } else { 3 }).map(climb).fold(0.0, f64::max)
}

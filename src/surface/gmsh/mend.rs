//! Mends the curved triangles that Gmsh makes.
//!
//! Gmsh puts nodes on the part without regard to the shape of the triangle. Where an edge of the part bulges into a
//! thin triangle, that folds. Its inner edges are then bent and its inner corners moved, along the surface, until it
//! does not. What still folds is drawn towards the flat triangle, which leaves the surface by less than the bulge.

use std::collections::{BTreeMap, BTreeSet};

use super::script::ORDER;
use crate::surface::classes::Classes;
use crate::surface::mesh::{lagrange_weight, triangle_places};
use crate::surface::vector::{Point, add, cross, distance, dot, norm, scale, sub};

pub(super) const NODES: usize = (ORDER + 1) * (ORDER + 2) / 2;

/// The Jacobian is tried at the nodes of this order, less the corners: there it rightly vanishes at a cusp.
const TRIAL_ORDER: usize = 12;
/// Below this share of its mean, a triangle's Jacobian counts as folded.
const FOLDED: f64 = 0.01;
/// Moves aim at this share, so that the patches are well conditioned too.
const AIM: f64 = 0.2;
/// The steps of the search, as shares of a triangle's height. Each is tried in a few sweeps.
const STEPS: [f64; 6] = [0.4, 0.2, 0.1, 0.05, 0.02, 0.01];
const SWEEPS: usize = 8;
/// Each round of flattening keeps this share of a triangle's bulge, and so many rounds leave none.
const KEPT_BULGE: f64 = 0.7;
const FLATTENING_ROUNDS: usize = 40;

pub(super) struct Triangle {
    pub nodes: [u32; NODES],
    /// The face of the part.
    pub face: u32,
}

/// Contracts the edges that are shorter than `tolerance`, and drops the triangles on them.
pub(super) fn collapse(points: &[Point], triangles: &mut Vec<Triangle>, tolerance: f64) {
    let mut classes = Classes::new(points.len());
    let inner = |side: usize| 3 + side * (ORDER - 1)..3 + (side + 1) * (ORDER - 1);
    for Triangle { nodes, .. } in triangles.iter() {
        let nodes = nodes.map(|node| node as usize);
        for side in 0..3 {
            let [start, end, middle] = [side, (side + 1) % 3, inner(side).start + 1].map(|place| nodes[place]);
            if distance(points[start], points[end]).max(distance(points[start], points[middle])) <= tolerance {
                classes.join(start, end);
                let [next, last] = [1, 2].map(|turn| &nodes[inner((side + turn) % 3)]);
                next.iter().zip(last.iter().rev()).for_each(|(&a, &b)| classes.join(a, b));
            }
        }
    }
    triangles.retain_mut(|Triangle { nodes, .. }| {
        *nodes = nodes.map(|node| classes.root(node as usize) as u32);
        nodes[0] != nodes[1] && nodes[1] != nodes[2] && nodes[2] != nodes[0]
    });
}

pub(super) fn unfold(points: &mut [Point], triangles: &[Triangle]) {
    let mut mender = Mender::new(points, triangles);
    let mut suspects: BTreeSet<_> = (0..triangles.len()).collect();
    for step in STEPS {
        for _ in 0..SWEEPS {
            let folded = mender.folded(&suspects);
            suspects = mender.with_neighbours(&folded);
            if !folded.iter().fold(false, |moved, &triangle| mender.slide(triangle, step) | moved) {
                break;
            }
        }
    }
    for _ in 0..FLATTENING_ROUNDS {
        let folded = mender.folded(&suspects);
        suspects = mender.with_neighbours(&folded);
        folded.into_iter().for_each(|triangle| mender.flatten(triangle));
    }
}

/// The nodes that move together, each with its share of the displacement, and the triangles that they belong to.
struct Move {
    shares: BTreeMap<u32, f64>,
    triangles: Vec<usize>,
}

struct Mender<'a> {
    points: &'a mut [Point],
    triangles: &'a [Triangle],
    /// The triangles at each corner.
    stars: BTreeMap<u32, Vec<usize>>,
    /// The barycentric coordinates of the nodes.
    places: Vec<[f64; 3]>,
    /// At each trial point, the weights of the nodes in the two tangents.
    slopes: Vec<[[f64; NODES]; 2]>,
}

impl<'a> Mender<'a> {
    fn new(points: &'a mut [Point], triangles: &'a [Triangle]) -> Self {
        let mut stars: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
        for (index, triangle) in triangles.iter().enumerate() {
            triangle.nodes[..3].iter().for_each(|&corner| stars.entry(corner).or_default().push(index));
        }
        let nodes = triangle_places(ORDER);
        let shares = |place: &[usize; 3], order: usize| place.map(|index| index as f64 / order as f64);
        // Central differences, which are ample to tell a sign.
        let slope = |at: [f64; 3], towards: usize| {
            let shifted =
                |step: f64| std::array::from_fn(|k| at[k] + step * (f64::from(k == towards) - f64::from(k == 0)));
            let weight = |node: usize, step| lagrange_weight(ORDER, nodes[node], shifted(step));
            std::array::from_fn(|node| (weight(node, 1e-5) - weight(node, -1e-5)) / 2e-5)
        };
        let trials = triangle_places(TRIAL_ORDER);
        let slopes =
            trials[3..].iter().map(|place| [1, 2].map(|towards| slope(shares(place, TRIAL_ORDER), towards))).collect();
        Self { points, triangles, stars, places: nodes.iter().map(|place| shares(place, ORDER)).collect(), slopes }
    }

    fn arms(&self, triangle: usize) -> [Point; NODES] {
        let nodes = self.triangles[triangle].nodes;
        nodes.map(|node| sub(self.points[node as usize], self.points[nodes[0] as usize]))
    }

    /// The mean normal, and the Jacobian along it at the trial points as a share of its mean.
    fn jacobians(&self, triangle: usize) -> (Point, Vec<f64>) {
        let arms = self.arms(triangle);
        let tangent =
            |weights: &[f64; NODES]| arms.iter().zip(weights).map(|(&arm, &w)| scale(arm, w)).fold([0.0; 3], add);
        let normals: Vec<_> = self.slopes.iter().map(|[r, s]| cross(tangent(r), tangent(s))).collect();
        let (mean, flat) =
            (scale(normals.iter().copied().fold([0.0; 3], add), 1.0 / normals.len() as f64), cross(arms[1], arms[2]));
        // A bulge past the opposite corner turns most of the triangle over.
        let normal = if dot(mean, flat) < -0.5 * norm(mean) * norm(flat) { flat } else { mean };
        let size = norm(normal) * norm(normal).max(norm(flat));
        (scale(normal, 1.0 / norm(normal)), normals.into_iter().map(|own| dot(own, normal) / size).collect())
    }

    fn folded(&self, suspects: &BTreeSet<usize>) -> Vec<usize> {
        suspects
            .iter()
            .copied()
            .filter(|&triangle| !self.jacobians(triangle).1.iter().all(|&share| share > FOLDED))
            .collect()
    }

    fn with_neighbours(&self, triangles: &[usize]) -> BTreeSet<usize> {
        triangles
            .iter()
            .flat_map(|&triangle| &self.triangles[triangle].nodes[..3])
            .flat_map(|corner| &self.stars[corner])
            .copied()
            .collect()
    }

    fn penalty(&self, triangles: &[usize]) -> f64 {
        triangles
            .iter()
            .flat_map(|&triangle| self.jacobians(triangle).1)
            .map(|share| (AIM - share).max(0.0).powi(2))
            .sum()
    }

    /// The move of the triangles that have all these corners, by `shape` of their barycentric coordinates.
    fn shaped(&self, corners: &[u32], shape: impl Fn(&[f64]) -> f64) -> Move {
        let mut found = Move { shares: BTreeMap::new(), triangles: Vec::new() };
        for &triangle in &self.stars[&corners[0]] {
            let nodes = &self.triangles[triangle].nodes;
            let own: Option<Vec<_>> =
                corners.iter().map(|corner| nodes[..3].iter().position(|node| node == corner)).collect();
            let Some(own) = own else { continue };
            for (&node, place) in nodes.iter().zip(&self.places) {
                found.shares.insert(node, shape(&own.iter().map(|&k| place[k]).collect::<Vec<_>>()));
            }
            found.triangles.push(triangle);
        }
        found
    }

    fn apply(&mut self, shares: &BTreeMap<u32, f64>, shift: Point) {
        for (&node, &share) in shares {
            self.points[node as usize] = add(self.points[node as usize], scale(shift, share));
        }
    }

    /// Whether all triangles on an edge lie in one face, with the edge between two of them.
    fn is_inner(&self, a: u32, b: u32) -> bool {
        let on_edge = self.stars[&a].iter().map(|&k| &self.triangles[k]).filter(|other| other.nodes[..3].contains(&b));
        matches!(on_edge.map(|other| other.face).collect::<Vec<_>>()[..], [first, second] if first == second)
    }

    /// Tries each move that keeps the edges of the part where they are, and says whether one helped.
    fn slide(&mut self, triangle: usize, step: f64) -> bool {
        let (nodes, arms, normal) = (self.triangles[triangle].nodes, self.arms(triangle), self.jacobians(triangle).0);
        let mut moves = vec![self.shaped(&nodes[..3], |t| 27.0 * t[0] * t[1] * t[2])];
        for [a, b] in [0, 1, 2].map(|side| [nodes[side], nodes[(side + 1) % 3]]) {
            if self.is_inner(a, b) {
                moves.push(self.shaped(&[a, b], |t| 4.0 * t[0] * t[1]));
                moves.push(self.shaped(&[a, b], |t| 6.75 * t[0] * t[0] * t[1]));
                moves.push(self.shaped(&[a, b], |t| 6.75 * t[0] * t[1] * t[1]));
            }
            let mut others = self.stars[&a].iter().flat_map(|&k| &self.triangles[k].nodes[..3]);
            if others.all(|&other| other == a || self.is_inner(a, other)) {
                moves.push(self.shaped(&[a], |t| t[0]));
            }
        }
        let longest = [arms[1], arms[2], sub(arms[2], arms[1])]
            .into_iter()
            .fold([0.0; 3], |a, b| if norm(b) > norm(a) { b } else { a });
        let across = scale(cross(normal, longest), 1.0 / norm(longest));
        let height = (norm(cross(arms[1], arms[2])) / norm(longest)).max(0.05 * norm(longest));
        let mut has_moved = false;
        for Move { shares, triangles } in moves {
            let mut least = self.penalty(&triangles);
            for direction in [across, cross(across, normal)] {
                for shift in [1.0, -1.0].map(|sign| scale(direction, sign * step * height)) {
                    let before: Vec<_> = shares.keys().map(|&node| self.points[node as usize]).collect();
                    self.apply(&shares, shift);
                    let penalty = self.penalty(&triangles);
                    if penalty < least && shift.iter().all(|x| x.is_finite()) {
                        (least, has_moved) = (penalty, true);
                    } else {
                        shares.keys().zip(before).for_each(|(&node, point)| self.points[node as usize] = point);
                    }
                }
            }
        }
        has_moved
    }

    /// Draws a triangle towards its corners' plane. The inner nodes of its neighbours follow their edges.
    fn flatten(&mut self, triangle: usize) {
        let nodes = self.triangles[triangle].nodes;
        let bulge = |mender: &Self, node: usize| {
            let (arms, place) = (mender.arms(triangle), mender.places[node]);
            sub(arms[node], add(scale(arms[1], place[1]), scale(arms[2], place[2])))
        };
        let wanted: [Point; NODES] = std::array::from_fn(|node| scale(bulge(self, node), KEPT_BULGE));
        for side in 0..3 {
            let shares = self.shaped(&[nodes[side], nodes[(side + 1) % 3]], |t| 4.0 * t[0] * t[1]).shares;
            self.apply(&shares, scale(bulge(self, 3 + side * (ORDER - 1) + ORDER / 2 - 1), KEPT_BULGE - 1.0));
        }
        for (node, &wanted) in wanted.iter().enumerate().skip(3) {
            self.points[nodes[node] as usize] = add(self.points[nodes[node] as usize], sub(wanted, bulge(self, node)));
        }
    }
}

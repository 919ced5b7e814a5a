//! The built-in surfaces, all exact.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use super::patch::Patch;
use super::vector::{Point, add, scale, weighted};

pub(super) const NAMES: [&str; 5] = ["sphere", "torus", "cube", "drilled-cube", "square"];

/// The six faces of a cube about the origin: the directions of `u`, of `v` and of the outward normal.
const FACES: [[Point; 3]; 6] = [
    [[-1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, 1.0, 0.0]],
    [[0.0, -1.0, 0.0], [0.0, 0.0, 1.0], [-1.0, 0.0, 0.0]],
    [[0.0, 0.0, -1.0], [1.0, 0.0, 0.0], [0.0, -1.0, 0.0]],
    [[0.0, 0.0, -1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 0.0]],
    [[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]],
    [[-1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, -1.0]],
];

/// The weights of a quarter circle as a quadratic arc.
const ARC_WEIGHTS: [f64; 3] = [1.0, FRAC_1_SQRT_2, 1.0];

pub(super) fn built_in(name: &str) -> Option<Vec<Patch>> {
    Some(match name {
        "sphere" => FACES.map(sphere_face).to_vec(),
        "torus" => (0..16).map(|k| torus_patch(k % 4, k / 4)).collect(),
        "cube" => FACES.map(cube_face).to_vec(),
        "drilled-cube" => FACES.into_iter().flat_map(drilled_face).collect(),
        "square" => vec![Patch::bilinear([[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [1.0, 1.0, 0.0]])],
        _ => return None,
    })
}

fn place(frame: [Point; 3], [x, y, z]: Point) -> Point {
    add(add(scale(frame[0], x), scale(frame[1], y)), scale(frame[2], z))
}

fn turn([x, y]: [f64; 2], quarters: usize) -> [f64; 2] {
    [[x, y], [-y, x], [-x, -y], [y, -x]][quarters]
}

/// One of the six rational biquartic patches in Cobb's tiling of the unit sphere.
fn sphere_face(frame: [Point; 3]) -> Patch {
    let root = 3.0_f64.sqrt();
    // The weighted control points of one quadrant, by their distance in the net from its middle.
    let tangential = [
        [0.0; 3],
        [SQRT_2 * (7.0 - 2.0 * root) / 3.0, (3.0 * root - 2.0) / 2.0, SQRT_2],
        [4.0 * (2.0 * root - 1.0) / 3.0, SQRT_2 * (4.0 - root), 4.0 * (root - 1.0)],
    ];
    let height_and_weight = |i: usize, j: usize| match (i.max(j), i.min(j)) {
        (0, _) => (4.0 * (5.0 - root) / 3.0, 4.0 * (5.0 * root - 1.0) / 9.0),
        (1, 0) => (5.0 * SQRT_2 * root / 3.0, SQRT_2 * (root + 6.0) / 3.0),
        (1, _) => ((root + 6.0) / 2.0, (root + 6.0) / 2.0),
        (_, 0) => (tangential[2][0], 4.0 * (5.0 - root) / 3.0),
        (_, 1) => (tangential[2][1], SQRT_2 * (3.0 * root - 2.0)),
        _ => (tangential[2][2], 4.0 * (3.0 - root)),
    };
    let corner_weight = height_and_weight(2, 2).1;
    let point = |k: usize| {
        let (i, j) = ((k % 5).abs_diff(2), (k / 5).abs_diff(2));
        let x = tangential[i][j].copysign((k % 5) as f64 - 2.0);
        let y = tangential[j][i].copysign((k / 5) as f64 - 2.0);
        let (z, w) = height_and_weight(i, j);
        let [x, y, z] = place(frame, [x, y, z]);
        [x, y, z, w].map(|value| value / corner_weight)
    };
    Patch::bezier([4, 4], (0..25).map(point).collect())
}

/// A sixteenth of the torus about the z axis with radii 2 and 1/2.
fn torus_patch(around_axis: usize, around_tube: usize) -> Patch {
    let arc = [[1.0, 0.0], [1.0, 1.0], [0.0, 1.0]];
    let point = |k: usize| {
        let ([x, y], [outward, z]) = (turn(arc[k % 3], around_axis), turn(arc[k / 3], around_tube));
        let radius = 2.0 + 0.5 * outward;
        weighted([radius * x, radius * y, 0.5 * z], ARC_WEIGHTS[k % 3] * ARC_WEIGHTS[k / 3])
    };
    Patch::bezier([2, 2], (0..9).map(point).collect())
}

/// A face of [0, 1]³.
fn cube_face(frame: [Point; 3]) -> Patch {
    let corners = [[-0.5, -0.5], [0.5, -0.5], [-0.5, 0.5], [0.5, 0.5]];
    Patch::bilinear(corners.map(|[x, y]| add(place(frame, [x, y, 0.5]), [0.5; 3])))
}

/// A face of [−1, 1]³ with its hole of radius 1/2, and the bore from there to where it meets the other bores.
fn drilled_face(frame: [Point; 3]) -> impl Iterator<Item = Patch> {
    let a = 0.5 * FRAC_1_SQRT_2;
    let edge = [[1.0, -1.0, 1.0], [1.0, 0.0, 1.0], [1.0, 1.0, 1.0]];
    let rim = [[a, -a, 1.0], [2.0 * a, 0.0, 1.0], [a, a, 1.0]];
    let junction = [[a, -a, a], [2.0 * a, 0.0, 2.0 * a], [a, a, a]];
    let ruled = move |curves: [[Point; 3]; 2], quarters| {
        let point = |k: usize| {
            let [x, y, z] = curves[k / 3][k % 3];
            let [x, y] = turn([x, y], quarters);
            weighted(place(frame, [x, y, z]), ARC_WEIGHTS[k % 3])
        };
        Patch::bezier([2, 1], (0..6).map(point).collect())
    };
    [[edge, rim], [rim, junction]]
        .into_iter()
        .flat_map(move |curves| (0..4).map(move |quarters| ruled(curves, quarters)))
}

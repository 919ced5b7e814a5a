//! A surface as plain arrays of vertices and triangles, which a field may colour or displace.

use std::f64::consts::PI;
use std::sync::OnceLock;

use super::orientation::Orientation;
use super::row::Row;
use super::{Mesh, SplineSpace};
use crate::field::Formula;
use crate::surface::Patch;
use crate::surface::vector::{Point, add, cross, dot, norm, scale, sub};
use crate::{Error, Result};

/// At a pole or a flat corner the normal is taken so far inside the patch, as a share of its parameters.
const INSET: f64 = 1e-6;
/// Tangents count as parallel, or one as zero, below this ratio of their area to the square of their lengths.
const DEGENERATE: f64 = 1e-9;

/// A surface as a conforming mesh: patches share the vertices on their common sides, so it has no cracks.
pub struct SurfaceMesh {
    space: SplineSpace,
    pub(crate) mesh: Mesh,
    orientation: Orientation,
    normals: OnceLock<Vec<Point>>,
}

impl SurfaceMesh {
    pub(super) fn new(space: &SplineSpace, level: u32) -> Result<Self> {
        let (mesh, orientation) = (Mesh::new(space.surface(), level)?, Orientation::of(space.surface()));
        Ok(Self { space: space.clone(), mesh, orientation, normals: OnceLock::new() })
    }

    /// The vertices, which lie on the surface.
    pub fn vertices(&self) -> Vec<[f64; 3]> {
        self.mesh.nodes.iter().map(|node| node.point).collect()
    }

    /// The corners of each triangle, as places in the vertices, anticlockwise as seen from the side of the normal.
    pub fn triangles(&self) -> Vec<[usize; 3]> {
        let fan = |(corners, count): ([u64; 4], usize)| {
            (2..count).map(move |k| [corners[0], corners[k - 1], corners[k]].map(|node| node as usize))
        };
        self.cells().flat_map(fan).collect()
    }

    /// The corners of each quadrilateral and their number, which is three beside a collapsed side.
    pub(crate) fn cells(&self) -> impl Iterator<Item = ([u64; 4], usize)> {
        self.mesh.cells().map(|(patch, mut corners, count)| {
            if self.orientation.flipped[patch] {
                corners[1..count].reverse();
            }
            (corners, count)
        })
    }

    /// A field at the vertices, after any `transform` from [`Formula::parse_transform`].
    pub fn values(&self, coefficients: &[f64], transform: Option<&Formula>) -> Result<Vec<f64>> {
        self.of(&Row::new(coefficients, transform))
    }

    pub(crate) fn of(&self, row: &Row) -> Result<Vec<f64>> {
        self.space.values(&self.mesh.nodes, row)
    }

    /// The unit normal at each vertex: outward on a closed surface, and as the first patch faces on an open one. On a
    /// crease it is the mean of the patches' normals, weighted by their angles.
    ///
    /// # Errors
    /// If the surface has only one side, as a Möbius strip does.
    pub fn normals(&self) -> Result<&[[f64; 3]]> {
        if !self.orientation.is_consistent {
            return Err(Error::Input("the surface has only one side, so it has no normal to move along".into()));
        }
        Ok(self.normals.get_or_init(|| {
            let (n, mut sums) = (self.mesh.side(), vec![[0.0; 3]; self.mesh.nodes.len()]);
            let patches = self.space.surface().patches().iter().zip(&self.orientation.flipped);
            for (grid, (patch, &flipped)) in self.mesh.grids().zip(patches) {
                for (index, &node) in grid.iter().enumerate() {
                    let normal = weighted_normal(patch, [index % n, index / n].map(|k| k as f64 / (n - 1) as f64));
                    sums[node as usize] = add(sums[node as usize], scale(normal, if flipped { -1.0 } else { 1.0 }));
                }
            }
            sums.into_iter().map(unit).collect()
        }))
    }

    /// The vertices, each moved along its normal by its entry of `distances`.
    pub fn displaced(&self, distances: &[f64]) -> Result<Vec<[f64; 3]>> {
        const MAX_DISTANCE: f64 = 1e38;
        let (nodes, normals) = (&self.mesh.nodes, self.normals()?);
        if distances.len() != nodes.len() || !distances.iter().all(|distance| distance.abs() < MAX_DISTANCE) {
            let count = nodes.len();
            return Err(Error::Input(format!(
                "a displacement needs a distance below {MAX_DISTANCE:e} for each of the {count} vertices"
            )));
        }
        Ok((0..nodes.len()).map(|k| add(nodes[k].point, scale(normals[k], distances[k]))).collect())
    }

    /// Tells if the surface folds over itself with its vertices `moved`, or has places without one normal.
    pub fn displacement_warning(&self, moved: &[[f64; 3]]) -> Option<String> {
        let is_reversed = |a: u64, b: u64| {
            let (a, b) = (a as usize, b as usize);
            let before = sub(self.mesh.nodes[a].point, self.mesh.nodes[b].point);
            moved.get(a).zip(moved.get(b)).is_some_and(|(&a, &b)| dot(sub(a, b), before) < 0.0)
        };
        let is_folded = |(corners, count): &([u64; 4], usize)| {
            (0..*count).any(|k| is_reversed(corners[k], corners[(k + 1) % count]))
        };
        let branches = self.space.surface().topology().edges.iter().any(|edge| edge.sides > 2);
        match self.cells().filter(is_folded).count() {
            0 => branches
                .then(|| "where more than two patches meet there is no one normal, and their mean is taken".into()),
            folded => Some(format!(
                "the displaced surface folds over itself in {folded} of its {} cells, where it moves farther than its \
                 radius of curvature or than the cells beside a crease are wide: scale the field down",
                self.cells().count()
            )),
        }
    }
}

impl std::fmt::Debug for SurfaceMesh {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("SurfaceMesh").field("vertices", &self.mesh.nodes.len()).finish_non_exhaustive()
    }
}

/// The normal at `at`, as long as the angle that the patch has there.
fn weighted_normal(patch: &Patch, at: [f64; 2]) -> Point {
    let mut jet = patch.evaluate(at[0], at[1]);
    if norm(cross(jet.du, jet.dv)) <= DEGENERATE * (dot(jet.du, jet.du) + dot(jet.dv, jet.dv)) {
        let [u, v] = at.map(|t| t.clamp(INSET, 1.0 - INSET));
        jet = patch.evaluate(u, v);
    }
    let normal = cross(jet.du, jet.dv);
    let angle = match at.map(|t| t == 0.0 || t == 1.0) {
        [true, true] => norm(normal).atan2(if at[0] == at[1] { 1.0 } else { -1.0 } * dot(jet.du, jet.dv)),
        _ => PI,
    };
    scale(unit(normal), angle)
}

/// Zero stays zero.
pub(super) fn unit(vector: Point) -> Point {
    scale(vector, norm(vector).max(f64::MIN_POSITIVE).recip())
}

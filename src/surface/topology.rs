//! Which sides and corners of the patches are one, found from the geometry alone.

use super::classes::Classes;
use super::hash_grid::HashGrid;
use super::message::Parsed;
use super::patch::{Patch, SIDE_CORNERS};
use super::vector::{Bounds, distance};
use super::watch;

/// What a side of a patch is in the surface.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    /// If `reversed`, the side's parameter runs against the edge's.
    Edge { edge: u32, reversed: bool },
    /// The side is a point, and both its corners are one vertex.
    Collapsed,
}

/// A curve on which one or more sides lie.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Edge {
    /// The vertices at parameter 0 and 1.
    pub ends: [u32; 2],
    /// How many sides lie on it: 1 on a free edge.
    pub sides: u32,
}

/// Edges, vertices and components are numbered in order of first appearance; an edge's first side is not reversed.
///
/// Corners are one vertex only through edges and collapsed sides: patches that meet in a mere point stay apart.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Topology {
    pub sides: Vec<[Side; 4]>,
    pub corners: Vec<[u32; 4]>,
    pub edges: Vec<Edge>,
    pub vertex_count: usize,
    /// The connected component of each patch.
    pub component: Vec<u32>,
    pub component_count: usize,
    /// The greatest distance between two sides that were joined.
    pub gap: f64,
}

impl Topology {
    /// Joins the sides that stay within `tolerance` of each other at equal or mirrored parameters.
    pub(super) fn find(patches: &[Patch], tolerance: f64) -> Parsed<Self> {
        watch::phase("joining the patches")?;
        let mut middles = HashGrid::new(4 * patches.len(), tolerance);
        let mut first_sides: Vec<u32> = Vec::new();
        let mut edges: Vec<Edge> = Vec::new();
        let mut sides = vec![[Side::Collapsed; 4]; patches.len()];
        let (mut vertices, mut components) = (Classes::new(4 * patches.len()), Classes::new(patches.len()));
        let mut gap = 0.0_f64;
        for (index, patch) in patches.iter().enumerate() {
            watch::step(index, patches.len())?;
            for (side, corners) in SIDE_CORNERS.iter().enumerate() {
                let ends = corners.map(|corner| 4 * index + corner);
                if side_size(patch, side) <= tolerance {
                    vertices.join(ends[0], ends[1]);
                    continue;
                }
                // The middle of a side is the same in both directions.
                let middle = patch.side_point(side, 0.5);
                let found = middles.find(middle, |edge| {
                    let first = first_sides[edge] as usize;
                    let pair = [(patch, side), (&patches[first / 4], first % 4)];
                    [false, true]
                        .into_iter()
                        .find_map(|reversed| Some((edge, reversed, side_gap(pair, reversed, tolerance)?)))
                });
                sides[index][side] = if let Some((edge, reversed, width)) = found {
                    vertices.join(ends[0], edges[edge].ends[usize::from(reversed)] as usize);
                    vertices.join(ends[1], edges[edge].ends[usize::from(!reversed)] as usize);
                    components.join(index, first_sides[edge] as usize / 4);
                    edges[edge].sides += 1;
                    gap = gap.max(width);
                    Side::Edge { edge: edge as u32, reversed }
                } else {
                    middles.insert(middle);
                    first_sides.push((4 * index + side) as u32);
                    edges.push(Edge { ends: ends.map(|corner| corner as u32), sides: 1 });
                    Side::Edge { edge: edges.len() as u32 - 1, reversed: false }
                };
            }
        }
        let (vertex_of, vertex_count) = vertices.into_numbers();
        for edge in &mut edges {
            edge.ends = edge.ends.map(|corner| vertex_of[corner as usize]);
        }
        let (component, component_count) = components.into_numbers();
        let corners = vertex_of.as_chunks().0.to_vec();
        Ok(Self { sides, corners, edges, vertex_count, component, component_count, gap })
    }

    /// Vertices less edges plus patches.
    pub fn euler_characteristic(&self) -> i64 {
        (self.vertex_count + self.sides.len()) as i64 - self.edges.len() as i64
    }

    /// The sides that meet no other, as (patch, side).
    pub fn free_sides(&self) -> impl Iterator<Item = (usize, usize)> {
        let is_free = |side| matches!(side, Side::Edge { edge, .. } if self.edges[edge as usize].sides == 1);
        (0..4 * self.sides.len()).map(|k| (k / 4, k % 4)).filter(move |&(patch, side)| is_free(self.sides[patch][side]))
    }
}

/// The diagonal of the box around a side.
pub(super) fn side_size(patch: &Patch, side: usize) -> f64 {
    if patch.is_bilinear() {
        return distance(patch.side_point(side, 0.0), patch.side_point(side, 1.0));
    }
    Bounds::of(patch.probes(side / 2).map(|t| patch.side_point(side, t))).diagonal()
}

/// The greatest distance between two sides at the probes of both, unless it exceeds `limit`.
pub(super) fn side_gap(pair: [(&Patch, usize); 2], reversed: bool, limit: f64) -> Option<f64> {
    let mut gap = 0.0_f64;
    for [(patch, side), (other, other_side)] in [pair, [pair[1], pair[0]]] {
        let mut measure = |t: f64| {
            gap = gap.max(distance(
                patch.side_point(side, t),
                other.side_point(other_side, if reversed { 1.0 - t } else { t }),
            ));
            (gap <= limit).then_some(gap)
        };
        if patch.is_bilinear() && other.is_bilinear() {
            return measure(0.0).and_then(|_| measure(1.0));
        }
        for t in patch.probes(side / 2) {
            measure(t)?;
        }
    }
    Some(gap)
}

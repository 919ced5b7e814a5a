//! Which sides and corners of the patches are one, found from the geometry or from the indices of a mesh.

use super::classes::{Classes, first_sides};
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
        let (mut middles, mut firsts, mut gap) =
            (HashGrid::new(4 * patches.len(), tolerance), Vec::<u32>::new(), 0.0_f64);
        let partner = |index: usize, side: usize| {
            let patch = &patches[index];
            if side_size(patch, side) <= tolerance {
                return None;
            }
            // The middle of a side is the same in both directions.
            let middle = patch.side_point(side, 0.5);
            let found = middles.find(middle, |edge| {
                let first = firsts[edge] as usize;
                let pair = [(patch, side), (&patches[first / 4], first % 4)];
                [false, true]
                    .into_iter()
                    .find_map(|reversed| Some((first, reversed, side_gap(pair, reversed, tolerance)?)))
            });
            let (first, reversed, width) = found.unwrap_or_else(|| {
                middles.insert(middle);
                firsts.push((4 * index + side) as u32);
                (4 * index + side, false, 0.0)
            });
            gap = gap.max(width);
            Some((first, reversed))
        };
        Self::join(patches.len(), partner).map(|topology| Self { gap, ..topology })
    }

    /// What [`Self::find`] gives for bilinear patches whose `corners` are among so many distinct points.
    pub(super) fn of_corners(corners: &[[u32; 4]], points: usize) -> Parsed<Self> {
        let ends = |side: usize| SIDE_CORNERS[side % 4].map(|corner| corners[side / 4][corner]);
        let firsts = first_sides(4 * corners.len(), points, ends);
        Self::join(corners.len(), |index, side| {
            let ([from, to], first) = (ends(4 * index + side), firsts[4 * index + side] as usize);
            (from != to).then(|| (first, from != ends(first)[0]))
        })
    }

    /// For each side that is not collapsed, `partner` gives the first on its edge, as `4 · patch + side`, and whether
    /// that runs the other way.
    fn join(count: usize, mut partner: impl FnMut(usize, usize) -> Option<(usize, bool)>) -> Parsed<Self> {
        watch::phase("joining the patches")?;
        let (mut edges, mut sides) = (Vec::<Edge>::new(), vec![[Side::Collapsed; 4]; count]);
        let (mut vertices, mut components) = (Classes::new(4 * count), Classes::new(count));
        for index in 0..count {
            watch::step(index, count)?;
            for (side, corners) in SIDE_CORNERS.iter().enumerate() {
                let ends = corners.map(|corner| 4 * index + corner);
                let Some((first, reversed)) = partner(index, side) else {
                    vertices.join(ends[0], ends[1]);
                    continue;
                };
                sides[index][side] = if let Side::Edge { edge, .. } = sides[first / 4][first % 4] {
                    let own = &mut edges[edge as usize];
                    vertices.join(ends[0], own.ends[usize::from(reversed)] as usize);
                    vertices.join(ends[1], own.ends[usize::from(!reversed)] as usize);
                    components.join(index, first / 4);
                    own.sides += 1;
                    Side::Edge { edge, reversed }
                } else {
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
        Ok(Self { sides, corners, edges, vertex_count, component, component_count, gap: 0.0 })
    }

    /// The numbers of a patch's four edges and four vertices, as far as they are `wanted`. The edges are numbered
    /// first.
    #[inline]
    pub fn entities(&self, patch: usize, wanted: [bool; 8]) -> impl Iterator<Item = usize> {
        (0..8).filter(move |&k| wanted[k]).filter_map(move |k| match self.sides[patch].get(k) {
            Some(&Side::Edge { edge, .. }) => Some(edge as usize),
            Some(Side::Collapsed) => None,
            None => Some(self.edges.len() + self.corners[patch][k - 4] as usize),
        })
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

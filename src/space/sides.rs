//! Where the sides and corners of a patch stand among its `n × n` coefficients.

use crate::surface::{SIDE_CORNERS, Side, Topology};

#[inline]
pub(crate) fn corner_index(n: usize, corner: usize) -> usize {
    (n - 1) * (corner % 2 + n * (corner / 2))
}

/// The coefficients of a side between its corners, in the direction of its parameter.
#[inline]
pub(crate) fn side_indices(n: usize, side: usize) -> impl Iterator<Item = usize> {
    let (start, step) = (corner_index(n, SIDE_CORNERS[side][0]), if side < 2 { 1 } else { n });
    (1..n - 1).map(move |k| start + k * step)
}

/// The edge or vertex on which a coefficient of a patch lies, and its place there; `None` inside the patch. The edges
/// are numbered first, and then the vertices.
#[inline]
pub(crate) fn entity_of(topology: &Topology, patch: usize, n: usize, [i, j]: [usize; 2]) -> Option<(usize, usize)> {
    let is_end = |k: usize| k == 0 || k == n - 1;
    let (side, k) = if is_end(j) { (j.min(1), i) } else { is_end(i).then_some((2 + i.min(1), j))? };
    let vertex = |end: usize| (topology.edges.len() + topology.corners[patch][SIDE_CORNERS[side][end]] as usize, 0);
    Some(if is_end(k) {
        vertex(k.min(1))
    } else if let Side::Edge { edge, reversed } = topology.sides[patch][side] {
        (edge as usize, if reversed { n - 2 - k } else { k - 1 })
    } else {
        vertex(0)
    })
}

//! Where the sides and corners of a patch stand among its `n × n` coefficients.

use crate::surface::SIDE_CORNERS;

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

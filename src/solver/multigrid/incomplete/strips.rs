//! The order within a patch: the insides of its strips row by row, and then their borders.
//!
//! The strips depend on the level alone, so threads and ranks change no bit. Between two lie `p` rows, which join the
//! sides as a border, so that each strip is eliminated and substituted without the others.

use std::ops::Range;

use crate::solver::frontal::PatchFront;
use crate::space::{corner_index, side_indices};
use crate::spline::Uniform;

/// The spans of a strip: on a surface of few patches, and on others.
const SPANS: [usize; 2] = [128, 512];
const FEW_PATCHES: usize = 3;

/// What all patches have alike.
pub(super) struct Strip {
    /// Its rows with the border above, and for the first also that below.
    pub rows: Range<usize>,
    /// The rows that the inside is joined to.
    pub reach: Range<usize>,
    /// The indices in the patch of the `inside` coefficients, and then of the border's in those rows.
    pub order: Vec<u32>,
    pub inside: usize,
    /// The place in `order` of each coefficient of those rows.
    pub places: Vec<u32>,
}

/// The rows inside each strip.
fn insides(basis: Uniform, patches: usize) -> Vec<Range<usize>> {
    let (n, count) = (basis.size(), (basis.spans() / SPANS[usize::from(patches > FEW_PATCHES)]).max(1));
    let start = |k: usize| 1 + k * (n - 2 + basis.degree) / count;
    (0..count).map(|k| start(k)..start(k + 1) - basis.degree).collect()
}

/// For a surface of so many `patches`.
pub(super) fn strips(basis: Uniform, patches: usize) -> Vec<Strip> {
    let (n, p) = (basis.size(), basis.degree);
    let strip = |inside: Range<usize>| {
        let reach = inside.start.saturating_sub(p)..n.min(inside.end + p);
        let is_inside =
            |&index: &u32| inside.contains(&(index as usize / n)) && (1..n - 1).contains(&(index as usize % n));
        let (inner, border): (Vec<u32>, Vec<u32>) =
            ((reach.start * n) as u32..(reach.end * n) as u32).partition(is_inside);
        let (order, mut places) = ([&inner[..], &border].concat(), vec![0; reach.len() * n]);
        order.iter().zip(0..).for_each(|(&index, place)| places[index as usize - reach.start * n] = place);
        let rows = if inside.start == 1 { 0 } else { inside.start }..reach.end;
        Strip { rows, reach, inside: inner.len(), order, places }
    };
    insides(basis, patches).into_iter().map(strip).collect()
}

/// The one front of a patch. It eliminates the rows between the strips and the `private` sides; the other sides and
/// corners are its boundary.
pub(super) fn border_front(basis: Uniform, patches: usize, private: [bool; 4]) -> PatchFront {
    let (n, insides) = (basis.size(), insides(basis, patches));
    let between = insides.windows(2).flat_map(|pair| {
        let rows = pair[0].end..pair[1].start;
        (1..n - 1).flat_map(move |i| rows.clone().map(move |j| j * n + i))
    });
    let outer = |wanted: bool| {
        let corners = (0..4).filter(move |&k| (private[k / 2] && private[2 + k % 2]) == wanted);
        let sides = (0..4).filter(move |&side| private[side] == wanted).flat_map(|side| side_indices(n, side));
        sides.chain(corners.map(|corner| corner_index(n, corner)))
    };
    let mut coefficients = Vec::from_iter(between.chain(outer(true)).map(|index| index as u32));
    let pivots = coefficients.len();
    coefficients.extend(outer(false).map(|index| index as u32));
    PatchFront { coefficients, pivots, maps: Vec::new(), patches: 0..0 }
}

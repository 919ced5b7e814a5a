//! Cuts patches into equal parts of their parameters. The surface does not move.

use super::assembly::{Assembly, require_patches};
use super::cut::{member, parameter_classes};
use super::message::Parsed;
use super::patch::Patch;
use super::watch;
use crate::flags::spell;

/// Dividing makes this many patches at most.
pub(super) const MAX_PATCHES: usize = 10_000_000;

pub(super) fn too_many(option: &str, remedy: &str) -> String {
    format!("{option} would give over {MAX_PATCHES} patches; {remedy}")
}

/// Each patch as `2^times × 2^times` consecutive ones, in Morton order so that neighbours stay close.
pub(super) fn split(whole: &Assembly, times: u32) -> Parsed<Assembly> {
    let (side, each) = (1_usize << times, 1_usize << (2 * times));
    if whole.patches.len() * each > MAX_PATCHES {
        return Err(too_many(&spell(&format!("--split {times}")), "lower it"));
    }
    let even_bits = |code: usize| (0..times).fold(0, |number, bit| number | (code >> (2 * bit) & 1) << bit);
    let count = whole.patches.len() * each;
    require_patches(count, whole.patches.iter().map(|patch| pieces_bytes(patch, [side; 2])).sum())?;
    watch::phase("splitting the patches")?;
    let pieces = (0..count).map(|index| {
        watch::step(index, count)?;
        Ok(piece(&whole.patches[index / each], [even_bits(index % each), even_bits((index % each) >> 1)], [side; 2]))
    });
    whole.in_pieces(gathered(count, pieces)?, (0..count).map(|piece| piece / each))
}

/// Into how many parts each patch goes along `u` and `v`, so that none is longer than `size` and all conform.
/// `None` if they would be more than `most` in all.
pub(super) fn parts(whole: &Assembly, size: f64, most: usize) -> Option<Vec<[usize; 2]>> {
    let (class_of, count) = parameter_classes(&whole.topology);
    let mut needs = vec![1.0_f64; count];
    for (index, &class) in class_of.iter().enumerate() {
        // The slack keeps rounding from adding a part where the lengths are round numbers.
        let own = (whole.measures.extents[index / 4][index / 2 % 2] / size - 1e-9).ceil();
        needs[class as usize] = needs[class as usize].max(own);
    }
    let parts = (0..whole.patches.len()).map(|patch| [0, 1].map(|d| needs[class_of[member(patch, d, false)] as usize]));
    let total: f64 = parts.clone().map(|[m, n]| m * n).sum();
    (total <= most as f64).then(|| parts.map(|counts| counts.map(|count| count as usize)).collect())
}

/// Each patch in the given [`parts`].
pub(super) fn into_parts(whole: &Assembly, parts: &[[usize; 2]]) -> Parsed<Assembly> {
    let places = parts.iter().enumerate().flat_map(|(patch, &[m, n])| (0..m * n).map(move |k| (patch, [k % m, k / m])));
    let count = parts.iter().map(|[m, n]| m * n).sum();
    require_patches(count, whole.patches.iter().zip(parts).map(|(patch, &parts)| pieces_bytes(patch, parts)).sum())?;
    let pieces = places
        .clone()
        .enumerate()
        .map(|(index, (patch, at))| watch::step(index, count).map(|()| piece(&whole.patches[patch], at, parts[patch])));
    whole.in_pieces(gathered(count, pieces)?, places.map(|place| place.0))
}

/// In a vector that takes no more memory than it must.
fn gathered(count: usize, mut pieces: impl Iterator<Item = Parsed<Patch>>) -> Parsed<Vec<Patch>> {
    let mut all = Vec::with_capacity(count);
    pieces.try_for_each(|piece| piece.map(|piece| all.push(piece))).map(|()| all)
}

/// What the pieces of a patch take. Each cut adds at most the rows of control points of one span.
pub(super) fn pieces_bytes(patch: &Patch, parts: [usize; 2]) -> usize {
    let rows = [0, 1].map(|d| patch.counts()[d] + (parts[d] - 1) * (patch.degree[d] + 1));
    let knots = 8 * (rows[0] * parts[1] + rows[1] * parts[0]);
    parts[0] * parts[1] * Patch::bytes(patch.degree, [0; 2]) + knots + 32 * rows[0] * rows[1]
}

fn piece(patch: &Patch, at: [usize; 2], counts: [usize; 2]) -> Patch {
    // A cut that misses a knot by rounding would leave a span of no width.
    let bound = |direction: usize, end: usize| {
        let exact = (at[direction] + end) as f64 / counts[direction] as f64;
        patch.knots[direction].iter().copied().find(|knot| (knot - exact).abs() < 1e-12).unwrap_or(exact)
    };
    if patch.is_bilinear() {
        let corner = |k: usize| patch.evaluate(bound(0, k % 2), bound(1, k / 2)).point;
        return Patch::bilinear(std::array::from_fn(corner));
    }
    patch.restrict(1, [bound(1, 0), bound(1, 1)]).restrict(0, [bound(0, 0), bound(0, 1)])
}

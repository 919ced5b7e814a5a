//! Cuts along parameter lines: where a map has a kink, and on through the neighbours.

use super::assembly::require_patches;
use super::classes::Classes;
use super::divide::pieces_bytes;
use super::message::Parsed;
use super::patch::Patch;
use super::topology::{Side, Topology};
use super::vector::{distance, norm};
use super::watch;
use crate::spline::find_span;

/// Cuts may make this many patches at most.
const MAX_PIECES: usize = 2_000_000;

/// A relative jump of the derivative below this is the rounding of a file's digits.
const SMOOTH_BELOW: f64 = 1e-5;

/// The line across a patch on which the parameter of `direction` equals `at`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Cut {
    pub patch: usize,
    pub direction: usize,
    pub at: f64,
}

/// The knot lines across which a map is not C¹. A jump that moves no point by a tenth of `tolerance` is none.
pub(super) fn kinks(patches: &[Patch], tolerance: f64) -> Vec<Cut> {
    let mut cuts = Vec::new();
    for (index, patch) in patches.iter().enumerate() {
        for direction in 0..2 {
            let degree = patch.degree[direction];
            let mut before = degree;
            for run in patch.knots[direction][degree + 1..patch.counts()[direction]].chunk_by(|a, b| a == b) {
                if run.len() >= degree && jumps(patch, direction, [before, before + run.len()], tolerance) {
                    cuts.push(Cut { patch: index, direction, at: run[0] });
                }
                before += run.len();
            }
        }
    }
    cuts
}

/// Whether the map or its derivative differs between two adjacent spans, on the line that they share.
fn jumps(patch: &Patch, direction: usize, spans: [usize; 2], tolerance: f64) -> bool {
    let knots = &patch.knots[direction];
    let (at, width) = (knots[spans[1]], spans.map(|span| knots[span + 1] - knots[span]));
    patch.probes(1 - direction).any(|across| {
        let other = find_span(&patch.knots[1 - direction], patch.degree[1 - direction], across);
        let [(point, slope), (next_point, next_slope)] = spans.map(|span| {
            let jet = if direction == 0 {
                patch.evaluate_in([span, other], [at, across])
            } else {
                patch.evaluate_in([other, span], [across, at])
            };
            (jet.point, [jet.du, jet.dv][direction])
        });
        let jump = distance(slope, next_slope);
        let is_kink = jump > SMOOTH_BELOW * norm(slope) && jump * width[0].min(width[1]) > 0.1 * tolerance;
        is_kink || distance(point, next_point) > tolerance
    })
}

/// The place of a patch's parameter in [`parameter_classes`].
pub(super) fn member(patch: usize, direction: usize, mirrored: bool) -> usize {
    4 * patch + 2 * direction + usize::from(mirrored)
}

/// The class of each [`member`], and the number of classes.
///
/// Parameters that are tied through edges form a class, and share their cuts. Each parameter appears twice, forward and
/// mirrored, so that a class which returns mirrored, as on a Möbius strip, needs no special case.
pub(super) fn parameter_classes(topology: &Topology) -> (Vec<u32>, usize) {
    let mut classes = Classes::new(4 * topology.sides.len());
    let mut first_members = vec![None; topology.edges.len()];
    for (patch, sides) in topology.sides.iter().enumerate() {
        for (side, &kind) in sides.iter().enumerate() {
            if let Side::Edge { edge, reversed } = kind {
                let own = member(patch, side / 2, reversed);
                let first = *first_members[edge as usize].get_or_insert(own);
                classes.join(own, first);
                classes.join(own ^ 1, first ^ 1);
            }
        }
    }
    classes.into_numbers()
}

/// The pieces into which the cuts and their continuations divide the patches, each with the index of its patch.
pub(super) fn apply(
    patches: Vec<Patch>,
    topology: &Topology,
    extents: &[[f64; 2]],
    cuts: &[Cut],
    tolerance: f64,
) -> Parsed<Vec<(usize, Patch)>> {
    let (class_of, class_count) = parameter_classes(topology);
    let class = |patch, direction, mirrored| class_of[member(patch, direction, mirrored)] as usize;
    let mut resolutions = vec![f64::INFINITY; class_count];
    for (index, &class) in class_of.iter().enumerate() {
        let own = 0.5 * tolerance / extents[index / 4][index / 2 % 2];
        resolutions[class as usize] = resolutions[class as usize].min(own);
    }
    let mut lines = vec![Vec::new(); class_count];
    for cut in cuts {
        lines[class(cut.patch, cut.direction, false)].push(cut.at);
        lines[class(cut.patch, cut.direction, true)].push(1.0 - cut.at);
    }
    for (lines, &resolution) in lines.iter_mut().zip(&resolutions) {
        lines.retain(|at| (resolution..1.0 - resolution).contains(at));
        lines.sort_by(f64::total_cmp);
        lines.dedup_by(|next, kept| *next - *kept < resolution);
    }
    let parts = |patch| [0, 1].map(|direction| lines[class(patch, direction, false)].len() + 1);
    let count: usize = (0..patches.len()).map(|patch| parts(patch).iter().product::<usize>()).sum();
    if count > MAX_PIECES.max(patches.len()) {
        return Err(format!(
            "cutting it at its kinks and T-junctions would give over {MAX_PIECES} patches; export a mesh instead"
        ));
    }
    require_patches(count, patches.iter().enumerate().map(|(index, patch)| pieces_bytes(patch, parts(index))).sum())?;
    let mut pieces = Vec::with_capacity(count);
    for (index, patch) in patches.into_iter().enumerate() {
        let [along_u, along_v] = [0, 1].map(|direction| {
            let class = class(index, direction, false);
            let inner = lines[class].iter().map(|&at| snap(&patch.knots[direction], at, resolutions[class]));
            let mut bounds: Vec<_> = [0.0].into_iter().chain(inner).chain([1.0]).collect();
            bounds.dedup();
            bounds
        });
        for v in along_v.windows(2) {
            watch::tick()?;
            let strip = patch.restrict(1, [v[0], v[1]]);
            pieces.extend(along_u.windows(2).map(|u| (index, strip.restrict(0, [u[0], u[1]]))));
        }
    }
    Ok(pieces)
}

/// The nearest knot if it is within `resolution`, so that a cut leaves no sliver of a span.
fn snap(knots: &[f64], at: f64, resolution: f64) -> f64 {
    let next = knots.partition_point(|&knot| knot < at).clamp(1, knots.len() - 1);
    let nearest = if at - knots[next - 1] < knots[next] - at { knots[next - 1] } else { knots[next] };
    if (nearest - at).abs() < resolution { nearest } else { at }
}

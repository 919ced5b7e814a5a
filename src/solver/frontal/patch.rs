//! Nested dissection inside a patch. All patches with the same free sides share one.

use std::ops::Range;

use crate::space::{corner_index, side_indices};
use crate::spline::Uniform;

/// A rectangle of up to so many coefficients is one front. Smaller fronts cost more in moves than they save in entries.
const LEAF: usize = 24;

/// One front. Its rows are its pivots and then its boundary, each in the order of elimination.
pub(in crate::solver) struct PatchFront {
    /// The index in the patch, or in the subdomain, of each row.
    pub coefficients: Vec<u32>,
    pub pivots: usize,
    /// For each child, the row here of each row of its boundary.
    pub maps: Vec<Vec<u32>>,
    /// In a subdomain, the patches whose entries it takes in.
    pub patches: Range<usize>,
}

type Rectangle = [Range<usize>; 2];

/// The fronts of a patch in postorder. They eliminate its inside and the sides that are `private`; the other sides and
/// corners are the boundary of the last front.
pub(in crate::solver) fn dissect(basis: Uniform, private: [bool; 4]) -> Vec<PatchFront> {
    let (n, p) = (basis.size(), basis.degree);
    let range = |first: usize| usize::from(!private[first])..n - usize::from(!private[first + 1]);
    let (whole, mut fronts, mut rectangles) = ([range(2), range(0)], Vec::new(), Vec::new());
    halve(whole.clone(), basis, &mut fronts, &mut rectangles);

    let is_outside = |[us, vs]: &Rectangle, index: usize| !us.contains(&(index % n)) || !vs.contains(&(index / n));
    let sides = (0..4).flat_map(|side| side_indices(n, side)).chain((0..4).map(|corner| corner_index(n, corner)));
    let shared: Vec<u32> = sides.filter(|&index| is_outside(&whole, index)).map(|index| index as u32).collect();
    let mut position = vec![0; n * n];
    let eliminated = fronts.iter().flat_map(|front| &front.coefficients).chain(&shared);
    eliminated.zip(0..).for_each(|(&index, place)| position[index as usize] = place);

    let last = fronts.len() - 1;
    for (front, rectangle) in fronts[..last].iter_mut().zip(&rectangles) {
        let [us, vs] = rectangle.clone().map(|range| range.start.saturating_sub(p)..n.min(range.end + p));
        let around = vs.flat_map(|j| us.clone().map(move |i| j * n + i));
        front.coefficients.extend(around.filter(|&index| is_outside(rectangle, index)).map(|index| index as u32));
        front.coefficients[front.pivots..].sort_unstable_by_key(|&index| position[index as usize]);
    }
    fronts[last].coefficients.extend(shared);

    let mut orphans: Vec<usize> = Vec::new();
    for parent in 0..=last {
        fronts[parent].coefficients.iter().zip(0..).for_each(|(&index, row)| position[index as usize] = row);
        let map = |child: &PatchFront| {
            child.coefficients[child.pivots..].iter().map(|&index| position[index as usize]).collect()
        };
        let children = orphans.drain(orphans.len() - fronts[parent].maps.len()..);
        fronts[parent].maps = children.map(|child| map(&fronts[child])).collect();
        orphans.push(parent);
    }
    fronts
}

/// The direction to cut, and the two halves with their separator of `p` lines.
fn separate(rectangle: &Rectangle, degree: usize) -> Option<(usize, [Rectangle; 3])> {
    let cut = usize::from(rectangle[1].len() >= rectangle[0].len());
    let Range { start, end } = rectangle[cut];
    if rectangle[0].len() * rectangle[1].len() <= LEAF || end - start < degree + 2 {
        return None;
    }
    let middle = start + (end - start - degree) / 2;
    let part =
        |range: Range<usize>| if cut == 0 { [range, rectangle[1].clone()] } else { [rectangle[0].clone(), range] };
    Some((cut, [start..middle, middle + degree..end, middle..middle + degree].map(part)))
}

fn halve(rectangle: Rectangle, basis: Uniform, fronts: &mut Vec<PatchFront>, rectangles: &mut Vec<Rectangle>) {
    let (mut cut, mut pivots, mut children) = (0, rectangle.clone(), 0);
    if let Some((direction, [first, second, separator])) = separate(&rectangle, basis.degree) {
        halve(first, basis, fronts, rectangles);
        halve(second, basis, fronts, rectangles);
        (cut, pivots, children) = (direction, separator, 2);
    }
    // Along the separator, so that what a smaller front touches of it is one run of rows.
    let steps = [1, basis.size()];
    let index =
        |along: usize| pivots[cut].clone().map(move |across| (along * steps[1 - cut] + across * steps[cut]) as u32);
    let coefficients: Vec<u32> = pivots[1 - cut].clone().flat_map(index).collect();
    fronts.push(PatchFront {
        pivots: coefficients.len(),
        coefficients,
        maps: vec![Vec::new(); children],
        patches: 0..0,
    });
    rectangles.push(rectangle);
}

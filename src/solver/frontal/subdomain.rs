//! Nested dissection inside a subdomain, along the bisection of its patches.

use std::cmp::Reverse;

use super::patch::PatchFront;
use crate::space::{Space, Subdomain};
use crate::surface::{Bisection, Branch};

/// Patches are gathered below one front until they have about so many coefficients together.
const LEAF: usize = 48;

/// A row with its turn: the depth of the front that eliminates it, and for the border, which has 0, its place there.
type Key = (Reverse<u8>, u16, u16);

struct Dissection<'a> {
    bisection: &'a Bisection,
    subdomain: &'a Subdomain,
    /// The place of the subdomain's first patch among the leaves, and the coefficients of a patch.
    start: usize,
    len: usize,
    /// The most patches in a leaf.
    leaf: usize,
    keys: Vec<Key>,
    /// The place of each row in the latest front that has it.
    places: Vec<u32>,
    fronts: Vec<PatchFront>,
}

/// The fronts of the subdomain on this `branch` in postorder. The boundary of the last is its border.
pub(super) fn dissect(space: &Space, subdomain: &Subdomain, branch: &Branch) -> Vec<PatchFront> {
    let (bisection, len, leaf) = (&*space.domain.bisection, space.n().pow(2), (LEAF / (space.n() - 1).pow(2)).max(1));
    let mut extents = vec![[usize::MAX, 0]; subdomain.range.len()];
    for (rows, place) in subdomain.rows.chunks_exact(len).zip(branch.places.clone()) {
        rows.iter().for_each(|&row| extents[usize::from(row)] = [extents[usize::from(row)][0].min(place), place]);
    }
    let key = |(&extent, row)| (Reverse(1 + bisection.depth(branch, extent, leaf)), row, row);
    let mut keys = Vec::from_iter(extents.iter().zip(0..).map(key));
    subdomain.border.iter().zip(0..).for_each(|(&row, place)| keys[usize::from(row)] = (Reverse(0), place, row));
    let (start, places) = (branch.places.start, vec![u32::MAX; keys.len()]);
    let mut dissection = Dissection { bisection, subdomain, start, len, leaf, keys, places, fronts: Vec::new() };
    dissection.add(branch, 1);
    dissection.fronts
}

impl Dissection<'_> {
    /// Adds the front of `branch` with all below it, and returns its boundary.
    fn add(&mut self, branch: &Branch, depth: u8) -> Vec<Key> {
        let (mut children, mut patches) = (Vec::new(), 0..0);
        let mut rows = if branch.places.len() > self.leaf {
            children.extend(self.bisection.halves(branch).map(|half| self.add(&half, depth + 1)));
            children.concat()
        } else {
            patches = branch.places.start - self.start..branch.places.end - self.start;
            let all = self.subdomain.rows[patches.start * self.len..patches.end * self.len]
                .iter()
                .map(|&row| usize::from(row));
            let mark = u32::MAX - 1 - patches.start as u32;
            all.filter(|&row| std::mem::replace(&mut self.places[row], mark) != mark)
                .map(|row| self.keys[row])
                .collect()
        };
        rows.sort();
        rows.dedup();
        rows.iter().zip(0..).for_each(|(key, place)| self.places[usize::from(key.2)] = place);
        let map = |child: &Vec<Key>| child.iter().map(|key| self.places[usize::from(key.2)]).collect();
        let (maps, pivots) = (children.iter().map(map).collect(), rows.partition_point(|key| key.0.0 == depth));
        self.fronts.push(PatchFront {
            coefficients: rows.iter().map(|key| key.2.into()).collect(),
            pivots,
            maps,
            patches,
        });
        rows.split_off(pivots)
    }
}

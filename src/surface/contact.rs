//! Free sides that lie along one another or touch a patch: the places where a field would have a seam.

use std::collections::BTreeMap;

use super::index::Index;
use super::measure::Measures;
use super::message::Parsed;
use super::patch::Patch;
use super::topology::{Topology, side_size};
use super::vector::{Bounds, Point, add, distance, norm, scale};
use super::watch;

/// Sides are near when their distance is below this share of their length, and of their patches' width.
const NEAR: f64 = 0.05;

/// What a free side takes beside its curve and the index: mostly the places where it meets others.
const SIDE_BYTES: usize = 400;

/// A side, as (patch, side).
pub(super) type SideId = (usize, usize);

/// Two free sides that run along each other.
pub(super) struct Overlap {
    pub sides: [SideId; 2],
    /// Where the common stretch begins and ends, in the parameter of each side.
    pub stretches: [[f64; 2]; 2],
    /// The greatest distance between the curves on that stretch, whatever their parametrisation.
    pub gap: f64,
}

/// The free sides of a surface, with how near another must come to count as touching.
pub(super) struct FreeSides {
    sides: Vec<SideId>,
    curves: Vec<Patch>,
    reaches: Vec<f64>,
}

impl FreeSides {
    /// All within the first of `limits` counts as near, and nothing beyond the second.
    pub fn new(patches: &[Patch], topology: &Topology, measures: &Measures, limits: [f64; 2]) -> Parsed<Self> {
        watch::phase("looking for seams")?;
        let sides: Vec<_> = topology.free_sides().collect();
        let bytes = |&(patch, side): &SideId| {
            Patch::bytes([patches[patch].degree[side / 2], 1], [patches[patch].counts()[side / 2], 2]) + SIDE_BYTES
        };
        let subject = format!("a surface with {} free sides", sides.len());
        watch::require(&subject, sides.iter().map(bytes).sum(), "take fewer patches")?;
        let local_reach = |&(patch, side): &SideId| {
            let width = measures.areas[patch] / measures.extents[patch][side / 2];
            (NEAR * width.min(side_size(&patches[patch], side))).min(limits[1]).max(limits[0])
        };
        Ok(Self {
            curves: sides.iter().map(|&(patch, side)| patches[patch].side_curve(side)).collect(),
            reaches: sides.iter().map(local_reach).collect(),
            sides,
        })
    }

    fn point(&self, curve: usize, t: f64) -> Point {
        self.curves[curve].evaluate(t, 0.0).point
    }

    /// A common stretch begins and ends where one of the two sides ends, so the ends are all that must be searched.
    pub fn overlaps(&self) -> Parsed<Vec<Overlap>> {
        let index = Index::new(&self.curves)?;
        // For each pair of curves, the parameters on both of the places where one ends on the other.
        let mut meetings: BTreeMap<[usize; 2], Vec<[f64; 2]>> = BTreeMap::new();
        for (curve, &reach) in self.reaches.iter().enumerate() {
            watch::tick()?;
            for end in [0.0, 1.0] {
                let mut found = index.within(&self.curves, self.point(curve, end), reach);
                found.retain(|other| other.patch != curve);
                // Keep the nearest point of each other curve: both ends of it, if it is a loop.
                found.sort_by(|a, b| a.patch.cmp(&b.patch).then(a.distance.total_cmp(&b.distance)));
                found.dedup_by(|next, kept| next.patch == kept.patch && (next.u - kept.u).abs() < 0.5);
                for other in found {
                    let (pair, at) = if curve < other.patch {
                        ([curve, other.patch], [end, other.u])
                    } else {
                        ([other.patch, curve], [other.u, end])
                    };
                    meetings.entry(pair).or_default().push(at);
                }
            }
        }
        let mut overlaps = Vec::new();
        for (pair, mut places) in meetings {
            watch::tick()?;
            places.sort_by(|a, b| a[0].total_cmp(&b[0]));
            overlaps.extend(places.windows(2).filter_map(|ends| self.overlap(&index, pair, [ends[0], ends[1]])));
        }
        Ok(overlaps)
    }

    fn overlap(&self, index: &Index, pair: [usize; 2], ends: [[f64; 2]; 2]) -> Option<Overlap> {
        let stretches = [0, 1].map(|k| [ends[0][k], ends[1][k]]);
        let along = |step: u32| self.point(pair[0], ends[0][0] + (ends[1][0] - ends[0][0]) * f64::from(step) / 16.0);
        let reach = self.reaches[pair[0]].min(self.reaches[pair[1]]);
        if distance(along(0), along(8)) <= 2.0 * reach {
            return None;
        }
        let mut gap = 0.0_f64;
        for step in 0..=16 {
            gap = gap.max(index.nearest(&self.curves, along(step), reach, |curve| curve == pair[1])?.distance);
        }
        Some(Overlap { sides: pair.map(|curve| self.sides[curve]), stretches, gap })
    }

    /// The free sides that touch or cross a patch to which they are not joined, each with that patch.
    pub fn touches(&self, patches: &[Patch], topology: &Topology, measures: &Measures) -> Parsed<Vec<(SideId, usize)>> {
        if self.sides.is_empty() {
            return Ok(Vec::new());
        }
        let (curves, farthest) = (Index::new(&self.curves)?, self.reaches.iter().copied().fold(0.0, f64::max));
        let is_near = watch::map(patches.len(), |patch| {
            let bounds = Bounds::of(patches[patch].control_points());
            curves.is_near(scale(add(bounds.low, bounds.high), 0.5), 0.51 * bounds.diagonal() + farthest)
        })?;
        let near = Vec::from_iter((0..patches.len()).filter(|&patch| is_near[patch]));
        let patches = &Vec::from_iter(near.iter().map(|&patch| patches[patch].clone()));
        let index = Index::new(patches)?;
        // What lies just beyond a thin neighbour is near, but does not touch.
        let mut clearances = vec![f64::INFINITY; topology.vertex_count];
        for (patch, corners) in topology.corners.iter().enumerate() {
            for &vertex in corners {
                clearances[vertex as usize] = clearances[vertex as usize].min(NEAR * measures.width(patch));
            }
        }
        let touched = |curve: usize| {
            let own = self.sides[curve].0;
            let reach = topology.corners[own]
                .iter()
                .map(|&vertex| clearances[vertex as usize])
                .fold(0.1 * self.reaches[curve], f64::min);
            let is_stranger = |other: usize| {
                !topology.corners[near[other]].iter().any(|vertex| topology.corners[own].contains(vertex))
            };
            // Walk along the side, each step as far as no stranger can be. A neighbour is near at the ends in any
            // case, so it counts only if the middle lies right on it.
            let mut t = 0.0_f64;
            loop {
                let jet = self.curves[curve].evaluate(t, 0.0);
                let horizon = (0.25 * norm(jet.du)).max(reach);
                let clear = match index.nearest(patches, jet.point, horizon, is_stranger) {
                    Some(found) if found.distance <= reach => return Some(near[found.patch]),
                    found => found.map_or(horizon, |found| found.distance),
                };
                if t == 1.0 {
                    let found =
                        index.nearest(patches, self.point(curve, 0.5), 0.01 * reach, |other| near[other] != own)?;
                    return Some(near[found.patch]);
                }
                t = (t + (clear / norm(jet.du)).clamp(1e-4, 0.25)).min(1.0);
            }
        };
        let others = watch::map(self.sides.len(), touched)?;
        Ok(self.sides.iter().zip(others).filter_map(|(&side, other)| Some((side, other?))).collect())
    }
}

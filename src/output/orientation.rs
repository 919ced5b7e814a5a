//! Which way the normal of each patch must point, so that neighbours agree.

use crate::spline::GaussRule;
use crate::surface::vector::{cross, dot, sub};
use crate::surface::{Side, Surface};

/// Whether the parameter of each side runs anticlockwise round the patch.
const ANTICLOCKWISE: [bool; 4] = [true, false, false, true];
/// The sign of an enclosed volume needs few Gauss points.
const POINTS: usize = 4;

pub(super) struct Orientation {
    /// Whether each patch's normal is the opposite of ∂u × ∂v.
    pub flipped: Vec<bool>,
    /// False for a surface with one side, such as a Möbius strip.
    pub is_consistent: bool,
}

impl Orientation {
    /// A closed part faces outward. An open one faces as its first patch does. Parts end where more than two patches
    /// meet.
    pub fn of(surface: &Surface) -> Self {
        let topology = surface.topology();
        let edges_of = |patch: usize| {
            topology.sides[patch].into_iter().zip(ANTICLOCKWISE).filter_map(|(side, anticlockwise)| match side {
                Side::Edge { edge, reversed } => Some((edge as usize, anticlockwise != reversed)),
                Side::Collapsed => None,
            })
        };
        // The patches on each edge, each with whether it runs along the edge.
        let mut users = vec![[(usize::MAX, false); 2]; topology.edges.len()];
        for patch in 0..surface.patch_count() {
            edges_of(patch).for_each(|(edge, along)| users[edge] = [(patch, along), users[edge][0]]);
        }
        let (mut flipped, mut is_consistent) = (vec![None; surface.patch_count()], true);
        for first in 0..surface.patch_count() {
            if flipped[first].is_some() {
                continue;
            }
            flipped[first] = Some(false);
            let (mut part, mut next, mut is_closed) = (vec![first], 0, true);
            while let Some(&patch) = part.get(next) {
                next += 1;
                for (edge, _) in edges_of(patch) {
                    is_closed &= topology.edges[edge].sides > 1;
                    if topology.edges[edge].sides != 2 {
                        continue;
                    }
                    // Neighbours that face the same way run along their edge in opposite directions.
                    let [(a, a_along), (b, b_along)] = users[edge];
                    let (other, wanted) = (a + b - patch, flipped[patch].map(|own| own != (a_along == b_along)));
                    if flipped[other].is_none() {
                        flipped[other] = wanted;
                        part.push(other);
                    }
                    is_consistent &= flipped[other] == wanted;
                }
            }
            if is_closed && enclosed_volume(surface, &part, &flipped) < 0.0 {
                part.iter().for_each(|&patch| flipped[patch] = flipped[patch].map(|own| !own));
            }
        }
        Self { flipped: flipped.into_iter().flatten().collect(), is_consistent }
    }
}

/// Three times the volume, by the divergence theorem.
fn enclosed_volume(surface: &Surface, part: &[usize], flipped: &[Option<bool>]) -> f64 {
    let (rule, origin) = (GaussRule::new(POINTS), surface.patches()[part[0]].evaluate(0.5, 0.5).point);
    let mut volume = 0.0;
    for &index in part {
        let patch = &surface.patches()[index];
        let sign = if flipped[index] == Some(true) { -1.0 } else { 1.0 };
        let [along_u, along_v] = [0, 1].map(|direction| {
            let nodes = |[from, to]: [f64; 2]| {
                rule.points
                    .iter()
                    .zip(&rule.weights)
                    .map(move |(t, weight)| (from + t * (to - from), weight * (to - from)))
            };
            patch.spans(direction).flat_map(nodes).collect::<Vec<_>>()
        });
        for (&(u, first), &(v, second)) in along_u.iter().flat_map(|u| along_v.iter().map(move |v| (u, v))) {
            let jet = patch.evaluate(u, v);
            volume += sign * first * second * dot(sub(jet.point, origin), cross(jet.du, jet.dv));
        }
    }
    volume
}

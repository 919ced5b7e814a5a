//! A transform that depends on u alone, as a polygon over the values of one field.
//!
//! A jump is a very short and steep side. The mean over a triangle on which u is linear is then a sum over a few sides,
//! where a quadrature would need thousands of points.

use crate::field::Formula;

/// The first look at the transform has so many intervals.
const INTERVALS: usize = 2048;
/// The polygon stays this near to the transform, relative to its value or else to its usual size.
const TOLERANCE: f64 = 2e-5;
/// An interval is halved at most so often, and is then a jump.
const HALVINGS: usize = 24;
/// A transform with more corners has a pole, or oscillates wildly.
const MAX_CORNERS: usize = 1 << 16;
/// So has one whose peak grows by this factor after the first look.
const MAX_GROWTH: f64 = 16.0;
/// So many of the field's coefficients tell the transform's usual size.
const SAMPLED: usize = 1024;

pub(super) struct Graph {
    /// `[u, g(u)]`, ascending.
    corners: Vec<[f64; 2]>,
    /// `[u, height]`, ascending.
    jumps: Vec<[f64; 2]>,
}

impl Graph {
    /// Over the range of the `coefficients`, which holds that of the field. `None` if the transform depends on the
    /// position, or is not finite or not tame there.
    pub fn new(transform: &Formula, coefficients: &[f64]) -> Option<Self> {
        if transform.depends_on_position() {
            return None;
        }
        let graph = |us: Vec<f64>| {
            let mut values = vec![0.0; us.len()];
            transform.evaluate(&us, &us, &us, Some(&us), &mut values);
            values
                .iter()
                .all(|value| value.is_finite())
                .then(|| Vec::from_iter(us.into_iter().zip(values).map(<[f64; 2]>::from)))
        };
        let (low, high) = coefficients.iter().fold((f64::MAX, f64::MIN), |(low, high), &u| (low.min(u), high.max(u)));
        let usual = graph(coefficients.iter().copied().step_by(coefficients.len().div_ceil(SAMPLED)).collect())?;
        let usual = usual.iter().map(|[_, value]| value.abs()).sum::<f64>() / usual.len() as f64;
        let mut corners = graph((0..=INTERVALS).map(|k| low + (high - low) * k as f64 / INTERVALS as f64).collect())?;
        let greatest = MAX_GROWTH * corners.iter().fold(usual, |peak, [_, value]| peak.max(value.abs()));
        let mut open = Vec::from_iter(corners.windows(2).map(|ends| [ends[0], ends[1]]));
        for _ in 0..HALVINGS {
            let middles = graph(open.iter().map(|[[a, _], [b, _]]| 0.5 * (a + b)).collect())?;
            let is_bent = |([a, b], middle): &([[f64; 2]; 2], [f64; 2])| {
                (middle[1] - 0.5 * (a[1] + b[1])).abs() > TOLERANCE * usual.max(middle[1].abs())
            };
            let bent = Vec::from_iter(open.into_iter().zip(middles).filter(is_bent));
            corners.extend(bent.iter().map(|(_, middle)| *middle));
            open = bent.into_iter().flat_map(|([a, b], middle)| [[a, middle], [middle, b]]).collect();
            if corners.len() > MAX_CORNERS || open.as_flattened().iter().any(|[_, value]| value.abs() > greatest) {
                return None;
            }
        }
        corners.sort_by(|a, b| a[0].total_cmp(&b[0]));
        corners.dedup_by_key(|corner| corner[0]);
        let is_level = |k: usize| {
            corners.get(k.wrapping_sub(1)..k + 2).is_some_and(|run| run.iter().all(|own| own[1] == run[0][1]))
        };
        let corners = Vec::from_iter((0..corners.len()).filter(|&k| !is_level(k)).map(|k| corners[k]));
        let mut jumps =
            Vec::from_iter(open.into_iter().map(|[a, b]| [a[0], (b[1] - a[1]).abs()]).filter(|jump| jump[1] > 0.0));
        jumps.sort_by(|a, b| a[0].total_cmp(&b[0]));
        (corners.len() > 1).then_some(Self { corners, jumps })
    }

    /// The first corner of the side on which `u` lies.
    fn side(&self, u: f64) -> usize {
        self.corners[1..self.corners.len() - 1].partition_point(|corner| corner[0] <= u)
    }

    fn on_side(&self, side: usize, u: f64) -> f64 {
        let ([from, first], [to, last]) = (self.corners[side], self.corners[side + 1]);
        first + (last - first) * ((u - from) / (to - from)).clamp(0.0, 1.0)
    }

    /// The transform between `low` and `high`, if it is constant there.
    pub fn constant(&self, [low, high]: [f64; 2]) -> Option<f64> {
        let side = self.side(low);
        let ([_, first], [end, last]) = (self.corners[side], self.corners[side + 1]);
        (first == last && high <= end).then_some(first)
    }

    /// The sum of the heights of the jumps between `low` and `high`.
    pub fn jumps(&self, [low, high]: [f64; 2]) -> f64 {
        let later = &self.jumps[self.jumps.partition_point(|jump| jump[0] < low)..];
        later.iter().take_while(|jump| jump[0] <= high).map(|jump| jump[1]).sum()
    }

    /// The mean over a triangle with these values of u at its corners. Their density is a hat with its top at the
    /// middle one.
    pub fn mean(&self, [a, b, c]: [f64; 3]) -> f64 {
        let (low, high, top) = (a.min(b).min(c), a.max(b).max(c), a.min(b).max(a.max(b).min(c)));
        let mut side = self.side(low);
        if high <= self.corners[side + 1][0] || high == low {
            return self.on_side(side, (a + b + c) / 3.0);
        }
        let (mut from, mut sum) = (low, 0.0);
        for (foot, end) in [(low, top), (high, high)] {
            while from < end {
                let next = if side + 2 < self.corners.len() { self.corners[side + 1][0] } else { f64::INFINITY };
                let to = next.min(end);
                let ([p, q], [f, g]) = ([from - foot, to - foot], [from, to].map(|u| self.on_side(side, u)));
                sum += (to - from) * (p * (2.0 * f + g) + q * (f + 2.0 * g)) / (top - foot);
                (from, side) = (to, side + usize::from(to == next));
            }
        }
        sum / (3.0 * (high - low))
    }
}

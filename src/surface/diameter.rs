//! The greatest distance between two points of a surface, searched among the corners of quads and a grid on every other
//! patch. The grids are not kept: a ball around each patch tells the few that matter.

use std::borrow::Cow;

use super::message::Parsed;
use super::patch::Patch;
use super::vector::{Bounds, Point, add, distance, dot, norm, scale, sub};
use super::watch;

/// So few points are kept, and searched more thoroughly.
const FEW_POINTS: usize = 200_000;
/// So many balls tell a height that the greatest point reaches.
const FLOOR_BALLS: usize = 4096;

/// The search is as thorough as for `count` patches, for which these may stand in.
pub(super) fn diameter(patches: &[Patch], count: usize) -> Parsed<f64> {
    watch::phase("measuring the diameter")?;
    let grids = Grids::new(patches, count)?;
    // Only points that are extreme in some direction matter. Take those of 13 directions as starts, and go from each
    // to the point farthest from it until the distance stops growing.
    let mut starts = Vec::new();
    for code in 14..27 {
        let direction = [code % 3, code / 3 % 3, code / 9].map(|digit| f64::from(digit - 1));
        let highest = |up: Point| {
            let unit = scale(up, 1.0 / norm(up));
            grids.greatest(|point| dot(point, up), |point| dot(point, unit)).map(|found| found.1)
        };
        let (low, high) = (highest(scale(direction, -1.0))?, highest(direction)?);
        starts.push((distance(low, high), high));
    }
    starts.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut greatest = 0.0_f64;
    for &(_, mut from) in starts.iter().take(if grids.kept.is_empty() { 3 } else { 13 }) {
        let mut reached = 0.0;
        for _ in 0..8 {
            let farthest =
                grids.greatest(|point| dot(sub(point, from), sub(point, from)), |point| distance(point, from))?;
            if farthest.0 <= reached {
                break;
            }
            (reached, from) = farthest;
        }
        greatest = greatest.max(reached);
    }
    Ok(greatest.sqrt())
}

struct Grids<'a> {
    patches: &'a [Patch],
    /// The centre and the radius of a ball that holds each patch.
    balls: Vec<(Point, f64)>,
    /// The points of each patch, if they are few in all.
    kept: Vec<Vec<Point>>,
}

impl<'a> Grids<'a> {
    fn new(patches: &'a [Patch], count: usize) -> Parsed<Self> {
        watch::require("the diameter", patches.len() * size_of::<(Point, f64)>(), "take fewer patches")?;
        let balls = watch::map(patches.len(), |index| {
            let bounds = Bounds::of(patches[index].control_points());
            (scale(add(bounds.low, bounds.high), 0.5), 0.501 * bounds.diagonal() + 10.0 * bounds.rounding())
        })?;
        let points = patches.iter().map(|patch| steps(patch).map(|steps| steps + 1).iter().product::<usize>());
        let count = points.sum::<usize>() + 4 * (count - patches.len());
        Ok(Self {
            patches,
            balls,
            kept: if count < FEW_POINTS { patches.iter().map(grid).collect() } else { Vec::new() },
        })
    }

    /// The first point with the greatest `key`, and that key. `height` rises with the key, and no faster than a length.
    fn greatest(&self, key: impl Fn(Point) -> f64, height: impl Fn(Point) -> f64) -> Parsed<(f64, Point)> {
        watch::check()?;
        let floor = self
            .balls
            .iter()
            .step_by(self.balls.len().div_ceil(FLOOR_BALLS))
            .map(|&(centre, radius)| height(centre) - radius)
            .fold(f64::NEG_INFINITY, f64::max);
        let floor = floor - 1e-12 * floor.abs();
        let mut best = (f64::NEG_INFINITY, [0.0; 3]);
        for (index, _) in
            self.balls.iter().enumerate().filter(|(_, (centre, radius))| height(*centre) + radius >= floor)
        {
            watch::tick()?;
            let points = self.kept.get(index).map_or_else(|| Cow::Owned(grid(&self.patches[index])), Cow::Borrowed);
            best =
                points.iter().fold(best, |best, &point| if key(point) > best.0 { (key(point), point) } else { best });
        }
        Ok(best)
    }
}

fn steps(patch: &Patch) -> [usize; 2] {
    if patch.is_bilinear() { [1; 2] } else { patch.counts().map(|count| (2 * count).next_power_of_two().clamp(8, 32)) }
}

fn grid(patch: &Patch) -> Vec<Point> {
    if patch.is_bilinear() {
        return patch.control_points().collect();
    }
    let [us, vs] = steps(patch).map(|steps| (0..=steps).map(|index| index as f64 / steps as f64).collect::<Vec<_>>());
    patch.evaluate_grid(&us, &vs).iter().map(|jet| jet.point).collect()
}

//! Between scattered points: a least-squares plane with Shepard's weights, which Franke and Little made local.
//!
//! A point at the distance d has the weight (1/d − 1/R)² within the reach R. Far from the data that reach holds much of
//! the table, so all sums are taken in one vectorised pass.

use super::cloud::{Cloud, Group, greater};
use crate::simd::{Isa, Kernel, LANES, Lanes, Real, Register};
use crate::surface::vector::{Point, add, cross, dot, scale, sub};

/// Points count within [`REACH`] times the distance of the so-manieth nearest. That is about a dozen, and never depends
/// on which of several equally distant ones comes first.
const NEIGHBOURS: usize = 6;
const REACH: f64 = 1.5;
/// Along a direction in which the neighbours spread less than about this share of the reach, such as the normal, they
/// give no slope.
const LEAST_SPREAD: f64 = 0.02;
/// Nearer than this, a point is met.
const TOUCHING: f64 = 1e-150;

pub(super) struct Scattered {
    cloud: Cloud,
    isa: Isa,
}

/// The points that count at one place.
struct Neighbourhood<'a> {
    point: Point,
    /// The nearest of them with its numbers, and its distance.
    nearest: [Point; 2],
    least: f64,
    reach: f64,
    runs: Vec<&'a [Group]>,
}

/// Weighted means of a vector a and a number r.
struct Means {
    a: Point,
    aa: [Point; 3],
    r: f64,
    ar: Point,
}

impl Scattered {
    /// Each point has a value and two zeros, or a direction of length 1 or 0.
    pub fn new(rows: Vec<[Point; 2]>) -> Self {
        Self { cloud: Cloud::new(rows), isa: Isa::chosen().unwrap_or(Isa::portable()) }
    }

    pub fn distance_from(&self, point: Point) -> f64 {
        self.cloud.nearest::<1>(point).0[0].sqrt()
    }

    /// The weighted mean of `e eᵀ` over the directions e.
    pub fn direction(&self, point: Point) -> [Point; 3] {
        Means::of(&f64::dispatch(self.isa, Sums::<true>(&self.around(point)))).aa
    }

    /// The plane at `point`, kept between the values around it.
    pub fn value(&self, point: Point) -> f64 {
        let around = self.around(point);
        let Means { a, aa, r, ar } = Means::of(&f64::dispatch(self.isa, Sums::<false>(&around)));
        let ([origin, [base, ..]], unit) = (around.nearest, 1.0 / around.reach);
        let mut matrix = [0, 1, 2].map(|k| scale(sub(aa[k], scale(a, a[k])), unit * unit));
        let (right, centre) = (scale(sub(ar, scale(a, r)), unit), scale(add(sub(origin, point), a), unit));
        let ridge = LEAST_SPREAD.powi(2) * (matrix[0][0] + matrix[1][1] + matrix[2][2]);
        (0..3).for_each(|k| matrix[k][k] += ridge);
        let cofactors = [cross(matrix[1], matrix[2]), cross(matrix[2], matrix[0]), cross(matrix[0], matrix[1])];
        let change = -dot(cofactors.map(|row| dot(row, right)), centre) / dot(matrix[0], cofactors[0]);
        let mean = base + r;
        if change.is_finite() && around.least > 0.0 { mean + self.allowed(&around, mean, change) } else { mean }
    }

    fn around(&self, point: Point) -> Neighbourhood<'_> {
        let (squares, nearest) = self.cloud.nearest::<NEIGHBOURS>(point);
        let (least, reach) = (squares[0].sqrt(), REACH * squares[NEIGHBOURS - 1].sqrt());
        Neighbourhood { point, nearest, least, reach, runs: self.cloud.within(point, reach * reach) }
    }

    /// As much of a `change` from the `mean` as some point's value goes. Its say fades before it leaves the reach.
    fn allowed(&self, around: &Neighbourhood, mean: f64, change: f64) -> f64 {
        let say = |square: f64| ((1.0 - square.sqrt() / around.reach) / (1.0 - 1.0 / REACH)).clamp(0.0, 1.0);
        let rise = |value: f64| change.signum() * (value - mean);
        // The nearest point has its full say, and mostly settles the matter.
        let mut most = greater(rise(around.nearest[1][0]), 0.0);
        self.cloud.walk(around.point, |node, least| {
            let matters = most < change.abs() && say(least) * rise(node.values[usize::from(change > 0.0)]) > most;
            if let Some(group) = self.cloud.leaf(node).filter(|_| matters) {
                for (square, value) in group.squared_distances(around.point).into_iter().zip(group.values[0].0) {
                    most = greater(say(square) * rise(value), most);
                }
            }
            matters
        });
        change.clamp(-most, most)
    }
}

/// The weighted sums of 1, a, a aᵀ, r and a r, lane by lane. Nothing is fused, so all processors give the same bits.
///
/// The vector a is a point's direction, or else its place; r is its value. Places and values are relative to those of
/// the nearest point, so that the variances do not cancel where that has nearly all the weight.
struct Sums<'a, const OF_DIRECTIONS: bool>(&'a Neighbourhood<'a>);

impl<const OF_DIRECTIONS: bool> Kernel<f64> for Sums<'_, OF_DIRECTIONS> {
    type Output = [Lanes<f64>; 14];

    #[inline(always)]
    fn run<R: Register<f64>>(self) -> Self::Output {
        let &Neighbourhood { point, nearest: [origin, [base, ..]], least, reach, ref runs } = self.0;
        let cut = R::splat(if least > 0.0 { least / reach } else { 0.5 });
        let (least, floor) = (R::splat(least.max(TOUCHING)), R::splat(TOUCHING * TOUCHING));
        let mut sums = [Lanes([0.0; LANES]); 14];
        for &run in runs {
            for Group { points, values } in run {
                for part in 0..R::PARTS {
                    let [dx, dy, dz] = less::<R>(points, part, point);
                    let root = (least / (dx * dx + dy * dy + dz * dz).max(floor).sqrt() - cut).max(R::zero());
                    let [x, y, z] =
                        if OF_DIRECTIONS { less::<R>(values, part, [0.0; 3]) } else { less::<R>(points, part, origin) };
                    let (w, r) = (root * root, R::load(&values[0], part) - R::splat(base));
                    let (wx, wy, wz) = (w * x, w * y, w * z);
                    add_to(&mut sums, 0, part, [w, wx, wy, wz]);
                    add_to(&mut sums, 4, part, [wx * x, wx * y, wx * z]);
                    add_to(&mut sums, 7, part, [wy * y, wy * z, wz * z]);
                    add_to(&mut sums, 10, part, [w * r, wx * r, wy * r, wz * r]);
                }
            }
        }
        sums
    }
}

#[inline(always)]
fn less<R: Register<f64>>([x, y, z]: &[Lanes<f64>; 3], part: usize, point: Point) -> [R; 3] {
    [
        R::load(x, part) - R::splat(point[0]),
        R::load(y, part) - R::splat(point[1]),
        R::load(z, part) - R::splat(point[2]),
    ]
}

#[inline(always)]
fn add_to<R: Register<f64>, const N: usize>(sums: &mut [Lanes<f64>; 14], first: usize, part: usize, terms: [R; N]) {
    for k in 0..N {
        (R::load(&sums[first + k], part) + terms[k]).store(&mut sums[first + k], part);
    }
}

impl Means {
    fn of(sums: &[Lanes<f64>; 14]) -> Self {
        let share = 1.0 / sums[0].0.iter().sum::<f64>();
        let mean = |term: usize| share * sums[term].0.iter().sum::<f64>();
        let [xx, xy, xz, yy, yz, zz] = [mean(4), mean(5), mean(6), mean(7), mean(8), mean(9)];
        let aa = [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]];
        Self { a: [mean(1), mean(2), mean(3)], aa, r: mean(10), ar: [mean(11), mean(12), mean(13)] }
    }
}

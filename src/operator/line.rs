//! The bands of one line of Gauss points, applied to a block of columns in all lanes.

#![expect(clippy::needless_range_loop, reason = "loops of a constant length unroll, and keep their sums in registers")]

use super::bands::{BLOCK, Band, Bands, MAX_POINTS, UU, UV, VU, VV};
use crate::simd::{Real, Register, prefetch};
use crate::spline::MAX_DEGREE;

/// One column of coefficients, contracted in v for one line of points: its value, the difference to the next column,
/// and its derivative by v. On the way back the first and the last hold what is tested against them.
pub(super) type Column<R> = [R; 3];
pub(super) const VALUE: usize = 0;
pub(super) const DU: usize = 1;
pub(super) const DV: usize = 2;

/// What a line carries from one block to the next: the first `p` columns, and their unfinished results. The last
/// place holds the flux in u of the column before.
pub(super) type Carry<R> = [[Column<R>; MAX_POINTS]; 2];

/// One of the three quantities at the columns `i` to `i + P` of a line, and the results there so far.
struct Window<R, const P: usize> {
    x: [R; MAX_POINTS],
    y: [R; MAX_POINTS],
}

impl<R: Copy, const P: usize> Window<R, P> {
    #[inline(always)]
    fn open(carry: &Carry<R>, which: usize) -> Self {
        let (mut x, mut y) = ([carry[0][0][which]; MAX_POINTS], [carry[1][0][which]; MAX_POINTS]);
        for k in 0..P {
            (x[k], y[k]) = (carry[0][k][which], carry[1][k][which]);
        }
        Self { x, y }
    }

    #[inline(always)]
    fn close(self, carry: &mut Carry<R>, which: usize) {
        for k in 0..P {
            (carry[0][k][which], carry[1][k][which]) = (self.x[k], self.y[k]);
        }
    }

    /// Joins the first column to column `k` both ways.
    #[inline(always)]
    fn join<T>(&mut self, k: usize, weight: R)
    where
        R: Register<T>,
    {
        self.y[k] = weight.mul_add(self.x[0], self.y[k]);
        if k > 0 {
            self.y[0] = weight.mul_add(self.x[k], self.y[0]);
        }
    }

    /// Joins the first column of this window to column `k` of the other, both ways.
    #[inline(always)]
    fn join_to<T>(&mut self, other: &mut Self, k: usize, weight: R)
    where
        R: Register<T>,
    {
        self.y[0] = weight.mul_add(other.x[k], self.y[0]);
        other.y[k] = weight.mul_add(self.x[0], other.y[k]);
    }

    /// Moves on by one column, and gives the result of the one that leaves.
    #[inline(always)]
    fn advance(&mut self) -> R {
        // Written out, as a loop would become a copy in memory.
        let ([_, a, b, c, d, e, f], [done, g, h, i, j, k, l]) = (self.x, self.y);
        (self.x, self.y) = ([a, b, c, d, e, f, f], [g, h, i, j, k, l, l]);
        done
    }
}

/// Runs `step` on at least the first `count` columns of a block. Four at a time, the windows need few moves.
#[inline(always)]
fn in_fours(count: usize, mut step: impl FnMut(usize)) {
    for first in (0..count).step_by(4) {
        let first = (first % BLOCK) & !3;
        step(first);
        step(first + 1);
        step(first + 2);
        step(first + 3);
    }
}

/// Replaces the values on a line, which run `P` columns ahead, with their products by the mass.
#[inline(always)]
pub(super) fn apply_mass<T: Real, R: Register<T>, const P: usize>(
    mass: &Band<T>,
    reaction: Option<&Band<T>>,
    shift: R,
    (line, count): (&mut [Column<R>; BLOCK], usize),
    carry: &mut Carry<R>,
) {
    if let Some(reaction) = reaction {
        apply_to_values::<T, R, P>(
            (line, count),
            carry,
            #[inline(always)]
            |k, i| shift.mul_add(R::splat(mass[k].0[i]), R::splat(reaction[k].0[i])),
            None,
        );
    } else {
        apply_to_values::<T, R, P>(
            (line, count),
            carry,
            #[inline(always)]
            |k, i| R::splat(mass[k].0[i]),
            Some(shift),
        );
    }
}

/// `weight(k, i)` joins column `i` to column `i + k`, and `factor` scales the results.
#[inline(always)]
fn apply_to_values<T: Real, R: Register<T>, const P: usize>(
    (line, count): (&mut [Column<R>; BLOCK], usize),
    carry: &mut Carry<R>,
    weight: impl Fn(usize, usize) -> R,
    factor: Option<R>,
) {
    let mut window = Window::<R, P>::open(carry, VALUE);
    in_fours(
        count,
        #[inline(always)]
        |i| {
            let value = &mut line[i][VALUE];
            (window.x[P], window.y[P]) = (*value, R::zero());
            for k in 0..P + 1 {
                window.join(k, weight(k, i));
            }
            *value = if let Some(factor) = factor { factor * window.advance() } else { window.advance() };
        },
    );
    window.close(carry, VALUE);
}

/// As [`apply_mass`], for the derivatives. The flux in u is added to the values. Meanwhile the next row's weights are
/// fetched, `step` of them for each column.
#[inline(always)]
pub(super) fn apply_stiffness<T: Real, R: Register<T>, const P: usize>(
    bands: &Bands<T>,
    (line, count): (&mut [Column<R>; BLOCK], usize),
    carry: &mut Carry<R>,
    (next, start, step): (&[T], usize, usize),
) {
    let (mut u, mut v) = (Window::<R, P>::open(carry, DU), Window::<R, P>::open(carry, DV));
    let mut before = carry[1][MAX_DEGREE][DU];
    in_fours(
        count,
        #[inline(always)]
        |i| {
            let column = &mut line[i];
            for offset in (0..4 * (P + 1)).step_by(64 / size_of::<T>()) {
                prefetch(next, start + i * step + offset);
            }
            (u.x[P], u.y[P], v.x[P], v.y[P]) = (column[DU], R::zero(), column[DV], R::zero());
            for k in 0..P + 1 {
                v.join(k, R::splat(bands[VV][k].0[i]));
                u.join_to(&mut v, k, R::splat(bands[UV][k].0[i]));
                if k < P {
                    u.join(k, R::splat(bands[UU][k].0[i]));
                }
                if k > 0 && k < P {
                    v.join_to(&mut u, k, R::splat(bands[VU][k].0[i]));
                }
            }
            let flux = u.advance();
            (column[VALUE], column[DV], before) = (column[VALUE] + (before - flux), v.advance(), flux);
        },
    );
    u.close(carry, DU);
    v.close(carry, DV);
    carry[1][MAX_DEGREE][DU] = before;
}

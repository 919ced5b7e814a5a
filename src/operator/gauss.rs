//! The true operator: Gauss quadrature, sum-factorised over a whole patch.
//!
//! `A x = (B⊗B)ᵀ (σa + ak) (B⊗B) x + ∇ᵀ G ∇ x`, where `∇ = (B ⊗ DΔ, DΔ ⊗ B)`: `B` evaluates the B-splines at the points,
//! `Δ` takes differences of coefficients, and `D` evaluates the splines of one degree less. Differences come first, so
//! rounding errors are relative to the gradient and not to the values.
//!
//! The coefficients are contracted in v onto each line of points. Along the line, the sum over the points comes before the
//! sum over the coefficients, as all lanes then share it.

use super::bands::{self, BLOCK, Band, Bands, MASS, MAX_POINTS, Products, REACTION, UU, UV, VU, VV};
use super::metric::{MARGIN, Quadrature, Weights};
use super::sink::Sink;
use crate::parallel::{Kernel, Lanes, Real, Register, Scratch, prefetch};
use crate::spline::{Family, GaussRule, MAX_DEGREE, Uniform};

/// `B` and `D` at one point.
#[derive(Clone, Copy)]
struct PointBasis<T> {
    values: [T; MAX_POINTS],
    slopes: [T; MAX_POINTS],
}

/// The basis at the Gauss points. All spans away from the ends share one table.
pub(super) struct Tables {
    spans: Vec<[PointBasis<f64>; MAX_POINTS]>,
    of_span: Vec<u8>,
    products: Products,
}

impl Tables {
    /// For kernels in precision `T` alone.
    pub fn new<T: Real>(basis: Uniform, rule: &GaussRule) -> Self {
        let (mut spans, mut of_span) = (Vec::new(), Vec::new());
        for span in 0..basis.spans() {
            if span <= basis.degree || span + basis.degree >= basis.spans() {
                spans.push(std::array::from_fn(|q| {
                    let at = |family| basis.family_in_span(family, span, rule.points[q.min(basis.degree)]);
                    PointBasis { values: at(Family::Values), slopes: at(Family::Differences) }
                }));
            }
            of_span.push(spans.len() as u8 - 1);
        }
        Self { spans, of_span, products: Products::new::<T>(basis, rule) }
    }

    #[inline(always)]
    fn span<T: Real>(&self, span: usize) -> [PointBasis<T>; MAX_POINTS] {
        self.spans[usize::from(self.of_span[span])]
            .map(|point| PointBasis { values: point.values.map(T::of), slopes: point.slopes.map(T::of) })
    }
}

/// The fused multiply-adds and products of one element, for each lane.
pub(crate) fn multiplications(degree: usize) -> f64 {
    let (p, q) = (degree, degree + 1);
    (q * ((3 * p + 2) + (10 * p + 2) + (2 * p + 1))) as f64 + (q * bands::multiplications(p)) as f64 / BLOCK as f64
}

/// One column of coefficients, contracted in v for one line of points: its value, the difference to the next column, and
/// its derivative by v. On the way back the first and the last hold what is tested against them.
type Column<R> = [R; 3];
const VALUE: usize = 0;
const DU: usize = 1;
const DV: usize = 2;

/// What a line carries from one block to the next: the first `p` columns, and their unfinished results.
type Carry<R> = [[Column<R>; MAX_POINTS]; 2];

/// One strip of `A x` for degree `P`.
pub(super) struct Sweep<'a, T, const P: usize> {
    pub quadrature: &'a Quadrature,
    pub tables: &'a Tables,
    pub weights: Weights<'a, T>,
    pub shift: Lanes<T>,
    /// The whole patch.
    pub x: &'a [Lanes<T>],
    pub sink: Sink<'a, T>,
    pub scratch: &'a mut Scratch,
}

impl<T: Real, const P: usize> Kernel<T> for Sweep<'_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(mut self) {
        let (basis, planes) = (self.quadrature.space.basis, self.quadrature.planes());
        let (n, q, spans, room_len) = (basis.size(), P + 1, basis.spans(), self.quadrature.row_len() + 2 * MARGIN);
        let mut arena = self.scratch.arena(
            (n * q + 1) * size_of::<Lanes<T>>()
                + room_len * size_of::<T>()
                + q * (size_of::<Bands<T>>() + R::PARTS * size_of::<Carry<R>>() + BLOCK * size_of::<Column<R>>()),
        );
        // The P + 1 rows of the result that are still open, for each part.
        let rings = arena.take::<R>(R::PARTS * q * n);
        let (sums, room) = (arena.take::<R>(R::PARTS), arena.take::<T>(room_len));
        let (bands, carries) = (arena.take::<Bands<T>>(q), arena.take::<Carry<R>>(R::PARTS * q));
        let lines = arena.take::<[Column<R>; BLOCK]>(q);
        rings.fill(R::zero());
        sums.fill(R::zero());

        for e in self.sink.strip.elements(basis) {
            let (x, along_v) = (&self.x[e * n..], &self.tables.span(e));
            let (weights, upcoming) = (self.weights.row(self.quadrature, e, room), self.sink.upcoming(e, n)[0]);
            for (block, first) in (0..n).step_by(BLOCK).enumerate() {
                self.tables.products.fill::<T, R, P>((weights, spans, planes), block, bands);
                let count = BLOCK.min(n - first);
                for part in 0..R::PARTS {
                    let (row, carries) = (Row::<T, P> { along_v, x, n, part }, &mut carries[part * q..][..q]);
                    if block == 0 {
                        row.contract(0, P, lines, upcoming);
                        for (carry, line) in carries.iter_mut().zip(&*lines) {
                            carry[0][..P].copy_from_slice(&line[..P]);
                            carry[1] = [[R::zero(); 3]; MAX_POINTS];
                        }
                    }
                    row.contract(first + P, count, lines, upcoming);
                    let shift = R::load(&self.shift, part);
                    for (qv, ((line, carry), bands)) in lines.iter_mut().zip(carries).zip(&*bands).enumerate() {
                        let reaction = self.quadrature.medium.varies().then_some(&bands[REACTION]);
                        apply_mass::<T, R, P>(&bands[MASS], reaction, shift, (line, count), carry);
                        let next = &weights[(room_len - MARGIN)..];
                        let ahead = (next, (first * q + qv * count) * q * planes, q * planes);
                        apply_stiffness::<T, R, P>(bands, (line, count), carry, ahead);
                    }
                    row.expand(lines, &mut rings[part * q * n..][..q * n], e, first..first + count);
                }
            }
            for (part, ring) in rings.chunks_exact_mut(q * n).enumerate() {
                for j in e..if e + 1 == spans { n } else { e + 1 } {
                    let finished = &mut ring[j % q * n..][..n];
                    if self.sink.strip.rows.contains(&j) {
                        self.sink.take(j, part, finished, &x[(j - e) * n..], &mut sums[part]);
                    }
                    finished.fill(R::zero());
                }
            }
        }
    }
}

/// One part of the coefficients of a row of elements.
struct Row<'a, T, const P: usize> {
    along_v: &'a [PointBasis<T>; MAX_POINTS],
    x: &'a [Lanes<T>],
    n: usize,
    part: usize,
}

impl<T: Real, const P: usize> Row<'_, T, P> {
    /// Fills the lines with `count` columns from `first` on. Beyond the patch, the last column is repeated.
    #[inline(always)]
    fn contract<R: Register<T>>(
        &self,
        first: usize,
        count: usize,
        lines: &mut [[Column<R>; BLOCK]],
        upcoming: &[Lanes<T>],
    ) {
        let (n, lines) = (self.n, &mut lines[..P + 1]);
        let mut rows = [&self.x[..n]; MAX_POINTS];
        for k in 0..P + 1 {
            rows[k] = &self.x[k * n..][..n];
        }
        for slot in 0..count.min(BLOCK) {
            let (i, next) = ((first + slot).min(n - 1), (first + slot + 1).min(n - 1));
            prefetch(self.x, (P + 1) * n + first + slot - P);
            prefetch(upcoming, (first + slot).wrapping_sub(P));
            let [mut x, mut du, mut dv] = [[R::zero(); MAX_POINTS]; 3];
            for k in 0..P + 1 {
                x[k] = R::load(&rows[k][i], self.part);
                du[k] = R::load(&rows[k][next], self.part) - x[k];
            }
            for k in 0..P {
                dv[k] = x[k + 1] - x[k];
            }
            for (line, basis) in lines.iter_mut().zip(self.along_v) {
                line[slot] = [
                    weighted(&basis.values, &x, P + 1),
                    weighted(&basis.values, &du, P + 1),
                    weighted(&basis.slopes, &dv, P),
                ];
            }
        }
    }

    /// The transpose of [`Self::contract`], added to these columns of the open rows.
    #[inline(always)]
    fn expand<R: Register<T>>(
        &self,
        lines: &[[Column<R>; BLOCK]],
        ring: &mut [R],
        e: usize,
        columns: std::ops::Range<usize>,
    ) {
        let (lines, mut starts) = (&lines[..P + 1], [0; MAX_POINTS]);
        for k in 0..P + 1 {
            starts[k] = (e + k) % (P + 1) * self.n;
        }
        for (slot, i) in (0..BLOCK).zip(columns) {
            let [mut y, mut flux] = [[R::zero(); MAX_POINTS]; 2];
            for k in 0..P + 1 {
                y[k] = ring[starts[k] + i];
            }
            for (line, basis) in lines.iter().zip(self.along_v) {
                spread(&basis.values, line[slot][VALUE], &mut y, P + 1);
                spread(&basis.slopes, line[slot][DV], &mut flux, P);
            }
            for k in 0..P + 1 {
                let before = if k > 0 { flux[k - 1] } else { R::zero() };
                ring[starts[k] + i] = y[k] + (before - flux[k]);
            }
        }
    }
}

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
fn apply_mass<T: Real, R: Register<T>, const P: usize>(
    mass: &Band<T>,
    reaction: Option<&Band<T>>,
    shift: R,
    (line, count): (&mut [Column<R>; BLOCK], usize),
    carry: &mut Carry<R>,
) {
    let mut window = Window::<R, P>::open(carry, VALUE);
    if let Some(reaction) = reaction {
        in_fours(
            count,
            #[inline(always)]
            |i| {
                let column = &mut line[i];
                (window.x[P], window.y[P]) = (column[VALUE], R::zero());
                for k in 0..P + 1 {
                    window.join(k, shift.mul_add(R::splat(mass[k].0[i]), R::splat(reaction[k].0[i])));
                }
                column[VALUE] = window.advance();
            },
        );
    } else {
        in_fours(
            count,
            #[inline(always)]
            |i| {
                let column = &mut line[i];
                (window.x[P], window.y[P]) = (column[VALUE], R::zero());
                for k in 0..P + 1 {
                    window.join(k, R::splat(mass[k].0[i]));
                }
                column[VALUE] = shift * window.advance();
            },
        );
    }
    window.close(carry, VALUE);
}

/// The same for the derivatives. The flux in u is added to the values. Meanwhile the next row's weights are fetched, `step`
/// of them for each column.
#[inline(always)]
fn apply_stiffness<T: Real, R: Register<T>, const P: usize>(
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

/// `Σ weights_k x_k` over the first `count`.
#[inline(always)]
fn weighted<T: Real, R: Register<T>>(weights: &[T; MAX_POINTS], x: &[R; MAX_POINTS], count: usize) -> R {
    let mut sum = R::splat(weights[0]) * x[0];
    for k in 1..count {
        sum = R::splat(weights[k]).mul_add(x[k], sum);
    }
    sum
}

/// `y_k += weights_k value` for the first `count`.
#[inline(always)]
fn spread<T: Real, R: Register<T>>(weights: &[T; MAX_POINTS], value: R, y: &mut [R; MAX_POINTS], count: usize) {
    for k in 0..count {
        y[k] = R::splat(weights[k]).mul_add(value, y[k]);
    }
}

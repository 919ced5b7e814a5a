//! The true operator: Gauss quadrature, sum-factorised over a whole patch.
//!
//! `A x = (B⊗B)ᵀ (σa + ak) (B⊗B) x + ∇ᵀ G ∇ x`, where `∇ = (B ⊗ DΔ, DΔ ⊗ B)`: `B` evaluates the B-splines at the
//! points, `Δ` takes differences of coefficients, and `D` evaluates the splines of one degree less. Differences come
//! first, so rounding errors are relative to the gradient and not to the values.
//!
//! The coefficients are contracted in v onto each line of points. Along the line, the sum over the points comes before
//! the sum over the coefficients, as all lanes then share it.

use std::cell::Cell;
use std::ops::Range;

use super::bands::{self, BLOCK, Bands, MASS, MAX_POINTS, Products, REACTION};
use super::line::{Carry, Column, DV, VALUE, apply_mass, apply_stiffness};
use super::metric::{MARGIN, Quadrature, Weights};
use super::operands::Operands;
use crate::simd::{Kernel, Lanes, Real, Register, Scratch, prefetch_at};
use crate::spline::{Family, GaussRule, Uniform};

/// `B` and `D` at one point.
pub(super) type PointBasis<T> = [[T; MAX_POINTS]; 2];
pub(super) const VALUES: usize = 0;
pub(super) const SLOPES: usize = 1;

/// The basis at the Gauss points. All spans away from the ends share one table.
pub(super) struct Tables {
    /// `[PointBasis; MAX_POINTS]` for each table. The type only gives the alignment.
    spans: Vec<u64>,
    of_span: Vec<u8>,
    products: Products,
}

impl Tables {
    /// For kernels in precision `T` alone.
    pub fn new<T: Real>(basis: Uniform, rule: &GaussRule) -> Self {
        let (mut spans, mut of_span) = (Vec::<[PointBasis<T>; MAX_POINTS]>::new(), Vec::new());
        for span in 0..basis.spans() {
            if span <= basis.degree || span + basis.degree >= basis.spans() {
                spans.push(std::array::from_fn(|q| {
                    let at = |family| basis.family_in_span(family, span, rule.points[q.min(basis.degree)]);
                    [Family::Values, Family::Differences].map(|family| at(family).map(T::of))
                }));
            }
            of_span.push(spans.len() as u8 - 1);
        }
        let spans = bytemuck::cast_slice(&spans).iter().copied().map(u64::from_ne_bytes).collect();
        Self { spans, of_span, products: Products::new::<T>(basis, rule) }
    }

    #[inline(always)]
    pub fn span<T: Real>(&self, span: usize) -> &[PointBasis<T>; MAX_POINTS] {
        &bytemuck::cast_slice(&self.spans)[usize::from(self.of_span[span])]
    }
}

/// The fused multiply-adds and products of one element, for each lane.
pub(crate) fn multiplications(degree: usize) -> f64 {
    let (p, q) = (degree, degree + 1);
    (q * ((3 * p + 2) + (10 * p + 2) + (2 * p + 1))) as f64 + (q * bands::multiplications(p)) as f64 / BLOCK as f64
}

/// One strip of `A x` for degree `P`.
pub(super) struct Sweep<'a, T, const P: usize> {
    pub quadrature: &'a Quadrature,
    pub tables: &'a Tables,
    pub weights: Weights<'a, T>,
    pub operands: Operands<'a, T>,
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

        for e in self.operands.strip.elements(basis) {
            let (x, along_v) = (&self.operands.x[e * n..], self.tables.span(e));
            let (weights, upcoming) = (self.weights.row(self.quadrature, e, room), self.operands.upcoming(e, n)[0]);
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
                    let shift = R::load(&self.operands.shift, part);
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
            finish_rows::<T, R, P>(&mut self.operands, (e, spans), x, rings, sums);
        }
    }
}

/// Hands on the rows that the row of elements `e` completes. `x` starts with row `e`.
#[inline(always)]
pub(super) fn finish_rows<T: Real, R: Register<T>, const P: usize>(
    operands: &mut Operands<T>,
    (e, spans): (usize, usize),
    x: &[Lanes<T>],
    rings: &mut [R],
    sums: &mut [R],
) {
    let (n, q) = (spans + P, P + 1);
    for (part, ring) in rings.chunks_exact_mut(q * n).enumerate() {
        for j in e..if e + 1 == spans { n } else { e + 1 } {
            let finished = &mut ring[j % q * n..][..n];
            if operands.strip.rows.contains(&j) {
                operands.take(j, part, finished, &x[(j - e) * n..], &mut sums[part]);
            }
            finished.fill(R::zero());
        }
    }
}

/// One part of the coefficients of a row of elements.
pub(super) struct Row<'a, T, const P: usize> {
    pub along_v: &'a [PointBasis<T>; MAX_POINTS],
    pub x: &'a [Lanes<T>],
    pub n: usize,
    pub part: usize,
}

impl<T: Real, const P: usize> Row<'_, T, P> {
    /// Fills the lines with `count` columns from `first` on. Beyond the patch, the last column is repeated.
    #[inline(always)]
    pub fn contract<R: Register<T>>(
        &self,
        first: usize,
        count: usize,
        lines: &mut [[Column<R>; BLOCK]],
        upcoming: &[Lanes<T>],
    ) {
        let (n, lines) = (self.n, &mut lines[..P + 1]);
        let (mut rows, mut next) = ([&self.x[..n]; MAX_POINTS], [R::zero(); MAX_POINTS]);
        let last = n.checked_sub(1).expect("a patch has coefficients");
        for k in 0..P + 1 {
            rows[k] = &self.x[k * n..][..n];
            next[k] = R::load(&rows[k][first.min(last)], self.part);
        }
        let fetched = [self.x.as_ptr().wrapping_add((P + 1) * n), upcoming.as_ptr()]
            .map(|row| row.wrapping_add(first).wrapping_sub(P));
        for slot in 0..count.min(BLOCK) {
            prefetch_at(fetched[0].wrapping_add(slot));
            prefetch_at(fetched[1].wrapping_add(slot));
            let (x, [mut du, mut dv]) = (next, [[R::zero(); MAX_POINTS]; 2]);
            for k in 0..P + 1 {
                next[k] = R::load(&rows[k][(first + slot + 1).min(last)], self.part);
                du[k] = next[k] - x[k];
            }
            for k in 0..P {
                dv[k] = x[k + 1] - x[k];
            }
            for (line, basis) in lines.iter_mut().zip(self.along_v) {
                line[slot] = [
                    weighted(&basis[VALUES], &x, P + 1),
                    weighted(&basis[VALUES], &du, P + 1),
                    weighted(&basis[SLOPES], &dv, P),
                ];
            }
        }
    }

    /// The transpose of [`Self::contract`], added to these columns of the open rows.
    #[inline(always)]
    pub fn expand<R: Register<T>>(
        &self,
        lines: &[[Column<R>; BLOCK]],
        ring: &mut [R],
        e: usize,
        columns: Range<usize>,
    ) {
        let (lines, ring, count) =
            (&lines[..P + 1], Cell::from_mut(ring).as_slice_of_cells(), columns.len().min(BLOCK));
        let mut rows = [&ring[..count]; MAX_POINTS];
        for k in 0..P + 1 {
            rows[k] = &ring[(e + k) % (P + 1) * self.n + columns.start..][..count];
        }
        for slot in 0..count {
            let [mut y, mut flux] = [[R::zero(); MAX_POINTS]; 2];
            for k in 0..P + 1 {
                y[k] = rows[k][slot].get();
            }
            for (line, basis) in lines.iter().zip(self.along_v) {
                spread(&basis[VALUES], line[slot][VALUE], &mut y, P + 1);
                spread(&basis[SLOPES], line[slot][DV], &mut flux, P);
            }
            for k in 0..P + 1 {
                let before = if k > 0 { flux[k - 1] } else { R::zero() };
                rows[k][slot].set(y[k] + (before - flux[k]));
            }
        }
    }
}

/// `Σ weights_k x_k` over the first `count`.
#[inline(always)]
pub(super) fn weighted<T: Real, R: Register<T>>(weights: &[T; MAX_POINTS], x: &[R; MAX_POINTS], count: usize) -> R {
    let mut sum = R::splat(weights[0]) * x[0];
    for k in 1..count {
        sum = R::splat(weights[k]).mul_add(x[k], sum);
    }
    sum
}

/// `y_k += weights_k value` for the first `count`.
#[inline(always)]
pub(super) fn spread<T: Real, R: Register<T>>(
    weights: &[T; MAX_POINTS],
    value: R,
    y: &mut [R; MAX_POINTS],
    count: usize,
) {
    for k in 0..count {
        y[k] = R::splat(weights[k]).mul_add(value, y[k]);
    }
}

//! The steps from the coefficients of one element to its Gauss points and back, one direction after the other.

use super::{Q, Span};
use crate::simd::{Lanes, Real, Register};

/// A number for each function, or for each point, of an element. The direction u comes last.
pub(super) type Square<R> = [[R; Q]; Q];

/// One element of degree `P`.
pub(super) struct Element<'a, T, const P: usize> {
    pub along_u: &'a Span<T>,
    pub along_v: &'a Span<T>,
    pub rows: Square<usize>,
    /// The place of its first point, and the points of a line.
    first: usize,
    side: usize,
}

/// Visits the elements of the patches whose coefficients have these `rows`.
#[inline(always)]
pub(super) fn each_element<T, const P: usize>(spans: &[Span<T>], rows: &[u16], mut visit: impl FnMut(&Element<T, P>)) {
    let (n, side) = (spans.len() + P, spans.len() * (P + 1));
    for (patch, all) in rows.chunks_exact(n * n).enumerate() {
        for (v, along_v) in spans.iter().enumerate() {
            for (u, along_u) in spans.iter().enumerate() {
                let mut rows = [[0; Q]; Q];
                for j in 0..P + 1 {
                    let line = &all[(v + j) * n + u..][..P + 1];
                    for i in 0..P + 1 {
                        rows[j][i] = line[i].into();
                    }
                }
                visit(&Element {
                    along_u,
                    along_v,
                    rows,
                    first: (patch * side + v * (P + 1)) * side + u * (P + 1),
                    side,
                });
            }
        }
    }
}

/// `Σ weights_k x_k` over the first `count`.
#[inline(always)]
pub(super) fn weighted<T: Real, R: Register<T>>(weights: &[T; Q], x: [R; Q], count: usize) -> R {
    let mut sum = R::splat(weights[0]) * x[0];
    for k in 1..count {
        sum = R::splat(weights[k]).mul_add(x[k], sum);
    }
    sum
}

/// Applies the matrix `table`, of `rows` by `columns`, to the first index of `x`, and exchanges the two indices. The
/// second has so many `others` values.
#[inline(always)]
pub(super) fn contract<T: Real, R: Register<T>>(
    table: &Square<T>,
    [rows, columns, others]: [usize; 3],
    x: &Square<R>,
) -> Square<R> {
    let mut y = [[R::zero(); Q]; Q];
    for other in 0..others {
        for row in 0..rows {
            y[other][row] = weighted(&table[row], [x[0][other], x[1][other], x[2][other]], columns);
        }
    }
    y
}

#[inline(always)]
pub(super) fn transposed<T: Copy>(table: &Square<T>) -> Square<T> {
    let [[a, b, c], [d, e, f], [g, h, i]] = *table;
    [[a, d, g], [b, e, h], [c, f, i]]
}

impl<T: Real, const P: usize> Element<'_, T, P> {
    /// Visits each point `[a, b]` with its place among those of the patches.
    #[inline(always)]
    pub fn each_point(&self, mut visit: impl FnMut([usize; 2], usize)) {
        for b in 0..P + 1 {
            for a in 0..P + 1 {
                visit([a, b], self.first + b * self.side + a);
            }
        }
    }

    #[inline(always)]
    pub fn gather<R: Register<T>>(&self, x: &[Lanes<T>], part: usize) -> Square<R> {
        let mut own = [[R::zero(); Q]; Q];
        for j in 0..P + 1 {
            for i in 0..P + 1 {
                own[j][i] = R::load(&x[self.rows[j][i]], part);
            }
        }
        own
    }

    #[inline(always)]
    pub fn scatter<R: Register<T>>(&self, own: &Square<R>, y: &mut [Lanes<T>], part: usize) {
        for j in 0..P + 1 {
            for i in 0..P + 1 {
                let y = &mut y[self.rows[j][i]];
                (R::load(y, part) + own[j][i]).store(y, part);
            }
        }
    }

    /// `(B ⊗ B) x`.
    #[inline(always)]
    pub fn values<R: Register<T>>(&self, x: &Square<R>) -> Square<R> {
        contract(&self.along_u.values, [P + 1; 3], &contract(&self.along_v.values, [P + 1; 3], x))
    }

    /// `(B ⊗ B)ᵀ g`.
    #[inline(always)]
    pub fn integrals<R: Register<T>>(&self, g: &Square<R>) -> Square<R> {
        let columns = contract(&transposed(&self.along_v.values), [P + 1; 3], g);
        contract(&transposed(&self.along_u.values), [P + 1; 3], &columns)
    }
}

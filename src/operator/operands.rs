//! The vectors of one strip of `A x`, and what becomes of a finished row.

use crate::parallel::LaneSums;
use crate::simd::{Lanes, Real, Register};
use crate::space::Strip;

/// What an application writes to `y`.
#[derive(Clone, Copy)]
pub(super) enum Update<'a, T> {
    /// `y = A x`
    Product,
    /// `y −= A x`
    Subtract,
    /// `y = b − A x`
    Residual(&'a [Lanes<T>]),
}

/// What a kernel reads and writes on one strip.
pub(super) struct Operands<'a, T> {
    pub strip: Strip,
    /// The factor of the mass weights in each lane.
    pub shift: Lanes<T>,
    /// The whole patch.
    pub x: &'a [Lanes<T>],
    /// `b`, if any, starts with the patch.
    pub update: Update<'a, T>,
    /// Starts with the strip.
    pub y: &'a mut [Lanes<T>],
    /// Takes `xᵀ A x`, or `xᵀ (b + y)` for a residual or a difference, if that is wanted.
    pub energy: Option<&'a mut LaneSums>,
}

impl<T: Real> Operands<'_, T> {
    /// Where the memory of `row` starts that [`Self::take`] will read, for a prefetch.
    #[inline(always)]
    pub fn upcoming(&self, row: usize, n: usize) -> [&[Lanes<T>]; 2] {
        let row = row.clamp(self.strip.rows.start, self.strip.rows.end - 1);
        let y = &self.y[(row - self.strip.rows.start) * n..];
        [y, if let Update::Residual(b) = self.update { &b[row * n..] } else { y }]
    }

    /// Takes one part of a row of `A x`. `x` is the same row of the argument, and `sum` the energy not yet handed on.
    #[inline(always)]
    pub fn take<R: Register<T>>(&mut self, row: usize, part: usize, product: &[R], x: &[Lanes<T>], sum: &mut R) {
        let n = product.len();
        let y = &mut self.y[(row - self.strip.rows.start) * n..][..n];
        let (x, mut pair) = (&x[..n], [R::zero(); 2]);
        match self.update {
            Update::Product => {
                for ((y, &value), x) in y.iter_mut().zip(product).zip(x) {
                    value.store(y, part);
                    pair = [pair[1], R::load(x, part).mul_add(value, pair[0])];
                }
            }
            Update::Subtract => {
                for ((y, &value), x) in y.iter_mut().zip(product).zip(x) {
                    let b = R::load(y, part);
                    (b - value).store(y, part);
                    pair = [pair[1], R::load(x, part).mul_add(b + (b - value), pair[0])];
                }
            }
            Update::Residual(b) => {
                for (((y, &value), b), x) in y.iter_mut().zip(product).zip(&b[row * n..]).zip(x) {
                    let residual = R::load(b, part) - value;
                    residual.store(y, part);
                    pair = [pair[1], R::load(x, part).mul_add(R::load(b, part) + residual, pair[0])];
                }
            }
        }
        if let Some(sums) = &mut self.energy {
            *sum = *sum + (pair[0] + pair[1]);
            if self.strip.ends_sum(row) {
                sums.add_part(std::mem::replace(sum, R::zero()), part);
            }
        }
    }
}

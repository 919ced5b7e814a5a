//! The tensor smoother inside one patch: `(L_v ⊗ L_u)⁻ᵀ D⁻¹ (L_v ⊗ L_u)⁻¹`, where `D` carries the metric.

use std::ops::Range;

use super::lines::Line;
use crate::operator::Node;
use crate::simd::{Kernel, Lanes, Real, Register, prefetch, prefetch_at};
use crate::spline::MAX_DEGREE;

/// About the least `ρ` for which `ρ (M₁ + t_u K₁) ⊗ (M₁ + t_v K₁)` bounds the operator with the metric of this node.
#[inline(always)]
pub(super) fn bound<T: Real, R: Register<T>>(node: &Node, shift: R, lines: [&Line<T>; 2], part: usize) -> R {
    let [area, uu, vv] = [R::of(node.root_area), R::of(node.root_uu), R::of(node.root_vv)];
    let mass = (shift + R::of(node.reaction)) * (area * area);
    let straight = lines[0].bound(mass, uu * uu, part).max(lines[1].bound(mass, vv * vv, part));
    let skew = R::load(&lines[0].skew, part) * R::load(&lines[1].skew, part);
    skew.mul_add(R::of(node.uv.abs()), straight).max(mass)
}

/// All that the smoother knows of one patch.
#[derive(Clone, Copy)]
pub(super) struct Interior<'a, T> {
    pub n: usize,
    pub lines: [&'a Line<T>; 2],
    pub nodes: &'a [Node],
    pub shift: &'a Lanes<T>,
    pub damping: &'a Lanes<T>,
}

/// A share of the work on one patch. The rows and the columns may be done in separate passes by different threads, with
/// the same bits as when one thread does all.
pub(super) enum Pass<'a, 'b, T> {
    /// Everything. `y` is the patch, and `sum += y` follows.
    Whole { source: Option<&'a [Lanes<T>]>, y: &'a mut [Lanes<T>], sum: Option<&'a mut [Lanes<T>]> },
    /// `L_u⁻¹` on these rows, with which `y` starts.
    RowsForward { source: Option<&'a [Lanes<T>]>, rows: Range<usize>, y: &'a mut [Lanes<T>] },
    /// `L_u⁻ᵀ D⁻¹` on these rows.
    RowsBackward { rows: Range<usize>, y: &'a mut [Lanes<T>] },
    /// `L_v⁻¹` or `L_v⁻ᵀ` on the same piece of every row.
    Columns { backward: bool, pieces: &'a mut [&'b mut [Lanes<T>]] },
}

/// Without a source, the input stands in `y`. The boundary of `y` ends as zeros.
pub(super) struct Sweep<'a, 'b, T, const P: usize>(pub Interior<'a, T>, pub Pass<'a, 'b, T>);

impl<T: Real, const P: usize> Kernel<T> for Sweep<'_, '_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let Self(patch, pass) = self;
        let (n, along_v) = (patch.n, patch.lines[1]);
        match pass {
            Pass::Whole { source, y, mut sum } => {
                for j in 0..n {
                    let (before, row) = y[..(j + 1) * n].split_at_mut(j * n);
                    patch.row_forward::<R, P>(j, source, row);
                    if j > 0 {
                        couple::<T, R, P>(row, &along_v.row(j).lower, |k| &before[j.saturating_sub(k + 1) * n..]);
                    }
                }
                for j in (1..n - 1).rev() {
                    let (row, after) = y[j * n..].split_at_mut(n);
                    patch.row_backward::<R, P>(j, row, sum.as_deref().map(|sum| &sum[j * n..]));
                    couple::<T, R, P>(row, &along_v.row(j).upper, |k| &after[k.min(n - 2 - j) * n..]);
                    if let Some(sum) = &mut sum {
                        sum[j * n..].iter_mut().zip(&*row).for_each(|(sum, value)| *sum += value);
                    }
                }
            }
            Pass::RowsForward { source, rows, y } => {
                for (j, row) in rows.zip(y.chunks_exact_mut(n)) {
                    patch.row_forward::<R, P>(j, source, row);
                }
            }
            Pass::RowsBackward { rows, y } => {
                for (j, row) in rows.zip(y.chunks_exact_mut(n)).filter(|(j, _)| (1..n - 1).contains(j)) {
                    patch.row_backward::<R, P>(j, row, None);
                }
            }
            Pass::Columns { backward: false, pieces } => {
                for j in 1..n - 1 {
                    let (before, rest) = pieces.split_at_mut(j);
                    couple::<T, R, P>(rest[0], &along_v.row(j).lower, |k| &*before[j.saturating_sub(k + 1)]);
                }
            }
            Pass::Columns { backward: true, pieces } => {
                for j in (1..n - 1).rev() {
                    let (rest, after) = pieces.split_at_mut(j + 1);
                    couple::<T, R, P>(rest[j], &along_v.row(j).upper, |k| &*after[k.min(n - 2 - j)]);
                }
            }
        }
    }
}

impl<T: Real> Interior<'_, T> {
    #[inline(always)]
    fn row_forward<R: Register<T>, const P: usize>(&self, j: usize, source: Option<&[Lanes<T>]>, row: &mut [Lanes<T>]) {
        let n = self.n;
        if j == 0 || j == n - 1 {
            return row.fill(Lanes::zero());
        }
        (row[0], row[n - 1]) = (Lanes::zero(), Lanes::zero());
        let source = source.map(|source| &source[j * n..][..n]);
        for part in 0..R::PARTS {
            self.lines[0].forward::<R, P>(
                &mut row[1..n - 1],
                part,
                #[inline(always)]
                |i, own| {
                    let input = source.map_or(own, |source| &source[i]);
                    prefetch(std::slice::from_ref(input), n);
                    prefetch(std::slice::from_ref(own), n);
                    R::load(input, part)
                },
            );
        }
    }

    #[inline(always)]
    fn row_backward<R: Register<T>, const P: usize>(
        &self,
        j: usize,
        row: &mut [Lanes<T>],
        upcoming: Option<&[Lanes<T>]>,
    ) {
        let (n, along_v) = (self.n, self.lines[1].row(j));
        let nodes = &self.nodes[j * n..][..n];
        let (row, earlier) = (&mut row[1..n - 1], 0usize.wrapping_sub(n));
        let start = row.as_ptr();
        for part in 0..R::PARTS {
            let (shift, scale) =
                (R::load(self.shift, part), R::load(self.damping, part) * R::load(&along_v.inverse_pivot, part));
            self.lines[0].backward::<R, P>(
                row,
                part,
                #[inline(always)]
                |i, along_u, value| {
                    prefetch_at(start.wrapping_add(earlier.wrapping_add(i)));
                    if let Some(upcoming) = upcoming {
                        prefetch(upcoming, i);
                    }
                    value * (scale * R::load(&along_u.inverse_pivot, part) / bound(&nodes[i], shift, self.lines, part))
                },
            );
        }
    }
}

/// `row += Σ_k factors_k · neighbour(k)`.
#[inline(always)]
fn couple<'a, T: Real, R: Register<T>, const P: usize>(
    row: &mut [Lanes<T>],
    factors: &[Lanes<T>; MAX_DEGREE],
    neighbour: impl Fn(usize) -> &'a [Lanes<T>],
) {
    let neighbours: [_; P] = std::array::from_fn(|k| &neighbour(k)[..row.len()]);
    for part in 0..R::PARTS {
        let mut weights = [R::zero(); P];
        for k in 0..P {
            weights[k] = R::load(&factors[k], part);
        }
        for (i, value) in row.iter_mut().enumerate() {
            let mut sum = R::load(value, part);
            for k in 0..P {
                sum = weights[k].mul_add(R::load(&neighbours[k][i], part), sum);
            }
            sum.store(value, part);
        }
    }
}

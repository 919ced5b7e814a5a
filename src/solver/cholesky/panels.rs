//! The columns of a front in panels, and the substitutions with them.
//!
//! A panel of `w` columns holds the inverse of its diagonal block, and then the negated rows below it, `w` numbers
//! each. Runs of negligible rows are left out: for a large shift, the entries decay exponentially with the distance.
//! The right-hand sides are in the lanes, so each entry is read once for all of them.

#![expect(clippy::needless_range_loop, reason = "loops of a constant length unroll, and keep their sums in registers")]

use std::ops::Range;

use crate::simd::{Lanes, Real, Register, prefetch_at};
use crate::solver::frontal::FrontFactors;

/// Two registers for each of four columns leave room for the operands among sixteen.
const WIDTH: usize = 4;
/// Within a row that is kept, entries below this share of the negligible are zeros, as subnormal numbers are slow.
const UNDERFLOW: f64 = 1e-10;
/// So few negligible rows cost less than the end of a loop.
const GAP: usize = 8;
/// How many bytes of the factor are asked for ahead of their use.
const PREFETCH: usize = 2048;

/// Which rows the panels of one task keep.
#[derive(Default)]
pub(super) struct Pattern {
    /// The start and the end of each run of rows, from the panel's first column on. So a panel's first starts at 0.
    runs: Vec<[u32; 2]>,
    /// The entries in use.
    pub len: usize,
}

/// Consecutive panels.
#[derive(Clone, Copy)]
pub(super) struct Panels<'a, T> {
    entries: &'a [T],
    runs: &'a [[u32; 2]],
}

/// The first column and the width of each panel.
#[inline(always)]
fn panels(pivots: usize) -> impl DoubleEndedIterator<Item = (usize, usize)> {
    (0..pivots.div_ceil(WIDTH)).map(move |panel| (panel * WIDTH, WIDTH.min(pivots - panel * WIDTH)))
}

/// The most entries of a front.
pub(super) fn panel_entries(pivots: usize, size: usize) -> usize {
    let (full, rest) = (pivots / WIDTH, pivots % WIDTH);
    WIDTH * full * size - WIDTH * WIDTH * (full * full.saturating_sub(1) / 2) + rest * (size - full * WIDTH)
}

/// The runs of the rows `0..count` that hold all for which `matters`. A gap between them has more than `gap` rows.
#[inline(always)]
pub(super) fn runs(count: usize, gap: usize, matters: impl Fn(usize) -> bool) -> impl Iterator<Item = Range<usize>> {
    let mut rows = (0..count).filter(move |&row| matters(row)).peekable();
    std::iter::from_fn(move || {
        let first = rows.next()?;
        let mut end = first + 1;
        while let Some(row) = rows.next_if(|&row| row <= end + gap) {
            end = row + 1;
        }
        Some(first..end)
    })
}

impl Pattern {
    /// Appends the first `pivots` columns of the factor in `front`, which has `size` rows, to `entries`.
    pub fn pack<T: Real>(&mut self, (front, pivots, size): (&[f64], usize, usize), drop: f64, entries: &mut [T]) {
        for (first, width) in panels(pivots) {
            let columns: [&[f64]; WIDTH] =
                std::array::from_fn(|k| &front[(first + k.min(width - 1)) * size..][first..size]);
            let least: [f64; WIDTH] = std::array::from_fn(|k| drop * columns[k][k.min(width - 1)]);
            let (start, matters) =
                (self.len, |row: usize| row < width || (0..WIDTH).any(|k| columns[k][row].abs() > least[k]));
            for rows in runs(size - first, GAP, matters) {
                let packed = &mut entries[self.len..][..width * rows.len()];
                for (k, column) in columns[..width].iter().enumerate() {
                    for (row, &value) in packed.chunks_exact_mut(width).zip(&column[rows.clone()]) {
                        row[k] = T::of(if value.abs() > UNDERFLOW * least[k] { -value } else { 0.0 });
                    }
                }
                self.len += packed.len();
                self.runs.push([rows.start, rows.end].map(|row| row as u32));
            }
            for column in 0..width {
                let mut inverse = [0.0; WIDTH];
                for row in column..width {
                    let known: f64 = (column..row).map(|k| columns[k][row] * inverse[k]).sum();
                    inverse[row] = (f64::from(u8::from(row == column)) - known) / columns[row][row];
                    entries[start + row * width + column] = T::of(inverse[row]);
                }
            }
        }
    }

    /// With the `entries` that were packed.
    pub fn panels<'a, T>(&'a self, entries: &'a [T]) -> Panels<'a, T> {
        Panels { entries: &entries[..self.len], runs: &self.runs }
    }
}

impl<T> Panels<'_, T> {
    /// Takes the first panel off, or the last.
    #[inline(always)]
    fn take<const FIRST: bool>(&mut self, width: usize) -> Self {
        let is_head = |run: &[u32; 2]| run[0] == 0;
        let runs = match FIRST {
            true => self.runs.split_off(..1 + self.runs[1..].iter().take_while(|run| !is_head(run)).count()),
            false => self.runs.split_off(self.runs.iter().rposition(is_head).unwrap_or(0)..),
        };
        let runs = runs.unwrap_or_default();
        let len = width * runs.iter().map(|[start, end]| (end - start) as usize).sum::<usize>();
        let entries =
            if FIRST { self.entries.split_off(..len) } else { self.entries.split_off(self.entries.len() - len..) };
        Self { entries: entries.unwrap_or_default(), runs }
    }
}

impl<T: Real> FrontFactors<T> for Panels<'_, T> {
    #[inline(always)]
    fn forward<R: Register<T>>(&mut self, pivots: usize, x: &mut [Lanes<T>], squares: &mut Lanes<T>) {
        for (first, width) in panels(pivots) {
            let (x, panel) = (&mut x[first..], self.take::<true>(width));
            for part in (0..R::PARTS).step_by(2) {
                match width {
                    1 => forward_panel::<T, R, 1>(panel, x, part, squares),
                    2 => forward_panel::<T, R, 2>(panel, x, part, squares),
                    3 => forward_panel::<T, R, 3>(panel, x, part, squares),
                    _ => forward_panel::<T, R, WIDTH>(panel, x, part, squares),
                }
            }
        }
    }

    #[inline(always)]
    fn backward<R: Register<T>>(&mut self, pivots: usize, x: &mut [Lanes<T>]) {
        for (first, width) in panels(pivots).rev() {
            let (x, panel) = (&mut x[first..], self.take::<false>(width));
            for part in (0..R::PARTS).step_by(2) {
                match width {
                    1 => backward_panel::<T, R, 1>(panel, x, part),
                    2 => backward_panel::<T, R, 2>(panel, x, part),
                    3 => backward_panel::<T, R, 3>(panel, x, part),
                    _ => backward_panel::<T, R, WIDTH>(panel, x, part),
                }
            }
        }
    }
}

/// The part of a run that lies below the diagonal block, counted from there.
#[inline(always)]
fn below_block<const W: usize>([start, end]: [u32; 2]) -> Range<usize> {
    (start as usize).saturating_sub(W)..end as usize - W
}

/// Two parts of the lanes from `part` on, or the only one.
#[inline(always)]
fn forward_panel<T: Real, R: Register<T>, const W: usize>(
    panel: Panels<T>,
    x: &mut [Lanes<T>],
    part: usize,
    squares: &mut Lanes<T>,
) {
    let ((inverse, mut rows), (own, below)) = (panel.entries.as_chunks::<W>().0.split_at(W), x.split_at_mut(W));
    let mut y = [[R::zero(); W]; 2];
    for g in 0..R::PARTS.min(2) {
        let mut square = R::load(squares, part + g);
        for row in (0..W).rev() {
            for k in 0..row + 1 {
                y[g][row] = R::splat(inverse[row][k]).mul_add(R::load(&own[k], part + g), y[g][row]);
            }
            y[g][row].store(&mut own[row], part + g);
            square = y[g][row].mul_add(y[g][row], square);
        }
        square.store(squares, part + g);
    }
    for &run in panel.runs {
        let run = below_block::<W>(run);
        for (row, x) in rows.split_off(..run.len()).unwrap_or_default().iter().zip(&mut below[run]) {
            prefetch_at(row.as_ptr().wrapping_byte_add(PREFETCH));
            let mut sums = [R::load(x, part), R::load(x, part + 1)];
            for k in 0..W {
                for g in 0..R::PARTS.min(2) {
                    sums[g] = R::splat(row[k]).mul_add(y[g][k], sums[g]);
                }
            }
            for g in 0..R::PARTS.min(2) {
                sums[g].store(x, part + g);
            }
        }
    }
}

/// As [`forward_panel`]. The rows are read from the last up, so that the whole factor is one falling stream.
#[inline(always)]
fn backward_panel<T: Real, R: Register<T>, const W: usize>(panel: Panels<T>, x: &mut [Lanes<T>], part: usize) {
    let ((inverse, mut rows), (own, below)) = (panel.entries.as_chunks::<W>().0.split_at(W), x.split_at_mut(W));
    let mut sums = [[R::zero(); W]; 2];
    for &run in panel.runs.iter().rev() {
        let run = below_block::<W>(run);
        for (row, x) in rows.split_off(rows.len() - run.len()..).unwrap_or_default().iter().zip(&below[run]).rev() {
            prefetch_at(row.as_ptr().wrapping_byte_sub(PREFETCH));
            for k in 0..W {
                for g in 0..R::PARTS.min(2) {
                    sums[g][k] = R::splat(row[k]).mul_add(R::load(x, part + g), sums[g][k]);
                }
            }
            if R::PARTS == 1 {
                // Alternate rows add to different registers, or each would wait for the one before.
                sums = [sums[1], sums[0]];
            }
        }
    }
    for g in 0..R::PARTS.min(2) {
        for k in 0..W {
            let sum = if R::PARTS == 1 { sums[0][k] + sums[1][k] } else { sums[g][k] };
            sums[g][k] = sum + R::load(&own[k], part + g);
        }
        for k in 0..W {
            let mut value = R::zero();
            for row in k..W {
                value = R::splat(inverse[row][k]).mul_add(sums[g][row], value);
            }
            value.store(&mut own[k], part + g);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Isa, Kernel};

    const PIVOTS: usize = 43;
    const SIZE: usize = 120;

    struct Solve<'a>(Panels<'a, f64>, &'a mut [Lanes<f64>]);

    impl Kernel<f64> for Solve<'_> {
        type Output = ();

        #[inline(always)]
        fn run<R: Register<f64>>(self) {
            self.0.clone().forward::<R>(PIVOTS, self.1, &mut Lanes::zero());
            self.0.clone().backward::<R>(PIVOTS, self.1);
        }
    }

    #[test]
    fn panels_without_their_negligible_rows_solve_as_the_whole_factor_does() {
        // The entries decay away from the diagonal, and away from a second band in the boundary.
        let decay = |distance: usize| libm::pow(-0.05, distance as f64);
        let entry = |i: usize, k: usize| if i < k { 0.0 } else { 2.0 * decay(i - k) + decay(i.abs_diff(k + 70)) };
        let front: Vec<f64> = (0..SIZE * SIZE).map(|index| entry(index % SIZE, index / SIZE)).collect();
        let (mut pattern, mut entries) = (Pattern::default(), vec![f64::NAN; panel_entries(PIVOTS, SIZE)]);
        pattern.pack((&front, PIVOTS, SIZE), 1e-12, &mut entries);
        assert!(2 * pattern.len < entries.len() && pattern.runs.len() == 2 * PIVOTS.div_ceil(WIDTH));

        // The front is L Lᵀ, with the identity for the boundary's own block of L.
        let factor = |i: usize, k: usize| if k < PIVOTS { entry(i, k) } else { f64::from(u8::from(i == k)) };
        let exact = |row: usize, lane: usize| libm::sin((row * 17 + lane) as f64);
        let halfway = |k: usize, lane: usize| (0..SIZE).map(|i| factor(i, k) * exact(i, lane)).sum::<f64>();
        let halfway: Vec<Lanes<f64>> = (0..SIZE).map(|k| Lanes::from_fn(|lane| halfway(k, lane))).collect();
        let load = |i: usize| Lanes::from_fn(|lane| (0..SIZE).map(|k| factor(i, k) * halfway[k].0[lane]).sum());
        for isa in Isa::available() {
            let mut x: Vec<Lanes<f64>> = (0..SIZE).map(load).collect();
            f64::dispatch(isa, Solve(pattern.panels(&entries), &mut x));
            for (row, values) in x.iter().enumerate() {
                assert!(values.0.iter().enumerate().all(|(lane, value)| (value - exact(row, lane)).abs() < 1e-11));
            }
        }
    }
}

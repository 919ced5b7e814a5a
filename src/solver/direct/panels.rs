//! The columns of a front in panels, and the substitutions with them.
//!
//! A panel of `w` columns holds the inverse of its diagonal block, and then the negated rows below it, `w` numbers
//! each. The right-hand sides are in the lanes, so each entry is read once for all of them.

#![expect(clippy::needless_range_loop, reason = "loops of a constant length unroll, and keep their sums in registers")]

use crate::simd::{Lanes, Real, Register, prefetch_at};

/// Two registers for each of four columns leave room for the operands among sixteen.
const WIDTH: usize = 4;
/// Entries below this share of their pivot are dropped, as subnormal numbers are slow.
const NEGLIGIBLE: f64 = 1e-20;
/// How many bytes of the factor are asked for ahead of their use.
const PREFETCH: usize = 2048;

/// The first column and the width of each panel.
#[inline(always)]
fn panels(pivots: usize) -> impl DoubleEndedIterator<Item = (usize, usize)> {
    (0..pivots.div_ceil(WIDTH)).map(move |panel| (panel * WIDTH, WIDTH.min(pivots - panel * WIDTH)))
}

pub(super) fn panel_entries(pivots: usize, size: usize) -> usize {
    let (full, rest) = (pivots / WIDTH, pivots % WIDTH);
    WIDTH * full * size - WIDTH * WIDTH * (full * full.saturating_sub(1) / 2) + rest * (size - full * WIDTH)
}

/// Packs the first `pivots` columns of the factor in `front`, which has `size` rows.
pub(super) fn pack<T: Real>(front: &[f64], pivots: usize, size: usize, mut packed: &mut [T]) {
    for (first, width) in panels(pivots) {
        let panel = packed.split_off_mut(..width * (size - first)).unwrap_or_default();
        let entry = |row: usize, column: usize| front[(first + column) * size + first + row];
        for column in 0..width {
            let mut inverse = [0.0; WIDTH];
            for row in column..width {
                let known: f64 = (column..row).map(|k| entry(row, k) * inverse[k]).sum();
                inverse[row] = (f64::from(u8::from(row == column)) - known) / entry(row, row);
                panel[row * width + column] = T::of(inverse[row]);
            }
            let (least, below) =
                (NEGLIGIBLE * entry(column, column), &front[(first + column) * size..][first + width..size]);
            for (row, &value) in panel[width * width..].chunks_exact_mut(width).zip(below) {
                row[column] = T::of(if value.abs() > least { -value } else { 0.0 });
            }
        }
    }
}

/// Replaces the pivots' rows of `x` by `y = L₁₁⁻¹ x₁`, subtracts `L₂₁ y` from the others, and adds `yᵀ y` to `squares`.
#[inline(always)]
pub(super) fn forward<T: Real, R: Register<T>>(
    mut packed: &[T],
    pivots: usize,
    x: &mut [Lanes<T>],
    squares: &mut Lanes<T>,
) {
    for (first, width) in panels(pivots) {
        let (x, panel) = (&mut x[first..], packed);
        packed = &packed[width * x.len()..];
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

/// Replaces the pivots' rows of `x` by `L₁₁⁻ᵀ (x₁ − L₂₁ᵀ x₂)`.
#[inline(always)]
pub(super) fn backward<T: Real, R: Register<T>>(mut packed: &[T], pivots: usize, x: &mut [Lanes<T>]) {
    for (first, width) in panels(pivots).rev() {
        let x = &mut x[first..];
        let panel = packed.split_off(packed.len() - width * x.len()..).unwrap_or_default();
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

/// Two parts of the lanes from `part` on, or the only one.
#[inline(always)]
fn forward_panel<T: Real, R: Register<T>, const W: usize>(
    panel: &[T],
    x: &mut [Lanes<T>],
    part: usize,
    squares: &mut Lanes<T>,
) {
    let ((inverse, rows), (own, below)) = (panel.as_chunks::<W>().0.split_at(W), x.split_at_mut(W));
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
    for (x, row) in below.iter_mut().zip(rows) {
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

/// As [`forward_panel`]. The rows are read from the last up, so that the whole factor is one falling stream.
#[inline(always)]
fn backward_panel<T: Real, R: Register<T>, const W: usize>(panel: &[T], x: &mut [Lanes<T>], part: usize) {
    let ((inverse, rows), (own, below)) = (panel.as_chunks::<W>().0.split_at(W), x.split_at_mut(W));
    let mut sums = [[R::zero(); W]; 2];
    for (x, row) in below.iter().zip(rows).rev() {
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

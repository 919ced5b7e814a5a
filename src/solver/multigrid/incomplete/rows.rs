//! A sparse triangular factor by rows, and the substitutions with it.

#![expect(clippy::needless_range_loop, reason = "loops of a constant length unroll, and keep their sums in registers")]

use bytemuck::Pod;

use crate::simd::{Lanes, Register, prefetch_at};
use crate::solver::frontal::FrontFactors;

/// How many pairs of entries are asked for ahead of their use.
const AHEAD: usize = 128;

/// How far before its row an entry stands.
pub(super) trait Offset: Pod + Default + Into<u32> {
    fn of(count: usize) -> Self;
}

impl Offset for u16 {
    fn of(count: usize) -> Self {
        count as Self
    }
}

impl Offset for u32 {
    fn of(count: usize) -> Self {
        count as Self
    }
}

/// Row `k` holds `d = 1 / L_kk`, and `−d L_ki` for its entries before the diagonal. These come in pairs, so that two
/// sums run side by side.
#[derive(Default)]
pub(super) struct Rows<O> {
    inverses: Vec<f32>,
    counts: Vec<O>,
    offsets: Vec<[O; 2]>,
    values: Vec<[f32; 2]>,
}

/// Consecutive rows.
#[derive(Clone, Copy)]
pub(super) struct Run<'a, O> {
    inverses: &'a [f32],
    counts: &'a [O],
    offsets: &'a [[O; 2]],
    values: &'a [[f32; 2]],
}

impl<O: Offset> Rows<O> {
    /// Appends a row whose entries have these `offsets`, and the `values` of one `lane`. Zeros are left out.
    #[inline(always)]
    pub fn push(&mut self, inverse: f32, offsets: &[O], (values, lane): (&[Lanes<f32>], usize)) {
        let (start, mut count) = (self.values.len(), 0);
        self.offsets.resize(start + offsets.len() / 2 + 1, Default::default());
        self.values.resize(start + offsets.len() / 2 + 1, [0.0; 2]);
        let (own_offsets, own) = (self.offsets[start..].as_flattened_mut(), self.values[start..].as_flattened_mut());
        for (&offset, value) in offsets.iter().zip(values) {
            (own_offsets[count], own[count]) = (offset, -inverse * value.0[lane]);
            count += usize::from(value.0[lane] != 0.0);
        }
        (own_offsets[count], own[count]) = (own_offsets[count.saturating_sub(1)], 0.0);
        self.offsets.truncate(start + count.div_ceil(2));
        self.values.truncate(start + count.div_ceil(2));
        self.counts.push(O::of(count.div_ceil(2)));
        self.inverses.push(inverse);
    }

    pub fn len(&self) -> usize {
        self.counts.len()
    }

    /// Keeps so many rows.
    pub fn truncate(&mut self, len: usize) {
        let pairs = self.values.len() - self.counts.drain(len..).map(|count| count.into() as usize).sum::<usize>();
        self.inverses.truncate(len);
        self.offsets.truncate(pairs);
        self.values.truncate(pairs);
    }

    pub fn shrink_to_fit(&mut self) {
        self.inverses.shrink_to_fit();
        self.counts.shrink_to_fit();
        self.offsets.shrink_to_fit();
        self.values.shrink_to_fit();
    }

    pub fn all(&self) -> Run<'_, O> {
        Run { inverses: &self.inverses, counts: &self.counts, offsets: &self.offsets, values: &self.values }
    }
}

impl<O: Offset> Run<'_, O> {
    /// Takes the first row off, and returns `d · (load − Σ L_ki x_i)`. Its offsets count back from the end of `x`.
    #[inline(always)]
    pub fn solve_first<R: Register<f32>>(&mut self, load: &Lanes<f32>, x: &[Lanes<f32>]) -> Lanes<f32> {
        let (inverse, count) = (R::splat(self.inverses[0]), self.counts[0].into() as usize);
        (self.inverses, self.counts) = (&self.inverses[1..], &self.counts[1..]);
        let (offsets, values) =
            (self.offsets.split_off(..count).unwrap_or_default(), self.values.split_off(..count).unwrap_or_default());
        fetch(offsets, values, AHEAD as isize);
        let mut sums = [[R::zero(); 4]; 2];
        for part in 0..R::PARTS {
            sums[0][part] = inverse * R::load(load, part);
        }
        for (offsets, values) in offsets.iter().zip(values) {
            for k in 0..2 {
                let (value, x) = (R::splat(values[k]), &x[x.len().wrapping_sub(offsets[k].into() as usize)]);
                for part in 0..R::PARTS {
                    sums[k][part] = value.mul_add(R::load(x, part), sums[k][part]);
                }
            }
        }
        let mut result = Lanes::zero();
        for part in 0..R::PARTS {
            (sums[0][part] + sums[1][part]).store(&mut result, part);
        }
        result
    }

    /// The transpose, with the last row: returns `d · load`, and subtracts `L_ki` times that from each `x_i`.
    #[inline(always)]
    pub fn solve_last<R: Register<f32>>(&mut self, load: &Lanes<f32>, x: &mut [Lanes<f32>]) -> Lanes<f32> {
        let last = self.counts.len() - 1;
        let (inverse, start) = (R::splat(self.inverses[last]), self.values.len() - self.counts[last].into() as usize);
        (self.inverses, self.counts) = (&self.inverses[..last], &self.counts[..last]);
        let (offsets, values) =
            (self.offsets.split_off(start..).unwrap_or_default(), self.values.split_off(start..).unwrap_or_default());
        fetch(offsets, values, -(AHEAD as isize));
        let (mut own, mut result) = ([R::zero(); 4], Lanes::zero());
        for part in 0..R::PARTS {
            own[part] = R::load(load, part);
            (inverse * own[part]).store(&mut result, part);
        }
        for (offsets, values) in offsets.iter().zip(values).rev() {
            for k in [1, 0] {
                let (value, x) = (R::splat(values[k]), &mut x[x.len().wrapping_sub(offsets[k].into() as usize)]);
                for part in 0..R::PARTS {
                    value.mul_add(own[part], R::load(x, part)).store(x, part);
                }
            }
        }
        result
    }
}

#[inline(always)]
fn fetch<O>(offsets: &[[O; 2]], values: &[[f32; 2]], ahead: isize) {
    prefetch_at(offsets.as_ptr().wrapping_offset(ahead));
    prefetch_at(values.as_ptr().wrapping_offset(ahead));
    prefetch_at(values.as_ptr().wrapping_offset(ahead + 8));
}

/// A front has a row for each pivot, and one with `d = 1` for each row of its boundary.
impl FrontFactors<f32> for Run<'_, u32> {
    #[inline(always)]
    fn forward<R: Register<f32>>(&mut self, _: usize, x: &mut [Lanes<f32>], _: &mut Lanes<f32>) {
        for row in 0..x.len() {
            x[row] = self.solve_first::<R>(&x[row], &x[..row]);
        }
    }

    #[inline(always)]
    fn backward<R: Register<f32>>(&mut self, _: usize, x: &mut [Lanes<f32>]) {
        for row in (0..x.len()).rev() {
            let (earlier, own) = x.split_at_mut(row);
            own[0] = self.solve_last::<R>(&own[0], earlier);
        }
    }
}

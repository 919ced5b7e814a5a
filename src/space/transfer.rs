//! Prolongation `P ⊗ P` of fields to the next finer level, and its transpose for loads. Neither needs an exchange.

use super::{FieldVector, LoadVector, Space, Strip, Write};
use crate::simd::{Kernel, Lanes, Real, Register, Scratch};
use crate::spline::MAX_DEGREE;

const MAX_TAPS: usize = MAX_DEGREE + 2;

/// A sparse matrix whose rows each have `taps` adjacent entries.
struct Stencil<T> {
    taps: usize,
    columns: usize,
    rows: Vec<(usize, [T; MAX_TAPS])>,
}

impl<T: Real> Stencil<T> {
    /// From the non-zero entries of each row, in ascending columns.
    fn new(rows: &[Vec<(usize, f64)>], columns: usize) -> Self {
        let taps = rows.iter().map(|row| row[row.len() - 1].0 + 1 - row[0].0).max().unwrap_or(0).max(2);
        let pack = |row: &Vec<(usize, f64)>| {
            let (first, mut weights) = (row[0].0.min(columns - taps), [T::of(0.0); MAX_TAPS]);
            row.iter().for_each(|&(column, weight)| weights[column - first] = T::of(weight));
            (first, weights)
        };
        Self { taps, columns, rows: rows.iter().map(pack).collect() }
    }
}

/// The way between two adjacent levels.
pub(crate) struct Transfer<T> {
    coarse: Space,
    fine: Space,
    up: Stencil<T>,
    down: Stencil<T>,
}

impl<T: Real> Transfer<T> {
    pub fn new(coarse: &Space, fine: &Space) -> Self {
        let (mut up, mut down) = (vec![Vec::new(); fine.n()], vec![Vec::new(); coarse.n()]);
        for (i, row) in up.iter_mut().enumerate() {
            let (first, weights) = coarse.basis.refinement_row(i);
            for (k, &weight) in weights.iter().enumerate().filter(|(_, weight)| weight.abs() > 1e-12) {
                row.push((first + k, weight));
                down[first + k].push((i, weight));
            }
        }
        Self {
            coarse: coarse.clone(),
            fine: fine.clone(),
            up: Stencil::new(&up, coarse.n()),
            down: Stencil::new(&down, fine.n()),
        }
    }

    pub fn prolong(&self, coarse: &FieldVector<T>, write: Write, fine: &mut FieldVector<T>) {
        resample(&self.up, (&self.coarse, coarse), write, (&self.fine, fine));
    }

    pub fn restrict(&self, fine: &LoadVector<T>, coarse: &mut LoadVector<T>) {
        resample(&self.down, (&self.fine, fine), Write::Set, (&self.coarse, coarse));
    }
}

fn resample<T: Real>(stencil: &Stencil<T>, from: (&Space, &[Lanes<T>]), write: Write, to: (&Space, &mut [Lanes<T>])) {
    to.0.each_strip(to.1, |strip, output, worker| {
        let input = from.0.of_patch(from.1, strip.patch);
        T::dispatch(to.0.domain.isa, Resample { stencil, input, strip, write, output, scratch: &mut worker.scratch });
    });
}

struct Resample<'a, T> {
    stencil: &'a Stencil<T>,
    input: &'a [Lanes<T>],
    strip: Strip,
    write: Write,
    output: &'a mut [Lanes<T>],
    scratch: &'a mut Scratch,
}

impl<T: Real> Kernel<T> for Resample<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        match self.stencil.taps {
            2 => self.sweep::<R, 2>(),
            3 => self.sweep::<R, 3>(),
            4 => self.sweep::<R, 4>(),
            5 => self.sweep::<R, 5>(),
            6 => self.sweep::<R, 6>(),
            7 => self.sweep::<R, 7>(),
            _ => self.sweep::<R, MAX_TAPS>(),
        }
    }
}

impl<T: Real> Resample<'_, T> {
    #[inline(always)]
    fn sweep<R: Register<T>, const TAPS: usize>(self) {
        let Stencil { columns, ref rows, .. } = *self.stencil;
        let line = self.scratch.arena(columns * size_of::<R>()).take::<R>(columns);
        for (output, (first, weights)) in self.output.chunks_exact_mut(rows.len()).zip(&rows[self.strip.rows]) {
            let inputs: [_; TAPS] = std::array::from_fn(|k| &self.input[(first + k) * columns..][..columns]);
            let weights = *weights;
            for part in 0..R::PARTS {
                for (i, value) in line.iter_mut().enumerate() {
                    let mut sum = R::zero();
                    for k in 0..TAPS {
                        sum = R::splat(weights[k]).mul_add(R::load(&inputs[k][i], part), sum);
                    }
                    *value = sum;
                }
                for (output, (first, weights)) in output.iter_mut().zip(rows) {
                    let mut sum = if self.write == Write::Add { R::load(output, part) } else { R::zero() };
                    for (&weight, &value) in weights.iter().zip(&line[*first..][..TAPS]) {
                        sum = R::splat(weight).mul_add(value, sum);
                    }
                    sum.store(output, part);
                }
            }
        }
    }
}

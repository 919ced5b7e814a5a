//! `Σ w_k (A + σ_k M)⁻¹ f` in the order of elimination, which the load enters once and the sum leaves once.

use super::Cholesky;
use crate::Result;
use crate::simd::{Buffer, LANES, Lanes, PerLane, Real, per_lane};
use crate::solver::frontal::Pass;
use crate::space::{CHUNK, FieldVector, LoadVector};

/// Vectors with a row for each pivot of this rank.
pub(in crate::solver) struct Sum<T> {
    load: Buffer<Lanes<T>>,
    total: Buffer<Lanes<f64>>,
    /// Term after term, a combination of the lanes of its solution.
    combinations: Buffer<T>,
    terms: usize,
}

impl<T: Real> Cholesky<T> {
    pub fn new_sum(&self) -> Result<Sum<T>> {
        let rows = self.fronts.pivots;
        let sum = || {
            let (load, total) = (Buffer::zeroed(rows)?, Buffer::zeroed(rows)?);
            Ok(Sum { load, total, combinations: Buffer::zeroed(LANES * rows)?, terms: 0 })
        };
        self.fronts.tree.space.domain.ranks.agree(sum())
    }

    /// Starts `sum` afresh for the load `f`.
    pub fn start_sum(&mut self, f: &LoadVector<T>, sum: &mut Sum<T>) {
        self.substitute(None, Pass::Forward(f));
        let y = &self.fronts.y[..];
        self.fronts.tree.space.domain.threads.each_chunk(&mut sum.load, CHUNK, |chunk, load, _| {
            load.copy_from_slice(&y[chunk * CHUNK..][..load.len()]);
        });
        sum.terms = 0;
    }

    /// Adds `weight · x`, and returns `fᵀ x`. The combination of the lanes with `factors` is kept for up to sixteen
    /// terms.
    pub fn add_term(&mut self, shift: usize, weight: f64, factors: &PerLane, sum: &mut Sum<T>) -> Result<PerLane> {
        self.prepare(shift)?;
        self.substitute(Some(shift), Pass::ForwardOrdered(&sum.load));
        let squares = self.fronts.tree.space.domain.threads.sums();
        self.add_squares(&[1.0; LANES], &squares);
        self.substitute(Some(shift), Pass::BackwardOrdered);
        let (domain, y, is_first) = (&self.fronts.tree.space.domain, &self.fronts.y[..], sum.terms == 0);
        let combination = &mut sum.combinations[sum.terms.min(LANES - 1) * self.fronts.pivots..][..self.fronts.pivots];
        let chunks = sum.total.chunks_mut(CHUNK).zip(combination.chunks_mut(CHUNK)).zip(y.chunks(CHUNK));
        domain.threads.each(self.fronts.pivots, chunks, |((total, combination), y), _| {
            domain.isa.vectorise(
                #[inline(always)]
                || {
                    let factors = *factors;
                    for ((total, combination), y) in total.iter_mut().zip(combination).zip(y) {
                        let (y, before) = (y.widen(), if is_first { [0.0; LANES] } else { total.0 });
                        *total = Lanes::from_fn(|lane| before[lane] + weight * y[lane]);
                        *combination = T::of(Lanes(per_lane(|lane| factors[lane] * y[lane])).sum());
                    }
                },
            );
        });
        sum.terms += 1;
        Ok(squares.total(&domain.ranks))
    }

    /// Sets `x` to the sum of the terms.
    pub fn total(&mut self, sum: &Sum<T>, x: &mut FieldVector<T>) {
        let total = &sum.total[..];
        self.distribute(|row, lane| total[row].0[lane], &[1.0; LANES], x);
    }

    /// Sets each lane of `x` to the combination of one term, times its `scale`.
    pub fn combinations(&mut self, sum: &Sum<T>, scale: &PerLane, x: &mut FieldVector<T>) {
        let (combinations, rows, last) = (&sum.combinations[..], self.fronts.pivots, sum.terms - 1);
        self.distribute(|row, lane| combinations[lane.min(last) * rows + row].into(), scale, x);
    }

    /// Gives every copy of a coefficient the scaled `value` of its row.
    fn distribute(&mut self, value: impl Fn(usize, usize) -> f64 + Sync, scale: &PerLane, x: &mut FieldVector<T>) {
        let domain = &self.fronts.tree.space.domain;
        domain.threads.each_chunk(&mut self.fronts.y[..self.fronts.pivots], CHUNK, |chunk, y, _| {
            domain.isa.vectorise(
                #[inline(always)]
                || (chunk * CHUNK..).zip(y).for_each(|(row, y)| *y = Lanes::from_fn(|k| scale[k] * value(row, k))),
            );
        });
        self.substitute(None, Pass::Backward);
        self.write_solution(&[1.0; LANES], x);
    }
}

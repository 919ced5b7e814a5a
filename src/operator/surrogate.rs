//! A cheap stand-in for the Gauss operator, on which the iterations run.
//!
//! Each term `∫ c f g` becomes `√c (Γ_v ⊗ Γ_u) √c`, with the Gram matrices `Γ` of the one-dimensional functions and `c`
//! taken once for each coefficient. The mixed term is `Δ_uᵀ G_uv (Γ_v ⊗ Γ_u) Δ_v` plus its transpose. The whole is
//! symmetric, maps constants as the true operator does, and is of second order away from the sides of a patch.

use std::ops::Range;

use super::nodes::Node;
use super::sink::Sink;
use crate::parallel::{Kernel, Lanes, Real, Register, Scratch, prefetch};
use crate::spline::Family::{self, Differences, Values};
use crate::spline::{MAX_DEGREE, Uniform};

const MAX_TAPS: usize = 2 * MAX_DEGREE + 1;

/// A Gram matrix as runs of equal rows, each row from its first entry that can be non-zero.
struct Gram(Vec<(Range<usize>, [f32; MAX_TAPS])>);

/// Which families a Gram matrix joins. It is known at compile time, and with it the width of the band.
#[derive(Clone, Copy)]
struct Shape {
    rows: Family,
    columns: Family,
}

const VALUES: Shape = Shape { rows: Values, columns: Values };
const DIFFERENCES: Shape = Shape { rows: Differences, columns: Differences };
const TO_DIFFERENCES: Shape = Shape { rows: Differences, columns: Values };
const TO_VALUES: Shape = Shape { rows: Values, columns: Differences };

impl Shape {
    /// How far the band reaches below the diagonal.
    #[inline(always)]
    fn behind(self, degree: usize) -> usize {
        degree - self.rows as usize
    }

    /// How far the band reaches above the diagonal.
    #[inline(always)]
    fn ahead(self, degree: usize) -> usize {
        degree - self.columns as usize
    }

    #[inline(always)]
    fn taps(self, degree: usize) -> usize {
        self.behind(degree) + 1 + self.ahead(degree)
    }
}

/// The four Gram matrices of one level.
pub(super) struct Grams([[Gram; 2]; 2]);

impl Grams {
    pub fn new(basis: Uniform) -> Self {
        Self([Values, Differences].map(|rows| {
            [Values, Differences].map(|columns| {
                let mut runs: Vec<(Range<usize>, [f32; MAX_TAPS])> = Vec::new();
                for (i, row) in basis.gram(rows, columns).iter().enumerate() {
                    let taps = std::array::from_fn(|k| row.get(k + rows as usize).map_or(0.0, |&entry| entry as f32));
                    match runs.last_mut() {
                        Some((run, same)) if *same == taps => run.end += 1,
                        _ => runs.push((i..i + 1, taps)),
                    }
                }
                Gram(runs)
            })
        }))
    }

    #[inline(always)]
    fn of(&self, shape: Shape) -> &Gram {
        &self.0[shape.rows as usize][shape.columns as usize]
    }
}

/// One strip of the surrogate's product, for degree `P`.
pub(super) struct Sweep<'a, T, const P: usize> {
    pub grams: &'a Grams,
    pub n: usize,
    pub nodes: &'a [Node],
    /// Whether the nodes have a reaction.
    pub varies: bool,
    pub shift: Lanes<T>,
    /// The whole patch.
    pub x: &'a [Lanes<T>],
    pub sink: Sink<'a, T>,
    pub scratch: &'a mut Scratch,
}

impl<T: Real, const P: usize> Kernel<T> for Sweep<'_, T, P> {
    type Output = ();

    /// Step `t` takes in row `t` and the differences that end there, and finishes row `t − P`.
    #[inline(always)]
    fn run<R: Register<T>>(mut self) {
        let (n, rows) = (self.n, self.sink.strip.rows.clone());
        let slots = [VALUES, VALUES, TO_VALUES, DIFFERENCES, TO_DIFFERENCES].map(|shape| shape.taps(P));
        let len = n * (slots.iter().sum::<usize>() + 3);
        let memory = self.scratch.arena(len * size_of::<R>()).take::<R>(len);
        for part in 0..R::PARTS {
            memory.fill(R::zero());
            let (flux_u, rest) = memory.split_at_mut(n);
            let (flux_v, rest) = rest.split_at_mut(n);
            let (y, rest) = rest.split_at_mut(n);
            let (mass, rest) = rest.split_at_mut(n * slots[0]);
            let (uu, rest) = rest.split_at_mut(n * slots[1]);
            let (uv, rest) = rest.split_at_mut(n * slots[2]);
            let (vv, vu) = rest.split_at_mut(n * slots[3]);
            let (shift, mut energy) = (R::load(&self.shift, part), R::zero());

            for t in rows.start.saturating_sub(P)..rows.end + P {
                let step = Step::<P> { grams: self.grams, n, t };
                let (now, before, j) = (t.min(n - 1), t.saturating_sub(1).min(n - 1), t.saturating_sub(P));
                let (x, x_before) = (&self.x[now * n..][..n], &self.x[before * n..][..n]);
                let [new, older, done] = [now, before, j].map(|row| &self.nodes[row * n..][..n]);
                let upcoming = self.sink.upcoming(j, n);

                step.term(
                    [DIFFERENCES, VALUES],
                    uu,
                    #[inline(always)]
                    |i| splat::<T, R>(new[i].root_uu) * (R::load(&x[i + 1], part) - R::load(&x[i], part)),
                    #[inline(always)]
                    |i, sum| {
                        prefetch(upcoming[0], i);
                        flux_u[i] = splat::<T, R>(done[i].root_uu) * sum;
                    },
                );
                step.term(
                    [TO_DIFFERENCES, TO_VALUES],
                    uv,
                    #[inline(always)]
                    |i| R::load(&x[i], part) - R::load(&x_before[i], part),
                    #[inline(always)]
                    |i, sum| {
                        prefetch(upcoming[1], i);
                        flux_u[i] = splat::<T, R>(done[i].uv).mul_add(sum, flux_u[i]);
                    },
                );
                let mut left = R::zero();
                let varies = self.varies;
                step.term(
                    [VALUES, VALUES],
                    mass,
                    #[inline(always)]
                    |i| {
                        let scaled = splat::<T, R>(new[i].root_area) * R::load(&x[i], part);
                        if varies { (shift + splat(new[i].reaction)).sqrt() * scaled } else { scaled }
                    },
                    #[inline(always)]
                    |i, sum| {
                        prefetch(x, n + i);
                        let factor = if varies { (shift + splat(done[i].reaction)).sqrt() } else { shift };
                        let fluxes = flux_v[i] + (left - flux_u[i]);
                        y[i] = (factor * splat(done[i].root_area)).mul_add(sum, fluxes);
                        left = flux_u[i];
                    },
                );
                step.term(
                    [VALUES, DIFFERENCES],
                    vv,
                    #[inline(always)]
                    |i| splat::<T, R>(older[i].root_vv) * (R::load(&x[i], part) - R::load(&x_before[i], part)),
                    #[inline(always)]
                    |i, sum| {
                        prefetch(new, n + i);
                        flux_v[i] = splat::<T, R>(done[i].root_vv) * sum;
                    },
                );
                step.term(
                    [TO_VALUES, TO_DIFFERENCES],
                    vu,
                    #[inline(always)]
                    |i| splat::<T, R>(new[i].uv) * (R::load(&x[i + 1], part) - R::load(&x[i], part)),
                    #[inline(always)]
                    |i, sum| {
                        flux_v[i] = flux_v[i] + sum;
                        y[i] = y[i] - flux_v[i];
                    },
                );
                if t >= rows.start + P {
                    self.sink.take(j, part, y, &self.x[j * n..], &mut energy);
                }
            }
        }
    }
}

#[inline(always)]
fn splat<T: Real, R: Register<T>>(value: f32) -> R {
    R::splat(T::of(value.into()))
}

struct Step<'a, const P: usize> {
    grams: &'a Grams,
    n: usize,
    t: usize,
}

impl<const P: usize> Step<'_, P> {
    /// Passes a new row through `Γ_u` into `ring`, which keeps the last rows column by column, and gives `output` the row
    /// `t − P` of `Γ_v` times those. A row that does not exist comes out as zeros.
    #[inline(always)]
    fn term<T: Real, R: Register<T>>(
        &self,
        [along_u, along_v]: [Shape; 2],
        ring: &mut [R],
        input: impl Fn(usize) -> R,
        mut output: impl FnMut(usize, R),
    ) {
        let (taps, slots, ahead) = (along_u.taps(P), along_v.taps(P), along_u.ahead(P));
        let (inputs, newest) = (self.n - along_u.columns as usize, self.t % slots);
        let [mut window, mut across, mut down] = [[R::zero(); MAX_TAPS]; 3];
        let runs = &self.grams.of(along_v).0;
        let row = self.t.wrapping_sub(P);
        if let Some((_, weights)) = runs.get(runs.partition_point(|(run, _)| run.end <= row)) {
            for (slot, weight) in down[..slots].iter_mut().enumerate() {
                *weight = splat(weights[(slot + slots - 1 - newest) % slots]);
            }
        }
        for k in 0..ahead {
            window[taps - ahead + k] = input(k);
        }
        for (run, weights) in &self.grams.of(along_u).0 {
            for k in 0..taps {
                across[k] = splat(weights[k]);
            }
            for (i, column) in run.clone().zip(ring[run.start * slots..].chunks_exact_mut(slots)) {
                for k in 1..taps {
                    window[k - 1] = window[k];
                }
                window[taps - 1] = if i + ahead < inputs { input(i + ahead) } else { R::zero() };
                let mut sum = across[0] * window[0];
                for k in 1..taps {
                    sum = across[k].mul_add(window[k], sum);
                }
                column[newest] = sum;
                let mut sum = down[0] * column[0];
                for slot in 1..slots {
                    sum = down[slot].mul_add(column[slot], sum);
                }
                output(i, sum);
            }
        }
    }
}

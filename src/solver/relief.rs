//! More sweeps of the smoother inside the few patches that would otherwise set the pace of the whole V-cycle.
//!
//! Where the parameter lines are skewed, or their aspect ratio is far from the patch's mean, the smoother understates the
//! softest modes by the patch's evenness η. Sweeps with the dampings of a Chebyshev polynomial of the fourth kind raise
//! those by about the square of their number. They need no exchange, and a small patch stays in the cache meanwhile.

use std::f64::consts::PI;

use super::tensor::Tensor;
use crate::Result;
use crate::operator::{Form, Operator};
use crate::parallel::{Buffer, Lanes, PerLane, Real};
use crate::space::{Field, Load};

const MAX_SWEEPS: usize = 4;
/// The evenness that the sweeps aim at: the first of these within the budget. Beyond it the edges set the pace.
const GOALS: [f64; 4] = [0.15, 0.1, 0.07, 0.05];
/// The most sweeps on the average patch. Where many patches are uneven, steps of CG do the same for less.
const BUDGET: f64 = 0.4;
/// The polynomial is laid out for eigenvalues up to this over the V-cycle's damping.
const REACH: f64 = 1.9;

/// The extra sweeps of one level.
pub(super) struct Relief<T> {
    /// For each local patch.
    sweeps: Vec<usize>,
    /// Room for one correction in each patch that has any.
    corrections: Buffer<Lanes<T>>,
}

/// The sweeps that bring a patch up to the evenness `goal`, as far as that is allowed.
fn sweeps_for(evenness: f64, goal: f64) -> usize {
    let gain = |sweeps: usize| 1.0 + (sweeps * (sweeps + 1)) as f64 / 3.0;
    (0..MAX_SWEEPS).find(|&sweeps| evenness * gain(sweeps) >= goal).unwrap_or(MAX_SWEEPS)
}

impl<T: Real> Relief<T> {
    pub fn new(operator: &Operator) -> Result<Self> {
        let space = operator.space();
        let plan = |goal: f64| operator.outlines.iter().map(move |outline| sweeps_for(outline.evenness, goal));
        let mut totals = GOALS.map(|goal| plan(goal).sum::<usize>() as f64);
        space.domain.ranks.sum_ordered(&mut totals);
        let budget = BUDGET * space.domain.owners.len() as f64;
        let goal = totals.iter().position(|&total| total <= budget).map_or(0.0, |place| GOALS[place]);
        let sweeps: Vec<usize> = plan(goal).collect();
        let len = sweeps.iter().filter(|&&sweeps| sweeps > 0).count() * space.n().pow(2);
        Ok(Self { sweeps, corrections: space.domain.ranks.agree(Buffer::zeroed(len))? })
    }

    /// Improves `z`, and keeps `w` its residual. With `measure`, the gain in `rᵀ B r` is added to the domain's running sums.
    pub fn sweep(
        &mut self,
        (operator, smoother): (&Operator, &Tensor<T>),
        (shifts, damping): (&PerLane, &PerLane),
        (z, w): (&mut Field<T>, &mut Load<T>),
        measure: bool,
    ) {
        let (space, size) = (operator.space(), self.corrections.len());
        if size == 0 {
            return;
        }
        let (len, a) = (space.n().pow(2), operator.shifted(shifts, Form::Cheap).by_patch::<T>());
        let patches = self.sweeps.iter().enumerate().zip(z.chunks_exact_mut(len).zip(w.chunks_exact_mut(len)));
        let tasks: Vec<_> =
            patches.filter(|((_, sweeps), _)| **sweeps > 0).zip(self.corrections.chunks_mut(len)).collect();
        space.domain.threads.each(size, tasks.into_iter(), |(((patch, &sweeps), (z, w)), correction), worker| {
            for sweep in 1..=sweeps {
                let root = REACH * libm::sin(PI * sweep as f64 / (2 * sweeps + 1) as f64).powi(2);
                smoother.add_inside(operator, patch, &damping.map(|damping| damping / root), w, correction, z);
                a.subtract(patch, correction, w, measure, worker);
            }
        });
    }
}

//! More sweeps of the smoother inside the few patches that would otherwise set the pace of the whole V-cycle.
//!
//! Where the parameter lines are skewed, or their aspect ratio is far from the patch's mean, the smoother understates the
//! softest modes by the patch's evenness η. Sweeps with the dampings of a Chebyshev polynomial of the fourth kind raise
//! those by about the square of their number. They need no exchange, and a small patch stays in the cache meanwhile.

use std::f64::consts::PI;

use super::tensor::Tensor;
use crate::Result;
use crate::operator::{Form, Operator};
use crate::parallel::{Buffer, ExactSum, Lanes, PerLane, Real};
use crate::space::{Field, Load};

const MAX_SWEEPS: usize = 6;
/// One more sweep on every patch, before and after, would add this share to the time of a step.
const COST: f64 = 0.6;
/// The polynomial is laid out for eigenvalues up to this over the V-cycle's damping.
const REACH: f64 = 1.9;

/// The extra sweeps of one level.
pub(super) struct Relief<T> {
    /// For each local patch.
    sweeps: Vec<usize>,
    /// Room for one correction in each patch that has any.
    corrections: Buffer<Lanes<T>>,
}

/// What so many sweeps multiply the least eigenvalues by.
fn gain(sweeps: usize) -> f64 {
    1.0 + crate::tune("GAIN", 0.35) * (sweeps * (sweeps + 1)) as f64
}

/// The sweeps that bring a patch up to the evenness `goal`, as far as that is allowed.
fn sweeps_for(evenness: f64, goal: f64) -> usize {
    (0..crate::tune("MS", 6.) as usize).find(|&sweeps| evenness * gain(sweeps) >= goal).unwrap_or(crate::tune("MS", 6.) as usize)
}

impl<T: Real> Relief<T> {
    /// Takes the goal that promises the least time, where the steps grow as the inverse root of the evenness.
    pub fn new(operator: &Operator) -> Result<Self> {
        let (space, outlines) = (operator.space(), &operator.outlines);
        let mut worst = [outlines.iter().map(|outline| 1.0 / outline.evenness).fold(1.0, f64::max)];
        space.domain.ranks.max(&mut worst);
        let goals: Vec<f64> = (0..=MAX_SWEEPS).map(|sweeps| gain(sweeps) / worst[0]).collect();
        let mut totals = vec![ExactSum::new(); goals.len()];
        for (total, &goal) in totals.iter_mut().zip(&goals) {
            outlines.iter().for_each(|outline| total.add(sweeps_for(outline.evenness, goal) as f64));
        }
        space.domain.ranks.total(&mut totals);
        let time = |k: usize| (1.0 + COST * totals[k].value() / space.domain.owners.len() as f64) / goals[k].sqrt();
        let best = (0..goals.len()).min_by(|&a, &b| time(a).total_cmp(&time(b))).unwrap_or(0);
        let goal = crate::tune("GOAL", goals[best]);
        let sweeps: Vec<usize> = outlines.iter().map(|outline| sweeps_for(outline.evenness, goal)).collect();
        if crate::tune("SCORE",0.)>1. { eprintln!("level {} worst {:.3} goal {goal:.2} mean {:.2}", space.basis.level, 1./worst[0], sweeps.iter().sum::<usize>() as f64 / sweeps.len() as f64); }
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
        let tasks: Vec<_> = patches.filter(|((_, sweeps), _)| **sweeps > 0).zip(self.corrections.chunks_mut(len)).collect();
        let reach = crate::tune("RE", REACH);
        space.domain.threads.each(size, tasks.into_iter(), |(((patch, &sweeps), (z, w)), correction), worker| {
            for sweep in 1..=sweeps {
                let root = reach * libm::sin(PI * sweep as f64 / (2 * sweeps + 1) as f64).powi(2);
                smoother.add_inside(operator, patch, &damping.map(|damping| damping / root), w, correction, z);
                a.subtract(patch, correction, w, measure, worker);
            }
        });
    }
}

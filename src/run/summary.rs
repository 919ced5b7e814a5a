//! What a run did and what it cost.

use crate::field::Batch;
use crate::memory::peak_memory;
use crate::parallel::{Communicator, Phase, Traffic};
use crate::solver::Preconditioner;

/// Costs are the greatest on any rank, but for the phases, which are means and so add up.
#[derive(Debug, Clone, Default)]
pub(crate) struct Summary {
    /// The rows that this run has finished.
    pub drawn: u64,
    /// The batches of the busiest group.
    pub batches: u64,
    pub stopped: bool,
    /// The first group's at the end, if it has had work.
    pub preconditioner: Option<Preconditioner>,
    pub shifts: usize,
    /// For each solve of a batch, the most steps that it took in any batch.
    pub iterations: Vec<usize>,
    pub accuracy: f64,
    pub l2_error: Option<f64>,
    pub setup_seconds: f64,
    pub solve_seconds: f64,
    pub output_seconds: f64,
    /// The seconds in each of [`Self::PHASES`] after the set-up.
    pub phases: [f64; 5],
    /// After the set-up.
    pub traffic: Traffic,
    pub setup_traffic: Traffic,
    /// The processor time outside MPI, in the set-up and after it.
    pub work_seconds: [f64; 2],
    pub peak_memory: u64,
}

impl Summary {
    pub const PHASES: [(Phase, &str); 5] = [
        (Phase::Operator, "operator"),
        (Phase::Preconditioner, "preconditioner"),
        (Phase::Exchange, "exchange"),
        (Phase::Reductions, "reductions"),
        (Phase::Output, "output"),
    ];

    pub(super) fn note(&mut self, batch: &Batch) {
        self.batches += 1;
        self.accuracy = self.accuracy.max(batch.accuracy);
        self.iterations.resize(self.iterations.len().max(batch.iterations.len()), 0);
        self.iterations.iter_mut().zip(&batch.iterations).for_each(|(most, &steps)| *most = steps.max(*most));
    }

    /// Joins the summaries of all ranks, given the clock that they share.
    pub(super) fn gather(&mut self, all: &Communicator) {
        self.phases = Self::PHASES.map(|(phase, _)| all.clock().seconds(phase) / all.size() as f64);
        (self.traffic, self.peak_memory) = (all.clock().traffic(), peak_memory());
        self.work_seconds[1] = all.work_seconds() - self.work_seconds[0];
        all.max(&mut self.work_seconds);
        let mut solves = self.iterations.len() as u64;
        let mut counts = vec![&mut solves, &mut self.peak_memory, &mut self.batches];
        for Traffic { exchanges, messages, bytes, reductions, reduction_bytes } in
            [&mut self.traffic, &mut self.setup_traffic]
        {
            counts.extend([exchanges, messages, bytes, reductions, reduction_bytes]);
        }
        let mut greatest: Vec<f64> = counts.iter().map(|count| **count as f64).collect();
        all.max(&mut greatest);
        counts.into_iter().zip(greatest).for_each(|(count, greatest)| *count = greatest as u64);

        let mut reals = [self.accuracy, self.setup_seconds, self.solve_seconds, self.output_seconds];
        all.max(&mut reals);
        [self.accuracy, self.setup_seconds, self.solve_seconds, self.output_seconds] = reals;

        let mut steps: Vec<f64> = self.iterations.iter().map(|&steps| steps as f64).collect();
        steps.resize(solves as usize, 0.0);
        all.max(&mut steps);
        self.iterations = steps.into_iter().map(|steps| steps as usize).collect();

        let mut drawn = [self.drawn as f64];
        all.sum_ordered(&mut drawn);
        self.drawn = drawn[0] as u64;
        all.sum_ordered(&mut self.phases);
    }
}

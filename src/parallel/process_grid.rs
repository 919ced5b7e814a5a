//! Divides the ranks among patches, shifts and samples.

use super::{Communicator, Decomposition};
use crate::Result;
use crate::monitor::Monitor;
use crate::surface::Surface;

/// The right-hand sides that are solved side by side: samples, or the shifts of one sample.
const LANES: u64 = crate::simd::LANES as u64;
/// The assumed cost of exchanges and reductions, as a share of the work, for each doubling of a field's ranks.
const OVERHEAD: f64 = 0.04;

/// What there is to divide.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Work {
    /// The patches, or the subdomains of small ones.
    pub patches: usize,
    pub samples: u64,
    /// An estimate of the terms in one fractional power.
    pub shifts: u64,
}

/// `groups` of ranks draw different samples. In each, `shift_sets` sets of `field` ranks solve different shifts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ProcessGrid {
    pub field: usize,
    pub shift_sets: usize,
    pub groups: usize,
}

impl ProcessGrid {
    /// Sets of `field` ranks share the samples, and those that are left over share at most `parts` parts of the shifts.
    pub fn new(ranks: usize, field: usize, work: Work, parts: u64) -> Self {
        let sets = (ranks / field) as u64;
        let groups = sets.min(work.samples);
        Self { field, shift_sets: (sets / groups).min(parts) as usize, groups: groups as usize }
    }

    /// All grids for `ranks`, the one expected to be fastest first.
    pub fn candidates(ranks: usize, work: Work) -> Vec<Self> {
        let with = |field| Self::new(ranks, field, work, work.shifts.div_ceil(LANES));
        let mut grids: Vec<Self> = (1..=ranks.min(work.patches)).map(with).collect();
        grids.sort_by(|a, b| a.cost(work).total_cmp(&b.cost(work)));
        grids
    }

    /// A model of the time, in solves of one patch with all lanes full.
    fn cost(self, work: Work) -> f64 {
        let (samples, shifts) = (self.samples_per_group(work), work.shifts.div_ceil(self.shift_sets as u64));
        let solves = (samples.div_ceil(LANES) * shifts).min(samples * shifts.div_ceil(LANES));
        solves as f64 * work.patches.div_ceil(self.field) as f64 * (1.0 + OVERHEAD * f64::from(self.field.ilog2()))
    }

    pub fn samples_per_group(self, work: Work) -> u64 {
        work.samples.div_ceil(self.groups as u64)
    }

    /// The ranks with work. Any others stay idle.
    pub fn ranks(self) -> usize {
        self.field * self.shift_sets * self.groups
    }

    /// This rank's place, or `None` if it has no work. Subdomains of up to `size` patches stay on one rank. Collective
    /// over `world`.
    pub fn position(
        self,
        world: &Communicator,
        (surface, size): (&Surface, usize),
        monitor: &Monitor,
    ) -> Result<Option<GridPosition>> {
        monitor.phase("ordering the patches");
        let bisection = world.agree(surface.bisection(monitor))?;
        let (rank, busy) = (world.rank(), world.rank() < self.ranks());
        let all = world.split(busy.into());
        let (set, group_size) = (rank / self.field, self.field * self.shift_sets);
        Ok(busy.then(|| GridPosition {
            decomposition: Decomposition {
                field: all.split(set),
                shifts: all.split(rank / group_size * self.field + rank % self.field),
                owners: bisection.partition(self.field, size),
            },
            group: rank / group_size,
            counterparts: all.split(rank % group_size),
            all,
        }))
    }
}

/// One rank's place in a grid. The ranks of a field are consecutive, so that they tend to share a node.
pub(crate) struct GridPosition {
    /// All ranks with work.
    pub all: Communicator,
    pub decomposition: Decomposition,
    pub group: usize,
    /// The ranks at this place in every group.
    pub counterparts: Communicator,
}

impl GridPosition {
    /// This process alone.
    pub fn solo(surface: &Surface) -> Self {
        let decomposition = Decomposition::solo(surface);
        Self { all: decomposition.field.clone(), group: 0, counterparts: decomposition.field.clone(), decomposition }
    }

    /// Whether this is the first rank of its group.
    pub fn leads(&self) -> bool {
        self.decomposition.field.rank() == 0 && self.decomposition.shifts.rank() == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn best(ranks: usize, patches: usize, samples: u64, shifts: u64) -> [usize; 3] {
        let grid = ProcessGrid::candidates(ranks, Work { patches, samples, shifts })[0];
        [grid.field, grid.shift_sets, grid.groups]
    }

    #[test]
    fn many_samples_are_shared_and_few_are_split_by_patches_then_shifts() {
        assert_eq!(best(2, 6, 64, 9), [1, 1, 2]);
        assert_eq!(best(2, 6, 16, 12), [2, 1, 1]);
        assert_eq!(best(7, 6, 1, 12), [6, 1, 1]);
        assert_eq!(best(12, 6, 1, 400), [6, 2, 1]);
        assert_eq!(best(4, 1, 1, 400), [1, 4, 1]);
        assert_eq!(best(10_000, 6, 1_600_000, 12), [1, 1, 10_000]);
    }
}

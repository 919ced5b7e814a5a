//! The multigrid solver: refinement with a V-cycle or BPX, of the tensor smoother or of incomplete factors.

mod cost;
mod cycle;
mod hierarchy;
mod incomplete;
mod smoother;
mod tensor;
#[cfg(test)]
mod tests;

pub(super) use self::cost::estimate;
use self::cycle::{Cycle, Damped, Scheme};
use self::hierarchy::Hierarchy;
use self::incomplete::Incomplete;
pub(crate) use self::tensor::Tensor;
use self::tensor::dampings;
use super::iterative::{Guess, Refinement};
use super::systems::{Failure, Goal, Request, Setup, Solved, Solver};
use super::{Preconditioner, Strategy};
use crate::Result;
use crate::simd::{LANES, Real};
use crate::space::{Block, Dual, Primal};

/// How many earlier solutions a first guess is made from.
const REMEMBERED: usize = 2;

pub(super) struct Multigrid<T> {
    pub cycle: Cycle<T>,
    pub refinement: Refinement<T>,
    /// With a factor for each shift, all lanes share one, and a first guess gains less than it costs.
    has_factors: bool,
}

impl Multigrid<f32> {
    /// With the smoother that `strategy` names. A solve that takes more than `max_steps` fails.
    pub fn single(setup: &Setup, shifts: &[f64], strategy: Strategy, max_steps: Option<usize>) -> Result<Self> {
        if strategy.preconditioner != Preconditioner::Incomplete {
            return Self::tensor(setup, shifts, strategy, max_steps);
        }
        let hierarchy = Hierarchy::new(setup, shifts, strategy)?;
        let refinement = Refinement::new(setup, hierarchy.finest(), Some(&hierarchy.shifts), max_steps)?;
        setup.space.domain.monitor.phase("making the incomplete factors");
        let (shifts, mut smoothers) = (&hierarchy.shifts.values, Vec::new());
        for (level, operator) in hierarchy.operators.iter().enumerate() {
            let served = &shifts[..shifts.partition_point(|&shift| hierarchy.smooths(shift, level))];
            let smoother = (!served.is_empty()).then(|| Incomplete::new(operator, served)).transpose()?;
            smoothers.push(smoother.map(|smoother| Damped { smoother: Box::new(smoother), dampings: Vec::new() }));
        }
        Ok(Self { cycle: Cycle::new(setup, hierarchy, Scheme::VCycle, smoothers)?, refinement, has_factors: true })
    }
}

impl<T: Real> Multigrid<T> {
    /// With the tensor smoother. If that cannot be calibrated, a V-cycle becomes BPX, which needs no damping.
    pub fn tensor(setup: &Setup, shifts: &[f64], strategy: Strategy, max_steps: Option<usize>) -> Result<Self> {
        let hierarchy = Hierarchy::new(setup, shifts, strategy)?;
        let mut refinement = Refinement::new(setup, hierarchy.finest(), None, max_steps)?;
        let mut smoothers: Vec<_> = hierarchy.operators.iter().map(|level| Tensor::new(level.space())).collect();
        setup.space.domain.monitor.phase("calibrating the smoother");
        let is_damped = strategy.preconditioner == Preconditioner::VCycle;
        let found =
            is_damped.then(|| dampings(&hierarchy, &mut smoothers[1..], &mut refinement.cg)).transpose()?.flatten();
        let scheme = if found.is_some() { Scheme::VCycle } else { Scheme::Bpx };
        let dampings =
            std::iter::once(Vec::new()).chain(found.unwrap_or_default()).chain(std::iter::repeat(Vec::new()));
        let damped = |(level, (smoother, dampings))| {
            let is_used = hierarchy.shifts.values.iter().any(|&shift| hierarchy.smooths(shift, level));
            is_used.then(|| Damped { smoother: Box::new(smoother), dampings })
        };
        let smoothers = smoothers.into_iter().zip(dampings).enumerate().map(damped).collect();
        Ok(Self { cycle: Cycle::new(setup, hierarchy, scheme, smoothers)?, refinement, has_factors: false })
    }
}

impl<T: Real> Solver for Multigrid<T> {
    fn solve(&mut self, request: &Request, f: &Block<Dual>, u: &mut Block<Primal>) -> Result<Vec<Solved>, Failure> {
        let is_uniform = self.has_factors || request.suits_one_shift(f.width);
        let guesses =
            is_uniform && !self.has_factors && request.goal == Goal::OfSize && request.systems.len() > f.width;
        let (space, mut known) = (self.refinement.operator.space().clone(), Vec::new());
        request.in_turn((&space, if is_uniform { f.width } else { LANES }), |number, systems| {
            let shift = systems.list[0].shift;
            let factors = if guesses && number > 0 { (request.guess)(shift, &known) } else { Vec::new() };
            known.insert(0, shift);
            known.truncate(REMEMBERED);
            let guess = Guess { factors, remembered: if guesses { REMEMBERED } else { 0 } };
            self.refinement.solve(&mut self.cycle, (systems, &guess), f, u)
        })
    }

    fn mixes_shifts(&self) -> bool {
        !self.has_factors
    }
}

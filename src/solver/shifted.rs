//! The solver that a plan has chosen, and the change to the next where it fails.

use super::baseline::Textbook;
use super::by_patch::ByPatch;
use super::direct::Direct;
use super::multigrid::Multigrid;
use super::systems::{Failure, Request, Setup, Solved, Solver};
use super::{Attempt, Preconditioner, Strategy};
use crate::flags::spell;
use crate::space::{Block, Dual, Primal};
use crate::{Error, Result};

/// Solves `(A + σM) x = f` for shifts that are known beforehand.
pub(crate) struct ShiftedSolver {
    pub setup: Setup,
    shifts: Vec<f64>,
    /// The present one first.
    attempts: Vec<Attempt>,
    /// `None` if the present one is still to be built, as after a stop.
    solver: Option<Box<dyn Solver>>,
}

impl ShiftedSolver {
    pub fn new(setup: Setup, shifts: Vec<f64>, attempts: &[Attempt]) -> Result<Self> {
        let mut solver = Self { setup, shifts, attempts: attempts.to_vec(), solver: None };
        solver.solver = Some(solver.build()?);
        Ok(solver)
    }

    fn build(&self) -> Result<Box<dyn Solver>> {
        let (setup, shifts, Attempt { strategy, patience }) = (&self.setup, &self.shifts[..], self.attempts[0]);
        let solver: Box<dyn Solver> = match (strategy.preconditioner, strategy.is_double) {
            (Preconditioner::Direct, false) => Box::new(Direct::<f32>::new(setup, shifts, strategy)?),
            (Preconditioner::Direct, true) => Box::new(Direct::<f64>::new(setup, shifts, strategy)?),
            other => ByPatch::around(setup, |setup| {
                Ok(match other {
                    (Preconditioner::BpxDiag | Preconditioner::BpxSsor, _) => Box::new(Textbook::new(setup, strategy)?),
                    (_, false) => Box::new(Multigrid::single(setup, shifts, strategy, patience)?),
                    (_, true) => Box::new(Multigrid::<f64>::tensor(setup, shifts, strategy, patience)?),
                })
            })?,
        };
        setup.space.domain.check().map(|()| solver)
    }

    pub fn strategy(&self) -> Strategy {
        self.attempts[0].strategy
    }

    pub fn mixes_shifts(&self) -> bool {
        self.solver.as_ref().is_some_and(|solver| solver.mixes_shifts())
    }

    /// The sum of the weighted solutions, and what happened to each system. Collective over the field's ranks.
    pub fn solve(&mut self, request: &Request, f: &Block<Dual>) -> Result<(Block<Primal>, Vec<Solved>)> {
        loop {
            if self.solver.is_none() {
                let status = self.setup.space.domain.monitor.status();
                self.solver = Some(self.build()?);
                self.setup.space.domain.monitor.count(&status.phase, status.finished, status.parts);
            }
            let (domain, mut u) = (&self.setup.space.domain, self.setup.space.block(f.width)?);
            let failure = match self.solver.as_mut().expect("it was built").solve(request, f, &mut u) {
                Ok(solved) => return Ok((u, solved)),
                Err(Failure::Fatal(error)) => return Err(error),
                Err(failure) => domain.check().map(|()| failure)?,
            };
            let name = self.strategy().preconditioner;
            let Some(&Attempt { strategy: next, .. }) = self.attempts.get(1) else {
                let direct = if name == Preconditioner::Direct { "" } else { "try --preconditioner direct, " };
                return Err(Error::Failed(format!(
                    "the iteration did not converge on {}, where `{name}` {failure}, and no other solver is left that \
                     fits in memory: {}mend the most distorted patch, or use a larger kappa",
                    domain.surface.name(),
                    spell(direct)
                )));
            };
            let precision = if next.is_double { " in double precision" } else { "" };
            domain.monitor.warn(format!(
                "the solver `{name}` {failure}, so `{}`{precision} has taken over: the results are as accurate, but the \
                 time and the memory are not as planned",
                next.preconditioner
            ));
            self.attempts.remove(0);
            self.solver = None;
        }
    }
}

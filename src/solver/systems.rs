//! What a solver is asked, and what it answers.

use std::sync::Arc;

use super::deflation::Deflation;
use crate::operator::Medium;
use crate::simd::{LANES, PerLane, per_lane};
use crate::space::{Block, Dual, Primal, Space};
use crate::{Error, Result};

/// The energy norm to which a solution is scaled, in the middle of what single precision can square.
pub(super) const SCALED_SIZE: f64 = 1e5;
/// A solve with one shift in all lanes costs about this share of one with many: it has a first guess, and large shifts
/// need few levels.
const UNIFORM_COST: f64 = 0.5;

/// What a solver is built from.
pub(crate) struct Setup {
    pub space: Space,
    pub medium: Medium,
    /// Bounds on the eigenvalues of `A v = λ M v`.
    pub spectrum: [f64; 2],
    /// Loads must be free of these constants, and solutions may hold any amount of them.
    pub deflation: Option<Arc<Deflation>>,
    /// The samples of a batch.
    pub width: usize,
    /// The usual tolerance of a result. A tighter goal only takes more steps.
    pub tol: f64,
    /// The bytes beyond its estimate that it may take to be faster.
    pub spare_bytes: u64,
}

/// The one call of all solvers. It is collective.
pub(super) trait Solver: Send + Sync {
    /// Adds `weight · (A + σM)⁻¹ f` to `u` for each system, and tells what happened to each. A failure spoils `u`.
    fn solve(&mut self, request: &Request, f: &Block<Dual>, u: &mut Block<Primal>) -> Result<Vec<Solved>, Failure>;

    /// Whether its lanes can hold different shifts.
    fn mixes_shifts(&self) -> bool;
}

/// Why a solver gave no result.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("broke down or stalled")]
    Breakdown,
    #[error("took more than {0} steps")]
    Slow(usize),
    /// No other solver would do better.
    #[error(transparent)]
    Fatal(#[from] Error),
}

/// The systems of one load.
pub(crate) struct Request<'a> {
    /// All columns for one shift after another, from the largest down.
    pub systems: &'a [System],
    pub goal: Goal,
    /// The factors by which the solutions for some known shifts combine to a first guess for another.
    pub guess: &'a dyn Fn(f64, &[f64]) -> Vec<f64>,
}

/// One system `(A + shift · M) x = f`, whose solution is added to `u` with a weight.
#[derive(Debug, Clone, Copy)]
pub(crate) struct System {
    pub shift: f64,
    pub weight: f64,
    /// The column of `f` and of `u`.
    pub column: usize,
    /// The energy norm of `x`: as expected for [`Goal::OfSize`], and within some powers of ten for [`Goal::OfLoad`].
    pub size: f64,
    /// The error that is allowed, in energy, as a share of what the [`Goal`] names.
    pub share: f64,
}

/// What an allowed error is a share of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Goal {
    /// Of [`System::size`].
    OfSize,
    /// Of the solution's energy norm, as estimated from the load. The errors of the columns `may_cancel` in their sum.
    OfLoad { may_cancel: bool },
}

/// Up to sixteen systems that are solved side by side.
#[derive(Debug, Clone, Copy)]
pub(super) struct Systems<'a> {
    pub list: &'a [System],
    pub goal: Goal,
}

/// What happened to one system.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Solved {
    pub steps: usize,
    /// The energy norm of the error, from the residual of the Gauss operator.
    pub error: f64,
    /// Whether rounding ended the iteration before the goal.
    pub at_floor: bool,
}

impl Request<'_> {
    /// Whether it pays to solve one shift at a time, for loads of this `width`.
    pub(super) fn suits_one_shift(&self, width: usize) -> bool {
        let count = self.systems.len();
        width == LANES || count.div_ceil(LANES) as f64 > UNIFORM_COST * (count / width) as f64 && width > 1
    }

    /// Gives `solve` so many systems at a time, each time with its number.
    pub(super) fn in_turn(
        &self,
        (space, len): (&Space, usize),
        mut solve: impl FnMut(usize, &Systems) -> Result<Vec<Solved>, Failure>,
    ) -> Result<Vec<Solved>, Failure> {
        let mut solved = Vec::new();
        for (number, list) in self.systems.chunks(len).enumerate() {
            let work = || solve(number, &Systems { list, goal: self.goal });
            solved.extend(&space.domain.monitor.within(number, self.systems.len().div_ceil(len), work)?[..list.len()]);
        }
        Ok(solved)
    }
}

impl Solved {
    pub(super) fn lanes(steps: usize, errors: PerLane, at_floor: bool) -> Vec<Self> {
        errors.map(|error| Self { steps, error, at_floor }).to_vec()
    }
}

impl Systems<'_> {
    /// Idle lanes repeat the last system.
    pub fn lanes(&self, value: impl Fn(&System) -> f64) -> PerLane {
        per_lane(|lane| value(&self.list[lane.min(self.list.len() - 1)]))
    }

    /// Idle lanes get zero.
    pub fn busy_lanes(&self, value: impl Fn(&System) -> f64) -> PerLane {
        per_lane(|lane| self.list.get(lane).map_or(0.0, &value))
    }

    pub fn columns(&self) -> [usize; LANES] {
        std::array::from_fn(|lane| self.list.get(lane).map_or(0, |system| system.column))
    }
}

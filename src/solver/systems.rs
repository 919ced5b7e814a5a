//! What the solver is asked, and what it answers.

use super::Strategy;
use crate::operator::Medium;
use crate::simd::{LANES, PerLane, per_lane};
use crate::space::Space;

/// The energy norm to which a solution is scaled, in the middle of what single precision can square.
pub(super) const SCALED_SIZE: f64 = 1e5;

/// What a solver is built from.
pub(crate) struct Setup<'a> {
    pub space: &'a Space,
    pub medium: &'a Medium,
    /// Bounds on the eigenvalues of `A v = λ M v`.
    pub spectrum: [f64; 2],
    pub strategy: Strategy,
    /// The most samples that one call will have.
    pub width: u64,
    /// The usual tolerance of a result. A tighter goal only takes more steps.
    pub tol: f64,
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
    /// Of the solution's energy norm, as estimated from the load.
    OfLoad,
}

/// Up to sixteen systems that are solved side by side.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Systems<'a> {
    pub list: &'a [System],
    pub goal: Goal,
    /// The first guess: its factor for each of the latest solutions, the latest first. Their lanes must have had the
    /// same loads.
    pub guess: &'a [f64],
    /// How many solutions, this one included, later guesses will use.
    pub remembered: usize,
}

/// What happened in a solve.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Solved {
    pub steps: usize,
    /// The energy norm of each system's error, from the residual of the Gauss operator.
    pub errors: PerLane,
    /// Whether rounding ended the iteration before the goal.
    pub at_floor: bool,
}

impl Systems<'_> {
    /// Idle lanes repeat the last system.
    pub(super) fn lanes(&self, value: impl Fn(&System) -> f64) -> PerLane {
        per_lane(|lane| value(&self.list[lane.min(self.list.len() - 1)]))
    }

    /// Idle lanes get zero.
    pub(super) fn busy_lanes(&self, value: impl Fn(&System) -> f64) -> PerLane {
        per_lane(|lane| self.list.get(lane).map_or(0.0, &value))
    }

    pub(super) fn columns(&self) -> [usize; LANES] {
        std::array::from_fn(|lane| self.list.get(lane).map_or(0, |system| system.column))
    }
}

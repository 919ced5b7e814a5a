//! One round of CG on the surrogate, and the estimate of the error that ends it.

use super::cg::{Active, Breakdown, Cg};
use super::coarse::Coarse;
use super::constants::Constants;
use super::cycle::Cycle;
use super::hierarchy::Hierarchy;
use crate::Error;
use crate::operator::Form;
use crate::parallel::{LANES, PerLane, Real, per_lane};
use crate::space::Load;

/// No solve takes more steps.
const MAX_STEPS: usize = 20_000;

/// In single precision, rounding can spoil the directions. When so many steps have not halved `rᵀ B r`, CG starts afresh,
/// or gives up if the round has gained nothing.
const PATIENCE: usize = 150;

/// Why a solve ended without its result.
pub(super) enum Setback {
    /// The iteration broke down or stalled; a sturdier one may still succeed.
    Fragile,
    Fatal(Error),
}

impl From<Breakdown> for Setback {
    fn from(_: Breakdown) -> Self {
        Self::Fragile
    }
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

/// How a round ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Reached,
    /// Its directions lead nowhere, and CG must start afresh.
    Stuck,
}

/// The parts of the solver that both precisions share.
pub(super) struct Levels<'a> {
    pub hierarchy: &'a Hierarchy,
    pub coarse: &'a mut Coarse,
    pub constants: Option<&'a Constants>,
}

/// The iteration of one solve. All norms are energy norms.
pub(super) struct Iteration<'a, T> {
    pub levels: Levels<'a>,
    pub cycle: &'a mut Cycle<T>,
    pub cg: &'a mut Cg<T>,
    pub watch: &'a mut dyn FnMut() -> bool,
    pub shifts: PerLane,
    pub form: Form,
    pub steps: usize,
    /// The least Ritz value of `BA`, and the steps that led to it, in the runs of CG that are over.
    pub ritz: [(f64, usize); LANES],
    /// The factor by which the latest measured step lowered `rᵀ B r`.
    pub rate: Option<PerLane>,
}

impl<T: Real> Iteration<'_, T> {
    /// Computes `rᵀ B r`, for `residual` if that is given, which takes half a cycle.
    pub fn measure(&mut self, residual: Option<&mut Load<T>>) {
        let Cg { r, z, q, rho, .. } = self.cg;
        let r = residual.unwrap_or(r);
        if let Some(constants) = self.levels.constants {
            constants.clean_load(r);
        }
        *rho = self.cycle.descend(self.levels.hierarchy, self.levels.coarse, r, z, q);
    }

    /// Finishes `z = B r` after [`Self::measure`].
    pub fn precondition(&mut self, residual: Option<&Load<T>>) {
        let Cg { r, z, q, .. } = self.cg;
        self.cycle.ascend(self.levels.hierarchy, residual.unwrap_or(r), z, q);
        if let Some(constants) = self.levels.constants {
            constants.clean_field(z);
        }
    }

    /// Steps from a finished `z` until the error is below `target`, and at least halved. A step whose `rᵀ B r` is
    /// foreseen to be `margin` times below that is not measured, as a true residual follows anyway.
    pub fn run(&mut self, target: &PerLane, margin: f64) -> Result<Ending, Setback> {
        let (mut least, start, mut best) = (self.least(), self.cg.rho, (self.cg.rho, self.steps));
        let mut active: Active = self.cg.rho.map(|rho| rho != 0.0);
        loop {
            self.steps += 1;
            if (self.watch)() {
                return Err(Error::Stopped.into());
            } else if self.steps > MAX_STEPS {
                return Err(Setback::Fragile);
            } else if T::SINGLE && self.steps > best.1 + PATIENCE {
                return if best.0 == start { Err(Setback::Fragile) } else { Ok(Ending::Stuck) };
            }
            let a = self.levels.hierarchy.finest().shifted(&self.shifts, self.form);
            self.cg.advance(&active, |p, q| a.product(p, q))?;
            if self.cg.lanczos.len() < 32 || self.steps.is_multiple_of(8) {
                least = self.least();
            }
            let is_met = |lane: usize, rho: f64| {
                !active[lane] || rho.abs() <= (least[lane] * target[lane].powi(2)).min(0.25 * start[lane])
            };
            let before = self.cg.rho;
            if margin.is_finite()
                && self.rate.is_some_and(|rate| (0..LANES).all(|lane| is_met(lane, margin * rate[lane] * before[lane])))
            {
                return Ok(Ending::Reached);
            }
            self.measure(None);
            let rho = self.cg.rho;
            self.rate = Some(per_lane(|lane| if active[lane] { rho[lane] / before[lane] } else { 1.0 }));
            if (0..LANES).all(|lane| is_met(lane, rho[lane])) {
                return Ok(Ending::Reached);
            }
            if (0..LANES).all(|lane| is_met(lane, rho[lane]) || rho[lane] < 0.5 * best.0[lane]) {
                best = (rho, self.steps);
            }
            // A lane goes on past its target while others need the step, but not into the noise of rounding.
            active = std::array::from_fn(|lane| !is_met(lane, 100.0 * rho[lane]));
            self.precondition(None);
        }
    }

    /// An estimate from below of the least eigenvalue of `BA`, for the bound `rᵀ A⁻¹ r ≤ rᵀ B r / λ_min(BA)` on the squared
    /// error. A Ritz value lies above it, the more so after few steps.
    pub fn least(&self) -> PerLane {
        self.all_ritz().map(|(ritz, steps)| if steps > 0 { ritz * steps as f64 / (steps as f64 + 1.5) } else { 1.0 })
    }

    /// Keeps what the current run of CG has shown, before it restarts.
    pub fn note_ritz(&mut self) {
        self.ritz = self.all_ritz();
    }

    fn all_ritz(&self) -> [(f64, usize); LANES] {
        std::array::from_fn(|lane| {
            let ((ritz, steps), lanczos) = (self.ritz[lane], &self.cg.lanczos);
            (lanczos.least(lane).map_or(ritz, |least| least.min(ritz)), steps + lanczos.steps(lane))
        })
    }
}

//! Preconditioned CG for one correction, and what is known of the spectrum of `B A`.

use super::cg::{Active, Breakdown, Cg};
use crate::Result;
use crate::operator::{Form, Operator};
use crate::simd::{LANES, PerLane, Real, per_lane};
use crate::solver::deflation::Deflation;
use crate::solver::systems::Failure;
use crate::space::{FieldVector, LoadVector};

/// After so many steps, a solve is shown as half done.
const USUAL_STEPS: f64 = 4.0;
/// In single precision, rounding can spoil the directions. When so many steps have not halved `rᵀ B r`, the correction
/// ends.
const PATIENCE: usize = 150;
/// A lane goes on past its target while others need the step, until `rᵀ B r` is this far below. Beyond lies rounding.
const OVERSHOOT: f64 = 100.0;
/// After `k` steps, the least Ritz value counts `k / (k + this)` times.
const RITZ_MARGIN: f64 = 1.5;

/// A preconditioner `B` for `A + σM`, in one precision.
pub(in crate::solver) trait Inverse<T> {
    /// Fits it to these shifts.
    fn prepare(&mut self, shifts: &PerLane) -> Result<()>;

    /// The first half of `z = B r`, which is enough to return `rᵀ B r`. It may use `spare` as it likes.
    fn begin(&mut self, r: &LoadVector<T>, z: &mut FieldVector<T>, spare: &mut LoadVector<T>) -> PerLane;

    fn finish(&mut self, r: &LoadVector<T>, z: &mut FieldVector<T>, spare: &mut LoadVector<T>);

    /// Leaves out any second smoothing until the next `prepare`. A step then leaves the root of its usual share.
    fn smooth_once(&mut self) {}

    /// Whether it is a complete factor.
    fn is_exact(&self) -> bool;

    /// Whether it smooths twice for the current shifts.
    fn is_v(&self) -> bool {
        false
    }
}

impl From<Breakdown> for Failure {
    fn from(_: Breakdown) -> Self {
        Self::Breakdown
    }
}

/// The iteration of one solve. All norms are energy norms.
pub(super) struct Iteration<'a, T> {
    pub operator: &'a Operator,
    pub deflation: Option<&'a Deflation>,
    pub inverse: &'a mut dyn Inverse<T>,
    pub cg: &'a mut Cg<T>,
    pub max_steps: usize,
    pub shifts: PerLane,
    pub form: Form,
    pub steps: usize,
    /// The least Ritz value of `BA`, and the steps that led to it, in the runs of CG that are over.
    pub ritz: [(f64, usize); LANES],
}

impl<T: Real> Iteration<'_, T> {
    /// Computes `rᵀ B r`, for `residual` if that is given, which takes half of `B`.
    pub fn measure(&mut self, residual: Option<&mut LoadVector<T>>) {
        let Cg { r, z, q, rho, .. } = self.cg;
        let r = residual.unwrap_or(r);
        self.deflation.inspect(|deflation| deflation.clean_load(r));
        *rho = self.inverse.begin(r, z, q);
    }

    /// Finishes `z = B r` after [`Self::measure`].
    pub fn precondition(&mut self, residual: Option<&LoadVector<T>>) {
        let Cg { r, z, q, .. } = self.cg;
        self.inverse.finish(residual.unwrap_or(r), z, q);
        self.deflation.inspect(|deflation| deflation.clean_field(z));
    }

    /// Steps from a finished `z` until the error of `x` is below `target`, and at least halved. The first residual is
    /// `residual` if that is given. The last step needs no product if it is foreseen to get there with this `margin`.
    pub fn run(&mut self, mut residual: Option<&LoadVector<T>>, target: &PerLane, margin: f64) -> Result<(), Failure> {
        let (start, mut best, mut least) = (self.cg.rho, (self.cg.rho, self.steps), self.least());
        let (mut active, mut rate): (Active, Option<PerLane>) = (start.map(|rho| rho != 0.0), None);
        loop {
            self.count_step()?;
            let before = self.cg.rho;
            let is_met = |least: &PerLane, lane: usize, rho: f64| {
                rho.abs() <= (least[lane] * target[lane].powi(2)).min(0.25 * start[lane])
            };
            if rate
                .is_some_and(|rate| (0..LANES).all(|k| !active[k] || is_met(&least, k, margin * rate[k] * before[k])))
            {
                self.cg.finish(Some(&active));
                return Ok(());
            }
            let a = self.operator.shifted(&self.shifts, self.form);
            self.cg.advance(&active, residual.take(), |p, q| a.product(p, q))?;
            if self.cg.lanczos.len() < 32 || self.steps.is_multiple_of(8) {
                least = self.least();
            }
            self.measure(None);
            let rho = self.cg.rho;
            let is_done = |lane: usize, rho: f64| !active[lane] || is_met(&least, lane, rho);
            if (0..LANES).all(|lane| is_done(lane, rho[lane]) || rho[lane] < 0.5 * best.0[lane]) {
                best = (rho, self.steps);
            }
            if (0..LANES).all(|lane| is_done(lane, rho[lane])) || T::SINGLE && self.steps > best.1 + PATIENCE {
                self.cg.finish(None);
                return Ok(());
            }
            rate = Some(per_lane(|lane| rho[lane] / before[lane]));
            active = std::array::from_fn(|lane| !is_done(lane, OVERSHOOT * rho[lane]));
            self.precondition(None);
        }
    }

    pub fn count_step(&mut self) -> Result<(), Failure> {
        self.steps += 1;
        let (domain, steps) = (&self.operator.space().domain, self.steps as f64);
        domain.monitor.advance(steps / (steps + USUAL_STEPS));
        domain.check()?;
        if self.steps > self.max_steps { Err(Failure::Slow(self.max_steps)) } else { Ok(()) }
    }

    /// An estimate from below of the least eigenvalue of `BA`, for `rᵀ A⁻¹ r ≤ rᵀ B r / λ_min(BA)`. A Ritz value lies
    /// above it, the more so after few steps.
    pub fn least(&self) -> PerLane {
        self.all_ritz()
            .map(|(ritz, steps)| if steps > 0 { ritz * steps as f64 / (steps as f64 + RITZ_MARGIN) } else { 1.0 })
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

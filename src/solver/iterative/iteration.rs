//! Preconditioned CG for one correction, and what is known of the spectrum of `B A`.

use super::cg::{Active, Breakdown, Cg};
use super::probe::random_field;
use crate::Result;
use crate::operator::{Form, Operator};
use crate::simd::{LANES, PerLane, Real, per_lane};
use crate::solver::deflation::Deflation;
use crate::solver::systems::Failure;
use crate::space::{FieldVector, LoadVector, Numbering};

/// After so many steps, a solve is shown as half done.
const USUAL_STEPS: f64 = 4.0;
/// In single precision, rounding can spoil the directions. When so many steps have not halved `rᵀ B r`, the correction
/// ends.
const PATIENCE: usize = 150;
/// A lane goes on past its target while others need the step, until `rᵀ B r` is this far below. Beyond lies rounding.
const OVERSHOOT: f64 = 100.0;
/// The steps of the power method that estimate `‖I − B A‖`, and the margin on that estimate.
const POWER_STEPS: usize = 3;
const POWER_MARGIN: f64 = 1.5;
/// A contraction that is surely below this needs no further step of the power method.
const NEGLIGIBLE: f64 = 1e-2;
/// Above this, so few steps may not have found the slowest error.
const FAST: f64 = 0.5;
/// After `k` steps, the least Ritz value counts `k / (k + this)` times.
const RITZ_MARGIN: f64 = 1.5;
/// A V-cycle's eigenvalues exceed 1 by so much at most, as its coarse operators are not quite Galerkin's.
const V_MARGIN: f64 = 1.15;

/// A preconditioner `B` for `A + σM`, in one precision.
pub(in crate::solver) trait Inverse<T> {
    /// Fits it to these shifts.
    fn prepare(&mut self, shifts: &PerLane) -> Result<()>;

    /// The first half of `z = B r`, which is enough to return `rᵀ B r`. It may use `spare` as it likes.
    fn begin(&mut self, r: &LoadVector<T>, z: &mut FieldVector<T>, spare: &mut LoadVector<T>) -> PerLane;

    fn finish(&mut self, r: &LoadVector<T>, z: &mut FieldVector<T>, spare: &mut LoadVector<T>);

    /// Whether it is a complete factor.
    fn is_exact(&self) -> bool;

    /// Whether it smooths twice for the current shifts, which keeps the eigenvalues of `B A` below about 1.
    fn is_v(&self) -> bool {
        false
    }

    /// Makes it positive definite for the current shift, and returns whether that changed it. `cg` lends its vectors.
    fn stabilise(&mut self, _cg: &mut Cg<T>) -> Result<bool> {
        Ok(false)
    }
}

impl From<Breakdown> for Failure {
    fn from(_: Breakdown) -> Self {
        Self::Breakdown
    }
}

/// How fast `x += B (f − A x)` converges for one shift, as measured on random loads.
#[derive(Debug, Clone, Copy)]
pub(super) struct Contraction {
    /// The factors on the energy norm of the error, step by step.
    pub rates: [f64; POWER_STEPS],
    /// An estimate from above of the factor on any error.
    pub worst: f64,
}

impl Contraction {
    pub fn is_fast(&self) -> bool {
        self.worst < FAST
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
    /// Where it is known to be fast.
    pub contraction: Option<Contraction>,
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
            let foreseen =
                self.contraction.map(|known| [known.rates[(self.steps - 1).min(POWER_STEPS - 1)].powi(2); LANES]);
            if foreseen
                .or(rate)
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

    fn count_step(&mut self) -> Result<(), Failure> {
        self.steps += 1;
        let (domain, steps) = (&self.operator.space().domain, self.steps as f64);
        domain.monitor.advance(steps / (steps + USUAL_STEPS));
        domain.check()?;
        if self.steps > self.max_steps { Err(Failure::Slow(self.max_steps)) } else { Ok(()) }
    }

    /// The power method on `I − A B`, for a shift that all lanes share.
    pub fn estimate_contraction(&mut self) -> Result<Contraction> {
        let (operator, shifts) = (self.operator, self.shifts);
        let (a, space) = (|form| operator.shifted(&shifts, form), operator.space());
        let (mut interface, dofs) =
            (space.interface_buffer(), Numbering::count(&space.domain.surface, space.basis) as f64);
        random_field(operator, &shifts, &mut self.cg.x);
        a(Form::Close).product(&self.cg.x, &mut self.cg.r);
        self.measure(None);
        let (start, mut rates) = (self.cg.rho, [0.0; POWER_STEPS]);
        for step in 0..POWER_STEPS {
            let before = self.cg.rho;
            self.precondition(None);
            a(if step + 1 < POWER_STEPS { self.form } else { Form::Gauss }).subtract(&self.cg.z, &mut self.cg.r);
            space.consolidate(&mut self.cg.r, &mut interface);
            self.measure(None);
            space.domain.check()?;
            let ratio = |old: &PerLane| {
                (0..LANES).map(|k| (self.cg.rho[k] / old[k]).sqrt()).fold(0.0, |a, b| if b < a { a } else { b })
            };
            rates[step..].fill(ratio(&before));
            // Some lane has started with a share of at least 1/(2 √dofs) in any given mode.
            let certain = libm::pow(2.0 * dofs.sqrt() * ratio(&start), 1.0 / (step + 1) as f64);
            if certain < NEGLIGIBLE && self.form == Form::Gauss || rates[step].is_nan() {
                return Ok(Contraction { rates, worst: if certain < NEGLIGIBLE { certain } else { f64::INFINITY } });
            }
        }
        Ok(Contraction { rates, worst: POWER_MARGIN * rates[POWER_STEPS - 1] })
    }

    /// An estimate from below of the least eigenvalue of `BA`, for `rᵀ A⁻¹ r ≤ rᵀ B r / λ_min(BA)`. A Ritz value lies
    /// above it, the more so after few steps.
    pub fn least(&self) -> PerLane {
        self.all_ritz().map(|(ritz, steps)| match self.contraction {
            Some(known) => ritz.min(1.0 - known.worst),
            None if steps > 0 => ritz * steps as f64 / (steps as f64 + RITZ_MARGIN),
            None => 1.0,
        })
    }

    /// The ω for which `x + ω B r` has the least error at worst, and that error over `√(rᵀ B r)`, if the spectrum is
    /// known.
    pub fn richardson(&self) -> Option<[PerLane; 2]> {
        let greatest = |lane| {
            self.contraction
                .map_or(V_MARGIN, |known| 1.0 + known.worst)
                .max(self.cg.lanczos.greatest(lane).unwrap_or(0.0))
        };
        let (a, b) = (self.least(), per_lane(greatest));
        let bounds =
            [per_lane(|k| 1.0 / (a[k] * b[k]).sqrt()), per_lane(|k| (1.0 - (a[k] / b[k]).sqrt()) / a[k].sqrt())];
        (self.contraction.is_some() || self.inverse.is_v()).then_some(bounds)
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

//! Iterative refinement: corrections by CG in one precision, each certified by a residual of the Gauss operator.

use std::sync::Arc;

use super::cg::Cg;
use super::iteration::{Inverse, Iteration};
use super::residual::Residual;
use crate::Result;
use crate::operator::{Form, Operator};
use crate::simd::{LANES, PerLane, Real, per_lane};
use crate::solver::deflation::Deflation;
use crate::solver::shifts::ShiftSet;
use crate::solver::systems::{Failure, Goal, SCALED_SIZE, Setup, Solved, Systems};
use crate::space::{Block, Dual, FieldVector, LaneMap, Primal, Space, Write};

/// No solve takes more steps.
const MAX_STEPS: usize = 20_000;
/// Steps `x += B r` go on while each leaves at most this share of the error. Otherwise CG takes over.
const FAST: f64 = 0.2;
/// A last step is not measured once the rate of such steps was seen in so many lanes. It then counts so many times.
const SEEN_LANES: usize = 8;
const RATE_MARGIN: f64 = 2.0;
/// No goal is below this share of the solution.
const LEAST_GOAL: f64 = 1e-15;
/// A correction that is not the last stops this far above the surrogate's error.
const EARLY: f64 = 3.0;
/// The surrogate's error lies along the sides of the patches, where it is worst; so it grows by this in a later
/// correction.
const CONCENTRATION: f64 = 5.0;
/// A correction is the last if the surrogate's error is below this share of what is allowed.
const LAST_SHARE: f64 = 0.75;
/// A step is taken without its product if `rᵀ B r`, times this, is foreseen to meet the target. The residual that
/// follows catches a miss, so boldness pays.
const FORESIGHT: f64 = 0.4;
/// The most rounding that is put down to the product, where a complete factor has left more of a random error.
const MAX_ROUNDING: f64 = 1e-3;
/// Rounding may leave `rᵀ B r` below zero by this share of the squared goal.
const NEGATIVE: f64 = 1e-4;
/// An iteration that stalls below this share of the solution has met the limit of double precision: in single
/// precision, which still has the change to double as a remedy, and in double.
const FLOORS: [f64; 2] = [1e-10, 1e-3];
/// However rough the surrogate, a correction goes on until this share of the error is left.
const MAX_DEFECT: f64 = 0.1;
/// A correction has stalled if it leaves this share of the error.
const STALLED: f64 = 0.7;
/// Below this share of the solution, a residual may show only the rounding of double precision. The last step is then
/// not taken on trust.
const TRUSTED: f64 = 1e-10;
/// From this correction on every step is measured, so that one which gains nothing has truly stalled.
const MEASURED_FROM: usize = 2;

/// The iteration in precision `T`, with what it has learnt.
pub(in crate::solver) struct Refinement<T> {
    pub operator: Arc<Operator>,
    pub deflation: Option<Arc<Deflation>>,
    pub cg: Cg<T>,
    pub residual: Residual<T>,
    max_steps: usize,
    /// Earlier solutions with their scales, the latest first.
    history: Vec<(FieldVector<T>, PerLane)>,
    /// If all lanes share a factor: its shifts, each with the rates that it has shown.
    rates: Vec<(f64, Rates)>,
}

/// What the steps `x += B r` of one shift have shown.
#[derive(Default)]
struct Rates {
    /// The rounding of a product, if a complete factor has shown more than was expected.
    rounding: f64,
    /// The greatest factor on the error in any step but a first, and the lanes in which it was measured.
    later: f64,
    lanes: usize,
}

/// Where a solve starts.
#[derive(Default)]
pub(in crate::solver) struct Guess {
    /// The factor of each of the latest solutions, the latest first. Their lanes must have had the same loads.
    pub factors: Vec<f64>,
    /// How many solutions, this one included, later guesses will use.
    pub remembered: usize,
}

/// One call of [`Refinement::solve`]. The errors are energy norms of the scaled systems.
struct Solve<'a, T> {
    iteration: Iteration<'a, T>,
    residual: &'a mut Residual<T>,
    f: &'a Block<Dual>,
    /// From the columns of `f` to the lanes, and from the lanes to those of `u`.
    inward: LaneMap,
    outward: LaneMap,
    size: PerLane,
    goal: PerLane,
    error: PerLane,
    /// The share of the next correction that the surrogate will get wrong.
    defect: f64,
    corrections: usize,
    /// Whether CG goes on from a first guess, with a residual of its own.
    has_guess: bool,
    /// Whether rounding may part the copies of a coefficient. A factor alone gives them the same bits.
    parts_copies: bool,
}

/// What a residual shows.
#[derive(PartialEq)]
enum Verdict {
    Open,
    Met,
    /// Rounding allows no better.
    AtFloor,
}

impl<T: Real> Refinement<T> {
    /// With a factor for each of the `factored` shifts, all lanes will share one. A solve takes at most `max_steps`.
    pub fn new(
        setup: &Setup,
        operator: &Arc<Operator>,
        factored: Option<&ShiftSet>,
        max_steps: Option<usize>,
    ) -> Result<Self> {
        Ok(Self {
            operator: Arc::clone(operator),
            deflation: setup.deflation.clone(),
            cg: Cg::new(operator.space())?,
            residual: Residual::new(operator)?,
            max_steps: max_steps.unwrap_or(MAX_STEPS).min(MAX_STEPS),
            history: Vec::new(),
            rates: factored.iter().flat_map(|shifts| &shifts.values).map(|&shift| (shift, Rates::default())).collect(),
        })
    }

    /// Adds `weight · (A + σM)⁻¹ f` to `u` for each system, and answers for each lane.
    pub fn solve(
        &mut self,
        inverse: &mut dyn Inverse<T>,
        (systems, guess): (&Systems, &Guess),
        f: &Block<Dual>,
        u: &mut Block<Primal>,
    ) -> Result<Vec<Solved>, Failure> {
        let Self { operator, deflation, cg, residual, max_steps, history, rates } = self;
        let (shifts, ritz) = (systems.lanes(|system| system.shift), [(f64::INFINITY, 0); LANES]);
        inverse.prepare(&shifts)?;
        let (form, deflation) = (if inverse.is_exact() { Form::Gauss } else { Form::Accurate }, deflation.as_deref());
        let iteration =
            Iteration { operator, deflation, inverse, cg, max_steps: *max_steps, shifts, form, steps: 0, ritz };
        let seen = rates.iter().find(|known| known.0 == shifts[0]).map_or(0.0, |known| known.1.rounding);
        let mut solve = Solve::start(iteration, residual, (systems, guess, history), f, (!rates.is_empty(), seen))?;
        if let Some((_, rates)) = rates.iter_mut().find(|known| known.0 == shifts[0])
            && let Some(solved) = solve.cycle(rates, systems, u)?
        {
            return Ok(solved);
        }
        loop {
            solve.correct()?; // d ≈ A⁻¹ r
            solve.update_residual(); // r −= A d
            let verdict = solve.judge()?; // ‖r‖ against the goal
            solve.add_to(u, false); // u += weight · d
            if solve.corrections == 1 && guess.remembered > 0 {
                solve.remember(history, guess.remembered)?;
            }
            if let Some(solved) = solve.outcome(verdict) {
                return Ok(solved);
            }
        }
    }
}

impl<'a, T: Real> Solve<'a, T> {
    /// Scales the systems, makes the first guess, and preconditions its residual.
    fn start(
        mut iteration: Iteration<'a, T>,
        residual: &'a mut Residual<T>,
        (systems, guess, history): (&Systems, &Guess, &[(FieldVector<T>, PerLane)]),
        f: &'a Block<Dual>,
        (has_factors, seen): (bool, f64),
    ) -> Result<Self> {
        let operator = iteration.operator;
        let scale = systems.busy_lanes(|system| if system.size > 0.0 { SCALED_SIZE / system.size } else { 0.0 });
        let inward = LaneMap { columns: systems.columns(), factors: scale };
        let outward =
            LaneMap { columns: inward.columns, factors: quotient(&systems.lanes(|system| system.weight), &scale) };
        let shares = shares(systems);
        residual.start((f, &inward), &shares, seen)?;

        let guess =
            guess.factors.iter().zip(history).map(|(&a, (x, then))| (quotient(&scale, then).map(|ratio| a * ratio), x));
        let (guess, cg): (Vec<_>, _) = (guess.collect(), &mut *iteration.cg);
        let has_guess = !guess.is_empty();
        cg.restart(if has_guess { Write::Add } else { Write::Set });
        if has_guess {
            operator.space().combine(&guess, Write::Set, &mut cg.x);
            operator.shifted(&iteration.shifts, Form::Accurate).residual(&residual.load, &cg.x, &mut cg.r);
        }
        iteration.measure((!has_guess).then_some(&mut residual.load));
        iteration.precondition((!has_guess).then_some(&residual.load));
        let size = match systems.goal {
            Goal::OfLoad { .. } => iteration.cg.rho.map(|rho| rho.abs().sqrt()),
            Goal::OfSize => [SCALED_SIZE; LANES],
        };
        let defect = if T::SINGLE && iteration.form == Form::Accurate { operator.defect } else { 0.0 };
        let parts_copies = !has_factors || iteration.inverse.is_v();
        let goal = per_lane(|lane| shares[lane] * size[lane]);
        Ok(Self {
            iteration,
            residual,
            f,
            inward,
            outward,
            size,
            goal,
            error: size,
            defect,
            corrections: 0,
            has_guess,
            parts_copies,
        })
    }

    fn space(&self) -> &'a Space {
        self.iteration.operator.space()
    }

    /// Steps `x += B r`, each followed by its Gauss residual. `None` leaves the rest to CG, with a finished `z`.
    fn cycle(
        &mut self,
        rates: &mut Rates,
        systems: &Systems,
        u: &mut Block<Primal>,
    ) -> Result<Option<Vec<Solved>>, Failure> {
        let (is_exact, mut norms) = (self.iteration.inverse.is_exact(), self.norms()?);
        loop {
            self.iteration.count_step()?;
            self.corrections += 1;
            let open =
                Vec::from_iter((0..LANES).filter(|&lane| norms[lane] > 0.0 && self.error[lane] > self.goal[lane]));
            let (before, Cg { x, z, .. }) = (norms, &mut *self.iteration.cg);
            std::mem::swap(x, z);
            let (rate, errors) = loop {
                self.residual.plan(&self.error, &self.goal);
                self.update_residual();
                self.iteration.measure(Some(&mut self.residual.load));
                self.space().domain.check()?;
                norms = self.norms()?;
                let rate = open.iter().map(|&lane| norms[lane] / before[lane]).fold(0.0, f64::max);
                let errors = per_lane(|lane| norms[lane] / (1.0 - rate.min(FAST)).sqrt() + self.residual.drift[lane]);
                // What a complete factor leaves of the first error is rounding: half its own, and half that of the
                // product, which may then need double precision.
                let seen = (0.5 * rate).min(MAX_ROUNDING);
                if !is_exact || self.corrections > 1 || seen <= self.residual.rounding || self.is_met(&errors) {
                    break (rate, errors);
                }
                rates.rounding = 2.0 * seen;
                self.residual.start((self.f, &self.inward), &shares(systems), rates.rounding)?;
            };
            self.error = errors;
            if self.corrections > 1 {
                (rates.later, rates.lanes) = (rates.later.max(rate), rates.lanes + open.len());
            }
            if rate <= FAST && self.is_met(&errors) {
                self.add_to(u, false);
                return Ok(self.outcome(Verdict::Met));
            }
            // Given loads may excite errors that noise has not.
            let is_known = rates.lanes >= SEEN_LANES && (is_exact || systems.goal == Goal::OfSize);
            let errors_at = |rate: f64| {
                let errors = per_lane(|k| (rate + self.residual.rounding) * self.error[k] + self.residual.drift[k]);
                (is_known && rate <= FAST && self.can_trust(&errors)).then_some(errors)
            };
            let later = RATE_MARGIN * rates.later.max(rate);
            let halfway = errors_at(later.sqrt()).filter(|_| self.iteration.inverse.is_v());
            let last = halfway.or(errors_at(later));
            if halfway.is_some() {
                self.iteration.inverse.smooth_once();
            }
            self.iteration.precondition(Some(&self.residual.load));
            if let Some(errors) = last {
                self.add_to(u, true);
                (self.error, self.iteration.steps) = (errors, self.iteration.steps + 1);
                return Ok(self.outcome(Verdict::Met));
            }
            self.add_to(u, false);
            if rate > FAST {
                return Ok(None);
            }
        }
    }

    /// `√(rᵀ B r)`, as last measured.
    fn norms(&self) -> Result<PerLane, Failure> {
        let (rho, least) = (self.iteration.cg.rho, self.iteration.least());
        let is_sound =
            |lane: usize| rho[lane].is_finite() && rho[lane] >= -NEGATIVE * least[lane] * self.goal[lane].powi(2);
        if (0..LANES).all(is_sound) { Ok(rho.map(|rho| rho.abs().sqrt())) } else { Err(Failure::Breakdown) }
    }

    fn is_met(&self, errors: &PerLane) -> bool {
        (0..LANES).all(|lane| errors[lane] <= self.goal[lane])
    }

    /// Whether a step that is expected to leave these errors needs no residual.
    fn can_trust(&self, errors: &PerLane) -> bool {
        self.is_met(errors) && (0..LANES).all(|lane| self.goal[lane] >= TRUSTED * self.size[lane])
    }

    /// Runs CG to the goal, or until the surrogate's own error would show.
    fn correct(&mut self) -> Result<(), Failure> {
        self.residual.plan(&self.error, &self.goal);
        let defect = self.defect.hypot(self.residual.rounding).min(MAX_DEFECT);
        let limit = self.error.map(|error| defect * error);
        let room = per_lane(|lane| self.goal[lane] - self.residual.drift[lane]);
        let is_last = (0..LANES).all(|lane| limit[lane] <= LAST_SHARE * room[lane]);
        let target = per_lane(|lane| match is_last {
            true => (room[lane].powi(2) - limit[lane].powi(2)).sqrt(),
            false => (EARLY * limit[lane]).max(room[lane]),
        });
        let margin = if self.corrections < MEASURED_FROM { FORESIGHT } else { f64::INFINITY };
        let first = (!std::mem::take(&mut self.has_guess)).then_some(&self.residual.load);
        self.corrections += 1;
        self.iteration.run(first, &target, margin)
    }

    fn update_residual(&mut self) {
        let (space, Iteration { operator, inverse, cg, shifts, deflation, .. }) = (self.space(), &mut self.iteration);
        if self.parts_copies {
            space.synchronise(&mut cg.x, &mut self.residual.interface);
        }
        let gauss = operator.shifted(shifts, Form::Gauss);
        self.residual.update(gauss, &cg.x, (self.f, &self.inward), inverse.is_exact() && deflation.is_none());
    }

    /// Unless the goal is met outright, `z = B r` is finished for what follows.
    fn judge(&mut self) -> Result<Verdict, Failure> {
        self.iteration.measure(Some(&mut self.residual.load));
        let (norms, least, drift, goal) = (self.norms()?, self.iteration.least(), self.residual.drift, self.goal);
        let before =
            std::mem::replace(&mut self.error, per_lane(|lane| norms[lane] / least[lane].sqrt() + drift[lane]));
        let open: Vec<usize> = (0..LANES).filter(|&lane| self.error[lane] > goal[lane]).collect();
        if open.is_empty() {
            return Ok(Verdict::Met);
        }
        if self.corrections > MEASURED_FROM && open.iter().all(|&lane| self.error[lane] > STALLED * before[lane]) {
            if open.iter().all(|&lane| self.error[lane] < FLOORS[usize::from(!T::SINGLE)] * self.size[lane]) {
                return Ok(Verdict::AtFloor);
            } else if self.defect == 0.0 {
                return Err(Failure::Breakdown);
            }
            (self.iteration.form, self.defect) = (Form::Gauss, 0.0);
        } else if self.corrections == 1 {
            self.defect *= CONCENTRATION;
        }

        self.iteration.precondition(Some(&self.residual.load));
        self.iteration.note_ritz();
        self.iteration.cg.restart(Write::Set);
        Ok(Verdict::Open)
    }

    /// Adds the correction `x`, and `with_step` also `z`.
    fn add_to(&mut self, u: &mut Block<Primal>, with_step: bool) {
        let (space, Cg { x, z, .. }) = (self.space(), &mut *self.iteration.cg);
        if with_step && self.parts_copies {
            space.synchronise(z, &mut self.residual.interface);
        }
        space.scatter(&[(&self.outward, &*x), (&self.outward, &*z)][..1 + usize::from(with_step)], u);
    }

    /// Takes the first correction as the latest of `count` solutions, and leaves a spare vector in its place.
    fn remember(&mut self, history: &mut Vec<(FieldVector<T>, PerLane)>, count: usize) -> Result<()> {
        let (space, oldest) = (self.space(), if history.len() >= count { history.pop() } else { None });
        let spare = oldest.map_or_else(|| space.domain.ranks.agree(space.zeros()), |(x, _)| Ok(x))?;
        history.insert(0, (std::mem::replace(&mut self.iteration.cg.x, spare), self.inward.factors));
        Ok(())
    }

    fn outcome(&self, verdict: Verdict) -> Option<Vec<Solved>> {
        let errors = quotient(&self.error, &self.inward.factors);
        (verdict != Verdict::Open).then(|| Solved::lanes(self.iteration.steps, errors, verdict == Verdict::AtFloor))
    }
}

fn shares(systems: &Systems) -> PerLane {
    systems.lanes(|system| system.share.max(LEAST_GOAL))
}

/// 0 in an idle lane.
fn quotient(a: &PerLane, b: &PerLane) -> PerLane {
    per_lane(|lane| if b[lane] > 0.0 { a[lane] / b[lane] } else { 0.0 })
}

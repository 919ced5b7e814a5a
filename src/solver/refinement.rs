//! Rounds of CG on the surrogate, each corrected and certified by a residual of the true operator.

use super::cg::{Active, Breakdown, Cg};
use super::coarse::Coarse;
use super::cycle::{Cycle, Scheme};
use super::hierarchy::Hierarchy;
use super::systems::{Goal, Solved, Systems};
use crate::Error;
use crate::operator::Form;
use crate::parallel::{LANES, PerLane, Real, per_lane};
use crate::space::{Block, Dual, Field, LaneMap, Load, Primal, Rims, Space, Write};

/// The energy norm to which a solution is scaled, in the middle of what single precision can square.
const SCALED_SIZE: f64 = 1e5;
/// No solve takes more steps.
const MAX_STEPS: usize = 20_000;
/// The share of the goal that rounding in a residual of the iteration's own precision may take.
const DRIFT_SHARE: f64 = 0.15;
/// A round that is not the last may stop this far above the surrogate's error.
const EARLY: f64 = 10.0;
/// No goal is below this share of the solution.
const LEAST_GOAL: f64 = 1e-15;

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

/// The whole solution and its residual in double precision.
struct Exact {
    x: Field<f64>,
    r: Load<f64>,
    rims: Rims<f64>,
}

/// The vectors of the iteration in precision `T`.
pub(super) struct Refinement<T> {
    pub cycle: Cycle<T>,
    pub cg: Cg<T>,
    /// The true residual of all rounds so far.
    residual: Load<T>,
    rims: Rims<T>,
    exact: Option<Exact>,
    /// The first rounds of earlier solves with their scales, the latest first.
    history: Vec<(Field<T>, PerLane)>,
    /// The share of a correction that the surrogate gets wrong, as last seen.
    defect: f64,
}

/// One solve, as far as it has come. All norms are energy norms of the scaled systems.
struct Progress<'a> {
    hierarchy: &'a Hierarchy,
    coarse: &'a mut Coarse,
    watch: &'a mut dyn FnMut() -> bool,
    shifts: PerLane,
    form: Form,
    goal: PerLane,
    /// The least Ritz value of `BA` and the steps that led to it, of the rounds that are over.
    ritz: [(f64, usize); LANES],
    steps: usize,
}

impl<T: Real> Refinement<T> {
    pub fn new(hierarchy: &Hierarchy, scheme: Scheme) -> crate::Result<Self> {
        let space = hierarchy.finest().space();
        let mut cg = Cg::new(space)?;
        let (cycle, residual) = (Cycle::new(hierarchy, scheme, &mut cg)?, space.domain.ranks.agree(space.zeros())?);
        Ok(Self { cycle, cg, residual, rims: space.rims(), exact: None, history: Vec::new(), defect: 0.0 })
    }

    /// Forgets what earlier loads have taught, so that a sample does not depend on those before it.
    pub fn forget(&mut self, hierarchy: &Hierarchy) {
        self.defect = if T::SINGLE { hierarchy.defect } else { 0.0 };
        if std::env::var_os("TRACE").is_some() {
            eprintln!("prior defect {:.1e}", self.defect);
        }
    }

    /// Adds `weight · (A + σM)⁻¹ f` to `u` for each system.
    pub fn solve(
        &mut self,
        (hierarchy, coarse): (&Hierarchy, &mut Coarse),
        systems: &Systems,
        f: &Block<Dual>,
        u: &mut Block<Primal>,
        watch: &mut dyn FnMut() -> bool,
    ) -> Result<Solved, Setback> {
        let (operator, space) = (hierarchy.finest(), hierarchy.finest().space());
        let shifts = systems.lanes(|system| system.shift);
        let scale = systems.busy_lanes(|system| if system.size > 0.0 { SCALED_SIZE / system.size } else { 0.0 });
        let unscale = |lane: usize, value: f64| if scale[lane] > 0.0 { value / scale[lane] } else { 0.0 };
        let weights = systems.lanes(|system| system.weight);
        let inward = LaneMap { columns: systems.columns(), factors: scale };
        let outward = LaneMap { columns: inward.columns, factors: per_lane(|lane| unscale(lane, weights[lane])) };
        let mut progress = Progress {
            hierarchy,
            coarse,
            watch,
            shifts,
            form: Form::Faithful,
            goal: [0.0; LANES],
            ritz: [(f64::INFINITY, 0); LANES],
            steps: 0,
        };

        self.cycle.prepare(hierarchy, &shifts);
        space.gather(f, &inward, &mut self.residual);
        self.start(space, systems, &scale, &mut progress);
        let size =
            if systems.goal == Goal::OfLoad { self.cg.rho.map(|rho| rho.abs().sqrt()) } else { [SCALED_SIZE; LANES] };
        let shares = systems.lanes(|system| system.share.max(LEAST_GOAL));
        progress.goal = per_lane(|lane| shares[lane] * size[lane]);

        let rounding = rounding::<T>(space.basis.degree);
        let is_exact = shares.iter().any(|share| rounding > DRIFT_SHARE * share);
        let (mut drift, mut correction, mut errors) = ([0.0; LANES], size, [f64::INFINITY; LANES]);
        for round in 0.. {
            let is_incremental = !is_exact
                || (0..LANES)
                    .all(|lane| drift[lane] + rounding * correction[lane] <= DRIFT_SHARE * progress.goal[lane]);
            if is_incremental {
                drift = per_lane(|lane| drift[lane] + rounding * correction[lane]);
            }
            self.iterate(&correction, &drift, &mut progress)?;
            space.synchronise(&mut self.cg.x, &mut self.rims);
            space.scatter(&self.cg.x, &outward, u);

            let truth = operator.shifted(&shifts, Form::Gauss);
            if is_exact {
                let exact = Exact::of(&mut self.exact, space)?;
                space.convert(&self.cg.x, if round == 0 { Write::Set } else { Write::Add }, &mut exact.x);
                if !is_incremental {
                    space.gather(f, &inward, &mut exact.r);
                    truth.subtract(&exact.x, &mut exact.r);
                    space.consolidate(&mut exact.r, &mut exact.rims);
                    space.convert(&exact.r, Write::Set, &mut self.residual);
                    drift = [0.0; LANES];
                }
            }
            if is_incremental {
                truth.subtract(&self.cg.x, &mut self.residual);
                space.consolidate(&mut self.residual, &mut self.rims);
            }
            if round == 0 && systems.remembered > 0 {
                self.remember(space, systems.remembered, scale)?;
            }

            let (certified, is_close) = self.certify(&correction, &mut progress)?;
            let before = std::mem::replace(&mut errors, per_lane(|lane| certified[lane] + drift[lane]));
            if std::env::var_os("TRACE").is_some() {
                eprintln!(
                    "shift {:.2e} round {round} steps {} exact {} share {:.1e} err/goal {:.2} defect {:.1e} ritz {:.2}",
                    shifts[0],
                    progress.steps,
                    !is_incremental,
                    shares[0],
                    (0..LANES).map(|l| errors[l] / progress.goal[l]).fold(0.0, f64::max),
                    self.defect,
                    progress.least(0, &self.cg)
                );
            }
            let open = || (0..LANES).filter(|&lane| errors[lane] > progress.goal[lane]);
            let at_floor = match open().all(|lane| errors[lane] > 0.7 * before[lane].min(size[lane])) {
                _ if open().next().is_none() => false,
                true if open().all(|lane| errors[lane] < floor::<T>() * size[lane]) => true,
                true if T::SINGLE && progress.form == Form::Faithful && hierarchy.defect > 0.0 => {
                    (progress.form, self.defect) = (Form::Gauss, 0.0);
                    false
                }
                true => return Err(Setback::Fragile),
                false => false,
            };
            if at_floor || open().next().is_none() {
                return Ok(Solved {
                    steps: progress.steps,
                    errors: per_lane(|lane| unscale(lane, errors[lane])),
                    at_floor,
                });
            }
            correction = certified;
            space.convert(&self.residual, Write::Set, &mut self.cg.r);
            if is_close {
                self.cg.resume();
            } else {
                progress.note_ritz(&self.cg);
                self.cg.restart(Write::Set);
            }
        }
        unreachable!("the rounds are limited through their steps")
    }

    /// Sets up the first round, from zero or from a combination of earlier solutions.
    fn start(&mut self, space: &Space, systems: &Systems, scale: &PerLane, progress: &mut Progress) {
        let factors =
            |a: f64, then: &PerLane| per_lane(|lane| if then[lane] > 0.0 { a * scale[lane] / then[lane] } else { 0.0 });
        let terms: Vec<_> =
            systems.guess.iter().zip(&self.history).map(|(&a, (x, then))| (factors(a, then), x)).collect();
        if terms.is_empty() {
            space.convert(&self.residual, Write::Set, &mut self.cg.r);
            self.cg.restart(Write::Set);
        } else {
            space.combine(&terms, Write::Set, &mut self.cg.x);
            progress.hierarchy.finest().shifted(&progress.shifts, Form::Faithful).residual(
                &self.residual,
                &self.cg.x,
                &mut self.cg.r,
            );
            self.cg.restart(Write::Add);
        }
        self.cg.measure(|r, z, spare| self.cycle.apply(progress.hierarchy, progress.coarse, r, z, spare));
    }

    /// Iterates until the goal is met, or until the surrogate's own error would show.
    fn iterate(&mut self, correction: &PerLane, drift: &PerLane, progress: &mut Progress) -> Result<(), Setback> {
        let defect = self.defect.hypot(rounding::<T>(progress.hierarchy.finest().space().basis.degree)).min(0.1);
        let limit = per_lane(|lane| defect * correction[lane]);
        let room = per_lane(|lane| progress.goal[lane] - drift[lane]);
        let is_last = (0..LANES).all(|lane| limit[lane] <= 0.75 * room[lane]);
        // If the next round is the last anyway, stop early: the true residual is then close to the surrogate's, and CG
        // can keep its directions.
        let has_slack = (0..LANES).all(|lane| 5.0 * defect * EARLY * limit[lane] <= 0.5 * room[lane]);
        let ahead = if has_slack { EARLY } else { 2.0 };
        let target = per_lane(|lane| match is_last {
            true => (room[lane].powi(2) - limit[lane].powi(2)).sqrt().min(0.5 * correction[lane]),
            false => (ahead * limit[lane]).max(room[lane].min(0.5 * correction[lane])),
        });
        let a = progress.hierarchy.finest().shifted(&progress.shifts, progress.form);
        let mut least: PerLane = per_lane(|lane| progress.least(lane, &self.cg));
        let mut active: Active = self.cg.rho.map(|rho| rho != 0.0);
        let (mut before, mut rate): (PerLane, Option<PerLane>) = (self.cg.rho, None);
        loop {
            progress.steps += 1;
            if (progress.watch)() {
                return Err(Error::Stopped.into());
            } else if progress.steps > MAX_STEPS {
                return Err(Setback::Fragile);
            }
            self.cg.advance(&active, |p, q| a.product(p, q))?;
            let steps = self.cg.lanczos.steps(active.iter().position(|&active| active).unwrap_or(0));
            if steps < 32 || steps.is_multiple_of(8) {
                least = per_lane(|lane| progress.least(lane, &self.cg));
            }
            let is_met = |lane: usize, rho: f64| !active[lane] || rho.abs() <= least[lane] * target[lane].powi(2);
            // A step that is sure to have met the target is measured by the true residual alone.
            let margin = if is_last { 2.0 } else { 1.0 };
            if rate.is_some_and(|rate| (0..LANES).all(|lane| is_met(lane, margin * rate[lane] * before[lane]))) {
                break;
            }
            self.cg.measure(|r, z, spare| self.cycle.apply(progress.hierarchy, progress.coarse, r, z, spare));
            let rho = self.cg.rho;
            if std::env::var_os("TRACE2").is_some() {
                eprintln!(
                    "   {:.2e} least {:.2} target {:.1e}",
                    rho[0].sqrt() / SCALED_SIZE,
                    least[0],
                    target[0] / SCALED_SIZE
                );
            }
            if (0..LANES).all(|lane| is_met(lane, rho[lane])) {
                break;
            }
            // A lane goes on past its target while others need the step, but not into the noise of rounding.
            active = std::array::from_fn(|lane| !is_met(lane, 100.0 * rho[lane]));
            (rate, before) = (Some(per_lane(|lane| rho[lane] / before[lane])), rho);
        }
        Ok(())
    }

    /// The energy of the error, `rᵀ A⁻¹ r ≤ rᵀ B r / λ_min(BA)`, from the true residual; and whether that is so close to the
    /// iteration's own that CG can go on as if nothing had happened.
    fn certify(&mut self, correction: &PerLane, progress: &mut Progress) -> Result<(PerLane, bool), Breakdown> {
        let expected = self
            .cg
            .replace(&self.residual, |r, z, spare| self.cycle.apply(progress.hierarchy, progress.coarse, r, z, spare));
        let (rho, least) = (self.cg.rho, per_lane(|lane| progress.least(lane, &self.cg)));
        // Rounding may leave a square slightly below zero, but only far below the goal.
        if !(0..LANES)
            .all(|lane| rho[lane].is_finite() && rho[lane] >= -1e-4 * least[lane] * progress.goal[lane].powi(2))
        {
            return Err(Breakdown);
        }
        if T::SINGLE && progress.form == Form::Faithful && progress.hierarchy.defect > 0.0 {
            let seen = |lane: usize| ((rho[lane] - expected[lane]).max(0.0) / least[lane]).sqrt() / correction[lane];
            self.defect = (0..LANES).filter(|&lane| rho[lane] > 0.0).map(seen).fold(self.defect / 4.0, f64::max);
        }
        let is_close = (0..LANES).all(|lane| {
            (rho[lane] - expected[lane]).abs() <= 0.2 * rho[lane]
                && (rho[lane] == 0.0 || self.cg.lanczos.steps(lane) == self.cg.lanczos.len())
        });
        Ok((per_lane(|lane| (rho[lane].abs() / least[lane]).sqrt()), is_close))
    }

    /// Keeps the round's solution as the latest of `count`.
    fn remember(&mut self, space: &Space, count: usize, scale: PerLane) -> crate::Result<()> {
        let oldest = if self.history.len() >= count { self.history.pop() } else { None };
        let mut x = oldest.map_or_else(|| space.domain.ranks.agree(space.zeros()), |(x, _)| Ok(x))?;
        std::mem::swap(&mut x, &mut self.cg.x);
        self.history.insert(0, (x, scale));
        Ok(())
    }
}

impl Progress<'_> {
    /// Keeps what a run of CG has shown before it restarts.
    fn note_ritz<T: Real>(&mut self, cg: &Cg<T>) {
        for (lane, (ritz, steps)) in self.ritz.iter_mut().enumerate() {
            *ritz = cg.lanczos.least(lane).map_or(*ritz, |least| least.min(*ritz));
            *steps += cg.lanczos.steps(lane);
        }
    }

    /// An estimate from below of the least eigenvalue of `BA`. A Ritz value lies above it, the more so after few steps.
    fn least<T: Real>(&self, lane: usize, cg: &Cg<T>) -> f64 {
        let (ritz, steps) = self.ritz[lane];
        let (ritz, steps) =
            (cg.lanczos.least(lane).map_or(ritz, |least| least.min(ritz)), (steps + cg.lanczos.steps(lane)) as f64);
        if steps > 0.0 { ritz * steps / (steps + 1.5) } else { 1.0 }
    }
}

impl Exact {
    fn of<'a>(kept: &'a mut Option<Self>, space: &Space) -> crate::Result<&'a mut Self> {
        let fresh =
            || space.domain.ranks.agree((|| Ok(Self { x: space.zeros()?, r: space.zeros()?, rims: space.rims() }))());
        let exact = kept.take().map_or_else(fresh, Ok)?;
        Ok(kept.insert(exact))
    }
}

/// The error in energy, relative to `x`, of `b − A x` computed in precision `T`. It grows with the degree as the
/// condition of the B-spline basis does.
pub(crate) fn rounding<T: Real>(degree: usize) -> f64 {
    let unit = if T::SINGLE { f64::from(f32::EPSILON) } else { f64::EPSILON };
    unit * [2.0, 3.0, 6.0, 14.0, 32.0, 80.0][degree - 1]
}

/// An iteration that stalls below this share of the solution has met the limit of double precision.
fn floor<T: Real>() -> f64 {
    if T::SINGLE { 1e-10 } else { 1e-3 }
}

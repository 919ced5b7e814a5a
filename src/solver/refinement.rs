//! Rounds of CG on the surrogate, each corrected and certified by a residual of the true operator.

use super::cg::Cg;
use super::cycle::{Cycle, Scheme};
use super::hierarchy::Hierarchy;
use super::round::{Ending, Iteration, Levels, Setback};
use super::systems::{Goal, Solved, Systems};
use crate::Result;
use crate::operator::{Form, Shifted};
use crate::parallel::{LANES, PerLane, Real, per_lane};
use crate::space::{Block, Dual, Field, LaneMap, Load, Primal, Rims, Space, Write};

/// The energy norm to which a solution is scaled, in the middle of what single precision can square.
const SCALED_SIZE: f64 = 1e5;
/// The share of the goal that rounding in residuals of the iteration's own precision may take.
const DRIFT_SHARE: f64 = 0.25;
/// No goal is below this share of the solution.
const LEAST_GOAL: f64 = 1e-15;
/// A round that is not the last may stop this far above the surrogate's error.
const EARLY: f64 = 10.0;
/// The surrogate's error lies along the sides of the patches, where it is worst; so it grows by this in a later round.
const CONCENTRATION: f64 = 5.0;
/// CG keeps its directions if the true residual differs from its own by less than this share of `rᵀ B r`.
const CLOSE: f64 = 0.2;

/// The vectors of the iteration in precision `T`.
pub(super) struct Refinement<T> {
    cycle: Cycle<T>,
    cg: Cg<T>,
    truth: Truth<T>,
    /// Earlier solutions with their scales, the latest first.
    history: Vec<(Field<T>, PerLane)>,
    /// The share of a first round that the surrogate gets wrong, as last seen.
    defect: f64,
}

/// The residual of the Gauss operator for the sum of all rounds so far.
struct Truth<T> {
    residual: Load<T>,
    rims: Rims<T>,
    /// That sum and its residual in double precision, once a goal has needed them.
    exact: Option<(Field<f64>, Load<f64>, Rims<f64>)>,
    is_exact: bool,
    /// About the most energy that rounding has put between `residual` and the true one.
    drift: PerLane,
}

/// The errors of one solve, as energy norms of the scaled systems.
struct Ledger {
    size: PerLane,
    goal: PerLane,
    /// The error before the current round, which is what that round corrects.
    error: PerLane,
    /// The share of its correction that the current round will get wrong.
    defect: f64,
}

impl<T: Real> Refinement<T> {
    pub fn new(hierarchy: &Hierarchy, scheme: Scheme) -> Result<Self> {
        let space = hierarchy.finest().space();
        let mut cg = Cg::new(space)?;
        let (cycle, residual) = (Cycle::new(hierarchy, scheme, &mut cg)?, space.domain.ranks.agree(space.zeros())?);
        let truth = Truth { residual, rims: space.rims(), exact: None, is_exact: false, drift: [0.0; LANES] };
        Ok(Self { cycle, cg, truth, history: Vec::new(), defect: 0.0 })
    }

    /// Forgets what earlier loads have taught, so that a sample does not depend on those before it.
    pub fn forget(&mut self, hierarchy: &Hierarchy) {
        self.defect = if T::SINGLE { hierarchy.finest().defect } else { 0.0 };
    }

    /// Adds `weight · (A + σM)⁻¹ f` to `u` for each system.
    pub fn solve<'a>(
        &'a mut self,
        levels: Levels<'a>,
        systems: &Systems,
        f: &Block<Dual>,
        u: &mut Block<Primal>,
        watch: &'a mut dyn FnMut() -> bool,
    ) -> Result<Solved, Setback> {
        let Self { cycle, cg, truth, history, defect } = self;
        let (operator, shifts) = (levels.hierarchy.finest(), systems.lanes(|system| system.shift));
        let space = operator.space();
        // Anisotropy amplifies the rounding errors of a residual.
        let rounding = (0.5 * operator.anisotropy).max(1.0) * rounding::<T>(space.basis.degree);
        let scale = systems.busy_lanes(|system| if system.size > 0.0 { SCALED_SIZE / system.size } else { 0.0 });
        let unscaled =
            |values: PerLane| per_lane(|lane| if scale[lane] > 0.0 { values[lane] / scale[lane] } else { 0.0 });
        let inward = LaneMap { columns: systems.columns(), factors: scale };
        let outward = LaneMap { columns: inward.columns, factors: unscaled(systems.lanes(|system| system.weight)) };
        let shares = systems.lanes(|system| system.share.max(LEAST_GOAL));

        cycle.prepare(levels.hierarchy, &shifts);
        space.gather(f, &inward, &mut truth.residual);
        (truth.is_exact, truth.drift) = (shares.iter().any(|share| rounding > DRIFT_SHARE * share), [0.0; LANES]);
        let rescaled =
            |a: f64, then: &PerLane| per_lane(|lane| if then[lane] > 0.0 { a * scale[lane] / then[lane] } else { 0.0 });
        let guess: Vec<_> = systems.guess.iter().zip(&*history).map(|(&a, (x, then))| (rescaled(a, then), x)).collect();
        if guess.is_empty() {
            space.convert(&truth.residual, Write::Set, &mut cg.r);
        } else {
            space.combine(&guess, Write::Set, &mut cg.x);
            operator.shifted(&shifts, Form::Faithful).residual(&truth.residual, &cg.x, &mut cg.r);
        }
        cg.restart(if guess.is_empty() { Write::Set } else { Write::Add });
        let (form, ritz) = (Form::Faithful, [(f64::INFINITY, 0); LANES]);
        let mut iteration = Iteration { levels, cycle, cg, watch, shifts, form, steps: 0, ritz, rate: None };
        iteration.measure(None);
        iteration.precondition(None);
        let size = match systems.goal {
            Goal::OfLoad => iteration.cg.rho.map(|rho| rho.abs().sqrt()),
            Goal::OfSize => [SCALED_SIZE; LANES],
        };
        let mut ledger =
            Ledger { size, goal: per_lane(|lane| shares[lane] * size[lane]), error: size, defect: *defect };

        for round in 0.. {
            let is_incremental = truth.plan(&ledger, rounding);
            let (target, margin) = ledger.target(&truth.drift, rounding);
            let before = iteration.cg.rho;
            // From the third round on every step is measured, so that a round which gains nothing has truly stalled.
            let is_stuck = iteration.run(&target, if round < 2 { margin } else { f64::INFINITY })? == Ending::Stuck;
            space.synchronise(&mut iteration.cg.x, &mut truth.rims);
            space.scatter(&iteration.cg.x, &outward, u);
            truth.add(space, &iteration.cg.x, if round == 0 { Write::Set } else { Write::Add })?;
            truth.update(
                space,
                operator.shifted(&shifts, Form::Gauss),
                is_incremental.then_some(&iteration.cg.x),
                (f, &inward),
            );
            if round == 0 && systems.remembered > 0 {
                remember(history, space, systems.remembered, &mut iteration.cg.x, scale)?;
            } else if systems.remembered > 0 {
                space.convert(&iteration.cg.x, Write::Add, &mut history[0].0);
            }

            iteration.measure(Some(&mut truth.residual));
            let (rho, least) = (iteration.cg.rho, iteration.least());
            // Rounding may leave a square slightly below zero, but only far below the goal.
            if !(0..LANES)
                .all(|lane| rho[lane].is_finite() && rho[lane] >= -1e-4 * least[lane] * ledger.goal[lane].powi(2))
            {
                return Err(Setback::Fragile);
            }
            let error = per_lane(|lane| (rho[lane].abs() / least[lane]).sqrt() + truth.drift[lane]);
            let open: Vec<usize> = (0..LANES).filter(|&lane| error[lane] > ledger.goal[lane]).collect();
            let has_stalled = open.iter().all(|&lane| round >= 2 && rho[lane] > 0.5 * before[lane]);
            if has_stalled && open.iter().all(|&lane| error[lane] < floor::<T>() * ledger.size[lane]) {
                return Ok(Solved { steps: iteration.steps, errors: unscaled(error), at_floor: !open.is_empty() });
            } else if has_stalled && ledger.defect == 0.0 {
                return Err(Setback::Fragile);
            }

            iteration.precondition(Some(&truth.residual));
            let foreseen = space.dot(&iteration.cg.r, &iteration.cg.z);
            if has_stalled {
                (iteration.form, ledger.defect) = (Form::Gauss, 0.0);
            } else if ledger.defect > 0.0 {
                let seen =
                    |&lane: &usize| ((rho[lane] - foreseen[lane]).max(0.0) / least[lane]).sqrt() / ledger.error[lane];
                ledger.defect = open.iter().map(seen).fold(ledger.defect / 4.0, f64::max);
                if round == 0 {
                    *defect = ledger.defect;
                    ledger.defect *= CONCENTRATION;
                }
            }
            ledger.error = error;
            space.convert(&truth.residual, Write::Set, &mut iteration.cg.r);
            let lanczos = &iteration.cg.lanczos;
            let is_close = |lane: usize| {
                (rho[lane] - foreseen[lane]).abs() <= CLOSE * rho[lane] && lanczos.steps(lane) == lanczos.len()
            };
            if !has_stalled && !is_stuck && (0..LANES).all(|lane| rho[lane] == 0.0 || is_close(lane)) {
                iteration.cg.resume();
            } else {
                iteration.note_ritz();
                iteration.cg.restart(Write::Set);
            }
        }
        unreachable!("the rounds are limited through their steps")
    }
}

impl Ledger {
    /// Where the round stops: at the goal, or before the surrogate's own error would show. With it, the margin by which a
    /// step must be foreseen to get there.
    fn target(&self, drift: &PerLane, rounding: f64) -> (PerLane, f64) {
        let defect = self.defect.hypot(rounding).min(0.1);
        let limit = self.error.map(|error| defect * error);
        let room = per_lane(|lane| self.goal[lane] - drift[lane]);
        if (0..LANES).all(|lane| limit[lane] <= 0.75 * room[lane]) {
            return (per_lane(|lane| (room[lane].powi(2) - limit[lane].powi(2)).sqrt()), 5.0);
        }
        // If the next round is the last anyway, an early stop keeps the true residual close to the surrogate's.
        let has_slack = (0..LANES).all(|lane| CONCENTRATION * defect * EARLY * limit[lane] <= 0.5 * room[lane]);
        let ahead = if has_slack { EARLY } else { 3.0 };
        (per_lane(|lane| (ahead * limit[lane]).max(room[lane])), 0.5)
    }
}

impl<T: Real> Truth<T> {
    /// Whether the coming round can be subtracted from the residual in precision `T`. Sets the drift that will result.
    fn plan(&mut self, ledger: &Ledger, rounding: f64) -> bool {
        let drift = per_lane(|lane| self.drift[lane] + rounding * ledger.error[lane]);
        let is_incremental = !self.is_exact || (0..LANES).all(|lane| drift[lane] <= DRIFT_SHARE * ledger.goal[lane]);
        self.drift = if is_incremental { drift } else { [0.0; LANES] };
        is_incremental
    }

    /// Keeps the sum of the rounds, if residuals in double precision may be needed.
    fn add(&mut self, space: &Space, round: &Field<T>, write: Write) -> Result<()> {
        if self.is_exact && self.exact.is_none() {
            self.exact = Some(space.domain.ranks.agree((|| Ok((space.zeros()?, space.zeros()?, space.rims())))())?);
        }
        if let Some((x, ..)) = self.exact.as_mut().filter(|_| self.is_exact) {
            space.convert(round, write, x);
        }
        Ok(())
    }

    /// Subtracts the product with `increment`; without one, computes the whole residual anew in double precision.
    fn update(
        &mut self,
        space: &Space,
        gauss: Shifted,
        increment: Option<&Field<T>>,
        (f, map): (&Block<Dual>, &LaneMap),
    ) {
        if let Some(increment) = increment {
            gauss.subtract(increment, &mut self.residual);
            space.consolidate(&mut self.residual, &mut self.rims);
        } else if let Some((x, r, rims)) = &mut self.exact {
            space.gather(f, map, r);
            gauss.subtract(x, r);
            space.consolidate(r, rims);
            space.convert(r, Write::Set, &mut self.residual);
        }
    }
}

/// Takes `x` as the latest of `count` solutions, and leaves a spare vector in its place.
fn remember<T: Real>(
    history: &mut Vec<(Field<T>, PerLane)>,
    space: &Space,
    count: usize,
    x: &mut Field<T>,
    scale: PerLane,
) -> Result<()> {
    let oldest = if history.len() >= count { history.pop() } else { None };
    let spare = oldest.map_or_else(|| space.domain.ranks.agree(space.zeros()), |(x, _)| Ok(x))?;
    history.insert(0, (std::mem::replace(x, spare), scale));
    Ok(())
}

/// The error in energy, relative to `x`, of `b − A x` computed in precision `T`. These are the greatest values
/// measured on the sphere against double precision, rounded up. They grow as the condition of the B-spline basis does.
pub(crate) fn rounding<T: Real>(degree: usize) -> f64 {
    let unit = if T::SINGLE { f64::from(f32::EPSILON) } else { f64::EPSILON };
    unit * [1.5, 2.0, 4.0, 7.0, 14.0, 40.0][degree - 1]
}

/// An iteration that stalls below this share of the solution has met the limit of double precision.
fn floor<T: Real>() -> f64 {
    if T::SINGLE { 1e-10 } else { 1e-3 }
}

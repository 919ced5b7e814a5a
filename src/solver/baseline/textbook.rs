//! Shifted systems by the textbook method: CG on the Gauss operator in double precision, with pointwise BPX.

use super::bpx::Bpx;
use super::plain::{Plain, Preconditioned, plain_bytes};
use crate::Result;
use crate::operator::{Form, Keep, Operator};
use crate::simd::{LANES, PerLane, per_lane};
use crate::solver::systems::{Failure, Goal, Request, Solved, Solver, Systems};
use crate::solver::workload::{Estimate, Share, VECTOR, Workload};
use crate::solver::{Preconditioner, Setup, Strategy};
use crate::space::{Block, Dual, FieldVector, LaneMap, LoadVector, Primal};

/// The share of the goal that the updated residual must reach. The true one differs from it by rounding.
const AIM: f64 = 0.8;
/// The least eigenvalue of a mass matrix scaled by its diagonal is about this to the power of the degree. A smooth load
/// hides it from CG for many steps.
const LEAST_PER_DEGREE: f64 = 0.2;
/// An error above the goal but below this share of the solution is the work of rounding.
const FLOOR: f64 = 1e-3;

pub(crate) struct Textbook {
    pub(super) system: Shifted,
    plain: Plain,
}

/// `A + σM` with its preconditioner.
pub(super) struct Shifted {
    operator: Operator,
    bpx: Bpx,
    shifts: PerLane,
}

impl Preconditioned for Shifted {
    fn product(&mut self, p: &FieldVector<f64>, q: &mut LoadVector<f64>) -> PerLane {
        self.operator.shifted(&self.shifts, Form::Gauss).product(p, q)
    }

    fn precondition(&mut self, r: &LoadVector<f64>, z: &mut FieldVector<f64>, _: &mut LoadVector<f64>) {
        self.bpx.apply(&self.shifts, r, z);
    }
}

/// `auto` never takes these methods, and they have no model of their time.
pub(in crate::solver) fn estimate(work: &Workload, strategy: Strategy, share: Share) -> Estimate {
    let (level, is_ssor) = (work.basis.level, strategy.preconditioner == Preconditioner::BpxSsor);
    let stencils = if is_ssor { 16.0 * (2 * work.basis.degree + 1).pow(2) as f64 + 2.0 * VECTOR } else { 0.0 };
    let coarser =
        |level| work.stored(share, level) * (4.0 * VECTOR + 16.0 + stencils) + 4.0 * work.interface_bytes(share, level);
    let bytes = plain_bytes(work, share) + work.stored(share, level) * stencils + (0..level).map(coarser).sum::<f64>();
    Estimate { time: f64::INFINITY, steps: f64::INFINITY, bytes, welcome_bytes: 0.0, coarsest: 0 }
}

impl Solver for Textbook {
    fn solve(&mut self, request: &Request, f: &Block<Dual>, u: &mut Block<Primal>) -> Result<Vec<Solved>, Failure> {
        let (space, len) =
            (self.system.operator.space().clone(), if request.suits_one_shift(f.width) { f.width } else { LANES });
        request.in_turn((&space, len), |_, systems| Ok(self.solve_lanes(systems, f, u)?))
    }

    fn mixes_shifts(&self) -> bool {
        true
    }
}

impl Textbook {
    pub fn new(Setup { space, medium, .. }: &Setup, strategy: Strategy) -> Result<Self> {
        let (operator, bpx) =
            (Operator::new(space, medium, Keep::All)?, Bpx::new(space, medium, strategy.preconditioner)?);
        Ok(Self { system: Shifted { operator, bpx, shifts: [0.0; LANES] }, plain: Plain::new(space)? })
    }

    /// Every solve starts from zero.
    fn solve_lanes(&mut self, systems: &Systems, f: &Block<Dual>, u: &mut Block<Primal>) -> Result<Vec<Solved>> {
        let (space, columns) = (self.system.operator.space().clone(), systems.columns());
        let Self { system, plain } = self;
        let (units, shares) = (systems.busy_lanes(|system| system.size), systems.lanes(|system| system.share));
        let inward = LaneMap { columns, factors: units.map(|unit| if unit > 0.0 { 1.0 / unit } else { 0.0 }) };
        let goal = |lane: usize, size: f64| shares[lane] * if systems.goal != Goal::OfSize { size } else { 1.0 };

        system.shifts = systems.lanes(|system| system.shift);
        space.gather(f, &inward, &mut plain.cg.r);
        let ceiling = (0..space.basis.degree).map(|_| LEAST_PER_DEGREE).product();
        let run = plain.reach_energy(system, ceiling, &|lane, size| AIM * goal(lane, size))?;
        let factors = systems.busy_lanes(|system| system.weight * system.size);
        space.scatter(&[(&LaneMap { columns, factors }, &plain.cg.x)], u);

        space.gather(f, &inward, &mut plain.cg.r);
        system.operator.shifted(&system.shifts, Form::Gauss).subtract(&plain.cg.x, &mut plain.cg.r);
        let rho = plain.measure(system);
        let errors = per_lane(|lane| (rho[lane].abs() / run.least[lane]).sqrt());
        let is_met = |lane: usize| errors[lane] <= goal(lane, run.sizes[lane]);
        if !(0..LANES).all(|lane| is_met(lane) || errors[lane] <= FLOOR * run.sizes[lane]) {
            return Err(plain.failure());
        }
        let at_floor = !(0..LANES).all(is_met);
        Ok(Solved::lanes(run.steps, per_lane(|lane| errors[lane] * units[lane]), at_floor))
    }
}

//! Shifted systems by the textbook method: CG on the Gauss operator in double precision, with pointwise BPX.

use super::bpx::Bpx;
use super::plain::{Plain, Preconditioned};
use crate::Result;
use crate::operator::{Form, Keep, Operator};
use crate::simd::{LANES, PerLane, per_lane};
use crate::solver::Setup;
use crate::solver::systems::{Goal, Solved, Systems};
use crate::space::{Block, Dual, FieldVector, LaneMap, LoadVector, Primal, Space};

/// The share of the goal that the updated residual must reach. The true one differs from it by rounding.
const AIM: f64 = 0.8;
/// The least eigenvalue of a mass matrix scaled by its diagonal is about this to the power of the degree. A smooth load
/// hides it from CG for many steps.
const LEAST_PER_DEGREE: f64 = 0.2;
/// An error above the goal but below this share of the solution is the work of rounding.
const FLOOR: f64 = 1e-3;

pub(crate) struct Textbook {
    pub(super) system: Shifted,
    pub(super) plain: Plain,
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

impl Textbook {
    pub fn new(&Setup { space, medium, strategy, .. }: &Setup) -> Result<Self> {
        let (operator, bpx) =
            (Operator::new(space, medium, Keep::All)?, Bpx::new(space, medium, strategy.preconditioner)?);
        Ok(Self { system: Shifted { operator, bpx, shifts: [0.0; LANES] }, plain: Plain::new(space)? })
    }

    pub fn space(&self) -> &Space {
        self.system.operator.space()
    }

    /// Adds `weight · (A + σM)⁻¹ f` to `u` for each system. Every solve starts from zero.
    pub fn solve(
        &mut self,
        systems: &Systems,
        f: &Block<Dual>,
        u: &mut Block<Primal>,
        watch: &mut dyn FnMut() -> bool,
    ) -> Result<Solved> {
        let (space, columns) = (self.space().clone(), systems.columns());
        let Self { system, plain } = self;
        let (units, shares) = (systems.busy_lanes(|system| system.size), systems.lanes(|system| system.share));
        let inward = LaneMap { columns, factors: units.map(|unit| if unit > 0.0 { 1.0 / unit } else { 0.0 }) };
        let goal = |lane: usize, size: f64| shares[lane] * if systems.goal == Goal::OfLoad { size } else { 1.0 };

        system.shifts = systems.lanes(|system| system.shift);
        space.gather(f, &inward, &mut plain.cg.r);
        let ceiling = (0..space.basis.degree).map(|_| LEAST_PER_DEGREE).product();
        let run = plain.reach_energy(system, ceiling, &|lane, size| AIM * goal(lane, size), watch)?;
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
        Ok(Solved { steps: run.steps, errors: per_lane(|lane| errors[lane] * units[lane]), at_floor })
    }
}

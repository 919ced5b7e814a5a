//! The steps that plain CG takes with each preconditioner, by the stopping rule that papers use.

use super::Preconditioner;
use super::coarse::Coarse;
use super::constants::Floating;
use super::cycle::{Cycle, Scheme};
use super::hierarchy::Hierarchy;
use super::plain::{Plain, Preconditioned};
use super::textbook::Textbook;
use super::tuned::Setup;
use crate::Result;
use crate::operator::{Form, Keep};
use crate::parallel::{LANES, PerLane};
use crate::space::{Block, Dual, Field, LaneMap, Load, Space};

const NO_SHIFTS: PerLane = [0.0; LANES];

/// CG for `A x = f` in double precision on the Gauss operator.
pub(crate) struct StepCounter {
    space: Space,
    system: Box<dyn Preconditioned>,
    plain: Plain,
}

/// `A` with a cycle of the tensor smoother.
struct Cycled {
    hierarchy: Hierarchy,
    coarse: Coarse,
    cycle: Cycle<f64>,
}

impl Preconditioned for Cycled {
    fn product(&mut self, p: &Field<f64>, q: &mut Load<f64>) -> PerLane {
        self.hierarchy.finest().shifted(&NO_SHIFTS, Form::Gauss).product(p, q)
    }

    fn precondition(&mut self, r: &Load<f64>, z: &mut Field<f64>, spare: &mut Load<f64>) {
        self.cycle.descend(&self.hierarchy, &mut self.coarse, r, z, spare);
        self.cycle.ascend(&self.hierarchy, r, z, spare);
    }
}

impl StepCounter {
    pub fn new(setup: &Setup) -> Result<Self> {
        let space = setup.space.clone();
        if setup.preconditioner.is_textbook() {
            let Textbook { system, plain } = Textbook::new(setup)?;
            return Ok(Self { space, system: Box::new(system), plain });
        }
        let hierarchy = Hierarchy::new(&space, setup.medium, Keep::All, setup.spectrum, &[0.0])?;
        let coarse = hierarchy.coarse(&Floating::new(&space.domain, setup.medium))?;
        let scheme = if setup.preconditioner == Preconditioner::Bpx { Scheme::Bpx } else { Scheme::VCycle };
        let mut plain = Plain::new(&space)?;
        let mut cycle = Cycle::new(&hierarchy, scheme, &mut plain.cg)?;
        cycle.prepare(&hierarchy, &NO_SHIFTS);
        Ok(Self { space, system: Box::new(Cycled { hierarchy, coarse, cycle }), plain })
    }

    /// The steps from zero until the Euclidean norm of the residual is `tol` times that of the first column of `f`.
    pub fn steps(&mut self, f: &Block<Dual>, tol: f64) -> Result<usize> {
        self.space.gather(f, &LaneMap::first(1), &mut self.plain.cg.r);
        self.plain.reach_residual(&mut *self.system, tol)
    }
}

//! The steps that plain CG takes with each preconditioner, by the stopping rule that papers use.

use super::plain::{Plain, Preconditioned};
use super::textbook::Textbook;
use crate::Result;
use crate::operator::Form;
use crate::simd::{LANES, PerLane};
use crate::solver::cg::Cg;
use crate::solver::cycle::Cycle;
use crate::solver::deflation::Floating;
use crate::solver::hierarchy::Hierarchy;
use crate::solver::{Setup, multilevel};
use crate::space::{Block, Dual, FieldVector, LaneMap, LoadVector, Space, Write};

const NO_SHIFTS: PerLane = [0.0; LANES];

/// CG for `A x = f` in double precision on the Gauss operator.
pub(crate) struct StepCounter {
    space: Space,
    system: Box<dyn Preconditioned>,
    plain: Plain,
}

/// `A` with a cycle. One with factors runs in single precision, and has the vectors for that.
struct Cycled {
    hierarchy: Hierarchy,
    cycle: Precision,
}

enum Precision {
    Single(Box<(Cycle<f32>, Cg<f32>)>),
    Double(Box<Cycle<f64>>),
}

impl Preconditioned for Cycled {
    fn product(&mut self, p: &FieldVector<f64>, q: &mut LoadVector<f64>) -> PerLane {
        self.hierarchy.finest().shifted(&NO_SHIFTS, Form::Gauss).product(p, q)
    }

    fn precondition(&mut self, r: &LoadVector<f64>, z: &mut FieldVector<f64>, spare: &mut LoadVector<f64>) {
        let (hierarchy, space) = (&self.hierarchy, self.hierarchy.finest().space());
        match &mut self.cycle {
            Precision::Double(cycle) => {
                cycle.descend(hierarchy, r, z, spare);
                cycle.ascend(hierarchy, r, z, spare);
            }
            Precision::Single(single) => {
                let (cycle, own) = &mut **single;
                space.convert(r, Write::Set, &mut own.r);
                cycle.descend(hierarchy, &own.r, &mut own.z, &mut own.q);
                cycle.ascend(hierarchy, &own.r, &mut own.z, &mut own.q);
                space.convert(&own.z, Write::Set, z);
            }
        }
    }
}

impl StepCounter {
    pub fn new(setup: &Setup) -> Result<Self> {
        let (space, strategy) = (setup.space.clone(), &setup.strategy);
        if strategy.preconditioner.is_textbook() {
            let Textbook { system, plain } = Textbook::new(setup)?;
            return Ok(Self { space, system: Box::new(system), plain });
        }
        let (hierarchy, floating) = (Hierarchy::new(setup, &[0.0])?, Floating::new(&space.domain, setup.medium));
        let mut plain = Plain::new(&space)?;
        let cycle = if strategy.preconditioner.stores_factors() {
            let mut cg = Cg::new(&space)?;
            let mut cycle = multilevel::single(&hierarchy, strategy, &floating, &mut cg)?;
            cycle.prepare(&hierarchy, &NO_SHIFTS)?;
            cycle.stabilise(&hierarchy, &mut cg)?;
            Precision::Single(Box::new((cycle, cg)))
        } else {
            let mut cycle = multilevel::tensor(&hierarchy, strategy, &floating, &mut plain.cg)?;
            cycle.prepare(&hierarchy, &NO_SHIFTS)?;
            Precision::Double(Box::new(cycle))
        };
        Ok(Self { space, system: Box::new(Cycled { hierarchy, cycle }), plain })
    }

    /// The steps from zero until the Euclidean norm of the residual is `tol` times that of the first column of `f`.
    pub fn steps(&mut self, f: &Block<Dual>, tol: f64) -> Result<usize> {
        self.space.gather(f, &LaneMap::first(1), &mut self.plain.cg.r);
        self.plain.reach_residual(&mut *self.system, tol)
    }
}

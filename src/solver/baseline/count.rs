//! The steps that plain CG takes with each preconditioner, by the stopping rule that papers use.

use super::plain::{Plain, Preconditioned};
use super::textbook::Textbook;
use crate::Result;
use crate::operator::{Form, Keep, Operator};
use crate::simd::{LANES, PerLane, Real};
use crate::solver::direct::Factors;
use crate::solver::iterative::{Cg, Inverse};
use crate::solver::multigrid::Multigrid;
use crate::solver::{Preconditioner, Setup, Strategy};
use crate::space::{Block, Dual, FieldVector, LaneMap, LoadVector, Space, Write};

const NO_SHIFTS: PerLane = [0.0; LANES];

/// CG for `A x = f` in double precision on the Gauss operator.
pub(crate) struct StepCounter {
    space: Space,
    system: Box<dyn Preconditioned>,
    plain: Plain,
}

/// `A` with a preconditioner in precision `T`, and the vectors for that.
struct Cycled<T> {
    operator: Operator,
    inverse: Box<dyn Inverse<T>>,
    own: Cg<T>,
}

impl<T: Real> Cycled<T> {
    fn boxed(setup: &Setup, mut inverse: Box<dyn Inverse<T>>) -> Result<Box<dyn Preconditioned>> {
        let own = Cg::new(&setup.space)?;
        inverse.prepare(&NO_SHIFTS)?;
        Ok(Box::new(Self { operator: Operator::new(&setup.space, &setup.medium, Keep::All)?, inverse, own }))
    }
}

impl<T: Real> Preconditioned for Cycled<T> {
    fn product(&mut self, p: &FieldVector<f64>, q: &mut LoadVector<f64>) -> PerLane {
        self.operator.shifted(&NO_SHIFTS, Form::Gauss).product(p, q)
    }

    fn precondition(&mut self, r: &LoadVector<f64>, z: &mut FieldVector<f64>, _: &mut LoadVector<f64>) {
        let (space, own) = (self.operator.space(), &mut self.own);
        space.convert(r, Write::Set, &mut own.r);
        self.inverse.begin(&own.r, &mut own.z, &mut own.q);
        self.inverse.finish(&own.r, &mut own.z, &mut own.q);
        space.convert(&own.z, Write::Set, z);
    }
}

impl StepCounter {
    /// A preconditioner with factors runs in single precision.
    pub fn new(setup: &Setup, strategy: Strategy) -> Result<Self> {
        let system = match strategy.preconditioner {
            Preconditioner::BpxDiag | Preconditioner::BpxSsor => Box::new(Textbook::new(setup, strategy)?.system),
            Preconditioner::Direct => Cycled::boxed(setup, Box::new(Factors::<f32>::new(setup, &[0.0], strategy)?))?,
            Preconditioner::Incomplete => {
                Cycled::boxed(setup, Box::new(Multigrid::single(setup, &[0.0], strategy, None)?.cycle))?
            }
            _ => Cycled::boxed(setup, Box::new(Multigrid::<f64>::tensor(setup, &[0.0], strategy, None)?.cycle))?,
        };
        Ok(Self { space: setup.space.clone(), system, plain: Plain::new(&setup.space)? })
    }

    /// The steps from zero until the Euclidean norm of the residual is `tol` times that of the first column of `f`.
    pub fn steps(&mut self, f: &Block<Dual>, tol: f64) -> Result<usize> {
        self.space.gather(f, &LaneMap::first(1), &mut self.plain.cg.r);
        self.plain.reach_residual(&mut *self.system, tol)
    }
}

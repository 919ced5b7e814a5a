//! The solver for a family of shifted systems on one space.

use super::Preconditioner;
use super::coarse::Coarse;
use super::constants::{Constants, Floating};
use super::cycle::Scheme;
use super::hierarchy::Hierarchy;
use super::refinement::Refinement;
use super::round::{Levels, Setback};
use super::systems::{Solved, Systems};
use crate::operator::{Keep, Medium};
use crate::space::{Block, Dual, Primal, Space};
use crate::{Error, Result};

enum Precision {
    /// Iterations in single precision on the surrogate.
    Mixed(Box<Refinement<f32>>),
    /// Everything in double precision, by BPX on the Gauss operator.
    Double(Box<Refinement<f64>>),
}

/// Solves `(A + σM) x = f` with the tensor smoother, for shifts that are known beforehand.
pub(super) struct Tuned {
    hierarchy: Hierarchy,
    coarse: Coarse,
    precision: Option<Precision>,
}

/// What a solver is built from.
pub(crate) struct Setup<'a> {
    pub space: &'a Space,
    pub medium: &'a Medium,
    pub spectrum: [f64; 2],
    pub preconditioner: Preconditioner,
    pub keep: Keep,
}

impl Tuned {
    pub fn new(setup: &Setup, floating: &Floating, shifts: &[f64]) -> Result<Self> {
        let hierarchy = Hierarchy::new(setup.space, setup.medium, setup.keep, setup.spectrum, shifts)?;
        let coarse = hierarchy.coarse(floating)?;
        let scheme = if setup.preconditioner == Preconditioner::Bpx { Scheme::Bpx } else { Scheme::VCycle };
        let precision = Some(Precision::Mixed(Box::new(Refinement::new(&hierarchy, scheme)?)));
        Ok(Self { hierarchy, coarse, precision })
    }

    pub fn space(&self) -> &Space {
        self.hierarchy.finest().space()
    }

    /// Call before the first solve with a new load.
    pub fn forget(&mut self) {
        match &mut self.precision {
            Some(Precision::Mixed(refinement)) => refinement.forget(&self.hierarchy),
            Some(Precision::Double(refinement)) => refinement.forget(&self.hierarchy),
            None => {}
        }
    }

    /// Adds the weighted solutions to `u`. `watch` is called in every step, and stops the solve by returning true.
    ///
    /// `None` means that single precision did not suffice. `u` is then spoilt, and the solver has changed to double
    /// precision for good.
    pub fn solve(
        &mut self,
        systems: &Systems,
        constants: Option<&Constants>,
        f: &Block<Dual>,
        u: &mut Block<Primal>,
        watch: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Solved>> {
        let levels = Levels { hierarchy: &self.hierarchy, coarse: &mut self.coarse, constants };
        let outcome = match &mut self.precision {
            Some(Precision::Mixed(refinement)) => refinement.solve(levels, systems, f, u, watch),
            Some(Precision::Double(refinement)) => refinement.solve(levels, systems, f, u, watch),
            None => Err(Setback::Fragile),
        };
        match outcome {
            Ok(solved) => Ok(Some(solved)),
            Err(Setback::Fatal(error)) => Err(error),
            Err(Setback::Fragile) if matches!(self.precision, Some(Precision::Double(_))) => {
                Err(Error::Failed(format!(
                    "the iteration did not converge on {}: look at the worst patch that `info` names, or use a larger kappa",
                    self.space().domain.surface.name()
                )))
            }
            Err(Setback::Fragile) => {
                self.precision = None;
                self.precision = Some(Precision::Double(Box::new(Refinement::new(&self.hierarchy, Scheme::Bpx)?)));
                Ok(None)
            }
        }
    }
}

//! The solver for a family of shifted systems on one space.

use super::baseline::Textbook;
use super::deflation::{Deflation, Floating};
use super::hierarchy::Hierarchy;
use super::iteration::Failure;
use super::refinement::Refinement;
use super::strategy::Strategy;
use super::systems::{Goal, Setup, Solved, System, Systems};
use super::{Preconditioner, multilevel};
use crate::space::{Block, Dual, Primal, Space};
use crate::{Error, Result};

enum Method {
    Single(Hierarchy, Box<Refinement<f32>>),
    /// The Gauss operator throughout, with the direct solver, or with BPX where single precision has failed.
    Double(Hierarchy, Box<Refinement<f64>>),
    Textbook(Box<Textbook>),
    Failed,
}

/// Solves `(A + σM) x = f` for shifts that are known beforehand.
pub(crate) struct Solver {
    space: Space,
    strategy: Strategy,
    floating: Floating,
    method: Method,
    /// Loads must be free of these, and solutions may hold any amount of them.
    pub deflation: Option<Deflation>,
}

impl Solver {
    pub fn new(setup: &Setup, shifts: &[f64]) -> Result<Self> {
        let (floating, strategy) = (Floating::new(&setup.space.domain, setup.medium), setup.strategy);
        let method = if strategy.preconditioner.is_textbook() {
            Method::Textbook(Box::new(Textbook::new(setup)?))
        } else if strategy.is_double {
            Self::double(Hierarchy::new(setup, shifts)?, &strategy, &floating)?
        } else {
            let hierarchy = Hierarchy::new(setup, shifts)?;
            let cycle = |cg: &mut _| multilevel::single(&hierarchy, &strategy, &floating, cg);
            let refinement = Refinement::new(&hierarchy, strategy.preconditioner.stores_factors(), cycle)?;
            Method::Single(hierarchy, Box::new(refinement))
        };
        let deflation = Deflation::new(setup.space, floating.clone())?;
        Ok(Self { space: setup.space.clone(), strategy, floating, method, deflation })
    }

    /// Whether a solver for `setup` splits deflation off.
    pub fn deflates(setup: &Setup) -> bool {
        !Floating::new(&setup.space.domain, setup.medium).is_empty()
    }

    pub fn space(&self) -> &Space {
        &self.space
    }

    /// Whether the preconditioner has a factor for each shift. All lanes must then share one, and a first guess gains
    /// less than it costs.
    pub fn has_factors(&self) -> bool {
        self.strategy.preconditioner.stores_factors()
    }

    /// Adds the weighted solutions to `u`. `watch` is called in every step, and stops the solve by returning true.
    ///
    /// `None` means that single precision did not suffice. `u` is then spoilt, and the solver has changed to double
    /// precision for good.
    pub fn solve(
        &mut self,
        systems: &Systems,
        f: &Block<Dual>,
        u: &mut Block<Primal>,
        watch: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Solved>> {
        let deflation = self.deflation.as_ref();
        let outcome = match &mut self.method {
            Method::Single(hierarchy, refinement) => refinement.solve((hierarchy, deflation), systems, (f, u), watch),
            Method::Double(hierarchy, refinement) => refinement.solve((hierarchy, deflation), systems, (f, u), watch),
            Method::Textbook(textbook) => textbook.solve(systems, f, u, watch).map_err(Failure::Fatal),
            Method::Failed => Err(Failure::Breakdown),
        };
        match outcome {
            Ok(solved) => Ok(Some(solved)),
            Err(Failure::Fatal(error)) => Err(error),
            Err(Failure::Breakdown) => self.change_to_double().map(|()| None),
        }
    }

    /// With the direct solver, adds to `u` the shifts that one solve finishes. `systems` has all columns of `f` for one
    /// shift after another, from the largest down. `watch` is told how many are done.
    pub fn solve_together(
        &mut self,
        systems: (&[System], Goal),
        f: &Block<Dual>,
        u: &mut Block<Primal>,
        watch: &mut dyn FnMut(usize) -> bool,
    ) -> Result<Vec<Option<Solved>>> {
        match &mut self.method {
            _ if self.strategy.preconditioner != Preconditioner::Direct || self.deflation.is_some() => Ok(Vec::new()),
            Method::Single(hierarchy, refinement) => refinement.solve_together(hierarchy, systems, (f, u), watch),
            Method::Double(hierarchy, refinement) => refinement.solve_together(hierarchy, systems, (f, u), watch),
            Method::Textbook(_) | Method::Failed => Ok(Vec::new()),
        }
    }

    fn double(hierarchy: Hierarchy, strategy: &Strategy, floating: &Floating) -> Result<Method> {
        let bpx = Strategy { preconditioner: Preconditioner::Bpx, ..*strategy };
        let cycle = |cg: &mut _| multilevel::tensor(&hierarchy, &bpx, floating, cg);
        let refinement = Refinement::new(&hierarchy, strategy.is_double, cycle)?;
        Ok(Method::Double(hierarchy, Box::new(refinement)))
    }

    fn change_to_double(&mut self) -> Result<()> {
        let Method::Single(hierarchy, single) = std::mem::replace(&mut self.method, Method::Failed) else {
            return Err(Error::Failed(format!(
                "the iteration did not converge on {}: try --preconditioner direct, look at the worst patch that `info` \
                 names, or use a larger kappa",
                self.space.domain.surface.name()
            )));
        };
        drop(single);
        self.method = Self::double(hierarchy, &self.strategy, &self.floating)?;
        Ok(())
    }
}

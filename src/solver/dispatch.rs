//! The solver that the choice of preconditioner leads to.

use super::constants::{Constants, Floating};
use super::systems::{Solved, Systems};
use super::textbook::Textbook;
use super::tuned::{Setup, Tuned};
use crate::Result;
use crate::space::{Block, Dual, Primal, Space};

enum Backend {
    Tuned(Box<Tuned>),
    Textbook(Box<Textbook>),
}

/// Solves `(A + σM) x = f` for shifts that are known beforehand.
pub(crate) struct Solver {
    space: Space,
    backend: Backend,
    /// Loads must be free of these, and solutions may hold any amount of them.
    pub constants: Option<Constants>,
}

impl Solver {
    pub fn new(setup: &Setup, shifts: &[f64]) -> Result<Self> {
        let floating = Floating::new(&setup.space.domain, setup.medium);
        let backend = if setup.preconditioner.is_textbook() {
            Backend::Textbook(Box::new(Textbook::new(setup)?))
        } else {
            Backend::Tuned(Box::new(Tuned::new(setup, &floating, shifts)?))
        };
        Ok(Self { space: setup.space.clone(), backend, constants: Constants::new(setup.space, floating)? })
    }

    pub fn space(&self) -> &Space {
        &self.space
    }

    /// Call before the first solve with a new load.
    pub fn forget(&mut self) {
        if let Backend::Tuned(tuned) = &mut self.backend {
            tuned.forget();
        }
    }

    /// Adds the weighted solutions to `u`. `watch` is called in every step, and stops the solve by returning true.
    ///
    /// `None` means that `u` is spoilt, and that the solver has changed to a sturdier method for another try.
    pub fn solve(
        &mut self,
        systems: &Systems,
        f: &Block<Dual>,
        u: &mut Block<Primal>,
        watch: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Solved>> {
        match &mut self.backend {
            Backend::Tuned(tuned) => tuned.solve(systems, self.constants.as_ref(), f, u, watch),
            Backend::Textbook(textbook) => textbook.solve(systems, f, u, watch).map(Some),
        }
    }
}

//! Lets a solver that works patch by patch serve a space with subdomains.

use super::deflation::Deflation;
use super::systems::{Failure, Request, Setup, Solved, Solver};
use crate::Result;
use crate::space::{Block, Dual, Primal, Space};

pub(super) struct ByPatch {
    space: Space,
    solver: Box<dyn Solver>,
}

impl ByPatch {
    /// The solver that `build` makes, behind the copying of loads and solutions if `setup` needs that.
    pub fn around(setup: &Setup, build: impl FnOnce(&Setup) -> Result<Box<dyn Solver>>) -> Result<Box<dyn Solver>> {
        if setup.space.subdomains.is_none() {
            return build(setup);
        }
        let (space, medium) = (setup.space.by_patch(), setup.medium.clone());
        let solver = build(&Setup { deflation: Deflation::new(&space, &medium)?, space, medium, ..*setup })?;
        Ok(Box::new(Self { space: setup.space.clone(), solver }))
    }
}

impl Solver for ByPatch {
    fn solve(&mut self, request: &Request, f: &Block<Dual>, u: &mut Block<Primal>) -> Result<Vec<Solved>, Failure> {
        let mut copies = self.space.by_patch().block(f.width)?;
        let solved = self.solver.solve(request, &self.space.to_patches(f)?, &mut copies)?;
        self.space.add_patches(&copies, u);
        Ok(solved)
    }

    fn mixes_shifts(&self) -> bool {
        self.solver.mixes_shifts()
    }
}

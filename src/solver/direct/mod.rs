//! The direct solver: one solve with a complete factor for each shift, and refinement where that is not enough.

mod cost;
mod multishift;

use std::sync::Arc;

pub(super) use self::cost::{estimate, strategies};
use self::multishift::Multishift;
use super::Strategy;
use super::cholesky::Cholesky;
use super::deflation::Deflation;
use super::iterative::{Guess, Inverse, Refinement};
use super::shifts::{ShiftSet, Shifts};
use super::systems::{Failure, Request, Setup, Solved, Solver};
use crate::Result;
use crate::operator::{Keep, Operator};
use crate::parallel::Phase;
use crate::simd::{PerLane, Real};
use crate::space::{Block, Dual, FieldVector, LoadVector, Primal, Space};

/// A floating constant is solved for with a shift of at least this over the area, times the root of the number of
/// coefficients. Rounding in single precision then gives it no more than the size of the solution, and all other modes
/// hardly notice.
const LEAST_SHIFT: f64 = 1e-7;

pub(super) struct Direct<T> {
    factors: Factors<T>,
    refinement: Refinement<T>,
    multishift: Multishift<T>,
}

/// The factors as a preconditioner.
pub(super) struct Factors<T> {
    space: Space,
    cholesky: Cholesky<T>,
    shifts: ShiftSet,
    current: Shifts,
}

impl<T: Real> Direct<T> {
    pub fn new(setup: &Setup, shifts: &[f64], strategy: Strategy) -> Result<Self> {
        let operator = Arc::new(Operator::new(&setup.space, &setup.medium, Keep::All)?);
        let factors = Factors::new(setup, shifts, strategy)?;
        let refinement = Refinement::new(setup, &operator, Some(&factors.shifts), None)?;
        Ok(Self { multishift: Multishift::new(&factors.shifts, refinement.residual.expected), factors, refinement })
    }
}

impl<T: Real> Solver for Direct<T> {
    fn solve(&mut self, request: &Request, f: &Block<Dual>, u: &mut Block<Primal>) -> Result<Vec<Solved>, Failure> {
        let mut together = self.multishift.solve((&mut self.factors, &mut self.refinement), request, f, u)?;
        request.in_turn((&self.factors.space.clone(), f.width), |number, systems| match together[number].take() {
            Some(solved) => Ok(solved),
            None => self.refinement.solve(&mut self.factors, (systems, &Guess::default()), f, u),
        })
    }

    fn mixes_shifts(&self) -> bool {
        false
    }
}

impl<T: Real> Factors<T> {
    pub fn new(setup: &Setup, shifts: &[f64], strategy: Strategy) -> Result<Self> {
        let (space, shifts) = (setup.space.clone(), ShiftSet::new(shifts, setup.spectrum));
        let floors = Deflation::floors(setup.deflation.as_deref(), &space, |count| LEAST_SHIFT * count.sqrt());
        let (matrix, kept) = ((&setup.medium, space.basis.level), (strategy.storage, setup.tol));
        let cholesky = Cholesky::new(&space, matrix, floors, &shifts.values, kept)?;
        Ok(Self { space, cholesky, shifts, current: Shifts::default() })
    }
}

impl<T: Real> Inverse<T> for Factors<T> {
    fn prepare(&mut self, shifts: &PerLane) -> Result<()> {
        self.current = self.shifts.nearest(shifts);
        self.space.domain.ranks.clock().time(Phase::Preconditioner, || self.cholesky.prepare(self.current.nearest[0]))
    }

    fn begin(&mut self, r: &LoadVector<T>, z: &mut FieldVector<T>, _: &mut LoadVector<T>) -> PerLane {
        let (ranks, sums) = (&self.space.domain.ranks, self.space.domain.threads.sums());
        let lanes = (&self.current.nearest, &self.current.ratios);
        ranks.clock().time(Phase::Preconditioner, || self.cholesky.begin(lanes, r, z, &sums));
        sums.total(ranks)
    }

    fn finish(&mut self, _: &LoadVector<T>, z: &mut FieldVector<T>, _: &mut LoadVector<T>) {
        self.space.domain.ranks.clock().time(Phase::Preconditioner, || self.cholesky.finish(z));
    }

    fn is_exact(&self) -> bool {
        true
    }
}

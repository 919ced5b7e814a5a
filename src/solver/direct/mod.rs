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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::{Medium, Reaction};
    use crate::parallel::Decomposition;
    use crate::simd::Isa;
    use crate::solver::{Goal, Preconditioner, System};
    use crate::space::{Domain, Fixed};
    use crate::spline::Uniform;
    use crate::surface::Surface;

    #[test]
    fn a_stray_triangle_leaves_all_shifts_to_the_joint_solve() {
        let mut corners = Vec::from_iter((0..4).map(|k| [0, 1, 2].map(|axis| f64::from(k == axis))));
        corners.extend([[3.0, 0.0, 0.0], [3.001, 0.0, 0.0], [3.0, 0.001, 0.0]]);
        let surface = Surface::from_mesh(&corners, [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0], [4, 5, 6]])
            .unwrap()
            .settled()
            .unwrap();
        let domain = Domain::new(
            &surface,
            &Decomposition::solo(&surface),
            Fixed::Nothing,
            1,
            Isa::portable(),
            &Default::default(),
        );
        let (space, medium) =
            (Space::new(&domain.unwrap(), Uniform::new(2, 2)), Medium::new(2.0, Reaction::Constant(9.0), None));
        let (deflation, mut f) = (Deflation::new(&space, &medium).unwrap(), space.block(1).unwrap());
        f.values.iter_mut().enumerate().for_each(|(k, value)| *value = libm::sin((k * k) as f64));
        deflation.as_ref().unwrap().split(&mut f);
        let setup = Setup {
            space: space.clone(),
            medium,
            spectrum: [9.0, 1e9],
            deflation,
            width: 1,
            tol: 1e-4,
            spare_bytes: 0,
        };
        let (shifts, goal) = ([1e3, 1e2, 10.0, 1.0], Goal::OfLoad { may_cancel: false });
        let Direct { factors, refinement, multishift } =
            &mut Direct::<f32>::new(&setup, &shifts, Strategy::named(Preconditioner::Direct)).unwrap();
        let systems = &shifts.map(|shift| System { shift, weight: 1.0, column: 0, size: 10.0, share: 1e-5 });
        let request = Request { systems, goal, guess: &|_, _| Vec::new() };
        let solved = multishift.solve((factors, refinement), &request, &f, &mut space.block(1).unwrap()).unwrap();
        assert!(solved.iter().all(Option::is_some));
    }
}

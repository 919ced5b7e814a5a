//! What a cycle asks of the smoother on each level.

use crate::Result;
use crate::operator::{Form, Operator};
use crate::simd::{LANES, PerLane, Real};
use crate::solver::iterative::{Breakdown, Cg, random_field};
use crate::solver::shifts::Shifts;
use crate::space::{FieldVector, LoadVector, Write};

/// The steps that estimate the greatest eigenvalue of the smoothed operator.
const LANCZOS_STEPS: usize = 8;
/// A lane whose `rᵀ S r` has fallen so far has only rounding left.
const CONVERGED: f64 = 1e-8;

/// A symmetric positive approximation `S` of `(A + σM)⁻¹` on the finest octave of one level.
pub(super) trait Smoother<T>: Send + Sync {
    /// Fits the smoother to these shifts.
    fn prepare(&mut self, operator: &Operator, shifts: &Shifts);

    /// `z = damping · S r`.
    fn set(&mut self, operator: &Operator, damping: &PerLane, r: &LoadVector<T>, z: &mut FieldVector<T>);

    /// `z += damping · S r`, which uses `r` up.
    fn add(&mut self, operator: &Operator, damping: &PerLane, r: &mut LoadVector<T>, z: &mut FieldVector<T>);

    /// Makes `S` smaller for the current shift, if the smoother has a way to.
    fn pad(&mut self, _: &Operator) -> Result<bool> {
        Ok(false)
    }
}

/// The greatest eigenvalue of `S (A + σM)` in each lane, from below, by a few steps of CG on a random load. The
/// smoother must be prepared for `shifts`.
pub(super) fn greatest_eigenvalues<T: Real>(
    (operator, form): (&Operator, Form),
    smoother: &mut dyn Smoother<T>,
    shifts: &PerLane,
    cg: &mut Cg<T>,
) -> Result<PerLane, Breakdown> {
    let a = operator.shifted(shifts, form);
    random_field(operator, shifts, &mut cg.x);
    a.product(&cg.x, &mut cg.r);
    cg.restart(Write::Set);
    let mut start = None;
    for _ in 0..LANCZOS_STEPS {
        cg.measure(|r, z, _| smoother.set(operator, &[1.0; LANES], r, z));
        let start = *start.get_or_insert(cg.rho);
        cg.advance(&std::array::from_fn(|lane| cg.rho[lane].abs() > CONVERGED * start[lane]), None, |p, q| {
            a.product(p, q)
        })?;
    }
    Ok(std::array::from_fn(|lane| cg.lanczos.greatest(lane).unwrap_or(0.0)))
}

//! What a cycle asks of the smoother on each level.

use crate::operator::Operator;
use crate::simd::PerLane;
use crate::solver::shifts::Shifts;
use crate::space::{FieldVector, LoadVector};

/// A symmetric positive approximation `S` of `(A + σM)⁻¹` on the finest octave of one level.
pub(super) trait Smoother<T>: Send + Sync {
    /// Fits the smoother to these shifts.
    fn prepare(&mut self, operator: &Operator, shifts: &Shifts);

    /// `z = damping · S r`.
    fn set(&mut self, operator: &Operator, damping: &PerLane, r: &LoadVector<T>, z: &mut FieldVector<T>);

    /// `z += damping · S r`, which uses `r` up.
    fn add(&mut self, operator: &Operator, damping: &PerLane, r: &mut LoadVector<T>, z: &mut FieldVector<T>);
}

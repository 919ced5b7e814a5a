//! Iterative refinement with the Gauss operator around CG, for any approximate inverse.

mod cg;
mod iteration;
mod lanczos;
mod probe;
mod refinement;
mod residual;

pub(super) use cg::{Active, Breakdown, Cg};
pub(super) use iteration::Inverse;
pub(crate) use probe::random_field;
pub(super) use refinement::{Guess, Refinement};
pub(super) use residual::{needs_double, rounding};

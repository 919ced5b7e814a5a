//! Solves `Σ weight · (A + σM)⁻¹ f`. Three solvers stand behind that one call, and each states its own cost and memory:
//! `direct`, `multigrid`, and the paper's methods in `baseline`. They are built from `frontal`,
//! `cholesky` and `iterative`.

mod baseline;
mod by_patch;
mod choice;
mod cholesky;
mod deflation;
mod direct;
mod frontal;
mod iterative;
mod multigrid;
mod ranking;
mod shifted;
mod shifts;
mod systems;
mod workload;

pub(crate) use baseline::{MassSolver, StepCounter};
pub use choice::Preconditioner;
pub(crate) use choice::Strategy;
pub(crate) use cholesky::Storage;
pub(crate) use deflation::Deflation;
pub(crate) use iterative::random_field;
pub(crate) use multigrid::Tensor;
pub(crate) use ranking::Attempt;
pub(crate) use shifted::ShiftedSolver;
pub(crate) use systems::{Goal, Request, Setup, System};
pub(crate) use workload::{Share, Workload};

//! Solves `(A + σM) x = f`: iterative refinement with the Gauss operator around CG, which a cycle preconditions.

mod baseline;
mod cg;
mod choice;
mod cost;
mod cycle;
mod deflation;
mod direct;
mod hierarchy;
mod incomplete;
mod iteration;
mod lanczos;
mod multilevel;
mod multishift;
mod probe;
mod refinement;
mod residual;
mod shifted;
mod smoother;
mod strategy;
mod systems;
mod tensor;
#[cfg(test)]
mod tests;
mod workload;

pub(crate) use baseline::{MassSolver, StepCounter};
pub use choice::Preconditioner;
pub(crate) use direct::Storage;
pub(crate) use probe::random_field;
pub(crate) use shifted::Solver;
pub(crate) use strategy::Strategy;
pub(crate) use systems::{Goal, Setup, System, Systems};
pub(crate) use tensor::Tensor;
pub(crate) use workload::Workload;

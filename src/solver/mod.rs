//! Conjugate gradients for `(A + σM) x = f`, with BPX or a V-cycle and a direct solve on the coarsest level.

mod cg;
mod choice;
mod coarse;
mod constants;
mod cycle;
mod extension;
mod hierarchy;
mod interior;
mod lanczos;
mod lines;
mod probe;
mod refinement;
mod shifted;
mod systems;
mod tensor;

pub use choice::Preconditioner;
pub(crate) use hierarchy::coarsest_level;
pub(crate) use refinement::rounding;
pub(crate) use shifted::{Setup, Solver};
pub(crate) use systems::{Goal, System, Systems};

//! Conjugate gradients for `(A + σM) x = f`, with BPX or a V-cycle and a direct solve on the coarsest level.

mod bpx;
mod cg;
mod choice;
mod coarse;
mod constants;
mod count;
mod cycle;
mod damping;
mod dispatch;
mod hierarchy;
mod jacobi;
mod lanczos;
mod mass;
mod plain;
mod probe;
mod refinement;
mod relief;
mod round;
mod ssor;
mod systems;
mod tensor;
mod textbook;
mod tuned;

pub use choice::Preconditioner;
pub(crate) use count::StepCounter;
pub(crate) use dispatch::Solver;
pub(crate) use hierarchy::coarsest_level;
pub(crate) use mass::MassSolver;
pub(crate) use probe::random_field;
pub(crate) use refinement::rounding;
pub(crate) use systems::{Goal, System, Systems};
pub(crate) use tensor::Tensor;
pub(crate) use tuned::Setup;

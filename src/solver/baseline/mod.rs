//! The paper's methods, in double precision throughout: plain CG with pointwise BPX, and solves with the mass matrix.

mod bpx;
mod count;
mod jacobi;
mod mass;
mod plain;
mod ssor;
mod textbook;

pub(crate) use count::StepCounter;
pub(crate) use mass::MassSolver;
pub(super) use textbook::{Textbook, estimate};

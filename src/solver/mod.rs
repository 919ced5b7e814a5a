//! The solver layer.

mod choice;

pub use choice::Preconditioner;

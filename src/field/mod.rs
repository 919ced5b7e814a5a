//! The field layer.

mod formula;
mod model;
mod options;
mod problem;
mod resolution;

pub use formula::Formula;
pub(crate) use model::Anisotropy;
pub use model::{Boundary, Model};
pub use options::{Noise, Options};
pub(crate) use problem::Problem;

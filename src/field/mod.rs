//! The field layer.

mod formula;
mod model;
mod options;

pub use formula::Formula;
pub(crate) use model::Anisotropy;
pub use model::{Boundary, Model};
pub use options::{Noise, Options};

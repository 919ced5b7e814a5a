//! The field layer.

mod formula;
mod model;
mod moments;
mod options;
mod problem;
mod resolution;

pub use formula::Formula;
pub(crate) use model::Anisotropy;
pub use model::{Boundary, Model};
pub(crate) use moments::{Moments, Sums, node_points};
pub use options::{Noise, Options};
pub(crate) use problem::Problem;

/// Raised whenever a seed would give other samples.
pub(crate) const NOISE_VERSION: u32 = 1;

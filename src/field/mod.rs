//! The Matérn model, its noise, and the sampler.

mod engine;
mod formula;
mod material;
mod memory;
mod model;
mod moments;
mod noise;
mod normals;
mod options;
mod problem;
mod resolution;
mod root_noise;
mod sampler;

pub(crate) use engine::{Batch, Engine, space_of};
pub use formula::Formula;
pub(crate) use material::mass_and_stiffness;
pub(crate) use memory::memory_bytes;
pub use model::{Boundary, Model};
pub(crate) use moments::{Moments, Sums, node_points};
pub(crate) use noise::NOISE_VERSION;
pub use options::{Noise, Options};
pub(crate) use problem::Problem;
pub(crate) use root_noise::normal_coefficients;
pub use sampler::{Field, Sampler};

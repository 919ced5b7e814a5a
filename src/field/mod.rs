//! The Matérn model, its noise, and the sampler.

mod basis;
mod covariance;
mod deviation;
mod eigensolver;
mod engine;
mod extremes;
mod formula;
mod kriging;
mod material;
mod memory;
mod model;
mod modes;
mod moments;
mod noise;
mod normals;
mod observations;
mod options;
mod problem;
mod resolution;
mod root_noise;
mod sampler;
mod survey;
mod watch;

pub use basis::{Basis, Field, Interpolation};
pub(crate) use covariance::space_of;
pub(crate) use engine::{Batch, Engine};
pub use formula::Formula;
pub(crate) use formula::{Table, file_and_name};
pub(crate) use material::mass_and_stiffness;
pub(crate) use memory::memory_bytes;
pub use model::{Boundary, Model, Parameters};
pub use modes::Modes;
pub(crate) use modes::check_modes;
pub(crate) use moments::{Moments, Sums, node_points};
pub(crate) use noise::NOISE_VERSION;
pub use observations::Observations;
pub use options::{Noise, Options};
pub(crate) use problem::{Problem, shortest_ranges};
pub(crate) use resolution::fitted;
pub(crate) use root_noise::normal_coefficients;
pub use sampler::Sampler;

/// A number for a message, rounded to so many significant digits.
pub(crate) fn digits(value: f64, count: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", count - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    }
}

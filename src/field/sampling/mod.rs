//! From normal numbers to samples of the prior, and their moments.

mod covariance;
mod moments;
mod noise;
mod normals;
mod root_noise;

pub(super) use covariance::Covariance;
pub(crate) use covariance::space_of;
pub(crate) use moments::{Moments, Sums, node_points};
pub(crate) use noise::NOISE_VERSION;
pub(super) use normals::{keyed_state, stream_normals};
pub(crate) use root_noise::normal_coefficients;

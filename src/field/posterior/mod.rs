//! The law of the field given observations.

mod kriging;
mod points;

pub(super) use kriging::Kriging;
pub(super) use points::{covariance_at, exact_value};

//! One row of an ensemble on its way out.

use crate::field::Formula;
use crate::surface::watch;

/// One field, and what is to be done with it.
pub(crate) struct Row<'a> {
    pub coefficients: &'a [f64],
    pub transform: Option<&'a Formula>,
    /// Its place in the seed's sequence, for messages.
    pub sample: Option<u64>,
    pub stop_requested: fn() -> bool,
}

impl<'a> Row<'a> {
    pub fn new(coefficients: &'a [f64], transform: Option<&'a Formula>) -> Self {
        Self { coefficients, transform, sample: None, stop_requested: watch::is_stopped }
    }
}

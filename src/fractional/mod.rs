//! Fractional powers of a positive number as short sums of shifted reciprocals.

mod rule;

pub(crate) use rule::{MAX_SINC_NODES, Rule};
pub use rule::{Method, Splitting};

//! The fractional layer.

//! The parallel layer.

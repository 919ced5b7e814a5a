//! The surface layer.

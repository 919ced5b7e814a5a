//! The space layer.

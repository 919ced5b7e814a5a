//! One-dimensional B-splines: bases, Gauss rules, refinement and banded matrices.

mod basis;
mod gauss;
mod uniform;

pub(crate) use basis::{evaluate_basis, find_span};
pub(crate) use gauss::GaussRule;
pub(crate) use uniform::{LocalBasis, MAX_DEGREE, Uniform};

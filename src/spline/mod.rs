//! One-dimensional B-splines: bases, Gauss rules, refinement and banded matrices.

mod banded;
mod basis;
mod gauss;
mod gram;
mod refinement;
mod uniform;

pub(crate) use banded::LineFactor;
pub(crate) use basis::{evaluate_basis, find_span};
pub(crate) use gauss::GaussRule;
pub(crate) use gram::{BandRow, Family, equal_runs, inverse_estimate};
pub(crate) use uniform::{LocalBasis, MAX_DEGREE, Uniform, with_degree};

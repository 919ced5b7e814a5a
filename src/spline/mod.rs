//! One-dimensional B-splines: bases, Gauss rules, refinement and banded matrices.

mod banded;
mod basis;
mod gauss;
mod gram;
mod refinement;
mod shared_rows;
mod uniform;

pub(crate) use banded::LineFactor;
pub(crate) use basis::{evaluate_basis, find_span};
pub(crate) use gauss::GaussRule;
pub(crate) use gram::{BandRow, Family};
pub(crate) use shared_rows::SharedRows;
pub(crate) use uniform::{LocalBasis, MAX_DEGREE, Uniform, with_degree};

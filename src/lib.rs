//! Whittle–Matérn Gaussian random fields on surfaces.
#![allow(dead_code, unused_imports)]

mod choice;
#[doc(hidden)]
pub mod cli;
mod error;
mod field;
mod fractional;
mod operator;
mod output;
mod parallel;
mod solver;
mod space;
mod spline;
mod study;
mod surface;

pub use error::{Error, Result};
pub use field::{Boundary, Field, Formula, Model, Noise, Options, Sampler};
pub use fractional::{Method, Splitting};
pub use output::{Ensemble, EnsembleOptions, Existing};
pub use solver::Preconditioner;
pub use surface::Surface;

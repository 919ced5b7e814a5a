//! Whittle–Matérn Gaussian random fields on surfaces.
#![allow(dead_code, unused_imports)]

mod error;
mod field;
mod fractional;
mod operator;
mod output;
mod parallel;
mod solver;
mod space;
mod spline;
mod surface;

pub use error::{Error, Result};

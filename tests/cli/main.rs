//! The commands, run as a user runs them.

mod commands;
#[path = "../common/mod.rs"]
pub mod common;
mod data;
mod extending;
mod files;
mod inputs;
mod plans;
mod records;
mod refusals;

/// A quick run, less its samples and its output.
const SMALL: &str = "sample sphere -j 2 --beta 0.75 --kappa 1 --tol 1e-8 --threads 1";
/// Two runs of `SMALL` in other batches agree to this in their coefficients, which weigh fine scales more than L² does.
const SAME: f64 = 1e-6;

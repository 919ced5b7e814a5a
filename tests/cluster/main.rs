//! Real processes under mpirun, with signals, kills and rivals.

#[path = "../common/mod.rs"]
pub mod common;
mod data;
mod interruptions;
mod launch;
#[cfg(feature = "mpi")]
#[path = "../common/mesh.rs"]
mod mesh;
#[cfg(feature = "mpi")]
mod nested;
#[cfg(feature = "mpi")]
mod ranks;
mod statistics;
mod stress;
mod writers;

/// Runs at a tolerance of 1e-8 agree to this in their coefficients, which weigh fine scales more than L² does.
const SAME: f64 = 1e-6;
/// A run that goes on until it is stopped.
const ENDLESS: &str =
    "sample cube -j 1 -p 1 --beta 0.75 --kappa 1 --tol 1e-8 --seed 3 --threads 1 --preconditioner bpx -n 200000";

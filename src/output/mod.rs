//! Files and pictures: the ensemble file, the run that fills it, and what is made from it.

pub(crate) mod ensemble;
pub(crate) mod run;
pub(crate) mod units;

pub use ensemble::{Ensemble, Existing};
pub use run::EnsembleOptions;

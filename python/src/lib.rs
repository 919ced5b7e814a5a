//! The compiled half of the Python package. It passes flat arrays to the library and back.
//!
//! `isofield/*.py` gives them their shapes, checks them, and holds the documentation.

mod arrays;
mod basis;
mod ensemble;
mod model;
mod sampler;
mod surface;
mod worker;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::{
        basis::{Basis, Map},
        ensemble::Ensemble,
        model::{Model, Options, Parameter},
        sampler::Sampler,
        surface::Surface,
        worker::{after_fork, before_fork},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

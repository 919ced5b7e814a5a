//! The law of the field, against a dense oracle that shares no code with the crate.

mod accuracy;
mod comparison;
mod conditioning;
mod coupling;
mod covariance;
mod covariance_error;
mod deviation;
mod extremes;
mod invariance;
#[path = "../common/mesh.rs"]
mod mesh;
mod meshes;
mod models;
mod modes;
mod monitor;
mod normals;
mod oracle;
mod preconditioners;
mod program;
mod robin;
mod root;
mod tables;
mod whiteness;

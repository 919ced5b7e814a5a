//! The Matérn model, the plan for it, and the fields that follow it.
//!
//! Each part builds on those before it: `model`, `plan`, `discretisation`, `sampling`, `posterior`, `deviation`,
//! `quantity`, `engine`, `modes`, and last the public `sampler`.

mod basis;
mod deviation;
mod discretisation;
mod engine;
mod model;
mod modes;
mod plan;
mod posterior;
mod quantity;
mod sampler;
mod sampling;

pub use basis::{Basis, Field, Interpolation};
pub(crate) use deviation::check_sigma;
pub(crate) use discretisation::{ModelOn, Purpose};
pub(crate) use engine::{Batch, Engine};
pub use model::{Boundary, Formula, Model, Noise, Observations, Options, Parameters};
pub(crate) use model::{Problem, Table, file_and_name, mass_and_stiffness};
pub use modes::Modes;
pub(crate) use modes::plan_modes;
pub(crate) use plan::{Demand, Plan, Task};
pub use quantity::Quantity;
pub(crate) use quantity::Recorder;
pub use sampler::Sampler;
pub(crate) use sampling::{Moments, NOISE_VERSION, Sums, node_points, normal_coefficients, space_of};

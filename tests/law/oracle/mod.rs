//! The discrete field from its definition: assembled matrices and their eigen-decomposition. Plain and slow on purpose.

mod modes;
mod noise;
mod patch;
mod space;
mod spline;

pub use modes::{Medium, Modes};
pub use patch::{Patch, Vector};
pub use space::{Place, Space};
pub use spline::legendre;

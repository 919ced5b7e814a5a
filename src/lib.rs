//! Whittle–Matérn Gaussian random fields on surfaces.
//!
//! A field solves `(κ² − ∇·H∇)^β u = s W`, with W white noise, on a multipatch NURBS surface or a polygon mesh. It is
//! a spline on each patch, and lies within a tolerance of the exact discrete solution.
//!
//! ```
//! use isofield::{Model, Options, Sampler, Surface};
//!
//! let sphere = Surface::open("sphere")?; // or the path of a file
//! let model = Model::default().nu(1.5).range(0.8).sigma(2.0);
//! let mut sampler = Sampler::new(&sphere, &model, &Options::default().covariance_error(0.01))?;
//!
//! let pole = [0.0, 0.0, 1.0];
//! for field in sampler.sample(1, 0..16)? {
//!     let area = field.integrate(|_, u| f64::from(u > 1.0));
//!     println!("{:.3} at the pole, above 1 on an area of {area:.3}", field.values_at(&[pole])?[0]);
//! }
//! let deviation = sampler.covariance(&[pole])?[0].sqrt();
//! assert!((deviation - 2.0).abs() < 0.05);
//! # Ok::<(), isofield::Error>(())
//! ```
//!
//! | to | use |
//! |---|---|
//! | read a surface, or take a built-in one | [`Surface`] |
//! | state the law, with parameters that may vary | [`Model`], [`Formula`] |
//! | condition it on data | [`Observations`] |
//! | choose the accuracy, the mesh and the threads | [`Options`] |
//! | draw fields in memory, on one level or on two | [`Sampler`], [`Field`] |
//! | keep a maximum or an integral of each sample | [`Quantity`] |
//! | use your own normals, or Karhunen–Loève modes | [`Sampler::apply`], [`Sampler::modes`] |
//! | draw an ensemble into an HDF5 file, or read one | [`Ensemble`], [`EnsembleOptions`] |
//!
//! A sample depends on the surface, the model, the space, the seed and its index. The number of threads changes no bit
//! of it. The library works in one process and never starts MPI; the `isofield` program does that.

#[doc(hidden)]
pub mod benchmark;
mod choice;
#[doc(hidden)]
pub mod cli;
mod error;
mod field;
mod flags;
mod fractional;
mod memory;
mod monitor;
mod operator;
mod output;
mod parallel;
mod run;
mod simd;
mod solver;
mod space;
mod spline;
mod study;
mod surface;
mod units;

pub use error::{Error, Result};
pub use field::{
    Basis, Boundary, Field, Formula, Interpolation, Model, Modes, Noise, Observations, Options, Parameters, Quantity,
    Sampler,
};
pub use fractional::{Method, Splitting};
pub use output::{Ensemble, Existing, FaceMeans, Moments, PictureOptions, SurfaceMesh};
pub use run::EnsembleOptions;
pub use solver::Preconditioner;
#[doc(hidden)]
pub use surface::watch::interruptible;
pub use surface::{Surface, SurfaceOptions, Triangles};

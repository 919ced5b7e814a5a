//! The law of the field: as a user states it, and as a problem that is checked against a surface.

mod covariance_error;
mod derived;
mod formula;
mod lattice;
mod material;
mod observations;
mod options;
mod problem;
mod resolution;
mod survey;

pub(super) use self::covariance_error::{MeshError, effective_spans};
pub(super) use self::derived::CHECK_TOL;
pub use self::formula::Formula;
pub(super) use self::formula::{CACHE_BYTES, LaneFormula, POINTS};
pub(crate) use self::formula::{Table, file_and_name};
pub(crate) use self::material::mass_and_stiffness;
pub(super) use self::material::{Allowed, Material};
pub use self::observations::Observations;
pub(super) use self::observations::Observed;
pub(super) use self::options::{MAX_LEVEL, TOLERANCES};
pub use self::options::{Noise, Options};
pub(crate) use self::problem::Problem;
pub(super) use self::problem::shortest_ranges;
pub(super) use self::resolution::{CAD_PATCHES_ACROSS, LEAST_GAIN, fitted};
pub(super) use self::survey::{Site, sites};
use crate::choice::named_choice;

/// The condition on the free edges of an open surface.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Boundary {
    /// No flux across the edge. The variance there is about twice that inside.
    #[default]
    Neumann,
    /// The field is zero on the edge.
    Dirichlet,
    /// `∂u/∂n + a u = 0`, with the a that suits ν and the local κ and anisotropy: beside a straight edge the standard
    /// deviation stays within 8% of σ.
    Robin,
}

named_choice!(Boundary, "boundary", { Neumann => "neumann", Dirichlet => "dirichlet", Robin => "robin" });

/// The range is `√ratio` times longer along the tangential part of `direction`, and as much shorter across it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Anisotropy {
    pub ratio: Formula,
    pub direction: [Formula; 3],
}

/// The Whittle–Matérn model `(κ² − ∇·H∇)^β u = s W`, with W white noise.
///
/// The default has β = 1, a range of a fifth of the surface's diameter, H = 1 and s = 1. The values are checked when
/// the model meets a surface.
///
/// ```
/// let model = isofield::Model::default().nu(0.5).range(0.3).sigma(2.0);
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
#[must_use]
pub struct Model {
    beta: Option<f64>,
    nu: Option<f64>,
    kappa: Option<Formula>,
    range: Option<Formula>,
    sigma: Option<Formula>,
    anisotropy: Option<Anisotropy>,
    boundary: Boundary,
    observations: Option<Observations>,
}

/// The numbers of a model, as given or as chosen for a surface.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Parameters {
    /// The power of the operator.
    pub beta: f64,
    /// The smoothness 2β − 1, if it is positive.
    pub nu: Option<f64>,
    /// The inverse length, if it is constant.
    pub kappa: Option<f64>,
    /// √(8ν)/κ, if there are both.
    pub range: Option<f64>,
    /// The standard deviation on a plane, if it was given and is constant.
    pub sigma: Option<f64>,
}

impl Model {
    /// Sets the power β > 0. Give this or [`nu`](Self::nu).
    pub fn beta(self, beta: f64) -> Self {
        Self { beta: Some(beta), ..self }
    }

    /// Sets the smoothness ν = 2β − 1 > 0.
    pub fn nu(self, nu: f64) -> Self {
        Self { nu: Some(nu), ..self }
    }

    /// Sets the inverse length κ. Give this or [`range`](Self::range).
    pub fn kappa(self, kappa: impl Into<Formula>) -> Self {
        Self { kappa: Some(kappa.into()), ..self }
    }

    /// Sets the range √(8ν)/κ, the distance at which the correlation is about 0.14. It needs β > 1/2.
    pub fn range(self, range: impl Into<Formula>) -> Self {
        Self { range: Some(range.into()), ..self }
    }

    /// Sets the standard deviation that the field would have on a plane: s = σ √(4πν) κ^ν. It needs β > 1/2.
    pub fn sigma(self, sigma: impl Into<Formula>) -> Self {
        Self { sigma: Some(sigma.into()), ..self }
    }

    /// Stretches the range by `√ratio` along the tangential part of `direction`, and shrinks it as much across.
    pub fn anisotropy(self, ratio: impl Into<Formula>, direction: [impl Into<Formula>; 3]) -> Self {
        Self { anisotropy: Some(Anisotropy { ratio: ratio.into(), direction: direction.map(Into::into) }), ..self }
    }

    /// Sets the condition on free edges.
    pub fn boundary(self, boundary: Boundary) -> Self {
        Self { boundary, ..self }
    }

    /// Conditions the field on data: samples, modes and covariances are then those of the posterior.
    pub fn observe(self, observations: Observations) -> Self {
        Self { observations: Some(observations), ..self }
    }

    pub(super) fn prior(&self) -> Self {
        Self { observations: None, ..self.clone() }
    }
}

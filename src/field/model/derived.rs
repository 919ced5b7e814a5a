//! The problems that follow from another: on other levels, and with other powers.

use super::problem::Parts;
use super::survey::{Site, sites};
use super::{Noise, Options, Problem};
use crate::Result;
use crate::fractional::Method;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::vector::norm;

/// The tolerance of the solves that check σ, well below the departure that draws a warning.
pub(in crate::field) const CHECK_TOL: f64 = 5e-3;
/// A space with so many coefficients takes milliseconds, and is used as it is.
const SMALL: u128 = 2000;
/// A larger one is used only as far as the range needs it, and up to this size.
const LARGE: u128 = 60_000;
/// The elements within one range at which the spectrum of the plane gives the rest to about a percent.
const ELEMENTS: f64 = 4.0;
/// The share of the area on which there may be fewer.
const EXEMPT: f64 = 0.05;

impl Problem {
    /// The same model on another level.
    pub fn on_level(&self, level: u32, noise_level: u32) -> Result<Self> {
        Self::checked(Parts { basis: Uniform::new(level, self.basis.degree), noise_level, ..Parts::clone(self) })
    }

    /// The same model on the same patches, with other splines and another tolerance.
    pub fn with_space(&self, basis: Uniform, noise_level: Option<u32>, tol: f64) -> Result<Self> {
        let (noise_level, options) = (noise_level.unwrap_or(basis.level), self.options.clone().tol(tol));
        Self::checked(Parts { basis, noise_level, options, ..Parts::clone(self) })
    }

    /// The power `beta` of the operator alone.
    fn power(&self, beta: f64, tol: f64) -> Parts {
        let options = Options { tol, noise: Noise::default(), sqrt_terms: None, ..self.options.clone() };
        Parts { beta, sigma: None, observed: None, options, ..Parts::clone(self) }
    }

    /// The power 2β, if conditioning has a solver of its own for that. It has at most half the shifts of a rational
    /// function that is applied twice.
    pub fn square(&self, tol: f64) -> Result<Option<Self>> {
        let is_rational = self.beta.fract() != 0.0 && self.options.method == Method::Rational;
        let pays = self.observed.is_some() && self.has_uniform_noise() && is_rational;
        pays.then(|| Self::checked(self.power(2.0 * self.beta, tol))).transpose()
    }

    /// The power 1, with the same eigenfunctions, but a constant κ of at most `kappa`.
    pub fn inverse(&self, tol: f64, kappa: f64) -> Result<Self> {
        let mut parts = self.power(1.0, tol);
        if let Some(own) = self.kappa.constant().filter(|&own| own > kappa) {
            (parts.kappa, parts.robin) = (kappa.into(), self.robin.map(|ratio| ratio * own / kappa));
        }
        Self::checked(parts)
    }

    /// The prior on a small space that resolves the range, for the check of σ. If no small one does, the range is made
    /// longer: that changes nothing at edges, corners and jumps, and the rest of the surface is still flat on its
    /// scale.
    pub fn coarse(&self) -> Result<Self> {
        let size = |basis: Uniform| Numbering::count(&self.surface, basis);
        let (patches_per_range, given) = (patches_per_range(self), self.basis);
        let elements = |basis: Uniform| patches_per_range * basis.spans() as f64;
        let mut basis = given;
        if size(given) > SMALL {
            // Linear splines need twice the elements.
            let degree = if patches_per_range >= 2.0 * ELEMENTS { 1 } else { given.degree.min(2) };
            basis = Uniform::new(0, degree);
            for finer in (1..=given.level).map(|level| Uniform::new(level, degree)) {
                if size(finer) <= SMALL || elements(basis) < ELEMENTS && size(finer) <= LARGE {
                    basis = finer;
                }
            }
        }
        let kappa = self.kappa.times((elements(basis) / elements(given).min(ELEMENTS)).min(1.0));
        let options = Options::default().tol(CHECK_TOL);
        Self::checked(Parts { basis, kappa, observed: None, noise_level: basis.level, options, ..Parts::clone(self) })
    }
}

/// How many patches fit into the shortest range, on all but a small share of the area.
fn patches_per_range(problem: &Problem) -> f64 {
    let count = |site: &Site| {
        let ratio = problem.anisotropy.as_ref().map_or(1.0, |given| given.ratio.at(site.point()));
        problem.range_at(site.point())
            / ratio.max(1.0 / ratio).sqrt()
            / norm(site.tangents[0]).max(norm(site.tangents[1]))
    };
    let mut counts: Vec<_> = sites(&problem.surface).iter().map(|site| (count(site), site.area())).collect();
    counts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut exempt = EXEMPT * counts.iter().map(|count| count.1).sum::<f64>();
    let first = counts.iter().find(|(_, area)| {
        exempt -= area;
        exempt < 0.0
    });
    first.map_or(1.0, |count| count.0)
}

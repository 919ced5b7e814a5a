//! How a model is discretised and solved.

use std::ops::RangeInclusive;

use crate::choice::named_choice;
use crate::flags::spell;
use crate::fractional::{MAX_SINC_NODES, Method, Rule, Splitting};
use crate::monitor::Hooks;
use crate::solver::Preconditioner;
use crate::spline::MAX_DEGREE;
use crate::{Error, Result};

/// The finest level, of the space and of the noise.
pub(in crate::field) const MAX_LEVEL: u32 = 20;
pub(in crate::field) const TOLERANCES: RangeInclusive<f64> = 1e-12..=1e-2;
const COVARIANCE_ERRORS: RangeInclusive<f64> = 1e-9..=0.5;
const MAX_SQRT_TERMS: usize = 200;
const MAX_THREADS: usize = 4096;

/// How white noise with the mass matrix M as its covariance is drawn.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Noise {
    /// One normal number at each quadrature point: exact, and cheaper than one application of M.
    #[default]
    Quadrature,
    /// √M times one normal number for each coefficient: about a dozen solves with M.
    Sqrt,
}

named_choice!(Noise, "noise", { Quadrature => "quadrature", Sqrt => "sqrt" });

/// The discrete space, the accuracy and the methods.
///
/// ```
/// let options = isofield::Options::default().level(6).degree(3).tol(1e-4);
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[must_use]
pub struct Options {
    /// Each patch has `2^level × 2^level` elements. The default resolves the range, or is 0 for whole triangles.
    pub level: Option<u32>,
    /// The degree of the splines, from 1 to 6. The default is 2, but for whole [`Triangles`](crate::Triangles) 1: there
    /// only [`degree`](Self::degree()) can ask for 2.
    pub degree: usize,
    /// The limit on the relative distance from the exact discrete field, from 1e-12 to 1e-2. The default is 1e-6.
    pub tol: f64,
    /// The greatest error of the covariance that is allowed, as a share of the variance, from 1e-9 to 0.5. With it, the
    /// cheapest patches, level, degree and tolerance that meet it are chosen, but for those that were given. The degree
    /// 2 and the tolerance 1e-6 count as given only if their methods have set them.
    pub covariance_error: Option<f64>,
    /// The approximation of fractional powers.
    pub method: Method,
    /// Each sinc sum runs from −K to K. The default K is the least that meets `tol`.
    pub sinc_nodes: Option<usize>,
    /// How sinc quadrature divides β among its stages.
    pub splitting: Splitting,
    /// How white noise is drawn.
    pub noise: Noise,
    /// The number of terms for [`Noise::Sqrt`]. The default meets `tol`.
    pub sqrt_terms: Option<usize>,
    /// The preconditioner of every solve.
    pub preconditioner: Preconditioner,
    /// The number of threads. The default is the cores that the process may use.
    pub threads: Option<usize>,
    /// The level on which the noise is drawn, `level` by default. Runs that share it and the seed give the same field
    /// at different resolutions.
    pub noise_level: Option<u32>,
    /// Whether the degree and the tolerance were set, if only to the defaults.
    pub(crate) has_degree: bool,
    pub(crate) has_tol: bool,
    pub(crate) hooks: Hooks,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            level: None,
            degree: 2,
            tol: 1e-6,
            covariance_error: None,
            method: Method::default(),
            sinc_nodes: None,
            splitting: Splitting::default(),
            noise: Noise::default(),
            sqrt_terms: None,
            preconditioner: Preconditioner::default(),
            threads: None,
            noise_level: None,
            has_degree: false,
            has_tol: false,
            hooks: Hooks::default(),
        }
    }
}

impl Options {
    /// Sets [`level`](field@Self::level).
    pub fn level(self, level: u32) -> Self {
        Self { level: Some(level), ..self }
    }

    /// Sets [`degree`](field@Self::degree).
    pub fn degree(self, degree: usize) -> Self {
        Self { degree, has_degree: true, ..self }
    }

    /// Sets [`tol`](field@Self::tol).
    pub fn tol(self, tol: f64) -> Self {
        Self { tol, has_tol: true, ..self }
    }

    /// Sets [`covariance_error`](field@Self::covariance_error).
    pub fn covariance_error(self, share: f64) -> Self {
        Self { covariance_error: Some(share), ..self }
    }

    /// Sets [`method`](field@Self::method).
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Sets [`sinc_nodes`](field@Self::sinc_nodes).
    pub fn sinc_nodes(self, sinc_nodes: usize) -> Self {
        Self { sinc_nodes: Some(sinc_nodes), ..self }
    }

    /// Sets [`splitting`](field@Self::splitting).
    pub fn splitting(self, splitting: Splitting) -> Self {
        Self { splitting, ..self }
    }

    /// Sets [`noise`](field@Self::noise).
    pub fn noise(self, noise: Noise) -> Self {
        Self { noise, ..self }
    }

    /// Sets [`sqrt_terms`](field@Self::sqrt_terms).
    pub fn sqrt_terms(self, sqrt_terms: usize) -> Self {
        Self { sqrt_terms: Some(sqrt_terms), ..self }
    }

    /// Sets [`preconditioner`](field@Self::preconditioner).
    pub fn preconditioner(self, preconditioner: Preconditioner) -> Self {
        Self { preconditioner, ..self }
    }

    /// Sets [`threads`](field@Self::threads).
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Sets [`noise_level`](field@Self::noise_level).
    pub fn noise_level(self, noise_level: u32) -> Self {
        Self { noise_level: Some(noise_level), ..self }
    }

    /// Makes long calls ask `should_stop` many times a second, on the thread that made the call. If it returns true,
    /// the call ends with [`Error::Stopped`]. A sampler can be used again after that.
    pub fn interrupt(self, should_stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { hooks: self.hooks.interrupt(should_stop), ..self }
    }

    /// Makes long calls tell `report` what they are doing, such as "factorising", and the share of that which is done.
    /// It is called on the thread that made the call, often, and should return quickly.
    pub fn progress(self, report: impl Fn(&str, f64) + Send + Sync + 'static) -> Self {
        Self { hooks: self.hooks.progress(report), ..self }
    }

    pub(crate) fn given_degree(&self) -> Option<usize> {
        (self.has_degree || self.degree != Self::default().degree).then_some(self.degree)
    }

    pub(crate) fn given_tol(&self) -> Option<f64> {
        (self.has_tol || self.tol != Self::default().tol).then_some(self.tol)
    }

    /// Takes these for whichever of the level, the degree and the tolerance are not given.
    pub(crate) fn follow(&mut self, level: u32, degree: usize, tol: f64) {
        let (degree, tol) = (self.given_degree().unwrap_or(degree), self.given_tol().unwrap_or(tol));
        *self = self.clone().level(self.level.unwrap_or(level)).degree(degree).tol(tol);
    }

    /// Whether any of the level, the degree and the level of the noise is given.
    pub(crate) fn names_space(&self) -> bool {
        self.level.or(self.noise_level).is_some() || self.given_degree().is_some()
    }

    pub(crate) fn rule(&self) -> Rule {
        Rule { method: self.method, sinc_nodes: self.sinc_nodes, splitting: self.splitting }
    }

    /// Refuses values out of bounds, and settings of a method that was not chosen.
    pub(crate) fn check(&self) -> Result<()> {
        let counts = [
            ("the degree", Some(self.degree), 1..=MAX_DEGREE),
            ("the level", self.level.map(|level| level as usize), 0..=MAX_LEVEL as usize),
            ("the noise level", self.noise_level.map(|level| level as usize), 0..=MAX_LEVEL as usize),
            ("the number of sinc nodes", self.sinc_nodes, 1..=MAX_SINC_NODES),
            ("the number of square-root terms", self.sqrt_terms, 1..=MAX_SQRT_TERMS),
            ("the number of threads", self.threads, 1..=MAX_THREADS),
        ];
        for (name, count, bounds) in counts {
            if let Some(count) = count.filter(|count| !bounds.contains(count)) {
                let (least, most) = bounds.into_inner();
                return Err(Error::Input(format!("{name} must be from {least} to {most}, but is {count}")));
            }
        }
        if !TOLERANCES.contains(&self.tol) {
            return Err(Error::Input(format!("the tolerance must be from 1e-12 to 1e-2, but is {:e}", self.tol)));
        }
        if let Some(share) = self.covariance_error.filter(|share| !COVARIANCE_ERRORS.contains(share)) {
            return Err(Error::Input(format!(
                "the covariance error must be a share from 1e-9 to 0.5, such as 0.01 for 1%, but is {share:?}"
            )));
        }
        let sinc = self.method == Method::Sinc;
        let dependent = [
            (self.sinc_nodes.is_some() && !sinc, "--sinc-nodes", "--method sinc"),
            (self.splitting != Splitting::default() && !sinc, "--splitting", "--method sinc"),
            (self.sqrt_terms.is_some() && self.noise != Noise::Sqrt, "--sqrt-terms", "--noise sqrt"),
        ];
        match dependent.into_iter().find(|entry| entry.0) {
            Some((_, option, needed)) => Err(Error::Input(spell(&format!(
                "{option} has no effect without {needed}: add that, or leave {option} out"
            )))),
            None => Ok(()),
        }
    }
}

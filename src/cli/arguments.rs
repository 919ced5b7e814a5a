//! The options that several commands share.

use std::path::Path;
use std::str::FromStr;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::Error;
use crate::field::{Noise, Options};
use crate::fractional::{Method, Splitting};
use crate::output::ensemble::Existing;
use crate::parallel::{Communicator, Resources};
use crate::solver::Preconditioner;

pub(super) const SURFACE_HELP: &str =
    "A surface file, an ensemble file for its surface, or sphere, torus, cube, drilled-cube or square";

#[derive(Args)]
#[command(next_help_heading = "Space and method")]
pub(super) struct MethodArguments {
    /// The error of the covariance that is allowed, as a share of the variance, such as 0.01. It chooses the cheapest
    /// triangles, patch size, level, degree and tolerance that meet it, but for those that are given
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub covariance_error: Option<f64>,
    /// Each patch has 2^J × 2^J elements [default: a level that resolves the range]
    #[arg(short = 'j', long, value_name = "J")]
    pub level: Option<u32>,
    /// The degree of the splines, from 1 to 6 [default: 2, or 1 for whole triangles]
    #[arg(short = 'p', long, value_name = "P")]
    pub degree: Option<usize>,
    /// The limit on the relative distance from the exact discrete result, from 1e-12 to 1e-2 [default: 1e-6]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    tol: Option<f64>,
    /// The approximation of fractional powers
    #[arg(long, default_value_t, value_parser = choice::<Method>(Method::NAMES))]
    method: Method,
    /// Each sinc sum runs from −K to K [default: from the tolerance]
    #[arg(long, value_name = "K")]
    sinc_nodes: Option<usize>,
    /// How sinc quadrature divides β among its stages
    #[arg(long, default_value_t, value_parser = choice::<Splitting>(Splitting::NAMES))]
    splitting: Splitting,
    /// The preconditioner; bpx and v-cycle are matrix-free, and incomplete and direct store Cholesky factors
    #[arg(long, default_value_t, value_parser = choice::<Preconditioner>(Preconditioner::NAMES))]
    preconditioner: Preconditioner,
    /// Threads in each process [default: the cores that the process may use]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// The MPI ranks that share one field's patches; such groups share the samples or shifts [default: automatic]
    #[arg(long, value_name = "R")]
    pub ranks_per_field: Option<usize>,
}

impl MethodArguments {
    pub fn options(&self) -> Options {
        let defaults = Options::default();
        Options {
            level: self.level,
            degree: self.degree.unwrap_or(defaults.degree),
            has_degree: self.degree.is_some(),
            tol: self.tol.unwrap_or(defaults.tol),
            has_tol: self.tol.is_some(),
            covariance_error: self.covariance_error,
            method: self.method,
            sinc_nodes: self.sinc_nodes,
            splitting: self.splitting,
            preconditioner: self.preconditioner,
            threads: self.threads,
            ..defaults
        }
    }

    /// Keeps the work before the solver within this rank's threads. Collective.
    pub fn limit_threads(&self, world: &Communicator) {
        _ = rayon::ThreadPoolBuilder::new().num_threads(self.threads_beside_solver(world)).build_global();
    }

    pub fn threads_beside_solver(&self, world: &Communicator) -> usize {
        self.threads.unwrap_or(usize::MAX).clamp(1, Resources::of(world, None).threads)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Noise")]
pub(super) struct NoiseArguments {
    /// How white noise is drawn
    #[arg(long, default_value_t, value_parser = choice::<Noise>(Noise::NAMES))]
    noise: Noise,
    /// The number of terms for --noise sqrt [default: from the tolerance]
    #[arg(long, value_name = "N")]
    sqrt_terms: Option<usize>,
    /// Draw the noise on this finer level: runs that share it and the seed give one field at several resolutions
    #[arg(long, value_name = "J")]
    noise_level: Option<u32>,
}

impl NoiseArguments {
    pub fn added_to(&self, options: Options) -> Options {
        Options { noise: self.noise, sqrt_terms: self.sqrt_terms, noise_level: self.noise_level, ..options }
    }
}

#[derive(Args)]
pub(super) struct ExistingArguments {
    /// Finish the file if it exists, and start it if not
    #[arg(long, conflicts_with = "force", requires = "output")]
    resume: bool,
    /// Replace the file if it exists
    #[arg(long, requires = "output")]
    force: bool,
}

impl ExistingArguments {
    /// The `output`, if it is to be resumed.
    pub fn resumed<'a>(&self, output: Option<&'a Path>) -> Option<&'a Path> {
        output.filter(|_| self.resume)
    }

    pub fn existing(&self) -> Existing {
        match (self.resume, self.force) {
            (true, _) => Existing::Resume,
            (_, true) => Existing::Replace,
            _ => Existing::Refuse,
        }
    }
}

/// Reads one of `names`, which also appear in the help and in completions.
pub(super) fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

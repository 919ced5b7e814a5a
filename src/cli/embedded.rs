//! A sampler from the words of `isofield sample`, for the C interface. It starts no MPI and catches no signal.

use std::path::PathBuf;

use clap::Parser;

use super::arguments::NoiseArguments;
use super::model::{ObserveArgument, ProblemArguments};
use super::surface::source;
use crate::field::{Formula, Sampler};
use crate::monitor::Monitor;
use crate::parallel::Communicator;
use crate::surface::Surface;
use crate::{Error, Result};

#[derive(Parser)]
#[command(name = "isofield_new", no_binary_name = true, disable_help_flag = true)]
pub struct Arguments {
    surface: Option<PathBuf>,
    #[arg(short = 'n', long)]
    samples: Option<u64>,
    #[arg(long, value_parser = Formula::parse_transform, allow_hyphen_values = true)]
    transform: Option<Formula>,
    #[command(flatten)]
    problem: ProblemArguments,
    #[command(flatten)]
    observe: ObserveArgument,
    #[command(flatten)]
    noise: NoiseArguments,
}

/// The vertices of a mesh, and the corners of each face.
pub type Mesh = (Vec<[f64; 3]>, Vec<Vec<usize>>);

impl Arguments {
    pub fn read(words: &[String]) -> Result<Self> {
        crate::flags::use_flags();
        let arguments = Self::try_parse_from(words).map_err(|error| {
            let text = error.to_string();
            let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            Error::Input(format!("{cause}; give the options of `isofield sample` that name no output and no seed"))
        })?;
        if arguments.problem.method.ranks_per_field.is_some() {
            return Err(Error::Input("a sampler works in one process: leave out --ranks-per-field".into()));
        }
        Ok(arguments)
    }

    /// For the work outside the solver, which has its own.
    pub fn threads(&self) -> usize {
        self.problem.method.threads_beside_solver(&Communicator::solo())
    }

    /// The sampler and the transform, on the `mesh` or else on the surface that is named.
    pub fn sampler(self, mesh: Option<&Mesh>) -> Result<(Sampler, Option<Formula>)> {
        let Self { surface, samples, transform, problem, observe, noise } = self;
        let (options, wanted) = (noise.added_to(problem.method.options()), problem.geometry.options());
        let surface = match (surface, mesh) {
            (Some(name), None) => source(&name, &wanted)?.build(&Monitor::default())?,
            (None, Some((vertices, faces))) => Surface::from_mesh_with(vertices, faces, &wanted)?,
            (None, None) => return Err(Error::Input("the options name no surface: begin them with one".into())),
            (Some(name), Some(_)) => {
                return Err(Error::Input(format!("the mesh is the surface: leave {} out", name.display())));
            }
        };
        let model = problem.model_on(&surface, Some(&observe))?;
        Ok((Sampler::for_samples(&surface, &model, &options, samples)?, transform))
    }
}

/// Replaces the `values` of a field at the `points` by their `transform`.
pub fn apply_transform(transform: &Formula, points: &[[f64; 3]], values: &mut [f64]) -> Result<()> {
    crate::output::apply_transform(transform, points, values, None)
}

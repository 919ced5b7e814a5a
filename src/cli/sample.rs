//! `isofield sample`

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;

use super::arguments::{ExistingArguments, NoiseArguments, SURFACE_HELP};
use super::model::{ObserveArgument, ProblemArguments, Rows};
use super::progress::Progress;
use super::running;
use crate::field::{Formula, Quantity};
use crate::parallel::Communicator;
use crate::run::{EnsembleOptions, Job};
use crate::surface::read_mesh;
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  isofield sample sphere --nu 0.5 --range 0.4 --sigma 1 --covariance-error 0.05 -n 16 -o sphere.h5
  isofield sample part.stl -j 2 --range '0.1 + 0.05*z' --sigma 1 -o part.h5
  isofield sample sphere --nu 1 --range 0.5 --sigma 2 --observe stations.csv -n 100 -o posterior.h5
  isofield sample heart.vtu --range @heart.vtu:range --anisotropy 4 --direction @heart.vtu:fibres -o heart.h5
  isofield sample torus -n 100000 --moments --probes sensors.csv --no-fields -o statistics.h5
  isofield sample torus -n 100000 --record 'peak=max(u)' --record 'area=integral(u > 1)' --no-fields -o study.h5
  mpirun -n 6 isofield sample sphere -j 11 --ranks-per-field 6 -o large.h5";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[arg(help = SURFACE_HELP)]
    surface: PathBuf,
    /// The number of samples; with --resume, more than the file has extend it [default: 1, or with --resume the file's]
    #[arg(short = 'n', long, value_name = "COUNT")]
    samples: Option<u64>,
    /// The place of the first sample in the seed's sequence [default: 0, or with --resume the file's]
    #[arg(long, value_name = "INDEX")]
    first: Option<u64>,
    /// Any number of 64 bits [default: random, or with --resume the file's]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The ensemble file
    #[arg(short, long, value_name = "FILE.h5")]
    output: PathBuf,
    #[command(flatten)]
    existing: ExistingArguments,
    /// Store each sample's values at the points of this table or mesh
    #[arg(long, value_name = "POINTS.csv")]
    probes: Option<PathBuf>,
    /// Store the mean and variance at the mesh nodes
    #[arg(long)]
    moments: bool,
    /// A formula in u, x, y, z for --probes and --moments; the coefficients stay those of u
    #[arg(long, value_name = "EXPR", value_parser = Formula::parse_transform, allow_hyphen_values = true)]
    transform: Option<Formula>,
    /// Store one number for each sample: KIND is integral, mean, max or min, and EXPR a formula in u, x, y, z; may be
    /// repeated
    #[arg(long, value_name = "NAME=KIND(EXPR)", value_parser = record)]
    record: Vec<(String, Quantity)>,
    /// Leave the coefficients out, and keep only --moments, --probes or --record
    #[arg(long)]
    no_fields: bool,
    /// Store the coefficients in single precision
    #[arg(long, conflicts_with = "no_fields")]
    f32: bool,
    /// Print the summary as one JSON object on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    problem: ProblemArguments,
    #[command(flatten)]
    observe: ObserveArgument,
    #[command(flatten)]
    noise: NoiseArguments,
}

fn record(text: &str) -> Result<(String, Quantity)> {
    let parts = text.split_once('=').filter(|(name, _)| !name.contains('('));
    let (name, quantity) = parts.ok_or_else(|| Error::Input("a record needs a name, as in 'peak=max(u)'".into()))?;
    Ok((name.trim().into(), quantity.parse()?))
}

pub(super) fn run(arguments: Arguments, world: &Communicator) -> Result<()> {
    let (began, progress) = (Instant::now(), Progress::start(world));
    let options = arguments.noise.added_to(arguments.problem.method.options());
    let resumed = arguments.existing.resumed(Some(&arguments.output));
    let monitor = &progress.monitor;
    let rows = Rows { count: arguments.samples.unwrap_or(1), resumed };
    let problem =
        arguments.problem.open(&arguments.surface, Some(&arguments.observe), options, (world, monitor), rows)?;
    let probes =
        arguments.probes.as_ref().map(|path| read_mesh(path, &problem.surface)).transpose()?.unwrap_or_default();
    probes.warnings.into_iter().for_each(|warning| monitor.warn(warning));
    let ensemble = EnsembleOptions {
        samples: arguments.samples,
        first: arguments.first,
        seed: arguments.seed,
        probes: probes.nodes,
        moments: arguments.moments,
        transform: arguments.transform,
        records: arguments.record,
        fields: !arguments.no_fields,
        single_precision: arguments.f32,
        existing: arguments.existing.existing(),
    };
    let job = Job {
        output: Some(arguments.output),
        probes_name: arguments.probes.as_ref().map(|path| path.display().to_string()),
        surface_name: arguments.surface.display().to_string(),
        ranks_per_field: arguments.problem.method.ranks_per_field,
        ..Job::new(problem, ensemble, monitor)?
    };
    running::carry_out(job, world, progress, running::Reporting { began, json: arguments.json })
}

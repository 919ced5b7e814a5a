//! `isofield solve`

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;

use super::arguments::{ExistingArguments, SURFACE_HELP};
use super::model::{ProblemArguments, Rows};
use super::progress::Progress;
use super::running;
use crate::field::Formula;
use crate::parallel::Communicator;
use crate::run::{EnsembleOptions, Job, RightHandSide};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  isofield solve sphere --beta 0.5 --kappa 1 -j 4 --rhs 'sqrt(3)*y' --exact y
  isofield solve square --kappa 2 --boundary dirichlet --rhs 'exp(-40*((x-0.5)^2 + (y-0.5)^2))' -o bump.h5";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[arg(help = SURFACE_HELP)]
    surface: PathBuf,
    /// The right-hand side f, a formula in x, y, z
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    rhs: Formula,
    /// The exact solution: the L² distance from it is reported
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    exact: Option<Formula>,
    /// An ensemble file for the solution, as its one row
    #[arg(short, long, value_name = "FILE.h5")]
    output: Option<PathBuf>,
    #[command(flatten)]
    existing: ExistingArguments,
    /// Print the summary as one JSON object on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    problem: ProblemArguments,
}

pub(super) fn run(arguments: Arguments, world: &Communicator) -> Result<()> {
    let (began, progress) = (Instant::now(), Progress::start(world));
    if arguments.problem.method.covariance_error.is_some() {
        return Err(Error::Input(
            "a solution has no covariance: give -j and --tol in place of --covariance-error".into(),
        ));
    }
    let rows = Rows { count: 1, resumed: arguments.existing.resumed(arguments.output.as_deref()) };
    let problem = arguments.problem.open(
        &arguments.surface,
        None,
        arguments.problem.method.options(),
        (world, &progress.monitor),
        rows,
    )?;
    let job = Job {
        load: Some(RightHandSide { rhs: arguments.rhs, exact: arguments.exact }),
        output: arguments.output,
        surface_name: arguments.surface.display().to_string(),
        ranks_per_field: arguments.problem.method.ranks_per_field,
        ..Job::new(problem, EnsembleOptions::default().existing(arguments.existing.existing()), &progress.monitor)?
    };
    running::carry_out(job, world, progress, running::Reporting { began, json: arguments.json })
}

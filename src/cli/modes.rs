//! `isofield modes`

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use serde_json::json;

use super::arguments::{ExistingArguments, SURFACE_HELP};
use super::console::{self, Table, short};
use super::model::{ObserveArgument, ProblemArguments, Rows};
use super::progress::Progress;
use super::running;
use crate::memory::peak_memory;
use crate::output::ensemble::Ensemble;
use crate::parallel::Communicator;
use crate::run::{EnsembleOptions, Job, ModesRun};
use crate::units::digits;
use crate::units::{bytes, counted, duration};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  isofield modes sphere --nu 1.5 --range 0.8 --sigma 1 -n 200 -o modes.h5
  isofield export modes.h5 --samples 0-11 -o modes.png";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[arg(help = SURFACE_HELP)]
    surface: PathBuf,
    /// The number of modes, at most 4096
    #[arg(short = 'n', long, value_name = "COUNT")]
    modes: usize,
    /// An ensemble file, with a row for each mode
    #[arg(short, long, value_name = "FILE.h5")]
    output: PathBuf,
    #[command(flatten)]
    existing: ExistingArguments,
    /// Print the summary as one JSON object on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    problem: ProblemArguments,
    #[command(flatten)]
    observe: ObserveArgument,
}

pub(super) fn run(arguments: Arguments, world: &Communicator) -> Result<()> {
    let (began, progress) = (Instant::now(), Progress::start(world));
    let Arguments { surface, modes, output, existing, json, problem: given, observe } = arguments;
    let rows = Rows { count: modes as u64, resumed: existing.resumed(Some(&output)) };
    let problem = given.open(&surface, Some(&observe), given.method.options(), (world, &progress.monitor), rows)?;
    let job = Job {
        output: Some(output.clone()),
        surface_name: surface.display().to_string(),
        ranks_per_field: given.method.ranks_per_field,
        ..Job::new(problem, EnsembleOptions::default().existing(existing.existing()), &progress.monitor)?
    };
    let run = ModesRun::prepare(world, job, modes)?;
    if world.rank() > 0 {
        return run.execute(&progress.monitor);
    }

    let (problem, mut table) = (&run.job.problem, Table::default());
    table.row(
        "surface",
        format_args!("{}: {}", surface.display(), counted(problem.surface.patch_count() as u64, "patch")),
    );
    running::describe(problem, &mut table);
    running::describe_error(problem, &mut table);
    table.row(
        "needs",
        format_args!(
            "about {} of memory in each of {}",
            bytes(run.plan.memory),
            counted(run.plan.grid.field as u64, "rank")
        ),
    );
    console::note(table);
    progress.monitor.echo_warnings(|warning| console::warn(warning));
    let outcome = run.execute(&progress.monitor);
    drop(progress);
    if outcome == Err(Error::Stopped) {
        console::note("stopped   before the modes had converged, and nothing was written");
    }
    outcome.and_then(|()| report(&run, &Ensemble::open(&output)?, began.elapsed().as_secs_f64(), json))
}

fn report(run: &ModesRun, file: &Ensemble, seconds: f64, as_json: bool) -> Result<()> {
    file.warnings().iter().for_each(console::warn);
    let mut table = Table::default();
    table.row("done", format_args!("{} in {}", counted(run.count as u64, "mode"), file.stored().path.display()));
    describe(file, &mut table);
    table.row("time", format_args!("{}; peak memory {}", duration(seconds), bytes(peak_memory())));
    console::note(table);
    if !as_json {
        return Ok(());
    }
    let problem = &run.job.problem;
    console::print(json!({
        "dofs": running::dofs(problem),
        "level": problem.basis.level,
        "degree": problem.basis.degree,
        "modes": run.count,
        "variances": file.variances(),
        "total_variance": file.stored().header.record.attributes().get("total_variance"),
        "variance_share": file.variance_share(),
        "accuracy": file.worst_accuracy(),
        "seconds": { "total": seconds },
        "peak_memory_bytes": peak_memory(),
        "memory_bytes": run.plan.memory,
    }))
}

/// Adds the row on the variances, for a file of modes.
pub(super) fn describe(file: &Ensemble, table: &mut Table) {
    if let (Some(variances @ [first, ..]), Some(share)) = (file.variances(), file.variance_share()) {
        let (last, percent) = (short(variances[variances.len() - 1]), digits(100.0 * share, 3));
        table.row("variance", format_args!("{} down to {last}: a share of {percent}% of the total", short(*first)));
    }
}

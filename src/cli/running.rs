//! What `sample` and `solve` say before, during and after the work.

use std::sync::Arc;
use std::time::Instant;

use serde_json::{Map, Value, json};

use super::console::{self, Table, short};
use super::progress::Progress;
use crate::field::{Formula, Options, Plan, Problem};
use crate::parallel::{Communicator, ProcessGrid, Traffic};
use crate::run::{Job, Run, Summary};
use crate::solver::{Preconditioner, Storage};
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::units::{bytes, counted, duration, grouped, percent};
use crate::{Error, Result, Triangles};

pub(super) struct Reporting {
    pub began: Instant,
    pub json: bool,
}

pub(super) fn carry_out(job: Job, world: &Communicator, progress: Progress, reporting: Reporting) -> Result<()> {
    progress.monitor.phase("planning");
    let run = Arc::new(Run::prepare(world, job)?);
    if world.rank() > 0 {
        return run.execute(&progress.monitor).map(drop);
    }
    console::note(plan(&run, world.size()));
    progress.monitor.echo_warnings(|warning| console::warn(warning));
    let preparation = reporting.began.elapsed().as_secs_f64();
    let mut summary = run.execute(&progress.monitor)?;
    drop(progress);
    summary.setup_seconds += preparation;

    let tol = run.job.problem.options.tol;
    if summary.accuracy > tol {
        let cause = match run.job.problem.options {
            _ if run.job.ensemble.single_precision && summary.accuracy < f32::EPSILON.into() => {
                "--f32 allows no better"
            }
            Options { sinc_nodes: None, sqrt_terms: None, .. } => "double precision allows no better",
            _ => "the number of terms given allows no better",
        };
        console::warn(format_args!("the accuracy reached is {:.1e}, not {tol:e}: {cause}", summary.accuracy));
    }
    console::note(outcome(&run, &summary));
    if reporting.json {
        console::print(as_json(&run, &summary, world.size()))?;
    } else if let Some(error) = summary.l2_error {
        console::print(format_args!("L2 error  {error:.6e}"))?;
    }
    if summary.stopped { Err(Error::Stopped) } else { Ok(()) }
}

/// Adds the rows that state the model and the space.
pub(super) fn describe(problem: &Problem, table: &mut Table) {
    let shown = |formula: &Formula| formula.constant().map_or_else(|| formula.to_string(), short);
    let anisotropy = problem.anisotropy.as_ref();
    let model = [
        Some(format!("β = {}", short(problem.beta))),
        problem.nu().map(|nu| format!("ν = {}", short(nu))),
        Some(format!("κ = {}", shown(&problem.kappa))),
        problem.range().map(|range| format!("range = {}", short(range))),
        problem.sigma.as_ref().map(|sigma| format!("σ = {}", shown(sigma))),
        anisotropy.map(|given| {
            format!("anisotropy {} along ({})", shown(&given.ratio), given.direction.each_ref().map(shown).join(", "))
        }),
        (!problem.surface.is_closed()).then(|| format!("{} edges", problem.boundary)),
        problem
            .observed
            .as_ref()
            .map(|_| format!("observed at {}", counted(problem.observation_count() as u64, "point"))),
    ];
    table.row("model", model.into_iter().flatten().collect::<Vec<_>>().join(", "));
    let (level, degree) = (problem.basis.level, problem.basis.degree);
    let noise =
        if problem.noise_level > level { format!(", noise on level {}", problem.noise_level) } else { "".into() };
    table.row("space", format_args!("level {level}, degree {degree}: {} coefficients{noise}", grouped(dofs(problem))));
    if problem.surface.options().triangles == Some(Triangles::Whole) {
        let meaning = match (level, degree) {
            (0, 1) => "the faces are the elements, with one coefficient for each vertex",
            _ => "each is one patch",
        };
        table.row("triangles", format_args!("whole: {meaning}"));
    }
}

/// Adds the row on the covariance error, and returns its estimate.
pub(super) fn describe_error(problem: &Problem, table: &mut Table) -> Option<f64> {
    let error = problem.covariance_error()?;
    let subject = if problem.observed.is_some() { "the prior's covariance" } else { "the covariance" };
    let setting = match problem.options.covariance_error {
        Some(wanted) => format!("at most {}% was asked for", short(100.0 * wanted)),
        None => "--covariance-error sets that".into(),
    };
    table
        .row("accuracy", format_args!("{subject} is off by up to about {} of the variance; {setting}", percent(error)));
    Some(error)
}

pub(super) fn dofs(problem: &Problem) -> u64 {
    Numbering::count(&problem.surface, problem.basis).try_into().unwrap_or(u64::MAX)
}

fn plan(run: &Run, ranks: usize) -> Table {
    let (problem, mut table) = (&run.job.problem, Table::default());
    let patches = counted(problem.surface.patch_count() as u64, "patch");
    table.row("surface", format_args!("{}: {patches}, area {}", run.job.surface_name, short(problem.surface.area())));
    describe(problem, &mut table);
    super::surface::describe(problem, &mut table);
    let (indices, tol) = (run.indices(), problem.options.tol);
    if run.job.load.is_none() {
        let resumed = run.resumed_rows().map(|rows| format!("; {} done already", grouped(rows))).unwrap_or_default();
        let (first, last, seed) = (indices.start, indices.end - 1, run.seed());
        table.row("samples", format_args!("{first} to {last} of seed {seed}, to a tolerance of {tol:e}{resumed}"));
        describe_error(problem, &mut table);
    }
    let disk = run.disk_bytes().map(|size| format!(", and {} of disk", bytes(size))).unwrap_or_default();
    let each = if ranks > 1 { " per rank" } else { "" };
    table.row("solver", solver(&run.plan));
    table.row("needs", format_args!("about {} of memory{each}{disk}", bytes(run.plan.memory)));
    table.row("runs on", placement(run.plan.grid, ranks, run.plan.resources.threads));
    if let Some(other) =
        run.plan.unrecorded.filter(|_| run.extends() && problem.options.preconditioner == Preconditioner::Auto)
    {
        table.row(
            "hint",
            format_args!("the solver is the file's; for so many samples --preconditioner {other} should be faster"),
        );
    }
    if let Some((levels, names_ranks)) =
        run.plan.split_for_idle_ranks(problem, run.rows_left().max(1), ranks, run.job.ranks_per_field)
    {
        let (split, level) = (problem.surface.options().split + levels, problem.basis.level.saturating_sub(levels));
        let field = if names_ranks { format!(" --ranks-per-field {ranks}") } else { String::new() };
        let mesh = if levels > problem.basis.level { "a finer mesh" } else { "the same elements" };
        table.row(
            "hint",
            format_args!(
                "--split {split} -j {level}{field} would use the idle ranks, with {mesh} but other samples for a seed"
            ),
        );
    }
    table
}

pub(super) fn solver(plan: &Plan) -> String {
    let (strategy, name) = (plan.strategy(), plan.strategy().preconditioner);
    let stored = match name {
        Preconditioner::Direct if strategy.storage == Storage::Latest => "a Cholesky factor is made for each solve",
        Preconditioner::Direct => "it stores Cholesky factors",
        Preconditioner::Incomplete => "it stores incomplete Cholesky factors",
        Preconditioner::BpxSsor => "it assembles the matrices of all levels",
        _ => "matrix-free above the coarsest level",
    };
    let precision = if strategy.is_double { " in double precision" } else { "" };
    let short = match plan.preferred {
        None => String::new(),
        Some(faster) if faster.preconditioner != name => format!("; memory is too short for {}", faster.preconditioner),
        Some(_) => "; memory is too short for factors in another precision".into(),
    };
    format!("{name}: {stored}{precision}{short}")
}

fn placement(grid: ProcessGrid, ranks: usize, threads: usize) -> String {
    let threads = counted(threads as u64, "thread");
    if ranks == 1 {
        return format!("1 process with {threads}");
    }
    let roles = [
        Some(format!("{} per field", counted(grid.field as u64, "rank"))),
        (grid.shift_sets > 1).then(|| format!("{} groups share the shifts", grid.shift_sets)),
        (grid.groups > 1).then(|| format!("{} groups share the samples", grid.groups)),
        (grid.ranks() < ranks).then(|| format!("{} idle", counted((ranks - grid.ranks()) as u64, "rank"))),
    ];
    format!("{ranks} ranks with {threads} each: {}", roles.into_iter().flatten().collect::<Vec<_>>().join(", "))
}

fn outcome(run: &Run, summary: &Summary) -> Table {
    let mut table = Table::default();
    let (done, rows) = (run.resumed_rows().unwrap_or(0) + summary.drawn, run.indices().end - run.indices().start);
    let place = run.job.output.as_ref().map(|path| format!(" in {}", path.display())).unwrap_or_default();
    let (setup, solve, output) = (summary.setup_seconds, summary.solve_seconds, summary.output_seconds);
    match (summary.stopped, &run.job.load) {
        (true, Some(_)) => table.row("stopped", "before the solution was reached"),
        (true, None) => {
            table.row("stopped", format_args!("{done} of {rows} samples are done{place}; --resume will finish"));
        }
        (false, Some(_)) => table.row("done", format_args!("the solution{place}")),
        (false, None) => table.row("done", format_args!("{}{place}", counted(rows, "sample"))),
    }
    if let Some(steps) = summary.iterations.iter().max() {
        let [total, setup, solve, output] = [setup + solve + output, setup, solve, output].map(duration);
        table.row("time", format_args!("{total}: set-up {setup}, solves {solve}, output {output}"));
        let (shifts, steps) = (counted(summary.shifts as u64, "shift"), counted(*steps as u64, "step"));
        table.row("work", format_args!("{shifts}, at most {steps} each; peak memory {}", bytes(summary.peak_memory)));
    }
    table
}

/// The space and the model.
pub(super) fn problem_as_json(problem: &Problem) -> Value {
    json!({
        "dofs": dofs(problem),
        "level": problem.basis.level,
        "degree": problem.basis.degree,
        "beta": problem.beta,
        "nu": problem.nu(),
        "kappa": problem.kappa.constant().map_or_else(|| problem.kappa.to_string().into(), Value::from),
        "range": problem.range(),
    })
}

fn as_json(run: &Run, summary: &Summary, ranks: usize) -> Value {
    let (problem, grid) = (&run.job.problem, run.plan.grid);
    let coarsest = Uniform::new(run.plan.coarsest, problem.basis.degree);
    let preconditioner = summary.preconditioner.unwrap_or(run.plan.strategy().preconditioner).to_string();
    let names = Summary::PHASES.map(|(_, name)| name.to_owned());
    let split: Map<String, Value> = names.into_iter().zip(summary.phases.map(Value::from)).collect();
    let results = json!({
        "shifts": summary.shifts,
        "iterations": summary.iterations,
        "seconds": { "setup": summary.setup_seconds, "solve": summary.solve_seconds, "output": summary.output_seconds },
        "peak_memory_bytes": summary.peak_memory,
        "memory_bytes": run.plan.memory,
        "coarsest_dofs": Numbering::count(&problem.surface, coarsest) as u64,
        "preconditioner": preconditioner,
        "preconditioner_of_large_shifts": preconditioner,
        "accuracy": summary.accuracy,
        "patches": problem.surface.patch_count(),
        "drawn": summary.drawn,
        "batches": summary.batches,
        "stopped": summary.stopped,
        "ranks": ranks,
        "threads": run.plan.resources.threads,
        "ranks_per_field": grid.field,
        "shift_groups": grid.shift_sets,
        "sample_groups": grid.groups,
        "time_split": split,
        "work_seconds": { "setup": summary.work_seconds[0], "solve": summary.work_seconds[1] },
        "communication": traffic_as_json(summary.traffic),
        "setup_communication": traffic_as_json(summary.setup_traffic),
    });
    let parts = [problem_as_json(problem), results];
    let mut object: Value =
        parts.iter().filter_map(Value::as_object).flatten().map(|(k, v)| (k.clone(), v.clone())).collect();
    if run.job.load.is_none() {
        object["seed"] = run.seed().into();
        object["covariance_error"] = problem.covariance_error().into();
        object["tol"] = problem.options.tol.into();
    }
    if let Some(error) = summary.l2_error {
        object["l2_error"] = error.into();
    }
    object
}

fn traffic_as_json(Traffic { exchanges, messages, bytes, reductions, reduction_bytes }: Traffic) -> Value {
    json!({
        "exchanges": exchanges,
        "messages": messages,
        "bytes": bytes,
        "reductions": reductions,
        "reduction_bytes": reduction_bytes,
    })
}

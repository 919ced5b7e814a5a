//! `isofield info`

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::{Map, Value, json};

use super::arguments::{MethodArguments, NoiseArguments};
use super::console::{self, Table, short};
use super::model::{ModelArguments, ObserveArgument, ProblemArguments, Rows};
use super::progress::Progress;
use super::{modes, repeat, running};
use crate::field::{Demand, Engine, Options, Plan, Problem, Task, check_sigma};
use crate::memory::Shortage;
use crate::monitor::Monitor;
use crate::output::ensemble::{Contents, Ensemble, Header, Precision, is_hdf5};
use crate::output::matrices::write_matrices;
use crate::output::records::Statistics;
use crate::parallel::{Communicator, Resources};
use crate::run::{EnsembleOptions, Job};
use crate::surface::{Location, Locator, Mesh, SurfaceOptions, far_points_warning, read_mesh};
use crate::units::{bytes, counted, digits, grouped};
use crate::{Error, Result};

/// Each point costs as much as a sample, and the matrix has the square of their number as its size.
const MAX_POINTS: usize = 4096;
/// An entry of that matrix, and its copy on the way out.
const ENTRY_BYTES: u64 = 16;
/// A wider matrix is of no use as text.
const MAX_PRINTED_COLUMNS: usize = 32;
/// The share of the diameter below which a coordinate is rounding, from finding the nearest point.
const ROUNDING: f64 = 1e-12;
/// A merged file has one command for each run of consecutive samples.
const MAX_COMMANDS: usize = 8;

const EXAMPLES: &str = "\
Examples:
  isofield info part.stl -j 4 -p 3 -n 1000
  isofield info sphere --nu 1 --range 0.5 --sigma 1 --points sensors.csv
  isofield info sphere.h5";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// An ensemble file, a surface file, or sphere, torus, cube, drilled-cube or square
    #[arg(value_name = "SURFACE|FILE.h5")]
    subject: PathBuf,
    /// Estimate memory and disk for so many samples [default: 1, or the file's]
    #[arg(short = 'n', long, value_name = "COUNT")]
    samples: Option<u64>,
    /// Compute the model's exact mean and standard deviation at these points, and their covariance matrix
    #[arg(long, value_name = "POINTS.csv")]
    points: Option<PathBuf>,
    /// Write the mass and stiffness matrices to FOLDER/M.mtx and FOLDER/S.mtx, in Matrix Market form
    #[arg(long, value_name = "FOLDER")]
    matrices: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    problem: ProblemArguments,
    #[command(flatten)]
    observe: ObserveArgument,
    #[command(flatten)]
    noise: NoiseArguments,
}

/// The same facts for people and for programs.
#[derive(Default)]
struct Answer {
    table: Table,
    json: Map<String, Value>,
}

impl Answer {
    fn add(&mut self, object: Value) {
        if let Value::Object(entries) = object {
            self.json.extend(entries);
        }
    }
}

pub(super) fn run(arguments: Arguments, world: &Communicator) -> Result<()> {
    let progress = Progress::start(world);
    let (monitor, ranks_per_field) = (&progress.monitor, arguments.problem.method.ranks_per_field);
    let options = arguments.noise.added_to(arguments.problem.method.options());
    let ensemble = is_hdf5(&arguments.subject).then(|| Ensemble::open(&arguments.subject)).transpose()?;
    let has_model =
        arguments.problem.model != ModelArguments::default() || arguments.observe != ObserveArgument::default();
    let problem = match &ensemble {
        Some(ensemble) => stored_problem(ensemble, &arguments, has_model, &options, monitor)?,
        None => {
            let rows = Rows { count: arguments.samples.unwrap_or(1), resumed: None };
            arguments.problem.open(&arguments.subject, Some(&arguments.observe), options, (world, monitor), rows)?
        }
    };
    if world.rank() == 0 && (has_model || arguments.points.is_some()) {
        monitor.echo_warnings(|warning| console::warn(warning));
    }
    ensemble.iter().filter(|_| world.rank() == 0).flat_map(Ensemble::warnings).for_each(console::warn);
    let samples = arguments.samples.or(ensemble.as_ref().map(|ensemble| ensemble.done().len() as u64)).unwrap_or(1);
    let mut job = Job { ranks_per_field, ..Job::new(problem, EnsembleOptions::default().samples(samples), monitor)? };
    if let Some(Contents { fields, moments, probes, records }) =
        ensemble.as_ref().map(|ensemble| ensemble.stored().header.contents.clone())
    {
        let (single_precision, fields) = (fields == Some(Precision::Single), fields.is_some());
        job.ensemble = EnsembleOptions { fields, single_precision, moments, probes, records, ..job.ensemble };
    }

    let (mut answer, problem) = (Answer::default(), &job.problem);
    describe_surface(problem, ensemble.as_ref(), &mut answer);
    let resources = Resources::of(world, problem.options.threads);
    let recorded =
        ensemble.as_ref().and_then(|file| file.stored().header.record.required("chosen_preconditioner").ok());
    let plan = job.demand([samples; 2], recorded.filter(|_| arguments.samples.is_none()), |demand| {
        // The ranks that share a field need not be there to be planned for.
        let plan = Plan::nearest(problem, demand, world.size().max(ranks_per_field.unwrap_or(1)), &resources)?;
        describe_needs(&job, samples, (&plan, plan.shortage(problem, demand)), &mut answer);
        Ok::<_, Error>(plan)
    })?;
    if let Some(ensemble) = &ensemble {
        describe_file(ensemble, &mut answer);
        describe_records(ensemble, &mut answer)?;
    }
    if let Some(folder) = &arguments.matrices {
        monitor.phase("writing the matrices");
        world.agree(if world.rank() == 0 { write_matrices(problem, folder, &resources) } else { Ok(()) })?;
    }
    if let Some(path) = &arguments.points {
        let locations = locate(path, problem, world)?;
        let (mean, covariance) = law_at(&job, &locations, world, monitor)?;
        describe_points(problem, &locations, [&mean, &covariance], &mut answer);
    } else if world.rank() == 0 && has_model {
        check_sigma(problem, &plan, &resources, monitor)?;
    }
    drop(progress);
    match world.rank() {
        0 if arguments.json => console::print(Value::Object(answer.json)),
        0 => console::print(answer.table),
        _ => Ok(()),
    }
}

/// The file's own problem, on another level or of another degree if that is asked.
fn stored_problem(
    ensemble: &Ensemble,
    arguments: &Arguments,
    has_model: bool,
    options: &Options,
    monitor: &Monitor,
) -> Result<Problem> {
    let MethodArguments { level, degree, threads, .. } = arguments.problem.method;
    if arguments.problem.geometry.are_given()
        || has_model
        || *options
            != (Options {
                level,
                degree: options.degree,
                has_degree: options.has_degree,
                has_tol: options.has_tol,
                threads,
                ..Options::default()
            })
    {
        return Err(Error::Input(format!(
            "{} has its own surface, model and method: leave those options out, or give a surface in its place",
            arguments.subject.display()
        )));
    }
    let (model, stored) = ensemble.statement()?;
    let noise_level = if level.is_some() { None } else { stored.noise_level };
    let options = Options {
        level: level.or(stored.level),
        degree: degree.unwrap_or(stored.degree),
        threads,
        noise_level,
        ..stored
    };
    let triangles = ensemble.stored().header.record.optional("triangles")?;
    let surface = ensemble
        .surface()
        .made_by(ensemble.surface().name(), SurfaceOptions { triangles, ..SurfaceOptions::default() });
    Problem::new(&surface, &model, &options, monitor)
}

fn describe_surface(problem: &Problem, ensemble: Option<&Ensemble>, answer: &mut Answer) {
    let surface = &problem.surface;
    let name = ensemble.and_then(|ensemble| ensemble.stored().header.record.text("surface_name"));
    let (name, report) = (name.unwrap_or_else(|| surface.name().into()), surface.report());
    answer.table.row("surface", &name);
    report.lines.iter().skip(1).for_each(|(label, text)| answer.table.row(label, text));
    answer.add(json!({
        "surface": name,
        "patches": surface.patch_count(),
        "closed": surface.is_closed(),
        "area": surface.area(),
        "diameter": surface.diameter(),
        "euler_characteristic": surface.euler_characteristic(),
        "components": report.components,
        "free_sides": report.free_sides,
        "collapsed_sides": report.collapsed_sides,
        "non_manifold_edges": report.non_manifold_edges,
        "kinks_cut": report.kinks,
        "junctions_mended": report.junctions,
        "welded_vertices": report.welded_vertices,
        "dropped_faces": report.dropped_faces,
        "widest_gap": report.gap,
        "worst_patch": report.worst_patch,
        "worst_aspect_ratio": report.worst_aspect_ratio,
        "unit": report.unit,
    }));
    answer.add(super::surface::as_json(surface));
}

fn describe_needs(job: &Job, samples: u64, (plan, shortage): (&Plan, Option<Shortage>), answer: &mut Answer) {
    let (problem, memory) = (&job.problem, plan.memory);
    let disk = job.ensemble.contents().bytes(&problem.surface, problem.basis, samples);
    running::describe(problem, &mut answer.table);
    let error = running::describe_error(problem, &mut answer.table);
    answer.table.row("solver", running::solver(plan));
    let each = if plan.grid.ranks() > 1 { " per rank" } else { "" };
    let (samples, amounts) = (counted(samples, "sample"), [bytes(memory), bytes(disk)]);
    answer
        .table
        .row("needs", format_args!("about {} of memory{each} and {} of disk for {samples}", amounts[0], amounts[1]));
    shortage.iter().for_each(|shortage| answer.table.row("here", shortage));
    answer.add(running::problem_as_json(problem));
    answer.add(json!({ "covariance_error": error, "tol": problem.options.tol }));
    answer.add(json!({ "memory_bytes": memory, "disk_bytes": u64::try_from(disk).unwrap_or(u64::MAX) }));
}

fn describe_file(ensemble: &Ensemble, answer: &mut Answer) {
    let stored = ensemble.stored();
    let Header { record, contents, .. } = &stored.header;
    let (done, rows) = (stored.rows_done() as u64, stored.done.len() as u64);
    let kept = [
        contents.fields.map(|precision| format!("coefficients (f{})", 8 * precision.bytes())),
        contents.moments.then(|| "moments".into()),
        (!contents.probes.is_empty()).then(|| counted(contents.probes.len() as u64, "probe")),
        (!contents.records.is_empty()).then(|| counted(contents.records.len() as u64, "record")),
    ];
    answer.table.row("holds", kept.into_iter().flatten().collect::<Vec<_>>().join(", "));
    let what = match record.command() {
        "sample" => "sample",
        "modes" => "mode",
        _ => "solution",
    };
    answer.table.row("progress", format_args!("{} of {} done", grouped(done), counted(rows, what)));
    ensemble
        .worst_accuracy()
        .iter()
        .for_each(|accuracy| answer.table.row("accuracy", format_args!("{accuracy:.1e} at worst")));
    modes::describe(ensemble, &mut answer.table);

    let runs = stored.indices.chunk_by(|a, b| a.checked_add(1) == Some(*b));
    let stem = stored.path.file_stem().unwrap_or_default().to_string_lossy();
    let commands: Vec<String> = (1..=MAX_COMMANDS)
        .zip(runs.clone())
        .map(|(number, indices)| {
            let suffix = if indices.len() as u64 == rows { String::new() } else { format!("-{number}") };
            repeat::command(stored, indices, &format!("{stem}-again{suffix}.h5"))
        })
        .collect();
    commands.iter().for_each(|command| answer.table.row("repeat", command));
    if runs.count() > MAX_COMMANDS {
        answer.table.row("", "and so on, for the other samples in /samples/index");
    }
    let finish = (done < rows).then(|| repeat::command(stored, &stored.indices, &stored.path.to_string_lossy()));
    let finish = finish.map(|command| command + " --resume");
    finish.iter().for_each(|command| answer.table.row("finish", command));
    answer.add(json!({
        "samples": rows,
        "done": done,
        "accuracy": ensemble.worst_accuracy(),
        "variances": ensemble.variances(),
        "variance_share": ensemble.variance_share(),
        "seed": record.attributes().get("seed"),
        "command": commands.join(" && "),
        "resume_command": finish,
        "attributes": record.attributes(),
    }));
}

fn describe_records(ensemble: &Ensemble, answer: &mut Answer) -> Result<()> {
    let mut records = Map::new();
    for (name, quantity) in ensemble.records() {
        let found = Statistics::of(ensemble.record(name)?);
        let samples = counted(found.count as u64, "sample");
        answer.table.row("record", format_args!("{name} = {quantity}: mean {} in {samples}", found.estimate()));
        if let Some(deviation) = found.standard_deviation {
            let quantiles =
                found.quantiles.iter().map(|&(p, value)| format!("{:.0}%: {}", 100.0 * p, digits(value, 4)));
            answer.table.row("", format_args!("standard deviation {}", digits(deviation, 4)));
            answer.table.row("", format_args!("quantiles {}", Vec::from_iter(quantiles).join(", ")));
        }
        let quantiles = Map::from_iter(found.quantiles.iter().map(|&(p, value)| (p.to_string(), value.into())));
        let entry = json!({
            "quantity": quantity.to_string(),
            "count": found.count,
            "mean": found.mean,
            "standard_error": found.standard_error,
            "standard_deviation": found.standard_deviation,
            "quantiles": quantiles,
        });
        records.insert(name.clone(), entry);
    }
    answer.add(json!({ "records": records }));
    Ok(())
}

fn locate(path: &Path, problem: &Problem, world: &Communicator) -> Result<Vec<Location>> {
    let Mesh { nodes: points, mut warnings, .. } = read_mesh(path, &problem.surface)?;
    if points.len() > MAX_POINTS {
        return Err(Error::Input(format!(
            "{} has {} points, and the exact covariance takes at most {MAX_POINTS}: choose fewer, or estimate the \
             variance with `sample --moments`",
            path.display(),
            points.len()
        )));
    }
    let locations = Locator::new(&problem.surface)?.nearest_all(&points)?;
    warnings.extend(far_points_warning(&problem.surface, &locations));
    warnings.iter().filter(|_| world.rank() == 0).for_each(console::warn);
    Ok(locations)
}

/// The mean and the covariance matrix. One group of ranks computes them, and the others get nothing.
fn law_at(job: &Job, locations: &[Location], world: &Communicator, monitor: &Monitor) -> Result<(Vec<f64>, Vec<f64>)> {
    let (problem, count) = (&job.problem, locations.len() as u64);
    let kept_bytes = &|_, _| (ENTRY_BYTES * count * (count + problem.observation_count() as u64)) as f64;
    let demand = Demand { ranks_per_field: job.ranks_per_field, kept_bytes, ..Demand::new(Task::Products, count) };
    let plan = Plan::new(problem, &demand, world.size(), &Resources::of(world, problem.options.threads))?;
    let Some(position) = plan.position(problem, world, monitor)? else { return Ok(Default::default()) };
    let mut engine = Engine::checked(problem, &plan, &position, monitor)?;
    Ok((engine.mean_at(locations)?, engine.covariance(locations)?))
}

fn describe_points(problem: &Problem, locations: &[Location], [mean, covariance]: [&[f64]; 2], answer: &mut Answer) {
    let rows: Vec<&[f64]> = covariance.chunks(locations.len().max(1)).collect();
    let deviations: Vec<f64> = rows.iter().enumerate().map(|(point, row)| row[point].max(0.0).sqrt()).collect();
    let rounded = |x: f64| if x.abs() < ROUNDING * problem.surface.diameter() { 0.0 } else { x };
    let points: Vec<[f64; 3]> = locations.iter().map(|location| location.point.map(rounded)).collect();
    let line = |values: &[f64]| values.iter().map(|&value| format!("{:>14}", short(value))).collect::<String>();
    let columns = if problem.observed.is_some() { 4 } else { 3 };
    let heading: String = ["x", "y", "z", "mean"][..columns].iter().map(|name| format!("{name:>14}")).collect();
    answer.table.row("point", format_args!("{heading}  standard deviation"));
    for (number, ((&[x, y, z], &mean), &deviation)) in (1..).zip(points.iter().zip(mean).zip(&deviations)) {
        answer
            .table
            .row(&format!("{number}"), format_args!("{}  {}", line(&[x, y, z, mean][..columns]), short(deviation)));
    }
    if rows.len() > MAX_PRINTED_COLUMNS {
        answer.table.row("covariance", "is too wide to print: --json gives it");
    } else {
        answer.table.row("covariance", "");
        for (point, row) in rows.iter().enumerate() {
            // What lies below the tolerance is not known to differ from zero.
            let is_known =
                |other: usize| row[other].abs() > problem.options.tol * deviations[point] * deviations[other];
            let shown = Vec::from_iter((0..row.len()).map(|other| if is_known(other) { row[other] } else { 0.0 }));
            answer.table.row(&(point + 1).to_string(), line(&shown));
        }
    }
    answer.add(json!({ "points": points, "mean": mean, "standard_deviation": deviations, "covariance": rows }));
}

//! Computes Karhunen–Loève modes, with the patches shared among the ranks, and writes them as an ensemble file.

use std::path::Path;

use super::request::problem_for;
use super::{EnsembleOptions, Job};
use crate::field::{Engine, Model, Options, Plan, plan_modes};
use crate::flags::spell;
use crate::monitor::Monitor;
use crate::output::ensemble::{Ensemble, Existing, Header, LockedOutput, Stored};
use crate::parallel::{Communicator, Resources};
use crate::surface::Surface;
use crate::{Error, Result};

/// A request for modes that has passed every check and has locked its output.
pub(crate) struct ModesRun {
    pub job: Job,
    pub count: usize,
    pub plan: Plan,
    /// Whether the file that is resumed holds these modes already.
    pub is_done: bool,
    world: Communicator,
    /// Held by the first rank.
    locked: Option<LockedOutput>,
}

impl ModesRun {
    /// Collective over `world`. It leaves nothing behind when it fails.
    pub fn prepare(world: &Communicator, job: Job, count: usize) -> Result<Self> {
        let resources = Resources::of(world, job.problem.options.threads);
        let plan = world.agree(plan_modes(&job.problem, count, (world.size(), job.ranks_per_field), &resources))?;
        let lock = |path: &Path| {
            let locked = LockedOutput::new(path, job.ensemble.existing, &job.inputs())?;
            let bytes = job.ensemble.contents().bytes(&job.problem.surface, job.problem.basis, count as u64);
            let is_done = job.ensemble.existing == Existing::Resume && path.exists();
            if is_done {
                check_resumed(&Stored::open(path)?, &header(&job), count)?;
            } else {
                locked.check_room(bytes, |_| "make room, or ask for fewer modes".into())?;
            }
            Ok((locked, is_done))
        };
        let (locked, is_done) =
            world.agree(job.output.as_deref().filter(|_| world.rank() == 0).map(lock).transpose())?.unzip();
        Ok(Self { job, count, plan, is_done: world.any(is_done == Some(true)), world: world.clone(), locked })
    }

    /// Does the work. Collective over the ranks that prepared it. The file appears only when it is whole.
    pub fn execute(&self, monitor: &Monitor) -> Result<()> {
        let problem = &self.job.problem;
        let Some(position) = self.plan.position(problem, &self.world, monitor)?.filter(|_| !self.is_done) else {
            return Ok(());
        };
        let mut engine = Engine::checked(problem, &self.plan, &position, monitor)?;
        let modes = engine.modes(self.count)?;
        let mean = problem.observed.as_ref().map(|_| engine.mean()).transpose()?;
        monitor.phase("writing the modes");
        let mean = mean.map(|mean| engine.row(mean.sample(0)));

        let mut rows = (0..self.count).map(|mode| Ok((engine.row(modes.vectors.col_as_slice(mode)), modes.accuracy)));
        let written = self.locked.iter().try_for_each(|locked| {
            let header = header(&self.job);
            let record = header.record.with_variances(&modes.variances, modes.total_variance, mean.as_deref());
            Ensemble::create(locked, &Header { record, ..header }, &problem.surface, problem.basis, &mut rows)
        });
        // All ranks take part in every row, also if the first has failed to write.
        rows.for_each(drop);
        position.all.agree(written)
    }
}

fn header(job: &Job) -> Header {
    let header = job.header(0, None);
    Header { record: header.record.with("command", Some("modes")).with("format_version", Some(2)), ..header }
}

fn check_resumed(stored: &Stored, wanted: &Header, count: usize) -> Result<()> {
    let mut differences = stored.header.differences(wanted, ["in the file", "here"]);
    if stored.rows_done() != count {
        differences.push(format!("the number of modes is {} in the file but {count} here", stored.rows_done()));
    }
    match &differences[..] {
        [] => Ok(()),
        _ => Err(Error::Input(format!(
            "cannot resume {}: {}. Use {} to replace it",
            stored.path.display(),
            differences.join("; "),
            spell("--force")
        ))),
    }
}

impl Ensemble {
    /// Writes the `count` leading Karhunen–Loève modes to the file at `path`, as `isofield modes` does, and opens it.
    ///
    /// # Errors
    /// As [`Sampler::modes`](crate::Sampler::modes), and if the file cannot be written.
    pub fn write_modes(
        path: impl AsRef<Path>,
        surface: &Surface,
        model: &Model,
        options: &Options,
        count: usize,
        existing: Existing,
    ) -> Result<Self> {
        let (monitor, ensemble) = (Monitor::new(&options.hooks), EnsembleOptions::default().existing(existing));
        let problem = problem_for((path.as_ref(), existing), (surface, model, options), count as u64, &monitor)?;
        let job = Job::new(problem, ensemble, &monitor)?;
        ModesRun::prepare(&Communicator::solo(), Job { output: Some(path.as_ref().into()), ..job }, count)?
            .execute(&monitor)?;
        Ok(Self::open(path)?.with_warnings(monitor.warnings()))
    }

    /// The variance of each row, in a file of modes.
    pub fn variances(&self) -> Option<&[f64]> {
        self.stored().header.record.variances()
    }

    /// The share of the field's variance that the rows hold, in a file of modes.
    pub fn variance_share(&self) -> Option<f64> {
        let total: f64 = self.stored().header.record.optional("total_variance").ok()??;
        Some(self.variances()?.iter().sum::<f64>() / total)
    }
}

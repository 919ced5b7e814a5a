//! Everything that is decided, and everything that is refused, before the work begins.

use super::Job;
use super::process_grid::{LANES, ProcessGrid, Work};
use super::start::Start;
use crate::field::{Problem, memory_bytes};
use crate::output::ensemble::{Lease, LockedOutput};
use crate::units::{bytes, counted};
use crate::parallel::{Communicator, Resources};
use crate::solver::Strategy;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::{Error, Result};

/// How a job will use its ranks and their memory.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Plan {
    pub grid: ProcessGrid,
    /// The samples that each group's engine is sized for: fewer than it draws, if only a narrow batch fits.
    pub capacity: u64,
    /// The estimated peak of one rank, in bytes.
    pub memory: u64,
    pub strategy: Strategy,
    /// What would have been taken with more memory, if that gives other bits.
    pub preferred: Option<Strategy>,
}

impl Plan {
    /// The fastest plan for `samples` of `job` on `ranks` that fits in memory.
    pub fn new(job: &Job, samples: u64, ranks: usize, resources: &Resources) -> Result<Self> {
        Self::among(&job.problem.strategies(samples, None), job, samples, ranks, resources)
    }

    fn among(strategies: &[Strategy], job: &Job, samples: u64, ranks: usize, resources: &Resources) -> Result<Self> {
        let work = work(job, samples);
        let grids = match job.ranks_per_field {
            Some(field) if field == 0 || field > ranks => {
                return Err(Error::Input(format!(
                    "--ranks-per-field is {field}, but the job has {}: give a number from 1 to that, or start more \
                     ranks with mpirun or srun",
                    counted(ranks as u64, "rank")
                )));
            }
            Some(field) => vec![ProcessGrid::new(ranks, field.min(work.patches), work, work.shifts)],
            None => ProcessGrid::candidates(ranks, work),
        };
        let plan = |grid: ProcessGrid, most: u64, strategy: Strategy| {
            let capacity = grid.samples_per_group(work).max(job.problem.observation_count() as u64).min(most);
            let memory =
                Self::memory(job, &Problem { strategy: Some(strategy), ..job.problem.clone() }, capacity, grid.field);
            let preferred =
                Some(strategies[0]).filter(|&first| first != Strategy { storage: first.storage, ..strategy });
            Self { grid, capacity, memory, strategy, preferred }
        };
        let sizes = [u64::MAX, 8, 4, 2, 1]
            .into_iter()
            .flat_map(|most| strategies.iter().map(move |&strategy| (most, strategy)));
        let plans = sizes.flat_map(|(most, strategy)| grids.iter().map(move |&grid| plan(grid, most, strategy)));
        let mut least = u64::MAX;
        for plan in plans {
            if plan.memory <= resources.memory.free {
                return Ok(plan);
            }
            least = least.min(plan.memory);
        }
        Err(too_large(job, least, resources))
    }

    /// The peak of a rank that draws `samples` of `problem` with `field` ranks for each, and stores what `job` asks.
    pub fn memory(job: &Job, problem: &Problem, samples: u64, field: usize) -> u64 {
        let share = problem.surface.patch_count().div_ceil(field) as f64;
        let values = share * (problem.basis.size() as f64).powi(2);
        let batch = samples.min(LANES) as f64;
        let being_written = if job.ensemble.fields && samples > LANES { batch * values } else { 0.0 };
        let moments =
            if job.ensemble.moments { (6.0 + 7.0 * f64::from(job.ensemble.transform.is_some())) * values } else { 0.0 };
        let probes = job.ensemble.probes.len() as f64 * (16.0 + 2.0 * batch);
        let kept = 8.0 * (being_written + moments + probes) + problem.data_bytes(samples, field) as f64;
        memory_bytes(problem, samples, field).saturating_add(kept as u64)
    }
}

fn work(job: &Job, samples: u64) -> Work {
    Work { patches: job.problem.surface.patch_count(), samples, shifts: job.problem.terms().max(1) as u64 }
}

fn too_large(job: &Job, needed: u64, resources: &Resources) -> Error {
    let problem = &job.problem;
    let fits = |problem: &Problem, field| {
        let with = |strategy| Problem { strategy: Some(strategy), ..problem.clone() };
        problem
            .strategies(1, None)
            .into_iter()
            .any(|strategy| Plan::memory(job, &with(strategy), 1, field) <= resources.memory.free)
    };
    let coarser = |level: u32| Problem {
        basis: Uniform::new(level, problem.basis.degree),
        noise_level: level + problem.noise_level - problem.basis.level,
        ..problem.clone()
    };
    let level = (0..problem.basis.level).rev().find(|&level| fits(&coarser(level), job.ranks_per_field.unwrap_or(1)));
    let fields = Vec::from_iter(2..=problem.surface.patch_count().min(4096));
    let field = fields.get(fields.partition_point(|&field| !fits(problem, field)));
    let remedies = [
        level.map(|level| format!("-j {level} would fit")),
        field.map(|field| format!("{field} MPI ranks per field would fit, with that much memory for each")),
        problem.options.preconditioner.stores_factors().then(|| "--preconditioner v-cycle stores no factors".into()),
        (resources.ranks_per_node > 1).then(|| "fewer ranks on a node would each have more".into()),
    ];
    let remedies: Vec<String> = remedies.into_iter().flatten().collect();
    Error::Input(format!(
        "level {} with degree {} has {} and needs at least {} of memory per process, but {} allows {}: {}",
        problem.basis.level,
        problem.basis.degree,
        counted(Numbering::count(&problem.surface, problem.basis) as u64, "coefficient"),
        bytes(needed),
        "the limit",
        bytes(resources.memory.free),
        if remedies.is_empty() { "ask for more memory".into() } else { remedies.join("; ") }
    ))
}

/// Refuses ranks whose options or input files differ, as they do where nodes have their own copies.
fn check_same_job(world: &Communicator, job: &Job) -> Result<()> {
    if world.size() == 1 {
        return Ok(());
    }
    let own = job.fingerprints();
    let mut first = own.map(|(_, fingerprint)| fingerprint).to_vec();
    world.broadcast(0, &mut first);
    let differing = own.into_iter().zip(first).find(|((_, own), first)| own != first);
    world.agree(differing.map_or(Ok(()), |((what, _), _)| {
        Err(Error::Input(format!(
            "rank {} does not have the same {what} as rank 0: give all ranks the same options and input files",
            world.rank()
        )))
    }))
}

/// A job that has passed every check and has locked its output.
pub(crate) struct Run {
    pub job: Job,
    pub plan: Plan,
    pub(super) start: Start,
    pub(super) world: Communicator,
    /// Held by the first rank.
    pub(super) locked: Option<LockedOutput>,
    /// That of the lock, on every rank.
    pub(super) token: u64,
}

impl Run {
    /// Collective over `world`. It leaves nothing behind when it fails.
    pub fn prepare(world: &Communicator, resources: &Resources, mut job: Job) -> Result<Self> {
        job.problem.options.threads.get_or_insert(resources.threads);
        check_same_job(world, &job)?;
        let begin = || {
            let Some(path) = job.output.as_ref().filter(|_| world.rank() == 0) else {
                return Ok((None, Start::afresh(&job)));
            };
            let locked = LockedOutput::new(path, job.ensemble.existing, &job.inputs())?;
            let start = Start::find(&job, &locked);
            locked.verify().and(start).map(|start| (Some(locked), start))
        };
        let (locked, mut start) = world.agree(begin())?;
        start.share(world);
        let strategies = job.problem.strategies(start.rows, start.preconditioner);
        let plan = Plan::among(&strategies, &job, start.todo.count().max(1), world.size(), resources)?;
        job.problem.strategy = Some(plan.strategy);
        let mut token = vec![locked.as_ref().map_or(0, LockedOutput::token)];
        world.broadcast(0, &mut token);
        let shared = job.output.as_ref().filter(|_| (1..plan.grid.ranks()).contains(&world.rank()));
        let shared = world.agree(shared.map_or(Ok(()), |path| Lease::new(path, token[0]).check_shared_folder()));
        // A lock that was lost meanwhile is missing for the other ranks too.
        world.agree(locked.iter().try_for_each(LockedOutput::verify)).and(shared)?;
        let run = Self { job, plan, start, world: world.clone(), locked, token: token[0] };
        world.agree(run.check_room()).map(|()| run)
    }

    pub fn seed(&self) -> u64 {
        self.start.seed
    }

    /// The places of the file's samples in the seed's sequence.
    pub fn indices(&self) -> std::ops::Range<u64> {
        self.start.first..self.start.first + self.start.rows
    }

    /// The rows that an earlier job has finished, if this one resumes it.
    pub fn resumed_rows(&self) -> Option<u64> {
        self.start.offsets.map(|_| self.start.rows_done())
    }

    /// If ranks stay idle for want of patches: the further levels of splitting that would give each rank one, and the
    /// ranks per field to ask for with them, unless all would be used anyway.
    pub fn split_for_idle_ranks(&self) -> Option<(u32, Option<usize>)> {
        let (ranks, work) = (self.world.size(), work(&self.job, self.start.todo.count().max(1)));
        let wanted = self.job.ranks_per_field.unwrap_or(ranks);
        if self.plan.grid.ranks() == ranks || work.patches >= wanted {
            return None;
        }
        let levels = (1..).find(|levels| work.patches << (2 * levels) >= wanted)?;
        let best = ProcessGrid::candidates(ranks, Work { patches: work.patches << (2 * levels), ..work })[0];
        Some((levels, (self.job.ranks_per_field.is_none() && best.ranks() < ranks).then_some(ranks)))
    }

    /// The size of the file, if there is one.
    pub fn disk_bytes(&self) -> Option<u128> {
        self.job.output.as_ref().map(|_| self.bytes_for(self.start.rows))
    }

    fn bytes_for(&self, rows: u64) -> u128 {
        self.job.ensemble.contents().bytes(&self.job.problem.surface, self.job.problem.basis, rows)
    }

    fn check_room(&self) -> Result<()> {
        let Some(locked) = self.locked.as_ref().filter(|_| self.start.offsets.is_none()) else { return Ok(()) };
        locked.check_room(self.bytes_for(self.start.rows), |room| {
            match (room.saturating_sub(self.bytes_for(0)) / (self.bytes_for(1) - self.bytes_for(0))) as u64 {
                0 => "make room, choose another disk, or lower -j".into(),
                rows if !self.job.ensemble.fields => format!("{} would fit", counted(rows, "sample")),
                rows => format!(
                    "{} would fit, and more with --f32, or with --no-fields and --moments or --probes",
                    counted(rows, "sample")
                ),
            }
        })
    }
}

//! Everything that is decided, and everything that is refused, before the work begins.

use super::Job;
use super::start::Start;
use crate::field::Plan;
use crate::flags::spell;
use crate::output::ensemble::{Lease, LockedOutput};
use crate::parallel::{Communicator, Resources};
use crate::units::counted;
use crate::{Error, Result};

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
    pub fn prepare(world: &Communicator, job: Job) -> Result<Self> {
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
        let resources = Resources::of(world, job.problem.options.threads);
        let (total, count) = (start.rows, start.todo.count().max(1));
        let plan = job.demand([count, total], start.preconditioner, |demand| {
            Plan::new(&job.problem, demand, world.size(), &resources)
        })?;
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
        (self.start.stored_rows > 0).then(|| self.start.rows_done())
    }

    /// Whether the file that is resumed gets more rows.
    pub fn extends(&self) -> bool {
        (1..self.start.rows).contains(&self.start.stored_rows)
    }

    /// The rows that this run is to draw.
    pub fn rows_left(&self) -> u64 {
        self.start.todo.count()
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
            if self.extends() {
                return spell("make room, or draw the further samples into a file of their own, with --first");
            } else if let Some(marker) = locked.unfinished_checkpoint().filter(|_| self.start.stored_rows > 0) {
                return format!(
                    "it is copied because an earlier job was cut off in a checkpoint and might wake. Make room, or \
                     delete {} if that job has certainly ended",
                    marker.display()
                );
            }
            match (room.saturating_sub(self.bytes_for(0)) / (self.bytes_for(1) - self.bytes_for(0))) as u64 {
                0 => spell("make room, choose another disk, or lower -j"),
                rows if !self.job.ensemble.fields => format!("{} would fit", counted(rows, "sample")),
                rows => spell(&format!(
                    "{} would fit, and more with --f32, or with --no-fields and --moments, --probes or --record",
                    counted(rows, "sample")
                )),
            }
        })
    }
}

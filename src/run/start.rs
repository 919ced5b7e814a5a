//! Where a run begins: with a new file, or with what an earlier job left.

use super::Job;
use super::rows::Rows;
use crate::flags::{either, spell};
use crate::output::ensemble::{Checkpoint, Draft, Existing, LockedOutput, Offsets, Stored};
use crate::parallel::Communicator;
use crate::solver::Preconditioner;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::{Error, Result};

pub(super) struct Start {
    pub seed: u64,
    pub first: u64,
    pub rows: u64,
    pub todo: Rows,
    /// Of the file that is resumed.
    pub offsets: Option<Offsets>,
    /// The valid checkpoint slot of that file's moments.
    pub slot: u8,
    /// The flags of that slot, on the first rank only.
    pub included: Vec<u8>,
    /// Whether the file needs nothing more.
    pub finished: bool,
    /// The worst of the rows that are done, on the first rank only.
    pub accuracy: f64,
    /// The one that the file's first run has chosen.
    pub preconditioner: Option<Preconditioner>,
}

impl Start {
    pub fn find(job: &Job, locked: &LockedOutput) -> Result<Self> {
        let resumes = job.ensemble.existing == Existing::Resume && locked.path().exists();
        if resumes { Self::resume(job, locked) } else { Ok(Self::afresh(job)) }
    }

    pub fn afresh(job: &Job) -> Self {
        let rows = job.ensemble.samples.unwrap_or(1);
        Self {
            seed: job.ensemble.seed.unwrap_or_else(rand::random),
            first: job.ensemble.first.unwrap_or(0),
            rows,
            todo: Rows::all(rows),
            offsets: None,
            slot: 0,
            included: Vec::new(),
            finished: false,
            accuracy: 0.0,
            preconditioner: None,
        }
    }

    fn resume(job: &Job, locked: &LockedOutput) -> Result<Self> {
        let path = locked.path();
        let (stored, asked, problem) = (Stored::open(path)?, &job.ensemble, &job.problem);
        let seed = asked.seed.or(stored.header.record.optional("seed")?).unwrap_or_default();
        let (first, rows) = (stored.indices[0], stored.indices.len() as u64);
        let mut differences = stored.header.differences(&job.header(seed, None), ["in the file", "here"]);
        for (name, found, given) in
            [(&*spell("--first"), first, asked.first), ("the number of samples", rows, asked.samples)]
        {
            let other = given.filter(|&given| given != found);
            differences.extend(other.map(|given| format!("{name} is {found} in the file but {given} here")));
        }
        if !stored.indices.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1])) {
            differences.push("the file's samples are not consecutive".into());
        }
        if !differences.is_empty() {
            return Err(Error::Input(format!(
                "cannot resume {}: {}. {}",
                path.display(),
                differences.join("; "),
                either(
                    &format!("`isofield info {}` gives the command that finishes it", path.display()),
                    "Give what the file has"
                )
            )));
        }
        let count = |basis| Numbering::count(&problem.surface, basis);
        stored.check_shapes(count(problem.basis), count(Uniform::new(problem.basis.level, 1)))?;

        let (checkpoint, offsets) = (stored.checkpoint()?, stored.offsets()?);
        let mut finished = stored.rows_done() as u64 == rows && stored.has_final_moments()?;
        if let Some((marker, checkpoint)) = locked.unfinished_checkpoint().zip(checkpoint.as_ref()) {
            let remedy = format!(
                "it is copied because an earlier job was cut off in a checkpoint and might wake. Make room, or delete \
                 {} if that job has certainly ended",
                marker.display()
            );
            locked
                .check_room(stored.header.contents.bytes(&problem.surface, problem.basis, rows), |_| remedy.clone())?;
            Draft::copy(locked, &stored, checkpoint)?.publish()?;
            finished = false;
        }
        let (todo, slot, included) = match checkpoint {
            Some(Checkpoint { slot, included }) => {
                (Rows::missing(included.iter().map(|&flag| flag != 0)), slot, included)
            }
            None => (Rows::missing(stored.done.iter().copied()), 0, Vec::new()),
        };
        let (finished, accuracy) = (finished && todo.count() == 0, stored.worst_accuracy().unwrap_or(0.0));
        let preconditioner = stored.header.record.optional("chosen_preconditioner")?;
        Ok(Self { seed, first, rows, todo, offsets: Some(offsets), slot, included, finished, accuracy, preconditioner })
    }

    /// Gives every rank the first rank's start.
    pub fn share(&mut self, world: &Communicator) {
        let mut numbers = vec![self.seed, self.first, self.rows, self.slot.into(), self.finished.into()];
        world.broadcast(0, &mut numbers);
        (self.seed, self.first, self.rows) = (numbers[0], numbers[1], numbers[2]);
        (self.slot, self.finished) = (numbers[3] as u8, numbers[4] == 1);
        world.broadcast(0, &mut self.todo.0);
        let mut name = self.preconditioner.map(|choice| choice.to_string()).unwrap_or_default().into_bytes();
        world.broadcast(0, &mut name);
        self.preconditioner = String::from_utf8_lossy(&name).parse().ok();
        let mut offsets = Vec::from_iter(self.offsets);
        world.broadcast(0, &mut offsets);
        self.offsets = offsets.pop();
    }

    pub fn rows_done(&self) -> u64 {
        self.rows - self.todo.count()
    }
}

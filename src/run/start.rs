//! Where a run begins: with a new file, or with what an earlier job left.

use super::Job;
use super::rows::Rows;
use crate::flags::{either, spell};
use crate::output::ensemble::{Checkpoint, Existing, Finished, LockedOutput, Offsets, Stored};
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
    /// The rows of the file that is resumed, which are fewer if it is to be extended, or else 0.
    pub stored_rows: u64,
    /// Of the file that is resumed, unless that is to be copied first.
    pub offsets: Option<Offsets>,
    /// What counts in that file. The first rank alone has the flags.
    pub kept: Finished,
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
            stored_rows: 0,
            offsets: None,
            kept: Finished { flags: Vec::new(), slot: 0 },
            finished: false,
            accuracy: 0.0,
            preconditioner: None,
        }
    }

    fn resume(job: &Job, locked: &LockedOutput) -> Result<Self> {
        let path = locked.path();
        let (stored, asked, problem) = (Stored::open(path)?, &job.ensemble, &job.problem);
        let seed = asked.seed.or(stored.header.record.optional("seed")?).unwrap_or_default();
        let (first, stored_rows) = (stored.indices[0], stored.indices.len() as u64);
        let rows = asked.samples.unwrap_or(stored_rows);
        let mut differences = stored.header.differences(&job.header(seed, None), ["in the file", "here"]);
        if let Some(given) = asked.first.filter(|&given| given != first) {
            differences.push(format!("{} is {first} in the file but {given} here", spell("--first")));
        }
        if rows < stored_rows {
            differences.push(format!("the number of samples is {stored_rows} in the file but {rows} here"));
        } else if first.checked_add(rows).is_none() {
            differences.push("the samples would run past the end of the seed's sequence".into());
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

        let is_copied = rows > stored_rows || locked.unfinished_checkpoint().is_some() && asked.moments;
        let kept = match stored.checkpoint()? {
            Some(Checkpoint { slot, included }) => Finished { flags: included, slot },
            None => Finished { flags: stored.done.iter().map(|&done| done.into()).collect(), slot: 0 },
        };
        let mut todo = Rows::missing(kept.flags.iter().map(|&flag| flag != 0));
        todo.0.extend((rows > stored_rows).then_some([stored_rows, rows]));
        let is_whole = stored.rows_done() as u64 == rows && stored.has_final_moments()?;
        Ok(Self {
            seed,
            first,
            rows,
            stored_rows,
            offsets: Some(stored.offsets()?).filter(|_| !is_copied),
            kept,
            finished: is_whole && !is_copied && todo.count() == 0,
            todo,
            accuracy: stored.worst_accuracy().unwrap_or(0.0),
            preconditioner: stored.header.record.optional("chosen_preconditioner")?,
        })
    }

    /// Gives every rank the first rank's start.
    pub fn share(&mut self, world: &Communicator) {
        let mut numbers =
            vec![self.seed, self.first, self.rows, self.kept.slot.into(), self.finished.into(), self.stored_rows];
        world.broadcast(0, &mut numbers);
        (self.seed, self.first, self.rows) = (numbers[0], numbers[1], numbers[2]);
        (self.kept.slot, self.finished, self.stored_rows) = (numbers[3] as u8, numbers[4] == 1, numbers[5]);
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

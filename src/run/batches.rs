//! The work itself: set-up, and then batch after batch.

use std::time::Instant;

use super::output::Output;
use super::process_grid::GridPosition;
use super::{Run, Summary};
use crate::field::{Batch, Engine};
use crate::output::ensemble::LockedOutput;
use crate::parallel::Phase;
use crate::memory::peak_memory;
use crate::{Error, Result};

/// How far a run has come, in the batches that each group draws.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Status {
    pub batches: u64,
    pub finished: u64,
    /// The solver's rough estimate of the share of the present batch that is done.
    pub within: f64,
}

impl Run {
    /// Does the work. Collective over the ranks that prepared it; the first one's summary is that of all.
    ///
    /// `watch` is called at every step. If it returns true on any rank, all keep their finished rows and stop. `warn`
    /// is told what the set-up finds.
    pub fn execute(&self, watch: &mut dyn FnMut(Status) -> bool, warn: fn(&str)) -> Result<Summary> {
        let position = self.plan.grid.position(&self.world, &self.job.problem.surface);
        let summary = match position.filter(|_| !self.start.finished) {
            Some(position) => self.draw_all(&position, watch, warn),
            None => Ok(Summary { peak_memory: peak_memory(), ..Summary::default() }),
        };
        // A job that has lost the file fails in many ways, and this is the cause of all.
        let summary = summary.or_else(|error| self.locked.iter().try_for_each(LockedOutput::verify).and(Err(error)))?;
        Ok(Summary { accuracy: summary.accuracy.max(self.start.accuracy), ..summary })
    }

    fn draw_all(
        &self,
        position: &GridPosition,
        watch: &mut dyn FnMut(Status) -> bool,
        warn: fn(&str),
    ) -> Result<Summary> {
        let began = Instant::now();
        let exact = self.job.load.as_ref().and_then(|load| load.exact.as_ref());
        let mut engine = Engine::new(&self.job.problem, position.decomposition.clone(), self.plan.capacity)?;
        self.job.load.iter().try_for_each(|load| engine.check_rhs(&load.rhs))?;
        match engine.condition(&position.counterparts, &mut |within| watch(Status { batches: 1, finished: 0, within }))
        {
            Err(Error::Stopped) => return Ok(Summary { stopped: true, ..Summary::default() }),
            warnings => warnings?.iter().for_each(|warning| warn(warning)),
        }
        let mut output = Output::open(self, position, &engine)?;
        let mut summary = Summary { shifts: engine.shifts(), ..Summary::default() };
        summary.setup_seconds = began.elapsed().as_secs_f64();
        let clock = position.all.clock();
        (summary.setup_traffic, summary.work_seconds[0]) = (clock.traffic(), position.all.work_seconds());
        clock.reset();

        let (width, groups) = (engine.batch_size(), self.plan.grid.groups);
        let batches = self.start.todo.count().div_ceil((width * groups) as u64);
        let mut todo = self.start.todo.iter();
        for finished in 0..batches {
            let rows = take_turn(&mut todo, width, position.group, groups);
            let mut halts = |output: &mut Option<Output>, within: f64| {
                output.iter_mut().for_each(Output::mark_durable);
                watch(Status { batches, finished, within })
                    || output.as_ref().is_some_and(Output::has_failed)
                    || self.locked.as_ref().is_some_and(LockedOutput::seems_lost)
            };
            match self.draw(&mut engine, &rows, &mut |within| halts(&mut output, within)) {
                Ok(Some(batch)) => {
                    summary.note(&batch);
                    summary.drawn += if position.leads() { rows.len() as u64 } else { 0 };
                    summary.l2_error = exact.map(|exact| engine.l2_error(&batch, exact)).transpose()?;
                    clock.time(Phase::Output, || output.as_mut().map(|output| output.accept(rows, batch)));
                }
                Ok(None) => clock.time(Phase::Output, || output.iter_mut().for_each(Output::flush)),
                Err(Error::Stopped) => summary.stopped = true,
                Err(error) => return Err(error),
            }
            let halt = halts(&mut output, 1.0) || summary.stopped;
            let mut votes = [halt, output.as_ref().is_some_and(Output::wants_checkpoint)].map(f64::from);
            position.all.max(&mut votes);
            if votes[0] > 0.0 {
                break;
            }
            if votes[1] > 0.0 && finished + 1 < batches {
                clock.time(Phase::Output, || output.as_mut().map(|output| output.commit(false)));
            }
        }
        drop(engine);
        position.all.agree(clock.time(Phase::Output, || output.map_or(Ok(()), Output::close)))?;

        summary.output_seconds = clock.seconds(Phase::Output);
        summary.solve_seconds = began.elapsed().as_secs_f64() - summary.setup_seconds - summary.output_seconds;
        summary.gather(&position.all);
        summary.stopped = summary.drawn < self.start.todo.count();
        Ok(summary)
    }

    fn draw(&self, engine: &mut Engine, rows: &[u64], watch: &mut dyn FnMut(f64) -> bool) -> Result<Option<Batch>> {
        let indices: Vec<u64> = rows.iter().map(|row| self.start.first + row).collect();
        match &self.job.load {
            _ if rows.is_empty() => Ok(None),
            Some(load) => engine.solve(&load.rhs, watch).map(Some),
            None => engine.sample(self.start.seed, &indices, watch).map(Some),
        }
    }
}

/// Deals up to `width` rows to each of `groups`, evenly, and returns those of `group`.
fn take_turn(todo: &mut impl Iterator<Item = u64>, width: usize, group: usize, groups: usize) -> Vec<u64> {
    let dealt: Vec<u64> = todo.take(width * groups).collect();
    dealt.chunks(dealt.len().div_ceil(groups).max(1)).nth(group).unwrap_or_default().to_vec()
}

//! The work itself: set-up, and then batch after batch.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::output::Output;
use super::{Run, Summary};
use crate::field::{Batch, Engine};
use crate::flags::spell;
use crate::memory::peak_memory;
use crate::monitor::Monitor;
use crate::output::ensemble::LockedOutput;
use crate::parallel::{GridPosition, Phase, lock};
use crate::{Error, Result};

/// The standard deviations whose fields single precision holds, with all their digits and their tails.
const SINGLE_RANGE: std::ops::Range<f64> = 1e-34..1e37;

impl Run {
    /// Does the work. Collective over the ranks that prepared it; the first one's summary and warnings are those of
    /// all.
    ///
    /// If the `monitor` stops any rank, all keep their finished rows and stop.
    pub fn execute(self: &Arc<Self>, monitor: &Monitor) -> Result<Summary> {
        let position = (!self.start.finished).then(|| self.plan.position(&self.job.problem, &self.world, monitor));
        let summary = position.transpose().and_then(|position| match position.flatten() {
            Some(position) => self.draw_all(&position, monitor),
            None => Ok(Summary { peak_memory: peak_memory(), ..Summary::default() }),
        });
        monitor.set_duty(None);
        let summary = summary.or_else(|error| match error {
            Error::Stopped => Ok(Summary { stopped: true, ..Summary::default() }),
            // A job that has lost the file fails in many ways, and this is the cause of all.
            error => self.locked.iter().try_for_each(LockedOutput::verify).and(Err(error)),
        })?;
        Ok(Summary { accuracy: summary.accuracy.max(self.start.accuracy), ..summary })
    }

    /// Refuses all that can be refused before a file is written or replaced.
    fn engine(&self, position: &GridPosition, monitor: &Monitor) -> Result<Engine> {
        let Some(load) = &self.job.load else {
            let mut engine = Engine::checked(&self.job.problem, &self.plan, position, monitor)?;
            engine.record(self.job.ensemble.quantities());
            if self.job.ensemble.single_precision
                && self.job.ensemble.fields
                && !SINGLE_RANGE.contains(&engine.deviation())
            {
                return Err(Error::Input(spell(&format!(
                    "--f32 cannot hold a field of the size {:.0e}: leave it out, or change the unit with --sigma",
                    engine.deviation()
                ))));
            }
            return Ok(engine);
        };
        let engine = Engine::new(&self.job.problem, &self.plan, position, monitor)?;
        position.all.agree(engine.check_rhs(&load.rhs)).map(|()| engine)
    }

    fn draw_all(self: &Arc<Self>, position: &GridPosition, monitor: &Monitor) -> Result<Summary> {
        let (began, all) = (Instant::now(), &position.all);
        let mut engine = self.engine(position, monitor)?;
        monitor.phase("laying out the file");
        let (output, recorded) =
            (Arc::new(Mutex::new(Output::open(self, position, &engine, monitor)?)), engine.strategy());
        let shared = Arc::clone(&output);
        monitor.set_duty(Some(Box::new(move || lock(&shared).as_mut().is_some_and(Output::keep_up))));
        let mut summary = Summary { shifts: engine.shifts(), ..Summary::default() };
        summary.setup_seconds = began.elapsed().as_secs_f64();
        let (clock, known) = (all.clock(), monitor.warnings().len());
        (summary.setup_traffic, summary.work_seconds[0]) = (clock.traffic(), all.work_seconds());
        clock.reset();

        let (width, groups) = (self.plan.width, self.plan.grid.groups);
        let batches = self.start.todo.count().div_ceil((width * groups) as u64);
        let mut todo = self.start.todo.iter();
        for finished in 0..batches {
            monitor.count(if self.job.load.is_some() { "solving" } else { "drawing samples" }, finished, batches);
            let rows = take_turn(&mut todo, width, position.group, groups);
            let drawn = match self.draw(&mut engine, &rows, &mut summary) {
                Err(error) if error != Error::Stopped => return Err(error),
                drawn => drawn.inspect_err(|_| monitor.stop()).ok().flatten(),
            };
            // A new file that has no row yet is laid out again if another solver has taken over, so that it names that.
            let has_changed = all.rank() == 0 && engine.strategy().preconditioner != recorded.preconditioner;
            if finished == 0 && self.start.stored_rows == 0 && all.any(has_changed) {
                *lock(&output) = None;
                *lock(&output) = Output::open(self, position, &engine, monitor)?;
            }
            summary.drawn += if drawn.is_some() && position.leads() { rows.len() as u64 } else { 0 };
            clock.time(Phase::Output, || match (lock(&output).as_mut(), drawn) {
                (Some(output), Some(batch)) => output.accept(rows, batch),
                (Some(output), None) if rows.is_empty() => output.flush(),
                _ => {}
            });
            monitor.do_duty();
            let mut votes =
                [monitor.is_stopped(), lock(&output).as_ref().is_some_and(Output::wants_checkpoint)].map(f64::from);
            all.max(&mut votes);
            if votes[0] > 0.0 {
                break;
            }
            if votes[1] > 0.0 && finished + 1 < batches {
                clock.time(Phase::Output, || lock(&output).as_mut().map(|output| output.commit(false)));
            }
        }
        summary.preconditioner = Some(engine.strategy().preconditioner);
        drop(engine);
        all.agree(clock.time(Phase::Output, || lock(&output).take().map_or(Ok(()), Output::close)))?;

        summary.output_seconds = clock.seconds(Phase::Output);
        summary.solve_seconds = began.elapsed().as_secs_f64() - summary.setup_seconds - summary.output_seconds;
        summary.gather(all);
        summary.stopped = summary.drawn < self.start.todo.count();
        for text in all.all_gather(monitor.warnings()[known..].join("\n").as_bytes()) {
            String::from_utf8_lossy(&text).lines().for_each(|warning| monitor.warn(warning));
        }
        Ok(summary)
    }

    /// `None` for no rows.
    fn draw(&self, engine: &mut Engine, rows: &[u64], summary: &mut Summary) -> Result<Option<Batch>> {
        let batch = match &self.job.load {
            _ if rows.is_empty() => return Ok(None),
            Some(load) => engine.solve(&load.rhs)?,
            None => engine.sample(self.start.seed, &Vec::from_iter(rows.iter().map(|row| self.start.first + row)))?,
        };
        let exact = self.job.load.as_ref().and_then(|load| load.exact.as_ref());
        summary.l2_error = exact.map(|exact| engine.l2_error(&batch, exact)).transpose()?;
        summary.note(&batch);
        Ok(Some(batch))
    }
}

/// Deals up to `width` rows to each of `groups`, evenly, and returns those of `group`.
fn take_turn(todo: &mut impl Iterator<Item = u64>, width: usize, group: usize, groups: usize) -> Vec<u64> {
    let dealt: Vec<u64> = todo.take(width * groups).collect();
    dealt.chunks(dealt.len().div_ceil(groups).max(1)).nth(group).unwrap_or_default().to_vec()
}

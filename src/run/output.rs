//! Takes one rank's part of each batch to the file, and marks rows done once all their parts are on disk.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Run;
use super::checkpoint::Checkpoints;
use super::opening::open_store;
use super::probes::Probes;
use super::writer::{WriteRequest, Writer};
use crate::Result;
use crate::field::{Batch, Engine, Moments};
use crate::monitor::Monitor;
use crate::output::apply_transform;
use crate::output::ensemble::{LockedOutput, Store};
use crate::parallel::Communicator;
use crate::parallel::GridPosition;
use crate::space::Owned;

pub(super) struct Output {
    run: Arc<Run>,
    store: Arc<Store>,
    writer: Writer,
    owned: Arc<Owned>,
    field: Communicator,
    probes: Probes,
    /// With moments, the checkpoints mark the rows.
    checkpoints: Option<Checkpoints>,
    /// The nodes of the moments, if there is a transform.
    nodes: Vec<[f64; 3]>,
    /// The rows of the requests that were sent and are not yet marked, and the number of requests before them.
    unmarked: VecDeque<Vec<u64>>,
    marked: u64,
    /// The first failure on this thread.
    state: Result<()>,
}

impl Output {
    /// Creates or reopens the file. Of the ranks that share shifts, only the first set writes. Collective.
    pub fn open(run: &Arc<Run>, position: &GridPosition, engine: &Engine, monitor: &Monitor) -> Result<Option<Self>> {
        let writes = position.decomposition.shifts.rank() == 0;
        let Some(store) = open_store(run, &position.all, writes, engine.strategy().preconditioner, monitor)? else {
            return Ok(None);
        };
        let holders = position.all.split(writes.into());
        position.all.agree(store.map(|store| Self::new(run, position, engine, store, holders)).transpose())
    }

    fn new(
        run: &Arc<Run>,
        position: &GridPosition,
        engine: &Engine,
        store: Store,
        holders: Communicator,
    ) -> Result<Self> {
        let (problem, ensemble, patches) = (&run.job.problem, &run.job.ensemble, engine.patches());
        let moments = ensemble.moments.then(|| Moments::new(&problem.surface, problem.basis, patches));
        let nodes =
            moments.as_ref().filter(|_| run.job.ensemble.transform.is_some()).map(|own| own.points(&problem.surface));
        let checkpoints = moments.map(|moments| Checkpoints::new(moments, position, holders, &run.start, &store));
        let values = if ensemble.fields { engine.stored() } else { 0 };
        let request_bytes = 8 * run.plan.width * (values + ensemble.probes.len() + ensemble.records.len());
        let (store, owned) = (Arc::new(store), Arc::clone(engine.owned()));
        Ok(Self {
            run: Arc::clone(run),
            checkpoints: checkpoints.transpose()?,
            writer: Writer::start(Arc::clone(&store), Arc::clone(&owned), request_bytes)?,
            owned,
            store,
            field: position.decomposition.field.clone(),
            probes: Probes::new(&run.job, patches),
            nodes: nodes.unwrap_or_default(),
            unmarked: VecDeque::new(),
            marked: 0,
            state: Ok(()),
        })
    }

    /// Collective over the field's ranks.
    pub fn accept(&mut self, rows: Vec<u64>, batch: Batch) {
        for ((_, quantity), values) in self.run.job.ensemble.records.iter().zip(&batch.records) {
            if let Some((row, _)) = rows.iter().zip(values).find(|(_, value)| !value.is_finite()) {
                let error = quantity.refusal(&format!("sample {}", self.run.start.first + row));
                return self.state = self.state.clone().and(Err(error));
            }
        }
        let probes = self.probes.evaluate(&self.run.job, &self.field, &batch, &rows, self.run.start.first);
        let added = probes.and_then(|probes| self.add_moments(&batch, &rows).map(|()| probes));
        // After a transform has failed on one rank, none may go on to mark these rows.
        let added = if self.run.job.ensemble.transform.is_some() { self.field.agree(added) } else { added };
        let probes = match added {
            Ok(probes) => probes,
            Err(error) => return self.state = self.state.clone().and(Err(error)),
        };
        if self.checkpoints.is_none() {
            self.unmarked.push_back(rows.clone());
        }
        let accuracy = (self.field.rank() == 0).then_some(batch.accuracy);
        self.writer.send(WriteRequest {
            rows,
            accuracy,
            records: if self.field.rank() == 0 { batch.records.clone() } else { Vec::new() },
            fields: self.run.job.ensemble.fields.then_some(batch),
            probes,
        });
    }

    fn add_moments(&mut self, batch: &Batch, rows: &[u64]) -> Result<()> {
        let Some(Checkpoints { moments, unsaved, .. }) = &mut self.checkpoints else { return Ok(()) };
        for (sample, &row) in rows.iter().enumerate() {
            let mut values = moments.values((&batch.layout, &self.owned), batch.sample(sample));
            if let Some(transform) = &self.run.job.ensemble.transform {
                apply_transform(transform, &self.nodes, &mut values, self.run.start.first + row)?;
            }
            moments.sums.add_sample(&values);
            unsaved.push(row);
        }
        Ok(())
    }

    /// Marks what has become durable, and tells whether the output has failed. Collective over the field's ranks.
    pub fn keep_up(&mut self) -> bool {
        self.mark_durable();
        self.state.is_err()
            || self.writer.has_failed()
            || self.run.locked.as_ref().is_some_and(LockedOutput::seems_lost)
    }

    /// Marks the rows that have become durable on all the field's ranks, without waiting for any. Collective over
    /// those.
    fn mark_durable(&mut self) {
        if self.unmarked.is_empty() {
            return;
        }
        let mut fewest = [-(self.writer.durable() as f64)];
        self.field.max(&mut fewest);
        let durable = -fewest[0] as u64;
        let rows: Vec<u64> = self.unmarked.drain(..(durable - self.marked) as usize).flatten().collect();
        self.marked = durable;
        if self.field.rank() == 0 && self.state.is_ok() {
            self.state = self.store.mark_done(&rows);
        }
    }

    /// Waits for the writer, and marks what it has written. Collective over the field's ranks.
    pub fn flush(&mut self) {
        let drained = self.writer.drain();
        self.mark_durable();
        self.state = self.state.clone().and(drained);
    }

    pub fn wants_checkpoint(&self) -> bool {
        self.checkpoints.as_ref().is_some_and(Checkpoints::is_due)
    }

    /// Makes all rows so far count. Collective over all ranks that write.
    pub fn commit(&mut self, last: bool) {
        self.flush();
        if let Some(checkpoints) = &mut self.checkpoints {
            self.state = checkpoints.save(&self.store, self.run.locked.as_ref(), self.state.clone(), last);
        }
    }

    /// Commits for the last time, and tells whether all went well.
    pub fn close(mut self) -> Result<()> {
        self.commit(true);
        let synced = self.store.sync();
        self.store.verify().and(self.state).and(synced)
    }
}

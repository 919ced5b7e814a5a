//! Writes and syncs finished batches on a thread of its own, while the next batch is computed.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::field::Batch;
use crate::output::ensemble::Store;
use crate::simd::PerLane;
use crate::space::Owned;
use crate::{Error, Result};

/// Small batches may queue up to this many bytes, and then share one sync. A large batch waits for its turn.
const QUEUE_BYTES: usize = 4 << 20;
const MAX_QUEUED: usize = 256;

/// One rank's part of a batch.
pub(super) struct WriteRequest {
    pub rows: Vec<u64>,
    /// These two on the one rank that writes them.
    pub accuracy: Option<f64>,
    pub records: Vec<PerLane>,
    pub fields: Option<Batch>,
    pub probes: Vec<(u64, Vec<f64>)>,
}

#[derive(Default)]
struct Status {
    durable: AtomicU64,
    failure: OnceLock<Error>,
}

pub(super) struct Writer {
    thread: Option<(SyncSender<WriteRequest>, JoinHandle<()>)>,
    status: Arc<Status>,
    sent: u64,
}

impl Writer {
    /// Starts a writer for the `owned` coefficients, in requests of about `request_bytes`.
    pub fn start(store: Arc<Store>, owned: Arc<Owned>, request_bytes: usize) -> Result<Self> {
        let capacity = (QUEUE_BYTES / request_bytes.max(1)).min(MAX_QUEUED);
        let ((sender, receiver), status) = (mpsc::sync_channel(capacity), Arc::<Status>::default());
        let worker = Worker { store, owned, status: Arc::clone(&status) };
        let serve = move || {
            if let Err(error) = worker.serve(&receiver, capacity) {
                _ = worker.status.failure.set(error);
            }
        };
        let thread = thread::Builder::new().name("writer".into()).spawn(serve);
        let thread = thread.map_err(|error| {
            Error::Input(format!("cannot start a thread ({error}): raise the limits on memory and processes"))
        })?;
        Ok(Self { thread: Some((sender, thread)), status, sent: 0 })
    }

    /// Waits while the queue is full. After a failure the request is dropped, and never counts as durable.
    pub fn send(&mut self, request: WriteRequest) {
        self.sent += 1;
        if let Some((sender, _)) = &self.thread {
            sender.send(request).ok();
        }
    }

    /// The number of requests, from the first on, that are safely on disk.
    pub fn durable(&self) -> u64 {
        self.status.durable.load(Ordering::Acquire)
    }

    pub fn has_failed(&self) -> bool {
        self.thread.as_ref().is_none_or(|(_, thread)| thread.is_finished())
    }

    /// Waits until every request is durable.
    pub fn drain(&self) -> Result<()> {
        while self.durable() < self.sent {
            if self.has_failed() {
                let panicked = || Error::Failed("internal error: the thread that writes the file has ended".into());
                return Err(self.status.failure.get().cloned().unwrap_or_else(panicked));
            }
            thread::sleep(Duration::from_micros(200));
        }
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.thread.take() {
            drop(sender);
            _ = thread.join();
        }
    }
}

struct Worker {
    store: Arc<Store>,
    owned: Arc<Owned>,
    status: Arc<Status>,
}

impl Worker {
    fn serve(&self, requests: &Receiver<WriteRequest>, capacity: usize) -> Result<()> {
        let mut written = 0;
        for first in requests {
            for request in std::iter::once(first).chain(requests.try_iter().take(capacity)) {
                self.write(request)?;
                written += 1;
            }
            self.store.sync()?;
            self.status.durable.store(written, Ordering::Release);
        }
        Ok(())
    }

    fn write(&self, request: WriteRequest) -> Result<()> {
        request.probes.iter().try_for_each(|(row, values)| self.store.write_probes(*row, values))?;
        request.accuracy.map(|accuracy| self.store.write_accuracy(&request.rows, accuracy)).transpose()?;
        for (record, values) in request.records.iter().enumerate() {
            self.store.write_record(record, &request.rows, values)?;
        }
        let Some(batch) = request.fields else { return Ok(()) };
        for (sample, &row) in request.rows.iter().enumerate() {
            self.owned
                .each_piece(batch.sample(sample), |first, piece| self.store.write_coefficients(row, first, piece))?;
        }
        Ok(())
    }
}

//! The threads of one process, each with its scratch memory, and the sums that they add to.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::{Communicator, ExactSum};
use crate::flags::spell;
use crate::simd::{LANES, Lanes, PerLane, Real, Register, Scratch};
use crate::{Error, Result};

/// Work on fewer coefficients than this is over before another thread has woken.
const SERIAL_BELOW: usize = 4096;
/// A pass over so many coefficients pushes the one before out of the last cache.
const BEYOND_CACHE: usize = 1 << 16;
/// A thread takes small chunks in runs of about so many entries.
const RUN: usize = 1024;

/// The calling thread and a rayon pool of the others. The caller takes part, so that it alone ever calls MPI.
pub(crate) struct Threads {
    pool: Option<ThreadPool>,
    workers: Vec<Mutex<Worker>>,
    /// Each pass runs against the one before, and so starts with what is still in the cache.
    backwards: AtomicBool,
}

/// What one thread keeps between tasks.
pub(crate) struct Worker {
    pub scratch: Scratch,
    index: usize,
}

/// Inner products under way. Each thread adds to a part of its own.
pub(crate) struct Sums(Vec<Mutex<LaneSums>>);

/// One sum for each lane, whose bits do not depend on the order of the terms.
pub(crate) struct LaneSums([ExactSum; LANES]);

impl Threads {
    pub fn new(count: usize) -> Result<Self> {
        let pool = (count > 1).then(|| ThreadPoolBuilder::new().num_threads(count - 1).build()).transpose();
        let pool = pool.map_err(|cause| {
            Error::Input(format!("cannot start {count} threads ({cause}); {}", spell("lower --threads")))
        })?;
        let worker = |index| Mutex::new(Worker { scratch: Scratch::default(), index });
        Ok(Self { pool, workers: (0..count.max(1)).map(worker).collect(), backwards: AtomicBool::new(false) })
    }

    /// How many threads share work on this many coefficients.
    pub fn sharing(&self, coefficients: usize) -> usize {
        self.workers.len().min(1 + coefficients / SERIAL_BELOW)
    }

    /// Runs `task` on every item, in any order. `coefficients` is the size of the whole.
    pub fn each<I: DoubleEndedIterator<Item: Send>>(
        &self,
        coefficients: usize,
        items: I,
        task: impl Fn(I::Item, &mut Worker) + Sync,
    ) {
        let backwards = coefficients >= BEYOND_CACHE && self.backwards.fetch_not(Ordering::Relaxed);
        // Behind a pointer the task is compiled once.
        let task: &(dyn Fn(I::Item, &mut Worker) + Sync) = &task;
        let (count, mut items) = (self.sharing(coefficients), items);
        let mut next = || if backwards { items.next_back() } else { items.next() };
        let mut slots = Vec::new();
        let mut alone = (count == 1).then(|| lock(&self.workers[0]));
        while let Some(item) = next() {
            match &mut alone {
                Some(worker) => task(item, worker),
                None => slots.push(Mutex::new(Some(item))),
            }
        }
        self.share(count, slots.len(), backwards, &|index, worker| {
            let item = lock(&slots[if backwards { slots.len() - 1 - index } else { index }]).take();
            item.into_iter().for_each(|item| task(item, worker));
        });
    }

    /// Each thread has the same share in every pass, which its caches and its memory then hold. Once that is done, it
    /// helps the others from the far ends of theirs.
    fn share(&self, count: usize, total: usize, backwards: bool, task: &(dyn Fn(usize, &mut Worker) + Sync)) {
        let Some(pool) = self.pool.as_ref().filter(|_| total > 0) else { return };
        let shares: Vec<_> = (0..count).map(|k| Mutex::new(k * total / count..(k + 1) * total / count)).collect();
        let work = &|own: usize| {
            let worker = &mut lock(&self.workers[own]);
            for (place, share) in shares.iter().cycle().skip(own).take(count).enumerate() {
                let take = if backwards == (place == 0) { Range::next_back } else { Range::next };
                std::iter::from_fn(|| take(&mut lock(share))).for_each(|index| task(index, worker));
            }
        };
        pool.in_place_scope(|scope| {
            if count == self.workers.len() {
                scope.spawn_broadcast(|_, context| work(context.index() + 1));
            } else {
                (1..count).for_each(|own| scope.spawn(move |_| work(own)));
            }
            work(0);
        });
    }

    /// Runs `task` on every chunk of `data`, with the chunk's index.
    pub fn each_chunk<X: Send>(
        &self,
        data: &mut [X],
        chunk: usize,
        task: impl Fn(usize, &mut [X], &mut Worker) + Sync,
    ) {
        self.each_weighted(data.len(), data, chunk, task);
    }

    /// As [`Self::each_chunk`], where all tasks together work on so many `coefficients`.
    pub fn each_weighted<X: Send>(
        &self,
        coefficients: usize,
        data: &mut [X],
        chunk: usize,
        task: impl Fn(usize, &mut [X], &mut Worker) + Sync,
    ) {
        if data.is_empty() {
            return;
        }
        let run = RUN.div_ceil(chunk);
        self.each(coefficients, data.chunks_mut(run * chunk).enumerate(), |(index, chunks), worker| {
            for (offset, chunk) in chunks.chunks_mut(chunk).enumerate() {
                task(index * run + offset, chunk, worker);
            }
        });
    }

    /// Runs `task` on the matching chunks of two arrays.
    pub fn each_pair<X: Send>(
        &self,
        a: &mut [X],
        b: &mut [X],
        chunk: usize,
        task: impl Fn(usize, &mut [X], &mut [X]) + Sync,
    ) {
        let (size, run) = (a.len(), RUN.div_ceil(chunk));
        self.each(size, a.chunks_mut(run * chunk).zip(b.chunks_mut(run * chunk)).enumerate(), |(index, (a, b)), _| {
            for (offset, (a, b)) in a.chunks_mut(chunk).zip(b.chunks_mut(chunk)).enumerate() {
                task(index * run + offset, a, b);
            }
        });
    }

    /// The results of `task` for `0..count`, each of which is worth a thread.
    pub fn map<X: Send>(&self, count: usize, task: impl Fn(usize) -> X + Sync) -> Vec<X> {
        let mut results: Vec<Option<X>> = (0..count).map(|_| None).collect();
        let size = count.saturating_sub(1) * SERIAL_BELOW;
        self.each(size, results.iter_mut().enumerate(), |(index, result), _| *result = Some(task(index)));
        results.into_iter().flatten().collect()
    }

    /// Zeros.
    pub fn sums(&self) -> Sums {
        Sums(self.workers.iter().map(|_| Mutex::new(LaneSums::new())).collect())
    }
}

impl Sums {
    pub fn of(&self, worker: &Worker) -> MutexGuard<'_, LaneSums> {
        lock(&self.0[worker.index])
    }

    /// Adds outside any task.
    pub fn add(&self, terms: &PerLane) {
        lock(&self.0[0]).add(terms);
    }

    /// The totals over the threads and the `ranks`.
    pub fn total(self, ranks: &Communicator) -> PerLane {
        let mut total = lock(&self.0[0]);
        for part in &self.0[1..] {
            total.0.iter_mut().zip(&lock(part).0).for_each(|(total, sum)| total.merge(sum));
        }
        ranks.total(&mut total.0);
        std::array::from_fn(|lane| total.0[lane].value())
    }
}

/// A panic in one task reaches the caller through rayon, so poison carries no news.
pub(crate) fn lock<X>(mutex: &Mutex<X>) -> MutexGuard<'_, X> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl LaneSums {
    fn new() -> Self {
        Self(std::array::from_fn(|_| ExactSum::new()))
    }

    pub fn add(&mut self, terms: &PerLane) {
        self.0.iter_mut().zip(terms).for_each(|(sum, &term)| sum.add(term));
    }

    /// Adds the lanes of one register.
    #[inline(always)]
    pub fn add_part<T: Real, R: Register<T>>(&mut self, terms: R, part: usize) {
        let mut lanes = Lanes::<T>::zero();
        terms.store(&mut lanes, part);
        let width = LANES / R::PARTS;
        for lane in part * width..(part + 1) * width {
            self.0[lane].add(lanes.0[lane].into());
        }
    }
}

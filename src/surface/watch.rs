//! What lets the long loops over a surface's data stop, tell their progress, and refuse what does not fit in memory.
//!
//! Those loops lie deep in the readers, so the monitor is not passed down to each: a thread has it for the length of a
//! call.

use std::cell::{Cell, RefCell};

use rayon::prelude::*;

use super::message::Parsed;
use crate::memory::Memory;
use crate::monitor::{Hooks, Monitor};
use crate::{Error, Result};

/// A loop asks the monitor once in so many steps.
const STRIDE: usize = 1024;
/// Parallel work is done in chunks of so many items, between which the monitor is asked.
const CHUNK: usize = 16 * STRIDE;
/// Less is not worth a look at the system's limits, and so much is left over for small things.
pub(super) const SMALL_BYTES: usize = 2 << 20;
const MORE_MEMORY: &str = ", or ask for more memory";

thread_local! {
    static MONITOR: RefCell<Option<Monitor>> = const { RefCell::new(None) };
    static TICKS: Cell<usize> = const { Cell::new(0) };
}

/// Gives the thread its former monitor back.
struct Former(Option<Monitor>);

impl Drop for Former {
    fn drop(&mut self) {
        MONITOR.set(self.0.take());
    }
}

/// Lets the loops within `work` ask `monitor`. After a stop the outcome is [`Error::Stopped`], whatever a reader
/// made of it.
pub(crate) fn under<T>(monitor: &Monitor, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let _former = Former(MONITOR.replace(Some(monitor.clone())));
    let outcome = work();
    monitor.check().and(outcome)
}

/// For the binding: reading files and locating points within `work` end once `should_stop` says so.
#[doc(hidden)]
pub fn interruptible<T>(should_stop: fn() -> bool, work: impl FnOnce() -> Result<T>) -> Result<T> {
    under(&Monitor::new(&Hooks::default().interrupt(should_stop)), work)
}

/// This thread's monitor, for work that other threads share.
pub(crate) fn monitor() -> Option<Monitor> {
    MONITOR.with_borrow(Clone::clone)
}

pub(crate) fn is_stopped() -> bool {
    monitor().is_some_and(|monitor| monitor.is_stopped())
}

pub(crate) fn check() -> Parsed<()> {
    if is_stopped() { Err(Error::Stopped.to_string()) } else { Ok(()) }
}

pub(super) fn phase(name: &str) -> Parsed<()> {
    monitor().inspect(|monitor| monitor.phase(name));
    check()
}

/// A step of a loop whose length is not known.
pub(super) fn tick() -> Parsed<()> {
    if TICKS.replace(TICKS.get().wrapping_add(1)).is_multiple_of(STRIDE) { check() } else { Ok(()) }
}

/// Step `index` of the `count` that make up the phase.
pub(super) fn step(index: usize, count: usize) -> Parsed<()> {
    if !index.is_multiple_of(STRIDE) {
        return Ok(());
    }
    monitor().inspect(|monitor| monitor.advance(index as f64 / count as f64));
    check()
}

/// `make(0)` to `make(count − 1)`, in parallel.
pub(super) fn map<T: Send>(count: usize, make: impl Fn(usize) -> T + Sync) -> Parsed<Vec<T>> {
    let mut all = Vec::with_capacity(count);
    for first in (0..count).step_by(CHUNK) {
        step(first, count)?;
        all.par_extend((first..count.min(first + CHUNK)).into_par_iter().with_min_len(16).map(&make));
    }
    Ok(all)
}

/// Whether a failure came from [`require`], so that no other way should be tried: results must not depend on the memory.
pub(crate) fn is_shortage(cause: &str) -> bool {
    cause.ends_with(MORE_MEMORY)
}

/// Refuses the `subject` of a sentence if the further `bytes` that it needs are not free.
pub(crate) fn require(subject: &str, bytes: usize, remedy: &str) -> Parsed<()> {
    if bytes < SMALL_BYTES {
        return Ok(());
    }
    let (needed, remedy) = (bytes.saturating_add(SMALL_BYTES) as u64, format!("{remedy}{MORE_MEMORY}"));
    Memory::available().require(subject, needed, &remedy).map_err(|shortage| shortage.to_string())
}

//! Saves the running sums of the moments so that no kill can lose a sample or count it twice.
//!
//! The file has two slots, each with the sums and the list of the rows in them. A checkpoint fills the slot that is not
//! in use, syncs, and then switches with one byte. Only after that are the rows marked done.

use std::time::{Duration, Instant};

use super::rows::Rows;
use super::start::Start;
use crate::Result;
use crate::field::{Moments, Sums};
use crate::output::ensemble::{LockedOutput, Store};
use crate::parallel::Communicator;
use crate::parallel::GridPosition;

const MIN_INTERVAL: Duration = Duration::from_millis(200);
/// The time between checkpoints, in units of the time that the last one took.
const INTERVAL_PER_COST: u32 = 20;

pub(super) struct Checkpoints {
    /// This group's samples, and in the first group also those of earlier jobs.
    pub moments: Moments,
    /// The ranks that hold sums.
    holders: Communicator,
    counterparts: Communicator,
    slot: u8,
    /// The rows in the valid slot, and their flags, which the first rank alone keeps.
    count: u64,
    included: Vec<u8>,
    /// The rows that were added to `moments` since the last checkpoint.
    pub unsaved: Rows,
    due: Instant,
}

impl Checkpoints {
    /// Takes up the sums that an earlier job has saved, in place of the zeros in `moments`.
    pub fn new(
        mut moments: Moments,
        position: &GridPosition,
        holders: Communicator,
        start: &Start,
        store: &Store,
    ) -> Result<Self> {
        let mut included = start.kept.flags.clone();
        included.resize(if holders.rank() == 0 { start.rows as usize } else { 0 }, 0);
        if start.rows_done() > 0 && position.counterparts.rank() == 0 {
            store.read_sums(start.kept.slot, &moments.ranges(), &mut moments.sums)?;
        }
        Ok(Self {
            moments,
            holders,
            counterparts: position.counterparts.clone(),
            slot: start.kept.slot,
            count: start.rows_done(),
            included,
            unsaved: Rows::default(),
            due: Instant::now() + MIN_INTERVAL,
        })
    }

    pub fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }

    /// Saves the sums, if every holder's rows are `ready`. The `last` save also writes the mean and variance. The first
    /// rank gives the `locked` output.
    pub fn save(&mut self, store: &Store, locked: Option<&LockedOutput>, ready: Result<()>, last: bool) -> Result<()> {
        self.holders.agree(ready)?;
        let began = Instant::now();
        let added = Rows(self.counterparts.all_gather(&std::mem::take(&mut self.unsaved).0).concat());
        self.count += added.count();
        if locked.is_some() {
            added.iter().for_each(|row| self.included[row as usize] = 1);
        }
        let mut total = self.moments.sums.clone();
        self.counterparts.sum_ordered(&mut total.values);
        self.counterparts.sum_ordered(&mut total.squares);

        let marker = locked.map(|locked| locked.begin_checkpoint(self.holders.size())).transpose();
        let marker = self.holders.agree(marker)?;
        let written = self.write(store, &total, last);
        marker.into_iter().for_each(|marker| marker.remove());
        written?;
        self.on_first(|| store.mark_included(&self.included))?;
        self.slot = 1 - self.slot;
        self.due = Instant::now() + MIN_INTERVAL.max(INTERVAL_PER_COST * began.elapsed());
        Ok(())
    }

    /// Fills the slot that is not in use, and switches to it. When this returns, no rank is writing any more.
    fn write(&self, store: &Store, total: &Sums, last: bool) -> Result<()> {
        let (slot, nodes) = (1 - self.slot, self.moments.ranges());
        self.on_first(|| {
            store.write_count(0)?;
            store.write_included(slot, &self.included)?;
            if last { store.sync() } else { Ok(()) }
        })?;
        let fill = || {
            store.write_sums(slot, &nodes, total)?;
            if last {
                store.write_moments(&nodes, total, self.count)?;
            }
            store.sync()
        };
        self.holders.agree(if self.counterparts.rank() == 0 { fill() } else { Ok(()) })?;
        self.on_first(|| {
            store.select_slot(slot)?;
            if last {
                store.write_count(self.count)?;
            }
            store.sync()
        })
    }

    fn on_first(&self, step: impl FnOnce() -> Result<()>) -> Result<()> {
        self.holders.agree(if self.holders.rank() == 0 { step() } else { Ok(()) })
    }
}

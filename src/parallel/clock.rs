//! Where one rank's time goes, and how much it communicates.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// The parts of a run that are timed apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Operator,
    Preconditioner,
    Exchange,
    Reductions,
    Output,
}

/// What one rank has sent so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Traffic {
    /// Rounds of messages between neighbours.
    pub exchanges: u64,
    pub messages: u64,
    pub bytes: u64,
    /// Collective calls of any kind.
    pub reductions: u64,
    /// The length of the results of those calls.
    pub reduction_bytes: u64,
}

#[derive(Debug, Default)]
struct State {
    running: Option<(Phase, Instant)>,
    seconds: [f64; 5],
    traffic: Traffic,
}

/// Exclusive timers and message counters. Only the thread that drives the computation uses them.
#[derive(Debug, Default)]
pub(crate) struct Clock(Mutex<State>);

impl Clock {
    /// Charges `work` to `phase`, pausing the phase around it.
    pub fn time<R>(&self, phase: Phase, work: impl FnOnce() -> R) -> R {
        self.charge(Some(phase), work)
    }

    /// Starts all timers and counters again from zero.
    pub fn reset(&self) {
        *self.state() = State::default();
    }

    pub fn seconds(&self, phase: Phase) -> f64 {
        self.state().seconds[phase as usize]
    }

    pub fn traffic(&self) -> Traffic {
        self.state().traffic
    }

    pub(super) fn phase(&self) -> Option<Phase> {
        self.state().running.map(|(phase, _)| phase)
    }

    pub(super) fn charge<R>(&self, phase: Option<Phase>, work: impl FnOnce() -> R) -> R {
        let outer = self.switch(phase);
        let result = work();
        self.switch(outer);
        result
    }

    pub(super) fn count(&self, update: impl FnOnce(&mut Traffic)) {
        update(&mut self.state().traffic);
    }

    fn switch(&self, phase: Option<Phase>) -> Option<Phase> {
        let now = Instant::now();
        let mut state = self.state();
        let (ended, since) = std::mem::replace(&mut state.running, phase.map(|phase| (phase, now)))?;
        state.seconds[ended as usize] += now.saturating_duration_since(since).as_secs_f64();
        Some(ended)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

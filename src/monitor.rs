//! What a long call and its caller tell each other: the progress, the warnings, and the wish to stop.

use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Error, Result};

type Test = dyn Fn() -> bool + Send + Sync;
type Report = dyn Fn(&str, f64) + Send + Sync;

/// The caller's functions. Both are called on the caller's own thread, and neither changes a result.
#[derive(Clone, Default)]
pub(crate) struct Hooks {
    interrupt: Option<Arc<AssertUnwindSafe<Box<Test>>>>,
    progress: Option<Arc<AssertUnwindSafe<Box<Report>>>>,
}

impl Hooks {
    pub fn interrupt(self, should_stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { interrupt: Some(Arc::new(AssertUnwindSafe(Box::new(should_stop)))), ..self }
    }

    pub fn progress(self, report: impl Fn(&str, f64) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(AssertUnwindSafe(Box::new(report)))), ..self }
    }
}

impl PartialEq for Hooks {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl std::fmt::Debug for Hooks {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}

/// How far the work has come.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Status {
    /// Such as "factorising".
    pub phase: String,
    /// The equal parts of the phase that are finished, and all of them. A phase that cannot tell has none.
    pub finished: u64,
    pub parts: u64,
    /// A rough estimate of the share of the present part that is done.
    pub within: f64,
    /// Whether another program does the work, which a user should learn at once.
    pub is_external: bool,
}

impl Status {
    /// The share of the phase that is done.
    pub fn share(&self) -> f64 {
        ((self.finished as f64 + self.within) / self.parts.max(1) as f64).clamp(0.0, 1.0)
    }
}

/// A handle that any thread may hold. Every long loop asks it whether to stop.
#[derive(Clone)]
pub(crate) struct Monitor(Arc<Shared>);

struct Shared {
    hooks: Hooks,
    /// See [`this_thread`].
    caller: AtomicUsize,
    is_stopped: AtomicBool,
    state: Mutex<State>,
    duty: Mutex<Option<Box<dyn FnMut() -> bool + Send>>>,
}

#[derive(Default)]
struct State {
    status: Status,
    /// The index and the count of each piece of work that is under way.
    open: Vec<[f64; 2]>,
    warnings: Vec<String>,
    echo: Option<fn(&str)>,
}

/// A number that no other living thread has, and that is cheap to get.
fn this_thread() -> usize {
    thread_local!(static MARK: u8 = const { 0 });
    MARK.with(|mark| std::ptr::from_ref(mark).addr())
}

impl Default for Monitor {
    /// One that nobody listens to.
    fn default() -> Self {
        Self::new(&Hooks::default())
    }
}

impl Monitor {
    /// For a call on this thread.
    pub fn new(hooks: &Hooks) -> Self {
        let (caller, is_stopped) = (this_thread().into(), false.into());
        Self(Arc::new(Shared { hooks: hooks.clone(), caller, is_stopped, state: Mutex::default(), duty: None.into() }))
    }

    /// Begins another call, on this thread. A stop of the one before is forgotten.
    pub fn begin_call(&self) {
        self.0.caller.store(this_thread(), Ordering::Relaxed);
        self.0.is_stopped.store(false, Ordering::Relaxed);
    }

    /// Whether this call is to stop. On the caller's thread that asks the caller; others learn of it from there.
    pub fn is_stopped(&self) -> bool {
        let Shared { hooks, caller, is_stopped, .. } = &*self.0;
        let asks =
            |test: &Arc<AssertUnwindSafe<Box<Test>>>| caller.load(Ordering::Relaxed) == this_thread() && test.0();
        if !is_stopped.load(Ordering::Relaxed) && hooks.interrupt.as_ref().is_some_and(asks) {
            self.stop();
        }
        self.was_stopped()
    }

    /// The same without asking.
    pub fn was_stopped(&self) -> bool {
        self.0.is_stopped.load(Ordering::Relaxed)
    }

    pub fn stop(&self) {
        self.0.is_stopped.store(true, Ordering::Relaxed);
    }

    /// [`Self::is_stopped`] as an error, for work that this process does alone.
    pub fn check(&self) -> Result<()> {
        if self.is_stopped() { Err(Error::Stopped) } else { Ok(()) }
    }

    /// Sets what is to be done wherever the ranks of a field agree on stopping. By returning true it stops the call.
    pub fn set_duty(&self, duty: Option<Box<dyn FnMut() -> bool + Send>>) {
        *self.0.duty.lock().unwrap_or_else(PoisonError::into_inner) = duty;
    }

    pub fn do_duty(&self) {
        if self.0.duty.lock().unwrap_or_else(PoisonError::into_inner).as_mut().is_some_and(|duty| duty()) {
            self.stop();
        }
    }

    /// Begins a phase whose length is not known.
    pub fn phase(&self, phase: &str) {
        self.count(phase, 0, 0);
    }

    /// Begins a phase in which another program works.
    pub fn wait_for(&self, phase: String) {
        self.update(|state| state.status = Status { phase, is_external: true, ..Status::default() });
    }

    /// Tells that so many of the equal `parts` of a phase are finished.
    pub fn count(&self, phase: &str, finished: u64, parts: u64) {
        self.update(|state| state.status = Status { phase: phase.into(), finished, parts, ..Status::default() });
    }

    /// Does `work` as piece `index` of `count` equal pieces of the present work.
    pub fn within<R>(&self, index: usize, count: usize, work: impl FnOnce() -> R) -> R {
        self.state().open.push([index as f64, count as f64]);
        let result = work();
        self.state().open.pop();
        result
    }

    /// Does `work` whose own progress says nothing of the whole.
    pub fn aside<R>(&self, work: impl FnOnce() -> R) -> R {
        self.within(0, usize::MAX, work)
    }

    /// Tells the share of the present work that is done. The progress never falls within a part.
    pub fn advance(&self, share: f64) {
        self.update(|State { status, open, .. }| {
            let share = open.iter().rev().fold(share, |share, [index, count]| (index + share) / count);
            status.within = status.within.max(share);
        });
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state());
        if let Some(report) = &self.0.hooks.progress {
            let status = self.status();
            report.0(&status.phase, status.share());
        }
    }

    pub fn status(&self) -> Status {
        self.state().status.clone()
    }

    /// Keeps a warning, unless it was given before.
    pub fn warn(&self, warning: impl Into<String>) {
        let (mut state, warning) = (self.state(), warning.into());
        if !state.warnings.contains(&warning) {
            state.echo.iter().for_each(|echo| echo(&warning));
            state.warnings.push(warning);
        }
    }

    /// Hands all warnings to `echo`: those so far now, and later ones as they come.
    pub fn echo_warnings(&self, echo: fn(&str)) {
        let mut state = self.state();
        if state.echo.replace(echo).is_none() {
            state.warnings.iter().for_each(|warning| echo(warning));
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.state().warnings.clone()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_nest_and_never_fall() {
        let monitor = Monitor::default();
        monitor.count("drawing", 1, 2);
        monitor.within(1, 2, || monitor.within(2, 4, || monitor.advance(0.5)));
        monitor.advance(0.25);
        assert_eq!(monitor.status().share(), (1.0 + (1.0 + 2.5 / 4.0) / 2.0) / 2.0);
    }

    #[test]
    fn only_the_callers_thread_asks_and_the_others_follow() {
        let monitor = Monitor::new(&Hooks::default().interrupt(|| true));
        let elsewhere = || std::thread::scope(|scope| scope.spawn(|| monitor.is_stopped()).join().unwrap());
        assert!(!elsewhere() && monitor.is_stopped() && elsewhere());
        monitor.begin_call();
        assert!(!elsewhere());
    }
}

//! Runs the library away from the interpreter's thread, which meanwhile releases the GIL, looks for Ctrl-C and
//! shows the progress.
//!
//! Each call has threads of its own. A `fork` would leave the locks that they hold closed for ever in the child, so it
//! waits for all calls but those of a sampler, which may take hours and which the child prepares again.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::{Duration, Instant};

use isofield::Error;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

const POLL: Duration = Duration::from_millis(50);

/// The progress is shown after so long, and then ever more rarely.
const QUIET: Duration = Duration::from_secs(2);

/// After Ctrl-C the work has so long to end in order. It is then left to end by itself.
const GRACE: Duration = Duration::from_millis(700);

/// That of a program's main thread, which the readers are tested with.
const STACK_BYTES: usize = 8 << 20;

/// How often a `fork` and a call look whether the other has ended.
const PAUSE: Duration = Duration::from_millis(1);

/// The calls that a `fork` waits for, and the forks that a call waits for. Both rise only under the GIL.
static CALLS: AtomicUsize = AtomicUsize::new(0);
static FORKS: AtomicUsize = AtomicUsize::new(0);

/// Counts in [`CALLS`] while it lives.
struct Call;

impl Call {
    fn begin(py: Python) -> Self {
        wait_for(py, &FORKS);
        CALLS.fetch_add(1, Ordering::SeqCst);
        Self
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        CALLS.fetch_sub(1, Ordering::SeqCst);
    }
}

fn wait_for(py: Python, count: &AtomicUsize) {
    while count.load(Ordering::SeqCst) > 0 {
        py.detach(|| std::thread::sleep(PAUSE));
    }
}

#[pyfunction]
pub fn before_fork(py: Python) {
    FORKS.fetch_add(1, Ordering::SeqCst);
    wait_for(py, &CALLS);
}

#[pyfunction]
pub fn after_fork(is_child: bool) {
    FORKS.store(if is_child { 0 } else { FORKS.load(Ordering::SeqCst).saturating_sub(1) }, Ordering::SeqCst);
}

/// What a call and the interpreter's thread share.
#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    /// What the library is doing, and the share of it that is done.
    progress: Mutex<(String, f64)>,
}

thread_local! {
    static SHARED: RefCell<Arc<Shared>> = RefCell::default();
}

/// Notes how far the call that this thread works for has come.
pub fn report(phase: &str, share: f64) {
    SHARED
        .with_borrow(|shared| *shared.progress.lock().unwrap_or_else(PoisonError::into_inner) = (phase.into(), share));
}

/// Hands the progress to the package, which decides whether to show it.
fn show(py: Python, shared: &Shared, elapsed: Duration) -> PyResult<()> {
    let (phase, share) = shared.progress.lock().unwrap_or_else(PoisonError::into_inner).clone();
    py.import("isofield._progress")?.call_method1("show", (phase, share, elapsed.as_secs_f64())).map(drop)
}

/// Whether the call that this thread works for was interrupted.
pub fn should_stop() -> bool {
    SHARED.with_borrow(|shared| shared.stop.load(Ordering::Relaxed))
}

/// For loops over many fields.
pub fn check() -> isofield::Result<()> {
    if should_stop() { Err(Error::Stopped) } else { Ok(()) }
}

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Input(message) => PyValueError::new_err(message),
        other => PyRuntimeError::new_err(other.to_string()),
    }
}

pub fn run<T: Send + 'static>(py: Python, work: impl FnOnce() -> isofield::Result<T> + Send + 'static) -> PyResult<T> {
    let call = Call::begin(py);
    run_on(py, None, move || (work(), call).0)
}

/// `threads` bounds the work outside the solver, which has its own.
pub fn run_on<T: Send + 'static>(
    py: Python,
    threads: Option<usize>,
    work: impl FnOnce() -> isofield::Result<T> + Send + 'static,
) -> PyResult<T> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(cores).clamp(1, cores)).stack_size(STACK_BYTES);
    let pool = pool.build().map_err(|cause| PyRuntimeError::new_err(format!("cannot start threads: {cause}")))?;
    let (shared, (sender, receiver)) = (Arc::<Shared>::default(), mpsc::channel());
    let own = Arc::clone(&shared);
    pool.spawn(move || {
        SHARED.set(own);
        _ = sender.send(catch_unwind(AssertUnwindSafe(work)));
    });
    let (began, mut next) = (Instant::now(), QUIET);
    py.detach(move || {
        loop {
            match receiver.recv_timeout(POLL) {
                Ok(Ok(result)) => return result.map_err(exception),
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                _ => {
                    return Err(PyRuntimeError::new_err(
                        "isofield met an internal error; standard error has the details",
                    ));
                }
            }
            // An interpreter that is shutting down has no signals to give.
            let (elapsed, is_due) = (began.elapsed(), began.elapsed() >= next);
            next = if is_due { elapsed + QUIET.max(elapsed / 4) } else { next };
            let attend =
                |py: Python| py.check_signals().and_then(|()| if is_due { show(py, &shared, elapsed) } else { Ok(()) });
            if let Some(Err(interruption)) = Python::try_attach(attend) {
                shared.stop.store(true, Ordering::Relaxed);
                _ = receiver.recv_timeout(GRACE);
                return Err(interruption);
            }
        }
    })
}

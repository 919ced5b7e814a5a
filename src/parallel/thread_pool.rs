//! A rayon pool beside the calling thread, which stays awake between the passes of an iteration.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use rayon::{ThreadPoolBuilder, Yield};

use crate::{Error, Result};

/// A thread waits so long before it sleeps. Waking it takes as long as a whole pass over a coarse level.
const PATIENCE: Duration = Duration::from_millis(2);

pub(super) struct ThreadPool {
    pool: rayon::ThreadPool,
    activity: Arc<Activity>,
}

#[derive(Default)]
struct Activity {
    passes: AtomicUsize,
    /// The threads of the pool that are looking out for the next pass.
    awake: AtomicUsize,
}

impl ThreadPool {
    /// `count` includes the caller.
    pub fn new(count: usize) -> Result<Self> {
        let pool = ThreadPoolBuilder::new().num_threads(count - 1).build();
        let pool =
            pool.map_err(|cause| Error::Failed(format!("cannot start {count} threads ({cause}); lower --threads")))?;
        Ok(Self { pool, activity: Arc::default() })
    }

    /// Runs `work` on so many threads, with the number of each. The caller is number 0.
    pub fn run(&self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        self.activity.passes.fetch_add(1, Ordering::Relaxed);
        if self.activity.awake.load(Ordering::Relaxed) == 0 {
            self.activity.awake.store(self.pool.current_num_threads(), Ordering::Relaxed);
            let activity = Arc::clone(&self.activity);
            self.pool.spawn_broadcast(move |_| activity.look_out());
        }
        let busy = AtomicUsize::new(count - 1);
        let help = |own: usize| {
            work(own);
            busy.fetch_sub(1, Ordering::Relaxed);
        };
        self.pool.in_place_scope(|scope| {
            if count > self.pool.current_num_threads() {
                scope.spawn_broadcast(|_, context| help(context.index() + 1));
            } else {
                (1..count).for_each(|own| scope.spawn(move |_| help(own)));
            }
            work(0);
            let since = Instant::now();
            while busy.load(Ordering::Relaxed) > 0 && since.elapsed() < PATIENCE {
                std::thread::yield_now();
            }
        });
    }
}

impl Activity {
    /// Takes the pool's jobs until no pass has begun for a while. Any other process may have the core meanwhile.
    fn look_out(&self) {
        let (mut seen, mut since) = (self.passes.load(Ordering::Relaxed), Instant::now());
        while since.elapsed() < PATIENCE {
            let has_worked = rayon::yield_now() == Some(Yield::Executed);
            let passes = self.passes.load(Ordering::Relaxed);
            if has_worked || passes != seen {
                (seen, since) = (passes, Instant::now());
            } else {
                std::thread::yield_now();
            }
        }
        self.awake.fetch_sub(1, Ordering::Relaxed);
    }
}

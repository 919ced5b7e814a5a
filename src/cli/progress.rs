//! Shows how far the work is and how long the rest will take: a bar on a terminal, and plain lines in a log.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::{console, signals};
use crate::monitor::{Hooks, Monitor, Status};
use crate::parallel::Communicator;
use crate::units::duration;

const TICK: Duration = Duration::from_millis(100);
const BAR_STEPS: u64 = 1000;
/// The time left is shown only while the rates of the earlier and of the later parts differ by less than this factor.
const STEADY: f64 = 1.5;

/// The monitor of a command, which hears the signals. On the first rank a thread shows it, however busy the others are.
pub(super) struct Progress {
    pub monitor: Monitor,
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    pub fn start(world: &Communicator) -> Self {
        let (monitor, (sender, receiver)) =
            (Monitor::new(&Hooks::default().interrupt(signals::stop_requested)), mpsc::channel());
        let shown = monitor.clone();
        let show = move || {
            let mut display = Display::new();
            while receiver.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                display.show(shown.status());
            }
            Some(shown.status()).filter(|status| status.is_external).into_iter().for_each(|last| display.show(last));
            display.bar.iter().for_each(ProgressBar::finish_and_clear);
        };
        monitor.phase("reading the input");
        // Where no thread can be started, the work goes on unseen.
        let thread = (world.rank() == 0).then(|| std::thread::Builder::new().name("progress".into()).spawn(show).ok());
        Self { monitor, thread: thread.flatten().map(|thread| (sender, thread)) }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.thread.take() {
            drop(sender);
            _ = thread.join();
        }
    }
}

struct Display {
    /// On a terminal only. Its own estimate of the time left is not used, as that trusts any update.
    bar: Option<ProgressBar>,
    began: Instant,
    /// The present phase, the seconds at which it began, and its pace.
    phase: (String, f64, Pace),
    /// The seconds at which the next update is shown.
    next: f64,
    has_named_program: bool,
}

impl Display {
    fn new() -> Self {
        let style = ProgressStyle::with_template("[{bar:30}] {wide_msg}").expect("the template is valid");
        let bar =
            Some(ProgressBar::new(BAR_STEPS).with_style(style.progress_chars("# "))).filter(|bar| !bar.is_hidden());
        Self {
            next: if bar.is_some() { 0.2 } else { 2.0 },
            bar,
            began: Instant::now(),
            phase: Default::default(),
            has_named_program: false,
        }
    }

    fn show(&mut self, status: Status) {
        let elapsed = self.began.elapsed().as_secs_f64();
        if status.phase != self.phase.0 {
            self.phase = (status.phase.clone(), elapsed, Pace::default());
        }
        let (phase, since, pace) = &mut self.phase;
        pace.note(status.finished, elapsed - *since);
        let is_news = status.is_external && !std::mem::replace(&mut self.has_named_program, true);
        if elapsed < self.next && !is_news {
            return;
        }
        let left =
            pace.seconds_left(status.parts, elapsed - *since).map(|left| format!(", about {} left", duration(left)));
        let share = if status.parts > 0 || status.within > 0.0 {
            format!(" {:.0}%", (100.0 * status.share()).floor())
        } else {
            String::new()
        };
        let text = format!("{phase}:{share} after {}{}", duration(elapsed), left.unwrap_or_default());
        if let Some(bar) = &self.bar {
            bar.set_position((status.share() * BAR_STEPS as f64) as u64);
            bar.set_message(text);
        } else {
            console::note(format_args!("progress  {text}"));
            self.next = elapsed + (elapsed / 4.0).clamp(3.0, 300.0);
        }
    }
}

/// The measured rate of equal parts of work.
#[derive(Default)]
struct Pace {
    /// The parts finished and the time then: at the first count, and whenever that has doubled.
    doublings: Vec<(u64, f64)>,
    latest: (u64, f64),
}

impl Pace {
    fn note(&mut self, finished: u64, elapsed: f64) {
        if finished > self.latest.0 {
            self.latest = (finished, elapsed);
            if self.doublings.last().is_none_or(|last| finished >= 2 * last.0) {
                self.doublings.push(self.latest);
            }
        }
    }

    /// `None` unless finished parts support it. The first part does not count, as it may hold set-up, and nor is the
    /// last foretold, as it may be short.
    fn seconds_left(&self, total: u64, elapsed: f64) -> Option<f64> {
        let (finished, then) = self.latest;
        let per_part = |&(from, time): &(u64, f64)| (then - time) / (finished - from) as f64;
        let recent = per_part(self.doublings.iter().rfind(|mark| 2 * mark.0 <= finished)?);
        let overall = per_part(&self.doublings[0]);
        let is_steady = recent < STEADY * overall && overall < STEADY * recent;
        // The present part must not be much overdue, as it is when the machine has stalled.
        let is_on_time = elapsed - then < (2.0 * recent).max(0.1 * elapsed);
        let left = total.saturating_sub(finished) as f64 * recent - (elapsed - then).min(recent);
        (is_steady && is_on_time && total > finished + 1 && left > recent).then_some(left)
    }
}

#[cfg(test)]
mod tests {
    use super::Pace;

    fn left(seconds: &[f64], total: u64, since: f64) -> Option<f64> {
        let (mut pace, mut elapsed) = (Pace::default(), 0.0);
        for (finished, part) in (1..).zip(seconds) {
            elapsed += part;
            pace.note(finished, elapsed);
        }
        pace.seconds_left(total, elapsed + since)
    }

    #[test]
    fn the_time_left_follows_the_finished_parts_but_the_first() {
        assert_eq!(left(&[30.0, 2.0], 12, 0.5), Some(19.5));
        assert_eq!(left(&[2.0; 9], 12, 0.0), Some(6.0));
    }

    #[test]
    fn it_is_not_shown_without_a_steady_measured_rate() {
        assert_eq!(left(&[], 1, 40.0), None);
        assert_eq!(left(&[2.0], 12, 1.0), None);
        assert_eq!(left(&[2.0; 4], 12, 9.0), None);
        assert_eq!(left(&[1.0, 1.0, 1.0, 1.0, 9.0, 9.0, 9.0, 9.0], 100, 0.0), None);
        assert_eq!(left(&[2.0; 11], 12, 0.0), None);
    }
}

//! Shows how far the work is and how long the rest will take: a bar on a terminal, and plain lines in a log.

use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};

use super::console;
use crate::units::duration;

const BAR_STEPS: u64 = 1000;
/// The time left is shown only while the rates of the earlier and of the later parts differ by less than this factor.
const STEADY: f64 = 1.5;

pub(super) struct Progress {
    /// On a terminal only. Its own estimate of the time left is not used, as that trusts any update.
    bar: Option<ProgressBar>,
    /// The time of the first update. The set-up before it says nothing about the pace.
    began: Option<Instant>,
    pace: Pace,
    /// Seconds after that, at which the next update is shown.
    next: f64,
}

impl Progress {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("[{bar:30}] {msg}").expect("the template is valid");
        let bar = ProgressBar::new(BAR_STEPS).with_style(style.progress_chars("# "));
        let bar = Some(bar).filter(|bar| !bar.is_hidden());
        Self { next: if bar.is_some() { 0.2 } else { 2.0 }, bar, began: None, pace: Pace::default() }
    }

    /// Shows an estimated share of the work, which is too rough to tell the time left.
    pub fn update(&mut self, fraction: f64) {
        self.show(fraction, None);
    }

    /// Shows work of `total` equal parts, of which `finished` are done, and an estimated share `within` of the next.
    pub fn update_parts(&mut self, finished: u64, total: u64, within: f64) {
        let elapsed = self.elapsed();
        self.pace.note(finished, elapsed);
        self.show((finished as f64 + within) / total as f64, self.pace.seconds_left(total, elapsed));
    }

    fn elapsed(&mut self) -> f64 {
        self.began.get_or_insert_with(Instant::now).elapsed().as_secs_f64()
    }

    fn show(&mut self, fraction: f64, left: Option<f64>) {
        let (elapsed, fraction) = (self.elapsed(), fraction.clamp(0.0, 1.0));
        if elapsed < self.next {
            return;
        }
        let left = left.map(|left| format!(", about {} left", duration(left))).unwrap_or_default();
        let status = format!("{:.0}% after {}{left}", (100.0 * fraction).floor(), duration(elapsed));
        if let Some(bar) = &self.bar {
            bar.set_position((fraction * BAR_STEPS as f64) as u64);
            bar.set_message(status);
            self.next = elapsed + 0.1;
        } else {
            console::note(format_args!("progress  {status}"));
            self.next = elapsed + (elapsed / 4.0).clamp(5.0, 300.0);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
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
        let left = (total - finished) as f64 * recent - (elapsed - then).min(recent);
        (is_steady && is_on_time && total - finished > 1 && left > recent).then_some(left)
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

//! Shows how far the work is and how long the rest will take: a bar on a terminal, and plain lines in a log.

use std::io::IsTerminal;
use std::time::Instant;

use super::console;
use crate::output::units::duration;

const BAR_WIDTH: usize = 30;

pub(super) struct Progress {
    terminal: bool,
    /// The time and the fraction of the first update. The set-up before it says nothing about the pace.
    first: Option<(Instant, f64)>,
    /// Seconds after that, at which the next update is shown.
    next: f64,
    bar_is_showing: bool,
}

impl Progress {
    pub fn new() -> Self {
        let terminal = std::io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        Self { terminal, first: None, next: if terminal { 0.2 } else { 2.0 }, bar_is_showing: false }
    }

    pub fn update(&mut self, fraction: f64) {
        let (began, at_first) = *self.first.get_or_insert_with(|| (Instant::now(), fraction));
        let elapsed = began.elapsed().as_secs_f64();
        if elapsed < self.next {
            return;
        }
        let status = status(at_first, fraction.clamp(0.0, 1.0), elapsed);
        if self.terminal {
            let filled = ((fraction * BAR_WIDTH as f64) as usize).min(BAR_WIDTH);
            console::emit(&format!("\r[{:<BAR_WIDTH$}] {status}\x1b[K", "#".repeat(filled)));
            (self.next, self.bar_is_showing) = (elapsed + 0.1, true);
        } else {
            console::note(format_args!("progress  {status}"));
            self.next = elapsed + (elapsed / 4.0).clamp(5.0, 300.0);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.bar_is_showing {
            console::emit("\r\x1b[K");
        }
    }
}

fn status(at_first: f64, fraction: f64, elapsed: f64) -> String {
    let percent = format!("{:.0}% after {}", (100.0 * fraction).floor(), duration(elapsed));
    if fraction <= at_first {
        return percent;
    }
    format!("{percent}, about {} left", duration(elapsed * (1.0 - fraction) / (fraction - at_first)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_time_left_follows_the_pace_so_far() {
        assert_eq!(super::status(0.0, 0.25, 30.0), "25% after 30 s, about 1 min 30 s left");
        assert_eq!(super::status(0.0, 0.0, 30.0), "0% after 30 s");
    }
}

//! Results go to standard output, and everything else to standard error. A closed stream is no reason to panic.

use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};

use crate::{Error, Result};

/// Prints a result and a newline. A reader that has gone away, such as `head`, is not an error.
pub(super) fn print(text: impl Display) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match writeln!(out, "{text}").and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Failed(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error in one piece, so that the lines of several processes do not mix. On a terminal it
/// takes the place of the progress bar, which is drawn again below.
pub(super) fn note(text: impl Display) {
    let clear = if std::io::stderr().is_terminal() { "\r\x1b[K" } else { "" };
    _ = std::io::stderr().write_all(format!("{clear}{text}\n").as_bytes());
}

pub(super) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// A command that stops has said itself what it kept.
pub(super) fn report(error: &Error) {
    if *error != Error::Stopped {
        note(format_args!("error: {error}"));
    }
}

/// Lines of a label and a text, with the texts aligned.
#[derive(Default)]
pub(super) struct Table(Vec<(String, String)>);

impl Table {
    pub fn row(&mut self, label: &str, text: impl Display) {
        self.0.push((label.into(), text.to_string()));
    }
}

impl Display for Table {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let width = self.0.iter().map(|(label, _)| label.len()).fold(8, usize::max);
        let lines: Vec<String> =
            self.0.iter().map(|(label, text)| format!("{label:<width$}  {text}").trim_end().into()).collect();
        formatter.write_str(&lines.join("\n"))
    }
}

/// Six significant digits at most, with an exponent only for very large and very small numbers.
pub(super) fn short(value: f64) -> String {
    crate::units::digits(value, 6)
}

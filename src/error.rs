//! The one error type of the crate.

/// Why a call did not finish. Each message names the cause and, where there is one, the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The arguments or an input file are wrong, or ask for more than can fit. Exit status 2.
    #[error("{0}")]
    Input(String),
    /// The work failed on the way, as with a full disk or an iteration that did not converge. Exit status 1.
    #[error("{0}")]
    Failed(String),
    /// A stop was requested before the work was done. Exit status 75.
    #[error("stopped early")]
    Stopped,
}

/// The result of every fallible call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

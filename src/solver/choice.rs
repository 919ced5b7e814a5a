//! The choice of solver, as the user names it and as a plan completes it.

use super::cholesky::Storage;
use crate::choice::named_choice;

/// The preconditioner of the conjugate gradient method.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preconditioner {
    /// The one that a cost model expects to be fastest, among those that fit in memory.
    #[default]
    Auto,
    /// BPX with the tensor smoother.
    Bpx,
    /// BPX with diagonal scaling.
    BpxDiag,
    /// BPX with symmetric Gauss–Seidel sweeps. It assembles the matrix of every level.
    BpxSsor,
    /// A multigrid V-cycle with the tensor smoother.
    VCycle,
    /// A multigrid V-cycle whose smoother is an incomplete Cholesky factor. It stores one for each shift.
    Incomplete,
    /// A sparse Cholesky factor by nested dissection. It stores one for each shift.
    Direct,
}

named_choice!(Preconditioner, "preconditioner", {
    Auto => "auto", Bpx => "bpx", BpxDiag => "bpx-diag", BpxSsor => "bpx-ssor", VCycle => "v-cycle",
    Incomplete => "incomplete", Direct => "direct",
});

/// A preconditioner with all that is decided about it beforehand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Strategy {
    /// Never `Auto`.
    pub preconditioner: Preconditioner,
    /// Whether `Direct` or `Bpx` works in double precision throughout.
    pub is_double: bool,
    pub storage: Storage,
}

impl Strategy {
    /// As the user would name it.
    pub fn named(preconditioner: Preconditioner) -> Self {
        Self { preconditioner, is_double: false, storage: Storage::All }
    }

    /// The size of its numbers, in those of single precision.
    pub(super) fn words(self) -> f64 {
        if self.is_double { 2.0 } else { 1.0 }
    }
}

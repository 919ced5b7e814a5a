//! The choice of preconditioner.

use crate::choice::named_choice;

/// The preconditioner of the conjugate gradient method.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preconditioner {
    /// The one expected to be fastest.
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
}

named_choice!(Preconditioner, "preconditioner", {
    Auto => "auto", Bpx => "bpx", BpxDiag => "bpx-diag", BpxSsor => "bpx-ssor", VCycle => "v-cycle",
});

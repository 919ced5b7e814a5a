//! Fractional powers of a positive number as short sums of shifted reciprocals.
//!
//! `λ^(−β) ≈ Π_stages Σ_terms weight/(λ + shift)` on the spectrum. With λ standing for `M⁻¹A`, each term is one solve
//! with `A + shift·M`. Only `libm` and plain arithmetic are used, so every rank finds the same bits.

mod budget;
mod elliptic;
mod expansion;
mod interpolant;
mod lowest;
mod power;
mod rational;
mod root;
mod rule;
mod sinc;
mod terms;
#[cfg(test)]
mod tests;

pub(crate) use elliptic::{square_root, square_root_terms};
pub(crate) use expansion::expand;
pub(crate) use power::{Applied, LoadKind, Power, rational_terms};
pub(crate) use root::{Root, RootRule};
pub(crate) use rule::{MAX_SINC_NODES, Rule};
pub use rule::{Method, Splitting};
pub(crate) use terms::Term;

//! The size of a complete factor, and the time that it takes.

use crate::solver::workload::{Fit, Share, VECTOR, Workload, linear};

/// The entries for each coefficient: the first times `p` to the second for each halving of a patch, and the third for
/// each halving of the graph of patches. They are fitted to counts.
const FILL: [f64; 3] = [7.0, 1.75, 3.0];
/// A solve, and the moves of the factorisation, by the entries.
const SUBSTITUTION: Fit = [60.0, 1.3];
const MOVES: Fit = [400.0, 9.5];
/// The dense work for each entry, by the length of the largest separator.
const DENSE: f64 = 0.015;
/// The fronts that are open at one time hold up to so many doubles for each coefficient.
const FRONTS: f64 = 60.0;

/// The factor of one shift on one level. Times are for each coefficient of the finest level.
pub(in crate::solver) struct Estimate {
    pub factorisation: f64,
    pub substitution: f64,
    /// Over all ranks.
    pub bytes: f64,
    /// On one rank: the vector in the order of elimination, and what a factorisation holds only while it runs.
    pub vector_bytes: f64,
    pub building_bytes: f64,
}

impl Estimate {
    /// A number of the factor takes so many times four bytes as `words` says.
    pub fn new(work: &Workload, share: Share, level: u32, words: f64) -> Self {
        let (p, side, dofs) = (work.basis.degree as f64, work.side(level), work.dofs(level));
        // The separators within the patches are `p` lines wide.
        let inside = FILL[0] * libm::pow(p, FILL[1]) * libm::log2(side / (p + 1.0)).max(0.0) * (1.0 - 2.0 / side);
        let entries = inside.max(0.5 * (p + 1.0).powi(2)) + FILL[2] * libm::log2(work.patches() + 1.0);
        let (part, own) = (dofs / work.dofs(work.basis.level), share.patches * dofs);
        Self {
            factorisation: part * (linear(MOVES, entries) + DENSE * entries * p * dofs.sqrt()),
            substitution: part * linear(SUBSTITUTION, entries) * words,
            bytes: 4.0 * words * dofs * entries,
            vector_bytes: (work.stored(share, level) + own) * words * VECTOR,
            building_bytes: work.stencil_bytes(share, level) + own * 8.0 * entries.min(FRONTS),
        }
    }
}

//! The solvers in the order of their stated cost, and those that take over where one fails.

use super::cholesky::Storage;
use super::workload::{Estimate, Share, Workload};
use super::{Preconditioner, Strategy, baseline, direct, multigrid};

/// Another solver takes over only after so many times the planned steps, and not before it would have been faster.
const PATIENCE: f64 = 4.0;

/// A solver that is tried in its turn.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Attempt {
    pub strategy: Strategy,
    /// The steps of one solve after which the next attempt takes over.
    pub patience: Option<usize>,
}

impl Workload<'_> {
    pub fn estimate(&self, strategy: Strategy, share: Share) -> Estimate {
        let by_patch = Share { is_joined: false, ..share };
        let estimate = match strategy.preconditioner {
            Preconditioner::Direct => return direct::estimate(self, strategy, share),
            Preconditioner::BpxDiag | Preconditioner::BpxSsor => baseline::estimate(self, strategy, by_patch),
            _ => multigrid::estimate(self, strategy, by_patch),
        };
        // The copies of a load and of its solution.
        let copies =
            self.subdomain(share).map_or(0.0, |_| 16.0 * share.width as f64 * self.stored(by_patch, self.basis.level));
        Estimate { bytes: estimate.bytes + copies, ..estimate }
    }

    /// The ways to solve with `preconditioner`, or with any for `Auto`: the fastest first.
    pub fn strategies(&self, preconditioner: Preconditioner) -> Vec<Strategy> {
        let named = match preconditioner {
            // On level 0 every cycle is the direct solver.
            Preconditioner::Auto if self.basis.level > 0 => &[Preconditioner::VCycle, Preconditioner::Incomplete][..],
            Preconditioner::Auto | Preconditioner::Direct => &[],
            named => return vec![Strategy::named(named)],
        };
        let mut strategies = Vec::from_iter(named.iter().copied().map(Strategy::named).chain(direct::strategies(self)));
        strategies
            .sort_by(|&a, &b| self.estimate(a, Share::WHOLE).time.total_cmp(&self.estimate(b, Share::WHOLE).time));
        strategies
    }

    /// `first`, then one of the `strategies` that a hard problem troubles less, and last double precision: each if it
    /// `fits` in memory.
    pub fn attempts(&self, first: Strategy, strategies: &[Strategy], fits: impl Fn(Strategy) -> bool) -> Vec<Attempt> {
        let sturdier = match first.preconditioner {
            Preconditioner::VCycle => &[Preconditioner::Direct, Preconditioner::Incomplete][..],
            Preconditioner::Incomplete => &[Preconditioner::Direct],
            _ => &[],
        };
        let named = |&name| strategies.iter().copied().find(|&other| other.preconditioner == name && fits(other));
        let second = sturdier.iter().find_map(named);
        let patience = second.map(|second| {
            let [own, other] = [first, second].map(|strategy| self.estimate(strategy, Share::WHOLE));
            (own.steps * PATIENCE.max(other.time / own.time)).ceil() as usize
        });
        let doubles = match second.unwrap_or(first) {
            Strategy { is_double: true, .. } => Vec::new(),
            last @ Strategy { preconditioner: Preconditioner::Direct, .. } => {
                vec![last, Strategy { storage: Storage::Latest, ..last }]
            }
            Strategy { preconditioner: Preconditioner::BpxDiag | Preconditioner::BpxSsor, .. } => Vec::new(),
            _ => vec![Strategy::named(Preconditioner::Bpx)],
        };
        let double =
            doubles.into_iter().map(|strategy| Strategy { is_double: true, ..strategy }).find(|&own| fits(own));
        let later = second.into_iter().chain(double).map(|strategy| Attempt { strategy, patience: None });
        [Attempt { strategy: first, patience }].into_iter().chain(later).collect()
    }
}

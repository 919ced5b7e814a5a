//! The time and the memory of the direct solver.

use super::multishift::LEAST_SHIFTS;
use crate::simd::{LANES, Real};
use crate::solver::cholesky::{self, Storage};
use crate::solver::shifts::MAX_SHIFTS;
use crate::solver::workload::{Estimate, Share, USUAL_SHARE, VECTOR, Workload};
use crate::solver::{Preconditioner, Strategy};

/// A single batch uses each factor once. They are then not kept if they would take more bytes than this.
const WORTH_KEEPING: f64 = 1e9;
/// Among many shifts, the factors of the large ones drop most entries. On average this share of the work is left.
const KEPT: f64 = 0.7;

/// Whether factors in precision `T` can be expected to finish all shifts together, with one solve each.
fn is_one_solve<T: Real>(work: &Workload) -> bool {
    let error = (LANES as f64).sqrt() * work.rounding::<T>();
    (LEAST_SHIFTS..=MAX_SHIFTS).contains(&work.shifts) && error < USUAL_SHARE * work.tol
}

/// The precisions and the storage that may pay.
pub(in crate::solver) fn strategies(work: &Workload) -> Vec<Strategy> {
    let (gains_by_double, mut strategies) = (!is_one_solve::<f32>(work) && is_one_solve::<f64>(work), Vec::new());
    for is_double in [false].into_iter().chain(gains_by_double.then_some(true)) {
        let kept = Strategy { is_double, ..Strategy::named(Preconditioner::Direct) };
        let factor = cholesky::cost::Estimate::new(work, Share::WHOLE, work.basis.level, kept.words());
        let is_used_once = work.samples <= LANES as u64 && work.solves == work.shifts;
        strategies.extend((!is_used_once || work.factors() * factor.bytes <= WORTH_KEEPING).then_some(kept));
        strategies.push(Strategy { storage: Storage::Latest, ..kept });
    }
    strategies
}

pub(in crate::solver) fn estimate(work: &Workload, strategy: Strategy, share: Share) -> Estimate {
    let (level, words, batches, solves) = (work.basis.level, strategy.words(), work.batches(), work.solves as f64);
    let mut factor = cholesky::cost::Estimate::new(work, share, level, words);
    if work.shifts >= LEAST_SHIFTS {
        (factor.factorisation, factor.substitution) = (KEPT * factor.factorisation, KEPT * factor.substitution);
    }
    let (kept, set_up) = match strategy.storage {
        Storage::All => (work.factors(), work.assembly() + work.factors() * factor.factorisation),
        Storage::Latest => (1.0, solves * batches * (work.assembly() + factor.factorisation)),
    };
    // The residual takes half a solve to measure, and a whole one to correct.
    let is_corrected = work.needs_double() && !strategy.is_double;
    let residuals = work.residuals() / if work.subdomain(share).is_some() { work.copies() } else { 1.0 };
    let refined = factor.substitution * if is_corrected { 2.0 } else { 1.5 } + residuals;
    let solving = if strategy.is_double || is_one_solve::<f32>(work) {
        batches * (work.shifts as f64 * factor.substitution + (1.0 + solves - work.shifts as f64) * refined)
    } else {
        (batches + 1.0) * solves * refined
    };

    let sum =
        if work.shifts >= LEAST_SHIFTS { share.patches * work.dofs(level) * (2.0 + 2.0 * words) * VECTOR } else { 0.0 };
    let (vectors, building) = (work.refinement_bytes(share, words, true) + sum, factor.building_bytes);
    // Factors that are kept are made before the vectors.
    let rest = if strategy.storage == Storage::All { vectors.max(building) } else { vectors + building };
    Estimate {
        time: set_up + solving + work.touch(kept * factor.bytes),
        steps: 1.0,
        bytes: share.patches * kept * factor.bytes + factor.vector_bytes + rest,
        welcome_bytes: 0.0,
        coarsest: level,
    }
}

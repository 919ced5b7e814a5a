//! The cost model by which `auto` chooses.
//!
//! It counts nanoseconds of one core for each coefficient. The constants were fitted to profiles on a processor with AVX2,
//! and only their ratios matter. The model knows nothing of timings, threads or ranks, so those change no bit.

use super::Preconditioner;
use super::direct::Storage;
use super::strategy::{LEAST_SPANS, Strategy, Workload};
use crate::simd::LANES;

/// The first touch of one byte of a factor.
const BYTE: f64 = 1.0;
/// A solve gains about so many digits more than the tolerance has.
const EXTRA_DIGITS: f64 = 0.7;
/// The surrogate takes over from so many spans on, on patches up to this unevenness.
const SURROGATE: (usize, f64) = (64, 30.0);
/// The measurement of a contraction, in batches: for a complete factor, and for an incomplete one.
const CALIBRATION: [f64; 2] = [1.0, 1.5];

/// What the parts of a solve cost, each for all sixteen lanes.
struct Parts {
    /// A product in a step of CG or within a cycle.
    product: f64,
    /// The Gauss residuals of one solve, and its way from the load and to the result.
    residuals: f64,
    /// One solve with the incomplete factor, and with the tensor smoother.
    incomplete: f64,
    tensor: f64,
    /// The entries of the finest level's matrix.
    assembly: f64,
    /// The complete factor of the coarsest level: its making, and one solve with it.
    factorisation: f64,
    substitution: f64,
}

impl Parts {
    fn new(work: &Workload, strategy: &Strategy) -> Self {
        let (p, side, dofs) = (work.basis.degree as f64, work.basis.size() as f64, work.dofs(work.basis.level));
        let stored = work.surface.patch_count() as f64 * side * side / dofs;
        let gauss = stored * 10.0 * libm::pow(p + 1.0, 1.9) * (1.0 + 4.0 / side);
        let has_surrogate = work.basis.spans() >= SURROGATE.0 && work.distortion.unevenness < SURROGATE.1;
        let coarsest = strategy.coarsest(work.surface, work.basis);
        let (share, entries) = (work.dofs(coarsest) / dofs, work.entries(coarsest));
        Self {
            product: if has_surrogate { stored * (22.0 + 8.0 * p) } else { gauss },
            residuals: gauss * if work.needs_double() { 2.6 } else { 1.0 } + 40.0 * stored,
            incomplete: stored * (17.0 + 1.1 * work.incomplete_entries()),
            tensor: stored * (22.0 + 5.0 * p),
            assembly: stored * 10.0 * (p + 1.0).powi(3),
            // The moves grow with the entries, and the dense work with the largest separators too.
            factorisation: share * (500.0 + entries * (11.0 + 0.017 * p * work.dofs(coarsest).sqrt())),
            substitution: share * (60.0 + 1.3 * entries),
        }
    }
}

/// The set-up and all solves, without what is the same for all strategies.
pub(super) fn cost(work: &Workload, strategy: &Strategy) -> f64 {
    let (parts, digits) = (Parts::new(work, strategy), EXTRA_DIGITS - libm::log10(work.tol));
    let (batches, solves, large) = (work.samples.div_ceil(LANES as u64) as f64, work.solves as f64, work.dominated());
    // An incomplete factor alone gains three digits a step where the mass dominates.
    let large_shift = digits / 3.0 * (parts.incomplete + parts.product) + parts.residuals;
    let memory = BYTE * work.factor_bytes(strategy) / work.dofs(work.basis.level);
    memory
        + match strategy.preconditioner {
            Preconditioner::Direct => {
                let large = if strategy.is_mixed { large } else { 0.0 };
                let set_up = match strategy.storage {
                    Storage::All => parts.assembly + (1.0 - large) * work.factors() * parts.factorisation,
                    Storage::Latest => (1.0 - large) * solves * batches * (parts.assembly + parts.factorisation),
                };
                let solve = parts.substitution * if work.needs_double() { 2.0 } else { 1.5 } + parts.residuals;
                set_up + (batches + CALIBRATION[0]) * solves * ((1.0 - large) * solve + large * large_shift)
            }
            Preconditioner::Incomplete => {
                let (skew, unevenness) = (work.distortion.skew, work.distortion.unevenness);
                let steps = digits * (0.35 * libm::pow(skew, 0.5)).max(0.55 * libm::pow(unevenness, 0.08));
                let solve = steps * step(&parts, parts.incomplete) + parts.residuals;
                let set_up = 1.3 * parts.assembly + work.factors() * (parts.factorisation + 4.0 * parts.incomplete);
                set_up + (batches + CALIBRATION[1]) * solves * ((1.0 - large) * solve + large * large_shift)
            }
            _ => {
                let small_patches = if work.basis.spans() < LEAST_SPANS { 2.0 } else { 1.0 };
                let steps = digits * 0.5 * work.distortion.unevenness.sqrt().max(1.7) * small_patches;
                // The shifts of a few samples share the lanes. Alone in them, a shift has a first guess, and a large one needs
                // few levels.
                let shared = (solves * work.samples as f64 / LANES as f64).ceil();
                let passes = shared.min(batches * solves * (1.0 - 0.6 * large)).max(shared / 2.0);
                let solve = steps * step(&parts, parts.tensor) + 1.8 * parts.residuals;
                work.factors() * parts.factorisation + (passes + 1.0) * solve
            }
        }
}

/// A step of CG with a V-cycle. The coarser levels add three tenths, and the transfers and updates about a product.
fn step(parts: &Parts, smoother: f64) -> f64 {
    2.6 * (smoother + parts.product) + parts.substitution + parts.product + 30.0
}

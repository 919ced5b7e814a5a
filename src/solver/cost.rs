//! The cost model by which `auto` chooses.
//!
//! It counts nanoseconds of one core for each coefficient, with all sixteen lanes. The constants were fitted to
//! profiles on a processor with AVX2, and only their ratios matter. The model knows nothing of timings, threads or
//! ranks, so those change no bit.

use super::Preconditioner;
use super::direct::Storage;
use super::strategy::Strategy;
use super::workload::Workload;
use crate::simd::LANES;

/// `a + b x`, or `a x^b`.
type Fit = [f64; 2];

/// The Gauss operator, as a power of `p + 1`. Each side of a patch adds the work of so many columns.
const GAUSS: Fit = [10.0, 1.9];
const GAUSS_SIDE: f64 = 4.0;
/// The Gauss residuals of a solve that needs double precision, in products of single precision.
const DOUBLE_RESIDUAL: f64 = 2.6;
/// The surrogate and the tensor smoother, by the degree.
const SURROGATE: Fit = [22.0, 8.0];
const TENSOR: Fit = [22.0, 5.0];
/// The surrogate takes over from so many spans on, on patches up to this unevenness.
const SURROGATE_FROM: (usize, f64) = (64, 30.0);
/// A solve with the incomplete factor and with the complete one, by their entries.
const INCOMPLETE: Fit = [17.0, 1.1];
const SUBSTITUTION: Fit = [60.0, 1.3];
/// The matrix, as a power of `p + 1`.
const ASSEMBLY: Fit = [10.0, 3.0];
/// A complete factor: its moves by the entries, and the dense work for each entry by the length of the largest
/// separator.
const FACTOR_MOVES: Fit = [400.0, 9.5];
const FACTOR_DENSE: f64 = 0.015;
/// An incomplete factor, in solves with it.
const INCOMPLETE_FACTOR: f64 = 4.0;
/// The passes over whole vectors in a solve, and in a step of CG.
const SOLVE_PASSES: f64 = 40.0;
const STEP_PASSES: f64 = 30.0;
/// All levels of a cycle, in times the finest.
const LEVELS: f64 = 1.3;
/// The first touch of one byte of a factor.
const BYTE: f64 = 1.0;
/// The measurement of a contraction, in batches.
const CALIBRATION: f64 = 1.5;

/// A solve gains about so many digits more than the tolerance has.
const EXTRA_DIGITS: f64 = 0.7;
/// The steps for each digit with the incomplete factor: the greater of a power of the skew and one of the unevenness.
/// Where the mass dominates it gains three digits a step.
const INCOMPLETE_STEPS: [Fit; 2] = [[0.42, 0.5], [0.66, 0.08]];
const DOMINATED_STEPS: f64 = 1.0 / 3.0;
/// The same with the tensor smoother: a power of the unevenness, but at least the second number.
const TENSOR_STEPS: (Fit, f64) = ([0.62, 0.5], 1.05);
/// On patches with fewer spans, the tensor smoother takes twice the steps.
const SMALL_PATCH: usize = 16;
/// The Gauss residuals of a solve with the tensor smoother, and the share of its work that a dominated shift saves.
const TENSOR_RESIDUALS: f64 = 1.8;
const DOMINATED_SAVING: f64 = 0.6;

/// A single batch uses each factor once. They are then not kept if they would take more bytes than this.
const WORTH_KEEPING: f64 = 1e9;

impl Workload<'_> {
    /// The ways to solve with `preconditioner`, or with any for `Auto`: the fastest first.
    pub fn strategies(&self, preconditioner: Preconditioner) -> Vec<Strategy> {
        let named = match preconditioner {
            // On level 0 every cycle is the direct solver.
            Preconditioner::Auto if self.basis.level > 0 => &[Preconditioner::VCycle, Preconditioner::Incomplete][..],
            Preconditioner::Auto | Preconditioner::Direct => &[],
            named => return vec![Strategy::named(named)],
        };
        let mut strategies: Vec<_> = named.iter().copied().map(Strategy::named).collect();
        let gains_by_double = !self.is_one_solve::<f32>() && self.is_one_solve::<f64>();
        for is_double in [false].into_iter().chain(gains_by_double.then_some(true)) {
            let kept = Strategy { is_double, ..Strategy::named(Preconditioner::Direct) };
            let is_used_once = self.samples <= LANES as u64 && self.solves == self.shifts;
            strategies.extend((!is_used_once || self.factor_bytes(&kept) <= WORTH_KEEPING).then_some(kept));
            strategies.push(Strategy { storage: Storage::Latest, ..kept });
        }
        strategies.sort_by(|a, b| cost(self, a).total_cmp(&cost(self, b)));
        strategies
    }
}

fn linear([a, b]: Fit, x: f64) -> f64 {
    a + b * x
}

fn power([a, b]: Fit, x: f64) -> f64 {
    a * libm::pow(x, b)
}

/// What the parts of a solve cost.
struct Parts {
    /// A product on the finest level, and one on each of the coarser ones.
    product: f64,
    coarse_products: f64,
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
        let gauss = stored * power(GAUSS, p + 1.0) * (1.0 + GAUSS_SIDE / side);
        let has_surrogate = work.basis.spans() >= SURROGATE_FROM.0 && work.distortion.unevenness < SURROGATE_FROM.1;
        let coarsest = strategy.coarsest(work.surface, work.basis);
        let (share, entries) = (work.dofs(coarsest) / dofs, work.entries(coarsest));
        let separator = p * work.dofs(coarsest).sqrt();
        let product = if has_surrogate { stored * linear(SURROGATE, p) } else { gauss };
        // The levels on which the metric changes too quickly for a surrogate within the cycle.
        let below = (LEVELS * (SURROGATE_FROM.0 as f64 / side).powi(2)).min(LEVELS - 1.0);
        Self {
            product,
            coarse_products: (LEVELS - 1.0 - below) * product + below * gauss,
            residuals: gauss * if work.needs_double() { DOUBLE_RESIDUAL } else { 1.0 } + SOLVE_PASSES * stored,
            incomplete: stored * linear(INCOMPLETE, work.incomplete_entries()),
            tensor: stored * linear(TENSOR, p),
            assembly: stored * power(ASSEMBLY, p + 1.0),
            factorisation: share * (linear(FACTOR_MOVES, entries) + FACTOR_DENSE * entries * separator),
            substitution: share * linear(SUBSTITUTION, entries) * if strategy.is_double { 2.0 } else { 1.0 },
        }
    }

    /// A step of CG with a V-cycle. The transfers cost about a product.
    fn step(&self, smoother: f64) -> f64 {
        2.0 * (LEVELS * smoother + self.product + self.coarse_products) + self.substitution + self.product + STEP_PASSES
    }
}

/// The set-up and all solves, without what is the same for all strategies.
fn cost(work: &Workload, strategy: &Strategy) -> f64 {
    let (parts, digits) = (Parts::new(work, strategy), EXTRA_DIGITS - libm::log10(work.tol));
    let (batches, solves, large) = (work.samples.div_ceil(LANES as u64) as f64, work.solves as f64, work.dominated());
    let (skew, unevenness) = (work.distortion.skew, work.distortion.unevenness);
    let time = match strategy.preconditioner {
        Preconditioner::Direct => {
            let set_up = match strategy.storage {
                Storage::All => parts.assembly + work.factors() * parts.factorisation,
                Storage::Latest => solves * batches * (parts.assembly + parts.factorisation),
            };
            // The residual takes half a solve to measure, and a whole one to correct.
            let is_corrected = work.needs_double() && !strategy.is_double;
            let refined = parts.substitution * if is_corrected { 2.0 } else { 1.5 } + parts.residuals;
            if strategy.is_double || work.is_one_solve::<f32>() {
                let apart = solves - work.shifts as f64;
                set_up + batches * (work.shifts as f64 * parts.substitution + (1.0 + apart) * refined)
            } else {
                set_up + (batches + 1.0) * solves * refined
            }
        }
        Preconditioner::Incomplete => {
            let steps = digits * power(INCOMPLETE_STEPS[0], skew).max(power(INCOMPLETE_STEPS[1], unevenness));
            let solve = (1.0 - large) * steps * parts.step(parts.incomplete)
                + large * digits * DOMINATED_STEPS * (parts.incomplete + parts.product)
                + parts.residuals;
            let factor = parts.factorisation + INCOMPLETE_FACTOR * parts.incomplete;
            LEVELS * parts.assembly + work.factors() * factor + (batches + CALIBRATION) * solves * solve
        }
        _ => {
            let small_patches = if work.basis.spans() < SMALL_PATCH { 2.0 } else { 1.0 };
            let steps = digits * power(TENSOR_STEPS.0, unevenness).max(TENSOR_STEPS.1) * small_patches;
            // The shifts of a few samples share the lanes. Alone in them, a shift has a first guess, and a large one
            // needs few levels.
            let shared = (solves * work.samples as f64 / LANES as f64).ceil();
            let passes = shared.min(batches * solves * (1.0 - DOMINATED_SAVING * large)).max(shared / 2.0);
            let solve = steps * parts.step(parts.tensor) + TENSOR_RESIDUALS * parts.residuals;
            work.factors() * parts.factorisation + (passes + 1.0) * solve
        }
    };
    time + BYTE * work.factor_bytes(strategy) / work.dofs(work.basis.level)
}

//! The time and the memory of the multigrid solver.

use super::REMEMBERED;
use super::hierarchy::{coarsest, keeps_weights};
use crate::simd::LANES;
use crate::solver::workload::{Estimate, Fit, Share, VECTOR, Workload, linear, power};
use crate::solver::{Preconditioner, Strategy, cholesky};

/// The surrogate and the tensor smoother, by the degree.
const SURROGATE: Fit = [22.0, 8.0];
const TENSOR: Fit = [22.0, 5.0];
/// The surrogate takes over from so many spans on, on patches up to this unevenness.
const SURROGATE_FROM: (usize, f64) = (64, 30.0);
/// A solve with the incomplete factor, by its entries, and the making of those of sixteen shifts, by their square.
const INCOMPLETE: Fit = [17.0, 2.0];
const FACTORISATION: Fit = [1500.0, 2.5];
/// The fill of a small shift is as large as the pattern, and this times the degree and the skew. All shifts together
/// have the fill of so many.
const FILL: f64 = 4.8;
const FILLED_SHIFTS: f64 = 4.0;
/// The bytes of a row of the factor, by its entries. Each side of a patch adds those of so many columns.
const ROW_BYTES: Fit = [8.0, 6.0];
const ROW_SIDE: f64 = 2.5;
/// The bytes of an entry between two borders, while the factors are made.
const UPDATE_BYTES: f64 = 144.0;
/// With skew, the strips that are being eliminated hold their fill for the borders. They have up to so many rows.
const OPEN_ROWS: f64 = 260.0;
/// So many shifts have factors on each coarser level.
const COARSER_SHIFTS: f64 = 6.0;
/// The passes over whole vectors in a step of CG.
const STEP_PASSES: f64 = 30.0;
/// All levels of a cycle, in times the finest.
const LEVELS: f64 = 1.3;
/// The calibration of the tensor smoother, in steps.
const CALIBRATION: f64 = 6.0;
/// The first batch with incomplete factors measures every step, which costs so many batches more.
const LEARNING: f64 = 0.7;

/// A solve gains about so many digits more than the tolerance has.
const EXTRA_DIGITS: f64 = 0.7;
/// The steps for each digit with the incomplete factor, whatever the metric.
const INCOMPLETE_STEPS: f64 = 0.33;
/// The same with the tensor smoother: a power of the unevenness, but at least the second number.
const TENSOR_STEPS: (Fit, f64) = ([0.62, 0.5], 1.05);
/// A contrast in κ multiplies the steps by this power of it: with the tensor smoother, and with the incomplete factor.
const CONTRAST: [f64; 2] = [0.35, 0.1];
/// On patches with fewer spans, the tensor smoother takes twice the steps.
const SMALL_PATCH: usize = 16;
/// The Gauss residuals of a solve with the tensor smoother, and the share of its work that a dominated shift saves.
const TENSOR_RESIDUALS: f64 = 1.8;
const DOMINATED_SAVING: f64 = 0.6;
/// The share of the shifts for which the mass dominates on even patches, and how its reciprocal grows for each decade
/// of unevenness, which keeps the stiffness alive.
const DOMINATED: [f64; 2] = [0.4, 0.1];

/// What the cycles with either smoother have in common.
struct Cycle<'a> {
    work: &'a Workload<'a>,
    /// One product on the finest level, those on all levels, and the solve on the coarsest.
    product: f64,
    products: f64,
    coarse: f64,
    /// The digits that a solve gains.
    digits: f64,
    /// The share of the shifts for which the mass dominates.
    large: f64,
}

impl Cycle<'_> {
    /// A step of CG with a V-cycle. The transfers cost about a product.
    fn step(&self, smoother: f64) -> f64 {
        2.0 * (LEVELS * smoother + self.products) + self.coarse + self.product + STEP_PASSES
    }

    /// The steps of a small shift, and the time of the set-up and all solves.
    fn with_factors(&self) -> (f64, f64) {
        let Self { work, large, .. } = *self;
        let [pattern, fill] = row_entries(work);
        let rows = work.copies() * (1.0 + ROW_SIDE / work.side(work.basis.level));
        let smoother = |entries| rows * linear(INCOMPLETE, entries);
        let steps = self.digits * INCOMPLETE_STEPS * libm::pow(work.distortion.contrast, CONTRAST[1]);
        let cycle = self.step(smoother(pattern + 0.6 * fill)) - self.product;
        let solve = steps * ((1.0 - large) * cycle + large * smoother(pattern)) + (steps - 0.5) * work.residuals();
        let factorisation = rows * linear(FACTORISATION, (pattern + fill).powi(2));
        let set_up = LEVELS * (work.assembly() + factorisation) * (work.factors() / LANES as f64).ceil();
        (steps.ceil(), set_up + (work.batches() + LEARNING) * work.solves as f64 * solve)
    }

    /// The same with the tensor smoother.
    fn with_tensors(&self) -> (f64, f64) {
        let (work, solves) = (self.work, self.work.solves as f64);
        let small_patches = if work.basis.spans() < SMALL_PATCH { 2.0 } else { 1.0 };
        let per_digit = power(TENSOR_STEPS.0, work.distortion.unevenness).max(TENSOR_STEPS.1);
        let steps = self.digits * per_digit * small_patches * libm::pow(work.distortion.contrast, CONTRAST[0]);
        // The shifts of a few samples share the lanes. Alone in them, a shift has a first guess, and a large one needs
        // few levels.
        let shared = (solves * work.samples as f64 / LANES as f64).ceil();
        let passes = shared.min(work.batches() * solves * (1.0 - DOMINATED_SAVING * self.large)).max(shared / 2.0);
        let step = self.step(work.copies() * linear(TENSOR, work.basis.degree as f64));
        (steps, passes * (steps * step + TENSOR_RESIDUALS * work.residuals()) + CALIBRATION * step)
    }
}

/// The entries in a row of the incomplete factor: those of the matrix, and the fill.
fn row_entries(work: &Workload) -> [f64; 2] {
    let p = work.basis.degree as f64;
    let pattern = 2.0 * p * (p + 1.0);
    [pattern, pattern + FILL * p * work.distortion.skew]
}

/// The bytes of all ranks' incomplete factors above the `coarsest` level, and this rank's while they are made.
fn incomplete_bytes(work: &Workload, share: Share, coarsest: u32) -> [f64; 2] {
    let ([pattern, fill], level, all) = (row_entries(work), work.basis.level, work.factors());
    let of_level = |own: u32| {
        let shifts = if own == level { all } else { all.min(COARSER_SHIFTS) };
        let row = shifts * linear(ROW_BYTES, pattern) + all.min(FILLED_SHIFTS) * ROW_BYTES[1] * fill;
        work.stored(Share { patches: 1.0, ..share }, own) * row * (1.0 + ROW_SIDE / work.side(own))
    };
    let side = work.side(level);
    let updates = work.stored(share, level) * 4.0 * (side - 1.0) / (side * side) * (pattern + fill);
    let open = side * side.min(OPEN_ROWS) * VECTOR * (fill - pattern);
    [(coarsest + 1..=level).map(of_level).sum(), work.stencil_bytes(share, level) + UPDATE_BYTES * updates + open]
}

pub(in crate::solver) fn estimate(work: &Workload, strategy: Strategy, share: Share) -> Estimate {
    let (level, p, words, distortion) = (work.basis.level, work.basis.degree as f64, strategy.words(), work.distortion);
    let (has_factors, coarsest) =
        (strategy.preconditioner == Preconditioner::Incomplete, coarsest(work.surface, work.basis, strategy));
    let (coarse, all) = (cholesky::cost::Estimate::new(work, share, coarsest, words), work.factors());
    let has_surrogate = work.basis.spans() >= SURROGATE_FROM.0 && distortion.unevenness < SURROGATE_FROM.1;
    let product = if has_surrogate { work.copies() * linear(SURROGATE, p) } else { work.gauss() };
    // The levels on which the metric changes too quickly for a surrogate within the cycle.
    let below = (LEVELS * (SURROGATE_FROM.0 as f64 / work.side(level)).powi(2)).min(LEVELS - 1.0);
    let products = (LEVELS - below) * product + below * work.gauss();
    let large =
        if work.shifts > 1 { DOMINATED[0] / (1.0 + DOMINATED[1] * libm::log10(distortion.unevenness)) } else { 0.0 };
    let digits = EXTRA_DIGITS - libm::log10(work.tol);
    let cycle = Cycle { work, product, products, coarse: coarse.substitution, digits, large };
    let (steps, time) = if has_factors { cycle.with_factors() } else { cycle.with_tensors() };

    let [incomplete, building] = if has_factors { incomplete_bytes(work, share, coarsest) } else { [0.0; 2] };
    let factor_bytes = incomplete + coarse.bytes * all * if level > coarsest { 1.0 - large } else { 1.0 };
    let keeps_weights = keeps_weights(share.width, strategy);
    let guesses = if work.shifts > 1 && share.width > 1 && !has_factors { REMEMBERED as f64 } else { 0.0 };
    let finest = work.refinement_bytes(share, words, keeps_weights)
        + words * (guesses * VECTOR * work.stored(share, level) + 2.5 * work.interface_bytes(share, level));
    let coarser =
        |level| words * (work.stored(share, level) * (3.0 * VECTOR + 20.0) + 1.5 * work.interface_bytes(share, level));
    let is_rough = |own: u32| !has_surrogate || 1 << own < SURROGATE_FROM.0;
    let unkept = (coarsest..=level).filter(|&own| is_rough(own) && (own < level || !keeps_weights));
    Estimate {
        time: time + all * coarse.factorisation + work.touch(factor_bytes),
        steps,
        bytes: finest
            + (coarsest..level).map(coarser).sum::<f64>()
            + share.patches * factor_bytes
            + coarse.vector_bytes
            + building.max(coarse.building_bytes),
        welcome_bytes: unkept.map(|level| work.weight_bytes(share, level)).sum(),
        coarsest,
    }
}

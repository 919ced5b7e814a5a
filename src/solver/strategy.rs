//! What a solver is made of, and the ways to solve a given workload.

use super::Preconditioner;
use super::cost::cost;
use super::direct::Storage;
use super::hierarchy::MAX_SHIFTS;
use super::residual::{needs_double, rounding};
use crate::operator::{Distortion, Form, Keep};
use crate::simd::LANES;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::Surface;

/// Below the tensor smoother, the coarsest level has at most this many coefficients, and at most this share of the finest.
const TENSOR_COARSEST: (u128, u128) = (8192, 96);
/// The same below the incomplete factor, which loses more on small patches.
const INCOMPLETE_COARSEST: (u128, u128) = (32768, 10);
/// On patches with fewer spans, an incomplete factor saves nothing against a complete one.
pub(super) const LEAST_SPANS: usize = 16;
/// A single batch uses each factor once. They are then not kept if they would take more bytes than this.
const WORTH_KEEPING: f64 = 1e9;
/// With up to so many samples the Gauss operator is applied only two or three times, and its weights are not kept.
const FEW_SAMPLES: u64 = 4;

/// A preconditioner with all that is decided about it beforehand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Strategy {
    /// Never `Auto`.
    pub preconditioner: Preconditioner,
    /// Whether `Direct` leaves the shifts for which the mass dominates to an incomplete factor alone.
    pub is_mixed: bool,
    pub storage: Storage,
}

/// What is to be solved.
pub(crate) struct Workload<'a> {
    pub surface: &'a Surface,
    pub basis: Uniform,
    pub distortion: Distortion,
    /// The solves for each sample, and the different shifts among them.
    pub solves: usize,
    pub shifts: usize,
    pub samples: u64,
    pub tol: f64,
}

impl Strategy {
    /// As the user would name it.
    pub fn named(preconditioner: Preconditioner) -> Self {
        Self { preconditioner, is_mixed: false, storage: Storage::All }
    }

    pub fn for_large_shifts(&self) -> Preconditioner {
        if self.is_mixed { Preconditioner::Incomplete } else { self.preconditioner }
    }

    /// The level that is solved directly.
    pub fn coarsest(&self, surface: &Surface, basis: Uniform) -> u32 {
        let (most, share) = match self.preconditioner {
            Preconditioner::Direct => return basis.level,
            Preconditioner::Incomplete => INCOMPLETE_COARSEST,
            _ => TENSOR_COARSEST,
        };
        let most = most.min(Numbering::count(surface, basis) / share);
        let is_small = |&level: &u32| Numbering::count(surface, Uniform::new(level, basis.degree)) <= most;
        (1..basis.level).take_while(is_small).last().unwrap_or(0)
    }

    /// The Gauss weights that are worth their memory for so many samples at once.
    pub fn keep(&self, samples: u64) -> Keep {
        if samples > FEW_SAMPLES || self.preconditioner.stores_factors() {
            Keep::All
        } else {
            Keep::For(Form::Accurate)
        }
    }
}

impl Workload<'_> {
    /// The ways to solve with `preconditioner`, or with any for `Auto`: the fastest first.
    pub fn strategies(&self, preconditioner: Preconditioner) -> Vec<Strategy> {
        let is_mixed = preconditioner == Preconditioner::Auto && self.basis.spans() >= LEAST_SPANS && self.shifts > 1;
        let direct = Strategy { is_mixed, ..Strategy::named(Preconditioner::Direct) };
        let [kept, rebuilt] = [direct, Strategy { storage: Storage::Latest, ..direct }];
        let is_wasted =
            self.samples <= LANES as u64 && self.solves == self.shifts && self.factor_bytes(&kept) > WORTH_KEEPING;
        let direct = if is_wasted { vec![rebuilt] } else { vec![kept, rebuilt] };
        let mut strategies = match preconditioner {
            Preconditioner::Direct => return direct,
            // On level 0 every cycle is the direct solver.
            Preconditioner::Auto if self.basis.level == 0 => return direct,
            Preconditioner::Auto => [Preconditioner::VCycle, Preconditioner::Incomplete].map(Strategy::named).to_vec(),
            named => return vec![Strategy::named(named)],
        };
        strategies.extend(direct);
        strategies.sort_by(|a, b| cost(self, a).total_cmp(&cost(self, b)));
        strategies
    }

    pub(super) fn dofs(&self, level: u32) -> f64 {
        Numbering::count(self.surface, Uniform::new(level, self.basis.degree)) as f64
    }

    /// About the entries of a complete factor on `level`, for each of its coefficients: those of the separators within the
    /// patches, which are `p` lines wide, and of those between them.
    pub fn entries(&self, level: u32) -> f64 {
        let (p, patches) = (self.basis.degree as f64, self.surface.patch_count() as f64);
        let side = libm::exp2(f64::from(level)) + p;
        let inside = 5.9 * p * p * libm::log2(side / (p + 1.0)).max(0.0) * (1.0 - 2.0 / side);
        inside.max(0.5 * (p + 1.0).powi(2)) + 3.0 * libm::log2(patches + 1.0)
    }

    /// The entries of an incomplete factor for each stored coefficient of the finest level.
    pub(super) fn incomplete_entries(&self) -> f64 {
        let (p, side) = (self.basis.degree as f64, self.basis.size() as f64);
        2.0 * p * p + 2.0 * p + 1.0 + (8.0 * p * (2.0 * p + 1.0) + 20.0) / side
    }

    /// The share of the shifts for which the mass dominates on the finest level. Uneven elements keep the stiffness alive.
    pub(super) fn dominated(&self) -> f64 {
        if self.shifts > 1 { 0.4 / (1.0 + 0.1 * libm::log10(self.distortion.unevenness)) } else { 0.0 }
    }

    pub(super) fn factors(&self) -> f64 {
        self.shifts.min(2 * MAX_SHIFTS) as f64
    }

    /// About the bytes of all factors, over all ranks.
    pub fn factor_bytes(&self, strategy: &Strategy) -> f64 {
        let (level, coarsest) = (self.basis.level, strategy.coarsest(self.surface, self.basis));
        let complete = 4.0 * self.dofs(coarsest) * self.entries(coarsest);
        let incomplete =
            4.0 * (self.surface.patch_count() as f64) * (self.basis.size() as f64).powi(2) * self.incomplete_entries();
        let (all, large) = (self.factors(), self.factors() * self.dominated());
        match strategy.preconditioner {
            Preconditioner::Direct => {
                let large = if strategy.is_mixed { large } else { 0.0 };
                complete * if strategy.storage == Storage::All { all - large } else { 1.0 } + incomplete * large
            }
            Preconditioner::Incomplete if level > coarsest => {
                incomplete * all + (complete + incomplete / 3.0) * (all - large)
            }
            _ => complete * if level > coarsest { all - large } else { all },
        }
    }

    /// Whether residuals will need double precision even where the metric is isotropic.
    pub fn needs_double(&self) -> bool {
        needs_double(rounding::<f32>(self.basis.degree) * (0.5 * self.distortion.cancellation).max(1.0), 0.1 * self.tol)
    }
}

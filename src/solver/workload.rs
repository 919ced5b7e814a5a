//! The size of a problem, and of the factors that it would take, before anything is built.

use super::Preconditioner;
use super::direct::Storage;
use super::hierarchy::MAX_SHIFTS;
use super::multishift::LEAST_SHIFTS;
use super::residual::{needs_double, rounding};
use super::strategy::Strategy;
use crate::operator::Distortion;
use crate::simd::{LANES, Real};
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::Surface;

/// The goal of one shift is about this share of the tolerance.
const USUAL_SHARE: f64 = 0.1;
/// The entries of a complete factor for each coefficient: the first times `p` to the second for each halving of a
/// patch, and the third for each halving of the graph of patches. They are fitted to counts.
const FILL: [f64; 3] = [7.0, 1.75, 3.0];
/// The share of the shifts for which the mass dominates on even patches, and how its reciprocal grows for each decade
/// of unevenness, which keeps the stiffness alive.
const DOMINATED: [f64; 2] = [0.4, 0.1];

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

impl Workload<'_> {
    /// Whether complete factors in precision `T` can be expected to finish all shifts together, with one solve each.
    pub(super) fn is_one_solve<T: Real>(&self) -> bool {
        let error = (LANES as f64).sqrt() * self.rounding::<T>();
        (LEAST_SHIFTS..=MAX_SHIFTS).contains(&self.shifts) && error < USUAL_SHARE * self.tol
    }

    fn rounding<T: Real>(&self) -> f64 {
        rounding::<T>(self.basis.degree, self.distortion.cancellation)
    }

    pub(super) fn dofs(&self, level: u32) -> f64 {
        Numbering::count(self.surface, Uniform::new(level, self.basis.degree)) as f64
    }

    /// About the entries of a complete factor on `level`, for each of its coefficients: those of the separators within
    /// the patches, which are `p` lines wide, and of those between them.
    pub fn entries(&self, level: u32) -> f64 {
        let (p, patches) = (self.basis.degree as f64, self.surface.patch_count() as f64);
        let side = libm::exp2(f64::from(level)) + p;
        let inside = FILL[0] * libm::pow(p, FILL[1]) * libm::log2(side / (p + 1.0)).max(0.0) * (1.0 - 2.0 / side);
        inside.max(0.5 * (p + 1.0).powi(2)) + FILL[2] * libm::log2(patches + 1.0)
    }

    /// The entries of an incomplete factor for each stored coefficient of the finest level: inside, and along the
    /// sides.
    pub(super) fn incomplete_entries(&self) -> f64 {
        let (p, side) = (self.basis.degree as f64, self.basis.size() as f64);
        2.0 * p * p + 2.0 * p + 1.0 + (8.0 * p * (2.0 * p + 1.0) + 20.0) / side
    }

    /// The share of the shifts for which the mass dominates on the finest level.
    pub(super) fn dominated(&self) -> f64 {
        if self.shifts > 1 {
            DOMINATED[0] / (1.0 + DOMINATED[1] * libm::log10(self.distortion.unevenness))
        } else {
            0.0
        }
    }

    pub(super) fn factors(&self) -> f64 {
        self.shifts.min(2 * MAX_SHIFTS) as f64
    }

    /// About the bytes of all factors, over all ranks.
    pub fn factor_bytes(&self, strategy: &Strategy) -> f64 {
        let (level, coarsest) = (self.basis.level, strategy.coarsest(self.surface, self.basis));
        let complete = if strategy.is_double { 8.0 } else { 4.0 } * self.dofs(coarsest) * self.entries(coarsest);
        let incomplete =
            4.0 * (self.surface.patch_count() as f64) * (self.basis.size() as f64).powi(2) * self.incomplete_entries();
        let (all, large) = (self.factors(), self.factors() * self.dominated());
        match strategy.preconditioner {
            Preconditioner::Direct => complete * if strategy.storage == Storage::All { all } else { 1.0 },
            Preconditioner::Incomplete if level > coarsest => {
                incomplete * all + (complete + incomplete / 3.0) * (all - large)
            }
            _ => complete * if level > coarsest { all - large } else { all },
        }
    }

    /// Whether residuals will need double precision even where the metric is isotropic.
    pub fn needs_double(&self) -> bool {
        needs_double(self.rounding::<f32>(), USUAL_SHARE * self.tol)
    }
}

//! The size of a problem before anything is built, and the terms in which the solvers state their cost.
//!
//! A time is in nanoseconds of one core for each coefficient, with all sixteen lanes. The constants were fitted to
//! profiles on a processor with AVX2, and only their ratios matter. No timing, thread or rank enters a time, so those
//! change no bit. Bytes are counted as mapped, whether or not they are touched, as `ulimit -v` counts them.

use super::iterative::{needs_double, rounding};
use super::shifts::MAX_SHIFTS;
use crate::operator::Distortion;
use crate::simd::{LANES, Real};
use crate::space::{Numbering, subdomain_size};
use crate::spline::Uniform;
use crate::surface::Surface;

/// `a + b x`, or `a x^b`.
pub(super) type Fit = [f64; 2];

/// The Gauss operator, as a power of `p + 1`. Each side of a patch adds the work of so many columns.
const GAUSS: Fit = [10.0, 1.9];
const GAUSS_SIDE: f64 = 4.0;
/// The Gauss residuals of a solve that needs double precision, in products of single precision.
const DOUBLE_RESIDUAL: f64 = 2.6;
/// The passes over whole vectors in a solve.
const SOLVE_PASSES: f64 = 40.0;
/// The matrix, as a power of `p + 1`.
const ASSEMBLY: Fit = [10.0, 3.0];
/// The first touch of one byte of a factor.
const BYTE: f64 = 1.0;
/// The goal of one shift is about this share of the tolerance.
pub(super) const USUAL_SHARE: f64 = 0.1;
/// That of the least shift is down to this share.
const LEAST_SHARE: f64 = 0.04;
/// The bytes of one coefficient of a vector in single precision, in all lanes.
pub(super) const VECTOR: f64 = 4.0 * LANES as f64;

/// What is to be solved.
pub(crate) struct Workload<'a> {
    pub surface: &'a Surface,
    pub basis: Uniform,
    pub distortion: Distortion,
    /// Whether κ varies.
    pub varies: bool,
    /// The solves for each sample, and the different shifts among them.
    pub solves: usize,
    pub shifts: usize,
    pub samples: u64,
    pub tol: f64,
    /// Whether some solves have goals far below the tolerance.
    pub has_tight_solves: bool,
}

/// What falls to one rank.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    /// Its share of the patches.
    pub patches: f64,
    /// The samples of a batch.
    pub width: usize,
    /// Whether small patches are joined into subdomains.
    pub is_joined: bool,
}

impl Share {
    pub const WHOLE: Self = Self { patches: 1.0, width: LANES, is_joined: true };
}

/// What a solver expects of itself.
pub(crate) struct Estimate {
    /// The set-up and all solves, without what is the same for all solvers.
    pub time: f64,
    /// The steps of the slowest shift.
    pub steps: f64,
    /// The peak on one rank, and the further bytes that would make it faster.
    pub bytes: f64,
    pub welcome_bytes: f64,
    /// The level that it solves with complete factors.
    pub coarsest: u32,
}

pub(super) fn linear([a, b]: Fit, x: f64) -> f64 {
    a + b * x
}

pub(super) fn power([a, b]: Fit, x: f64) -> f64 {
    a * libm::pow(x, b)
}

impl Workload<'_> {
    pub(super) fn patches(&self) -> f64 {
        self.surface.patch_count() as f64
    }

    pub(super) fn side(&self, level: u32) -> f64 {
        libm::exp2(level.into()) + self.basis.degree as f64
    }

    pub(super) fn dofs(&self, level: u32) -> f64 {
        Numbering::count(self.surface, Uniform::new(level, self.basis.degree)) as f64
    }

    /// The coefficients that a rank keeps.
    pub fn stored(&self, share: Share, level: u32) -> f64 {
        let by_patch = self.patches() * self.side(level).powi(2);
        // A subdomain has a border as a square of its coefficients would, and half as much again.
        let joined = |size: f64| self.dofs(level) * (1.0 + 3.0 / (size * self.dofs(level) / self.patches()).sqrt());
        share.patches * self.subdomain(share).map_or(by_patch, |size| joined(size).min(by_patch))
    }

    /// The patches of a subdomain, if there are any.
    pub(super) fn subdomain(&self, share: Share) -> Option<f64> {
        subdomain_size(self.surface.patch_count(), self.basis).filter(|_| share.is_joined).map(|size| size as f64)
    }

    /// How often a coefficient of the finest level is stored.
    pub(super) fn copies(&self) -> f64 {
        self.patches() * self.side(self.basis.level).powi(2) / self.dofs(self.basis.level)
    }

    pub(super) fn batches(&self) -> f64 {
        self.samples.div_ceil(LANES as u64) as f64
    }

    /// The shifts that get factors of their own.
    pub(super) fn factors(&self) -> f64 {
        self.shifts.min(2 * MAX_SHIFTS) as f64
    }

    pub(super) fn rounding<T: Real>(&self) -> f64 {
        rounding::<T>(self.basis.degree, self.distortion.cancellation)
    }

    /// Whether residuals will need double precision even where the metric is isotropic.
    pub(super) fn needs_double(&self) -> bool {
        needs_double(self.rounding::<f32>(), USUAL_SHARE * self.tol)
    }

    /// The time of a product with the Gauss operator.
    pub(super) fn gauss(&self) -> f64 {
        self.copies() * power(GAUSS, self.basis.degree as f64 + 1.0) * (1.0 + GAUSS_SIDE / self.side(self.basis.level))
    }

    /// The time of the Gauss residuals of one solve, and of its way from the load and to the result.
    pub(super) fn residuals(&self) -> f64 {
        self.gauss() * if self.needs_double() { DOUBLE_RESIDUAL } else { 1.0 } + SOLVE_PASSES * self.copies()
    }

    /// The time for the entries of the finest level's matrix.
    pub(super) fn assembly(&self) -> f64 {
        self.copies() * power(ASSEMBLY, self.basis.degree as f64 + 1.0)
    }

    /// The time of the first touch of so many bytes.
    pub(super) fn touch(&self, bytes: f64) -> f64 {
        BYTE * bytes / self.dofs(self.basis.level)
    }

    /// The Gauss weights in single precision.
    pub(super) fn weight_bytes(&self, share: Share, level: u32) -> f64 {
        let points = libm::exp2(level.into()) * (self.basis.degree + 1) as f64;
        share.patches * self.patches() * points * points * if self.varies { 20.0 } else { 16.0 }
    }

    /// The entries of the matrices, while factors are made from them.
    pub(super) fn stencil_bytes(&self, share: Share, level: u32) -> f64 {
        let (p, n) = (self.basis.degree as f64, self.side(level));
        let pairs = 0.5 * ((n * (2.0 * p + 1.0) - p * (p + 1.0)).powi(2) + n * n);
        share.patches
            * self.patches()
            * if self.subdomain(share).is_some() { 20.0 * pairs } else { n * n * 16.0 * (p + 1.0) * (2.0 * p + 1.0) }
    }

    /// A buffer for the exchange on the interfaces, in single precision.
    pub(super) fn interface_bytes(&self, share: Share, level: u32) -> f64 {
        if self.subdomain(share).is_some() {
            return 0.0;
        }
        share.patches * self.patches() * 6.0 * (self.side(level) - 1.0) * VECTOR
    }

    /// The operator of the finest level and the vectors of the refinement, with numbers of so many `words`.
    pub(super) fn refinement_bytes(&self, share: Share, words: f64, keeps_weights: bool) -> f64 {
        let (level, is_tight) = (
            self.basis.level,
            self.has_tight_solves
                || needs_double(self.rounding::<f32>() * self.distortion.aspect, LEAST_SHARE * self.tol),
        );
        // The sum of the corrections and its residual in double precision, with the weights for that.
        let double = if is_tight && (words == 1.0 || self.has_tight_solves) { 2.0 } else { 0.0 };
        let weights = if self.subdomain(share).is_some() {
            3.0
        } else if keeps_weights {
            (words + double).min(4.0 - words)
        } else {
            0.0
        };
        self.stored(share, level) * ((6.0 * words + 2.0 * double) * VECTOR + 20.0)
            + (words + double) * self.interface_bytes(share, level)
            + weights * self.weight_bytes(share, level)
    }
}

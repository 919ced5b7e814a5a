//! Jacobi's elliptic functions for a spectrum, and the quadrature for √λ that they give.

use std::f64::consts::{FRAC_PI_2, PI};

use super::Term;

/// A narrower spectrum is widened to this ratio, at which the series below still converge quickly.
pub(super) const LEAST_RATIO: f64 = 1.001;

/// The functions of parameter `1 − 1/ratio`.
///
/// They are summed as periodic rows of hyperbolic functions, which keeps their relative accuracy when the parameter
/// rounds to 1.
pub(super) struct Elliptic {
    /// K, the complete integral of the first kind.
    pub quarter_period: f64,
    /// π/(2K′).
    scale: f64,
}

impl Elliptic {
    pub fn new(ratio: f64) -> Self {
        // The arithmetic-geometric mean of 1 and `b`. Sixteen steps converge for any double.
        let mean = |b: f64| (0..16).fold((1.0, b), |(a, b): (f64, f64), _| (0.5 * (a + b), (a * b).sqrt())).0;
        Self { quarter_period: FRAC_PI_2 / mean(ratio.recip().sqrt()), scale: mean((1.0 - ratio.recip()).sqrt()) }
    }

    /// The best approximation of √λ with m terms has a relative error of about `4 exp(−m rate)`.
    pub fn rate(&self) -> f64 {
        PI * PI / (self.scale * self.quarter_period)
    }

    fn periodic_sum(&self, u: f64, f: impl Fn(f64) -> f64) -> f64 {
        let (centre, period) = (self.scale * u, 2.0 * self.scale * self.quarter_period);
        let images = (1..=(40.0 / period) as u32 + 1).rev().map(|n| f64::from(n) * period);
        self.scale * (images.map(|offset| f(centre - offset) + f(centre + offset)).sum::<f64>() + f(centre))
    }

    pub fn dn(&self, u: f64) -> f64 {
        self.periodic_sum(u, |x| libm::cosh(x).recip())
    }

    /// sn/cn.
    fn sc(&self, u: f64) -> f64 {
        self.periodic_sum(u, |x| libm::sinh(x).recip()).recip()
    }
}

/// Terms with `√λ ≈ λ Σ weight/(λ + shift)`, by the quadrature of Hale, Higham and Trefethen.
///
/// With `t = (k − ½) K/count`: `shift = lo sn²/cn²` and `weight = 2K √lo/(π count) · dn/cn²`.
pub(crate) fn square_root([lo, hi]: [f64; 2], count: usize) -> Vec<Term> {
    let elliptic = Elliptic::new((hi / lo).max(LEAST_RATIO));
    let step = elliptic.quarter_period / count as f64;
    let term = |k: usize| {
        let t = (k as f64 + 0.5) * step;
        let sc = elliptic.sc(t);
        Term { weight: step * lo.sqrt() / FRAC_PI_2 * elliptic.dn(t) * (1.0 + sc * sc), shift: lo * sc * sc }
    };
    (0..count).map(term).collect()
}

/// The number of terms with which [`square_root`] has a relative error below `tol`.
pub(crate) fn square_root_terms([lo, hi]: [f64; 2], tol: f64) -> usize {
    // The error is 2b/(1 − b) with b ≤ 2 exp(−terms · rate). A little room is left for rounding.
    let rate = Elliptic::new((hi / lo).max(LEAST_RATIO)).rate();
    (libm::log(4.2 / tol + 2.0) / rate).ceil() as usize
}

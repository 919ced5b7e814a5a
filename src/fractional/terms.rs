//! Sums of shifted reciprocals, and their measured error.

use std::f64::consts::PI;

/// `weight/(λ + shift)`, with `weight > 0` and `shift ≥ 0`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Term {
    pub weight: f64,
    pub shift: f64,
}

pub(super) fn sum(terms: &[Term], lambda: f64) -> f64 {
    terms.iter().map(|term| term.weight / (lambda + term.shift)).sum()
}

/// `λ^power Σ terms`, which is 1 where the terms give `λ^(−power)` exactly.
pub(super) fn quotient(terms: &[Term], power: f64, lambda: f64) -> f64 {
    libm::pow(lambda, power) * sum(terms, lambda)
}

/// The factor of the Balakrishnan integral `λ^(−γ) = sin(πγ)/π ∫ t^(−γ)/(λ + t) dt`, accurate also near γ = 1.
pub(super) fn integral_factor(gamma: f64) -> f64 {
    libm::sin(PI * gamma.min(1.0 - gamma)) / PI
}

/// The place and height of the one maximum of `f` between `a` and `b`, by golden sections.
pub(super) fn peak(mut a: f64, mut b: f64, f: impl Fn(f64) -> f64) -> (f64, f64) {
    const SECTION: f64 = 0.381_966_011_250_105;
    let mut best = a + SECTION * (b - a);
    let mut height = f(best);
    for _ in 0..12 {
        let trial = best + SECTION * (b - best);
        let value = f(trial);
        if value > height {
            (a, best, height) = (best, trial, value);
        } else {
            (a, b) = (trial, a);
        }
    }
    (best, height)
}

/// The maximum of `|quotient − 1|` on the spectrum, for an approximation of so many `terms`.
///
/// Such an error has at most `2 terms + 1` extrema, which crowd toward the ends as Chebyshev points do. The grid has
/// eight points for each, and every local maximum on it is refined.
pub(super) fn greatest_error([lo, hi]: [f64; 2], terms: usize, quotient: impl Fn(f64) -> f64) -> f64 {
    let width = libm::log(hi / lo);
    let steps = 32 + 16 * terms.min(300);
    let error = |step: f64| {
        let fraction = 0.5 - 0.5 * libm::cos(PI * step / steps as f64);
        let error = (quotient((lo * libm::exp(width * fraction)).min(hi)) - 1.0).abs();
        if error.is_nan() { f64::INFINITY } else { error }
    };
    let grid: Vec<f64> = (0..=steps).map(|step| error(step as f64)).collect();
    let on_grid = grid.iter().copied().fold(0.0, f64::max);
    (1..steps)
        .filter(|&i| grid[i] > grid[i - 1] && grid[i] >= grid[i + 1] && grid[i] > 0.5 * on_grid)
        .map(|i| peak((i - 1) as f64, (i + 1) as f64, error).1)
        .fold(on_grid, f64::max)
}

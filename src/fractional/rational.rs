//! The near-best rational approximation of `λ^(−γ)` in relative error.
//!
//! It interpolates, first at Zolotarev's nodes, which are best for γ = 1/2 and converge at the best rate for any γ.
//! Newton's method then moves the nodes until the error's peaks are level. The best iterate is kept, so a failure of
//! Newton's method could cost a term, but never accuracy.

use std::f64::consts::PI;

use super::elliptic::{Elliptic, LEAST_RATIO, square_root};
use super::interpolant::{Interpolant, Measure};
use super::terms::{Term, greatest_error, integral_factor, peak, quotient};
use crate::{Error, Result};

/// Peaks within this factor of each other count as level. The best possible error lies between them.
const LEVEL: f64 = 1.002;
/// Newton's method needs a handful where it converges at all.
const MAX_NEWTON_STEPS: usize = 30;
/// A power that changes the result by less than this share of the tolerance is too small to matter.
const NEGLIGIBLE: f64 = 0.02;

/// About the terms that give `λ^(−γ)` to `tol` on a spectrum of this ratio.
pub(super) fn expected_terms(gamma: f64, ratio: f64, tol: f64) -> usize {
    let estimate = libm::log(4.0 * PI * integral_factor(gamma) / tol) / Elliptic::new(ratio).rate();
    (estimate.ceil() as usize).max(1)
}

/// The fewest terms that give `λ^(−γ)` to `tol` on the spectrum, for 0 < γ < 1, and their measured error.
pub(super) fn approximate(gamma: f64, spectrum @ [lo, hi]: [f64; 2], tol: f64) -> Result<(Vec<Term>, f64)> {
    let ratio = (hi / lo).max(LEAST_RATIO);
    // The last shift grows as 1/γ. A power too small to matter is raised, which keeps that shift near hi/tol.
    let fitted = gamma.max(NEGLIGIBLE * tol / libm::log(ratio).max(1.0));
    let measure = Measure::new(fitted, ratio);
    let scale = lo * libm::pow(lo, -gamma);
    let attempt = |count: usize| {
        let rescale = |term: Term| Term { weight: term.weight * scale, shift: term.shift * lo };
        let terms: Vec<Term> = level_peaks(&measure, ratio, count, tol)?.into_iter().map(rescale).collect();
        let error = greatest_error(spectrum, count, |lambda| quotient(&terms, gamma, lambda));
        (error <= tol).then_some((terms, error))
    };

    let first = expected_terms(fitted, ratio, tol);
    match attempt(first) {
        Some(found) => Ok((1..first).rev().map_while(attempt).last().unwrap_or(found)),
        None => (first + 1..first + 20).find_map(attempt).ok_or_else(|| {
            Error::Failed(format!("double precision cannot give the power {gamma} to {tol:e}: use a larger tolerance"))
        }),
    }
}

/// The near-best `count` terms on [1, ratio], or `None` once it is certain that so many cannot meet `tol`.
fn level_peaks(measure: &Measure, ratio: f64, count: usize, tol: f64) -> Option<Vec<Term>> {
    let elliptic = Elliptic::new(ratio);
    let step = elliptic.quarter_period / (2 * count) as f64;
    let nodes = (0..2 * count).rev().map(|i| elliptic.dn((i as f64 + 0.5) * step)).map(|dn| ratio * dn * dn).collect();
    let shifts = square_root([1.0, ratio], count).iter().map(|term| term.shift).collect();
    let mut interpolant = Interpolant::new(measure, nodes, shifts);

    let (mut best, mut best_error) = (None, f64::INFINITY);
    for _ in 0..MAX_NEWTON_STEPS {
        let (places, heights) = peaks(&interpolant, ratio);
        let lowest = heights.iter().copied().fold(f64::INFINITY, f64::min);
        let highest = heights.iter().copied().fold(0.0, f64::max);
        // De la Vallée Poussin: no function of this type does better than the lowest of alternating peaks.
        if lowest > tol {
            return None;
        }
        if highest < best_error {
            (best, best_error) = (Some(interpolant.terms()), highest);
        }
        if highest <= LEVEL * lowest {
            break;
        }
        let moves = newton_moves(&interpolant, &places, &heights);
        interpolant = Interpolant::new(measure, moved(&interpolant.nodes, &moves, ratio), interpolant.shifts);
    }
    best
}

/// Where the error is greatest before, between and after the nodes, and how great.
fn peaks(interpolant: &Interpolant, ratio: f64) -> (Vec<f64>, Vec<f64>) {
    let inner = interpolant.nodes.windows(2).map(|pair| {
        let (place, height) = peak(libm::log(pair[0]), libm::log(pair[1]), |x| interpolant.error(libm::exp(x)));
        (libm::exp(place), height)
    });
    let end = |lambda: f64| [(lambda, interpolant.error(lambda))];
    end(1.0).into_iter().chain(inner).chain(end(ratio)).unzip()
}

/// The changes of log z, for the nodes z, that level the logarithms of the peaks at x to first order.
///
/// `∂ log error(x)/∂z = −I(z)/(I(x) (x − z))` is a scaled Cauchy matrix, which the barycentric formula inverts.
fn newton_moves(interpolant: &Interpolant, x: &[f64], heights: &[f64]) -> Vec<f64> {
    let z = &interpolant.nodes;
    // Π (at − above)/(at − below), factor by factor, so that interlacing points keep it within range.
    fn ratio_product<'a>(at: f64, above: &[f64], below: impl Iterator<Item = &'a f64>) -> f64 {
        above.iter().zip(below).map(|(above, below)| (at - above) / (at - below)).product()
    }
    let weights: Vec<f64> = (0..x.len())
        .map(|j| ratio_product(x[j], z, x[..j].iter().chain(&x[j + 1..])) * interpolant.integral(x[j]))
        .collect();
    let logs: Vec<f64> = heights.iter().map(|&height| libm::log(height)).collect();
    let level = weights.iter().zip(&logs).map(|(weight, log)| weight * log).sum::<f64>() / weights.iter().sum::<f64>();
    let node_move = |i: usize| {
        let sum: f64 = (0..x.len()).map(|j| weights[j] * (logs[j] - level) / (z[i] - x[j])).sum();
        let before = ratio_product(z[i], &x[..i], z[..i].iter());
        let after = ratio_product(z[i], &x[i + 2..], z[i + 1..].iter());
        sum * before * (z[i] - x[i]) * (z[i] - x[i + 1]) * after / (interpolant.integral(z[i]) * z[i])
    };
    (0..z.len()).map(node_move).collect()
}

/// The nodes after as much of `moves` as leaves every gap in log λ at least half as wide.
fn moved(nodes: &[f64], moves: &[f64], ratio: f64) -> Vec<f64> {
    let inner = nodes.iter().copied().zip(moves.iter().copied());
    let all: Vec<(f64, f64)> = [(1.0, 0.0)].into_iter().chain(inner.clone()).chain([(ratio, 0.0)]).collect();
    let closing = all.windows(2).map(|pair| (pair[0].1 - pair[1].1) / libm::log(pair[1].0 / pair[0].0));
    let damping = 0.5 / closing.fold(0.5, f64::max);
    inner.map(|(node, change)| node * libm::exp(damping * change)).collect()
}

//! Sinc quadrature of the Balakrishnan integral:
//!
//! ```text
//! λ^(−γ) ≈ 2 sin(πγ)/(π√K) Σ_{k=−K}^{K} e^(2γt)/(1 + e^(2t) λ),      t = k/√K.
//! ```

use super::terms::{Term, greatest_error, integral_factor, quotient};
use super::{MAX_SINC_NODES, Splitting};
use crate::flags::spell;
use crate::{Error, Result};

/// Against a shift this far above the spectrum, λ is lost in the tightest tolerance.
const FAR_ABOVE: f64 = 1e13;
/// A shift this far below the spectrum is lost in rounding.
const FAR_BELOW: f64 = 1e-16;

/// `β = whole + repeats · gamma`.
pub(super) struct Split {
    pub whole: usize,
    pub gamma: f64,
    pub repeats: usize,
}

impl Split {
    /// For β < 1/3 the improved splitting would need the power −1, so the plain one stands in.
    pub fn new(beta: f64, splitting: Splitting) -> Self {
        let (whole, gamma) = (beta as usize, beta.fract());
        match splitting {
            Splitting::Improved if gamma < 1.0 / 3.0 && whole > 0 => {
                Self { whole: whole - 1, gamma: 0.5 * (1.0 + gamma), repeats: 2 }
            }
            Splitting::Improved if gamma > 2.0 / 3.0 => Self { whole, gamma: 0.5 * gamma, repeats: 2 },
            _ => Self { whole, gamma, repeats: 1 },
        }
    }

    /// The terms of one sum from −K to K, for K = `nodes`.
    ///
    /// Those whose shifts lie far below or far above the spectrum are geometric series. Each series becomes one term
    /// with the same sum, so that no shift overflows.
    pub fn terms(&self, nodes: usize, [lo, hi]: [f64; 2]) -> Vec<Term> {
        let (gamma, nodes) = (self.gamma, nodes as i64);
        let step = 2.0 / (nodes as f64).sqrt();
        let factor = step * integral_factor(gamma);
        // The shift of index i = −k is e^(i·step), and its weight is factor · shift^(1 − γ).
        let power = |index: i64, exponent: f64| libm::exp(exponent * step * index as f64);
        let series = |decay: f64, count: i64| libm::expm1(-decay * step * count as f64) / libm::expm1(-decay * step);
        let first = ((libm::log(FAR_BELOW * lo) / step).ceil() as i64).clamp(-nodes, nodes + 1);
        let last = ((libm::log(FAR_ABOVE * hi) / step).floor() as i64).clamp(-nodes - 1, nodes);

        let below = factor * power(first - 1, 1.0 - gamma) * series(1.0 - gamma, first + nodes);
        let above = factor * power(last + 1, -gamma) * series(gamma, nodes - last);
        let kept = (first..=last).map(|i| Term { weight: factor * power(i, 1.0 - gamma), shift: power(i, 1.0) });
        let mut terms = vec![Term { weight: below, shift: 0.0 }];
        terms.extend(kept);
        terms.push(Term { weight: above * (FAR_ABOVE + 0.5) * hi, shift: FAR_ABOVE * hi });
        terms.retain(|term| term.weight > 0.0);
        terms
    }

    fn quotient(&self, terms: &[Term], lambda: f64) -> f64 {
        std::iter::repeat_n(quotient(terms, self.gamma, lambda), self.repeats).product()
    }

    /// The relative error of all repeats together.
    pub fn error(&self, terms: &[Term], spectrum: [f64; 2]) -> f64 {
        greatest_error(spectrum, terms.len(), |lambda| self.quotient(terms, lambda))
    }

    /// The least K that meets `tol`.
    pub fn least_nodes(&self, spectrum: [f64; 2], tol: f64) -> Result<usize> {
        // The cut-off tails cause nearly all the error. That part falls with K and is greatest at an end.
        let meets_at_ends = |nodes: usize| {
            let terms = self.terms(nodes, spectrum);
            spectrum.iter().all(|&lambda| (self.quotient(&terms, lambda) - 1.0).abs() <= tol)
        };
        let (mut too_few, mut enough) = (0, 1);
        while enough <= MAX_SINC_NODES && !meets_at_ends(enough) {
            (too_few, enough) = (enough, 2 * enough);
        }
        while enough - too_few > 1 {
            let middle = too_few.midpoint(enough);
            *(if meets_at_ends(middle) { &mut enough } else { &mut too_few }) = middle;
        }
        // Should rounding spoil the error inside the spectrum, K grows by an eighth at a time.
        std::iter::successors(Some(enough), |nodes| Some(nodes + nodes.div_ceil(8)))
            .take_while(|&nodes| nodes <= MAX_SINC_NODES)
            .find(|&nodes| self.error(&self.terms(nodes, spectrum), spectrum) <= tol)
            .ok_or_else(|| {
                Error::Input(format!(
                    "sinc quadrature would need K above its limit of {MAX_SINC_NODES} for the power {:.3e} at this \
                     tolerance: {}",
                    self.gamma,
                    spell("use --method rational, or the improved splitting, or a larger --tol")
                ))
            })
    }
}

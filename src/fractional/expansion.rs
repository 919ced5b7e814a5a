//! Any positive power as a chain of stages.

use super::sinc::Split;
use super::{Method, Rule, Term, rational};
use crate::{Error, Result};

/// The widest spectrum, as the ratio of its ends.
pub(super) const MAX_RATIO: f64 = 1e40;

/// `λ^(−β) ≈ Π_stages Σ_terms weight/(λ + shift)`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Expansion {
    /// Whole powers come first, as single terms of shift 0. Shifts ascend within a stage.
    pub stages: Vec<Vec<Term>>,
    /// The greatest relative error on the spectrum. Only a given number of sinc nodes lets it exceed the tolerance.
    pub error: f64,
    /// The solves that the method counts, before sinc terms far from the spectrum are merged.
    pub nominal_terms: usize,
}

/// Approximates `λ^(−β)`, for β > 0, to the relative error `tol` on `spectrum`.
pub(crate) fn expand(beta: f64, spectrum @ [lo, hi]: [f64; 2], tol: f64, rule: &Rule) -> Result<Expansion> {
    let whole_powers = |count: usize| vec![vec![Term { weight: 1.0, shift: 0.0 }]; count];
    if beta.fract() == 0.0 {
        return Ok(Expansion { stages: whole_powers(beta as usize), error: 0.0, nominal_terms: beta as usize });
    }
    if !(lo > 1e-250 && hi < 1e250 && (1.0..=MAX_RATIO).contains(&(hi / lo))) {
        return Err(Error::Input(format!(
            "the spectrum from {lo:e} to {hi:e} is beyond the limit of a ratio of {MAX_RATIO:e}: use a larger kappa"
        )));
    }

    // Close enough to a whole power, the rest is a constant: its value in the middle of the spectrum.
    let (nearest, rest) = (beta.round() as usize, beta - beta.round());
    let error = libm::expm1(0.5 * rest.abs() * libm::log(hi / lo)) + 2.0 * f64::EPSILON;
    if nearest > 0 && error <= tol && rule.sinc_nodes.is_none() {
        let mut stages = whole_powers(nearest);
        stages[nearest - 1][0].weight = libm::pow(lo.sqrt() * hi.sqrt(), -rest);
        return Ok(Expansion { stages, error, nominal_terms: nearest });
    }

    match rule.method {
        Method::Rational => {
            let (terms, error) = rational::approximate(beta.fract(), spectrum, tol)?;
            let mut stages = whole_powers(beta as usize);
            let nominal_terms = stages.len() + terms.len();
            stages.push(terms);
            Ok(Expansion { stages, error, nominal_terms })
        }
        Method::Sinc => {
            let split = Split::new(beta, rule.splitting);
            let nodes = rule.sinc_nodes.map_or_else(|| split.least_nodes(spectrum, tol), Ok)?;
            let terms = split.terms(nodes, spectrum);
            let error = split.error(&terms, spectrum);
            let mut stages = whole_powers(split.whole);
            stages.extend(std::iter::repeat_n(terms, split.repeats));
            Ok(Expansion { stages, error, nominal_terms: split.whole + split.repeats * (2 * nodes + 1) })
        }
    }
}

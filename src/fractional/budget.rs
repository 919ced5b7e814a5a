//! How accurate each solve must be, so that every octave of a sample meets the tolerance.
//!
//! White noise has unit variance in every mode, and Weyl's law counts the modes. So the size of each solution, and the
//! sensitivity of each octave of the result to an error of a given energy, are known before anything is solved.

use std::f64::consts::PI;

use faer::Mat;
use faer::linalg::solvers::Solve;

use super::Term;
use super::elliptic::LEAST_RATIO;
use super::terms::sum;

/// The share of all modes below an eigenvalue that lie in the octave of wavenumbers which ends there.
const OCTAVE: f64 = 0.75;
/// Uneven elements carry the spectrum this far beyond the top that Weyl's law gives for their number.
const BEYOND_WEYL: f64 = 2.0;
/// No solve is looser.
const LOOSEST: f64 = 1e-2;
/// The eigenvalues of the model in each doubling: a term hardly changes from one to the next.
const PER_DOUBLING: f64 = 3.0;
/// Neither the earlier solutions nor the model are exact, and this ridge keeps a first guess from amplifying their
/// errors.
const RIDGE: f64 = 1e-4;

/// A model of the eigenvalues of `M⁻¹A`, for the control of errors only.
pub(super) struct WeylSpectrum {
    /// No eigenvalue that the solver sees is lower.
    pub lowest: f64,
    /// Eigenvalues, each with the number of modes that it stands for and the number in its octave.
    grid: Vec<[f64; 3]>,
}

/// The size of one term's solution for unit noise, and the share of it that may be in error.
#[derive(Debug, Clone, Copy)]
pub(super) struct Budget {
    pub size: f64,
    pub share: f64,
}

/// How the terms of a stage are solved.
#[derive(Debug, Clone, Copy)]
pub(super) enum Order {
    /// Each takes its own steps, and may add the same error to the result.
    InTurn,
    /// All wait for the slowest, and get the same share, which is the most that the strictest can get.
    Together,
}

/// The gain of several stages, one after another.
pub(super) fn chain_gain(stages: &[Vec<Term>], lambda: f64) -> f64 {
    stages.iter().map(|terms| sum(terms, lambda)).product()
}

impl WeylSpectrum {
    pub fn new(lowest: f64, area: f64, dofs: f64) -> Self {
        let density = area / (4.0 * PI);
        let ratio = 1.0 + BEYOND_WEYL * dofs / (density * lowest);
        let count = (PER_DOUBLING * libm::log2(ratio)).ceil().max(1.0) as usize;
        let at = |k: usize| lowest * libm::pow(ratio, k as f64 / count as f64);
        let entry = |k: usize| {
            let below = |k: usize| (density * (at(k) - lowest)).min(dofs);
            let modes = if k == 0 { 1.0 } else { below(k) - below(k - 1) };
            [
                at(k),
                modes.max(if ratio < LEAST_RATIO { dofs } else { 0.0 }),
                (OCTAVE * (density * at(k)).min(dofs)).max(1.0),
            ]
        };
        Self { lowest, grid: (0..=count).map(entry).collect() }
    }

    /// The L² error in the result for each unit of energy in the error of a term, at worst.
    pub fn sensitivity(&self, term: &Term, later: &[Vec<Term>]) -> f64 {
        term.weight / (self.lowest + term.shift).sqrt() * chain_gain(later, self.lowest)
    }

    /// The budgets for the terms of `stages[index]`, so that the stage adds a relative error of at most `tol` to each
    /// octave, and to a result whose L² norm is `norm` if that is known.
    pub fn budgets(
        &self,
        stages: &[Vec<Term>],
        index: usize,
        norm: Option<f64>,
        tol: f64,
        order: Order,
    ) -> Vec<Budget> {
        let terms = &stages[index];
        let inputs: Vec<f64> = self.grid.iter().map(|&[lambda, ..]| chain_gain(&stages[..index], lambda)).collect();
        let octaves: Vec<f64> = self
            .grid
            .iter()
            .zip(&inputs)
            .map(|(&[lambda, _, octave], input)| input * sum(terms, lambda) * octave.sqrt())
            .collect();
        // For each term: the relative error in each octave, and in the whole, if all its error lands there.
        let sensitivities = |term: &Term| -> Vec<f64> {
            let in_octave = self
                .grid
                .iter()
                .zip(&octaves)
                .map(|(&[lambda, ..], size)| term.weight / (lambda + term.shift).sqrt() / size);
            in_octave.chain(norm.map(|norm| self.sensitivity(term, &stages[index + 1..]) / norm)).collect()
        };
        let size = |term: &Term| {
            let energy = |(&[lambda, modes, _], input): (&[f64; 3], &f64)| {
                modes * (input / inputs[0]).powi(2) / (lambda + term.shift)
            };
            inputs[0] * self.grid.iter().zip(&inputs).map(energy).sum::<f64>().sqrt()
        };
        // The errors that are allowed, up to one factor for all.
        let error = |term: &Term| match order {
            Order::InTurn => 1.0 / sensitivities(term).into_iter().fold(0.0, f64::max),
            Order::Together => size(term),
        };
        // Within an octave the errors of different solves add in squares. For the whole they are added outright.
        let (mut totals, mut whole) = (vec![0.0; self.grid.len()], 0.0);
        for (sensitivities, error) in terms.iter().map(|term| (sensitivities(term), error(term))) {
            totals
                .iter_mut()
                .zip(&sensitivities)
                .for_each(|(total, sensitivity)| *total += (sensitivity * error).powi(2));
            whole += norm.and(sensitivities.last()).map_or(0.0, |sensitivity| sensitivity * error);
        }
        let factor = tol / totals.into_iter().fold(0.0, f64::max).sqrt().max(whole);
        let budget = |term| Budget { size: size(term), share: (factor * error(term) / size(term)).min(LOOSEST) };
        terms.iter().map(budget).collect()
    }

    /// The combination of the solutions for the shifts `known` that is nearest in energy to the one for `shift`, for a
    /// load that has passed through the stages `earlier`.
    pub fn guess(&self, earlier: &[Vec<Term>], shift: f64, known: &[f64]) -> Vec<f64> {
        let top = chain_gain(earlier, self.lowest);
        let product = |a: f64, b: f64| -> f64 {
            let energy = |&[lambda, modes, _]: &[f64; 3]| {
                modes * (chain_gain(earlier, lambda) / top).powi(2) * (lambda + shift) / ((lambda + a) * (lambda + b))
            };
            self.grid.iter().map(energy).sum()
        };
        let norms: Vec<f64> = known.iter().map(|&a| product(a, a).sqrt()).collect();
        let ridge = |i: usize, k: usize| if i == k { RIDGE } else { 0.0 };
        let gram = Mat::from_fn(known.len(), known.len(), |i, k| {
            product(known[i], known[k]) / (norms[i] * norms[k]) + ridge(i, k)
        });
        let factors =
            gram.partial_piv_lu().solve(Mat::from_fn(known.len(), 1, |i, _| product(known[i], shift) / norms[i]));
        norms.iter().enumerate().map(|(i, norm)| factors[(i, 0)] / norm).collect()
    }
}

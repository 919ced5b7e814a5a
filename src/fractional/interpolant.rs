//! The rational function of type (m − 1, m) that meets `λ^(−γ)` at 2m nodes, computed without cancellation.
//!
//! `λ^(−γ) = ∫ dμ(t)/(λ + t)` for a positive measure μ. With `ω(t) = Π (t + node)`, the interpolant's shifts are the
//! Gauss points of the measure μ/ω, so shifts and weights are positive for any nodes. With `q(t) = Π (t − shift)`,
//!
//! ```text
//! λ^(−γ) − r(λ) = Π (λ − node) / Π (λ + shift)² · I(λ),      I(λ) = ∫ q(t)²/ω(t) dμ(t)/(λ + t).
//! ```
//!
//! That is a product and a sum of positive numbers: it gives an error of 1e-15 to many digits in double precision.

use super::Term;
use super::terms::integral_factor;

/// The sweeps end when no shift moves by more than this, which is near rounding. The error is measured afterwards.
const SETTLED: f64 = 1e-11;
const MAX_SWEEPS: usize = 500;

/// μ as point masses, which give `λ^(−γ)` to rounding on [1, ratio].
pub(super) struct Measure {
    gamma: f64,
    atoms: Vec<Term>,
}

impl Measure {
    /// The trapezoidal rule in log t. Each tail is a geometric series, and becomes one atom with the same two moments.
    pub fn new(gamma: f64, ratio: f64) -> Self {
        const STEP: f64 = 0.25;
        const MARGIN: f64 = 20.0;
        let atom = |index: usize| {
            let shift = libm::exp(index as f64 * STEP - MARGIN);
            Term { weight: STEP * integral_factor(gamma) * shift * libm::pow(shift, -gamma), shift }
        };
        let series = |decay: f64| -libm::expm1(-decay * STEP).recip();
        let last = ((libm::log(ratio) + 2.0 * MARGIN) / STEP) as usize;
        let mut atoms: Vec<Term> = (0..=last).map(atom).collect();
        atoms[0].weight *= series(1.0 - gamma);
        atoms[0].shift *= series(2.0 - gamma) / series(1.0 - gamma);
        let stretch = series(gamma) / series(1.0 + gamma);
        atoms[last].weight *= series(gamma) * stretch;
        atoms[last].shift *= stretch;
        Self { gamma, atoms }
    }
}

pub(super) struct Interpolant<'a> {
    measure: &'a Measure,
    /// Ascending, two for each shift.
    pub nodes: Vec<f64>,
    /// Ascending.
    pub shifts: Vec<f64>,
    /// `μ q²/ω` at each atom.
    density: Vec<f64>,
}

/// `(t − shift)²`, kept from zero so that it can be divided out again.
fn gap_squared(t: f64, shift: f64) -> f64 {
    let gap = (t - shift).abs().max(1e-20 * t);
    gap * gap
}

impl<'a> Interpolant<'a> {
    /// Finds the shifts, starting from a guess.
    ///
    /// Gauss points minimise `∫ q²/ω dμ`, which has no other local minimum. In one shift alone the minimiser is a
    /// weighted mean of t, and sweeps of such steps converge quadratically, as the Hessian is diagonal at the solution.
    pub fn new(measure: &'a Measure, nodes: Vec<f64>, shifts: Vec<f64>) -> Self {
        let mut interpolant = Self { measure, nodes, shifts, density: Vec::new() };
        interpolant.compute_density();
        for _ in 0..MAX_SWEEPS {
            if interpolant.sweep() < SETTLED {
                break;
            }
        }
        interpolant.shifts.sort_unstable_by(f64::total_cmp);
        interpolant.compute_density();
        interpolant
    }

    fn compute_density(&mut self) {
        self.density = self.measure.atoms.iter().map(|atom| atom.weight).collect();
        for (&shift, pair) in self.shifts.iter().zip(self.nodes.chunks_exact(2)) {
            for (density, &Term { shift: t, .. }) in self.density.iter_mut().zip(&self.measure.atoms) {
                *density *= gap_squared(t, shift) / ((t + pair[0]) * (t + pair[1]));
            }
        }
    }

    /// Moves each shift to its best place given the others, and returns the greatest relative move.
    fn sweep(&mut self) -> f64 {
        let mut greatest = 0.0_f64;
        for shift in &mut self.shifts {
            let (mut mass, mut moment) = (0.0, 0.0);
            for (density, atom) in self.density.iter_mut().zip(&self.measure.atoms) {
                *density /= gap_squared(atom.shift, *shift);
                mass += *density;
                moment += *density * atom.shift;
            }
            let mean = moment / mass;
            greatest = greatest.max((mean / *shift - 1.0).abs());
            *shift = mean;
            for (density, atom) in self.density.iter_mut().zip(&self.measure.atoms) {
                *density *= gap_squared(atom.shift, mean);
            }
        }
        greatest
    }

    /// I(λ).
    pub fn integral(&self, lambda: f64) -> f64 {
        self.density.iter().zip(&self.measure.atoms).map(|(density, atom)| density / (lambda + atom.shift)).sum()
    }

    /// `|λ^γ r(λ) − 1|`.
    pub fn error(&self, lambda: f64) -> f64 {
        let factors = self.shifts.iter().zip(self.nodes.chunks_exact(2));
        let product: f64 = factors
            .map(|(shift, pair)| (lambda - pair[0]) * (lambda - pair[1]) / ((lambda + shift) * (lambda + shift)))
            .product();
        product.abs() * self.integral(lambda) * libm::pow(lambda, self.measure.gamma)
    }

    /// The partial fractions: `weight = ω(shift) ∫ ℓ²/ω dμ`, with ℓ the shift's Lagrange polynomial.
    pub fn terms(&self) -> Vec<Term> {
        let term = |(k, &shift): (usize, &f64)| {
            let atoms = self.density.iter().zip(&self.measure.atoms);
            let mut weight: f64 = atoms.map(|(density, atom)| density / gap_squared(atom.shift, shift)).sum();
            for (i, (&other, pair)) in self.shifts.iter().zip(self.nodes.chunks_exact(2)).enumerate() {
                weight *= (shift + pair[0]) * (shift + pair[1]) / if i == k { 1.0 } else { gap_squared(shift, other) };
            }
            Term { weight, shift }
        };
        self.shifts.iter().enumerate().map(term).collect()
    }
}

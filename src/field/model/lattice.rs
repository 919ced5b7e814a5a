//! The covariance of the discrete field on a plane of equal elements, by Fourier analysis.
//!
//! Lengths are in units of 1/κ, and the anisotropy is stretched away. A wave k has the phases `θ = (k·a, k·b)` along
//! the sides a and b of an element. The splines of degree p hold it up to `|θ| = π`, as
//! `Σ_n (θ + 2πn)^−(p+1) e^(i(θ + 2πn)t)` along each side. Their mass, stiffness and values are therefore sums
//! `Z_m(θ) = Σ_n (θ + 2πn)^−m`.

use std::f64::consts::{PI, TAU};

use crate::spline::{GaussRule, MAX_DEGREE};

/// The directions of the waves, and the Gauss points and panels along each, which are even in `log k`.
const DIRECTIONS: usize = 12;
const RADII: [usize; 2] = [4, 5];
/// Waves below this share of the lesser of κ and the greatest one add nothing to the error.
const LEAST_WAVE: f64 = 0.02;
/// The splines hold a wave of a smaller phase to rounding.
const LEAST_PHASE: f64 = 1e-10;
/// At an even degree the splines shift a wave to and fro, which shows between two points and not in the variance. This
/// times the mean of `(θ/2π)^(p+1)` along both sides is about the greatest effect.
const RIPPLE: f64 = 2.4;
const ORDERS: usize = 2 * MAX_DEGREE + 3;

/// `Z_m` as a polynomial in `t = cot(θ/2)`, from `Z_1 = t/2` and `Z_(m+1) = −Z_m′/m`. No coefficient is negative.
const SUMS: [[f64; ORDERS + 1]; ORDERS] = {
    let (mut sums, mut m) = ([[0.0; ORDERS + 1]; ORDERS], 1);
    sums[1][1] = 0.5;
    while m + 1 < ORDERS {
        let mut power = 1;
        while power <= m {
            let term = sums[m][power] * power as f64 / (2 * m) as f64;
            sums[m + 1][power - 1] += term;
            sums[m + 1][power + 1] += term;
            power += 1;
        }
        m += 1;
    }
    sums
};

/// What the splines make of a wave along one side.
struct Symbol {
    /// The first and the second moment of the phase, which are θ and θ² for the wave itself.
    first: f64,
    second: f64,
    /// The square of its size at a knot and in the middle of a span, over the mean of that square.
    squares: [f64; 2],
}

impl Symbol {
    fn new(phase: f64, degree: usize) -> Self {
        if phase.abs() < LEAST_PHASE {
            return Self { first: phase, second: phase * phase, squares: [1.0; 2] };
        }
        let half = 1.0 / libm::tan(0.25 * phase.abs());
        let sum = |m: usize, t: f64| SUMS[m][..=m].iter().rfold(0.0, |sum, coefficient| sum * t + coefficient);
        let (t, order) = (0.5 * (half - 1.0 / half), degree + 1);
        let (mass, knot) = (sum(2 * order, t), sum(order, t));
        // In the middle of a span the terms of odd n change their sign.
        let middle = sum(order, half) / f64::from(1 << degree) - knot;
        Self {
            first: (sum(2 * order - 1, t) / mass).copysign(phase),
            second: sum(2 * degree, t) / mass,
            squares: [knot, middle].map(|value| value * value / mass),
        }
    }
}

/// The covariance error on elements with sides of these `lengths`, and the `cosine` between them. The variance is tried
/// at their corners, their centres and the middles of their sides.
pub(super) fn plane_error(lengths: [f64; 2], cosine: f64, degree: usize, nu: f64) -> f64 {
    let ([a, b], sine) = (lengths, (1.0 - cosine * cosine).sqrt());
    let (rule, mut errors, mut ripple) = (GaussRule::new(RADII[0]).composite(RADII[1]), [0.0; 4], 0.0);
    for direction in 0..DIRECTIONS {
        let (across, along) = libm::sincos(PI * (direction as f64 + 0.5) / DIRECTIONS as f64);
        let phases = [a * along, b * (along * cosine + across * sine)];
        let greatest = PI / phases[0].abs().max(phases[1].abs());
        let span = libm::log(greatest / (LEAST_WAVE * greatest.min(nu.max(1.0).sqrt().recip())));
        // The waves beyond k have the share (1 + k²)^−ν of the variance.
        errors = errors.map(|error| error + libm::pow(1.0 + greatest * greatest, -nu));
        for (point, weight) in rule.points.iter().zip(&rule.weights) {
            let k = greatest * libm::exp(-span * point);
            let [u, v] = phases.map(|phase| Symbol::new(k * phase, degree));
            let discrete = u.second / (a * a) - 2.0 * cosine * u.first * v.first / (a * b) + v.second / (b * b);
            let [exact, discrete] = [k * k, discrete / (sine * sine)]
                .map(|square| 2.0 * nu * k * k * span * weight * libm::pow(1.0 + square.max(k * k), -nu - 1.0));
            ripple +=
                discrete * phases.map(|phase| (k * phase.abs() / TAU).powi(degree as i32 + 1)).iter().sum::<f64>();
            for (place, error) in errors.iter_mut().enumerate() {
                *error += exact - discrete * u.squares[place % 2] * v.squares[place / 2];
            }
        }
    }
    let ripple = if degree.is_multiple_of(2) { RIPPLE * ripple } else { 0.0 };
    errors.iter().fold(ripple, |worst, error| error.abs().max(worst)) / DIRECTIONS as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn linear_splines_have_the_symbols_of_their_stencils() {
        for phase in [-3.0_f64, 0.01, 1.0, PI] {
            let (symbol, mass) = (Symbol::new(phase, 1), (2.0 + phase.cos()) / 3.0);
            let found = [symbol.first, symbol.second, symbol.squares[0], symbol.squares[1]];
            let expected = [phase.sin(), 2.0 - 2.0 * phase.cos(), 1.0, (0.5 * phase).cos().powi(2)];
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b / mass).abs() < 1e-12), "{phase}: {found:?}");
        }
    }
}

//! The model's formulas as the operator and the noise see them, checked at every point where they are used.

use std::collections::BTreeSet;
use std::f64::consts::PI;
use std::sync::{Arc, Mutex};

use super::survey::{Site, sites};
use super::{Boundary, Formula, Problem};
use crate::operator::{Assembler, Coefficient, Matrices, Medium, Positions, Reaction, Stretch};
use crate::parallel::{Communicator, Threads, lock};
use crate::simd::Isa;
use crate::space::Numbering;
use crate::{Error, Result};

/// The norm of n modes is seldom below its mean over `1 + a/√n + b/n`: a is 3.5 standard deviations of the norm, and b
/// covers the long lower tail of a sum of few squares.
const LOWER_TAIL: [f64; 2] = [2.5, 6.0];

/// The values that a formula may take.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::field) enum Allowed {
    Positive,
    Finite,
}

/// Keeps the first value that a formula should not have taken. The kernels go on with a harmless one in its place.
#[derive(Clone, Default)]
pub(in crate::field) struct Guard(Arc<Mutex<Option<Error>>>);

impl Guard {
    pub fn watch(&self, name: &'static str, formula: &Formula, allowed: Allowed) -> Coefficient {
        let (guard, formula) = (self.clone(), formula.clone());
        let (least, wanted) =
            if allowed == Allowed::Positive { (0.0, "positive and finite") } else { (f64::NEG_INFINITY, "finite") };
        Arc::new(move |[x, y, z]: Positions, values: &mut [f64]| {
            formula.evaluate(x, y, z, None, values);
            let is_good = |value: f64| (value > least) & (value < f64::INFINITY);
            if !values.iter().fold(true, |all, &value| all & is_good(value)) {
                let bad = values.iter().position(|&value| !is_good(value)).unwrap_or(0);
                lock(&guard.0)
                    .get_or_insert_with(|| formula.refusal(name, wanted, values[bad], [x[bad], y[bad], z[bad]]));
                values.fill(1.0);
            }
        })
    }

    /// Collective: the refusal of any rank.
    pub fn check(&self, ranks: &Communicator) -> Result<()> {
        ranks.agree(lock(&self.0).take().map_or(Ok(()), Err))
    }
}

/// The coefficients of `(κ² − ∇·H∇)^β u = s W`.
pub(in crate::field) struct Material {
    pub medium: Medium,
    pub guard: Guard,
    /// `s(x) / scale`, where it varies.
    pub amplitude: Option<Coefficient>,
    /// `s`, or a usual value of it. It is applied to the result.
    pub scale: f64,
}

/// How large the noise and the samples are, without [`Material::scale`]. Sizes in bits are logarithms to the base 2.
pub(in crate::field) struct SampleSize {
    /// The root mean square of the noise's strength.
    pub amplitude: f64,
    /// An L² norm that a sample will hardly fall below.
    pub least_norm_bits: f64,
    /// About the standard deviation.
    pub deviation_bits: f64,
}

impl Material {
    pub fn new(problem: &Problem) -> Self {
        let guard = Guard::default();
        let kappa = guard.watch("kappa", &problem.kappa, Allowed::Positive);
        let reaction = match problem.kappa.constant() {
            Some(kappa) => Reaction::Constant(kappa * kappa),
            None => {
                let kappa = Arc::clone(&kappa);
                Reaction::Varying(Arc::new(move |at: Positions, values: &mut [f64]| {
                    kappa(at, values);
                    values.iter_mut().for_each(|value| *value *= *value);
                }))
            }
        };
        let stretch = problem.anisotropy.as_ref().map(|anisotropy| Stretch {
            ratio: guard.watch("the anisotropy", &anisotropy.ratio, Allowed::Positive),
            direction: anisotropy
                .direction
                .each_ref()
                .map(|formula| guard.watch("the direction", formula, Allowed::Finite)),
        });
        let (amplitude, scale) =
            match (&problem.sigma, problem.kappa.constant().zip(problem.sigma.as_ref().and_then(Formula::constant))) {
                (None, _) => (None, 1.0),
                (_, Some((kappa, sigma))) => (None, problem.amplitude(kappa, sigma)),
                (Some(sigma), None) => {
                    let scale = usual_amplitude(problem, sigma);
                    (Some(amplitude(problem, kappa, guard.watch("sigma", sigma, Allowed::Positive), scale)), scale)
                }
            };
        let medium = Medium { robin: problem.robin, ..Medium::new(problem.surface.area(), reaction, stretch) };
        Self { medium, guard, amplitude, scale }
    }

    /// By the local spectrum of the plane. But for the constants, no eigenvalue is much below `lowest`.
    pub fn sample_size(&self, problem: &Problem, lowest: f64) -> SampleSize {
        let (surface, exponent) = (&problem.surface, 1.0 - 2.0 * problem.beta);
        let width = 4.0 * PI * Numbering::count(surface, problem.basis) as f64 / surface.area();
        let local = |site: Site| {
            let ([x, y, z], mut s) = (site.point(), [1.0]);
            self.amplitude.iter().for_each(|amplitude| amplitude([&[x], &[y], &[z]], &mut s));
            let floor = problem.kappa.at([x, y, z]).powi(2).max(lowest);
            [site.area(), s[0], floor, libm::log2(s[0]) - problem.beta * libm::log2(floor)]
        };
        let points: Vec<[f64; 4]> = sites(surface).into_iter().map(local).collect();
        let [strongest, mode_bits] = [1, 3].map(|k| points.iter().map(|point| point[k]).fold(f64::MIN, f64::max));
        // The expected square of the norm is counted in that of the greatest mode.
        let (mut weights, mut noise, mut square) = (0.0, 0.0, 0.0);
        for [area, s, floor, bits] in points {
            let span = libm::log1p(width / floor);
            let integral = if exponent.abs() < 1e-6 { span } else { libm::expm1(exponent * span) / exponent };
            weights += area;
            noise += area * (s / strongest).powi(2);
            square += area * libm::exp2(2.0 * (bits - mode_bits)) * floor * integral * surface.area() / (4.0 * PI);
        }
        let (amplitude, modes) = (strongest * (noise / weights).sqrt(), (square / weights).max(1.0));
        let least = (square / weights).sqrt() / (1.0 + LOWER_TAIL[0] / modes.sqrt() + LOWER_TAIL[1] / modes);
        let constant_bits = match self.medium.reaction {
            Reaction::Constant(k) if has_constants(problem) => libm::log2(amplitude) - problem.beta * libm::log2(k),
            _ => f64::MIN,
        };
        let norm_bits = constant_bits.max(mode_bits + 0.5 * libm::log2(modes));
        SampleSize {
            amplitude,
            least_norm_bits: mode_bits + libm::log2(least),
            deviation_bits: norm_bits - 0.5 * libm::log2(surface.area()),
        }
    }
}

/// Whether some component has no edge that holds its constant back.
fn has_constants(problem: &Problem) -> bool {
    let topology = problem.surface.topology();
    let open: BTreeSet<u32> = topology.free_sides().map(|(patch, _)| topology.component[patch]).collect();
    problem.boundary == Boundary::Neumann || open.len() < topology.component_count
}

/// `M` and `S` of the whole surface, with the model's anisotropy but without its κ and its boundary condition.
pub(crate) fn mass_and_stiffness(problem: &Problem, threads: usize) -> Result<Matrices> {
    let Material { medium, guard, .. } = Material::new(problem);
    let (medium, basis) = (Medium { reaction: Reaction::Constant(0.0), robin: None, ..medium }, problem.basis);
    let assembler = Assembler::new(&medium, basis, basis.level, Isa::chosen()?);
    let matrices =
        assembler.matrices(&problem.surface, &Numbering::new(&problem.surface, basis), &Threads::new(threads)?);
    guard.check(&Communicator::solo()).map(|()| matrices)
}

/// A power of two near the geometric mean of `s`.
fn usual_amplitude(problem: &Problem, sigma: &Formula) -> f64 {
    let points = sites(&problem.surface).into_iter().map(|site| site.point());
    let bits = points.map(|point| libm::log2(problem.amplitude(problem.kappa.at(point), sigma.at(point))));
    let (sum, count) = bits.filter(|bits| bits.is_finite()).fold((0.0, 0f64), |(sum, n), bits| (sum + bits, n + 1.0));
    libm::exp2((sum / count.max(1.0)).round())
}

/// `s = σ √(4πν) κ^ν` over `scale`, point by point.
fn amplitude(problem: &Problem, kappa: Coefficient, sigma: Coefficient, scale: f64) -> Coefficient {
    let problem = problem.clone();
    Arc::new(move |at: Positions, values: &mut [f64]| {
        let mut kappas = vec![0.0; values.len()];
        kappa(at, &mut kappas);
        sigma(at, values);
        values.iter_mut().zip(kappas).for_each(|(value, kappa)| *value = problem.amplitude(kappa, *value) / scale);
    })
}

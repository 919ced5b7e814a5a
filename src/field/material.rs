//! The model's formulas as the operator and the noise see them, checked at every point where they are used.

use std::f64::consts::PI;
use std::sync::{Arc, Mutex};

use super::{Formula, Problem};
use crate::fractional::Character;
use crate::operator::{Assembler, Coefficient, Matrices, Medium, Positions, Reaction, Stretch};
use crate::parallel::{Communicator, Isa, Threads, lock};
use crate::space::Numbering;
use crate::{Error, Result};

/// About so many points estimate the norm of a field whose parameters vary.
const SURVEY_POINTS: usize = 4096;

/// The values that a formula may take.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Allowed {
    Positive,
    Finite,
}

/// Keeps the first value that a formula should not have taken. The kernels go on with a harmless one in its place.
#[derive(Clone, Default)]
pub(super) struct Guard(Arc<Mutex<Option<Error>>>);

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
pub(super) struct Material {
    pub medium: Medium,
    pub guard: Guard,
    /// `s(x)`, where it varies.
    pub amplitude: Option<Coefficient>,
    /// `s` where it is constant, else 1. It is applied to the result.
    pub scale: f64,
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
                    (Some(amplitude(problem, kappa, guard.watch("sigma", sigma, Allowed::Positive))), 1.0)
                }
            };
        Self { medium: Medium::new(problem.surface.area(), reaction, stretch), guard, amplitude, scale }
    }

    /// The size of the noise, and a norm that a sample will hardly fall below, by the local spectrum of the plane. No
    /// eigenvalue is much below `lowest`.
    pub fn character(&self, problem: &Problem, lowest: f64) -> Character {
        let (surface, exponent) = (&problem.surface, 1.0 - 2.0 * problem.beta);
        let width = 4.0 * PI * Numbering::count(surface, problem.basis) as f64 / surface.area();
        let points = (SURVEY_POINTS / surface.patch_count()).isqrt().max(1);
        let (mut weights, mut noise, mut square, mut mode) = (0.0, 0.0, 0.0, 0.0);
        for (patch, area) in
            surface.patches().iter().zip(surface.patch_areas()).step_by(surface.patch_count().div_ceil(SURVEY_POINTS))
        {
            for k in 0..points * points {
                let [u, v] = [k % points, k / points].map(|k| (k as f64 + 0.5) / points as f64);
                let ([x, y, z], mut s) = (patch.evaluate(u, v).point, [1.0]);
                self.amplitude.iter().for_each(|amplitude| amplitude([&[x], &[y], &[z]], &mut s));
                let floor = problem.kappa.at([x, y, z]).powi(2).max(lowest);
                let span = libm::log1p(width / floor);
                let integral = if exponent.abs() < 1e-6 { span } else { libm::expm1(exponent * span) / exponent };
                let size = (s[0] * libm::pow(floor, -problem.beta)).powi(2);
                weights += area;
                noise += area * s[0] * s[0];
                square += area * size * floor * integral * surface.area() / (4.0 * PI);
                mode = size.max(mode);
            }
        }
        // A sum of few squares is often far below its mean.
        let modes = (square / weights / mode).max(1.0);
        Character::White {
            amplitude: (noise / weights).sqrt(),
            norm: (square / weights).sqrt() / (1.0 + 2.5 / modes.sqrt() + 6.0 / modes),
        }
    }
}

/// `M` and `S` of the whole surface, with the model's anisotropy but without its κ and its boundary condition.
pub(crate) fn mass_and_stiffness(problem: &Problem, threads: usize) -> Result<Matrices> {
    let Material { medium, guard, .. } = Material::new(problem);
    let (medium, basis) = (Medium { reaction: Reaction::Constant(0.0), ..medium }, problem.basis);
    let assembler = Assembler::new(&medium, basis, basis.level, Isa::chosen()?);
    let matrices =
        assembler.matrices(&problem.surface, &Numbering::new(&problem.surface, basis), &Threads::new(threads)?);
    guard.check(&Communicator::solo()).map(|()| matrices)
}

/// `s = σ √(4πν) κ^ν`, point by point.
fn amplitude(problem: &Problem, kappa: Coefficient, sigma: Coefficient) -> Coefficient {
    let problem = problem.clone();
    Arc::new(move |at: Positions, values: &mut [f64]| {
        let mut kappas = vec![0.0; values.len()];
        kappa(at, &mut kappas);
        sigma(at, values);
        values.iter_mut().zip(kappas).for_each(|(value, kappa)| *value = problem.amplitude(kappa, *value));
    })
}

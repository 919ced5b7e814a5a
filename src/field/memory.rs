//! The ways to solve a problem, and the memory that each will need, counted before anything is built.

use super::material::Material;
use super::{Noise, Problem};
use crate::fractional::{Method, REMEMBERED, rational_terms};
use crate::operator::{Distortion, Keep, Reaction};
use crate::simd::LANES;
use crate::solver::{Preconditioner, Strategy, Workload};
use crate::space::Numbering;
use crate::spline::Uniform;

/// One coefficient of a vector in single precision, in all lanes.
const VECTOR: f64 = 4.0 * LANES as f64;
/// The program, its libraries and the tables that do not grow.
const FIXED: f64 = 40e6;
/// A patch with its topology and its place in the solver.
const PATCH: f64 = 1000.0;
/// No finer level can be built, and counts beyond it would overflow.
const FINEST: u32 = 24;

impl Problem {
    /// About the terms of the fractional part of β. Their exact number needs the spectrum, which only the engine knows.
    pub fn terms(&self) -> usize {
        match self.options.method {
            _ if self.beta.fract() == 0.0 => 0,
            Method::Sinc => self.options.sinc_nodes.map_or(400, |nodes| 2 * nodes + 1),
            Method::Rational => (2.5 - 1.5 * self.options.tol.log10()).round() as usize,
        }
    }

    fn workload(&self, samples: u64) -> Workload<'_> {
        let (basis, whole) = (Uniform::new(self.basis.level.min(FINEST), self.basis.degree), self.beta as usize);
        // An observed sample takes three applications of the power, and each observation two.
        let observations = self.observation_count() as u64;
        let medium = Material::new(self).medium;
        let distortion = Distortion::new(&self.surface, basis, &medium);
        let lowest = if let Reaction::Constant(k) = medium.reaction { k } else { 1.0 / self.surface.area() };
        // Slivers and poles widen the spectrum, and each further shift has its factor.
        let terms = match self.terms() {
            1.. if self.options.method == Method::Rational => {
                rational_terms(self.beta.fract(), 1.0 + distortion.stiffest / lowest, self.options.tol)
            }
            terms => terms,
        };
        Workload {
            surface: &self.surface,
            basis,
            distortion,
            solves: terms + whole,
            shifts: terms + whole.min(1),
            samples: samples.saturating_mul(if observations > 0 { 3 } else { 1 }).saturating_add(2 * observations),
            tol: self.options.tol,
        }
    }

    /// The ways to draw so many samples in all, the fastest first. For `auto`, an earlier run may have `recorded` its
    /// choice.
    pub fn strategies(&self, samples: u64, recorded: Option<Preconditioner>) -> Vec<Strategy> {
        let mut strategies = self.workload(samples).strategies(self.options.preconditioner);
        strategies.sort_by_key(|strategy| Some(strategy.preconditioner) != recorded);
        strategies
    }

    /// The strategy that was planned, or else the fastest for so many samples.
    pub fn strategy_for(&self, samples: u64) -> Strategy {
        self.strategy.unwrap_or_else(|| self.strategies(samples, None)[0])
    }
}

/// About the peak of one rank that draws `samples`, when `ranks` share each field.
pub(crate) fn memory_bytes(problem: &Problem, samples: u64, ranks: usize) -> u64 {
    let (basis, strategy) = (problem.basis, problem.strategy_for(samples));
    let patches = problem.surface.patch_count().div_ceil(ranks) as f64;
    let sum = |bytes: f64, levels: std::ops::RangeInclusive<u32>| -> f64 {
        let sides = levels.map(|level| 2f64.powi(level as i32) + basis.degree as f64);
        sides.map(|n| patches * n * (n * bytes + 24.0 * VECTOR)).sum()
    };
    let (level, width) = (basis.level.min(64), samples.clamp(1, LANES as u64) as f64);
    // CG in double precision has five vectors, a diagonal and the nodes, and keeps the Gauss weights.
    let weights = if problem.kappa.constant().is_some() { 32.0 } else { 40.0 } * (basis.degree + 1).pow(2) as f64;
    let weights = weights * patches * 4f64.powi(level as i32);
    let plain = |more: f64| sum(10.0 * VECTOR + 36.0 + more, level..=level) + weights;

    let noise = if problem.options.noise == Noise::Sqrt { plain(2.0 * VECTOR + 8.0 * width) } else { 0.0 };
    let surface = FIXED + problem.surface.patch_count() as f64 * PATCH;
    if !strategy.preconditioner.is_textbook() {
        return (surface + noise + multilevel_bytes(problem, &strategy, samples, ranks)) as u64;
    }
    let stencils = 16.0 * (2 * basis.degree + 1).pow(2) as f64 + 2.0 * VECTOR;
    let smoother = if strategy.preconditioner == Preconditioner::BpxSsor { sum(stencils, 0..=level) } else { 0.0 };
    let coarser = level.checked_sub(1).map_or(0.0, |last| sum(4.0 * VECTOR + 16.0, 0..=last));
    (surface + noise + plain(24.0 * width) + smoother + coarser) as u64
}

/// The same for the refinement in single precision, with noise at the quadrature points.
fn multilevel_bytes(problem: &Problem, strategy: &Strategy, samples: u64, ranks: usize) -> f64 {
    let (surface, basis, workload) = (&problem.surface, problem.basis, problem.workload(samples));
    let (width, points) = (samples.clamp(1, LANES as u64) as f64, (basis.degree + 1).pow(2) as f64);
    let patches = surface.patch_count().div_ceil(ranks) as f64;
    let spans = |level: u32| 2f64.powi(level.min(64) as i32);
    let stored = |level: u32| patches * (spans(level) + basis.degree as f64).powi(2);
    let interfaces = |level: u32| patches * 6.0 * (spans(level) + basis.degree as f64 - 1.0) * VECTOR;
    let weights = |level: u32| {
        patches * spans(level).powi(2) * points * if problem.kappa.constant().is_some() { 16.0 } else { 20.0 }
    };

    let (has_factors, needs_double) =
        (strategy.preconditioner.stores_factors(), problem.beta > 1.0 || workload.needs_double());
    let is_direct = strategy.preconditioner == Preconditioner::Direct;
    let guesses = if problem.terms() > 0 && width > 4.0 && !has_factors { REMEMBERED as f64 } else { 0.0 };
    // The direct solver alone hardly ever needs the vectors of CG.
    let bytes = if strategy.is_double { 2.0 } else { 1.0 };
    let needs_double = needs_double && !strategy.is_double;
    let vectors = bytes * if is_direct { 4.0 } else { 6.0 } + if needs_double { 4.0 } else { 0.0 } + guesses;
    let blocks = if problem.beta > 1.0 { 3.0 } else { 2.0 };
    let kept = match strategy.keep(samples) {
        Keep::All if needs_double => 3.0,
        Keep::All => bytes,
        Keep::For(_) => f64::from(u8::from(basis.level <= 5)),
    };
    let finest = stored(basis.level) * (vectors * VECTOR + 8.0 * blocks * width + 20.0)
        + kept * weights(basis.level)
        + if is_direct { bytes } else { 3.5 } * interfaces(basis.level);

    let coarsest = strategy.coarsest(surface, workload.basis);
    let level = |level: u32| {
        stored(level) * (3.0 * VECTOR + 20.0) + 1.5 * interfaces(level) + if level <= 4 { weights(level) } else { 0.0 }
    };
    let share = patches / surface.patch_count() as f64;
    let dofs = share * Numbering::count(surface, Uniform::new(coarsest, basis.degree)) as f64;
    // While a complete factor is built: the matrix, and the largest fronts.
    let building = stored(coarsest) * 32.0 * points + dofs * 8.0 * workload.entries(coarsest).min(60.0);
    let sum = if is_direct && problem.terms() > 0 { dofs * (2.0 + 2.0 * bytes) * VECTOR } else { 0.0 };
    let factors =
        share * workload.factor_bytes(strategy) + (stored(coarsest) + dofs) * bytes * VECTOR + building.max(sum);
    let rows = spans(problem.noise_level) * points * 1500.0 * problem.options.threads.unwrap_or(1) as f64
        / (basis.degree + 1) as f64;
    finest + (coarsest..basis.level.min(64)).map(level).sum::<f64>() + factors + rows
}

//! The memory that an engine will need, counted before anything is built.

use super::{Noise, Problem};
use crate::fractional::REMEMBERED;
use crate::operator::{Form, Keep};
use crate::parallel::LANES;
use crate::solver::{Preconditioner, coarsest_level, rounding};
use crate::space::Numbering;
use crate::spline::Uniform;

/// One coefficient of a vector in single precision, in all lanes.
const VECTOR: f64 = 4.0 * LANES as f64;
/// The program, its libraries and the tables that do not grow.
const FIXED: f64 = 40e6;

/// With few samples the Gauss operator is applied only two or three times, and keeping its weights would gain nothing.
pub(super) fn keep(samples: u64) -> Keep {
    if samples > 4 { Keep::All } else { Keep::For(Form::Faithful) }
}

/// About the peak of one rank that draws `samples`, when `ranks` share each field.
pub(crate) fn memory_bytes(problem: &Problem, samples: u64, ranks: usize) -> u64 {
    let (basis, choice) = (problem.basis, problem.options.preconditioner);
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
    if !choice.is_textbook() {
        return tuned_bytes(problem, samples, ranks).saturating_add(noise as u64);
    }
    let stencils = 16.0 * (2 * basis.degree + 1).pow(2) as f64 + 2.0 * VECTOR;
    let smoother = if choice == Preconditioner::BpxSsor { sum(stencils, 0..=level) } else { 0.0 };
    let coarser = level.checked_sub(1).map_or(0.0, |last| sum(4.0 * VECTOR + 16.0, 0..=last));
    (FIXED + noise + plain(24.0 * width) + smoother + coarser + problem.surface.patch_count() as f64 * 1000.0) as u64
}

/// The same for the solvers with the tensor smoother and noise at the quadrature points.
fn tuned_bytes(problem: &Problem, samples: u64, ranks: usize) -> u64 {
    let (surface, basis) = (&problem.surface, problem.basis);
    let (width, points) = (samples.clamp(1, LANES as u64) as f64, (basis.degree + 1).pow(2) as f64);
    let patches = surface.patch_count().div_ceil(ranks) as f64;
    let spans = |level: u32| 2f64.powi(level.min(64) as i32);
    let stored = |level: u32| patches * (spans(level) + basis.degree as f64).powi(2);
    let rims = |level: u32| patches * 6.0 * (spans(level) + basis.degree as f64) * VECTOR;
    let weights = |level: u32| {
        patches * spans(level).powi(2) * points * if problem.kappa.constant().is_some() { 16.0 } else { 20.0 }
    };

    let is_fractional = problem.beta.fract() != 0.0;
    let needs_double = problem.beta > 1.0 || 0.025 * problem.options.tol < rounding::<f32>(basis.degree);
    let vectors =
        6.0 + if needs_double { 4.0 } else { 0.0 } + if is_fractional && width > 4.0 { REMEMBERED as f64 } else { 0.0 };
    let blocks = if problem.beta > 1.0 { 3.0 } else { 2.0 };
    let kept = match keep(samples) {
        Keep::All if needs_double => 3.0,
        Keep::All => 1.0,
        Keep::For(_) => f64::from(u8::from(basis.level <= 5)),
    };
    let finest = stored(basis.level) * (vectors * VECTOR + 8.0 * blocks * width + 20.0)
        + kept * weights(basis.level)
        + 3.5 * rims(basis.level);

    let coarsest = coarsest_level(surface, Uniform::new(basis.level.min(24), basis.degree));
    let level = |level: u32| {
        stored(level) * (3.0 * VECTOR + 20.0) + 1.5 * rims(level) + if level <= 4 { weights(level) } else { 0.0 }
    };
    let dofs = Numbering::count(surface, Uniform::new(coarsest, basis.degree)) as f64;
    let entries = dofs * (basis.degree as f64).powf(1.4) * (3.5 * dofs.log2() - 14.0).max(8.0);
    let factors = if is_fractional { 4.0 + 1.5 * -problem.options.tol.log10() } else { 1.0 };
    let direct = 8.0 * entries * factors + dofs * (384.0 + 60.0 * points);
    let patch_data = surface.patch_count() as f64 * 1000.0;
    let rows = spans(problem.noise_level) * points * 1500.0 * problem.options.threads.unwrap_or(1) as f64
        / (basis.degree + 1) as f64;
    (FIXED + finest + (coarsest..basis.level.min(64)).map(level).sum::<f64>() + direct + patch_data + rows) as u64
}

//! Warnings where the standard deviation is not σ.
//!
//! It is computed at a few likely points, with loose solves on a coarse space. The variance of the scales that this
//! space lacks, and the true one has, is added from the spectrum of the plane.

use std::f64::consts::{PI, TAU};

use super::covariance::Covariance;
use super::extremes::{Candidate, candidates};
use super::survey::{Site, sites};
use super::{Boundary, Options, Problem, memory_bytes};
use crate::units::digits;
use crate::Result;
use crate::parallel::{Communicator, Decomposition, Resources};
use crate::simd::LANES;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::frame;
use crate::surface::vector::{add, cross, dot, norm, scale};

/// A greater departure from σ draws a warning.
const ALLOWED: f64 = 0.05;
/// The tolerance of the solves, well below that.
const TOL: f64 = 5e-3;
/// A space with so many coefficients takes milliseconds, and is used as it is.
const SMALL: u128 = 2000;
/// A larger one is used only as far as the range needs it, and up to this size.
const LARGE: u128 = 60_000;
/// The elements within one range at which the spectrum of the plane gives the rest to about a percent.
const ELEMENTS: f64 = 4.0;
/// The share of the area on which there may be fewer.
const EXEMPT: f64 = 0.05;
/// The directions in which the spectrum of the plane is integrated.
const DIRECTIONS: usize = 16;
/// A sharper corner does not concentrate the fine scales any further, as the mesh cannot follow it.
const LEAST_ANGLE: f64 = PI / 4.0;
/// A finer level is offered as the remedy only if so many more will do.
const MAX_EXTRA_LEVELS: u32 = 5;

#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Mesh,
    Edge,
    Variation,
    Shape,
}

/// One warning for each cause that takes the standard deviation more than 5% from σ. With observations it is that of
/// the prior. This process alone does the work.
pub(super) fn deviation_warnings(problem: &Problem) -> Vec<String> {
    // A problem that fails here fails with the same message when it is solved.
    let Some(Ok(estimates)) = problem.sigma.as_ref().map(|_| estimates(problem)) else { return Vec::new() };
    let cause = |&(candidate, ratio): &(Candidate, f64)| match candidate {
        _ if ratio < 1.0
            && (!candidate.is_on_edge || problem.boundary == Boundary::Neumann)
            && resolved_share(problem, problem.basis, &candidate.site) < ratio.max(1.0 - ALLOWED) =>
        {
            Cause::Mesh
        }
        Candidate { is_on_edge: true, .. } => Cause::Edge,
        Candidate { varies: true, .. } => Cause::Variation,
        _ => Cause::Shape,
    };
    let warning = |wanted: Cause| {
        let is_off = |estimate: &(Candidate, f64)| (estimate.1 - 1.0).abs() > ALLOWED && cause(estimate) == wanted;
        message(problem, wanted, &Vec::from_iter(estimates.iter().copied().filter(is_off)))
    };
    [Cause::Mesh, Cause::Edge, Cause::Variation, Cause::Shape].into_iter().filter_map(warning).collect()
}

/// The standard deviation over σ at each candidate.
fn estimates(problem: &Problem) -> Result<Vec<(Candidate, f64)>> {
    let (coarse, lanes) = (coarse_problem(problem), LANES as u64);
    let candidates = candidates(&coarse);
    if memory_bytes(&coarse, lanes, 1) > crate::memory::Memory::available().free / 2 {
        let planar = |candidate: Candidate| {
            (
                candidate,
                (reflections(problem, &candidate) * resolved_share(problem, problem.basis, &candidate.site)).sqrt(),
            )
        };
        return Ok(candidates.into_iter().map(planar).collect());
    }
    let (mut covariance, mut estimates) =
        (Covariance::new(&coarse, &Decomposition::solo(&coarse.surface), lanes)?, Vec::new());
    for group in candidates.chunks(LANES) {
        let deviations =
            covariance.deviations(&Vec::from_iter(group.iter().map(|candidate| candidate.site.location)))?;
        for (candidate, deviation) in group.iter().zip(deviations) {
            let sigma = problem.sigma.as_ref().map_or(1.0, |sigma| sigma.at(candidate.site.point()));
            let [fine, own] = [problem, &coarse].map(|of| resolved_share(of, of.basis, &candidate.site));
            let variance = (deviation / sigma).powi(2) + reflections(problem, candidate) * (fine - own);
            estimates.extend(variance.is_finite().then(|| (*candidate, variance.max(0.0).sqrt())));
        }
    }
    Ok(estimates)
}

/// The factor by which an edge or a corner raises the variance of the fine scales.
fn reflections(problem: &Problem, candidate: &Candidate) -> f64 {
    if candidate.is_on_edge && problem.boundary == Boundary::Dirichlet {
        0.0
    } else {
        TAU / candidate.angle.max(LEAST_ANGLE)
    }
}

/// The problem on a small space that resolves the range. If no small one does, the range is made longer: that changes
/// nothing at edges, corners and jumps, and the rest of the surface is still flat on its scale.
fn coarse_problem(problem: &Problem) -> Problem {
    let size = |basis: Uniform| Numbering::count(&problem.surface, basis);
    let (patches_per_range, given) = (patches_per_range(problem), problem.basis);
    let elements = |basis: Uniform| patches_per_range * basis.spans() as f64;
    let mut basis = given;
    if size(given) > SMALL {
        // Linear splines need twice the elements.
        let degree = if patches_per_range >= 2.0 * ELEMENTS { 1 } else { given.degree.min(2) };
        basis = Uniform::new(0, degree);
        for finer in (1..=given.level).map(|level| Uniform::new(level, degree)) {
            if size(finer) <= SMALL || elements(basis) < ELEMENTS && size(finer) <= LARGE {
                basis = finer;
            }
        }
    }
    let shortening = (elements(basis) / elements(given).min(ELEMENTS)).min(1.0);
    Problem {
        basis,
        kappa: problem.kappa.times(shortening),
        observed: None,
        noise_level: basis.level,
        options: Options {
            threads: problem.options.threads,
            degree: basis.degree,
            tol: TOL,
            interrupt: problem.options.interrupt.clone(),
            ..Options::default()
        },
        strategy: None,
        ..problem.clone()
    }
}

/// How many patches fit into the shortest range, on all but a small share of the area.
fn patches_per_range(problem: &Problem) -> f64 {
    let count = |site: &Site| {
        let ratio = problem.anisotropy.as_ref().map_or(1.0, |given| given.ratio.at(site.point()));
        problem.range_at(site.point())
            / ratio.max(1.0 / ratio).sqrt()
            / norm(site.tangents[0]).max(norm(site.tangents[1]))
    };
    let mut counts: Vec<_> = sites(&problem.surface).iter().map(|site| (count(site), site.area())).collect();
    counts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut exempt = EXEMPT * counts.iter().map(|count| count.1).sum::<f64>();
    let first = counts.iter().find(|(_, area)| {
        exempt -= area;
        exempt < 0.0
    });
    first.map_or(1.0, |count| count.0)
}

/// The share of a plane's variance that lies at wavenumbers which splines like those at `site` hold: up to π for each
/// coefficient along u and v. Beyond the wavenumber k lies the share `(1 + k²/κ²)^(−ν)`.
fn resolved_share(problem: &Problem, basis: Uniform, site: &Site) -> f64 {
    let (point, nu) = (site.point(), problem.nu().unwrap_or_default());
    let [mut along, mut across, normal] = frame(site.tangents[0], site.tangents[1]);
    if let Some(given) = problem.anisotropy.as_ref().filter(|given| site.tangential_share(given) > 0.0) {
        let sideways = cross(normal, given.direction.each_ref().map(|formula| formula.at(point)));
        let (unit, root) = (scale(sideways, 1.0 / norm(sideways)), given.ratio.at(point).sqrt());
        (along, across) = (scale(cross(unit, normal), 1.0 / root), scale(unit, root));
    }
    let (limit, kappa) = (PI * (basis.size() - 1) as f64, problem.kappa.at(point));
    let beyond = |index: usize| {
        let (sine, cosine) = libm::sincos(PI * (index as f64 + 0.5) / DIRECTIONS as f64);
        let wave = add(scale(along, cosine), scale(across, sine));
        let wavenumber = limit / dot(wave, site.tangents[0]).abs().max(dot(wave, site.tangents[1]).abs());
        libm::pow(1.0 + (wavenumber / kappa).powi(2), -nu)
    };
    1.0 - (0..DIRECTIONS).map(beyond).sum::<f64>() / DIRECTIONS as f64
}

/// `None` if no estimate has this cause.
fn message(problem: &Problem, cause: Cause, estimates: &[(Candidate, f64)]) -> Option<String> {
    let (worst, ratio) = *estimates.iter().max_by(|a, b| (a.1 - 1.0).abs().total_cmp(&(b.1 - 1.0).abs()))?;
    let ratios = || estimates.iter().map(|estimate| estimate.1);
    let sigma = problem.sigma.as_ref()?.constant();
    let shown = |ratio: f64| digits((100.0 * ratio).round() / 100.0 * sigma.unwrap_or(1.0), 3);
    let [least, most] = [ratios().fold(f64::INFINITY, f64::min), ratios().fold(0.0, f64::max)].map(shown);
    let span = if least == most { format!("about {least}") } else { format!("{least} to {most}") };
    let amount = match sigma {
        Some(sigma) => format!("{span}, not {},", digits(sigma, 6)),
        None => format!("{span} times sigma"),
    };
    let diameter = problem.surface.diameter();
    let point = worst.site.point().map(|x| digits(if x.abs() < 1e-4 * diameter { 0.0 } else { x }, 3)).join(", ");
    let explanation = match (cause, problem.boundary) {
        (Cause::Mesh, _) => {
            let Uniform { level, degree } = problem.basis;
            let is_enough =
                |&level: &u32| resolved_share(problem, Uniform::new(level, degree), &worst.site) >= 1.0 - ALLOWED;
            let remedy = match (level + 1..=level + MAX_EXTRA_LEVELS).find(is_enough) {
                Some(level) => format!("use level {level}"),
                None => format!(
                    "finer levels help only slowly, so raise nu, or sigma by the factor {}",
                    digits(1.0 / ratio, 2)
                ),
            };
            format!("on level {level}, least near ({point}): the mesh lacks the finest scales of the field; {remedy}")
        }
        (Cause::Edge, Boundary::Neumann) => format!(
            "on the free edges, most near ({point}): they reflect the field; use --boundary robin, or a surface that \
             reaches one range further"
        ),
        (Cause::Edge, Boundary::Dirichlet) => {
            "on the free edges, and too little within a range of them: Dirichlet edges hold the field at zero; use \
             --boundary robin if that is not meant"
                .into()
        }
        (Cause::Edge, _) => format!(
            "on the free edges, as near ({point}): Robin edges suit a straight edge and a short range best; use a \
             surface that reaches one range further"
        ),
        (Cause::Variation, _) => format!(
            "near ({point}): the range, sigma or the anisotropy changes much within one range there; spread the change \
             over a few ranges, or divide sigma by the departure that `info --points` gives"
        ),
        (Cause::Shape, _) => format!(
            "near ({point}): sigma is the value on a plane, but within one range of there the surface has an edge, a \
             corner, a thin part or a strong curve{}; shorten the range unless it is a corner, or divide sigma by the \
             departure that `info --points` gives",
            if problem.anisotropy.is_some() { ", or the anisotropy turns" } else { "" }
        ),
    };
    let before = if problem.observed.is_some() { "before the observations, " } else { "" };
    Some(format!("{before}expect a standard deviation of {amount} {explanation}"))
}

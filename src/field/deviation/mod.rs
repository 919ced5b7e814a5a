//! Warnings where the standard deviation is not σ, or the covariance not as accurate as was asked.
//!
//! The standard deviation is computed at a few likely points, with loose solves: by the run's own solver, or on a far
//! coarser space. The variance of the scales that such a space lacks, and the true one has, is added from the spectrum
//! of the plane. Where the memory allows no solves, that spectrum alone is the estimate.

mod corners;
mod extremes;

use std::f64::consts::{PI, TAU};

use self::extremes::{Candidate, candidates};
use super::model::{Boundary, Problem, Site};
use super::plan::{Demand, Plan, SigmaCheck, Task};
use super::sampling::{Covariance, space_of};
use crate::Result;
use crate::flags::{either, spell};
use crate::monitor::Monitor;
use crate::parallel::{Decomposition, Resources};
use crate::simd::LANES;
use crate::spline::Uniform;
use crate::surface::vector::{add, dot, scale};
use crate::units::digits;

/// A greater departure from σ draws a warning.
const ALLOWED: f64 = 0.05;
/// The directions in which the spectrum of the plane is integrated.
const DIRECTIONS: usize = 16;
/// A sharper corner does not concentrate the fine scales any further, as the mesh cannot follow it.
const LEAST_ANGLE: f64 = PI / 4.0;
/// Between the nodes, splines lack up to so many times the variance that [`mesh_error`] says. The mesh counts as the
/// cause of a deficit that this can explain.
const MESH_MARGIN: f64 = 5.0;
/// A finer level is offered as the remedy only if so many more will do.
const MAX_EXTRA_LEVELS: u32 = 5;

#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Mesh,
    Speck,
    Edge,
    Variation,
    Shape,
}

/// Warns of each cause that takes the standard deviation more than 5% from σ, without the run's own solver. With
/// observations it is that of the prior. This process alone does the work.
pub(crate) fn check_sigma(problem: &Problem, plan: &Plan, resources: &Resources, monitor: &Monitor) -> Result<()> {
    let coarse = match &plan.sigma_check {
        SigmaCheck::Coarse(coarse) | SigmaCheck::Own(coarse) => coarse,
        SigmaCheck::Plane | SigmaCheck::None => return warn(problem, None, monitor),
    };
    let plan = Plan::nearest(coarse, &Demand::new(Task::Solution, LANES as u64), 1, resources)?;
    let space = || space_of(coarse, &Decomposition::solo(&coarse.surface), resources.threads, monitor);
    let mut covariance = plan.fits().then(|| Covariance::new(coarse, &space()?, &plan)).transpose()?;
    warn(problem, covariance.as_mut(), monitor)
}

/// The same with the solver of this problem or of its coarse one, if there is a solver. Collective over its ranks.
pub(super) fn warn(problem: &Problem, covariance: Option<&mut Covariance>, monitor: &Monitor) -> Result<()> {
    if problem.nu().is_none() {
        monitor.warn(format!(
            "with beta = {} (1/2 or less) the variance grows without bound as the level rises",
            problem.beta
        ));
    }
    corners::warning(problem).into_iter().for_each(|warning| monitor.warn(warning));
    if problem.sigma.is_none() {
        return Ok(());
    }
    monitor.count("checking sigma", 0, 1);
    let estimates = estimates(problem, covariance)?;
    let cause = |&(candidate, ratio): &(Candidate, f64)| match candidate {
        _ if ratio < 1.0
            && (!candidate.is_on_edge || problem.boundary == Boundary::Neumann)
            && MESH_MARGIN * mesh_error(problem, problem.basis, &candidate.site) > 1.0 - ratio * ratio =>
        {
            Cause::Mesh
        }
        _ if ratio > 1.0 && is_on_speck(problem, &candidate.site) => Cause::Speck,
        Candidate { is_on_edge: true, .. } => Cause::Edge,
        Candidate { varies: true, .. } => Cause::Variation,
        _ => Cause::Shape,
    };
    // The shape is not blamed for a smaller deficit than the mesh causes elsewhere.
    let by_mesh = estimates.iter().filter(|own| cause(own) == Cause::Mesh).map(|own| own.1).fold(1.0, f64::min);
    let cause = |own: &(Candidate, f64)| match cause(own) {
        Cause::Shape if (by_mesh..1.0).contains(&own.1) => Cause::Mesh,
        cause => cause,
    };
    for wanted in [Cause::Mesh, Cause::Speck, Cause::Edge, Cause::Variation, Cause::Shape] {
        let is_off = |estimate: &(Candidate, f64)| (estimate.1 - 1.0).abs() > ALLOWED && cause(estimate) == wanted;
        let off = Vec::from_iter(estimates.iter().copied().filter(is_off));
        message(problem, wanted, &off).into_iter().for_each(|warning| monitor.warn(warning));
    }
    Ok(())
}

/// The standard deviation over σ at each candidate.
fn estimates(problem: &Problem, covariance: Option<&mut Covariance>) -> Result<Vec<(Candidate, f64)>> {
    let lacking = |of: &Problem, candidate: &Candidate| lacking_share(of, of.basis, &candidate.site, f64::INFINITY);
    let Some(covariance) = covariance else {
        let planar = |own: Candidate| (own, (reflections(problem, &own) * (1.0 - lacking(problem, &own))).sqrt());
        return Ok(candidates(problem).into_iter().map(planar).collect());
    };
    let (solved, mut estimates) = (covariance.problem.clone(), Vec::new());
    for group in candidates(&solved).chunks(LANES) {
        let deviations =
            covariance.deviations(&Vec::from_iter(group.iter().map(|candidate| candidate.site.location)))?;
        for (candidate, deviation) in group.iter().zip(deviations) {
            let sigma = problem.sigma.as_ref().map_or(1.0, |sigma| sigma.at(candidate.site.point()));
            let finer = lacking(&solved, candidate) - lacking(problem, candidate);
            let variance = (deviation / sigma).powi(2) + reflections(problem, candidate) * finer;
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

/// About the error in the variance, which falls no faster with the level than the degree allows.
fn mesh_error(problem: &Problem, basis: Uniform, site: &Site) -> f64 {
    lacking_share(problem, basis, site, basis.degree as f64)
}

/// Whether the site lies on one of several components, and that is smaller than the range.
fn is_on_speck(problem: &Problem, site: &Site) -> bool {
    let (surface, component) = (&problem.surface, &problem.surface.topology().component);
    let own = (0..surface.patch_count()).filter(|&patch| component[patch] == component[site.location.patch]);
    let area: f64 = own.map(|patch| surface.patch_areas()[patch]).sum();
    area < problem.range_at(site.point()).powi(2).min(0.5 * surface.area())
}

/// The share of a plane's variance that lies beyond the wavenumbers which splines like those at `site` hold: π for each
/// coefficient along u and v. Beyond the wavenumber k lies the share `(1 + k²/κ²)^(−ν)`.
fn lacking_share(problem: &Problem, basis: Uniform, site: &Site, most_nu: f64) -> f64 {
    let (point, nu) = (site.point(), problem.nu().unwrap_or_default().min(most_nu));
    let [along, across] = site.isotropic_axes(problem.anisotropy.as_ref());
    let (limit, kappa) = (PI * (basis.size() - 1) as f64, problem.kappa.at(point));
    let beyond = |index: usize| {
        let (sine, cosine) = libm::sincos(PI * (index as f64 + 0.5) / DIRECTIONS as f64);
        let wave = add(scale(along, cosine), scale(across, sine));
        let wavenumber = limit / dot(wave, site.tangents[0]).abs().max(dot(wave, site.tangents[1]).abs());
        libm::pow(1.0 + (wavenumber / kappa).powi(2), -nu)
    };
    (0..DIRECTIONS).map(beyond).sum::<f64>() / DIRECTIONS as f64
}

fn place(problem: &Problem, site: &Site) -> String {
    site.point().map(|x| digits(if x.abs() < 1e-4 * problem.surface.diameter() { 0.0 } else { x }, 3)).join(", ")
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
    let point = place(problem, &worst.site);
    let (robin, exact) = (spell("--boundary robin"), either("`info --points`", "the sampler's `covariance`"));
    let explanation = match (cause, problem.boundary) {
        (Cause::Mesh, _) => {
            let Uniform { level, degree } = problem.basis;
            let lacking = |level: u32| mesh_error(problem, Uniform::new(level, degree), &worst.site);
            let factor = ((1.0 - ratio * ratio) / lacking(level)).max(1.0);
            let is_enough = |&level: &u32| factor * lacking(level) <= 1.0 - (1.0 - ALLOWED).powi(2);
            let remedy = match (level + 1..=level + MAX_EXTRA_LEVELS).find(is_enough) {
                Some(level) => format!("use level {level}"),
                None => format!(
                    "finer levels help only slowly, so raise nu, or sigma by the factor {}",
                    digits(1.0 / ratio, 2)
                ),
            };
            format!("on level {level}, least near ({point}): the mesh lacks the finest scales of the field; {remedy}")
        }
        (Cause::Speck, _) => format!(
            "near ({point}): a separate piece of the surface there is smaller than the range; remove it, or join it to \
             the rest"
        ),
        (Cause::Edge, Boundary::Neumann) => format!(
            "on the free edges, most near ({point}): they reflect the field; use {robin}, or a surface that reaches \
             one range further"
        ),
        (Cause::Edge, Boundary::Dirichlet) => format!(
            "on the free edges, and too little within a range of them: Dirichlet edges hold the field at zero; use \
             {robin} if that is not meant"
        ),
        (Cause::Edge, _) => format!(
            "on the free edges, as near ({point}): Robin edges suit a straight edge and a short range best; use a \
             surface that reaches one range further"
        ),
        (Cause::Variation, _) => format!(
            "near ({point}): the range, sigma or the anisotropy changes much within one range there; spread the change \
             over a few ranges, or divide sigma by the departure that {exact} gives"
        ),
        (Cause::Shape, _) => format!(
            "near ({point}): sigma is the value on a plane, but within one range of there the surface has an edge, a \
             corner, a thin part or a strong curve{}; shorten the range unless it is a corner, or divide sigma by the \
             departure that {exact} gives",
            if problem.anisotropy.is_some() { ", or the anisotropy turns" } else { "" }
        ),
    };
    let before = if problem.observed.is_some() { "before the observations, " } else { "" };
    Some(format!("{before}expect a standard deviation of {amount} {explanation}"))
}

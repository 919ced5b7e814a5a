//! The cheapest patches, level, degree and tolerance that meet a covariance error.
//!
//! On given patches, each degree has a least level that will do, and the tolerance takes what that leaves. Other
//! patches take time to make, so only the most promising size is tried.

use super::model::{
    CAD_PATCHES_ACROSS, LEAST_GAIN, MAX_LEVEL, MeshError, Model, Options, Problem, TOLERANCES, effective_spans, fitted,
    shortest_ranges,
};
use super::plan::{Demand, Plan, Task, modelled_time};
use crate::flags::spell;
use crate::monitor::Monitor;
use crate::parallel::{Communicator, Resources};
use crate::spline::{MAX_DEGREE, Uniform};
use crate::surface::{Surface, Triangles, round_size, watch};
use crate::units::{digits, percent};
use crate::{Error, Result};

/// The share of the error that the space may take if the tolerance is free, as a smaller tolerance costs far less than
/// a level. The tolerance itself is at most the second share: more would hardly save a shift.
const MESH_SHARE: f64 = 0.99;
const TOL_SHARE: f64 = 0.15;
/// Whole triangles are offered on level 0 up to this degree. Beyond that, split ones have fewer coefficients.
const WHOLE_DEGREE: usize = 3;
/// The nanoseconds for making other patches: at least, for each by division, and for each by Gmsh.
const MAKING: [f64; 3] = [3e7, 5e3, 1e6];
/// Dividing adds at most about so many patches. Levels are the cheaper way beyond that.
const MOST_ADDED: f64 = 1e6;
/// Gmsh's longest patches are about so many times the size that it is given.
const GMSH_EXCESS: f64 = 1.4;

/// Gives the model, whose files may need the surface to be read.
pub(crate) type ModelOn<'a> = &'a dyn Fn(&Surface) -> Result<Model>;

/// What a problem will be used for, and on what.
pub(crate) struct Purpose {
    pub samples: u64,
    pub ranks: usize,
    pub ranks_per_field: Option<usize>,
    pub resources: Resources,
}

impl Purpose {
    /// So many samples in this process.
    pub fn alone(samples: u64, options: &Options) -> Self {
        let resources = Resources::of(&Communicator::solo(), options.threads);
        Self { samples, ranks: 1, ranks_per_field: None, resources }
    }

    pub fn problem(&self, surface: &Surface, model: &Model, options: &Options, monitor: &Monitor) -> Result<Problem> {
        if options.covariance_error.is_none() {
            return Problem::new(surface, model, options, monitor);
        }
        let (surface, options) = self.discretisation(surface, &|_| Ok(model.clone()), options, monitor)?;
        Problem::new(&surface, model, &options, monitor)
    }

    /// The surface in the patches that suit the model, and the options with all that a covariance error settles. This
    /// process alone does the work.
    pub fn discretisation(
        &self,
        surface: &Surface,
        model: ModelOn,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<(Surface, Options)> {
        let Some(error) = options.covariance_error else {
            let ranges = |surface: &Surface| watch::under(monitor, || shortest_ranges(surface, &model(surface)?));
            return Ok((fitted(surface, &ranges, options, monitor)?, options.clone()));
        };
        options.check()?;
        let problem = watch::under(monitor, || {
            let model = &model(surface)?.prior();
            monitor.phase("choosing the space");
            Search { purpose: self, model, options, error, monitor }.cheapest(surface)
        })?;
        let options = options.clone().level(problem.basis.level).degree(problem.basis.degree).tol(problem.options.tol);
        Ok((problem.surface.clone(), options))
    }

    fn demand(&self) -> Demand<'static> {
        Demand { ranks_per_field: self.ranks_per_field, ..Demand::new(Task::Samples, self.samples.max(1)) }
    }

    fn plan(&self, problem: &Problem) -> Result<Plan> {
        Plan::nearest(problem, &self.demand(), self.ranks, &self.resources)
    }
}

#[derive(Clone, Copy)]
struct Search<'a> {
    purpose: &'a Purpose,
    model: &'a Model,
    options: &'a Options,
    error: f64,
    monitor: &'a Monitor,
}

/// A problem that meets the error, with its modelled time.
type Candidate = (f64, Problem);

/// Smaller patches that are not yet made: their size and their splines, and about their number and their time.
#[derive(Clone, Copy)]
struct Offer {
    size: f64,
    basis: Uniform,
    count: f64,
    time: f64,
}

/// One set of patches, and the spaces that are allowed on it.
struct Patches {
    /// As it was given, so that it can be resized.
    surface: Surface,
    problem: Problem,
    error: MeshError,
    degrees: Vec<usize>,
    levels: Vec<u32>,
}

impl Search<'_> {
    fn cheapest(&self, surface: &Surface) -> Result<Problem> {
        let is_open = surface.sizing().is_some_and(|sizing| sizing.is_mesh()) && surface.options().triangles.is_none();
        let (mut candidates, mut tried) = (Vec::new(), Vec::new());
        let (mut offers, mut divided) = (Vec::new(), Vec::new());
        if is_open && !self.options.names_space() {
            let whole = self.patches(surface.with_triangles(Triangles::Whole)?)?;
            tried.push(Patches { degrees: Vec::from_iter(1..=WHOLE_DEGREE), levels: vec![0], ..whole });
            // To divide a few long faces takes less time than to split all.
            match self.promising_size(&tried[0], &self.add_spaces(&tried[0], &mut candidates)) {
                Some(offer) if offer.count <= surface.patch_count() as f64 => {
                    divided.extend(self.add_divided(&tried[0], offer, &mut candidates)?);
                }
                offer => offers.extend(offer.map(|offer| (0, offer))),
            }
        }
        // Split triangles have at least a coefficient for each of their patches.
        let is_small = |(_, problem): &Candidate| problem.dofs() <= surface.patch_count() as f64;
        if !candidates.first().is_some_and(is_small) {
            let own = self.patches(surface.with_triangles(Triangles::Split)?.divisible())?;
            let offer = self.promising_size(&own, &self.add_spaces(&own, &mut candidates));
            offers.extend(offer.map(|offer| (tried.len(), offer)));
            tried.push(own);
        }
        offers.sort_by(|a, b| a.1.time.total_cmp(&b.1.time));
        for (place, offer) in offers {
            divided.extend(self.add_divided(&tried[place], offer, &mut candidates)?);
        }
        for (_, problem) in &candidates {
            if self.purpose.plan(problem)?.fits() {
                return Ok(problem.clone());
            }
        }
        Err(Error::Input(match candidates.iter().min_by(|a, b| a.1.dofs().total_cmp(&b.1.dofs())) {
            Some((_, smallest)) => self.too_large(smallest, &Vec::from_iter(tried.into_iter().chain(divided)))?,
            None => self.out_of_reach(&tried[tried.len() - 1])?,
        }))
    }

    fn patches(&self, surface: Surface) -> Result<Patches> {
        self.monitor.check()?;
        let lowest = self.options.clone().level(self.options.noise_level.unwrap_or(0));
        // The warnings are those of the problem that is taken.
        let problem = Problem::new(&surface.settled()?, self.model, &lowest, &Monitor::default())?;
        Ok(Patches {
            error: MeshError::new(&problem).expect("a problem with a covariance error has a variance"),
            degrees: self.options.given_degree().map_or(Vec::from_iter(1..=MAX_DEGREE), |degree| vec![degree]),
            levels: self.options.level.map_or(Vec::from_iter(0..=MAX_LEVEL), |level| vec![level]),
            surface,
            problem,
        })
    }

    /// What the space may take of the error.
    fn allowed(&self) -> f64 {
        self.options.given_tol().map_or(MESH_SHARE * self.error, |tol| self.error - 2.0 * tol)
    }

    /// The problem with these splines, and the greatest round tolerance that `mesh_error` leaves room for.
    fn candidate(&self, patches: &Patches, basis: Uniform, mesh_error: f64) -> Option<Candidate> {
        let rest = (0.499 * (self.error - mesh_error)).min(TOL_SHARE * self.error).min(*TOLERANCES.end());
        let tol = self.options.given_tol().unwrap_or_else(|| round_size(rest.max(*TOLERANCES.start())));
        let problem = patches.problem.with_space(basis, self.options.noise_level, tol).ok()?;
        Some((modelled_time(&problem, self.purpose.samples.max(1)), problem))
    }

    /// The least level of this degree that meets the error.
    fn least(&self, patches: &Patches, degree: usize) -> Option<Candidate> {
        let bases = Vec::from_iter(patches.levels.iter().map(|&level| Uniform::new(level, degree)));
        let basis = *bases.get(bases.partition_point(|&basis| patches.error.of(basis) > self.allowed()))?;
        self.candidate(patches, basis, patches.error.of(basis))
    }

    /// Adds the least space of each degree, and returns those. The cheapest candidate stays first.
    fn add_spaces(&self, patches: &Patches, candidates: &mut Vec<Candidate>) -> Vec<Option<Candidate>> {
        let own = Vec::from_iter(patches.degrees.iter().map(|&degree| self.least(patches, degree)));
        candidates.extend(own.iter().flatten().cloned());
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        own
    }

    /// Adds the spaces on smaller patches, if those promise a gain, and returns the patches.
    fn add_divided(&self, patches: &Patches, offer: Offer, candidates: &mut Vec<Candidate>) -> Result<Option<Patches>> {
        if candidates.first().is_some_and(|best| best.0 <= LEAST_GAIN * offer.time) {
            return Ok(None);
        }
        let (Offer { basis, mut size, .. }, mut made) = (offer, None);
        // The new patches have other shapes, so a second try may be needed.
        for _ in 0..2 {
            let smaller = match patches.surface.resized(round_size(size), self.monitor) {
                Ok(surface) => self.patches(surface)?,
                Err(Error::Stopped) => return Err(Error::Stopped),
                Err(_) => break,
            };
            let smaller = Patches { degrees: patches.degrees.clone(), levels: patches.levels.clone(), ..smaller };
            self.add_spaces(&smaller, candidates);
            let Some(factor) = made.insert(smaller).error.shrinking_for(self.allowed(), basis) else { break };
            size *= 0.95 * factor;
        }
        Ok(made)
    }

    /// The size that seems cheapest, given the least spaces on the `own` patches. `None` if it is not to be chosen.
    fn promising_size(&self, patches: &Patches, own: &[Option<Candidate>]) -> Option<Offer> {
        let (surface, sizing) = (&patches.problem.surface, patches.surface.sizing()?);
        let (is_cad, has_level) =
            (sizing.part_size().is_some(), self.options.level.or(self.options.noise_level).is_some());
        if has_level && !is_cad || surface.options().split > 0 || self.allowed() <= 0.0 {
            return None;
        }
        let (making, excess) = if is_cad { (MAKING[2], GMSH_EXCESS) } else { (MAKING[1], 1.0) };
        let least_size = if is_cad { surface.area().sqrt() / CAD_PATCHES_ACROSS } else { 0.0 };
        // A patch has some work along its sides.
        let work = |count: f64, basis: Uniform| count * (basis.size() as f64 + 1.0).powi(2);
        let mut sizes = Vec::new();
        for (&degree, own) in patches.degrees.iter().zip(own) {
            let highest = Uniform::new(*patches.levels.last()?, degree);
            let Some((time, problem)) = own.clone().or_else(|| self.candidate(patches, highest, self.allowed())) else {
                continue;
            };
            let (length, unit) = (
                patches.error.length_for(self.allowed(), degree),
                time / work(surface.patch_count() as f64, problem.basis),
            );
            for &level in patches.levels.iter().filter(|&&level| level <= problem.basis.level) {
                let basis = Uniform::new(level, degree);
                let size = round_size(length * effective_spans(basis) / excess);
                let pieces =
                    |extents: &[f64; 2]| extents.map(|own| (own / size).ceil().max(1.0)).iter().product::<f64>();
                let count: f64 = surface.patch_extents().iter().map(pieces).sum();
                let time = unit * work(count, basis) + MAKING[0] + making * count;
                let is_allowed =
                    size.is_normal() && size >= least_size && count <= surface.patch_count() as f64 + MOST_ADDED;
                sizes.extend(is_allowed.then_some(Offer { time, basis, size, count }));
            }
        }
        sizes.into_iter().min_by(|a, b| a.time.total_cmp(&b.time))
    }

    /// Why the `smallest` space that meets the error cannot be used, and the least error that can be had.
    fn too_large(&self, smallest: &Problem, tried: &[Patches]) -> Result<String> {
        let shortage = self.purpose.plan(smallest)?.shortage(smallest, &self.purpose.demand());
        let mut shortage = shortage.expect("the plan does not fit");
        let fits = |error: f64| {
            let looser = Search { error, ..*self };
            let spaces = tried.iter().flat_map(|own| own.degrees.iter().filter_map(move |&p| looser.least(own, p)));
            spaces.map(|(_, problem)| self.purpose.plan(&problem)).any(|plan| plan.is_ok_and(|plan| plan.fits()))
        };
        let errors = std::iter::successors(Some(self.error), |error| Some(round_size(1.25 * error)));
        let errors = Vec::from_iter(errors.take_while(|&error| error <= 0.5));
        let looser = errors.get(errors.partition_point(|&error| !fits(error)));
        let looser = looser.map(|&error| spell(&format!("--covariance-error {} would fit", digits(error, 2))));
        let others = shortage.remedy.split("; ").filter(|remedy| !remedy.starts_with(&spell("-j")));
        shortage.remedy =
            Vec::from_iter(looser.as_deref().into_iter().chain(others).chain(["or ask for more memory"])).join("; ");
        shortage.subject = format!("for a covariance error of {}, {}", percent(self.error), shortage.subject);
        Ok(shortage.to_string())
    }

    /// Why no space that is allowed meets the error, and which would.
    fn out_of_reach(&self, patches: &Patches) -> Result<String> {
        let (level, tol) = (patches.levels[patches.levels.len() - 1], self.options.given_tol());
        let level = level.min(self.options.noise_level.unwrap_or(level));
        let errors = patches.degrees.iter().map(|&degree| patches.error.of(Uniform::new(level, degree)));
        let least =
            errors.fold(1.0, f64::min) / if tol.is_none() { MESH_SHARE } else { 1.0 } + 2.0 * tol.unwrap_or(0.0);

        let options = &Options { threads: self.options.threads, ..Options::default() }.covariance_error(self.error);
        let free = Search { options, ..*self };
        let own = free.patches(patches.surface.clone())?;
        let spaces = own.degrees.iter().filter_map(|&degree| free.least(&own, degree));
        let remedy = match spaces.min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, problem)) => format!(
                "-j {} -p {} --tol {:e} would meet it, so leave those options out",
                problem.basis.level, problem.basis.degree, problem.options.tol
            ),
            None => "no level would meet it, so raise nu or the range".into(),
        };
        Ok(spell(&format!(
            "a covariance error of {} is out of reach with the options given, which allow {} at best: {remedy}, or \
             allow that error",
            percent(self.error),
            percent((1.05 * least).min(1.0))
        )))
    }
}

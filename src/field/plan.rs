//! The plan: the solver, the width of a batch and the ranks, chosen once for a demand and the resources.

use super::model::{CACHE_BYTES, Formula, Material, Noise, Problem};
use crate::flags::{either, spell};
use crate::fractional::{Method, rational_terms};
use crate::memory::Shortage;
use crate::monitor::Monitor;
use crate::operator::{Distortion, Reaction};
use crate::parallel::{Communicator, GridPosition, ProcessGrid, Resources, Work};
use crate::simd::LANES;
use crate::solver::{Attempt, MassSolver, Preconditioner, Share, Storage, Strategy, Workload};
use crate::space::{Numbering, subdomain_size};
use crate::units::counted;
use crate::{Error, Result};

/// What a process holds before the plan: the program, and each patch of the surface.
const HELD_BYTES: [f64; 2] = [22e6, 450.0];
/// What it takes after it beside the fields and the solver: buffers and tables that do not grow, and for each patch its
/// place in the solver. Its text in the file takes the room of the factorisation.
const TAKEN_BYTES: [f64; 2] = [16e6, 250.0];
/// A thread's scratch memory for each Gauss point along a line.
const LINE_BYTES: f64 = 1500.0;
/// Nanoseconds beside the solver's: for the noise of a Gauss point and the output of a coefficient, both of sixteen
/// samples, and for the set-up of a patch.
const NOISE_TIME: f64 = 16.0;
const OUTPUT_TIME: f64 = 150.0;
const PATCH_TIME: f64 = 3000.0;
/// σ is checked on a coarse space if that stores at most this share of the coefficients.
const COARSE_SHARE: f64 = 0.125;

/// What the solver will be used for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Task {
    Samples,
    /// Of given loads, whose variance is of no concern.
    Solution,
    /// With the covariance, by one group of ranks.
    Products,
}

/// What is asked of a problem.
#[derive(Clone, Copy)]
pub(crate) struct Demand<'a> {
    pub task: Task,
    /// The loads that are still to be solved for, and those of all runs together, for which `auto` chooses.
    pub count: u64,
    pub total: u64,
    /// What `auto` has chosen in an earlier run.
    pub recorded: Option<Preconditioner>,
    pub ranks_per_field: Option<usize>,
    /// The bytes of results that a rank keeps, given the coefficients that it stores and the width of a batch.
    pub kept_bytes: &'a dyn Fn(f64, f64) -> f64,
}

impl Demand<'_> {
    pub fn new(task: Task, count: u64) -> Self {
        Self { task, count, total: count, recorded: None, ranks_per_field: None, kept_bytes: &|_, _| 0.0 }
    }
}

/// How the standard deviation is compared with σ.
#[derive(Clone)]
pub(super) enum SigmaCheck {
    None,
    Plane,
    Coarse(Problem),
    /// By the run's own solver. Without a run, on this problem.
    Own(Problem),
}

#[derive(Clone)]
pub(crate) struct Plan {
    pub grid: ProcessGrid,
    /// The loads of a batch.
    pub width: usize,
    /// The solver, and those that take over if it fails.
    pub attempts: Vec<Attempt>,
    /// What would have been taken with more memory, if that gives other bits.
    pub preferred: Option<Strategy>,
    /// What `auto` would take now, if an earlier run has recorded another choice.
    pub unrecorded: Option<Preconditioner>,
    /// The level that is solved with complete factors.
    pub coarsest: u32,
    /// The estimated peak of one rank, in bytes.
    pub memory: u64,
    /// What it was made for.
    pub resources: Resources,
    /// What the solver may take beyond its estimate.
    pub spare_bytes: u64,
    pub(super) sigma_check: SigmaCheck,
    /// The bytes that are still to be taken: by the engine, and in all.
    engine_bytes: u64,
    pub needed_bytes: u64,
}

impl Plan {
    /// The fastest plan on so many `ranks` that fits in memory.
    pub fn new(problem: &Problem, demand: &Demand, ranks: usize, resources: &Resources) -> Result<Self> {
        let plan = Self::nearest(problem, demand, ranks, resources)?;
        plan.shortage(problem, demand).map_or(Ok(plan), |shortage| Err(shortage.into()))
    }

    /// The same, or else the one that takes the least memory.
    pub fn nearest(problem: &Problem, demand: &Demand, ranks: usize, resources: &Resources) -> Result<Self> {
        let (work, division) = (workload(problem, demand), division(problem, demand.count));
        let grids = match (demand.ranks_per_field, demand.task) {
            (Some(field), _) if field == 0 || field > ranks => {
                return Err(Error::Input(format!(
                    "--ranks-per-field is {field}, but the job has {}: give a number from 1 to that, or start more \
                     ranks with mpirun or srun",
                    counted(ranks as u64, "rank")
                )));
            }
            (field, Task::Products) => {
                vec![ProcessGrid { field: field.unwrap_or(ranks).min(division.patches), shift_sets: 1, groups: 1 }]
            }
            (Some(field), _) => vec![ProcessGrid::new(ranks, field.min(division.patches), division, division.shifts)],
            (None, _) => ProcessGrid::candidates(ranks, division),
        };
        let mut strategies = work.strategies(problem.options.preconditioner);
        let unrecorded =
            Some(strategies[0].preconditioner).filter(|&own| demand.recorded.is_some_and(|old| old != own));
        strategies.sort_by_key(|strategy| Some(strategy.preconditioner) != demand.recorded);
        let coarse =
            (problem.sigma.is_some() && demand.task != Task::Solution).then(|| problem.coarse()).transpose()?;
        let solvers = if problem.square(work.tol)?.is_some() { 2.0 } else { 1.0 };

        let plan = |grid: ProcessGrid, most: usize, strategy: Strategy| {
            let width =
                grid.samples_per_group(division).max(problem.observation_count() as u64).min(most as u64) as usize;
            let share = Share {
                patches: division.patches.div_ceil(grid.field) as f64 / division.patches as f64,
                width,
                is_joined: true,
            };
            let sigma_check = match coarse.clone() {
                None => SigmaCheck::None,
                Some(coarse) if (coarse.basis.size() as f64 / problem.basis.size() as f64).powi(2) <= COARSE_SHARE => {
                    SigmaCheck::Coarse(coarse)
                }
                Some(coarse) if most == LANES && (strategy.storage == Storage::All || work.shifts == 1) => {
                    SigmaCheck::Own(coarse)
                }
                Some(_) => SigmaCheck::Plane,
            };
            let columns = if let SigmaCheck::Own(_) = sigma_check { LANES } else { width };
            let estimate = work.estimate(strategy, share);
            let engine = solvers * estimate.bytes
                + field_bytes(problem, &work, Share { width: columns, ..share }, resources.threads);
            let needed = (engine + (demand.kept_bytes)(work.stored(share, problem.basis.level), width as f64)) as u64;
            let spare_bytes = resources.memory.free.saturating_sub(needed) / 2;
            let held = HELD_BYTES[0] + HELD_BYTES[1] * problem.surface.patch_count() as f64;
            let plan = Self {
                grid,
                width,
                attempts: vec![Attempt { strategy, patience: None }],
                preferred: Some(strategies[0])
                    .filter(|&first| first != Strategy { storage: first.storage, ..strategy }),
                unrecorded,
                coarsest: estimate.coarsest,
                memory: needed.saturating_add((held + solvers * estimate.welcome_bytes.min(spare_bytes as f64)) as u64),
                resources: *resources,
                spare_bytes,
                sigma_check,
                engine_bytes: engine as u64,
                needed_bytes: needed,
            };
            (most, plan)
        };
        let choices =
            [LANES, 8, 4, 2, 1].into_iter().flat_map(|most| strategies.iter().map(move |&strategy| (most, strategy)));
        let plans = choices.flat_map(|(most, strategy)| grids.iter().map(move |&grid| plan(grid, most, strategy)));
        let leanest = || plans.clone().min_by_key(|(_, plan)| plan.needed_bytes);
        let (most, chosen) = plans.clone().find(|(_, plan)| plan.fits()).or_else(leanest).expect("there is a strategy");
        let fits = |other| plan(chosen.grid, most, other).1.fits();
        Ok(Self { attempts: work.attempts(chosen.strategy(), &strategies, fits), ..chosen })
    }

    pub fn strategy(&self) -> Strategy {
        self.attempts[0].strategy
    }

    /// This rank's place, or `None` if it has no work. Collective over `world`.
    pub fn position(&self, problem: &Problem, world: &Communicator, monitor: &Monitor) -> Result<Option<GridPosition>> {
        self.grid.position(world, (&problem.surface, part_size(problem)), monitor)
    }

    pub fn fits(&self) -> bool {
        self.needed_bytes <= self.resources.memory.free
    }

    /// What the engine leaves.
    pub fn left(&self) -> Resources {
        Resources { memory: self.resources.memory.less(self.engine_bytes), ..self.resources }
    }

    /// Why this plan, which was made for this problem and demand, does not fit, and what would.
    pub fn shortage(&self, problem: &Problem, demand: &Demand) -> Option<Shortage> {
        if self.fits() {
            return None;
        }
        let (basis, options, resources) = (problem.basis, &problem.options, &self.resources);
        let fits = |problem: &Problem, field: usize| {
            let demand = Demand { ranks_per_field: Some(field), ..*demand };
            Self::nearest(problem, &demand, field, resources).is_ok_and(|plan| plan.fits())
        };
        let coarser = |level: u32| problem.on_level(level, level + problem.noise_level - basis.level);
        let field = demand.ranks_per_field.unwrap_or(1);
        let level = (0..basis.level).rfind(|&level| coarser(level).is_ok_and(|coarser| fits(&coarser, field)));
        let fields = Vec::from_iter(2..=problem.surface.patch_count().min(4096));
        let field = fields.get(fields.partition_point(|&field| !fits(problem, field)));
        let has_factors = matches!(options.preconditioner, Preconditioner::Incomplete | Preconditioner::Direct);
        let remedies = [
            level.map(|level| spell(&format!("-j {level} would fit"))),
            field.map(|field| {
                format!(
                    "{}{field} MPI ranks per field would fit, with that much memory for each",
                    either("", "in the program, ")
                )
            }),
            has_factors.then(|| spell("--preconditioner v-cycle stores no factors")),
            (resources.ranks_per_node > 1).then(|| "fewer ranks on a node would each have more".into()),
        ];
        let remedies: Vec<String> = remedies.into_iter().flatten().collect();
        let coefficients = counted(Numbering::count(&problem.surface, basis) as u64, "coefficient");
        Some(Shortage {
            subject: format!("level {} with degree {} has {coefficients} and", basis.level, basis.degree),
            needed: self.needed_bytes,
            memory: resources.memory,
            remedy: if remedies.is_empty() { "ask for more memory".into() } else { remedies.join("; ") },
        })
    }

    /// If some of the `ranks` that share so many `samples` stay idle for want of patches: the further levels of
    /// splitting that would give each one, and whether all ranks would then have to be asked to share each field.
    pub fn split_for_idle_ranks(
        &self,
        problem: &Problem,
        samples: u64,
        ranks: usize,
        given: Option<usize>,
    ) -> Option<(u32, bool)> {
        let (work, wanted) = (division(problem, samples), given.unwrap_or(ranks));
        if self.grid.ranks() == ranks || work.patches >= wanted {
            return None;
        }
        let levels = (1..).find(|levels| work.patches << (2 * levels) >= wanted)?;
        let best = ProcessGrid::candidates(ranks, Work { patches: work.patches << (2 * levels), ..work })[0];
        Some((levels, given.is_none() && best.ranks() < ranks))
    }
}

/// The modelled nanoseconds of one core for so many samples, with the fastest solver and any amount of memory.
pub(super) fn modelled_time(problem: &Problem, samples: u64) -> f64 {
    let (work, basis) = (workload(problem, &Demand::new(Task::Samples, samples)), problem.basis);
    let solver = work.estimate(work.strategies(problem.options.preconditioner)[0], Share::WHOLE).time;
    let (dofs, patches) = (problem.dofs(), problem.surface.patch_count() as f64);
    let points = patches * (libm::exp2(problem.noise_level.into()) * (basis.degree + 1) as f64).powi(2);
    let batches = samples.div_ceil(LANES as u64) as f64;
    solver * dofs + batches * (NOISE_TIME * points + OUTPUT_TIME * dofs) + PATCH_TIME * patches
}

/// About the terms of the fractional part of β on a usual spectrum.
fn terms(problem: &Problem) -> usize {
    match problem.options.method {
        _ if problem.beta.fract() == 0.0 => 0,
        Method::Sinc => problem.options.sinc_nodes.map_or(400, |nodes| 2 * nodes + 1),
        Method::Rational => (2.5 - 1.5 * problem.options.tol.log10()).round() as usize,
    }
}

/// The most patches that must stay on one rank together.
fn part_size(problem: &Problem) -> usize {
    subdomain_size(problem.surface.patch_count(), problem.basis).unwrap_or(1)
}

fn division(problem: &Problem, samples: u64) -> Work {
    Work { patches: problem.surface.patch_count() / part_size(problem), samples, shifts: terms(problem).max(1) as u64 }
}

fn workload<'a>(problem: &'a Problem, demand: &Demand) -> Workload<'a> {
    let (medium, whole, tol) = (Material::new(problem).medium, problem.beta as usize, problem.options.tol);
    let distortion = Distortion::new(&problem.surface, problem.basis, &medium);
    let lowest = if let Reaction::Constant(k) = medium.reaction { k } else { 1.0 / problem.surface.area() };
    // Slivers and poles widen the spectrum, and each further shift has its factor.
    let terms = match terms(problem) {
        1.. if problem.options.method == Method::Rational => {
            rational_terms(problem.beta.fract(), 1.0 + distortion.stiffest / lowest, tol)
        }
        terms => terms,
    };
    // An observed sample takes three applications of the power, and each observation two.
    let observations = problem.observation_count() as u64;
    Workload {
        surface: &problem.surface,
        basis: problem.basis,
        distortion,
        varies: medium.varies(),
        solves: terms + whole,
        shifts: terms + whole.min(1),
        samples: demand.total.saturating_mul(if observations > 0 { 3 } else { 1 }).saturating_add(2 * observations),
        tol,
        has_tight_solves: observations > 0 || problem.beta > 1.0 || demand.task == Task::Products,
    }
}

/// What an engine takes beside its solver.
fn field_bytes(problem: &Problem, work: &Workload, share: Share, threads: usize) -> f64 {
    let (stored, points) = (work.stored(share, problem.basis.level), (problem.basis.degree + 1) as f64);
    let (observed, is_root) = (problem.observation_count() as f64, problem.options.noise == Noise::Sqrt);
    let by_patch = Share { is_joined: false, ..share };
    let copies = work.stored(by_patch, problem.basis.level);
    let has_stages = problem.beta > 1.0 || problem.options.method == Method::Sinc;
    let blocks = 2.0 + f64::from(has_stages) + f64::from(is_root) + 2.0 * observed.min(1.0);
    // Observations have their matrix with its antisymmetric part, and tables their values at the Gauss points.
    let tables = problem.formulas().filter_map(Formula::column).count() as f64;
    8.0 * (stored * (blocks * share.width as f64 + 1.0) + 1.5 * observed * observed)
        + tables * (24.0 * copies * points * points).min(CACHE_BYTES as f64)
        + if is_root { MassSolver::bytes(work, by_patch) } else { 0.0 }
        + if stored < copies && (is_root || problem.noise_level > problem.basis.level) {
            16.0 * share.width as f64 * copies
        } else {
            0.0
        }
        + libm::exp2(problem.noise_level.into()) * points * LINE_BYTES * threads as f64
        + TAKEN_BYTES[0]
        + TAKEN_BYTES[1] * problem.surface.patch_count() as f64
}

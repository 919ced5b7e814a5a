//! The experiments of the paper, computed anew and set beside its figures.

mod convergence;
mod fields;
mod findings;
mod harmonic;
mod paper;
mod preconditioner;
mod root;
mod sinc;
mod splitting;

use std::path::Path;

use findings::{Findings, Outputs};

use crate::choice::named_choice;
use crate::field::{Demand, Engine, Model, Options, Plan, Problem, Task, space_of};
use crate::monitor::Monitor;
use crate::output::picture::{Size, View};
use crate::parallel::{Decomposition, GridPosition, Resources};
use crate::solver::Preconditioner;
use crate::space::{Numbering, Space};
use crate::spline::Uniform;
use crate::surface::Surface;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Study {
    Convergence,
    Preconditioner,
    Sinc,
    Splitting,
    Root,
    Fields,
}

named_choice!(Study, "study", {
    Convergence => "convergence", Preconditioner => "preconditioner", Sinc => "sinc", Splitting => "splitting",
    Root => "sqrt", Fields => "fields",
});

/// What a study is asked. Each has its own defaults for what is `None` or empty.
pub(crate) struct Request<'a> {
    pub surface: Surface,
    /// Whether the defaults are the paper's sizes.
    pub full: bool,
    /// The level, or the highest of several.
    pub level: Option<u32>,
    pub degrees: Vec<usize>,
    /// The greatest K of the sinc sums.
    pub sinc_nodes: Option<usize>,
    pub preconditioners: Vec<Preconditioner>,
    pub seed: u64,
    pub view: View,
    pub size: Option<Size>,
    pub resources: Resources,
    /// Gets a line for each case that is done.
    pub progress: &'a dyn Fn(&str),
}

impl Study {
    /// Computes the study, writes its table, CSV and picture into `folder`, and returns the table.
    pub fn run(self, request: &Request, folder: &Path, replace: bool) -> Result<String> {
        let outputs = Outputs::new(folder, &self.to_string(), replace)?;
        let findings: Findings = match self {
            Self::Convergence => convergence::run(request),
            Self::Preconditioner => preconditioner::run(request),
            Self::Sinc => sinc::run(request),
            Self::Splitting => splitting::run(request),
            Self::Root => root::run(request),
            Self::Fields => fields::run(request),
        }?;
        outputs.write(&findings)
    }
}

impl Request<'_> {
    /// One case, which is refused if it does not fit in memory.
    fn problem(&self, model: &Model, options: Options) -> Result<Problem> {
        let problem =
            Problem::new(&self.surface, model, &options.threads(self.resources.threads), &Monitor::default())?;
        self.plan(&problem).map(|_| problem)
    }

    /// The plan for one field.
    fn plan(&self, problem: &Problem) -> Result<Plan> {
        Plan::new(problem, &Demand::new(Task::Solution, 1), 1, &self.resources)
    }

    fn engine(&self, problem: &Problem) -> Result<Engine> {
        Engine::new(problem, &self.plan(problem)?, &GridPosition::solo(&problem.surface), &Monitor::default())
    }

    fn space(&self, problem: &Problem) -> Result<Space> {
        space_of(problem, &Decomposition::solo(&problem.surface), self.resources.threads, &Monitor::default())
            .map(|space| space.by_patch())
    }

    fn level_or(&self, quick: u32, full: u32) -> u32 {
        self.level.unwrap_or(if self.full { full } else { quick })
    }

    /// The highest level at which this degree has at most so many coefficients, or level 0.
    fn level_within(&self, degree: usize, coefficients: u128) -> u32 {
        let fits = |level: &u32| Numbering::count(&self.surface, Uniform::new(*level, degree)) <= coefficients;
        (1..).take_while(fits).last().unwrap_or(0)
    }

    fn degrees_up_to(&self, highest: usize) -> Vec<usize> {
        if self.degrees.is_empty() { (1..=highest).collect() } else { self.degrees.clone() }
    }

    fn one_degree(&self, default: usize) -> Result<usize> {
        match self.degrees[..] {
            [] => Ok(default),
            [degree] => Ok(degree),
            _ => Err(Error::Input("this study has one degree: give -p a single number".into())),
        }
    }

    /// Whether this is the whole unit sphere, in any patches.
    fn is_unit_sphere(&self) -> bool {
        let is_on_sphere = |point: [f64; 3]| (point.iter().map(|x| x * x).sum::<f64>() - 1.0).abs() < 1e-5;
        let points = [[0.0, 0.0], [0.3, 0.6], [0.5, 0.5], [0.9, 0.2]];
        let mut patches = self.surface.patches().iter();
        self.surface.is_closed()
            && patches.all(|patch| points.iter().all(|&[u, v]| is_on_sphere(patch.evaluate(u, v).point)))
    }

    fn is_papers_sphere(&self) -> bool {
        self.surface.patch_count() == 6 && self.is_unit_sphere()
    }
}

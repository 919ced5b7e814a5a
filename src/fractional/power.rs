//! `u = (M⁻¹A)^(−β) M⁻¹ f` to a tolerance: the stages of an expansion, with their shifts solved side by side.

use super::budget::{Budget, Order, WeylSpectrum};
use super::elliptic::LEAST_RATIO;
use super::expansion::MAX_RATIO;
use super::lowest::lowest_eigenvalue;
use super::rational::expected_terms;
use super::{Rule, Term, expand};
use crate::operator::{Reaction, add_mass, distances};
use crate::parallel::Communicator;
use crate::simd::{LANES, PerLane, per_lane};
use crate::solver::{Goal, Setup, Solver, System, Systems};
use crate::space::{Block, Dual, Numbering, Primal, Space};
use crate::{Error, Result};

/// The share of the tolerance that the expansion may take. The solves get the rest, and what it leaves.
const EXPANSION_SHARE: f64 = 0.5;
/// How many earlier solutions a first guess is made from.
pub(crate) const REMEMBERED: usize = 2;
/// A solve with one shift in all lanes costs about this share of one with many: it has a first guess, and large shifts
/// need few levels.
const UNIFORM_COST: f64 = 0.5;
/// A load that is not white noise starts with goals tighter by this, as its result is less well known.
const CAUTION: f64 = 0.2;
/// So often the solves are repeated with tighter goals, if the estimate of the L² error turns out too large.
const MAX_ATTEMPTS: usize = 4;

/// Each further attempt aims at this share of the tolerance.
const RETRY_SHARE: f64 = 0.1;
/// After so many steps, a solve is shown as half done.
const USUAL_STEPS: f64 = 4.0;
/// Below this κ² times the area, a boundary or a varying κ can lift the lowest eigenvalue far above κ².
const GAP: f64 = 10.0;
/// From so many spans on, a mesh is fine enough for the midpoint rule.
const FINE_SPANS: usize = 16;

/// About the terms of the rational function for the power `gamma` below 1, before the spectrum is known exactly.
pub(crate) fn rational_terms(gamma: f64, ratio: f64, tol: f64) -> usize {
    expected_terms(gamma, if ratio > LEAST_RATIO { ratio.min(MAX_RATIO) } else { LEAST_RATIO }, EXPANSION_SHARE * tol)
}

/// What is known of a load before it is solved for.
#[derive(Debug, Clone, Copy)]
pub(crate) enum LoadKind {
    /// White noise of about this amplitude, whose result will hardly have an L² norm below `norm`. The rounding of
    /// its normals changes the result by an L² distance of about `rounding` at most.
    White {
        amplitude: f64,
        norm: f64,
        rounding: f64,
    },
    Unknown,
}

/// A result, and how it came about.
pub(crate) struct Applied {
    pub u: Block<Primal>,
    /// The steps of each term's solve, stage by stage.
    pub iterations: Vec<usize>,
    /// An estimate from above of the relative L² error.
    pub accuracy: f64,
}

/// A fractional power of the operator on one space.
pub(crate) struct Power {
    solver: Solver,
    /// The ranks that share the terms.
    sharers: Communicator,
    beta: f64,
    /// The eigenvalue of the constants that the solver splits off.
    kappa_squared: f64,
    stages: Vec<Vec<Term>>,
    expansion_error: f64,
    /// The tolerance of all solves together. It may be changed between calls.
    pub tol: f64,
    spectrum: WeylSpectrum,
    /// About the lowest eigenvalue that the solver sees.
    pub typical: f64,
}

/// The solves of one attempt, as far as they have come.
struct Totals<'a> {
    watch: &'a mut dyn FnMut(f64) -> bool,
    iterations: Vec<usize>,
    /// The estimated L² error of each column.
    errors: PerLane,
    at_floor: bool,
}

impl Power {
    pub fn new(setup: &Setup, sharers: &Communicator, beta: f64, tol: f64, rule: &Rule) -> Result<Self> {
        let expansion = expand(beta, setup.spectrum, EXPANSION_SHARE * tol, rule)?;
        // The many solves of a fractional stage come first: there the load is roughest, and the least accuracy is
        // needed.
        let stages: Vec<_> = expansion.stages.into_iter().rev().collect();
        let (surface, least) = (&setup.space.domain.surface, setup.spectrum[0]);
        // An error in the lowest eigenvalue compounds from stage to stage, so a high power needs it more exactly.
        let care = (0.5 * beta).max(1.0);
        let has_gap = least * surface.area() < GAP || care > 1.0;
        let own = stages.iter().flat_map(|terms| own_terms(terms, sharers)).map(|(_, term)| term.shift);
        let mut shifts: Vec<f64> = own.collect();
        let is_exact = matches!(setup.medium.reaction, Reaction::Constant(_))
            && !setup.space.domain.has_fixed()
            && setup.medium.robin.is_none()
            && !Solver::deflates(setup);
        let needs_lowest = has_gap && !is_exact;
        shifts.extend((needs_lowest || shifts.is_empty()).then_some(0.0));
        let mut solver = Solver::new(setup, &shifts)?;
        let typical = if needs_lowest { lowest_eigenvalue(&mut solver, care)?.max(least) } else { least };
        let dofs = Numbering::count(surface, setup.space.basis) as f64;
        Ok(Self {
            solver,
            sharers: sharers.clone(),
            beta,
            kappa_squared: least,
            stages,
            expansion_error: expansion.error,
            tol: (tol - expansion.error.min(EXPANSION_SHARE * tol)) / (1.0 + tol),
            spectrum: WeylSpectrum::new((libm::pow(0.5, 1.0 / care) * typical).max(least), surface.area(), dofs),
            typical,
        })
    }

    pub fn space(&self) -> &Space {
        self.solver.space()
    }

    /// The solves for one load.
    pub fn shifts(&self) -> usize {
        self.stages.iter().map(Vec::len).sum()
    }

    /// `watch` gets the share of the work that is done, in every step, and stops it by returning true.
    pub fn apply(&mut self, mut f: Block<Dual>, kind: LoadKind, watch: &mut dyn FnMut(f64) -> bool) -> Result<Applied> {
        let rounding = self.rounding_of_load(&f, kind);
        let constants = self.solver.deflation.as_ref().map(|constants| constants.split(&mut f));
        let mut tol = if let LoadKind::Unknown = kind { CAUTION * self.tol } else { self.tol };
        let mut attempts = 0;
        loop {
            let mut totals = Totals { watch, iterations: Vec::new(), errors: [0.0; LANES], at_floor: false };
            // A solver that has changed to double precision starts again. It does so once.
            let Some(mut u) = self.run_stages(&f, kind, tol, &mut totals)? else { continue };
            attempts += 1;
            if let (Some(floating), Some(constants)) = (&self.solver.deflation, &constants) {
                floating.add(constants, libm::pow(self.kappa_squared, -self.beta), &mut u);
            }
            let norms = norms(self.space(), &u);
            if !norms.iter().all(|norm| norm.is_finite()) {
                return Err(Error::Input(
                    "the result is too large for double precision: scale the surface or the load".into(),
                ));
            }
            let error =
                (0..u.width).filter(|&k| norms[k] > 0.0).map(|k| totals.errors[k] / norms[k]).fold(0.0, f64::max);
            if error <= self.tol || totals.at_floor || attempts == MAX_ATTEMPTS {
                let rounding =
                    (0..u.width).filter(|&k| norms[k] > 0.0).map(|k| rounding[k] / norms[k]).fold(0.0, f64::max);
                return Ok(Applied {
                    u,
                    iterations: totals.iterations,
                    accuracy: self.expansion_error + error + rounding,
                });
            }
            tol *= RETRY_SHARE * self.tol / error;
        }
    }

    /// The L² error from rounding in the load. Unless that is noise, it lies in the constants that are split off, and
    /// shows if the mean cancels and κ is tiny.
    fn rounding_of_load(&self, f: &Block<Dual>, kind: LoadKind) -> PerLane {
        if let LoadKind::White { rounding, .. } = kind {
            return [rounding; LANES];
        } else if self.solver.deflation.is_none() {
            return [0.0; LANES];
        }
        let gain = libm::pow(self.kappa_squared, -self.beta) / self.space().domain.surface.area().sqrt();
        self.space().column_dots(f, f).map(|square| 8.0 * f64::EPSILON * square.sqrt() * gain)
    }

    fn run_stages(
        &mut self,
        f: &Block<Dual>,
        kind: LoadKind,
        tol: f64,
        totals: &mut Totals,
    ) -> Result<Option<Block<Primal>>> {
        let (space, tol) = (self.space().clone(), tol / self.stages.len() as f64);
        let mut result = self.run_stage(0, f, kind, tol, totals)?;
        for index in 1..self.stages.len() {
            let Some(u) = result else { break };
            let mut load = space.block(f.width)?;
            add_mass(&space, space.basis.level, None, &u, &mut load);
            drop(u);
            result = self.run_stage(index, &load, kind, tol, totals)?;
        }
        Ok(result)
    }

    fn run_stage(
        &mut self,
        index: usize,
        f: &Block<Dual>,
        kind: LoadKind,
        tol: f64,
        totals: &mut Totals,
    ) -> Result<Option<Block<Primal>>> {
        let terms = self.stages[index].len();
        let (budgets, goal) = match kind {
            LoadKind::White { amplitude, norm, .. } => {
                let order = if terms * f.width <= LANES && !self.solver.has_factors() {
                    Order::Together
                } else {
                    Order::InTurn
                };
                (self.spectrum.budgets(&self.stages, index, Some(norm / amplitude), tol, order), Goal::OfSize)
            }
            LoadKind::Unknown => {
                (self.spectrum.budgets(&self.stages[index..=index], 0, None, tol, Order::InTurn), Goal::OfLoad)
            }
        };
        let systems = self.systems(index, f, kind, &budgets);
        let outcome = self.solve_all(index, &systems, goal, f, totals.watch);
        let outcome = self.sharers.agree(outcome)?;
        let (false, Some((mut u, mut report))) = (self.sharers.any(outcome.is_none()), outcome) else {
            return Ok(None);
        };
        self.sharers.sum_ordered(&mut u.values);
        self.sharers.sum_ordered(&mut report);
        totals.iterations.extend(report[..terms].iter().map(|&steps| steps as usize));
        totals.errors = per_lane(|column| totals.errors[column] + report[terms + column]);
        totals.at_floor |= report[terms + LANES] > 0.0;
        if let Some(constants) = &self.solver.deflation {
            constants.remove(&mut u);
        }
        Ok(Some(u))
    }

    /// This rank's systems with the numbers of their terms, from the largest shift down.
    fn systems(&self, index: usize, f: &Block<Dual>, kind: LoadKind, budgets: &[Budget]) -> Vec<(usize, System)> {
        let space = self.space();
        let loads = matches!(kind, LoadKind::Unknown).then(|| space.column_dots(f, f));
        let element = space.domain.surface.area() / (space.domain.owners.len() * space.n().pow(2)) as f64;
        own_terms(&self.stages[index], &self.sharers)
            .flat_map(|(number, &Term { weight, shift })| {
                let budget = &budgets[number];
                (0..f.width).map(move |column| {
                    let size = match kind {
                        LoadKind::White { amplitude, .. } => amplitude * budget.size,
                        LoadKind::Unknown => {
                            (loads.map_or(0.0, |loads| loads[column]) / (1.0 + (self.typical + shift) * element)).sqrt()
                        }
                    };
                    (number, System { shift, weight, column, size, share: budget.share })
                })
            })
            .collect()
    }

    /// The sum of this rank's terms, and a report that adds up over ranks: the steps of each term, the L² error of each
    /// column, and whether the floor was met. `None` asks for another try.
    fn solve_all(
        &mut self,
        index: usize,
        systems: &[(usize, System)],
        goal: Goal,
        f: &Block<Dual>,
        watch: &mut dyn FnMut(f64) -> bool,
    ) -> Result<Option<(Block<Primal>, Vec<f64>)>> {
        let (terms, width) = (&self.stages[index], f.width);
        let before: usize = self.stages[..index].iter().map(Vec::len).sum();
        let (own, has_factors) = (systems.len() / width, self.solver.has_factors());
        let is_uniform = has_factors
            || width == LANES
            || systems.len().div_ceil(LANES) as f64 > UNIFORM_COST * own as f64 && width > 1;
        let (mut u, mut report) = (self.space().block(width)?, vec![0f64; terms.len() + LANES + 1]);
        let mut known: Vec<f64> = Vec::new();
        let (list, group_len): (Vec<_>, _) =
            (systems.iter().map(|&(_, system)| system).collect(), if is_uniform { width } else { LANES });
        let (count, all) = (list.len().div_ceil(group_len), self.shifts() as f64);
        let mut watch = |groups: f64| watch((before as f64 + terms.len() as f64 * groups / count as f64) / all);
        let together = self.solver.solve_together((&list, goal), f, &mut u, &mut |done| watch(done as f64))?;
        let mut done = together.iter().flatten().count() as f64;
        for (place, (group, list)) in systems.chunks(group_len).zip(list.chunks(group_len)).enumerate() {
            let guesses = is_uniform && !has_factors && goal == Goal::OfSize && count > 1;
            let guess = if guesses && place > 0 {
                self.spectrum.guess(&self.stages[..index], list[0].shift, &known)
            } else {
                Vec::new()
            };
            let batch = Systems { list, goal, guess: &guess, remembered: if guesses { REMEMBERED } else { 0 } };
            let solved = if let Some(&Some(solved)) = together.get(place) {
                solved
            } else {
                let mut steps = 0.0;
                let mut step = || {
                    steps += 1.0;
                    watch(done + steps / (steps + USUAL_STEPS))
                };
                let Some(solved) = self.solver.solve(&batch, f, &mut u, &mut step)? else { return Ok(None) };
                done += 1.0;
                solved
            };
            for (&(number, system), error) in group.iter().zip(solved.errors) {
                report[number] = report[number].max(solved.steps as f64);
                report[terms.len() + system.column] +=
                    error * self.spectrum.sensitivity(&terms[number], &self.stages[index + 1..]);
            }
            report[terms.len() + LANES] += f64::from(u8::from(solved.at_floor));
            known.insert(0, list[0].shift);
            known.truncate(REMEMBERED);
        }
        Ok(Some((u, report)))
    }
}

/// This rank's terms with their numbers, from the largest shift down.
fn own_terms<'a>(terms: &'a [Term], sharers: &Communicator) -> impl Iterator<Item = (usize, &'a Term)> + use<'a> {
    terms.iter().enumerate().rev().skip(sharers.rank()).step_by(sharers.size())
}

/// The L² norm of each column. One point a span on a fine mesh, and two on a coarse one, give it closely enough to
/// judge an error by. They miss some of the finest octave, which is on the safe side.
fn norms(space: &Space, u: &Block<Primal>) -> PerLane {
    let points = if space.basis.spans() >= FINE_SPANS { 1 } else { 2 };
    distances(space, u.width, &u.values, None, points)
}

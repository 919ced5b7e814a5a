//! `u = (M⁻¹A)^(−β) M⁻¹ f` to a tolerance: the stages of an expansion, with their shifts solved side by side.

use super::budget::{Budget, Order, WeylSpectrum};
use super::elliptic::LEAST_RATIO;
use super::expansion::MAX_RATIO;
use super::lowest::lowest_eigenvalue;
use super::rational::expected_terms;
use super::{Rule, Term, expand};
use crate::operator::{Reaction, add_mass, norms};
use crate::parallel::Communicator;
use crate::simd::{LANES, PerLane, per_lane};
use crate::solver::{Attempt, Goal, Request, Setup, ShiftedSolver, Strategy, System};
use crate::space::{Block, Dual, Numbering, Primal, Space};
use crate::{Error, Result};

/// The share of the tolerance that the expansion may take. The solves get the rest, and what it leaves.
const EXPANSION_SHARE: f64 = 0.5;
/// A load that is not white noise starts with goals tighter by this, as its result is less well known.
const CAUTION: f64 = 0.2;
/// So often the solves are repeated with tighter goals, if the estimate of the L² error turns out too large.
const MAX_ATTEMPTS: usize = 4;

/// Each further attempt aims at this share of the tolerance.
const RETRY_SHARE: f64 = 0.1;
/// Below this κ² times the area, a boundary or a varying κ can lift the lowest eigenvalue far above κ².
const GAP: f64 = 10.0;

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
    /// Unit loads at points, whose errors do not cancel in their sum.
    Points,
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

/// A fractional power of the operator on one space. The sharers of its domain divide the terms among them.
pub(crate) struct Power {
    solver: ShiftedSolver,
    beta: f64,
    stages: Vec<Vec<Term>>,
    expansion_error: f64,
    /// What the expansion leaves of the tolerance, for all solves together.
    pub tol: f64,
    spectrum: WeylSpectrum,
    /// About the lowest eigenvalue that the solver sees.
    pub typical: f64,
}

/// The solves of one attempt, as far as they have come.
#[derive(Default)]
struct Totals {
    iterations: Vec<usize>,
    /// The estimated L² error of each column.
    errors: PerLane,
    at_floor: bool,
}

impl Power {
    pub fn new(setup: Setup, attempts: &[Attempt], beta: f64, rule: &Rule) -> Result<Self> {
        let (space, tol, least) = (setup.space.clone(), setup.tol, setup.spectrum[0]);
        let (domain, expansion) = (&space.domain, expand(beta, setup.spectrum, EXPANSION_SHARE * tol, rule)?);
        // The many solves of a fractional stage come first: there the load is roughest, and the least accuracy is
        // needed.
        let stages: Vec<_> = expansion.stages.into_iter().rev().collect();
        // An error in the lowest eigenvalue compounds from stage to stage, so a high power needs it more exactly.
        let care = (0.5 * beta).max(1.0);
        let has_gap = least * domain.surface.area() < GAP || care > 1.0;
        let own = stages.iter().flat_map(|terms| own_terms(terms, &domain.sharers)).map(|(_, term)| term.shift);
        let mut shifts: Vec<f64> = own.collect();
        let is_exact = matches!(setup.medium.reaction, Reaction::Constant(_))
            && !domain.has_fixed()
            && setup.medium.robin.is_none()
            && setup.deflation.is_none();
        let needs_lowest = has_gap && !is_exact;
        shifts.extend((needs_lowest || shifts.is_empty()).then_some(0.0));
        let mut solver = ShiftedSolver::new(setup, shifts, attempts)?;
        domain.monitor.phase("sizing up the field");
        let typical = if needs_lowest { lowest_eigenvalue(&mut solver, care)?.max(least) } else { least };
        let dofs = Numbering::count(&domain.surface, space.basis) as f64;
        Ok(Self {
            solver,
            beta,
            stages,
            expansion_error: expansion.error,
            tol: (tol - expansion.error.min(EXPANSION_SHARE * tol)) / (1.0 + tol),
            spectrum: WeylSpectrum::new((libm::pow(0.5, 1.0 / care) * typical).max(least), domain.surface.area(), dofs),
            typical,
        })
    }

    pub fn space(&self) -> &Space {
        &self.solver.setup.space
    }

    /// The solver in use.
    pub fn strategy(&self) -> Strategy {
        self.solver.strategy()
    }

    /// The solves for one load.
    pub fn shifts(&self) -> usize {
        self.stages.iter().map(Vec::len).sum()
    }

    /// With solves that together stay within `tol`.
    pub fn apply(&mut self, mut f: Block<Dual>, kind: LoadKind, tol: f64) -> Result<Applied> {
        let (space, deflation) = (self.space().clone(), self.solver.setup.deflation.clone());
        // The constants that the solver splits off have the eigenvalue κ².
        let gain = libm::pow(self.solver.setup.spectrum[0], -self.beta);
        // Unless the load is noise, its rounding lies in those constants, and shows if the mean cancels and κ is tiny.
        let of_square = |square: f64| 8.0 * f64::EPSILON * gain * (square / space.domain.surface.area()).sqrt();
        let (rounding, mut aim) = match kind {
            LoadKind::White { rounding, .. } => ([rounding; LANES], tol),
            _ if deflation.is_some() => (space.column_dots(&f, &f).map(of_square), CAUTION * tol),
            _ => ([0.0; LANES], CAUTION * tol),
        };
        let (constants, mut attempts) = (deflation.as_ref().map(|constants| constants.split(&mut f)), 0);
        loop {
            attempts += 1;
            let (mut totals, each) = (Totals::default(), aim / self.stages.len() as f64);
            let mut u = self.run_stage(0, &f, kind, each, &mut totals)?;
            for index in 1..self.stages.len() {
                let mut load = space.block(f.width)?;
                add_mass(&space, space.basis.level, None, &u, &mut load)?;
                drop(u);
                u = self.run_stage(index, &load, kind, each, &mut totals)?;
            }
            deflation.iter().zip(&constants).for_each(|(deflation, constants)| deflation.add(constants, gain, &mut u));
            let norms = space.domain.confirm(Ok(norms(&space, &u)))?;
            if !norms.iter().all(|norm| norm.is_finite()) {
                return Err(Error::Input(
                    "the result is too large for double precision: scale the surface or the load".into(),
                ));
            }
            let [error, rounding] = [totals.errors, rounding].map(|errors| {
                (0..u.width).filter(|&k| norms[k] > 0.0).map(|k| errors[k] / norms[k]).fold(0.0, f64::max)
            });
            if error <= tol || totals.at_floor || attempts == MAX_ATTEMPTS {
                return Ok(Applied {
                    u,
                    iterations: totals.iterations,
                    accuracy: self.expansion_error + error + rounding,
                });
            }
            aim *= RETRY_SHARE * tol / error;
        }
    }

    fn run_stage(
        &mut self,
        index: usize,
        f: &Block<Dual>,
        kind: LoadKind,
        tol: f64,
        totals: &mut Totals,
    ) -> Result<Block<Primal>> {
        let (domain, terms, spectrum) = (self.space().domain.clone(), &self.stages[index], &self.spectrum);
        let (budgets, goal) = if let LoadKind::White { amplitude, norm, .. } = kind {
            let is_together = terms.len() * f.width <= LANES && self.solver.mixes_shifts();
            let order = if is_together { Order::Together } else { Order::InTurn };
            (spectrum.budgets(&self.stages, index, Some(norm / amplitude), tol, order), Goal::OfSize)
        } else {
            let goal = Goal::OfLoad { may_cancel: matches!(kind, LoadKind::Unknown) };
            (spectrum.budgets(&self.stages[index..=index], 0, None, tol, Order::InTurn), goal)
        };
        let (numbers, systems) = self.systems(index, f, kind, &budgets);
        let guess = |shift, known: &[f64]| spectrum.guess(&self.stages[..index], shift, known);
        let solve = || self.solver.solve(&Request { systems: &systems, goal, guess: &guess }, f);
        let (mut u, solved) = domain.confirm(domain.monitor.within(index, self.stages.len(), solve))?;

        // What adds up over the sharers: the steps of each term, the L² error of each column, and the floors met.
        let mut report = vec![0f64; terms.len() + LANES + 1];
        for ((number, system), solved) in numbers.into_iter().zip(systems).zip(solved) {
            report[number] = report[number].max(solved.steps as f64);
            report[terms.len() + system.column] +=
                solved.error * spectrum.sensitivity(&terms[number], &self.stages[index + 1..]);
            report[terms.len() + LANES] += f64::from(solved.at_floor);
        }
        domain.sharers.sum_ordered(&mut u.values);
        domain.sharers.sum_ordered(&mut report);
        totals.iterations.extend(report[..terms.len()].iter().map(|&steps| steps as usize));
        totals.errors = per_lane(|column| totals.errors[column] + report[terms.len() + column]);
        totals.at_floor |= report[terms.len() + LANES] > 0.0;
        self.solver.setup.deflation.iter().for_each(|constants| constants.remove(&mut u));
        Ok(u)
    }

    /// The numbers of the terms of this rank's systems, and those systems, from the largest shift down.
    fn systems(&self, index: usize, f: &Block<Dual>, kind: LoadKind, budgets: &[Budget]) -> (Vec<usize>, Vec<System>) {
        let space = self.space();
        let loads = if let LoadKind::White { .. } = kind { [0.0; LANES] } else { space.column_dots(f, f) };
        let element = space.domain.surface.area()
            / (space.domain.owners.len() * (space.n() - usize::from(space.subdomains.is_some())).pow(2)) as f64;
        let of_term = |(number, &Term { weight, shift }): (usize, &Term)| {
            (0..f.width).map(move |column| {
                let size = match kind {
                    LoadKind::White { amplitude, .. } => amplitude * budgets[number].size,
                    _ => (loads[column] / (1.0 + (self.typical + shift) * element)).sqrt(),
                };
                (number, System { shift, weight, column, size, share: budgets[number].share })
            })
        };
        own_terms(&self.stages[index], &space.domain.sharers).flat_map(of_term).unzip()
    }
}

/// This rank's terms with their numbers, from the largest shift down.
fn own_terms<'a>(terms: &'a [Term], sharers: &Communicator) -> impl Iterator<Item = (usize, &'a Term)> + use<'a> {
    terms.iter().enumerate().rev().skip(sharers.rank()).step_by(sharers.size())
}

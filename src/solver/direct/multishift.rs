//! The direct solver on many shifts of one load, certified together by one residual of the Gauss operator.
//!
//! For each shift, the solutions of all columns are combined into one lane. By linearity its residual is the same
//! combination of theirs, as in Freivalds' check of a product. A shift that fails is left to iterative refinement.

use super::Factors;
use crate::Result;
use crate::operator::Form;
use crate::parallel::Phase;
use crate::simd::{LANES, PerLane, Real, per_lane};
use crate::solver::cholesky::Sum;
use crate::solver::iterative::{Cg, Inverse, Refinement};
use crate::solver::shifts::ShiftSet;
use crate::solver::systems::{Goal, Request, SCALED_SIZE, Solved, System};
use crate::space::{Block, Dual, LaneMap, Primal};

/// Fewer shifts do not pay for the way into the order of elimination and back.
pub(super) const LEAST_SHIFTS: usize = 3;
/// The errors of white noise are uncorrelated, and add in squares. Those of other loads might cancel, and get unlike
/// factors of at least this size.
const CANCELLATION: f64 = 100.0;

/// What is kept from call to call.
pub(super) struct Multishift<T> {
    /// From its first use on.
    sum: Option<Sum<T>>,
    /// For each factor, the relative error at which it has failed, or is expected to.
    out_of_reach: Vec<f64>,
}

/// What a call borrows, and its load.
struct Workspace<'a, T> {
    inverse: &'a mut Factors<T>,
    refinement: &'a mut Refinement<T>,
    sum: &'a mut Sum<T>,
    f: &'a Block<Dual>,
    goal: Goal,
}

/// The systems of one shift.
struct Term<'a> {
    number: usize,
    /// The place of its factor.
    place: usize,
    systems: &'a [System],
    /// For the scaled loads: the energy norm of the combination, the error that it may have, and the one that it has.
    size: f64,
    goal: f64,
    error: f64,
}

impl<T: Real> Multishift<T> {
    pub fn new(shifts: &ShiftSet, rounding: f64) -> Self {
        Self { sum: None, out_of_reach: vec![rounding; shifts.values.len()] }
    }

    /// Adds to `u` the weighted solutions of those shifts that meet their goal, and has an entry for each shift.
    pub fn solve(
        &mut self,
        (inverse, refinement): (&mut Factors<T>, &mut Refinement<T>),
        &Request { systems, goal, .. }: &Request,
        f: &Block<Dual>,
        u: &mut Block<Primal>,
    ) -> Result<Vec<Option<Vec<Solved>>>> {
        let (space, width, factors) = (inverse.space.clone(), f.width, factors(f.width, goal));
        let norm = factors.iter().map(|factor| factor * factor).sum::<f64>().sqrt();
        let mut solved = vec![None; systems.len() / width];
        loop {
            let term = |(number, systems): (usize, _)| Term::new(&inverse.shifts, number, systems);
            let is_open = |term: &Term| {
                solved[term.number].is_none() && term.systems[0].share / norm > self.out_of_reach[term.place]
            };
            let mut terms: Vec<_> = systems.chunks(width).enumerate().filter_map(term).filter(is_open).collect();
            if terms.len() < LEAST_SHIFTS {
                return Ok(solved);
            }
            terms.truncate(terms.len().div_ceil(terms.len().div_ceil(LANES)));
            let middle = terms[terms.len() / 2].systems;
            let scale = |lane: usize| middle.get(lane).filter(|own| own.size > 0.0).map(|own| SCALED_SIZE / own.size);
            let inward = LaneMap { factors: per_lane(|lane| scale(lane).unwrap_or(0.0)), ..LaneMap::first(width) };

            let sum = self.sum.take().map_or_else(|| inverse.cholesky.new_sum(), Ok)?;
            let mut work = Workspace { inverse, refinement, sum: self.sum.insert(sum), f, goal };
            work.substitute(&mut terms, (&inward, &factors), solved.len())?;
            work.certify(&mut terms, &per_lane(|lane| factors[lane] * inward.factors[lane]))?;
            let (met, failed): (Vec<_>, Vec<_>) = terms.into_iter().partition(Term::is_met);
            failed.iter().for_each(|term| self.out_of_reach[term.place] = term.systems[0].share / norm);
            if failed.len() > met.len() || !failed.iter().all(|term| term.error.is_finite()) {
                continue;
            }
            let (cholesky, x, unit) = (&mut work.inverse.cholesky, &mut work.refinement.cg.x, middle[0].weight);
            for term in failed.iter().rev() {
                cholesky.add_term(term.place, -term.systems[0].weight / unit, &factors, work.sum)?;
            }
            cholesky.total(work.sum, x);
            let unscaled = |value: f64| per_lane(|lane| scale(lane).map_or(0.0, |scale| value / scale));
            space.scatter(&[(&LaneMap { factors: unscaled(unit), ..inward }, x)], u);
            met.iter().for_each(|term| solved[term.number] = Some(Solved::lanes(1, unscaled(term.error), false)));
        }
    }
}

impl<T: Real> Workspace<'_, T> {
    /// Sums the solutions, with the weights relative to that of the middle term. There are so many shifts in `all`.
    fn substitute(&mut self, terms: &mut [Term], (inward, factors): (&LaneMap, &PerLane), all: usize) -> Result<()> {
        let (Factors { space, cholesky, .. }, load) = (&mut *self.inverse, &mut self.refinement.residual.load);
        let unit = terms[terms.len() / 2].systems[0].weight;
        space.gather(self.f, inward, load);
        cholesky.start_sum(load, self.sum);
        for term in terms {
            space.domain.monitor.advance(term.number as f64 / all as f64);
            space.domain.check()?;
            let add = || cholesky.add_term(term.place, term.systems[0].weight / unit, factors, self.sum);
            let squares = space.domain.ranks.clock().time(Phase::Preconditioner, add)?;
            term.size = (0..LANES).map(|lane| factors[lane].powi(2) * squares[lane]).sum::<f64>().sqrt();
            let goal = |(lane, own): (usize, &System)| {
                own.share
                    * if self.goal == Goal::OfSize { own.size * inward.factors[lane] } else { squares[lane].sqrt() }
            };
            let busy = term.systems.iter().enumerate().filter(|&(lane, _)| squares[lane] > 0.0);
            term.goal = busy.map(goal).fold(f64::INFINITY, f64::min);
        }
        Ok(())
    }

    /// Sets the errors from the residual of the combinations, whose load has the columns of `f` with these `factors`.
    fn certify(&mut self, terms: &mut [Term], factors: &PerLane) -> Result<()> {
        let Refinement { operator, deflation, cg: Cg { x, q: spare, .. }, residual, .. } = self.refinement;
        let lanes = |value: fn(&Term) -> f64| per_lane(|lane| value(&terms[lane.min(terms.len() - 1)]));
        let (shifts, shares) = (lanes(|term| term.systems[0].shift), lanes(|term| term.goal / term.size));
        let scale = lanes(|term| if term.size > 0.0 { SCALED_SIZE / term.size } else { 0.0 });
        let load = operator.space().combination(self.f, factors)?;
        let load = (&load, &LaneMap { columns: [0; LANES], factors: scale });
        self.inverse.cholesky.combinations(self.sum, &scale, x);
        residual.start(load, &shares, 0.0)?;
        residual.plan(&[SCALED_SIZE; LANES], &shares.map(|share| share * SCALED_SIZE));
        residual.update(operator.shifted(&shifts, Form::Gauss), x, load, deflation.is_none());
        deflation.iter().for_each(|deflation| deflation.clean_load(&mut residual.load));

        // The factor of a lesser shift overstates the norm, so the least often serves all.
        for last in (0..terms.len()).rev() {
            if !terms[last].is_met() {
                self.inverse.prepare(&[shifts[last]; LANES])?;
                let rho = self.inverse.begin(&residual.load, x, spare);
                for (lane, term) in terms[..=last].iter_mut().enumerate() {
                    term.error = (rho[lane].sqrt() + residual.drift[lane]) * (term.size / SCALED_SIZE);
                }
            }
        }
        operator.space().domain.check()
    }
}

impl<'a> Term<'a> {
    /// `None` unless the shift has a factor of its own.
    fn new(shifts: &ShiftSet, number: usize, systems: &'a [System]) -> Option<Self> {
        let place = shifts.values.iter().position(|&shift| shift == systems[0].shift)?;
        Some(Self { number, place, systems, size: 0.0, goal: 0.0, error: f64::NAN })
    }

    fn is_met(&self) -> bool {
        self.error <= self.goal
    }
}

/// Each column's factor in the combination. The sum is rounded once more, and that counts as one more column.
fn factors(width: usize, goal: Goal) -> PerLane {
    per_lane(|lane| match goal {
        _ if lane >= width => 0.0,
        Goal::OfSize | Goal::OfLoad { may_cancel: false } => (1.0 + 1.0 / width as f64).sqrt(),
        Goal::OfLoad { may_cancel: true } => CANCELLATION * libm::exp(libm::sin(lane as f64).abs()),
    })
}

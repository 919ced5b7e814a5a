//! The direct solver on many shifts of one load, certified together by one residual of the Gauss operator.
//!
//! For each shift, the solutions of all columns are combined into one lane. By linearity its residual is the same
//! combination of theirs, as in Freivalds' check of a product. A shift that fails is left to iterative refinement.

use super::cycle::Cycle;
use super::direct::{Direct, Sum};
use super::hierarchy::Hierarchy;
use super::residual::Residual;
use super::systems::{Goal, SCALED_SIZE, Solved, System};
use crate::operator::Form;
use crate::parallel::Phase;
use crate::simd::{LANES, PerLane, Real, per_lane};
use crate::space::{Block, Dual, FieldVector, LaneMap, LoadVector, Primal};
use crate::{Error, Result};

/// Fewer shifts do not pay for the way into the order of elimination and back.
pub(super) const LEAST_SHIFTS: usize = 3;
/// The errors of white noise are uncorrelated, and add in squares. Those of other loads might cancel, and get unlike
/// factors of at least this size.
const CANCELLATION: f64 = 100.0;

/// What is kept from call to call.
pub(super) struct Multishift<T> {
    sum: Sum<T>,
    /// For each shift of the hierarchy, the relative error at which it has failed, or is expected to.
    out_of_reach: Vec<f64>,
}

/// The parts of the solver that a call borrows, and its load.
pub(super) struct Workspace<'a, T> {
    pub hierarchy: &'a Hierarchy,
    pub cycle: &'a mut Cycle<T>,
    pub residual: &'a mut Residual<T>,
    pub x: &'a mut FieldVector<T>,
    pub spare: &'a mut LoadVector<T>,
    pub f: &'a Block<Dual>,
    pub goal: Goal,
}

/// The systems of one shift.
struct Term<'a> {
    number: usize,
    /// The place of the shift in the hierarchy.
    place: usize,
    systems: &'a [System],
    /// For the scaled loads: the energy norm of the combination, the error that it may have, and the one that it has.
    size: f64,
    goal: f64,
    error: f64,
}

impl<T: Real> Multishift<T> {
    pub fn new(hierarchy: &Hierarchy, direct: &Direct<T>, rounding: f64) -> Result<Self> {
        Ok(Self { sum: direct.new_sum()?, out_of_reach: vec![rounding; hierarchy.shifts.len()] })
    }

    /// Adds to `u` the weighted solutions of those shifts that meet their goal, and has an entry for each shift.
    /// `systems` has all columns for one shift after another, from the largest down.
    pub fn solve(
        &mut self,
        mut work: Workspace<T>,
        systems: &[System],
        u: &mut Block<Primal>,
        watch: &mut dyn FnMut(usize) -> bool,
    ) -> Result<Vec<Option<Solved>>> {
        let (hierarchy, width, factors) = (work.hierarchy, work.f.width, factors(work.f.width, work.goal));
        let norm = factors.iter().map(|factor| factor * factor).sum::<f64>().sqrt();
        let (mut solved, mut done) = (vec![None; systems.len() / width], 0);
        loop {
            let term = |(number, systems): (usize, _)| Term::new(hierarchy, number, systems);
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

            self.substitute(&mut work, &mut terms, (&inward, &factors), &mut |count| watch(done + count))?;
            self.certify(&mut work, &mut terms, &per_lane(|lane| factors[lane] * inward.factors[lane]))?;
            let (met, failed): (Vec<_>, Vec<_>) = terms.into_iter().partition(Term::is_met);
            failed.iter().for_each(|term| self.out_of_reach[term.place] = term.systems[0].share / norm);
            if failed.len() > met.len() || !failed.iter().all(|term| term.error.is_finite()) {
                continue;
            }
            let (direct, unit) = (&mut work.cycle.direct, middle[0].weight);
            for term in failed.iter().rev() {
                direct.add_term(term.place, -term.systems[0].weight / unit, &factors, &mut self.sum)?;
            }
            direct.total(&self.sum, work.x);
            let unscaled = |value: f64| per_lane(|lane| scale(lane).map_or(0.0, |scale| value / scale));
            hierarchy.finest().space().scatter(&[(&LaneMap { factors: unscaled(unit), ..inward }, work.x)], u);
            for term in &met {
                solved[term.number] = Some(Solved { steps: 1, errors: unscaled(term.error), at_floor: false });
            }
            done += met.len();
        }
    }

    /// Sums the solutions, with the weights relative to that of the middle term.
    fn substitute(
        &mut self,
        work: &mut Workspace<T>,
        terms: &mut [Term],
        (inward, factors): (&LaneMap, &PerLane),
        watch: &mut dyn FnMut(usize) -> bool,
    ) -> Result<()> {
        let (space, direct, unit) =
            (work.hierarchy.finest().space(), &mut work.cycle.direct, terms[terms.len() / 2].systems[0].weight);
        space.gather(work.f, inward, &mut work.residual.load);
        direct.start_sum(&work.residual.load, &mut self.sum);
        for (count, term) in terms.iter_mut().enumerate() {
            if watch(count) {
                return Err(Error::Stopped);
            }
            let add = || direct.add_term(term.place, term.systems[0].weight / unit, factors, &mut self.sum);
            let squares = space.domain.ranks.clock().time(Phase::Preconditioner, add)?;
            term.size = (0..LANES).map(|lane| factors[lane].powi(2) * squares[lane]).sum::<f64>().sqrt();
            let goal = |(lane, own): (usize, &System)| {
                own.share
                    * if work.goal == Goal::OfSize { own.size * inward.factors[lane] } else { squares[lane].sqrt() }
            };
            let busy = term.systems.iter().enumerate().filter(|&(lane, _)| squares[lane] > 0.0);
            term.goal = busy.map(goal).fold(f64::INFINITY, f64::min);
        }
        Ok(())
    }

    /// Sets the errors from the residual of the combinations, whose load has the columns of `f` with these `factors`.
    fn certify(&mut self, work: &mut Workspace<T>, terms: &mut [Term], factors: &PerLane) -> Result<()> {
        let Workspace { hierarchy, cycle, residual, x, spare, f, .. } = work;
        let lanes = |value: fn(&Term) -> f64| per_lane(|lane| value(&terms[lane.min(terms.len() - 1)]));
        let (shifts, shares) = (lanes(|term| term.systems[0].shift), lanes(|term| term.goal / term.size));
        let scale = lanes(|term| if term.size > 0.0 { SCALED_SIZE / term.size } else { 0.0 });
        let load = hierarchy.finest().space().combination(f, factors)?;
        let load = (&load, &LaneMap { columns: [0; LANES], factors: scale });
        cycle.direct.combinations(&self.sum, &scale, x);
        residual.start(load, &shares, 0.0)?;
        residual.plan(&[SCALED_SIZE; LANES], &shares.map(|share| share * SCALED_SIZE));
        residual.update(hierarchy.finest().shifted(&shifts, Form::Gauss), x, load, true);

        // The factor of a lesser shift overstates the norm, so the least often serves all.
        for last in (0..terms.len()).rev() {
            if !terms[last].is_met() {
                cycle.prepare(hierarchy, &[shifts[last]; LANES])?;
                let rho = cycle.descend(hierarchy, &residual.load, x, spare);
                for (lane, term) in terms[..=last].iter_mut().enumerate() {
                    term.error = (rho[lane].sqrt() + residual.drift[lane]) * (term.size / SCALED_SIZE);
                }
            }
        }
        Ok(())
    }
}

impl<'a> Term<'a> {
    /// `None` unless the shift has a factor of its own.
    fn new(hierarchy: &Hierarchy, number: usize, systems: &'a [System]) -> Option<Self> {
        let place = hierarchy.shifts.iter().position(|&shift| shift == systems[0].shift)?;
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
        Goal::OfSize => (1.0 + 1.0 / width as f64).sqrt(),
        Goal::OfLoad => CANCELLATION * libm::exp(libm::sin(lane as f64).abs()),
    })
}

//! `√M y ≈ M Σ weight (M + shift · I)⁻¹ y`, with the terms solved side by side.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::terms::{greatest_error, quotient};
use super::{Term, square_root, square_root_terms};
use crate::Result;
use crate::simd::{LANES, Lanes, PerLane, per_lane};
use crate::solver::MassSolver;
use crate::space::{Block, Dual, LaneMap, Space};

/// The spectrum lies within this factor of its estimate. To be missed, an eigenvector beyond it would need less than a
/// millionth of the weight of the rest in each of sixteen random starts.
const MARGIN: f64 = 2.0;
/// The error of each solve, as a share of that of the quadrature. The weights add the errors up some fivefold at worst.
const SOLVE_SHARE: f64 = 0.02;
/// The share of the tolerance that all solves together then stay within.
const SOLVES: f64 = 0.1;

/// A quadrature for the square root.
#[derive(Clone)]
pub(crate) struct RootRule {
    terms: Vec<Term>,
    /// The relative error of each solve.
    share: f64,
    /// A bound on the relative error of the quadrature and the solves.
    pub error: f64,
}

/// The square root of the mass matrix of the coefficients that are not fixed. A vector of plain numbers is a load whose
/// shared entries stand in their first copy; other copies are ignored.
pub(crate) struct Root {
    solver: MassSolver,
    /// As estimated, in the solver's unit.
    spectrum: [f64; 2],
}

impl Root {
    pub fn new(space: &Space) -> Result<Self> {
        let mut solver = MassSolver::new(space)?;
        let start = |solver: &mut MassSolver| {
            for (values, &patch) in solver.load().chunks_exact_mut(space.n().pow(2)).zip(&space.domain.patches) {
                let mut random = Xoshiro256PlusPlus::seed_from_u64(patch as u64);
                values.fill_with(|| Lanes(per_lane(|_| random.random_range(-1.0..1.0))));
            }
            solver.keep_first_copies();
        };
        Ok(Self { spectrum: solver.spectrum(&start)?.unwrap_or([1.0; 2]), solver })
    }

    /// The estimated condition number of `M`.
    pub fn condition(&self) -> f64 {
        self.spectrum[1] / self.spectrum[0]
    }

    /// The rule with the fewest terms whose error is below `tol`.
    pub fn rule_within(&self, tol: f64) -> RootRule {
        let terms = square_root(self.bounds(), square_root_terms(self.bounds(), (1.0 - SOLVES) * tol));
        RootRule { terms, share: SOLVE_SHARE * tol, error: tol }
    }

    /// The rule of so many terms on the estimated spectrum itself. The solves add at most a tenth to `tol`, or to the
    /// rule's own error if there is none.
    pub fn rule_of(&self, count: usize, tol: Option<f64>) -> RootRule {
        let terms = square_root(self.spectrum, count);
        let error_on = |spectrum| greatest_error(spectrum, count, |lambda| quotient(&terms, 0.5, lambda));
        let tol = tol.unwrap_or_else(|| error_on(self.spectrum));
        RootRule { share: SOLVE_SHARE * tol, error: error_on(self.bounds()) + SOLVES * tol, terms }
    }

    fn bounds(&self) -> [f64; 2] {
        [self.spectrum[0] / MARGIN, self.spectrum[1] * MARGIN]
    }

    /// `√M y`, with a rule for each column. The domain's sharers divide the terms among them.
    pub fn apply(&mut self, rules: &[&RootRule], y: &Block<Dual>) -> Result<Block<Dual>> {
        let (own, domain) = (self.own_terms(rules, y), &self.solver.space().domain);
        let mut f = domain.confirm(own)?;
        domain.sharers.sum_ordered(&mut f.values);
        Ok(f)
    }

    fn own_terms(&mut self, rules: &[&RootRule], y: &Block<Dual>) -> Result<Block<Dual>> {
        let (space, scale) = (self.solver.space().clone(), self.solver.unit.sqrt());
        let (sharers, mut systems) = (&space.domain.sharers, Vec::<(usize, Term)>::new());
        for (column, rule) in rules.iter().enumerate() {
            systems.extend(rule.terms.iter().skip(sharers.rank()).step_by(sharers.size()).map(|&term| (column, term)));
        }
        // Like shifts take like numbers of steps.
        systems.sort_by(|a, b| a.1.shift.total_cmp(&b.1.shift));
        let mut f = space.block(y.width)?;
        for group in systems.chunks(LANES) {
            let system = |lane: usize| group[lane.min(group.len() - 1)];
            let busy = per_lane(|lane| f64::from(u8::from(lane < group.len())));
            let columns = std::array::from_fn(|lane| system(lane).0);
            space.gather(y, &LaneMap { columns, factors: busy }, self.solver.load());
            self.solver.keep_first_copies();
            let (shifts, shares) = (per_lane(|lane| system(lane).1.shift), columns.map(|column| rules[column].share));
            self.solver.filter(&shifts, &shares, self.spectrum)?;
            let factors = per_lane(|lane| busy[lane] * scale * system(lane).1.weight);
            space.scatter(&[(&LaneMap { columns, factors }, self.solver.load())], &mut f);
        }
        Ok(f)
    }

    /// `‖M y − f‖ / ‖M y‖` for each column.
    pub fn distances_from_product(&mut self, y: &Block<Dual>, f: &Block<Dual>) -> Result<PerLane> {
        let (space, unit) = (self.solver.space().clone(), self.solver.unit);
        let (mut difference, map) = (space.block::<Dual>(y.width)?, LaneMap::first(y.width));
        space.gather(y, &map, self.solver.load());
        self.solver.keep_first_copies();
        self.solver.multiply();
        let norms = self.solver.norms();
        space.scatter(&[(&map, self.solver.load())], &mut difference);
        difference.values.iter_mut().zip(f.values.iter()).for_each(|(product, f)| *product -= f / unit);
        let squares = space.column_dots(&difference, &difference);
        Ok(per_lane(|column| squares[column].sqrt() / norms[column]))
    }
}

//! The lowest eigenvalue, where a fixed edge, a varying κ or a constant that is split off lifts it far above κ².

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Result;
use crate::operator::add_mass;
use crate::solver::{Goal, Solver, System, Systems};
use crate::space::{Block, Dual};

/// So many steps, with solves to this share, come within the factor of 2 that the error budget allows for.
const STEPS: usize = 4;
const SHARE: f64 = 0.03;
/// The mean of the random load, which so has a good part of the lowest mode.
const MEAN: f64 = 0.1;

/// An estimate from above, by inverse iteration with loose solves from a random load. It is 0 if the space has no
/// function but those that are fixed or split off. `care` multiplies the number of steps.
pub(super) fn lowest_eigenvalue(solver: &mut Solver, care: f64) -> Result<f64> {
    let space = solver.space().clone();
    let mut f: Block<Dual> = space.block(1)?;
    for (values, &patch) in f.values.chunks_exact_mut(space.n().pow(2)).zip(&space.domain.patches) {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(patch as u64);
        values.fill_with(|| random.random_range(MEAN - 1.0..MEAN + 1.0));
    }
    let (mut estimate, mut steps) = (0.0, 0);
    while steps < (care * STEPS as f64) as usize {
        if let Some(constants) = &solver.deflation {
            constants.split(&mut f);
        }
        let size = space.column_dots(&f, &f)[0].sqrt();
        let list = [System { shift: 0.0, weight: 1.0 / size, column: 0, size, share: SHARE }];
        let mut x = space.block(1)?;
        if solver
            .solve(&Systems { list: &list, goal: Goal::OfLoad, guess: &[], remembered: 0 }, &f, &mut x, &mut || false)?
            .is_none()
        {
            continue;
        }
        if let Some(constants) = &solver.deflation {
            constants.remove(&mut x);
        }
        let energy = space.column_dots(&f, &x)[0] / size;
        f.values.fill(0.0);
        add_mass(&space, space.basis.level, None, &x, &mut f);
        estimate = energy / space.column_dots(&f, &x)[0];
        if !estimate.is_normal() {
            return Ok(0.0);
        }
        steps += 1;
    }
    Ok(estimate)
}

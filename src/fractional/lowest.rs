//! The lowest eigenvalue, where a fixed edge, a varying κ or a constant that is split off lifts it far above κ².

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Result;
use crate::operator::add_mass;
use crate::solver::{Goal, Request, ShiftedSolver, System};
use crate::space::{Block, Dual};

/// So many steps, with solves to this share, come within the factor of 2 that the error budget allows for.
const STEPS: usize = 4;
const SHARE: f64 = 0.03;
/// The mean of the random load, which so has a good part of the lowest mode.
const MEAN: f64 = 0.1;

/// An estimate from above, by inverse iteration with loose solves from a random load. It is 0 if the space has no
/// function but those that are fixed or split off. `care` multiplies the number of steps.
pub(super) fn lowest_eigenvalue(solver: &mut ShiftedSolver, care: f64) -> Result<f64> {
    let (space, deflation) = (solver.setup.space.clone(), solver.setup.deflation.clone());
    let mut f: Block<Dual> = space.block(1)?;
    space.each_part(&mut f.values, |part, values, _| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(space.part_number(part) as u64);
        values.fill_with(|| random.random_range(MEAN - 1.0..MEAN + 1.0));
    });
    let mut estimate = 0.0;
    for _ in 0..(care * STEPS as f64) as usize {
        deflation.iter().for_each(|constants| _ = constants.split(&mut f));
        let (size, goal) = (space.column_dots(&f, &f)[0].sqrt(), Goal::OfLoad { may_cancel: false });
        let systems = &[System { shift: 0.0, weight: 1.0 / size, column: 0, size, share: SHARE }];
        let (mut x, _) = solver.solve(&Request { systems, goal, guess: &|_, _| Vec::new() }, &f)?;
        deflation.iter().for_each(|constants| constants.remove(&mut x));
        let energy = space.column_dots(&f, &x)[0] / size;
        f.values.fill(0.0);
        add_mass(&space, space.basis.level, None, &x, &mut f)?;
        estimate = energy / space.column_dots(&f, &x)[0];
        space.domain.check()?;
        if !estimate.is_normal() {
            return Ok(0.0);
        }
    }
    Ok(estimate)
}

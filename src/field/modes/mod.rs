//! Karhunen–Loève modes: the eigenfunctions of the covariance, `C M v = θ v`.
//!
//! Where the noise has one strength, they are those of the operator, with `θ = s² λ^(−2β)`, and the eigensolver needs
//! only solves with `A`. Otherwise it iterates on the covariance itself.

mod eigensolver;

use std::collections::BTreeSet;
use std::f64::consts::PI;

use faer::Mat;

use self::eigensolver::{Eigenpairs, Request, Symmetric, block_size, greatest_eigenpairs, mass_times};
use super::model::{Boundary, Problem};
use super::plan::{Demand, Plan, Task};
use super::posterior::Kriging;
use super::sampling::{Covariance, normal_coefficients};
use super::{Engine, Field};
use crate::flags::spell;
use crate::memory::Shortage;
use crate::parallel::Resources;
use crate::simd::LANES;
use crate::space::{Block, Dual, Numbering, Primal};
use crate::surface::SIDE_CORNERS;
use crate::{Error, Result};

/// The dense work grows with the square and the cube of their number.
const MAX_MODES: usize = 4096;
/// A constant κ changes no eigenfunction, so the solves take one whose square is at most this share of the last
/// eigenvalue. That widens the gaps and keeps the solves quick.
const SHIFT_SHARE: f64 = 0.1;
/// The variance that the modes leave is estimated from so many samples, at least and at most.
const REMAINDER_SAMPLES: [usize; 2] = [32, 512];
/// A small space may take more of them, up to so many coefficients in all.
const REMAINDER_COEFFICIENTS: usize = 1 << 20;
/// Their number grows until the standard error of the share is below this.
const SHARE_ERROR: f64 = 1e-3;
/// The random part of the weight that fixes a sign: too small to turn a mode of one sign, and far above rounding.
const TIE_WEIGHT: f64 = 0.1;
/// About the products with each column of the block.
const PRODUCTS: u64 = 30;

/// The leading terms of the expansion `u = mean + Σ √variance · z · mode`, with independent standard normal z.
#[derive(Clone)]
#[non_exhaustive]
pub struct Modes {
    /// The eigenfunctions of the covariance, orthonormal in L².
    pub fields: Vec<Field>,
    /// Their eigenvalues, descending.
    pub variances: Vec<f64>,
    /// The integral of the variance over the surface, which is the sum of all eigenvalues. The part beyond these modes
    /// is estimated from samples, to about 0.1% of the whole, or as well as 512 of them allow.
    pub total_variance: f64,
}

impl Modes {
    /// The share of the variance that these modes hold.
    pub fn share(&self) -> f64 {
        self.variances.iter().sum::<f64>() / self.total_variance
    }
}

/// [`Modes`] on this rank's patches.
pub(crate) struct LocalModes {
    pub vectors: Mat<f64>,
    pub variances: Vec<f64>,
    pub total_variance: f64,
    pub accuracy: f64,
}

/// `A⁻¹`, as the power β = 1.
struct Inverse(Covariance);

impl Symmetric for Inverse {
    fn apply(&mut self, f: Block<Dual>, share: f64) -> Result<Block<Primal>> {
        Ok(self.0.solve(f, share)?.u)
    }

    fn least_share(&self) -> f64 {
        self.0.least_share()
    }
}

/// `C`, less `C Hᵀ S⁻¹ H C` with observations.
struct Posterior<'a>(&'a mut Covariance, Option<&'a Kriging>);

impl Symmetric for Posterior<'_> {
    fn apply(&mut self, f: Block<Dual>, share: f64) -> Result<Block<Primal>> {
        let prior = self.0.apply(f, share)?;
        let Some(kriging) = self.1 else { return Ok(prior.u) };
        let zeros = Mat::zeros(kriging.data.locations.len(), prior.u.width);
        Ok(kriging.correct(self.0, prior, zeros.as_ref(), share)?.u)
    }

    fn least_share(&self) -> f64 {
        self.0.least_share()
    }
}

/// The number of modes with a variance above zero.
fn rank(problem: &Problem) -> usize {
    let (topology, inner) = (problem.surface.topology(), problem.basis.size() - 2);
    let sides = Vec::from_iter(topology.free_sides().filter(|_| problem.boundary == Boundary::Dirichlet));
    let corners = |&(patch, side): &(usize, usize)| SIDE_CORNERS[side].map(|corner| topology.corners[patch][corner]);
    let fixed = sides.len() * inner + BTreeSet::from_iter(sides.iter().flat_map(corners)).len();
    let exact = problem.observed.as_ref().map_or(0, |data| data.locations.len() - data.noisy().count());
    usize::try_from(Numbering::count(&problem.surface, problem.basis))
        .unwrap_or(usize::MAX)
        .saturating_sub(fixed + exact)
}

/// Refuses a number of modes that the problem does not have.
fn check_count(problem: &Problem, count: usize) -> Result<()> {
    let (level, rank) = (problem.basis.level, rank(problem));
    if !(1..=MAX_MODES).contains(&count) {
        Err(Error::Input(format!("the number of modes must be from 1 to {MAX_MODES}, but is {count}")))
    } else if count > rank {
        Err(Error::Input(format!(
            "on level {level} the field has only {rank} modes: ask for fewer than {count}, or use a finer level"
        )))
    } else {
        Ok(())
    }
}

/// The problem whose solves the eigensolver iterates on, unless that is the covariance itself.
fn inverse_of(problem: &Problem, count: usize) -> Result<Option<Problem>> {
    let last = 4.0 * PI * block_size(count) as f64 / problem.surface.area();
    let inverse = || problem.inverse(problem.options.tol / amplification(problem), (SHIFT_SHARE * last).sqrt());
    (problem.has_uniform_noise() && problem.observed.is_none()).then(inverse).transpose()
}

/// A relative error in λ is 2β times as large in the variance.
fn amplification(problem: &Problem) -> f64 {
    (2.0 * problem.beta).max(1.0)
}

/// The eigensolver's three tall matrices, and a few blocks and square matrices.
fn dense_bytes(count: usize, stored: f64) -> f64 {
    let size = block_size(count) as f64;
    8.0 * (stored * (3.0 * size + 6.0 * LANES as f64) + 8.0 * size * size)
}

/// The plan for so many products as `count` modes take, of a solver that leaves room for the eigensolver.
fn plan_products(
    problem: &Problem,
    count: usize,
    (ranks, field): (usize, Option<usize>),
    resources: &Resources,
) -> Result<Plan> {
    let (products, kept_bytes) = (PRODUCTS * block_size(count) as u64, &|stored, _| dense_bytes(count, stored));
    let demand = Demand { ranks_per_field: field, kept_bytes, ..Demand::new(Task::Products, products) };
    let plan = Plan::nearest(problem, &demand, ranks, resources)?;
    let Some(Shortage { remedy, .. }) = plan.shortage(problem, &demand) else { return Ok(plan) };
    let (subject, remedy) =
        (format!("finding {count} modes on level {}", problem.basis.level), format!("ask for fewer; {remedy}"));
    Err(Shortage { subject, needed: plan.needed_bytes, memory: resources.memory, remedy }.into())
}

/// The plan of an engine that is to find `count` modes, on so many `ranks`, of which `field` may be asked for.
pub(crate) fn plan_modes(
    problem: &Problem,
    count: usize,
    (ranks, field): (usize, Option<usize>),
    resources: &Resources,
) -> Result<Plan> {
    check_count(problem, count)?;
    let Some(inverse) = inverse_of(problem, count)? else {
        return plan_products(problem, count, (ranks, field), resources);
    };
    // The engine itself draws only the samples of the remainder, in memory that the inverse leaves.
    let demand = Demand { ranks_per_field: field, ..Demand::new(Task::Products, REMAINDER_SAMPLES[0] as u64) };
    let starved = Resources { memory: resources.memory.less(u64::MAX), ..*resources };
    let least = Plan::nearest(problem, &demand, ranks, &starved)?.needed_bytes;
    let rest = Resources { memory: resources.memory.less(least), ..*resources };
    let taken = plan_products(&inverse, count, (ranks, field), &rest)?.needed_bytes as f64;
    Plan::new(problem, &Demand { kept_bytes: &|_, _| taken, ..demand }, ranks, resources)
}

impl Engine {
    /// The `count` modes of the greatest variance.
    pub fn modes(&mut self, count: usize) -> Result<LocalModes> {
        let modes = check_count(self.problem(), count).and_then(|()| self.find_modes(count));
        self.space().domain.confirm(modes)
    }

    fn find_modes(&mut self, count: usize) -> Result<LocalModes> {
        let (space, problem) = (self.space().clone(), self.problem());
        let request = Request { count, rank: rank(problem), tol: problem.options.tol, width: self.plan.width };
        let Eigenpairs { values, mut vectors, residual } = if let Some(inverse) = inverse_of(problem, count)? {
            self.operator_modes(&inverse, request)?
        } else {
            let stored = problem.surface.patch_count().div_ceil(self.plan.grid.field) * space.n().pow(2);
            let (subject, needed) = (format!("finding {count} modes"), dense_bytes(count, stored as f64) as u64);
            self.plan.left().memory.require(&subject, needed, "ask for fewer, or use a lower level")?;
            greatest_eigenpairs(&space, &mut Posterior(&mut self.prior, self.kriging.as_ref()), &request)?
        };
        space.domain.monitor.phase("estimating the total variance");
        self.fix_signs(&mut vectors)?;
        let held: f64 = values.iter().sum();
        let total = held + self.remainder(&vectors, held)?;
        let true_variance = |value: f64| value * self.prior.unit * self.prior.unit;
        let (variances, total_variance) = (Vec::from_iter(values.into_iter().map(true_variance)), true_variance(total));
        if !(variances[count - 1].is_normal() && total_variance.is_normal()) {
            return Err(Error::Input(spell(
                "the variances leave the range of double precision: ask for fewer modes, or give a --sigma nearer to 1",
            )));
        }
        Ok(LocalModes { vectors, variances, total_variance, accuracy: residual })
    }

    /// The modes of a noise with one strength, with their variances in the unit of the covariance.
    fn operator_modes(&self, inverse: &Problem, request: Request) -> Result<Eigenpairs> {
        let (problem, space) = (self.problem(), self.space());
        let plan = plan_products(inverse, request.count, (self.plan.grid.field, None), &self.plan.left())?;
        let mut operator = Inverse(Covariance::new(inverse, space, &plan)?);
        let (request, unit) = (Request { tol: inverse.options.tol, width: plan.width, ..request }, operator.0.unit);
        let mut pairs = greatest_eigenpairs(space, &mut operator, &request)?;
        let kappas = problem.kappa.constant().zip(inverse.kappa.constant());
        let shift = kappas.map_or(0.0, |(kappa, lowered)| kappa * kappa - lowered * lowered);
        let gain_bits = libm::log2(self.prior.material.scale / self.prior.unit);
        for value in &mut pairs.values {
            *value = libm::exp2(2.0 * (gain_bits - problem.beta * libm::log2(1.0 / (unit * *value) + shift)));
        }
        Ok(Eigenpairs { residual: amplification(problem) * pairs.residual, ..pairs })
    }

    /// Makes each mode's integral positive. A small random weight decides where symmetry makes that zero.
    fn fix_signs(&self, vectors: &mut Mat<f64>) -> Result<()> {
        // The weight is not continuous, so its load is made patch by patch.
        let (space, patches) = (self.space(), self.space().by_patch());
        let random = normal_coefficients(&patches, 1, &[0])?;
        let weight = Mat::from_fn(patches.stored(), 1, |i, _| 1.0 + TIE_WEIGHT * random.values[i]);
        let integrals =
            space.inner_products(vectors.as_ref(), space.of_patches(mass_times(&patches, weight.as_ref())?)?.matrix());
        for k in (0..vectors.ncols()).filter(|&k| integrals[(k, 0)] < 0.0) {
            vectors.col_as_slice_mut(k).iter_mut().for_each(|value| *value = 0.0 - *value);
        }
        Ok(())
    }

    /// The mean square norm of what the modes leave of a sample. They themselves have the variance `held`.
    fn remainder(&mut self, vectors: &Mat<f64>, held: f64) -> Result<f64> {
        let (space, width, mean) = (self.space().clone(), self.plan.width, self.mean_block()?.u);
        let stored = self.problem().surface.patch_count() * space.n().pow(2);
        let most = REMAINDER_SAMPLES[1].max(REMAINDER_COEFFICIENTS / stored);
        let mut squares: Vec<f64> = Vec::new();
        loop {
            let samples = self.draw(0, &Vec::from_iter((squares.len() as u64..).take(width)))?.u;
            let (samples, mean) = (samples.matrix(), &mean.values[..]);
            let mut rest = Mat::from_fn(space.stored(), width, |i, k| samples[(i, k)] - mean[i]);
            let parts = space.inner_products(vectors.as_ref(), mass_times(&space, rest.as_ref())?.matrix());
            space.subtract_product(vectors.as_ref(), parts.as_ref(), rest.as_mut());
            let block: Block<Primal> = space.block_of(rest.as_ref())?;
            squares.extend(&space.column_dots(&block, &mass_times(&space, rest.as_ref())?)[..width]);

            let count = squares.len() as f64;
            let average = squares.iter().sum::<f64>() / count;
            let spread = squares.iter().map(|square| ((square - average) / (held + average)).powi(2)).sum::<f64>();
            let is_known = squares.len() >= REMAINDER_SAMPLES[0] && spread.sqrt() / count <= SHARE_ERROR;
            if is_known || squares.len() >= most {
                return Ok(average);
            }
        }
    }

    /// A row of the ensemble file on every rank, from the values on each rank's patches.
    pub fn row(&self, values: &[f64]) -> Vec<f64> {
        let mut row = vec![0.0; Numbering::count(&self.problem().surface, self.problem().basis) as usize];
        _ = self.owned().each_piece(values, |first, piece| {
            row[first..][..piece.len()].copy_from_slice(piece);
            Ok(())
        });
        self.space().domain.ranks.sum_ordered(&mut row);
        row
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::Communicator;
    use crate::solver::Storage;
    use crate::{Model, Options, Surface};

    #[test]
    fn many_products_are_planned_for_and_so_keep_their_factors() {
        let model = Model::default().nu(0.5).sigma("2 + z".parse::<crate::Formula>().unwrap());
        let problem =
            Problem::new(&Surface::open("sphere").unwrap(), &model, &Options::default().level(7), &Default::default());
        let mut resources = Resources::of(&Communicator::solo(), Some(1));
        resources.memory.free = u64::MAX;
        let strategy = plan_modes(&problem.unwrap(), 50, (1, None), &resources).unwrap().strategy();
        assert_eq!((strategy.preconditioner, strategy.storage), (crate::Preconditioner::Direct, Storage::All));
    }
}

//! One rank's share of the work of drawing samples, a batch at a time.

use std::num::NonZero;

use super::material::{Allowed, Material};
use super::memory::keep;
use super::noise::white_noise;
use super::root_noise::RootNoise;
use super::{Boundary, Formula, Problem};
use crate::fractional::{Applied, Character, Power};
use crate::operator::{PointLine, Quadrature, add_mass, distances, integrate, spectrum};
use crate::parallel::{Buffer, Isa, LANES, Lanes, Team};
use crate::solver::Setup;
use crate::space::{Block, Domain, Dual, Fixed, Space, point_load, point_values};
use crate::surface::Location;
use crate::{Error, Result};

/// The coefficients that are moved from columns to samples at once.
const TILE: usize = 512;
/// A larger load could give a solution beyond double precision.
const MAX_LOAD: f64 = 1e140;

/// Gets the share of the work that is done, in every step. Returning true on any rank stops all.
pub(crate) type Watch<'a> = &'a mut dyn FnMut(f64) -> bool;

/// The solver of one problem. Every call is collective over the team.
pub(crate) struct Engine {
    problem: Problem,
    material: Material,
    power: Power,
    root_noise: Option<RootNoise>,
    character: Character,
    batch_size: usize,
}

/// Finished fields on this rank's patches.
pub(crate) struct Batch {
    pub count: usize,
    /// The steps of each solve.
    pub iterations: Vec<usize>,
    /// A bound on the relative L² error. It exceeds the tolerance only where that cannot be reached.
    pub accuracy: f64,
    patch_len: usize,
    values: Buffer<f64>,
}

impl Batch {
    /// The `n²` coefficients of a local patch.
    pub fn patch(&self, sample: usize, local: usize) -> &[f64] {
        &self.values[sample * self.values.len() / self.count + local * self.patch_len..][..self.patch_len]
    }
}

/// This rank's share of the problem's space.
pub(crate) fn space_of(problem: &Problem, team: &Team) -> Result<Space> {
    let threads =
        problem.options.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    let fixed = if problem.boundary == Boundary::Dirichlet { Fixed::FreeEdges } else { Fixed::Nothing };
    let domain =
        team.field.agree(Isa::chosen().and_then(|isa| Domain::new(&problem.surface, team, fixed, threads, isa)))?;
    Ok(Space::new(&domain, problem.basis))
}

impl Engine {
    /// `samples` is how many will be drawn. It decides the width of a batch, and what is worth keeping in memory.
    pub fn new(problem: &Problem, team: Team, samples: u64) -> Result<Self> {
        let (space, material, options) = (space_of(problem, &team)?, Material::new(problem), &problem.options);
        let spectrum = spectrum(&Quadrature::new(&space, &material.medium));
        material.guard.check(&team.field)?;
        let setup = Setup {
            space: &space,
            medium: &material.medium,
            spectrum: spectrum?,
            preconditioner: options.preconditioner,
            keep: keep(samples),
        };
        let root_noise = RootNoise::new(problem, &space, &team.shifts)?;
        let tol = root_noise.as_ref().map_or(options.tol, |noise| noise.leaves(options.tol));
        let power = Power::new(&setup, &team.shifts, problem.beta, tol, &options.rule())?;
        let character = material.character(problem, power.typical);
        if material.amplitude.is_some() {
            // A trial draw finds a bad sigma at any point of the noise, before a file is written or replaced.
            white_noise(&space, problem.noise_level, material.amplitude.as_ref(), 0, &[0])?;
        }
        material.guard.check(&team.field)?;
        Ok(Self {
            problem: problem.clone(),
            material,
            power,
            root_noise,
            character,

            batch_size: samples.clamp(1, LANES as u64) as usize,
        })
    }

    /// The most samples that one call draws.
    pub fn batch_size(&self) -> usize {
        self.batch_size
    }

    /// The solves for one sample.
    pub fn shifts(&self) -> usize {
        self.power.shifts()
    }

    /// This rank's patches, ascending.
    pub fn patches(&self) -> &[usize] {
        &self.power.space().domain.patches
    }

    /// The samples at these places of the seed's sequence.
    pub fn sample(&mut self, seed: u64, indices: &[u64], watch: Watch) -> Result<Batch> {
        let (space, amplitude) = (self.power.space(), self.material.amplitude.as_ref());
        let load = match &mut self.root_noise {
            Some(noise) => noise.draw(seed, indices, watch)?,
            None => white_noise(space, self.problem.noise_level, amplitude, seed, indices)?,
        };
        let mut applied = self.apply(load, self.character, watch)?;
        applied.accuracy += self.root_noise.as_ref().map_or(0.0, |noise| noise.error);
        self.batch(applied, self.material.scale)
    }

    /// The solution for the load `s · rhs`.
    pub fn solve(&mut self, rhs: &Formula, watch: Watch) -> Result<Batch> {
        let (load, unit) = self.load(rhs)?;
        let applied = self.apply(load, Character::Unknown, watch)?;
        self.batch(applied, unit * self.material.scale)
    }

    /// Refuses a right-hand side that [`Self::solve`] would refuse.
    pub fn check_rhs(&self, rhs: &Formula) -> Result<()> {
        self.load(rhs).map(drop)
    }

    /// The load in a unit that brings it near 1, as the solver squares it, and that unit.
    fn load(&self, rhs: &Formula) -> Result<(Block<Dual>, f64)> {
        let (space, rhs) = (self.power.space(), self.material.guard.watch("the right-hand side", rhs, Allowed::Finite));
        let factors: Vec<_> = [&rhs].into_iter().chain(&self.material.amplitude).collect();
        let source = || {
            let (factors, mut values) = (&factors, Vec::new());
            move |line: &PointLine, loads: &mut [Lanes<f64>]| {
                values.resize(loads.len(), 0.0);
                loads.iter_mut().zip(line.weights).for_each(|(load, &weight)| load.0[0] = weight);
                for factor in factors {
                    factor(line.positions, &mut values);
                    loads.iter_mut().zip(&values).for_each(|(load, value)| load.0[0] *= value);
                }
            }
        };
        let mut load = space.block(1)?;
        integrate(space, space.basis.level, source, &mut load);
        self.material.guard.check(&space.domain.ranks)?;
        let mut largest = [load.values.iter().fold(0.0, |largest, value| value.abs().max(largest))];
        space.domain.ranks.max(&mut largest);
        if largest[0] > MAX_LOAD {
            return Err(Error::Input(format!(
                "the right-hand side integrates to more than {MAX_LOAD:e}: scale it down"
            )));
        }
        let unit = if largest[0].is_normal() { libm::scalbn(1.0, libm::ilogb(largest[0])) } else { 1.0 };
        load.values.iter_mut().for_each(|value| *value /= unit);
        Ok((load, unit))
    }

    /// The L² distance of the batch's first field from `exact`. The rule has three points more than the operator's, at whose
    /// points the error is unusually small.
    pub fn l2_error(&self, batch: &Batch, exact: &Formula) -> Result<f64> {
        let (space, exact) =
            (self.power.space(), self.material.guard.watch("the exact solution", exact, Allowed::Finite));
        let error = distances(space, 1, &batch.values, Some(&exact), space.basis.degree + 4)[0];
        self.material.guard.check(&space.domain.ranks).map(|()| error)
    }

    /// The covariance of the discrete field between these points, row by row: `Eᵀ T Cov(f) T E`, where `E` holds the basis at
    /// the points and `T` is the symmetric map from a load to its field.
    pub fn covariance(&mut self, points: &[Location], watch: Watch) -> Result<Vec<f64>> {
        let (space, count) = (self.power.space().clone(), points.len());
        let (mut matrix, halves) = (Vec::new(), 2.0 * count.div_ceil(self.batch_size) as f64);
        for (round, group) in points.chunks(self.batch_size).enumerate() {
            let done = |half: usize, share: f64| ((2 * round + half) as f64 + share) / halves;
            let first =
                self.apply(point_load(&space, group)?, Character::Unknown, &mut |share| watch(done(0, share)))?;
            let mut load = space.block(group.len())?;
            add_mass(&space, self.problem.noise_level, self.material.amplitude.as_ref(), &first.u, &mut load);
            drop(first);
            let second = self.apply(load, Character::Unknown, &mut |share| watch(done(1, share)))?;
            matrix.extend(point_values(&space, &second.u, points));
        }
        let entry =
            |i: usize, k: usize| 0.5 * self.material.scale.powi(2) * (matrix[i * count + k] + matrix[k * count + i]);
        Ok((0..count * count).map(|index| entry(index / count, index % count)).collect())
    }

    fn apply(&mut self, load: Block<Dual>, character: Character, watch: Watch) -> Result<Applied> {
        let ranks = self.power.space().domain.ranks.clone();
        self.material.guard.check(&ranks)?;
        self.power.apply(load, character, &mut |share| ranks.any(watch(share)))
    }

    fn batch(&self, Applied { u, iterations, accuracy }: Applied, scale: f64) -> Result<Batch> {
        let (space, count) = (self.power.space(), u.width);
        if !scale.is_normal() {
            return Err(Error::Input("sigma and kappa give noise beyond the range of double precision".into()));
        }
        let mut values = space.domain.ranks.agree(space.domain.pool.zeroed(u.values.len(), &space.domain.threads))?;
        let mut tiles: Vec<Vec<&mut [f64]>> = (0..space.stored().div_ceil(TILE)).map(|_| Vec::new()).collect();
        for sample in values.chunks_mut(space.stored().max(1)) {
            tiles.iter_mut().zip(sample.chunks_mut(TILE)).for_each(|(tile, piece)| tile.push(piece));
        }
        space.domain.threads.each(
            space.stored(),
            tiles.into_iter().zip(u.values.chunks(TILE * count)),
            |(tile, columns), _| {
                for (sample, piece) in tile.into_iter().enumerate() {
                    piece
                        .iter_mut()
                        .zip(columns.chunks_exact(count))
                        .for_each(|(value, column)| *value = scale * column[sample]);
                }
            },
        );
        Ok(Batch { count, iterations, accuracy, patch_len: space.n().pow(2), values })
    }
}

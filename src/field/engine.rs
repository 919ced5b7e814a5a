//! One rank's share of the work of drawing samples, a batch at a time.

use std::sync::Arc;

use faer::Mat;

use super::covariance::Covariance;
use super::kriging::Kriging;
use super::material::Allowed;
use super::watch::{Watch, part};
use super::{Formula, Problem};
use crate::fractional::Applied;
use crate::operator::{PointLine, distances, integrate, point_count};
use crate::parallel::{Communicator, Decomposition};
use crate::simd::{Buffer, LANES, Lanes};
use crate::space::{Block, Dual, Space, point_load, point_values};
use crate::surface::Location;
use crate::{Error, Noise, Result};

/// The coefficients that are moved from columns to samples at once.
const TILE: usize = 512;
/// A larger load could give a solution beyond double precision.
const MAX_LOAD: f64 = 1e140;

/// The solver of one problem. Every call is collective over the ranks of its decomposition.
pub(crate) struct Engine {
    pub(super) problem: Problem,
    pub(super) decomposition: Decomposition,
    pub(super) prior: Covariance,
    /// `None` without observations, and until they are first needed.
    pub(super) kriging: Option<Arc<Kriging>>,
    batch_size: usize,
}

/// Finished fields on this rank's patches.
pub(crate) struct Batch {
    pub count: usize,
    /// The steps of each solve.
    pub iterations: Vec<usize>,
    /// An estimate from above of the relative L² error. It exceeds the tolerance only where that cannot be reached.
    pub accuracy: f64,
    patch_len: usize,
    values: Buffer<f64>,
}

impl Batch {
    /// The `n²` coefficients of a local patch.
    pub fn patch(&self, sample: usize, local: usize) -> &[f64] {
        &self.values[sample * self.values.len() / self.count + local * self.patch_len..][..self.patch_len]
    }

    /// The coefficients of all local patches.
    pub fn all_patches(&self, sample: usize) -> &[f64] {
        let len = self.values.len() / self.count;
        &self.values[sample * len..][..len]
    }
}

impl Engine {
    /// `samples` is how many will be drawn. It decides the width of a batch, and what is worth keeping in memory.
    pub fn new(problem: &Problem, decomposition: Decomposition, samples: u64) -> Result<Self> {
        let (prior, batch_size) =
            (Covariance::new(problem, &decomposition, samples)?, samples.clamp(1, LANES as u64) as usize);
        Ok(Self { problem: problem.clone(), decomposition, prior, kriging: None, batch_size })
    }

    /// Takes in the observations, if there are any, and gives the warnings about them. The `groups` are the ranks at
    /// this one's place in all groups, which share the work.
    pub fn condition(&mut self, groups: &Communicator, watch: Watch) -> Result<Vec<String>> {
        let Some(data) = self.problem.observed.as_ref().filter(|_| self.kriging.is_none()) else {
            return Ok(Vec::new());
        };
        let kriging = Kriging::new(&mut self.prior, data, (self.problem.options.tol, self.batch_size), groups, watch)?;
        // Data that cannot be met are refused here, before a file is written or replaced.
        groups.agree(kriging.mean(&mut self.prior, &mut |_| watch(1.0)).map(drop))?;
        let warning = kriging.implausibility(self.prior.unit);
        self.kriging = Some(Arc::new(kriging));
        Ok(Vec::from_iter(warning))
    }

    /// The observations, taken in by this group of ranks alone if that is not yet done.
    pub(super) fn kriging(&mut self, watch: Watch) -> Result<Option<Arc<Kriging>>> {
        self.condition(&Communicator::solo(), &mut |_| watch(0.0))?;
        Ok(self.kriging.clone())
    }

    pub(super) fn space(&self) -> &Space {
        self.prior.space()
    }

    /// The most samples that one call draws.
    pub fn batch_size(&self) -> usize {
        self.batch_size
    }

    /// The solves for one sample.
    pub fn shifts(&self) -> usize {
        self.prior.shifts()
    }

    /// This rank's patches, ascending.
    pub fn patches(&self) -> &[usize] {
        &self.space().domain.patches
    }

    /// The samples at these places of the seed's sequence.
    pub fn sample(&mut self, seed: u64, indices: &[u64], watch: Watch) -> Result<Batch> {
        let applied = self.draw(seed, indices, watch)?;
        self.batch(applied, self.prior.unit)
    }

    /// The same in the unit of the covariance.
    pub(super) fn draw(&mut self, seed: u64, indices: &[u64], watch: Watch) -> Result<Applied> {
        let Some(kriging) = self.kriging(watch)? else { return self.prior.draw(seed, indices, watch) };
        let prior = self.prior.draw(seed, indices, &mut part(watch, 0, 3))?;
        let targets = kriging.drawn(seed, indices);
        kriging.correct(&mut self.prior, prior, targets.as_ref(), 1.0, &mut |share| watch((1.0 + 2.0 * share) / 3.0))
    }

    /// The mean of the samples.
    pub fn mean(&mut self, watch: Watch) -> Result<Batch> {
        let mean = self.mean_block(watch)?;
        self.batch(mean, self.prior.unit)
    }

    /// The same in the unit of the covariance.
    pub(super) fn mean_block(&mut self, watch: Watch) -> Result<Applied> {
        match self.kriging(watch)? {
            Some(kriging) => kriging.mean(&mut self.prior, watch),
            None => Ok(Applied { u: self.space().block(1)?, iterations: Vec::new(), accuracy: 0.0 }),
        }
    }

    /// The normals of one sample on this rank: those of the noise, and after them those of the observations' errors.
    pub(super) fn normal_counts(&self) -> [usize; 2] {
        let noise = match self.problem.options.noise {
            Noise::Quadrature => point_count(self.space(), self.problem.noise_level),
            Noise::Sqrt => self.space().stored(),
        };
        [noise, self.problem.observed.as_ref().map_or(0, |data| data.noisy().count())]
    }

    /// The sample for each of the `columns` of normals.
    pub(super) fn of_normals(&mut self, columns: &[&[f64]], watch: Watch) -> Result<Batch> {
        let mut applied = self.prior.of_normals(columns, watch)?;
        if let Some(kriging) = self.kriging(watch)? {
            let errors: Vec<&[f64]> = columns.iter().map(|column| &column[self.normal_counts()[0]..]).collect();
            applied = kriging.correct(&mut self.prior, applied, kriging.perturbed(&errors).as_ref(), 1.0, watch)?;
        }
        self.batch(applied, self.prior.unit)
    }

    /// Writes the transpose of the linear part of [`Self::of_normals`], applied to `f`, to the `columns`.
    pub(super) fn transpose(&mut self, mut f: Block<Dual>, columns: &mut [&mut [f64]], watch: Watch) -> Result<()> {
        if let Some(kriging) = self.kriging(watch)? {
            let (errors, first) = (kriging.transpose(&mut self.prior, &mut f, watch)?, self.normal_counts()[0]);
            (columns.iter_mut().enumerate())
                .for_each(|(k, column)| column[first..].copy_from_slice(errors.col_as_slice(k)));
        }
        self.prior.transpose(f, columns, watch)?;
        columns.iter_mut().flat_map(|column| column.iter_mut()).for_each(|value| *value *= self.prior.unit);
        Ok(())
    }

    /// The solution for the load `s · rhs`.
    pub fn solve(&mut self, rhs: &Formula, watch: Watch) -> Result<Batch> {
        let (load, unit) = self.load(rhs)?;
        let applied = self.prior.solve(load, 1.0, watch)?;
        self.batch(applied, unit * self.prior.unit)
    }

    /// Refuses a right-hand side that [`Self::solve`] would refuse.
    pub fn check_rhs(&self, rhs: &Formula) -> Result<()> {
        self.load(rhs).map(drop)
    }

    /// The load in a unit that brings it near 1, as the solver squares it, and that unit.
    fn load(&self, rhs: &Formula) -> Result<(Block<Dual>, f64)> {
        let (space, rhs) = (self.space(), self.prior.material.guard.watch("the right-hand side", rhs, Allowed::Finite));
        let factors: Vec<_> = [&rhs].into_iter().chain(&self.prior.material.amplitude).collect();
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
        self.prior.material.guard.check(&space.domain.ranks)?;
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

    /// The L² distance of the batch's first field from `exact`. The rule has three points more than the operator's, at
    /// whose points the error is unusually small.
    pub fn l2_error(&self, batch: &Batch, exact: &Formula) -> Result<f64> {
        let (space, exact) =
            (self.space(), self.prior.material.guard.watch("the exact solution", exact, Allowed::Finite));
        let error = distances(space, 1, &batch.values, Some(&exact), space.basis.degree + 4)[0];
        self.prior.material.guard.check(&space.domain.ranks).map(|()| error)
    }

    /// The mean at these points. At a point that is observed exactly, it is the value there.
    pub fn mean_at(&mut self, points: &[Location], watch: Watch) -> Result<Vec<f64>> {
        let mean = self.mean_block(watch)?.u;
        let values = point_values(self.space(), &mean, points).into_iter().zip(points);
        Ok(values.map(|(value, at)| self.exact_value(at).unwrap_or(self.prior.unit * value)).collect())
    }

    fn exact_value(&self, location: &Location) -> Option<f64> {
        let data = self.problem.observed.as_ref()?;
        data.find(location).filter(|&point| data.errors[point] == 0.0).map(|point| data.values[point])
    }

    /// The covariance of the samples' values at these points, row by row: `E C Eᵀ`, where `E` holds the basis at the
    /// points, less `E C Hᵀ S⁻¹ H C Eᵀ` with observations.
    pub fn covariance(&mut self, points: &[Location], watch: Watch) -> Result<Vec<f64>> {
        let (space, count, kriging) = (self.space().clone(), points.len(), self.kriging(watch)?);
        let observed = kriging.as_ref().map_or(&[][..], |kriging| &kriging.data.locations);
        // The difference may be far smaller than its terms.
        let share = kriging.as_ref().map_or(1.0, |kriging| kriging.matrix_share);
        let (mut matrix, mut cross) = (Mat::zeros(count, count), Mat::zeros(observed.len(), count));
        for (index, group) in points.chunks(self.batch_size).enumerate() {
            let watch = &mut part(watch, index, count.div_ceil(self.batch_size));
            let (fields, first) =
                (self.prior.apply(point_load(&space, group)?, share, watch)?.u, index * self.batch_size);
            matrix.subcols_mut(first, group.len()).copy_from(space.values_at(&fields, points));
            cross.subcols_mut(first, group.len()).copy_from(space.values_at(&fields, observed));
        }
        let (unit, greatest) = (self.prior.unit, matrix.norm_max());
        if greatest > 0.0 && !(greatest * unit * unit).is_normal() {
            return Err(Error::Input(
                "the variance leaves the range of double precision: give --sigma, or a unit that brings it nearer to 1"
                    .into(),
            ));
        }
        if let Some(kriging) = &kriging {
            let cross = kriging.whiten(cross);
            matrix -= cross.transpose() * &cross;
        }
        let is_known: Vec<bool> =
            (0..count).map(|k| matrix[(k, k)] <= 0.0 || self.exact_value(&points[k]).is_some()).collect();
        let entry = |i: usize, k: usize| {
            if is_known[i] || is_known[k] { 0.0 } else { 0.5 * (matrix[(i, k)] + matrix[(k, i)]) * unit * unit }
        };
        Ok((0..count * count).map(|index| entry(index / count, index % count)).collect())
    }

    pub(super) fn batch(&self, Applied { u, iterations, accuracy }: Applied, scale: f64) -> Result<Batch> {
        let (space, count) = (self.space(), u.width);
        if !scale.is_normal() {
            return Err(Error::Input("the result leaves the range of double precision: change the units".into()));
        }
        let mut values = space.domain.ranks.agree(space.domain.pool.take(u.values.len()))?;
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

//! One rank's share of the work of drawing samples, a batch at a time.

use std::sync::{Arc, OnceLock};

use super::deviation;
use super::model::{Allowed, Formula, Problem};
use super::plan::{Plan, SigmaCheck};
use super::posterior::{Kriging, covariance_at, exact_value};
use super::quantity::{Quantity, Recorder};
use super::sampling::{Covariance, space_of};
use crate::fractional::Applied;
use crate::monitor::Monitor;
use crate::operator::{Columns, PointLine, distances, integrate, point_count};
use crate::parallel::GridPosition;
use crate::simd::{Buffer, Lanes, PerLane};
use crate::solver::Strategy;
use crate::space::{Block, Dual, Layout, Numbering, Owned, Space, point_values};
use crate::surface::Location;
use crate::{Error, Noise, Result};

/// The coefficients that are moved from columns to samples at once.
const TILE: usize = 512;
/// A larger load could give a solution beyond double precision.
const MAX_LOAD: f64 = 1e140;

/// The solver of one problem. Every call is collective over the ranks of its decomposition.
pub(crate) struct Engine {
    pub(super) plan: Plan,
    pub(super) prior: Covariance,
    pub(super) kriging: Option<Kriging>,
    owned: OnceLock<Arc<Owned>>,
    recorder: Option<Recorder>,
}

/// Finished fields on this rank's patches.
pub(crate) struct Batch {
    pub count: usize,
    /// The steps of each solve.
    pub iterations: Vec<usize>,
    /// An estimate from above of the relative L² error. It exceeds the tolerance only where that cannot be reached.
    pub accuracy: f64,
    /// Each quantity that is [recorded](Engine::record), for each sample.
    pub records: Vec<PerLane>,
    pub layout: Layout,
    values: Buffer<f64>,
}

impl Batch {
    /// All rows of one sample.
    pub fn sample(&self, sample: usize) -> &[f64] {
        let len = self.values.len() / self.count;
        &self.values[sample * len..][..len]
    }
}

impl Engine {
    /// Builds the solver and takes in any observations, of which the groups share the work. Collective over all ranks
    /// with a position.
    pub fn new(problem: &Problem, plan: &Plan, position: &GridPosition, monitor: &Monitor) -> Result<Self> {
        let space = space_of(problem, &position.decomposition, plan.resources.threads, monitor)?;
        let mut prior = position.all.agree(space.domain.confirm(Covariance::new(problem, &space, plan)))?;
        let mut kriging = None;
        if let Some(data) = &problem.observed {
            let found = Kriging::new(&mut prior, data, (problem.options.tol, plan.width), &position.counterparts)?;
            // Data that cannot be met are refused here, before a file is written or replaced.
            position.counterparts.agree(found.mean(&mut prior).map(drop))?;
            kriging.insert(found).implausibility(prior.unit).into_iter().for_each(|warning| monitor.warn(warning));
        }
        Ok(Self { plan: plan.clone(), prior, kriging, owned: OnceLock::new(), recorder: None })
    }

    /// As [`Self::new`], with the check of σ. One that needs another solver comes first, while the memory is free.
    pub fn checked(problem: &Problem, plan: &Plan, position: &GridPosition, monitor: &Monitor) -> Result<Self> {
        let is_own = matches!(plan.sigma_check, SigmaCheck::Own(_));
        let is_mine = !is_own && position.all.rank() == 0;
        position.all.agree(if is_mine {
            deviation::check_sigma(problem, plan, &plan.resources, monitor)
        } else {
            Ok(())
        })?;
        let mut engine = Self::new(problem, plan, position, monitor)?;
        // All groups check alike, so that their solvers have the same history.
        position.all.agree(if is_own { engine.check_sigma() } else { Ok(()) }).map(|()| engine)
    }

    /// Warns where the standard deviation is not σ.
    pub fn check_sigma(&mut self) -> Result<()> {
        let (problem, monitor) = (self.problem().clone(), self.monitor().clone());
        match self.plan.sigma_check {
            SigmaCheck::Own(_) => deviation::warn(&problem, Some(&mut self.prior), &monitor),
            _ => deviation::check_sigma(&problem, &self.plan, &self.plan.left(), &monitor),
        }
    }

    pub fn problem(&self) -> &Problem {
        &self.prior.problem
    }

    pub(super) fn space(&self) -> &Space {
        self.prior.space()
    }

    pub(super) fn monitor(&self) -> &Monitor {
        &self.space().domain.monitor
    }

    /// The solver in use, which is the plan's unless that has failed.
    pub fn strategy(&self) -> Strategy {
        self.prior.strategy()
    }

    /// About the standard deviation of a sample.
    pub fn deviation(&self) -> f64 {
        self.prior.unit * self.prior.deviation
    }

    /// The solves for one sample.
    pub fn shifts(&self) -> usize {
        self.prior.shifts()
    }

    /// The rows of a sample on this rank.
    pub fn stored(&self) -> usize {
        self.space().stored()
    }

    /// This rank's patches, ascending.
    pub fn patches(&self) -> &[usize] {
        &self.space().domain.patches
    }

    /// Where the coefficients that this rank's patches own stand in a batch.
    pub fn owned(&self) -> &Arc<Owned> {
        self.owned.get_or_init(|| {
            Arc::new(self.space().owned(&Numbering::new(&self.problem().surface, self.problem().basis)))
        })
    }

    /// The samples at these places of the seed's sequence.
    pub fn sample(&mut self, seed: u64, indices: &[u64]) -> Result<Batch> {
        let applied = self.draw(seed, indices)?;
        let records = self.records(&applied)?;
        Ok(Batch { records, ..self.batch(applied, self.prior.unit)? })
    }

    /// From now on, samples come with these quantities. Their bits depend on neither threads nor ranks.
    pub fn record(&mut self, quantities: Vec<Quantity>) {
        let (space, domain) = (self.space(), &self.space().domain);
        let groups = || match &space.subdomains {
            Some(subdomains) => (subdomains.own.iter())
                .map(|own| own.patches.iter().map(|&local| domain.patches[local as usize]).collect())
                .collect(),
            None => domain.patches.iter().map(|&patch| vec![patch]).collect(),
        };
        self.recorder = (!quantities.is_empty())
            .then(|| Recorder::new(quantities, (&domain.surface, space.basis, domain.isa), groups()));
    }

    fn records(&self, Applied { u, .. }: &Applied) -> Result<Vec<PerLane>> {
        let Some(recorder) = &self.recorder else { return Ok(Vec::new()) };
        let (domain, layout) = (&self.space().domain, self.space().layout());
        let columns = Columns { values: &u.values, width: u.width, scale: self.prior.unit };
        let is_alone = domain.ranks.size() == 1;
        let local = |patch| if is_alone { patch } else { domain.patches.partition_point(|&own| own < patch) };
        let parts = domain.threads.map(recorder.tile_count(), |tile| {
            let row = |patch, index| layout.row(local(patch), index);
            (!domain.monitor.is_stopped()).then(|| recorder.part(tile, columns, &row))
        });
        domain.confirm(Ok(()))?;
        Ok(recorder.total(&Vec::from_iter(parts.into_iter().flatten()), &domain.ranks))
    }

    /// Samples in the unit of the covariance.
    pub(super) fn draw(&mut self, seed: u64, indices: &[u64]) -> Result<Applied> {
        let Some(kriging) = &self.kriging else { return self.prior.draw(seed, indices) };
        let (monitor, targets) = (self.monitor().clone(), kriging.drawn(seed, indices));
        let prior = monitor.within(0, 2, || self.prior.draw(seed, indices))?;
        monitor.within(1, 2, || kriging.correct(&mut self.prior, prior, targets.as_ref(), 1.0))
    }

    /// The mean of the samples.
    pub fn mean(&mut self) -> Result<Batch> {
        let mean = self.mean_block()?;
        self.batch(mean, self.prior.unit)
    }

    /// The same in the unit of the covariance.
    pub(super) fn mean_block(&mut self) -> Result<Applied> {
        match &self.kriging {
            Some(kriging) => kriging.mean(&mut self.prior),
            None => Ok(Applied { u: self.space().block(1)?, iterations: Vec::new(), accuracy: 0.0 }),
        }
    }

    /// The normals of one sample on this rank: those of the noise, and after them those of the observations' errors.
    pub(super) fn normal_counts(&self) -> [usize; 2] {
        let noise = match self.problem().options.noise {
            Noise::Quadrature => point_count(self.space(), self.problem().noise_level),
            Noise::Sqrt => self.space().by_patch().stored(),
        };
        [noise, self.problem().observed.as_ref().map_or(0, |data| data.noisy().count())]
    }

    /// The sample for each of the `columns` of normals.
    pub(super) fn of_normals(&mut self, columns: &[&[f64]]) -> Result<Batch> {
        let mut applied = self.prior.of_normals(columns)?;
        if let Some(kriging) = &self.kriging {
            let errors: Vec<&[f64]> = columns.iter().map(|column| &column[self.normal_counts()[0]..]).collect();
            applied = kriging.correct(&mut self.prior, applied, kriging.perturbed(&errors).as_ref(), 1.0)?;
        }
        self.batch(applied, self.prior.unit)
    }

    /// Writes the transpose of the linear part of [`Self::of_normals`], applied to `f`, to the `columns`.
    pub(super) fn transpose(&mut self, mut f: Block<Dual>, columns: &mut [&mut [f64]]) -> Result<()> {
        if let Some(kriging) = &self.kriging {
            let (errors, first) = (kriging.transpose(&mut self.prior, &mut f)?, self.normal_counts()[0]);
            (columns.iter_mut().enumerate())
                .for_each(|(k, column)| column[first..].copy_from_slice(errors.col_as_slice(k)));
        }
        self.prior.transpose(f, columns)?;
        columns.iter_mut().flat_map(|column| column.iter_mut()).for_each(|value| *value *= self.prior.unit);
        self.space().domain.confirm(Ok(()))
    }

    /// The solution for the load `s · rhs`.
    pub fn solve(&mut self, rhs: &Formula) -> Result<Batch> {
        let (load, unit) = self.load(rhs)?;
        let applied = self.prior.solve(load, 1.0)?;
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
        integrate(space, space.basis.level, source, &mut load)?;
        space.domain.confirm(self.prior.material.guard.check(&space.domain.ranks))?;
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
        let (mut room, mut values) = (Vec::new(), Vec::new());
        (0..space.domain.patches.len())
            .for_each(|local| values.extend(batch.layout.on_patch(batch.sample(0), local, &mut room)));
        let error = distances(&space.by_patch(), 1, &values, Some(&exact), space.basis.degree + 4)[0];
        space.domain.confirm(self.prior.material.guard.check(&space.domain.ranks).map(|()| error))
    }

    /// The mean at these points. At a point that is observed exactly, it is the value there.
    pub fn mean_at(&mut self, points: &[Location]) -> Result<Vec<f64>> {
        let mean = self.mean_block()?.u;
        let values = point_values(self.space(), &mean, points).into_iter().zip(points);
        Ok(values.map(|(value, at)| exact_value(self.problem(), at).unwrap_or(self.prior.unit * value)).collect())
    }

    /// The covariance of the samples' values at these points, row by row.
    pub fn covariance(&mut self, points: &[Location]) -> Result<Vec<f64>> {
        covariance_at(&mut self.prior, self.kriging.as_ref(), points, self.plan.width)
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
        Ok(Batch { count, iterations, accuracy, records: Vec::new(), layout: space.layout(), values })
    }
}

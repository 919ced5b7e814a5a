//! Samples in memory, for programs that use the library.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::basis::check_finite;
use super::{
    Basis, Batch, Demand, Engine, Field, Formula, Model, Modes, Noise, Options, Parameters, Plan, Problem, Purpose,
    Task,
};
use crate::memory::Memory;
use crate::monitor::Monitor;
use crate::parallel::{Communicator, GridPosition, Resources, lock};
use crate::simd::LANES;
use crate::surface::{Surface, watch};
use crate::{Error, Result};

/// The preconditioner, and the space for a covariance error, are chosen as for so many samples.
const EXPECTED_SAMPLES: u64 = 256;

/// Draws samples of one model on one surface, in this process.
///
/// Sample `i` of a seed is the one that `isofield sample` writes, to the tolerance.
pub struct Sampler {
    /// Locked only by [`Self::warnings`].
    engine: Mutex<Engine>,
    problem: Problem,
    basis: Basis,
    width: usize,
    monitor: Monitor,
    /// Set once σ has been checked.
    checked: OnceLock<()>,
    /// What the monitor has kept, before that check and after it.
    warnings: [OnceLock<Vec<String>>; 2],
    /// The sampler of the next coarser level, once coupled samples were asked for.
    coarser: Option<Box<Sampler>>,
}

impl Sampler {
    /// Checks the model, prepares the solver and takes in any observations. A problem that cannot fit in memory is
    /// refused at once.
    pub fn new(surface: &Surface, model: &Model, options: &Options) -> Result<Self> {
        Self::for_samples(surface, model, options, None)
    }

    /// The same, with its choices made for a known number of samples.
    pub(crate) fn for_samples(surface: &Surface, model: &Model, options: &Options, count: Option<u64>) -> Result<Self> {
        let (monitor, count) = (Monitor::new(&options.hooks), count.unwrap_or(EXPECTED_SAMPLES).max(1));
        Self::of(Purpose::alone(count, options).problem(surface, model, options, &monitor)?, count, monitor)
    }

    fn of(problem: Problem, count: u64, monitor: Monitor) -> Result<Self> {
        let demand = Demand { kept_bytes: &|stored, width| 8.0 * stored * width, ..Demand::new(Task::Samples, count) };
        let plan = Plan::new(&problem, &demand, 1, &Resources::of(&Communicator::solo(), problem.options.threads))?;
        Ok(Self {
            engine: Engine::new(&problem, &plan, &GridPosition::solo(&problem.surface), &monitor)?.into(),
            basis: Basis::new(&problem.surface, problem.basis.level, problem.basis.degree)?,
            problem,
            width: plan.width,
            monitor,
            checked: OnceLock::new(),
            warnings: Default::default(),
            coarser: None,
        })
    }

    /// The engine, for part `index` of `count` of a call, which may add warnings.
    fn engine(&mut self, phase: &str, index: usize, count: usize) -> &mut Engine {
        if index == 0 {
            self.monitor.begin_call();
            self.warnings = Default::default();
        }
        self.monitor.count(phase, index as u64, count as u64);
        self.engine.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// The splines of the fields.
    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    /// The level of refinement, as given or as chosen to resolve the range.
    pub fn level(&self) -> u32 {
        self.basis.level()
    }

    /// The number of coefficients of a field.
    pub fn dofs(&self) -> usize {
        self.basis.dofs()
    }

    /// The tolerance, as given or as chosen for a covariance error.
    pub fn tol(&self) -> f64 {
        self.problem.options.tol
    }

    /// An estimate of the greatest difference between the samples' covariance and that of the continuous field, over
    /// the variance. With observations it is that of the prior. `None` for β ≤ 1/2.
    pub fn covariance_error(&self) -> Option<f64> {
        self.problem.covariance_error()
    }

    /// The numbers of the model, with any that were chosen.
    pub fn parameters(&self) -> Parameters {
        let problem = &self.problem;
        let (kappa, sigma) = (problem.kappa.constant(), problem.sigma.as_ref().and_then(Formula::constant));
        Parameters { beta: problem.beta, nu: problem.nu(), kappa, range: problem.range(), sigma }
    }

    /// What a user should know, such as a mesh that does not resolve the range, implausible data, a standard deviation
    /// that is not σ, or a change of the solver in a call so far. With σ, the first call takes a few loose solves.
    pub fn warnings(&self) -> &[String] {
        let mut engine = lock(&self.engine);
        if self.checked.get().is_none() {
            self.monitor.begin_call();
            match engine.check_sigma() {
                // The next call tries again.
                Err(Error::Stopped) => return self.warnings[0].get_or_init(|| self.monitor.warnings()),
                Err(error) => self.monitor.warn(format!("the standard deviation could not be checked: {error}")),
                Ok(()) => {}
            }
            _ = self.checked.set(());
        }
        self.warnings[1].get_or_init(|| self.monitor.warnings())
    }

    /// The samples at these places of the seed's sequence. Multiples of sixteen at a time are fastest.
    pub fn sample(&mut self, seed: u64, indices: impl IntoIterator<Item = u64>) -> Result<Vec<Field>> {
        let (indices, mut fields) = (Vec::from_iter(indices), Vec::new());
        if indices.len() > LANES {
            let bytes = 8 * indices.len() as u128 * self.dofs() as u128;
            Memory::available().require(
                &format!("holding {} fields", indices.len()),
                bytes,
                "ask for fewer at a time",
            )?;
        }
        for (index, group) in indices.chunks(self.width).enumerate() {
            let batch =
                self.engine("drawing samples", index, indices.len().div_ceil(self.width)).sample(seed, group)?;
            fields.extend(self.fields(&batch));
        }
        Ok(fields)
    }

    /// For each place, the sample on this level and the same field on the next coarser one: the pairs of multilevel
    /// Monte Carlo. Both come from the noise of [`Options::noise_level`].
    ///
    /// # Errors
    /// On level 0, and with [`Noise::Sqrt`], whose numbers belong to one level alone.
    pub fn sample_coupled(&mut self, seed: u64, indices: impl IntoIterator<Item = u64>) -> Result<Vec<(Field, Field)>> {
        let indices: Vec<u64> = indices.into_iter().collect();
        let mut coarser = self.coarser.take().map_or_else(|| self.next_coarser().map(Box::new), Ok)?;
        let coarse = coarser.sample(seed, indices.iter().copied());
        self.coarser = Some(coarser);
        Ok(self.sample(seed, indices)?.into_iter().zip(coarse?).collect())
    }

    fn next_coarser(&self) -> Result<Self> {
        let level = self.level().checked_sub(1);
        let level = level.ok_or_else(|| Error::Input("level 0 has no coarser level to couple with".into()))?;
        self.monitor.begin_call();
        Self::of(self.problem.on_level(level, self.problem.noise_level)?, EXPECTED_SAMPLES, self.monitor.clone())
    }

    /// The standard normal numbers that make one sample: one for each quadrature point, or with [`Noise::Sqrt`] for
    /// each coefficient, and after them one for each observed point with an error.
    pub fn noise_size(&self) -> usize {
        let [noise, errors] = lock(&self.engine).normal_counts();
        errors + if self.has_root_noise() { self.dofs() } else { noise }
    }

    fn has_root_noise(&self) -> bool {
        self.problem.options.noise == Noise::Sqrt
    }

    /// The field `mean + L z` for each row z of [`Self::noise_size`] numbers in `normals`. If they are independent and
    /// standard normal, it is a sample: `L Lᵀ` is the covariance of the coefficients.
    ///
    /// ```
    /// use isofield::{Model, Options, Sampler, Surface};
    ///
    /// let mut sampler = Sampler::new(&Surface::open("sphere")?, &Model::default(), &Options::default().level(3))?;
    /// // The gradient of the value at the pole, with respect to the normals.
    /// let pole = sampler.basis().interpolation(&[[0.0, 0.0, 1.0]])?;
    /// let gradient = sampler.apply_transpose(&pole.transpose(&[1.0])?)?;
    /// let value = pole.apply(&sampler.apply(&gradient)?[0].coefficients())?[0];
    /// assert!((value / gradient.iter().map(|z| z * z).sum::<f64>() - 1.0).abs() < 1e-5);
    /// # Ok::<(), isofield::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the numbers do not fill whole rows, or one is not finite.
    pub fn apply(&mut self, normals: &[f64]) -> Result<Vec<Field>> {
        let (size, mut fields) = (self.noise_size(), Vec::new());
        check_rows("normal", normals, size)?;
        for (index, group) in normals.chunks(size * self.width).enumerate() {
            let copies = |row: &[f64]| self.basis.dof_map().chain(self.dofs()..size).map(|k| row[k]).collect();
            let copied: Vec<Vec<f64>> = group.chunks(size).filter(|_| self.has_root_noise()).map(copies).collect();
            let rows: Vec<&[f64]> = if self.has_root_noise() {
                copied.iter().map(Vec::as_slice).collect()
            } else {
                group.chunks(size).collect()
            };
            let batch = self.engine("solving", index, normals.len().div_ceil(size * self.width)).of_normals(&rows)?;
            fields.extend(self.fields(&batch));
        }
        fields.iter().try_for_each(|field: &Field| check_result(field.values()))?;
        Ok(fields)
    }

    /// `Lᵀ w` for each row w of [`Self::dofs`] numbers in `weights`, as rows of [`Self::noise_size`] numbers. It turns
    /// the gradient of a function of the coefficients into its gradient with respect to the normals of [`Self::apply`].
    ///
    /// # Errors
    /// If the numbers do not fill whole rows, or one is not finite.
    pub fn apply_transpose(&mut self, weights: &[f64]) -> Result<Vec<f64>> {
        let (dofs, size, width) = (self.dofs(), self.noise_size(), self.width);
        check_rows("weight", weights, dofs)?;
        let (map, own_size) = (Vec::from_iter(self.basis.dof_map()), lock(&self.engine).normal_counts().iter().sum());
        // A load has each entry in one of its copies.
        let (layout, len) = (lock(&self.engine).space().layout(), self.problem.basis.size().pow(2));
        let mut holders = vec![0; dofs];
        map.iter().enumerate().for_each(|(copy, &dof)| holders[dof] = layout.row(copy / len, copy % len));
        let mut result = vec![0.0; weights.len() / dofs * size];
        let (has_root_noise, count) = (self.has_root_noise(), weights.len().div_ceil(width * dofs));
        for (index, (weights, result)) in weights.chunks(width * dofs).zip(result.chunks_mut(width * size)).enumerate()
        {
            let engine = self.engine("solving", index, count);
            let mut load = engine.space().block(weights.len() / dofs)?;
            for (column, weights) in weights.chunks(dofs).enumerate() {
                holders.iter().zip(weights).for_each(|(row, weight)| load.values[row * load.width + column] = *weight);
            }
            if !has_root_noise {
                engine.transpose(load, &mut Vec::from_iter(result.chunks_mut(size)))?;
                continue;
            }
            let mut parts = vec![0.0; load.width * own_size];
            engine.transpose(load, &mut Vec::from_iter(parts.chunks_mut(own_size)))?;
            for (parts, row) in parts.chunks(own_size).zip(result.chunks_mut(size)) {
                map.iter().copied().chain(dofs..size).zip(parts).for_each(|(k, part)| row[k] += part);
            }
        }
        check_result(&result).map(|()| result)
    }

    /// The mean of the samples: zero, or with observations the kriging estimate.
    pub fn mean(&mut self) -> Result<Field> {
        let batch = self.engine("solving", 0, 1).mean()?;
        Ok(self.fields(&batch).swap_remove(0))
    }

    /// The `count` Karhunen–Loève modes of the greatest variance. Each is an eigenfunction of the covariance to the
    /// tolerance. Within a multiple eigenvalue, any orthonormal ones may come.
    ///
    /// # Errors
    /// If the field has fewer modes, or more than 4,096 are asked for, or they cannot fit in memory.
    pub fn modes(&mut self, count: usize) -> Result<Modes> {
        let found = self.engine("finding the modes", 0, 1).modes(count)?;
        let owned = Arc::clone(lock(&self.engine).owned());
        let field = |mode: usize| self.basis.field_of(owned.collect(found.vectors.col_as_slice(mode)), found.accuracy);
        Ok(Modes {
            fields: (0..count).map(field).collect(),
            variances: found.variances,
            total_variance: found.total_variance,
        })
    }

    /// The solution for a given right-hand side in place of the white noise. Observations play no part in it.
    pub fn solve(&mut self, rhs: &Formula) -> Result<Field> {
        let batch = self.engine("solving", 0, 1).solve(rhs)?;
        Ok(self.fields(&batch).swap_remove(0))
    }

    /// The exact covariance matrix of the samples' values at the surface's nearest points to these, row by row.
    pub fn covariance(&mut self, points: &[[f64; 3]]) -> Result<Vec<f64>> {
        let subject = format!("the matrix of {} points", points.len());
        Memory::available().require(&subject, 16 * (points.len() as u128).pow(2), "take fewer")?;
        self.monitor.begin_call();
        let locations = watch::under(&self.monitor, || self.basis.locate(points))?;
        self.engine("computing the covariance", 0, 1).covariance(&locations)
    }

    fn fields(&self, batch: &Batch) -> Vec<Field> {
        let owned = Arc::clone(lock(&self.engine).owned());
        (0..batch.count)
            .map(|sample| self.basis.field_of(owned.collect(batch.sample(sample)), batch.accuracy))
            .collect()
    }
}

fn check_rows(name: &str, numbers: &[f64], size: usize) -> Result<()> {
    if !numbers.len().is_multiple_of(size) {
        return Err(Error::Input(format!("there are {} {name}s, which is no multiple of {size}", numbers.len())));
    }
    check_finite(name, numbers)
}

fn check_result(values: &[f64]) -> Result<()> {
    check_finite("value", values)
        .map_err(|_| Error::Input("the result leaves the range of double precision: scale the numbers down".into()))
}

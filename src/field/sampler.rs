//! Samples in memory, for programs that use the library.

use std::sync::OnceLock;

use faer::Mat;

use super::basis::check_finite;
use super::{
    Basis, Batch, Engine, Field, Formula, Model, Modes, Noise, Options, Parameters, Problem, check_modes, memory_bytes,
};
use crate::parallel::{Communicator, Decomposition, Resources};
use crate::simd::LANES;
use crate::spline::Uniform;
use crate::surface::Surface;
use crate::{Error, Result};

/// `auto` chooses its preconditioner as for so many samples.
const EXPECTED_SAMPLES: u64 = 256;

/// Draws samples of one model on one surface, in this process.
///
/// Sample `i` of a seed is the one that `isofield sample` writes, to the tolerance.
pub struct Sampler {
    engine: Engine,
    basis: Basis,
    /// Those of the set-up, and the same with those on the variance, which cost some solves.
    warnings: Vec<String>,
    all_warnings: OnceLock<Vec<String>>,
    /// The engine of the next coarser level, once coupled samples were asked for.
    coarser: Option<Box<Sampler>>,
}

impl Sampler {
    /// Checks the model, prepares the solver and takes in any observations. A problem that cannot fit in memory is
    /// refused at once.
    pub fn new(surface: &Surface, model: &Model, options: &Options) -> Result<Self> {
        Self::of(Problem::new(surface, model, options)?)
    }

    fn of(problem: Problem) -> Result<Self> {
        let (available, Uniform { level, degree }) = (crate::memory::Memory::available().free, problem.basis);
        let needed = |(width, problem): &(u64, Problem)| {
            memory_bytes(problem, *width, 1).saturating_add(problem.data_bytes(*width, 1))
        };
        let strategies = problem.strategies(EXPECTED_SAMPLES, None);
        let with = |width| strategies.iter().map(move |&strategy| (width, strategy));
        let plans = [LANES as u64, 1].into_iter().flat_map(with);
        let plans = plans.map(|(width, strategy)| (width, Problem { strategy: Some(strategy), ..problem.clone() }));
        let Some((width, problem)) = plans.clone().find(|plan| needed(plan) <= available) else {
            return Err(Error::Input(format!(
                "level {level} needs {} bytes of memory, but {available} are available: use a lower level",
                plans.map(|plan| needed(&plan)).min().unwrap_or(0)
            )));
        };
        let mut engine = Engine::new(&problem, Decomposition::solo(&problem.surface), width)?;
        let warnings = [problem.warnings, engine.condition(&Communicator::solo(), &mut |_| false)?].concat();
        Ok(Self {
            engine,
            basis: Basis::new(&problem.surface, level, degree)?,
            warnings,
            all_warnings: OnceLock::new(),
            coarser: None,
        })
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

    /// The numbers of the model, with any that were chosen.
    pub fn parameters(&self) -> Parameters {
        let problem = &self.engine.problem;
        let (kappa, sigma) = (problem.kappa.constant(), problem.sigma.as_ref().and_then(Formula::constant));
        Parameters { beta: problem.beta, nu: problem.nu(), kappa, range: problem.range(), sigma }
    }

    /// What a user should know about the model, such as a mesh that does not resolve the range, implausible data, or a
    /// standard deviation that is not σ. The first call takes a few solves on a coarse mesh.
    pub fn warnings(&self) -> &[String] {
        if let Some(all) = self.all_warnings.get() {
            return all;
        }
        let all = [self.warnings.clone(), self.engine.problem.variance_warnings()].concat();
        // Solves that were interrupted have found nothing, and are repeated in the next call.
        if self.engine.problem.options.interrupt.is_requested() {
            &self.warnings
        } else {
            self.all_warnings.get_or_init(|| all)
        }
    }

    /// The samples at these places of the seed's sequence. Multiples of sixteen at a time are fastest.
    pub fn sample(&mut self, seed: u64, indices: impl IntoIterator<Item = u64>) -> Result<Vec<Field>> {
        let indices: Vec<u64> = indices.into_iter().collect();
        let mut fields = Vec::new();
        for group in indices.chunks(self.engine.batch_size()) {
            let batch = self.engine.sample(seed, group, &mut |_| false)?;
            fields.extend(self.fields(&batch));
        }
        Ok(fields)
    }

    /// For each place, the sample on this level and the same field on the next coarser one: the pairs of multilevel
    /// Monte Carlo. Both come from the noise of [`Options::noise_level`].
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
        let (basis, problem) = (Uniform::new(level, self.basis.degree()), self.engine.problem.clone());
        Self::of(Problem { basis, options: problem.options.clone().level(level), ..problem })
    }

    /// The standard normal numbers that make one sample: one for each quadrature point, or with [`Noise::Sqrt`] for
    /// each coefficient, and after them one for each observed point with an error.
    pub fn noise_size(&self) -> usize {
        let [noise, errors] = self.engine.normal_counts();
        errors + if self.has_root_noise() { self.dofs() } else { noise }
    }

    fn has_root_noise(&self) -> bool {
        self.engine.problem.options.noise == Noise::Sqrt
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
        for group in normals.chunks(size * self.engine.batch_size()) {
            let copies = |row: &[f64]| self.basis.dof_map().chain(self.dofs()..size).map(|k| row[k]).collect();
            let copied: Vec<Vec<f64>> = group.chunks(size).filter(|_| self.has_root_noise()).map(copies).collect();
            let rows: Vec<&[f64]> = if self.has_root_noise() {
                copied.iter().map(Vec::as_slice).collect()
            } else {
                group.chunks(size).collect()
            };
            let batch = self.engine.of_normals(&rows, &mut |_| false)?;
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
        let (dofs, size, width) = (self.dofs(), self.noise_size(), self.engine.batch_size());
        check_rows("weight", weights, dofs)?;
        let (map, own_size) = (Vec::from_iter(self.basis.dof_map()), self.engine.normal_counts().iter().sum());
        // A load has each entry in one of its copies.
        let mut holder = vec![0; dofs];
        map.iter().enumerate().for_each(|(copy, &dof)| holder[dof] = copy);
        let mut result = vec![0.0; weights.len() / dofs * size];
        for (weights, result) in weights.chunks(width * dofs).zip(result.chunks_mut(width * size)) {
            let entry =
                |copy: usize, k: usize| if holder[map[copy]] == copy { weights[k * dofs + map[copy]] } else { 0.0 };
            let load = self.engine.space().block_of(Mat::from_fn(map.len(), weights.len() / dofs, entry).as_ref())?;
            if !self.has_root_noise() {
                self.engine.transpose(load, &mut Vec::from_iter(result.chunks_mut(size)), &mut |_| false)?;
                continue;
            }
            let mut parts = vec![0.0; load.width * own_size];
            self.engine.transpose(load, &mut Vec::from_iter(parts.chunks_mut(own_size)), &mut |_| false)?;
            for (parts, row) in parts.chunks(own_size).zip(result.chunks_mut(size)) {
                map.iter().copied().chain(dofs..size).zip(parts).for_each(|(k, part)| row[k] += part);
            }
        }
        check_result(&result).map(|()| result)
    }

    /// The mean of the samples: zero, or with observations the kriging estimate.
    pub fn mean(&mut self) -> Result<Field> {
        let batch = self.engine.mean(&mut |_| false)?;
        Ok(self.fields(&batch).swap_remove(0))
    }

    /// The `count` Karhunen–Loève modes of the greatest variance. Each is an eigenfunction of the covariance to the
    /// tolerance. Within a multiple eigenvalue, any orthonormal ones may come.
    ///
    /// # Errors
    /// If the field has fewer modes, or more than 4,096 are asked for, or they cannot fit in memory.
    pub fn modes(&mut self, count: usize) -> Result<Modes> {
        check_modes(&self.engine.problem, count, 1, crate::memory::Memory::available().free)?;
        let found = self.engine.modes(count, &mut |_| false)?;
        let field = |mode: usize| self.basis.field_of(found.vectors.col_as_slice(mode).to_vec(), found.accuracy);
        Ok(Modes {
            fields: (0..count).map(field).collect(),
            variances: found.variances,
            total_variance: found.total_variance,
        })
    }

    /// The solution for a given right-hand side in place of the white noise. Observations play no part in it.
    pub fn solve(&mut self, rhs: &Formula) -> Result<Field> {
        let batch = self.engine.solve(rhs, &mut |_| false)?;
        Ok(self.fields(&batch).swap_remove(0))
    }

    /// The exact covariance matrix of the samples' values at the surface's nearest points to these, row by row.
    pub fn covariance(&mut self, points: &[[f64; 3]]) -> Result<Vec<f64>> {
        let needed = 16 * (points.len() as u128).pow(2);
        if needed > u128::from(crate::memory::Memory::available().free) {
            return Err(Error::Input(format!(
                "the matrix of {} points does not fit in memory: take fewer",
                points.len()
            )));
        }
        self.engine.covariance(&self.basis.locate(points)?, &mut |_| false)
    }

    fn fields(&self, batch: &Batch) -> Vec<Field> {
        (0..batch.count).map(|sample| self.basis.field_of(batch.all_patches(sample).to_vec(), batch.accuracy)).collect()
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

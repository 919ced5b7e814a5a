//! Samples in memory, for programs that use the library.

use std::sync::{Arc, OnceLock};

use super::{Batch, Engine, Formula, Model, Options, Problem, memory_bytes};
use crate::operator::integral;
use crate::parallel::{Communicator, LANES, Resources, Team};
use crate::space::{Numbering, value_at};
use crate::spline::Uniform;
use crate::surface::{Locator, Surface};
use crate::{Error, Result};

/// Draws samples of one model on one surface, in this process.
///
/// Sample `i` of a seed is the one that `isofield sample` writes, to the tolerance.
pub struct Sampler {
    problem: Problem,
    engine: Engine,
    layout: Arc<Layout>,
    /// The engine of the next coarser level, once coupled samples were asked for.
    coarser: Option<Box<Sampler>>,
}

/// What the fields of one sampler share.
struct Layout {
    surface: Surface,
    basis: Uniform,
    numbering: Numbering,
    locator: OnceLock<Locator>,
}

/// A function on a surface: one sample, or one solution.
#[derive(Clone)]
pub struct Field {
    layout: Arc<Layout>,
    /// Patch by patch.
    values: Vec<f64>,
    accuracy: f64,
}

impl Sampler {
    /// Checks the model and prepares the solver. A problem that cannot fit in memory is refused at once.
    pub fn new(surface: &Surface, model: &Model, options: &Options) -> Result<Self> {
        Self::of(Problem::new(surface, model, options)?)
    }

    fn of(problem: Problem) -> Result<Self> {
        let available = Resources::of(&Communicator::solo()).memory;
        let Some(width) = [LANES as u64, 1].into_iter().find(|&width| memory_bytes(&problem, width, 1) <= available)
        else {
            return Err(Error::Input(format!(
                "level {} needs {} bytes of memory, but {available} are available: use a lower level",
                problem.basis.level,
                memory_bytes(&problem, 1, 1)
            )));
        };
        let (surface, basis) = (problem.surface.clone(), problem.basis);
        let engine = Engine::new(&problem, Team::solo(&surface), width)?;
        let layout =
            Arc::new(Layout { numbering: Numbering::new(&surface, basis), surface, basis, locator: OnceLock::new() });
        Ok(Self { problem, engine, layout, coarser: None })
    }

    /// The level of refinement, as given or as chosen to resolve the range.
    pub fn level(&self) -> u32 {
        self.problem.basis.level
    }

    /// The number of coefficients of a field.
    pub fn dofs(&self) -> usize {
        self.layout.numbering.dofs()
    }

    /// What a user should know about the model, such as a mesh that does not resolve the range.
    pub fn warnings(&self) -> &[String] {
        &self.problem.warnings
    }

    /// The samples at these places of the seed's sequence. Multiples of sixteen at a time are fastest.
    pub fn sample(&mut self, seed: u64, indices: impl IntoIterator<Item = u64>) -> Result<Vec<Field>> {
        let indices: Vec<u64> = indices.into_iter().collect();
        let mut fields = Vec::new();
        for group in indices.chunks(self.engine.batch_size()) {
            let batch = self.engine.sample(seed, group, &mut |_| false)?;
            fields.extend((0..batch.count).map(|sample| self.field(&batch, sample)));
        }
        Ok(fields)
    }

    /// For each place, the sample on this level and the same field on the next coarser one: the pairs of multilevel Monte
    /// Carlo. Both come from the noise of [`Options::noise_level`].
    pub fn sample_coupled(&mut self, seed: u64, indices: impl IntoIterator<Item = u64>) -> Result<Vec<(Field, Field)>> {
        let indices: Vec<u64> = indices.into_iter().collect();
        let mut coarser = self.coarser.take().map_or_else(|| self.next_coarser().map(Box::new), Ok)?;
        let coarse = coarser.sample(seed, indices.iter().copied());
        self.coarser = Some(coarser);
        Ok(self.sample(seed, indices)?.into_iter().zip(coarse?).collect())
    }

    fn next_coarser(&self) -> Result<Self> {
        let Uniform { level, degree } = self.problem.basis;
        let level =
            level.checked_sub(1).ok_or_else(|| Error::Input("level 0 has no coarser level to couple with".into()))?;
        let options = self.problem.options.clone().level(level);
        Self::of(Problem { basis: Uniform::new(level, degree), options, ..self.problem.clone() })
    }

    /// The solution for a given right-hand side in place of the white noise.
    pub fn solve(&mut self, rhs: &Formula) -> Result<Field> {
        let batch = self.engine.solve(rhs, &mut |_| false)?;
        Ok(self.field(&batch, 0))
    }

    /// The exact covariance matrix of the samples' values at the surface's nearest points to these, row by row.
    pub fn covariance(&mut self, points: &[[f64; 3]]) -> Result<Vec<f64>> {
        check_finite(points)?;
        self.engine.covariance(&self.layout.locator().nearest_all(points), &mut |_| false)
    }

    fn field(&self, batch: &Batch, sample: usize) -> Field {
        let values =
            (0..self.problem.surface.patch_count()).flat_map(|patch| batch.patch(sample, patch)).copied().collect();
        Field { layout: Arc::clone(&self.layout), values, accuracy: batch.accuracy }
    }
}

impl Layout {
    fn locator(&self) -> &Locator {
        self.locator.get_or_init(|| Locator::new(&self.surface))
    }
}

fn check_finite(points: &[[f64; 3]]) -> Result<()> {
    match points.iter().position(|point| !point.iter().all(|x| x.is_finite())) {
        Some(index) => Err(Error::Input(format!("the point at index {index} is not finite"))),
        None => Ok(()),
    }
}

impl Field {
    /// The spline coefficients, in the order of a row of the ensemble file.
    pub fn coefficients(&self) -> Vec<f64> {
        let mut row = Vec::with_capacity(self.layout.numbering.dofs());
        for (patch, values) in self.patches().enumerate() {
            self.layout.numbering.collect_owned(patch, values, &mut row);
        }
        row
    }

    /// The values at the surface's nearest points to these.
    pub fn values_at(&self, points: &[[f64; 3]]) -> Result<Vec<f64>> {
        check_finite(points)?;
        let (basis, locations) = (self.layout.basis, self.layout.locator().nearest_all(points));
        let coefficient = |patch: usize, index: usize| self.values[patch * basis.size().pow(2) + index];
        Ok(locations.iter().map(|at| value_at(basis, at.u, at.v, |index| coefficient(at.patch, index))).collect())
    }

    /// `∫ integrand(x, u(x))` over the surface, by the Gauss rule of the field's own mesh.
    pub fn integrate(&self, integrand: impl FnMut([f64; 3], f64) -> f64) -> f64 {
        integral(&self.layout.surface, self.layout.basis, &self.values, integrand)
    }

    /// A bound on the relative L² distance from the exact discrete field. It exceeds the tolerance only where rounding, or a
    /// given number of sinc nodes, does not allow that.
    pub fn accuracy(&self) -> f64 {
        self.accuracy
    }

    fn patches(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.layout.basis.size().pow(2))
    }
}

//! The sampler.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};

use isofield::{EnsembleOptions, Error, Existing, Field};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{self, Array, Floats, room};
use crate::basis::Basis;
use crate::ensemble::Ensemble;
use crate::model::{Model, Numbers, Options, Parameter, numbers, parsed};
use crate::worker::{check, run_on};

/// The library keeps a field patch by patch, so so many at a time are turned into rows. It is a multiple of any batch.
const CHUNK: u64 = 16;

/// Rows of coefficients, and the worst accuracy among them.
struct Rows(Vec<f64>, f64);

impl Rows {
    fn with_room(rows: usize, dofs: usize) -> isofield::Result<Self> {
        Ok(Self(room(rows, dofs)?, 0.0))
    }

    fn of(fields: &[Field]) -> isofield::Result<Self> {
        let mut rows = Self::with_room(fields.len(), fields.first().map_or(0, |field| field.basis().dofs()))?;
        fields.iter().for_each(|field| rows.push(field));
        Ok(rows)
    }

    fn push(&mut self, field: &Field) {
        self.0.extend(field.coefficients());
        self.1 = self.1.max(field.accuracy());
    }

    fn into_python(self, py: Python) -> (Array, f64) {
        (self.0.into_pyarray(py), self.1)
    }
}

fn chunks(first: u64, count: usize) -> impl Iterator<Item = std::ops::Range<u64>> {
    let end = first.saturating_add(count as u64);
    (first..end).step_by(CHUNK as usize).map(move |start| start..end.min(start.saturating_add(CHUNK)))
}

#[pyclass(frozen, module = "isofield._core")]
pub struct Sampler {
    sampler: Arc<Mutex<isofield::Sampler>>,
    basis: isofield::Basis,
    model: isofield::Model,
    options: isofield::Options,
    #[pyo3(get)]
    noise_size: usize,
    #[pyo3(get)]
    parameters: Numbers,
    #[pyo3(get)]
    tol: f64,
    #[pyo3(get)]
    covariance_error: Option<f64>,
    /// As they were after the latest call, so that they can be read during the next.
    warnings: Arc<Mutex<Vec<String>>>,
    /// The process that has the sampler's threads.
    #[pyo3(get)]
    process: u32,
}

/// In the child of a `fork` the threads are gone, and ending them could wait for ever.
impl Drop for Sampler {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(Arc::clone(&self.sampler));
        }
    }
}

impl Sampler {
    fn prepare(
        py: Python,
        surface: isofield::Surface,
        model: isofield::Model,
        mut options: isofield::Options,
    ) -> PyResult<Self> {
        run_on(py, options.threads, move || {
            let sampler = isofield::Sampler::new(&surface, &model, &options)?;
            let (basis, noise_size, warnings) =
                (sampler.basis().clone(), sampler.noise_size(), Arc::new(sampler.warnings().to_vec().into()));
            // Files, and the sampler of a forked child, get the space that was chosen here.
            if options.covariance_error.take().is_some() {
                options = options.level(basis.level()).degree(basis.degree()).tol(sampler.tol());
            }
            Ok(Self {
                tol: sampler.tol(),
                covariance_error: sampler.covariance_error(),
                parameters: numbers(sampler.parameters()),
                sampler: Arc::new(sampler.into()),
                basis,
                model,
                options,
                noise_size,
                warnings,
                process: std::process::id(),
            })
        })
    }

    fn to_file(
        &self,
        py: Python,
        write: impl FnOnce(&isofield::Surface, &isofield::Model, &isofield::Options) -> isofield::Result<isofield::Ensemble>
        + Send
        + 'static,
    ) -> PyResult<Ensemble> {
        let (surface, model, options) = (self.basis.surface().clone(), self.model.clone(), self.options.clone());
        run_on(py, options.threads, move || Ensemble::of(write(&surface, &model, &options)?))
    }

    fn with<T: Send + 'static>(
        &self,
        py: Python,
        work: impl FnOnce(&mut isofield::Sampler) -> isofield::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sampler, warnings) = (Arc::clone(&self.sampler), Arc::clone(&self.warnings));
        let broken = || Error::Failed("this sampler has met an internal error: make a new one".into());
        run_on(py, self.options.threads, move || {
            let sampler = &mut *sampler.lock().map_err(|_| broken())?;
            let result = work(sampler)?;
            let given = sampler.warnings().to_vec();
            *warnings.lock().map_err(|_| broken())? = given;
            Ok(result)
        })
    }
}

#[pymethods]
impl Sampler {
    #[new]
    fn new(py: Python, surface: &crate::surface::Surface, model: &Model, options: &Options) -> PyResult<Self> {
        Self::prepare(py, surface.0.clone(), model.0.clone(), options.0.clone())
    }

    /// The same sampler, with threads in this process.
    fn renewed(&self, py: Python) -> PyResult<Self> {
        Self::prepare(py, self.basis.surface().clone(), self.model.clone(), self.options.clone())
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.warnings.lock().map(|warnings| warnings.clone()).unwrap_or_default()
    }

    #[getter]
    fn basis(&self) -> Basis {
        Basis(self.basis.clone())
    }

    fn sample<'py>(&self, py: Python<'py>, seed: u64, first: u64, count: usize) -> PyResult<(Array<'py>, f64)> {
        let rows = self.with(py, move |sampler| {
            let mut rows = Rows::with_room(count, sampler.dofs())?;
            // As in the program, the rows are stored beside the next solves.
            std::thread::scope(|scope| {
                let ((sender, receiver), rows) = (mpsc::sync_channel::<Vec<Field>>(0), &mut rows);
                // Each field lives until the next has come, or the allocator would hand back the pages of every batch.
                scope.spawn(move || receiver.iter().flatten().inspect(|field| rows.push(field)).last());
                chunks(first, count).try_for_each(|indices| {
                    check()?;
                    sampler.sample(seed, indices).map(|fields| _ = sender.send(fields))
                })
            })?;
            Ok(rows)
        });
        Ok(rows?.into_python(py))
    }

    fn sample_coupled<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        first: u64,
        count: usize,
    ) -> PyResult<[(Array<'py>, f64); 2]> {
        let rows = self.with(py, move |sampler| {
            let (mut fine, mut coarse) =
                (Rows::with_room(count, sampler.dofs())?, Rows::with_room(count, sampler.dofs())?);
            for indices in chunks(first, count) {
                check()?;
                for pair in sampler.sample_coupled(seed, indices)? {
                    fine.push(&pair.0);
                    coarse.push(&pair.1);
                }
            }
            coarse.0.shrink_to_fit();
            Ok([fine, coarse])
        });
        Ok(rows?.map(|rows| rows.into_python(py)))
    }

    fn apply<'py>(&self, py: Python<'py>, normals: Floats) -> PyResult<(Array<'py>, f64)> {
        let normals = arrays::numbers(&normals)?;
        Ok(self.with(py, move |sampler| Rows::of(&sampler.apply(&normals)?))?.into_python(py))
    }

    fn apply_transpose<'py>(&self, py: Python<'py>, weights: Floats) -> PyResult<Array<'py>> {
        let weights = arrays::numbers(&weights)?;
        let result = self.with(py, move |sampler| {
            let mut result = room(weights.len() / sampler.dofs(), sampler.noise_size())?;
            for rows in weights.chunks(CHUNK as usize * sampler.dofs()) {
                result.extend(sampler.apply_transpose(rows)?);
            }
            Ok(result)
        });
        Ok(result?.into_pyarray(py))
    }

    fn mean<'py>(&self, py: Python<'py>) -> PyResult<(Array<'py>, f64)> {
        Ok(self.with(py, |sampler| Rows::of(&[sampler.mean()?]))?.into_python(py))
    }

    fn solve<'py>(&self, py: Python<'py>, rhs: Parameter) -> PyResult<(Array<'py>, f64)> {
        Ok(self.with(py, move |sampler| Rows::of(&[sampler.solve(&rhs.0)?]))?.into_python(py))
    }

    fn modes<'py>(&self, py: Python<'py>, count: usize) -> PyResult<((Array<'py>, f64), Array<'py>, f64)> {
        let (rows, variances, total) = self.with(py, move |sampler| {
            let modes = sampler.modes(count)?;
            Ok((Rows::of(&modes.fields)?, modes.variances, modes.total_variance))
        })?;
        Ok((rows.into_python(py), variances.into_pyarray(py), total))
    }

    fn covariance<'py>(&self, py: Python<'py>, points: Floats) -> PyResult<(Array<'py>, Option<String>)> {
        let points = arrays::points(&points)?;
        let (matrix, warning) = self.with(py, move |sampler| {
            Ok((sampler.covariance(&points)?, sampler.basis().interpolation(&points)?.warning().map(str::to_owned)))
        })?;
        Ok((matrix.into_pyarray(py), warning))
    }

    fn write_modes(&self, py: Python, path: PathBuf, count: usize, replace: bool) -> PyResult<Ensemble> {
        let existing = if replace { Existing::Replace } else { Existing::Refuse };
        self.to_file(py, move |surface, model, options| {
            isofield::Ensemble::write_modes(path, surface, model, options, count, existing)
        })
    }

    /// `rows` has the number of samples, the first and the seed; `kept` whether there are moments, fields, and these in
    /// single precision; `existing` whether to resume, and whether to replace.
    #[expect(clippy::too_many_arguments, reason = "they are the keywords of Python")]
    fn write(
        &self,
        py: Python,
        path: PathBuf,
        rows: [Option<u64>; 3],
        probes: Floats,
        transform: Option<&str>,
        records: Vec<(String, String)>,
        kept: [bool; 3],
        existing: [bool; 2],
    ) -> PyResult<Ensemble> {
        let mut wanted = EnsembleOptions::default().probes(arrays::points(&probes)?);
        [wanted.samples, wanted.first, wanted.seed] = rows;
        [wanted.moments, wanted.fields, wanted.single_precision] = kept;
        wanted.transform = crate::model::transform(transform)?;
        for (name, quantity) in records {
            wanted = wanted.record(name, parsed(&quantity)?);
        }
        wanted.existing = match existing {
            [true, _] => Existing::Resume,
            [_, true] => Existing::Replace,
            _ => Existing::Refuse,
        };
        self.to_file(py, move |surface, model, options| {
            isofield::Ensemble::write(path, surface, model, options, &wanted)
        })
    }
}

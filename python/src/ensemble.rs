//! Ensemble files.

use std::path::PathBuf;
use std::sync::Arc;

use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{self, Array, Indices, room};
use crate::basis::Basis;
use crate::model::{Numbers, numbers};
use crate::worker::{check, exception, run};

#[pyclass(frozen, module = "isofield._core")]
pub struct Ensemble {
    file: Arc<isofield::Ensemble>,
    basis: isofield::Basis,
}

impl Ensemble {
    pub fn of(file: isofield::Ensemble) -> isofield::Result<Self> {
        Ok(Self { basis: file.basis()?, file: Arc::new(file) })
    }

    fn rows<'py>(
        &self,
        py: Python<'py>,
        rows: &Indices,
        length: usize,
        read: fn(&isofield::Ensemble, usize) -> isofield::Result<Vec<f64>>,
    ) -> PyResult<Array<'py>> {
        let (file, rows) = (Arc::clone(&self.file), rows.as_slice()?.to_vec());
        let values = run(py, move || {
            let mut values = room(rows.len(), length)?;
            for row in rows {
                check()?;
                values.extend(read(&file, row)?);
            }
            Ok(values)
        });
        Ok(values?.into_pyarray(py))
    }
}

#[pymethods]
impl Ensemble {
    #[new]
    fn new(py: Python, path: PathBuf) -> PyResult<Self> {
        run(py, move || Self::of(isofield::Ensemble::open(path)?))
    }

    #[getter]
    fn basis(&self) -> Basis {
        Basis(self.basis.clone())
    }

    #[getter]
    fn parameters(&self) -> PyResult<Numbers> {
        self.file.parameters().map(numbers).map_err(exception)
    }

    #[getter]
    fn seed(&self) -> Option<u64> {
        self.file.seed()
    }

    #[getter]
    fn indices<'py>(&self, py: Python<'py>) -> Array<'py, u64> {
        self.file.indices().to_vec().into_pyarray(py)
    }

    #[getter]
    fn done<'py>(&self, py: Python<'py>) -> Array<'py, bool> {
        self.file.done().to_vec().into_pyarray(py)
    }

    #[getter]
    fn accuracy(&self) -> Option<f64> {
        self.file.worst_accuracy()
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.file.warnings()
    }

    #[getter]
    fn variances<'py>(&self, py: Python<'py>) -> Option<Array<'py>> {
        Some(self.file.variances()?.to_vec().into_pyarray(py))
    }

    #[getter]
    fn variance_share(&self) -> Option<f64> {
        self.file.variance_share()
    }

    #[getter]
    fn probes<'py>(&self, py: Python<'py>) -> Array<'py> {
        arrays::flat(py, self.file.probes().to_vec())
    }

    fn coefficients<'py>(&self, py: Python<'py>, rows: Indices) -> PyResult<Array<'py>> {
        self.rows(py, &rows, self.basis.dofs(), isofield::Ensemble::coefficients)
    }

    fn probe_values<'py>(&self, py: Python<'py>, rows: Indices) -> PyResult<Array<'py>> {
        self.rows(py, &rows, self.file.probes().len(), isofield::Ensemble::probe_values)
    }

    /// The name of each record, and its values in the finished rows.
    fn records<'py>(&self, py: Python<'py>) -> PyResult<Vec<(String, Array<'py>)>> {
        let file = Arc::clone(&self.file);
        let records: Vec<_> =
            run(py, move || file.records().iter().map(|(name, _)| Ok((name.clone(), file.record(name)?))).collect())?;
        Ok(records.into_iter().map(|(name, values)| (name, values.into_pyarray(py))).collect())
    }

    fn moments<'py>(&self, py: Python<'py>) -> PyResult<Option<(u64, Array<'py>, Array<'py>)>> {
        let file = Arc::clone(&self.file);
        let moments = run(py, move || file.moments())?;
        Ok(moments.map(|moments| (moments.count, moments.mean.into_pyarray(py), moments.variance.into_pyarray(py))))
    }
}

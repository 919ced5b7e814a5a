//! Surfaces, and the points and faces in files.

use std::path::PathBuf;

use isofield::{SurfaceOptions, interruptible};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{self, Array, Faces, Floats};
use crate::worker::{report, run, should_stop};

/// The scale, the size of the patches, how often they are split, and what becomes of triangles.
type Settings = (f64, Option<f64>, u32, Option<String>);

fn options((scale, patch_size, split, triangles): Settings) -> isofield::Result<SurfaceOptions> {
    let mut options = SurfaceOptions::default().scale(scale).split(split).interrupt(should_stop).progress(report);
    (options.patch_size, options.triangles) = (patch_size, triangles.map(|name| name.parse()).transpose()?);
    Ok(options)
}

#[pyclass(frozen, module = "isofield._core")]
pub struct Surface(pub isofield::Surface);

#[pymethods]
impl Surface {
    #[staticmethod]
    fn open(py: Python, path: PathBuf, settings: Settings) -> PyResult<Self> {
        run(py, move || isofield::Surface::open_with(path, &options(settings)?)).map(Self)
    }

    #[staticmethod]
    fn from_mesh(py: Python, vertices: Floats, faces: Faces, settings: Settings) -> PyResult<Self> {
        let (vertices, faces) = (arrays::points(&vertices)?, arrays::faces(&faces)?);
        run(py, move || isofield::Surface::from_mesh_with(&vertices, faces, &options(settings)?)).map(Self)
    }

    #[staticmethod]
    fn from_geopdes(py: Python, text: String, settings: Settings) -> PyResult<Self> {
        run(py, move || isofield::Surface::from_geopdes(&text, &options(settings)?)).map(Self)
    }

    fn to_geopdes(&self, py: Python) -> PyResult<String> {
        let surface = self.0.clone();
        run(py, move || Ok(surface.to_geopdes()))
    }

    fn read_mesh<'py>(&self, py: Python<'py>, path: PathBuf) -> PyResult<(Array<'py>, [Array<'py, usize>; 2])> {
        let surface = self.0.clone();
        let (vertices, faces) = run(py, move || interruptible(should_stop, || surface.read_mesh(path)))?;
        let counts: Vec<_> = faces.iter().map(Vec::len).collect();
        Ok((arrays::flat(py, vertices), [faces.concat().into_pyarray(py), counts.into_pyarray(py)]))
    }

    #[getter]
    fn area(&self) -> f64 {
        self.0.area()
    }

    #[getter]
    fn diameter(&self) -> f64 {
        self.0.diameter()
    }

    #[getter]
    fn closed(&self) -> bool {
        self.0.is_closed()
    }

    #[getter]
    fn euler_characteristic(&self) -> i64 {
        self.0.euler_characteristic()
    }

    #[getter]
    fn patches(&self) -> usize {
        self.0.patch_count()
    }

    #[getter]
    fn patch_size(&self) -> Option<f64> {
        self.0.options().patch_size
    }

    #[getter]
    fn triangles(&self) -> Option<String> {
        self.0.options().triangles.map(|triangles| triangles.to_string())
    }

    #[getter]
    fn included_files(&self) -> Vec<PathBuf> {
        self.0.included_files().to_vec()
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }
}

//! From coefficients to values: at points, on faces, on the surface's own mesh, and as a picture.

use std::path::PathBuf;
use std::sync::Arc;

use isofield::{Error, FaceMeans, Interpolation, PictureOptions, Quantity, SurfaceMesh, interruptible};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::arrays::{self, Array, Faces, Floats, room};
use crate::model;
use crate::surface::Surface;
use crate::worker::{check, run, should_stop};

#[pyclass(frozen, module = "isofield._core")]
pub struct Basis(pub isofield::Basis);

impl Basis {
    fn map(
        &self,
        py: Python,
        make: impl FnOnce(&isofield::Basis) -> isofield::Result<Sites> + Send + 'static,
    ) -> PyResult<Map> {
        let basis = self.0.clone();
        run(py, move || Ok(Map { sites: Arc::new(interruptible(should_stop, || make(&basis))?), dofs: basis.dofs() }))
    }
}

#[pymethods]
impl Basis {
    #[new]
    fn new(py: Python, surface: &Surface, level: u32, degree: usize) -> PyResult<Self> {
        let surface = surface.0.clone();
        run(py, move || isofield::Basis::new(&surface, level, degree)).map(Self)
    }

    #[getter]
    fn surface(&self) -> Surface {
        Surface(self.0.surface().clone())
    }

    #[getter]
    fn level(&self) -> u32 {
        self.0.level()
    }

    #[getter]
    fn degree(&self) -> usize {
        self.0.degree()
    }

    #[getter]
    fn dofs(&self) -> usize {
        self.0.dofs()
    }

    fn at_points(&self, py: Python, points: Floats) -> PyResult<Map> {
        let points = arrays::points(&points)?;
        self.map(py, move |basis| Ok(Sites::Points(basis.interpolation(&points)?, points.len())))
    }

    fn on_faces(&self, py: Python, vertices: Floats, faces: Faces) -> PyResult<Map> {
        let (vertices, faces) = (arrays::points(&vertices)?, arrays::faces(&faces)?);
        self.map(py, move |basis| basis.face_means(&vertices, &faces).map(Sites::Faces))
    }

    fn on_faces_of(&self, py: Python, path: PathBuf) -> PyResult<Map> {
        self.map(py, move |basis| basis.face_means_of(path).map(Sites::Faces))
    }

    fn on_mesh(&self, py: Python, resolution: Option<u32>) -> PyResult<Map> {
        self.map(py, move |basis| basis.mesh(resolution).map(Sites::Mesh))
    }

    /// `text` is a quantity, or else a formula to integrate.
    fn quantity<'py>(&self, py: Python<'py>, coefficients: Floats, text: &str) -> PyResult<Array<'py>> {
        let quantity: Quantity = match model::transform(Some(text)) {
            Ok(_) => model::parsed(&format!("integral({text})"))?,
            Err(error) => text.parse().map_err(|_| error)?,
        };
        let (basis, rows) = (self.0.clone(), arrays::numbers(&coefficients)?);
        let work = move || basis.quantity(&quantity, &Vec::from_iter(rows.chunks(basis.dofs())));
        Ok(run(py, move || interruptible(should_stop, work))?.into_pyarray(py))
    }

    /// x, y, z and the field's value at each Gauss point.
    fn gauss_points<'py>(&self, py: Python<'py>, coefficients: Floats) -> PyResult<Array<'py>> {
        let (basis, coefficients) = (self.0.clone(), arrays::numbers(&coefficients)?);
        let rows = run(py, move || {
            let mut rows = Vec::new();
            basis.field(&coefficients)?.integrate(|[x, y, z], value| {
                rows.push([x, y, z, value]);
                0.0
            });
            Ok(rows)
        });
        Ok(arrays::flat(py, rows?))
    }

    /// The integral of a function with these values at the Gauss points.
    fn integrate(&self, py: Python, values: Floats) -> PyResult<f64> {
        let (basis, mut values) = (self.0.clone(), arrays::numbers(&values)?.into_iter());
        run(py, move || Ok(basis.field(&vec![0.0; basis.dofs()])?.integrate(|_, _| values.next().unwrap_or(f64::NAN))))
    }

    #[expect(clippy::too_many_arguments, reason = "they are the keywords of Python")]
    fn picture<'py>(
        &self,
        py: Python<'py>,
        coefficients: Floats,
        view: Option<[f64; 2]>,
        up: Option<char>,
        size: Option<[usize; 2]>,
        colour_range: Option<[f64; 2]>,
        title: Option<String>,
        resolution: Option<u32>,
        transform: Option<&str>,
        displace: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let mut options = PictureOptions::default();
        (options.view, options.up, options.size, options.colour_range) = (view, up, size, colour_range);
        (options.title, options.resolution, options.displace) = (title, resolution, displace);
        options.transform = model::transform(transform)?;
        let (basis, rows) = (self.0.clone(), arrays::numbers(&coefficients)?);
        Ok(PyBytes::new(py, &run(py, move || basis.picture(&Vec::from_iter(rows.chunks(basis.dofs())), &options))?))
    }
}

enum Sites {
    /// With their number.
    Points(Interpolation, usize),
    Faces(FaceMeans),
    Mesh(SurfaceMesh),
}

impl Sites {
    fn mesh(&self) -> isofield::Result<&SurfaceMesh> {
        if let Self::Mesh(mesh) = self { Ok(mesh) } else { Err(Error::Input("these values are on no mesh".into())) }
    }
}

/// Places that are located once, for any number of fields.
#[pyclass(frozen, module = "isofield._core")]
pub struct Map {
    sites: Arc<Sites>,
    dofs: usize,
}

#[pymethods]
impl Map {
    #[getter]
    fn size(&self) -> usize {
        match &*self.sites {
            Sites::Points(_, count) => *count,
            Sites::Faces(means) => means.areas().len(),
            Sites::Mesh(mesh) => mesh.vertices().len(),
        }
    }

    #[getter]
    fn warning(&self) -> Option<&str> {
        match &*self.sites {
            Sites::Points(interpolation, _) => interpolation.warning(),
            Sites::Faces(means) => means.warning(),
            Sites::Mesh(_) => None,
        }
    }

    /// Points take no transform.
    fn apply<'py>(&self, py: Python<'py>, coefficients: Floats, transform: Option<&str>) -> PyResult<Array<'py>> {
        let (sites, dofs, rows) = (Arc::clone(&self.sites), self.dofs, arrays::numbers(&coefficients)?);
        let (size, transform) = (self.size(), model::transform(transform)?);
        let values = run(py, move || {
            let mut values = room(rows.len() / dofs, size)?;
            for row in rows.chunks(dofs) {
                check()?;
                values.extend(match &*sites {
                    Sites::Points(interpolation, _) => interpolation.apply(row)?,
                    Sites::Faces(means) => interruptible(should_stop, || means.apply(row, transform.as_ref()))?,
                    Sites::Mesh(mesh) => mesh.values(row, transform.as_ref())?,
                });
            }
            Ok(values)
        });
        Ok(values?.into_pyarray(py))
    }

    fn transpose<'py>(&self, py: Python<'py>, weights: Floats) -> PyResult<Array<'py>> {
        let (sites, dofs, rows) = (Arc::clone(&self.sites), self.dofs, arrays::numbers(&weights)?);
        let gradients = run(py, move || {
            let Sites::Points(interpolation, count @ 1..) = &*sites else {
                return Err(Error::Input("there are no points".into()));
            };
            let mut gradients = room(rows.len() / count, dofs)?;
            rows.chunks(*count)
                .try_for_each(|row| interpolation.transpose(row).map(|gradient| gradients.extend(gradient)))?;
            Ok(gradients)
        });
        Ok(gradients?.into_pyarray(py))
    }

    fn mesh<'py>(&self, py: Python<'py>) -> PyResult<(Array<'py>, Array<'py, usize>)> {
        let sites = Arc::clone(&self.sites);
        let (vertices, triangles) = run(py, move || sites.mesh().map(|mesh| (mesh.vertices(), mesh.triangles())))?;
        Ok((arrays::flat(py, vertices), arrays::flat(py, triangles)))
    }

    fn displaced<'py>(&self, py: Python<'py>, distances: Floats) -> PyResult<(Array<'py>, Option<String>)> {
        let (sites, distances) = (Arc::clone(&self.sites), arrays::numbers(&distances)?);
        let (warning, moved) = run(py, move || {
            let moved = sites.mesh()?.displaced(&distances)?;
            Ok((sites.mesh()?.displacement_warning(&moved), moved))
        })?;
        Ok((arrays::flat(py, moved), warning))
    }
}

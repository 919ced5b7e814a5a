//! Parameters, the model and the options.

use std::path::PathBuf;
use std::str::FromStr;

use isofield::{Error, Formula, Observations, interruptible};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{self, Array, Faces, Floats, Indices};
use crate::surface::Surface;
use crate::worker::{exception, report, run, should_stop};

pub fn parsed<T: FromStr<Err = Error>>(text: &str) -> PyResult<T> {
    text.parse().map_err(exception)
}

pub fn transform(text: Option<&str>) -> PyResult<Option<Formula>> {
    text.map(Formula::parse_transform).transpose().map_err(exception)
}

/// The points, the corners of any triangles, the values, and the component of them that counts.
type Table<'py> = (Array<'py>, Array<'py, usize>, Array<'py>, usize);

#[pyclass(frozen, from_py_object, module = "isofield._core")]
#[derive(Clone)]
pub struct Parameter(pub Formula);

#[pymethods]
impl Parameter {
    #[staticmethod]
    fn constant(value: f64) -> Self {
        Self(value.into())
    }

    #[staticmethod]
    fn open(py: Python, text: String, surface: &Surface) -> PyResult<Self> {
        let surface = surface.0.clone();
        run(py, move || interruptible(should_stop, || Formula::open(&text, &surface))).map(Self)
    }

    #[staticmethod]
    fn open_direction(py: Python, text: String, surface: &Surface) -> PyResult<[Self; 3]> {
        let surface = surface.0.clone();
        Ok(run(py, move || interruptible(should_stop, || Formula::open_direction(&text, &surface)))?.map(Self))
    }

    /// The formula that gave these `parts`.
    #[staticmethod]
    fn from_parts(py: Python, text: String, table: Option<(Floats, Indices, Floats, usize)>) -> PyResult<Self> {
        let Some((points, corners, values, component)) = table else { return parsed(&text).map(Self) };
        let (points, values) = (arrays::points(&points)?, arrays::numbers(&values)?);
        let triangles = corners.as_slice()?.as_chunks().0.to_vec();
        run(py, move || Formula::from_table_parts(&text, &points, &triangles, &values, component)).map(Self)
    }

    /// Its text and any table, which need no file.
    fn parts<'py>(&self, py: Python<'py>) -> (String, Option<Table<'py>>) {
        let table = self.0.table_parts().map(|(points, triangles, values, component)| {
            let (points, corners) = (arrays::flat(py, points.to_vec()), arrays::flat(py, triangles.to_vec()));
            (points, corners, values.to_vec().into_pyarray(py), component)
        });
        (self.0.to_string(), table)
    }

    /// Without faces the points are scattered.
    #[staticmethod]
    fn interpolate(py: Python, points: Floats, faces: Option<Faces>, values: Floats) -> PyResult<Self> {
        let (points, values) = (arrays::points(&points)?, arrays::numbers(&values)?);
        let faces = faces.as_ref().map(arrays::faces).transpose()?;
        let formula = move || match faces {
            Some(faces) => Formula::from_mesh(&points, &faces, &values),
            None => Formula::from_points(&points, &values),
        };
        run(py, move || interruptible(should_stop, formula)).map(Self)
    }

    #[staticmethod]
    fn interpolate_direction(py: Python, points: Floats, faces: Option<Faces>, values: Floats) -> PyResult<[Self; 3]> {
        let (points, values) = (arrays::points(&points)?, arrays::points(&values)?);
        let faces = faces.as_ref().map(arrays::faces).transpose()?;
        let formulas = move || match faces {
            Some(faces) => Formula::direction_from_mesh(&points, &faces, &values),
            None => Formula::direction_from_points(&points, &values),
        };
        Ok(run(py, move || interruptible(should_stop, formulas))?.map(Self))
    }
}

#[pyclass(frozen, module = "isofield._core")]
pub struct Model(pub isofield::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(
        beta: Option<f64>,
        nu: Option<f64>,
        kappa: Option<Parameter>,
        range: Option<Parameter>,
        sigma: Option<Parameter>,
        anisotropy: Option<(Parameter, [Parameter; 3])>,
        boundary: &str,
    ) -> PyResult<Self> {
        let model = isofield::Model::default().boundary(parsed(boundary)?);
        let model = beta.into_iter().fold(model, isofield::Model::beta);
        let model = nu.into_iter().fold(model, isofield::Model::nu);
        let model = kappa.into_iter().fold(model, |model, kappa| model.kappa(kappa.0));
        let model = range.into_iter().fold(model, |model, range| model.range(range.0));
        let model = sigma.into_iter().fold(model, |model, sigma| model.sigma(sigma.0));
        Ok(Self(
            anisotropy.into_iter().fold(model, |model, (ratio, along)| model.anisotropy(ratio.0, along.map(|x| x.0))),
        ))
    }

    fn observe(&self, points: Floats, values: Floats, errors: Floats) -> PyResult<Self> {
        let data = Observations::new(arrays::points(&points)?, arrays::numbers(&values)?, arrays::numbers(&errors)?);
        Ok(Self(self.0.clone().observe(data.map_err(exception)?)))
    }

    /// Also gives the points, the values and the errors that were read.
    fn observe_file<'py>(
        &self,
        py: Python<'py>,
        path: PathBuf,
        surface: &Surface,
    ) -> PyResult<(Self, [Array<'py>; 3])> {
        let surface = surface.0.clone();
        let data = run(py, move || interruptible(should_stop, || Observations::open(path, &surface)))?;
        let read =
            [data.points().as_flattened(), data.values(), data.errors()].map(|part| part.to_vec().into_pyarray(py));
        Ok((Self(self.0.clone().observe(data)), read))
    }
}

#[pyclass(frozen, module = "isofield._core")]
pub struct Options(pub isofield::Options);

#[pymethods]
impl Options {
    #[new]
    #[expect(clippy::too_many_arguments, reason = "they are the keywords of Python")]
    fn new(
        level: Option<u32>,
        degree: Option<usize>,
        tol: Option<f64>,
        covariance_error: Option<f64>,
        method: &str,
        sinc_nodes: Option<usize>,
        splitting: &str,
        noise: &str,
        sqrt_terms: Option<usize>,
        noise_level: Option<u32>,
        preconditioner: &str,
        threads: Option<usize>,
    ) -> PyResult<Self> {
        let options = isofield::Options::default().interrupt(should_stop).progress(report);
        let options = tol.into_iter().fold(options, isofield::Options::tol);
        let mut options = degree.into_iter().fold(options, isofield::Options::degree);
        (options.level, options.noise_level, options.threads) = (level, noise_level, threads);
        (options.sinc_nodes, options.sqrt_terms, options.covariance_error) = (sinc_nodes, sqrt_terms, covariance_error);
        let options = options.method(parsed(method)?).splitting(parsed(splitting)?).noise(parsed(noise)?);
        Ok(Self(options.preconditioner(parsed(preconditioner)?)))
    }
}

/// β, ν, κ, the range and σ.
pub type Numbers = (f64, Option<f64>, Option<f64>, Option<f64>, Option<f64>);

pub fn numbers(given: isofield::Parameters) -> Numbers {
    (given.beta, given.nu, given.kappa, given.range, given.sigma)
}

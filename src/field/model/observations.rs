//! Measured values of the field, on which its samples are conditioned.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::surface::vector::distance;
use crate::surface::{Location, Surface, far_points_warning, locate, read_mesh};
use crate::{Error, Result};

/// The most distinct points. Each costs two samples in the set-up, and their matrix has the square of their number.
const MAX_POINTS: usize = 4096;
/// The most rows, repeated points included: each is compared with all distinct points.
const MAX_ROWS: usize = 100_000;
/// The square of any value or error fits in a double.
const MAX_VALUE: f64 = 1e140;
/// Points are one if they are closer than this share of the diameter, which is more than locating them leaves open.
const SAME_POINT: f64 = 1e-9;
/// Exact values at one point agree if they differ by less than this share, as the same number printed twice may.
const SAME_VALUE: f64 = 1e-13;

/// Values of the field at points, each exact or with a normal error. Cloning is cheap.
///
/// ```
/// use isofield::{Model, Observations};
///
/// // Exactly 2 at the north pole, and −1 ± 0.3 at the south pole.
/// let data = Observations::new([[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]], [2.0, -1.0], [0.0, 0.3])?;
/// let model = Model::default().range(0.8).sigma(1.0).observe(data);
/// # Ok::<(), isofield::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Observations {
    rows: Arc<Rows>,
    /// That of the table which first held them.
    name: Option<String>,
    /// The file that they were read from: that table, or an ensemble file.
    file: Option<PathBuf>,
    /// What was left out of it.
    warnings: Vec<String>,
}

#[derive(Debug, PartialEq)]
struct Rows {
    points: Vec<[f64; 3]>,
    values: Vec<f64>,
    errors: Vec<f64>,
}

impl Observations {
    /// The field has these `values` at the surface's nearest points to `points`, up to independent normal errors with
    /// the standard deviations `errors`. An error of 0 makes a value exact. A point may be repeated.
    ///
    /// # Errors
    /// If the lengths differ, a number is not finite, an error is negative, or there are none or over 100,000 rows.
    pub fn new(
        points: impl Into<Vec<[f64; 3]>>,
        values: impl Into<Vec<f64>>,
        errors: impl Into<Vec<f64>>,
    ) -> Result<Self> {
        let rows = Rows { points: points.into(), values: values.into(), errors: errors.into() };
        rows.check().map_err(Error::Input)?;
        Ok(Self { rows: Arc::new(rows), name: None, file: None, warnings: Vec::new() })
    }

    /// Reads a table of points (x, y, z, or lat, lon if the `surface` is a sphere) with the column `value`, and `error`
    /// unless all are exact.
    ///
    /// # Errors
    /// As [`Self::new`], and if the file is unreadable or malformed.
    pub fn open(path: impl AsRef<Path>, surface: &Surface) -> Result<Self> {
        let (table, name) = (read_mesh(path.as_ref(), surface)?, path.as_ref().display().to_string());
        let read = || {
            // Otherwise noisy data would pass for exact ones.
            let synonyms = ["errors", "err", "sigma", "sd", "std", "stddev", "uncertainty", "noise", "variance"];
            let errors = match (table.has_array("error"), synonyms.into_iter().find(|other| table.has_array(other))) {
                (true, _) => table.array(Some("error"))?.to_vec(),
                (false, None) => vec![0.0; table.nodes.len()],
                (false, Some(other)) => {
                    return Err(format!(
                        "it has a column `{other}` but none called `error`: give the standard deviations of the \
                         errors that name, or add a column `error` of zeros if the values are exact"
                    ));
                }
            };
            let rows = Rows { points: table.nodes.clone(), values: table.array(Some("value"))?.to_vec(), errors };
            rows.check().map(|()| rows)
        };
        let rows = read().map_err(|cause: String| Error::Input(format!("{name}: {cause}")))?;
        Ok(Self { rows: Arc::new(rows), name: Some(name), file: Some(path.as_ref().into()), warnings: table.warnings })
    }

    /// The points, as they were given.
    pub fn points(&self) -> &[[f64; 3]] {
        &self.rows.points
    }

    /// The value at each point.
    pub fn values(&self) -> &[f64] {
        &self.rows.values
    }

    /// The standard deviation of each value's error.
    pub fn errors(&self) -> &[f64] {
        &self.rows.errors
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub(crate) fn named(self, name: Option<String>) -> Self {
        Self { name, ..self }
    }

    pub(crate) fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    pub(crate) fn read_from(self, file: &Path) -> Self {
        Self { file: Some(file.into()), ..self }
    }

    /// `text` as a message about these data.
    pub(in crate::field) fn message(&self, text: impl std::fmt::Display) -> String {
        format!("{}: {text}", self.name().unwrap_or("the observations"))
    }
}

impl Rows {
    fn check(&self) -> Result<(), String> {
        let [points, values, errors] = [self.points.len(), self.values.len(), self.errors.len()];
        if points != values || points != errors {
            return Err(format!("there are {points} points, {values} values and {errors} errors: give one of each"));
        }
        if !(1..=MAX_ROWS).contains(&points) {
            return Err(format!("there are {points} observations, and there must be from 1 to {MAX_ROWS}"));
        }
        for (row, ((point, value), error)) in (1..).zip(self.points.iter().zip(&self.values).zip(&self.errors)) {
            let flaw = if !point.iter().all(|x| x.is_finite()) {
                "its point is not finite".into()
            } else if value.is_nan() {
                "its value is missing or no number: mend the row, or leave it out".into()
            } else if value.abs() > MAX_VALUE {
                format!("its value {value:e} lies beyond {MAX_VALUE:e}")
            } else if error.is_nan() {
                "its error is missing or no number: write 0 for an exact value".into()
            } else if !(0.0..=MAX_VALUE).contains(error) {
                format!("its error is a standard deviation and must be from 0 to {MAX_VALUE:e}, but is {error:?}")
            } else {
                continue;
            };
            return Err(format!("observation {row}: {flaw}"));
        }
        Ok(())
    }
}

/// Observations on a surface, with those at one point combined into one that gives the same posterior.
pub(crate) struct Observed {
    pub given: Observations,
    pub locations: Vec<Location>,
    pub values: Vec<f64>,
    pub errors: Vec<f64>,
    /// For each point, the number of its first row, from 1.
    pub rows: Vec<usize>,
    /// The χ² of repeated values about their combination.
    pub scatter: f64,
    pub warnings: Vec<String>,
    same_point: f64,
}

impl Observed {
    pub fn new(given: &Observations, surface: &Surface) -> Result<Self> {
        let locations = locate(surface, given.points())?;
        let far = far_points_warning(surface, &locations).map(|text| given.message(text));
        let mut data = Self {
            given: given.clone(),
            locations: Vec::new(),
            values: Vec::new(),
            errors: Vec::new(),
            rows: Vec::new(),
            scatter: 0.0,
            warnings: given.warnings.iter().cloned().chain(far).collect(),
            same_point: SAME_POINT * surface.diameter(),
        };
        for (row, (location, (&value, &error))) in
            (1..).zip(locations.into_iter().zip(given.values().iter().zip(given.errors())))
        {
            match data.find(&location) {
                Some(point) => data.combine(point, row, value, error)?,
                None if data.rows.len() == MAX_POINTS => {
                    return Err(Error::Input(given.message(format_args!(
                        "there are more than {MAX_POINTS} distinct points, which is the limit: thin them out, or \
                         average close ones"
                    ))));
                }
                None => {
                    data.locations.push(location);
                    data.values.push(value);
                    data.errors.push(error);
                    data.rows.push(row);
                }
            }
        }
        Ok(data)
    }

    /// The observed point at this location.
    pub fn find(&self, location: &Location) -> Option<usize> {
        self.locations.iter().position(|other| distance(other.point, location.point) <= self.same_point)
    }

    /// The points whose value has an error.
    pub fn noisy(&self) -> impl Iterator<Item = usize> {
        (0..self.errors.len()).filter(|&point| self.errors[point] > 0.0)
    }

    /// Takes the mean with the precisions as weights.
    fn combine(&mut self, point: usize, row: usize, value: f64, error: f64) -> Result<()> {
        let (known, joint) = (self.values[point], self.errors[point].hypot(error));
        if joint > 0.0 {
            self.scatter += ((value - known) / joint).powi(2);
            self.values[point] = known * (error / joint).powi(2) + value * (self.errors[point] / joint).powi(2);
            self.errors[point] *= error / joint;
        } else if (value - known).abs() > SAME_VALUE * known.abs() {
            return Err(Error::Input(self.given.message(format_args!(
                "observations {} and {row} lie at the same point of the surface, with the exact values {known:?} and \
                 {value:?}: give them an error, or keep one",
                self.rows[point]
            ))));
        }
        Ok(())
    }
}

//! Reads the samples of an ensemble file.

use std::path::Path;

use super::stored::damaged;
use super::{Header, Stored};
use crate::field::{Model, Options, Parameters, Quantity};
use crate::flags::spell;
use crate::space::Numbering;
use crate::spline::{MAX_DEGREE, Uniform};
use crate::surface::{Surface, watch};
use crate::{Error, Result};

/// An ensemble file, open for reading. A job may still be writing it.
pub struct Ensemble {
    stored: Stored,
    surface: Surface,
    basis: Uniform,
    warnings: Vec<String>,
}

/// The statistics of the finished samples, at the vertices of [`crate::Basis::mesh`] with its default resolution.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Moments {
    /// The number of samples.
    pub count: u64,
    /// Their mean.
    pub mean: Vec<f64>,
    /// Their unbiased variance, which is zero for one sample.
    pub variance: Vec<f64>,
}

impl Ensemble {
    /// Opens a file that `isofield sample`, `solve` or `merge` wrote, or [`Ensemble::write`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let stored = Stored::open(path)?;
        let Header { record, surface, .. } = &stored.header;
        let damaged = |error: Error| damaged(path, &error);
        let basis =
            Uniform::new(record.required("level").map_err(damaged)?, record.required("degree").map_err(damaged)?);
        if basis.level > 30 || !(1..=MAX_DEGREE).contains(&basis.degree) {
            return Err(damaged(Error::Input("its level or degree is out of range".into())));
        }
        let surface = Surface::from_stored(surface)
            .map_err(|error| if watch::is_shortage(&error.to_string()) { error } else { damaged(error) })?;
        let count = |basis| Numbering::count(&surface, basis);
        stored.check_shapes(count(basis), count(Uniform::new(basis.level, 1)))?;
        Ok(Self { stored, surface, basis, warnings: Vec::new() })
    }

    /// The surface, as it was discretised.
    pub fn surface(&self) -> &Surface {
        &self.surface
    }

    /// The seed of the samples, or `None` for a solution or for modes.
    pub fn seed(&self) -> Option<u64> {
        let record = &self.stored.header.record;
        record.required("seed").ok().filter(|_| record.holds_samples())
    }

    /// The numbers of the model that the file records.
    pub fn parameters(&self) -> Result<Parameters> {
        let record = &self.stored.header.record;
        let [nu, kappa, range, sigma] = ["nu", "kappa", "range", "sigma"].map(|name| record.required(name).ok());
        let beta = record.required("beta").map_err(|error| damaged(&self.stored.path, &error))?;
        Ok(Parameters { beta, nu, kappa, range, sigma })
    }

    /// The place of each row in the seed's sequence.
    pub fn indices(&self) -> &[u64] {
        &self.stored.indices
    }

    /// Whether each row was finished when the file was opened.
    pub fn done(&self) -> &[bool] {
        &self.stored.done
    }

    /// The spline coefficients of a finished row.
    pub fn coefficients(&self, row: usize) -> Result<Vec<f64>> {
        if self.stored.header.contents.fields.is_none() {
            return self.refuse(&spell(
                "was written with --no-fields and holds no coefficients: draw the samples again without it",
            ));
        }
        self.check_done(row)?;
        self.stored.coefficients(row, 0..Numbering::count(&self.surface, self.basis) as usize)
    }

    /// The points at which the file holds each sample's values, as they were given.
    pub fn probes(&self) -> &[[f64; 3]] {
        &self.stored.header.contents.probes
    }

    /// The values of a finished row at the [probes](Self::probes), after the transform with which it was drawn.
    pub fn probe_values(&self, row: usize) -> Result<Vec<f64>> {
        self.check_done(row)?;
        if self.probes().is_empty() { Ok(Vec::new()) } else { self.stored.probes(row) }
    }

    /// The quantities that the file holds for each sample, in the order of their names.
    pub fn records(&self) -> &[(String, Quantity)] {
        &self.stored.header.contents.records
    }

    /// The values of one of the [records](Self::records) in the finished rows, in their order.
    pub fn record(&self, name: &str) -> Result<Vec<f64>> {
        let names = Vec::from_iter(self.records().iter().map(|record| record.0.as_str()));
        if names.is_empty() {
            return self.refuse(&spell("has no records: draw the samples with --record"));
        } else if !names.contains(&name) {
            return self.refuse(&format!("has no record `{name}`, but {}", names.join(", ")));
        }
        let finished = self.stored.record(name)?.into_iter().zip(self.done()).filter(|(_, done)| **done);
        let values = Vec::from_iter(finished.map(|(value, _)| value));
        if values.iter().all(|value| value.is_finite()) {
            return Ok(values);
        }
        Err(damaged(&self.stored.path, &format_args!("the record {name} is not finite")))
    }

    fn check_done(&self, row: usize) -> Result<()> {
        match self.done().get(row) {
            None => self.refuse(&format!("has the rows 0 to {}, and no row {row}", self.done().len() - 1)),
            Some(false) => self
                .refuse(&spell(&format!("has not finished sample {}: run again with --resume", self.indices()[row]))),
            Some(true) => Ok(()),
        }
    }

    fn refuse<T>(&self, reason: &str) -> Result<T> {
        Err(Error::Input(format!("{} {reason}", self.stored.path.display())))
    }

    /// The estimated relative L² distance of a row from the exact discrete field, as [`crate::Field::accuracy`] gives
    /// it. `None` if the row is unfinished, or was drawn by a release that did not record it.
    pub fn accuracy(&self, row: usize) -> Option<f64> {
        self.stored.accuracy(row)
    }

    /// The greatest [`accuracy`](Self::accuracy) of any row.
    pub fn worst_accuracy(&self) -> Option<f64> {
        self.stored.worst_accuracy()
    }

    /// What a user should know about the samples, such as that some have missed the tolerance.
    pub fn warnings(&self) -> Vec<String> {
        let tol = self.stored.header.record.required::<f64>("tol").unwrap_or(f64::INFINITY);
        let missed = (0..self.done().len()).filter(|&row| self.accuracy(row) > Some(tol)).count();
        let missed = self.worst_accuracy().filter(|_| missed > 0).map(|worst| {
            let (name, rows) = (self.stored.path.display(), self.done().len());
            format!(
                "in {missed} of the {rows} rows of {name} the accuracy reached is not {tol:e}, but up to {worst:.1e}"
            )
        });
        self.warnings.iter().cloned().chain(missed).collect()
    }

    /// Adds the warnings of the run that has written the file.
    pub(crate) fn with_warnings(self, warnings: Vec<String>) -> Self {
        Self { warnings, ..self }
    }

    pub(crate) fn stored(&self) -> &Stored {
        &self.stored
    }

    pub(crate) fn splines(&self) -> Uniform {
        self.basis
    }

    pub(crate) fn statement(&self) -> Result<(Model, Options)> {
        self.stored.header.record.statement().map_err(|error| damaged(&self.stored.path, &error))
    }

    /// The stored moments, or `None` if the file has none, or no sample in them yet.
    pub fn moments(&self) -> Result<Option<Moments>> {
        let Some(checkpoint) = self.stored.checkpoint()?.filter(|checkpoint| checkpoint.count() > 0) else {
            return Ok(None);
        };
        let (sums, count) = (self.stored.sums(checkpoint.slot)?, checkpoint.count());
        Ok(Some(Moments { count, mean: sums.mean(count), variance: sums.variance(count) }))
    }
}

impl std::fmt::Debug for Ensemble {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Ensemble").field("path", &self.stored.path).field("rows", &self.done().len()).finish()
    }
}

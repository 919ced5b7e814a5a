//! Reads the samples of an ensemble file.

use std::path::Path;

use super::stored::damaged;
use super::{Header, Stored};
use crate::field::{Model, Options, Problem};
use crate::space::Numbering;
use crate::spline::{MAX_DEGREE, Uniform};
use crate::surface::Surface;
use crate::{Error, Result};

/// An ensemble file, open for reading. A job may still be writing it.
pub struct Ensemble {
    stored: Stored,
    surface: Surface,
    basis: Uniform,
}

/// The mean and the unbiased variance of the finished samples, at the mesh nodes.
pub(crate) struct StoredMoments {
    pub mean: Vec<f64>,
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
        let surface = Surface::from_stored(surface).map_err(damaged)?;
        let count = |basis| Numbering::count(&surface, basis);
        stored.check_shapes(count(basis), count(Uniform::new(basis.level, 1)))?;
        Ok(Self { stored, surface, basis })
    }

    /// The surface, as it was discretised.
    pub fn surface(&self) -> &Surface {
        &self.surface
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
        let refuse = |reason: String| Err(Error::Input(format!("{} {reason}", self.stored.path.display())));
        match self.done().get(row) {
            _ if self.stored.header.contents.fields.is_none() => refuse(
                "was written with --no-fields and holds no coefficients: draw the samples again without it".into(),
            ),
            None => refuse(format!("has the rows 0 to {}, and no row {row}", self.done().len() - 1)),
            Some(false) => refuse(format!("has not finished sample {}: run again with --resume", self.indices()[row])),
            Some(true) => self.stored.coefficients(row, 0..Numbering::count(&self.surface, self.basis) as usize),
        }
    }

    pub(crate) fn stored(&self) -> &Stored {
        &self.stored
    }

    pub(crate) fn basis(&self) -> Uniform {
        self.basis
    }

    pub(crate) fn statement(&self) -> Result<(Model, Options)> {
        self.stored.header.record.statement().map_err(|error| damaged(&self.stored.path, &error))
    }

    pub(crate) fn problem(&self) -> Result<Problem> {
        let (model, options) = self.statement()?;
        Problem::new(&self.surface, &model, &options)
    }

    /// `None` if the file has no moments, or no sample in them yet.
    pub(crate) fn moments(&self) -> Result<Option<StoredMoments>> {
        let Some(checkpoint) = self.stored.checkpoint()?.filter(|checkpoint| checkpoint.count() > 0) else {
            return Ok(None);
        };
        let (sums, count) = (self.stored.sums(checkpoint.slot)?, checkpoint.count());
        Ok(Some(StoredMoments { mean: sums.mean(count), variance: sums.variance(count) }))
    }
}

impl std::fmt::Debug for Ensemble {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Ensemble").field("path", &self.stored.path).field("rows", &self.done().len()).finish()
    }
}

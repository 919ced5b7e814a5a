//! Finished samples of an ensemble, read one at a time.

use std::path::Path;

use super::row::Row;
use super::sites::{RowMap, Site, values_at};
use super::{Ensemble, SampleList, SplineSpace};
use crate::field::Formula;
use crate::spline::Uniform;
use crate::{Error, Result};

/// What `eval` and `export` draw on. It holds no row but the one being read.
pub(crate) struct Source {
    pub ensemble: Ensemble,
    /// Finished rows only. Empty for a file without fields.
    pub rows: Vec<usize>,
    pub transform: Option<Formula>,
    pub warnings: Vec<String>,
    pub space: SplineSpace,
    stop_requested: fn() -> bool,
}

impl Source {
    /// The listed samples, or all that are finished.
    pub fn open(
        path: &Path,
        list: Option<&SampleList>,
        transform: Option<Formula>,
        stop_requested: fn() -> bool,
    ) -> Result<Self> {
        let source = Self::of_any_rows(path, list, transform, stop_requested)?;
        match source.ensemble.stored().header.contents.fields {
            Some(_) => Ok(source),
            None if list.is_some() || source.transform.is_some() => Err(no_fields(path)),
            None => Ok(Self { rows: Vec::new(), ..source }),
        }
    }

    /// The same, with the rows also where they have no coefficients.
    pub fn of_any_rows(
        path: &Path,
        list: Option<&SampleList>,
        transform: Option<Formula>,
        stop_requested: fn() -> bool,
    ) -> Result<Self> {
        let ensemble = Ensemble::open(path)?;
        let refusal = |reason: String| Error::Input(format!("{} {reason}", path.display()));
        let done = ensemble.done();
        let rows = match list {
            Some(list) => list.rows(ensemble.indices(), done).map_err(refusal)?,
            None => (0..done.len()).filter(|&row| done[row]).collect(),
        };
        if rows.is_empty() {
            return Err(refusal("has no finished sample yet: finish it with --resume".into()));
        }
        let mut warnings = ensemble.warnings();
        if list.is_none() && rows.len() < done.len() {
            let (name, finished, all) = (path.display(), rows.len(), done.len());
            warnings.push(format!("{name} has finished only {finished} of its {all} samples; the others are left out"));
        }
        Ok(Self {
            space: SplineSpace::new(ensemble.surface(), ensemble.splines())?,
            ensemble,
            rows,
            transform,
            warnings,
            stop_requested,
        })
    }

    /// Gives [`Error::Stopped`] once the user has asked to stop.
    pub fn check_stop(&self) -> Result<()> {
        if (self.stop_requested)() { Err(Error::Stopped) } else { Ok(()) }
    }

    /// Refuses a file that holds no fields.
    pub fn require_fields(&self) -> Result<()> {
        if self.rows.is_empty() { Err(no_fields(&self.ensemble.stored().path)) } else { Ok(()) }
    }

    /// What a row of the file is.
    pub fn noun(&self) -> &'static str {
        if self.ensemble.stored().header.record.holds_modes() { "mode" } else { "sample" }
    }

    /// The places of the chosen samples in the seed's sequence.
    pub fn samples(&self) -> Vec<u64> {
        self.rows.iter().map(|&row| self.ensemble.indices()[row]).collect()
    }

    /// Reads the chosen sample number `position`, and gives it to `evaluate` with the transform.
    pub fn read(&self, position: usize, evaluate: impl FnOnce(&Row) -> Result<Vec<f64>>) -> Result<Vec<f64>> {
        self.check_stop()?;
        let row = self.rows[position];
        let (sample, coefficients) = (self.ensemble.indices()[row], &self.ensemble.coefficients(row)?);
        if !coefficients.iter().all(|value| value.is_finite()) {
            let name = self.ensemble.stored().path.display();
            return Err(Error::Input(format!("{name} is damaged: sample {sample} is not finite; draw it again")));
        }
        let (transform, stop_requested) = (self.transform.as_ref(), self.stop_requested);
        evaluate(&Row { coefficients, transform, sample: Some(sample), stop_requested })
    }

    /// What the stored moments describe.
    pub fn subject_of_moments(&self) -> String {
        self.ensemble.stored().header.record.text("transform").unwrap_or("u".into())
    }

    /// Tells if the stored moments describe something else than the samples that are written beside them.
    pub fn moments_warning(&self) -> Result<Option<String>> {
        let (subject, shown) =
            (self.subject_of_moments(), self.transform.as_ref().map_or("u".into(), Formula::to_string));
        let differ = !self.rows.is_empty() && subject != shown && !self.moments(&[])?.is_empty();
        let other = if subject == "u" { "before the transform".into() } else { format!("not of {shown}") };
        Ok(differ.then(|| format!("the arrays `mean` and `variance` are those of {subject}, {other}")))
    }

    /// The stored moments, by name, at `sites`: bilinear between the nodes at which they are stored.
    pub fn moments(&self, sites: &[Site]) -> Result<Vec<(&'static str, Vec<f64>)>> {
        let Some(moments) = self.ensemble.moments()? else { return Ok(Vec::new()) };
        let nodes = RowMap::new(self.ensemble.surface(), Uniform::new(self.ensemble.splines().level, 1));
        let stored = [("mean", &moments.mean), ("variance", &moments.variance)];
        Ok(stored.map(|(name, values)| (name, values_at(sites, &nodes, values))).into())
    }
}

fn no_fields(path: &Path) -> Error {
    Error::Input(format!(
        "{} was written with --no-fields, so it holds no coefficients: draw the samples again without it",
        path.display()
    ))
}

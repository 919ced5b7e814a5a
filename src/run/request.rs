//! What a run is asked to do.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytemuck::cast_slice;

use super::Run;
use crate::field::{Demand, Formula, Model, Options, Problem, Purpose, Quantity, Recorder, Task};
use crate::flags::{either, spell};
use crate::monitor::Monitor;
use crate::output::ensemble::{Contents, Ensemble, Existing, Header, MAX_RECORDS, Precision, Record, Stored};
use crate::parallel::Communicator;
use crate::simd::LANES;
use crate::solver::Preconditioner;
use crate::surface::{Location, Surface, Triangles, far_points_warning, locate, watch};
use crate::{Error, Result};

/// Which samples go into an ensemble file, and what is kept of them.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[must_use]
pub struct EnsembleOptions {
    /// The number of samples. The default is 1, or that of the file which is resumed; a greater one extends that file.
    pub samples: Option<u64>,
    /// The place of the first sample in the seed's sequence. The default is 0, or that of the file which is resumed.
    pub first: Option<u64>,
    /// The default is random, or the seed of the file which is resumed.
    pub seed: Option<u64>,
    /// Each sample's values are stored at the points of the surface that are nearest to these.
    pub probes: Vec<[f64; 3]>,
    /// Whether the mean and variance at the mesh nodes are stored.
    pub moments: bool,
    /// A formula from [`Formula::parse_transform`], which the probes and the moments see in place of u.
    pub transform: Option<Formula>,
    /// Up to 64 quantities that are stored for each sample, with their names. They see u, and no transform.
    pub records: Vec<(String, Quantity)>,
    /// Whether the coefficients are stored, as they are by default.
    pub fields: bool,
    /// Whether the coefficients are rounded to `f32`, which halves the file.
    pub single_precision: bool,
    /// What to do if the file exists.
    pub existing: Existing,
}

impl Default for EnsembleOptions {
    fn default() -> Self {
        Self {
            samples: None,
            first: None,
            seed: None,
            probes: Vec::new(),
            moments: false,
            transform: None,
            records: Vec::new(),
            fields: true,
            single_precision: false,
            existing: Existing::Refuse,
        }
    }
}

impl EnsembleOptions {
    /// Sets [`samples`](field@Self::samples).
    pub fn samples(self, samples: u64) -> Self {
        Self { samples: Some(samples), ..self }
    }

    /// Sets [`first`](field@Self::first).
    pub fn first(self, first: u64) -> Self {
        Self { first: Some(first), ..self }
    }

    /// Sets [`seed`](field@Self::seed).
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// Sets [`probes`](field@Self::probes).
    pub fn probes(self, probes: impl Into<Vec<[f64; 3]>>) -> Self {
        Self { probes: probes.into(), ..self }
    }

    /// Sets [`moments`](field@Self::moments).
    pub fn moments(self, moments: bool) -> Self {
        Self { moments, ..self }
    }

    /// Sets [`transform`](field@Self::transform).
    pub fn transform(self, transform: Formula) -> Self {
        Self { transform: Some(transform), ..self }
    }

    /// Adds to the [`records`](field@Self::records). A name has up to 64 letters, digits, `_` and `-`.
    pub fn record(mut self, name: impl Into<String>, quantity: Quantity) -> Self {
        self.records.push((name.into(), quantity));
        self
    }

    /// Sets [`fields`](field@Self::fields).
    pub fn fields(self, fields: bool) -> Self {
        Self { fields, ..self }
    }

    /// Sets [`single_precision`](field@Self::single_precision).
    pub fn single_precision(self, single_precision: bool) -> Self {
        Self { single_precision, ..self }
    }

    /// Sets [`existing`](field@Self::existing).
    pub fn existing(self, existing: Existing) -> Self {
        Self { existing, ..self }
    }

    fn check(&self) -> Result<()> {
        const MAX_SAMPLES: u64 = 1_000_000_000;
        self.check_records()?;
        let samples = self.samples.unwrap_or(1);
        let refusal = if !(1..=MAX_SAMPLES).contains(&samples) {
            format!("the number of samples in one file must be from 1 to {MAX_SAMPLES}, but is {samples}")
        } else if self.first.unwrap_or(0).checked_add(samples).is_none() {
            "the samples run past the end of the seed's sequence, at 2^64 - 1: lower --first".into()
        } else if !self.fields && !self.moments && self.probes.is_empty() && self.records.is_empty() {
            "--no-fields alone would store nothing: add --moments, --probes or --record".into()
        } else if self.transform.is_some() && !self.moments && self.probes.is_empty() {
            let other = either(", or give it to `eval` or `export` instead", "");
            format!("--transform acts on --moments and --probes: add one{other}")
        } else if let Some(point) = self.probes.iter().position(|point| !point.iter().all(|x| x.is_finite())) {
            format!("probe {} is not a finite point", point + 1)
        } else {
            return Ok(());
        };
        Err(Error::Input(spell(&refusal)))
    }

    fn check_records(&self) -> Result<()> {
        const MAX_NAME: usize = 64;
        if self.records.len() > MAX_RECORDS {
            let count = self.records.len();
            return Err(Error::Input(format!("a file takes at most {MAX_RECORDS} records, but there are {count}")));
        }
        for (place, (name, _)) in self.records.iter().enumerate() {
            let is_plain = name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter));
            let fault = if !is_plain || name.starts_with('-') || !(1..=MAX_NAME).contains(&name.chars().count()) {
                format!("must have 1 to {MAX_NAME} letters, digits, `_` and `-`, and not begin with `-`")
            } else if self.records[..place].iter().any(|earlier| earlier.0 == *name) {
                "is given twice: choose another for one of them".into()
            } else {
                continue;
            };
            return Err(Error::Input(format!("the record's name {name:?} {fault}")));
        }
        Ok(())
    }

    pub(crate) fn contents(&self) -> Contents {
        let precision = if self.single_precision { Precision::Single } else { Precision::Double };
        let (fields, probes, records) = (self.fields.then_some(precision), self.probes.clone(), self.records.clone());
        Contents { fields, moments: self.moments, probes, records }
    }

    pub(super) fn quantities(&self) -> Vec<Quantity> {
        self.records.iter().map(|record| record.1.clone()).collect()
    }
}

impl Ensemble {
    /// Draws samples into the file at `path`, as `isofield sample` does in one process, and opens it.
    ///
    /// Memory does not grow with the number of samples. If the program is killed, [`Existing::Resume`] finishes the
    /// file. Show [`Self::warnings`] to the user: they are those that the program would print.
    ///
    /// ```
    /// use isofield::{Ensemble, EnsembleOptions, Model, Options, Surface};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("sphere.h5");
    /// let (sphere, model) = (Surface::open("sphere")?, Model::default().nu(1.0).range(1.0));
    /// let samples = EnsembleOptions::default().samples(20).seed(1);
    /// let ensemble = Ensemble::write(path, &sphere, &model, &Options::default().level(3), &samples)?;
    /// assert_eq!(ensemble.coefficients(19)?.len(), 488);
    /// # Ok::<(), isofield::Error>(())
    /// ```
    pub fn write(
        path: impl AsRef<Path>,
        surface: &Surface,
        model: &Model,
        options: &Options,
        ensemble: &EnsembleOptions,
    ) -> Result<Self> {
        let monitor = Monitor::new(&options.hooks);
        let output = (path.as_ref(), ensemble.existing);
        let problem = problem_for(output, (surface, model, options), ensemble.samples.unwrap_or(1), &monitor)?;
        let job = Job::new(problem, ensemble.clone(), &monitor)?;
        let run = Arc::new(Run::prepare(&Communicator::solo(), Job { output: Some(path.as_ref().into()), ..job })?);
        if run.execute(&monitor)?.stopped {
            return Err(Error::Stopped);
        }
        Ok(Self::open(path)?.with_warnings(monitor.warnings()))
    }
}

/// The problem of so many `samples` in a file. If that is resumed, what would be chosen automatically follows it.
pub(super) fn problem_for(
    (path, existing): (&Path, Existing),
    (surface, model, options): (&Surface, &Model, &Options),
    samples: u64,
    monitor: &Monitor,
) -> Result<Problem> {
    let Some(stored) = (existing == Existing::Resume).then(|| Stored::open(path).ok()).flatten() else {
        return Purpose::alone(samples, options).problem(surface, model, options, monitor);
    };
    let (record, mut options) = (&stored.header.record, options.clone());
    let triangles = record.optional("triangles")?.unwrap_or(Triangles::Split);
    // Without a covariance error, whole triangles are chosen again as they were, with any long faces divided.
    let mut surface = match (triangles, options.covariance_error) {
        (Triangles::Whole, None) => surface.clone(),
        _ => watch::under(monitor, || surface.with_triangles(triangles))?,
    };
    if options.covariance_error.is_some() {
        options.follow(record.required("level")?, record.required("degree")?, record.required("tol")?);
        let size = record.optional("patch_size")?.filter(|&size| Some(size) != surface.options().patch_size);
        surface = size.map_or_else(|| surface.settled(), |size| surface.divisible().resized(size, monitor))?;
    }
    Problem::new(&surface, model, &options, monitor)
}

/// A smooth load in the place of noise.
pub(crate) struct RightHandSide {
    pub rhs: Formula,
    pub exact: Option<Formula>,
}

pub(crate) struct Job {
    pub problem: Problem,
    pub ensemble: EnsembleOptions,
    /// Where the probes lie on the surface.
    pub locations: Vec<Location>,
    /// With a load, the one row is its solution.
    pub load: Option<RightHandSide>,
    pub output: Option<PathBuf>,
    /// Where the surface and the probes were read from.
    pub surface_name: String,
    pub probes_name: Option<String>,
    pub ranks_per_field: Option<usize>,
}

impl Job {
    /// Samples that are written nowhere.
    pub fn new(problem: Problem, mut ensemble: EnsembleOptions, monitor: &Monitor) -> Result<Self> {
        ensemble.check()?;
        ensemble.records.sort_by(|a, b| a.0.cmp(&b.0));
        let locations = match &ensemble.probes[..] {
            [] => Vec::new(),
            points => locate(&problem.surface, points)?,
        };
        let rounded = (ensemble.single_precision && problem.options.tol < 1e-7)
            .then(|| spell("--f32 rounds the coefficients by up to 6e-8, so the file cannot keep this tolerance"));
        far_points_warning(&problem.surface, &locations).into_iter().chain(rounded).for_each(|text| monitor.warn(text));
        Ok(Self {
            surface_name: problem.surface.name().into(),
            problem,
            ensemble,
            locations,
            load: None,
            output: None,
            probes_name: None,
            ranks_per_field: None,
        })
    }

    /// Gives `plan` the demand for `count` of the `total` rows of a file, for which `auto` may have `recorded` a
    /// choice.
    pub fn demand<R>(
        &self,
        [count, total]: [u64; 2],
        recorded: Option<Preconditioner>,
        plan: impl FnOnce(&Demand) -> R,
    ) -> R {
        let EnsembleOptions { fields, moments, transform, probes, .. } = &self.ensemble;
        let (surface, basis, quantities) = (&self.problem.surface, self.problem.basis, self.ensemble.quantities());
        let kept_bytes = &|stored: f64, width: f64| {
            let share = (stored / self.problem.dofs()).min(1.0);
            let being_written = if *fields && count > width as u64 { width } else { 0.0 };
            let moments = if *moments { 6.0 + 7.0 * f64::from(transform.is_some()) } else { 0.0 };
            8.0 * ((being_written + moments) * stored + probes.len() as f64 * (LANES as f64 + 2.0 * width))
                + Recorder::bytes(&quantities, share * surface.patch_count() as f64, basis)
        };
        let task = if self.load.is_some() { Task::Solution } else { Task::Samples };
        plan(&Demand { task, count, total, recorded, ranks_per_field: self.ranks_per_field, kept_bytes })
    }

    /// The files that the output must not replace. Resuming replaces nothing, so the file may lend its own surface.
    pub(super) fn inputs(&self) -> Vec<PathBuf> {
        let names = self.probes_name.iter().chain([&self.surface_name]).map(PathBuf::from);
        names.chain(self.problem.input_files()).filter(|_| self.ensemble.existing != Existing::Resume).collect()
    }

    /// Hashes of all that the ranks of one job must have alike, each with its name.
    pub(super) fn fingerprints(&self) -> [(&'static str, u64); 3] {
        let [mut surface, mut model, mut samples] = std::array::from_fn(|_| DefaultHasher::new());
        for patch in self.problem.surface.patches() {
            surface.write(cast_slice(&patch.net));
            patch.knots.iter().for_each(|knots| surface.write(cast_slice(knots)));
        }
        format!("{:?}", self.record(0)).hash(&mut model);
        format!("{:?}", (&self.ensemble, self.ranks_per_field, self.output.is_some())).hash(&mut samples);
        [("surface", surface), ("model", model), ("samples, probes or records", samples)]
            .map(|(what, hash)| (what, hash.finish()))
    }

    fn record(&self, seed: u64) -> Record {
        match &self.load {
            Some(load) => Record::of_solution(&self.problem, &load.rhs),
            None => Record::of_samples(&self.problem, seed).with_transform(self.ensemble.transform.as_ref()),
        }
    }

    /// `chosen` is the solver, once that is known.
    pub(super) fn header(&self, seed: u64, chosen: Option<Preconditioner>) -> Header {
        Header {
            record: self
                .record(seed)
                .with("format_version", (!self.ensemble.records.is_empty()).then_some(3))
                .with("chosen_preconditioner", chosen.map(|chosen| chosen.to_string()))
                .with("surface_name", Some(self.surface_name.as_str()))
                .with("probes_name", self.probes_name.as_deref()),
            surface: self.problem.surface.to_geopdes(),
            contents: self.ensemble.contents(),
        }
    }
}

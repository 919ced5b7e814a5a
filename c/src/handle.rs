//! A sampler, and the places at which its fields are wanted.

use std::io::Write;
use std::sync::Mutex;

use isofield::cli::embedded::{self, Arguments, Mesh};
use isofield::{Error, FaceMeans, Field, Formula, Interpolation, Result, Sampler};
use rayon::{ThreadPool, ThreadPoolBuilder};

/// So many fields are held at a time. It is a multiple of any batch.
const BATCH: usize = 16;
/// That of a program's main thread, which the readers are tested with. The caller's thread may have far less.
const STACK_BYTES: usize = 8 << 20;

enum Places {
    Points(Interpolation, Vec<[f64; 3]>),
    Faces(FaceMeans, usize),
}

/// What a caller holds: the state, and the threads that work on it.
pub struct Handle {
    /// A panic poisons it, so that it is not used again.
    state: Mutex<State>,
    pool: ThreadPool,
}

pub struct State {
    sampler: Sampler,
    transform: Option<Formula>,
    places: Option<Places>,
    /// The warnings that were printed.
    told: Vec<String>,
}

impl Handle {
    pub fn new(options: &str, mesh: Option<&Mesh>) -> Result<Self> {
        let words = shlex::split(options).ok_or_else(|| Error::Input("the options have an open quote".into()))?;
        let arguments = Arguments::read(&words)?;
        let pool = ThreadPoolBuilder::new().num_threads(arguments.threads()).stack_size(STACK_BYTES).build();
        let pool = pool.map_err(|cause| Error::Failed(format!("cannot start threads: {cause}")))?;
        let (sampler, transform) = pool.install(|| arguments.sampler(mesh))?;
        let mut state = State { sampler, transform, places: None, told: Vec::new() };
        pool.install(|| state.warn(None));
        Ok(Self { state: state.into(), pool })
    }

    pub fn with<T: Send>(&self, work: impl FnOnce(&mut State) -> Result<T> + Send) -> Result<T> {
        let broken = |_| Error::Failed("this sampler has met an internal error: make a new one".into());
        let state = &mut *self.state.lock().map_err(broken)?;
        self.pool.install(|| work(state))
    }
}

impl State {
    pub fn sampler(&self) -> &Sampler {
        &self.sampler
    }

    pub fn set_points(&mut self, points: Vec<[f64; 3]>) -> Result<()> {
        let interpolation = self.sampler.basis().interpolation(&points)?;
        self.warn(interpolation.warning());
        self.places = Some(Places::Points(interpolation, points));
        Ok(())
    }

    pub fn set_faces(&mut self, (vertices, faces): &Mesh) -> Result<()> {
        let means = self.sampler.basis().face_means(vertices, faces)?;
        self.warn(means.warning());
        self.places = Some(Places::Faces(means, faces.len()));
        Ok(())
    }

    /// The values of one field.
    pub fn size(&self) -> Result<usize> {
        match &self.places {
            Some(Places::Points(_, points)) => Ok(points.len()),
            Some(Places::Faces(_, count)) => Ok(*count),
            None => Err(Error::Input("no values are asked for: call isofield_set_points or isofield_set_faces".into())),
        }
    }

    pub fn sample(&mut self, seed: u64, first: u64, count: usize, mut values: &mut [f64]) -> Result<()> {
        let end = first.checked_add(count as u64);
        let end = end.ok_or_else(|| Error::Input("the samples run past the end of the seed's sequence".into()))?;
        (first..end).step_by(BATCH).try_for_each(|start| {
            let fields = self.sampler.sample(seed, (start..end).take(BATCH))?;
            self.evaluate(&fields, &mut values)
        })
    }

    pub fn apply(&mut self, normals: &[f64], mut values: &mut [f64]) -> Result<()> {
        normals.chunks(BATCH * self.sampler.noise_size()).try_for_each(|rows| {
            let fields = self.sampler.apply(rows)?;
            self.evaluate(&fields, &mut values)
        })
    }

    /// Fills the start of `rest`, and leaves what follows.
    fn evaluate(&mut self, fields: &[Field], rest: &mut &mut [f64]) -> Result<()> {
        for field in fields {
            let values = match &self.places {
                Some(Places::Points(interpolation, points)) => {
                    let mut values = interpolation.apply(&field.coefficients())?;
                    self.transform.iter().try_for_each(|own| embedded::apply_transform(own, points, &mut values))?;
                    values
                }
                Some(Places::Faces(means, _)) => means.apply(&field.coefficients(), self.transform.as_ref())?,
                None => Vec::new(),
            };
            rest.split_off_mut(..values.len()).into_iter().for_each(|row| row.copy_from_slice(&values));
        }
        let missed = fields.iter().map(Field::accuracy).find(|&accuracy| accuracy > self.sampler.tol());
        self.warn(missed.map(|accuracy| format!("the accuracy reached is only {accuracy:.0e}")).as_deref());
        Ok(())
    }

    /// Prints each warning once, as the program does.
    fn warn(&mut self, own: Option<&str>) {
        let all = self.sampler.basis().surface().warnings().iter().chain(self.sampler.warnings());
        for warning in all.map(String::as_str).chain(own) {
            if !self.told.iter().any(|told| told == warning) {
                _ = std::io::stderr().write_all(format!("isofield: warning: {warning}\n").as_bytes());
                self.told.push(warning.into());
            }
        }
    }
}

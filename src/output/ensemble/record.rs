//! The root attributes and the data of the model: all that is needed to repeat a run.

use std::str::FromStr;

use hdf5::types::{TypeDescriptor, VarLenAscii, VarLenUnicode};
use serde_json::{Map, Value};

use super::arrays::Arrays;
use crate::field::{Formula, Model, NOISE_VERSION, Observations, Options, Problem, Table};
use crate::flags::spell;
use crate::{Error, Result};

pub(super) const FORMAT: &str = "isofield-ensemble";
/// The newest version, which has records. A file has the lowest version whose readers would treat it rightly.
pub(super) const FORMAT_VERSION: u64 = 3;
const DIRECTION: [&str; 3] = ["direction_x", "direction_y", "direction_z"];
/// Attributes that follow from others, or that do not change what a sample is.
const INCIDENTAL: &[&str] = &[
    "format_version",
    "program_version",
    "surface_name",
    "probes_name",
    "observations_name",
    "scale",
    "patch_size",
    "split",
    "triangles",
    "preconditioner",
    "chosen_preconditioner",
    "nu",
    "range",
    "total_variance",
    "covariance_error",
];

/// Named numbers and texts. A formula is a number where it is constant, and its text otherwise.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Record {
    attributes: Map<String, Value>,
    arrays: Arrays,
}

impl Record {
    /// The record of samples from the sequence of `seed`.
    pub fn of_samples(problem: &Problem, seed: u64) -> Self {
        Self::new(problem, "sample", seed).with("covariance_error", problem.covariance_error())
    }

    /// The record of the solution for the load `rhs`.
    pub fn of_solution(problem: &Problem, rhs: &Formula) -> Self {
        Self::new(problem, "solve", 0).with_formula("rhs", Some(rhs))
    }

    fn new(problem: &Problem, command: &str, seed: u64) -> Self {
        let (options, anisotropy) = (&problem.options, problem.anisotropy.as_ref());
        let made = problem.surface.options();
        let record = Self::default()
            .with("format", Some(FORMAT))
            .with("format_version", Some(1))
            .with("program_version", Some(env!("CARGO_PKG_VERSION")))
            .with("command", Some(command))
            .with("scale", Some(made.scale).filter(|&scale| scale != 1.0))
            .with("patch_size", made.patch_size)
            .with("split", Some(made.split).filter(|&split| split > 0))
            .with("triangles", made.triangles.map(|triangles| triangles.to_string()))
            .with("beta", Some(problem.beta))
            .with("nu", problem.nu())
            .with_formula("kappa", Some(&problem.kappa))
            .with("range", problem.range())
            .with_formula("sigma", problem.sigma.as_ref())
            .with("boundary", Some(problem.boundary.to_string()))
            .with("level", Some(problem.basis.level))
            .with("degree", Some(problem.basis.degree))
            .with("seed", Some(seed))
            .with("tol", Some(options.tol))
            .with("method", Some(options.method.to_string()))
            .with("sinc_nodes", options.sinc_nodes)
            .with("splitting", Some(options.splitting.to_string()))
            .with("noise", Some(options.noise.to_string()))
            .with("sqrt_terms", options.sqrt_terms)
            .with("noise_level", Some(problem.noise_level))
            .with("noise_version", Some(NOISE_VERSION))
            .with("preconditioner", Some(options.preconditioner.to_string()))
            .with_formula("anisotropy", anisotropy.map(|given| &given.ratio));
        let direction = |k: usize| anisotropy.map(|given| &given.direction[k]);
        let record = (0..3).fold(record, |record, k| record.with_formula(DIRECTION[k], direction(k)));
        problem.observed.iter().fold(record, |record, observed| record.with_observations(&observed.given))
    }

    /// Adds a parameter, with its table if it has one. Of a table of directions, an attribute takes its own component.
    fn with_formula(mut self, name: &str, formula: Option<&Formula>) -> Self {
        let Some(formula) = formula else { return self };
        if let Some(column) = formula.column() {
            let (table, width) = (&column.table, column.table.width());
            let mut values = table.values.clone();
            values.chunks_mut(width).for_each(|row| row.rotate_left((column.component + 3 - component(name)) % width));
            self.arrays.insert(&format!("tables/{name}/points"), Some(3), table.points.as_flattened());
            self.arrays.insert(&format!("tables/{name}/values"), Some(width), &values);
            if !table.triangles.is_empty() {
                let corners = Vec::from_iter(table.triangles.as_flattened().iter().map(|&corner| corner as f64));
                self.arrays.insert(&format!("tables/{name}/triangles"), Some(3), &corners);
            }
        }
        let value = formula.constant().map_or_else(|| formula.to_string().into(), Value::from);
        self.with(name, Some(value)).with("format_version", formula.column().map(|_| 2))
    }

    /// Whether the parameter `name` has a table.
    pub fn has_table(&self, name: &str) -> bool {
        self.arrays.below(&format!("tables/{name}/")).next().is_some()
    }

    /// The parameter `name`, with its table.
    pub fn formula(&self, name: &str) -> Result<Option<Formula>> {
        let Some(text) = self.text(name).filter(|_| self.has_table(name)) else { return self.optional(name) };
        let [points, values, corners] = ["points", "values", "triangles"]
            .map(|array| self.arrays.get(&format!("tables/{name}/{array}")).unwrap_or_default());
        let triangles =
            Vec::from_iter(corners.as_chunks::<3>().0.iter().map(|corners| corners.map(|k| k as i64 as usize)));
        let table =
            Table::new(points.as_chunks().0, &triangles, values, if values.len() == points.len() { 3 } else { 1 });
        let table = table.map_err(|cause| Error::Input(format!("/tables/{name}: {cause}")))?;
        Formula::from_stored(&text, table, component(name)).map(Some)
    }

    /// The direction of the anisotropy.
    pub fn direction(&self) -> Result<Option<[Formula; 3]>> {
        let [x, y, z] = DIRECTION.map(|name| self.formula(name));
        Ok(x?.zip(y?).zip(z?).map(|((x, y), z)| [x, y, z]))
    }

    /// Adds what belongs to a file of modes. The mean is that of a conditioned field.
    pub fn with_variances(mut self, variances: &[f64], total: f64, mean: Option<&[f64]>) -> Self {
        self.arrays.insert("modes/variances", None, variances);
        mean.iter().for_each(|mean| self.arrays.insert("modes/mean", None, mean));
        self.with("total_variance", Some(total))
    }

    pub fn variances(&self) -> Option<&[f64]> {
        self.arrays.get("modes/variances")
    }

    fn with_observations(mut self, given: &Observations) -> Self {
        self.arrays.insert("observations/points", Some(3), given.points().as_flattened());
        self.arrays.insert("observations/values", None, given.values());
        self.arrays.insert("observations/errors", None, given.errors());
        self.with("observations_name", given.name()).with("format_version", Some(2))
    }

    /// Notes that the probes and the moments are those of a function of the field.
    pub fn with_transform(self, transform: Option<&Formula>) -> Self {
        self.with("transform", transform.map(Formula::to_string)).with("format_version", transform.map(|_| 2))
    }

    /// The observations that the samples are conditioned on.
    pub fn observations(&self) -> Result<Option<Observations>> {
        let Some(points) = self.arrays.get("observations/points") else { return Ok(None) };
        let [values, errors] =
            ["observations/values", "observations/errors"].map(|path| self.arrays.get(path).unwrap_or_default());
        Ok(Some(Observations::new(points.as_chunks().0, values, errors)?.named(self.text("observations_name"))))
    }

    /// Adds an attribute, if there is a value.
    pub fn with(mut self, name: &str, value: Option<impl Into<Value>>) -> Self {
        self.attributes.extend(value.map(|value| (name.to_owned(), value.into())));
        self
    }

    pub fn attributes(&self) -> &Map<String, Value> {
        &self.attributes
    }

    /// An attribute as it would be typed on the command line.
    pub fn text(&self, name: &str) -> Option<String> {
        self.attributes.get(name).map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    }

    pub fn optional<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        let unreadable = |text| Error::Input(format!("the attribute {name} has the unknown value `{text}`"));
        self.text(name).map(|text| text.parse().map_err(|_| unreadable(text))).transpose()
    }

    pub fn required<T: FromStr>(&self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| Error::Input(format!("the attribute {name} is missing")))
    }

    /// The command that writes such a file.
    pub fn command(&self) -> &'static str {
        match self.text("command").as_deref() {
            Some("modes") => "modes",
            _ if self.attributes.contains_key("rhs") => "solve",
            _ => "sample",
        }
    }

    pub fn holds_samples(&self) -> bool {
        self.command() == "sample"
    }

    pub fn holds_modes(&self) -> bool {
        self.command() == "modes"
    }

    /// The model and the options that were recorded.
    pub fn statement(&self) -> Result<(Model, Options)> {
        let missing = |name: &str| Error::Input(format!("the attribute {name} is missing"));
        let model = Model::default()
            .beta(self.required("beta")?)
            .kappa(self.formula("kappa")?.ok_or_else(|| missing("kappa"))?)
            .boundary(self.required("boundary")?);
        let mut model = self.formula("sigma")?.into_iter().fold(model, Model::sigma);
        if let Some(ratio) = self.formula("anisotropy")? {
            model = model.anisotropy(ratio, self.direction()?.ok_or_else(|| missing("direction_x, _y or _z"))?);
        }
        let options = Options {
            level: Some(self.required("level")?),
            degree: self.required("degree")?,
            has_degree: true,
            tol: self.required("tol")?,
            method: self.required("method")?,
            sinc_nodes: self.optional("sinc_nodes")?,
            splitting: self.required("splitting")?,
            noise: self.required("noise")?,
            sqrt_terms: self.optional("sqrt_terms")?,
            preconditioner: self.required("preconditioner")?,
            noise_level: Some(self.required("noise_level")?),
            ..Options::default()
        };
        Ok((self.observations()?.into_iter().fold(model, Model::observe), options))
    }

    /// The attributes that make the samples of `other` different ones: the name, this value and the other's.
    pub(super) fn differences(&self, other: &Self) -> Vec<(String, String, String)> {
        let names =
            self.attributes.keys().chain(other.attributes.keys().filter(|name| !self.attributes.contains_key(*name)));
        let shown = |record: &Self, name: &str| record.text(name).unwrap_or_else(|| "not given".into());
        let differs = |name: &str| {
            if !(self.has_table(name) && other.has_table(name)) {
                return self.attributes.get(name) != other.attributes.get(name);
            }
            // A table's numbers count, and not the name of its file.
            let [a, b] = [self, other].map(|record| shown(record, name));
            let group = format!("tables/{name}/");
            a.split('@').next() != b.split('@').next() || !self.arrays.below(&group).eq(other.arrays.below(&group))
        };
        let mut differences: Vec<_> = names
            .filter(|name| !INCIDENTAL.contains(&name.as_str()) && differs(name))
            .map(|name| (name.clone(), shown(self, name), shown(other, name)))
            .collect();
        if !self.arrays.below("observations/").eq(other.arrays.below("observations/")) {
            let [a, b] = [self, other].map(|record| match record.arrays.get("observations/values") {
                Some(_) => record.text("observations_name").unwrap_or("given".into()),
                None => "not given".into(),
            });
            differences.push((spell("--observe"), a, b));
        }
        differences.iter_mut().filter(|(_, a, b)| a == b).for_each(|(_, _, b)| b.push_str(" with other numbers"));
        differences
    }

    pub(super) fn write(&self, file: &hdf5::File) -> hdf5::Result<()> {
        fn put<T: hdf5::H5Type>(file: &hdf5::File, name: &str, value: T) -> hdf5::Result<()> {
            file.new_attr::<T>().create(name)?.write_scalar(&value)
        }
        self.arrays.write(file)?;
        self.attributes.iter().try_for_each(|(name, value)| match (value.as_str(), value.as_u64()) {
            (Some(text), _) => put(file, name, text.parse::<VarLenUnicode>().map_err(|error| error.to_string())?),
            (_, Some(seed)) if name == "seed" => put(file, name, seed),
            (_, Some(integer)) => put(file, name, integer as i64),
            _ => put(file, name, value.as_f64().unwrap_or_default()),
        })
    }

    /// Reads the attributes of this format, and passes over any that a user has added.
    pub(super) fn read(file: &hdf5::File) -> hdf5::Result<Self> {
        let names = "format format_version program_version command surface_name probes_name beta nu kappa range sigma \
                     anisotropy direction_x direction_y direction_z boundary level degree seed tol method sinc_nodes \
                     splitting noise sqrt_terms noise_level noise_version preconditioner rhs transform \
                     scale patch_size split triangles observations_name total_variance chosen_preconditioner \
                     covariance_error";
        let present = file.attr_names()?;
        let mut record = Self { arrays: Arrays::read(file)?, ..Self::default() };
        for name in names.split(' ').filter(|name| present.iter().any(|other| other == name)) {
            let attribute = file.attr(name)?;
            let text = |bytes: &[u8]| Value::from(String::from_utf8_lossy(bytes));
            let value = match attribute.dtype()?.to_descriptor()? {
                TypeDescriptor::Integer(_) => attribute.read_scalar::<i64>()?.into(),
                TypeDescriptor::Unsigned(_) => attribute.read_scalar::<u64>()?.into(),
                TypeDescriptor::Float(_) => attribute.read_scalar::<f64>()?.into(),
                TypeDescriptor::VarLenAscii => text(attribute.read_scalar::<VarLenAscii>()?.as_bytes()),
                _ => text(attribute.read_scalar::<VarLenUnicode>()?.as_bytes()),
            };
            record.attributes.insert(name.into(), value);
        }
        Ok(record)
    }
}

/// The component of a table of directions that belongs to an attribute.
fn component(name: &str) -> usize {
    DIRECTION.iter().position(|&other| other == name).unwrap_or(0)
}

//! The root attributes: all that is needed to repeat a run.

use std::str::FromStr;

use hdf5::types::{TypeDescriptor, VarLenAscii, VarLenUnicode};
use serde_json::{Map, Value};

use crate::field::{Formula, Model, NOISE_VERSION, Options, Problem};
use crate::{Error, Result};

pub(super) const FORMAT: &str = "isofield-ensemble";
pub(super) const FORMAT_VERSION: u64 = 1;
const DIRECTION: [&str; 3] = ["direction_x", "direction_y", "direction_z"];
/// Attributes that follow from others, or that do not change what a sample is.
const INCIDENTAL: [&str; 6] = ["program_version", "surface_name", "probes_name", "preconditioner", "nu", "range"];

/// Named numbers and texts. A formula is a number where it is constant, and its text otherwise.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Record(Map<String, Value>);

impl Record {
    /// The record of samples from the sequence of `seed`.
    pub fn of_samples(problem: &Problem, seed: u64) -> Self {
        Self::new(problem, "sample", seed)
    }

    /// The record of the solution for the load `rhs`.
    pub fn of_solution(problem: &Problem, rhs: &Formula) -> Self {
        Self::new(problem, "solve", 0).with("rhs", Some(formula(rhs)))
    }

    fn new(problem: &Problem, command: &str, seed: u64) -> Self {
        let (options, anisotropy) = (&problem.options, problem.anisotropy.as_ref());
        let record = Self(Map::new())
            .with("format", Some(FORMAT))
            .with("format_version", Some(FORMAT_VERSION))
            .with("program_version", Some(env!("CARGO_PKG_VERSION")))
            .with("command", Some(command))
            .with("beta", Some(problem.beta))
            .with("nu", problem.nu())
            .with("kappa", Some(formula(&problem.kappa)))
            .with("range", problem.range())
            .with("sigma", problem.sigma.as_ref().map(formula))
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
            .with("anisotropy", anisotropy.map(|given| formula(&given.ratio)));
        (0..3).fold(record, |record, k| record.with(DIRECTION[k], anisotropy.map(|given| formula(&given.direction[k]))))
    }

    /// Adds an attribute, if there is a value.
    pub fn with(mut self, name: &str, value: Option<impl Into<Value>>) -> Self {
        self.0.extend(value.map(|value| (name.to_owned(), value.into())));
        self
    }

    pub fn attributes(&self) -> &Map<String, Value> {
        &self.0
    }

    /// An attribute as it would be typed on the command line.
    pub fn text(&self, name: &str) -> Option<String> {
        self.0.get(name).map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    }

    pub fn optional<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        let unreadable = |text| Error::Input(format!("the attribute {name} has the unknown value `{text}`"));
        self.text(name).map(|text| text.parse().map_err(|_| unreadable(text))).transpose()
    }

    pub fn required<T: FromStr>(&self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| Error::Input(format!("the attribute {name} is missing")))
    }

    pub fn holds_samples(&self) -> bool {
        !self.0.contains_key("rhs")
    }

    /// The components of the direction of anisotropy, with commas between them.
    pub fn direction(&self) -> Option<String> {
        Some(DIRECTION.iter().map(|name| self.text(name)).collect::<Option<Vec<_>>>()?.join(","))
    }

    /// The model and the options that were recorded.
    pub fn statement(&self) -> Result<(Model, Options)> {
        let mut model = Model::default()
            .beta(self.required("beta")?)
            .kappa(self.required::<Formula>("kappa")?)
            .boundary(self.required("boundary")?);
        if let Some(sigma) = self.optional::<Formula>("sigma")? {
            model = model.sigma(sigma);
        }
        if let Some(ratio) = self.optional::<Formula>("anisotropy")? {
            let [x, y, z] = DIRECTION.map(|name| self.required::<Formula>(name));
            model = model.anisotropy(ratio, [x?, y?, z?]);
        }
        let options = Options {
            level: Some(self.required("level")?),
            degree: self.required("degree")?,
            tol: self.required("tol")?,
            method: self.required("method")?,
            sinc_nodes: self.optional("sinc_nodes")?,
            splitting: self.required("splitting")?,
            noise: self.required("noise")?,
            sqrt_terms: self.optional("sqrt_terms")?,
            preconditioner: self.required("preconditioner")?,
            threads: None,
            noise_level: Some(self.required("noise_level")?),
        };
        Ok((model, options))
    }

    /// The attributes that make the samples of `other` different ones: the name, this value and the other's.
    pub(super) fn differences(&self, other: &Self) -> Vec<(String, String, String)> {
        let names = self.0.keys().chain(other.0.keys().filter(|name| !self.0.contains_key(*name)));
        let shown = |record: &Self, name: &str| record.text(name).unwrap_or_else(|| "not given".into());
        names
            .filter(|name| !INCIDENTAL.contains(&name.as_str()) && self.0.get(*name) != other.0.get(*name))
            .map(|name| (name.clone(), shown(self, name), shown(other, name)))
            .collect()
    }

    pub(super) fn write(&self, file: &hdf5::File) -> hdf5::Result<()> {
        fn put<T: hdf5::H5Type>(file: &hdf5::File, name: &str, value: T) -> hdf5::Result<()> {
            file.new_attr::<T>().create(name)?.write_scalar(&value)
        }
        self.0.iter().try_for_each(|(name, value)| match (value.as_str(), value.as_u64()) {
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
                     splitting noise sqrt_terms noise_level noise_version preconditioner rhs";
        let present = file.attr_names()?;
        let mut record = Self(Map::new());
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
            record.0.insert(name.into(), value);
        }
        Ok(record)
    }
}

fn formula(formula: &Formula) -> Value {
    formula.constant().map_or_else(|| formula.to_string().into(), Value::from)
}

//! The options that state the model, and the files that they name.

use std::path::{Path, PathBuf};

use clap::Args;

use super::arguments::{MethodArguments, choice};
use super::surface::SurfaceArguments;
use crate::field::{Boundary, Formula, Model, Observations, Options, Problem, Purpose, file_and_name};
use crate::monitor::Monitor;
use crate::output::ensemble::{Record, Stored, is_hdf5};
use crate::parallel::{Communicator, Resources};
use crate::surface::{Surface, watch};
use crate::{Error, Result};

// The options of every command that solves. As a doc comment, this would replace each command's own in the help.
#[derive(Args)]
pub(super) struct ProblemArguments {
    #[command(flatten)]
    pub geometry: SurfaceArguments,
    #[command(flatten)]
    pub model: ModelArguments,
    #[command(flatten)]
    pub method: MethodArguments,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Model (an EXPR is a number, a formula in x, y, z, or @FILE:NAME for a column or array)")]
pub(super) struct ModelArguments {
    /// The power β of the operator [default: 1]
    #[arg(long, value_name = "B", allow_hyphen_values = true)]
    beta: Option<f64>,
    /// The smoothness ν = 2β − 1, in place of --beta
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    nu: Option<f64>,
    /// The inverse length κ
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, value_parser = parameter)]
    kappa: Option<String>,
    /// The range √(8ν)/κ, in place of --kappa [default: a fifth of the diameter]
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, value_parser = parameter)]
    range: Option<String>,
    /// The standard deviation that the field would have on a plane [default: unscaled white noise]
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, value_parser = parameter)]
    sigma: Option<String>,
    /// The ratio of the range along --direction to that across it
    #[arg(long, value_name = "RATIO", allow_hyphen_values = true, value_parser = parameter)]
    anisotropy: Option<String>,
    /// The direction of the anisotropy, as three EXPRs, or as @FILE:NAME for an array of vectors
    #[arg(long, value_name = "EX,EY,EZ", allow_hyphen_values = true, requires = "anisotropy")]
    #[arg(value_parser = direction)]
    direction: Option<String>,
    /// The condition on free edges; robin keeps the standard deviation near sigma
    #[arg(long, default_value_t, value_parser = choice::<Boundary>(Boundary::NAMES))]
    boundary: Boundary,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Data")]
pub(super) struct ObserveArgument {
    /// Condition on a table of points with the columns `value` and, unless all are exact, `error`
    #[arg(long, value_name = "DATA.csv")]
    observe: Option<PathBuf>,
}

/// Checks a formula at once. A file has to wait for the surface.
fn parameter(text: &str) -> Result<String> {
    if text.starts_with('@') { Ok(text.into()) } else { Formula::parse(text).map(|_| text.into()) }
}

fn direction(text: &str) -> Result<String> {
    if text.contains('@') { Ok(text.into()) } else { Formula::parse_triple(text).map(|_| text.into()) }
}

/// The rows that a command is to compute.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub count: u64,
    /// If this file exists, what would be chosen automatically follows it.
    pub resumed: Option<&'a Path>,
}

impl ProblemArguments {
    /// Opens the surface `name` and all that the model names. Collective.
    pub fn open(
        &self,
        name: &Path,
        observe: Option<&ObserveArgument>,
        mut options: Options,
        (world, monitor): (&Communicator, &Monitor),
        Rows { count, resumed }: Rows,
    ) -> Result<Problem> {
        self.method.limit_threads(world);
        let ranks_per_field = self.method.ranks_per_field;
        let (ranks, resources) =
            (world.size().max(ranks_per_field.unwrap_or(1)), Resources::of(world, options.threads));
        let purpose = Purpose { samples: count, ranks, ranks_per_field, resources };
        let model = |surface: &Surface| self.model.on(surface);
        let surface = self.geometry.open(name, (&model, &purpose), &mut options, (world, monitor), resumed)?;
        let problem = || Problem::new(&surface, &self.model_on(&surface, observe)?, &options, monitor);
        world.agree(watch::under(monitor, problem))
    }

    /// The model, with the files that it names.
    pub fn model_on(&self, surface: &Surface, observe: Option<&ObserveArgument>) -> Result<Model> {
        let data = observe.and_then(|given| given.observe.as_ref()).map(|path| observations(path, surface));
        Ok(data.transpose()?.into_iter().fold(self.model.on(surface)?, Model::observe))
    }
}

impl ModelArguments {
    fn on(&self, surface: &Surface) -> Result<Model> {
        let read = |name: &str, text: &Option<String>| {
            let read = |text: &String| match ensemble_named(text) {
                Some(path) => {
                    from_ensemble(path, name, |record| record.formula(name)).map(|formula| formula.read_from(path))
                }
                None => Formula::open(text, surface),
            };
            text.as_ref().map(read).transpose()
        };
        let model = Model::default().boundary(self.boundary);
        let model = self.beta.into_iter().fold(model, Model::beta);
        let model = self.nu.into_iter().fold(model, Model::nu);
        let model = read("kappa", &self.kappa)?.into_iter().fold(model, Model::kappa);
        let model = read("range", &self.range)?.into_iter().fold(model, Model::range);
        let model = read("sigma", &self.sigma)?.into_iter().fold(model, Model::sigma);
        let direction = self.direction.as_ref().map(|text| match ensemble_named(text) {
            Some(path) => {
                from_ensemble(path, "direction", Record::direction).map(|parts| parts.map(|part| part.read_from(path)))
            }
            None => Formula::open_direction(text, surface),
        });
        Ok(match (read("anisotropy", &self.anisotropy)?, direction.transpose()?) {
            (Some(ratio), Some(direction)) => model.anisotropy(ratio, direction),
            (Some(ratio), None) if ratio.constant() != Some(1.0) => model.anisotropy(ratio, [0.0; 3]),
            _ => model,
        })
    }
}

fn observations(path: &Path, surface: &Surface) -> Result<Observations> {
    if is_hdf5(path) {
        from_ensemble(path, "observations", Record::observations).map(|data| data.read_from(path))
    } else {
        Observations::open(path, surface)
    }
}

/// The file of `@FILE.h5`.
fn ensemble_named(text: &str) -> Option<&Path> {
    Some(file_and_name(text.strip_prefix('@')?).0).filter(|path| is_hdf5(path))
}

/// A part of the model of an ensemble file, so that the file alone is enough to repeat or finish its run.
fn from_ensemble<T>(path: &Path, name: &str, part: impl Fn(&Record) -> Result<Option<T>>) -> Result<T> {
    let hint = if name == "range" { ", but only kappa: give it to --kappa" } else { "" };
    part(&Stored::open(path)?.header.record)?
        .ok_or_else(|| Error::Input(format!("{} has no {name}{hint}", path.display())))
}

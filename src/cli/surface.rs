//! The SURFACE of a command: its options, how it is opened, and what the plan says of it.

use std::path::Path;

use clap::Args;
use serde_json::{Value, json};

use super::arguments::choice;
use super::console::{self, Table};
use super::signals;
use crate::field::{ModelOn, Options, Problem, Purpose};
use crate::monitor::Monitor;
use crate::output::ensemble::{Header, Stored, is_hdf5};
use crate::parallel::Communicator;
use crate::surface::{Source, Surface, SurfaceOptions, Triangles, watch};
use crate::{Error, Result};

#[derive(Args, Default)]
#[command(next_help_heading = "Surface")]
pub(super) struct SurfaceArguments {
    /// Multiply the surface's coordinates; all other lengths and points are in the new unit [default: 1]
    #[arg(long, value_name = "F", allow_hyphen_values = true)]
    scale: Option<f64>,
    /// The side of the patches made from trimmed CAD, or from a mesh's long faces [default: from the range]
    #[arg(long, value_name = "H", allow_hyphen_values = true)]
    patch_size: Option<f64>,
    /// Cut each patch into 2^K × 2^K patches; -j then counts within these [default: 0]
    #[arg(long, value_name = "K")]
    split: Option<u32>,
    /// Keep each triangle of a mesh as one element, or split it into three patches [default: whole if the mesh resolves
    /// the range and none of -j, -p, --patch-size, --split and --noise-level is given]
    #[arg(long, value_parser = choice::<Triangles>(Triangles::NAMES))]
    triangles: Option<Triangles>,
}

impl SurfaceArguments {
    pub fn are_given(&self) -> bool {
        self.scale.is_some() || self.patch_size.is_some() || self.split.is_some() || self.triangles.is_some()
    }

    pub fn options(&self) -> SurfaceOptions {
        SurfaceOptions {
            scale: self.scale.unwrap_or(1.0),
            patch_size: self.patch_size,
            split: self.split.unwrap_or(0),
            triangles: self.triangles,
            ..SurfaceOptions::default()
        }
    }

    /// Opens a surface in the patches that suit the model, and prints its warnings on the first rank. The `options` get
    /// what a covariance error settles. Collective.
    ///
    /// If the file `resumed` exists, what would be chosen automatically follows it.
    pub fn open(
        &self,
        name: &Path,
        (model, purpose): (ModelOn, &Purpose),
        options: &mut Options,
        (world, monitor): (&Communicator, &Monitor),
        resumed: Option<&Path>,
    ) -> Result<Surface> {
        let (mut wanted, earlier) = (self.options(), Earlier::find(resumed, world));
        let error = options.covariance_error.take_if(|_| earlier.is_some());
        if let Some(earlier) = &earlier {
            options.level.get_or_insert(earlier.level);
            error.inspect(|_| options.follow(earlier.level, earlier.degree, earlier.tol));
            wanted.patch_size = wanted.patch_size.or(earlier.patch_size);
            wanted.triangles = wanted.triangles.or(earlier.is_whole.then_some(Triangles::Whole));
        }
        if options.names_space() || self.split.is_some() {
            wanted.triangles.get_or_insert(Triangles::Split);
        }
        let source = world.agree(watch::under(monitor, || source(name, &wanted)))?;
        let digest = source.trimmed().map(|part| part.digest());
        let build = || {
            let (surface, chosen) = purpose.discretisation(&source.build(monitor)?, model, options, monitor)?;
            *options = chosen;
            Ok(surface)
        };
        let surface = match (digest, resumed.filter(|_| earlier.is_some())) {
            (None, _) => world.agree(build())?,
            (Some(digest), Some(path)) => {
                on_first_rank(name, &wanted, world, || resumed_part(name, digest, &wanted, path))?
            }
            (Some(_), None) => signals::while_catching(|| on_first_rank(name, &wanted, world, build))?,
        };
        if options.covariance_error.is_some() {
            let mut chosen = vec![options.level.unwrap_or(0).into(), options.degree as f64, options.tol];
            world.broadcast(0, &mut chosen);
            options.follow(chosen[0] as u32, chosen[1] as usize, chosen[2]);
        }
        options.covariance_error = options.covariance_error.or(error);
        surface.warnings().iter().filter(|_| world.rank() == 0).for_each(console::warn);
        Ok(surface)
    }
}

/// A surface file, a built-in shape, or the surface of an ensemble file.
pub(super) fn source(name: &Path, options: &SurfaceOptions) -> Result<Source> {
    if is_hdf5(name) {
        Source::stored(&name.to_string_lossy(), &Stored::open(name)?.header.surface, options)
    } else {
        Source::open(name, options)
    }
}

/// The first rank makes the patches of a CAD part, and the others are sent them. Collective.
fn on_first_rank(
    name: &Path,
    wanted: &SurfaceOptions,
    world: &Communicator,
    make: impl FnOnce() -> Result<Surface>,
) -> Result<Surface> {
    let made = world.agree((world.rank() == 0).then(make).transpose())?;
    let mut text =
        made.iter().filter(|_| world.size() > 1).flat_map(|surface| surface.to_geopdes().into_bytes()).collect();
    world.broadcast(0, &mut text);
    world.agree(made.map_or_else(|| stored_part(name, wanted, &String::from_utf8_lossy(&text)), Ok))
}

fn stored_part(name: &Path, wanted: &SurfaceOptions, text: &str) -> Result<Surface> {
    let surface = Surface::from_stored(text)?;
    let patch_size = surface.approximation().map(|approximation| approximation.patch_size);
    Ok(surface.made_by(&name.to_string_lossy(), SurfaceOptions { patch_size, triangles: None, ..wanted.clone() }))
}

/// The patches in the file that is resumed, if they were made from this part by these options.
fn resumed_part(name: &Path, digest: u64, wanted: &SurfaceOptions, path: &Path) -> Result<Surface> {
    let Header { record, surface, .. } = Stored::open(path)?.header;
    let surface = stored_part(name, wanted, &surface)?;
    let options = [
        ("--scale", record.optional("scale")?.unwrap_or(1.0), wanted.scale),
        ("--split", record.optional("split")?.unwrap_or(0.0), wanted.split.into()),
        ("--patch-size", surface.options().patch_size.unwrap_or(0.0), wanted.patch_size.unwrap_or(0.0)),
    ];
    let difference = match options.into_iter().find(|(_, stored, given)| stored != given) {
        _ if surface.approximation().is_none_or(|approximation| approximation.digest != digest) => {
            format!("its surface is not the part that {} holds", name.display())
        }
        Some((option, stored, given)) => format!("{option} is {stored} in the file but {given} here"),
        None => return Ok(surface),
    };
    let path = path.display();
    Err(Error::Input(format!(
        "cannot resume {path}: {difference}. `isofield info {path}` gives the command that finishes it"
    )))
}

/// What was chosen for the file that is resumed.
struct Earlier {
    level: u32,
    degree: usize,
    tol: f64,
    is_whole: bool,
    patch_size: Option<f64>,
}

impl Earlier {
    /// The first rank looks, for all. A file that it cannot read is left to the run, which says why.
    fn find(path: Option<&Path>, world: &Communicator) -> Option<Self> {
        let path = path?;
        let read = || {
            let record = Stored::open(path).ok()?.header.record;
            let is_whole = record.optional("triangles").ok()? == Some(Triangles::Whole);
            let [level, degree, tol] = ["level", "degree", "tol"].map(|name| record.required::<f64>(name).ok());
            Some(vec![level?, degree?, tol?, is_whole.into(), record.optional("patch_size").ok()?.unwrap_or(0.0)])
        };
        let mut numbers = (world.rank() == 0).then(read).flatten().unwrap_or_default();
        world.broadcast(0, &mut numbers);
        let [level, degree, tol, whole, size] = numbers.try_into().ok()?;
        let (is_whole, patch_size) = (whole > 0.0, (size > 0.0).then_some(size));
        Some(Self { level: level as u32, degree: degree as usize, tol, is_whole, patch_size })
    }
}

/// Adds the rows on how the patches were made, and on a cheaper space.
pub(super) fn describe(problem: &Problem, table: &mut Table) {
    problem.surface.account().into_iter().for_each(|(label, text)| table.row(label, text));
    problem.advice.iter().for_each(|advice| table.row("hint", advice));
}

/// The keys that `info --json` has for how the patches were made.
pub(super) fn as_json(surface: &Surface) -> Value {
    let SurfaceOptions { scale, patch_size, split, triangles, .. } = surface.options();
    let approximation = surface.approximation();
    json!({
        "scale": scale,
        "patch_size": patch_size.or(approximation.map(|given| given.patch_size)),
        "split": split,
        "triangles": triangles.map(|triangles| triangles.to_string()),
        "approximation": approximation.map(|given| json!({ "faces": given.faces, "distance": given.distance, "area_error": given.area_error })),
    })
}

//! `isofield convert`

use std::path::PathBuf;

use clap::Args;

use super::arguments::SURFACE_HELP;
use super::console::{self, Table};
use super::progress::Progress;
use super::surface::SurfaceArguments;
use crate::field::{Formula, Model, Options, Purpose};
use crate::output::Destination;
use crate::parallel::Communicator;
use crate::{Error, Result};

const EXAMPLES: &str = "\
The patches are those that `sample` would take with the same options and no -j.

Examples:
  isofield convert part.step --scale 0.001 --range 0.02 -o part.dat
  isofield convert sphere --split 3 -o sphere.dat";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[arg(help = SURFACE_HELP)]
    surface: PathBuf,
    /// The GeoPDEs file
    #[arg(short, long, value_name = "FILE.dat")]
    output: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    /// Choose the size of the patches for this range [default: a fifth of the diameter]
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, conflicts_with = "patch_size")]
    range: Option<Formula>,
    #[command(flatten)]
    geometry: SurfaceArguments,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let Arguments { surface: name, output, force, range, geometry } = arguments;
    if !output.extension().is_some_and(|ending| ["dat", "txt"].iter().any(|known| ending.eq_ignore_ascii_case(known))) {
        return Err(Error::Input(format!("{} would hold GeoPDEs text: end its name in .dat", output.display())));
    }
    let destination = Destination::new(&output, force, &[&name])?;
    let model = range.into_iter().fold(Model::default(), Model::range);
    let (alone, mut options) = (Communicator::solo(), Options::default());
    let (purpose, progress) = (Purpose::alone(1, &options), Progress::start(&alone));
    let surface =
        geometry.open(&name, (&|_| Ok(model.clone()), &purpose), &mut options, (&alone, &progress.monitor), None)?;
    drop(progress);
    destination.write_bytes(|append| append(surface.to_geopdes().as_bytes()))?;
    let mut table = Table::default();
    surface.report().lines.iter().for_each(|(label, text)| table.row(label, text));
    table.row("wrote", output.display());
    console::note(table);
    Ok(())
}

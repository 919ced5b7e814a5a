//! `isofield eval`

use std::path::PathBuf;

use clap::Args;

use super::console;
use super::extract::Extraction;
use crate::Result;
use crate::output::units::counted;
use crate::output::{Destination, Site, Source, table};
use crate::surface::{Location, Locator, far_points_warning, read_points};

const EXAMPLES: &str = "\
Formats:
  .csv  one line a point, with the columns x,y,z,sample_0,…
  .h5   /values [sample, point], with /index and /points

Examples:
  isofield eval sphere.h5 --points stations.csv -o values.csv
  isofield eval part.h5 --points part.obj --samples 0-99 --transform 'exp(u)' -o conductivity.h5";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A table with the columns x, y, z (or lat, lon in degrees, on a sphere), or a mesh file, whose vertices keep
    /// their order. Each point takes the value at the nearest point of the surface
    #[arg(long, value_name = "POINTS")]
    points: PathBuf,
    #[command(flatten)]
    extraction: Extraction,
}

type Writer = fn(&Source, &[Site], Destination) -> Result<()>;

pub(super) fn run(Arguments { points, extraction }: Arguments) -> Result<()> {
    let write = extraction.format::<Writer>(&[
        ("csv", table::write_csv),
        ("h5", table::write_hdf5),
        ("hdf5", table::write_hdf5),
    ])?;
    extraction.run(Some(&points), |source, destination| {
        source.require_fields()?;
        let surface = source.ensemble.surface();
        let points = read_points(&points, surface)?;
        let locations = Locator::new(surface).nearest_all(&points);
        far_points_warning(surface, &locations).iter().for_each(console::warn);
        let site = |(Location { patch, u, v, .. }, point)| Site { patch, u, v, point };
        let sites: Vec<Site> = locations.into_iter().zip(points).map(site).collect();
        write(&source, &sites, destination)?;
        Ok(format!("{} at {}", counted(source.rows.len() as u64, "sample"), counted(sites.len() as u64, "point")))
    })
}

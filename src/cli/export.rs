//! `isofield export`

use clap::Args;

use super::console;
use super::extract::Extraction;
use crate::output::gallery::{Appearance, write_png};
use crate::output::picture::{ColourRange, Size, Up, View};
use crate::output::units::counted;
use crate::output::{Destination, Mesh, Source, vtk};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Formats:
  .vtkhdf  one mesh, with the samples as time steps, and the moments where stored
  .vtu     one mesh, with an array for each sample, and the moments where stored
  .png     a shaded view of the first finished sample, or a panel for each of --samples

Examples:
  isofield export torus.h5 -o torus.vtkhdf
  isofield export torus.h5 --samples 0-5 --transform 'u > 1' --view 30,50 -o excursions.png";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    extraction: Extraction,
    /// The level of the mesh, which has 2^LEVEL cells along each side of a patch [default: the file's level; for a
    /// picture, what its pixels can show]
    #[arg(long, value_name = "LEVEL")]
    resolution: Option<u32>,
    #[command(flatten)]
    picture: Picture,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Pictures")]
struct Picture {
    /// The viewer's longitude and latitude in degrees [default: -58,26, or face on for a flat surface]
    #[arg(long, value_name = "AZIMUTH,ELEVATION", allow_hyphen_values = true)]
    view: Option<View>,
    /// The axis that points up: x, y or z [default: z]
    #[arg(long, value_name = "AXIS")]
    up: Option<Up>,
    /// The size of the whole picture in pixels [default: 960x800 for one panel]
    #[arg(long, value_name = "WIDTHxHEIGHT")]
    size: Option<Size>,
    /// The values at the ends of the colour bar [default: those of the data, centred on 0 if they have both signs]
    #[arg(long, alias = "color-range", value_name = "LOW,HIGH", allow_hyphen_values = true)]
    colour_range: Option<ColourRange>,
    /// The title of each panel [default: the sample and the model]
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
}

type MeshWriter = fn(&Source, &Mesh, Destination) -> Result<()>;

pub(super) fn run(Arguments { extraction, resolution, picture }: Arguments) -> Result<()> {
    let formats: [(_, Option<MeshWriter>); 3] =
        [("vtkhdf", Some(vtk::write_vtkhdf)), ("vtu", Some(vtk::write_vtu)), ("png", None)];
    let mesh_writer = extraction.format(&formats)?;
    if mesh_writer.is_some() && picture != Picture::default() {
        return Err(Error::Input(
            "--view, --up, --size, --colour-range and --title are for pictures: leave them out, or write a .png".into(),
        ));
    }
    extraction.run(None, |mut source, destination| {
        let has_moments = !source.moments(&[])?.is_empty();
        if !has_moments {
            source.require_fields()?;
        }
        let what = |source: &Source| match source.rows.len() {
            0 => "the moments".into(),
            count => counted(count as u64, "sample"),
        };
        if let Some(write) = mesh_writer {
            if has_moments && source.transform.is_some() {
                console::warn("the arrays `mean` and `variance` are those of u, before the transform");
            }
            let mesh = Mesh::new(source.ensemble.surface(), resolution.unwrap_or(source.ensemble.basis().level))?;
            write(&source, &mesh, destination)?;
            return Ok(format!("{} on {}", what(&source), counted(mesh.nodes.len() as u64, "node")));
        }
        if extraction.samples.is_none() {
            source.rows.truncate(1);
        }
        let Picture { view, up, size, colour_range: range, title } = picture;
        let up = up.unwrap_or_default();
        let view = view.map_or_else(|| View::suited_to(source.ensemble.surface(), up), |view| View { up, ..view });
        write_png(&source, &Appearance { view, size, range, title, resolution }, destination)?;
        Ok(format!("a picture of {}", what(&source)))
    })
}

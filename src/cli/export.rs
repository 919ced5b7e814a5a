//! `isofield export`

use std::path::PathBuf;

use clap::Args;

use super::console;
use super::extract::Extraction;
use crate::output::gallery::{Appearance, picture_of};
use crate::output::picture::{ColourRange, Size, Up, View};
use crate::output::vtk::{Association, DataArray, UnstructuredGrid, write_vtkhdf, write_vtu};
use crate::output::{Destination, Source, SurfaceMesh, write_stl};
use crate::units::counted;
use crate::{Error, Result};

const EXAMPLES: &str = "\
Formats:
  .vtkhdf  one mesh, with the samples as time steps, and the moments where stored. Needs VTK 9.3 (ParaView 5.12)
  .vtu     one mesh, with an array for each sample, and the moments where stored
  .png     a shaded view of the first finished sample, or a panel for each of --samples; with --record, or if the
           file holds nothing else to show, a histogram and the running mean of each record
  .stl     a displaced surface
  .csv     the records, with a line for each sample

Examples:
  isofield export torus.h5 -o torus.vtkhdf
  isofield export torus.h5 --samples 0-5 --transform 'u > 1' --view 30,50 -o excursions.png
  isofield export study.h5 --record peak -o peak.png
  isofield export sphere.h5 --displace --transform '0.1*u' -o 'grain-{}.stl'";

/// In the name of the output, it stands for the sample.
const PLACEHOLDER: &str = "{}";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    extraction: Extraction,
    /// The level of the mesh, which has 2^LEVEL cells along each side of a patch [default: the file's level; for a
    /// picture, what its pixels can show]
    #[arg(long, value_name = "LEVEL")]
    resolution: Option<u32>,
    /// Move the surface along its normal by the field, after any transform. An .stl or .vtu holds one shape: that of
    /// the first sample, or with {} in its name, one file for each
    #[arg(long)]
    displace: bool,
    /// Write this record in place of the fields, to a .png or .csv; may be repeated [default for a .csv: all]
    #[arg(long, value_name = "NAME")]
    record: Vec<String>,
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

#[derive(Clone, Copy, PartialEq)]
enum Format {
    VtkHdf,
    Vtu,
    Stl,
    Png,
    Csv,
}

pub(super) fn run(Arguments { extraction, resolution, displace, record, picture }: Arguments) -> Result<()> {
    let format = extraction.format(&[
        ("vtkhdf", Format::VtkHdf),
        ("vtu", Format::Vtu),
        ("png", Format::Png),
        ("stl", Format::Stl),
        ("csv", Format::Csv),
    ])?;
    if !record.is_empty() || format == Format::Csv || format == Format::Png && extraction.has_only_records() {
        let is_plain = !displace && resolution.is_none() && picture == Picture::default();
        if !is_plain || !matches!(format, Format::Png | Format::Csv) {
            return Err(Error::Input(
                "records go to a .png or a .csv, and take none of the options for meshes and views: leave those out"
                    .into(),
            ));
        }
        let records = extraction.records(&record)?;
        return extraction.write(&extraction.output, None, |destination| match format {
            Format::Csv => destination.write_bytes(|append| records.write_table(append)).map(|()| "the records".into()),
            _ => records.picture()?.write_png(destination).map(|()| "a picture of the records".into()),
        });
    }
    if format != Format::Png && picture != Picture::default() {
        return Err(Error::Input(
            "--view, --up, --size, --colour-range and --title are for pictures: leave them out, or write a .png".into(),
        ));
    } else if format == Format::Stl && !displace {
        return Err(Error::Input("an STL file holds a shape and no values: add --displace, or write a .vtu".into()));
    }
    let mut source = extraction.open()?;
    if displace || source.moments(&[])?.is_empty() {
        source.require_fields()?;
    }
    if displace && matches!(format, Format::Stl | Format::Vtu) {
        return write_shapes(&extraction, source, resolution, format);
    }
    if format == Format::Png && extraction.samples.is_none() {
        source.rows.truncate(1);
    }
    let what =
        if source.rows.is_empty() { "the moments".into() } else { counted(source.rows.len() as u64, source.noun()) };
    extraction.write(&extraction.output, None, |destination| {
        if format == Format::Png {
            let Picture { view, up, size, colour_range: range, title } = picture;
            let appearance = Appearance { view, up: up.unwrap_or_default(), size, range, title, resolution, displace };
            picture_of(&source, &appearance)?.write_png(destination)?;
            return Ok(format!("a picture of {what}"));
        }
        source.moments_warning()?.iter().for_each(console::warn);
        let mesh = source.space.mesh(resolution)?;
        if format == Format::Vtu {
            write_samples(&source, &mesh, &UnstructuredGrid::of(&mesh), destination)?;
        } else {
            write_vtkhdf(&source, &mesh, displace, destination)?.iter().for_each(console::warn);
            if source.rows.len() > 1 {
                console::note(
                    "note: readers before VTK 9.3 (ParaView 5.12) show only the first sample; for those, write a .vtu",
                );
            }
        }
        Ok(format!("{what} on {}", counted(mesh.mesh.nodes.len() as u64, "node")))
    })
}

fn write_samples(source: &Source, mesh: &SurfaceMesh, grid: &UnstructuredGrid, destination: Destination) -> Result<()> {
    let moments = source.moments(&mesh.mesh.nodes)?.into_iter().map(|(name, values)| DataArray::Reals(name, values));
    let values = |position| source.read(position, |row| mesh.of(row));
    write_vtu(grid, source, Association::Points, &values, &Vec::from_iter(moments), destination)
}

/// One file for each displaced surface.
fn write_shapes(extraction: &Extraction, mut source: Source, resolution: Option<u32>, format: Format) -> Result<()> {
    let pattern = extraction.output.to_str().filter(|name| name.contains(PLACEHOLDER));
    if pattern.is_none() && source.rows.len() > 1 && extraction.samples.is_some() {
        return Err(Error::Input(format!(
            "{} can hold one displaced surface: list one sample, put {PLACEHOLDER} in its name for a file each, or \
             write a .vtkhdf",
            extraction.output.display()
        )));
    } else if pattern.is_none() {
        source.rows.truncate(1);
    }
    source.moments_warning()?.filter(|_| format == Format::Vtu).iter().for_each(console::warn);
    let mesh = source.space.mesh(resolution)?;
    for row in std::mem::take(&mut source.rows) {
        source.rows = vec![row];
        let sample = source.ensemble.indices()[row];
        let output = pattern.map(|name| PathBuf::from(name.replace(PLACEHOLDER, &sample.to_string())));
        extraction.write(output.as_ref().unwrap_or(&extraction.output), None, |destination| {
            let moved = mesh.displaced(&source.read(0, |row| mesh.of(row))?)?;
            mesh.displacement_warning(&moved).iter().for_each(console::warn);
            if format == Format::Stl {
                write_stl(&moved, &mesh.triangles(), destination)?;
            } else {
                let mut grid = UnstructuredGrid::of(&mesh);
                grid.points = moved;
                write_samples(&source, &mesh, &grid, destination)?;
            }
            Ok(format!("the surface displaced by {} {sample}", source.noun()))
        })?;
    }
    Ok(())
}

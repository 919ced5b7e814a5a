//! `isofield eval`

use std::path::PathBuf;

use clap::{ArgGroup, Args};

use super::console;
use super::extract::Extraction;
use crate::output::table::{Labels, write_csv, write_hdf5};
use crate::output::vtk::{Association, DataArray, UnstructuredGrid, VERTEX, write_vtu};
use crate::surface::{Element, Mesh, read_mesh};
use crate::units::counted;
use crate::{Error, Result};

const EXAMPLES: &str = "\
Formats:
  .csv  one line a point or face, with the columns x,y,z,sample_0,…
  .h5   /values [sample, point or face], with /index, /points and the model
  .vtu  your own mesh, in its order, with an array for each sample

Examples:
  isofield eval sphere.h5 --points stations.csv --labels -o values.csv
  isofield eval part.h5 --points part.msh -o nodes.vtu
  isofield eval part.h5 --cells part.msh --samples 0-99 --transform 'exp(u)' -o conductivity.h5";

#[derive(Args)]
#[command(after_help = EXAMPLES, group = ArgGroup::new("places").args(["points", "cells"]).required(true))]
pub(super) struct Arguments {
    /// A table with the columns x, y, z (or lat, lon in degrees, on a sphere), or a mesh file, whose vertices keep
    /// their order. Each point takes the value at the nearest point of the surface
    #[arg(long, value_name = "POINTS")]
    points: Option<PathBuf>,
    /// A mesh file: gives the integral mean over each face, in its order, after any transform
    #[arg(long, value_name = "MESH")]
    cells: Option<PathBuf>,
    /// Begin each line of a CSV with the point's node number, or its lat and lon. The other formats always have them
    #[arg(long, conflicts_with = "cells")]
    labels: bool,
    #[command(flatten)]
    extraction: Extraction,
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Csv,
    Hdf5,
    Vtu,
}

pub(super) fn run(Arguments { points, cells, labels, extraction }: Arguments) -> Result<()> {
    let format = extraction.format(&[
        ("csv", Format::Csv),
        ("h5", Format::Hdf5),
        ("hdf5", Format::Hdf5),
        ("vtu", Format::Vtu),
    ])?;
    let association = if cells.is_some() { Association::Cells } else { Association::Points };
    let path = points.or(cells).unwrap_or_default();
    let source = extraction.open()?;
    extraction.write(&extraction.output, Some(&path), |destination| {
        source.require_fields()?;
        let mesh = read_mesh(&path, source.space.surface())?;
        let (evaluation, places) = match association {
            Association::Points => (source.space.at_points(&mesh.nodes), "point"),
            Association::Cells => (source.space.on_faces_of(&mesh), "face"),
        };
        let evaluation = evaluation.map_err(|cause| Error::Input(format!("{}: {cause}", path.display())))?;
        mesh.warnings.iter().chain(&evaluation.warning).for_each(console::warn);
        let own = Labels { node_numbers: mesh.node_numbers.as_deref(), lat_lon: mesh.lat_lon.as_deref() };
        if labels && own.node_numbers.is_none() && own.lat_lon.is_none() {
            console::warn(format_args!("{} has no node numbers, lat or lon, so --labels adds nothing", path.display()));
        }
        let kept = |wanted: bool| if wanted { own } else { Labels::default() };
        match format {
            Format::Csv => write_csv(&source, &evaluation, kept(labels), destination),
            Format::Hdf5 => write_hdf5(&source, &evaluation, kept(association == Association::Points), destination),
            Format::Vtu => {
                let mut arrays =
                    Vec::from_iter(own.node_numbers.map(|numbers| DataArray::Integers("node_numbers", numbers)));
                arrays.extend(own.angles().into_iter().map(|(name, column)| DataArray::Reals(name, column)));
                let values = |position| source.read(position, |row| evaluation.of(row));
                write_vtu(&grid(&mesh, association), &source, association, &values, &arrays, destination)
            }
        }?;
        let (samples, count) = (source.rows.len() as u64, evaluation.points().len() as u64);
        Ok(format!("{} at {}", counted(samples, source.noun()), counted(count, places)))
    })
}

/// Values at points go on all elements, or on one vertex cell each if the file has none. Means go on the faces.
fn grid(mesh: &Mesh, association: Association) -> UnstructuredGrid {
    let (nodes, cell) = (mesh.nodes.clone(), |element: Element| (element.kind.vtk_type(), element.nodes.to_vec()));
    match association {
        Association::Cells => UnstructuredGrid::new(nodes, mesh.faces().iter().map(cell)),
        Association::Points if mesh.elements().len() > 0 => UnstructuredGrid::new(nodes, mesh.elements().map(cell)),
        Association::Points => UnstructuredGrid::new(nodes, (0..mesh.nodes.len() as u64).map(|node| (VERTEX, [node]))),
    }
}

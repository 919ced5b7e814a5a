//! VTKHDF 2.0: one static mesh, with the samples as time steps.

use hdf5::types::FixedAscii;
use hdf5::{Group, H5Type};

use super::Grid;
use crate::Result;
use crate::output::{Destination, Mesh, Source};

/// The point data are `u`, whose time is the sample's place in the seed's sequence, and the stored moments.
pub(crate) fn write_vtkhdf(source: &Source, mesh: &Mesh, destination: Destination) -> Result<()> {
    // Time must rise, in whatever order the samples were listed.
    let mut steps: Vec<(u64, usize)> = source.samples().into_iter().zip(0..).collect();
    steps.sort_unstable();
    let nodes = mesh.nodes.len();
    destination.write_hdf5(|file| {
        let root = file.create_group("VTKHDF")?;
        write_grid(&root, &Grid::new(mesh))?;
        let data = root.create_group("PointData")?;
        let mut constant = Vec::new();
        for (name, values) in source.moments(&mesh.nodes)? {
            write(&data, name, &values)?;
            constant.push(name);
        }
        if !steps.is_empty() {
            let field = data.new_dataset::<f64>().shape([steps.len() * nodes]).create("u")?;
            for (step, &(_, position)) in steps.iter().enumerate() {
                field.write_slice(&source.values(position, &mesh.nodes)?, step * nodes..(step + 1) * nodes)?;
            }
            data.new_attr::<FixedAscii<1>>().create("Scalars")?.write_scalar(&ascii::<1>("u"))?;
            write_steps(&root, steps.iter().map(|step| step.0), nodes, &constant)?;
        }
        Ok(())
    })
}

fn write<T: H5Type>(group: &Group, name: &str, values: &[T]) -> hdf5::Result<()> {
    group.new_dataset_builder().with_data(values).create(name).map(drop)
}

/// VTK wants strings of fixed length.
fn ascii<const LENGTH: usize>(text: &str) -> FixedAscii<LENGTH> {
    FixedAscii::from_ascii(text).expect("the text is ASCII and has this length")
}

fn write_grid(root: &Group, grid: &Grid) -> hdf5::Result<()> {
    root.new_attr_builder().with_data(&[2_i64, 0]).create("Version")?;
    root.new_attr::<FixedAscii<16>>().create("Type")?.write_scalar(&ascii::<16>("UnstructuredGrid"))?;
    let nodes = grid.points.len() / 3;
    write(root, "NumberOfPoints", &[nodes as i64])?;
    write(root, "NumberOfCells", &[grid.types.len() as i64])?;
    write(root, "NumberOfConnectivityIds", &[grid.connectivity.len() as i64])?;
    root.new_dataset::<f64>().shape([nodes, 3]).create("Points")?.write_raw(&grid.points)?;
    write(root, "Connectivity", &grid.connectivity)?;
    write(root, "Offsets", &grid.offsets)?;
    write(root, "Types", &grid.types)
}

/// Every step reads the mesh and the `constant` arrays from their start, and `u` from its own offset.
fn write_steps(root: &Group, samples: impl Iterator<Item = u64>, nodes: usize, constant: &[&str]) -> hdf5::Result<()> {
    let mut times: Vec<f64> = samples.map(|sample| sample as f64).collect();
    let count = times.len();
    // Beyond 2^53 a double cannot tell neighbouring samples apart, so the steps are just counted.
    if !times.is_sorted_by(|a, b| a < b) {
        times = (0..count).map(|step| step as f64).collect();
    }
    let steps = root.create_group("Steps")?;
    let zeros = vec![0_i64; count];
    steps.new_attr::<i64>().create("NSteps")?.write_scalar(&(count as i64))?;
    write(&steps, "Values", &times)?;
    write(&steps, "NumberOfParts", &vec![1_i64; count])?;
    write(&steps, "PartOffsets", &zeros)?;
    write(&steps, "PointOffsets", &zeros)?;
    for name in ["CellOffsets", "ConnectivityIdOffsets"] {
        steps.new_dataset::<i64>().shape([count, 1]).create(name)?.write_raw(&zeros)?;
    }
    let offsets = steps.create_group("PointDataOffsets")?;
    write(&offsets, "u", &(0..count).map(|step| (step * nodes) as i64).collect::<Vec<_>>())?;
    constant.iter().try_for_each(|name| write(&offsets, name, &zeros))
}

//! VTKHDF 2.0: one mesh, with the samples as time steps.

use hdf5::types::FixedAscii;
use hdf5::{Group, H5Type};

use super::UnstructuredGrid;
use crate::Result;
use crate::output::{Destination, Source, SurfaceMesh};

/// The point data are `u`, whose time is the sample's place in the seed's sequence, and the stored moments.
/// With `displace`, each step has its own points. Returns the first warning about those.
pub(crate) fn write_vtkhdf(
    source: &Source,
    mesh: &SurfaceMesh,
    displace: bool,
    destination: Destination,
) -> Result<Option<String>> {
    // Time must rise, in whatever order the samples were listed.
    let mut steps: Vec<(u64, usize)> = source.samples().into_iter().zip(0..).collect();
    steps.sort_unstable();
    let (nodes, mut warning) = (mesh.mesh.nodes.len(), None);
    destination.write_hdf5(|file| {
        let root = file.create_group("VTKHDF")?;
        let grid = UnstructuredGrid::of(mesh);
        write_cells(&root, &grid)?;
        let points = root
            .new_dataset::<f64>()
            .shape([if displace { steps.len() * nodes } else { nodes }, 3])
            .create("Points")?;
        if !displace {
            points.write_raw(grid.points.as_flattened())?;
        }
        let data = root.create_group("PointData")?;
        let mut constant = Vec::new();
        for (name, values) in source.moments(&mesh.mesh.nodes)? {
            write(&data, name, &values)?;
            constant.push(name);
        }
        if !steps.is_empty() {
            let field = data.new_dataset::<f64>().shape([steps.len() * nodes]).create("u")?;
            for (step, &(_, position)) in steps.iter().enumerate() {
                let (values, place) = (source.read(position, |row| mesh.of(row))?, step * nodes..(step + 1) * nodes);
                field.write_slice(&values, place.clone())?;
                if displace {
                    let moved = mesh.displaced(&values)?;
                    warning = warning.take().or_else(|| mesh.displacement_warning(&moved));
                    points.write_slice::<_, f64, _, _>(&moved[..], (place, ..))?;
                }
            }
            data.new_attr::<FixedAscii<1>>().create("Scalars")?.write_scalar(&ascii::<1>("u"))?;
            write_steps(&root, steps.iter().map(|step| step.0), nodes, displace, &constant)?;
        }
        Ok(())
    })?;
    Ok(warning)
}

fn write<T: H5Type>(group: &Group, name: &str, values: &[T]) -> hdf5::Result<()> {
    group.new_dataset_builder().with_data(values).create(name).map(drop)
}

/// VTK wants strings of fixed length.
fn ascii<const LENGTH: usize>(text: &str) -> FixedAscii<LENGTH> {
    FixedAscii::from_ascii(text).expect("the text is ASCII and has this length")
}

fn write_cells(root: &Group, grid: &UnstructuredGrid) -> hdf5::Result<()> {
    root.new_attr_builder().with_data(&[2_i64, 0]).create("Version")?;
    root.new_attr::<FixedAscii<16>>().create("Type")?.write_scalar(&ascii::<16>("UnstructuredGrid"))?;
    let nodes = grid.points.len();
    write(root, "NumberOfPoints", &[nodes as i64])?;
    write(root, "NumberOfCells", &[grid.types.len() as i64])?;
    write(root, "NumberOfConnectivityIds", &[grid.connectivity.len() as i64])?;
    write(root, "Connectivity", &grid.connectivity)?;
    write(root, "Offsets", &grid.offsets)?;
    write(root, "Types", &grid.types)
}

/// Every step reads the mesh and the `constant` arrays from their start, and `u` and `moving` points from their own
/// offset.
fn write_steps(
    root: &Group,
    samples: impl Iterator<Item = u64>,
    nodes: usize,
    moving: bool,
    constant: &[&str],
) -> hdf5::Result<()> {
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
    let own: Vec<i64> = (0..count).map(|step| (step * nodes) as i64).collect();
    write(&steps, "PointOffsets", if moving { &own } else { &zeros })?;
    for name in ["CellOffsets", "ConnectivityIdOffsets"] {
        steps.new_dataset::<i64>().shape([count, 1]).create(name)?.write_raw(&zeros)?;
    }
    let offsets = steps.create_group("PointDataOffsets")?;
    write(&offsets, "u", &own)?;
    constant.iter().try_for_each(|name| write(&offsets, name, &zeros))
}

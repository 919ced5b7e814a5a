//! Samples and moments on a mesh, in two formats of VTK. Both hold an unstructured grid, written sample by sample.

mod hdf;
mod xml;

pub(crate) use hdf::write_vtkhdf;
pub(crate) use xml::write_vtu;

use super::Mesh;

/// A mesh in the arrays that both formats use.
struct Grid {
    points: Vec<f64>,
    connectivity: Vec<i64>,
    /// Where each cell starts in `connectivity`, and then where the last one ends.
    offsets: Vec<i64>,
    types: Vec<u8>,
}

impl Grid {
    fn new(mesh: &Mesh) -> Self {
        const TRIANGLE: u8 = 5;
        const QUADRILATERAL: u8 = 9;
        let points = mesh.nodes.iter().flat_map(|node| node.point).collect();
        let mut grid = Self { points, connectivity: Vec::new(), offsets: vec![0], types: Vec::new() };
        for (corners, count) in mesh.cells() {
            grid.connectivity.extend(corners[..count].iter().map(|&node| node as i64));
            grid.offsets.push(grid.connectivity.len() as i64);
            grid.types.push(if count == 3 { TRIANGLE } else { QUADRILATERAL });
        }
        grid
    }
}

//! A surface as a conforming mesh of quadrilaterals.

use rayon::prelude::*;

use super::sites::{RowMap, Site};
use crate::flags::spell;
use crate::memory::Memory;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::Surface;
use crate::{Error, Result};

/// The memory for a node, its cell and its values, while a mesh is written.
const NODE_BYTES: u128 = 220;

/// `2^level × 2^level` cells on each patch, with shared nodes numbered as those of the stored moments are.
pub(crate) struct Mesh {
    pub nodes: Vec<Site>,
    grids: RowMap,
}

impl Mesh {
    pub fn new(surface: &Surface, level: u32) -> Result<Self> {
        let count = |level| Numbering::count(surface, Uniform::new(level, 1));
        let (memory, needed) = (Memory::available(), |level: u32| count(level.min(32)) * NODE_BYTES);
        let most = (0..level.min(32)).rfind(|&level| needed(level) <= memory.free.into()).unwrap_or(0);
        let subject = format!("a mesh of 2^{level} cells along each side of a patch");
        memory.require(&subject, needed(level), &spell(&format!("pass --resolution {most} or less")))?;
        let grids = RowMap::new(surface, Uniform::new(level, 1));
        let (n, cells) = (grids.basis.size(), grids.basis.spans() as f64);
        let mut nodes = vec![Site::default(); count(level) as usize];
        for (patch, grid) in grids.patches().enumerate() {
            for (index, &node) in grid.iter().enumerate() {
                let (u, v) = ((index % n) as f64 / cells, (index / n) as f64 / cells);
                nodes[node as usize] = Site { patch, u, v, point: [0.0; 3] };
            }
        }
        nodes.par_iter_mut().for_each(|node| node.point = surface.patches()[node.patch].evaluate(node.u, node.v).point);
        let mesh = Self { nodes, grids };
        if mesh.cells().next().is_none() {
            return Err(Error::Input(spell(&format!(
                "at level {level} every cell collapses: pass a higher --resolution"
            ))));
        }
        Ok(mesh)
    }

    /// The same cells, with the nodes at `points`.
    pub fn moved(&self, points: &[[f64; 3]]) -> Self {
        let nodes = self.nodes.iter().zip(points).map(|(&node, &point)| Site { point, ..node }).collect();
        Self { nodes, grids: self.grids.clone() }
    }

    /// The number of nodes along a side of a patch.
    pub fn side(&self) -> usize {
        self.grids.basis.size()
    }

    /// Each patch's `side²` nodes, u running fastest.
    pub fn grids(&self) -> impl Iterator<Item = &[u64]> {
        self.grids.patches()
    }

    /// The patch of each cell, its corners and their number, which is three beside a collapsed side.
    pub fn cells(&self) -> impl Iterator<Item = (usize, [u64; 4], usize)> {
        let n = self.side();
        let cell = move |(patch, grid): (usize, &[u64]), first: usize| {
            let around = [first, first + 1, first + n + 1, first + n].map(|index| grid[index]);
            let (mut corners, mut count) = ([0; 4], 0);
            for k in (0..4).filter(|&k| around[k] != around[(k + 3) % 4]) {
                corners[count] = around[k];
                count += 1;
            }
            (patch, corners, count)
        };
        self.grids()
            .enumerate()
            .flat_map(move |grid| (0..n - 1).flat_map(move |j| (0..n - 1).map(move |i| cell(grid, j * n + i))))
            .filter(|cell| cell.2 >= 3)
    }
}

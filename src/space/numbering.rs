//! Where each coefficient of each patch stands in a row of the ensemble file.

use std::ops::Range;

use super::sides::{corner_index, side_indices};
use crate::spline::Uniform;
use crate::surface::{SIDE_CORNERS, Side, Surface};

/// The numbers of the coefficients, which depend on the surface and the basis alone.
///
/// A vertex or an edge belongs to the first patch that has it. Each patch owns one range: its vertices, its edges,
/// and then its interior row by row. A rank therefore writes whole ranges.
pub(crate) struct Numbering {
    surface: Surface,
    size: usize,
    starts: Vec<usize>,
    vertices: Vec<usize>,
    edges: Vec<usize>,
}

impl Numbering {
    pub fn new(surface: &Surface, basis: Uniform) -> Self {
        let topology = surface.topology();
        let inner = basis.size() - 2;
        let mut vertices = vec![usize::MAX; topology.vertex_count];
        let mut edges = vec![usize::MAX; topology.edges.len()];
        let (mut starts, mut next) = (vec![0], 0);
        for (corners, sides) in topology.corners.iter().zip(&topology.sides) {
            let mut assign = |number: &mut usize, count| {
                if *number == usize::MAX {
                    *number = next;
                    next += count;
                }
            };
            for &vertex in corners {
                assign(&mut vertices[vertex as usize], 1);
            }
            for side in sides {
                if let Side::Edge { edge, .. } = *side {
                    assign(&mut edges[edge as usize], inner);
                }
            }
            next += inner * inner;
            starts.push(next);
        }
        Self { surface: surface.clone(), size: basis.size(), starts, vertices, edges }
    }

    /// The number of coefficients, also where it is too large to build.
    pub fn count(surface: &Surface, basis: Uniform) -> u128 {
        let topology = surface.topology();
        let inner = (1u128 << basis.level.min(48)) + basis.degree as u128 - 2;
        topology.vertex_count as u128 + inner * (topology.edges.len() as u128 + inner * topology.sides.len() as u128)
    }

    pub fn dofs(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    pub fn owned(&self, patch: usize) -> Range<usize> {
        self.starts[patch]..self.starts[patch + 1]
    }

    /// The number of each of the patch's coefficients, with u running fastest.
    pub fn dof_map(&self, patch: usize) -> Vec<u64> {
        let (n, inner) = (self.size, self.size - 2);
        let mut map = vec![0; n * n];
        self.visit_boundary(patch, |index, dof| map[index] = dof as u64);
        let first = self.starts[patch + 1] - inner * inner;
        for j in 0..inner {
            for i in 0..inner {
                map[(j + 1) * n + i + 1] = (first + j * inner + i) as u64;
            }
        }
        map
    }

    /// Appends the values of the range that `patch` owns, given all its `n²` values.
    pub fn collect_owned(&self, patch: usize, values: &[f64], out: &mut Vec<f64>) {
        let (n, owned, start) = (self.size, self.owned(patch), out.len());
        out.resize(start + owned.len() - (n - 2) * (n - 2), 0.0);
        self.visit_boundary(patch, |index, dof| {
            if owned.contains(&dof) {
                out[start + dof - owned.start] = values[index];
            }
        });
        for row in values.chunks_exact(n).take(n - 1).skip(1) {
            out.extend_from_slice(&row[1..n - 1]);
        }
    }

    fn visit_boundary(&self, patch: usize, mut visit: impl FnMut(usize, usize)) {
        let (n, topology) = (self.size, self.surface.topology());
        let vertex = |corner: usize| self.vertices[topology.corners[patch][corner] as usize];
        for (side, [start, _]) in SIDE_CORNERS.into_iter().enumerate() {
            visit(corner_index(n, side), vertex(side));
            for (k, index) in side_indices(n, side).enumerate() {
                visit(
                    index,
                    match topology.sides[patch][side] {
                        Side::Edge { edge, reversed } => {
                            self.edges[edge as usize] + if reversed { n - 3 - k } else { k }
                        }
                        Side::Collapsed => vertex(start),
                    },
                );
            }
        }
    }
}

//! Where each coefficient of each patch stands in a row of the ensemble file.

use std::ops::Range;

use super::sides::{corner_index, entity_of, side_indices};
use crate::spline::Uniform;
use crate::surface::Surface;

/// The numbers of the coefficients, which depend on the surface and the basis alone.
///
/// A vertex or an edge belongs to the first patch that has it. Each patch owns one range: its vertices, its edges,
/// and then its interior row by row. A rank therefore writes whole ranges.
pub(crate) struct Numbering {
    surface: Surface,
    size: usize,
    starts: Vec<usize>,
    /// The first number of each edge, and then of each vertex.
    entities: Vec<usize>,
}

impl Numbering {
    pub fn new(surface: &Surface, basis: Uniform) -> Self {
        let topology = surface.topology();
        let inner = basis.size() - 2;
        let mut entities = vec![usize::MAX; topology.edges.len() + topology.vertex_count];
        let (mut starts, mut next) = (vec![0], 0);
        for patch in 0..surface.patch_count() {
            for (are_vertices, count) in [(true, 1), (false, inner)] {
                for entity in topology.entities(patch, std::array::from_fn(|k| (k >= 4) == are_vertices && count > 0)) {
                    if entities[entity] == usize::MAX {
                        entities[entity] = next;
                        next += count;
                    }
                }
            }
            next += inner * inner;
            starts.push(next);
        }
        Self { surface: surface.clone(), size: basis.size(), starts, entities }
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

    /// The number of coefficient `(i, j)` of a patch.
    #[inline]
    pub fn dof(&self, patch: usize, [i, j]: [usize; 2]) -> usize {
        let inner = self.size - 2;
        match entity_of(self.surface.topology(), patch, self.size, [i, j]) {
            Some((entity, offset)) => self.entities[entity] + offset,
            None => self.starts[patch + 1] - inner * inner + (j - 1) * inner + i - 1,
        }
    }

    /// The number of each of the patch's coefficients, with u running fastest.
    pub fn dof_map(&self, patch: usize) -> impl Iterator<Item = usize> {
        (0..self.size).flat_map(move |j| (0..self.size).map(move |i| self.dof(patch, [i, j])))
    }

    /// Gives `visit` the indices in the patch of the coefficients that it owns, in the order of their numbers.
    pub fn visit_owned(&self, patch: usize, mut visit: impl FnMut(Range<usize>)) {
        let (n, Range { start: mut next, end }) = (self.size, self.owned(patch));
        // An edge runs as its first side does.
        let boundary =
            (0..4).map(|corner| corner_index(n, corner)).chain((0..4).flat_map(|side| side_indices(n, side)));
        for index in boundary {
            if next == end {
                break;
            } else if self.dof(patch, [index % n, index / n]) == next {
                visit(index..index + 1);
                next += 1;
            }
        }
        (1..n - 1).for_each(|j| visit(j * n + 1..(j + 1) * n - 1));
    }

    /// Appends the values of the range that `patch` owns, given all its `n²` values.
    pub fn collect_owned(&self, patch: usize, values: &[f64], out: &mut Vec<f64>) {
        self.visit_owned(patch, |indices| out.extend_from_slice(&values[indices]));
    }
}

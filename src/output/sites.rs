//! The values of fields at many fixed points of a surface.

use rayon::prelude::*;

use super::apply_transform;
use crate::Result;
use crate::field::Formula;
use crate::space::{Numbering, value_at};
use crate::spline::Uniform;
use crate::surface::Surface;

/// Points handled by one task.
const CHUNK: usize = 4096;

/// Where each patch's coefficients stand in a row.
#[derive(Clone)]
pub(crate) struct RowMap {
    pub basis: Uniform,
    dofs: Vec<u64>,
}

impl RowMap {
    pub fn new(surface: &Surface, basis: Uniform) -> Self {
        let numbering = Numbering::new(surface, basis);
        let mut dofs = Vec::with_capacity(surface.patch_count() * basis.size().pow(2));
        (0..surface.patch_count()).for_each(|patch| dofs.extend(numbering.dof_map(patch).map(|dof| dof as u64)));
        Self { basis, dofs }
    }

    /// The places of each patch's `n²` coefficients, u running fastest.
    pub fn patches(&self) -> impl Iterator<Item = &[u64]> {
        self.dofs.chunks_exact(self.basis.size().pow(2))
    }

    pub fn of_patch(&self, patch: usize) -> &[u64] {
        &self.dofs[patch * self.basis.size().pow(2)..][..self.basis.size().pow(2)]
    }

    /// The spline with the coefficients `row`, at a point of a patch.
    pub fn value(&self, row: &[f64], patch: usize, u: f64, v: f64) -> f64 {
        let dofs = self.of_patch(patch);
        value_at(self.basis, u, v, |index| row[dofs[index] as usize])
    }
}

/// A point of a patch.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Site {
    pub patch: usize,
    pub u: f64,
    pub v: f64,
    /// The coordinates that a transform sees and an output shows.
    pub point: [f64; 3],
}

/// The values at `sites` of the spline with the coefficients `row`.
pub(crate) fn values_at(sites: &[Site], map: &RowMap, row: &[f64]) -> Vec<f64> {
    sites.par_iter().with_min_len(CHUNK).map(|site| map.value(row, site.patch, site.u, site.v)).collect()
}

/// Applies `transform` to the `values` of the given sample.
pub(super) fn transformed(
    transform: &Formula,
    sites: &[Site],
    mut values: Vec<f64>,
    sample: Option<u64>,
) -> Result<Vec<f64>> {
    let chunks = values.par_chunks_mut(CHUNK).zip(sites.par_chunks(CHUNK));
    let failure = chunks.find_map_first(|(values, sites)| {
        let points: Vec<_> = sites.iter().map(|site| site.point).collect();
        apply_transform(transform, &points, values, sample).err()
    });
    failure.map_or(Ok(values), Err)
}

//! The values of fields at many fixed points of a surface.

use rayon::prelude::*;

use crate::field::Formula;
use crate::space::{Numbering, value_at};
use crate::spline::Uniform;
use crate::surface::Surface;
use crate::{Error, Result};

/// Points handled by one task.
const CHUNK: usize = 4096;

/// Where each patch's coefficients stand in a row.
pub(crate) struct RowMap {
    pub basis: Uniform,
    dofs: Vec<u64>,
}

impl RowMap {
    pub fn new(surface: &Surface, basis: Uniform) -> Self {
        let numbering = Numbering::new(surface, basis);
        let mut dofs = Vec::with_capacity(surface.patch_count() * basis.size().pow(2));
        (0..surface.patch_count()).for_each(|patch| dofs.extend(numbering.dof_map(patch)));
        Self { basis, dofs }
    }

    /// The places of each patch's `n²` coefficients, u running fastest.
    pub fn patches(&self) -> impl Iterator<Item = &[u64]> {
        self.dofs.chunks_exact(self.basis.size().pow(2))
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
    let per_patch = map.basis.size().pow(2);
    let value = |site: &Site| {
        let dofs = &map.dofs[site.patch * per_patch..][..per_patch];
        value_at(map.basis, site.u, site.v, |index| row[dofs[index] as usize])
    };
    sites.par_iter().with_min_len(CHUNK).map(value).collect()
}

/// `transform(x, y, z, u)` for the `values` u of the given sample, or an error at the first result that is not finite.
pub(super) fn transformed(transform: &Formula, sites: &[Site], values: &[f64], sample: u64) -> Result<Vec<f64>> {
    let mut results = vec![0.0; values.len()];
    let chunks = results.par_chunks_mut(CHUNK).zip(sites.par_chunks(CHUNK)).zip(values.par_chunks(CHUNK));
    chunks.for_each(|((results, sites), values)| {
        let [x, y, z] = [0, 1, 2].map(|axis| sites.iter().map(|site| site.point[axis]).collect::<Vec<_>>());
        transform.evaluate(&x, &y, &z, Some(values), results);
    });
    let Some(first) = results.iter().position(|result| !result.is_finite()) else { return Ok(results) };
    let [x, y, z] = sites[first].point;
    Err(Error::Input(format!(
        "the transform `{transform}` is {} at ({x:?}, {y:?}, {z:?}), where sample {sample} has u = {:?}: \
         guard it with max, abs or if",
        results[first], values[first]
    )))
}

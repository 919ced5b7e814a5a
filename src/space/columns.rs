//! Arithmetic on the columns of blocks, and the way between blocks and matrices.

use faer::{Mat, MatMut, MatRef};

use super::{Block, Dual, Primal, Space, point_values};
use crate::Result;
use crate::simd::{Buffer, LANES, PerLane};
use crate::surface::Location;

/// The coefficients that a task takes at once: sixteen columns of them fit in the first cache.
const TILE: usize = 256;

impl Space {
    /// The greatest magnitude in each column, over all ranks.
    pub fn column_maxima<Kind>(&self, block: &Block<Kind>) -> PerLane {
        let mut maxima = [0f64; LANES];
        for row in block.values.chunks_exact(block.width) {
            maxima.iter_mut().zip(row).for_each(|(most, value)| *most = most.max(value.abs()));
        }
        self.domain.ranks.max(&mut maxima);
        maxima
    }

    /// Multiplies each column by its factor.
    pub fn scale_columns<Kind>(&self, block: &mut Block<Kind>, factors: &PerLane) {
        let width = block.width;
        if factors[..width].iter().all(|&factor| factor == 1.0) {
            return;
        }
        self.domain.threads.each_chunk(&mut block.values, TILE * width, |_, values, _| {
            for row in values.chunks_exact_mut(width) {
                row.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
            }
        });
    }

    /// The sum of the columns, each times its factor.
    pub fn combination<Kind>(&self, block: &Block<Kind>, factors: &PerLane) -> Result<Block<Kind>> {
        let values = self.domain.ranks.agree(Buffer::zeroed(self.stored()))?;
        let (mut result, width, rows) = (Block::<Kind>::new(1, values), block.width, &block.values[..]);
        self.domain.threads.each_chunk(&mut result.values, TILE, |tile, values, _| {
            for (value, row) in values.iter_mut().zip(rows[tile * TILE * width..].chunks_exact(width)) {
                *value = row.iter().zip(factors).map(|(entry, factor)| entry * factor).sum();
            }
        });
        Ok(result)
    }

    /// `y += factor · x`.
    pub fn add_block<Kind>(&self, factor: f64, x: &Block<Kind>, y: &mut Block<Kind>) {
        let (chunk, x) = (TILE * x.width, &x.values[..]);
        self.domain.threads.each_chunk(&mut y.values, chunk, |index, y, _| {
            y.iter_mut().zip(&x[index * chunk..]).for_each(|(y, x)| *y += factor * x);
        });
    }

    /// The block with these columns, which have a row for each stored coefficient.
    pub fn block_of<Kind>(&self, columns: MatRef<f64>) -> Result<Block<Kind>> {
        let (mut block, width) = (self.block::<Kind>(columns.ncols())?, columns.ncols());
        self.domain.threads.each_chunk(&mut block.values, TILE * width, |tile, values, _| {
            let rows = values.len() / width;
            MatMut::from_row_major_slice_mut(values, rows, width).copy_from(columns.subrows(tile * TILE, rows));
        });
        Ok(block)
    }

    /// `H u`: a row for each point and a column for each field, on every rank.
    pub fn values_at(&self, fields: &Block<Primal>, points: &[Location]) -> Mat<f64> {
        MatRef::from_column_major_slice(&point_values(self, fields, points), points.len(), fields.width).to_owned()
    }

    /// `Hᵀ weights`: the loads whose product with a field is the weighted sum of its values at the points.
    pub fn load_at(&self, points: &[Location], weights: MatRef<f64>) -> Result<Block<Dual>> {
        let (mut load, width, layout) = (self.block(weights.ncols())?, weights.ncols(), self.layout());
        for (row, point) in points.iter().enumerate() {
            let Ok(local) = self.domain.patches.binary_search(&point.patch) else { continue };
            for (index, value) in super::functions_at(self.basis, point.u, point.v) {
                let entries = &mut load.values[layout.row(local, index) * width..][..width];
                entries.iter_mut().zip(weights.row(row).iter()).for_each(|(entry, weight)| *entry += value * weight);
            }
        }
        Ok(load)
    }
}

impl<Kind> Block<Kind> {
    /// The block as a matrix with a row for each stored coefficient.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(&self.values, self.values.len() / self.width, self.width)
    }
}

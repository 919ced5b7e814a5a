//! The integral mean of a field over each face of a user's mesh, by adaptive quadrature.
//!
//! A point of a face has the value at the nearest point of the surface. Each face is first divided into tiles of at
//! most two elements a side, so that no feature of a field is passed over. For each sample, a tile is then quartered
//! until its error is small. Where the field is resolved and only a transform is not, as at the edge of `u > 0`, the
//! quarters take the field from its interpolant, which is much cheaper than finding nearest points.
//!
//! The errors of different tiles have independent signs. So a tile with the share a of its face's area may err by the
//! tolerance over √a.

mod lattice;
mod tile;

use rayon::prelude::*;

use super::apply_transform;
use super::row::Row;
use super::sites::RowMap;
use crate::surface::vector::Point;
use crate::surface::{Patch, Surface};
use crate::{Error, Result};
use lattice::{Lattice, POINTS, integral, overshoot, quarter, roughness, spread};
use tile::{QUARTERS, Tile, Tiling};

/// What a tile's estimate may be, relative to the field's size. The true errors then stay below 1e-3.
const TOLERANCE: f64 = 7e-4;
/// The error of the rule is at most about these multiples of the roughness, at a kink and at a jump.
const AT_KINK: f64 = 1.0 / 12.0;
const AT_JUMP: f64 = 1.0 / 24.0;
/// A field's size is its root mean square, but at least this share of its peak, lest rare excursions cost without
/// bound.
const PEAK_SHARE: f64 = 1.0 / 8.0;
/// A jump takes a few thousand quarters of one tile. A transform that takes this many has a pole, or oscillates wildly.
const MAX_QUARTERS: usize = 400_000;

/// A quadrature for the faces of a mesh.
pub(crate) struct Cells {
    tiling: Tiling,
    /// In the tiling's unit.
    areas: Vec<f64>,
    pub centroids: Vec<Point>,
}

pub(crate) struct Integrand<'a> {
    pub map: &'a RowMap,
    pub row: &'a Row<'a>,
}

/// All that is known on the lattice of a tile.
#[derive(Clone, Copy)]
struct Samples {
    u: Lattice,
    /// The area element, relative to the face's area.
    weights: Lattice,
    /// x, y and z, if there is a transform.
    coordinates: Option<[Lattice; 3]>,
}

struct Estimate {
    integral: f64,
    share: f64,
    /// The errors of the mean that come from the field, and from the transform of its interpolant.
    of_field: f64,
    of_transform: f64,
    mean_square: f64,
    peak: f64,
}

impl Estimate {
    fn meets(&self, tolerance: f64) -> bool {
        self.of_field.max(self.of_transform) * self.share.abs().sqrt() <= tolerance
    }
}

impl Cells {
    /// `faces` gives each face as patches that cover it. The fields have the elements of `level`.
    pub fn new(surface: &Surface, level: u32, faces: impl Iterator<Item = Vec<Patch>>) -> Result<Self> {
        let tiling = Tiling::new(surface, level, faces)?;
        let (areas, centroids) = tiling.measure();
        Ok(Self { tiling, areas, centroids })
    }

    pub fn areas(&self) -> Vec<f64> {
        self.areas.iter().map(|area| area * self.tiling.unit_area()).collect()
    }

    /// Tells if the faces lie far from the surface.
    pub fn warning(&self) -> Option<String> {
        self.tiling.warning()
    }

    /// The mean over each face.
    pub fn means(&self, integrand: &Integrand) -> Result<Vec<f64>> {
        let tiles = &self.tiling.tiles;
        let first = tiles.par_iter().map(|tile| integrand.estimate(&self.samples(tile, integrand)));
        let first: Vec<Estimate> = first.collect::<Result<_>>()?;
        let total = |term: fn(&Estimate) -> f64| {
            let terms = tiles.iter().zip(&first);
            terms
                .map(|(tile, estimate)| self.areas[self.tiling.face(tile)] * estimate.share * term(estimate))
                .sum::<f64>()
        };
        let peak = first.iter().map(|estimate| estimate.peak).fold(0.0, f64::max);
        let size = (total(|estimate| estimate.mean_square) / total(|_| 1.0)).sqrt().max(PEAK_SHARE * peak).min(peak);
        let tolerance = TOLERANCE * size.max(f64::MIN_POSITIVE);

        let refined = tiles.par_iter().zip(first).map(|(tile, estimate)| {
            if (integrand.row.stop_requested)() {
                return Err(Error::Stopped);
            }
            let mut refinement = Refinement {
                cells: self,
                integrand,
                tolerance,
                face: self.tiling.face(tile),
                quarters: 0,
                sums: [0.0; 2],
            };
            if estimate.meets(tolerance) {
                return Ok([estimate.integral, estimate.share]);
            }
            refinement.add(Some(tile), &self.samples(tile, integrand)).map(|()| refinement.sums)
        });
        let mut sums = vec![[0.0; 2]; self.areas.len()];
        for (tile, [integral, share]) in tiles.iter().zip(refined.collect::<Result<Vec<_>>>()?) {
            let sum = &mut sums[self.tiling.face(tile)];
            *sum = [sum[0] + integral, sum[1] + share];
        }
        Ok(sums.into_iter().map(|[integral, share]| integral / share).collect())
    }

    fn samples(&self, tile: &Tile, integrand: &Integrand) -> Samples {
        let area = self.areas[self.tiling.face(tile)];
        Samples {
            u: tile.values(integrand.map, integrand.row.coefficients),
            // A face without area is a line or a point, and gets the mean over its parameters.
            weights: if area > 0.0 { tile.weights().map(|weight| weight / area) } else { [tile.extent(); POINTS] },
            coordinates: integrand.row.transform.map(|_| self.tiling.coordinates(tile)),
        }
    }
}

impl Integrand<'_> {
    fn estimate(&self, Samples { u, weights, coordinates }: &Samples) -> Result<Estimate> {
        let (mut values, mut of_field, mut of_transform, mut peak) = (*u, AT_KINK * roughness(u), 0.0, 0.0);
        if let Some((transform, [x, y, z])) = self.row.transform.zip(coordinates.as_ref()) {
            // A jump may hide between the points. It shows in the second difference along u, over the field's
            // overshoot.
            let shifted = [0.0, -overshoot(u), overshoot(u)].map(|shift| u.map(|value| value + shift));
            let ([xs, ys, zs], mut results) = ([x, y, z].map(|&axis| [axis; 3]), [[0.0; POINTS]; 3]);
            let (xs, ys, zs) = (xs.as_flattened(), ys.as_flattened(), zs.as_flattened());
            transform.evaluate(xs, ys, zs, Some(shifted.as_flattened()), results.as_flattened_mut());
            if !results[0].iter().all(|value| value.is_finite()) {
                let points: [Point; POINTS] = std::array::from_fn(|k| [x[k], y[k], z[k]]);
                apply_transform(transform, &points, &mut values, self.row.sample)?;
            }
            values = results[0];
            let hidden = (0..POINTS).map(|k| (results[1][k] - 2.0 * values[k] + results[2][k]).abs());
            let hidden = hidden.filter(|jump| jump.is_finite()).fold(0.0, f64::max);
            of_field *= (spread(&values) + hidden) / spread(u).max(f64::MIN_POSITIVE);
            of_transform = AT_JUMP * (roughness(&values) + hidden);
            peak = hidden;
        }
        let share = integral(&[1.0; POINTS], weights);
        Ok(Estimate {
            integral: integral(&values, weights),
            share,
            of_field,
            of_transform,
            mean_square: values.iter().map(|value| value * value).sum::<f64>() / POINTS as f64,
            peak: values.iter().fold(peak, |peak, value| value.abs().max(peak)),
        })
    }
}

/// The adaptive quadrature of one tile.
struct Refinement<'a> {
    cells: &'a Cells,
    integrand: &'a Integrand<'a>,
    tolerance: f64,
    face: usize,
    quarters: usize,
    /// The integral and the share of the area so far.
    sums: [f64; 2],
}

impl Refinement<'_> {
    /// Without a `tile`, the samples are those of an interpolant.
    fn add(&mut self, tile: Option<&Tile>, samples: &Samples) -> Result<()> {
        let mut estimate = self.integrand.estimate(samples)?;
        if tile.is_none() {
            estimate.of_field = 0.0;
        }
        if estimate.meets(self.tolerance) {
            self.sums = [self.sums[0] + estimate.integral, self.sums[1] + estimate.share];
            return Ok(());
        }
        self.quarters += QUARTERS.len();
        if self.quarters > MAX_QUARTERS {
            return Err(Error::Input(format!(
                "the mean over face {} does not converge: the transform oscillates or has a pole, so smooth or bound it",
                self.face + 1
            )));
        }
        if let Some(tile) = tile.filter(|_| estimate.of_field * estimate.share.abs().sqrt() > self.tolerance) {
            let cells = self.cells;
            return cells.tiling.each_quarter(tile, |tile| self.add(Some(tile), &cells.samples(tile, self.integrand)));
        }
        QUARTERS.into_iter().try_for_each(|which| {
            let part = |values: &Lattice| quarter(values, which);
            let weights = part(&samples.weights).map(|weight| weight / 4.0);
            let coordinates = samples.coordinates.as_ref().map(|axes| axes.each_ref().map(part));
            self.add(None, &Samples { u: part(&samples.u), weights, coordinates })
        })
    }
}

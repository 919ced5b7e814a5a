//! The integral mean of a field over each face of a user's mesh, by adaptive quadrature.
//!
//! A point of a face has the value at the nearest point of the surface. Each face is first divided into tiles of at
//! most two elements a side, so that no feature of a field is passed over. For each sample, a tile is then quartered
//! until its error is small. Where the field is resolved and only a transform is not, as at the edge of `u > 0`, the
//! quarters take the field from its interpolant, which is much cheaper than finding nearest points.
//!
//! Faces that are patches of the surface itself need no nearest points, and tiles only where a transform varies over a
//! field that is not linear.
//!
//! The errors of different tiles have independent signs. So a tile with the share a of its face's area may err by the
//! tolerance over √a.

mod graph;
mod lattice;
mod own;
mod tile;

use std::sync::OnceLock;

use rayon::prelude::*;

use super::apply_transform;
use super::row::Row;
use super::sites::RowMap;
use crate::spline::Uniform;
use crate::surface::vector::{Point, add, scale};
use crate::surface::{Coincidence, Locator, Patch, Surface, Triangles, watch};
use crate::{Error, Result};
use graph::Graph;
use lattice::{Lattice, POINTS, bounds, integral, on_triangles, overshoot, quarter, roughness, spread};
use own::OwnPatches;
use tile::{Pieces, QUARTERS, Tile, Tiling};

/// What a tile's estimate may be, relative to the field's size. The true errors then stay below 1e-3.
const TOLERANCE: f64 = 7e-4;
/// The error of the rule is at most about these multiples of the roughness, at a kink and at a jump.
const AT_KINK: f64 = 1.0 / 12.0;
const AT_JUMP: f64 = 1.0 / 24.0;
/// Linear pieces move a level line by about this share of the field's overshoot, over its spread.
const CURVATURE_SHARE: f64 = 0.5;
/// A field's size is its root mean square, but at least this share of its peak, lest rare excursions cost without
/// bound.
const PEAK_SHARE: f64 = 1.0 / 8.0;
/// A jump takes a few thousand quarters of one tile. A transform that takes this many has a pole, or oscillates wildly.
const MAX_QUARTERS: usize = 400_000;

/// The free memory is checked for so many faces at once, each with up to four curved patches.
const FACES_AT_ONCE: usize = 4096;
const FACE_BYTES: usize = 3000;

/// A quadrature for the faces of a mesh.
pub(crate) struct Cells {
    surface: Surface,
    own: OwnPatches,
    /// That of the own patches, from its first use on, and that of any other faces.
    own_tiling: OnceLock<Tiling>,
    foreign: Option<Tiling>,
    /// In the square of the surface's diameter.
    areas: Vec<f64>,
    pub centroids: Vec<Point>,
}

struct Integrand<'a> {
    map: &'a RowMap,
    row: &'a Row<'a>,
    graph: Option<Graph>,
}

/// All that is known on the lattice of a tile.
#[derive(Clone, Copy)]
struct Samples {
    u: Lattice,
    /// The area element, relative to the face's area.
    weights: Lattice,
    /// x, y and z, if a transform needs them.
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
    /// `cover` gives patches of either kind that cover each of so many faces. The fields have this `basis`.
    pub fn new(
        surface: &Surface,
        basis: Uniform,
        count: usize,
        cover: impl Fn(usize, Triangles) -> Vec<Patch>,
    ) -> Result<Self> {
        let (coincidence, mut own, mut foreign) = (Coincidence::new(surface), Vec::new(), Vec::new());
        for face in 0..count {
            if face % FACES_AT_ONCE == 0 && face > 0 {
                let bytes = size_of_val(&foreign[..]) + FACES_AT_ONCE * FACE_BYTES;
                let room = watch::require("the quadrature of these faces", bytes, "take a part of the mesh at a time");
                room.and(watch::check()).map_err(Error::Input)?;
            }
            let find = |patches: &[Patch]| {
                patches.iter().map(|patch| Some((face, coincidence.find(patch)?))).collect::<Option<Vec<_>>>()
            };
            let whole = cover(face, Triangles::Whole);
            match find(&whole).or_else(|| find(&cover(face, Triangles::Split))) {
                Some(found) => own.extend(found),
                None => foreign.extend(whole.into_iter().map(|patch| (face, patch))),
            }
        }
        let tiling =
            |pieces| Tiling::new(surface, basis.level, Pieces::Foreign(pieces, Box::new(Locator::new(surface)?)));
        let foreign = (!foreign.is_empty()).then(|| tiling(foreign)).transpose()?;
        let (mut areas, mut centroids) =
            foreign.as_ref().map_or_else(|| (vec![0.0; count], vec![[0.0; 3]; count]), |tiling| tiling.measure(count));
        let own = OwnPatches::new(surface, basis, own);
        own.pieces.iter().zip(&own.measures).for_each(|(&(face, _), (area, _))| areas[face] += area);
        for (&(face, _), &(_, moment)) in own.pieces.iter().zip(&own.measures) {
            centroids[face] = add(centroids[face], scale(moment, 1.0 / areas[face]));
        }
        Ok(Self { surface: surface.clone(), own, own_tiling: OnceLock::new(), foreign, areas, centroids })
    }

    pub fn areas(&self) -> Vec<f64> {
        self.areas.iter().map(|area| area * self.surface.diameter().powi(2)).collect()
    }

    /// Tells if the faces lie far from the surface.
    pub fn warning(&self) -> Option<String> {
        self.foreign.as_ref()?.warning()
    }

    /// The mean over each face.
    pub fn means(&self, map: &RowMap, row: &Row) -> Result<Vec<f64>> {
        let graph = row.transform.and_then(|transform| Graph::new(transform, row.coefficients));
        let known = match (row.transform, &graph) {
            (None, _) => self.own.means(map, row.coefficients),
            (_, Some(graph)) => self.own.transformed(map, row.coefficients, graph),
            (_, None) => vec![f64::NAN; self.own.pieces.len()],
        };
        // For each face its integral and the share of its area, and for the whole the area, the square and the peak.
        let (mut sums, mut whole) = (vec![[0.0; 2]; self.areas.len()], [0.0; 3]);
        for ((&(face, _), (area, _)), mean) in
            self.own.pieces.iter().zip(&self.own.measures).zip(&known).filter(|own| !own.1.is_nan())
        {
            sums[face] = [sums[face][0] + area / self.areas[face] * mean, sums[face][1] + area / self.areas[face]];
            whole = [whole[0] + area, whole[1] + area * mean * mean, mean.abs().max(whole[2])];
        }
        let mut tiles =
            Vec::from_iter(self.foreign.iter().flat_map(|tiling| tiling.tiles.iter().map(move |tile| (tiling, tile))));
        if known.iter().any(|mean| mean.is_nan()) {
            let tiling = self.own_tiling(map.basis.level)?;
            tiles.extend(tiling.tiles.iter().filter(|tile| known[tile.piece].is_nan()).map(|tile| (tiling, tile)));
        }
        for (&(tiling, tile), [integral, share]) in
            tiles.iter().zip(self.integrals(&tiles, &Integrand { map, row, graph }, whole)?)
        {
            let sum = &mut sums[tiling.face(tile)];
            *sum = [sum[0] + integral, sum[1] + share];
        }
        Ok(sums.into_iter().map(|[integral, share]| integral / share).collect())
    }

    fn own_tiling(&self, level: u32) -> Result<&Tiling> {
        if let Some(tiling) = self.own_tiling.get() {
            return Ok(tiling);
        }
        let tiling = Tiling::new(&self.surface, level, Pieces::Own(self.own.pieces.clone()))?;
        Ok(self.own_tiling.get_or_init(|| tiling))
    }

    /// The integral over each tile, and its share of its face. The rest of the faces has this `area`, integral of the
    /// `square` and `peak`.
    fn integrals(
        &self,
        tiles: &[(&Tiling, &Tile)],
        integrand: &Integrand,
        [mut area, mut square, mut peak]: [f64; 3],
    ) -> Result<Vec<[f64; 2]>> {
        let first = tiles.par_iter().map(|(tiling, tile)| integrand.estimate(&self.samples(tiling, tile, integrand)));
        let first: Vec<Estimate> = first.collect::<Result<_>>()?;
        for ((tiling, tile), estimate) in tiles.iter().zip(&first) {
            let own = self.areas[tiling.face(tile)] * estimate.share;
            (area, square, peak) = (area + own, square + own * estimate.mean_square, peak.max(estimate.peak));
        }
        let tolerance = TOLERANCE * (square / area).sqrt().max(PEAK_SHARE * peak).min(peak).max(f64::MIN_POSITIVE);
        let refined = tiles.par_iter().zip(first).map(|(&(tiling, tile), estimate)| {
            if (integrand.row.stop_requested)() {
                return Err(Error::Stopped);
            }
            let mut refinement = Refinement {
                cells: self,
                tiling,
                integrand,
                tolerance,
                face: tiling.face(tile),
                quarters: 0,
                sums: [0.0; 2],
            };
            if estimate.meets(tolerance) {
                return Ok([estimate.integral, estimate.share]);
            }
            refinement.add(Some(tile), &self.samples(tiling, tile, integrand)).map(|()| refinement.sums)
        });
        refined.collect()
    }

    fn samples(&self, tiling: &Tiling, tile: &Tile, integrand: &Integrand) -> Samples {
        let area = self.areas[tiling.face(tile)];
        Samples {
            u: tile.values(integrand.map, integrand.row.coefficients),
            // A face without area is a line or a point, and gets the mean over its parameters.
            weights: if area > 0.0 { tile.weights().map(|weight| weight / area) } else { [tile.extent(); POINTS] },
            coordinates: integrand
                .row
                .transform
                .filter(|_| integrand.graph.is_none())
                .map(|_| tiling.coordinates(tile)),
        }
    }
}

impl Integrand<'_> {
    fn estimate(&self, Samples { u, weights, coordinates }: &Samples) -> Result<Estimate> {
        let (mut values, mut of_field, mut of_transform, mut peak) = (*u, AT_KINK * roughness(u), 0.0, 0.0);
        if let Some(estimate) = self.graph.as_ref().and_then(|graph| at_jump(graph, u, weights)) {
            return Ok(estimate);
        }
        if let Some(transform) = self.row.transform {
            let [x, y, z] = coordinates.as_ref().unwrap_or(&[[0.0; POINTS]; 3]);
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

/// The estimate on triangles, if the transform jumps on the tile or just beyond its values. The error falls as the
/// square of their size, so two sizes tell it.
fn at_jump(graph: &Graph, u: &Lattice, weights: &Lattice) -> Option<Estimate> {
    let ([low, high], margin) = (bounds(u), overshoot(u));
    let height = Some(graph.jumps([low - margin, high + margin])).filter(|&height| height > 0.0)?;
    let [fine, coarse] = [1, 2].map(|step| on_triangles(u, weights, step, |corners| graph.mean(corners)));
    let (share, per_unit) = (integral(&[1.0; POINTS], weights), height / (high - low + margin).max(f64::MIN_POSITIVE));
    let mean = if share == 0.0 { 0.0 } else { fine / share };
    Some(Estimate {
        integral: fine,
        share,
        of_field: AT_KINK * roughness(u) * per_unit,
        // Where the two sizes agree by chance, the field's curvature still shows.
        of_transform: ((fine - coarse) / share).abs().max(CURVATURE_SHARE * margin * per_unit) / 2.0,
        mean_square: mean * mean,
        peak: mean.abs().max(height),
    })
}

/// The adaptive quadrature of one tile.
struct Refinement<'a> {
    cells: &'a Cells,
    tiling: &'a Tiling,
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
            let (cells, tiling) = (self.cells, self.tiling);
            return tiling
                .each_quarter(tile, |tile| self.add(Some(tile), &cells.samples(tiling, tile, self.integrand)));
        }
        QUARTERS.into_iter().try_for_each(|which| {
            let part = |values: &Lattice| quarter(values, which);
            let weights = part(&samples.weights).map(|weight| weight / 4.0);
            let coordinates = samples.coordinates.as_ref().map(|axes| axes.each_ref().map(part));
            self.add(None, &Samples { u: part(&samples.u), weights, coordinates })
        })
    }
}

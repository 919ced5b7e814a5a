//! Rectangles of the faces' parameters, with the nearest point of the surface for each point of their lattices.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicIsize, Ordering};

use rayon::prelude::*;

use super::lattice::{Lattice, POINTS, SIDE, integral};
use crate::memory::Memory;
use crate::monitor::Monitor;
use crate::output::sites::RowMap;
use crate::surface::vector::{Point, cross, distance, norm};
use crate::surface::{Location, Locator, Patch, Surface, watch};
use crate::units::bytes;
use crate::{Error, Result};

/// The upper or lower half in each direction.
pub(super) const QUARTERS: [[bool; 2]; 4] = [[false, false], [true, false], [false, true], [true, true]];
/// A tile's sides span at most so many elements, which leaves two points of the lattice in each. Exactly two would
/// put a knot of quadratic splines in the middle, where the fourth differences do not see it.
const MAX_ELEMENTS: f64 = 1.95;
/// Beyond this share of the surface's diameter, a face is far from it.
const FAR: f64 = 0.01;
/// The tiles may take this share of the memory. They are there twice while they are gathered.
const MEMORY_SHARE: f64 = 0.4;

/// The patches that cover the faces, each with its face.
pub(super) enum Pieces {
    Foreign(Vec<(usize, Patch)>, Box<Locator>),
    /// By their numbers on the surface.
    Own(Vec<(usize, usize)>),
}

pub(super) struct Tiling {
    surface: Surface,
    level: u32,
    pieces: Pieces,
    /// In the order of the faces.
    pub tiles: Vec<Tile>,
    /// How many more tiles may be kept.
    room: AtomicIsize,
}

/// Single precision halves the memory, and errs far below the tolerance.
pub(super) struct Tile {
    pub piece: usize,
    corner: [f64; 2],
    size: [f64; 2],
    /// The patch of the surface and the parameters there.
    nearest: [(u32, [f32; 2]); POINTS],
    /// The area element of the tile's own unit square, over the square of the surface's diameter.
    weights: [f32; POINTS],
    /// The distance of its centre from the surface, over the diameter.
    gap: f32,
    /// Kept for the next sample, while there is room.
    quarters: OnceLock<Box<[Tile; 4]>>,
}

impl Tile {
    pub fn values(&self, map: &RowMap, row: &[f64]) -> Lattice {
        self.nearest.map(|(patch, [u, v])| map.value(row, patch as usize, u.into(), v.into()))
    }

    pub fn weights(&self) -> Lattice {
        self.weights.map(f64::from)
    }

    /// Its share of the parameters of its piece.
    pub fn extent(&self) -> f64 {
        self.size[0] * self.size[1]
    }
}

impl Tiling {
    pub fn new(surface: &Surface, level: u32, pieces: Pieces) -> Result<Self> {
        let count = match &pieces {
            Pieces::Foreign(all, _) => all.len(),
            Pieces::Own(all) => all.len(),
        };
        let (memory, monitor) = (Memory::available().free, watch::monitor().unwrap_or_default());
        let room = (MEMORY_SHARE * memory as f64) as usize / size_of::<Tile>();
        let mut tiling =
            Self { surface: surface.clone(), level, pieces, tiles: Vec::new(), room: AtomicIsize::new(room as isize) };
        let divided = (0..count).into_par_iter().map(|piece| tiling.divide(piece, [0.0; 2], [1.0; 2], &monitor));
        let tiles: Vec<Vec<Tile>> = divided.collect::<Option<_>>().ok_or_else(|| {
            let memory = bytes(memory);
            Error::Input(format!(
                "the quadrature of these faces does not fit in {memory}: take a part of the mesh at a time"
            ))
        })?;
        tiling.tiles.reserve_exact(tiles.iter().map(Vec::len).sum());
        tiling.tiles.extend(tiles.into_iter().flatten());
        Ok(tiling)
    }

    pub fn face(&self, tile: &Tile) -> usize {
        self.piece(tile.piece).0
    }

    fn piece(&self, piece: usize) -> (usize, &Patch) {
        match &self.pieces {
            Pieces::Foreign(all, _) => (all[piece].0, &all[piece].1),
            Pieces::Own(all) => (all[piece].0, &self.surface.patches()[all[piece].1]),
        }
    }

    /// The unit of the tiles' weights.
    pub fn unit_area(&self) -> f64 {
        self.surface.diameter().powi(2)
    }

    /// The area, in [`Self::unit_area`], and the centroid of each of so many faces, as far as it covers them.
    pub fn measure(&self, count: usize) -> (Vec<f64>, Vec<Point>) {
        let (mut areas, mut moments) = (vec![0.0; count], vec![[0.0; 3]; count]);
        let mut points = moments.clone();
        for tile in &self.tiles {
            let (face, weights, coordinates) = (self.face(tile), tile.weights(), self.coordinates(tile));
            areas[face] += integral(&[1.0; POINTS], &weights);
            moments[face] = [0, 1, 2].map(|axis| moments[face][axis] + integral(&coordinates[axis], &weights));
            points[face] = coordinates.map(|axis| axis[POINTS / 2]);
        }
        for face in (0..count).filter(|&face| areas[face] > 0.0) {
            points[face] = moments[face].map(|moment| moment / areas[face]);
        }
        (areas, points)
    }

    pub fn warning(&self) -> Option<String> {
        let farthest =
            self.tiles.iter().max_by(|a, b| a.gap.total_cmp(&b.gap)).filter(|tile| f64::from(tile.gap) > FAR)?;
        Some(format!(
            "the mesh lies far from the surface, by more than {}% of its diameter; face {} by {:.3e}. Each point of a \
             face takes the value at the nearest point of the surface: check the units, or refine the mesh",
            100.0 * FAR,
            self.face(farthest) + 1,
            f64::from(farthest.gap) * self.surface.diameter()
        ))
    }

    pub fn coordinates(&self, tile: &Tile) -> [Lattice; 3] {
        let patch = self.piece(tile.piece).1;
        let points = parameters(tile.corner, tile.size).map(|[s, t]| patch.evaluate(s, t).point);
        [0, 1, 2].map(|axis| points.map(|point| point[axis]))
    }

    pub fn each_quarter(&self, tile: &Tile, visit: impl FnMut(&Tile) -> Result<()>) -> Result<()> {
        let size = tile.size.map(|side| side / 2.0);
        let corner = |upper: [bool; 2]| [0, 1].map(|d| tile.corner[d] + f64::from(upper[d]) * size[d]);
        let make = || Box::new(QUARTERS.map(|upper| self.tile(tile.piece, corner(upper), size).0));
        if tile.quarters.get().is_some() || self.take_room(QUARTERS.len()) {
            tile.quarters.get_or_init(make).iter().try_for_each(visit)
        } else {
            make().iter().try_for_each(visit)
        }
    }

    fn take_room(&self, tiles: usize) -> bool {
        self.room.fetch_sub(tiles as isize, Ordering::Relaxed) >= tiles as isize
    }

    /// Halves a rectangle in each direction in which it is too long. `None` if the tiles do not fit in memory, or
    /// on a stop.
    fn divide(&self, piece: usize, corner: [f64; 2], size: [f64; 2], monitor: &Monitor) -> Option<Vec<Tile>> {
        if self.room.load(Ordering::Relaxed) <= 0 || monitor.is_stopped() {
            return None;
        }
        let (tile, elements) = self.tile(piece, corner, size);
        let halved = elements.map(|count| count > MAX_ELEMENTS);
        if halved == [false; 2] {
            return self.take_room(1).then(|| vec![tile]);
        }
        let size = [0, 1].map(|d| if halved[d] { size[d] / 2.0 } else { size[d] });
        let parts = QUARTERS.into_par_iter().filter(|upper| (0..2).all(|d| halved[d] || !upper[d]));
        let parts = parts
            .map(|upper| self.divide(piece, [0, 1].map(|d| corner[d] + f64::from(upper[d]) * size[d]), size, monitor));
        Some(parts.collect::<Option<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// A tile, and the most elements that a line of it crosses in each direction.
    fn tile(&self, piece: usize, corner: [f64; 2], size: [f64; 2]) -> (Tile, [f64; 2]) {
        let at = parameters(corner, size);
        let jets = at.map(|[s, t]| self.piece(piece).1.evaluate(s, t));
        let found: [Location; POINTS] = std::array::from_fn(|k| match &self.pieces {
            Pieces::Foreign(_, locator) => locator.nearest(jets[k].point),
            Pieces::Own(all) => {
                Location { patch: all[piece].1, u: at[k][0], v: at[k][1], point: jets[k].point, distance: 0.0 }
            }
        });
        // Of a face that lies off the surface, only the length of its shadow counts.
        let crossed = |a: usize, b: usize| {
            let length = distance(jets[a].point, jets[b].point).min(distance(found[a].point, found[b].point));
            let [along_u, along_v] = self.surface.patch_extents()[found[a].patch];
            length * f64::from(self.level).exp2() / along_u.max(along_v)
        };
        let elements = [(1, SIDE), (SIDE, 1)].map(|(step, across)| {
            let line = |first: usize| (0..SIDE - 1).map(|k| crossed(first + k * step, first + (k + 1) * step)).sum();
            (0..SIDE).map(|index| line(index * across)).fold(0.0, f64::max)
        });
        let elements = if let Pieces::Own(_) = self.pieces {
            size.map(|side| side * f64::from(self.level).exp2())
        } else {
            elements
        };
        let tile = Tile {
            piece,
            corner,
            size,
            nearest: found.map(|at| (at.patch as u32, [at.u as f32, at.v as f32])),
            weights: jets.map(|jet| (norm(cross(jet.du, jet.dv)) * size[0] * size[1] / self.unit_area()) as f32),
            gap: (found[POINTS / 2].distance / self.surface.diameter()) as f32,
            quarters: OnceLock::new(),
        };
        (tile, elements)
    }
}

fn parameters(corner: [f64; 2], size: [f64; 2]) -> [[f64; 2]; POINTS] {
    let along = |d: usize, index: usize| corner[d] + size[d] * index as f64 / (SIDE - 1) as f64;
    std::array::from_fn(|k| [along(0, k % SIDE), along(1, k / SIDE)])
}

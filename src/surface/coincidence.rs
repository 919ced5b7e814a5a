//! Finds given patches among those of a surface, without a search for nearest points.

use super::hash_grid::HashGrid;
use super::multipatch::Surface;
use super::patch::Patch;
use super::vector::{Point, add, distance, scale};

/// Patches coincide if their control points are within this share of the surface's diameter.
const NEAR: f64 = 1e-12;

pub(crate) struct Coincidence<'a> {
    patches: &'a [Patch],
    centres: HashGrid,
    tolerance: f64,
}

impl<'a> Coincidence<'a> {
    pub fn new(surface: &'a Surface) -> Self {
        let (patches, tolerance) = (surface.patches(), NEAR * surface.diameter());
        let mut centres = HashGrid::new(patches.len(), tolerance);
        patches.iter().for_each(|patch| centres.insert(centre(patch)));
        Self { patches, centres, tolerance }
    }

    /// The patch of the surface that has the same map as the polynomial `patch`.
    pub fn find(&self, patch: &Patch) -> Option<usize> {
        let is_same = |own: &Patch| {
            let mut pairs = own.control_points().zip(patch.control_points());
            own.knots == patch.knots
                && own.net.iter().all(|point| point[3] == 1.0)
                && pairs.all(|(a, b)| distance(a, b) <= self.tolerance)
        };
        self.centres.find(centre(patch), |index| is_same(&self.patches[index]).then_some(index))
    }
}

fn centre(patch: &Patch) -> Point {
    scale(patch.control_points().fold([0.0; 3], add), 1.0 / patch.net.len() as f64)
}

//! The nearest point of a surface.

use std::sync::OnceLock;

use super::index::{Clearances, Index, Location};
use super::multipatch::Surface;
use super::patch::Patch;
use super::points::fitted_sphere;
use super::vector::{Bounds, Point, add, distance, first_occurrences, scale, sub};
use super::watch;
use crate::{Error, Result};

/// Beyond this share of the diameter, a point is far from the surface.
const FAR: f64 = 0.01;
/// From outside these multiples of its radius, many points of a sphere are about equally near.
const SHELL: [f64; 2] = [0.7, 1.5];
/// A surface that stays within this share of the radius is a sphere to the precision of the search.
const EXACT: f64 = 1e-12;
/// About so many patches tell whether a surface is a sphere.
const FITTED_PATCHES: usize = 500;
/// With so many vertices for each point, the points are few.
const FEW: usize = 16;
/// What a point takes while it is located, and afterwards as a site.
const POINT_BYTES: usize = 16 + 2 * size_of::<Location>();

/// Finds nearest points on one surface.
pub(crate) struct Locator {
    surface: Surface,
    index: Index,
    /// The centre and the radius, if the surface is a sphere or a part of one.
    sphere: Option<(Point, f64)>,
    is_exact: OnceLock<bool>,
    clearances: OnceLock<Clearances>,
}

/// The surface's nearest points to these.
pub(crate) fn locate(surface: &Surface, points: &[Point]) -> Result<Vec<Location>> {
    locate_with(surface, points, |rest| Locator::new(surface)?.nearest_all(rest))
}

/// The same, where `search` finds those points that are not corners of patches. If the points are few, that is all.
pub(crate) fn locate_with(
    surface: &Surface,
    points: &[Point],
    search: impl FnOnce(&[Point]) -> Result<Vec<Location>>,
) -> Result<Vec<Location>> {
    let topology = surface.topology();
    if points.len() * FEW < topology.vertex_count {
        return search(points);
    }
    let (subject, bytes) =
        (format!("locating {} points", points.len()), (points.len() + topology.vertex_count) * POINT_BYTES);
    watch::require(&subject, bytes, "take some at a time").map_err(Error::Input)?;
    let mut corners = Vec::with_capacity(topology.vertex_count);
    for (patch, vertices) in topology.corners.iter().enumerate() {
        for (corner, &vertex) in vertices.iter().enumerate() {
            let (u, v) = ((corner % 2) as f64, (corner / 2) as f64);
            let location =
                || Location { patch, u, v, point: surface.patches()[patch].evaluate(u, v).point, distance: 0.0 };
            corners.extend((vertex as usize == corners.len()).then(location));
        }
    }
    let firsts = first_occurrences(&Vec::from_iter(corners.iter().map(|at| at.point).chain(points.iter().copied())));
    let known = || firsts[corners.len()..].iter().map(|&first| corners.get(first as usize).copied());
    let rest = Vec::from_iter(points.iter().zip(known()).filter(|(_, known)| known.is_none()).map(|(point, _)| *point));
    let mut found = if rest.is_empty() { Vec::new() } else { search(&rest)? }.into_iter();
    Ok(known().filter_map(|known| known.or_else(|| found.next())).collect())
}

impl Locator {
    pub fn new(surface: &Surface) -> Result<Self> {
        let index = Index::new(surface.patches()).map_err(Error::Input)?;
        let sphere = fitted_sphere(surface, surface.patch_count().div_ceil(FITTED_PATCHES));
        Ok(Self { surface: surface.clone(), index, sphere, is_exact: OnceLock::new(), clearances: OnceLock::new() })
    }

    pub fn nearest(&self, point: Point) -> Location {
        let Some((centre, radius)) = self.sphere else { return self.search(point, None) };
        let (patches, share) = (self.surface.patches(), distance(point, centre) / radius);
        let is_exact = || *self.is_exact.get_or_init(|| patches.iter().all(|patch| lies_on(patch, centre, radius)));
        if (SHELL[0]..=SHELL[1]).contains(&share) {
            self.search(point, None)
        } else if share.is_normal() && is_exact() {
            // All points of a ray from the centre have the same nearest point, also on a part of the sphere.
            let found = self.search(add(centre, scale(sub(point, centre), 1.0 / share)), None);
            Location { distance: distance(found.point, point), ..found }
        } else {
            let clearances = || self.clearances.get_or_init(|| self.index.clearances(patches, centre));
            self.search(point, (share < 1.0).then(clearances))
        }
    }

    fn search(&self, point: Point, clearances: Option<&Clearances>) -> Location {
        let nowhere = Location { patch: 0, u: 0.0, v: 0.0, point, distance: f64::INFINITY };
        self.index.nearest_with(clearances, self.surface.patches(), point, f64::INFINITY, |_| true).unwrap_or(nowhere)
    }

    pub fn nearest_all(&self, points: &[Point]) -> Result<Vec<Location>> {
        let subject = format!("locating {} points", points.len());
        watch::require(&subject, points.len() * POINT_BYTES, "take some at a time").map_err(Error::Input)?;
        // In Morton order, one search finds the nodes of the last still in the cache.
        let bounds = Bounds::of(points.iter().copied());
        let cells_per_length = 1023.0 / bounds.diagonal();
        let code = |point: Point| {
            let cell = [0, 1, 2].map(|k| ((point[k] - bounds.low[k]) * cells_per_length) as u32);
            (0..30).fold(0, |code, bit| code | (cell[bit % 3] >> (bit / 3) & 1) << bit)
        };
        let mut order = watch::map(points.len(), |index| (code(points[index]), index)).map_err(Error::Input)?;
        order.sort_unstable();
        let found = watch::map(points.len(), |place| self.nearest(points[order[place].1])).map_err(Error::Input)?;
        let mut locations = found.clone();
        order.iter().zip(found).for_each(|(&(_, index), location)| locations[index] = location);
        Ok(locations)
    }
}

/// On each span `|x − centre|² − radius²` has twice the patch's degree, so it vanishes if it does at the probes.
fn lies_on(patch: &Patch, centre: Point, radius: f64) -> bool {
    let [us, vs] = [0, 1].map(|direction| Vec::from_iter(patch.probes(direction)));
    let is_on = |point: Point| (distance(point, centre) - radius).abs() <= EXACT * radius;
    !patch.is_bilinear() && vs.iter().all(|&v| patch.evaluate_grid(&us, &[v]).iter().all(|jet| is_on(jet.point)))
}

/// A warning if points lie so far from the surface that they may be in other units or belong to another surface.
pub(crate) fn far_points_warning(surface: &Surface, locations: &[Location]) -> Option<String> {
    let far = locations.iter().enumerate().filter(|(_, location)| location.distance > FAR * surface.diameter());
    let (index, farthest) = far.clone().max_by(|a, b| a.1.distance.total_cmp(&b.1.distance))?;
    Some(format!(
        "{} of {} points lie far from the surface, by more than {}% of its diameter; the farthest is point {}, at a \
         distance of {:.3e}. Each takes the value at the nearest point of the surface: check the units and the columns",
        far.count(),
        locations.len(),
        100.0 * FAR,
        index + 1,
        farthest.distance
    ))
}

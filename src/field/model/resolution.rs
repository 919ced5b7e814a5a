//! How fine the patches and their elements must be for a given range.

use super::options::{MAX_LEVEL, Options};
use crate::Result;
use crate::flags::spell;
use crate::monitor::Monitor;
use crate::surface::{Sizing, Surface, Triangles, round_size, watch};

/// A demand for so many elements within one range, on all but a share of the area.
#[derive(Clone, Copy)]
struct Demand {
    elements: f64,
    exempt: f64,
}

/// What the default level provides.
const COMFORTABLE: Demand = Demand { elements: 8.0, exempt: 0.1 };
/// Anything less draws a warning.
const BARE: Demand = Demand { elements: 3.0, exempt: 0.01 };
/// Patches that meet this demand need no splines of higher degree.
const AMPLE: Demand = Demand { elements: 16.0, exempt: 0.1 };
/// A mesh that meets this demand, and the bare one, is taken as it is.
const OWN_FACES: Demand = Demand { elements: 10.0, exempt: 0.1 };
/// Where at most this share of the faces fail it, only those are divided, into at most so many times all faces. That
/// still has fewer coefficients than split triangles.
const FEW_FACES: f64 = 0.25;
const MOST_GROWTH: usize = 8;
/// The default level gives up comfort to stay below this many coefficients, which a laptop solves in seconds.
const COMFORTABLE_COEFFICIENTS: f64 = 2e6;
/// It gives up the bare demand only past this many, which fill a laptop's memory.
const MOST_COEFFICIENTS: f64 = 2e7;
/// Patches made from CAD are this long, so that level 2 resolves the range: each level multiplies the many small
/// patches at holes and fillets too.
const CAD_PATCH_IN_RANGES: f64 = 0.4;
/// They are no shorter than the root of the area over this, which Gmsh still covers in seconds.
pub(in crate::field) const CAD_PATCHES_ACROSS: f64 = 100.0;
/// Other patches are made only for so great a gain: a decent mesh keeps its own.
pub(in crate::field) const LEAST_GAIN: f64 = 1.5;
/// The size of the patches is chosen for this degree whatever the true one, so that all degrees share their patches.
const USUAL_DEGREE: usize = 2;

/// The surface in patches whose kind and size suit the range, if it is trimmed CAD, or a mesh and no level is given.
///
/// `ranges` gives the shortest range on each patch of a surface.
pub(in crate::field) fn fitted(
    surface: &Surface,
    ranges: &dyn Fn(&Surface) -> Result<Vec<f64>>,
    options: &Options,
    monitor: &Monitor,
) -> Result<Surface> {
    let Some(sizing) = surface.sizing() else { return Ok(surface.clone()) };
    let is_mesh = sizing.part_size().is_none();
    if is_mesh
        && surface.options().triangles.is_none()
        && !options.names_space()
        && let Some(whole) =
            in_own_faces(&watch::under(monitor, || surface.with_triangles(Triangles::Whole))?, ranges, monitor)?
    {
        return Ok(whole);
    }
    let surface = &watch::under(monitor, || surface.with_triangles(Triangles::Split))?;
    let has_level =
        options.level.or(options.noise_level).is_some() || surface.options().triangles == Some(Triangles::Whole);
    let Some(sizing) = surface.sizing().filter(|_| !(is_mesh && has_level)) else { return surface.settled() };
    let whole = surface.unsplit()?;
    let ranges = ranges(&whole)?;
    let range = usual_range(&whole, &ranges);
    let size = match sizing.part_size() {
        Some(own) => {
            let wanted = (CAD_PATCH_IN_RANGES * range).max(whole.area().sqrt() / CAD_PATCHES_ACROSS);
            (LEAST_GAIN * wanted < own).then(|| round_size(wanted))
        }
        None => Resolution::new(&whole, &ranges).face_size(sizing, range, monitor)?,
    };
    size.map_or_else(|| surface.settled(), |size| surface.resized(size, monitor))
}

/// The `whole` faces of a mesh if they resolve the range, or do so once a few long ones are divided.
fn in_own_faces(
    whole: &Surface,
    ranges: &dyn Fn(&Surface) -> Result<Vec<f64>>,
    monitor: &Monitor,
) -> Result<Option<Surface>> {
    let ranges = ranges(whole)?;
    let (resolution, count) = (Resolution::new(whole, &ranges), whole.patch_count());
    if resolution.level_for(OWN_FACES).max(resolution.level_for(BARE)) == 0 {
        return whole.settled().map(Some);
    }
    let size = round_size(usual_range(whole, &ranges) / OWN_FACES.elements);
    let long = whole.patch_extents().iter().filter(|extent| extent[0].max(extent[1]) > size).count();
    let Some(sizing) = whole.sizing().filter(|_| long as f64 <= FEW_FACES * count as f64) else { return Ok(None) };
    sizing.patch_count(size, MOST_GROWTH * count, monitor)?.map(|_| whole.resized(size, monitor)).transpose()
}

/// The shortest range outside the share of the area that the warning exempts.
fn usual_range(surface: &Surface, ranges: &[f64]) -> f64 {
    let inverses = ranges.iter().map(|range| 1.0 / range);
    1.0 / Resolution::of_lengths(surface, inverses).length(BARE.exempt)
}

/// The coefficients of one patch, with those that it shares.
fn coefficients(level: u32, degree: usize) -> f64 {
    (libm::exp2(level.into()) + degree as f64).powi(2)
}

/// The patches' lengths in units of the range.
pub(super) struct Resolution {
    /// Length and share of the area, longest first.
    patches: Vec<(f64, f64)>,
}

impl Resolution {
    /// `ranges` holds the shortest range on each patch.
    pub fn new(surface: &Surface, ranges: &[f64]) -> Self {
        let lengths =
            surface.patch_extents().iter().zip(ranges).map(|(extent, range)| extent[0].max(extent[1]) / range);
        Self::of_lengths(surface, lengths)
    }

    fn of_lengths(surface: &Surface, lengths: impl Iterator<Item = f64>) -> Self {
        let mut patches: Vec<_> = lengths.zip(surface.patch_areas().iter().map(|part| part / surface.area())).collect();
        patches.sort_unstable_by_key(|patch| std::cmp::Reverse(patch.0.to_bits()));
        Self { patches }
    }

    /// The greatest length once the longest patches, up to the share `exempt` of the area, are set aside.
    fn length(&self, exempt: f64) -> f64 {
        let mut covered = 0.0;
        let first_counted = self.patches.iter().find(|patch| {
            covered += patch.1;
            covered > exempt
        });
        first_counted.map_or(0.0, |patch| patch.0)
    }

    fn level_for(&self, demand: Demand) -> u32 {
        // The slack keeps rounding from deciding the level where the lengths are round numbers.
        (libm::log2(self.length(demand.exempt) * demand.elements) - 1e-6).ceil().max(0.0) as u32
    }

    fn coefficients(&self, level: u32, degree: usize) -> f64 {
        self.patches.len() as f64 * coefficients(level, degree)
    }

    /// It draws no [`warning`](Self::warning), unless no ordinary machine could hold a level that draws none.
    pub fn default_level(&self, degree: usize) -> u32 {
        let bare = self.level_for(BARE);
        let wanted = self.level_for(COMFORTABLE).max(bare).min(MAX_LEVEL);
        let cheap = (0..=wanted).rfind(|&level| self.coefficients(level, degree) <= COMFORTABLE_COEFFICIENTS);
        let least = if self.coefficients(bare, degree) <= MOST_COEFFICIENTS { bare } else { 0 };
        cheap.unwrap_or(0).max(least)
    }

    /// The size to which a mesh's long faces are best divided, if that pays.
    fn face_size(&self, sizing: &Sizing, range: f64, monitor: &crate::monitor::Monitor) -> Result<Option<f64>> {
        for (demand, limit) in [(COMFORTABLE, COMFORTABLE_COEFFICIENTS), (BARE, MOST_COEFFICIENTS)] {
            let top = self.level_for(demand).max(self.level_for(BARE));
            let undivided = self.coefficients(top, USUAL_DEGREE);
            let (mut least, mut best) = ((undivided / LEAST_GAIN).min(limit), None);
            // Each level takes patches of half the size of the one above. Slivers favour low levels, and area high
            // ones.
            for level in (0..top.min(MAX_LEVEL)).rev() {
                let size = round_size(libm::exp2(level.into()) * range / demand.elements);
                let each = coefficients(level, USUAL_DEGREE);
                if let Some(count) = sizing.patch_count(size, (least / each) as usize, monitor)? {
                    (least, best) = (count as f64 * each, Some(size));
                }
            }
            if best.is_some() || undivided <= limit {
                return Ok(best);
            }
        }
        Ok(None)
    }

    /// A mesh whose triangles are whole has a cheaper remedy than levels.
    pub fn warning(&self, level: u32, is_whole: bool) -> Option<String> {
        let needed = self.level_for(BARE);
        (level < needed).then(|| {
            let elements = f64::from(1 << level) / self.length(BARE.exempt);
            let remedy = match self.coefficients(needed, 1) {
                _ if needed > MAX_LEVEL => String::new(),
                _ if is_whole => spell("a finer mesh, a --patch-size of a tenth of the range, or "),
                count if count > 0.5 * MOST_COEFFICIENTS => {
                    format!(
                        "level {needed} or more, which has about {count:.0e} coefficients and must be asked for, or "
                    )
                }
                _ => format!("level {needed} or more, or "),
            };
            format!(
                "level {level} does not resolve the range, which spans only {elements:.2} of the larger elements: the \
                 field will be too smooth and its variance wrong; use {remedy}a longer range"
            )
        })
    }

    /// A cheaper space in the words of the program, if the patches alone are much finer than the range.
    pub fn advice(&self, level: u32, degree: usize, has_split_triangles: bool) -> Option<String> {
        let (across, each) = (1.0 / self.length(AMPLE.exempt), coefficients(level, degree - 1));
        let (space, gain) = match (has_split_triangles, level, degree) {
            _ if self.level_for(AMPLE) > 0 => return None,
            // A mesh has two triangles, and so six patches, for each vertex.
            (true, ..) => ("--triangles whole -j 0 -p 1", 6.0 * each),
            (_, 1.., _) => ("-j 0 -p 1", each),
            (_, _, 2..) => ("-p 1", each),
            _ => return None,
        };
        Some(format!(
            "the range spans {across:.0} patches, so {space} would do, with about 1/{gain:.0} of the coefficients"
        ))
    }
}

//! How fine the mesh must be for a given range.

use super::options::MAX_LEVEL;
use crate::surface::Surface;

/// A demand for so many elements within one range, on all but a share of the area.
struct Demand {
    elements: f64,
    exempt: f64,
}

/// What the default level provides.
const COMFORTABLE: Demand = Demand { elements: 8.0, exempt: 0.1 };
/// Anything less draws a warning.
const BARE: Demand = Demand { elements: 3.0, exempt: 0.01 };
/// The default level stays below this many coefficients, so that no default fills a laptop's memory.
const DEFAULT_COEFFICIENTS: f64 = 2e6;

/// The patches' lengths in units of the range.
pub(super) struct Resolution {
    /// Length and share of the area, longest first.
    patches: Vec<(f64, f64)>,
}

impl Resolution {
    /// `ranges` holds the shortest range on each patch.
    pub fn new(surface: &Surface, ranges: &[f64]) -> Self {
        let area = surface.area();
        let mut patches: Vec<_> = (surface.patch_extents().iter().zip(ranges).zip(surface.patch_areas()))
            .map(|((extent, range), part)| (extent[0].max(extent[1]) / range, part / area))
            .collect();
        patches.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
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

    fn level_for(&self, demand: &Demand) -> u32 {
        // The slack keeps rounding from deciding the level where the lengths are round numbers.
        (libm::log2(self.length(demand.exempt) * demand.elements) - 1e-6).ceil().max(0.0) as u32
    }

    pub fn default_level(&self, degree: usize) -> u32 {
        let coefficients = |level: u32| self.patches.len() as f64 * (f64::from(1 << level) + degree as f64).powi(2);
        let wanted = self.level_for(&COMFORTABLE).max(self.level_for(&BARE)).min(MAX_LEVEL);
        (0..=wanted).rfind(|&level| coefficients(level) <= DEFAULT_COEFFICIENTS).unwrap_or(0)
    }

    pub fn warning(&self, level: u32) -> Option<String> {
        let needed = self.level_for(&BARE);
        (level < needed).then(|| {
            let elements = f64::from(1 << level) / self.length(BARE.exempt);
            let remedy = if needed <= MAX_LEVEL { format!("level {needed} or more, or ") } else { String::new() };
            format!(
                "level {level} does not resolve the range, which spans only {elements:.2} of the larger elements: the \
                 field will be too smooth and its variance wrong; use {remedy}a longer range"
            )
        })
    }
}

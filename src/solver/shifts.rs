//! The shifts for which factors and dampings are made.

use crate::simd::{LANES, PerLane, per_lane};

/// Up to so many shifts each get their own. More are rounded to powers of two.
pub(super) const MAX_SHIFTS: usize = 32;
/// Beyond this multiple of the greatest eigenvalue, all shifts have the same preconditioner up to a factor.
const FAR_SHIFT: f64 = 16.0;

#[derive(Clone)]
pub(super) struct ShiftSet {
    /// Ascending.
    pub values: Vec<f64>,
    /// The least κ².
    pub lowest: f64,
}

/// The shift of each lane.
#[derive(Clone, Copy, Default)]
pub(super) struct Shifts {
    pub values: PerLane,
    /// The place of the nearest one in the set, and `(λ + nearest) / (λ + shift)` for the lowest λ, but at most 1.
    pub nearest: [usize; LANES],
    pub ratios: PerLane,
}

impl ShiftSet {
    pub fn new(shifts: &[f64], [lowest, highest]: [f64; 2]) -> Self {
        let mut values = shifts.to_vec();
        values.sort_by(f64::total_cmp);
        values.dedup();
        if values.len() > MAX_SHIFTS {
            for shift in &mut values {
                *shift =
                    libm::exp2(libm::log2(1.0 + shift.min(FAR_SHIFT * highest) / lowest).round()) * lowest - lowest;
            }
            values.dedup();
        }
        Self { values, lowest }
    }

    pub fn nearest(&self, values: &PerLane) -> Shifts {
        let ratio = |place: usize, shift: f64| (self.lowest + self.values[place]) / (self.lowest + shift);
        let nearest = values.map(|shift| {
            let above = self.values.partition_point(|&own| own < shift).min(self.values.len() - 1);
            if above > 0 && ratio(above, shift) * ratio(above - 1, shift) > 1.0 { above - 1 } else { above }
        });
        Shifts { values: *values, nearest, ratios: per_lane(|lane| ratio(nearest[lane], values[lane]).min(1.0)) }
    }
}

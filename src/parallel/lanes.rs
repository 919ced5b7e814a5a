//! Sixteen right-hand sides side by side.

use std::ops::AddAssign;

use super::simd::{Lanes, Real};

/// How many systems are solved at once. It is the same on every processor, so that unlike ranks can share a field.
pub(crate) const LANES: usize = 16;

/// One number for each lane, outside the kernels.
pub(crate) type PerLane = [f64; LANES];

/// A number for each lane.
#[inline(always)]
pub(crate) fn per_lane(value: impl FnMut(usize) -> f64) -> PerLane {
    std::array::from_fn(value)
}

/// Makes the compiler vectorise the enclosing loop's body over the lanes, and not the loop itself with gathers.
#[inline(always)]
pub(crate) fn lanewise() {
    std::hint::black_box(());
}

impl<T: Real> Lanes<T> {
    #[inline(always)]
    pub fn zero() -> Self {
        bytemuck::Zeroable::zeroed()
    }

    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        lanewise();
        Self(std::array::from_fn(|lane| T::of(value(lane))))
    }

    #[inline(always)]
    pub fn narrow(values: &PerLane) -> Self {
        Self(values.map(T::of))
    }

    #[inline(always)]
    pub fn zip(&self, other: &Self, combine: impl Fn(T, T) -> T) -> Self {
        lanewise();
        Self(std::array::from_fn(|lane| combine(self.0[lane], other.0[lane])))
    }

    #[inline(always)]
    pub fn widen(&self) -> PerLane {
        self.0.map(T::into)
    }
}

impl<T: Real> AddAssign<&Self> for Lanes<T> {
    #[inline(always)]
    fn add_assign(&mut self, other: &Self) {
        *self = self.zip(other, |a, b| a + b);
    }
}

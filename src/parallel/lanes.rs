//! Sixteen right-hand sides side by side, and the zeroed memory that holds them.

use std::marker::PhantomData;
use std::ops::{AddAssign, Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

use super::simd::{Lanes, Real};
use crate::{Error, Result};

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
fn lanewise() {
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

/// A zeroed, page-aligned array. Its pages are first touched by the threads that use them, and are huge where possible.
pub(crate) struct Buffer<X> {
    map: MmapMut,
    len: usize,
    element: PhantomData<X>,
}

impl<X: Pod> Buffer<X> {
    pub fn zeroed(len: usize) -> Result<Self> {
        let bytes = len.saturating_mul(size_of::<X>());
        let map = MmapMut::map_anon(bytes.max(1)).map_err(|cause| {
            Error::Failed(format!("cannot allocate {bytes} bytes ({cause}); lower the level, or use more ranks"))
        })?;
        #[cfg(target_os = "linux")]
        map.advise(memmap2::Advice::HugePage).ok();
        Ok(Self { map, len, element: PhantomData })
    }
}

impl<X: Pod> Deref for Buffer<X> {
    type Target = [X];

    fn deref(&self) -> &[X] {
        bytemuck::cast_slice(&self.map[..self.len * size_of::<X>()])
    }
}

impl<X: Pod> DerefMut for Buffer<X> {
    fn deref_mut(&mut self) -> &mut [X] {
        bytemuck::cast_slice_mut(&mut self.map[..self.len * size_of::<X>()])
    }
}

//! Sixteen right-hand sides side by side.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use bytemuck::{Pod, Zeroable};

/// How many systems are solved at once. It is the same on every processor, so that unlike ranks can share a field.
pub(crate) const LANES: usize = 16;

/// The values of one coefficient in all lanes.
#[derive(Debug, Clone, Copy, PartialEq)]
#[repr(C, align(64))]
pub(crate) struct Lanes<T>(pub [T; LANES]);

// SAFETY: sixteen `f32` or `f64` fill whole multiples of the alignment, so there is no padding.
unsafe impl<T: Float> Zeroable for Lanes<T> {}
// SAFETY: as above.
unsafe impl<T: Float> Pod for Lanes<T> {}

/// The four operations.
pub(crate) trait Arithmetic:
    Pod + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
}

impl<X: Pod + Add<Output = X> + Sub<Output = X> + Mul<Output = X> + Div<Output = X>> Arithmetic for X {}

/// `f32` or `f64`.
pub(crate) trait Float:
    Arithmetic + Default + Neg<Output = Self> + Into<f64> + PartialOrd + Send + Sync + 'static
{
    /// Whether this is `f32`.
    const SINGLE: bool = size_of::<Self>() == 4;

    fn of(value: f64) -> Self;
    fn root(self) -> Self;
}

impl Float for f32 {
    #[inline(always)]
    fn of(value: f64) -> Self {
        value as Self
    }

    #[inline(always)]
    fn root(self) -> Self {
        self.sqrt()
    }
}

impl Float for f64 {
    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn root(self) -> Self {
        self.sqrt()
    }
}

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

impl<T: Float> Lanes<T> {
    #[inline(always)]
    pub fn zero() -> Self {
        Self::zeroed()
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

impl Lanes<f64> {
    /// The sum over the lanes, in an order that vectorises.
    #[inline(always)]
    pub fn sum(&self) -> f64 {
        let terms = &self.0;
        let halves: [f64; 4] = std::array::from_fn(|k| (terms[k] + terms[k + 8]) + (terms[k + 4] + terms[k + 12]));
        (halves[0] + halves[2]) + (halves[1] + halves[3])
    }
}

impl<T: Float> AddAssign<&Self> for Lanes<T> {
    #[inline(always)]
    fn add_assign(&mut self, other: &Self) {
        *self = self.zip(other, |a, b| a + b);
    }
}

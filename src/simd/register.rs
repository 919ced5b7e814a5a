//! The arithmetic of one SIMD register, over pulp's instruction sets.
//!
//! pulp passes a token to every operation, and has no operators. Kernels keep registers in scratch memory and write
//! formulas with them, so the types here carry no token. They are private to this layer, and reach a kernel only
//! through an [`Isa`](super::Isa) that the processor was found to have.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use pulp::Simd;

use super::lanes::{Arithmetic, Float, LANES, Lanes};

/// As many lanes as the processor handles in one instruction: one of `PARTS` parts of a [`Lanes`].
pub(crate) trait Register<T>: Arithmetic {
    const PARTS: usize = size_of::<Lanes<T>>() / size_of::<Self>();

    fn splat(value: T) -> Self;
    /// `self · a + b`.
    fn mul_add(self, a: Self, b: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn sqrt(self) -> Self;

    /// A stored number in every lane.
    #[inline(always)]
    fn of(value: f32) -> Self
    where
        T: Float,
    {
        Self::splat(T::of(value.into()))
    }

    /// How many parts hold the first `lanes` lanes.
    #[inline(always)]
    fn parts_of(lanes: usize) -> usize {
        lanes.div_ceil(LANES / Self::PARTS).min(Self::PARTS)
    }

    #[inline(always)]
    fn zero() -> Self {
        Self::zeroed()
    }

    #[inline(always)]
    fn load(from: &Lanes<T>, part: usize) -> Self
    where
        T: Float,
    {
        // SAFETY: the part lies inside `from`, whose alignment is that of the widest register; any bits are valid.
        unsafe { *std::ptr::from_ref(from).cast::<Self>().add(part % Self::PARTS) }
    }

    /// The first numbers of `from`.
    #[inline(always)]
    fn load_unaligned(from: &[T]) -> Self
    where
        T: Float,
    {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&from[..LANES / Self::PARTS]))
    }

    #[inline(always)]
    fn store(self, to: &mut Lanes<T>, part: usize)
    where
        T: Float,
    {
        // SAFETY: as in `load`.
        unsafe { *std::ptr::from_mut(to).cast::<Self>().add(part % Self::PARTS) = self }
    }
}

/// The module `$set` with the registers `F32` and `F64` of the instruction set whose token is `$token`.
macro_rules! registers {
    ($set:ident, $simd:ty = $token:expr, fused: $fused:expr) => {
        pub(super) mod $set {
            use super::{Add, Div, Mul, Pod, Register, Simd, Sub, Zeroable};

            pub const SIMD: $simd = $token;

            registers!(F32(<$simd as Simd>::f32s), f32, $fused, splat_f32s, mul_add_f32s, max_f32s, sqrt_f32s;
                Add add add_f32s, Sub sub sub_f32s, Mul mul mul_f32s, Div div div_f32s);
            registers!(F64(<$simd as Simd>::f64s), f64, $fused, splat_f64s, mul_add_f64s, max_f64s, sqrt_f64s;
                Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);
        }
    };
    ($name:ident($inner:ty), $real:ty, $fused:expr, $splat:ident, $fma:ident, $max:ident, $sqrt:ident;
     $($operator:ident $method:ident $operation:ident),*) => {
        #[derive(Clone, Copy, Pod, Zeroable)]
        #[repr(transparent)]
        pub struct $name($inner);

        $(impl $operator for $name {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(SIMD.$operation(self.0, other.0))
            }
        })*

        impl Register<$real> for $name {
            #[inline(always)]
            fn splat(value: $real) -> Self {
                Self(SIMD.$splat(value))
            }

            #[inline(always)]
            fn mul_add(self, a: Self, b: Self) -> Self {
                if $fused { Self(SIMD.$fma(self.0, a.0, b.0)) } else { self * a + b }
            }

            #[inline(always)]
            fn max(self, other: Self) -> Self {
                Self(SIMD.$max(self.0, other.0))
            }

            #[inline(always)]
            fn sqrt(self) -> Self {
                Self(SIMD.$sqrt(self.0))
            }
        }
    };
}

// Arrays of 128 bits, which the compiler maps to SSE2 or NEON.
registers!(portable, pulp::Scalar128b = pulp::Scalar128b, fused: cfg!(target_arch = "aarch64"));
// SAFETY: see the head of this file.
#[cfg(target_arch = "x86_64")]
registers!(avx2, pulp::x86::V3 = unsafe { pulp::x86::V3::new_unchecked() }, fused: true);
// SAFETY: as above.
#[cfg(target_arch = "x86_64")]
registers!(avx512, pulp::x86::V4 = unsafe { pulp::x86::V4::new_unchecked() }, fused: true);

//! The instruction sets, and the way by which a kernel is run with the one that was chosen at run time.

use pulp::{Simd, WithSimd};

use super::lanes::Float;
use super::register::{Register, portable};
#[cfg(target_arch = "x86_64")]
use super::register::{avx2, avx512};
use crate::{Error, Result};

/// A precision that kernels can run in.
pub(crate) trait Real: Float {
    /// Runs `kernel` with the registers of `isa`.
    fn dispatch<K: Kernel<Self>>(isa: Isa, kernel: K) -> K::Output;
}

/// A loop over registers. `run`, and all that it calls with registers, must be `#[inline(always)]`, so that it is
/// compiled with the instructions of the caller.
pub(crate) trait Kernel<T> {
    type Output;

    fn run<R: Register<T>>(self) -> Self::Output;
}

/// As a method, each copy of a kernel is compiled beside its source, and so in parallel with the others.
trait Compiled<T>: Kernel<T> + Sized {
    #[inline(never)]
    fn run_with<R: Register<T>>(self, simd: impl Simd) -> Self::Output {
        simd.vectorize(Call(self, std::marker::PhantomData::<(T, R)>))
    }
}

impl<T, K: Kernel<T>> Compiled<T> for K {}

struct Call<K, T, R>(K, std::marker::PhantomData<(T, R)>);

impl<T, R: Register<T>, K: Kernel<T>> WithSimd for Call<K, T, R> {
    type Output = K::Output;

    #[inline(always)]
    fn with_simd<S>(self, _: S) -> K::Output {
        self.0.run::<R>()
    }
}

/// Asks for the cache line at `offset` elements from the start of `data`, which may lie beyond its end.
#[inline(always)]
pub(crate) fn prefetch<X>(data: &[X], offset: usize) {
    prefetch_at(data.as_ptr().wrapping_add(offset));
}

/// Asks for the cache line at any address.
#[inline(always)]
pub(crate) fn prefetch_at<X>(address: *const X) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// An instruction set that this processor has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Isa(Set);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Set {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Isa {
    /// Every instruction set of this processor, the fastest first.
    pub fn available() -> Vec<Self> {
        let mut sets = Vec::new();
        #[cfg(target_arch = "x86_64")]
        {
            sets.extend(pulp::x86::V4::is_available().then_some(Self(Set::Avx512)));
            sets.extend(pulp::x86::V3::is_available().then_some(Self(Set::Avx2)));
        }
        sets.push(Self(Set::Portable));
        sets
    }

    /// The one that every processor has.
    pub fn portable() -> Self {
        Self(Set::Portable)
    }

    /// The fastest instruction set, or the one that the environment variable `ISOFIELD_SIMD` names.
    pub fn chosen() -> Result<Self> {
        let sets = Self::available();
        let Some(wanted) = std::env::var_os("ISOFIELD_SIMD") else { return Ok(sets[0]) };
        sets.iter().copied().find(|isa| wanted == isa.name()).ok_or_else(|| {
            let names: Vec<_> = sets.iter().map(|isa| isa.name()).collect();
            Error::Input(format!("ISOFIELD_SIMD is {wanted:?}, but this processor offers {}", names.join(", ")))
        })
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Set::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Set::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Set::Avx512 => "avx512",
        }
    }

    /// Runs plain loops, which the compiler may vectorise with this instruction set. Mark the closure
    /// `#[inline(always)]`.
    #[inline(always)]
    pub fn vectorise<X>(self, work: impl FnOnce() -> X) -> X {
        struct Plain<F>(F);
        impl<X, F: FnOnce() -> X> Kernel<f64> for Plain<F> {
            type Output = X;

            #[inline(always)]
            fn run<R>(self) -> X {
                self.0()
            }
        }
        f64::dispatch(self, Plain(work))
    }
}

macro_rules! real {
    ($real:ty, $register:ident) => {
        impl Real for $real {
            #[inline]
            fn dispatch<K: Kernel<Self>>(isa: Isa, kernel: K) -> K::Output {
                match isa.0 {
                    #[cfg(target_arch = "x86_64")]
                    Set::Avx512 if cfg!(not(avx2_only)) => kernel.run_with::<avx512::$register>(avx512::SIMD),
                    #[cfg(target_arch = "x86_64")]
                    Set::Avx2 | Set::Avx512 => kernel.run_with::<avx2::$register>(avx2::SIMD),
                    Set::Portable if cfg!(avx2_only) => Self::dispatch(Isa::available()[0], kernel),
                    Set::Portable => kernel.run_with::<portable::$register>(portable::SIMD),
                }
            }
        }
    };
}

real!(f32, F32);
real!(f64, F64);

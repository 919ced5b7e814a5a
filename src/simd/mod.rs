//! Registers, lanes and aligned buffers. All `unsafe` code of the numerics is in this layer.

mod buffer;
mod isa;
mod lanes;
mod register;
mod scratch;

pub(crate) use buffer::{Buffer, MemoryPool};
pub(crate) use isa::{Isa, Kernel, Real, prefetch, prefetch_at};
pub(crate) use lanes::{LANES, Lanes, PerLane, lanewise, per_lane};
pub(crate) use register::Register;
pub(crate) use scratch::Scratch;

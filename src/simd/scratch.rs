//! Aligned memory for the duration of one task.

use bytemuck::Pod;

use super::Lanes;

/// Memory that grows to the largest task and is then reused.
#[derive(Default)]
pub(crate) struct Scratch(Vec<Lanes<f32>>);

/// The part of a [`Scratch`] that is not yet handed out.
pub(crate) struct Arena<'a>(&'a mut [Lanes<f32>]);

impl Scratch {
    /// Room for `bytes` in up to 64 pieces, with arbitrary content.
    pub fn arena(&mut self, bytes: usize) -> Arena<'_> {
        let lines = bytes / size_of::<Lanes<f32>>() + 64;
        if self.0.len() < lines {
            self.0.resize(lines, Lanes::zero());
        }
        Arena(&mut self.0)
    }
}

impl<'a> Arena<'a> {
    #[inline]
    pub fn take<X: Pod>(&mut self, len: usize) -> &'a mut [X] {
        let bytes = len * size_of::<X>();
        let (head, tail) = std::mem::take(&mut self.0).split_at_mut(bytes.div_ceil(size_of::<Lanes<f32>>()));
        self.0 = tail;
        bytemuck::cast_slice_mut(&mut bytemuck::cast_slice_mut::<_, u8>(head)[..bytes])
    }
}

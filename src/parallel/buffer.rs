//! Large zeroed arrays.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};

use bytemuck::Pod;
use memmap2::MmapMut;

use super::{Threads, lock};
use crate::{Error, Result};

/// A zeroed, page-aligned array. Its pages are first touched by the threads that use them, and are huge where possible.
pub(crate) struct Buffer<X> {
    /// Only dropping takes it.
    map: Option<MmapMut>,
    len: usize,
    home: Option<Pool>,
    element: PhantomData<X>,
}

/// Keeps dropped arrays for the next batch, as new pages cost far more than clearing old ones.
#[derive(Clone, Default)]
pub(crate) struct Pool(Arc<Mutex<Vec<MmapMut>>>);

impl<X: Pod> Buffer<X> {
    pub fn zeroed(len: usize) -> Result<Self> {
        let bytes = len.saturating_mul(size_of::<X>());
        let map = MmapMut::map_anon(bytes.max(1)).map_err(|cause| {
            Error::Failed(format!("cannot allocate {bytes} bytes ({cause}); lower the level, or use more ranks"))
        })?;
        #[cfg(target_os = "linux")]
        map.advise(memmap2::Advice::HugePage).ok();
        Ok(Self { map: Some(map), len, home: None, element: PhantomData })
    }
}

impl Pool {
    /// Arrays of another size are freed first, so the pool never raises the peak of memory.
    pub fn zeroed(&self, len: usize, threads: &Threads) -> Result<Buffer<f64>> {
        let mut spares = lock(&self.0);
        spares.retain(|map| map.len() == len * size_of::<f64>());
        let mut buffer = match spares.pop() {
            None => Buffer::zeroed(len)?,
            map => {
                let mut buffer = Buffer { map, len, home: None, element: PhantomData };
                threads.each_chunk(&mut buffer, 1 << 16, |_, values, _| values.fill(0.0));
                buffer
            }
        };
        buffer.home = Some(self.clone());
        Ok(buffer)
    }
}

impl<X> Drop for Buffer<X> {
    fn drop(&mut self) {
        if let Some(home) = &self.home {
            lock(&home.0).extend(self.map.take());
        }
    }
}

impl<X: Pod> Deref for Buffer<X> {
    type Target = [X];

    fn deref(&self) -> &[X] {
        self.map.as_ref().map_or(&[], |map| bytemuck::cast_slice(&map[..self.len * size_of::<X>()]))
    }
}

impl<X: Pod> DerefMut for Buffer<X> {
    fn deref_mut(&mut self) -> &mut [X] {
        self.map.as_mut().map_or(&mut [], |map| bytemuck::cast_slice_mut(&mut map[..self.len * size_of::<X>()]))
    }
}

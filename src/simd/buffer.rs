//! Large zeroed arrays.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, PoisonError};

use bytemuck::Pod;
use memmap2::MmapMut;

use crate::{Error, Result};

/// A zeroed, page-aligned array. Its pages are first touched by the threads that use them, and are huge where possible.
pub(crate) struct Buffer<X> {
    /// Only dropping takes it.
    map: Option<MmapMut>,
    len: usize,
    home: Option<MemoryPool>,
    element: PhantomData<X>,
}

/// Keeps dropped arrays for the next batch, as new pages cost far more than clearing old ones.
#[derive(Clone, Default)]
pub(crate) struct MemoryPool(Arc<Mutex<Vec<MmapMut>>>);

impl<X: Pod> Buffer<X> {
    pub fn zeroed(len: usize) -> Result<Self> {
        let bytes = len.saturating_mul(size_of::<X>());
        let map = MmapMut::map_anon(bytes.max(1)).map_err(|cause| {
            Error::Input(format!("cannot allocate {bytes} bytes ({cause}): ask for more memory, or use a lower level"))
        })?;
        #[cfg(target_os = "linux")]
        map.advise(memmap2::Advice::HugePage).ok();
        Ok(Self { map: Some(map), len, home: None, element: PhantomData })
    }
}

impl MemoryPool {
    /// An array with any content. Arrays of another size are freed first, so the pool never raises the peak of memory.
    pub fn take(&self, len: usize) -> Result<Buffer<f64>> {
        let mut spares = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        spares.retain(|map| map.len() == len * size_of::<f64>());
        let map = spares
            .pop()
            .map_or_else(|| Buffer::<f64>::zeroed(len).map(|mut new| new.map.take()), |map| Ok(Some(map)))?;
        Ok(Buffer { map, len, home: Some(self.clone()), element: PhantomData })
    }
}

impl<X> Drop for Buffer<X> {
    fn drop(&mut self) {
        if let Some(home) = &self.home {
            home.0.lock().unwrap_or_else(PoisonError::into_inner).extend(self.map.take());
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

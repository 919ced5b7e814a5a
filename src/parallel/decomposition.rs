//! The ranks that compute one batch of fields together.

use super::Communicator;
use crate::surface::Surface;

/// A grid of ranks: along `field` they share the patches, and along `shifts` the terms of the fractional power.
#[derive(Debug, Clone)]
pub(crate) struct Decomposition {
    /// The ranks that share one field's patches.
    pub field: Communicator,
    /// The ranks with the same patches as this one, which share the shifts. Solo when groups share the samples.
    pub shifts: Communicator,
    /// The rank in `field` of each patch.
    pub owners: Vec<u32>,
}

impl Decomposition {
    /// This process alone.
    pub fn solo(surface: &Surface) -> Self {
        let field = Communicator::solo();
        Self { shifts: field.clone(), field, owners: vec![0; surface.patch_count()] }
    }
}

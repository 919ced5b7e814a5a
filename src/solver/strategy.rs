//! What a solver is made of.

use super::Preconditioner;
use super::direct::Storage;
use crate::operator::{Form, Keep};
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::Surface;

/// Below the tensor smoother, the coarsest level has at most this many coefficients, and at most this share of the
/// finest.
const TENSOR_COARSEST: (u128, u128) = (8192, 96);
/// The same below the incomplete factor, which loses more on small patches.
const INCOMPLETE_COARSEST: (u128, u128) = (32768, 10);
/// With up to so many samples the Gauss operator is applied only two or three times, and its weights are not kept.
const FEW_SAMPLES: u64 = 4;

/// A preconditioner with all that is decided about it beforehand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Strategy {
    /// Never `Auto`.
    pub preconditioner: Preconditioner,
    /// Whether the factors of `Direct` are in double precision.
    pub is_double: bool,
    pub storage: Storage,
}

impl Strategy {
    /// As the user would name it.
    pub fn named(preconditioner: Preconditioner) -> Self {
        Self { preconditioner, is_double: false, storage: Storage::All }
    }

    /// The level that is solved directly.
    pub fn coarsest(&self, surface: &Surface, basis: Uniform) -> u32 {
        let (most, share) = match self.preconditioner {
            Preconditioner::Direct => return basis.level,
            Preconditioner::Incomplete => INCOMPLETE_COARSEST,
            _ => TENSOR_COARSEST,
        };
        let most = most.min(Numbering::count(surface, basis) / share);
        let is_small = |&level: &u32| Numbering::count(surface, Uniform::new(level, basis.degree)) <= most;
        (1..basis.level).take_while(is_small).last().unwrap_or(0)
    }

    /// The Gauss weights that are worth their memory for so many samples at once.
    pub fn keep(&self, samples: u64) -> Keep {
        if samples > FEW_SAMPLES || self.preconditioner.stores_factors() {
            Keep::All
        } else {
            Keep::For(Form::Accurate)
        }
    }
}

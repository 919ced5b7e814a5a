//! Puts the cycle together that a strategy names.

use super::Preconditioner;
use super::cg::Cg;
use super::cycle::{Cycle, Damped, Scheme};
use super::deflation::Floating;
use super::hierarchy::Hierarchy;
use super::incomplete::Incomplete;
use super::strategy::Strategy;
use super::tensor::{Tensor, dampings};
use crate::Result;
use crate::simd::Real;

/// The cycle in single precision. `cg` lends its vectors.
pub(super) fn single(
    hierarchy: &Hierarchy,
    strategy: &Strategy,
    floating: &Floating,
    cg: &mut Cg<f32>,
) -> Result<Cycle<f32>> {
    if !strategy.preconditioner.stores_factors() {
        return tensor(hierarchy, strategy, floating, cg);
    }
    let smoother = |(level, operator)| -> Result<_> {
        let wanted = |place: usize| hierarchy.smooths(hierarchy.shifts[place], level);
        let smoother =
            (0..hierarchy.shifts.len()).any(wanted).then(|| Incomplete::new(operator, &hierarchy.shifts, wanted));
        Ok(smoother.transpose()?.map(|smoother| Damped { smoother: Box::new(smoother), dampings: Vec::new() }))
    };
    // The finest level first, while its matrix has the most room.
    let mut smoothers = hierarchy.operators.iter().enumerate().rev().map(smoother).collect::<Result<Vec<_>>>()?;
    smoothers.reverse();
    Cycle::new(hierarchy, (Scheme::VCycle, smoothers), floating, strategy.storage)
}

/// A cycle of the tensor smoother. If that cannot be calibrated, a V-cycle becomes BPX, which needs no damping.
pub(super) fn tensor<T: Real>(
    hierarchy: &Hierarchy,
    strategy: &Strategy,
    floating: &Floating,
    cg: &mut Cg<T>,
) -> Result<Cycle<T>> {
    let mut smoothers: Vec<_> = hierarchy.operators.iter().map(|level| Tensor::new(level.space())).collect();
    let found = if strategy.preconditioner == Preconditioner::VCycle {
        dampings(hierarchy, &mut smoothers[1..], cg)?
    } else {
        None
    };
    let scheme = if found.is_some() { Scheme::VCycle } else { Scheme::Bpx };
    let dampings = std::iter::once(Vec::new()).chain(found.unwrap_or_default()).chain(std::iter::repeat(Vec::new()));
    let damped = |(level, (smoother, dampings))| {
        let is_used = hierarchy.shifts.iter().any(|&shift| hierarchy.smooths(shift, level));
        is_used.then(|| Damped { smoother: Box::new(smoother), dampings })
    };
    let smoothers = smoothers.into_iter().zip(dampings).enumerate().map(damped).collect();
    Cycle::new(hierarchy, (scheme, smoothers), floating, strategy.storage)
}

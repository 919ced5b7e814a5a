//! Diagonal scaling.

use crate::Result;
use crate::operator::{Quadrature, diagonal};
use crate::simd::{Lanes, PerLane};
use crate::space::{FieldVector, InterfaceBuffer, LoadVector, Space};

/// The diagonal of `S + M_k + factor · M` on one level, with its own factor in each lane.
pub(super) struct Jacobi {
    pub space: Space,
    /// `[M_ii, (S + M_k)_ii]`; zeros for a fixed coefficient.
    pub diagonal: Vec<[f64; 2]>,
    interface: InterfaceBuffer<f64>,
}

impl Jacobi {
    pub fn new(quadrature: &Quadrature) -> Result<Self> {
        let space = quadrature.space.clone();
        Ok(Self { diagonal: diagonal(quadrature)?, interface: space.interface_buffer(), space })
    }

    /// `z = D⁻¹ r`.
    pub fn apply(&mut self, factors: &PerLane, r: &LoadVector<f64>, z: &mut FieldVector<f64>) {
        let (space, n) = (&self.space, self.space.n());
        let start = |patch: usize, row: usize| (patch * n + row) * n;
        space.each_strip(z, |strip, z, _| z.copy_from_slice(&r[start(strip.patch, strip.rows.start)..][..z.len()]));
        space.sum_copies(z, &mut self.interface);
        space.each_strip(z, |strip, z, _| {
            let diagonal = &self.diagonal[start(strip.patch, strip.rows.start)..];
            space.domain.isa.vectorise(
                #[inline(always)]
                || z.iter_mut().zip(diagonal).for_each(|(z, entry)| *z = divide(z, entry, factors)),
            );
        });
    }
}

/// `value` over an entry of the diagonal, or zero for a fixed coefficient.
#[inline(always)]
pub(super) fn divide(value: &Lanes<f64>, &[mass, stiffness]: &[f64; 2], factors: &PerLane) -> Lanes<f64> {
    if mass == 0.0 { Lanes::zero() } else { Lanes::from_fn(|lane| value.0[lane] / (stiffness + factors[lane] * mass)) }
}

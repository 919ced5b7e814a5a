//! The textbook BPX preconditioner `B = Σ P S Pᵀ`, over all levels down to 0, with a pointwise smoother `S`.

use super::jacobi::Jacobi;
use super::ssor::Ssor;
use crate::Result;
use crate::operator::{Medium, Quadrature};
use crate::parallel::Phase;
use crate::simd::PerLane;
use crate::solver::Preconditioner;
use crate::space::{FieldVector, LoadVector, Space, Transfer, Write};
use crate::spline::Uniform;

enum Smoother {
    Diagonal(Box<Jacobi>),
    Ssor(Box<Ssor>),
}

/// The preconditioner of one level, which holds that of the next coarser one.
pub(super) struct Bpx {
    space: Space,
    medium: Medium,
    smoother: Smoother,
    below: Option<Box<Below>>,
}

struct Below {
    bpx: Bpx,
    transfer: Transfer<f64>,
    r: LoadVector<f64>,
    z: FieldVector<f64>,
}

impl Bpx {
    /// With SSOR for [`Preconditioner::BpxSsor`], and otherwise with the diagonal.
    pub fn new(space: &Space, medium: &Medium, choice: Preconditioner) -> Result<Self> {
        let quadrature = Quadrature::new(space, medium);
        let smoother = match choice {
            Preconditioner::BpxSsor => Smoother::Ssor(Box::new(Ssor::new(&quadrature)?)),
            _ => Smoother::Diagonal(Box::new(Jacobi::new(&quadrature)?)),
        };
        let below = |level: u32| -> Result<_> {
            let coarse = Space::new(&space.domain, Uniform::new(level, space.basis.degree));
            let (r, z) = space.domain.ranks.agree((|| Ok((coarse.zeros()?, coarse.zeros()?)))())?;
            let (bpx, transfer) = (Self::new(&coarse, medium, choice)?, Transfer::new(&coarse, space));
            Ok(Box::new(Below { bpx, transfer, r, z }))
        };
        let below = space.basis.level.checked_sub(1).map(below).transpose()?;
        Ok(Self { space: space.clone(), medium: medium.clone(), smoother, below })
    }

    /// `z = B r` for `A + σM`.
    pub fn apply(&mut self, shifts: &PerLane, r: &LoadVector<f64>, z: &mut FieldVector<f64>) {
        let factors = shifts.map(|shift| self.medium.mass_factor(shift) / self.medium.unit_area);
        let domain = self.space.domain.clone();
        domain.ranks.clock().time(Phase::Preconditioner, || self.descend(&factors, r, z));
    }

    fn descend(&mut self, factors: &PerLane, r: &LoadVector<f64>, z: &mut FieldVector<f64>) {
        match &mut self.smoother {
            Smoother::Diagonal(jacobi) => jacobi.apply(factors, r, z),
            Smoother::Ssor(ssor) => ssor.apply(factors, r, z),
        }
        if let Some(below) = self.below.as_deref_mut() {
            below.transfer.restrict(r, &mut below.r);
            below.bpx.descend(factors, &below.r, &mut below.z);
            below.transfer.prolong(&below.z, Write::Add, z);
        }
    }
}

//! Plain CG in double precision, from zero: to an error in energy, or to a relative residual.

use crate::simd::{LANES, PerLane, per_lane};
use crate::solver::iterative::{Active, Cg};
use crate::solver::workload::{Share, VECTOR, Workload};
use crate::space::{FieldVector, InterfaceBuffer, LoadVector, Space, Write};
use crate::{Error, Result};

/// No solve takes more steps.
const MAX_STEPS: usize = 100_000;
/// A residual that has fallen to this share of the load is rounding noise.
const FLOOR: f64 = 1e-15;
/// A Ritz value lies above the least eigenvalue, so only this share of it counts.
const RITZ_SHARE: f64 = 0.7;

/// A matrix with its preconditioner.
pub(super) trait Preconditioned {
    /// Sets `q = A p` and returns `pᵀ q`.
    fn product(&mut self, p: &FieldVector<f64>, q: &mut LoadVector<f64>) -> PerLane;
    /// Sets `z = B r`, and may use `spare` as it likes.
    fn precondition(&mut self, r: &LoadVector<f64>, z: &mut FieldVector<f64>, spare: &mut LoadVector<f64>);
}

/// The iteration. The load goes into `cg.r`, and the solution comes out of `cg.x`.
pub(super) struct Plain {
    pub cg: Cg<f64>,
    space: Space,
    interface: InterfaceBuffer<f64>,
}

/// What a run to an error in energy has found.
pub(super) struct Run {
    pub steps: usize,
    /// The energy norm of each solution.
    pub sizes: PerLane,
    /// An estimate of the least eigenvalue of `BA`.
    pub least: PerLane,
}

/// CG in double precision has five vectors, a diagonal and the nodes, and keeps the Gauss weights.
pub(super) fn plain_bytes(work: &Workload, share: Share) -> f64 {
    let level = work.basis.level;
    work.stored(share, level) * (10.0 * VECTOR + 36.0)
        + 4.0 * work.interface_bytes(share, level)
        + 2.0 * work.weight_bytes(share, level)
}

impl Plain {
    pub fn new(space: &Space) -> Result<Self> {
        Ok(Self { cg: Cg::new(space)?, space: space.clone(), interface: space.interface_buffer() })
    }

    /// Iterates until `rᵀ B r / λ_min(BA)`, which bounds the squared error in energy, is below the square of
    /// `goal(lane, size of the solution)`. A Ritz value above `ceiling` is not believed to be the least eigenvalue.
    pub fn reach_energy(
        &mut self,
        system: &mut dyn Preconditioned,
        ceiling: f64,
        goal: &dyn Fn(usize, f64) -> f64,
    ) -> Result<Run> {
        self.start();
        let (mut least, mut energies, mut first) = ([ceiling; LANES], [0.0f64; LANES], None);
        let mut active = [true; LANES];
        for steps in 0..MAX_STEPS {
            let rho = self.measure(system);
            let first = *first.get_or_insert(rho);
            for lane in (0..LANES).filter(move |&lane| active[lane]) {
                let target = goal(lane, energies[lane].sqrt()).powi(2);
                let is_met = |least: f64| rho[lane].abs() <= (least * target).max(FLOOR * FLOOR * first[lane]);
                if is_met(least[lane]) {
                    least[lane] = self.cg.lanczos.least(lane).map_or(ceiling, |ritz| ceiling.min(RITZ_SHARE * ritz));
                    active[lane] = !is_met(least[lane]);
                }
            }
            if !active.contains(&true) {
                self.cg.finish(None);
                self.space.synchronise(&mut self.cg.x, &mut self.interface);
                return Ok(Run { steps, sizes: energies.map(f64::sqrt), least });
            }
            self.space.domain.check()?;
            let curvatures = self.advance(system, &active)?;
            energies = per_lane(|k| energies[k] + if active[k] { rho[k] * (rho[k] / curvatures[k]) } else { 0.0 });
        }
        Err(self.failure())
    }

    /// The steps after which the Euclidean norm of the first lane's residual, as CG updates it, is `tol` times the
    /// load's.
    pub fn reach_residual(&mut self, system: &mut dyn Preconditioned, tol: f64) -> Result<usize> {
        self.start();
        let mut first = None;
        for steps in 0..MAX_STEPS {
            self.space.consolidate(&mut self.cg.r, &mut self.interface);
            self.cg.z.copy_from_slice(&self.cg.r);
            let norm = self.space.dot(&self.cg.r, &self.cg.z)[0].sqrt();
            if norm <= tol * *first.get_or_insert(norm) {
                return Ok(steps);
            }
            self.measure(system);
            self.advance(system, &std::array::from_fn(|lane| lane == 0))?;
        }
        Err(self.failure())
    }

    /// `rᵀ B r`. The parts of `r` on an interface are summed first, as they would otherwise cancel to many digits.
    pub fn measure(&mut self, system: &mut dyn Preconditioned) -> PerLane {
        self.space.consolidate(&mut self.cg.r, &mut self.interface);
        self.cg.measure(|r, z, spare| system.precondition(r, z, spare));
        self.cg.rho
    }

    pub fn failure(&self) -> Error {
        Error::Failed(format!(
            "the iteration did not converge on {}: use the default preconditioner and noise, or mend the most \
             distorted patch",
            self.space.domain.surface.name()
        ))
    }

    fn start(&mut self) {
        self.space.clear(&mut self.cg.x);
        self.cg.restart(Write::Add);
    }

    /// Makes a step, and returns `pᵀ A p`.
    fn advance(&mut self, system: &mut dyn Preconditioned, active: &Active) -> Result<PerLane> {
        let mut curvatures = [0.0; LANES];
        let outcome = self.cg.advance(active, None, |p, q| {
            curvatures = system.product(p, q);
            curvatures
        });
        outcome.map(|()| curvatures).map_err(|_| self.failure())
    }
}

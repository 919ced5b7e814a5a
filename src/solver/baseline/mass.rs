//! Systems `(M + w² I) x = y` with the mass matrix, and its extreme eigenvalues.
//!
//! A vector of plain numbers, one for each coefficient, is held as a load whose shared entries stand in one copy.

use super::jacobi::Jacobi;
use super::plain::{Plain, Preconditioned, plain_bytes};
use crate::Result;
use crate::operator::{Form, Keep, Medium, Operator, Reaction};
use crate::simd::{LANES, Lanes, PerLane, per_lane};
use crate::solver::multigrid::Tensor;
use crate::solver::workload::{Share, VECTOR, Workload};
use crate::space::{FieldVector, InterfaceBuffer, LoadVector, Space, Write};

/// 2¹²⁰: with this factor on the mass, the stiffness in the operator is lost in rounding.
const HEAVY: f64 = (1u128 << 120) as f64;
/// The steps of the power method and of the inverse one.
const POWER_STEPS: usize = 20;
/// The relative error of a solve within the inverse power method.
const POWER_SHARE: f64 = 1e-3;

/// The solver. Its matrix is `M / unit`, and its eigenvalues and shifts are those of that matrix.
pub(crate) struct MassSolver {
    pub unit: f64,
    system: MassSystem,
    plain: Plain,
    interface: InterfaceBuffer<f64>,
}

/// The preconditioner of a lane is the tensor smoother, which is nearly `M⁻¹`, or for a large shift the diagonal.
struct MassSystem {
    operator: Operator,
    heavy: PerLane,
    tensor: Tensor<f64>,
    /// Holds `[M_ii, 1]`, so that a factor `1 / w²` gives the diagonal of `M / w² + I`.
    jacobi: Jacobi,
    scaled: FieldVector<f64>,
    /// Whether a stored coefficient is the first copy of one that is not fixed.
    leads: Vec<bool>,
    shifts: PerLane,
    takes_diagonal: [bool; LANES],
}

impl Preconditioned for MassSystem {
    fn product(&mut self, p: &FieldVector<f64>, q: &mut LoadVector<f64>) -> PerLane {
        let (space, n) = (self.operator.space(), self.operator.space().n());
        self.operator.shifted(&self.heavy, Form::Gauss).product(p, q);
        space.each_strip(q, |strip, q, _| {
            let start = (strip.patch * n + strip.rows.start) * n;
            for ((q, p), _) in q.iter_mut().zip(&p[start..]).zip(&self.leads[start..]).filter(|(_, leads)| **leads) {
                *q += &Lanes::from_fn(|lane| self.shifts[lane] * p.0[lane]);
            }
        });
        space.dot(q, p)
    }

    fn precondition(&mut self, r: &LoadVector<f64>, z: &mut FieldVector<f64>, _: &mut LoadVector<f64>) {
        if self.takes_diagonal.contains(&false) {
            self.tensor.set(&self.operator, &self.takes_diagonal.map(|takes| f64::from(u8::from(!takes))), r, z);
        }
        if self.takes_diagonal.contains(&true) {
            let inverses = per_lane(|lane| if self.takes_diagonal[lane] { 1.0 / self.shifts[lane] } else { 0.0 });
            let write = if self.takes_diagonal.contains(&false) { Write::Add } else { Write::Set };
            self.jacobi.apply(&inverses, r, &mut self.scaled);
            self.operator.space().combine(&[(inverses, &self.scaled)], write, z);
        }
    }
}

impl MassSolver {
    pub fn bytes(work: &Workload, share: Share) -> f64 {
        let level = work.basis.level;
        plain_bytes(work, share) + 2.0 * VECTOR * work.stored(share, level) + 4.0 * work.interface_bytes(share, level)
    }

    pub fn new(space: &Space) -> Result<Self> {
        let medium = Medium::new(space.domain.surface.area(), Reaction::Constant(0.0), None);
        let (unit, operator) = (medium.unit_area / HEAVY, Operator::new(space, &medium, Keep::All)?);
        let (heavy, mut tensor) = ([1.0 / unit; LANES], Tensor::new(space));
        tensor.prepare(&operator, &heavy);
        let mut jacobi = Jacobi::new(&operator.quadrature)?;
        jacobi.diagonal.iter_mut().for_each(|entry| *entry = [entry[0] / unit, 1.0]);

        let (mut plain, mut interface) = (Plain::new(space)?, space.interface_buffer());
        plain.cg.r.fill(Lanes::from_fn(|_| 1.0));
        space.consolidate(&mut plain.cg.r, &mut interface);
        let leads = plain.cg.r.iter().map(|copies| copies.0[0] > 0.0).collect();
        let (scaled, shifts, takes_diagonal) = (space.domain.ranks.agree(space.zeros())?, [0.0; LANES], [false; LANES]);
        let system = MassSystem { operator, heavy, tensor, jacobi, scaled, leads, shifts, takes_diagonal };
        Ok(Self { unit, system, plain, interface })
    }

    pub fn space(&self) -> &Space {
        self.system.operator.space()
    }

    /// Where the right-hand sides go before a solve, and where a product comes out.
    pub fn load(&mut self) -> &mut LoadVector<f64> {
        &mut self.plain.cg.r
    }

    /// Makes plain numbers of the load by zeroing all copies but the first, and the fixed entries.
    pub fn keep_first_copies(&mut self) {
        let copies = self.plain.cg.r.iter_mut().zip(&self.system.leads);
        copies.filter(|(_, leads)| !**leads).for_each(|(value, _)| *value = Lanes::zero());
    }

    /// Replaces the load `y` by `M (M + shift)⁻¹ y`, where the solve has a relative error of `shares` in energy.
    pub fn filter(&mut self, shifts: &PerLane, shares: &PerLane, [lowest, highest]: [f64; 2]) -> Result<()> {
        // The condition is about `1 + w²/λ_min` with the tensor smoother, and `ϰ` over that with the diagonal. Only the
        // part of ϰ that comes from the basis counts, as the diagonal takes out the sizes of the elements.
        let condition = (highest / lowest).min(3.0 * f64::from(8u32.pow(self.space().basis.degree as u32)));
        self.system.takes_diagonal =
            shifts.map(|shift| shift > 0.0 && 3.0 * (1.0 + shift / lowest).powi(2) > condition);
        self.solve(shifts, shares)?;
        self.multiply_solution();
        Ok(())
    }

    /// Replaces the load `y` by `M y`, and returns `yᵀ M y`.
    pub fn multiply(&mut self) -> PerLane {
        self.plain.cg.x.copy_from_slice(&self.plain.cg.r);
        self.system.operator.space().sum_copies(&mut self.plain.cg.x, &mut self.interface);
        self.multiply_solution()
    }

    /// The Euclidean norms of the load.
    pub fn norms(&mut self) -> PerLane {
        self.plain.cg.z.copy_from_slice(&self.plain.cg.r);
        self.space().dot(&self.plain.cg.r, &self.plain.cg.z).map(f64::sqrt)
    }

    /// The least and the greatest eigenvalue, estimated from within by the inverse power method and the power method.
    /// `start` fills the load with a random vector in each lane. `None` if all coefficients are fixed.
    pub fn spectrum(&mut self, start: &dyn Fn(&mut Self)) -> Result<Option<[f64; 2]>> {
        if !self.space().domain.ranks.any(self.system.leads.contains(&true)) {
            return Ok(None);
        }
        let mut growths = [0.0; 2];
        self.system.takes_diagonal = [false; LANES];
        for (is_inverse, growth) in [true, false].into_iter().zip(&mut growths) {
            start(self);
            self.normalise();
            for _ in 0..POWER_STEPS {
                if is_inverse {
                    self.solve(&[0.0; LANES], &[POWER_SHARE; LANES])?;
                    self.plain.cg.r.copy_from_slice(&self.plain.cg.x);
                    self.keep_first_copies();
                } else {
                    self.multiply();
                }
                *growth = self.normalise().into_iter().fold(0.0, f64::max);
            }
        }
        self.space().domain.check()?;
        Ok(Some([growths[1].min(1.0 / growths[0]), growths[1]]))
    }

    /// Returns the norms that the load had.
    fn normalise(&mut self) -> PerLane {
        let norms = self.norms();
        self.plain.cg.r.iter_mut().for_each(|value| *value = value.zip(&Lanes(norms), |value, norm| value / norm));
        norms
    }

    fn solve(&mut self, shifts: &PerLane, shares: &PerLane) -> Result<()> {
        self.system.shifts = *shifts;
        self.plain.reach_energy(&mut self.system, 1.0, &|lane, size| shares[lane] * size).map(drop)
    }

    fn multiply_solution(&mut self) -> PerLane {
        let (operator, cg) = (&self.system.operator, &mut self.plain.cg);
        let energies = operator.shifted(&self.system.heavy, Form::Gauss).product(&cg.x, &mut cg.r);
        operator.space().consolidate(&mut cg.r, &mut self.interface);
        energies
    }
}

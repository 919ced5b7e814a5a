//! The levels from the coarsest to the finest, and what each shift needs of them.

use super::smoother::Shifts;
use super::systems::Setup;
use crate::Result;
use crate::operator::{Form, Keep, Operator};
use crate::simd::{PerLane, per_lane};
use crate::space::Space;
use crate::spline::Uniform;

/// Where `σ a` is this multiple of the stiffness, a smoother alone solves the system, and no coarser level is needed:
/// for the tensor smoother, and for the incomplete factor.
const MASS_DOMINATES: [f64; 2] = [5.0, 3.0];
/// Up to so many shifts each get their own factors and dampings. More are rounded to powers of two.
pub(super) const MAX_SHIFTS: usize = 32;
/// Beyond this multiple of the greatest eigenvalue, all shifts have the same preconditioner up to a factor.
const FAR_SHIFT: f64 = 16.0;

/// What the cycles of both precisions share. Level 0 here is the coarsest.
pub(super) struct Hierarchy {
    pub operators: Vec<Operator>,
    /// The shifts for which the preconditioner is set up, ascending.
    pub shifts: Vec<f64>,
    /// The operator within a cycle.
    pub form: Form,
    /// For each level, the shift from which on its smoother needs no coarser one.
    enough: Vec<f64>,
    /// The least κ².
    pub lowest: f64,
    pub tol: f64,
}

impl Hierarchy {
    pub fn new(&Setup { space, medium, spectrum, strategy, width, tol }: &Setup, shifts: &[f64]) -> Result<Self> {
        let (domain, finest, has_factors) =
            (&space.domain, space.basis.level, strategy.preconditioner.stores_factors());
        let form = if has_factors { Form::Close } else { Form::Cheap };
        let operator = |level| {
            let space = Space::new(domain, Uniform::new(level, space.basis.degree));
            Operator::new(&space, medium, if level == finest { strategy.keep(width) } else { Keep::For(form) })
        };
        let operators =
            (strategy.coarsest(&domain.surface, space.basis)..=finest).map(operator).collect::<Result<Vec<_>>>()?;
        let enough = |operator: &Operator| {
            let stiffness = operator.metrics.iter().map(|metric| 1.0 / metric.shortest).fold(0.0, f64::max);
            MASS_DOMINATES[usize::from(has_factors)] * stiffness / medium.unit_area - spectrum[0]
        };
        let mut enough: Vec<f64> = operators.iter().map(enough).collect();
        domain.ranks.max(&mut enough);
        enough[0] = f64::INFINITY;
        Ok(Self { operators, shifts: distinct(shifts, spectrum), form, enough, lowest: spectrum[0], tol })
    }

    pub fn finest(&self) -> &Operator {
        &self.operators[self.operators.len() - 1]
    }

    /// The nearest shifts of [`Self::shifts`], and `(λ + nearest) / (λ + shift)` for the lowest λ.
    pub fn nearest(&self, values: &PerLane) -> (Shifts, PerLane) {
        let ratio = |place: usize, shift: f64| (self.lowest + self.shifts[place]) / (self.lowest + shift);
        let nearest = values.map(|shift| {
            let above = self.shifts.partition_point(|&own| own < shift).min(self.shifts.len() - 1);
            if above > 0 && ratio(above, shift) * ratio(above - 1, shift) > 1.0 { above - 1 } else { above }
        });
        (Shifts { values: *values, nearest }, per_lane(|lane| ratio(nearest[lane], values[lane])))
    }

    /// The level on which the cycle of a shift ends with the smoother, unless it goes down to the direct solver.
    pub fn last_smoother(&self, shift: f64) -> Option<usize> {
        (0..self.operators.len()).rfind(|&level| shift >= self.enough[level])
    }

    /// Whether the cycle of a shift smooths on this level.
    pub fn smooths(&self, shift: f64, level: usize) -> bool {
        level >= self.last_smoother(shift).unwrap_or(1)
    }
}

fn distinct(shifts: &[f64], [lowest, highest]: [f64; 2]) -> Vec<f64> {
    let sorted = |mut shifts: Vec<f64>| {
        shifts.sort_by(f64::total_cmp);
        shifts.dedup();
        shifts
    };
    let exact = sorted(shifts.to_vec());
    if exact.len() <= MAX_SHIFTS {
        return exact;
    }
    let rounded =
        |shift: f64| libm::exp2(libm::log2(1.0 + shift.min(FAR_SHIFT * highest) / lowest).round()) * lowest - lowest;
    sorted(exact.into_iter().map(rounded).collect())
}

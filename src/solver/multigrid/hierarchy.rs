//! The levels from the coarsest to the finest, and what each shift needs of them.

use std::sync::Arc;

use crate::Result;
use crate::operator::{Form, Keep, Operator};
use crate::solver::shifts::ShiftSet;
use crate::solver::{Preconditioner, Setup, Strategy};
use crate::space::{Numbering, Space};
use crate::spline::Uniform;
use crate::surface::Surface;

/// Where `σ a` is this multiple of the stiffness, a smoother alone solves the system, and no coarser level is needed:
/// for the tensor smoother, and for the incomplete factor.
const MASS_DOMINATES: [f64; 2] = [5.0, 3.0];
/// The coarsest level has at most this many coefficients, and at most this share of the finest. The incomplete factor
/// loses more on small patches.
const COARSEST: [(u128, u128); 2] = [(8192, 96), (32768, 10)];
/// With up to so many samples the Gauss operator is applied only two or three times, and its weights are not kept.
const FEW_SAMPLES: usize = 4;

/// Level 0 here is the coarsest.
pub(super) struct Hierarchy {
    pub operators: Vec<Arc<Operator>>,
    /// Those for which the preconditioner is set up.
    pub shifts: ShiftSet,
    /// The operator within a cycle.
    pub form: Form,
    /// For each level, the shift from which on its smoother needs no coarser one.
    enough: Vec<f64>,
}

/// The level that is solved with complete factors.
pub(super) fn coarsest(surface: &Surface, basis: Uniform, strategy: Strategy) -> u32 {
    let (most, share) = COARSEST[usize::from(strategy.preconditioner == Preconditioner::Incomplete)];
    let most = most.min(Numbering::count(surface, basis) / share);
    let is_small = |&level: &u32| Numbering::count(surface, Uniform::new(level, basis.degree)) <= most;
    (1..basis.level).take_while(is_small).last().unwrap_or(0)
}

/// Whether all Gauss weights of the finest level are worth their memory for a batch of this `width`.
pub(super) fn keeps_weights(width: usize, strategy: Strategy) -> bool {
    width > FEW_SAMPLES || strategy.preconditioner == Preconditioner::Incomplete
}

impl Hierarchy {
    pub fn new(setup: &Setup, shifts: &[f64], strategy: Strategy) -> Result<Self> {
        let (Setup { space, medium, spectrum, .. }, has_factors) =
            (setup, strategy.preconditioner == Preconditioner::Incomplete);
        let (domain, finest, form) =
            (&space.domain, space.basis.level, if has_factors { Form::Close } else { Form::Cheap });
        let (keeps_all, mut spare, mut operators) =
            (keeps_weights(setup.width, strategy), setup.spare_bytes, Vec::new());
        for level in coarsest(&domain.surface, space.basis, strategy)..=finest {
            let form = if level == finest { Form::Accurate } else { form };
            let keep = if level == finest && keeps_all { Keep::All } else { Keep::For(form, spare) };
            let operator = Operator::new(&Space::new(domain, Uniform::new(level, space.basis.degree)), medium, keep)?;
            spare = spare.saturating_sub(operator.weight_bytes(form));
            operators.push(Arc::new(operator));
        }
        let enough = |operator: &Arc<Operator>| {
            let stiffness = operator.metrics.iter().map(|metric| 1.0 / metric.shortest).fold(0.0, f64::max);
            MASS_DOMINATES[usize::from(has_factors)] * stiffness / medium.unit_area - spectrum[0]
        };
        let mut enough: Vec<f64> = operators.iter().map(enough).collect();
        domain.ranks.max(&mut enough);
        enough[0] = f64::INFINITY;
        Ok(Self { operators, shifts: ShiftSet::new(shifts, *spectrum), form, enough })
    }

    pub fn finest(&self) -> &Arc<Operator> {
        &self.operators[self.operators.len() - 1]
    }

    /// The level on which the cycle of a shift ends with the smoother, unless it goes down to the complete factor.
    pub fn last_smoother(&self, shift: f64) -> Option<usize> {
        (0..self.operators.len()).rfind(|&level| shift >= self.enough[level])
    }

    /// Whether the cycle of a shift smooths on this level.
    pub fn smooths(&self, shift: f64, level: usize) -> bool {
        level >= self.last_smoother(shift).unwrap_or(1)
    }
}

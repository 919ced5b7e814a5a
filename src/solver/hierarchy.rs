//! The levels from the coarsest to the finest, and what each shift needs of them.

use super::coarse::Coarse;
use super::constants::Floating;
use crate::Result;
use crate::operator::{Form, Keep, Medium, Operator};
use crate::space::{Numbering, Space};
use crate::spline::Uniform;
use crate::surface::Surface;

/// The coarsest level has at most this many coefficients, and at most this share of the finest; or it is level 0.
const COARSE_DOFS: u128 = 8192;
const COARSE_SHARE: u128 = 96;
/// Where `σ a` is this multiple of the stiffness, the smoother alone solves the system, and no coarser level is needed.
const MASS_DOMINATES: f64 = 5.0;
/// Up to so many shifts each get their own coarse factor and damping. More are rounded to powers of two.
const MAX_ANCHORS: usize = 32;

/// The level that is solved directly. It depends on neither ranks nor threads.
pub(crate) fn coarsest_level(surface: &Surface, basis: Uniform) -> u32 {
    let most = COARSE_DOFS.min(Numbering::count(surface, basis) / COARSE_SHARE);
    (1..basis.level)
        .take_while(|&level| Numbering::count(surface, Uniform::new(level, basis.degree)) <= most)
        .last()
        .unwrap_or(0)
}

/// What the cycles of both precisions share. Level 0 here is the coarsest.
pub(crate) struct Hierarchy {
    pub operators: Vec<Operator>,
    /// The shifts for which the preconditioner is tuned, ascending.
    pub anchors: Vec<f64>,
    /// For each level, the shift from which on it needs no coarser one.
    enough: Vec<f64>,
    /// The least κ².
    pub lowest: f64,
}

impl Hierarchy {
    /// `spectrum` bounds the eigenvalues of the finest level.
    pub fn new(space: &Space, medium: &Medium, keep: Keep, spectrum: [f64; 2], shifts: &[f64]) -> Result<Self> {
        let (domain, finest) = (&space.domain, space.basis.level);
        let operator = |level| {
            let space = Space::new(domain, Uniform::new(level, space.basis.degree));
            Operator::new(&space, medium, if level == finest { keep } else { Keep::For(Form::Cheap) })
        };
        let operators =
            (coarsest_level(&domain.surface, space.basis)..=finest).map(operator).collect::<Result<Vec<_>>>()?;
        let needed =
            |operator: &Operator| operator.outlines.iter().map(|outline| 1.0 / outline.shortest).fold(0.0, f64::max);
        let mut enough: Vec<f64> = operators
            .iter()
            .map(|operator| MASS_DOMINATES * needed(operator) / medium.unit_area - spectrum[0])
            .collect();
        domain.ranks.max(&mut enough);
        Ok(Self { operators, anchors: anchors(shifts, spectrum), enough, lowest: spectrum[0] })
    }

    pub fn finest(&self) -> &Operator {
        &self.operators[self.operators.len() - 1]
    }

    /// Factorises the coarsest level for the anchors that reach it.
    pub(super) fn coarse(&self, floating: &Floating) -> Result<Coarse> {
        let (coarsest, finest) = (&self.operators[0], self.finest().space());
        let reaching = self.anchors.partition_point(|&anchor| self.bottom(anchor) == 0);
        // A finer rule brings the matrix close to the Galerkin one, also where the geometry has detail within an element.
        let rule = (coarsest.space().basis.level + 1).max(2).min(finest.basis.level);
        let coarse =
            Coarse::new(coarsest.space(), &coarsest.quadrature.medium, rule, floating, &self.anchors[..reaching]);
        finest.domain.ranks.agree(coarse)
    }

    /// The place of the anchor that is nearest to `shift`, and `(λ + anchor) / (λ + shift)` for the lowest λ.
    pub fn anchor(&self, shift: f64) -> (usize, f64) {
        let ratio = |place: usize| (self.lowest + self.anchors[place]) / (self.lowest + shift);
        let above = self.anchors.partition_point(|&anchor| anchor < shift).min(self.anchors.len() - 1);
        let place = if above > 0 && ratio(above) * ratio(above - 1) > 1.0 { above - 1 } else { above };
        (place, ratio(place))
    }

    /// The coarsest level that an anchor uses.
    pub fn bottom(&self, anchor: f64) -> usize {
        (1..self.operators.len()).rfind(|&level| anchor >= self.enough[level]).unwrap_or(0)
    }
}

fn anchors(shifts: &[f64], [lowest, highest]: [f64; 2]) -> Vec<f64> {
    let distinct = |mut shifts: Vec<f64>| {
        shifts.sort_by(f64::total_cmp);
        shifts.dedup();
        shifts
    };
    let exact = distinct(shifts.to_vec());
    if exact.len() <= MAX_ANCHORS {
        return exact;
    }
    let rounded =
        |shift: f64| libm::exp2(libm::log2(1.0 + shift.min(16.0 * highest) / lowest).round()) * lowest - lowest;
    distinct(exact.into_iter().map(rounded).collect())
}

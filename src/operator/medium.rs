//! The coefficients of `k(x) − ∇·H(x)∇`.

use std::sync::Arc;

/// The x, y and z of some points.
pub(crate) type Positions<'a> = [&'a [f64]; 3];

/// A function of the position, evaluated for many points at once.
pub(crate) type Coefficient = Arc<dyn Fn(Positions, &mut [f64]) + Send + Sync>;

/// What the surface is made of.
#[derive(Clone)]
pub(crate) struct Medium {
    pub reaction: Reaction,
    pub stretch: Option<Stretch>,
    /// The ratio `c` of Robin edges, which add `∫ c κ √(nᵀH n) u v` along the free edges.
    pub robin: Option<f64>,
    /// Areas are stored in this unit, near the surface's own, so that single precision holds them at any scale.
    pub unit_area: f64,
}

/// `k = κ²`.
#[derive(Clone)]
pub(crate) enum Reaction {
    Constant(f64),
    Varying(Coefficient),
}

/// `H` has the eigenvalue `ratio` along the tangential part of `direction`, and `1 / ratio` across it.
#[derive(Clone)]
pub(crate) struct Stretch {
    pub ratio: Coefficient,
    pub direction: [Coefficient; 3],
}

/// sin² 15°: closer to the normal than this, a direction loses its say.
pub(crate) const FADE: f64 = 0.066_987_298_107_780_68;

impl Medium {
    pub fn new(area: f64, reaction: Reaction, stretch: Option<Stretch>) -> Self {
        Self { reaction, stretch, robin: None, unit_area: libm::scalbn(1.0, libm::ilogb(area)) }
    }

    pub fn varies(&self) -> bool {
        matches!(self.reaction, Reaction::Varying(_))
    }

    /// What multiplies `M` in `A + σM`, besides a varying reaction.
    pub fn total_shift(&self, shift: f64) -> f64 {
        if let Reaction::Constant(k) = self.reaction { k + shift } else { shift }
    }

    /// The same for the stored mass weights.
    pub fn mass_factor(&self, shift: f64) -> f64 {
        self.unit_area * self.total_shift(shift)
    }
}

/// Turns `G = a K⁻¹` into `a K⁻¹ Jᵀ H J K⁻¹`, both as `[uu, uv, vv]`.
///
/// `along` holds the products of the direction with the two tangents, and `length` is its squared length.
#[inline(always)]
pub(super) fn stretched([uu, uv, vv]: [f64; 3], area: f64, along: [f64; 2], length: f64, ratio: f64) -> [f64; 3] {
    let flux = [uu * along[0] + uv * along[1], uv * along[0] + vv * along[1]];
    let tangential = flux[0] * along[0] + flux[1] * along[1];
    if tangential <= 0.0 {
        return [uu, uv, vv];
    }
    let say = tangential / (area * length * FADE);
    let ratio = if say >= 1.0 { ratio } else { libm::pow(ratio, say * (2.0 - say)) };
    let across = 1.0 / ratio;
    let extra = (ratio - across) / tangential;
    [
        across * uu + extra * flux[0] * flux[0],
        across * uv + extra * flux[0] * flux[1],
        across * vv + extra * flux[1] * flux[1],
    ]
}

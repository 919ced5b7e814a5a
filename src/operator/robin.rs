//! The term `∫ c κ √(nᵀHn) u v ds` of Robin edges, by the Gauss rule along the free sides of a patch.
//!
//! On a side of constant v, `√(nᵀHn) ds = √(a G_vv) du`.

use super::geometry::{Lines, Plane};
use super::medium::{Medium, Reaction};
use crate::simd::Isa;
use crate::spline::{BandRow, GaussRule, LocalBasis, Uniform};
use crate::surface::Patch;

/// The metric is taken this far inside the patch, as its area element may vanish on the side itself.
const INSIDE: f64 = 1e-13;

/// The Gauss points along a side, with the basis there.
pub(super) struct SideRule {
    basis: Uniform,
    rule: GaussRule,
    functions: Vec<LocalBasis>,
}

/// The weights of the term at the points of one free side.
pub(super) struct RobinSide {
    pub side: usize,
    pub weights: Vec<f64>,
}

impl SideRule {
    /// The rule of `level`, which may be finer than that of `basis`.
    pub fn new(basis: Uniform, level: u32) -> Self {
        let rule = GaussRule::new(basis.degree + 1).composite(1 << level);
        Self { basis, functions: rule.points.iter().map(|&x| basis.at(x)).collect(), rule }
    }

    /// The sides of `patch` that are `free`, if the medium has Robin edges.
    pub fn sides(&self, medium: &Medium, patch: &Patch, free: [bool; 4], isa: Isa) -> Vec<RobinSide> {
        let Some(ratio) = medium.robin else { return Vec::new() };
        let density = |lines: &Lines, across: Plane, point: usize| {
            let k = if let Reaction::Constant(k) = medium.reaction { k } else { lines.plane(Plane::Reaction)[point] };
            let density = ratio * (k * lines.plane(Plane::Area)[point] * lines.plane(across)[point]).sqrt();
            if density.is_finite() { density } else { 0.0 }
        };
        let weights = |side: usize| {
            let (at, points) = ([INSIDE, 1.0 - INSIDE][side % 2], self.rule.points.iter().zip(&self.rule.weights));
            if side < 2 {
                let mut lines = Lines::new(patch, &self.rule.points, isa);
                lines.move_in(medium, at);
                return points.enumerate().map(|(point, (_, w))| w * density(&lines, Plane::Gvv, point)).collect();
            }
            let mut lines = Lines::new(patch, &[at], isa);
            let weight = |(&v, w): (&f64, &f64)| {
                lines.move_in(medium, v);
                w * density(&lines, Plane::Guu, 0)
            };
            points.map(weight).collect()
        };
        (0..4).filter(|&side| free[side]).map(|side| RobinSide { side, weights: weights(side) }).collect()
    }

    /// What joins coefficient `k` of a side, counted from its first corner, to its neighbours there.
    pub fn row(&self, side: &RobinSide, k: usize) -> BandRow {
        let (p, per_span) = (self.basis.degree, self.functions.len() / self.basis.spans());
        let points = k.saturating_sub(p) * per_span..self.basis.spans().min(k + 1) * per_span;
        let mut row = BandRow::default();
        for (LocalBasis { first, values, .. }, weight) in
            self.functions[points.clone()].iter().zip(&side.weights[points])
        {
            for (entry, value) in row[p + first - k..].iter_mut().zip(&values[..=p]) {
                *entry += weight * values[k - first] * value;
            }
        }
        row
    }

    /// A bound on the term over `∫ u²`, from `u(0)² ≤ (p + 1)² / h ∫₀ʰ u²` across each side. The rule must be the
    /// basis's own.
    pub fn bound(&self, sides: &[RobinSide], patch: &Patch, isa: Isa) -> f64 {
        let (points, q) = (&self.rule.points, self.basis.degree + 1);
        let of_side = |RobinSide { side, weights }: &RobinSide| {
            let near = if side % 2 == 0 { &points[..q] } else { &points[points.len() - q..] };
            let (us, vs) = if *side < 2 { (&points[..], near) } else { (near, &points[..]) };
            let (mut lines, mut greatest) = (Lines::new(patch, us, isa), 0f64);
            for (line, &v) in vs.iter().enumerate() {
                lines.move_to(v);
                for (point, area) in lines.plane(Plane::Area).iter().enumerate() {
                    let along = if *side < 2 { point } else { line };
                    greatest = greatest.max(weights[along] / (self.rule.weights[along] * area));
                }
            }
            greatest * (q * q * self.basis.spans()) as f64
        };
        sides.iter().map(of_side).sum()
    }
}

impl RobinSide {
    /// The place `[i, j]` in a patch of `n × n` of the side's coefficient `k`.
    pub fn place(&self, n: usize, k: usize) -> [usize; 2] {
        let across = self.side % 2 * (n - 1);
        if self.side < 2 { [k, across] } else { [across, k] }
    }
}

//! White noise as `f = √M y`, with one normal number in `y` for each coefficient.

use std::f64::consts::PI;

use super::normals::Normals;
use crate::Result;
use crate::field::model::{Noise, Problem};
use crate::fractional::{Root, RootRule};
use crate::simd::Lanes;
use crate::space::{Block, Dual, Space};

/// The share of the tolerance that is kept for the square root.
const TOLERANCE_SHARE: f64 = 0.1;
/// No rule aims below rounding.
const LEAST_ERROR: f64 = 1e-15;
/// The first factor is for a sample of many modes, and the product for one of a single mode: see [`caution`].
const SMALL_SAMPLE: [f64; 2] = [0.2, 1e-5];
/// Set in the last word of a stream's key, which keeps it apart from those of the quadrature points.
const STREAMS: u64 = 1 << 63;

pub(super) struct RootNoise {
    space: Space,
    root: Root,
    rule: RootRule,
    /// What the noise adds to the relative error of a sample.
    pub error: f64,
}

impl RootNoise {
    /// `None` if the problem has another noise.
    pub fn new(problem: &Problem, space: &Space) -> Result<Option<Self>> {
        if problem.options.noise != Noise::Sqrt {
            return Ok(None);
        }
        let (root, allowed) = (Root::new(&space.by_patch())?, TOLERANCE_SHARE * problem.options.tol);
        let aim = (caution(problem) * allowed).max(LEAST_ERROR);
        let rule = match problem.options.sqrt_terms {
            Some(count) => root.rule_of(count, Some(aim)),
            None => root.rule_within(aim),
        };
        let error = allowed.max(rule.error);
        Ok(Some(Self { space: space.clone(), root, rule, error }))
    }

    /// What this noise leaves of the tolerance `tol`.
    pub fn leaves(&self, tol: f64) -> f64 {
        (1.0 - TOLERANCE_SHARE) * tol
    }

    /// The loads of the samples `indices`.
    pub fn draw(&mut self, seed: u64, indices: &[u64]) -> Result<Block<Dual>> {
        let load = self.multiply(&normal_coefficients(&self.space.by_patch(), seed, indices)?)?;
        self.space.of_patches(load)
    }

    /// `√M y` patch by patch, where a shared entry of `y` stands in its first copy.
    pub fn multiply(&mut self, y: &Block<Dual>) -> Result<Block<Dual>> {
        self.root.apply(&vec![&self.rule; y.width], y)
    }
}

/// A sample that few modes dominate may be far smaller than its mean size, while its error is not. About one sample in
/// a million falls below this share of that size.
fn caution(problem: &Problem) -> f64 {
    let near_lowest = problem.kappa.constant().map_or(0.0, |kappa| kappa * kappa * problem.surface.area() / (4.0 * PI));
    SMALL_SAMPLE[0] * libm::pow(SMALL_SAMPLE[1], 1.0 / (1.0 + near_lowest / problem.beta.max(1.0)))
}

/// A normal number for each coefficient of each patch, for the samples `indices`. Each row has a stream of its own.
pub(crate) fn normal_coefficients(space: &Space, seed: u64, indices: &[u64]) -> Result<Block<Dual>> {
    if space.subdomains.is_some() {
        return space.of_patches(normal_coefficients(&space.by_patch(), seed, indices)?);
    }
    let (n, width) = (space.n(), indices.len());
    let (mut y, ones) = (space.block(width)?, vec![1.0; n]);
    space.each_strip(&mut y.values, |strip, y, _| {
        let (patch, mut normals) = (space.domain.patches[strip.patch] as u64, vec![Lanes::zero(); n]);
        for (row, y) in strip.rows.zip(y.chunks_exact_mut(n * width)) {
            Normals::new(seed, indices, [patch, STREAMS | row as u64]).fill::<f64>(&ones, &mut normals);
            y.chunks_exact_mut(width).zip(&normals).for_each(|(y, normals)| y.copy_from_slice(&normals.0[..width]));
        }
    });
    Ok(y)
}

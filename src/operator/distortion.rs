//! How far the metric is from one that a smoother likes, from a few points. It depends on neither ranks nor threads.

use super::elements::triangle_bound;
use super::geometry::{Lines, Plane};
use super::medium::Medium;
use crate::simd::Isa;
use crate::spline::Uniform;
use crate::surface::{Patch, Surface};

/// The most patches that are looked at, and the points along each side.
const PATCHES: usize = 512;
const POINTS: usize = 6;

/// Measures of the metric `G` and of κ.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Distortion {
    /// The condition number, with each direction in the unit of its mean over the patch: the worst of each patch, and
    /// of those the worst but for one in a hundred.
    pub unevenness: f64,
    /// The greatest ratio, within one patch, of `1 + κ² a` for the area a of an element, if κ alone were to vary.
    pub contrast: f64,
    /// The factor by which the terms of `G` cancel in its soft direction, in the root mean square over all points.
    pub cancellation: f64,
    /// The mean logarithm of that factor.
    pub skew: f64,
    /// The root of the mean ratio of the greater diagonal entry of `G` to the lesser.
    pub aspect: f64,
    /// About the greatest eigenvalue of `M⁻¹S`, from the inverse estimate at the stiffest point.
    pub stiffest: f64,
}

impl Distortion {
    pub fn new(surface: &Surface, basis: Uniform, medium: &Medium) -> Self {
        // From the middle of the first element to that of the last.
        let half = 0.5 / (basis.spans() as f64).max(2.0);
        let points: Vec<f64> =
            (0..POINTS).map(|k| half + (1.0 - 2.0 * half) * k as f64 / (POINTS - 1) as f64).collect();
        let condition = |[uu, uv, vv]: [f64; 3]| ((uu + vv).powi(2) / (uu * vv - uv * uv) - 3.0).clamp(1.0, 1e12);
        let inverse_estimate = (basis.spans() as f64 * (basis.degree + 1).pow(2) as f64).powi(2);
        let of_patch = |patch: &Patch| {
            let (mut lines, mut metrics, mut stiffest) =
                (Lines::new(patch, &points, Isa::portable()), Vec::new(), 0f64);
            let (mut reactions, mut element) = ([f64::INFINITY, 0.0], 0.0);
            for &v in &points {
                lines.move_in(medium, v);
                metrics.extend(
                    (0..POINTS).map(|k| [Plane::Guu, Plane::Guv, Plane::Gvv].map(|plane| lines.plane(plane)[k])),
                );
                let [area, uu, vv] = [Plane::Area, Plane::Guu, Plane::Gvv].map(|plane| lines.plane(plane));
                stiffest = (0..POINTS).map(|k| (uu[k] + vv[k]) / area[k]).fold(stiffest, f64::max);
                for k in (0..POINTS).filter(|_| medium.varies()) {
                    let reaction = lines.plane(Plane::Reaction)[k];
                    reactions = [reactions[0].min(reaction), reactions[1].max(reaction)];
                    element += area[k] / ((POINTS * basis.spans()) as f64).powi(2);
                }
            }
            let ratio = libm::exp(
                metrics.iter().map(|[uu, _, vv]| libm::log(uu / vv)).sum::<f64>() / (2 * metrics.len()) as f64,
            );
            let skew = metrics.iter().map(|[uu, uv, vv]| condition([1.0, uv / (uu * vv).sqrt(), 1.0]));
            let unevenness = metrics.iter().map(|&[uu, uv, vv]| condition([uu / ratio, uv, vv * ratio]));
            let factors = skew.map(|skew| 0.25 * (skew + 3.0));
            let squares = factors.clone().map(|factor| factor * factor).sum::<f64>() / metrics.len() as f64;
            let skew = factors.map(libm::log).sum::<f64>() / metrics.len() as f64;
            // The outer points stand for a few elements only.
            let outer = (2.0 / basis.spans() as f64).min(1.0 / POINTS as f64);
            let weight =
                |k: usize| if k.is_multiple_of(POINTS - 1) { outer } else { (1.0 - 2.0 * outer) / (POINTS - 2) as f64 };
            let aspect =
                |(k, [uu, _, vv]): (usize, &[f64; 3])| weight(k % POINTS) * weight(k / POINTS) * (uu / vv).max(vv / uu);
            let aspects = metrics.iter().enumerate().map(aspect);
            // The collapsed side of a linear triangle is no pole.
            let stiffest = patch
                .as_triangle()
                .filter(|_| basis.size() == 2 && medium.stretch.is_none())
                .map_or(stiffest, |corners| triangle_bound(corners) / inverse_estimate);
            let contrast = (1.0 + reactions[1] * element) / (1.0 + reactions[0] * element);
            [unevenness.fold(1.0, f64::max), squares, stiffest, contrast, aspects.sum(), skew]
        };
        let found: Vec<_> =
            surface.patches().iter().step_by(surface.patch_count().div_ceil(PATCHES)).map(of_patch).collect();
        let mut worst = Vec::from_iter(found.iter().map(|own| own[0]));
        let unevenness = *worst.select_nth_unstable_by(found.len() / 100, |a, b| b.total_cmp(a)).1;
        let mean = found.iter().map(|own| own[1]).sum::<f64>() / found.len() as f64;
        let stiffest = inverse_estimate * found.iter().map(|own| own[2]).fold(0.0, f64::max);
        let aspect = (found.iter().map(|own| own[4]).sum::<f64>() / found.len() as f64).sqrt().max(1.0);
        let contrast = found.iter().map(|own| own[3]).fold(1.0, f64::max);
        Self {
            unevenness,
            skew: (found.iter().map(|own| own[5]).sum::<f64>() / found.len() as f64).max(0.0),
            contrast,
            aspect,
            cancellation: if mean.is_nan() { 1.0 } else { mean.sqrt() },
            stiffest,
        }
    }
}

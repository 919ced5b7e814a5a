//! Areas and lengths of patches.

use super::message::Parsed;
use super::patch::{Jet, Patch, SIDE_CORNERS};
use super::vector::{Bounds, Point, cross, dot, norm, sub};
use super::watch;
use crate::spline::GaussRule;

const MAX_POINTS: usize = 16;

/// Whether a patch's map is fit to compute on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Regular,
    /// The normal flips inside the patch.
    Folded,
    /// The normal vanishes on a whole knot span.
    Degenerate,
}

/// The size and shape of each patch.
pub(super) struct Measures {
    pub areas: Vec<f64>,
    /// The greatest length of a line along `u`, and along `v`.
    pub extents: Vec<[f64; 2]>,
    /// The ratio of the sides of the rectangle that has the patch's area and its `∫ |x_u|² + |x_v|²`.
    pub aspect_ratios: Vec<f64>,
    pub shapes: Vec<Shape>,
}

impl Measures {
    pub fn of(patches: &[Patch]) -> Parsed<Self> {
        watch::phase("measuring the patches")?;
        let rules: Vec<_> = (1..=MAX_POINTS).map(GaussRule::new).collect();
        let measure = |patch: &Patch| {
            let extents = [0, 1].map(|direction| extent(patch, direction, &rules));
            let length = extents[0].max(extents[1]);
            // Below this, a normal is rounding error.
            let noise = length * (1e-10 * length).max(Bounds::of(patch.control_points()).rounding());
            let (area, energy, shape) = triangle(patch, noise)
                .or_else(|| flat_quad(patch, noise))
                .unwrap_or_else(|| integrate(patch, noise, &rules));
            let excess = (0.5 * energy / area).max(1.0);
            ((area, extents), (excess + (excess * excess - 1.0).sqrt(), shape))
        };
        let measured = watch::map(patches.len(), |index| measure(&patches[index]))?;
        let ((areas, extents), (aspect_ratios, shapes)) = measured.into_iter().unzip();
        Ok(Self { areas, extents, aspect_ratios, shapes })
    }

    /// The mean width of a patch across its longer direction.
    pub fn width(&self, patch: usize) -> f64 {
        self.areas[patch] / self.extents[patch][0].max(self.extents[patch][1])
    }
}

/// The rule for a knot span: a short one needs fewer points.
fn rule_for(degree: usize, [a, b]: [f64; 2], rules: &[GaussRule]) -> &GaussRule {
    &rules[(degree + 2 + (MAX_POINTS as f64 * (b - a)) as usize).min(MAX_POINTS) - 1]
}

fn nodes(rule: &GaussRule, [a, b]: [f64; 2]) -> impl Iterator<Item = (f64, f64)> {
    rule.points.iter().zip(&rule.weights).map(move |(x, w)| (a + (b - a) * x, (b - a) * w))
}

/// As [`integrate`], but the energy is that of the map from an equilateral triangle.
fn triangle(patch: &Patch, noise: f64) -> Option<(f64, f64, Shape)> {
    let [a, b, c] = patch.as_triangle()?;
    let sides = [sub(b, a), sub(c, b), sub(a, c)];
    let (area, squares) = (0.5 * norm(cross(sides[0], sides[1])), sides.map(|side| dot(side, side)));
    (area > noise).then(|| (area, squares.iter().sum::<f64>() / 12f64.sqrt(), Shape::Regular))
}

/// What [`integrate`] gives, in closed form for a flat and convex quad: there the normal's length is linear.
fn flat_quad(patch: &Patch, noise: f64) -> Option<(f64, f64, Shape)> {
    if !patch.is_bilinear() {
        return None;
    }
    let (middle, corners) =
        (patch.evaluate(0.5, 0.5), [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]].map(|[u, v]| patch.evaluate(u, v)));
    let (area, energy) = (|jet: Jet| norm(cross(jet.du, jet.dv)), |jet: Jet| dot(jet.du, jet.du) + dot(jet.dv, jet.dv));
    let is_flat = corners.map(area).iter().sum::<f64>() <= 4.0 * area(middle) * (1.0 + 1e-12);
    let simpson = (8.0 * energy(middle) + corners.map(energy).iter().sum::<f64>()) / 12.0;
    (is_flat && area(middle) > noise).then(|| (area(middle), simpson, Shape::Regular))
}

/// The area, `∫ |x_u|² + |x_v|²`, and what the normals at the Gauss points tell.
fn integrate(patch: &Patch, noise: f64, rules: &[GaussRule]) -> (f64, f64, Shape) {
    let (mut area, mut energy, mut shape) = (0.0, 0.0, Shape::Regular);
    for spans in patch.spans(1).flat_map(|v| patch.spans(0).map(move |u| [u, v])) {
        // The normal's length is smooth unless it comes near zero, and a quad's normal is only linear.
        let rule = |d: usize| if patch.is_bilinear() { &rules[5] } else { rule_for(patch.degree[d], spans[d], rules) };
        let mut sums = SpanSums::of(patch, spans, [rule(0), rule(1)], noise);
        if sums.largest > 1.5 * sums.least || sums.is_folded {
            sums = SpanSums::of(patch, spans, [&rules[MAX_POINTS - 1]; 2], noise);
        }
        (area, energy) = (area + sums.area, energy + sums.energy);
        if sums.largest <= noise || !(area + energy).is_finite() {
            return (0.0, 0.0, Shape::Degenerate);
        }
        shape = if sums.is_folded { Shape::Folded } else { shape };
    }
    (area, energy, shape)
}

/// The integrals over one knot span, and the range of the normal's length there.
#[derive(Default)]
struct SpanSums {
    area: f64,
    energy: f64,
    least: f64,
    largest: f64,
    is_folded: bool,
}

impl SpanSums {
    fn of(patch: &Patch, spans: [[f64; 2]; 2], rules: [&GaussRule; 2], noise: f64) -> Self {
        let is_flipped = |a: Point, b: Point| dot(a, b) < 0.0 && dot(a, b) < -0.9 * norm(a) * norm(b);
        let (mut sums, mut last_row) = (Self { least: f64::INFINITY, ..Self::default() }, [[0.0; 3]; MAX_POINTS]);
        let [us, vs] = [0, 1].map(|d| nodes(rules[d], spans[d]).map(|node| node.0).collect::<Vec<_>>());
        for ((_, weight_v), jets) in nodes(rules[1], spans[1]).zip(patch.evaluate_grid(&us, &vs).chunks(us.len())) {
            let mut last = [0.0; 3];
            for (((_, weight_u), below), jet) in nodes(rules[0], spans[0]).zip(&mut last_row).zip(jets) {
                let (normal, weight) = (cross(jet.du, jet.dv), weight_u * weight_v);
                let length = norm(normal);
                sums.area += weight * length;
                sums.energy += weight * (dot(jet.du, jet.du) + dot(jet.dv, jet.dv));
                (sums.least, sums.largest) = (sums.least.min(length), sums.largest.max(length));
                if length > noise {
                    sums.is_folded |= is_flipped(normal, last) || is_flipped(normal, *below);
                    (last, *below) = (normal, normal);
                }
            }
        }
        sums
    }
}

fn extent(patch: &Patch, direction: usize, rules: &[GaussRule]) -> f64 {
    if patch.is_bilinear() {
        let length = |side: usize| {
            let [from, to] = SIDE_CORNERS[2 * direction + side].map(|corner| patch.net[corner]);
            norm([to[0] - from[0], to[1] - from[1], to[2] - from[2]])
        };
        return length(0).max(length(1));
    }
    let (along, weights): (Vec<_>, Vec<_>) =
        patch.spans(direction).flat_map(|span| nodes(rule_for(patch.degree[direction], span, rules), span)).unzip();
    let lines: [f64; 9] = std::array::from_fn(|line| line as f64 / 8.0);
    let jets = if direction == 0 { patch.evaluate_grid(&along, &lines) } else { patch.evaluate_grid(&lines, &along) };
    let speed = |k: usize, line: usize| {
        norm(if direction == 0 { jets[line * along.len() + k].du } else { jets[k * lines.len() + line].dv })
    };
    let length = |line| weights.iter().enumerate().map(|(k, weight)| weight * speed(k, line)).sum();
    (0..lines.len()).map(length).fold(0.0, f64::max)
}

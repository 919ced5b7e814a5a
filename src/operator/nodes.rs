//! The metric once for each coefficient: what the surrogate and the smoother know of the geometry.

use bytemuck::{Pod, Zeroable};

use super::geometry::Plane;
use super::metric::Quadrature;
use crate::Result;
use crate::simd::{Buffer, Isa};
use crate::space::Strip;
use crate::spline::Family::{self, Differences, Values};
use crate::spline::{MAX_DEGREE, Uniform};

/// Where the metric changes by more than this from one coefficient to the next, the surrogate may not be definite.
const ROUGH: f32 = 30.0;
/// Below this change of the metric, the first-order surrogate is close enough within a preconditioner.
const SLOW: f64 = 0.04;
/// The surrogate's error on the rows along the sides, which are of first order, over the change of the metric.
const DEFECT: f64 = 0.5;
/// The means over a patch take up to so many nodes along each side.
const SAMPLED: usize = 12;
/// From so many spans on, the means at the nodes need only half the points of the operator.
const MANY_SPANS: usize = 32;
/// Up to so many spans the surrogate saves nothing.
const FEW_SPANS: usize = 4;

/// Means of the metric, weighted by the functions of coefficient `(i, j)`. The last difference repeats the one before.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Node {
    /// The root of the area of an element, under `φ_i φ_j`.
    pub root_area: f32,
    /// `√G_uu` under `ψ_i φ_j`.
    pub root_uu: f32,
    /// `G_uv` under `ψ_i φ_j`.
    pub uv: f32,
    /// `√G_vv` under `φ_i ψ_j`.
    pub root_vv: f32,
    /// `k` in the medium's unit where it varies, else 0.
    pub reaction: f32,
}

/// The planes in the order of a [`Node`], each with its functions along u and along v.
const MEANS: [(Plane, Family, Family); 5] = [
    (Plane::Area, Values, Values),
    (Plane::Guu, Differences, Values),
    (Plane::Guv, Differences, Values),
    (Plane::Gvv, Values, Differences),
    (Plane::Reaction, Values, Values),
];

/// A whole patch in a few numbers. The means are geometric.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PatchMetric {
    pub area: f64,
    pub reaction: f64,
    /// `G_uu` and `G_vv`.
    pub stiffness: [f64; 2],
    /// The lesser of the two at each node.
    pub softest: f64,
    /// About the least `a / min(G_uu, G_vv)`: the squared length of the shortest element, taken the long way.
    pub shortest: f64,
    /// About the share of a solution's energy norm that the surrogate gets wrong; infinite where it must not be used.
    pub defect: f64,
    /// Whether the steps of CG take the surrogate. The level decides that.
    pub is_accurate: bool,
    /// The root of the mean squared change of the metric from one coefficient to the next.
    pub change: f64,
    /// The mean ratio of the greater of `G_uu` and `G_vv` to the lesser.
    pub anisotropy: f64,
}

/// For each function of a family: its first point, and the weights that average over its points.
fn averages(basis: Uniform, quadrature: &Quadrature, family: Family) -> Vec<(usize, Vec<f64>)> {
    let (p, rule) = (basis.degree, &quadrature.rule);
    let count = if family == Values { p + 1 } else { p };
    let mut all: Vec<_> =
        (0..basis.spans() + count - 1).map(|i| (i.saturating_sub(count - 1) * rule.points.len(), Vec::new())).collect();
    for span in 0..basis.spans() {
        for (&t, w) in rule.points.iter().zip(&rule.weights) {
            let values: [f64; MAX_DEGREE + 1] = basis.family_in_span(family, span, t);
            all[span..][..count].iter_mut().zip(values).for_each(|((_, weights), value)| weights.push(w * value));
        }
    }
    for (_, weights) in &mut all {
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
    }
    all.resize(basis.size(), all[all.len() - 1].clone());
    all
}

pub(super) fn nodes(quadrature: &Quadrature) -> Result<Buffer<Node>> {
    let (space, degree) = (&quadrature.space, quadrature.space.basis.degree);
    let count = if space.basis.spans() >= MANY_SPANS { (degree / 2 + 1).max(2) } else { degree + 1 };
    let quadrature = &Quadrature::with_points(space, &quadrature.medium, count);
    let tables = [Values, Differences].map(|family| averages(space.basis, quadrature, family));
    let mut nodes = Buffer::zeroed(space.stored())?;
    space.each_strip(&mut nodes, |strip, nodes, _| fill_strip(quadrature, &tables, &strip, nodes));
    Ok(nodes)
}

fn fill_strip(quadrature: &Quadrature, tables: &[Vec<(usize, Vec<f64>)>; 2], strip: &Strip, nodes: &mut [Node]) {
    let (basis, medium) = (quadrature.space.basis, &quadrature.medium);
    let (n, q, points) = (basis.size(), basis.degree + 1, quadrature.points.len());
    let per_span = quadrature.rule.points.len();
    let means = &MEANS[..4 + usize::from(medium.varies())];
    let mut lines = quadrature.lines(strip.patch);
    // The rows that are still open, averaged in v only.
    let mut open = vec![0.0; (q + 1) * means.len() * points];
    let elements = strip.elements(basis);
    for e in elements.clone() {
        for point in e * per_span..(e + 1) * per_span {
            lines.move_in(medium, quadrature.points[point]);
            for j in e.max(strip.rows.start)..(e + q).min(strip.rows.end) {
                let sums = open[j % (q + 1) * means.len() * points..].chunks_exact_mut(points);
                for (&(plane, _, along_v), sums) in means.iter().zip(sums) {
                    let (first, weights) = &tables[along_v as usize][j];
                    let Some(&weight) = weights.get(point.wrapping_sub(*first)) else { continue };
                    quadrature.space.domain.isa.vectorise(
                        #[inline(always)]
                        || sums.iter_mut().zip(lines.plane(plane)).for_each(|(sum, value)| *sum += weight * value),
                    );
                }
            }
        }
        let finished = e.max(strip.rows.start)..if e + 1 == elements.end { strip.rows.end } else { e + 1 };
        for j in finished {
            let sums = &mut open[j % (q + 1) * means.len() * points..][..means.len() * points];
            for (i, node) in nodes[(j - strip.rows.start) * n..][..n].iter_mut().enumerate() {
                let mut mean = [0.0; MEANS.len()];
                for (k, &(_, along_u, _)) in means.iter().enumerate() {
                    let (first, weights) = &tables[along_u as usize][i];
                    mean[k] = weights.iter().zip(&sums[k * points + first..]).map(|(weight, sum)| weight * sum).sum();
                }
                *node = Node {
                    root_area: ((mean[0] * quadrature.area_scale()) as f32).sqrt(),
                    root_uu: (mean[1] as f32).sqrt(),
                    uv: mean[2] as f32,
                    root_vv: (mean[3] as f32).sqrt(),
                    reaction: (mean[4] * medium.unit_area) as f32,
                };
            }
            sums.fill(0.0);
        }
    }
}

impl PatchMetric {
    /// Whether the first-order surrogate stands in for the operator within a cycle.
    pub fn allows_first_order(&self) -> bool {
        self.defect.is_finite() && self.change < SLOW
    }

    pub(super) fn new(nodes: &[Node], basis: Uniform, isa: Isa) -> Self {
        let n = basis.size();
        let step = n.div_ceil(SAMPLED);
        let sampled = || (step / 2..n).step_by(step);
        let mean = |value: fn(&Node) -> f32| {
            let rows = sampled().map(|j| libm::log(sampled().map(|i| f64::from(value(&nodes[j * n + i]))).product()));
            libm::exp(rows.sum::<f64>() / sampled().count().pow(2) as f64)
        };
        let softest = |node: &Node| node.root_uu.min(node.root_vv);
        let shortest = sampled()
            .flat_map(|j| sampled().map(move |i| &nodes[j * n + i]))
            .map(|node| node.root_area / softest(node));
        let (mut squares, mut is_usable) = (0.0, basis.spans() > FEW_SPANS);
        let mut changes = vec![0.0; n];
        for j in (0..n).filter(|_| basis.spans() > FEW_SPANS) {
            let row = &nodes[j * n..][..n];
            for (own, other) in [(&row[1..], row), (if j > 0 { row } else { &[] }, &nodes[j.saturating_sub(1) * n..])] {
                isa.vectorise(
                    #[inline(always)]
                    || changes.iter_mut().zip(own).zip(other).for_each(|((value, a), b)| *value = change(a, b)),
                );
                is_usable &= changes[..own.len()].iter().all(|&change| change < ROUGH);
                squares += changes[..own.len()].iter().map(|change| f64::from(change * change)).sum::<f64>();
            }
        }
        let change = (squares / (2 * n * n) as f64).sqrt();
        let defect = DEFECT * change / (basis.spans() as f64).sqrt();
        let stiffness = [mean(|node| node.root_uu).powi(2), mean(|node| node.root_vv).powi(2)];
        Self {
            is_accurate: false,
            area: mean(|node| node.root_area).powi(2),
            reaction: mean(|node| node.reaction.sqrt()).powi(2),
            stiffness,
            softest: mean(softest).powi(2),
            shortest: f64::from(shortest.fold(f32::INFINITY, f32::min)).powi(2),
            change,
            anisotropy: nodes
                .iter()
                .map(|node| f64::from(node.root_uu.max(node.root_vv) / softest(node)).powi(2))
                .sum::<f64>()
                / (n * n) as f64,
            defect: if is_usable { defect } else { f64::INFINITY },
        }
    }
}

/// The relative change of the metric, which counts the more the nearer it is to a singular one.
#[inline(always)]
fn change(a: &Node, b: &Node) -> f32 {
    let relative = |a: f32, b: f32| if a == b { 0.0 } else { (a - b).abs() / a.min(b) };
    let skew = |node: &Node| node.uv / (node.root_uu * node.root_vv);
    let stiffness =
        2.0 * relative(a.root_uu, b.root_uu).max(relative(a.root_vv, b.root_vv)) + (skew(a) - skew(b)).abs();
    let mass = 2.0 * relative(a.root_area, b.root_area) + relative(a.reaction, b.reaction);
    mass.max(stiffness / (1.0 - skew(a).abs()).max(0.0))
}

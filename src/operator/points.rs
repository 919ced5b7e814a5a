//! Gauss points of any level and order, line by line, and the values of fields on them.

use super::elements::Elements;
use super::geometry::{Lines, Plane};
use super::medium::{Coefficient, Positions};
use crate::simd::{Isa, Kernel, LANES, Lanes, PerLane, Real, Register, lanewise};
use crate::space::{Block, LaneMap, Numbering, Primal, Space};
use crate::spline::{GaussRule, LocalBasis, Uniform};
use crate::surface::{Patch, Surface};

/// The points of a Gauss rule on each span of a level, with the functions of a basis of that level or a coarser one.
pub(super) struct Points {
    rule: GaussRule,
    pub basis: Vec<LocalBasis>,
}

/// One line of points across a patch.
pub(crate) struct PointLine<'a> {
    /// The local index of the patch.
    pub patch: usize,
    /// The number of the line within the patch.
    pub index: usize,
    pub positions: Positions<'a>,
    /// The Gauss weights times the area element.
    pub weights: &'a [f64],
    basis: &'a [LocalBasis],
}

/// The lines of one patch.
pub(super) struct Walk<'a> {
    points: &'a Points,
    patch: usize,
    lines: Lines<'a>,
    weights: Vec<f64>,
}

impl Points {
    /// `count` points on each span of `level`.
    pub fn new(basis: Uniform, level: u32, count: usize) -> Self {
        let rule = GaussRule::new(count);
        let within = rule.composite(1 << (level - basis.level)).points;
        let values = (0..basis.spans()).flat_map(|span| within.iter().map(move |&t| basis.in_span(span, t))).collect();
        Self { rule: rule.composite(1 << level), basis: values }
    }

    pub fn walk<'a>(&'a self, space: &'a Space, patch: usize) -> Walk<'a> {
        self.walk_on(space.domain.patch(patch), patch, space.domain.isa)
    }

    fn walk_on<'a>(&'a self, geometry: &'a Patch, patch: usize, isa: Isa) -> Walk<'a> {
        let lines = Lines::new(geometry, &self.rule.points, isa);
        Walk { points: self, patch, lines, weights: vec![0.0; self.basis.len()] }
    }
}

impl Walk<'_> {
    pub fn line(&mut self, index: usize) -> PointLine<'_> {
        let Points { rule, basis } = self.points;
        self.lines.move_to(rule.points[index]);
        let wv = rule.weights[index];
        for ((weight, area), wu) in self.weights.iter_mut().zip(self.lines.plane(Plane::Area)).zip(&rule.weights) {
            *weight = wu * wv * area;
        }
        PointLine { patch: self.patch, index, positions: self.lines.positions(), weights: &self.weights, basis }
    }
}

/// Gives the values of the columns of a block on lines of points.
pub(super) struct Evaluator<'a> {
    space: &'a Space,
    width: usize,
    coefficients: &'a [f64],
    /// The patch and the first of the rows that are in `rows`.
    loaded: Option<[usize; 2]>,
    rows: Vec<Lanes<f64>>,
    curve: Vec<Lanes<f64>>,
}

impl<'a> Evaluator<'a> {
    pub fn new(space: &'a Space, width: usize, coefficients: &'a [f64]) -> Self {
        let zeros = |rows: usize| vec![Lanes::zero(); rows * space.n()];
        Self { space, width, coefficients, loaded: None, rows: zeros(space.basis.degree + 1), curve: zeros(1) }
    }

    /// `values[point] = factor(point) · u(point)`.
    pub fn evaluate(&mut self, line: &PointLine, factor: impl Fn(usize) -> f64, values: &mut [Lanes<f64>]) {
        let (n, first) = (self.space.n(), line.basis[line.index].first);
        if self.loaded.replace([line.patch, first]) != Some([line.patch, first]) {
            let rows = &self.coefficients[(line.patch * n + first) * n * self.width..];
            self.space.domain.isa.vectorise(
                #[inline(always)]
                || LaneMap::first(self.width).gather(self.width, rows, &mut self.rows),
            );
        }
        f64::dispatch(self.space.domain.isa, Evaluate { evaluator: self, line, factor, values });
    }
}

struct Evaluate<'a, 'b, F> {
    evaluator: &'a mut Evaluator<'b>,
    line: &'a PointLine<'a>,
    factor: F,
    values: &'a mut [Lanes<f64>],
}

impl<F: Fn(usize) -> f64> Kernel<f64> for Evaluate<'_, '_, F> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f64>>(self) {
        let Evaluator { space, width, rows, curve, .. } = self.evaluator;
        let (q, along_v) = (space.basis.degree + 1, &self.line.basis[self.line.index].values);
        for part in 0..R::parts_of(*width) {
            for (i, value) in curve.iter_mut().enumerate() {
                weighted::<R>(&along_v[..q], rows[i..].iter().step_by(space.n()), part).store(value, part);
            }
            for (point, (value, along_u)) in self.values.iter_mut().zip(self.line.basis).enumerate() {
                let sum = weighted::<R>(&along_u.values[..q], curve[along_u.first..].iter(), part);
                (R::splat((self.factor)(point)) * sum).store(value, part);
            }
        }
    }
}

#[inline(always)]
fn weighted<'a, R: Register<f64>>(weights: &[f64], values: impl Iterator<Item = &'a Lanes<f64>>, part: usize) -> R {
    let mut sum = R::zero();
    for (&weight, value) in weights.iter().zip(values) {
        sum = R::splat(weight).mul_add(R::load(value, part), sum);
    }
    sum
}

/// The L² norm of each column, closely enough to judge an error by. On whole patches that takes one point a span on a
/// fine mesh, and two on a coarse one. They miss some of the finest octave, which is on the safe side.
pub(crate) fn norms(space: &Space, u: &Block<Primal>) -> PerLane {
    const FINE_SPANS: usize = 16;
    let points = if space.basis.spans() >= FINE_SPANS { 1 } else { 2 };
    Elements::of(space).map_or_else(|| distances(space, u.width, &u.values, None, points), |elements| elements.norms(u))
}

/// The L² distance of each of `width` interleaved fields from `function`, or from zero, by `count²` points an element.
pub(crate) fn distances(
    space: &Space,
    width: usize,
    fields: &[f64],
    function: Option<&Coefficient>,
    count: usize,
) -> PerLane {
    let (points, totals) = (Points::new(space.basis, space.basis.level, count), space.domain.threads.sums());
    space.read_strips(|strip, worker| {
        let (mut walk, n) = (points.walk(space, strip.patch), space.n());
        let (mut curve, mut wanted) = (vec![0.0; n * width], vec![0.0; points.basis.len()]);
        for e in strip.rows.start..strip.rows.end.min(space.basis.spans()) {
            let mut sums = PerLane::default();
            for index in e * count..(e + 1) * count {
                let line = walk.line(index);
                if let Some(function) = function {
                    function(line.positions, &mut wanted);
                }
                let rows = &fields[(strip.patch * n + e) * n * width..][..(space.basis.degree + 1) * n * width];
                space.domain.isa.vectorise(
                    #[inline(always)]
                    || match width {
                        1 => add_squares(&line, rows, &mut curve, &wanted, &mut sums[..1]),
                        LANES => add_squares(&line, rows, &mut curve, &wanted, &mut sums),
                        _ => add_squares(&line, rows, &mut curve, &wanted, &mut sums[..width]),
                    },
                );
            }
            totals.of(worker).add(&sums);
        }
    });
    totals.total(&space.domain.ranks).map(f64::sqrt)
}

/// Adds `Σ weight · (u − wanted)²` over one line, for as many interleaved fields as there are `sums`. `rows` are those
/// of the line's elements, and `curve` is room for one.
#[inline(always)]
fn add_squares(line: &PointLine, rows: &[f64], curve: &mut [f64], wanted: &[f64], sums: &mut [f64]) {
    let (width, q) = (sums.len(), rows.len() / curve.len());
    curve.fill(0.0);
    for (row, weight) in rows.chunks_exact(curve.len()).zip(line.basis[line.index].values) {
        curve.iter_mut().zip(row).for_each(|(sum, value)| *sum += weight * value);
    }
    let mut totals = Lanes::<f64>::zero();
    for ((along_u, weight), wanted) in line.basis.iter().zip(line.weights).zip(wanted) {
        let mut values = Lanes::from_fn(|_| -wanted);
        for (column, weight) in curve[along_u.first * width..].chunks_exact(width).zip(&along_u.values[..q]) {
            values.0.iter_mut().zip(column).for_each(|(value, entry)| *value += weight * entry);
            lanewise();
        }
        totals
            .0
            .iter_mut()
            .zip(&values.0[..width])
            .for_each(|(total, value): (_, &f64)| *total += weight * value * value);
    }
    sums.iter_mut().zip(totals.0).for_each(|(sum, total)| *sum += total);
}

/// `∫ integrand(x, u(x))` for the field with this `row` of the ensemble file, on the calling thread.
pub(crate) fn integral(
    surface: &Surface,
    (basis, numbering): (Uniform, &Numbering),
    row: &[f64],
    mut integrand: impl FnMut([f64; 3], f64) -> f64,
) -> f64 {
    let (n, q, isa) = (basis.size(), basis.degree + 1, Isa::available()[0]);
    let (points, mut curve, mut sum) = (Points::new(basis, basis.level, q), vec![0.0; n], 0.0);
    let weighted = |local: &LocalBasis, values: &[f64], step: usize| -> f64 {
        (0..q).map(|k| local.values[k] * values[(local.first + k) * step]).sum()
    };
    for (index, patch) in surface.patches().iter().enumerate() {
        let coefficients = Vec::from_iter(numbering.dof_map(index).map(|dof| row[dof]));
        let mut walk = points.walk_on(patch, index, isa);
        for (index, along_v) in points.basis.iter().enumerate() {
            let PointLine { positions: [x, y, z], weights, .. } = walk.line(index);
            curve.iter_mut().enumerate().for_each(|(i, value)| *value = weighted(along_v, &coefficients[i..], n));
            let term =
                |(k, along_u): (usize, _)| weights[k] * integrand([x[k], y[k], z[k]], weighted(along_u, &curve, 1));
            sum += points.basis.iter().enumerate().map(term).sum::<f64>();
        }
    }
    sum
}

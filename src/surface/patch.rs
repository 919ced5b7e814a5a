//! One tensor-product NURBS patch.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::vector::{MAX_COORDINATE, Point, project, weighted};
use crate::spline::{evaluate_basis, find_span};

/// The highest degree of a patch's geometry, which is also OpenCASCADE's.
pub(crate) const MAX_GEOMETRY_DEGREE: usize = 25;

/// The corners at the start and the end of each side.
///
/// Sides 0 and 1 are `v = 0` and `v = 1`, sides 2 and 3 are `u = 0` and `u = 1`: side `s` runs along direction `s / 2`.
/// Corner `iu + 2 iv` lies at `(u, v) = (iu, iv)`.
pub(crate) const SIDE_CORNERS: [[usize; 2]; 4] = [[0, 1], [2, 3], [0, 2], [1, 3]];

/// The order of the patches that cover CAD parts. With it as a constant, their loops unroll.
const CUBIC: usize = 4;
/// How messages call the sides.
pub(super) const SIDE_NAMES: [&str; 4] = ["v = 0", "v = 1", "u = 0", "u = 1"];

/// The map `x(u, v) = Σ N_i(u) N_j(v) w_ij x_ij / Σ N_i(u) N_j(v) w_ij` of the unit square.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Patch {
    pub degree: [usize; 2],
    /// Clamped, from 0 to 1.
    pub knots: [Cow<'static, [f64]>; 2],
    /// `(wx, wy, wz, w)`, with `u` running fastest. The face of a mesh needs no allocation.
    pub net: SmallVec<[[f64; 4]; 4]>,
}

/// A point of a patch with its two tangents.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Jet {
    pub point: Point,
    pub du: Point,
    pub dv: Point,
}

/// The B-splines of one knot span at one parameter.
struct Basis<const ORDER: usize> {
    span: usize,
    values: [f64; ORDER],
    slopes: [f64; ORDER],
}

impl<const ORDER: usize> Basis<ORDER> {
    /// Sums the curves of the rows, and their derivatives, along `v`.
    #[inline(always)]
    fn jet(&self, rows: impl Iterator<Item = [[f64; 4]; 2]>) -> Jet {
        let (mut sum, mut sum_u, mut sum_v) = ([0.0; 4], [0.0; 4], [0.0; 4]);
        for ([row, row_u], (value, slope)) in rows.zip(self.values.iter().zip(&self.slopes)) {
            for k in 0..4 {
                sum[k] += value * row[k];
                sum_u[k] += value * row_u[k];
                sum_v[k] += slope * row[k];
            }
        }
        let inverse = 1.0 / sum[3];
        let point = [sum[0] * inverse, sum[1] * inverse, sum[2] * inverse];
        let tangent = |slope: [f64; 4]| std::array::from_fn(|k| (slope[k] - slope[3] * point[k]) * inverse);
        Jet { point, du: tangent(sum_u), dv: tangent(sum_v) }
    }
}

/// The knots of a single span.
fn one_span(degree: usize) -> &'static [f64] {
    static KNOTS: [[f64; MAX_GEOMETRY_DEGREE + 1]; 2] =
        [[0.0; MAX_GEOMETRY_DEGREE + 1], [1.0; MAX_GEOMETRY_DEGREE + 1]];
    &KNOTS.as_flattened()[MAX_GEOMETRY_DEGREE - degree..][..2 * degree + 2]
}

impl Patch {
    pub fn new(degree: [usize; 2], knots: [Vec<f64>; 2], net: Vec<[f64; 4]>) -> Self {
        let shared =
            |(degree, knots): (usize, Vec<f64>)| match degree <= MAX_GEOMETRY_DEGREE && knots == one_span(degree) {
                true => one_span(degree).into(),
                false => knots.into(),
            };
        let [along_u, along_v] = knots;
        let net = if net.len() <= 4 { SmallVec::from_slice(&net) } else { net.into() };
        Self { degree, knots: [(degree[0], along_u), (degree[1], along_v)].map(shared), net }
    }

    /// A patch of a single span.
    pub fn bezier(degree: [usize; 2], net: Vec<[f64; 4]>) -> Self {
        Self::new(degree, degree.map(|p| [vec![0.0; p + 1], vec![1.0; p + 1]].concat()), net)
    }

    /// The bilinear patch with these corners, in the order of their indices.
    pub fn bilinear(corners: [Point; 4]) -> Self {
        Self {
            degree: [1; 2],
            knots: [one_span(1).into(), one_span(1).into()],
            net: corners.map(|corner| weighted(corner, 1.0)).into(),
        }
    }

    /// A triangle as a bilinear patch whose side `v = 1` is its last corner. Its bilinear functions are the linear
    /// ones.
    pub fn triangle([a, b, c]: [Point; 3]) -> Self {
        Self::bilinear([a, b, c, c])
    }

    /// What a patch of these degrees and numbers of control points takes, with the overhead of its three allocations.
    pub(super) const fn bytes([p, q]: [usize; 2], [m, n]: [usize; 2]) -> usize {
        size_of::<Self>() + if m == 2 && n == 2 { 0 } else { 8 * (m + p + n + q + 2) + 32 * m * n + 3 * 16 }
    }

    /// The numbers of control points along `u` and `v`.
    pub fn counts(&self) -> [usize; 2] {
        [0, 1].map(|d| self.knots[d].len() - self.degree[d] - 1)
    }

    /// Whether this is a polygon mesh's quad: four control points of unit weight.
    #[inline]
    pub fn is_bilinear(&self) -> bool {
        self.net.len() == 4 && self.net.iter().all(|point| point[3] == 1.0)
    }

    pub fn control_points(&self) -> impl Iterator<Item = Point> + Clone {
        self.net.iter().map(|&point| project(point))
    }

    /// Multiplies all coordinates.
    pub(super) fn scale(&mut self, factor: f64) {
        self.net.iter_mut().flat_map(|point| &mut point[..3]).for_each(|x| *x *= factor);
    }

    /// The non-empty knot spans along a direction.
    pub fn spans(&self, direction: usize) -> impl Iterator<Item = [f64; 2]> + Clone {
        self.knots[direction].windows(2).filter(|pair| pair[0] < pair[1]).map(|pair| [pair[0], pair[1]])
    }

    /// The corners, if this is a flat triangle as [`Self::triangle`] makes it.
    #[inline]
    pub fn as_triangle(&self) -> Option<[Point; 3]> {
        let &[[a, b, c, 1.0], [d, e, f, 1.0], last @ [g, h, i, 1.0], other] = &self.net[..] else { return None };
        (last == other).then_some([[a, b, c], [d, e, f], [g, h, i]])
    }

    #[inline]
    pub fn evaluate(&self, u: f64, v: f64) -> Jet {
        if self.is_bilinear() {
            let [a, b, c, d] = [self.net[0], self.net[1], self.net[2], self.net[3]];
            let mut jet = Jet { point: [0.0; 3], du: [0.0; 3], dv: [0.0; 3] };
            for k in 0..3 {
                jet.point[k] = (1.0 - v) * ((1.0 - u) * a[k] + u * b[k]) + v * ((1.0 - u) * c[k] + u * d[k]);
                jet.du[k] = (1.0 - v) * (b[k] - a[k]) + v * (d[k] - c[k]);
                jet.dv[k] = (1.0 - u) * (c[k] - a[k]) + u * (d[k] - b[k]);
            }
            return jet;
        }
        self.evaluate_in(
            [find_span(&self.knots[0], self.degree[0], u), find_span(&self.knots[1], self.degree[1], v)],
            [u, v],
        )
    }

    /// The rational piece of the given knot spans, which at a knot gives the limit from one side.
    pub fn evaluate_in(&self, spans: [usize; 2], at: [f64; 2]) -> Jet {
        if self.degree == [CUBIC - 1; 2] {
            self.contract::<CUBIC>(spans, at)
        } else if self.degree[0].max(self.degree[1]) < 6 {
            self.contract::<6>(spans, at)
        } else {
            self.contract::<{ MAX_GEOMETRY_DEGREE + 1 }>(spans, at)
        }
    }

    fn contract<const ORDER: usize>(&self, spans: [usize; 2], at: [f64; 2]) -> Jet {
        let (along, across) = (self.basis::<ORDER>(0, spans[0], at[0]), self.basis::<ORDER>(1, spans[1], at[1]));
        let degree = self.degree_in::<ORDER>(1);
        across.jet((0..degree + 1).map(|k| self.row(&along, spans[1] - degree + k)))
    }

    /// What [`Self::evaluate`] gives at each pair of parameters, with `u` running fastest, in a fraction of the time.
    pub(super) fn evaluate_grid(&self, us: &[f64], vs: &[f64]) -> Vec<Jet> {
        match self.degree[0].max(self.degree[1]) {
            _ if self.is_bilinear() => vs.iter().flat_map(|&v| us.iter().map(move |&u| self.evaluate(u, v))).collect(),
            _ if self.degree == [CUBIC - 1; 2] => self.contract_grid::<CUBIC>(us, vs),
            ..6 => self.contract_grid::<6>(us, vs),
            _ => self.contract_grid::<{ MAX_GEOMETRY_DEGREE + 1 }>(us, vs),
        }
    }

    fn contract_grid<const ORDER: usize>(&self, us: &[f64], vs: &[f64]) -> Vec<Jet> {
        let basis = |d: usize, at: f64| self.basis::<ORDER>(d, find_span(&self.knots[d], self.degree[d], at), at);
        let (along, order): (Vec<_>, _) = (us.iter().map(|&u| basis(0, u)).collect(), self.degree_in::<ORDER>(1) + 1);
        let (mut jets, mut rows, mut span) = (Vec::with_capacity(us.len() * vs.len()), Vec::new(), None);
        for across in vs.iter().map(|&v| basis(1, v)) {
            if span.replace(across.span) != Some(across.span) {
                rows.clear();
                for along in &along {
                    rows.extend((across.span + 1 - order..=across.span).map(|row| self.row(along, row)));
                }
            }
            jets.extend(rows.chunks_exact(order).map(|rows| across.jet(rows.iter().copied())));
        }
        jets
    }

    #[inline(always)]
    fn degree_in<const ORDER: usize>(&self, direction: usize) -> usize {
        if ORDER == CUBIC { CUBIC - 1 } else { self.degree[direction] }
    }

    #[inline(always)]
    fn basis<const ORDER: usize>(&self, direction: usize, span: usize, at: f64) -> Basis<ORDER> {
        let (mut values, mut slopes) = ([0.0; ORDER], [0.0; ORDER]);
        evaluate_basis(&self.knots[direction], self.degree_in::<ORDER>(direction), span, at, &mut values, &mut slopes);
        Basis { span, values, slopes }
    }

    /// The curve of one row of control points, and its derivative.
    #[inline(always)]
    fn row<const ORDER: usize>(&self, along: &Basis<ORDER>, row: usize) -> [[f64; 4]; 2] {
        let points =
            &self.net[row * self.counts()[0] + along.span - self.degree[0]..][..self.degree_in::<ORDER>(0) + 1];
        let (mut sum, mut sum_u) = ([0.0; 4], [0.0; 4]);
        for (point, (value, slope)) in points.iter().zip(along.values.iter().zip(&along.slopes)) {
            for k in 0..4 {
                sum[k] += value * point[k];
                sum_u[k] += slope * point[k];
            }
        }
        [sum, sum_u]
    }

    pub fn side_point(&self, side: usize, t: f64) -> Point {
        let across = (side % 2) as f64;
        if side < 2 { self.evaluate(t, across).point } else { self.evaluate(across, t).point }
    }

    /// A curve, as a patch that does not depend on `v`.
    pub(super) fn curve(degree: usize, knots: Vec<f64>, points: &[[f64; 4]]) -> Self {
        Self::new([degree, 1], [knots, one_span(1).into()], points.repeat(2))
    }

    pub(super) fn side_curve(&self, side: usize) -> Self {
        let ([m, n], direction) = (self.counts(), side / 2);
        let (first, stride) = [(0, 1), (m * (n - 1), 1), (0, m), (m - 1, m)][side];
        let points: Vec<_> = self.net[first..].iter().step_by(stride).take([m, n][direction]).copied().collect();
        Self::curve(self.degree[direction], self.knots[direction].to_vec(), &points)
    }

    /// Parameters along a direction, the ends among them, dense enough to tell two different curves apart.
    pub fn probes(&self, direction: usize) -> impl Iterator<Item = f64> + Clone {
        let steps = if self.is_bilinear() { 1 } else { 2 * self.degree[direction] + 1 };
        let inside = move |[a, b]: [f64; 2]| (0..steps).map(move |k| a + (b - a) * k as f64 / steps as f64);
        self.spans(direction).flat_map(inside).chain([1.0])
    }

    /// The part of the patch between two parameters of one direction, mapped to the unit interval again.
    ///
    /// The knots along that direction need not be clamped, nor run from 0 to 1.
    pub fn restrict(&self, direction: usize, [from, to]: [f64; 2]) -> Self {
        let (p, knots, counts) = (self.degree[direction], &self.knots[direction], self.counts());
        let first = find_span(knots, p, from) - p;
        let last = p + knots[p + 1..counts[direction]].partition_point(|&knot| knot < to);
        let (count, lines) = (last + 1 - first, counts[1 - direction]);
        let mut local = knots[first..last + p + 2].to_vec();
        let (mut net, stride, line_stride): (Vec<_>, _, _) = if direction == 0 {
            let mut net = Vec::with_capacity(count * lines);
            self.net.chunks(counts[0]).for_each(|row| net.extend_from_slice(&row[first..=last]));
            (net, 1, count)
        } else {
            (self.net[first * lines..(last + 1) * lines].to_vec(), lines, 1)
        };
        let mut blend = |target: usize, other: usize, share: f64| {
            for offset in (0..lines).map(|line| line * line_stride) {
                let (a, b) = (net[offset + target * stride], net[offset + other * stride]);
                net[offset + target * stride] = std::array::from_fn(|k| a[k] + share * (b[k] - a[k]));
            }
        };
        // De Boor's scheme at each end replaces the outer knots by that end, one in each round.
        for round in 1..=p {
            for i in 0..=p - round {
                blend(i, i + 1, (from - local[i + round]) / (local[i + p + 1] - local[i + round]));
            }
        }
        local[..=p].fill(from);
        for round in 1..=p {
            for i in (count - 1 - p + round..count).rev() {
                blend(i, i - 1, (local[i + p + 1 - round] - to) / (local[i + p + 1 - round] - local[i]));
            }
        }
        local[count..].fill(to);
        local.iter_mut().for_each(|knot| *knot = (*knot - from) / (to - from));
        let other = self.knots[1 - direction].to_vec();
        Self::new(self.degree, if direction == 0 { [local, other] } else { [other, local] }, net)
    }

    /// Why degrees, knots and control points as a file gives them make no NURBS patch, if they do not.
    pub(super) fn check(&self) -> Result<(), String> {
        for (d, name) in ["u", "v"].into_iter().enumerate() {
            let (p, knots) = (self.degree[d], &self.knots[d]);
            if !(1..=MAX_GEOMETRY_DEGREE).contains(&p) {
                return Err(format!("its degree along {name} is {p}, but must be from 1 to {MAX_GEOMETRY_DEGREE}"));
            }
            if knots.len() < 2 * p + 2 {
                return Err(format!("degree {p} needs at least {} knots along {name}, not {}", 2 * p + 2, knots.len()));
            }
            if !knots.iter().all(|knot| knot.abs() < 1e100) || !knots.is_sorted() {
                return Err(format!("its knots along {name} must be finite and ascending"));
            }
            if knots[knots.len() - p - 1] - knots[p] < 1e-100 {
                return Err(format!("its knots along {name} span no interval"));
            }
            if knots.windows(p + 2).any(|run| run[0] == run[p + 1]) {
                return Err(format!("a knot along {name} stands more than the {} times that degree {p} allows", p + 1));
            }
        }
        let [m, n] = self.counts();
        if m.checked_mul(n) != Some(self.net.len()) {
            return Err(format!("its knots call for {m} × {n} control points, but it has {}", self.net.len()));
        }
        for (index, &point) in self.net.iter().enumerate() {
            if !(1e-50..=1e50).contains(&point[3]) {
                let (number, weight) = (index + 1, point[3]);
                return Err(format!(
                    "control point {number} has the weight {weight:e}; weights must be positive, from 1e-50 to 1e50"
                ));
            }
            if !project(point).iter().all(|x| x.abs() <= MAX_COORDINATE) {
                return Err(format!("control point {} is not finite, or lies beyond {MAX_COORDINATE:e}", index + 1));
            }
        }
        Ok(())
    }

    /// The parameter interval on which the knots of a direction define the patch.
    pub(super) fn domain(&self, direction: usize) -> [f64; 2] {
        [self.knots[direction][self.degree[direction]], self.knots[direction][self.counts()[direction]]]
    }

    /// Checks a patch as a file gives it, clamps its knots and maps them to the unit interval.
    pub(super) fn normalised(mut self) -> Result<Self, String> {
        self.check()?;
        for direction in 0..2 {
            let (knots, domain) = (&self.knots[direction], self.domain(direction));
            if domain != [0.0, 1.0] || [knots[0], knots[knots.len() - 1]] != domain {
                self = self.restrict(direction, domain);
                self.check()?;
            }
        }
        Ok(self)
    }
}

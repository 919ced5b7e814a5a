//! The metric of a patch along one line of quadrature points, vectorised over the points.

use std::ops::{Deref, Range};

use super::medium::{Medium, Positions, Reaction, stretched};
use crate::simd::{Isa, Kernel, LANES, Lanes, Real, Register};
use crate::spline::{evaluate_basis, find_span};
use crate::surface::{Patch, vector};

/// The quantities at each point. `G = a K⁻¹` for the first fundamental form `K` and the area element `a`.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Plane {
    Area,
    Guu,
    Guv,
    Gvv,
    /// `k(x)`, where it varies.
    Reaction,
}

const POSITION: usize = 5;
const TANGENTS: usize = 8;
const STRETCH: usize = 14;
const PLANES: usize = 18;

/// All that is known of some points, one quantity after another.
pub(crate) struct Planes {
    pub count: usize,
    /// The length of a plane.
    chunks: usize,
    values: Vec<Lanes<f64>>,
}

impl Planes {
    /// With room for so many points.
    pub(super) fn new(count: usize) -> Self {
        let chunks = count.div_ceil(LANES);
        Self { count, chunks, values: vec![Lanes::zero(); PLANES * chunks] }
    }

    #[inline]
    pub fn plane(&self, plane: Plane) -> &[f64] {
        self.numbered(plane as usize)
    }

    pub fn positions(&self) -> Positions<'_> {
        [0, 1, 2].map(|axis| self.numbered(POSITION + axis))
    }

    #[inline]
    fn numbered(&self, plane: usize) -> &[f64] {
        &bytemuck::cast_slice(&self.values[plane * self.chunks..])[..self.count]
    }

    /// Adds the points of a patch that has each of `points` as u, line after line with each as v.
    pub(super) fn add_patch(&mut self, patch: &Patch, points: &[f64], isa: Isa) {
        let mut lines = Lines::new(patch, points, isa);
        for &v in points {
            lines.evaluate::<STRETCH>(v);
            for (plane, own) in bytemuck::cast_slice_mut::<_, f64>(&mut self.values)
                .chunks_exact_mut(self.chunks * LANES)
                .take(STRETCH)
                .enumerate()
            {
                own[self.count..].iter_mut().zip(lines.numbered(plane)).for_each(|(own, value)| *own = *value);
            }
            self.count += points.len();
        }
    }

    /// Adds so many points of a bilinear patch, whose `parameters` come four at a time. There must be room for all
    /// those.
    #[inline(always)]
    pub(super) fn add_bilinear(&mut self, patch: &Patch, parameters: &[[[f64; 4]; 2]], count: usize) {
        let (stride, [a, b, c, d]) = (self.chunks * LANES, [patch.net[0], patch.net[1], patch.net[2], patch.net[3]]);
        let values = &mut bytemuck::cast_slice_mut::<_, f64>(&mut self.values)[self.count..];
        for (first, [u, v]) in (0..).step_by(4).zip(parameters) {
            let mut all = [[0.0; 4]; STRETCH];
            for axis in 0..3 {
                let (below, above, left, right) =
                    (b[axis] - a[axis], d[axis] - c[axis], c[axis] - a[axis], d[axis] - b[axis]);
                for k in 0..4 {
                    let along_v = (1.0 - u[k]) * left + u[k] * right;
                    all[POSITION + axis][k] = a[axis] + (u[k] * below + v[k] * along_v);
                    (all[TANGENTS + axis][k], all[TANGENTS + 3 + axis][k]) =
                        ((1.0 - v[k]) * below + v[k] * above, along_v);
                }
            }
            let [area, uu, uv, vv, _, _, _, _, ux, uy, uz, vx, vy, vz] = &mut all;
            for k in 0..4 {
                let (du, dv) = ([ux[k], uy[k], uz[k]], [vx[k], vy[k], vz[k]]);
                area[k] = vector::norm(vector::cross(du, dv));
                let inverse = 1.0 / area[k];
                (uu[k], uv[k], vv[k]) =
                    (vector::dot(dv, dv) * inverse, -vector::dot(du, dv) * inverse, vector::dot(du, du) * inverse);
            }
            for (plane, all) in all.iter().enumerate() {
                values[plane * stride + first..][..4].copy_from_slice(all);
            }
        }
        self.count += count;
    }

    /// Turns the metric of the surface into that of `medium`.
    pub(super) fn enter(&mut self, medium: &Medium) {
        let (count, stride) = (self.count, self.chunks * LANES);
        let mut planes = bytemuck::cast_slice_mut::<_, f64>(&mut self.values).chunks_exact_mut(stride);
        let [area, uu, uv, vv, reaction, x, y, z, tangents @ .., ratio, dx, dy, dz] =
            [0; PLANES].map(|_| planes.next().map_or(&mut [][..], |plane| &mut plane[..count]));
        let at = [&*x, &*y, &*z];
        if let Reaction::Varying(coefficient) = &medium.reaction {
            coefficient(at, reaction);
        }
        let Some(stretch) = &medium.stretch else { return };
        (stretch.ratio)(at, ratio);
        for (coefficient, plane) in stretch.direction.iter().zip([&mut *dx, &mut *dy, &mut *dz]) {
            coefficient(at, plane);
        }
        for i in 0..count {
            let along =
                [0, 3].map(|t| tangents[t][i] * dx[i] + tangents[t + 1][i] * dy[i] + tangents[t + 2][i] * dz[i]);
            let length = dx[i] * dx[i] + dy[i] * dy[i] + dz[i] * dz[i];
            [uu[i], uv[i], vv[i]] = stretched([uu[i], uv[i], vv[i]], area[i], along, length, ratio[i]);
        }
    }
}

/// A patch, prepared for lines that all have the same values of u.
pub(crate) struct Lines<'a> {
    patch: &'a Patch,
    isa: Isa,
    /// The net is taken relative to this point, so that a small patch far from the origin loses no digits.
    origin: [f64; 3],
    /// For sixteen points at a time: the columns of the net that matter.
    columns: Vec<Range<usize>>,
    /// The value and the slope of those columns' B-splines, in the same order.
    basis: Vec<[Lanes<f64>; 2]>,
    /// The net contracted at the current v: homogeneous points, then their derivatives by v.
    curve: Vec<[f64; 8]>,
    along_v: [Vec<f64>; 2],
    planes: Planes,
}

impl<'a> Lines<'a> {
    pub fn new(patch: &'a Patch, us: &[f64], isa: Isa) -> Self {
        let (degree, knots) = (patch.degree[0], &patch.knots[0]);
        let [mut values, mut slopes] = [0; 2].map(|_| vec![0.0; degree.max(patch.degree[1]) + 1]);
        let (mut columns, mut basis) = (Vec::new(), Vec::new());
        for chunk in us.chunks(LANES) {
            let [low, high] = chunk.iter().fold([chunk[0]; 2], |[low, high], &u| [low.min(u), high.max(u)]);
            let range = find_span(knots, degree, low) - degree..find_span(knots, degree, high) + 1;
            let start = basis.len();
            basis.resize(start + range.len(), [Lanes::zero(); 2]);
            for (lane, &u) in chunk.iter().enumerate() {
                let span = find_span(knots, degree, u);
                evaluate_basis(knots, degree, span, u, &mut values, &mut slopes);
                for (k, entry) in basis[start + span - degree - range.start..][..=degree].iter_mut().enumerate() {
                    (entry[0].0[lane], entry[1].0[lane]) = (values[k], slopes[k]);
                }
            }
            columns.push(range);
        }
        let first = patch.net[0];
        Self {
            patch,
            isa,
            origin: [0, 1, 2].map(|axis| first[axis] / first[3]),
            planes: Planes::new(us.len()),
            columns,
            basis,
            curve: vec![[0.0; 8]; patch.counts()[0]],
            along_v: [values, slopes],
        }
    }

    /// Evaluates the positions and the area element on the line at `v`.
    pub fn move_to(&mut self, v: f64) {
        self.evaluate::<TANGENTS>(v);
    }

    /// Fills the first `COUNT` planes. Where they end with the positions, `G` is left out.
    fn evaluate<const COUNT: usize>(&mut self, v: f64) {
        let (degree, knots) = (self.patch.degree[1], &self.patch.knots[1]);
        let span = find_span(knots, degree, v);
        let [values, slopes] = &mut self.along_v;
        evaluate_basis(knots, degree, span, v, values, slopes);
        self.curve.fill([0.0; 8]);
        for (k, row) in self.patch.net.chunks_exact(self.curve.len()).skip(span - degree).take(degree + 1).enumerate() {
            for (sum, point) in self.curve.iter_mut().zip(row) {
                for axis in 0..4 {
                    let centred = point[axis] - self.origin.get(axis).map_or(0.0, |origin| origin * point[3]);
                    sum[axis] += values[k] * centred;
                    sum[4 + axis] += slopes[k] * centred;
                }
            }
        }
        f64::dispatch(self.isa, Metric::<COUNT>(self));
    }

    /// Evaluates the metric of `medium` on the line at `v`.
    pub fn move_in(&mut self, medium: &Medium, v: f64) {
        if medium.stretch.is_none() && !medium.varies() {
            return self.evaluate::<{ Plane::Reaction as usize }>(v);
        }
        self.evaluate::<STRETCH>(v);
        self.planes.enter(medium);
    }
}

impl Deref for Lines<'_> {
    type Target = Planes;

    fn deref(&self) -> &Planes {
        &self.planes
    }
}

struct Metric<'a, 'b, const COUNT: usize>(&'a mut Lines<'b>);

impl<const COUNT: usize> Kernel<f64> for Metric<'_, '_, COUNT> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f64>>(self) {
        let Lines { columns, basis, curve, planes: Planes { count, values: planes, .. }, origin, .. } = self.0;
        let (mut basis, planes) = (&basis[..], &mut planes[..]);
        let at = |plane: usize, chunk: usize| plane * columns.len() + chunk;
        for (chunk, range) in columns.iter().enumerate() {
            let own;
            (own, basis) = basis.split_at(range.len());
            for part in 0..R::parts_of(*count - chunk * LANES) {
                let [mut h, mut hu, mut hv] = [[R::zero(); 4]; 3];
                for ([value, slope], point) in own.iter().zip(&curve[range.clone()]) {
                    let (value, slope) = (R::load(value, part), R::load(slope, part));
                    for axis in 0..4 {
                        h[axis] = value.mul_add(R::splat(point[axis]), h[axis]);
                        hu[axis] = slope.mul_add(R::splat(point[axis]), hu[axis]);
                        hv[axis] = value.mul_add(R::splat(point[4 + axis]), hv[axis]);
                    }
                }
                let inverse = R::splat(1.0) / h[3];
                for axis in 0..3 {
                    let x = h[axis] * inverse;
                    if COUNT > POSITION {
                        (x + R::splat(origin[axis])).store(&mut planes[at(POSITION + axis, chunk)], part);
                    }
                    ((hu[axis] - x * hu[3]) * inverse).store(&mut planes[at(TANGENTS + axis, chunk)], part);
                    ((hv[axis] - x * hv[3]) * inverse).store(&mut planes[at(TANGENTS + 3 + axis, chunk)], part);
                }
            }
        }
        // In one loop, the chain of dependent operations would be too long for the processor to overlap.
        for chunk in 0..columns.len() {
            for part in 0..R::parts_of(*count - chunk * LANES) {
                let [mut a, mut b] = [[R::zero(); 3]; 2];
                for axis in 0..3 {
                    a[axis] = R::load(&planes[at(TANGENTS + axis, chunk)], part);
                    b[axis] = R::load(&planes[at(TANGENTS + 3 + axis, chunk)], part);
                }
                let normal = [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
                let area = dot(normal, normal).sqrt();
                area.store(&mut planes[at(Plane::Area as usize, chunk)], part);
                if COUNT != TANGENTS {
                    let inverse = R::splat(1.0) / area;
                    (dot(b, b) * inverse).store(&mut planes[at(Plane::Guu as usize, chunk)], part);
                    (R::zero() - dot(a, b) * inverse).store(&mut planes[at(Plane::Guv as usize, chunk)], part);
                    (dot(a, a) * inverse).store(&mut planes[at(Plane::Gvv as usize, chunk)], part);
                }
            }
        }
    }
}

#[inline(always)]
fn dot<R: Register<f64>>(a: [R; 3], b: [R; 3]) -> R {
    a[0].mul_add(b[0], a[1].mul_add(b[1], a[2] * b[2]))
}

//! The Gauss rule in closed form, on subdomains of linear triangles.
//!
//! The gradient is constant on a triangle, so its four points act as one. The mass matrix is `(1 + 11ᵀ) · area / 12`.

use crate::simd::{Kernel, Lanes, PerLane, Real, Register};
use crate::surface::vector::{Point, cross, dot, sub};

/// A bound on the eigenvalues of `M⁻¹S`: the mass is at least a twelfth of the area, and the trace bounds the
/// stiffness.
pub(in crate::operator) fn triangle_bound([a, b, c]: [Point; 3]) -> f64 {
    let (sides, normal) = ([sub(b, a), sub(c, b), sub(a, c)], cross(sub(b, a), sub(c, a)));
    12.0 * sides.iter().map(|&side| dot(side, side)).sum::<f64>() / dot(normal, normal)
}

/// A twelfth of the area, and the tensor for the differences from the first corner to the others. The `weights` are
/// those of the patch's points, which have these `parameters`.
pub(super) fn one_point(weights: [[f64; 4]; 4], [us, vs]: [[f64; 4]; 2]) -> [f64; 4] {
    let mut sums = [0.0; 4];
    for (([area, uu, uv, vv], u), v) in weights.into_iter().zip(us).zip(vs) {
        let mixed = uv * (1.0 - v) - vv * u;
        let terms = [area / 12.0, (uu * (1.0 - v) - uv * u) * (1.0 - v) - mixed * u, mixed, vv];
        sums = std::array::from_fn(|k| sums[k] + terms[k]);
    }
    sums
}

/// `y += (S + shift · M) x`.
pub(super) struct Product<'a, T> {
    pub rows: &'a [u16],
    pub weights: &'a [[T; 4]],
    pub shift: Lanes<T>,
    pub x: &'a [Lanes<T>],
    pub y: &'a mut [Lanes<T>],
}

impl<T: Real> Kernel<T> for Product<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        for (&[a, b, c, _], &[area, uu, uv, vv]) in self.rows.as_chunks().0.iter().zip(self.weights) {
            let rows = [usize::from(a), b.into(), c.into()];
            for part in 0..R::PARTS {
                let x = corners::<T, R>(self.x, rows, part);
                let (du, dv, mass) = (x[1] - x[0], x[2] - x[0], R::load(&self.shift, part) * R::splat(area));
                let (first, second) =
                    (R::splat(uu).mul_add(du, R::splat(uv) * dv), R::splat(vv).mul_add(dv, R::splat(uv) * du));
                let (sum, fluxes) = (x[0] + x[1] + x[2], [R::zero() - (first + second), first, second]);
                for k in 0..3 {
                    let y = &mut self.y[rows[k]];
                    (R::load(y, part) + mass.mul_add(sum + x[k], fluxes[k])).store(y, part);
                }
            }
        }
    }
}

/// `xᵀ M x`, from the `areas` at the points.
pub(super) struct Squares<'a> {
    pub rows: &'a [u16],
    pub areas: &'a [f64],
    pub x: &'a [Lanes<f64>],
}

impl Kernel<f64> for Squares<'_> {
    type Output = PerLane;

    #[inline(always)]
    fn run<R: Register<f64>>(self) -> PerLane {
        let mut squares = Lanes::zero();
        for (&[a, b, c, _], &[p, q, r, s]) in self.rows.as_chunks().0.iter().zip(self.areas.as_chunks().0) {
            let (rows, area) = ([usize::from(a), b.into(), c.into()], R::splat(((p + q) + (r + s)) * (1.0 / 12.0)));
            for part in 0..R::PARTS {
                let [a, b, c] = corners::<f64, R>(self.x, rows, part);
                let square = a.mul_add(a, b * b) + (a + b + c).mul_add(a + b + c, c * c);
                area.mul_add(square, R::load(&squares, part)).store(&mut squares, part);
            }
        }
        squares.0
    }
}

#[inline(always)]
fn corners<T: Real, R: Register<T>>(x: &[Lanes<T>], [a, b, c]: [usize; 3], part: usize) -> [R; 3] {
    [R::load(&x[a], part), R::load(&x[b], part), R::load(&x[c], part)]
}

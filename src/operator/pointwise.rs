//! The Gauss operator on patches of a few elements, point by point. Sums over a line's points would not pay there.

use super::bands::{BLOCK, MAX_POINTS};
use super::gauss::{PointBasis, Row, SLOPES, Sweep, VALUES, finish_rows, spread, weighted};
use super::geometry::Plane;
use super::line::{Column, DU, DV, VALUE};
use super::metric::MARGIN;
use crate::simd::{Kernel, Lanes, Real, Register};

/// The most spans along a side, and the most points in a span.
pub(super) const SPANS: usize = 8;
const POINTS: usize = 3;

/// One strip of `A x`.
pub(super) struct Pointwise<'a, T, const P: usize>(pub Sweep<'a, T, P>);

impl<T: Real, const P: usize> Kernel<T> for Pointwise<'_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let Sweep { quadrature, tables, mut weights, mut operands, scratch } = self.0;
        let (shift, x) = (operands.shift, operands.x);
        let (basis, q) = (quadrature.space.basis, P + 1);
        let (n, spans, room_len) = (basis.size(), basis.spans(), quadrature.row_len() + 2 * MARGIN);
        let mut arena = scratch.arena(
            (n * q + 1) * size_of::<Lanes<T>>()
                + room_len * size_of::<T>()
                + (q * BLOCK + spans * POINTS) * size_of::<Column<R>>(),
        );
        let (rings, sums, room) =
            (arena.take::<R>(R::PARTS * q * n), arena.take::<R>(R::PARTS), arena.take::<T>(room_len));
        let lines = arena.take::<[Column<R>; BLOCK]>(q);
        let points = &mut arena.take::<[Column<R>; POINTS]>(spans)[..spans];
        let along_u: [_; SPANS] = std::array::from_fn(|span| tables.span::<T>(span.min(spans - 1)));
        let along_u = &along_u[..spans];
        rings.fill(R::zero());
        sums.fill(R::zero());
        for e in operands.strip.elements(basis) {
            let (x, weights) = (&x[e * n..], &weights.row(quadrature, e, room)[MARGIN..]);
            for part in 0..R::PARTS {
                let (row, shift) = (Row::<T, P> { along_v: tables.span(e), x, n, part }, R::load(&shift, part));
                row.contract(0, n, lines, x);
                for (line, weights) in lines.iter_mut().zip(weights.chunks_exact(quadrature.planes() * q * spans)) {
                    weigh::<T, R, P>(along_u, weights, shift, line, points);
                    test::<T, R, P>(along_u, points, line);
                }
                row.expand(lines, &mut rings[part * q * n..][..q * n], e, 0..n);
            }
            finish_rows::<T, R, P>(&mut operands, (e, spans), x, rings, sums);
        }
    }
}

/// The mass and the two fluxes at the points of a line.
#[inline(always)]
fn weigh<T: Real, R: Register<T>, const P: usize>(
    along_u: &[&[PointBasis<T>; MAX_POINTS]],
    weights: &[T],
    shift: R,
    line: &[Column<R>; BLOCK],
    points: &mut [[Column<R>; POINTS]],
) {
    let spans = along_u.len();
    let plane = |plane: Plane| plane as usize * (P + 1) * spans;
    for point in 0..P + 1 {
        let of = |start: usize| &weights[start + point * spans..][..spans];
        let (area, uu, uv, vv) =
            (of(plane(Plane::Area)), of(plane(Plane::Guu)), of(plane(Plane::Guv)), of(plane(Plane::Gvv)));
        let reaction = (weights.len() > plane(Plane::Reaction)).then(|| of(plane(Plane::Reaction)));
        for (span, points) in points[..spans.min(SPANS)].iter_mut().enumerate() {
            let (basis, mut x) = (&along_u[span][point], [[R::zero(); MAX_POINTS]; 3]);
            for k in 0..P + 1 {
                [x[VALUE][k], x[DU][k], x[DV][k]] = line[span + k];
            }
            let (du, dv) = (weighted(&basis[SLOPES], &x[DU], P), weighted(&basis[VALUES], &x[DV], P + 1));
            let mut mass = shift * R::splat(area[span]);
            if let Some(reaction) = reaction {
                mass = mass + R::splat(reaction[span]);
            }
            points[point] = [
                mass * weighted(&basis[VALUES], &x[VALUE], P + 1),
                R::splat(uu[span]).mul_add(du, R::splat(uv[span]) * dv),
                R::splat(vv[span]).mul_add(dv, R::splat(uv[span]) * du),
            ];
        }
    }
}

/// Replaces `line` by what its columns take of `points`. The flux in u is added to the values.
#[inline(always)]
fn test<T: Real, R: Register<T>, const P: usize>(
    along_u: &[&[PointBasis<T>; MAX_POINTS]],
    points: &[[Column<R>; POINTS]],
    line: &mut [Column<R>; BLOCK],
) {
    let ([mut values, mut fluxes, mut slopes], mut before) = ([[R::zero(); MAX_POINTS]; 3], R::zero());
    for ((basis, points), column) in along_u.iter().zip(points).zip(&mut *line) {
        for point in 0..P + 1 {
            spread(&basis[point][VALUES], points[point][VALUE], &mut values, P + 1);
            spread(&basis[point][SLOPES], points[point][DU], &mut fluxes, P);
            spread(&basis[point][VALUES], points[point][DV], &mut slopes, P + 1);
        }
        (column[VALUE], column[DV], before) = (values[0] + (before - fluxes[0]), slopes[0], fluxes[0]);
        for sums in [&mut values, &mut fluxes, &mut slopes] {
            (sums[0], sums[1], sums[2]) = (sums[1], sums[2], R::zero());
        }
    }
    for (k, column) in line[along_u.len()..][..P].iter_mut().enumerate() {
        (column[VALUE], column[DV], before) = (values[k] + (before - fluxes[k]), slopes[k], fluxes[k]);
    }
}

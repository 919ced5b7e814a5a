//! The way between the boundary of a patch and its inside: values on the sides are extended with least energy.
//!
//! With `e` the extended end functions of the patch's lines, `Z b = Σ_sides e ⊗ b_side − Σ_corners (e ⊗ e) b_corner`.
//! Along each side, `b_side` is the edge's own part plus the vertices, extended by the end functions of the edge's
//! line.

use super::lines::Line;
use crate::simd::{Kernel, Lanes, Real, Register, Scratch};
use crate::space::{InterfaceBuffer, Strip};
use crate::surface::{SIDE_CORNERS, Side};

/// The lines around one patch.
#[derive(Clone, Copy)]
pub(super) struct Frame<'a, T> {
    pub n: usize,
    /// The patch's own, along u and along v.
    pub lines: [&'a Line<T>; 2],
    /// Those of the edges. A collapsed side has none.
    pub sides: [Option<&'a Line<T>>; 4],
}

/// Position `k` from the start or from the end of a line of `n`.
#[inline(always)]
fn from_end(n: usize, end: usize, k: usize) -> usize {
    if end == 0 { k } else { n - 1 - k }
}

/// `Σ_k line.end_k values[from_end(k)]`.
#[inline(always)]
fn tested<T: Real, R: Register<T>>(line: &Line<T>, end: usize, values: &[R], part: usize) -> R {
    let mut sum = R::zero();
    for (k, weight) in line.end.iter().enumerate() {
        sum = R::load(weight, part).mul_add(values[from_end(values.len(), end, k)], sum);
    }
    sum
}

/// `boundary = Zᵀ load` for one patch.
pub(super) struct Restrict<'a, T> {
    pub frame: Frame<'a, T>,
    pub load: &'a [Lanes<T>],
    pub boundary: &'a mut [Lanes<T>],
    pub scratch: &'a mut Scratch,
}

impl<T: Real> Kernel<T> for Restrict<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let Frame { n, lines: [along_u, along_v], sides } = self.frame;
        let sums = self.scratch.arena(4 * n * size_of::<R>()).take::<R>(4 * n);
        for part in 0..R::PARTS {
            sums.fill(R::zero());
            for end in 0..2 {
                for (k, weight) in along_v.end.iter().enumerate() {
                    let (weight, row) = (R::load(weight, part), &self.load[from_end(n, end, k) * n..][..n]);
                    for (sum, value) in sums[end * n..].iter_mut().zip(row) {
                        *sum = weight.mul_add(R::load(value, part), *sum);
                    }
                }
            }
            for (j, row) in self.load.chunks_exact(n).enumerate() {
                let (mut left, mut right) = (R::zero(), R::zero());
                for ((weight, first), last) in along_u.end.iter().zip(row).zip(row.iter().rev()) {
                    left = R::load(weight, part).mul_add(R::load(first, part), left);
                    right = R::load(weight, part).mul_add(R::load(last, part), right);
                }
                (sums[2 * n + j], sums[3 * n + j]) = (left, right);
            }

            let mut corners = [R::zero(); 4];
            for (side, values) in sums.chunks_exact(n).enumerate() {
                for (entry, value) in self.boundary[side * (n - 2)..].iter_mut().zip(&values[1..n - 1]) {
                    value.store(entry, part);
                }
                for (end, &corner) in SIDE_CORNERS[side].iter().enumerate() {
                    let mut share = R::zero();
                    match sides[side] {
                        Some(line) => share = tested(line, end, values, part),
                        None if end == 0 => {
                            for &value in values {
                                share = share + value;
                            }
                        }
                        None => {}
                    }
                    if side >= 2 {
                        share = share - tested(along_v, end, values, part);
                    }
                    corners[corner] = corners[corner] + share;
                }
            }
            for (entry, value) in self.boundary[4 * (n - 2)..].iter_mut().zip(corners) {
                value.store(entry, part);
            }
        }
    }
}

/// `field += Z b` on one strip, for the edges and vertices in `interface`.
pub(super) struct Extend<'a, T> {
    pub frame: Frame<'a, T>,
    pub interface: &'a InterfaceBuffer<T>,
    pub sides: &'a [Side; 4],
    pub corners: &'a [u32; 4],
    pub strip: Strip,
    pub field: &'a mut [Lanes<T>],
    pub scratch: &'a mut Scratch,
}

impl<T: Real> Kernel<T> for Extend<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let Frame { n, lines: [along_u, along_v], sides } = self.frame;
        let values = self.scratch.arena(4 * n * size_of::<R>()).take::<R>(4 * n);
        for part in 0..R::PARTS {
            for (side, values) in values.chunks_exact_mut(n).enumerate() {
                let vertices = SIDE_CORNERS[side].map(|corner| &self.interface.vertices[self.corners[corner] as usize]);
                if let Side::Edge { edge, reversed } = self.sides[side] {
                    (values[0], values[n - 1]) = (R::zero(), R::zero());
                    for (k, value) in values[1..n - 1].iter_mut().enumerate() {
                        *value = R::load(self.interface.on_side(edge, reversed, k), part);
                    }
                } else {
                    values.fill(R::load(vertices[0], part));
                }
                for (end, vertex) in vertices.into_iter().enumerate() {
                    let vertex = R::load(vertex, part);
                    if let Some(line) = sides[side] {
                        add_end(line, end, vertex, values, part);
                    }
                    if side >= 2 {
                        add_end(along_v, end, R::zero() - vertex, values, part);
                    }
                }
            }
            for (j, row) in self.strip.rows.clone().zip(self.field.chunks_exact_mut(n)) {
                for end in 0..2 {
                    if let Some(weight) = along_v.end.get(from_end(n, end, j)) {
                        let weight = R::load(weight, part);
                        for (entry, &value) in row.iter_mut().zip(&values[end * n..]) {
                            weight.mul_add(value, R::load(entry, part)).store(entry, part);
                        }
                    }
                }
                for (weight, entry) in along_u.end.iter().zip(row.iter_mut()) {
                    R::load(weight, part).mul_add(values[2 * n + j], R::load(entry, part)).store(entry, part);
                }
                for (weight, entry) in along_u.end.iter().zip(row.iter_mut().rev()) {
                    R::load(weight, part).mul_add(values[3 * n + j], R::load(entry, part)).store(entry, part);
                }
            }
        }
    }
}

/// The transpose of [`tested`].
#[inline(always)]
fn add_end<T: Real, R: Register<T>>(line: &Line<T>, end: usize, value: R, values: &mut [R], part: usize) {
    for (k, weight) in line.end.iter().enumerate() {
        let entry = &mut values[from_end(values.len(), end, k)];
        *entry = R::load(weight, part).mul_add(value, *entry);
    }
}

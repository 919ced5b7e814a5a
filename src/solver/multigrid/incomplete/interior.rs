//! `L D Lᵀ` with the pattern of the matrix for the inside of one patch, row by row, and the substitutions with it.

use std::ops::Range;

use crate::operator::PatchStencils;
use crate::simd::{Kernel, Lanes, Real, Register, lanewise, prefetch};
use crate::space::Write;
use crate::spline::{MAX_DEGREE, Uniform};

const MAX_TAPS: usize = 2 * MAX_DEGREE + 1;
/// A pivot below this share of its diagonal entry has failed. Those of a mass matrix of degree 6 are some 3e-3.
const LEAST_PIVOT: f64 = 1e-6;

/// Where the entries of one patch's factor stand. Coefficients are counted from the first inner one here.
///
/// A row of coefficients has `p + 1` blocks. The first holds `1/√D` and the `−L` that lead to the next `p` in the row,
/// for each coefficient. Block `b` holds the `2p + 1` that lead to the row `b` further on.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub degree: usize,
    /// The inner coefficients along a side.
    pub side: usize,
}

impl Shape {
    pub fn new(basis: Uniform) -> Self {
        Self { degree: basis.degree, side: basis.size() - 2 }
    }

    /// A substitution reads so far beyond the entries, and multiplies that by zeros.
    fn margin(self) -> usize {
        (self.degree + 1) * (2 * self.degree + 1)
    }

    #[inline(always)]
    fn row_len(self) -> usize {
        self.side * (self.degree + 1 + self.degree * (2 * self.degree + 1))
    }

    pub fn len(self) -> usize {
        self.side * self.row_len() + 2 * self.margin()
    }

    /// The start of the entries of coefficient `(i, j)` in block `b`.
    #[inline(always)]
    pub fn at(self, [i, j]: [usize; 2], b: usize) -> usize {
        let (q, w) = (self.degree + 1, 2 * self.degree + 1);
        self.margin() + j * self.row_len() + if b == 0 { i * q } else { self.side * q + ((b - 1) * self.side + i) * w }
    }
}

/// `S + M_k + factor · M` on one patch, padded for safety.
#[derive(Clone, Copy)]
pub(super) struct Padded<'a> {
    pub stencils: PatchStencils<'a>,
    pub factor: f64,
    /// So much is added of a mass matrix that is scaled to the matrix's diagonal. Unlike a diagonal, it is as small as
    /// the matrix on the roughest splines. Its square raises the diagonal too, which in the end cures any pivot.
    pub padding: f64,
}

impl Padded<'_> {
    /// The entry that joins two coefficients of the whole patch.
    pub fn between(&self, a: [usize; 2], b: [usize; 2]) -> f64 {
        let [mass, stiffness] = self.stencils.between(a, b);
        let entry = stiffness + self.factor * mass;
        if self.padding == 0.0 {
            return entry;
        }
        let scale = |at: [usize; 2]| self.factor + self.stencils.between(at, at)[1] / self.stencils.between(at, at)[0];
        entry + self.padding * (mass * (scale(a) * scale(b)).sqrt() + if a == b { self.padding * entry } else { 0.0 })
    }
}

/// Fills `factor`, unless a pivot fails.
#[inline(always)]
pub(super) fn factorise<const P: usize>(matrix: Padded, factor: &mut [f32]) -> bool {
    let (shape, w) = (Shape { degree: P, ..Shape::new(matrix.stencils.basis) }, 2 * P + 1);
    // Rows of stencils are filled up to whole registers.
    let (m, wide) = (shape.side, w.next_multiple_of(4));
    let (len, stride) = ((P + 1) * wide, m + 2 * P);
    // What earlier pivots have taken from the stencils of the next P + 1 rows.
    let mut taken = vec![0.0; (P + 1) * stride * len];
    // The column of the pivot, between zeros: entry `[b][P + a]` leads to `(i + a − P, j + b)`.
    let mut column = [[0.0; 2 * MAX_TAPS + 2]; MAX_DEGREE + 1];
    for (j, i) in (0..m).flat_map(|j| (0..m).map(move |i| (j, i))) {
        let place = |a: usize, b: usize| (((j + b) % (P + 1)) * stride + i + a) * len;
        let own = &mut taken[place(P, 0)..][..len];
        for (b, (column, own)) in column.iter_mut().zip(own.chunks_exact(wide)).enumerate() {
            let (column, entries) = (&mut column[P..][..w], &matrix.stencils.of([i + 1, j + 1], b)[..w]);
            let kept = if j + b < m { (if b == 0 { P } else { P.saturating_sub(i) })..m + P - i } else { 0..0 };
            for a in 0..w {
                column[a] =
                    if kept.contains(&a) { entries[a][1] + matrix.factor * entries[a][0] - own[a] } else { 0.0 };
            }
            for a in (kept.start..w.min(kept.end)).filter(|_| matrix.padding > 0.0) {
                column[a] = matrix.between([i + 1, j + 1], [i + 1 + a - P, j + 1 + b]) - own[a];
            }
        }
        let pivot = std::mem::take(&mut column[0][2 * P]);
        let root = 1.0 / pivot.sqrt();
        if !(pivot > LEAST_PIVOT * (pivot + own[P]) && (root as f32).is_normal()) {
            return false;
        }
        own.fill(0.0);
        for b in 0..=P {
            let first = if b == 0 { P + 1 } else { 0 };
            let (entries, targets) =
                (&mut factor[shape.at([i, j], b) + usize::from(b == 0)..], &mut taken[place(first, b)..]);
            for ((a, entry), target) in (first..w).zip(entries).zip(targets.chunks_exact_mut(len)) {
                let multiplier = column[b][P + a] * (root * root);
                *entry = -multiplier as f32;
                for (target, source) in target.chunks_exact_mut(wide).zip(&column[b..=P]) {
                    for (target, source) in
                        target.as_chunks_mut::<4>().0.iter_mut().zip(source[a..a + wide].as_chunks::<4>().0)
                    {
                        let ([a, b, c, d], [e, f, g, h]) = (*target, *source);
                        *target = [a + multiplier * e, b + multiplier * f, c + multiplier * g, d + multiplier * h];
                    }
                    lanewise();
                }
            }
        }
        factor[shape.at([i, j], 0)] = root as f32;
    }
    true
}

/// `y = damping · D^(−1/2) L⁻¹ x`, or `y = L⁻ᵀ D^(−1/2) x`, on some inner rows of a patch.
pub(super) struct Substitution<'a, T, const P: usize> {
    pub shape: Shape,
    pub factor: &'a [f32],
    /// None for the backward substitution.
    pub damping: Option<&'a Lanes<T>>,
    pub rows: Range<usize>,
    /// The latest `P + 1` rows of the unknowns, each between `P` zeros. It is all zeros before the first row.
    pub ring: &'a mut [Lanes<T>],
    /// Whole rows of the patch, from the first of `rows` on. Without `x`, it stands in `y`.
    pub x: Option<&'a [Lanes<T>]>,
    pub y: &'a mut [Lanes<T>],
    pub write: Write,
}

impl<T: Real, const P: usize> Kernel<T> for Substitution<'_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(mut self) {
        if self.damping.is_some() {
            for j in self.rows.clone() {
                self.row::<R, true>(j);
            }
        } else {
            for j in self.rows.clone().rev() {
                self.row::<R, false>(j);
            }
        }
    }
}

impl<T: Real, const P: usize> Substitution<'_, T, P> {
    #[inline(always)]
    #[expect(
        clippy::needless_range_loop,
        reason = "loops of a constant length unroll, and keep their sums in registers"
    )]
    fn row<R: Register<T>, const FORWARD: bool>(&mut self, j: usize) {
        let (m, w, shape) = (self.shape.side, 2 * P + 1, Shape { degree: P, ..self.shape });
        let (n, stride) = (m + 2, m + 2 * P);
        let (before, rest) = self.ring.split_at_mut(j % (P + 1) * stride);
        let (own, after) = rest.split_at_mut(stride);
        // Forward, the entries are those of the neighbours' columns; backward, those of the coefficient's own.
        let (mut known, mut entries) = ([&before[..0]; P], [&self.factor[..0]; P]);
        for b in 1..=P {
            let slot = (if FORWARD { j + P + 1 - b } else { j + b }) % (P + 1) * stride;
            known[b - 1] =
                &(if slot < before.len() { &before[slot..] } else { &after[slot - before.len() - stride..] })[..stride];
            let start = if FORWARD { shape.at([0, j.saturating_sub(b)], b) - P * w } else { shape.at([0, j], b) };
            entries[b - 1] = &self.factor[start..][..if FORWARD { stride } else { m } * w];
        }
        let inline = &self.factor[shape.at([0, j], 0) - P * (P + 1)..][..(m + P) * (P + 1)];
        let start = (j - self.rows.start) * n + 1;
        let (x, y) = (self.x.map(|x| &x[start..][..m]), &mut self.y[start..][..m]);
        let (next_row, next_entries) =
            if FORWARD { (n, shape.row_len()) } else { (n.wrapping_neg(), shape.row_len().wrapping_neg()) };

        for step in 0..m {
            let i = if FORWARD { step } else { m - 1 - step };
            let (inline, input) = (&inline[i * (P + 1)..][..(P + 1) * (P + 1)], x.map_or(&y[i], |x| &x[i]));
            prefetch(std::slice::from_ref(input), next_row);
            prefetch(&y[i..], next_row);
            prefetch(inline, next_entries);
            let root = R::of(inline[P * (P + 1)]);
            let mut sums = [[R::zero(); 2]; 4];
            for part in 0..R::PARTS {
                sums[part][0] = if FORWARD { R::load(input, part) } else { root * R::load(input, part) };
            }
            for b in 0..P {
                let (known, entries) = (&known[b][i..][..w], &entries[b][i * w..][..if FORWARD { w * w } else { w }]);
                prefetch(entries, next_entries);
                for a in 0..w {
                    let weight = R::of(entries[if FORWARD { a * w + 2 * P - a } else { a }]);
                    for part in 0..R::PARTS {
                        sums[part][a % 2] = weight.mul_add(R::load(&known[a], part), sums[part][a % 2]);
                    }
                }
            }
            let line = &mut own[i..][..w];
            for part in 0..R::PARTS {
                // The nearest neighbour comes last, as all waits for it.
                let mut sum = sums[part][0] + sums[part][1];
                for a in (1..=P).rev() {
                    let (entry, neighbour) =
                        if FORWARD { ((P - a) * (P + 1) + a, P - a) } else { (P * (P + 1) + a, P + a) };
                    sum = R::of(inline[entry]).mul_add(R::load(&line[neighbour], part), sum);
                }
                sum.store(&mut line[P], part);
                match (self.damping, self.write) {
                    (Some(damping), _) if FORWARD => sum * (root * R::load(damping, part)),
                    (_, Write::Set) => sum,
                    (_, Write::Add) => sum + R::load(&y[i], part),
                }
                .store(&mut y[i], part);
            }
        }
    }
}

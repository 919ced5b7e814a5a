//! The rows of the factor that belong to the sides and corners of a patch, as far as they reach into it.
//!
//! These come after the inside in the order of elimination. Where the inside's rows and columns begin, that makes fill
//! along them, which decays; the pattern keeps its first few entries.

use std::ops::Range;

use super::interior::{Padded, Shape};
use crate::simd::{Lanes, Real, Register};
use crate::space::{corner_index, side_indices};
use crate::spline::Uniform;
use crate::surface::{SIDE_CORNERS, Side};

/// The fill reaches so many times the degree. Two more save a third of the steps on skewed patches.
const FILL: usize = 3;

/// One basis function of the space that does not vanish on the patch's sides.
struct Function {
    /// Its coefficients in the patch: one, all of a collapsed side, or none where another function has them.
    coefficients: Vec<[usize; 2]>,
    /// The inner coefficients that its row of the factor may join it to.
    window: [Range<usize>; 2],
    /// Where that row starts.
    start: usize,
}

/// The pattern of all patches with the same collapsed sides. The functions are in the order of
/// [`crate::space::InterfaceBuffer::own`].
pub(super) struct Pattern {
    shape: Shape,
    functions: Vec<Function>,
    /// The function of each corner.
    pub corners: [usize; 4],
    pub len: usize,
}

impl Pattern {
    pub fn new(basis: Uniform, sides: &[Side; 4]) -> Self {
        let (n, p, m) = (basis.size(), basis.degree, basis.size() - 2);
        let collapsed = || (0..4).filter(|&side| sides[side] == Side::Collapsed);
        let mut corners = [0, 1, 2, 3].map(|corner| 4 * m + corner);
        for side in collapsed() {
            let [kept, merged] = SIDE_CORNERS[side].map(|corner| corners[corner]);
            corners = corners.map(|function| if function == merged { kept } else { function });
        }
        let mut lists = vec![Vec::new(); 4 * m + 4];
        for side in 0..4 {
            lists[corners[side]].push(corner_index(n, side));
            for (k, index) in side_indices(n, side).enumerate() {
                lists[if sides[side] == Side::Collapsed { corners[SIDE_CORNERS[side][0]] } else { side * m + k }]
                    .push(index);
            }
        }
        let mut len = 0;
        let function = |list: Vec<usize>| {
            let coefficients: Vec<_> = list.into_iter().map(|index| [index % n, index / n]).collect();
            let window = [0, 1].map(|axis| {
                let places = || coefficients.iter().map(|at| at[axis]);
                let bounds = places().min().zip(places().max());
                bounds.map_or(0..0, |(low, high)| {
                    low.saturating_sub(p + 1)..m.min(if high == 0 { FILL * p } else { high + p })
                })
            });
            let start = len;
            len += window[0].len() * window[1].len();
            Function { coefficients, window, start }
        };
        let functions = lists.into_iter().map(function).collect();
        Self { shape: Shape::new(basis), functions, corners, len }
    }

    /// Fills `rows` with `A_ΓI L⁻ᵀ D^(−1/2)` on the pattern.
    pub fn factorise(&self, matrix: Padded, interior: &[f32], rows: &mut [f32]) {
        let (p, mut row) = (self.shape.degree, Vec::new());
        for Function { coefficients, window: [us, vs], start } in &self.functions {
            let place = |i: usize, j: usize| (j - vs.start) * us.len() + i - us.start;
            row.clear();
            row.resize(us.len() * vs.len(), 0.0);
            for &own in coefficients {
                let is_inner = |[i, j]: &[usize; 2]| us.contains(&i.wrapping_sub(1)) && vs.contains(&j.wrapping_sub(1));
                for [i, j] in matrix.stencils.neighbours(own).filter(is_inner) {
                    row[place(i - 1, j - 1)] += matrix.between(own, [i, j]);
                }
            }
            for (j, i) in vs.clone().flat_map(|j| us.clone().map(move |i| (j, i))) {
                let value = row[place(i, j)];
                rows[start + place(i, j)] = (value * f64::from(interior[self.shape.at([i, j], 0)])) as f32;
                for b in 0..(p + 1).min(vs.end - j) {
                    let first = if b == 0 { i + 1 } else { us.start.max(i.saturating_sub(p)) };
                    let entries = &interior[self.shape.at([i, j], b) + if b == 0 { 1 } else { first + p - i }..];
                    let later = &mut row[place(first, j + b)..][..us.end.min(i + p + 1) - first];
                    later.iter_mut().zip(entries).for_each(|(later, &entry)| *later += value * f64::from(entry));
                }
            }
        }
    }

    /// The entry of the matrix that joins two functions, and what the elimination of the inside leaves of it.
    pub fn schur(&self, matrix: Padded, rows: &[f32], pair: [usize; 2]) -> [f64; 2] {
        let ([f, g], p) = (pair.map(|k| &self.functions[k]), self.shape.degree);
        let mut entry = 0.0;
        for &a in &f.coefficients {
            let near = g.coefficients.iter().filter(|b| a[0].abs_diff(b[0]) <= p && a[1].abs_diff(b[1]) <= p);
            entry += near.map(|&b| matrix.between(a, b)).sum::<f64>();
        }
        let [us, vs] = [0, 1].map(|k| f.window[k].start.max(g.window[k].start)..f.window[k].end.min(g.window[k].end));
        let line = |own: &Function, j: usize| {
            &rows[own.start + (j - own.window[1].start) * own.window[0].len() + us.start - own.window[0].start..]
                [..us.len()]
        };
        let products = vs.filter(|_| !us.is_empty()).flat_map(|j| line(f, j).iter().zip(line(g, j)));
        [entry, entry - products.map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>()]
    }

    /// `loads = damping · r_Γ − rows · y`.
    #[inline(always)]
    pub fn restrict<T: Real, R: Register<T>>(
        &self,
        rows: &[f32],
        damping: &Lanes<T>,
        [r, y]: [&[Lanes<T>]; 2],
        loads: &mut [Lanes<T>],
    ) {
        let n = self.shape.side + 2;
        for (Function { coefficients, window: [us, vs], start }, load) in self.functions.iter().zip(loads) {
            let mut sums = [R::zero(); 4];
            for (j, weights) in vs.clone().zip(rows[*start..].chunks(us.len().max(1))) {
                let mut line = [R::zero(); 4];
                for (&weight, y) in weights.iter().zip(&y[(j + 1) * n + us.start + 1..]) {
                    for (part, sum) in line[..R::PARTS].iter_mut().enumerate() {
                        *sum = R::of(weight).mul_add(R::load(y, part), *sum);
                    }
                }
                for part in 0..R::PARTS {
                    sums[part] = sums[part] - line[part];
                }
            }
            for (part, sum) in sums[..R::PARTS].iter_mut().enumerate() {
                for [i, j] in coefficients {
                    *sum = R::load(damping, part).mul_add(R::load(&r[j * n + i], part), *sum);
                }
                sum.store(load, part);
            }
        }
    }

    /// `y −= rowsᵀ values` inside the patch, and `y = values` on its sides.
    #[inline(always)]
    pub fn extend<T: Real, R: Register<T>>(&self, rows: &[f32], values: &[Lanes<T>], y: &mut [Lanes<T>]) {
        let n = self.shape.side + 2;
        for (Function { coefficients, window: [us, vs], start }, value) in self.functions.iter().zip(values) {
            let mut negated = [R::zero(); 4];
            for (part, negated) in negated[..R::PARTS].iter_mut().enumerate() {
                *negated = R::zero() - R::load(value, part);
            }
            for (j, weights) in vs.clone().zip(rows[*start..].chunks(us.len().max(1))) {
                for (&weight, y) in weights.iter().zip(&mut y[(j + 1) * n + us.start + 1..]) {
                    for (part, &negated) in negated[..R::PARTS].iter().enumerate() {
                        R::of(weight).mul_add(negated, R::load(y, part)).store(y, part);
                    }
                }
            }
            coefficients.iter().for_each(|[i, j]| y[j * n + i] = *value);
        }
    }
}

//! The cheapest stand-in for the operator, for the residuals inside a V-cycle on patches whose metric changes slowly.
//!
//! Each term `∫ c f g` becomes `Γ_u c Γ_v`. All terms then share the rows of `x` and the sums along u, and nothing else
//! is kept. It is of first order only, and symmetric only to that order.

use std::ops::Range;

use super::nodes::Node;
use super::operands::Operands;
use crate::simd::{Kernel, Real, Register, Scratch, prefetch};
use crate::spline::Family::{self, Differences, Values};
use crate::spline::{BandRow, MAX_DEGREE, SharedRows, Uniform};

const MAX_TAPS: usize = 2 * MAX_DEGREE + 1;
/// How far the weights of each degree reach. Those beyond change no mode by a hundredth, and are moved inward.
const REACHES: [usize; MAX_DEGREE] = [1, 2, 3, 3, 4, 4];

/// The weights of the four terms at one row or column `i`. Entry `k` belongs to `i + k − reach`.
type Taps = [[f32; MAX_TAPS]; 4];

/// The one-dimensional weights of one level.
pub(super) struct Stencils {
    /// How far the weights reach to each side.
    pub reach: usize,
    /// For row `j`: values from values, values from differences, difference `j` from differences, and from values.
    down: SharedRows<Taps>,
    /// For column `i`, all onto values: a value, its flux in u, the difference `i − 1`, and the flux in u of that.
    across: SharedRows<Taps>,
}

impl Stencils {
    pub fn new(basis: Uniform) -> Self {
        let reach = REACHES[basis.degree - 1];
        let gram = |rows: Family, columns: Family| basis.narrow_gram(rows, columns, reach);
        let [vv, vd, dd, dv] = [
            gram(Values, Values),
            gram(Values, Differences),
            gram(Differences, Differences),
            gram(Differences, Values),
        ];
        let row = |band: &[BandRow], i: usize| band.get(i).copied().unwrap_or_default();
        let at = |row: &BandRow, k: usize| row.get(k).copied().unwrap_or(0.0);
        let earlier = |band: &[BandRow], i: usize| -> BandRow {
            std::array::from_fn(|k| at(&row(band, i.wrapping_sub(1)), k + 1))
        };
        let divergence = |flux: BandRow| -> BandRow { std::array::from_fn(|k| at(&flux, k.wrapping_sub(1)) - flux[k]) };
        let shared = |taps: &dyn Fn(usize) -> [BandRow; 4]| {
            SharedRows::new(basis.size(), |i| taps(i).map(|row| row.map(|weight| weight as f32)))
        };
        Self {
            reach,
            down: shared(&|j| [vv[j], vd[j], row(&dd, j), row(&dv, j)]),
            across: shared(&|i| [vv[i], divergence(vd[i]), earlier(&dv, i), divergence(earlier(&dd, i))]),
        }
    }
}

/// One strip of the product, for the reach `P`.
pub(super) struct Sweep<'a, T, const P: usize> {
    pub stencils: &'a Stencils,
    pub n: usize,
    pub nodes: &'a [Node],
    pub operands: Operands<'a, T>,
    pub scratch: &'a mut Scratch,
}

impl<T: Real, const P: usize> Kernel<T> for Sweep<'_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(mut self) {
        let (n, rows) = (self.n, self.operands.strip.rows.clone());
        let mut arena = self.scratch.arena(((2 * n + 1) * R::PARTS + n + P) * size_of::<R>());
        // `fluxes` are those in v of the row before, ahead of their sums along u. `y` starts P columns early.
        let (fluxes, y) = (arena.take::<[R; 2]>(R::PARTS * n), arena.take::<R>(n + P));
        let energies = arena.take::<R>(R::PARTS);
        fluxes.fill([R::zero(); 2]);
        energies.fill(R::zero());
        for j in rows.start.saturating_sub(1)..rows.end {
            for (part, (fluxes, energy)) in fluxes.chunks_exact_mut(n).zip(&mut *energies).enumerate() {
                let shift = R::load(&self.operands.shift, part);
                let down = *self.stencils.down.row(j);
                let [next_y, next_b] = self.operands.upcoming(j, n);
                let next_x = &self.operands.x[n.min(j + P + 1) * n..];
                let mut march = March::<R, P> { shift, before: [R::zero(); 2], sums: [R::zero(); MAX_TAPS] };
                let mut x = [&self.operands.x[..n]; MAX_TAPS];
                for (k, x) in x[..2 * P + 1].iter_mut().enumerate() {
                    *x = &self.operands.x[(j + k).saturating_sub(P).min(n - 1) * n..][..n];
                }
                let (numbers, nodes, fluxes) =
                    (&self.stencils.across.numbers[..n], &self.nodes[j * n..][..n], &mut fluxes[..n]);
                for (i, y) in y[..n].iter_mut().enumerate() {
                    prefetch(next_x, i);
                    prefetch(next_y, i);
                    prefetch(next_b, i);
                    let mut column = [R::zero(); MAX_TAPS];
                    for k in 0..2 * P + 1 {
                        column[k] = R::load(&x[k][i], part);
                    }
                    let across = self.stencils.across.numbered(numbers[i]);
                    *y = march.advance(&column, &nodes[i], [&down, across], &mut fluxes[i]);
                }
                let [_, rest @ ..] = march.sums;
                y[n..].copy_from_slice(&rest[..P]);
                if j >= rows.start {
                    self.operands.take(j, part, &y[P..], &self.operands.x[j * n..], energy);
                }
            }
        }
    }
}

/// The state of the march along one row.
struct March<R, const P: usize> {
    shift: R,
    /// The two sums of values in the column before.
    before: [R; 2],
    /// The results in the columns from `P` before the latest on.
    sums: [R; MAX_TAPS],
}

impl<R, const P: usize> March<R, P> {
    /// Takes the values of one column around the row, and gives the finished result `P` columns back.
    #[inline(always)]
    fn advance<T: Real>(
        &mut self,
        column: &[R; MAX_TAPS],
        node: &Node,
        [down, across]: [&Taps; 2],
        fluxes: &mut [R; 2],
    ) -> R
    where
        R: Register<T>,
    {
        let mut steps = [R::zero(); MAX_TAPS];
        for k in 0..2 * P {
            steps[k] = column[k + 1] - column[k];
        }
        let values = [weighted(&down[0], column, 0..2 * P + 1), weighted(&down[3], column, 1..2 * P + 1)];
        let slopes = [weighted(&down[1], &steps, 0..2 * P), weighted(&down[2], &steps, 1..2 * P)];
        let (area, uu, uv, vv) = (R::of(node.root_area), R::of(node.root_uu), R::of(node.uv), R::of(node.root_vv));
        let new_fluxes = [vv * vv * slopes[1], uv * (values[1] - self.before[1])];
        let inputs = [
            ((self.shift + R::of(node.reaction)) * (area * area)).mul_add(values[0], fluxes[0] - new_fluxes[0]),
            uv * slopes[0],
            fluxes[1] - new_fluxes[1],
            uu * uu * (values[0] - self.before[0]),
        ];
        (*fluxes, self.before) = (new_fluxes, values);
        for k in 0..2 * P {
            let mut sum = self.sums[k + 1];
            for (weights, &input) in across.iter().zip(&inputs) {
                sum = R::of(weights[k]).mul_add(input, sum);
            }
            self.sums[k] = sum;
        }
        self.sums[2 * P] = R::of(across[0][2 * P]).mul_add(inputs[0], R::of(across[1][2 * P]) * inputs[1]);
        self.sums[0]
    }
}

#[inline(always)]
fn weighted<T: Real, R: Register<T>>(weights: &[f32; MAX_TAPS], x: &[R; MAX_TAPS], range: Range<usize>) -> R {
    let mut sum = R::of(weights[range.start]) * x[range.start];
    for k in range.start + 1..range.end {
        sum = R::of(weights[k]).mul_add(x[k], sum);
    }
    sum
}

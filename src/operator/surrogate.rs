//! A cheap stand-in for the Gauss operator, on which the iterations run.
//!
//! Each term `∫ c f g` becomes `√c (Γ_v ⊗ Γ_u) √c`, with the Gram matrices `Γ` of the one-dimensional functions and `c`
//! taken once for each coefficient. The mixed term is `Δ_uᵀ G_uv (Γ_v ⊗ Γ_u) Δ_v` plus its transpose. The whole is
//! symmetric, maps constants as the true operator does, and is of second order away from the sides of a patch.

use super::nodes::Node;
use super::operands::Operands;
use crate::simd::{Kernel, Lanes, Real, Register, Scratch, prefetch};
use crate::spline::Family::{self, Differences, Values};
use crate::spline::{BandRow, MAX_DEGREE, SharedRows, Uniform};

const MAX_TAPS: usize = 2 * MAX_DEGREE + 1;

/// A Gram matrix with each row from its first entry that can be non-zero.
type Gram = SharedRows<[f32; MAX_TAPS]>;

/// Which families a Gram matrix joins. It is known at compile time, and with it the width of the band.
#[derive(Clone, Copy)]
struct Shape {
    rows: Family,
    columns: Family,
}

const VALUES: Shape = Shape { rows: Values, columns: Values };
const DIFFERENCES: Shape = Shape { rows: Differences, columns: Differences };
const TO_DIFFERENCES: Shape = Shape { rows: Differences, columns: Values };
const TO_VALUES: Shape = Shape { rows: Values, columns: Differences };

impl Shape {
    /// How far the band reaches below the diagonal.
    #[inline(always)]
    fn behind(self, degree: usize) -> usize {
        degree - self.rows as usize
    }

    /// How far the band reaches above the diagonal.
    #[inline(always)]
    fn ahead(self, degree: usize) -> usize {
        degree - self.columns as usize
    }

    #[inline(always)]
    fn taps(self, degree: usize) -> usize {
        self.behind(degree) + 1 + self.ahead(degree)
    }
}

/// The four Gram matrices of one level.
pub(super) struct Grams {
    /// The degree whose band they have.
    pub reach: usize,
    matrices: [[Gram; 2]; 2],
}

impl Grams {
    pub fn new(basis: Uniform) -> Self {
        // From degree 5 on, the outermost entries are far below the least eigenvalue.
        let reach = basis.degree - usize::from(basis.degree >= 5);
        let matrices = [Values, Differences].map(|rows| {
            [Values, Differences].map(|columns| {
                let taps =
                    |row: &BandRow| std::array::from_fn(|k| row.get(k + rows as usize).map_or(0.0, |&x| x as f32));
                let band = basis.narrow_gram(rows, columns, reach);
                Gram::new(band.len(), |i| taps(&band[i]))
            })
        });
        Self { reach, matrices }
    }

    #[inline(always)]
    fn of(&self, shape: Shape) -> &Gram {
        &self.matrices[shape.rows as usize][shape.columns as usize]
    }
}

/// One strip of the surrogate's product, for the reach `P`.
pub(super) struct Sweep<'a, T, const P: usize> {
    pub grams: &'a Grams,
    pub n: usize,
    pub nodes: &'a [Node],
    /// Whether the nodes have a reaction.
    pub varies: bool,
    pub operands: Operands<'a, T>,
    pub scratch: &'a mut Scratch,
}

impl<T: Real, const P: usize> Kernel<T> for Sweep<'_, T, P> {
    type Output = ();

    /// Step `t` takes in row `t` and the differences that end there, and finishes row `t − P`.
    #[inline(always)]
    fn run<R: Register<T>>(mut self) {
        let (n, rows) = (self.n, self.operands.strip.rows.clone());
        let slots = [VALUES, VALUES, TO_VALUES, DIFFERENCES, TO_DIFFERENCES].map(|shape| shape.taps(P) - 1);
        let len = n * (slots.iter().sum::<usize>() + 2) + 1;
        let memory = self.scratch.arena(R::PARTS * len * size_of::<R>()).take::<R>(R::PARTS * len);
        memory.fill(R::zero());
        for t in rows.start.saturating_sub(P)..rows.end + P {
            for (part, memory) in memory.chunks_exact_mut(len).enumerate() {
                // `y` starts each step as the flux in v of the row before.
                let (even, rest) = memory.split_at_mut(n);
                let (odd, rest) = rest.split_at_mut(n);
                let (y, flux) = if t % 2 == 0 { (even, odd) } else { (odd, even) };
                let (mass, rest) = rest.split_at_mut(n * slots[0]);
                let (uu, rest) = rest.split_at_mut(n * slots[1]);
                let (uv, rest) = rest.split_at_mut(n * slots[2]);
                let (vv, rest) = rest.split_at_mut(n * slots[3]);
                let ((vu, energy), shift) = (rest.split_at_mut(n * slots[4]), R::load(&self.operands.shift, part));
                let (now, before, j) = (t.min(n - 1), t.saturating_sub(1).min(n - 1), t.saturating_sub(P));
                let (x, x_before) = (&self.operands.x[now * n..][..n], &self.operands.x[before * n..][..n]);
                let [new, older, done] = [now, before, j].map(|row| &self.nodes[row * n..][..n]);
                let [next_y, next_b] = self.operands.upcoming(j, n);
                let along_u = Input { ends: &x[1..], starts: x, nodes: new };
                let along_v = Input { ends: x, starts: x_before, nodes: older };
                let values = Input { ends: x, starts: x, nodes: new };
                let mut step = Step::<R, P> { grams: self.grams, t, part, nodes: done, flux, y };

                step.term(
                    ([DIFFERENCES, VALUES], along_u, uu, next_y),
                    #[inline(always)]
                    |node, end, start| R::of(node.root_uu) * (end - start),
                    #[inline(always)]
                    |node, sum, flux, _| *flux = R::of(node.root_uu) * sum,
                );
                let mut left = R::zero();
                step.term(
                    ([TO_DIFFERENCES, TO_VALUES], along_v, uv, next_b),
                    #[inline(always)]
                    |_, end, start| end - start,
                    #[inline(always)]
                    |node, sum, flux, y| {
                        let right = R::of(node.uv).mul_add(sum, *flux);
                        (*y, left) = (*y + (left - right), right);
                    },
                );
                step.y[n - 1] = step.y[n - 1] + left;
                let next_x = &self.operands.x[(now + 1) * n..];
                if self.varies {
                    step.term(
                        ([VALUES, VALUES], values, mass, next_x),
                        #[inline(always)]
                        |node, value, _| root_mass(node, shift) * value,
                        #[inline(always)]
                        |node, sum, _, y| *y = root_mass(node, shift).mul_add(sum, *y),
                    );
                } else {
                    step.term(
                        ([VALUES, VALUES], values, mass, next_x),
                        #[inline(always)]
                        |node, value, _| R::of(node.root_area) * value,
                        #[inline(always)]
                        |node, sum, _, y| *y = (shift * R::of(node.root_area)).mul_add(sum, *y),
                    );
                }
                step.term(
                    ([VALUES, DIFFERENCES], along_v, vv, &self.nodes[(now + 1) * n..]),
                    #[inline(always)]
                    |node, end, start| R::of(node.root_vv) * (end - start),
                    #[inline(always)]
                    |node, sum, flux, _| *flux = R::of(node.root_vv) * sum,
                );
                step.term(
                    ([TO_VALUES, TO_DIFFERENCES], along_u, vu, done),
                    #[inline(always)]
                    |node, end, start| R::of(node.uv) * (end - start),
                    #[inline(always)]
                    |_, sum, flux, y| {
                        *flux = *flux + sum;
                        *y = *y - *flux;
                    },
                );
                if t >= rows.start + P {
                    self.operands.take(j, part, step.y, &self.operands.x[j * n..], &mut energy[0]);
                }
            }
        }
    }
}

/// `√((σ + k) a)`.
#[inline(always)]
fn root_mass<T: Real, R: Register<T>>(node: &Node, shift: R) -> R {
    (shift + R::of(node.reaction)).sqrt() * R::of(node.root_area)
}

/// The new row of a term: the two ends of each difference, and the nodes that scale it.
#[derive(Clone, Copy)]
struct Input<'a, T> {
    ends: &'a [Lanes<T>],
    starts: &'a [Lanes<T>],
    nodes: &'a [Node],
}

/// The row `t − P`, as it is put together.
struct Step<'a, 'b, R, const P: usize> {
    grams: &'a Grams,
    t: usize,
    part: usize,
    nodes: &'a [Node],
    flux: &'b mut [R],
    y: &'b mut [R],
}

/// The two Gram matrices of one term, applied in one march along a row.
struct March<R> {
    taps: usize,
    slots: usize,
    oldest: usize,
    /// The latest inputs, the newest first.
    window: [R; MAX_TAPS],
    /// The weights of the ring's slots, then that of the new row.
    down: [R; MAX_TAPS],
}

impl<R> March<R> {
    #[inline(always)]
    fn push(&mut self, value: R)
    where
        R: Copy,
    {
        // Written out, as a loop would become a copy in memory.
        let [a, b, c, d, e, f, g, h, i, j, k, l, _] = self.window;
        self.window = [value, a, b, c, d, e, f, g, h, i, j, k, l];
    }

    /// Takes one input, and gives the result in the column whose earlier rows are in `column`.
    #[inline(always)]
    fn advance<T: Real>(&mut self, value: R, across: &[f32; MAX_TAPS], column: &mut [R]) -> R
    where
        R: Register<T>,
    {
        self.push(value);
        // The newest input comes last, as it may still be on its way from memory.
        let mut new = R::of(across[0]) * self.window[self.taps - 1];
        for k in (0..self.taps - 1).rev() {
            new = R::of(across[self.taps - 1 - k]).mul_add(self.window[k], new);
        }
        if self.slots == 0 {
            return self.down[0] * new;
        }
        let mut sum = self.down[0] * column[0];
        #[expect(clippy::needless_range_loop, reason = "slices of `self` would keep it out of the registers")]
        for slot in 1..self.slots {
            sum = self.down[slot].mul_add(column[slot], sum);
        }
        column[self.oldest] = new;
        self.down[self.slots].mul_add(new, sum)
    }
}

impl<R, const P: usize> Step<'_, '_, R, P> {
    /// Passes the new row through `Γ_u` into a ring, which keeps the last rows column by column, and gives `output` the
    /// row `t − P` of `Γ_v` times those. A row that does not exist comes out as zeros. Meanwhile `upcoming` is fetched.
    #[inline(always)]
    fn term<T: Real, X>(
        &mut self,
        ([along_u, along_v], input, ring, upcoming): ([Shape; 2], Input<T>, &mut [R], &[X]),
        scaled: impl Fn(&Node, R, R) -> R,
        mut output: impl FnMut(&Node, R, &mut R, &mut R),
    ) where
        R: Register<T>,
    {
        let (taps, slots, ahead, part) = (along_u.taps(P), along_v.taps(P) - 1, along_u.ahead(P), self.part);
        let zeros = [R::zero(); MAX_TAPS];
        let mut march = March { taps, slots, oldest: self.t % slots.max(1), window: zeros, down: zeros };
        let weights = self.grams.of(along_v).row(self.t.wrapping_sub(P));
        for slot in 0..slots {
            march.down[slot] = R::of(weights[(slot + slots - march.oldest) % slots]);
        }
        march.down[slots] = R::of(weights[slots]);
        for k in 0..ahead {
            march.push(scaled(&input.nodes[k], R::load(&input.ends[k], part), R::load(&input.starts[k], part)));
        }
        let (gram, len) = (self.grams.of(along_u), input.ends.len() - ahead);
        let (middle, mut columns) = (gram.middle(), ring.chunks_exact_mut(slots.max(1)));
        // A macro, as the loop is compiled twice: in the middle of a row its weights stay in registers.
        macro_rules! march_along {
            ($range:expr, $number:tt => $across:expr) => {{
                let (start, len) = ($range.start, $range.len());
                let (ends, starts) = (&input.ends[start + ahead..][..len], &input.starts[start + ahead..][..len]);
                let (sources, nodes) = (&input.nodes[start + ahead..][..len], &self.nodes[start..][..len]);
                let (flux, y) = (&mut self.flux[start..][..len], &mut self.y[start..][..len]);
                for (k, &$number) in gram.numbers[start..][..len].iter().enumerate() {
                    prefetch(upcoming, start + k);
                    let value = scaled(&sources[k], R::load(&ends[k], part), R::load(&starts[k], part));
                    let column = if slots == 0 { &mut [] } else { columns.next().expect("one for each coefficient") };
                    output(&nodes[k], march.advance(value, $across, column), &mut flux[k], &mut y[k]);
                }
            }};
        }
        for (end, is_first) in [(0..middle.start, true), (middle.end..len, false)] {
            march_along!(end, number => gram.numbered(number));
            if is_first && !middle.is_empty() {
                let across = *gram.row(middle.start);
                march_along!(middle, _ => &across);
            }
        }
        for i in len..gram.numbers.len() {
            let sum = march.advance(R::zero(), gram.row(i), &mut ring[i * slots..][..slots]);
            output(&self.nodes[i], sum, &mut self.flux[i], &mut self.y[i]);
        }
    }
}

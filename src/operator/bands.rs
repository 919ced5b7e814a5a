//! The sums over the Gauss points of one line, taken once for all lanes.
//!
//! On a line of constant v, each term `∫ c f g du` joins a column to the next `p` at most. These numbers are the same
//! for every right-hand side, so the registers hold sixteen columns here. They live for one block of one row of
//! elements.

use super::geometry::Plane;
use super::metric::MARGIN;
use crate::simd::{LANES, Lanes, Real, Register};
use crate::spline::Family::{self, Differences, Values};
use crate::spline::{GaussRule, MAX_DEGREE, Uniform};

pub(super) const MAX_POINTS: usize = MAX_DEGREE + 1;
/// The columns of a block.
pub(super) const BLOCK: usize = LANES;

/// Entry `k`, lane `i` joins column `i` of the block to column `i + k`.
pub(super) type Band<T> = [Lanes<T>; MAX_POINTS];

/// The terms of one line. A derivative by u acts through the difference from a column to the next.
pub(super) type Bands<T> = [Band<T>; TERMS];
pub(super) const MASS: usize = 0;
pub(super) const VV: usize = 1;
pub(super) const UU: usize = 2;
/// The difference at `i` with the derivative by v at `i + k`, and the other way round for `k ≥ 1`.
pub(super) const UV: usize = 3;
pub(super) const VU: usize = 4;
pub(super) const REACTION: usize = 5;
const TERMS: usize = 6;

/// The functions that a term joins.
#[derive(Clone, Copy)]
struct Pairing {
    own: Family,
    other: Family,
}

const PAIRINGS: [Pairing; 4] = [
    Pairing { own: Values, other: Values },
    Pairing { own: Differences, other: Differences },
    Pairing { own: Differences, other: Values },
    Pairing { own: Values, other: Differences },
];

impl Pairing {
    /// Whether the functions `a` and `a + k` of one span both exist, and are not left to the transposed pairing.
    #[inline(always)]
    const fn joins(self, degree: usize, a: usize, k: usize) -> bool {
        let is_transposed = k == 0 && (self.own as usize) < self.other as usize;
        a + self.own as usize <= degree && a + k + self.other as usize <= degree && !is_transposed
    }
}

/// The products of pairs of functions at the Gauss points, for each block. All blocks away from the ends share a table.
pub(super) struct Products {
    /// In the order table, pairing, point, `a`, `k`. The type only gives the alignment.
    memory: Vec<Lanes<f32>>,
    of_block: Vec<u8>,
}

impl Products {
    pub fn new<T: Real>(basis: Uniform, rule: &GaussRule) -> Self {
        let (p, q) = (basis.degree, basis.degree + 1);
        let (mut tables, mut of_block) = (Vec::<Lanes<T>>::new(), Vec::new());
        for first in (0..basis.size()).step_by(BLOCK) {
            if first <= BLOCK || first + BLOCK + p > basis.spans() {
                // The spans from `p` before the first column on.
                let span = |index: usize| (first + index).checked_sub(p).filter(|&span| span < basis.spans());
                for (pairing, &t) in PAIRINGS.iter().flat_map(|pairing| rule.points.iter().map(move |t| (pairing, t))) {
                    let pair = |span| [pairing.own, pairing.other].map(|family| basis.family_in_span(family, span, t));
                    let pairs: Vec<_> = (0..BLOCK + p).map(|index| span(index).map(pair).unwrap_or_default()).collect();
                    for (a, k) in (0..q * q).map(|index| (index / q, index % q)) {
                        let product = |[own, other]: &[[f64; MAX_POINTS]; 2]| own[a] * other.get(a + k).unwrap_or(&0.0);
                        tables.push(Lanes::from_fn(|column| product(&pairs[column + p - a])));
                    }
                }
            }
            of_block.push((tables.len() / (PAIRINGS.len() * q * q * q) - 1) as u8);
        }
        Self { memory: bytemuck::cast_slice(&tables).to_vec(), of_block }
    }

    /// The bands of all lines of a row of elements, whose `weights` have their margins, for one block.
    #[inline(always)]
    pub fn fill<T: Real, R: Register<T>, const P: usize>(
        &self,
        (weights, spans, planes): (&[T], usize, usize),
        block: usize,
        bands: &mut [Bands<T>],
    ) {
        let len = (P + 1).pow(3);
        let tables = &bytemuck::cast_slice(&self.memory)[usize::from(self.of_block[block]) * PAIRINGS.len() * len..];
        // The columns are applied four at a time.
        let columns = (spans + P - block * BLOCK).next_multiple_of(4);
        let mut sums =
            Sums::<T, P> { tables, columns, weights: &weights[MARGIN + block * BLOCK - P..], spans, planes, bands };
        let reaction = (planes > Plane::Reaction as usize).then_some((REACTION, Plane::Reaction));
        for (term, plane) in [(MASS, Plane::Area), (VV, Plane::Gvv)].into_iter().chain(reaction) {
            sums.term::<R, 0>(term, plane);
        }
        sums.term::<R, 1>(UU, Plane::Guu);
        sums.term::<R, 2>(UV, Plane::Guv);
        sums.term::<R, 3>(VU, Plane::Guv);
    }
}

/// The multiply-adds for one column of one line.
pub(super) fn multiplications(degree: usize) -> usize {
    let q = degree + 1;
    let count = |pairing: Pairing| (0..q * q).filter(|index| pairing.joins(degree, index / q, index % q)).count();
    q * (count(PAIRINGS[0]) + PAIRINGS.into_iter().map(count).sum::<usize>())
}

struct Sums<'a, T, const P: usize> {
    tables: &'a [Lanes<T>],
    /// From `P` spans before the block on. Those outside the patch hold other weights, and meet zeros in the tables.
    weights: &'a [T],
    columns: usize,
    spans: usize,
    planes: usize,
    bands: &'a mut [Bands<T>],
}

impl<T: Real, const P: usize> Sums<'_, T, P> {
    /// So many lines share each load from the tables.
    const GROUP: usize = if P < 3 { P + 1 } else { P / 2 + 1 };

    #[inline(always)]
    #[expect(
        clippy::needless_range_loop,
        reason = "loops of a constant length unroll, and keep their sums in registers"
    )]
    fn term<R: Register<T>, const PAIRING: usize>(&mut self, term: usize, plane: Plane) {
        let (q, width) = (P + 1, LANES / R::PARTS);
        for first in (0..q).step_by(Self::GROUP) {
            for part in 0..R::parts_of(self.columns) {
                let mut sums = [[R::zero(); MAX_POINTS]; 4];
                for point in 0..q {
                    let table = &self.tables[(PAIRING * q + point) * q * q..][..q * q];
                    let mut weights = [&self.weights[..width + P]; 4];
                    for (line, weights) in weights[..Self::GROUP].iter_mut().enumerate() {
                        let stream = ((first + line).min(P) * self.planes + plane as usize) * q + point;
                        *weights = &self.weights[stream * self.spans + part * width..][..width + P];
                    }
                    // Written out, as the loops are too long for the compiler to unroll, and `sums` would stay in
                    // memory.
                    macro_rules! spans {
                        ($($a:literal)*) => { $(Self::add::<R, PAIRING, $a>(table, &weights, part, &mut sums);)* };
                    }
                    spans!(0 1 2 3 4 5 6);
                }
                for line in 0..Self::GROUP {
                    let band = &mut self.bands[(first + line).min(P)][term];
                    for k in 0..q {
                        sums[line][k].store(&mut band[k], part);
                    }
                }
            }
        }
    }

    /// Adds one point of the span in which each column is function `A`.
    #[inline(always)]
    fn add<R: Register<T>, const PAIRING: usize, const A: usize>(
        table: &[Lanes<T>],
        weights: &[&[T]; 4],
        part: usize,
        sums: &mut [[R; MAX_POINTS]; 4],
    ) {
        if A > P {
            return;
        }
        for line in 0..Self::GROUP {
            let weight = R::load_unaligned(&weights[line][P - A..]);
            for k in 0..P + 1 {
                if PAIRINGS[PAIRING].joins(P, A, k) {
                    sums[line][k] = R::load(&table[A * (P + 1) + k], part).mul_add(weight, sums[line][k]);
                }
            }
        }
    }
}

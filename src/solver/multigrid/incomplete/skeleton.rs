//! The factor on the edges and vertices, after the insides of the patches are eliminated.
//!
//! Each edge keeps its band and its coupling to its two vertices, and each vertex its pivot. Couplings between edges
//! are dropped: for a tensor product they vanish. So edges are independent, and a solve takes one exchange.

use crate::simd::{Kernel, LANES, Lanes, Real, Register};
use crate::space::{InterfaceBuffer, Space};
use crate::spline::MAX_DEGREE;
use crate::surface::{SIDE_CORNERS, Side};

/// The lanes in which the entries of a row travel. The first hold the band, toward the end of the edge.
const ENDS: usize = MAX_DEGREE + 1;
const DIAGONAL: usize = ENDS + 2;
const _: () = assert!(DIAGONAL < LANES);
/// No pivot is below this share of its diagonal entry. An edge's diagonal is raised until that holds.
const LEAST_PIVOT: f64 = 1e-3;
/// The raise doubles so often at most, which makes any edge diagonally dominant.
const RAISES: usize = 24;
/// An extension is cut off here, before it decays to subnormal numbers, which are slow.
const NEGLIGIBLE: f32 = 1e-12;

/// One coefficient of an edge.
#[derive(Clone, Copy, Default)]
struct EdgeRow {
    /// `1/D`, and the `−L` that lead to the next `p` coefficients.
    band: [f32; MAX_DEGREE + 1],
    /// Its value in the extension with least energy of each of the two vertices.
    extension: [f32; 2],
}

pub(super) struct Skeleton {
    edges: Vec<EdgeRow>,
    /// The inverse pivots; 0 for a fixed vertex.
    vertices: Vec<f32>,
}

/// Writes a patch's share of the Schur complement, given `schur` as [`super::sides::Pattern::schur`].
pub(super) fn contribute(
    space: &Space,
    local: usize,
    corners: [usize; 4],
    schur: impl Fn([usize; 2]) -> [f64; 2],
    share: &mut [Lanes<f64>],
) {
    let (m, p) = (space.n() - 2, space.basis.degree);
    share.fill(Lanes::zero());
    for side in 0..4 {
        [share[4 * m + side].0[DIAGONAL], share[4 * m + side].0[0]] = schur([4 * m + side; 2]);
        let Side::Edge { reversed, .. } = space.domain.skeleton.sides[local][side] else { continue };
        for (k, own) in (side * m..(side + 1) * m).enumerate() {
            let row = &mut share[own].0;
            [row[DIAGONAL], row[0]] = schur([own; 2]);
            for (d, entry) in (1..).zip(&mut row[1..=p.min(if reversed { k } else { m - 1 - k })]) {
                *entry = schur([own, if reversed { own - d } else { own + d }])[1];
            }
            for (end, corner) in SIDE_CORNERS[side].into_iter().enumerate() {
                row[ENDS + (end ^ usize::from(reversed))] = schur([own, corners[corner]])[1];
            }
        }
    }
}

impl Skeleton {
    /// `shares` holds what [`contribute`] has written.
    pub fn new(space: &Space, shares: &mut InterfaceBuffer<f64>) -> Self {
        let (m, domain) = (space.n() - 2, &space.domain);
        space.sum_interface(shares, || ());
        let mut edges = vec![EdgeRow::default(); shares.edges.len()];
        domain.threads.each_chunk(&mut edges, m, |edge, rows, _| {
            let matrix = &shares.edges[edge * m..][..m];
            let mut raises = std::iter::successors(Some(0.0), |raise| Some(LEAST_PIVOT.max(2.0 * raise))).take(RAISES);
            if !raises.any(|raise| factorise_edge(matrix, space.basis.degree, raise, rows)) {
                rows.fill(EdgeRow::default());
            }
        });

        // The first side of each edge takes the energy of the extensions out of the vertices' pivots.
        let (sums, pivots) = (shares.edges.clone(), shares.vertices.clone());
        shares.own().fill(Lanes::zero());
        for (local, share) in shares.own().chunks_exact_mut(4 * m + 4).enumerate() {
            for (_, edge, end, corner) in
                ends(space, local).filter(|&(side, edge, ..)| domain.skeleton.leads_edge(local, side, edge as u32))
            {
                let pairs = edges[edge * m..][..m].iter().zip(&sums[edge * m..]);
                share[4 * m + corner].0[0] +=
                    pairs.map(|(row, sum)| f64::from(row.extension[end]) * sum.0[ENDS + end]).sum::<f64>();
            }
        }
        space.sum_interface(shares, || ());
        let inverse = |(own, taken): (&Lanes<f64>, &Lanes<f64>)| {
            let pivot = (own.0[0] + taken.0[0]).max(LEAST_PIVOT * own.0[DIAGONAL]);
            if pivot > 0.0 { (1.0 / pivot) as f32 } else { 0.0 }
        };
        Self { vertices: pivots.iter().zip(&shares.vertices).map(inverse).collect(), edges }
    }

    /// Adds to the corners of a patch what the extensions along its sides take of their `loads`.
    #[inline(always)]
    pub fn restrict<T: Real, R: Register<T>>(&self, space: &Space, local: usize, loads: &mut [Lanes<T>]) {
        let m = space.n() - 2;
        for (side, edge, end, corner) in ends(space, local) {
            let reversed = SIDE_CORNERS[side][end] != corner;
            for part in 0..R::PARTS {
                let mut sum = R::load(&loads[4 * m + corner], part);
                for (k, row) in self.edges[edge * m..][..m].iter().enumerate() {
                    let load = &loads[side * m + if reversed { m - 1 - k } else { k }];
                    sum = R::of(row.extension[end]).mul_add(R::load(load, part), sum);
                }
                sum.store(&mut loads[4 * m + corner], part);
            }
        }
    }

    /// Replaces the summed loads by the solution.
    pub fn solve<T: Real>(&self, space: &Space, sums: &mut InterfaceBuffer<T>) {
        let (m, domain, InterfaceBuffer { edges, vertices, .. }) = (space.n() - 2, &space.domain, sums);
        for (value, &inverse) in vertices.iter_mut().zip(&self.vertices) {
            *value = Lanes(value.0.map(|value| value * T::of(inverse.into())));
        }
        domain.threads.each_chunk(edges, m, |edge, x, _| {
            let ends = domain.skeleton.ends[edge].map(|vertex| &vertices[vertex as usize]);
            T::dispatch(
                domain.isa,
                EdgeSolve { rows: &self.edges[edge * m..][..m], degree: space.basis.degree, ends, x },
            );
        });
    }
}

/// For both ends of each edge of a patch: the side, the edge, the end of the edge, and the corner there.
#[inline(always)]
fn ends(space: &Space, local: usize) -> impl Iterator<Item = (usize, usize, usize, usize)> {
    let sides = space.domain.skeleton.sides[local];
    (0..8).filter_map(move |k| match sides[k / 2] {
        Side::Edge { edge, reversed } => {
            Some((k / 2, edge as usize, k % 2, SIDE_CORNERS[k / 2][(k % 2) ^ usize::from(reversed)]))
        }
        Side::Collapsed => None,
    })
}

/// Fails on a small pivot, as always on a fixed edge, whose matrix is zero.
fn factorise_edge(matrix: &[Lanes<f64>], degree: usize, raise: f64, rows: &mut [EdgeRow]) -> bool {
    let (mut work, m) = (matrix.to_vec(), matrix.len());
    for k in 0..m {
        let row = work[k].0;
        let pivot = row[0] + raise * row[DIAGONAL];
        if pivot.is_nan() || pivot <= LEAST_PIVOT * row[DIAGONAL] {
            return false;
        }
        for d in 1..=degree.min(m - 1 - k) {
            (d..=degree).for_each(|e| work[k + d].0[e - d] -= row[d] / pivot * row[e]);
            (ENDS..ENDS + 2).for_each(|end| work[k + d].0[end] -= row[d] / pivot * row[end]);
        }
        work[k].0 = row.map(|entry| -entry / pivot);
        work[k].0[0] = 1.0 / pivot;
    }
    for k in (0..m).rev() {
        for (d, end) in (1..=degree.min(m - 1 - k)).flat_map(|d| [(d, ENDS), (d, ENDS + 1)]) {
            work[k].0[end] += work[k].0[d] * work[k + d].0[end];
        }
        let extension = [0, 1]
            .map(|end| work[k].0[ENDS + end] as f32)
            .map(|value| if value.abs() > NEGLIGIBLE { value } else { 0.0 });
        rows[k] = EdgeRow { band: std::array::from_fn(|d| work[k].0[d] as f32), extension };
    }
    true
}

/// `x = L⁻ᵀ D⁻¹ L⁻¹ x` on one edge, plus the extensions of the values at its ends.
struct EdgeSolve<'a, T> {
    rows: &'a [EdgeRow],
    degree: usize,
    ends: [&'a Lanes<T>; 2],
    x: &'a mut [Lanes<T>],
}

impl<T: Real> Kernel<T> for EdgeSolve<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        for (k, row) in self.rows.iter().enumerate() {
            let (own, later) = self.x.split_at_mut(k + 1);
            for (x, &entry) in later.iter_mut().zip(&row.band[1..=self.degree]) {
                for part in 0..R::PARTS {
                    R::of(entry).mul_add(R::load(&own[k], part), R::load(x, part)).store(x, part);
                }
            }
        }
        for (k, row) in self.rows.iter().enumerate().rev() {
            for part in 0..R::PARTS {
                let mut sum = R::of(row.band[0]) * R::load(&self.x[k], part);
                for (x, &entry) in self.x[k + 1..].iter().zip(&row.band[1..=self.degree]).rev() {
                    sum = R::of(entry).mul_add(R::load(x, part), sum);
                }
                sum.store(&mut self.x[k], part);
            }
        }
        for (x, row) in self.x.iter_mut().zip(self.rows) {
            for part in 0..R::PARTS {
                let first = R::of(row.extension[0]).mul_add(R::load(self.ends[0], part), R::load(x, part));
                R::of(row.extension[1]).mul_add(R::load(self.ends[1], part), first).store(x, part);
            }
        }
    }
}

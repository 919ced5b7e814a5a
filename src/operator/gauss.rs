//! The true operator: Gauss quadrature, sum-factorised over a whole patch.
//!
//! `A x = (B⊗B)ᵀ (σa + ak) (B⊗B) x + ∇ᵀ G ∇ x`, where `∇ = (B ⊗ DΔ, DΔ ⊗ B)`: `B` evaluates the B-splines at the points,
//! `Δ` takes differences of coefficients, and `D` evaluates the splines of one degree less. Differences come first, so
//! rounding errors are relative to the gradient and not to the values.

use super::metric::{Quadrature, Weights};
use super::sink::Sink;
use crate::parallel::{Kernel, Lanes, Real, Register, Scratch, prefetch};
use crate::spline::{Family, GaussRule, MAX_DEGREE, Uniform};

const MAX_POINTS: usize = MAX_DEGREE + 1;
/// The columns that are alive at once: a power of two above the greatest degree.
const WINDOW: usize = 8;

/// `B` and `D` at one point.
#[derive(Clone, Copy, PartialEq)]
struct PointBasis<T> {
    values: [T; MAX_POINTS],
    slopes: [T; MAX_POINTS],
}

/// The basis at the Gauss points of every span. All spans away from the ends share one table.
pub(super) struct SpanTables<T> {
    tables: Vec<[PointBasis<T>; MAX_POINTS]>,
    of_span: Vec<u8>,
}

impl<T: Real> SpanTables<T> {
    pub fn new(basis: Uniform, rule: &GaussRule) -> Self {
        let (mut tables, mut of_span) = (Vec::new(), Vec::new());
        for span in 0..basis.spans() {
            if span <= basis.degree || span + basis.degree >= basis.spans() {
                tables.push(std::array::from_fn(|q| {
                    let at = |family| basis.family_in_span(family, span, rule.points[q.min(basis.degree)]).map(T::of);
                    PointBasis { values: at(Family::Values), slopes: at(Family::Differences) }
                }));
            }
            of_span.push(tables.len() as u8 - 1);
        }
        Self { tables, of_span }
    }

    #[inline(always)]
    fn span(&self, span: usize) -> &[PointBasis<T>; MAX_POINTS] {
        &self.tables[usize::from(self.of_span[span])]
    }
}

/// The fused multiply-adds and products of one element, for each lane.
pub(crate) fn multiplications(degree: usize) -> usize {
    let (p, q) = (degree, degree + 1);
    q * (3 * p + 2) + q * q * (2 * (3 * p + 1) + 6) + q * (2 * p + 1)
}

/// One column of coefficients, contracted in v for one line of points: its value, its difference from the column before,
/// and its derivative by v. On the way back the same three hold what is tested against them.
#[derive(Clone, Copy)]
struct Column<R> {
    value: R,
    du: R,
    dv: R,
}

type Window<R> = [[Column<R>; MAX_POINTS]; WINDOW];

/// One strip of `A x` for degree `P`.
pub(super) struct Sweep<'a, T, const P: usize> {
    pub quadrature: &'a Quadrature,
    pub tables: &'a SpanTables<T>,
    pub weights: Weights<'a, T>,
    pub shift: Lanes<T>,
    /// The whole patch.
    pub x: &'a [Lanes<T>],
    pub sink: Sink<'a, T>,
    pub scratch: &'a mut Scratch,
}

impl<T: Real, const P: usize> Kernel<T> for Sweep<'_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(mut self) {
        let basis = self.quadrature.space.basis;
        let (n, spans, row_len) = (basis.size(), basis.spans(), self.quadrature.row_len());
        let mut arena = self.scratch.arena((n * (P + 1) + 1) * size_of::<Lanes<T>>() + row_len * size_of::<T>());
        // The P + 1 rows of the result that are still open, for each part.
        let rings = arena.take::<R>(R::PARTS * (P + 1) * n);
        let (sums, room) = (arena.take::<R>(R::PARTS), arena.take::<T>(row_len));
        rings.fill(R::zero());
        sums.fill(R::zero());
        let nothing = Column { value: R::zero(), du: R::zero(), dv: R::zero() };
        let mut windows = [[[nothing; MAX_POINTS]; WINDOW]; 2];

        for e in self.sink.strip.elements(basis) {
            let x = &self.x[e * n..];
            let (metric, reaction) = self.weights.row(self.quadrature, e, room).split_at(4 * spans * (P + 1) * (P + 1));
            for (part, ring) in rings.chunks_exact_mut((P + 1) * n).enumerate() {
                let row = ElementRow::<T, R, P> {
                    tables: self.tables,
                    along_v: self.tables.span(e),
                    metric: metric.as_chunks().0,
                    reaction,
                    shift: R::load(&self.shift, part),
                    x,
                    n,
                    part,
                };
                row.add_to(ring, e, &mut windows, self.sink.upcoming(e, n));
                for j in e..if e + 1 == spans { n } else { e + 1 } {
                    let finished = &mut ring[j % (P + 1) * n..][..n];
                    if self.sink.strip.rows.contains(&j) {
                        self.sink.take(j, part, finished, &x[(j - e) * n..], &mut sums[part]);
                    }
                    finished.fill(R::zero());
                }
            }
        }
    }
}

struct ElementRow<'a, T, R, const P: usize> {
    tables: &'a SpanTables<T>,
    along_v: &'a [PointBasis<T>; MAX_POINTS],
    metric: &'a [[T; 4]],
    reaction: &'a [T],
    shift: R,
    x: &'a [Lanes<T>],
    n: usize,
    part: usize,
}

impl<T: Real, R: Register<T>, const P: usize> ElementRow<'_, T, R, P> {
    /// Marches along the row `e`: each step takes in one column, works on one element and gives back one column.
    #[inline(always)]
    fn add_to(&self, ring: &mut [R], e: usize, [trial, test]: &mut [Window<R>; 2], upcoming: [&[Lanes<T>]; 2]) {
        let n = self.n;
        let mut starts = [0; MAX_POINTS];
        for (k, start) in starts[..P + 1].iter_mut().enumerate() {
            *start = (e + k) % (P + 1) * n;
        }
        for i in 0..n + P {
            for column in &mut test[i % WINDOW][..=P] {
                *column = Column { value: R::zero(), du: R::zero(), dv: R::zero() };
            }
            if i < n {
                prefetch(self.x, (P + 1) * n + i);
                prefetch(upcoming[0], i);
                self.contract(i, &mut trial[i % WINDOW]);
            }
            if let Some(span) = i.checked_sub(P) {
                if i < n {
                    self.element(span, trial, test);
                }
                self.expand(&test[span % WINDOW], &test[(span + 1) % WINDOW], ring, &starts, span);
            }
        }
    }

    #[inline(always)]
    fn contract(&self, i: usize, columns: &mut [Column<R>; MAX_POINTS]) {
        let [mut x, mut du] = [[R::zero(); MAX_POINTS]; 2];
        for k in 0..P + 1 {
            x[k] = R::load(&self.x[k * self.n + i], self.part);
            du[k] = x[k] - R::load(&self.x[k * self.n + i.saturating_sub(1)], self.part);
        }
        let mut dv = [R::zero(); MAX_POINTS];
        for k in 0..P {
            dv[k] = x[k + 1] - x[k];
        }
        for (column, basis) in columns.iter_mut().zip(&self.along_v[..P + 1]) {
            column.value = weighted(&basis.values, &x, P + 1);
            column.du = weighted(&basis.values, &du, P + 1);
            column.dv = weighted(&basis.slopes, &dv, P);
        }
    }

    #[inline(always)]
    fn element(&self, span: usize, trial: &Window<R>, test: &mut Window<R>) {
        let (along_u, points) = (self.tables.span(span), (P + 1) * (P + 1));
        let metric = &self.metric[span * points..][..points];
        let reaction = self.reaction.get(span * points..(span + 1) * points);
        for qv in 0..P + 1 {
            prefetch(self.metric, (span + 8) * points + qv * (P + 1));
            let [mut x, mut xu, mut xv, mut y, mut yu, mut yv] = [[R::zero(); MAX_POINTS]; 6];
            for k in 0..P + 1 {
                let (from, to) = (&trial[(span + k) % WINDOW][qv], &test[(span + k) % WINDOW][qv]);
                (x[k], xv[k], y[k], yv[k]) = (from.value, from.dv, to.value, to.dv);
                if k > 0 {
                    (xu[k - 1], yu[k - 1]) = (from.du, to.du);
                }
            }
            for (qu, basis) in along_u[..P + 1].iter().enumerate() {
                let [a, uu, uv, vv] = metric[qv * (P + 1) + qu];
                let mass = match reaction {
                    Some(reaction) => self.shift.mul_add(R::splat(a), R::splat(reaction[qv * (P + 1) + qu])),
                    None => self.shift * R::splat(a),
                };
                spread(&basis.values, mass * weighted(&basis.values, &x, P + 1), &mut y, P + 1);
                let (du, dv) = (weighted(&basis.slopes, &xu, P), weighted(&basis.values, &xv, P + 1));
                spread(&basis.slopes, R::splat(uu).mul_add(du, R::splat(uv) * dv), &mut yu, P);
                spread(&basis.values, R::splat(vv).mul_add(dv, R::splat(uv) * du), &mut yv, P + 1);
            }
            for k in 0..P + 1 {
                let to = &mut test[(span + k) % WINDOW][qv];
                to.value = y[k];
                to.dv = yv[k];
                if k > 0 {
                    to.du = yu[k - 1];
                }
            }
        }
    }

    /// The transpose of [`Self::contract`], added to column `i` of the open rows.
    #[inline(always)]
    fn expand(
        &self,
        own: &[Column<R>; MAX_POINTS],
        next: &[Column<R>; MAX_POINTS],
        ring: &mut [R],
        starts: &[usize; MAX_POINTS],
        i: usize,
    ) {
        let [mut y, mut flux] = [[R::zero(); MAX_POINTS]; 2];
        for k in 0..P + 1 {
            y[k] = ring[starts[k] + i];
        }
        for (qv, basis) in self.along_v[..P + 1].iter().enumerate() {
            spread(&basis.values, own[qv].value + (own[qv].du - next[qv].du), &mut y, P + 1);
            spread(&basis.slopes, own[qv].dv, &mut flux, P);
        }
        for k in 0..P + 1 {
            let before = if k > 0 { flux[k - 1] } else { R::zero() };
            ring[starts[k] + i] = y[k] + (before - flux[k]);
        }
    }
}

/// `Σ weights_k x_k` over the first `count`.
#[inline(always)]
fn weighted<T: Real, R: Register<T>>(weights: &[T; MAX_POINTS], x: &[R; MAX_POINTS], count: usize) -> R {
    let mut sum = R::splat(weights[0]) * x[0];
    for k in 1..count {
        sum = R::splat(weights[k]).mul_add(x[k], sum);
    }
    sum
}

/// `y_k += weights_k value` for the first `count`.
#[inline(always)]
fn spread<T: Real, R: Register<T>>(weights: &[T; MAX_POINTS], value: R, y: &mut [R; MAX_POINTS], count: usize) {
    for k in 0..count {
        y[k] = R::splat(weights[k]).mul_add(value, y[k]);
    }
}

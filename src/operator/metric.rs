//! The weights of the Gauss operator, one row of elements at a time: computed on the fly, or kept.

use super::geometry::{Lines, Plane};
use super::medium::Medium;
use crate::parallel::{Buffer, Real};
use crate::space::Space;
use crate::spline::GaussRule;

/// The `(p + 1)²` Gauss points on every element of one level.
///
/// A row of elements holds `w·[a, G_uu, G_uv, G_vv]` in the order element, v, u, for derivatives by the span and areas in
/// the medium's unit. Where the reaction varies, `w·a·k` follows in the same order.
pub(crate) struct Quadrature {
    pub space: Space,
    pub medium: Medium,
    /// The rule of one span.
    pub rule: GaussRule,
    /// The points of all spans.
    pub points: Vec<f64>,
}

impl Quadrature {
    pub fn new(space: &Space, medium: &Medium) -> Self {
        Self::with_points(space, medium, space.basis.degree + 1)
    }

    /// With `count` points a span, in place of the operator's.
    pub fn with_points(space: &Space, medium: &Medium, count: usize) -> Self {
        let rule = GaussRule::new(count);
        Self { space: space.clone(), medium: medium.clone(), points: rule.composite(space.basis.spans()).points, rule }
    }

    /// The lines of a local patch.
    pub fn lines(&self, patch: usize) -> Lines<'_> {
        Lines::new(self.space.domain.patch(patch), &self.points, self.space.domain.isa)
    }

    /// What turns an area element into the area of an element, in the medium's unit.
    pub fn area_scale(&self) -> f64 {
        1.0 / (self.medium.unit_area * (self.space.basis.spans() as f64).powi(2))
    }

    /// The numbers in a row of elements.
    pub fn row_len(&self) -> usize {
        self.points.len() * self.rule.points.len() * (4 + usize::from(self.medium.varies()))
    }

    pub fn fill_row<T: Real>(&self, lines: &mut Lines, element_row: usize, row: &mut [T]) {
        let (q, scale) = (self.rule.points.len(), self.area_scale());
        let (metric, reaction) = row.split_at_mut(4 * q * self.points.len());
        for (qv, wv) in self.rule.weights.iter().enumerate() {
            lines.move_in(&self.medium, self.points[element_row * q + qv]);
            let [a, uu, uv, vv, k] =
                [Plane::Area, Plane::Guu, Plane::Guv, Plane::Gvv, Plane::Reaction].map(|plane| lines.plane(plane));
            self.space.domain.isa.vectorise(
                #[inline(always)]
                || {
                    for (span, element) in metric.as_chunks_mut::<4>().0.chunks_exact_mut(q * q).enumerate() {
                        for ((i, point), wu) in (span * q..).zip(&mut element[qv * q..]).zip(&self.rule.weights) {
                            *point = [a[i] * scale, uu[i], uv[i], vv[i]].map(|value| T::of(wu * wv * value));
                        }
                    }
                    for (span, element) in reaction.chunks_exact_mut(q * q).enumerate() {
                        for ((i, point), wu) in (span * q..).zip(&mut element[qv * q..]).zip(&self.rule.weights) {
                            *point = T::of(wu * wv * a[i] * scale * self.medium.unit_area * k[i]);
                        }
                    }
                },
            );
        }
    }

    /// The rows of the local patches that `wanted` picks, as bytes; the pages of the others are never touched.
    /// Without the memory for it, the weights are computed on the fly.
    pub fn store<T: Real>(&self, wanted: impl Fn(usize) -> bool + Sync) -> Option<Buffer<u8>> {
        let (spans, len) = (self.space.basis.spans(), self.row_len());
        let mut store = Buffer::zeroed(self.space.domain.patches.len() * spans * len * size_of::<T>()).ok()?;
        let rows = spans.min(32);
        self.space.domain.threads.each_chunk(
            bytemuck::cast_slice_mut::<u8, T>(&mut store),
            rows * len,
            |chunk, data, _| {
                let (patch, first) = (chunk * rows / spans, chunk * rows % spans);
                if wanted(patch) {
                    let mut lines = self.lines(patch);
                    (first..)
                        .zip(data.chunks_exact_mut(len))
                        .for_each(|(index, row)| self.fill_row(&mut lines, index, row));
                }
            },
        );
        Some(store)
    }
}

/// Where a kernel gets the weights of one patch.
pub(super) enum Weights<'a, T> {
    Stored(&'a [T]),
    Computed(Box<Lines<'a>>),
}

impl<T: Real> Weights<'_, T> {
    /// One row of elements; `room` is used if it must be computed.
    #[inline(always)]
    pub fn row<'r>(&'r mut self, quadrature: &Quadrature, index: usize, room: &'r mut [T]) -> &'r [T] {
        match self {
            Self::Stored(rows) => &rows[index * room.len()..][..room.len()],
            Self::Computed(lines) => {
                quadrature.fill_row(lines, index, room);
                room
            }
        }
    }
}

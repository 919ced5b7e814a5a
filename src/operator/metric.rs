//! The weights of the Gauss operator, one row of elements at a time: computed on the fly, or kept.

use super::geometry::{Lines, Plane};
use super::medium::Medium;
use crate::simd::{Buffer, Real};
use crate::space::Space;
use crate::spline::GaussRule;

/// A kernel may read so many numbers before and after a row of weights. They are finite.
pub(super) const MARGIN: usize = 32;

/// The `(p + 1)²` Gauss points on every element of one level.
///
/// A row of elements holds `w·[a, G_uu, G_uv, G_vv]`, and `w·a·k` where the reaction varies, for derivatives by the
/// span and areas in the medium's unit. The order is line, quantity, point of the span, span.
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

    /// The lines of a local patch with the points in the order of the weights: the first of each span, then the second.
    pub(super) fn sorted_lines(&self, patch: usize) -> Lines<'_> {
        let q = self.rule.points.len();
        let points: Vec<f64> = (0..q).flat_map(|point| self.points[point..].iter().step_by(q)).copied().collect();
        Lines::new(self.space.domain.patch(patch), &points, self.space.domain.isa)
    }

    /// The quantities at each point.
    pub fn planes(&self) -> usize {
        4 + usize::from(self.medium.varies())
    }

    /// The numbers in a row of elements.
    pub fn row_len(&self) -> usize {
        self.points.len() * self.rule.points.len() * self.planes()
    }

    fn fill_row<T: Real>(&self, lines: &mut Lines, element_row: usize, row: &mut [T]) {
        let (q, spans, scale) = (self.rule.points.len(), self.space.basis.spans(), self.area_scale());
        let planes = [Plane::Area, Plane::Guu, Plane::Guv, Plane::Gvv, Plane::Reaction];
        for (qv, line) in row.chunks_exact_mut(self.planes() * q * spans).enumerate() {
            lines.move_in(&self.medium, self.points[element_row * q + qv]);
            self.space.domain.isa.vectorise(
                #[inline(always)]
                || {
                    for (plane, weights) in planes.into_iter().zip(line.chunks_exact_mut(q * spans)) {
                        for (qu, weights) in weights.chunks_exact_mut(spans).enumerate() {
                            let w = self.rule.weights[qu] * self.rule.weights[qv];
                            let pairs = weights.iter_mut().zip(&lines.plane(plane)[qu * spans..]);
                            match plane {
                                Plane::Area => pairs.for_each(|(weight, a)| *weight = T::of(w * scale * a)),
                                Plane::Reaction => {
                                    let w = w * scale * self.medium.unit_area;
                                    let triples = pairs.zip(&lines.plane(Plane::Area)[qu * spans..]);
                                    triples.for_each(|((weight, k), a)| *weight = T::of(w * a * k));
                                }
                                _ => pairs.for_each(|(weight, g)| *weight = T::of(w * g)),
                            }
                        }
                    }
                },
            );
        }
    }

    /// The weights of the local patches that `wanted` picks, as far as so many `bytes` hold them. Without the memory
    /// for it, they are computed on the fly.
    pub(super) fn store<T: Real>(&self, wanted: impl Fn(usize) -> bool, bytes: u64) -> Option<Store> {
        let (spans, len, count) = (self.space.basis.spans(), self.row_len(), self.space.domain.patches.len());
        let most = (bytes / (spans * len * size_of::<T>()) as u64) as usize;
        let (kept, mut places) =
            (Vec::from_iter((0..count).filter(|&patch| wanted(patch)).take(most)), vec![None; count]);
        kept.iter().zip(0..).for_each(|(&patch, place)| places[patch] = Some(place));
        let (total, rows) = (kept.len() * spans * len, spans.min(32));
        let mut weights = Buffer::zeroed((total + 2 * MARGIN) * size_of::<T>()).ok()?;
        self.space.domain.threads.each_chunk(
            &mut bytemuck::cast_slice_mut::<u8, T>(&mut weights)[MARGIN..][..total],
            rows * len,
            |chunk, data, _| {
                let (mut lines, first) = (self.sorted_lines(kept[chunk * rows / spans]), chunk * rows % spans);
                (first..)
                    .zip(data.chunks_exact_mut(len))
                    .for_each(|(index, row)| self.fill_row(&mut lines, index, row));
            },
        );
        Some(Store { weights, places })
    }
}

/// Weights that are kept: the rows of some patches, as bytes between margins, and the place there of each patch.
pub(super) struct Store {
    pub weights: Buffer<u8>,
    pub places: Vec<Option<u32>>,
}

/// Where a kernel gets the weights of one patch.
pub(super) enum Weights<'a, T> {
    Stored(&'a [T]),
    Computed(Box<Lines<'a>>),
}

impl<T: Real> Weights<'_, T> {
    /// One row of elements with its margins; `room` is used if it must be computed.
    #[inline(always)]
    pub fn row<'r>(&'r mut self, quadrature: &Quadrature, index: usize, room: &'r mut [T]) -> &'r [T] {
        match self {
            Self::Stored(rows) => &rows[index * quadrature.row_len()..][..room.len()],
            Self::Computed(lines) => {
                let (before, rest) = room.split_at_mut(MARGIN);
                let (row, after) = rest.split_at_mut(quadrature.row_len());
                before.iter_mut().chain(after).for_each(|weight| *weight = T::of(0.0));
                quadrature.fill_row(lines, index, row);
                room
            }
        }
    }
}

//! The Gauss rule on subdomains: one loop over their elements, each of which finds its coefficients by a list of rows.
//!
//! The points of a subdomain stand patch after patch and line after line, which is also the order of the noise.

mod entries;
mod kernels;
mod loads;
mod product;
mod triangles;

use std::ops::Range;

pub(crate) use self::entries::SubdomainEntries;
pub(super) use self::product::ElementOperator;
pub(super) use self::triangles::triangle_bound;
use super::geometry::{Plane, Planes};
use super::medium::Medium;
use crate::simd::{Real, prefetch_at};
use crate::space::{Space, Subdomain, Subdomains};
use crate::spline::{Family, GaussRule};
use crate::surface::Patch;

/// The most functions, and the most Gauss points, along the side of an element.
const Q: usize = 3;
/// The geometry and the noise are made for about so many points at a time, which stay in the first cache.
const RUN: usize = 128;
/// So many patches are asked for ahead of their use.
const AHEAD: usize = 8;

/// The values, and the splines that multiply differences of coefficients, at each Gauss point of a span.
#[derive(Clone, Copy)]
struct Span<T> {
    values: [[T; Q]; Q],
    slopes: [[T; Q]; Q],
}

/// The elements of a space with subdomains.
pub(crate) struct Elements<'a> {
    space: &'a Space,
    subdomains: &'a Subdomains,
    /// Along one side of a patch.
    rule: GaussRule,
    /// The Gauss weight of each point of a patch.
    weights: Vec<f64>,
    /// Their u and v, four at a time.
    parameters: Vec<[[f64; 4]; 2]>,
    spans: Vec<Span<f64>>,
}

impl<'a> Elements<'a> {
    /// `None` if each patch keeps its own coefficients.
    pub fn of(space: &'a Space) -> Option<Self> {
        let (subdomains, basis) = (space.subdomains.as_deref()?, space.basis);
        let own = GaussRule::new(basis.degree + 1);
        let span = |span: usize| {
            let at = |family, point: usize| basis.family_in_span(family, span, own.points[point.min(basis.degree)]);
            let table = |family| std::array::from_fn(|point| std::array::from_fn(|k| at(family, point)[k]));
            Span { values: table(Family::Values), slopes: table(Family::Differences) }
        };
        let rule = own.composite(basis.spans());
        let weights = rule.weights.iter().flat_map(|v| rule.weights.iter().map(move |u| u * v)).collect();
        let (side, last) = (rule.points.len(), rule.points.len().pow(2) - 1);
        let four = |first: usize| {
            [1, side].map(|step| std::array::from_fn(|k| rule.points[(first + k).min(last) / step % side]))
        };
        let parameters = (0..=last).step_by(4).map(four).collect();
        Some(Self { space, subdomains, rule, weights, parameters, spans: (0..basis.spans()).map(span).collect() })
    }

    /// The same, if the Gauss points of `level` are the space's own.
    pub fn on_level(space: &'a Space, level: u32) -> Option<Self> {
        Self::of(space).filter(|_| level == space.basis.level)
    }

    fn spans_in<T: Real>(&self) -> Vec<Span<T>> {
        let narrow = |table: &[[f64; Q]; Q]| table.map(|row| row.map(T::of));
        self.spans.iter().map(|span| Span { values: narrow(&span.values), slopes: narrow(&span.slopes) }).collect()
    }

    /// The numbers on the surface of the patches of a subdomain.
    fn numbers(&self, subdomain: &Subdomain) -> &[u32] {
        self.space.domain.patches_of(&self.subdomains.outlines[subdomain.number])
    }

    /// The patches of a subdomain, a few at a time.
    fn runs(&self, subdomain: &Subdomain) -> impl Iterator<Item = Range<usize>> + use<> {
        let (count, step) = (subdomain.patches.len(), RUN.div_ceil(self.weights.len()));
        (0..count).step_by(step).map(move |first| first..count.min(first + step))
    }

    /// Gives `visit` the geometry of each of the [`Self::runs`], in the `medium` if there is one.
    fn each_run(&self, subdomain: &Subdomain, medium: Option<&Medium>, mut visit: impl FnMut(Range<usize>, &Planes)) {
        let (domain, numbers, points) = (&self.space.domain, self.numbers(subdomain), self.weights.len());
        let (patches, mut planes) = (domain.surface.patches(), Planes::new(RUN.next_multiple_of(points) + 3));
        for run in self.runs(subdomain) {
            planes.count = 0;
            domain.isa.vectorise(
                #[inline(always)]
                || {
                    for position in run.clone() {
                        // The leaves of the bisection lie all over the list of patches.
                        let next = patches
                            .as_ptr()
                            .wrapping_add(numbers.get(position + AHEAD).map_or(0, |&next| next as usize));
                        (0..size_of::<Patch>() + 63)
                            .step_by(64)
                            .for_each(|offset| prefetch_at(next.wrapping_byte_add(offset)));
                        match &patches[numbers[position] as usize] {
                            patch if patch.is_bilinear() => planes.add_bilinear(patch, &self.parameters, points),
                            patch => planes.add_patch(patch, &self.rule.points, domain.isa),
                        }
                    }
                },
            );
            medium.inspect(|medium| planes.enter(medium));
            visit(run, &planes);
        }
    }

    /// The Gauss weight times the area element at each point of a subdomain.
    fn areas<'s>(&self, subdomain: &'s Subdomain) -> &'s [f64] {
        subdomain.areas.get_or_init(|| {
            let mut areas = Vec::with_capacity(subdomain.patches.len() * self.weights.len());
            self.each_run(subdomain, None, |_, planes| areas.extend(self.weighted(planes, Plane::Area)));
            areas
        })
    }

    fn weighted<'p>(&'p self, planes: &'p Planes, plane: Plane) -> impl Iterator<Item = f64> {
        planes.plane(plane).iter().zip(self.weights.iter().cycle()).map(|(value, weight)| value * weight)
    }

    /// `[w a, w G_uu, w G_uv, w G_vv, w a k]` at a point of a run, for derivatives by the span. `k` is 0 unless it
    /// varies.
    #[inline(always)]
    fn metric(&self, planes: &Planes, medium: &Medium, (patch, point): (usize, usize)) -> [f64; 5] {
        let (at, weight) = (patch * self.weights.len() + point, self.weights[point]);
        let (area, scale) = (weight * planes.plane(Plane::Area)[at], weight * self.spans.len().pow(2) as f64);
        let [uu, uv, vv] = [Plane::Guu, Plane::Guv, Plane::Gvv].map(|plane| scale * planes.plane(plane)[at]);
        [area, uu, uv, vv, if medium.varies() { area * planes.plane(Plane::Reaction)[at] } else { 0.0 }]
    }
}

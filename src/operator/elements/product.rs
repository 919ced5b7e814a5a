//! `A + σM` on subdomains. As on whole patches, differences come first, so rounding is relative to the gradient.

use std::sync::OnceLock;

use super::entries::RobinEntries;
use super::kernels::{Element, Square, contract, each_element, transposed};
use super::{Elements, Q, Span, triangles};
use crate::operator::medium::Medium;
use crate::operator::operands::Update;
use crate::parallel::{ExactSum, Sums};
use crate::simd::{Kernel, Lanes, Real, Register, per_lane};
use crate::space::Subdomain;
use crate::spline::with_degree;

pub(in crate::operator) struct ElementOperator {
    own: Vec<Weights>,
    /// The mean ratio of the greater of `G_uu` and `G_vv` to the lesser.
    pub anisotropy: f64,
}

/// Those of one subdomain. Each point has `w·[a, G_uu, G_uv, G_vv]`, with the area in the medium's unit.
/// Linear triangles have one point each, unless the reaction varies.
struct Weights {
    double: Vec<[f64; 4]>,
    /// The same in single precision, from their first use on.
    single: OnceLock<Vec<[f32; 4]>>,
    /// `w a k`, if the reaction varies.
    reactions: Vec<f64>,
    robin: RobinEntries,
}

impl Weights {
    fn of<T: Real>(&self) -> &[[T; 4]] {
        let narrow = || self.double.iter().map(|own| own.map(|weight| weight as f32)).collect();
        if T::SINGLE {
            bytemuck::cast_slice(self.single.get_or_init(narrow))
        } else {
            bytemuck::cast_slice(&self.double)
        }
    }
}

impl ElementOperator {
    pub fn new(elements: &Elements, medium: &Medium) -> Self {
        let (domain, len) = (&elements.space.domain, elements.weights.len());
        let weights = |part: usize| {
            let subdomain = &elements.subdomains.own[part];
            let (mut double, mut reactions) = (Vec::with_capacity(subdomain.patches.len() * len), Vec::new());
            if !domain.skips(part, subdomain.range.len()) {
                elements.each_run(subdomain, Some(medium), |run, planes| {
                    for at in (0..run.len()).flat_map(|patch| (0..len).map(move |point| (patch, point))) {
                        let [area, uu, uv, vv, reaction] = elements.metric(planes, medium, at);
                        double.push([area / medium.unit_area, uu, uv, vv]);
                        reactions.extend(medium.varies().then_some(reaction));
                    }
                });
            }
            let ratios: f64 = double.iter().map(|&[_, uu, _, vv]| uu.max(vv) / uu.min(vv)).sum();
            if subdomain.is_linear && !medium.varies() {
                double = double
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&points| triangles::one_point(points, elements.parameters[0]))
                    .collect();
            }
            (Weights { double, single: OnceLock::new(), reactions, robin: elements.robin(subdomain, medium) }, ratios)
        };
        let (own, ratios): (Vec<_>, Vec<_>) =
            domain.threads.map(elements.subdomains.own.len(), weights).into_iter().unzip();
        let mut sum = [ExactSum::new()];
        ratios.into_iter().for_each(|ratios| sum[0].add(ratios));
        domain.ranks.total(&mut sum);
        Self { own, anisotropy: sum[0].value() / (domain.owners.len() * len) as f64 }
    }

    /// Writes what `update` says to `y`, and adds `xᵀ A x`, or `xᵀ (b + y)` for a difference, to any `sums`.
    pub fn apply<T: Real>(
        &self,
        elements: &Elements,
        (shift, x): (Lanes<T>, &[Lanes<T>]),
        update: Update<T>,
        y: &mut [Lanes<T>],
        sums: Option<&Sums>,
    ) {
        let (spans, space, isa) = (&elements.spans_in(), elements.space, elements.space.domain.isa);
        space.each_part(y, |part, y, worker| {
            let (subdomain, weights) = (&elements.subdomains.own[part], &self.own[part]);
            let (x, mut sums) = (&x[subdomain.range.clone()], sums.map(|sums| sums.of(worker)));
            let product = worker.scratch.arena(size_of_val(y)).take::<Lanes<T>>(y.len());
            product.fill(Lanes::zero());
            if subdomain.is_linear && weights.reactions.is_empty() {
                let (rows, weights) = (&subdomain.rows, weights.of());
                T::dispatch(isa, triangles::Product { rows, weights, shift, x, y: &mut *product });
            } else {
                with_degree!(space.basis.degree, P => {
                    T::dispatch(isa, Product::<T, P> { subdomain, spans, weights, shift, x, y: &mut *product })
                }; 1, 2);
            }
            for &(_, rows, weight) in &weights.robin {
                let [to, from] = rows.map(usize::from);
                product[to] += &Lanes::from_fn(|lane| weight * x[from].0[lane].into());
            }
            let energy = isa.vectorise(
                #[inline(always)]
                || {
                    let mut energy = Lanes::<T>::zero();
                    for (row, ((y, product), x)) in y.iter_mut().zip(&*product).zip(x).enumerate() {
                        let b = match update {
                            Update::Product => Lanes::zero(),
                            Update::Subtract => *y,
                            Update::Residual(b) => b[subdomain.range.start + row],
                        };
                        *y = if let Update::Product = update {
                            *product
                        } else {
                            b.zip(product, |b, product| b - product)
                        };
                        energy += &b.zip(y, |b, y| b + y).zip(x, |sum, x| sum * x);
                    }
                    energy
                },
            );
            sums.iter_mut().for_each(|sums| sums.add(&per_lane(|lane| energy.0[lane].into())));
        });
    }
}

/// `y += (A + σM) x` on one subdomain, without its Robin edges.
struct Product<'a, T, const P: usize> {
    subdomain: &'a Subdomain,
    spans: &'a [Span<T>],
    weights: &'a Weights,
    shift: Lanes<T>,
    x: &'a [Lanes<T>],
    y: &'a mut [Lanes<T>],
}

impl<T: Real, const P: usize> Kernel<T> for Product<'_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let Self { subdomain, spans, weights, shift, x, y } = self;
        let (reactions, weights) = (&weights.reactions, weights.of::<T>());
        each_element::<T, P>(
            spans,
            &subdomain.rows,
            #[inline(always)]
            |element| {
                for part in 0..R::PARTS {
                    let own = element.gather::<R>(x, part);
                    let (mut values, [mut du, mut dv]) = (element.values(&own), gradient(element, &own));
                    element.each_point(
                        #[inline(always)]
                        |[a, b], point| {
                            let ([area, uu, uv, vv], u, v) = (weights[point], du[b][a], dv[b][a]);
                            let reaction = R::splat(T::of(reactions.get(point).copied().unwrap_or(0.0)));
                            values[b][a] = values[b][a] * R::load(&shift, part).mul_add(R::splat(area), reaction);
                            du[b][a] = R::splat(uu).mul_add(u, R::splat(uv) * v);
                            dv[b][a] = R::splat(vv).mul_add(v, R::splat(uv) * u);
                        },
                    );
                    element.scatter(&divergence(element, element.integrals(&values), [&du, &dv]), y, part);
                }
            },
        );
    }
}

/// The derivatives by u and by v at the points.
#[inline(always)]
fn gradient<T: Real, R: Register<T>, const P: usize>(element: &Element<T, P>, x: &Square<R>) -> [Square<R>; 2] {
    let [mut du, mut dv] = [[[R::zero(); Q]; Q]; 2];
    for k in 0..P + 1 {
        for step in 0..P {
            (du[k][step], dv[step][k]) = (x[k][step + 1] - x[k][step], x[step + 1][k] - x[step][k]);
        }
    }
    let (Element { along_u, along_v, .. }, q) = (element, P + 1);
    [
        contract(&along_u.slopes, [q, P, q], &contract(&along_v.values, [q, q, P], &du)),
        contract(&along_u.values, [q, q, q], &contract(&along_v.slopes, [q, P, q], &dv)),
    ]
}

/// Adds the transpose of [`gradient`], applied to the `fluxes`, to `y`.
#[inline(always)]
fn divergence<T: Real, R: Register<T>, const P: usize>(
    element: &Element<T, P>,
    mut y: Square<R>,
    fluxes: [&Square<R>; 2],
) -> Square<R> {
    let (Element { along_u, along_v, .. }, q) = (element, P + 1);
    let du = contract(&transposed(&along_v.values), [q, q, q], fluxes[0]);
    let du = contract(&transposed(&along_u.slopes), [P, q, q], &du);
    let dv = contract(&transposed(&along_v.slopes), [P, q, q], fluxes[1]);
    let dv = contract(&transposed(&along_u.values), [q, q, P], &dv);
    for k in 0..P + 1 {
        for step in 0..P {
            (y[k][step], y[k][step + 1]) = (y[k][step] - du[k][step], y[k][step + 1] + du[k][step]);
            (y[step][k], y[step + 1][k]) = (y[step][k] - dv[step][k], y[step + 1][k] + dv[step][k]);
        }
    }
    y
}

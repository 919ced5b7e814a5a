//! The matrices of the elements, while factors are made from them, and the bounds on their eigenvalues.

use super::{Elements, triangle_bound};
use crate::Result;
use crate::operator::geometry::{Plane, Planes};
use crate::operator::medium::Medium;
use crate::operator::robin::SideRule;
use crate::space::Subdomain;
use crate::spline::with_degree;

/// The term of Robin edges in both triangles: the place of the patch in its subdomain, two rows, and the entry.
pub(super) type RobinEntries = Vec<(usize, [u16; 2], f64)>;

/// The entries `[M, S + M_k]` of one subdomain, patch after patch. Each stands for both triangles.
#[derive(Default)]
pub(crate) struct SubdomainEntries {
    /// The local index of each patch, and the end of its entries.
    patches: Vec<[u32; 2]>,
    rows: Vec<[u16; 2]>,
    values: Vec<[f64; 2]>,
}

impl SubdomainEntries {
    /// The local index of the patch at this place, and its entries with their rows.
    #[inline]
    pub fn of_patch(&self, position: usize) -> (usize, &[[u16; 2]], &[[f64; 2]]) {
        let (start, [local, end]) = (position.checked_sub(1).map_or(0, |k| self.patches[k][1]), self.patches[position]);
        (local as usize, &self.rows[start as usize..end as usize], &self.values[start as usize..end as usize])
    }
}

/// The pairs of coefficients of a patch that share an element, and what each point adds to them.
struct Pairs {
    indices: Vec<[usize; 2]>,
    /// For each element: its points, and the places in `indices` of the pairs of its functions.
    elements: Vec<(Vec<usize>, Vec<usize>)>,
    /// For each point, the products that multiply the area and `G_uu`, `G_uv` and `G_vv`, each for all pairs of its
    /// element.
    products: Vec<[Vec<f64>; 4]>,
}

impl Elements<'_> {
    pub fn entries(&self, medium: &Medium) -> Result<Vec<SubdomainEntries>> {
        let (domain, pairs) = (&self.space.domain, self.pairs());
        let of = |part: usize| {
            let (subdomain, mut entries) = (&self.subdomains.own[part], SubdomainEntries::default());
            if !domain.skips(part, subdomain.range.len()) {
                with_degree!(self.space.basis.degree, P => {
                    const PAIRS: usize = (P + 1).pow(2) * ((P + 1).pow(2) + 1) / 2;
                    self.assemble::<PAIRS>(subdomain, medium, &pairs, &mut entries)
                }; 1, 2);
            }
            entries
        };
        let entries = domain.threads.map(self.subdomains.own.len(), of);
        domain.check().map(|()| entries)
    }

    fn pairs(&self) -> Pairs {
        let (n, q, spans) = (self.space.n(), self.space.basis.degree + 1, self.spans.len());
        let mut pairs =
            Pairs { indices: Vec::new(), elements: Vec::new(), products: vec![Default::default(); self.weights.len()] };
        let own = Vec::from_iter((0..q * q).flat_map(|first| (0..=first).map(move |second| [first, second])));
        for [u, v] in (0..spans * spans).map(|element| [element % spans, element / spans]) {
            let mut place = |pair: &[usize; 2]| {
                let indices = pair.map(|k| (v + k / q) * n + u + k % q);
                let known = pairs.indices.iter().position(|&known| known == indices);
                known.unwrap_or_else(|| (pairs.indices.len(), pairs.indices.push(indices)).0)
            };
            let points = Vec::from_iter((0..q * q).map(|k| (v * q + k / q) * spans * q + u * q + k % q));
            pairs.elements.push((points.clone(), own.iter().map(&mut place).collect()));
            for (at, point) in points.into_iter().enumerate() {
                let along = |span: usize, point: usize, k: usize| {
                    let (values, slopes) = (self.spans[span].values[point], self.spans[span].slopes[point]);
                    [values[k], k.checked_sub(1).map_or(0.0, |before| slopes[before]) - slopes[k]]
                };
                let function = |k: usize| {
                    let ([value_u, slope_u], [value_v, slope_v]) = (along(u, at % q, k % q), along(v, at / q, k / q));
                    [value_u * value_v, slope_u * value_v, value_u * slope_v]
                };
                for [[f, fu, fv], [g, gu, gv]] in own.iter().map(|pair| pair.map(function)) {
                    let products = [f * g, fu * gu, fu * gv + fv * gu, fv * gv];
                    pairs.products[point].iter_mut().zip(products).for_each(|(all, product)| all.push(product));
                }
            }
        }
        pairs
    }

    /// An element has so many `PAIRS` of functions.
    fn assemble<const PAIRS: usize>(
        &self,
        subdomain: &Subdomain,
        medium: &Medium,
        pairs: &Pairs,
        entries: &mut SubdomainEntries,
    ) {
        let (len, robin) = (self.space.n().pow(2), self.robin(subdomain, medium));
        let mut robin = robin.iter().peekable();
        entries.rows.reserve_exact(subdomain.patches.len() * pairs.indices.len());
        entries.values.reserve_exact(subdomain.patches.len() * pairs.indices.len());
        self.each_run(subdomain, Some(medium), |run, planes| {
            for (patch, position) in run.enumerate() {
                let (rows, start) = (&subdomain.rows[position * len..][..len], entries.values.len());
                entries.rows.extend(pairs.indices.iter().map(|pair| pair.map(|index| rows[index])));
                entries.values.resize(entries.rows.len(), [0.0; 2]);
                for (points, places) in &pairs.elements {
                    let (mut mass, mut stiffness) = ([0.0; PAIRS], [0.0; PAIRS]);
                    for &point in points {
                        let [area, uu, uv, vv, reaction] = self.metric(planes, medium, (patch, point));
                        let [values, by_uu, by_uv, by_vv] = pairs.products[point].each_ref().map(|own| &own[..PAIRS]);
                        for k in 0..PAIRS {
                            mass[k] += area * values[k];
                            stiffness[k] += reaction * values[k] + uu * by_uu[k] + uv * by_uv[k] + vv * by_vv[k];
                        }
                    }
                    for ((&place, mass), stiffness) in places.iter().zip(mass).zip(stiffness) {
                        let ([a, b], [i, j]) = (entries.rows[start + place], pairs.indices[place]);
                        // Two functions of one coefficient, as on a collapsed side, join it to itself both ways.
                        let (ways, sums) =
                            (if a == b && i != j { 2.0 } else { 1.0 }, &mut entries.values[start + place]);
                        *sums = [sums[0] + ways * mass, sums[1] + ways * stiffness];
                    }
                }
                while let Some(&(_, rows, weight)) = robin.next_if(|entry| entry.0 == position) {
                    entries.rows.push(rows);
                    entries.values.push([0.0, if rows[0] == rows[1] { weight } else { 0.5 * weight }]);
                }
                entries.patches.push([subdomain.patches[position], entries.rows.len() as u32]);
            }
        });
    }

    pub(super) fn robin(&self, subdomain: &Subdomain, medium: &Medium) -> RobinEntries {
        let (domain, basis, n) = (&self.space.domain, self.space.basis, self.space.n());
        let (rule, mut entries) = (SideRule::new(basis, basis.level), Vec::new());
        for (position, &local) in subdomain.patches.iter().enumerate().filter(|_| medium.robin.is_some()) {
            for side in rule.sides(medium, domain.patch(local as usize), domain.free_sides(local as usize), domain.isa)
            {
                let row = |k: usize| subdomain.rows[(position * n + side.place(n, k)[1]) * n + side.place(n, k)[0]];
                for k in 0..n {
                    let (band, near) =
                        (rule.row(&side, k), k.saturating_sub(basis.degree)..n.min(k + basis.degree + 1));
                    entries.extend(near.map(|other| (position, [row(k), row(other)], band[basis.degree + other - k])));
                }
            }
        }
        entries
    }

    /// What [`spectrum`](crate::operator::spectrum) takes the greatest of, on one subdomain. A patch is one block.
    pub(in crate::operator) fn bounds(&self, part: usize, medium: &Medium) -> [f64; 3] {
        let (domain, basis, subdomain) = (&self.space.domain, self.space.basis, &self.subdomains.own[part]);
        let (factor, len) = (basis.inverse_estimate() * (basis.spans() as f64).powi(2), self.weights.len());
        let (rule, mut found) = (SideRule::new(basis, basis.level), [f64::NEG_INFINITY, 0.0, 0.0]);
        self.each_run(subdomain, Some(medium), |run, planes: &Planes| {
            for (index, &number) in self.numbers(subdomain)[run].iter().enumerate() {
                let [a, uu, uv, vv, k] = [Plane::Area, Plane::Guu, Plane::Guv, Plane::Gvv, Plane::Reaction]
                    .map(|plane| &planes.plane(plane)[index * len..][..len]);
                let greatest = |value: &dyn Fn(usize) -> f64| (0..len).map(value).fold(f64::NEG_INFINITY, f64::max);
                let (patch, is_linear) =
                    (&domain.surface.patches()[number as usize], basis.size() == 2 && medium.stretch.is_none());
                let mut bound = match patch.as_triangle().filter(|_| is_linear) {
                    Some(corners) => triangle_bound(corners),
                    None => {
                        let stiffness = greatest(&|i| uu[i] + uv[i].abs()) + greatest(&|i| vv[i] + uv[i].abs());
                        -factor * stiffness / greatest(&|i| -a[i])
                    }
                };
                if medium.varies() {
                    (found[0], bound) = (found[0].max(greatest(&|i| -k[i])), bound + greatest(&|i| k[i]));
                }
                if medium.robin.is_some() {
                    bound += rule.bound(
                        &rule.sides(medium, patch, domain.free_sides_of(number as usize), domain.isa),
                        patch,
                        domain.isa,
                    );
                }
                found[1] = found[1].max(bound);
                if !(0..len).all(|i| a[i] > 0.0 && uu[i] + vv[i] < 1e30) {
                    found[2] = found[2].max(f64::from(number) + 1.0);
                }
            }
        });
        found
    }
}

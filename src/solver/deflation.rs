//! Deflation of the null space of the stiffness: constants that make the system nearly singular are treated exactly.
//!
//! On a component without fixed or Robin edges, and for constant κ, the constant is an eigenvector with the eigenvalue
//! κ².

use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::operator::{Medium, Reaction, add_mass};
use crate::parallel::ExactSum;
use crate::simd::{LANES, Lanes, Real, per_lane};
use crate::space::{Block, Dual, FieldVector, LoadVector, Primal, Space};

/// The constant is split off where κ² times the component's area is below this.
const SMALL: f64 = 1.0;

/// The projections onto the floating constants. A set of constants has one number for each component and column.
pub(crate) struct Deflation {
    space: Space,
    /// The place in `areas` of each local patch's component, if its constant is split off.
    places: Vec<Option<usize>>,
    /// For each part, its runs of rows with one such place.
    runs: Vec<Vec<(Range<usize>, usize)>>,
    areas: Vec<f64>,
    /// The number of patches in each of these components.
    sizes: Vec<usize>,
    /// `M 1`.
    mass: Block<Dual>,
}

impl Deflation {
    /// `None` if nothing floats.
    pub fn new(space: &Space, medium: &Medium) -> Result<Option<Arc<Self>>> {
        let (domain, topology) = (&space.domain, space.domain.surface.topology());
        let mut components = vec![(0.0, 0); topology.component_count];
        for (patch, &component) in topology.component.iter().enumerate() {
            let is_fixed =
                topology.corners[patch].iter().any(|&vertex| domain.is_fixed(topology.edges.len() + vertex as usize))
                    || medium.robin.is_some() && domain.free_sides_of(patch).contains(&true);
            let (area, size) = &mut components[component as usize];
            *area += if is_fixed { f64::INFINITY } else { domain.surface.patch_areas()[patch] };
            *size += 1;
        }
        let (floats, mut sizes) =
            (|area: f64| matches!(medium.reaction, Reaction::Constant(k) if k * area < SMALL), Vec::new());
        let place = |(area, size)| floats(area).then(|| (sizes.len(), sizes.push(size)).0);
        let places: Vec<_> = components.into_iter().map(place).collect();
        if sizes.is_empty() {
            return Ok(None);
        }
        let (mut mass, mut one) = (space.block(1)?, space.block::<Primal>(1)?);
        one.values.fill(1.0);
        add_mass(space, space.basis.level, None, &one, &mut mass)?;
        let places = Vec::from_iter(domain.patches.iter().map(|&patch| places[topology.component[patch] as usize]));
        let runs = (0..space.part_count()).map(|part| runs(space, part, &places)).collect();
        let mut constants = Self { space: space.clone(), places, runs, areas: vec![1.0; sizes.len()], sizes, mass };
        // The areas must be those of this very quadrature.
        constants.areas = constants.means(&constants.mass, |_| 1.0);
        domain.check().map(|()| Some(Arc::new(constants)))
    }

    /// For each local patch of `space`, the least `κ² + σ` that keeps a factor from blowing up rounding errors in a
    /// constant. `least` gives it, times the component's area, from the number of the component's coefficients.
    pub(super) fn floors(this: Option<&Self>, space: &Space, least: fn(f64) -> f64) -> Vec<f64> {
        let floor = |local: usize| {
            let (this, place) = (this?, this?.places[local]?);
            Some(least((this.sizes[place] * space.n().pow(2)) as f64) / this.areas[place])
        };
        (0..space.domain.patches.len()).map(|local| floor(local).unwrap_or(0.0)).collect()
    }

    /// Takes the constants `c` out of `M⁻¹ f`, and returns them.
    pub fn split(&self, f: &mut Block<Dual>) -> Vec<f64> {
        let constants = self.means(f, |_| 1.0);
        self.add_times(&constants, f, |index| -self.mass.values[index]);
        constants
    }

    /// Makes the mean of `u` zero.
    pub fn remove(&self, u: &mut Block<Primal>) {
        let constants = self.means(u, |index| self.mass.values[index]);
        self.add(&constants, -1.0, u);
    }

    pub fn add(&self, constants: &[f64], factor: f64, u: &mut Block<Primal>) {
        self.add_times(constants, u, |_| factor);
    }

    /// As [`Self::split`] in the lanes of an iteration, whose preconditioner must not see the constants.
    pub fn clean_load<T: Real>(&self, r: &mut LoadVector<T>) {
        self.project(r, |_| 1.0, |mass| mass);
    }

    /// The transpose of [`Self::clean_load`].
    pub fn clean_field<T: Real>(&self, z: &mut FieldVector<T>) {
        self.project(z, |mass| mass, |_| 1.0);
    }

    /// `x −= spread · (testᵀ x) / area`, where both are functions of the entries of `M 1`.
    fn project<T: Real>(
        &self,
        x: &mut [Lanes<T>],
        test: impl Fn(f64) -> f64 + Sync,
        spread: impl Fn(f64) -> f64 + Sync,
    ) {
        let (space, domain, mass) = (&self.space, &self.space.domain, &self.mass.values[..]);
        let runs = Vec::from_iter(self.runs.iter().flatten());
        let mut parts = vec![Lanes::<f64>::zero(); runs.len()];
        domain.threads.each_weighted(space.stored(), &mut parts, 1, |run, part, _| {
            let pairs = x[runs[run].0.clone()].iter().zip(&mass[runs[run].0.clone()]);
            part[0] = domain.isa.vectorise(
                #[inline(always)]
                || {
                    pairs.fold(Lanes::zero(), |sum, (x, &mass)| {
                        Lanes::from_fn(|lane| sum.0[lane] + test(mass) * x.0[lane].into())
                    })
                },
            );
        });
        let mut sums = vec![ExactSum::new(); self.areas.len() * LANES];
        for ((_, place), part) in runs.into_iter().zip(&parts) {
            sums[place * LANES..].iter_mut().zip(part.0).for_each(|(sum, term)| sum.add(term));
        }
        domain.ranks.total(&mut sums);
        let mean = |(sums, area): (&[ExactSum], &f64)| per_lane(|lane| sums[lane].value() / area);
        let means: Vec<_> = sums.chunks_exact(LANES).zip(&self.areas).map(mean).collect();
        space.each_part(x, |part, x, _| {
            for (rows, place) in &self.runs[part] {
                let (mean, x) = (means[*place], &mut x[rows.start - space.part(part).start..]);
                domain.isa.vectorise(
                    #[inline(always)]
                    || {
                        for (x, &mass) in x.iter_mut().zip(&mass[rows.clone()]) {
                            *x = Lanes::from_fn(|lane| x.0[lane].into() - spread(mass) * mean[lane]);
                        }
                    },
                );
            }
        });
    }

    /// `Σ_i weight(i) block_i / area`.
    fn means<Kind>(&self, block: &Block<Kind>, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let (width, domain) = (block.width, &self.space.domain);
        let mut sums = vec![ExactSum::new(); self.areas.len() * width];
        for (rows, place) in self.runs.iter().flatten() {
            for (index, values) in rows.clone().zip(block.values[rows.start * width..].chunks_exact(width)) {
                sums[place * width..].iter_mut().zip(values).for_each(|(sum, value)| sum.add(weight(index) * value));
            }
        }
        domain.ranks.total(&mut sums);
        sums.iter().enumerate().map(|(k, sum)| sum.value() / self.areas[k / width]).collect()
    }

    fn add_times<Kind>(&self, constants: &[f64], block: &mut Block<Kind>, weight: impl Fn(usize) -> f64 + Sync) {
        let width = block.width;
        self.space.each_part(&mut block.values, |part, values, _| {
            for (rows, place) in &self.runs[part] {
                let values = values[(rows.start - self.space.part(part).start) * width..].chunks_exact_mut(width);
                for (index, values) in rows.clone().zip(values) {
                    values
                        .iter_mut()
                        .zip(&constants[place * width..])
                        .for_each(|(value, c)| *value += weight(index) * c);
                }
            }
        });
    }
}

/// The runs of a part's rows that belong to one floating component, given the place of that of each local patch.
fn runs(space: &Space, part: usize, places: &[Option<usize>]) -> Vec<(Range<usize>, usize)> {
    let Some(subdomains) = &space.subdomains else {
        return Vec::from_iter(places[part].map(|place| (space.part(part), place)));
    };
    let (subdomain, mut runs) = (&subdomains.own[part], Vec::new());
    let mut of_rows = vec![None; subdomain.range.len()];
    for (rows, &local) in subdomain.rows.chunks_exact(space.n().pow(2)).zip(&subdomain.patches) {
        rows.iter().for_each(|&row| of_rows[usize::from(row)] = places[local as usize]);
    }
    let mut start = subdomain.range.start;
    for run in of_rows.chunk_by(|a, b| a == b) {
        runs.extend(run[0].map(|place| (start..start + run.len(), place)));
        start += run.len();
    }
    runs
}

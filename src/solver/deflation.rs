//! Deflation of the null space of the stiffness: constants that make the system nearly singular are treated exactly.
//!
//! On a component without fixed or Robin edges, and for constant κ, the constant is an eigenvector with the eigenvalue
//! κ².

use crate::Result;
use crate::operator::{Medium, PointLine, Reaction, integrate};
use crate::parallel::ExactSum;
use crate::simd::{LANES, Lanes, Real, per_lane};
use crate::space::{Block, Domain, Dual, FieldVector, LoadVector, Primal, Space};

/// The constant is split off where κ² times the component's area is below this.
const SMALL: f64 = 1.0;
/// The coarse solve then uses a shift of at least this, over the area, so that it does not blow up rounding errors.
const LEAST_SHIFT: f64 = 0.1;

/// The components whose constant is split off.
#[derive(Clone)]
pub(crate) struct Floating {
    /// The place in `areas` of each patch's component.
    of_patch: Vec<Option<usize>>,
    areas: Vec<f64>,
}

impl Floating {
    pub fn new(domain: &Domain, medium: &Medium) -> Self {
        let topology = domain.surface.topology();
        let mut areas = vec![0.0; topology.component_count];
        for (patch, &component) in topology.component.iter().enumerate() {
            let is_fixed =
                topology.corners[patch].iter().any(|&vertex| domain.skeleton.fixed_vertices[vertex as usize])
                    || medium.robin.is_some() && domain.free_sides_of(patch).contains(&true);
            areas[component as usize] += if is_fixed { f64::INFINITY } else { domain.surface.patch_areas()[patch] };
        }
        let floats = |area: f64| matches!(medium.reaction, Reaction::Constant(k) if k * area < SMALL);
        let mut count = 0..;
        let places: Vec<_> = areas.iter().map(|&area| if floats(area) { count.next() } else { None }).collect();
        areas.retain(|&area| floats(area));
        Self { of_patch: topology.component.iter().map(|&component| places[component as usize]).collect(), areas }
    }

    pub fn is_empty(&self) -> bool {
        self.areas.is_empty()
    }

    pub fn least_shift(&self, patch: usize) -> f64 {
        self.of_patch[patch].map_or(0.0, |place| LEAST_SHIFT / self.areas[place])
    }
}

/// The projections onto the floating constants. A set of constants has one number for each component and column.
pub(crate) struct Deflation {
    space: Space,
    floating: Floating,
    /// `M 1`.
    mass: Block<Dual>,
}

impl Deflation {
    /// `None` if nothing floats.
    pub fn new(space: &Space, mut floating: Floating) -> Result<Option<Self>> {
        if floating.is_empty() {
            return Ok(None);
        }
        let mut mass = space.block(1)?;
        let one = |line: &PointLine, values: &mut [Lanes<f64>]| {
            values.iter_mut().zip(line.weights).for_each(|(value, &weight)| value.0[0] = weight);
        };
        integrate(space, space.basis.level, || one, &mut mass);
        // The areas must be those of this very quadrature.
        floating.areas.fill(1.0);
        let mut constants = Self { space: space.clone(), floating, mass };
        constants.floating.areas = constants.means(&constants.mass, |_| 1.0);
        Ok(Some(constants))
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
        let (space, domain, len) = (&self.space, &self.space.domain, self.space.n().pow(2));
        let place = |local: usize| self.floating.of_patch[domain.patches[local]];
        let mut parts = vec![Lanes::<f64>::zero(); domain.patches.len()];
        domain.threads.each_weighted(space.stored(), &mut parts, 1, |local, part, _| {
            let pairs = space.of_patch(x, local).iter().zip(space.of_patch(&self.mass.values, local));
            part[0] = domain.isa.vectorise(
                #[inline(always)]
                || {
                    pairs.fold(Lanes::zero(), |sum, (x, &mass)| {
                        Lanes::from_fn(|lane| sum.0[lane] + test(mass) * x.0[lane].into())
                    })
                },
            );
        });
        let mut sums = vec![ExactSum::new(); self.floating.areas.len() * LANES];
        for (place, part) in parts.iter().enumerate().filter_map(|(local, part)| Some((place(local)?, part))) {
            sums[place * LANES..].iter_mut().zip(part.0).for_each(|(sum, term)| sum.add(term));
        }
        domain.ranks.total(&mut sums);
        let mean = |(sums, area): (&[ExactSum], &f64)| per_lane(|lane| sums[lane].value() / area);
        let means: Vec<_> = sums.chunks_exact(LANES).zip(&self.floating.areas).map(mean).collect();
        domain.threads.each_chunk(x, len, |local, x, _| {
            let Some(mean) = place(local).map(|place| means[place]) else { return };
            domain.isa.vectorise(
                #[inline(always)]
                || {
                    for (x, &mass) in x.iter_mut().zip(space.of_patch(&self.mass.values, local)) {
                        *x = Lanes::from_fn(|lane| x.0[lane].into() - spread(mass) * mean[lane]);
                    }
                },
            );
        });
    }

    /// `Σ_i weight(i) block_i / area`.
    fn means<Kind>(&self, block: &Block<Kind>, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let (len, width, domain) = (self.space.n().pow(2), block.width, &self.space.domain);
        let mut sums = vec![ExactSum::new(); self.floating.areas.len() * width];
        for (local, values) in block.values.chunks_exact(len * width).enumerate() {
            let Some(place) = self.floating.of_patch[domain.patches[local]] else { continue };
            for (index, values) in (local * len..).zip(values.chunks_exact(width)) {
                sums[place * width..].iter_mut().zip(values).for_each(|(sum, value)| sum.add(weight(index) * value));
            }
        }
        domain.ranks.total(&mut sums);
        sums.iter().enumerate().map(|(k, sum)| sum.value() / self.floating.areas[k / width]).collect()
    }

    fn add_times<Kind>(&self, constants: &[f64], block: &mut Block<Kind>, weight: impl Fn(usize) -> f64 + Sync) {
        let (len, width, domain) = (self.space.n().pow(2), block.width, &self.space.domain);
        domain.threads.each_chunk(&mut block.values, len * width, |local, values, _| {
            let Some(place) = self.floating.of_patch[domain.patches[local]] else { return };
            for (index, values) in (local * len..).zip(values.chunks_exact_mut(width)) {
                values.iter_mut().zip(&constants[place * width..]).for_each(|(value, c)| *value += weight(index) * c);
            }
        });
    }
}

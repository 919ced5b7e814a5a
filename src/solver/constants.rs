//! Constants that make the system nearly singular, which are split off and treated exactly.
//!
//! On a component without fixed coefficients, and for constant κ, the constant is an eigenvector with the eigenvalue κ².

use crate::Result;
use crate::operator::{Medium, PointLine, Reaction, integrate};
use crate::parallel::{ExactSum, Lanes};
use crate::space::{Block, Domain, Dual, Primal, Space};

/// The constant is split off where κ² times the component's area is below this.
const SMALL: f64 = 1.0;
/// The coarse solve then uses a shift of at least this, over the area, so that it does not blow up rounding errors.
const LEAST_SHIFT: f64 = 0.1;

/// The components whose constant is split off.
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
                topology.corners[patch].iter().any(|&vertex| domain.skeleton.fixed_vertices[vertex as usize]);
            areas[component as usize] += if is_fixed { f64::INFINITY } else { domain.surface.patch_areas()[patch] };
        }
        let floats = |area: f64| matches!(medium.reaction, Reaction::Constant(k) if k * area < SMALL);
        let mut count = 0..;
        let places: Vec<_> = areas.iter().map(|&area| if floats(area) { count.next() } else { None }).collect();
        areas.retain(|&area| floats(area));
        Self { of_patch: topology.component.iter().map(|&component| places[component as usize]).collect(), areas }
    }

    pub fn least_shift(&self, patch: usize) -> f64 {
        self.of_patch[patch].map_or(0.0, |place| LEAST_SHIFT / self.areas[place])
    }
}

/// The projections onto the floating constants. A set of constants has one number for each component and column.
pub(crate) struct Constants {
    space: Space,
    floating: Floating,
    /// `M 1`.
    mass: Block<Dual>,
}

impl Constants {
    /// `None` if nothing floats.
    pub fn new(space: &Space, mut floating: Floating) -> Result<Option<Self>> {
        if floating.areas.is_empty() {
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

//! The covariance `C = L Lᵀ` of the coefficients without observations, where `L = P B` maps normals to a sample: `B`
//! makes the load, and `P = (M⁻¹A)^(−β) M⁻¹` is symmetric.
//!
//! With a high β or an odd unit of length, `P` alone spans half the range of double precision. So fields are held in a
//! unit near their standard deviation, and loads are scaled on their way through `P`.

use super::material::Material;
use super::noise::white_noise;
use super::normals::SINGLE_ERROR;
use super::options::Interrupt;
use super::root_noise::RootNoise;
use super::watch::{Watch, part};
use super::{Boundary, Noise, Options, Problem};
use crate::fractional::{Applied, LoadKind, Power};
use crate::operator::{Quadrature, add_mass, add_noise, noise_transpose, spectrum};
use crate::parallel::Decomposition;
use crate::simd::{Isa, LANES, Real, per_lane};
use crate::solver::Setup;
use crate::space::{Block, Domain, Dual, Fixed, Space, point_load};
use crate::surface::Location;
use crate::{Error, Result};

/// Scales are powers of 2 to this, so that ordinary problems need none.
const SCALE_BITS: f64 = 64.0;
/// The most bits by which `P` may change a size. Half of them fall on the load and half on the result, whose squares
/// then leave room for the unit of area.
const MAX_GAIN_BITS: f64 = 700.0;
/// The most bits in the standard deviation, which leaves room for the tails.
const MAX_DEVIATION_BITS: f64 = 960.0;
/// No solve is asked for more: rounding ends it there.
pub(super) const LEAST_TOL: f64 = 1e-14;
/// With observations, the draw and its correction each get this share of the tolerance.
const CONDITIONAL_SHARE: f64 = 0.5;
/// The rounding of the normals is itself white noise. Its field hardly ever exceeds so many times the usual norm.
const TAIL: f64 = 6.0;
/// The normals are made in single precision if that takes less than this share of the tolerance.
const ROUNDING_SHARE: f64 = 0.1;

/// Every call is collective over the ranks of its decomposition.
pub(super) struct Covariance {
    pub material: Material,
    /// A field's true values are those of its block times this.
    pub unit: f64,
    /// About the standard deviation of a sample, in that unit.
    pub deviation: f64,
    power: Power,
    /// The power 2β, where that is `C` and pays for a second solver.
    square: Option<Box<Covariance>>,
    root_noise: Option<RootNoise>,
    noise_level: u32,
    /// The results of the power are multiplied by this.
    gain: f64,
    /// The strength of the noise, and about the least L² norm of a sample.
    amplitude: f64,
    least_norm: f64,
    /// The tolerance of the solves for a sample, and that with the error of the expansion.
    tol: f64,
    whole_tol: f64,
    interrupt: Interrupt,
}

/// This rank's share of the problem's space.
pub(crate) fn space_of(problem: &Problem, decomposition: &Decomposition) -> Result<Space> {
    let cores = || std::thread::available_parallelism().map_or(1, std::num::NonZero::get);
    let threads = problem.options.threads.unwrap_or_else(cores);
    let fixed = if problem.boundary == Boundary::Dirichlet { Fixed::FreeEdges } else { Fixed::Nothing };
    let domain = decomposition
        .field
        .agree(Isa::chosen().and_then(|isa| Domain::new(&problem.surface, decomposition, fixed, threads, isa)))?;
    Ok(Space::new(&domain, problem.basis))
}

/// The scale that is nearest to `2^bits`.
fn scale_near(bits: f64) -> f64 {
    libm::exp2((bits / SCALE_BITS).round().clamp(-15.0, 15.0) * SCALE_BITS)
}

impl Covariance {
    /// `samples` is how many will be drawn. It decides what is worth keeping in memory.
    pub fn new(problem: &Problem, decomposition: &Decomposition, samples: u64) -> Result<Self> {
        let (space, material) = (space_of(problem, decomposition)?, Material::new(problem));
        let root_noise = RootNoise::new(problem, &space, &decomposition.shifts)?;
        let tol = root_noise.as_ref().map_or(problem.options.tol, |noise| noise.leaves(problem.options.tol));
        let tol = if problem.observed.is_some() { CONDITIONAL_SHARE * tol } else { tol };
        let spectrum = spectrum(&Quadrature::new(&space, &material.medium));
        material.guard.check(&decomposition.field)?;
        let setup = Setup {
            space: &space,
            medium: &material.medium,
            spectrum: spectrum?,
            strategy: problem.strategy_for(samples),
            width: samples,
            tol,
        };
        let power = Power::new(&setup, &decomposition.shifts, problem.beta, tol, &problem.options.rule())?;
        let size = material.sample_size(problem, power.typical);
        if material.amplitude.is_some() {
            // A trial draw finds a bad sigma at any point of the noise, before a file is written or replaced.
            white_noise::<f64>(&space, problem.noise_level, material.amplitude.as_ref(), 0, &[0])?;
        }
        material.guard.check(&decomposition.field)?;

        let true_bits = size.deviation_bits + libm::log2(material.scale);
        let gain_bits = size.deviation_bits - libm::log2(size.amplitude);
        if !(gain_bits.abs() <= MAX_GAIN_BITS && true_bits.abs() <= MAX_DEVIATION_BITS) {
            return Err(Error::Input(format!(
                "with beta = {} the field leaves the range of double precision: lower beta, or scale the surface so \
                 that its diameter and the range are nearer to 1",
                problem.beta
            )));
        }
        let gain = scale_near(-size.deviation_bits);
        let square = problem.has_square().then(|| {
            let options = Options { tol, noise: Noise::default(), sqrt_terms: None, ..problem.options.clone() };
            Problem { beta: 2.0 * problem.beta, sigma: None, observed: None, options, ..problem.clone() }
        });
        Ok(Self {
            unit: material.scale / gain,
            deviation: libm::exp2(size.deviation_bits + libm::log2(gain)),
            least_norm: libm::exp2(size.least_norm_bits + libm::log2(gain)).max(f64::MIN_POSITIVE.sqrt()),
            amplitude: size.amplitude,
            tol: power.tol,
            whole_tol: tol,
            noise_level: problem.noise_level,
            interrupt: problem.options.interrupt.clone(),
            // If it leaves the range of double precision, the power β serves twice.
            square: square.and_then(|square| Self::new(&square, decomposition, samples).ok()).map(Box::new),
            gain,
            material,
            power,
            root_noise,
        })
    }

    pub fn space(&self) -> &Space {
        self.power.space()
    }

    /// The solves for one load.
    pub fn shifts(&self) -> usize {
        self.power.shifts()
    }

    /// The samples at these places of the seed's sequence.
    pub fn draw(&mut self, seed: u64, indices: &[u64], watch: Watch) -> Result<Applied> {
        let rounding = TAIL * SINGLE_ERROR * self.deviation * self.space().domain.surface.area().sqrt();
        if self.root_noise.is_none() && rounding < ROUNDING_SHARE * self.whole_tol * self.least_norm {
            let applied = self.draw_in::<f32>(seed, indices, rounding, watch)?;
            if applied.accuracy <= self.whole_tol {
                return Ok(applied);
            }
        }
        self.draw_in::<f64>(seed, indices, 0.0, watch)
    }

    /// With normals in precision `T`, whose `rounding` is the L² error in a sample.
    fn draw_in<T: Real>(&mut self, seed: u64, indices: &[u64], rounding: f64, watch: Watch) -> Result<Applied> {
        let (interrupt, amplitude) = (&self.interrupt, self.material.amplitude.as_ref());
        let load = match &mut self.root_noise {
            Some(noise) => noise.draw(seed, indices, &mut |share| watch(share) || interrupt.is_requested())?,
            None => white_noise::<T>(self.power.space(), self.noise_level, amplitude, seed, indices)?,
        };
        let factor = self.load_scale(self.amplitude);
        let [norm, rounding] = [self.least_norm, rounding].map(|norm| factor / self.gain * norm);
        let kind = LoadKind::White { amplitude: factor * self.amplitude, norm, rounding };
        let mut applied = self.scaled_power(load, [factor; LANES], kind, 1.0, watch)?;
        applied.accuracy += self.root_noise.as_ref().map_or(0.0, |noise| noise.error);
        Ok(applied)
    }

    /// `P f`, with solves to `share` times the tolerance of a sample's.
    pub fn solve(&mut self, f: Block<Dual>, share: f64, watch: Watch) -> Result<Applied> {
        let factors = self.space().column_maxima(&f).map(|most| if most > 0.0 { self.load_scale(most) } else { 1.0 });
        self.scaled_power(f, factors, LoadKind::Unknown, share, watch)
    }

    /// `C f`, with solves as in [`Self::solve`].
    pub fn apply(&mut self, f: Block<Dual>, share: f64, watch: Watch) -> Result<Applied> {
        if let Some(square) = &mut self.square {
            let mut applied = square.solve(f, share, watch)?;
            square.space().scale_columns(&mut applied.u, &[self.gain * square.unit * self.gain; LANES]);
            return Ok(applied);
        }
        let first = self.solve(f, share, &mut part(watch, 0, 2))?;
        let mut load = self.space().block(first.u.width)?;
        add_mass(self.space(), self.noise_level, self.material.amplitude.as_ref(), &first.u, &mut load);
        let Applied { mut iterations, accuracy, u } = first;
        drop(u);
        let second = self.solve(load, share, &mut part(watch, 1, 2))?;
        iterations.extend(second.iterations);
        Ok(Applied { u: second.u, iterations, accuracy: accuracy.max(second.accuracy) })
    }

    /// The true standard deviation at up to sixteen points, `‖Lᵀ e‖`, for half the work of `C e`.
    pub fn deviations(&mut self, points: &[Location]) -> Result<Vec<f64>> {
        let x = self.solve(point_load(self.space(), points)?, 1.0, &mut |_| false)?.u;
        let mut load = self.space().block(x.width)?;
        add_mass(self.space(), self.noise_level, self.material.amplitude.as_ref(), &x, &mut load);
        Ok(self.space().column_dots(&x, &load)[..x.width].iter().map(|square| self.unit * square.sqrt()).collect())
    }

    /// The share of a sample's tolerance at which rounding ends the solves.
    pub fn least_share(&self) -> f64 {
        LEAST_TOL / self.tol
    }

    /// `L z` for each of the `columns` z. With the square root as noise, they have a number for each stored
    /// coefficient.
    pub fn of_normals(&mut self, columns: &[&[f64]], watch: Watch) -> Result<Applied> {
        let mut load = self.space().block(columns.len())?;
        let mut error = 0.0;
        match &mut self.root_noise {
            Some(noise) => {
                for (index, row) in load.values.chunks_exact_mut(columns.len()).enumerate() {
                    row.iter_mut().zip(columns).for_each(|(value, column)| *value = column[index]);
                }
                (load, error) = (noise.multiply(&load, &mut |_| self.interrupt.is_requested())?, noise.error);
            }
            None => {
                add_noise(self.power.space(), self.noise_level, self.material.amplitude.as_ref(), columns, &mut load);
            }
        }
        let applied = self.solve(load, 1.0, watch)?;
        Ok(Applied { accuracy: applied.accuracy + error, ..applied })
    }

    /// Writes `Lᵀ f` to the beginning of the `columns`. With the square root as noise, the copies of a shared
    /// coefficient get parts that are still to be summed.
    pub fn transpose(&mut self, f: Block<Dual>, columns: &mut [&mut [f64]], watch: Watch) -> Result<()> {
        let (x, space) = (self.solve(f, 1.0, watch)?.u, self.power.space());
        let Some(noise) = &mut self.root_noise else {
            noise_transpose(space, self.noise_level, self.material.amplitude.as_ref(), &x, columns);
            return Ok(());
        };
        let product = noise.multiply(&space.block_of(x.matrix())?, &mut |_| self.interrupt.is_requested())?;
        for (index, row) in product.values.chunks_exact(x.width).enumerate() {
            row.iter().zip(columns.iter_mut()).for_each(|(&value, column)| column[index] = value);
        }
        Ok(())
    }

    /// The factor that puts a load of this size as far from 1 as its result is on the other side.
    fn load_scale(&self, size: f64) -> f64 {
        scale_near(0.5 * (libm::log2(self.gain) + libm::log2(self.amplitude)) - libm::log2(size))
    }

    fn scaled_power(
        &mut self,
        mut f: Block<Dual>,
        factors: [f64; LANES],
        kind: LoadKind,
        share: f64,
        watch: Watch,
    ) -> Result<Applied> {
        let space = self.space().clone();
        let ranks = &space.domain.ranks;
        self.material.guard.check(ranks)?;
        space.scale_columns(&mut f, &factors);
        self.power.tol = (share * self.tol).max(LEAST_TOL);
        let interrupt = &self.interrupt;
        let mut applied = self.power.apply(f, kind, &mut |done| ranks.any(watch(done) || interrupt.is_requested()))?;
        space.scale_columns(&mut applied.u, &per_lane(|column| self.gain / factors[column]));
        Ok(applied)
    }
}

//! The covariance `C = L Lᵀ` of the coefficients without observations, where `L = P B` maps normals to a sample: `B`
//! makes the load, and `P = (M⁻¹A)^(−β) M⁻¹` is symmetric.
//!
//! With a high β or an odd unit of length, `P` alone spans half the range of double precision. So fields are held in a
//! unit near their standard deviation, and loads are scaled on their way through `P`.

use super::noise::white_noise;
use super::normals::SINGLE_ERROR;
use super::root_noise::RootNoise;
use crate::field::model::{Boundary, CHECK_TOL, Material, Problem};
use crate::field::plan::Plan;
use crate::fractional::{Applied, LoadKind, Power};
use crate::monitor::Monitor;
use crate::operator::{Quadrature, add_mass, add_noise, noise_transpose, spectrum};
use crate::parallel::Decomposition;
use crate::simd::{Isa, LANES, Real, per_lane};
use crate::solver::{Deflation, Setup, Strategy};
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
const LEAST_TOL: f64 = 1e-14;
/// With observations, the draw and its correction each get this share of the tolerance.
const CONDITIONAL_SHARE: f64 = 0.5;
/// The rounding of the normals is itself white noise. Its field hardly ever exceeds so many times the usual norm.
const TAIL: f64 = 6.0;
/// The normals are made in single precision if that takes less than this share of the tolerance.
const ROUNDING_SHARE: f64 = 0.1;

/// Every call is collective over the ranks of its decomposition.
pub(in crate::field) struct Covariance {
    pub problem: Problem,
    pub material: Material,
    /// A field's true values are those of its block times this.
    pub unit: f64,
    /// About the standard deviation of a sample, in that unit.
    pub deviation: f64,
    power: Power,
    /// The power 2β, where that is `C` and pays for a second solver.
    square: Option<Box<Covariance>>,
    root_noise: Option<RootNoise>,
    /// The results of the power are multiplied by this.
    gain: f64,
    /// The strength of the noise, and about the least L² norm of a sample.
    amplitude: f64,
    least_norm: f64,
    /// The tolerance of the solves for a sample, with the error of the expansion.
    whole_tol: f64,
}

/// This rank's share of the problem's space.
pub(crate) fn space_of(
    problem: &Problem,
    decomposition: &Decomposition,
    threads: usize,
    monitor: &Monitor,
) -> Result<Space> {
    monitor.phase("preparing the solver");
    let fixed = if problem.boundary == Boundary::Dirichlet { Fixed::FreeEdges } else { Fixed::Nothing };
    let domain = decomposition.field.agree(
        Isa::chosen().and_then(|isa| Domain::new(&problem.surface, decomposition, fixed, threads, isa, monitor)),
    )?;
    Ok(Space::joined(&domain, problem.basis))
}

/// The scale that is nearest to `2^bits`.
fn scale_near(bits: f64) -> f64 {
    libm::exp2((bits / SCALE_BITS).round().clamp(-15.0, 15.0) * SCALE_BITS)
}

impl Covariance {
    pub fn new(problem: &Problem, space: &Space, plan: &Plan) -> Result<Self> {
        Self::within_range(problem, space, plan)?.ok_or_else(|| {
            Error::Input(format!(
                "with beta = {} the field leaves the range of double precision: lower beta, or scale the surface so \
                 that its diameter and the range are nearer to 1",
                problem.beta
            ))
        })
    }

    /// `None` if the field leaves the range of double precision.
    fn within_range(problem: &Problem, space: &Space, plan: &Plan) -> Result<Option<Self>> {
        let (material, root_noise) = (Material::new(problem), RootNoise::new(problem, space)?);
        let tol = root_noise.as_ref().map_or(problem.options.tol, |noise| noise.leaves(problem.options.tol));
        let tol = if problem.observed.is_some() { CONDITIONAL_SHARE * tol } else { tol };
        let (medium, spectrum) = (material.medium.clone(), spectrum(&Quadrature::new(space, &material.medium)));
        let spectrum = material.guard.check(&space.domain.ranks).and(spectrum)?;
        let (deflation, width, spare_bytes) = (Deflation::new(space, &medium)?, plan.width, plan.spare_bytes);
        let setup = Setup { space: space.clone(), medium, spectrum, deflation, width, tol, spare_bytes };
        let power = Power::new(setup, &plan.attempts, problem.beta, &problem.options.rule())?;
        let size = material.sample_size(problem, power.typical);
        if material.amplitude.is_some() {
            // A trial draw finds a bad sigma at any point of the noise, before a file is written or replaced.
            white_noise::<f64>(space, problem.noise_level, material.amplitude.as_ref(), 0, &[0])?;
        }
        material.guard.check(&space.domain.ranks)?;

        let true_bits = size.deviation_bits + libm::log2(material.scale);
        let gain_bits = size.deviation_bits - libm::log2(size.amplitude);
        if !(gain_bits.abs() <= MAX_GAIN_BITS && true_bits.abs() <= MAX_DEVIATION_BITS) {
            return Ok(None);
        }
        // If the square leaves that range, the power β serves twice.
        let square = problem.square(tol)?.map(|square| Self::within_range(&square, space, plan)).transpose()?;
        let gain = scale_near(-size.deviation_bits);
        Ok(Some(Self {
            problem: problem.clone(),
            unit: material.scale / gain,
            deviation: libm::exp2(size.deviation_bits + libm::log2(gain)),
            least_norm: libm::exp2(size.least_norm_bits + libm::log2(gain)).max(f64::MIN_POSITIVE.sqrt()),
            amplitude: size.amplitude,
            whole_tol: tol,
            square: square.flatten().map(Box::new),
            gain,
            material,
            power,
            root_noise,
        }))
    }

    /// The solver in use.
    pub fn strategy(&self) -> Strategy {
        self.power.strategy()
    }

    pub fn space(&self) -> &Space {
        self.power.space()
    }

    /// The solves for one load.
    pub fn shifts(&self) -> usize {
        self.power.shifts()
    }

    /// The samples at these places of the seed's sequence.
    pub fn draw(&mut self, seed: u64, indices: &[u64]) -> Result<Applied> {
        // Subdomains also sum their loads in the precision of the normals.
        let error = SINGLE_ERROR * if self.space().subdomains.is_some() { 2.0 } else { 1.0 };
        let rounding = TAIL * error * self.deviation * self.space().domain.surface.area().sqrt();
        if self.root_noise.is_none() && rounding < ROUNDING_SHARE * self.whole_tol * self.least_norm {
            let applied = self.draw_in::<f32>(seed, indices, rounding)?;
            if applied.accuracy <= self.whole_tol {
                return Ok(applied);
            }
        }
        self.draw_in::<f64>(seed, indices, 0.0)
    }

    /// With normals in precision `T`, whose `rounding` is the L² error in a sample.
    fn draw_in<T: Real>(&mut self, seed: u64, indices: &[u64], rounding: f64) -> Result<Applied> {
        let amplitude = self.material.amplitude.as_ref();
        let load = match &mut self.root_noise {
            Some(noise) => noise.draw(seed, indices)?,
            None => white_noise::<T>(self.power.space(), self.problem.noise_level, amplitude, seed, indices)?,
        };
        let factor = self.load_scale(self.amplitude);
        let [norm, rounding] = [self.least_norm, rounding].map(|norm| factor / self.gain * norm);
        let kind = LoadKind::White { amplitude: factor * self.amplitude, norm, rounding };
        let mut applied = self.scaled_power(load, [factor; LANES], kind, 1.0)?;
        applied.accuracy += self.root_noise.as_ref().map_or(0.0, |noise| noise.error);
        Ok(applied)
    }

    /// `P f`, with solves to `share` times the tolerance of a sample's.
    pub fn solve(&mut self, f: Block<Dual>, share: f64) -> Result<Applied> {
        self.solve_as(f, LoadKind::Unknown, share)
    }

    fn solve_as(&mut self, f: Block<Dual>, kind: LoadKind, share: f64) -> Result<Applied> {
        let factors = self.space().column_maxima(&f).map(|most| if most > 0.0 { self.load_scale(most) } else { 1.0 });
        self.scaled_power(f, factors, kind, share)
    }

    /// `C f`, with solves as in [`Self::solve`].
    pub fn apply(&mut self, f: Block<Dual>, share: f64) -> Result<Applied> {
        if let Some(square) = &mut self.square {
            let mut applied = square.solve(f, share)?;
            square.space().scale_columns(&mut applied.u, &[self.gain * square.unit * self.gain; LANES]);
            return Ok(applied);
        }
        let monitor = self.space().domain.monitor.clone();
        let first = monitor.within(0, 2, || self.solve(f, share))?;
        let mut load = self.space().block(first.u.width)?;
        add_mass(self.space(), self.problem.noise_level, self.material.amplitude.as_ref(), &first.u, &mut load)?;
        let Applied { mut iterations, accuracy, u } = first;
        drop(u);
        let second = monitor.within(1, 2, || self.solve(load, share))?;
        iterations.extend(second.iterations);
        Ok(Applied { u: second.u, iterations, accuracy: accuracy.max(second.accuracy) })
    }

    /// The true standard deviation at up to sixteen points, `‖Lᵀ e‖`, roughly and for half the work of `C e`.
    pub fn deviations(&mut self, points: &[Location]) -> Result<Vec<f64>> {
        let x = self
            .solve_as(point_load(self.space(), points)?, LoadKind::Points, (CHECK_TOL / self.whole_tol).max(1.0))?
            .u;
        let mut load = self.space().block(x.width)?;
        add_mass(self.space(), self.problem.noise_level, self.material.amplitude.as_ref(), &x, &mut load)?;
        let squares = self.space().domain.confirm(Ok(self.space().column_dots(&x, &load)))?;
        Ok(squares[..x.width].iter().map(|square| self.unit * square.sqrt()).collect())
    }

    /// The share of a sample's tolerance at which rounding ends the solves.
    pub fn least_share(&self) -> f64 {
        LEAST_TOL / self.power.tol
    }

    /// `L z` for each of the `columns` z. With the square root as noise, they have a number for each coefficient of
    /// each patch.
    pub fn of_normals(&mut self, columns: &[&[f64]]) -> Result<Applied> {
        let space = self.power.space();
        let (load, error) = if let Some(noise) = &mut self.root_noise {
            let mut normals = space.by_patch().block(columns.len())?;
            for (index, row) in normals.values.chunks_exact_mut(columns.len()).enumerate() {
                row.iter_mut().zip(columns).for_each(|(value, column)| *value = column[index]);
            }
            (space.of_patches(noise.multiply(&normals)?)?, noise.error)
        } else {
            let mut load = space.block(columns.len())?;
            add_noise(space, self.problem.noise_level, self.material.amplitude.as_ref(), columns, &mut load)?;
            (load, 0.0)
        };
        let applied = self.solve(load, 1.0)?;
        Ok(Applied { accuracy: applied.accuracy + error, ..applied })
    }

    /// Writes `Lᵀ f` to the beginning of the `columns`. With the square root as noise, the copies of a shared
    /// coefficient get parts that are still to be summed.
    pub fn transpose(&mut self, f: Block<Dual>, columns: &mut [&mut [f64]]) -> Result<()> {
        let (x, space) = (self.solve(f, 1.0)?.u, self.power.space());
        let Some(noise) = &mut self.root_noise else {
            return noise_transpose(space, self.problem.noise_level, self.material.amplitude.as_ref(), &x, columns);
        };
        let product = noise.multiply(&space.by_patch().block_of(space.to_patches(&x)?.matrix())?)?;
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
    ) -> Result<Applied> {
        let space = self.space().clone();
        self.material.guard.check(&space.domain.ranks)?;
        space.scale_columns(&mut f, &factors);
        let mut applied = self.power.apply(f, kind, (share * self.power.tol).max(LEAST_TOL))?;
        space.scale_columns(&mut applied.u, &per_lane(|column| self.gain / factors[column]));
        Ok(applied)
    }
}

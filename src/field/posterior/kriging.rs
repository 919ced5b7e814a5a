//! Conditioning by kriging. With `H` the values at the observed points, `R` the variances of their errors and `y` the
//! data, `u + C Hᵀ S⁻¹ (y − H u − e)`, with `S = H C Hᵀ + R` and `e ~ N(0, R)`, is a sample of the posterior.
//!
//! Only `S` is kept. Close points make it ill-conditioned, so its solves are far tighter than a sample's. They use the
//! same rational function, which therefore changes the model by its own error and no more.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{LltError, cholesky_in_place, cholesky_in_place_scratch};
use faer::{Mat, MatRef, Par};

use crate::field::model::Observed;
use crate::field::sampling::{Covariance, keyed_state, stream_normals};
use crate::flags::spell;
use crate::fractional::Applied;
use crate::parallel::Communicator;
use crate::space::{Block, Dual, Primal, point_load};
use crate::{Error, Result};

/// The solves for `S` get this share of a sample's tolerance at first, which covers the condition of ordinary data.
const MATRIX_SHARE: f64 = 1e-5;
/// With a greater relative error in `S`, the data count as dependent.
const MAX_MATRIX_ERROR: f64 = 1e-2;
/// The steps of the power method that estimate that error.
const ERROR_STEPS: usize = 4;
/// The most steps of iterative refinement: each gains at least the factor [`MAX_MATRIX_ERROR`].
const MAX_REFINEMENTS: usize = 6;
/// Where the standard deviation is below this share of the usual one, an edge holds the field at zero.
const FIXED: f64 = 1e-8;
/// Data and errors stay below this in the field's unit, so that their squares fit in a double.
const MAX_DATUM: f64 = 1e145;
/// Data are implausible beyond so many standard deviations of a statistic: a false alarm in a million runs.
const IMPLAUSIBLE: f64 = 5.0;
/// With many data any misfit is significant. It is reported only if χ² is also so many times its expectation.
const GROSS: f64 = 2.0;
/// The mean is then named as the cause if it explains this share of χ².
const MEAN_SHARE: f64 = 0.1;
/// The patch in the key of the stream of `e`, which no surface has.
const ERROR_STREAM: u64 = u64::MAX;

/// All is in the unit of the covariance, and every call is collective over the ranks of its decomposition.
pub(in crate::field) struct Kriging {
    pub data: Arc<Observed>,
    values: Vec<f64>,
    errors: Vec<f64>,
    /// The lower triangle holds the Cholesky factor of `S`.
    factor: Mat<f64>,
    /// The relative error of `S` in its own norm.
    matrix_error: f64,
    /// The share of a sample's tolerance that gave `S`.
    pub matrix_share: f64,
    tol: f64,
}

impl Kriging {
    /// `width` points are solved for at once, and the `groups` of ranks with the same patches take turns.
    pub fn new(
        covariance: &mut Covariance,
        data: &Arc<Observed>,
        (tol, width): (f64, usize),
        groups: &Communicator,
    ) -> Result<Self> {
        let in_unit = |numbers: &[f64]| Vec::from_iter(numbers.iter().map(|number| number / covariance.unit));
        let mut kriging = Self {
            data: Arc::clone(data),
            values: in_unit(&data.values),
            errors: in_unit(&data.errors),
            factor: Mat::new(),
            matrix_error: 0.0,
            matrix_share: MATRIX_SHARE,
            tol,
        };
        if kriging.values.iter().chain(&kriging.errors).any(|number| number.abs() > MAX_DATUM) {
            return Err(
                kriging.refusal(spell("they are beyond any scale of the model: give --sigma, in the unit of the data"))
            );
        }
        loop {
            kriging.fill(covariance, width, groups)?;
            kriging.release_fixed_points(covariance.deviation)?;
            let (asymmetry, failed) = (kriging.symmetrise(), kriging.factorise());
            // Processors may round differently, and all ranks must go the same way.
            let mut error = [if failed.is_some() { f64::MAX } else { kriging.estimate_error(&asymmetry) }];
            covariance.space().domain.ranks.max(&mut error);
            groups.max(&mut error);
            kriging.matrix_error = error[0];
            let is_last = kriging.matrix_share <= covariance.least_share();
            if error[0] <= tol || is_last && error[0] <= MAX_MATRIX_ERROR {
                return Ok(kriging);
            } else if is_last {
                return Err(kriging.dependent(failed));
            }
            kriging.matrix_share = covariance.least_share();
        }
    }

    /// Sets the matrix to `H C Hᵀ`.
    fn fill(&mut self, covariance: &mut Covariance, width: usize, groups: &Communicator) -> Result<()> {
        let (points, space) = (&self.data.locations, covariance.space().clone());
        self.factor = Mat::new();
        self.factor = Mat::zeros(points.len(), points.len());
        let turns = points.chunks(width * groups.size());
        let (count, mut next) = (turns.len(), 0);
        for (turn, all) in turns.enumerate() {
            space.domain.monitor.count("taking in the observations", turn as u64, count as u64);
            let own = all.chunks(width).nth(groups.rank()).map(|own| {
                let load = point_load(&space, own)?;
                let fields = covariance.apply(load, self.matrix_share)?.u;
                Ok(crate::space::point_values(&space, &fields, points))
            });
            let own = groups.agree(own.transpose())?.unwrap_or_default();
            for column in groups.all_gather(&own).iter().flat_map(|columns| columns.chunks(points.len())) {
                self.factor.col_as_slice_mut(next).copy_from_slice(column);
                next += 1;
            }
        }
        Ok(())
    }

    /// An exact zero on a fixed edge says nothing new, and any other exact value there is impossible.
    fn release_fixed_points(&mut self, deviation: f64) -> Result<()> {
        for point in 0..self.values.len() {
            if self.errors[point] > 0.0 || self.factor[(point, point)] > (FIXED * deviation).powi(2) {
                continue;
            }
            if self.values[point].abs() > self.tol * deviation {
                return Err(self.refusal(format_args!(
                    "observation {} lies where the model holds the field at zero, as on a Dirichlet edge: give it an \
                     error, or leave it out",
                    self.data.rows[point]
                )));
            }
            self.errors[point] = deviation;
        }
        Ok(())
    }

    /// Turns the lower triangle into that of `S`. It gives the columns of the antisymmetric part above the diagonal,
    /// which show the error of the solves.
    fn symmetrise(&mut self) -> Vec<Vec<f64>> {
        let matrix = &mut self.factor;
        let column = |(k, error): (usize, &f64)| {
            matrix[(k, k)] += error * error;
            let entry = |i: usize| {
                let half = 0.5 * (matrix[(i, k)] - matrix[(k, i)]);
                matrix[(k, i)] += half;
                half
            };
            (0..k).map(entry).collect()
        };
        self.errors.iter().enumerate().map(column).collect()
    }

    /// Turns `S` into its factor. If that fails, it gives the point at which it did.
    fn factorise(&mut self) -> Option<usize> {
        let (matrix, count) = (&mut self.factor, self.values.len());
        let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(count, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut memory);
        let outcome = cholesky_in_place(matrix.as_mut(), Default::default(), Par::Seq, stack, Default::default());
        outcome.err().map(|LltError::NonPositivePivot { index }| index)
    }

    /// The norm of `L⁻¹ N L⁻ᵀ`, where `S = L Lᵀ` and `N` is the antisymmetric part.
    fn estimate_error(&self, asymmetry: &[Vec<f64>]) -> f64 {
        let count = self.values.len();
        let start = stream_normals(keyed_state([0; 4]), count);
        let (mut x, mut norm) = (Mat::from_fn(count, 1, |i, _| start[i]), 0.0);
        for _ in 0..ERROR_STEPS {
            let length = x.norm_l2();
            if length == 0.0 {
                break;
            }
            self.factor.transpose().solve_upper_triangular_in_place(x.as_mut());
            let (x_values, mut product) = (x.col_as_slice(0), vec![0.0; count]);
            for (k, above) in asymmetry.iter().enumerate() {
                product.iter_mut().zip(above).for_each(|(sum, entry)| *sum += entry * x_values[k]);
                product[k] -= above.iter().zip(x_values).map(|(entry, x)| entry * x).sum::<f64>();
            }
            x = Mat::from_fn(count, 1, |i, _| product[i] / length);
            self.factor.solve_lower_triangular_in_place(x.as_mut());
            norm = x.norm_l2();
        }
        if norm.is_finite() { norm } else { f64::MAX }
    }

    fn refusal(&self, text: impl std::fmt::Display) -> Error {
        Error::Input(self.data.given.message(text))
    }

    /// The refusal of data that the space cannot meet, about the point that `failed` or else the least independent one.
    fn dependent(&self, failed: Option<usize>) -> Error {
        let independence = |k: usize| self.factor[(k, k)] / self.factor.row(k).subcols(0, k + 1).norm_l2();
        let weakest = || (0..self.values.len()).min_by(|&a, &b| independence(a).total_cmp(&independence(b)));
        self.refusal(format_args!(
            "the field cannot meet all these data to the tolerance: on this mesh and with this smoothness, the value \
             at observation {} follows from those near it. Use a finer level{}, or give the data an error (the \
             column `error`) or a larger one",
            self.data.rows[failed.or_else(weakest).unwrap_or(0)],
            spell(" (-j)")
        ))
    }

    /// `L⁻¹ d`, whose columns are standard normal if those of `d` have the covariance `S`.
    pub fn whiten(&self, mut d: Mat<f64>) -> Mat<f64> {
        self.factor.solve_lower_triangular_in_place(d.as_mut());
        d
    }

    /// `S⁻¹ d`.
    pub fn weights(&self, d: Mat<f64>) -> Mat<f64> {
        let mut weights = self.whiten(d);
        self.factor.transpose().solve_upper_triangular_in_place(weights.as_mut());
        weights
    }

    /// `y − e`, where a column of `normals` has a standard normal number for each point with an error.
    pub fn perturbed(&self, normals: &[impl AsRef<[f64]>]) -> Mat<f64> {
        let mut targets = Mat::from_fn(self.values.len(), normals.len(), |point, _| self.values[point]);
        for (column, normals) in normals.iter().enumerate() {
            for (point, normal) in self.data.noisy().zip(normals.as_ref()) {
                targets[(point, column)] -= self.errors[point] * normal;
            }
        }
        targets
    }

    /// `y − e` for the samples at these places of the seed's sequence.
    pub fn drawn(&self, seed: u64, indices: &[u64]) -> Mat<f64> {
        let count = self.data.noisy().count();
        let normals = |&index: &u64| stream_normals(keyed_state([seed, index, ERROR_STREAM, 0]), count);
        self.perturbed(&Vec::from_iter(indices.iter().map(normals)))
    }

    /// `u + C Hᵀ S⁻¹ (targets − H u)`, with solves to `share` times the tolerance of a sample's.
    pub fn correct(
        &self,
        covariance: &mut Covariance,
        prior: Applied,
        targets: MatRef<f64>,
        share: f64,
    ) -> Result<Applied> {
        let (space, points) = (covariance.space().clone(), &self.data.locations);
        let found = space.values_at(&prior.u, points);
        let allowed: Vec<f64> =
            (0..found.ncols()).map(|k| self.tol * found.col(k).norm_max().max(targets.col(k).norm_max())).collect();
        let misfit = targets - &found;
        let mut step = |misfit: &Mat<f64>, share: f64| -> Result<(Applied, Mat<f64>)> {
            let weights = self.weights(misfit.clone());
            let update = covariance.apply(space.load_at(points, weights.as_ref())?, share)?;
            let moved = space.values_at(&update.u, points);
            let left = |i: usize, k: usize| misfit[(i, k)] - moved[(i, k)] - self.errors[i].powi(2) * weights[(i, k)];
            Ok((update, Mat::from_fn(misfit.nrows(), misfit.ncols(), left)))
        };
        let misses = |left: &Mat<f64>| {
            let is_met = |k: usize| left.col(k).iter().all(|value| value.abs() <= allowed[k]);
            space.domain.ranks.any(!(0..left.ncols()).all(is_met))
        };

        let (mut update, mut left) = step(&misfit, share)?;
        if misses(&left) {
            // Refining would krige the errors of the loose solves, which close points amplify. So start again.
            drop(update);
            (update, left) = step(&misfit, self.matrix_share.min(share))?;
        }
        let Applied { mut u, mut iterations, accuracy } = prior;
        space.add_block(1.0, &update.u, &mut u);
        iterations.extend(update.iterations);
        let accuracy = self.matrix_error.max(accuracy + update.accuracy);
        drop(update.u);
        for _ in 0..MAX_REFINEMENTS {
            if !misses(&left) {
                return Ok(Applied { u, iterations, accuracy });
            }
            let (further, rest) = step(&left, 0.0)?;
            space.add_block(1.0, &further.u, &mut u);
            left = rest;
        }
        Err(self.dependent(None))
    }

    /// The mean of the posterior.
    pub fn mean(&self, covariance: &mut Covariance) -> Result<Applied> {
        let zero = Applied { u: covariance.space().block::<Primal>(1)?, iterations: Vec::new(), accuracy: 0.0 };
        self.correct(covariance, zero, self.perturbed(&[[0.0; 0]]).as_ref(), self.matrix_share)
    }

    /// The transpose of the correction: it turns `f` into `f − Hᵀ a`, with `a = S⁻¹ H C f`, and gives `−√R a` at the
    /// points with an error.
    pub fn transpose(&self, covariance: &mut Covariance, f: &mut Block<Dual>) -> Result<Mat<f64>> {
        let (space, points) = (covariance.space().clone(), &self.data.locations);
        let fields = covariance.apply(space.block_of(f.matrix())?, self.matrix_share)?.u;
        let weights = self.weights(space.values_at(&fields, points));
        space.add_block(-1.0, &space.load_at(points, weights.as_ref())?, f);
        let noisy = Vec::from_iter(self.data.noisy());
        Ok(Mat::from_fn(noisy.len(), f.width, |row, k| -self.errors[noisy[row]] * weights[(noisy[row], k)]))
    }

    /// A warning if the model could hardly have given the data. `unit` is that of the covariance.
    pub fn implausibility(&self, unit: f64) -> Option<String> {
        let columns = Mat::from_fn(self.values.len(), 2, |point, k| if k == 0 { self.values[point] } else { 1.0 });
        let white = self.whiten(columns);
        let (data, ones) = (white.col(0), white.col(1));
        // The generalised least-squares estimate of a constant mean, in its own standard deviations.
        let offset = data.transpose() * ones / ones.norm_l2();
        let freedom = self.data.given.values().len() as f64;
        let ratio = (data.squared_norm_l2() + self.data.scatter) / freedom;
        // The cube root of χ² is nearly normal (Wilson and Hilferty).
        let spread = 2.0 / (9.0 * freedom);
        let is_gross = |ratio: f64| ratio > GROSS && libm::cbrt(ratio) - 1.0 + spread > IMPLAUSIBLE * spread.sqrt();
        let remedy = if offset.abs() > IMPLAUSIBLE
            && (!is_gross(ratio) || offset * offset > MEAN_SHARE * ratio * freedom)
        {
            format!(
                "their mean is about {}, and the model's is 0. Subtract the mean from the values, and add it to the \
                 samples",
                crate::units::digits(unit * offset / ones.norm_l2(), 3)
            )
        } else if is_gross(ratio) {
            format!(
                "they vary {} times as much as it expects. Subtract any mean or trend, check their unit, and raise \
                 sigma, shorten the range or give the data a larger error",
                crate::units::digits(ratio.sqrt(), 2)
            )
        } else {
            return None;
        };
        Some(self.data.given.message(format_args!("the data are far from plausible under the model: {remedy}")))
    }
}

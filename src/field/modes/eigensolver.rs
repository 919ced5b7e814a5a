//! The greatest eigenvalues of `T M v = θ v`, for a symmetric positive semidefinite `T` that is known only by its
//! products, with `vᵀ M v = 1`.
//!
//! This is subspace iteration with Chebyshev filters and locking. The block is wider than the number of pairs wanted,
//! so it misses no copy of a multiple eigenvalue.

use faer::{Mat, MatMut, MatRef, Side};

use crate::field::sampling::normal_coefficients;
use crate::flags::spell;
use crate::operator::add_mass;
use crate::simd::LANES;
use crate::space::{Block, Dual, Primal, Space};
use crate::{Error, Result};

/// The block has this share more columns than are wanted, and at least [`LEAST_EXTRA`]. By Weyl's law that opens a gap
/// of the same share, and about minimises columns times steps.
const EXTRA_SHARE: f64 = 0.35;
const LEAST_EXTRA: usize = 10;
/// A filter raises the greatest unlocked eigenvalue by at most this over the least wanted one, as the products' errors
/// grow with it.
const MAX_SPREAD: f64 = 1e5;
/// Beyond this degree, better Ritz values gain more than a longer filter.
const MAX_DEGREE: usize = 30;
/// Ritz values closer than this share may be one multiple eigenvalue, which then reaches beyond the block.
const NO_GAP: f64 = 1e-3;
/// Every other filter then damps only below this share of it.
const BELOW_CLUSTER: f64 = 0.9;
/// The products start with this share of the tolerance, and it falls by [`TIGHTENING`] whenever the residuals stall.
const PRODUCT_SHARE: f64 = 0.1;
const TIGHTENING: f64 = 0.01;
/// A filter that should have gained the first factor, and has not gained the second, has met the products' error.
const STALL: [f64; 2] = [10.0, 2.0];
/// Where rounding stalls a residual below this, the pair is accepted with the accuracy that it has.
const MAX_STALLED_RESIDUAL: f64 = 1e-7;
/// The most filters in a row after which no pair has converged.
const MAX_IDLE_CYCLES: usize = 100;
/// Added to the unit diagonal of a Gram matrix, so that dependent columns still have a Cholesky factor.
const GRAM_SHIFT: f64 = 1e-12;
/// Each pass of Cholesky QR gains the square root of that in the condition, and the last must start well conditioned.
const MAX_PASSES: usize = 6;

/// `T`. Every call is collective.
pub(super) trait Symmetric {
    /// `T f`, with solves to `share` times their usual tolerance.
    fn apply(&mut self, f: Block<Dual>, share: f64) -> Result<Block<Primal>>;

    /// The share at which rounding ends the solves.
    fn least_share(&self) -> f64;
}

/// What is asked.
pub(super) struct Request {
    pub count: usize,
    /// The rank of `T`.
    pub rank: usize,
    /// The bound on `‖T M v − θ v‖ / θ`.
    pub tol: f64,
    /// The most columns of one product.
    pub width: usize,
}

pub(super) struct Eigenpairs {
    /// Descending.
    pub values: Vec<f64>,
    pub vectors: Mat<f64>,
    /// The greatest relative residual.
    pub residual: f64,
}

/// The columns of the block.
pub(super) fn block_size(count: usize) -> usize {
    (count + LEAST_EXTRA.max((EXTRA_SHARE * count as f64) as usize)).next_multiple_of(LANES)
}

/// `M x`.
pub(super) fn mass_times(space: &Space, x: MatRef<f64>) -> Result<Block<Dual>> {
    let mut product = space.block(x.ncols())?;
    add_mass(space, space.basis.level, None, &space.block_of(x)?, &mut product)?;
    Ok(product)
}

struct Iteration<'a> {
    space: &'a Space,
    operator: &'a mut dyn Symmetric,
    width: usize,
    share: f64,
    /// The first `locked` columns have converged. The others are orthogonal to them.
    x: Mat<f64>,
    locked: usize,
    /// `M x` and `T M x`.
    mx: Mat<f64>,
    y: Mat<f64>,
    values: Vec<f64>,
    residuals: Vec<f64>,
}

pub(super) fn greatest_eigenpairs(
    space: &Space,
    operator: &mut dyn Symmetric,
    &Request { count, rank, tol, width }: &Request,
) -> Result<Eigenpairs> {
    let size = block_size(count).min(rank);
    let [x, mx, y] = [0; 3].map(|_| Mat::zeros(space.stored(), size));
    let (values, residuals) = (vec![0.0; size], vec![1.0; size]);
    let mut state = Iteration { space, operator, width, share: PRODUCT_SHARE, x, locked: 0, mx, y, values, residuals };
    space.domain.monitor.count("finding the modes", 0, 1);
    state.start()?;
    // The residual of the first unlocked pair that counts as a stall, and the one that counts as converged.
    let (mut stalled, mut goal, mut idle) = (f64::INFINITY, tol, 0);
    loop {
        state.orthonormalise()?;
        state.rayleigh_ritz()?;
        space.domain.check()?;
        let lead = state.residuals[state.locked];
        if lead > goal.max(stalled) {
            if state.share <= state.operator.least_share() && lead <= MAX_STALLED_RESIDUAL {
                goal = 2.0 * lead;
            }
            state.share *= TIGHTENING;
        }
        let converged = state.residuals[state.locked..count].iter().take_while(|&&residual| residual <= goal).count();
        (state.locked, idle) = (state.locked + converged, if converged > 0 { 0 } else { idle + 1 });
        if state.locked == count {
            return Ok(state.finish(count));
        } else if idle == MAX_IDLE_CYCLES {
            return Err(Error::Failed(format!(
                "mode {} did not converge: its residual stays at {lead:.1e}. Ask for fewer modes, or raise {}",
                state.locked,
                spell("--tol")
            )));
        }
        let (lead, gain) = (state.residuals[state.locked], state.filter(count, goal, idle % 2 == 1)?);
        stalled = if gain > STALL[0] && lead < tol.sqrt() { lead / STALL[1] } else { f64::INFINITY };
    }
}

impl Iteration<'_> {
    /// The first column and the number of columns of each product over the unlocked columns.
    fn groups(&self) -> Vec<(usize, usize)> {
        let size = self.x.ncols();
        (self.locked..size).step_by(self.width).map(|first| (first, self.width.min(size - first))).collect()
    }

    /// `T f`, without its part along the locked vectors.
    fn product(&mut self, f: Block<Dual>) -> Result<Mat<f64>> {
        let mut product = self.space.domain.monitor.aside(|| self.operator.apply(f, self.share))?.matrix().to_owned();
        deflate(self.space, [&self.x, &self.mx].map(|all| all.subcols(0, self.locked)), product.as_mut());
        Ok(product)
    }

    /// One product takes random loads into the range of `T`.
    fn start(&mut self) -> Result<()> {
        for (first, count) in self.groups() {
            let indices = Vec::from_iter(first as u64..(first + count) as u64);
            let product = self.product(normal_coefficients(self.space, 0, &indices)?)?;
            self.x.subcols_mut(first, count).copy_from(product);
        }
        Ok(())
    }

    /// The first rank's result of a dense computation, in which processors may round differently.
    fn on_first_rank(&self, columns: usize, compute: impl FnOnce() -> Option<Mat<f64>>) -> Result<Mat<f64>> {
        self.space.domain.check()?;
        let ranks = &self.space.domain.ranks;
        let result = (ranks.rank() == 0).then(compute).flatten().filter(|result| result.is_all_finite());
        let mut values: Vec<f64> =
            result.iter().flat_map(|all| all.col_iter().flat_map(|column| column.iter())).copied().collect();
        ranks.broadcast(0, &mut values);
        if values.is_empty() {
            return Err(Error::Failed("the modes are lost in rounding: ask for fewer of them".into()));
        }
        Ok(MatRef::from_column_major_slice(&values, values.len() / columns, columns).to_owned())
    }

    /// Cholesky QR of the unlocked columns. It keeps their order, so that no small mode is mixed with a great one.
    fn orthonormalise(&mut self) -> Result<()> {
        let (space, locked, active) = (self.space, self.locked, self.x.ncols() - self.locked);
        for pass in 0..MAX_PASSES {
            let (done, rest) = self.x.split_at_col_mut(locked);
            deflate(space, [done.as_ref(), self.mx.subcols(0, locked)], rest);
            for (first, count) in self.groups() {
                self.mx.subcols_mut(first, count).copy_from(mass_times(space, self.x.subcols(first, count))?.matrix());
            }
            let gram = space.inner_products(self.x.subcols(locked, active), self.mx.subcols(locked, active));
            let is_near = pass > 0 && (&gram - Mat::<f64>::identity(active, active)).norm_l2() < 0.5;
            let transform = self.on_first_rank(active, || {
                let scale = |k: usize| gram[(k, k)].sqrt().recip();
                let shift = |i: usize, k: usize| if i == k && !is_near { GRAM_SHIFT } else { 0.0 };
                let scaled = Mat::from_fn(active, active, |i, k| gram[(i, k)] * scale(i) * scale(k) + shift(i, k));
                let mut inverse = Mat::from_fn(active, active, |i, k| if i == k { scale(k) } else { 0.0 });
                scaled.llt(Side::Lower).ok()?.L().solve_lower_triangular_in_place(inverse.as_mut());
                Some(inverse.transpose().to_owned())
            })?;
            space.combine_columns(self.x.subcols_mut(locked, active), transform.as_ref());
            if is_near {
                space.combine_columns(self.mx.subcols_mut(locked, active), transform.as_ref());
                return Ok(());
            }
        }
        Err(Error::Failed("the modes are lost in rounding: ask for fewer of them".into()))
    }

    /// Turns the unlocked columns into Ritz vectors, and finds their values and residuals.
    fn rayleigh_ritz(&mut self) -> Result<()> {
        let (space, locked, active) = (self.space, self.locked, self.x.ncols() - self.locked);
        for (first, count) in self.groups() {
            let product = self.product(space.block_of(self.mx.subcols(first, count))?)?;
            self.y.subcols_mut(first, count).copy_from(product);
        }
        let projected = space.inner_products(self.mx.subcols(locked, active), self.y.subcols(locked, active));
        // The upper triangle has each entry from the smaller of two products, and so with the smaller error.
        let pairs = self.on_first_rank(active, || {
            let eigen = projected.transpose().self_adjoint_eigen(Side::Lower).ok()?;
            let entry = |i: usize, k: usize| if i < active { eigen.U()[(i, k)] } else { eigen.S()[k] };
            Some(Mat::from_fn(active + 1, active, |i, k| entry(i, active - 1 - k)))
        })?;
        for all in [&mut self.x, &mut self.mx, &mut self.y] {
            space.combine_columns(all.subcols_mut(locked, active), pairs.subrows(0, active));
        }
        // Rounding may leave a value below zero, where the greatest is far above.
        let floor = f64::EPSILON * pairs[(active, 0)];
        (locked..).zip(pairs.row(active).iter()).for_each(|(k, value)| self.values[k] = value.max(floor));
        for (first, count) in self.groups() {
            let entry = |i: usize, k: usize| self.y[(i, first + k)] / self.values[first + k] - self.x[(i, first + k)];
            let residuals = Mat::from_fn(space.stored(), count, entry);
            let block: Block<Primal> = space.block_of(residuals.as_ref())?;
            let squares = space.column_dots(&block, &mass_times(space, residuals.as_ref())?);
            (0..count).for_each(|k| self.residuals[first + k] = squares[k].abs().sqrt());
        }
        Ok(())
    }

    /// Applies to each unlocked column a Chebyshev polynomial that is small from zero to the least Ritz value. It gives
    /// the factor by which the first residual should fall.
    fn filter(&mut self, count: usize, goal: f64, breaks_cluster: bool) -> Result<f64> {
        let (wanted, least) = (self.values[count - 1], self.values[self.values.len() - 1]);
        let is_cluster = wanted < (1.0 + NO_GAP) * least;
        let edge = if is_cluster && breaks_cluster { BELOW_CLUSTER * wanted } else { least };
        // The logarithm of the growth in one step.
        let rate = |value: f64| libm::acosh((2.0 * value / edge - 1.0).max(1.0));
        let steps = |gain: f64, rate: f64| libm::log(gain) / rate.max(f64::EPSILON);
        let most = steps(MAX_SPREAD, rate(self.values[self.locked]) - rate(wanted)).min(MAX_DEGREE as f64);
        // The extra columns keep pace with the last wanted one. A polynomial starts at half its exponential.
        let needed = |k: usize| steps(4.0 * self.residuals[k] / goal, rate(self.values[k])).ceil();
        let degree = |(first, columns): (usize, usize)| {
            (first..first + columns).map(|k| needed(k.min(count - 1))).fold(0.0, f64::max).min(most).max(1.0) as usize
        };
        let degrees: Vec<usize> = self.groups().into_iter().map(degree).collect();
        for ((first, columns), &degree) in self.groups().into_iter().zip(&degrees) {
            let mut before = self.x.subcols(first, columns).to_owned();
            let mut current = 2.0 / edge * self.y.subcols(first, columns) - &before;
            for _ in 1..degree {
                let mut next = self.product(mass_times(self.space, current.as_ref())?)?;
                faer::zip!(&mut next, &current, &before).for_each(|faer::unzip!(next, current, before)| {
                    *next = 4.0 / edge * *next - 2.0 * current - before
                });
                (before, current) = (current, next);
            }
            self.x.subcols_mut(first, columns).copy_from(current);
            // The progress counts the digits that the wanted residuals should have by now.
            (first..first + columns)
                .for_each(|k| self.residuals[k] /= libm::cosh(degree as f64 * rate(self.values[k])));
            let digits = |residual: &f64| (libm::log(*residual) / libm::log(goal)).clamp(0.0, 1.0) / count as f64;
            self.space.domain.monitor.advance(self.residuals[..count].iter().map(digits).sum());
        }
        Ok(libm::cosh(degrees[0] as f64 * rate(self.values[self.locked])))
    }

    fn finish(self, count: usize) -> Eigenpairs {
        let Self { x, mx, y, values, residuals, .. } = self;
        drop((mx, y));
        let mut order = Vec::from_iter(0..count);
        order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
        Eigenpairs {
            values: order.iter().map(|&k| values[k]).collect(),
            vectors: Mat::from_fn(x.nrows(), count, |i, k| x[(i, order[k])]),
            residual: residuals[..count].iter().copied().fold(0.0, f64::max),
        }
    }
}

/// Takes out of `y` its part along the orthonormal `x`, given with `M x`.
fn deflate(space: &Space, [x, mx]: [MatRef<f64>; 2], y: MatMut<f64>) {
    if x.ncols() > 0 {
        let parts = space.inner_products(mx, y.as_ref());
        space.subtract_product(x, parts.as_ref(), y);
    }
}

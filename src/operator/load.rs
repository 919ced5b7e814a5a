//! Loads from values at quadrature points.

use super::elements::Elements;
use super::medium::Coefficient;
use super::points::{Evaluator, PointLine, Points};
use crate::Result;
use crate::simd::{Kernel, Lanes, Real, Register};
use crate::space::{Block, Dual, LaneMap, Primal, Space};

/// Adds `Σ_q φ_i(x_q) g_q` to `load`, over the Gauss points of `level`, which may be finer than the space's.
///
/// Each strip gets a `source()`, which is then called for whole rows of elements, line after line, to give `g`.
pub(crate) fn integrate<S: FnMut(&PointLine, &mut [Lanes<f64>])>(
    space: &Space,
    level: u32,
    source: impl Fn() -> S + Sync,
    load: &mut Block<Dual>,
) -> Result<()> {
    if space.subdomains.is_none() {
        integrate_patches(space, level, source, load);
    } else {
        let mut copies = space.by_patch().block(load.width)?;
        integrate_patches(&space.by_patch(), level, source, &mut copies);
        space.add_patches(&copies, load);
    }
    Ok(())
}

fn integrate_patches<S: FnMut(&PointLine, &mut [Lanes<f64>])>(
    space: &Space,
    level: u32,
    source: impl Fn() -> S + Sync,
    load: &mut Block<Dual>,
) {
    let (n, q, width) = (space.n(), space.basis.degree + 1, load.width);
    let points = Points::new(space.basis, level, q);
    let (count, per_span) = (points.basis.len(), points.basis.len() / space.basis.spans());
    let mut supports = vec![(count, Vec::new()); n];
    for (point, local) in points.basis.iter().enumerate() {
        for ((first, weights), value) in supports[local.first..][..q].iter_mut().zip(local.values) {
            *first = point.min(*first);
            weights.push(value);
        }
    }
    let map = LaneMap::first(width);
    space.each_strip(&mut load.values, |strip, load, worker| {
        let mut walk = points.walk(space, strip.patch);
        let mut arena = worker.scratch.arena((count + q * n) * size_of::<Lanes<f64>>());
        let (values, open) = (arena.take(count), arena.take::<Lanes<f64>>(q * n));
        open.fill(Lanes::zero());
        let mut source = source();
        for e in strip.elements(space.basis) {
            for line in e * per_span..(e + 1) * per_span {
                if space.domain.skips(line, count) {
                    return;
                }
                source(&walk.line(line), values);
                let mut along_v = points.basis[line].values;
                along_v[..q].rotate_right(e % q);
                f64::dispatch(
                    space.domain.isa,
                    Spread { supports: &supports, values, along_v: &along_v[..q], open, width },
                );
            }
            for j in e..if e + 1 == space.basis.spans() { n } else { e + 1 } {
                let finished = &mut open[j % q * n..][..n];
                if strip.rows.contains(&j) {
                    map.scatter(width, finished, &mut load[(j - strip.rows.start) * n * width..]);
                }
                finished.fill(Lanes::zero());
            }
        }
    });
}

/// Contracts one line along u and adds it to the open rows.
struct Spread<'a> {
    supports: &'a [(usize, Vec<f64>)],
    values: &'a [Lanes<f64>],
    along_v: &'a [f64],
    open: &'a mut [Lanes<f64>],
    width: usize,
}

impl Kernel<f64> for Spread<'_> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f64>>(mut self) {
        // Several parts at once hide the latency of the sums, and share the loops.
        match R::parts_of(self.width) {
            1 => self.parts::<R, 1>(0),
            2 => self.parts::<R, 2>(0),
            parts => {
                for first in (0..parts).step_by(4) {
                    self.parts::<R, 4>(first);
                }
            }
        }
    }
}

impl Spread<'_> {
    #[inline(always)]
    fn parts<R: Register<f64>, const COUNT: usize>(&mut self, first_part: usize) {
        for (i, (first, weights)) in self.supports.iter().enumerate() {
            let mut sums = [R::zero(); COUNT];
            for (&weight, value) in weights.iter().zip(&self.values[*first..]) {
                for (part, sum) in (first_part..).zip(&mut sums) {
                    *sum = R::splat(weight).mul_add(R::load(value, part), *sum);
                }
            }
            for (row, &weight) in self.along_v.iter().enumerate() {
                let open = &mut self.open[row * self.supports.len() + i];
                for (part, sum) in (first_part..).zip(sums) {
                    R::splat(weight).mul_add(sum, R::load(open, part)).store(open, part);
                }
            }
        }
    }
}

/// Adds `M x` to `y`: by the Gauss rule of `level`, and with the square of `factor` under the integral.
pub(crate) fn add_mass(
    space: &Space,
    level: u32,
    factor: Option<&Coefficient>,
    x: &Block<Primal>,
    y: &mut Block<Dual>,
) -> Result<()> {
    if let Some(elements) = Elements::on_level(space, level) {
        elements.add_mass(factor, x, y);
        return Ok(());
    }
    let copies = space.subdomains.as_ref().map(|_| space.to_patches(x)).transpose()?;
    let x = copies.as_ref().unwrap_or(x);
    let source = || {
        let (mut evaluator, mut weights) = (Evaluator::new(space, x.width, &x.values), Vec::new());
        move |line: &PointLine, values: &mut [Lanes<f64>]| {
            weights.resize(values.len(), 1.0);
            if let Some(factor) = factor {
                factor(line.positions, &mut weights);
            }
            evaluator.evaluate(line, |point| line.weights[point] * weights[point] * weights[point], values);
        }
    };
    integrate(space, level, source, y)
}

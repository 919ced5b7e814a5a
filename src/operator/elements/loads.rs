//! Loads and norms on subdomains: all that needs only the mass weights.

use std::borrow::Cow;

use super::kernels::each_element;
use super::{Elements, Q, RUN, Span, triangles};
use crate::operator::medium::Coefficient;
use crate::simd::{Kernel, LANES, Lanes, PerLane, Real, Register, Scratch};
use crate::space::{Block, Dual, LaneMap, Primal, Subdomain};
use crate::spline::with_degree;

impl Elements<'_> {
    /// `w a s²` at each point of a subdomain.
    fn masses<'s>(&self, subdomain: &'s Subdomain, factor: Option<&Coefficient>) -> Cow<'s, [f64]> {
        let Some(factor) = factor else { return self.areas(subdomain).into() };
        let (mut masses, mut factors) = (Vec::new(), Vec::new());
        self.each_run(subdomain, None, |_, planes| {
            factors.resize(planes.count, 0.0);
            factor(planes.positions(), &mut factors);
            masses.extend(self.weighted(planes, super::Plane::Area).zip(&factors).map(|(area, s)| area * s * s));
        });
        masses.into()
    }

    /// Adds `Σ_q φ_i(x_q) s(x_q) √(w_q a_q) z_q` to `load`, in the precision of `z`. The `source` is given some patches
    /// at a time, by their local indices and by their numbers on the surface, and fills in their `z`.
    pub fn add_noise<T: Real>(
        &self,
        amplitude: Option<&Coefficient>,
        source: impl Fn([&[u32]; 2], &mut [Lanes<T>]) + Sync,
        load: &mut Block<Dual>,
    ) {
        let (space, width, points, spans) = (self.space, load.width, self.weights.len(), &self.spans_in());
        space.each_part(&mut load.values, |part, load, worker| {
            let (subdomain, most) = (&self.subdomains.own[part], RUN.next_multiple_of(points));
            let masses = self.masses(subdomain, amplitude);
            // Any mass will do as a unit that keeps single precision within its range.
            let unit = masses
                .iter()
                .step_by(points)
                .fold(f64::MIN_POSITIVE, |most, &mass| if mass > most { mass } else { most });
            let mut arena = worker.scratch.arena((subdomain.range.len() + 2 * most) * size_of::<Lanes<T>>());
            let (y, normals, scales) =
                (arena.take::<Lanes<T>>(subdomain.range.len()), arena.take(most), arena.take(most));
            y.fill(Lanes::zero());
            for run in self.runs(subdomain) {
                let normals = &mut normals[..run.len() * points];
                source([&subdomain.patches[run.clone()], &self.numbers(subdomain)[run.clone()]], normals);
                let rows = &subdomain.rows[run.start * space.n().pow(2)..run.end * space.n().pow(2)];
                let (masses, normals, scales, y) =
                    ((&masses[run.start * points..], unit), &*normals, &mut *scales, &mut *y);
                with_degree!(space.basis.degree, P => {
                    T::dispatch(space.domain.isa, Spread::<T, P> { spans, rows, masses, scales, normals, y })
                }; 1, 2);
            }
            self.add_lanes((unit.sqrt(), y), width, load);
        });
    }

    /// Adds `M x` to `y`, with the square of `factor` under the integral.
    pub fn add_mass(&self, factor: Option<&Coefficient>, x: &Block<Primal>, y: &mut Block<Dual>) {
        self.space.each_part(&mut y.values, |part, y, worker| {
            let (product, _) = self.mass(part, factor, (x, true), &mut worker.scratch);
            self.add_lanes((1.0, product), x.width, y);
        });
    }

    /// The L² norm of each column.
    pub fn norms(&self, x: &Block<Primal>) -> PerLane {
        let sums = self.space.domain.threads.sums();
        self.space.read_parts(|part, worker| {
            let (_, squares) = self.mass(part, None, (x, false), &mut worker.scratch);
            sums.of(worker).add(&squares);
        });
        sums.total(&self.space.domain.ranks).map(f64::sqrt)
    }

    /// `M x` on one subdomain if it `is_wanted`, and else `xᵀ M x`.
    fn mass<'s>(
        &self,
        part: usize,
        factor: Option<&Coefficient>,
        (x, is_wanted): (&Block<Primal>, bool),
        scratch: &'s mut Scratch,
    ) -> (&'s [Lanes<f64>], PerLane) {
        let (subdomain, isa, width) = (&self.subdomains.own[part], self.space.domain.isa, x.width);
        let (len, values) =
            (subdomain.range.len(), &x.values[subdomain.range.start * width..subdomain.range.end * width]);
        let mut arena = scratch.arena(2 * len * size_of::<Lanes<f64>>());
        let (copy, y) = (arena.take::<Lanes<f64>>(len), arena.take::<Lanes<f64>>(if is_wanted { len } else { 0 }));
        y.fill(Lanes::zero());
        let x = if width == LANES {
            bytemuck::cast_slice(values)
        } else {
            LaneMap::first(width).gather(width, values, copy);
            &*copy
        };
        let (rows, masses) = (&subdomain.rows[..], &*self.masses(subdomain, factor));
        if subdomain.is_linear && !is_wanted {
            return (y, f64::dispatch(isa, triangles::Squares { rows, areas: masses, x }));
        }
        let squares = with_degree!(self.space.basis.degree, P => {
            f64::dispatch(isa, Mass::<P> { elements: self, rows, masses, width, x, y: &mut *y })
        }; 1, 2);
        (y, squares)
    }

    fn add_lanes<T: Real>(&self, (factor, lanes): (f64, &[Lanes<T>]), width: usize, values: &mut [f64]) {
        let map = LaneMap::first(width);
        let map = LaneMap { factors: map.factors.map(|one| one * factor), ..map };
        self.space.domain.isa.vectorise(
            #[inline(always)]
            || map.scatter(width, lanes, values),
        );
    }
}

/// `y += Bᵀ √masses normals`, with the masses in a unit. `scales` is room for those roots.
struct Spread<'a, T, const P: usize> {
    spans: &'a [Span<T>],
    rows: &'a [u16],
    masses: (&'a [f64], f64),
    scales: &'a mut [T],
    normals: &'a [Lanes<T>],
    y: &'a mut [Lanes<T>],
}

impl<T: Real, const P: usize> Kernel<T> for Spread<'_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let (masses, inverse) = (self.masses.0, 1.0 / self.masses.1);
        self.scales.iter_mut().zip(masses).for_each(|(scale, mass)| *scale = T::of(mass * inverse).root());
        each_element::<T, P>(
            self.spans,
            self.rows,
            #[inline(always)]
            |element| {
                for part in 0..R::PARTS {
                    let mut values = [[R::zero(); Q]; Q];
                    element.each_point(
                        #[inline(always)]
                        |[a, b], point| {
                            values[b][a] = R::splat(self.scales[point]) * R::load(&self.normals[point], part)
                        },
                    );
                    element.scatter(&element.integrals(&values), self.y, part);
                }
            },
        );
    }
}

/// `y += Bᵀ masses B x`, or `xᵀ` times that if `y` is empty.
struct Mass<'a, const P: usize> {
    elements: &'a Elements<'a>,
    rows: &'a [u16],
    masses: &'a [f64],
    width: usize,
    x: &'a [Lanes<f64>],
    y: &'a mut [Lanes<f64>],
}

impl<const P: usize> Kernel<f64> for Mass<'_, P> {
    type Output = PerLane;

    #[inline(always)]
    fn run<R: Register<f64>>(self) -> PerLane {
        let mut squares = Lanes::zero();
        each_element::<f64, P>(
            &self.elements.spans,
            self.rows,
            #[inline(always)]
            |element| {
                for part in 0..R::parts_of(self.width) {
                    let (mut values, mut square) = (element.values(&element.gather::<R>(self.x, part)), R::zero());
                    element.each_point(
                        #[inline(always)]
                        |[a, b], point| {
                            let value = values[b][a];
                            values[b][a] = R::splat(self.masses[point]) * value;
                            square = value.mul_add(values[b][a], square);
                        },
                    );
                    if self.y.is_empty() {
                        (R::load(&squares, part) + square).store(&mut squares, part);
                    } else {
                        element.scatter(&element.integrals(&values), self.y, part);
                    }
                }
            },
        );
        squares.0
    }
}

//! The tensor smoother, which holds up for every degree and shift.
//!
//! Each patch bounds the operator by `ρ(x) (M₁ + t_u K₁) ⊗ (M₁ + t_v K₁)`, tightly on the finest octave. The smoother
//! is diagonal scaling in a basis that is orthogonal in this bound: tensor products of orthogonalised lines inside each
//! patch, an orthogonalised line on each edge, and one function for each vertex. It takes one exchange, which travels
//! while the interiors are solved.

mod damping;
mod energies;
mod extension;
mod interior;
mod lines;

pub(super) use self::damping::dampings;
use self::energies::Scaling;
use self::extension::{Extend, Restrict};
use self::interior::{Interior, Pass, Sweep};
use self::lines::Line;
use super::smoother::Smoother;
use crate::operator::Operator;
use crate::simd::{Kernel, Lanes, PerLane, Real, Register};
use crate::solver::shifts::Shifts;
use crate::space::{FieldVector, InterfaceBuffer, LoadVector, Space};
use crate::spline::with_degree;

/// The smoother of one level for one set of shifts.
pub(crate) struct Tensor<T> {
    scaling: Scaling<T>,
    interface: InterfaceBuffer<T>,
}

impl<T: Real> Tensor<T> {
    /// A smoother that still needs [`Self::prepare`].
    pub fn new(space: &Space) -> Self {
        Self { scaling: Scaling::new(space), interface: space.interface_buffer() }
    }

    /// Fits the smoother to `A + σM`.
    pub fn prepare(&mut self, operator: &Operator, shifts: &PerLane) {
        self.scaling.prepare(operator, shifts, &mut self.interface);
    }

    /// `z = damping · S r`.
    pub fn set(&mut self, operator: &Operator, damping: &PerLane, r: &LoadVector<T>, z: &mut FieldVector<T>) {
        self.smooth(operator, damping, Operands::Apart(r, z));
    }

    fn smooth(&mut self, operator: &Operator, damping: &PerLane, mut operands: Operands<T>) {
        let (space, Self { scaling, interface }) = (operator.space(), self);
        let (n, domain, damping) = (space.n(), &*space.domain, &Lanes::narrow(damping));
        let r: &[Lanes<T>] = match &operands {
            Operands::Apart(r, _) => r,
            Operands::InPlace(r, _) => r,
        };
        domain.threads.each_weighted(space.stored(), interface.own(), 4 * (n - 1), |patch, boundary, worker| {
            let (frame, load) = (scaling.frame(space, patch), space.of_patch(r, patch));
            T::dispatch(domain.isa, Restrict { frame, load, boundary, scratch: &mut worker.scratch });
        });
        space.sum_interface(interface, || scaling.solve_interiors(operator, damping, &mut operands));
        domain.threads.each_chunk(&mut interface.edges, n - 2, |edge, values, _| {
            let (line, scale) = (scaling.lines.get(scaling.edge_lines[edge]), &scaling.edges[edge * (n - 2)..]);
            with_degree!(space.basis.degree, P => T::dispatch(domain.isa, EdgeSolve::<T, P> { line, scale, damping, values }));
        });
        domain.isa.vectorise(
            #[inline(always)]
            || {
                for (value, scale) in interface.vertices.iter_mut().zip(&scaling.vertices) {
                    *value = value.zip(scale, |a, b| a * b).zip(damping, |a, b| a * b);
                }
            },
        );
        let (Operands::Apart(_, z) | Operands::InPlace(_, z)) = operands;
        space.each_strip(z, |strip, field, worker| {
            let (sides, corners) = (&domain.skeleton().sides[strip.patch], &domain.skeleton().corners[strip.patch]);
            let frame = scaling.frame(space, strip.patch);
            T::dispatch(
                domain.isa,
                Extend { frame, interface, sides, corners, strip, field, scratch: &mut worker.scratch },
            );
        });
    }
}

impl<T: Real> Smoother<T> for Tensor<T> {
    fn prepare(&mut self, operator: &Operator, shifts: &Shifts) {
        self.prepare(operator, &shifts.values);
    }

    fn set(&mut self, operator: &Operator, damping: &PerLane, r: &LoadVector<T>, z: &mut FieldVector<T>) {
        self.set(operator, damping, r, z);
    }

    fn add(&mut self, operator: &Operator, damping: &PerLane, r: &mut LoadVector<T>, z: &mut FieldVector<T>) {
        self.smooth(operator, damping, Operands::InPlace(r, z));
    }
}

enum Operands<'a, T> {
    Apart(&'a LoadVector<T>, &'a mut FieldVector<T>),
    InPlace(&'a mut LoadVector<T>, &'a mut FieldVector<T>),
}

impl<T: Real> Scaling<T> {
    fn run(&self, operator: &Operator, patch: usize, damping: &Lanes<T>, pass: Pass<T>) {
        let (space, lines) = (operator.space(), self.patch_lines[patch].map(|number| self.lines.get(number)));
        let nodes = space.of_patch(&operator.nodes, patch);
        let interior = Interior { n: space.n(), lines, nodes, shift: &self.shift, damping };
        with_degree!(space.basis.degree, P => T::dispatch(space.domain.isa, Sweep::<T, P>(interior, pass)));
    }

    fn solve_interiors(&self, operator: &Operator, damping: &Lanes<T>, operands: &mut Operands<T>) {
        let space = operator.space();
        let (n, threads) = (space.n(), &space.domain.threads);
        let run = |patch: usize, pass: Pass<T>| {
            if !space.domain.skips(patch, n * n) {
                self.run(operator, patch, damping, pass);
            }
        };
        let (source, y, sum): (Option<&[Lanes<T>]>, &mut [Lanes<T>], _) = match operands {
            Operands::Apart(r, z) => (Some(r), z, None),
            Operands::InPlace(r, z) => (None, r, Some(&mut z[..])),
        };
        let source = |patch| source.map(|source| space.of_patch(source, patch));
        let width = space.strip_rows();
        if width >= n {
            return match sum {
                None => threads.each_chunk(y, n * n, |patch, y, _| {
                    run(patch, Pass::Whole { source: source(patch), y, sum: None })
                }),
                Some(sum) => threads.each_pair(y, sum, n * n, |patch, y, sum| {
                    run(patch, Pass::Whole { source: None, y, sum: Some(sum) })
                }),
            };
        }

        let columns = |backward, y: &mut [Lanes<T>]| {
            let blocks = n.div_ceil(width);
            let mut pieces: Vec<Vec<&mut [Lanes<T>]>> =
                (0..space.domain.patches.len() * blocks).map(|_| Vec::new()).collect();
            for (row, values) in y.chunks_exact_mut(n).enumerate() {
                pieces[row / n * blocks..]
                    .iter_mut()
                    .zip(values.chunks_mut(width))
                    .for_each(|(block, piece)| block.push(piece));
            }
            let tasks = pieces.iter_mut().enumerate();
            threads.each(space.stored(), tasks, |(index, pieces), _| {
                run(index / blocks, Pass::Columns { backward, pieces })
            });
        };
        space.each_strip(y, |strip, y, _| {
            run(strip.patch, Pass::RowsForward { source: source(strip.patch), rows: strip.rows, y })
        });
        columns(false, y);
        space.each_strip(y, |strip, y, _| run(strip.patch, Pass::RowsBackward { rows: strip.rows, y }));
        columns(true, y);
        if let Some(sum) = sum {
            threads.each_pair(y, sum, n, |_, y, sum| sum.iter_mut().zip(&*y).for_each(|(sum, y)| *sum += y));
        }
    }
}

/// `values = damping · L⁻ᵀ diag(scale) L⁻¹ values` on one edge.
struct EdgeSolve<'a, T, const P: usize> {
    line: &'a Line<T>,
    scale: &'a [Lanes<T>],
    damping: &'a Lanes<T>,
    values: &'a mut [Lanes<T>],
}

impl<T: Real, const P: usize> Kernel<T> for EdgeSolve<'_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        for part in 0..R::PARTS {
            self.line.forward::<R, P>(
                self.values,
                part,
                #[inline(always)]
                |_, value| R::load(value, part) * R::load(self.damping, part),
            );
            self.line.backward::<R, P>(
                self.values,
                part,
                #[inline(always)]
                |i, _, value| value * R::load(&self.scale[i - 1], part),
            );
        }
    }
}

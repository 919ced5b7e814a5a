//! Symmetric Gauss–Seidel, `B = (D + L)⁻ᵀ D (D + L)⁻¹`, on assembled patch stencils.
//!
//! The coefficients are ordered by the surface alone: vertices, then edges, then the interiors row by row. Vertices or
//! edges of one colour share no patch, so they are relaxed together, after one exchange.

use std::ops::Range;

use super::jacobi::{Jacobi, divide};
use crate::Result;
use crate::operator::{Quadrature, Stencils};
use crate::simd::{Kernel, Lanes, PerLane, Real, Register};
use crate::space::{FieldVector, InterfaceBuffer, LoadVector, Space, corner_index, side_indices};
use crate::surface::{SIDE_CORNERS, Side, Topology};

/// The stage of a sweep in which each corner and each side of the local patches is relaxed.
struct Stages {
    count: u32,
    corners: Vec<[u32; 4]>,
    /// `None` for a collapsed side, which goes with its corners.
    sides: Vec<[Option<u32>; 4]>,
}

impl Stages {
    fn new(topology: &Topology, space: &Space) -> Self {
        let edge = |side| if let Side::Edge { edge, .. } = side { Some(edge) } else { None };
        let edges: Vec<_> = topology.sides.iter().map(|sides| sides.map(edge)).collect();
        let edge_colours = colours(&edges, topology.edges.len());
        // Above level 0 the functions of two vertices do not overlap.
        let corners = topology.corners.iter().filter(|_| space.basis.level == 0).map(|corners| corners.map(Some));
        let vertex_colours = colours(&corners.collect::<Vec<_>>(), topology.vertex_count);
        let [first, more] = [&vertex_colours, &edge_colours].map(|all| all.iter().max().map_or(0, |last| last + 1));
        let patches = || space.domain.patches.iter();
        Self {
            count: first + more,
            corners: patches().map(|&patch| topology.corners[patch].map(|v| vertex_colours[v as usize])).collect(),
            sides: patches()
                .map(|&patch| edges[patch].map(|edge| Some(first + edge_colours[edge? as usize])))
                .collect(),
        }
    }
}

/// Greedy colours for `count` things, such that those of one patch differ.
fn colours(patches: &[[Option<u32>; 4]], count: usize) -> Vec<u32> {
    let mut earlier = vec![Vec::new(); count];
    for things in patches {
        for &thing in things.iter().flatten() {
            earlier[thing as usize].extend(things.iter().flatten().filter(|&&other| other < thing));
        }
    }
    let mut colours = Vec::with_capacity(count);
    for earlier in earlier {
        let is_free = |colour: &u32| earlier.iter().all(|&other: &u32| colours[other as usize] != *colour);
        colours.push((0..).find(is_free).unwrap_or(0));
    }
    colours
}

/// The smoother of one level.
pub(super) struct Ssor {
    matrix: Matrix,
    interface: InterfaceBuffer<f64>,
    /// `(D + L)⁻¹ r`.
    forward: FieldVector<f64>,
}

struct Matrix {
    jacobi: Jacobi,
    stages: Stages,
    /// Of each local patch, as [`crate::operator::PatchStencils::whole`] gives them.
    stencils: Vec<Vec<[f64; 2]>>,
    /// For each coefficient of each edge, lanes `2d − 2` and `2d − 1` hold the summed entries that join it to the one
    /// `d` places before.
    bands: Vec<Lanes<f64>>,
}

/// A triangular solve: `x_i = start_i + (load_i − Σ A_ij x_j) / A_ii`, over the `j` that it has visited.
#[derive(Clone, Copy)]
enum Sweep<'a> {
    Forward { load: &'a [Lanes<f64>] },
    Backward { start: &'a [Lanes<f64>] },
}

impl Ssor {
    pub fn new(quadrature: &Quadrature) -> Result<Self> {
        let (space, domain) = (&quadrature.space, &quadrature.space.domain);
        let (n, p) = (space.n(), space.basis.degree);
        let upper = Stencils::new(space, &quadrature.medium, space.basis.level)?;
        let stencils = domain.threads.map(domain.patches.len(), |patch| upper.of_patch(patch).whole());
        drop(upper);

        let (mut interface, w) = (space.interface_buffer::<f64>(), 2 * p + 1);
        domain.threads.each_chunk(interface.own(), 4 * (n - 1), |patch, boundary, _| {
            for side in 0..4 {
                let Side::Edge { reversed, .. } = domain.skeleton().sides[patch][side] else { continue };
                for (k, index) in side_indices(n, side).enumerate() {
                    let (centre, step) = ((index * w + p) * w + p, if side < 2 { 1 } else { w });
                    for d in 1..=p {
                        let entry = stencils[patch][if reversed { centre + d * step } else { centre - d * step }];
                        boundary[side * (n - 2) + k].0[2 * d - 2..2 * d].copy_from_slice(&entry);
                    }
                }
            }
        });
        space.sum_interface(&mut interface, || ());
        let (jacobi, stages) = (Jacobi::new(quadrature)?, Stages::new(domain.surface.topology(), space));
        let matrix = Matrix { jacobi, stages, stencils, bands: interface.edges.clone() };
        Ok(Self { matrix, interface, forward: domain.ranks.agree(space.zeros())? })
    }

    /// `z = B r` for the matrix `S + M_k + factor · M`.
    pub fn apply(&mut self, factors: &PerLane, r: &LoadVector<f64>, z: &mut FieldVector<f64>) {
        let Self { matrix, interface, forward } = self;
        let sweep = Sweep::Forward { load: r };
        matrix.jacobi.space.clear(forward);
        (0..matrix.stages.count).for_each(|stage| matrix.relax_interface(stage, factors, sweep, interface, forward));
        matrix.relax_interiors(factors, sweep, forward);

        let sweep = Sweep::Backward { start: forward };
        matrix.jacobi.space.clear(z);
        matrix.relax_interiors(factors, sweep, z);
        (0..matrix.stages.count).rev().for_each(|stage| matrix.relax_interface(stage, factors, sweep, interface, z));
    }
}

impl Matrix {
    fn relax_interiors(&self, factors: &PerLane, sweep: Sweep, x: &mut [Lanes<f64>]) {
        let (domain, n) = (&self.jacobi.space.domain, self.jacobi.space.n());
        domain.threads.each_chunk(x, n * n, |patch, x, _| {
            f64::dispatch(domain.isa, Interior(Rows { matrix: self, patch, factors: Lanes(*factors), sweep }, x));
        });
    }

    fn relax_interface(
        &self,
        stage: u32,
        factors: &PerLane,
        sweep: Sweep,
        interface: &mut InterfaceBuffer<f64>,
        x: &mut [Lanes<f64>],
    ) {
        let space = &self.jacobi.space;
        let (n, threads) = (space.n(), &space.domain.threads);
        threads.each_chunk(interface.own(), 4 * (n - 1), |patch, boundary, _| {
            let (rows, x) = (Rows { matrix: self, patch, factors: Lanes(*factors), sweep }, space.of_patch(x, patch));
            let residual =
                |index: usize| f64::dispatch(space.domain.isa, BoundaryResidual(&rows, [index % n, index / n], x));
            boundary.fill(Lanes::zero());
            self.visit_vertices(patch, stage, |corner, index| boundary[4 * (n - 2) + corner] += &residual(index));
            for side in (0..4).filter(|&side| self.stages.sides[patch][side] == Some(stage)) {
                side_indices(n, side).enumerate().for_each(|(k, index)| boundary[side * (n - 2) + k] = residual(index));
            }
        });
        space.sum_interface(interface, || ());
        threads.each_chunk(x, n * n, |patch, x, _| {
            self.visit_vertices(patch, stage, |corner, index| {
                let residual = &interface.vertices[space.domain.skeleton().corners[patch][corner] as usize];
                x[index] = self.relaxed(patch * n * n + index, residual, factors, sweep);
            });
            for side in (0..4).filter(|&side| self.stages.sides[patch][side] == Some(stage)) {
                self.relax_side(patch, side, factors, sweep, interface, x);
            }
        });
    }

    /// Visits the coefficients of the vertices of a stage, each with its corner.
    fn visit_vertices(&self, patch: usize, stage: u32, mut visit: impl FnMut(usize, usize)) {
        let (n, stages) = (self.jacobi.space.n(), &self.stages.corners[patch]);
        (0..4).filter(|&corner| stages[corner] == stage).for_each(|corner| visit(corner, corner_index(n, corner)));
        for (side, [corner, _]) in SIDE_CORNERS.into_iter().enumerate() {
            if self.stages.sides[patch][side].is_none() && stages[corner] == stage {
                side_indices(n, side).for_each(|index| visit(corner, index));
            }
        }
    }

    /// Every patch at an edge runs along it in the edge's own direction, and so finds the same bits.
    fn relax_side(
        &self,
        patch: usize,
        side: usize,
        factors: &PerLane,
        sweep: Sweep,
        interface: &InterfaceBuffer<f64>,
        x: &mut [Lanes<f64>],
    ) {
        let space = &self.jacobi.space;
        let Side::Edge { edge, reversed } = space.domain.skeleton().sides[patch][side] else { return };
        let (n, len, is_forward) = (space.n(), space.n() - 2, matches!(sweep, Sweep::Forward { .. }));
        let (first, stride) = (corner_index(n, SIDE_CORNERS[side][0]), if side < 2 { 1 } else { n });
        let place = |step: usize| if is_forward { step } else { len - 1 - step };
        let index = |place: usize| first + stride * if reversed { len - place } else { place + 1 };
        for step in 0..len {
            let own = place(step);
            let mut residual = interface.edges[edge as usize * len + own];
            for d in 1..=space.basis.degree.min(step) {
                let other = place(step - d);
                let (band, known) = (&self.bands[edge as usize * len + own.max(other)].0, &x[index(other)].0);
                residual += &Lanes::from_fn(|lane| -(factors[lane] * band[2 * d - 2] + band[2 * d - 1]) * known[lane]);
            }
            x[index(own)] = self.relaxed(patch * n * n + index(own), &residual, factors, sweep);
        }
    }

    /// The new value of a stored coefficient on a boundary, from its whole residual.
    fn relaxed(&self, stored: usize, residual: &Lanes<f64>, factors: &PerLane, sweep: Sweep) -> Lanes<f64> {
        let mut value = divide(residual, &self.jacobi.diagonal[stored], factors);
        if let Sweep::Backward { start } = sweep {
            value += &start[stored];
        }
        value
    }
}

/// The rows of one patch in one sweep.
#[derive(Clone, Copy)]
struct Rows<'a> {
    matrix: &'a Matrix,
    patch: usize,
    factors: Lanes<f64>,
    sweep: Sweep<'a>,
}

impl Rows<'_> {
    /// The patch's share of `load − A x` at a coefficient, from the `rows` of `x`.
    #[inline(always)]
    fn residual<R: Register<f64>>(&self, [i, j]: [usize; 2], rows: Range<usize>, x: &[Lanes<f64>], part: usize) -> R {
        let space = &self.matrix.jacobi.space;
        let (n, p, stencils) = (space.n(), space.basis.degree, &self.matrix.stencils[self.patch]);
        let (w, first, end) = (2 * p + 1, i.saturating_sub(p), n.min(i + p + 1));
        let [mut mass, mut stiffness] = [R::zero(); 2];
        for row in rows.start.max(j.saturating_sub(p))..rows.end.min(j + p + 1) {
            let entries = &stencils[((j * n + i) * w + p + row - j) * w + p + first - i..];
            let mut sums = [R::zero(); 2];
            for (x, entry) in x[row * n + first..row * n + end].iter().zip(entries) {
                let x = R::load(x, part);
                sums = [R::splat(entry[0]).mul_add(x, sums[0]), R::splat(entry[1]).mul_add(x, sums[1])];
            }
            (mass, stiffness) = (mass + sums[0], stiffness + sums[1]);
        }
        let load = match self.sweep {
            Sweep::Forward { load } => R::load(&load[(self.patch * n + j) * n + i], part),
            Sweep::Backward { .. } => R::zero(),
        };
        load - R::load(&self.factors, part).mul_add(mass, stiffness)
    }
}

/// The patch's share of the residual at one coefficient of its boundary.
struct BoundaryResidual<'a>(&'a Rows<'a>, [usize; 2], &'a [Lanes<f64>]);

impl Kernel<f64> for BoundaryResidual<'_> {
    type Output = Lanes<f64>;

    #[inline(always)]
    fn run<R: Register<f64>>(self) -> Lanes<f64> {
        let (Self(rows, place, x), mut residual) = (self, Lanes::zero());
        for part in 0..R::PARTS {
            rows.residual::<R>(place, 0..rows.matrix.jacobi.space.n(), x, part).store(&mut residual, part);
        }
        residual
    }
}

/// Relaxes the interior of a patch.
struct Interior<'a>(Rows<'a>, &'a mut [Lanes<f64>]);

impl Kernel<f64> for Interior<'_> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f64>>(self) {
        let Self(rows @ Rows { matrix, patch, factors, sweep }, x) = self;
        let (n, p) = (matrix.jacobi.space.n(), matrix.jacobi.space.basis.degree);
        for j in 1..n - 1 {
            for i in 1..n - 1 {
                // Only the rows that hold visited coefficients count; on the way forward the boundary is among them.
                let (i, j, visited) = match sweep {
                    Sweep::Forward { .. } if i <= p || i.max(j) + p + 1 >= n => (i, j, 0..n),
                    Sweep::Forward { .. } => (i, j, 0..j + 1),
                    Sweep::Backward { .. } => (n - 1 - i, n - 1 - j, n - 1 - j..n),
                };
                let stored = (patch * n + j) * n + i;
                let [mass, stiffness] = matrix.jacobi.diagonal[stored];
                for part in 0..R::PARTS {
                    let diagonal = R::load(&factors, part).mul_add(R::splat(mass), R::splat(stiffness));
                    let mut value = rows.residual::<R>([i, j], visited.clone(), x, part) / diagonal;
                    if let Sweep::Backward { start } = sweep {
                        value = value + R::load(&start[stored], part);
                    }
                    value.store(&mut x[j * n + i], part);
                }
            }
        }
    }
}

//! The incomplete Cholesky factor as a smoother: it sees skew, anisotropy and poles, and stores about `(2p + 1)²/2`
//! numbers for each coefficient and shift.
//!
//! The order of elimination is the insides of the patches row by row, then the edges, then the vertices. All lanes
//! share one shift.

mod factor;
mod interior;
mod sides;
mod skeleton;

use std::ops::Range;

use self::factor::{Factor, Patterns, more};
use self::interior::Substitution;
use super::smoother::Smoother;
use crate::Result;
use crate::operator::{Operator, Stencils};
use crate::simd::{Kernel, Lanes, PerLane, Real, Register};
use crate::solver::shifts::Shifts;
use crate::space::{FieldVector, InterfaceBuffer, LoadVector, Space, Write, corner_index, side_indices};
use crate::spline::with_degree;
use crate::surface::Side;

/// A large patch is substituted in strips, so that threads can share it. `L⁻¹` decays, so a strip starts from zero this
/// many rows early; the backward substitution is the transpose of that.
const OVERLAP: usize = 12;
/// The spans of a strip: on a surface of few patches, and on others.
const STRIP_SPANS: [usize; 2] = [64, 256];
const FEW_PATCHES: usize = 3;
/// Fewer patches might leave threads idle, so the factors of all shifts are then built side by side.
const PATCHES_FOR_THREADS: usize = 64;

/// The smoother of one level.
pub(super) struct Incomplete {
    patterns: Patterns,
    /// The shift of each factor, and the factor if this level serves it.
    factors: Vec<(f64, Option<Factor>)>,
    current: usize,
    interface: InterfaceBuffer<f32>,
    /// The inner rows of each strip of a patch.
    strips: Vec<Range<usize>>,
    /// The overlap of each strip but a patch's first.
    overlaps: Vec<Lanes<f32>>,
}

impl Incomplete {
    /// With a factor for each of the `shifts` that is `wanted`.
    pub fn new(operator: &Operator, shifts: &[f64], wanted: impl Fn(usize) -> bool) -> Result<Self> {
        let (space, m) = (operator.space(), operator.space().n() - 2);
        let count = (space.basis.spans() / STRIP_SPANS[usize::from(space.domain.owners.len() > FEW_PATCHES)]).max(1);
        let mut smoother = Self {
            patterns: Patterns::new(space),
            factors: shifts.iter().map(|&shift| (shift, None)).collect(),
            current: 0,
            interface: space.interface_buffer(),
            strips: (0..count).map(|k| k * m / count..(k + 1) * m / count).collect(),
            overlaps: vec![Lanes::zero(); space.domain.patches.len() * (count - 1) * OVERLAP * space.n()],
        };
        smoother.build(operator, &Vec::from_iter((0..shifts.len()).filter(|&k| wanted(k))), 0.0)?;
        Ok(smoother)
    }

    fn build(&mut self, operator: &Operator, wanted: &[usize], padding: f64) -> Result<()> {
        let (space, medium) = (operator.space(), &operator.quadrature.medium);
        if !wanted.is_empty() {
            let stencils = Stencils::new(space, medium, space.basis.level)?;
            let together = if space.domain.owners.len() < PATCHES_FOR_THREADS { wanted.len() } else { 1 };
            for group in wanted.chunks(together) {
                let shifts: Vec<f64> = group.iter().map(|&k| medium.total_shift(self.factors[k].0)).collect();
                let factors = Factor::several(space, &self.patterns, &stencils, &shifts, padding)?;
                group.iter().zip(factors).for_each(|(&k, factor)| self.factors[k].1 = Some(factor));
            }
        }
        Ok(())
    }

    fn factor(&self) -> &Factor {
        self.factors[self.current].1.as_ref().expect("the cycle reaches only the levels that have its factor")
    }

    /// The substitution inside all patches, forward if there is a `damping`. Without `x`, that stands in `y`.
    fn substitute(
        &mut self,
        space: &Space,
        damping: Option<&Lanes<f32>>,
        x: Option<&[Lanes<f32>]>,
        (write, y): (Write, &mut [Lanes<f32>]),
    ) {
        let (n, count, shape, mut overlaps) =
            (space.n(), self.strips.len(), self.patterns.shape, std::mem::take(&mut self.overlaps));
        let start = |patch: usize, row: usize| (patch * n + row + 1) * n;
        let overlapped = (0..space.domain.patches.len())
            .flat_map(|patch| self.strips[1..].iter().map(move |rows| start(patch, rows.start - OVERLAP)));
        for (overlap, first) in overlaps.chunks_exact_mut(OVERLAP * n).zip(overlapped.clone()) {
            if damping.is_some() {
                overlap.copy_from_slice(&x.unwrap_or(y)[first..][..OVERLAP * n])
            } else {
                overlap.fill(Lanes::zero())
            }
        }
        let (mut tasks, mut spare) =
            (Vec::with_capacity(count * space.domain.patches.len()), overlaps.chunks_exact_mut(OVERLAP * n));
        for (patch, y) in y.chunks_exact_mut(n * n).enumerate() {
            let mut y = &mut y[n..];
            for rows in &self.strips {
                let overlap = if rows.start > 0 { spare.next() } else { None };
                tasks.push((patch, rows.clone(), y.split_off_mut(..rows.len() * n).unwrap_or_default(), overlap));
            }
        }
        space.domain.threads.each(space.stored(), tasks.into_iter(), |(patch, rows, y, overlap), worker| {
            let (factor, len) = (self.factor().of(&self.patterns, patch).0, (shape.degree + 1) * (shape.side + 2 * shape.degree));
            let ring = worker.scratch.arena(len * size_of::<Lanes<f32>>()).take(len);
            ring.fill(Lanes::zero());
            let early = overlap.map(|overlap| (rows.start - OVERLAP..rows.start, None, overlap, Write::Set));
            let own = Some((rows.clone(), x.map(|x| &x[start(patch, rows.start)..]), y, write));
            for (rows, x, y, write) in if damping.is_some() { [early, own] } else { [own, early] }.into_iter().flatten() {
                with_degree!(shape.degree, P => {
                    f32::dispatch(space.domain.isa, Substitution::<f32, P> { shape, factor, damping, rows, ring, x, y, write })
                });
            }
        });
        for (overlap, first) in overlaps.chunks_exact(OVERLAP * n).zip(overlapped).filter(|_| damping.is_none()) {
            y[first..].iter_mut().zip(overlap).for_each(|(y, value)| *y += value);
        }
        self.overlaps = overlaps;
    }

    /// Solves for the edges and vertices after the forward substitution, and prepares `y` for the backward one. Without
    /// `r`, the loads of the sides stand in `y`.
    fn solve_skeleton(&mut self, space: &Space, damping: &Lanes<f32>, r: Option<&[Lanes<f32>]>, y: &mut [Lanes<f32>]) {
        let (n, domain, Self { patterns, factors, current, interface, .. }) = (space.n(), &space.domain, self);
        let Some(factor) = &factors[*current].1 else { return };
        let patch = |local| Patch { space, patterns, factor, local };
        domain.threads.each_weighted(space.stored(), interface.own(), 4 * (n - 1), |local, loads, _| {
            let vectors = [r.unwrap_or(y), y].map(|vector| space.of_patch(vector, local));
            f32::dispatch(domain.isa, Restrict { patch: patch(local), damping, vectors, loads });
        });
        space.sum_interface(interface, || ());
        factor.skeleton.solve(space, interface);
        domain.threads.each_chunk(y, n * n, |local, y, worker| {
            let values = worker.scratch.arena(4 * n * size_of::<Lanes<f32>>()).take(4 * (n - 1));
            f32::dispatch(domain.isa, Extend { patch: patch(local), interface, values, y });
        });
    }
}

impl Smoother<f32> for Incomplete {
    fn prepare(&mut self, _: &Operator, shifts: &Shifts) {
        self.current = shifts.nearest[0];
    }

    fn set(&mut self, operator: &Operator, damping: &PerLane, r: &LoadVector<f32>, z: &mut FieldVector<f32>) {
        let (space, damping) = (operator.space(), &Lanes::narrow(damping));
        self.substitute(space, Some(damping), Some(r), (Write::Set, z));
        self.solve_skeleton(space, damping, Some(r), z);
        self.substitute(space, None, None, (Write::Set, z));
    }

    fn add(&mut self, operator: &Operator, damping: &PerLane, r: &mut LoadVector<f32>, z: &mut FieldVector<f32>) {
        let (space, n, damping) = (operator.space(), operator.space().n(), &Lanes::narrow(damping));
        self.substitute(space, Some(damping), None, (Write::Set, r));
        self.solve_skeleton(space, damping, None, r);
        self.substitute(space, None, Some(r), (Write::Add, z));
        space.domain.threads.each_chunk(z, n * n, |local, z, _| {
            for index in (0..4).flat_map(|side| side_indices(n, side).chain([corner_index(n, side)])) {
                z[index] += &r[local * n * n + index];
            }
        });
    }

    fn pad(&mut self, operator: &Operator) -> Result<bool> {
        self.build(operator, &[self.current], more(2.0 * self.factor().padding)).map(|()| true)
    }
}

/// One local patch with its part of a factor.
struct Patch<'a> {
    space: &'a Space,
    patterns: &'a Patterns,
    factor: &'a Factor,
    local: usize,
}

/// What the forward substitution leaves of the loads on the sides.
struct Restrict<'a> {
    patch: Patch<'a>,
    damping: &'a Lanes<f32>,
    vectors: [&'a [Lanes<f32>]; 2],
    loads: &'a mut [Lanes<f32>],
}

impl Kernel<f32> for Restrict<'_> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f32>>(self) {
        let Patch { space, patterns, factor, local } = self.patch;
        patterns.of(local).restrict::<f32, R>(factor.of(patterns, local).1, self.damping, self.vectors, self.loads);
        factor.skeleton.restrict::<f32, R>(space, local, self.loads);
    }
}

/// The transpose of [`Restrict`], for the solution in `interface`.
struct Extend<'a> {
    patch: Patch<'a>,
    interface: &'a InterfaceBuffer<f32>,
    values: &'a mut [Lanes<f32>],
    y: &'a mut [Lanes<f32>],
}

impl Kernel<f32> for Extend<'_> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f32>>(self) {
        let Patch { space, patterns, factor, local } = self.patch;
        let (m, skeleton) = (space.n() - 2, &space.domain.skeleton);
        for side in 0..4 {
            self.values[4 * m + side] = self.interface.vertices[skeleton.corners[local][side] as usize];
            if let Side::Edge { edge, reversed } = skeleton.sides[local][side] {
                (0..m).for_each(|k| self.values[side * m + k] = *self.interface.on_side(edge, reversed, k));
            }
        }
        patterns.of(local).extend::<f32, R>(factor.of(patterns, local).1, self.values, self.y);
    }
}

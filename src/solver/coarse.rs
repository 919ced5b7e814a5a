//! The direct solve on the coarsest level, which every rank does for the whole surface.

use std::sync::Mutex;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::supernodal::SupernodalLltRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Par, Side};

use super::constants::Floating;
use crate::operator::{Assembler, Matrices, Medium};
use crate::parallel::{Buffer, Kernel, LANES, Lanes, PerLane, Real, Register, Scratch, lock};
use crate::space::{Field, Fixed, Load, Numbering, Space, corner_index, side_indices};
use crate::surface;
use crate::{Error, Result};

/// The lanes that one task solves for.
const TASK_LANES: usize = 8;
/// A diagonal entry is raised by this share of itself, so that rounding cannot make a nearly singular matrix indefinite.
const NUDGE: f64 = 4.0 * f64::EPSILON;

/// Cholesky factors of `A + σM` for a list of shifts.
pub(super) struct Coarse {
    space: Space,
    symbolic: SymbolicCholesky<usize>,
    factors: Vec<Buffer<f64>>,
    /// The row in the factors of each coefficient of each patch of the surface. Fixed ones get the row after the last.
    rows: Vec<u32>,
    /// The summed loads, and the solution.
    vectors: [Vec<Lanes<f64>>; 2],
}

impl Coarse {
    /// The matrices are integrated by the rule of `level`.
    pub fn new(space: &Space, medium: &Medium, level: u32, floating: &Floating, shifts: &[f64]) -> Result<Self> {
        let (domain, n) = (&space.domain, space.n());
        let numbering = Numbering::new(&domain.surface, space.basis);
        let matrices = Assembler::new(medium, space.basis, level, domain.isa).matrices(
            &domain.surface,
            &numbering,
            &domain.threads,
        );
        let dofs: Vec<u64> = (0..domain.owners.len()).flat_map(|patch| numbering.dof_map(patch)).collect();
        let fixed = fixed_dofs(space, &dofs, numbering.dofs());
        let mut floors = vec![0.0; fixed.len()];
        for (patch, dofs) in dofs.chunks_exact(n * n).enumerate() {
            dofs.iter().for_each(|&dof| floors[dof as usize] = floating.least_shift(patch));
        }

        let size = fixed.len();
        let pattern = SymbolicSparseColMatRef::new_checked(size, size, &matrices.starts, None, &matrices.rows);
        let params = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            ..Default::default()
        };
        let symbolic =
            factorize_symbolic_cholesky(pattern, Side::Lower, SymmetricOrdering::Amd, params).map_err(failure)?;
        let factors = domain.threads.map(shifts.len(), |k| {
            let values = shifted(&matrices, medium.mass_factor(shifts[k]) / medium.unit_area, &floors, &fixed);
            factorise(&symbolic, SparseColMatRef::new(pattern, &values))
        });
        let row =
            |dof: usize| if fixed[dof] { size } else { symbolic.perm().map_or(dof, |order| order.arrays().1[dof]) };
        Ok(Self {
            space: space.clone(),
            rows: dofs.iter().map(|&dof| row(dof as usize) as u32).collect(),
            factors: factors.into_iter().collect::<Result<_>>()?,
            symbolic,
            vectors: [0; 2].map(|_| vec![Lanes::zero(); size + 1]),
        })
    }

    /// `z = scale · (A + σM)⁻¹ r`, where each lane names the place of its σ in the list. A scale of 0 skips the lane.
    pub fn solve<T: Real>(&mut self, factor_of: &[usize; LANES], scale: &PerLane, r: &Load<T>, z: &mut Field<T>) {
        let (domain, len) = (&self.space.domain, self.space.n().pow(2));
        let [load, solution] = &mut self.vectors;
        let gathered = (domain.ranks.size() > 1).then(|| domain.ranks.all_gather(r));
        let mut parts: Vec<_> = match &gathered {
            Some(parts) => parts.iter().map(|part| part.chunks_exact(len)).collect(),
            None => vec![r.chunks_exact(len)],
        };
        load.fill(Lanes::zero());
        domain.isa.vectorise(
            #[inline(always)]
            || {
                for (rows, &owner) in self.rows.chunks_exact(len).zip(&domain.owners) {
                    for (&row, value) in rows.iter().zip(parts[owner as usize].next().unwrap_or_default()) {
                        load[row as usize] += &Lanes(value.widen());
                    }
                }
            },
        );

        let mut tasks: Vec<_> =
            (0..LANES).filter(|&lane| scale[lane] != 0.0).map(|lane| (factor_of[lane], lane / TASK_LANES)).collect();
        tasks.sort_unstable();
        tasks.dedup();
        let SymbolicCholeskyRaw::Supernodal(structure) = self.symbolic.raw() else {
            unreachable!("supernodes are forced")
        };
        let (size, shared) = (load.len() - 1, Mutex::new(&mut solution[..]));
        domain.threads.each(4 * size, tasks.into_iter(), |(factor, group), worker| {
            let wanted = factor_of.map(|own| own == factor);
            let factor = SupernodalLltRef::new(structure, &self.factors[factor]);
            let scratch = &mut worker.scratch;
            f64::dispatch(
                domain.isa,
                Substitution { factor, group, wanted, load: &load[..size], solution: &shared, scratch },
            );
        });
        domain.threads.each_chunk(z, len, |local, z, _| {
            domain.isa.vectorise(
                #[inline(always)]
                || {
                    for (z, &row) in z.iter_mut().zip(&self.rows[domain.patches[local] * len..]) {
                        *z = Lanes::from_fn(|lane| scale[lane] * solution[row as usize].0[lane]);
                    }
                },
            );
        });
    }
}

fn failure(cause: impl std::fmt::Debug) -> Error {
    Error::Failed(format!(
        "the coarsest level cannot be factorised ({cause:?}): the surface has degenerate patches, or kappa is too small for it"
    ))
}

/// Which coefficients a Dirichlet condition holds, given the numbers of all patches' coefficients.
fn fixed_dofs(space: &Space, dofs: &[u64], count: usize) -> Vec<bool> {
    let (n, domain, mut fixed) = (space.n(), &space.domain, vec![false; count]);
    let topology = domain.surface.topology();
    for (patch, dofs) in dofs.chunks_exact(n * n).enumerate().filter(|_| domain.fixed == Fixed::FreeEdges) {
        for k in 0..4 {
            fixed[dofs[corner_index(n, k)] as usize] =
                domain.skeleton.fixed_vertices[topology.corners[patch][k] as usize];
            if matches!(topology.sides[patch][k], surface::Side::Edge { edge, .. } if topology.edges[edge as usize].sides == 1)
            {
                side_indices(n, k).for_each(|index| fixed[dofs[index] as usize] = true);
            }
        }
    }
    fixed
}

/// The entries of `S + max(shift, floor) M`, with the identity for fixed coefficients.
fn shifted(matrices: &Matrices, shift: f64, floors: &[f64], fixed: &[bool]) -> Vec<f64> {
    let mut values = Vec::with_capacity(matrices.rows.len());
    for (column, range) in matrices.starts.windows(2).enumerate() {
        for (&row, [mass, stiffness]) in matrices.rows[range[0]..range[1]].iter().zip(&matrices.values[range[0]..]) {
            let value = stiffness + shift.max(floors[column]) * mass;
            values.push(match (fixed[row] || fixed[column], row == column) {
                (true, diagonal) => f64::from(u8::from(diagonal)),
                (false, true) => value * (1.0 + NUDGE),
                (false, false) => value,
            });
        }
    }
    values
}

fn factorise(symbolic: &SymbolicCholesky<usize>, matrix: SparseColMatRef<usize, f64>) -> Result<Buffer<f64>> {
    let mut values = Buffer::zeroed(symbolic.len_val())?;
    let room = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
    let mut room = MemBuffer::try_new(room).map_err(failure)?;
    let stack = MemStack::new(&mut room);
    symbolic
        .factorize_numeric_llt(
            &mut values,
            matrix,
            Side::Lower,
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .map_err(failure)?;
    Ok(values)
}

/// `L⁻ᵀ L⁻¹` for one group of lanes. With the lanes in a register, small supernodes cost no more than their entries.
struct Substitution<'a, 'b> {
    factor: SupernodalLltRef<'a, usize, f64>,
    group: usize,
    wanted: [bool; LANES],
    load: &'a [Lanes<f64>],
    solution: &'a Mutex<&'b mut [Lanes<f64>]>,
    scratch: &'a mut Scratch,
}

impl Kernel<f64> for Substitution<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f64>>(self) {
        let (size, width) = (self.load.len(), LANES / R::PARTS);
        let mut arena = self.scratch.arena(2 * size * size_of::<R>());
        let (x, front) = (arena.take::<R>(size), arena.take::<R>(size));
        for part in self.group * TASK_LANES / width..(self.group + 1) * TASK_LANES / width {
            let wanted = &self.wanted[part * width..][..width];
            if !wanted.contains(&true) {
                continue;
            }
            for (x, load) in x.iter_mut().zip(self.load) {
                *x = R::load(load, part);
            }
            let count = self.factor.symbolic().n_supernodes();
            for index in 0..count {
                Supernode::new(self.factor, index).forward(x, front);
            }
            for index in (0..count).rev() {
                Supernode::new(self.factor, index).backward(x, front);
            }
            let mut lanes = Lanes::zero();
            for (solution, x) in lock(self.solution).iter_mut().zip(&*x) {
                x.store(&mut lanes, part);
                for lane in (part * width..).zip(wanted).filter(|(_, wanted)| **wanted).map(|(lane, _)| lane) {
                    solution.0[lane] = lanes.0[lane];
                }
            }
        }
    }
}

/// Adjacent columns of `L` with one pattern: a dense triangle, and dense rows below it.
struct Supernode<'a> {
    start: usize,
    columns: usize,
    pattern: &'a [usize],
    values: faer::MatRef<'a, f64>,
}

impl<'a> Supernode<'a> {
    #[inline(always)]
    fn new(factor: SupernodalLltRef<'a, usize, f64>, index: usize) -> Self {
        let node = factor.supernode(index);
        Self { start: node.start(), columns: node.val().ncols(), pattern: node.pattern(), values: node.val() }
    }

    #[inline(always)]
    fn column(&self, column: usize) -> &'a [f64] {
        self.values.col(column).try_as_col_major().map_or(&[], |column| column.as_slice())
    }

    /// The entries of `x` in this supernode's rows, side by side.
    #[inline(always)]
    fn gather<'f, R: Copy>(&self, x: &[R], front: &'f mut [R]) -> &'f mut [R] {
        let front = &mut front[..self.columns + self.pattern.len()];
        front[..self.columns].copy_from_slice(&x[self.start..][..self.columns]);
        front[self.columns..].iter_mut().zip(self.pattern).for_each(|(entry, &row)| *entry = x[row]);
        front
    }

    #[inline(always)]
    fn forward<R: Register<f64>>(&self, x: &mut [R], front: &mut [R]) {
        let front = self.gather(x, front);
        for c in 0..self.columns {
            let column = self.column(c);
            x[self.start + c] = front[c] * R::splat(1.0 / column[c]);
            let known = R::zero() - x[self.start + c];
            for (entry, &weight) in front[c + 1..].iter_mut().zip(&column[c + 1..]) {
                *entry = R::splat(weight).mul_add(known, *entry);
            }
        }
        front[self.columns..].iter().zip(self.pattern).for_each(|(&entry, &row)| x[row] = entry);
    }

    #[inline(always)]
    fn backward<R: Register<f64>>(&self, x: &mut [R], front: &mut [R]) {
        let front = self.gather(x, front);
        for c in (0..self.columns).rev() {
            let (column, mut sums) = (self.column(c), [R::zero(); 4]);
            for (&entry, &weight) in front[c + 1..].iter().zip(&column[c + 1..]).rev() {
                sums = [sums[1], sums[2], sums[3], R::splat(weight).mul_add(entry, sums[0])];
            }
            front[c] = (front[c] - (sums[0] + sums[1] + sums[2] + sums[3])) * R::splat(1.0 / column[c]);
            x[self.start + c] = front[c];
        }
    }
}

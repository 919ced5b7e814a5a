//! The multifrontal Cholesky factorisation, in double precision, with faer for the dense fronts.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, Par};

use super::panels::{Panels, Pattern, panel_entries, runs};
use crate::Result;
use crate::operator::{Entries, Stencils, SubdomainEntries};
use crate::parallel::lock;
use crate::simd::{Buffer, Real, Scratch};
use crate::solver::frontal::{Direction, Front, Kind, PatchFront, Task, Tree};

/// Below so many multiplications, a call of faer costs more than plain loops.
const SMALL_FRONT: usize = 6000;
/// The update of a front leaves out products of two entries below this share of their pivot, in blocks of more rows
/// than `LEAST_BLOCK`.
const ROOT_EPSILON: f64 = 1e-8;
const LEAST_BLOCK: usize = 32;

/// `S + M_k + factor · M`, patch by patch.
#[derive(Clone, Copy)]
pub(super) struct Matrix<'a> {
    pub entries: &'a Entries,
    pub factor: f64,
    /// The least factor on each local patch.
    pub floors: &'a [f64],
    /// The share by which the diagonal is raised.
    pub nudge: f64,
    /// Entries of the factor below this share of their pivot are not stored.
    pub drop: f64,
}

/// The panels of one shift, task after task. Each task has room for all its entries, and touches only those it keeps.
pub(super) struct Factor<T> {
    entries: Buffer<T>,
    patterns: Vec<Pattern>,
    /// Where the room of each task starts, and where the last ends.
    starts: Vec<usize>,
}

impl<T: Real> Factor<T> {
    pub fn new(tree: &Tree) -> Result<Self> {
        let (tasks, mut starts) = (&tree.schedule.tasks, vec![0]);
        for task in tasks {
            let entries = task.fronts.iter().map(|front| panel_entries(front.pivots as usize, front.size()));
            starts.push(starts[starts.len() - 1] + entries.sum::<usize>());
        }
        let patterns = tasks.iter().map(|_| Pattern::default()).collect();
        Ok(Self { entries: Buffer::zeroed(starts[tasks.len()])?, patterns, starts })
    }

    pub fn panels(&self, task: usize) -> Panels<'_, T> {
        self.patterns[task].panels(&self.entries[self.starts[task]..])
    }
}

/// The entries of a lower triangle, column after column.
fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

/// Fills each factor from its matrix. Returns whether all pivots were positive. Collective.
pub(super) fn factorise<T: Real>(tree: &Tree, work: Vec<(Matrix, &mut Factor<T>)>) -> Result<bool> {
    let (schedule, domain, is_definite) = (&tree.schedule, &tree.space.domain, AtomicBool::new(true));
    let updates = || schedule.tasks.iter().map(|_| Mutex::new(Vec::new())).collect::<Vec<_>>();
    let work: Vec<_> = work
        .into_iter()
        .map(|(matrix, factor)| {
            let patterns = schedule.pieces(&mut factor.patterns, |_| 1);
            (
                matrix,
                schedule.pieces(&mut factor.entries, |task| factor.starts[task + 1] - factor.starts[task]),
                patterns,
                updates(),
            )
        })
        .collect();
    for stage in &schedule.stages {
        work.iter().for_each(|(.., updates)| {
            schedule.exchange(&domain.ranks, (stage, Direction::Up), updates, |task| {
                triangle(schedule.tasks[task].boundary)
            })
        });
        let tasks = work.iter().flat_map(|work| stage.tasks.iter().map(move |&task| (work, task)));
        domain.threads.each(work.len() * tree.space.stored(), tasks, |(work, task), worker| {
            let (matrix, pieces, patterns, updates) = work;
            let mut elimination = Elimination { tree, matrix, stack: Vec::new(), runs: Vec::new(), is_definite: true };
            lock(&patterns[task])[0] =
                elimination.run(&schedule.tasks[task], updates, &mut lock(&pieces[task]), &mut worker.scratch);
            is_definite.fetch_and(elimination.is_definite, Ordering::Relaxed);
            elimination.stack.shrink_to_fit();
            *lock(&updates[task]) = elimination.stack;
        });
    }
    domain.check().map(|()| !domain.ranks.any(!is_definite.into_inner()))
}

/// The work of one task.
struct Elimination<'a> {
    tree: &'a Tree,
    matrix: &'a Matrix<'a>,
    /// The updates that wait for their parents, as lower triangles.
    stack: Vec<f64>,
    /// Where each run of consecutive rows in a map ends.
    runs: Vec<usize>,
    is_definite: bool,
}

impl Elimination<'_> {
    fn run<T: Real>(
        &mut self,
        task: &Task,
        updates: &[Mutex<Vec<f64>>],
        factor: &mut [T],
        scratch: &mut Scratch,
    ) -> Pattern {
        let (tree, space, largest) = (self.tree, &self.tree.space, task.largest);
        let rows = space.subdomains.as_ref().map_or(space.n().pow(2), |_| u16::MAX.into());
        let mut arena = scratch.arena(8 * largest * largest + 4 * rows);
        let (room, positions) = (arena.take::<f64>(largest * largest), arena.take::<u32>(rows));
        let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(largest, Par::Seq, Default::default()));
        let mut pattern = Pattern::default();
        for (index, front) in task.fronts.iter().enumerate() {
            if space.domain.skips(index, front.size().pow(2).max(SMALL_FRONT)) {
                // The parent, which may be on another rank, still expects an update.
                self.stack = vec![0.0; triangle(task.boundary)];
                break;
            } else if let Kind::Import { task } = front.kind {
                self.stack.append(&mut std::mem::take(&mut *lock(&updates[task as usize])));
            } else {
                let (size, pivots) = (front.size(), front.pivots as usize);
                let dense = &mut room[..size * size];
                (0..size).for_each(|column| dense[column * (size + 1)..(column + 1) * size].fill(0.0));
                self.add_entries(front, dense, positions);
                for map in tree.maps(front).rev() {
                    self.extend_add(map, dense, size);
                }
                self.is_definite &= if pivots * size * size < SMALL_FRONT {
                    space.domain.isa.vectorise(
                        #[inline(always)]
                        || eliminate_plainly(dense, pivots, size),
                    )
                } else {
                    eliminate(dense, pivots, size, MemStack::new(&mut memory))
                };
                pattern.pack((dense, pivots, size), self.matrix.drop, factor);
                (pivots..size).for_each(|column| self.stack.extend(&dense[column * (size + 1)..(column + 1) * size]));
            }
        }
        pattern
    }

    /// The entries of the matrix that enter the tree at `front`. `positions` has room for a part, with any content.
    fn add_entries(&self, front: &Front, dense: &mut [f64], positions: &mut [u32]) {
        let Kind::Patch { local, index } = front.kind else { return };
        let (local, own) = (local as usize, &self.tree.patch_fronts[index as usize]);
        own.coefficients.iter().zip(0..).for_each(|(&coefficient, row)| positions[coefficient as usize] = row);
        match self.matrix.entries {
            Entries::OfPatches(stencils) => {
                self.add_stencils((stencils, local), (own, front.values as usize), dense, positions)
            }
            Entries::OfSubdomains(all) => self.add_elements(&all[local], own, dense, positions),
        }
    }

    fn add_elements(&self, entries: &SubdomainEntries, front: &PatchFront, dense: &mut [f64], positions: &[u32]) {
        for (local, rows, values) in front.patches.clone().map(|position| entries.of_patch(position)) {
            let factor = self.matrix.factor.max(self.matrix.floors[local]);
            for (rows, [mass, stiffness]) in rows.iter().zip(values) {
                let [a, b] = rows.map(|row| positions[usize::from(row)] as usize);
                let raised = if a == b { 1.0 + self.matrix.nudge } else { 1.0 };
                dense[a.min(b) * front.coefficients.len() + a.max(b)] += raised * (stiffness + factor * mass);
            }
        }
    }

    /// Adds so many `columns`.
    fn add_stencils(
        &self,
        (stencils, local): (&Stencils, usize),
        (front, columns): (&PatchFront, usize),
        dense: &mut [f64],
        positions: &[u32],
    ) {
        let (stencils, factor) = (stencils.of_patch(local), self.matrix.factor.max(self.matrix.floors[local]));
        let (n, p, rows) = (stencils.basis.size(), stencils.basis.degree, &front.coefficients);
        for (column, &own) in rows[..columns].iter().enumerate() {
            let (own, dense) =
                ([own % n as u32, own / n as u32].map(|k| k as usize), &mut dense[column * rows.len()..]);
            for j in own[1].saturating_sub(p)..n.min(own[1] + p + 1) {
                for i in own[0].saturating_sub(p)..n.min(own[0] + p + 1) {
                    let row = positions[j * n + i] as usize;
                    if row >= column && rows.get(row) == Some(&((j * n + i) as u32)) {
                        let [mass, stiffness] = stencils.between(own, [i, j]);
                        dense[row] = stiffness + factor * mass;
                    }
                }
            }
            dense[column] *= 1.0 + self.matrix.nudge;
        }
    }

    /// Moves the update of a child from the stack into its parent.
    fn extend_add(&mut self, map: &[u32], dense: &mut [f64], size: usize) {
        let start = self.stack.len() - triangle(map.len());
        let mut update = &self.stack[start..];
        if map.is_sorted_by(|a, b| a < b) && map.last() < Some(&(size as u32)) {
            self.runs.clear();
            self.runs.extend((1..=map.len()).filter(|&end| map.get(end) != Some(&(map[end - 1] + 1))));
            let mut runs = &self.runs[..];
            self.tree.space.domain.isa.vectorise(
                #[inline(always)]
                || {
                    for (column, &target) in map.iter().enumerate() {
                        runs = &runs[usize::from(runs[0] == column)..];
                        let (target, mut row) = (&mut dense[target as usize * size..], column);
                        for &end in runs {
                            let values = update.split_off(..end - row).unwrap_or_default();
                            target[map[row] as usize..].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
                            row = end;
                        }
                    }
                },
            );
        } else {
            // The sides of a patch may be reversed, fixed, collapsed or joined to each other.
            for (column, &b) in map.iter().enumerate() {
                let values = update.split_off(..map.len() - column).unwrap_or_default();
                for (k, (&a, value)) in
                    map[column..].iter().zip(values).enumerate().filter(|(_, (a, _))| (b.max(**a) as usize) < size)
                {
                    dense[a.min(b) as usize * size + a.max(b) as usize] +=
                        if a == b && k > 0 { 2.0 * value } else { *value };
                }
            }
        }
        self.stack.truncate(start);
    }
}

/// `[A₁₁ ·; A₂₁ A₂₂]` becomes `[L₁₁ ·; L₂₁ A₂₂ − L₂₁ L₂₁ᵀ]`, if it is positive definite.
fn eliminate(dense: &mut [f64], pivots: usize, size: usize, memory: &mut MemStack) -> bool {
    let (mut diagonal, _, mut below, mut update) =
        MatMut::from_column_major_slice_mut(dense, size, size).split_at_mut(pivots, pivots);
    if cholesky_in_place(diagonal.rb_mut(), Default::default(), Par::Seq, memory, Default::default()).is_err() {
        return false;
    }
    solve_lower_triangular_in_place(diagonal.rb(), below.rb_mut().transpose_mut(), Par::Seq);
    let (lower, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    let is_large = |row: usize| (0..pivots).rev().any(|k| below[(row, k)].abs() > ROOT_EPSILON * diagonal[(k, k)]);
    let matters = |row: usize| row == 0 || row + 1 == size - pivots || is_large(row);
    let cuts: Vec<_> = runs(size - pivots, LEAST_BLOCK, matters).flat_map(|run| [run.start, run.end]).collect();
    // Every other block is negligible, and the product of two such is below rounding.
    let blocks = || cuts.windows(2).map(|ends| ends[0]..ends[1]).enumerate();
    for (i, rows) in blocks() {
        for (_, columns) in blocks().filter(|&(k, _)| k <= i && (i % 2 == 0 || k % 2 == 0)) {
            let block = update.rb_mut().submatrix_mut(rows.start, columns.start, rows.len(), columns.len());
            let [left, right] = [&rows, &columns].map(|run| below.rb().subrows(run.start, run.len()));
            let shape = if rows == columns { lower } else { whole };
            matmul(block, shape, Accum::Add, left, whole, right.transpose(), whole, -1.0, Par::Seq);
        }
    }
    true
}

/// As [`eliminate`].
#[inline(always)]
fn eliminate_plainly(dense: &mut [f64], pivots: usize, size: usize) -> bool {
    for pivot in 0..pivots {
        let (own, later) = dense[pivot * size..].split_at_mut(size);
        let inverse = 1.0 / own[pivot].sqrt();
        if !inverse.is_normal() {
            return false;
        }
        own[pivot..].iter_mut().for_each(|entry| *entry *= inverse);
        for (column, entries) in (pivot + 1..).zip(later.chunks_exact_mut(size)) {
            entries[column..].iter_mut().zip(&own[column..]).for_each(|(entry, value)| *entry -= own[column] * value);
        }
    }
    true
}

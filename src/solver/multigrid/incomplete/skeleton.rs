//! The factors of the borders, edges and vertices: multifrontal along the tree, with sparse fronts.

use std::sync::Mutex;

use super::elimination::{Column, Elimination, Entry, Matrix};
use super::rows::Rows;
use crate::parallel::lock;
use crate::simd::{Kernel, Lanes, Real, Register};
use crate::solver::frontal::{Direction, Kind, Task, Tree};

/// In the place of the second row, this marks an entry that holds part of the first row's energy in its softest
/// direction.
pub(super) const SOFTNESS: u32 = u32::MAX;
/// The fronts do not know the matrix's own entries from fill. They are few, and take a drop tolerance lower by this.
const TIGHTER: f32 = 0.03;

/// For each task, the rows of each of so many `shifts`. `borders` has what the strips of each local patch have left.
pub(super) fn factorise(tree: &Tree, borders: &[Mutex<Vec<Entry>>], shifts: usize, drop: f32) -> Vec<Vec<Rows<u32>>> {
    let (schedule, domain) = (&tree.schedule, &tree.space.domain);
    let updates = Vec::from_iter(schedule.tasks.iter().map(|_| Mutex::<Vec<Entry>>::default()));
    let factors = Vec::from_iter(schedule.tasks.iter().map(|_| Mutex::default()));
    for stage in &schedule.stages {
        let lengths = Vec::from_iter(updates.iter().map(|update| Mutex::new(vec![lock(update).len() as u64])));
        schedule.exchange(&domain.ranks, (stage, Direction::Up), &lengths, |_| 1);
        schedule.exchange(&domain.ranks, (stage, Direction::Up), &updates, |task| lock(&lengths[task])[0] as usize);
        domain.threads.each(tree.space.stored(), stage.tasks.iter(), |&task, _| {
            let work = Factorisation {
                tree,
                task: &schedule.tasks[task],
                borders,
                updates: &updates,
                shifts,
                drop: TIGHTER * drop,
            };
            (*lock(&factors[task]), *lock(&updates[task])) = f32::dispatch(domain.isa, work);
        });
    }
    factors.iter().map(|rows| std::mem::take(&mut *lock(rows))).collect()
}

struct Factorisation<'a> {
    tree: &'a Tree,
    task: &'a Task,
    borders: &'a [Mutex<Vec<Entry>>],
    updates: &'a [Mutex<Vec<Entry>>],
    shifts: usize,
    drop: f32,
}

impl Kernel<f32> for Factorisation<'_> {
    /// The rows of each shift, and the update of the last front.
    type Output = (Vec<Rows<u32>>, Vec<Entry>);

    #[inline(always)]
    fn run<R: Register<f32>>(self) -> Self::Output {
        let (mut elimination, mut stack) = (Elimination::default(), Vec::<Vec<Entry>>::new());
        let mut matrix =
            FrontMatrix { factors: (0..self.shifts).map(|_| Rows::default()).collect(), ..FrontMatrix::default() };
        let mut map = vec![0; self.tree.space.n().pow(2)];
        for front in self.task.fronts.iter().take_while(|_| !self.tree.space.domain.monitor.is_stopped()) {
            matrix.start(front.pivots, front.size());
            match front.kind {
                Kind::Import { task } => {
                    stack.push(std::mem::take(&mut lock(&self.updates[task as usize])));
                    continue;
                }
                Kind::Patch { local, .. } => {
                    self.tree.coefficients(front).1.iter().zip(0..).for_each(|(&index, row)| map[index as usize] = row);
                    matrix.add(std::mem::take(&mut lock(&self.borders[local as usize])), &map);
                }
                Kind::Separator => {
                    let children = stack.split_off(stack.len() - front.children[1] as usize);
                    children.into_iter().zip(self.tree.maps(front)).for_each(|(update, map)| matrix.add(update, map));
                }
            }
            let mut thresholds = std::mem::take(&mut matrix.softness);
            for softness in &mut thresholds {
                *softness = softness.zip(softness, |softness, _| (self.drop * softness).sqrt());
            }
            elimination.run::<R>(&mut matrix, front.pivots as usize, &thresholds);
            stack.push(std::mem::take(&mut matrix.update));
        }
        let update = stack.pop().filter(|_| !self.tree.space.domain.monitor.was_stopped());
        matrix.factors.iter_mut().for_each(Rows::shrink_to_fit);
        (matrix.factors, update.unwrap_or_default())
    }
}

#[derive(Default)]
struct FrontMatrix {
    pivots: u32,
    /// The entries in the columns of the pivots, and for each such column its places among them.
    entries: Vec<Entry>,
    columns: Vec<Vec<u32>>,
    softness: Vec<Lanes<f32>>,
    /// By the rows of the boundary.
    update: Vec<Entry>,
    factors: Vec<Rows<u32>>,
    offsets: Vec<u32>,
}

impl FrontMatrix {
    fn start(&mut self, pivots: u32, size: usize) {
        (self.pivots, self.softness) = (pivots, vec![Lanes::zero(); size]);
        self.entries.clear();
        self.columns.iter_mut().take(pivots as usize).for_each(Vec::clear);
        self.columns.resize_with(self.columns.len().max(pivots as usize), Vec::new);
    }

    /// Takes in the update of a child. The sides of a patch may be reversed, fixed, collapsed or joined to each other.
    #[inline(always)]
    fn add(&mut self, update: Vec<Entry>, map: &[u32]) {
        let size = self.softness.len() as u32;
        self.update.reserve(update.len());
        for Entry { at: [first, second], values } in update {
            let (a, b) = (map[first as usize], if second == SOFTNESS { 0 } else { map[second as usize] });
            let values =
                if a == b && first != second && second != SOFTNESS { values.map(|value| 2.0 * value) } else { values };
            if a.max(b) >= size {
                continue;
            } else if second == SOFTNESS {
                self.softness[a as usize] += &Lanes(values);
                self.update.extend(a.checked_sub(self.pivots).map(|row| Entry { at: [row, SOFTNESS], values }));
            } else if a.min(b) < self.pivots {
                self.columns[a.min(b) as usize].push(self.entries.len() as u32);
                self.entries.push(Entry { at: [a.min(b), a.max(b)], values });
            } else {
                self.update.push(Entry { at: [a - self.pivots, b - self.pivots], values });
            }
        }
    }
}

impl Matrix for FrontMatrix {
    #[inline(always)]
    fn column(&mut self, k: usize, column: &mut Column) -> usize {
        if k < self.pivots as usize {
            column.entry(k as u32);
            for Entry { at, values } in self.columns[k].iter().map(|&place| &self.entries[place as usize]) {
                *column.entry(at[1]) += &Lanes(*values);
            }
        }
        0
    }

    #[inline(always)]
    fn row(&mut self, k: usize, inverse: &Lanes<f32>, columns: &[u32], values: &[Lanes<f32>]) {
        self.offsets.clear();
        self.offsets.extend(columns.iter().map(|&column| k as u32 - column));
        for (lane, rows) in self.factors.iter_mut().enumerate() {
            rows.push(inverse.0[lane], &self.offsets, (values, lane));
        }
    }

    #[inline(always)]
    fn update(&mut self, entry: Entry) {
        self.update.push(Entry { at: entry.at.map(|row| row - self.pivots), ..entry });
    }
}

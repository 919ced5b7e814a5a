//! The multifrontal order of elimination, and the substitutions along it, for complete and for incomplete factors.
//!
//! A rank eliminates the inside of its own patches, and then the separators between them. Only the few fronts whose
//! patches lie on several ranks need messages, and no rank holds a whole factor.

mod patch;
mod schedule;
mod subdomain;
mod substitute;
mod tree;

use std::sync::Mutex;

pub(super) use self::patch::{PatchFront, dissect};
use self::schedule::Stage;
pub(super) use self::schedule::{Direction, Front, Kind, Task};
use self::substitute::Substitution;
pub(super) use self::substitute::{FrontFactors, Pass};
pub(super) use self::tree::Tree;
use crate::Result;
use crate::parallel::lock;
use crate::simd::{Buffer, Lanes, Real};

/// A tree with a vector in its order.
pub(super) struct Fronts<T> {
    pub tree: Tree,
    /// The rows of all `pivots`, task after task, and then the copies on the sides of the patches.
    pub y: Buffer<Lanes<T>>,
    pub pivots: usize,
    updates: Vec<Mutex<Vec<Lanes<T>>>>,
}

impl<T: Real> Fronts<T> {
    pub fn new(tree: Tree) -> Result<Self> {
        let tasks = &tree.schedule.tasks;
        let y =
            tree.space.domain.ranks.agree(Buffer::zeroed(tasks.iter().map(|task| task.pivots + task.sides).sum()))?;
        let updates = tasks.iter().map(|_| Mutex::default()).collect();
        Ok(Self { y, pivots: tasks.iter().map(|task| task.pivots).sum(), updates, tree })
    }

    /// Each stored coefficient that a front takes in, with its row in `y`.
    pub fn places(&self) -> impl Iterator<Item = (usize, usize)> {
        let (mut row, mut side) = (0, self.pivots);
        self.tree.schedule.tasks.iter().flat_map(|task| &task.fronts).flat_map(move |front| {
            let ((start, coefficients), rows) =
                (self.tree.coefficients(front), (row..row + front.pivots as usize).chain(side..));
            (row, side) = (row + front.pivots as usize, side + front.sides());
            coefficients.iter().map(move |&k| start + k as usize).zip(rows)
        })
    }

    /// `yᵀ y` of the latest forward substitution, on the rank that has the root.
    pub fn take_squares(&self) -> Option<Lanes<T>> {
        lock(&self.updates[self.tree.schedule.root?]).pop()
    }

    /// With the `factors` of each task. Without them, the pass only sums or copies the shared coefficients.
    pub fn substitute<F: FrontFactors<T>>(&mut self, factors: impl Fn(usize) -> Option<F> + Sync, pass: Pass<T>) {
        let (tree, updates, tasks) = (&self.tree, &self.updates[..], &self.tree.schedule.tasks);
        let (schedule, domain, (y, sides)) = (&tree.schedule, &tree.space.domain, self.y.split_at_mut(self.pivots));
        let (ys, sides) =
            (schedule.pieces(y, |task| tasks[task].pivots), schedule.pieces(sides, |task| tasks[task].sides));
        let run = |stage: &Stage| {
            let size = if stage.tasks.len() > 1 { tree.space.stored() } else { 0 };
            domain.threads.each(size, stage.tasks.iter(), |&task, worker| {
                let stack = worker.scratch.arena(tasks[task].stack * size_of::<Lanes<T>>()).take(tasks[task].stack);
                let pass = match pass {
                    Pass::ForwardOrdered(load) => {
                        Pass::ForwardOrdered(&load[tasks[..task].iter().map(|task| task.pivots).sum()..])
                    }
                    other => other,
                };
                let (y, sides, factor) = (&mut lock(&ys[task]), &mut lock(&sides[task]), factors(task));
                T::dispatch(domain.isa, Substitution { tree, task, factor, pass, y, sides, updates, stack });
            });
        };
        if let Pass::Forward(_) | Pass::ForwardOrdered(_) = pass {
            for stage in &schedule.stages {
                schedule.exchange(&domain.ranks, (stage, Direction::Up), updates, |task| tasks[task].boundary + 1);
                run(stage);
            }
        } else {
            for stage in schedule.stages.iter().rev() {
                run(stage);
                schedule.exchange(&domain.ranks, (stage, Direction::Down), updates, |task| tasks[task].boundary);
            }
        }
    }
}

//! Which thread works on which fronts, and what travels between ranks.
//!
//! A front sums the updates of its children in their order, wherever those were computed, so the schedule changes no
//! bit.

use std::collections::BTreeMap;
use std::sync::Mutex;

use bytemuck::Pod;

use crate::parallel::{Communicator, lock};
use crate::space::Space;

/// Subtrees are so small that each thread has about this many. More would lengthen the serial top of the tree.
const SUBTREES_PER_THREAD: usize = 4;

/// A dense block of the factor: its pivots are eliminated, which leaves an update on its boundary.
#[derive(Clone, Copy)]
pub(in crate::solver) struct Front {
    pub pivots: u32,
    pub boundary: u32,
    /// The first rows that have a place in the solution: the pivots, or all in the last front of a patch.
    pub values: u32,
    /// Where the maps of its children start, and their number.
    pub children: [u32; 2],
    pub kind: Kind,
}

#[derive(Clone, Copy)]
pub(in crate::solver) enum Kind {
    /// Inside a local patch or subdomain.
    Patch {
        local: u32,
        index: u32,
    },
    Separator,
    /// Stands for the last front of another task.
    Import {
        task: u32,
    },
}

/// Fronts in postorder, for one thread. The task of a subtree on another rank has none.
pub(in crate::solver) struct Task {
    pub fronts: Vec<Front>,
    /// That of its last front.
    pub boundary: usize,
    /// The sums over its fronts.
    pub pivots: usize,
    pub sides: usize,
    /// The size of its largest front.
    pub largest: usize,
    /// The rows that a substitution has in use at one time, at most.
    pub stack: usize,
}

/// Tasks that are independent of each other, with the messages that they wait for on the way up.
#[derive(Default)]
pub(in crate::solver) struct Stage {
    pub tasks: Vec<usize>,
    /// The other rank and the task: from this rank up to a parent, and up from a child to this rank.
    outgoing: Vec<(usize, usize)>,
    incoming: Vec<(usize, usize)>,
}

pub(in crate::solver) struct Schedule {
    pub tasks: Vec<Task>,
    /// From the leaves to the root.
    pub stages: Vec<Stage>,
    /// The task with the root of the tree, on the rank that has it.
    pub root: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::solver) enum Direction {
    Up,
    Down,
}

/// A subtree whose parent is still to come.
pub(in crate::solver) struct Subtree {
    owner: u32,
    boundary: u32,
    /// Its pivots on this rank.
    pivots: usize,
    /// The height of its root above the subtrees that lie on one rank, and else above those of one thread.
    stage: [u32; 2],
    /// Where its fronts start among those that have no task yet.
    start: usize,
}

pub(in crate::solver) struct Scheduler {
    rank: u32,
    /// The most pivots in a subtree of one thread.
    limit: usize,
    pending: Vec<Front>,
    tasks: Vec<Task>,
    stages: BTreeMap<[u32; 2], Stage>,
}

impl Front {
    pub fn size(&self) -> usize {
        (self.pivots + self.boundary) as usize
    }

    /// The rows of its boundary that have a place in the solution.
    pub fn sides(&self) -> usize {
        (self.values - self.pivots) as usize
    }
}

impl Scheduler {
    /// For about so many `pivots` on this rank.
    pub fn new(space: &Space, pivots: usize) -> Self {
        let threads = space.domain.threads.sharing(pivots);
        let limit = if threads > 1 { pivots / (SUBTREES_PER_THREAD * threads) } else { usize::MAX };
        let rank = space.domain.ranks.rank() as u32;
        Self { rank, limit, pending: Vec::new(), tasks: Vec::new(), stages: BTreeMap::new() }
    }

    pub fn owns(&self, subtree: &Subtree) -> bool {
        subtree.owner == self.rank
    }

    /// A patch of another rank.
    pub fn remote(&self, owner: u32, boundary: u32) -> Subtree {
        Subtree { owner, boundary, pivots: 0, stage: [0; 2], start: self.pending.len() }
    }

    /// Puts `front` above the latest subtrees.
    pub fn join(&mut self, children: Vec<Subtree>, front: Front) -> Subtree {
        let (owner, start) =
            children.first().map_or((self.rank, self.pending.len()), |first| (first.owner, first.start));
        let pivots = front.pivots as usize + children.iter().map(|child| child.pivots).sum::<usize>();
        let above = |k: usize| children.iter().map(|child| child.stage[k] + 1).max().unwrap_or(0);
        let stage = match children.iter().any(|child| child.owner != owner || child.stage[0] > 0) {
            true => [above(0), 0],
            false if owner == self.rank && pivots > self.limit => [0, above(1)],
            false => [0, 0],
        };
        if stage != [0, 0] {
            self.import(&children, owner, stage);
        }
        self.pending.extend((owner == self.rank).then_some(front));
        Subtree { owner, boundary: front.boundary, pivots, stage, start }
    }

    /// Makes tasks of `children`, for a parent of this owner and stage.
    fn import(&mut self, children: &[Subtree], owner: u32, stage: [u32; 2]) {
        let concerned = |child: &&Subtree| [owner, child.owner].contains(&self.rank);
        let concerned: Vec<_> = children.iter().filter(concerned).collect();
        let mut tasks: Vec<_> = concerned.iter().rev().map(|child| self.task(child)).collect();
        tasks.reverse();
        for (child, task) in concerned.into_iter().zip(tasks) {
            let stage = self.stages.entry(stage).or_default();
            if owner != self.rank {
                stage.outgoing.push((owner as usize, task));
                continue;
            }
            stage.incoming.extend((child.owner != owner).then_some((child.owner as usize, task)));
            let kind = Kind::Import { task: task as u32 };
            self.pending.push(Front { pivots: 0, boundary: child.boundary, values: 0, children: [0; 2], kind });
        }
    }

    /// Makes a task of the latest subtree.
    fn task(&mut self, subtree: &Subtree) -> usize {
        let fronts = self.pending.split_off(subtree.start);
        if !fronts.is_empty() {
            self.stages.entry(subtree.stage).or_default().tasks.push(self.tasks.len());
        }
        self.tasks.push(Task {
            boundary: subtree.boundary as usize,
            pivots: fronts.iter().map(|front| front.pivots as usize).sum(),
            sides: fronts.iter().map(Front::sides).sum(),
            largest: fronts.iter().map(Front::size).max().unwrap_or(0),
            stack: stack(&fronts),
            fronts,
        });
        self.tasks.len() - 1
    }

    pub fn finish(mut self, root: Subtree) -> Schedule {
        let root = self.owns(&root).then(|| self.task(&root));
        Schedule { tasks: self.tasks, stages: self.stages.into_values().collect(), root }
    }
}

/// On the way up, a front lies above the updates of its children; on the way down, above its ancestors.
fn stack(fronts: &[Front]) -> usize {
    // For each subtree: the rows of its update, and those that it needs.
    let mut subtrees: Vec<[usize; 2]> = Vec::new();
    for front in fronts {
        let (mut below, mut most) = (0, 0);
        for [update, needed] in subtrees.drain(subtrees.len() - front.children[1] as usize..) {
            (below, most) = (below + update, most.max(below + needed));
        }
        subtrees.push([front.boundary as usize + 1, most.max(below) + front.size() + 1]);
    }
    subtrees.pop().map_or(0, |[_, needed]| needed)
}

impl Schedule {
    /// One piece of `data` for each task.
    pub fn pieces<'a, X>(&self, mut data: &'a mut [X], len: impl Fn(usize) -> usize) -> Vec<Mutex<&'a mut [X]>> {
        (0..self.tasks.len()).map(|task| Mutex::new(data.split_off_mut(..len(task)).unwrap_or_default())).collect()
    }

    /// Moves the `updates` of the tasks at which the tree passes from one rank to another. `len` gives the size of
    /// one that arrives.
    pub fn exchange<X: Pod>(
        &self,
        ranks: &Communicator,
        (stage, direction): (&Stage, Direction),
        updates: &[Mutex<Vec<X>>],
        len: impl Fn(usize) -> usize,
    ) {
        let [from, to] = if direction == Direction::Up {
            [&stage.outgoing, &stage.incoming]
        } else {
            [&stage.incoming, &stage.outgoing]
        };
        let sent: Vec<_> =
            from.iter().map(|&(rank, task)| (rank, std::mem::take(&mut *lock(&updates[task])))).collect();
        let mut received: Vec<_> = to.iter().map(|&(_, task)| vec![X::zeroed(); len(task)]).collect();
        let sends: Vec<_> = sent.iter().map(|(rank, update)| (*rank, &update[..])).collect();
        let mut receives: Vec<_> =
            to.iter().zip(&mut received).map(|(&(rank, _), update)| (rank, &mut update[..])).collect();
        ranks.exchange(&sends, &mut receives, || ());
        to.iter().zip(received).for_each(|(&(_, task), update)| *lock(&updates[task]) = update);
    }
}

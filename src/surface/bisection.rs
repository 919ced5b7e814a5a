//! Recursive bisection of the graph of patches. It orders the patches for nested dissection and for the ranks.

use std::ops::Range;

use rayon::prelude::*;

use super::{Side, Surface};
use crate::Result;
use crate::monitor::Monitor;

const NO_NEIGHBOUR: u32 = u32::MAX;
/// The halves may differ from equal ones by one patch in so many, if that shortens the cut.
const IMBALANCE: usize = 32;
/// From so many patches on, a graph may be a folded sheet, and cuts along the graph are tried beside one through space.
const FOLDED: usize = 512;
/// From so many on, a cut is worth refining each candidate. So it is on a surface with fewer, as its patches are large.
const LARGE: usize = 4096;
/// Up to so many patches of a large surface are cut at their median, without a look at the graph.
const SMALL: usize = 48;
/// The passes of Fiduccia and Mattheyses over one cut. Later ones gain under a hundredth.
const PASSES: usize = 3;
/// So many graphs are cut before the wish to stop is heard.
const AT_ONCE: usize = 32;

/// A binary tree whose leaves are the patches. It depends on the surface alone.
pub(crate) struct Bisection {
    /// The patches from the first leaf to the last.
    pub order: Vec<u32>,
    /// The size of the first half of each inner node, in preorder.
    halves: Vec<u32>,
}

/// A node of the tree.
#[derive(Debug, Clone)]
pub(crate) struct Branch {
    /// Its places in [`Bisection::order`].
    pub places: Range<usize>,
    preorder: usize,
}

#[derive(Clone, Copy)]
struct Vertex {
    patch: u32,
    /// Moved and scaled, so that all coordinates are positive.
    centre: [f32; 3],
    neighbours: [u32; 4],
}

/// A graph that is still to be cut, with its part of the tree.
struct Job<'a> {
    graph: Vec<Vertex>,
    order: &'a mut [u32],
    halves: &'a mut [u32],
}

impl Bisection {
    pub(super) fn new(surface: &Surface, monitor: &Monitor) -> Result<Self> {
        let count = surface.patch_count();
        let (mut order, mut halves) = (vec![0; count], vec![0; count - 1]);
        let mut jobs = vec![Job { graph: graph(surface), order: &mut order, halves: &mut halves }];
        while !jobs.is_empty() {
            monitor.check()?;
            let taken = jobs.split_off(jobs.len().saturating_sub(AT_ONCE));
            let work = |job: Job<'_>| job.finish(count < LARGE);
            let (large, rest): (Vec<_>, Vec<_>) = taken.into_iter().partition(|job| job.graph.len() >= LARGE);
            rest.into_par_iter().for_each(work);
            jobs.par_extend(large.into_par_iter().flat_map_iter(|job| job.halve(false)));
        }
        Ok(Self { order, halves })
    }

    /// The largest branches of at most `size` patches, from the first leaf to the last.
    pub fn branches(&self, size: usize) -> Vec<Branch> {
        let (mut open, mut found) = (vec![self.root()], Vec::new());
        while let Some(branch) = open.pop() {
            if branch.places.len() <= size {
                found.push(branch);
            } else {
                open.extend(self.halves(&branch).into_iter().rev());
            }
        }
        found
    }

    /// The rank of each patch: about equal runs of the leaves, since all patches cost the same. So few sides are cut,
    /// and few branches lie on more than one rank. None of up to `size` patches does.
    pub fn partition(&self, parts: usize, size: usize) -> Vec<u32> {
        let count = self.order.len();
        let mut owners = vec![0; count];
        for Branch { places, .. } in self.branches(size) {
            let owner = (places.start * parts.min(count / size) / count) as u32;
            self.order[places].iter().for_each(|&patch| owners[patch as usize] = owner);
        }
        owners
    }

    pub fn root(&self) -> Branch {
        Branch { places: 0..self.order.len(), preorder: 0 }
    }

    /// How far below `branch` the lowest one lies that holds both `places`. Those of up to `leaf` patches are not
    /// halved.
    pub fn depth(&self, branch: &Branch, places: [usize; 2], leaf: usize) -> u8 {
        let (mut branch, mut depth) = (branch.clone(), 0);
        while branch.places.len() > leaf {
            let [first, second] = self.halves(&branch);
            branch = match places.map(|place| place < second.places.start) {
                [true, true] => first,
                [false, false] => second,
                _ => break,
            };
            depth += 1;
        }
        depth
    }

    /// The halves of a branch of two patches or more.
    pub fn halves(&self, Branch { places, preorder }: &Branch) -> [Branch; 2] {
        let first = self.halves[*preorder] as usize;
        [
            Branch { places: places.start..places.start + first, preorder: preorder + 1 },
            Branch { places: places.start + first..places.end, preorder: preorder + first },
        ]
    }
}

/// Where more than two sides meet, they are joined in pairs.
fn graph(surface: &Surface) -> Vec<Vertex> {
    let (topology, origin) = (surface.topology(), surface.patches()[0].evaluate(0.5, 0.5).point);
    let vertex = |patch: usize| {
        let point = surface.patches()[patch].evaluate(0.5, 0.5).point;
        let centre = [0, 1, 2].map(|axis| (2.0 + (point[axis] - origin[axis]) / surface.diameter()) as f32);
        Vertex { patch: patch as u32, centre, neighbours: [NO_NEIGHBOUR; 4] }
    };
    let mut graph: Vec<_> = (0..surface.patch_count()).map(vertex).collect();
    let mut waiting: Vec<Option<(u32, u8)>> = vec![None; topology.edges.len()];
    for (patch, side) in (0..graph.len()).flat_map(|patch| (0..4).map(move |side| (patch, side))) {
        let Side::Edge { edge, .. } = topology.sides[patch][side] else { continue };
        match waiting[edge as usize].take() {
            None => waiting[edge as usize] = Some((patch as u32, side as u8)),
            Some((other, _)) if other as usize == patch => {}
            Some((other, other_side)) => {
                graph[patch].neighbours[side] = other;
                graph[other as usize].neighbours[usize::from(other_side)] = patch as u32;
            }
        }
    }
    graph
}

impl<'a> Job<'a> {
    /// `is_thorough` tries all cuts, whatever the size.
    fn halve(self, is_thorough: bool) -> [Self; 2] {
        let Self { graph, order, halves } = self;
        let longest = longest_axis(&graph);
        let axes = (0..3).filter(|&axis| axis == longest || is_thorough);
        let mut orders = Vec::from_iter(axes.map(|axis| along_axis(&graph, axis)));
        if is_thorough || graph.len() >= FOLDED {
            let key = |&vertex: &u32| key(graph[vertex as usize].centre[longest], vertex);
            let outward = breadth_first(&graph, (0..graph.len() as u32).min_by_key(key).unwrap_or(0));
            orders.extend([breadth_first(&graph, outward[graph.len() - 1]), outward]);
        }
        let cuts = orders.iter().map(|order| Cut::new(&graph, order));
        let cut = match is_thorough || graph.len() >= LARGE {
            true => cuts.map(|cut| cut.refined(PASSES)).min_by_key(Cut::badness),
            false => cuts.min_by_key(Cut::badness).map(|cut| cut.refined(1)),
        };
        let cut = cut.expect("there is a candidate");
        let [first, second] = cut.subgraphs();
        halves[0] = first.len() as u32;
        let (orders, halves) = (order.split_at_mut(first.len()), halves[1..].split_at_mut(first.len() - 1));
        [
            Job { graph: first, order: orders.0, halves: halves.0 },
            Job { graph: second, order: orders.1, halves: halves.1 },
        ]
    }

    fn finish(mut self, is_thorough: bool) {
        if self.graph.len() > if is_thorough { 1 } else { SMALL } {
            return self.halve(is_thorough).into_iter().for_each(|half| half.finish(is_thorough));
        }
        cut_at_medians(&mut self.graph, self.halves);
        self.order.iter_mut().zip(&self.graph).for_each(|(patch, vertex)| *patch = vertex.patch);
    }
}

/// Puts the vertices in the order of the leaves. Their neighbours lose their meaning.
fn cut_at_medians(graph: &mut [Vertex], halves: &mut [u32]) {
    let (middle, Some((own, halves))) = (graph.len() / 2, halves.split_first_mut()) else { return };
    if middle > 1 {
        let axis = longest_axis(graph);
        graph.select_nth_unstable_by_key(middle, |vertex| key(vertex.centre[axis], vertex.patch));
    }
    *own = middle as u32;
    let (graphs, halves) = (graph.split_at_mut(middle), halves.split_at_mut(middle - 1));
    cut_at_medians(graphs.0, halves.0);
    cut_at_medians(graphs.1, halves.1);
}

fn longest_axis(graph: &[Vertex]) -> usize {
    let (mut sums, mut squares) = ([0.0; 3], [0.0; 3]);
    for vertex in graph {
        for axis in 0..3 {
            let offset = vertex.centre[axis] - graph[0].centre[axis];
            (sums[axis], squares[axis]) = (sums[axis] + offset, squares[axis] + offset * offset);
        }
    }
    let spread = |axis: usize| squares[axis] - sums[axis] * sums[axis] / graph.len() as f32;
    (0..3).max_by(|&a, &b| spread(a).total_cmp(&spread(b))).unwrap_or(0)
}

/// Sorts by a positive `coordinate`, and then by the `number`, which is its lower half.
fn key(coordinate: f32, number: u32) -> u64 {
    u64::from(coordinate.to_bits()) << 32 | u64::from(number)
}

/// The vertices, with the lower half along `axis` first.
fn along_axis(graph: &[Vertex], axis: usize) -> Vec<u32> {
    let mut keys = Vec::from_iter(graph.iter().zip(0..).map(|(vertex, number)| key(vertex.centre[axis], number)));
    keys.select_nth_unstable(graph.len() / 2);
    keys.into_iter().map(|key| key as u32).collect()
}

/// The vertices by their distance from `start`, component after component.
fn breadth_first(graph: &[Vertex], start: u32) -> Vec<u32> {
    // The last entry stands for no neighbour, so that the loop needs no branch.
    let (mut order, mut is_seen, mut count, mut next) = (vec![0; graph.len() + 1], vec![false; graph.len() + 1], 0, 0);
    is_seen[graph.len()] = true;
    let mut meet = |vertex: u32, order: &mut [u32], count: &mut usize| {
        order[*count] = vertex;
        *count += usize::from(!std::mem::replace(&mut is_seen[graph.len().min(vertex as usize)], true));
    };
    for root in std::iter::once(start).chain(0..graph.len() as u32) {
        meet(root, &mut order, &mut count);
        while next < count {
            graph[order[next] as usize].neighbours.into_iter().for_each(|other| meet(other, &mut order, &mut count));
            next += 1;
        }
        if count == graph.len() {
            break;
        }
    }
    order.truncate(graph.len());
    order
}

impl Vertex {
    fn neighbours(&self) -> impl Iterator<Item = u32> {
        self.neighbours.into_iter().filter(|&neighbour| neighbour != NO_NEIGHBOUR)
    }
}

/// A graph in two halves.
struct Cut<'a> {
    graph: &'a [Vertex],
    /// That of each vertex, and 0 for no neighbour.
    half: Vec<u8>,
    sizes: [usize; 2],
    /// The edges between the halves.
    length: i64,
    /// The vertices that have been at an end of such an edge.
    near: Vec<u32>,
}

impl<'a> Cut<'a> {
    fn new(graph: &'a [Vertex], order: &[u32]) -> Self {
        let (mut half, first) = (vec![1; graph.len() + 1], graph.len() / 2);
        order[..first].iter().for_each(|&vertex| half[vertex as usize] = 0);
        half[graph.len()] = 0;
        let mut near = Vec::new();
        for &vertex in &order[..first] {
            let neighbours = graph[vertex as usize].neighbours;
            if neighbours.iter().fold(0, |any, &k| any | half[graph.len().min(k as usize)]) != 0 {
                neighbours
                    .into_iter()
                    .filter(|&k| half[graph.len().min(k as usize)] == 1)
                    .for_each(|other| near.extend([vertex, other]));
            }
        }
        Self { graph, half, sizes: [first, graph.len() - first], length: near.len() as i64 / 2, near }
    }

    fn badness(&self) -> (i64, usize) {
        (self.length, self.sizes[0].abs_diff(self.sizes[1]))
    }

    /// By how much the cut gets shorter if `vertex` changes sides.
    fn gain(&self, vertex: u32) -> i64 {
        let own = self.half[vertex as usize];
        self.graph[vertex as usize].neighbours().map(|k| if self.half[k as usize] == own { -1 } else { 1 }).sum()
    }

    fn switch(&mut self, vertex: u32) {
        self.length -= self.gain(vertex);
        let half = &mut self.half[vertex as usize];
        self.sizes[usize::from(*half)] -= 1;
        *half ^= 1;
        self.sizes[usize::from(*half)] += 1;
    }

    fn refined(mut self, passes: usize) -> Self {
        for _ in 0..passes {
            if self.graph.len() < 6 || !self.improve() {
                break;
            }
        }
        self
    }

    /// One pass of Fiduccia and Mattheyses: moves the best vertices, also at a loss, and goes back to the best cut
    /// seen.
    fn improve(&mut self) -> bool {
        let count = self.graph.len();
        let (least, patience) = (count / 2 - count / IMBALANCE, count.isqrt() + 4);
        let (mut queues, mut is_moved) = ([0; 2].map(|_| std::collections::BinaryHeap::new()), vec![false; count]);
        // Among equal gains the latest comes first, so that the moves follow one another along the cut.
        let mut clock = 0u32..;
        self.near.sort_unstable();
        self.near.dedup();
        for &vertex in &self.near {
            let own = self.half[vertex as usize];
            if self.graph[vertex as usize].neighbours().any(|k| self.half[k as usize] != own) {
                queues[usize::from(own)].push((self.gain(vertex), clock.next(), vertex));
            }
        }
        let (mut moves, mut best) = (Vec::new(), (self.badness(), 0));
        while moves.len() < best.1 + patience {
            let givers = (0..2).filter(|&half| self.sizes[half] >= least);
            let giver = givers.max_by_key(|&half| (queues[half].peek().map(|top| top.0), self.sizes[half]));
            let Some((gain, _, vertex)) = giver.and_then(|half| queues[half].pop()) else { break };
            if is_moved[vertex as usize] || gain != self.gain(vertex) {
                continue;
            }
            self.switch(vertex);
            is_moved[vertex as usize] = true;
            moves.push(vertex);
            for other in self.graph[vertex as usize].neighbours().filter(|&k| !is_moved[k as usize]) {
                queues[usize::from(self.half[other as usize])].push((self.gain(other), clock.next(), other));
            }
            if self.sizes[0].min(self.sizes[1]) >= least && self.badness() < best.0 {
                best = (self.badness(), moves.len());
            }
        }
        moves[best.1..].iter().for_each(|&vertex| self.switch(vertex));
        self.near.extend(
            moves[..best.1].iter().flat_map(|&vertex| self.graph[vertex as usize].neighbours().chain([vertex])),
        );
        best.1 > 0
    }

    fn subgraphs(&self) -> [Vec<Vertex>; 2] {
        let mut counts = [0; 2];
        let number = |&half: &u8| (counts[usize::from(half)], counts[usize::from(half)] += 1).0;
        let numbers: Vec<u32> = self.half.iter().map(number).collect();
        let (mut subgraphs, none) = (self.sizes.map(Vec::with_capacity), self.graph.len());
        for (vertex, &half) in self.graph.iter().zip(&self.half) {
            let mut own = *vertex;
            for neighbour in &mut own.neighbours {
                let k = none.min(*neighbour as usize);
                *neighbour = if (self.half[k] == half) & (k < none) { numbers[k] } else { NO_NEIGHBOUR };
            }
            subgraphs[usize::from(half)].push(own);
        }
        subgraphs
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::surface::Patch;

    fn partition(surface: &Surface, parts: usize) -> Vec<u32> {
        surface.bisection(&Monitor::default()).unwrap().partition(parts, 1)
    }

    #[test]
    fn counts_differ_by_one_at_most() {
        let surface = Surface::open("drilled-cube").unwrap();
        for parts in 1..=50 {
            let owners = partition(&surface, parts);
            for rank in 0..parts as u32 {
                let count = owners.iter().filter(|&&owner| owner == rank).count();
                assert!((48 / parts..=48usize.div_ceil(parts)).contains(&count), "{count} patches with {parts} parts");
            }
        }
    }

    #[test]
    fn a_grid_is_cut_into_squares() {
        let side = 16;
        let square =
            |k: usize| Patch::bilinear([0, 1, 2, 3].map(|c| [k % side + c % 2, k / side + c / 2, 0].map(|x| x as f64)));
        let surface = Surface::from_patches("grid", (0..side * side).map(square).collect()).unwrap();
        let owners = partition(&surface, 16);
        let cut = |vertex: &Vertex| {
            vertex.neighbours().filter(|&k| owners[k as usize] < owners[vertex.patch as usize]).count()
        };
        assert_eq!(graph(&surface).iter().map(cut).sum::<usize>(), 6 * side);
    }
}

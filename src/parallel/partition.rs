//! Spreads patches over ranks by recursive bisection.

use std::collections::{HashMap, VecDeque};

use crate::surface::{Side, Surface};

/// The rank of each patch. Counts differ by one at most, since all patches cost the same, and few sides are cut.
pub(crate) fn partition(surface: &Surface, parts: usize) -> Vec<u32> {
    let count = surface.patch_count();
    let mut owners = vec![0; count];
    if parts > 1 {
        let centres = surface.patches().iter().map(|patch| patch.evaluate(0.5, 0.5).point).collect();
        Graph::new(surface, centres).divide((0..count).collect(), 0, parts.min(count), &mut owners);
    }
    owners
}

/// Some of the patches, numbered from zero, with those that each shares a side with.
struct Graph {
    neighbours: Vec<Vec<usize>>,
    centres: Vec<[f64; 3]>,
}

impl Graph {
    fn new(surface: &Surface, centres: Vec<[f64; 3]>) -> Self {
        let topology = surface.topology();
        let mut neighbours = vec![Vec::new(); centres.len()];
        let mut last_on_edge = vec![None; topology.edges.len()];
        for (patch, sides) in topology.sides.iter().enumerate() {
            for side in sides {
                if let Side::Edge { edge, .. } = *side
                    && let Some(other) = last_on_edge[edge as usize].replace(patch)
                    && other != patch
                {
                    neighbours[patch].push(other);
                    neighbours[other].push(patch);
                }
            }
        }
        Self { neighbours, centres }
    }

    /// Gives the nodes, which are the patches `names`, to `parts` ranks from `first` on.
    fn divide(&self, names: Vec<usize>, first: usize, parts: usize, owners: &mut [u32]) {
        if parts == 1 {
            return names.into_iter().for_each(|patch| owners[patch] = first as u32);
        }
        let lower_parts = parts / 2;
        let lower_count = names.len() / parts * lower_parts + (names.len() % parts).min(lower_parts);
        let orders = [self.along(0), self.along(1), self.along(2), self.sweep(self.sweep(0)[names.len() - 1])];
        let halves = orders.iter().map(|order| self.bisect(order, lower_count));
        let lower = halves.min_by_key(|lower| self.cut(lower)).expect("there are four candidates");
        for (side, first, parts) in [(true, first, lower_parts), (false, first + lower_parts, parts - lower_parts)] {
            let nodes: Vec<usize> = (0..names.len()).filter(|&node| lower[node] == side).collect();
            self.restricted(&nodes).divide(nodes.iter().map(|&node| names[node]).collect(), first, parts, owners);
        }
    }

    fn along(&self, axis: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.centres.len()).collect();
        order.sort_by(|&a, &b| self.centres[a][axis].total_cmp(&self.centres[b][axis]));
        order
    }

    /// All nodes, breadth first from `start`, and then the other components.
    fn sweep(&self, start: usize) -> Vec<usize> {
        let count = self.centres.len();
        let (mut order, mut seen, mut queue) = (Vec::with_capacity(count), vec![false; count], VecDeque::new());
        for root in std::iter::once(start).chain(0..count) {
            queue.push_back(root);
            while let Some(node) = queue.pop_front() {
                if !std::mem::replace(&mut seen[node], true) {
                    order.push(node);
                    queue.extend(&self.neighbours[node]);
                }
            }
        }
        order
    }

    /// Marks the first `count` nodes of `order`, then swaps pairs across the cut where that shortens it.
    fn bisect(&self, order: &[usize], count: usize) -> Vec<bool> {
        let mut lower = vec![false; order.len()];
        order[..count].iter().for_each(|&node| lower[node] = true);
        let gain = |lower: &[bool], node: usize| -> i32 {
            self.neighbours[node].iter().map(|&other| if lower[other] == lower[node] { -1 } else { 1 }).sum()
        };
        for _ in 0..4 {
            let [leaving, entering] = [true, false].map(|side| {
                let mut nodes: Vec<usize> =
                    order.iter().copied().filter(|&node| lower[node] == side && gain(&lower, node) >= 0).collect();
                nodes.sort_by_key(|&node| -gain(&lower, node));
                nodes
            });
            for (a, b) in leaving.into_iter().zip(entering) {
                let first = gain(&lower, a);
                lower[a] = false;
                let shorter = first + gain(&lower, b) > 0;
                lower[if shorter { b } else { a }] = true;
            }
        }
        lower
    }

    fn cut(&self, lower: &[bool]) -> usize {
        let crossing = |node: usize| self.neighbours[node].iter().filter(|&&other| !lower[other]).count();
        (0..lower.len()).filter(|&node| lower[node]).map(crossing).sum()
    }

    fn restricted(&self, nodes: &[usize]) -> Self {
        let place: HashMap<usize, usize> = nodes.iter().enumerate().map(|(place, &node)| (node, place)).collect();
        let inside =
            |node: &usize| self.neighbours[*node].iter().filter_map(|other| place.get(other).copied()).collect();
        Self {
            neighbours: nodes.iter().map(inside).collect(),
            centres: nodes.iter().map(|&node| self.centres[node]).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
        let around = |node: usize| {
            let adjacent =
                move |other: &usize| (node % side).abs_diff(other % side) + (node / side).abs_diff(other / side) == 1;
            (0..side * side).filter(adjacent).collect()
        };
        let grid = Graph {
            neighbours: (0..side * side).map(around).collect(),
            centres: (0..side * side).map(|node| [(node % side) as f64, (node / side) as f64, 0.0]).collect(),
        };
        let mut owners = vec![0; side * side];
        grid.divide((0..side * side).collect(), 0, 16, &mut owners);
        let cut = |node: usize| grid.neighbours[node].iter().filter(|&&other| owners[other] < owners[node]).count();
        assert_eq!((0..side * side).map(cut).sum::<usize>(), 6 * side);
    }
}

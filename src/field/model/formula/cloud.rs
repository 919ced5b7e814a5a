//! Scattered points in a k-d tree whose leaves are laid out for vector registers.

use std::ops::Range;

use crate::simd::{LANES, Lanes};
use crate::surface::vector::{Bounds, Point, dot};

/// Fills the last group. It is beyond the reach of any point, and its square is finite.
const NOWHERE: f64 = 1e150;

/// The points of a leaf. Each has three numbers, or one and two zeros.
pub(super) struct Group {
    pub points: [Lanes<f64>; 3],
    pub values: [Lanes<f64>; 3],
}

impl Group {
    #[inline(always)]
    pub fn squared_distances(&self, from: Point) -> [f64; LANES] {
        let mut squares = [0.0; LANES];
        for (lane, square) in squares.iter_mut().enumerate() {
            let [x, y, z] = &self.points;
            let arm = [x.0[lane] - from[0], y.0[lane] - from[1], z.0[lane] - from[2]];
            *square = arm[0] * arm[0] + arm[1] * arm[1] + arm[2] * arm[2];
        }
        squares
    }
}

/// A node halves its groups, and its first child follows it.
pub(super) struct Node {
    bounds: Bounds,
    /// The least and the greatest of its first values.
    pub values: [f64; 2],
    groups: Range<usize>,
    /// Zero in a leaf.
    second: usize,
}

impl Node {
    fn least_square(&self, from: Point) -> f64 {
        let gap = |k: usize| greater(greater(self.bounds.low[k] - from[k], from[k] - self.bounds.high[k]), 0.0);
        let gaps = [gap(0), gap(1), gap(2)];
        dot(gaps, gaps)
    }

    fn greatest_square(&self, from: Point) -> f64 {
        let span = |k: usize| greater(from[k] - self.bounds.low[k], self.bounds.high[k] - from[k]);
        let spans = [span(0), span(1), span(2)];
        dot(spans, spans)
    }

    fn is_leaf(&self) -> bool {
        self.second == 0
    }
}

/// One instruction, which `f64::max` is not.
#[inline(always)]
pub(super) fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

pub(super) struct Cloud {
    groups: Vec<Group>,
    nodes: Vec<Node>,
}

impl Cloud {
    /// Of at least one point, each with its numbers.
    pub fn new(mut rows: Vec<[Point; 2]>) -> Self {
        let groups = rows.len().div_ceil(LANES);
        let nodes = Vec::with_capacity(2 * groups);
        let mut cloud = Self { groups: Vec::with_capacity(groups), nodes };
        cloud.build(&mut rows);
        cloud
    }

    fn build(&mut self, rows: &mut [[Point; 2]]) {
        let [bounds, values] = [0, 1].map(|part| Bounds::of(rows.iter().map(|row| row[part])));
        let (index, first, count) = (self.nodes.len(), self.groups.len(), rows.len().div_ceil(LANES));
        let values = [values.low[0], values.high[0]];
        self.nodes.push(Node { bounds, values, groups: first..first + count, second: 0 });
        if count == 1 {
            let lanes = |part: usize, spare: f64| {
                [0, 1, 2].map(|k| Lanes(std::array::from_fn(|lane| rows.get(lane).map_or(spare, |row| row[part][k]))))
            };
            return self.groups.push(Group { points: lanes(0, NOWHERE), values: lanes(1, 0.0) });
        }
        let side = |k: usize| bounds.high[k] - bounds.low[k];
        let (axis, middle) = ((1..3).fold(0, |best, k| if side(k) > side(best) { k } else { best }), count / 2 * LANES);
        rows.select_nth_unstable_by(middle, |a, b| a[0][axis].total_cmp(&b[0][axis]));
        self.build(&mut rows[..middle]);
        self.nodes[index].second = self.nodes.len();
        self.build(&mut rows[middle..]);
    }

    pub fn leaf(&self, node: &Node) -> Option<&Group> {
        node.is_leaf().then(|| &self.groups[node.groups.start])
    }

    /// Shows `enter` each node with its least squared distance from `point`, the nearer child first. It answers whether
    /// the node's children are to be shown.
    pub fn walk(&self, point: Point, mut enter: impl FnMut(&Node, f64) -> bool) {
        let (mut waiting, mut count) = ([(0, 0.0); 48], 1);
        while count > 0 {
            count -= 1;
            let (index, square) = waiting[count];
            let node = &self.nodes[index];
            if enter(node, square) && !node.is_leaf() {
                let child = |index: usize| (index, self.nodes[index].least_square(point));
                let (a, b) = (child(index + 1), child(node.second));
                (waiting[count], waiting[count + 1]) = if b.1 < a.1 { (a, b) } else { (b, a) };
                count += 2;
            }
        }
    }

    /// The `N` least squared distances from `point` in rising order, and the nearest point with its numbers. Where
    /// there are too few points, the last distance is repeated.
    pub fn nearest<const N: usize>(&self, point: Point) -> ([f64; N], [Point; 2]) {
        let (mut squares, mut nearest) = ([0.5 * NOWHERE * NOWHERE; N], (&self.groups[0], 0));
        self.walk(point, |node, least| {
            let matters = least < squares[N - 1];
            if let Some(group) = self.leaf(node).filter(|_| matters) {
                for (lane, square) in group.squared_distances(point).into_iter().enumerate() {
                    if square < squares[N - 1] {
                        nearest = if square < squares[0] { (group, lane) } else { nearest };
                        for k in (1..N).rev() {
                            squares[k] = greater(squares[k - 1], if square < squares[k] { square } else { squares[k] });
                        }
                        squares[0] = squares[0].min(square);
                    }
                }
            }
            matters
        });
        for k in 1..N {
            squares[k] = if squares[k] < 0.5 * NOWHERE * NOWHERE { squares[k] } else { squares[k - 1] };
        }
        let (group, lane) = nearest;
        (squares, [group.points, group.values].map(|lanes| lanes.map(|numbers| numbers.0[lane])))
    }

    /// Runs of groups that hold all points within the squared distance `limit` of `point`, and few others.
    pub fn within(&self, point: Point, limit: f64) -> Vec<&[Group]> {
        let mut runs = Vec::with_capacity(16);
        self.walk(point, |node, least| {
            let is_taken = least <= limit && (node.is_leaf() || node.greatest_square(point) <= limit);
            if is_taken {
                runs.push(&self.groups[node.groups.clone()]);
            }
            least <= limit && !is_taken
        });
        runs
    }
}

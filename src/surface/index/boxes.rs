//! Oriented boxes, and a binary tree of them.
//!
//! A box that follows the surface is thin along the normal, so it bounds the distance tightly from far away too.

use std::ops::Range;

use crate::surface::message::Parsed;
use crate::surface::vector::{Point, add, cross, dot, norm, scale, sub};
use crate::surface::watch;

const LEAF_SIZE: usize = 4;

#[derive(Debug, Clone, Copy)]
pub(crate) struct OrientedBox {
    centre: Point,
    axes: [Point; 3],
    /// Half the length along each axis.
    pub half: [f64; 3],
}

/// Orthonormal axes: the first along `first`, the second toward `second`. Either may vanish.
pub(crate) fn frame(first: Point, second: Point) -> [Point; 3] {
    let unit =
        |vector: Point| Some(norm(vector)).filter(|&length| length > 1e-140).map(|length| scale(vector, 1.0 / length));
    let first = unit(first).unwrap_or([1.0, 0.0, 0.0]);
    let spare = if first[0].abs() < 0.6 { [1.0, 0.0, 0.0] } else { [0.0, 1.0, 0.0] };
    let normal = unit(second).map(|second| cross(first, second)).filter(|&normal| norm(normal) > 1e-3);
    let normal = normal.unwrap_or_else(|| cross(first, spare));
    let normal = scale(normal, 1.0 / norm(normal));
    [first, cross(normal, first), normal]
}

impl OrientedBox {
    /// The box along `axes` around items, each with a centre and its reach along every axis.
    fn enclosing(axes: [Point; 3], items: impl Iterator<Item = (Point, [f64; 3])>) -> Self {
        let (mut low, mut high, mut origin) = ([f64::INFINITY; 3], [f64::NEG_INFINITY; 3], None);
        for (centre, reach) in items {
            let offset = sub(centre, *origin.get_or_insert(centre));
            for k in 0..3 {
                let along = dot(offset, axes[k]);
                (low[k], high[k]) = (low[k].min(along - reach[k]), high[k].max(along + reach[k]));
            }
        }
        let centre = (0..3).map(|k| scale(axes[k], 0.5 * (low[k] + high[k]))).fold(origin.unwrap_or_default(), add);
        Self { centre, axes, half: scale(sub(high, low), 0.5) }
    }

    pub fn around_points(axes: [Point; 3], points: impl Iterator<Item = Point>) -> Self {
        Self::enclosing(axes, points.map(|point| (point, [0.0; 3])))
    }

    fn around_boxes<T>(items: &[(Self, T)]) -> Self {
        let axes = principal_axes(items.iter().step_by(items.len().div_ceil(24)).map(|item| &item.0));
        let reach = |inner: &Self| axes.map(|axis| dot(inner.axes.map(|other| dot(other, axis).abs()), inner.half));
        Self::enclosing(axes, items.iter().map(|(inner, _)| (inner.centre, reach(inner))))
    }

    fn squared_distance(&self, point: Point) -> f64 {
        let offset = sub(point, self.centre);
        let outside = |k: usize| (dot(offset, self.axes[k]).abs() - self.half[k]).max(0.0);
        let outside = [outside(0), outside(1), outside(2)];
        dot(outside, outside)
    }

    /// The greatest `(x − origin)·direction` in the box.
    fn support(&self, origin: Point, direction: Point) -> f64 {
        let reach = |k: usize| dot(direction, self.axes[k]).abs() * self.half[k];
        dot(sub(self.centre, origin), direction) + reach(0) + reach(1) + reach(2)
    }
}

/// How far the nodes of a tree, and then its items, stay from a centre c.
///
/// From near the centre of a sphere all boxes are about equally far, and their thickness hides which holds the nearest
/// point. But `|x − p|² = |x − c|² + |p − c|² − 2 (x − c)·(p − c)`, and there the box bounds only the last, small term.
pub(crate) struct Clearances {
    centre: Point,
    squares: Vec<f64>,
}

/// Roughly the axes of inertia, longest first, by a few steps of subspace iteration.
fn principal_axes<'a>(boxes: impl Iterator<Item = &'a OrientedBox> + Clone) -> [Point; 3] {
    let (sum, count) = boxes.clone().fold(([0.0; 3], 0.0), |(sum, count), next| (add(sum, next.centre), count + 1.0));
    let mut moments = [[0.0; 3]; 3];
    for next in boxes {
        let arms = [0, 1].map(|k| scale(next.axes[k], 0.6 * next.half[k]));
        for arm in [sub(next.centre, scale(sum, 1.0 / count)), arms[0], arms[1]] {
            moments = std::array::from_fn(|k| add(moments[k], scale(arm, arm[k])));
        }
    }
    let trace = moments[0][0] + moments[1][1] + moments[2][2] + f64::MIN_POSITIVE;
    let apply = |vector: Point| moments.map(|row| dot(row, vector) / trace);
    let mut axes = [[0.8, 0.5, 0.33], [-0.45, 0.3, 0.84], [0.0; 3]];
    for _ in 0..3 {
        axes = frame(apply(apply(axes[0])), apply(axes[1]));
    }
    axes
}

/// Items with their boxes. Each node halves its range of them; its first child follows it.
pub(crate) struct BoxTree<T> {
    items: Vec<(OrientedBox, T)>,
    /// Each node's box and the index of its second child.
    nodes: Vec<(OrientedBox, usize)>,
}

impl<T> BoxTree<T> {
    pub fn new(mut items: Vec<(OrientedBox, T)>) -> Parsed<Self> {
        // Below the last full level, only the ranges of one item too many are halved again.
        let full = (items.len() / LEAF_SIZE + 1).next_power_of_two() / 2;
        let count = 2 * (full + (items.len() - LEAF_SIZE * full).min(full));
        let subject = format!("a search tree of {} pieces", items.len());
        watch::require(&subject, count * size_of::<(OrientedBox, usize)>(), "take a coarser mesh")?;
        let mut nodes = Vec::with_capacity(count);
        if !items.is_empty() {
            Self::build(&mut items, &mut nodes)?;
        }
        Ok(Self { items, nodes })
    }

    fn build(items: &mut [(OrientedBox, T)], nodes: &mut Vec<(OrientedBox, usize)>) -> Parsed<()> {
        if items.len() > 1000 {
            watch::check()?;
        }
        let (index, bounds) = (nodes.len(), OrientedBox::around_boxes(items));
        nodes.push((bounds, 0));
        if items.len() > LEAF_SIZE {
            let (middle, axis) = (items.len() / 2, bounds.axes[usize::from(bounds.half[1] > bounds.half[0])]);
            items.select_nth_unstable_by(middle, |a, b| dot(a.0.centre, axis).total_cmp(&dot(b.0.centre, axis)));
            let (first, second) = items.split_at_mut(middle);
            Self::build(first, nodes)?;
            nodes[index].1 = nodes.len();
            Self::build(second, nodes)?;
        }
        Ok(())
    }

    /// `distance` gives that of an item from the `centre`.
    pub fn clearances(&self, centre: Point, distance: impl Fn(&T) -> f64) -> Clearances {
        let mut squares = vec![0.0; self.nodes.len()];
        squares.extend(self.items.iter().map(|item| distance(&item.1).powi(2)));
        self.gather(0, self.nodes.len()..squares.len(), &mut squares);
        Clearances { centre, squares }
    }

    fn gather(&self, node: usize, items: Range<usize>, squares: &mut [f64]) -> f64 {
        let middle = items.start + items.len() / 2;
        squares[node] = if items.len() <= LEAF_SIZE {
            squares[items].iter().copied().fold(f64::INFINITY, f64::min)
        } else {
            let first = self.gather(node + 1, items.start..middle, squares);
            first.min(self.gather(self.nodes[node].1, middle..items.end, squares))
        };
        squares[node]
    }

    /// Offers `visit` the items whose boxes come within `radius` of `point`, near ones first.
    /// It answers with the radius that still matters; a negative one ends the search.
    pub fn search(&self, point: Point, radius: f64, visit: impl FnMut(&T) -> f64) {
        self.search_by(|bounds, _| bounds.squared_distance(point), radius, visit);
    }

    /// As [`Self::search`], which is quicker so for a point near the centre of the `clearances`.
    pub fn search_inside(&self, clearances: &Clearances, point: Point, radius: f64, visit: impl FnMut(&T) -> f64) {
        let Clearances { centre, squares } = clearances;
        let arm = sub(point, *centre);
        let least = |bounds: &OrientedBox, place: usize| {
            bounds.squared_distance(point).max(squares[place] + dot(arm, arm) - 2.0 * bounds.support(*centre, arm))
        };
        self.search_by(least, radius, visit);
    }

    /// `least` bounds the squared distance of a node or an item, given its box and its place as in [`Clearances`].
    fn search_by(&self, least: impl Fn(&OrientedBox, usize) -> f64, mut radius: f64, mut visit: impl FnMut(&T) -> f64) {
        if !self.items.is_empty() {
            self.descend(0, 0..self.items.len(), &least, &mut radius, &mut visit);
        }
    }

    fn descend(
        &self,
        node: usize,
        items: Range<usize>,
        least: &impl Fn(&OrientedBox, usize) -> f64,
        radius: &mut f64,
        visit: &mut impl FnMut(&T) -> f64,
    ) {
        if items.len() <= LEAF_SIZE {
            let mut order = [(0.0, 0); LEAF_SIZE];
            for (entry, index) in order.iter_mut().zip(items.clone()) {
                *entry = (least(&self.items[index].0, self.nodes.len() + index), index);
            }
            order[..items.len()].sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            for &(square, index) in &order[..items.len()] {
                if square <= *radius * radius.abs() {
                    *radius = visit(&self.items[index].1);
                }
            }
            return;
        }
        let middle = items.start + items.len() / 2;
        let child = |child: usize, items: Range<usize>| (least(&self.nodes[child].0, child), child, items);
        let mut children = [child(node + 1, items.start..middle), child(self.nodes[node].1, middle..items.end)];
        if children[1].0 < children[0].0 {
            children.swap(0, 1);
        }
        for (square, child, items) in children {
            if square <= *radius * radius.abs() {
                self.descend(child, items, least, radius, visit);
            }
        }
    }
}

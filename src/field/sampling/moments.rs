//! The mean and variance of an ensemble at the mesh nodes.
//!
//! The nodes are numbered as the coefficients of degree 1 are, so each patch owns one range of them.

use std::ops::Range;

use crate::space::{Layout, Numbering, Owned};
use crate::spline::{LocalBasis, Uniform};
use crate::surface::Surface;

/// `Σ u` and `Σ u²` at each of some nodes.
///
/// Plain sums add across ranks, runs and files. The variance loses two digits for each factor of ten by which the
/// mean exceeds the standard deviation.
#[derive(Debug, Clone)]
pub(crate) struct Sums {
    pub values: Vec<f64>,
    pub squares: Vec<f64>,
}

impl Sums {
    pub fn zeros(nodes: usize) -> Self {
        Self { values: vec![0.0; nodes], squares: vec![0.0; nodes] }
    }

    pub fn add(&mut self, other: &Self) {
        self.values.iter_mut().zip(&other.values).for_each(|(sum, term)| *sum += term);
        self.squares.iter_mut().zip(&other.squares).for_each(|(sum, term)| *sum += term);
    }

    pub fn add_sample(&mut self, values: &[f64]) {
        for ((sum, squares), value) in self.values.iter_mut().zip(&mut self.squares).zip(values) {
            *sum += value;
            *squares += value * value;
        }
    }

    pub fn mean(&self, count: u64) -> Vec<f64> {
        self.values.iter().map(|sum| sum / count.max(1) as f64).collect()
    }

    /// The unbiased estimate, or zero for fewer than two samples.
    pub fn variance(&self, count: u64) -> Vec<f64> {
        let n = count as f64;
        let estimate = |(sum, squares): (&f64, &f64)| (squares - sum * (sum / n)).max(0.0) / (n - 1.0);
        self.values.iter().zip(&self.squares).map(|sums| if count < 2 { 0.0 } else { estimate(sums) }).collect()
    }
}

/// The running sums at the nodes that some patches own.
pub(crate) struct Moments {
    pub sums: Sums,
    basis: Uniform,
    nodes: Numbering,
    patches: Vec<usize>,
    /// The splines at each knot.
    at_knots: Vec<LocalBasis>,
}

impl Moments {
    pub fn new(surface: &Surface, basis: Uniform, patches: &[usize]) -> Self {
        let nodes = Numbering::new(surface, Uniform::new(basis.level, 1));
        let sums = Sums::zeros(patches.iter().map(|&patch| nodes.owned(patch).len()).sum());
        let at_knots = (0..=basis.spans()).map(|knot| basis.at(knot as f64 / basis.spans() as f64)).collect();
        Self { sums, basis, nodes, patches: patches.to_vec(), at_knots }
    }

    /// The numbers of the nodes in `sums`, in that order.
    pub fn ranges(&self) -> Vec<Range<usize>> {
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for owned in self.patches.iter().map(|&patch| self.nodes.owned(patch)) {
            match ranges.last_mut() {
                Some(last) if last.end == owned.start => last.end = owned.end,
                _ => ranges.push(owned),
            }
        }
        ranges
    }

    /// The positions of the nodes in `sums`.
    pub fn points(&self, surface: &Surface) -> Vec<[f64; 3]> {
        self.patches.iter().flat_map(|&patch| owned_points(surface, &self.nodes, self.basis.level, patch)).collect()
    }

    /// A sample at the nodes in `sums`, given all its rows.
    pub fn values(&self, (layout, owned): (&Layout, &Owned), rows: &[f64]) -> Vec<f64> {
        if self.basis.degree == 1 {
            return owned.collect(rows);
        }
        let (n, order) = (self.basis.size(), self.basis.degree + 1);
        let (mut line, mut values, mut owned, mut room) = (vec![0.0; n], Vec::new(), Vec::new(), Vec::new());
        for (local, &patch) in self.patches.iter().enumerate() {
            let coefficients = layout.on_patch(rows, local, &mut room);
            values.clear();
            for along_v in &self.at_knots {
                line.fill(0.0);
                for (row, weight) in coefficients[along_v.first * n..].chunks(n).zip(&along_v.values[..order]) {
                    line.iter_mut().zip(row).for_each(|(sum, coefficient)| *sum += weight * coefficient);
                }
                values.extend(self.at_knots.iter().map(|along_u| {
                    line[along_u.first..].iter().zip(&along_u.values[..order]).map(|(a, b)| a * b).sum::<f64>()
                }));
            }
            self.nodes.collect_owned(patch, &values, &mut owned);
        }
        owned
    }
}

/// The number of the first node that some consecutive `patches` own, and the positions of all these nodes in order.
pub(crate) fn node_points(
    surface: &Surface,
    level: u32,
    patches: Range<usize>,
) -> (usize, impl Iterator<Item = [f64; 3]>) {
    let nodes = Numbering::new(surface, Uniform::new(level, 1));
    (nodes.owned(patches.start).start, patches.flat_map(move |patch| owned_points(surface, &nodes, level, patch)))
}

fn owned_points(surface: &Surface, nodes: &Numbering, level: u32, patch: usize) -> Vec<[f64; 3]> {
    let (owned, basis) = (nodes.owned(patch), Uniform::new(level, 1));
    let (n, parameter) = (basis.size(), |index: usize| index as f64 / basis.spans() as f64);
    let mut points = vec![[0.0; 3]; owned.len()];
    for (index, node) in nodes.dof_map(patch).enumerate() {
        if let Some(place) = node.checked_sub(owned.start) {
            points[place] = surface.patches()[patch].evaluate(parameter(index % n), parameter(index / n)).point;
        }
    }
    points
}

//! The mean and variance of an ensemble at the mesh nodes.
//!
//! The nodes are numbered as the coefficients of degree 1 are, so each patch owns one range of them.

use std::ops::Range;

use crate::space::Numbering;
use crate::spline::{LocalBasis, Uniform};
use crate::surface::Surface;

/// `Σ u` and `Σ u²` at each of some nodes.
///
/// Plain sums add across ranks, runs and files. Since the fields have mean zero, the variance suffers no cancellation.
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

    /// Adds one sample, given the coefficients of each of the patches by its place among them.
    pub fn add<'a>(&mut self, coefficients: impl Fn(usize) -> &'a [f64]) {
        let (n, order) = (self.basis.size(), self.basis.degree + 1);
        let (mut line, mut values, mut owned) = (vec![0.0; n], Vec::new(), Vec::new());
        let mut sums = self.sums.values.iter_mut().zip(&mut self.sums.squares);
        for (local, &patch) in self.patches.iter().enumerate() {
            values.clear();
            for along_v in &self.at_knots {
                line.fill(0.0);
                for (row, weight) in coefficients(local)[along_v.first * n..].chunks(n).zip(&along_v.values[..order]) {
                    line.iter_mut().zip(row).for_each(|(sum, coefficient)| *sum += weight * coefficient);
                }
                values.extend(self.at_knots.iter().map(|along_u| {
                    line[along_u.first..].iter().zip(&along_u.values[..order]).map(|(a, b)| a * b).sum::<f64>()
                }));
            }
            owned.clear();
            self.nodes.collect_owned(patch, &values, &mut owned);
            for (value, (sum, squares)) in owned.iter().zip(&mut sums) {
                *sum += value;
                *squares += value * value;
            }
        }
    }
}

/// The positions of all nodes in order, in one piece for each patch.
pub(crate) fn node_points(surface: &Surface, level: u32) -> impl Iterator<Item = Vec<[f64; 3]>> {
    let basis = Uniform::new(level, 1);
    let (nodes, n) = (Numbering::new(surface, basis), basis.size());
    let parameter = move |index: usize| index as f64 / basis.spans() as f64;
    surface.patches().iter().enumerate().map(move |(number, patch)| {
        let owned = nodes.owned(number);
        let mut points = vec![[0.0; 3]; owned.len()];
        for (index, node) in nodes.dof_map(number).into_iter().enumerate() {
            if let Some(place) = (node as usize).checked_sub(owned.start) {
                points[place] = patch.evaluate(parameter(index % n), parameter(index / n)).point;
            }
        }
        points
    })
}

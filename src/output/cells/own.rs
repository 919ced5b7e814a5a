//! Patches of the surface itself that cover faces. Their means need no search, and mostly no quadrature.

use rayon::prelude::*;

use super::graph::Graph;
use crate::output::sites::RowMap;
use crate::spline::{GaussRule, Uniform};
use crate::surface::Surface;
use crate::surface::vector::{Point, add, cross, norm, scale};

/// The patches that a task takes at least.
const RUN: usize = 1024;

pub(super) struct OwnPatches {
    /// Each face with a patch of it, in the order of the faces.
    pub pieces: Vec<(usize, usize)>,
    /// The area of each, and its integral of the position.
    pub measures: Vec<(f64, Point)>,
    /// The means of its `n²` functions.
    weights: Vec<f64>,
    is_linear: Vec<bool>,
}

impl OwnPatches {
    /// Areas are in the square of the surface's diameter.
    pub fn new(surface: &Surface, basis: Uniform, pieces: Vec<(usize, usize)>) -> Self {
        let (n, q) = (basis.size(), basis.degree + 1);
        let rules = [q, q + 3].map(|count| {
            let rule = GaussRule::new(count).composite(basis.spans());
            (Vec::from_iter(rule.points.iter().map(|&t| basis.at(t))), rule)
        });
        let mut weights = vec![0.0; pieces.len() * n * n];
        let measure = |(weights, &(_, patch)): (&mut [f64], &(usize, usize))| {
            // Only a flat triangle is sure to have a polynomial area element.
            let patch = &surface.patches()[patch];
            let (functions, rule) = &rules[usize::from(patch.as_triangle().is_none())];
            let (mut area, mut moment, points) =
                (0.0, [0.0; 3], || functions.iter().zip(rule.points.iter().zip(&rule.weights)));
            for (along_v, (&v, weight_v)) in points() {
                for (along_u, (&u, weight_u)) in points() {
                    let jet = patch.evaluate(u, v);
                    let part = weight_u * weight_v * norm(cross(jet.du, jet.dv)) / surface.diameter().powi(2);
                    (area, moment) = (area + part, add(moment, scale(jet.point, part)));
                    for (row, value) in weights[along_v.first * n..].chunks_mut(n).zip(&along_v.values[..q]) {
                        row[along_u.first..][..q]
                            .iter_mut()
                            .zip(along_u.values)
                            .for_each(|(sum, own)| *sum += part * value * own);
                    }
                }
            }
            weights.iter_mut().for_each(|weight| *weight /= area);
            (area, moment)
        };
        let measures = weights.par_chunks_mut(n * n).zip(&pieces).map(measure).collect();
        let is_linear =
            pieces.iter().map(|&(_, patch)| n == 2 && surface.patches()[patch].as_triangle().is_some()).collect();
        Self { pieces, measures, weights, is_linear }
    }

    /// The mean of the field on each piece.
    pub fn means(&self, map: &RowMap, row: &[f64]) -> Vec<f64> {
        let mean = |(&(_, patch), weights): (&(usize, usize), &[f64])| {
            map.of_patch(patch).iter().zip(weights).map(|(&dof, weight)| weight * row[dof as usize]).sum()
        };
        self.pieces
            .par_iter()
            .zip(self.weights.par_chunks(map.basis.size().pow(2)))
            .with_min_len(RUN)
            .map(mean)
            .collect()
    }

    /// The mean of a transform on each piece, or NaN where that needs a quadrature.
    pub fn transformed(&self, map: &RowMap, row: &[f64], graph: &Graph) -> Vec<f64> {
        let mean = |(&(_, patch), &is_linear): (&(usize, usize), &bool)| {
            let dofs = map.of_patch(patch);
            if is_linear {
                return graph.mean([0, 1, 2].map(|corner| row[dofs[corner] as usize]));
            }
            let widen = |[low, high]: [f64; 2], &dof: &u64| [low.min(row[dof as usize]), high.max(row[dof as usize])];
            graph.constant(dofs.iter().fold([f64::MAX, f64::MIN], widen)).unwrap_or(f64::NAN)
        };
        self.pieces.par_iter().zip(&self.is_linear).with_min_len(RUN).map(mean).collect()
    }
}

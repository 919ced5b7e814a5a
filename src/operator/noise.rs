//! The map `B` from numbers at the Gauss points to a load, `f_i = Σ_q φ_i(x_q) s(x_q) √(w_q a_q) z_q`, and its
//! transpose.
//!
//! The numbers of one column stand together, patch after patch and line after line.

use super::elements::Elements;
use super::integrate;
use super::medium::Coefficient;
use super::points::{Evaluator, PointLine, Points};
use crate::Result;
use crate::simd::Lanes;
use crate::space::{Block, Dual, Primal, Space};

/// A task of the transpose takes so many lines, which pays for setting up their geometry.
const TASK_LINES: usize = 64;

/// The Gauss points of `level` along one side of a patch.
fn side_points(space: &Space, level: u32) -> usize {
    (space.basis.degree + 1) << level
}

/// The Gauss points of `level` on this rank's patches.
pub(crate) fn point_count(space: &Space, level: u32) -> usize {
    space.domain.patches.len() * side_points(space, level).pow(2)
}

/// Sets `scales` to `s √(w a)` along a line.
#[inline(always)]
pub(crate) fn noise_scales(line: &PointLine, amplitude: Option<&Coefficient>, scales: &mut Vec<f64>) {
    scales.clear();
    scales.resize(line.weights.len(), 1.0);
    if let Some(amplitude) = amplitude {
        amplitude(line.positions, scales);
    }
    scales.iter_mut().zip(line.weights).for_each(|(scale, weight)| *scale *= weight.sqrt());
}

/// Adds `B z` to `load`, for each of the `columns` z.
pub(crate) fn add_noise(
    space: &Space,
    level: u32,
    amplitude: Option<&Coefficient>,
    columns: &[&[f64]],
    load: &mut Block<Dual>,
) -> Result<()> {
    let side = side_points(space, level);
    if let Some(elements) = Elements::on_level(space, level) {
        let source = |[patches, _]: [&[u32]; 2], normals: &mut [Lanes<f64>]| {
            for (&local, normals) in patches.iter().zip(normals.chunks_exact_mut(side * side)) {
                for (point, normals) in (local as usize * side * side..).zip(normals) {
                    *normals = Lanes::from_fn(|lane| columns.get(lane).map_or(0.0, |column| column[point]));
                }
            }
        };
        elements.add_noise(amplitude, source, load);
        return Ok(());
    }

    let source = || {
        let mut scales = Vec::new();
        move |line: &PointLine, values: &mut [Lanes<f64>]| {
            noise_scales(line, amplitude, &mut scales);
            for (lane, column) in columns.iter().enumerate() {
                let normals = &column[(line.patch * side + line.index) * side..][..side];
                for ((value, scale), normal) in values.iter_mut().zip(&scales).zip(normals) {
                    value.0[lane] = scale * normal;
                }
            }
        }
    };
    integrate(space, level, source, load)
}

/// Writes `Bᵀ x` to the beginning of each of the `columns`.
pub(crate) fn noise_transpose(
    space: &Space,
    level: u32,
    amplitude: Option<&Coefficient>,
    x: &Block<Primal>,
    columns: &mut [&mut [f64]],
) -> Result<()> {
    let copies = space.subdomains.as_ref().map(|_| space.to_patches(x)).transpose()?;
    let x = copies.as_ref().unwrap_or(x);
    let (side, count) = (side_points(space, level), point_count(space, level));
    let points = Points::new(space.basis, level, space.basis.degree + 1);
    let per_patch = side.div_ceil(TASK_LINES);
    let mut tasks: Vec<Vec<&mut [f64]>> = (0..space.domain.patches.len() * per_patch).map(|_| Vec::new()).collect();
    for column in columns {
        let pieces = column[..count].chunks_mut(side * side).flat_map(|patch| patch.chunks_mut(TASK_LINES * side));
        tasks.iter_mut().zip(pieces).for_each(|(task, piece)| task.push(piece));
    }
    let (width, coefficients) = (x.width, &x.values[..]);
    space.domain.threads.each(count, tasks.into_iter().enumerate(), |(task, mut pieces), _| {
        let (mut walk, first) = (points.walk(space, task / per_patch), task % per_patch * TASK_LINES);
        let mut evaluator = Evaluator::new(space, width, coefficients);
        let (mut values, mut scales) = (vec![Lanes::zero(); side], Vec::new());
        for index in first..side.min(first + TASK_LINES) {
            let line = walk.line(index);
            noise_scales(&line, amplitude, &mut scales);
            evaluator.evaluate(&line, |point| scales[point], &mut values);
            for (lane, piece) in pieces.iter_mut().enumerate() {
                piece[(index - first) * side..].iter_mut().zip(&values).for_each(|(out, value)| *out = value.0[lane]);
            }
        }
    });
    Ok(())
}

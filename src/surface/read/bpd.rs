//! Grids of points: the level L, the number of patches, then `patch i j x y z` for (2^L + 1)² points of each.
//!
//! Each grid is interpolated by a cubic spline with not-a-knot ends. Its sides depend only on the points on them, and
//! not on their direction, so patches that share those points share the side.

use super::text::{Parsed, lines, number, whole};
use crate::spline::{evaluate_basis, find_span};
use crate::surface::patch::Patch;
use crate::surface::vector::weighted;

const DEGREE: usize = 3;

/// The fewest bytes that one point takes in a file.
const POINT_BYTES: usize = 11;

pub(super) fn read(text: &str) -> Parsed<Vec<Patch>> {
    let mut lines = lines(text);
    let mut header = |what| {
        let line = lines.next().ok_or(format!("the file ends before {what}"))?;
        whole(line.text).map_err(|cause| line.error(format!("expected {what}, but {cause}")))
    };
    let (level, count) = (header("the level")?, header("the number of patches")?);
    let n = (1 << level.min(30)) + 1_usize;
    if count.max(1).saturating_mul(n * n) > text.len() / POINT_BYTES {
        return Err(format!("it is too short for {count} patches of level {level}; was it cut short?"));
    }
    let mut points = vec![[0.0; 4]; count * n * n];
    for line in lines {
        let mut words = line.words();
        let [patch, i, j] = line.take(&mut words, whole)?;
        if patch >= count || i >= n || j >= n {
            return Err(line.error(format!("the patch index must be below {count} and the grid indices below {n}")));
        }
        let point = &mut points[(patch * n + j) * n + i];
        if point[3] != 0.0 {
            return Err(line.error(format!("the point `{patch} {i} {j}` was given before")));
        }
        *point = weighted(line.take(&mut words, number)?, 1.0);
    }
    if let Some(k) = points.iter().position(|point| point[3] == 0.0) {
        return Err(format!("the point `{} {} {}` is missing; was the file cut short?", k / (n * n), k % n, k / n % n));
    }
    let interpolation = Interpolation::new(n);
    let patch =
        |(index, grid)| interpolation.patch(grid).normalised().map_err(|cause| format!("patch {}: {cause}", index + 1));
    points.chunks(n * n).enumerate().map(patch).collect()
}

/// The LU factors of the matrix `N_k(i / (n − 1))`, which is totally positive and needs no pivoting.
struct Interpolation {
    degree: usize,
    knots: Vec<f64>,
    /// Entry (i, k) stands at `[i][DEGREE + k − i]`.
    band: Vec<[f64; 2 * DEGREE + 1]>,
}

impl Interpolation {
    fn new(n: usize) -> Self {
        let (degree, site) = (DEGREE.min(n - 1), |i: usize| i as f64 / (n - 1) as f64);
        let mut knots = vec![0.0; degree + 1];
        knots.extend((2..n.saturating_sub(2)).map(site));
        knots.resize(n + degree + 1, 1.0);
        let mut band = vec![[0.0; 2 * DEGREE + 1]; n];
        for i in 0..n {
            let span = find_span(&knots, degree, site(i));
            evaluate_basis(
                &knots,
                degree,
                span,
                site(i),
                &mut band[i][DEGREE + span - degree - i..],
                &mut [0.0; DEGREE + 1],
            );
            for k in i.saturating_sub(DEGREE)..i {
                band[i][DEGREE + k - i] /= band[k][DEGREE];
                for offset in 1..=DEGREE {
                    band[i][DEGREE + k + offset - i] -= band[i][DEGREE + k - i] * band[k][DEGREE + offset];
                }
            }
        }
        Self { degree, knots, band }
    }

    fn patch(&self, grid: &[[f64; 4]]) -> Patch {
        let (n, mut net) = (self.band.len(), grid.to_vec());
        (0..n).for_each(|row| self.solve(&mut net[row * n..], 1));
        (0..n).for_each(|column| self.solve(&mut net[column..], n));
        Patch::new([self.degree; 2], [self.knots.clone(), self.knots.clone()], net)
    }

    fn solve(&self, line: &mut [[f64; 4]], stride: usize) {
        let n = self.band.len();
        for axis in 0..3 {
            let known = |line: &[[f64; 4]], i: usize, others: std::ops::Range<usize>| {
                others.map(|k| self.band[i][DEGREE + k - i] * line[k * stride][axis]).sum::<f64>()
            };
            for i in 0..n {
                line[i * stride][axis] -= known(line, i, i.saturating_sub(DEGREE)..i);
            }
            for i in (0..n).rev() {
                line[i * stride][axis] =
                    (line[i * stride][axis] - known(line, i, i + 1..n.min(i + DEGREE + 1))) / self.band[i][DEGREE];
            }
        }
    }
}

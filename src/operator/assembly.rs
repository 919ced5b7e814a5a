//! Assembled matrices, for the coarsest level and for those who ask for them.

use super::geometry::{Lines, Plane};
use super::medium::{Medium, Reaction};
use crate::parallel::{Isa, Threads};
use crate::space::Numbering;
use crate::spline::{GaussRule, LocalBasis, MAX_DEGREE, Uniform};
use crate::surface::{Patch, Surface};

/// Assembles `M` and `S + M_k`, where `M_k` is the mass matrix of a varying reaction, patch by patch.
pub(crate) struct Assembler<'a> {
    medium: &'a Medium,
    basis: Uniform,
    isa: Isa,
    rule: GaussRule,
    points: Vec<LocalBasis>,
}

/// The lower triangles of `M` and of `S + M_k` by compressed columns.
pub(crate) struct Matrices {
    pub starts: Vec<usize>,
    pub rows: Vec<usize>,
    pub values: Vec<[f64; 2]>,
}

impl<'a> Assembler<'a> {
    /// Integrates by the Gauss rule of `level`, which may be finer than that of `basis`.
    pub fn new(medium: &'a Medium, basis: Uniform, level: u32, isa: Isa) -> Self {
        let rule = GaussRule::new(basis.degree + 1).composite(1 << level);
        Self { medium, basis, isa, points: rule.points.iter().map(|&x| basis.at(x)).collect(), rule }
    }

    /// The entries `[M, S + M_k]` of one patch. The one that joins coefficient `(i, j)` to `(i + a − p, j + b − p)` has the
    /// index `((j n + i) w + b) w + a`, for `w = 2p + 1`.
    pub fn stencils(&self, patch: &Patch) -> Vec<[f64; 2]> {
        let (p, n) = (self.basis.degree, self.basis.size());
        let (q, w, count) = (p + 1, 2 * p + 1, self.points.len());
        let mut stencils = vec![[0.0; 2]; n * n * w * w];
        let mut lines = Lines::new(patch, &self.rule.points, self.isa);
        // One line's matrices along u: of the mass, of values in v, of a slope in v on the right, and of two slopes in v.
        let mut bands = vec![[0.0; 4]; n * w];
        for (line, along_v) in self.points.iter().enumerate() {
            lines.move_in(self.medium, self.rule.points[line]);
            let [a, uu, uv, vv, k] =
                [Plane::Area, Plane::Guu, Plane::Guv, Plane::Gvv, Plane::Reaction].map(|plane| lines.plane(plane));
            bands.fill([0.0; 4]);
            for point in 0..count {
                let LocalBasis { first, values, slopes } = &self.points[point];
                let weight = self.rule.weights[point] * self.rule.weights[line];
                let reaction = if let Reaction::Varying(_) = self.medium.reaction { k[point] * a[point] } else { 0.0 };
                for r in 0..q {
                    let (value, slope) = (weight * values[r], weight * slopes[r]);
                    for (c, band) in bands[(first + r) * w + p - r..][..q].iter_mut().enumerate() {
                        band[0] += a[point] * value * values[c];
                        band[1] += uu[point] * slope * slopes[c] + reaction * value * values[c];
                        band[2] += uv[point] * slope * values[c];
                        band[3] += vv[point] * value * values[c];
                    }
                }
            }
            self.add_line(along_v, &bands, &mut stencils);
        }
        stencils
    }

    fn add_line(&self, along_v: &LocalBasis, bands: &[[f64; 4]], stencils: &mut [[f64; 2]]) {
        let (p, n) = (self.basis.degree, self.basis.size());
        let (w, LocalBasis { first, values, slopes }) = (2 * p + 1, along_v);
        for i in 0..n {
            let band = &bands[i * w..][..w];
            let mut mirrored = [0.0; 2 * MAX_DEGREE + 1];
            for a in p.saturating_sub(i)..w.min(n + p - i) {
                mirrored[a] = bands[(i + a - p) * w + 2 * p - a][2];
            }
            for (r, c) in (0..=p).flat_map(|r| (0..=p).map(move |c| (r, c))) {
                let factors =
                    [values[r] * values[c], values[r] * slopes[c], slopes[r] * values[c], slopes[r] * slopes[c]];
                let row = &mut stencils[(((first + r) * n + i) * w + p + c - r) * w..][..w];
                for ((entry, band), mirrored) in row.iter_mut().zip(band).zip(mirrored) {
                    entry[0] += factors[0] * band[0];
                    entry[1] +=
                        factors[0] * band[1] + factors[1] * band[2] + factors[2] * mirrored + factors[3] * band[3];
                }
            }
        }
    }

    /// The matrices of the whole surface, in the order of `numbering`.
    pub fn matrices(&self, surface: &Surface, numbering: &Numbering, threads: &Threads) -> Matrices {
        let (p, n) = (self.basis.degree, self.basis.size());
        let (w, near) = (2 * p + 1, |i: usize| i.saturating_sub(p)..n.min(i + p + 1));
        let run = 4096usize.div_ceil(n * n);
        let parts = threads.map(surface.patch_count().div_ceil(run), |chunk| {
            let mut entries = Vec::new();
            for patch in chunk * run..surface.patch_count().min((chunk + 1) * run) {
                let (stencils, map) = (self.stencils(&surface.patches()[patch]), numbering.dof_map(patch));
                for (j, i) in (0..n).flat_map(|j| (0..n).map(move |i| (j, i))) {
                    for (l, k) in near(j).flat_map(|l| near(i).map(move |k| (l, k))) {
                        let (column, row) = (map[j * n + i] as u32, map[l * n + k] as u32);
                        if row >= column {
                            entries.push((column, row, stencils[((j * n + i) * w + p + l - j) * w + p + k - i]));
                        }
                    }
                }
            }
            entries
        });
        let mut entries = parts.concat();
        drop(parts);
        entries.sort_by_key(|&(column, row, _)| (column, row));
        let mut matrices = Matrices { starts: vec![0; numbering.dofs() + 1], rows: Vec::new(), values: Vec::new() };
        for same in entries.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            matrices.rows.push(same[0].1 as usize);
            matrices.values.push([0, 1].map(|k| same.iter().map(|entry| entry.2[k]).sum()));
            matrices.starts[same[0].0 as usize + 1] = matrices.rows.len();
        }
        matrices
    }
}

//! Assembled matrices, while a factor is built and for those who ask for them.

use std::ops::Range;

use super::elements::{Elements, SubdomainEntries};
use super::geometry::{Lines, Plane};
use super::medium::{Medium, Reaction};
use super::robin::SideRule;
use crate::Result;
use crate::parallel::Threads;
use crate::simd::{Buffer, Isa, lanewise};
use crate::space::{Domain, Numbering, Space};
use crate::spline::{GaussRule, LocalBasis, Uniform};
use crate::surface::{Patch, Surface};

/// Assembles `M` and `S + M_k`, where `M_k` is the mass matrix of a varying reaction, patch by patch.
pub(crate) struct Assembler<'a> {
    medium: &'a Medium,
    basis: Uniform,
    isa: Isa,
    rule: GaussRule,
    points: Vec<LocalBasis>,
    side_rule: SideRule,
}

/// The entries `[M, S + M_k]` of all local patches of one level.
pub(crate) struct Stencils {
    basis: Uniform,
    entries: Buffer<[f64; 2]>,
}

/// The entries from which a complete factor is made.
pub(crate) enum Entries {
    OfPatches(Stencils),
    OfSubdomains(Vec<SubdomainEntries>),
}

impl Entries {
    /// Integrates by the Gauss rule of `level`, which with subdomains is that of `space`.
    pub fn new(space: &Space, medium: &Medium, level: u32) -> Result<Self> {
        match Elements::of(space) {
            Some(elements) => elements.entries(medium).map(Self::OfSubdomains),
            None => Stencils::new(space, medium, level).map(Self::OfPatches),
        }
    }
}

/// The entries of one patch. The one that joins coefficient `(i, j)` to `(i + a − p, j + b)`, for `b` from 0 to `p`,
/// has the index `((j (p + 1) + b) n + i)(2p + 1) + a`. The others follow by symmetry.
#[derive(Clone, Copy)]
pub(crate) struct PatchStencils<'a> {
    pub basis: Uniform,
    pub entries: &'a [[f64; 2]],
}

/// The entries that are kept for each coefficient.
fn stencil_len(basis: Uniform) -> usize {
    (basis.degree + 1) * (2 * basis.degree + 1)
}

impl Stencils {
    /// Integrates by the Gauss rule of `level`, which may be finer than that of `space`.
    pub fn new(space: &Space, medium: &Medium, level: u32) -> Result<Self> {
        /// So many rows are assembled before a stop is heard.
        const ROWS: usize = 272;
        let (domain, basis) = (&space.domain, space.basis);
        let assembler = Assembler::new(medium, basis, level, domain.isa);
        let mut entries = domain.ranks.agree(Buffer::zeroed(space.stored() * stencil_len(basis)))?;
        space.each_strip(&mut entries, |strip, entries, _| {
            let pieces =
                strip.rows.clone().step_by(ROWS).zip(entries.chunks_mut(ROWS * space.n() * stencil_len(basis)));
            for (first, entries) in pieces.take_while(|(first, _)| !domain.skips(first / ROWS, ROWS * space.n())) {
                let rows = first..strip.rows.end.min(first + ROWS);
                assembler.add_rows(domain.patch(strip.patch), domain.free_sides(strip.patch), rows, entries);
            }
        });
        domain.check().map(|()| Self { basis, entries })
    }

    pub fn of_patch(&self, local: usize) -> PatchStencils<'_> {
        let len = self.basis.size().pow(2) * stencil_len(self.basis);
        PatchStencils { basis: self.basis, entries: &self.entries[local * len..][..len] }
    }
}

impl PatchStencils<'_> {
    /// The entries that join a coefficient to the row `b` further on.
    #[inline(always)]
    pub fn of(&self, [i, j]: [usize; 2], b: usize) -> &[[f64; 2]] {
        let (p, w) = (self.basis.degree, 2 * self.basis.degree + 1);
        &self.entries[((j * (p + 1) + b) * self.basis.size() + i) * w..][..w]
    }

    /// The entry that joins two coefficients, which are at most `p` apart in each direction.
    #[inline(always)]
    pub fn between(&self, a: [usize; 2], b: [usize; 2]) -> [f64; 2] {
        let (p, (from, to)) = (self.basis.degree, if a[1] <= b[1] { (a, b) } else { (b, a) });
        self.of(from, to[1] - from[1])[p + to[0] - from[0]]
    }

    /// The coefficients that one is joined to, itself included.
    #[inline(always)]
    pub fn neighbours(&self, [i, j]: [usize; 2]) -> impl Iterator<Item = [usize; 2]> + use<> {
        let (p, n) = (self.basis.degree, self.basis.size());
        let near = move |i: usize| i.saturating_sub(p)..n.min(i + p + 1);
        near(j).flat_map(move |l| near(i).map(move |k| [k, l]))
    }

    /// Whole stencils: the entry that joins `(i, j)` to `(i + a − p, j + b − p)` has the index
    /// `((j n + i) w + b) w + a`, for `w = 2p + 1`.
    pub fn whole(&self) -> Vec<[f64; 2]> {
        let (p, n, w) = (self.basis.degree, self.basis.size(), 2 * self.basis.degree + 1);
        let mut stencils = vec![[0.0; 2]; n * n * w * w];
        for (index, stencil) in stencils.chunks_exact_mut(w * w).enumerate() {
            let [i, j] = [index % n, index / n];
            self.neighbours([i, j])
                .for_each(|[k, l]| stencil[(p + l - j) * w + p + k - i] = self.between([i, j], [k, l]));
        }
        stencils
    }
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
        let points = rule.points.iter().map(|&x| basis.at(x)).collect();
        Self { medium, basis, isa, rule, points, side_rule: SideRule::new(basis, level) }
    }

    /// The entries of some rows of a local patch, the first of which counts as row 0.
    pub fn rows<'r>(
        &self,
        domain: &Domain,
        local: usize,
        rows: Range<usize>,
        room: &'r mut Vec<[f64; 2]>,
    ) -> PatchStencils<'r> {
        room.clear();
        room.resize(rows.len() * self.basis.size() * stencil_len(self.basis), [0.0; 2]);
        self.add_rows(domain.patch(local), domain.free_sides(local), rows, room);
        PatchStencils { basis: self.basis, entries: room }
    }

    /// Adds the entries of some rows of a patch, with which `entries` starts.
    fn add_rows(&self, patch: &Patch, free: [bool; 4], rows: Range<usize>, entries: &mut [[f64; 2]]) {
        let (p, n, w) = (self.basis.degree, self.basis.size(), 2 * self.basis.degree + 1);
        let mut lines = Lines::new(patch, &self.rule.points, self.isa);
        let (mut bands, mut terms) = (vec![[0.0; 4]; n * w], vec![[0.0; 2]; 4 * n * w]);
        for (along_v, line) in
            self.points.iter().zip(0..).filter(|(at, _)| at.first < rows.end && at.first + p >= rows.start)
        {
            lines.move_in(self.medium, self.rule.points[line]);
            self.isa.vectorise(
                #[inline(always)]
                || {
                    self.sum_line(&lines, self.rule.weights[line], &mut bands);
                    self.add_line(along_v, (&bands, &mut terms), &rows, entries);
                },
            );
        }
        for side in self.side_rule.sides(self.medium, patch, free, self.isa) {
            for (k, [i, j]) in (0..n).map(|k| (k, side.place(n, k))).filter(|(_, [_, j])| rows.contains(j)) {
                let (row, stencil) =
                    (self.side_rule.row(&side, k), &mut entries[((j - rows.start) * (p + 1) * n + i) * w..]);
                if side.side < 2 {
                    (0..w).for_each(|a| stencil[a][1] += row[a]);
                } else {
                    (0..=p).for_each(|b| stencil[b * n * w + p][1] += row[p + b]);
                }
            }
        }
    }

    /// One line's matrices along u: of the mass, of values in v, of a slope in v on the right, and of two slopes in v.
    #[inline(always)]
    fn sum_line(&self, lines: &Lines, weight: f64, bands: &mut [[f64; 4]]) {
        let (p, w) = (self.basis.degree, 2 * self.basis.degree + 1);
        let [a, uu, uv, vv, k] =
            [Plane::Area, Plane::Guu, Plane::Guv, Plane::Gvv, Plane::Reaction].map(|plane| lines.plane(plane));
        bands.fill([0.0; 4]);
        for (point, LocalBasis { first, values, slopes }) in self.points.iter().enumerate() {
            let weight = self.rule.weights[point] * weight;
            let reaction = if let Reaction::Varying(_) = self.medium.reaction { k[point] * a[point] } else { 0.0 };
            for r in 0..=p {
                let (value, slope) = (weight * values[r], weight * slopes[r]);
                let by_value = [a[point] * value, reaction * value, uv[point] * slope, vv[point] * value];
                let by_slope = [0.0, uu[point] * slope, 0.0, 0.0];
                for ((band, value), slope) in bands[(first + r) * w + p - r..][..=p].iter_mut().zip(values).zip(slopes)
                {
                    let term = |k: usize| band[k] + by_value[k] * value + by_slope[k] * slope;
                    *band = [term(0), term(1), term(2), term(3)];
                    lanewise();
                }
            }
        }
    }

    #[inline(always)]
    fn add_line(
        &self,
        along_v: &LocalBasis,
        (bands, terms): (&[[f64; 4]], &mut [[f64; 2]]),
        rows: &Range<usize>,
        entries: &mut [[f64; 2]],
    ) {
        let (p, n) = (self.basis.degree, self.basis.size());
        let (w, len, LocalBasis { first, values, slopes }) = (2 * p + 1, bands.len(), along_v);
        // The terms in the order of a row of entries: with no slope in v, one on the right, one on the left, and two.
        for i in 0..n {
            for a in p.saturating_sub(i)..w.min(n + p - i) {
                let (k, [mass, none, right, both]) = (i * w + a, bands[i * w + a]);
                (terms[k], terms[len + k][1], terms[3 * len + k][1]) = ([mass, none], right, both);
                terms[2 * len + (i + a - p) * w + 2 * p - a][1] = right;
            }
        }
        let [none, right, left, both] = [0, 1, 2, 3].map(|k| terms[k * len..][..len].as_flattened());
        for r in (0..=p).filter(|r| rows.contains(&(first + r))) {
            let blocks =
                entries[(first + r - rows.start) * (p + 1) * len..].as_flattened_mut().chunks_exact_mut(2 * len);
            for (c, block) in (r..=p).zip(blocks) {
                let factors =
                    [values[r] * values[c], values[r] * slopes[c], slopes[r] * values[c], slopes[r] * slopes[c]];
                for ((((entry, none), right), left), both) in block.iter_mut().zip(none).zip(right).zip(left).zip(both)
                {
                    *entry += factors[0] * none + factors[1] * right + factors[2] * left + factors[3] * both;
                }
            }
        }
    }

    /// The matrices of the whole surface, without Robin edges, in the order of `numbering`.
    pub fn matrices(&self, surface: &Surface, numbering: &Numbering, threads: &Threads) -> Matrices {
        let n = self.basis.size();
        let run = 4096usize.div_ceil(n * n);
        let parts = threads.map(surface.patch_count().div_ceil(run), |chunk| {
            let mut entries = Vec::new();
            for patch in chunk * run..surface.patch_count().min((chunk + 1) * run) {
                let (mut own, map) =
                    (vec![[0.0; 2]; n * n * stencil_len(self.basis)], Vec::from_iter(numbering.dof_map(patch)));
                self.add_rows(&surface.patches()[patch], [false; 4], 0..n, &mut own);
                let stencils = PatchStencils { basis: self.basis, entries: &own };
                for (j, i) in (0..n).flat_map(|j| (0..n).map(move |i| (j, i))) {
                    for [k, l] in stencils.neighbours([i, j]) {
                        let (column, row) = (map[j * n + i] as u32, map[l * n + k] as u32);
                        if row >= column {
                            entries.push((column, row, stencils.between([i, j], [k, l])));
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

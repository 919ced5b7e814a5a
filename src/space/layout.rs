//! Where the coefficients stand in a vector: in parts, which are patches or else subdomains of small ones.

use std::ops::Range;
use std::sync::Arc;

use super::subdomain::{Subdomain, Subdomains, subdomain_size};
use super::{Block, Domain, Meaning, Numbering, Space};
use crate::Result;
use crate::parallel::Worker;
use crate::simd::prefetch;
use crate::spline::Uniform;

/// A piece of [`Owned`] ends once it has so many coefficients.
const PIECE: usize = 1 << 15;

/// The rows of this rank's patches. Unlike a [`Space`], it may go to any thread.
#[derive(Clone)]
pub(crate) struct Layout {
    len: usize,
    subdomains: Option<Arc<Subdomains>>,
}

impl Layout {
    /// The row of a coefficient of a local patch.
    #[inline]
    pub fn row(&self, local: usize, index: usize) -> usize {
        let Some(subdomains) = &self.subdomains else { return local * self.len + index };
        let (start, rows) = subdomains.rows_of(local);
        start + usize::from(rows[index])
    }

    /// The `n²` coefficients of a local patch, from all `values` of a function.
    pub fn on_patch<'a>(&self, values: &'a [f64], local: usize, room: &'a mut Vec<f64>) -> &'a [f64] {
        let Some(subdomains) = &self.subdomains else { return &values[local * self.len..][..self.len] };
        let (start, rows) = subdomains.rows_of(local);
        room.clear();
        room.extend(rows.iter().map(|&row| values[start + usize::from(row)]));
        room
    }
}

/// The coefficients that this rank's patches own, as they stand in a row of the ensemble file.
pub(crate) struct Owned {
    runs: Runs,
    /// For each piece of consecutive numbers, the first of those and the end of its runs.
    pieces: Vec<(usize, usize)>,
}

enum Runs {
    /// Consecutive rows of patches.
    Long(Vec<Range<usize>>),
    /// Rows of subdomains, in no order.
    Single(Vec<usize>),
}

impl Owned {
    /// Gives `take` each piece with the number of its first coefficient, from all `values` of a function.
    pub fn each_piece(&self, values: &[f64], mut take: impl FnMut(usize, &[f64]) -> Result<()>) -> Result<()> {
        let (mut piece, mut start) = (Vec::new(), 0);
        self.runs.fetch(values);
        self.pieces.iter().try_for_each(|&(first, end)| {
            piece.clear();
            self.runs.append(std::mem::replace(&mut start, end)..end, values, &mut piece);
            take(first, &piece)
        })
    }

    /// All pieces, one after another.
    pub fn collect(&self, values: &[f64]) -> Vec<f64> {
        let mut all = Vec::new();
        self.runs.fetch(values);
        self.runs.append(0..self.runs.len(), values, &mut all);
        all.shrink_to_fit();
        all
    }
}

impl Runs {
    fn len(&self) -> usize {
        match self {
            Self::Long(runs) => runs.len(),
            Self::Single(rows) => rows.len(),
        }
    }

    /// Values that will be read in no order come from memory much faster in their own.
    fn fetch(&self, values: &[f64]) {
        if let Self::Single(_) = self {
            (0..values.len()).step_by(8).for_each(|index| prefetch(values, index));
        }
    }

    fn append(&self, which: Range<usize>, values: &[f64], to: &mut Vec<f64>) {
        match self {
            Self::Long(runs) => runs[which].iter().for_each(|run| to.extend_from_slice(&values[run.clone()])),
            Self::Single(rows) => to.extend(rows[which].iter().map(|&row| values[row])),
        }
    }
}

impl Space {
    /// As [`Self::new`], but small patches are joined into subdomains.
    pub fn joined(domain: &Arc<Domain>, basis: Uniform) -> Self {
        let size = subdomain_size(domain.owners.len(), basis);
        Self { subdomains: size.map(|size| Arc::new(Subdomains::new(domain, basis, size))), ..Self::new(domain, basis) }
    }

    /// The same splines, where each patch keeps all its coefficients.
    pub fn by_patch(&self) -> Self {
        Self::new(&self.domain, self.basis)
    }

    pub fn layout(&self) -> Layout {
        Layout { len: self.n().pow(2), subdomains: self.subdomains.clone() }
    }

    pub fn owned(&self, numbering: &Numbering) -> Owned {
        let mut runs = if self.subdomains.is_some() { Runs::Single(Vec::new()) } else { Runs::Long(Vec::new()) };
        let (layout, mut pieces, mut next) = (self.layout(), Vec::<(usize, usize)>::new(), usize::MAX);
        for (local, &patch) in self.domain.patches.iter().enumerate() {
            let mut number = numbering.owned(patch).start;
            let mut add = |index: usize, len: usize| {
                match (&mut runs, layout.row(local, index)) {
                    (Runs::Long(runs), row) => runs.push(row..row + len),
                    (Runs::Single(rows), row) => rows.push(row),
                }
                match pieces.last_mut() {
                    Some((first, end)) if number == next && number - *first < PIECE => *end = runs.len(),
                    _ => pieces.push((number, runs.len())),
                }
                number += len;
                next = number;
            };
            numbering.visit_owned(patch, |indices| match self.subdomains {
                None => add(indices.start, indices.len()),
                Some(_) => indices.for_each(|index| add(index, 1)),
            });
        }
        Owned { runs, pieces }
    }

    pub fn part_count(&self) -> usize {
        self.subdomains.as_ref().map_or(self.domain.patches.len(), |subdomains| subdomains.own.len())
    }

    /// The rows of a local part.
    #[inline]
    pub fn part(&self, part: usize) -> Range<usize> {
        let len = self.n() * self.n();
        self.subdomains.as_ref().map_or(part * len..(part + 1) * len, |subdomains| subdomains.own[part].range.clone())
    }

    /// The number of a local part among those of all ranks.
    pub fn part_number(&self, part: usize) -> usize {
        self.subdomains.as_ref().map_or_else(|| self.domain.patches[part], |subdomains| subdomains.own[part].number)
    }

    /// Runs `task` in parallel on the parts of `data`, which has the same number of entries for each row.
    pub fn each_part<X: Send>(&self, mut data: &mut [X], task: impl Fn(usize, &mut [X], &mut Worker) + Sync) {
        let Some(width) = data.len().checked_div(self.stored()) else { return };
        let piece = |part: usize| data.split_off_mut(..width * self.part(part).len()).unwrap_or_default();
        let pieces = Vec::from_iter((0..self.part_count()).map(piece));
        self.domain.threads.each(self.stored(), pieces.into_iter().enumerate(), |(part, data), worker| {
            if !self.domain.skips(part, self.part(part).len()) {
                task(part, data, worker);
            }
        });
    }

    /// Runs `task`, which writes nothing but sums, on all parts.
    pub fn read_parts(&self, task: impl Fn(usize, &mut Worker) + Sync) {
        self.each_part(&mut vec![(); self.stored()], |part, _, worker| task(part, worker));
    }

    /// The same block in [`Self::by_patch`].
    pub fn to_patches<Kind: Meaning>(&self, block: &Block<Kind>) -> Result<Block<Kind>> {
        let (mut copies, width, values) = (self.by_patch().block::<Kind>(block.width)?, block.width, &block.values[..]);
        let Some(subdomains) = &self.subdomains else {
            copies.values.copy_from_slice(values);
            return Ok(copies);
        };
        self.domain.threads.each_chunk(&mut copies.values, self.n().pow(2) * width, |local, copies, _| {
            let [part, position] = subdomains.places[local].map(|k| k as usize);
            let subdomain = &subdomains.own[part];
            for (copy, (row, is_first)) in copies.chunks_exact_mut(width).zip(self.copies(subdomain, position)) {
                if is_first || !Kind::ADDS_COPIES {
                    copy.copy_from_slice(&values[(subdomain.range.start + row) * width..][..width]);
                }
            }
        });
        Ok(copies)
    }

    /// Adds `copies`, a block in [`Self::by_patch`], to `block`.
    pub fn add_patches<Kind: Meaning>(&self, copies: &Block<Kind>, block: &mut Block<Kind>) {
        let Some(subdomains) = &self.subdomains else { return self.add_block(1.0, copies, block) };
        let (width, copies) = (copies.width, &copies.values[..]);
        self.each_part(&mut block.values, |part, values, _| {
            let subdomain = &subdomains.own[part];
            for (position, &local) in subdomain.patches.iter().enumerate() {
                let copies = copies[local as usize * self.n().pow(2) * width..].chunks_exact(width);
                for (copy, (row, is_first)) in copies.zip(self.copies(subdomain, position)) {
                    if is_first || Kind::ADDS_COPIES {
                        values[row * width..].iter_mut().zip(copy).for_each(|(value, term)| *value += term);
                    }
                }
            }
        });
    }

    /// The block that is `copies` in [`Self::by_patch`].
    pub fn of_patches<Kind: Meaning>(&self, copies: Block<Kind>) -> Result<Block<Kind>> {
        if self.subdomains.is_none() {
            return Ok(copies);
        }
        let mut block = self.block(copies.width)?;
        self.add_patches(&copies, &mut block);
        Ok(block)
    }

    /// The row of each coefficient of a subdomain's patch, and whether that is the first to meet the row.
    fn copies(&self, subdomain: &Subdomain, position: usize) -> impl Iterator<Item = (usize, bool)> {
        let (len, mut met) = (self.n().pow(2), subdomain.met[position]);
        subdomain.rows[position * len..][..len].iter().map(move |&row| {
            let is_first = row == met;
            met += u16::from(is_first);
            (row.into(), is_first)
        })
    }
}

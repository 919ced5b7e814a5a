//! The incomplete factor of one level for one shift, and its safeguard against failing pivots.

use super::interior::{self, Padded, Shape};
use super::sides::Pattern;
use super::skeleton::{Skeleton, contribute};
use crate::Result;
use crate::operator::Stencils;
use crate::simd::Buffer;
use crate::space::Space;
use crate::spline::with_degree;
use crate::surface::Side;

/// The padding starts here, and then doubles. After so many tries the matrix is diagonally dominant.
const FIRST_PADDING: f64 = 1e-3;
const PADDINGS: usize = 20;

/// The patterns of the local patches.
pub(super) struct Patterns {
    /// For each set of collapsed sides that occurs.
    distinct: Vec<Pattern>,
    of_patch: Vec<u8>,
    pub shape: Shape,
    /// The numbers of a patch's factor: those of its inside, and then room for those of its sides.
    patch_len: usize,
}

pub(super) struct Factor {
    entries: Buffer<f32>,
    pub skeleton: Skeleton,
    /// The least padding of all patches.
    pub padding: f64,
}

impl Patterns {
    pub fn new(space: &Space) -> Self {
        let (mut keys, mut distinct) = (Vec::new(), Vec::new());
        let number = |sides: &[Side; 4]| {
            let key = sides.map(|side| side == Side::Collapsed);
            keys.iter().position(|&known| known == key).unwrap_or_else(|| {
                keys.push(key);
                distinct.push(Pattern::new(space.basis, sides));
                keys.len() - 1
            }) as u8
        };
        let (of_patch, shape) = (space.domain.skeleton.sides.iter().map(number).collect(), Shape::new(space.basis));
        let patch_len = shape.len() + distinct.iter().map(|pattern| pattern.len).max().unwrap_or(0);
        Self { distinct, of_patch, shape, patch_len }
    }

    pub fn of(&self, local: usize) -> &Pattern {
        &self.distinct[usize::from(self.of_patch[local])]
    }
}

/// The padding to try after `padding`.
pub(super) fn more(padding: f64) -> f64 {
    FIRST_PADDING.max(2.0 * padding)
}

impl Factor {
    /// The factors of `S + M_k + factor · M`, built side by side. A patch in which a pivot fails gets more than
    /// `padding`.
    pub fn several(
        space: &Space,
        patterns: &Patterns,
        stencils: &Stencils,
        factors: &[f64],
        padding: f64,
    ) -> Result<Vec<Self>> {
        let domain = &space.domain;
        let room = |_| Ok((Buffer::zeroed(domain.patches.len() * patterns.patch_len)?, space.interface_buffer()));
        let mut rooms: Vec<_> = domain.ranks.agree(factors.iter().map(room).collect())?;
        let tasks = rooms.iter_mut().zip(factors).flat_map(|((entries, shares), &factor)| {
            let shares = shares.own().chunks_exact_mut(4 * (space.n() - 1));
            entries.chunks_exact_mut(patterns.patch_len).zip(shares).enumerate().map(move |task| (factor, task))
        });
        domain.threads.each(factors.len() * space.stored(), tasks, |(factor, (local, (entries, share))), _| {
            if domain.skips(local, space.n().pow(2)) {
                return;
            }
            let (pattern, (inside, rows)) = (patterns.of(local), entries.split_at_mut(patterns.shape.len()));
            let mut matrix = Padded { stencils: stencils.of_patch(local), factor, padding };
            for _ in 0..PADDINGS {
                let succeeds = with_degree!(space.basis.degree, P => domain.isa.vectorise(
                    #[inline(always)]
                    || interior::factorise::<P>(matrix, inside),
                ));
                if succeeds {
                    break;
                }
                matrix.padding = more(matrix.padding);
            }
            pattern.factorise(matrix, inside, rows);
            contribute(space, local, pattern.corners, |pair| pattern.schur(matrix, rows, pair), share);
        });
        domain.check()?;
        let finish = |(entries, mut shares)| Self { skeleton: Skeleton::new(space, &mut shares), entries, padding };
        Ok(rooms.into_iter().map(finish).collect())
    }

    /// The entries of the inside of a local patch, and those of its sides.
    pub fn of(&self, patterns: &Patterns, local: usize) -> (&[f32], &[f32]) {
        self.entries[local * patterns.patch_len..][..patterns.patch_len].split_at(patterns.shape.len())
    }
}

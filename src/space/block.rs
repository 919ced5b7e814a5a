//! The fields or loads of one batch in double precision, and their way into and out of the lanes.

use std::marker::PhantomData;

use super::vector::CHUNK;
use super::{Space, Vector};
use crate::Result;
use crate::simd::{Buffer, LANES, Lanes, PerLane, Real};

/// Up to sixteen vectors, as columns: the entries of one coefficient stand together. One sample takes 8 bytes a
/// coefficient here, however many lanes work on it.
pub(crate) struct Block<Kind> {
    pub width: usize,
    pub values: Buffer<f64>,
    kind: PhantomData<Kind>,
}

impl<Kind> Block<Kind> {
    pub(super) fn new(width: usize, values: Buffer<f64>) -> Self {
        Self { width, values, kind: PhantomData }
    }
}

/// The column that each lane stands for, and its factor. An idle lane has the factor 0.
#[derive(Debug, Clone)]
pub(crate) struct LaneMap {
    pub columns: [usize; LANES],
    pub factors: PerLane,
}

impl LaneMap {
    /// Lane `k` for column `k`.
    pub fn first(width: usize) -> Self {
        Self {
            columns: std::array::from_fn(|lane| lane.min(width - 1)),
            factors: std::array::from_fn(|lane| if lane < width { 1.0 } else { 0.0 }),
        }
    }

    fn is_straight(&self, width: usize) -> bool {
        width == LANES && (0..LANES).all(|lane| self.columns[lane] == lane)
    }

    /// `lanes = factor · column`.
    #[inline(always)]
    pub fn gather<T: Real>(&self, width: usize, values: &[f64], lanes: &mut [Lanes<T>]) {
        if self.is_straight(width) {
            for (lanes, values) in lanes.iter_mut().zip(values.as_chunks::<LANES>().0) {
                *lanes = Lanes::from_fn(|lane| self.factors[lane] * values[lane]);
            }
        } else if width == 1 {
            lanes
                .iter_mut()
                .zip(values)
                .for_each(|(lanes, value)| *lanes = Lanes::from_fn(|lane| self.factors[lane] * value));
        } else {
            for (lanes, values) in lanes.iter_mut().zip(values.chunks_exact(width)) {
                *lanes = Lanes::from_fn(|lane| self.factors[lane] * values[self.columns[lane]]);
            }
        }
    }

    /// `column += factor · lanes`.
    #[inline(always)]
    pub fn scatter<T: Real>(&self, width: usize, lanes: &[Lanes<T>], values: &mut [f64]) {
        if self.is_straight(width) {
            for (values, lanes) in values.as_chunks_mut::<LANES>().0.iter_mut().zip(lanes) {
                *values = Lanes::from_fn(|lane| values[lane] + self.factors[lane] * lanes.0[lane].into()).0;
            }
        } else if width == 1 {
            for (value, lanes) in values.iter_mut().zip(lanes) {
                *value += Lanes::<f64>::from_fn(|lane| self.factors[lane] * lanes.0[lane].into()).sum();
            }
        } else {
            let busy = self.factors.iter().rposition(|&factor| factor != 0.0).map_or(0, |last| last + 1);
            for (values, lanes) in values.chunks_exact_mut(width).zip(lanes) {
                for lane in 0..busy {
                    values[self.columns[lane]] += self.factors[lane] * lanes.0[lane].into();
                }
            }
        }
    }
}

impl Space {
    pub fn block<Kind>(&self, width: usize) -> Result<Block<Kind>> {
        let mut values = self.domain.ranks.agree(self.domain.pool.take(self.stored() * width))?;
        self.domain.threads.each_chunk(&mut values, CHUNK * width, |_, values, _| values.fill(0.0));
        Ok(Block::new(width, values))
    }

    /// Fills the lanes from the columns.
    pub fn gather<T: Real, Kind>(&self, block: &Block<Kind>, map: &LaneMap, lanes: &mut Vector<T, Kind>) {
        let (width, values) = (block.width, &block.values[..]);
        self.domain.threads.each_chunk(lanes, CHUNK, |chunk, lanes, _| {
            self.domain.isa.vectorise(
                #[inline(always)]
                || map.gather(width, &values[chunk * CHUNK * width..], lanes),
            );
        });
    }

    /// Adds the lanes of some vectors to the columns, in one pass.
    pub fn scatter<T: Real, Kind>(&self, terms: &[(&LaneMap, &Vector<T, Kind>)], block: &mut Block<Kind>) {
        /// So many coefficients of a block stay in the first cache from one term to the next.
        const TILE: usize = 32;
        let width = block.width;
        self.domain.threads.each_chunk(&mut block.values, CHUNK * width, |chunk, values, _| {
            self.domain.isa.vectorise(
                #[inline(always)]
                || {
                    for (tile, values) in values.chunks_mut(TILE * width).enumerate() {
                        for (map, lanes) in terms {
                            map.scatter(width, &lanes[chunk * CHUNK + tile * TILE..], values);
                        }
                    }
                },
            );
        });
    }

    /// `Σ a_i b_i` over all stored entries, for each column.
    pub fn column_dots<A, B>(&self, a: &Block<A>, b: &Block<B>) -> PerLane {
        let (width, a, b, totals) = (a.width, &a.values[..], &b.values[..], self.domain.threads.sums());
        self.read_runs(|rows, worker| {
            let (mut sums, range) = ([0.0; LANES], rows.start * width..rows.end * width);
            for (a, b) in a[range.clone()].chunks_exact(width).zip(b[range].chunks_exact(width)) {
                sums.iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (a, b))| *sum += a * b);
            }
            totals.of(worker).add(&sums);
        });
        totals.total(&self.domain.ranks)
    }
}

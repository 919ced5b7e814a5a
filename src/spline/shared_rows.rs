//! A banded matrix on equal spans in a few rows.

use std::ops::Range;

/// Enough for the rows near both ends at the greatest degree, one for the middle, and one of zeros.
const DISTINCT: usize = 32;

/// The rows of a banded matrix, of which all away from the ends are one, so that they stay in the cache.
pub(crate) struct SharedRows<X> {
    distinct: Box<[X; DISTINCT]>,
    /// The number of each row, for [`Self::numbered`].
    pub numbers: Vec<u8>,
}

impl<X: Copy + Default> SharedRows<X> {
    /// Rows beyond `len` are zeros.
    pub fn new(len: usize, row: impl Fn(usize) -> X) -> Self {
        let (mut distinct, half) = (Box::new([X::default(); DISTINCT]), DISTINCT / 2 - 1);
        let number = |i: usize| if i <= half || len < DISTINCT { i } else { half + (i + 1 + half).saturating_sub(len) };
        (0..len).filter(|&i| i <= half || number(i) > half).for_each(|i| distinct[number(i)] = row(i));
        Self { distinct, numbers: (0..len).map(|i| number(i) as u8).collect() }
    }

    /// Rows that are all the same.
    #[inline(always)]
    pub fn middle(&self) -> Range<usize> {
        if self.numbers.len() < 2 * DISTINCT { 0..0 } else { DISTINCT / 2..self.numbers.len() - DISTINCT / 2 }
    }

    #[inline(always)]
    pub fn numbered(&self, number: u8) -> &X {
        &self.distinct[usize::from(number) % DISTINCT]
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &X {
        self.numbered(self.numbers.get(i).copied().unwrap_or(DISTINCT as u8 - 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spline::{MAX_DEGREE, Uniform};

    #[test]
    fn every_row_is_kept() {
        for (level, degree) in (0..8).flat_map(|level| (1..=MAX_DEGREE).map(move |degree| (level, degree))) {
            let band = Uniform::new(level, degree).stiffness();
            let shared = SharedRows::new(band.len(), |i| band[i]);
            for (i, row) in band.iter().enumerate() {
                assert!(row.iter().zip(shared.row(i)).all(|(a, b)| (a - b).abs() < 1e-13), "{level} {degree} {i}");
            }
            assert!(shared.row(band.len()).iter().all(|&entry| entry == 0.0));
        }
    }
}

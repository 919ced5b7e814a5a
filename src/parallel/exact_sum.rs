//! Sums of doubles without rounding, so that neither order nor grouping changes a bit.

use bytemuck::{Pod, Zeroable};

const LIMB_BITS: u32 = 44;
const LIMB_MASK: i64 = (1 << LIMB_BITS) - 1;
/// Doubles span 2,098 bits. The last limb lies above them, and takes the carries and the sign.
const LIMBS: usize = 49;
/// Half of the additions that the spare bits of a limb can take, so that two sums can always be merged.
const MAX_UNCARRIED: i64 = 1 << (61 - LIMB_BITS);

/// A fixed-point number wide enough for every double: `Σ limbs[k] · 2^(44k − 1074)`.
///
/// Every field is additive, so an integer all-reduce over the bytes of carried sums is their exact total.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct ExactSum {
    limbs: [i64; LIMBS],
    uncarried: i64,
    non_finite: i64,
}

impl Default for ExactSum {
    fn default() -> Self {
        Self::new()
    }
}

impl ExactSum {
    pub fn new() -> Self {
        Self::zeroed()
    }

    #[inline]
    pub fn add(&mut self, term: f64) {
        let bits = term.to_bits();
        let exponent = (bits >> 52) as u32 & 0x7ff;
        if exponent == 0x7ff {
            self.non_finite = 1;
            return;
        }
        let mantissa = bits & ((1 << 52) - 1) | u64::from(exponent != 0) << 52;
        let position = exponent.max(1) - 1;
        let first = (position / LIMB_BITS) as usize;
        let shifted = u128::from(mantissa) << (position % LIMB_BITS);
        let sign = (bits as i64 >> 63) | 1;
        for (k, limb) in self.limbs[first..first + 3].iter_mut().enumerate() {
            *limb += sign * ((shifted >> (k as u32 * LIMB_BITS)) as i64 & LIMB_MASK);
        }
        self.count(1);
    }

    pub fn merge(&mut self, other: &Self) {
        for (limb, term) in self.limbs.iter_mut().zip(&other.limbs) {
            *limb += term;
        }
        self.non_finite |= other.non_finite;
        self.count(other.uncarried);
    }

    /// The double nearest to the sum, or NaN if a term was not finite.
    pub fn value(&self) -> f64 {
        if self.non_finite != 0 {
            return f64::NAN;
        }
        let mut magnitude = *self;
        magnitude.carry();
        let negative = magnitude.limbs[LIMBS - 1] < 0;
        if negative {
            magnitude.limbs = magnitude.limbs.map(|limb| -limb);
            magnitude.carry();
        }
        let rounded = round(&magnitude.limbs);
        if negative { -rounded } else { rounded }
    }

    #[inline]
    fn count(&mut self, additions: i64) {
        self.uncarried += additions;
        if self.uncarried >= MAX_UNCARRIED {
            self.carry();
        }
    }

    /// Brings every limb but the last into `0..2^44`.
    pub(super) fn carry(&mut self) {
        for k in 0..LIMBS - 1 {
            self.limbs[k + 1] += self.limbs[k] >> LIMB_BITS;
            self.limbs[k] &= LIMB_MASK;
        }
        self.uncarried = 1;
    }
}

/// Rounds carried, non-negative limbs to the nearest double.
fn round(limbs: &[i64; LIMBS]) -> f64 {
    const DROPPED: u32 = 3 * LIMB_BITS - 128;
    let Some(top) = limbs.iter().rposition(|&limb| limb != 0) else { return 0.0 };
    if top == LIMBS - 1 {
        return f64::INFINITY;
    }
    let below = |steps: usize| top.checked_sub(steps).map_or(0, |k| limbs[k] as u128);
    let leading = below(0) << (2 * LIMB_BITS - DROPPED) | below(1) << (LIMB_BITS - DROPPED) | below(2) >> DROPPED;
    let inexact = below(2) % (1 << DROPPED) != 0 || limbs[..top.saturating_sub(2)].iter().any(|&limb| limb != 0);
    let exponent = (top as i32 - 2) * LIMB_BITS as i32 + DROPPED as i32 - 1074;
    libm::scalbn((leading | u128::from(inexact)) as f64, exponent)
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    fn sum(terms: &[f64]) -> ExactSum {
        let mut total = ExactSum::new();
        terms.iter().for_each(|&term| total.add(term));
        total
    }

    #[test]
    fn two_terms_round_as_the_processor_does() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..20_000 {
            let a = f64::from_bits(random.random());
            let b = libm::scalbn(a * random.random_range(-1.0..1.0), random.random_range(-70..4));
            if a.is_finite() && b.is_finite() {
                assert_eq!(sum(&[a, b]).value(), a + b, "{a:e} + {b:e}");
            }
        }
        assert_eq!(sum(&[5e-324, 5e-324]).value(), 1e-323);
        assert_eq!(sum(&[f64::MAX, f64::MAX, -f64::MAX, 1.0, -f64::MAX]).value(), 1.0);
    }

    #[test]
    fn long_sums_equal_integer_arithmetic_in_any_grouping() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
        let terms: Vec<f64> = (0..1_200_000).map(|_| random.random_range(-(1i64 << 50)..1 << 53) as f64).collect();
        let exact = terms.iter().map(|&term| term as i128).sum::<i128>() as f64;
        assert_eq!(sum(&terms).value(), exact);
        let mut merged = ExactSum::new();
        terms.rchunks(100_003).for_each(|chunk| merged.merge(&sum(chunk)));
        assert_eq!(merged.value(), exact);
    }

    #[test]
    fn a_term_that_is_not_finite_gives_nan() {
        let mut total = sum(&[1.0]);
        total.merge(&sum(&[f64::INFINITY]));
        assert!(total.value().is_nan());
    }
}

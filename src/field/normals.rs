//! Sixteen streams of standard normal numbers, side by side.
//!
//! Each lane is one xoshiro256++ stream, and two of its outputs give two normals by the Box–Muller transform. The
//! logarithm and the sine are polynomials in plain arithmetic: they vectorise, and give the same bits on any processor.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::simd::{LANES, Lanes, lanewise};

/// So many pairs of normals are made at once.
const PAIRS: usize = 4 * LANES;

/// The four state words of each lane.
pub(super) struct Normals([[u64; LANES]; 4]);

/// The state of the stream with this key. Every word of the key passes through SplitMix64 into every word of the state.
pub(super) fn keyed_state(key: [u64; 4]) -> [u64; 4] {
    let mix = |word: u64| SplitMix64::seed_from_u64(word).next_u64();
    // Two passes of a chain that can be undone, so that different keys never share a state.
    let mut state = key;
    for k in 0..8 {
        state[k % 4] = mix(state[k % 4] ^ state[(k + 3) % 4]);
    }
    state
}

/// The first `count` normals of the stream with this state.
pub(super) fn stream_normals(mut state: [u64; 4], count: usize) -> Vec<f64> {
    let (mut normals, mut pairs) = (vec![0.0; count], Pairs::new());
    for normals in normals.chunks_mut(2 * PAIRS) {
        pairs.draw(&mut state, normals.len().div_ceil(2));
        normals.iter_mut().enumerate().for_each(|(k, normal)| *normal = pairs.normals[k % 2][k / 2]);
    }
    normals
}

impl Normals {
    pub fn new(states: [[u64; 4]; LANES]) -> Self {
        Self(std::array::from_fn(|word| states.map(|state| state[word])))
    }

    /// `values[i] = scales[i] · z`. If their number is odd, one normal is drawn and not used.
    #[inline(always)]
    pub fn fill(&mut self, scales: &[f64], values: &mut [Lanes<f64>]) {
        let mut pairs = Pairs::new();
        for (values, scales) in values.chunks_mut(2 * PAIRS / LANES).zip(scales.chunks(2 * PAIRS / LANES)) {
            let (count, [first, second]) = (values.len().div_ceil(2), &mut pairs.bits);
            for (first, second) in
                first.as_chunks_mut::<LANES>().0[..count].iter_mut().zip(second.as_chunks_mut::<LANES>().0)
            {
                for lane in 0..LANES {
                    (first[lane], second[lane]) = (self.next(lane), self.next(lane));
                }
                lanewise();
            }
            pairs.box_muller(count * LANES);
            for (k, (value, scale)) in values.iter_mut().zip(scales).enumerate() {
                let normals = &pairs.normals[k % 2].as_chunks::<LANES>().0[k / 2];
                *value = Lanes::from_fn(|lane| scale * normals[lane]);
            }
        }
    }

    /// As [`Self::fill`] for the first few lanes alone, vectorised along each stream.
    #[inline(always)]
    pub fn fill_few(&mut self, lanes: usize, scales: &[f64], values: &mut [Lanes<f64>]) {
        let mut pairs = Pairs::new();
        for lane in 0..lanes {
            let mut state = self.0.map(|word| word[lane]);
            for (values, scales) in values.chunks_mut(2 * PAIRS).zip(scales.chunks(2 * PAIRS)) {
                pairs.draw(&mut state, values.len().div_ceil(2));
                for (k, (value, scale)) in values.iter_mut().zip(scales).enumerate() {
                    value.0[lane] = scale * pairs.normals[k % 2][k / 2];
                }
            }
            self.0.iter_mut().zip(state).for_each(|(word, state)| word[lane] = state);
        }
    }

    #[inline(always)]
    fn next(&mut self, lane: usize) -> u64 {
        let [a, b, c, d] = &mut self.0;
        advance([&mut a[lane], &mut b[lane], &mut c[lane], &mut d[lane]])
    }
}

/// One step of xoshiro256++.
#[inline(always)]
fn advance([a, b, c, d]: [&mut u64; 4]) -> u64 {
    let (result, shifted) = (a.wrapping_add(*d).rotate_left(23).wrapping_add(*a), *b << 17);
    *c ^= *a;
    *d ^= *b;
    *b ^= *c;
    *a ^= *d;
    *c ^= shifted;
    *d = d.rotate_left(45);
    result
}

const ONE: u64 = 1f64.to_bits();
const SIGN: u64 = 1 << 63;

/// The middle of one of 2⁵² equal parts of (0, 1), from the high bits.
#[inline(always)]
fn uniform(bits: u64) -> f64 {
    f64::from_bits(ONE | bits >> 12) - (1.0 - 0.5 * f64::EPSILON)
}

/// Pairs of outputs, and the pairs of normals that they give.
struct Pairs {
    bits: [[u64; PAIRS]; 2],
    normals: [[f64; PAIRS]; 2],
}

impl Pairs {
    #[inline(always)]
    fn new() -> Self {
        Self { bits: [[0; PAIRS]; 2], normals: [[0.0; PAIRS]; 2] }
    }

    /// So many pairs from one stream.
    #[inline(always)]
    fn draw(&mut self, state: &mut [u64; 4], count: usize) {
        let [first, second] = &mut self.bits;
        for (first, second) in first[..count].iter_mut().zip(second) {
            (*first, *second) = (advance(state.each_mut()), advance(state.each_mut()));
        }
        self.box_muller(count.next_multiple_of(LANES));
    }

    /// The radius comes from the first output. The high bits of the second give an angle within ±45°, and bits 10 and
    /// 11 its quadrant. In one loop, the chain of dependent operations would be too long for the processor to overlap.
    #[inline(always)]
    fn box_muller(&mut self, count: usize) {
        let ([first, second], [x, y], count) = (&self.bits, &mut self.normals, count.min(PAIRS));
        for k in 0..count {
            (x[k], y[k]) = split_logarithm(uniform(first[k]));
        }
        for k in 0..count {
            x[k] += y[k] * horner(y[k] * y[k], const { artanh::<10>() });
        }
        for k in 0..count {
            let (radius, angle) = ((-2.0 * x[k]).sqrt(), (uniform(second[k]) - 0.5) * FRAC_PI_2);
            let square = angle * angle;
            let sine = angle * horner(square, const { taylor::<8>(1) });
            let cosine = horner(square, const { taylor::<9>(0) });
            let (a, b) = if second[k] & 1 << 10 == 0 { (cosine, sine) } else { (-sine, cosine) };
            let radius = f64::from_bits(radius.to_bits() | (second[k] << 52 & SIGN));
            (x[k], y[k]) = (radius * a, radius * b);
        }
    }
}

/// `e ln 2` and `t`, for `ln x = e ln 2 + 2 artanh t`. Here `x = 2ᵉ m` with `m` within a factor √2 of 1, and
/// `t = (m − 1) / (m + 1)`.
#[inline(always)]
fn split_logarithm(x: f64) -> (f64, f64) {
    const WHOLE: f64 = (1u64 << 52) as f64;
    let shifted = x.to_bits().wrapping_add(ONE - FRAC_1_SQRT_2.to_bits());
    let exponent = f64::from_bits(WHOLE.to_bits() | shifted >> 52) - (WHOLE + 1023.0);
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)).wrapping_add(FRAC_1_SQRT_2.to_bits()));
    (exponent * LN_2, (mantissa - 1.0) / (mantissa + 1.0))
}

#[inline(always)]
fn horner<const N: usize>(x: f64, coefficients: [f64; N]) -> f64 {
    // The even and the odd powers apart, which halves the chain.
    let (mut sums, square) = ([coefficients[N - 1], coefficients[N - 2]], x * x);
    for k in (0..N - 2).rev() {
        sums = [sums[1], sums[0] * square + coefficients[k]];
    }
    sums[0] * x + sums[1]
}

/// `(−1)ᵏ / (2k + odd)!`.
const fn taylor<const N: usize>(odd: usize) -> [f64; N] {
    let (mut terms, mut k) = ([1.0; N], 1);
    while k < N {
        terms[k] = -terms[k - 1] / ((2 * k + odd - 1) * (2 * k + odd)) as f64;
        k += 1;
    }
    terms
}

/// `2 / (2k + 1)`.
const fn artanh<const N: usize>() -> [f64; N] {
    let (mut terms, mut k) = ([0.0; N], 0);
    while k < N {
        terms[k] = 2.0 / (2 * k + 1) as f64;
        k += 1;
    }
    terms
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand_xoshiro::Xoshiro256PlusPlus;

    fn states() -> [[u64; 4]; LANES] {
        std::array::from_fn(|lane| keyed_state([7, lane as u64, 0, 0]))
    }

    #[test]
    fn each_lane_is_the_box_muller_transform_of_the_reference_generator() {
        let mut values = vec![Lanes::zero(); 2000];
        Normals::new(states()).fill(&[1.0; 2000], &mut values);
        for (lane, state) in states().into_iter().enumerate() {
            let mut reference = Xoshiro256PlusPlus::from_seed(bytemuck::cast(state.map(u64::to_le_bytes)));
            for pair in values.chunks(2) {
                let (first, second) = (reference.next_u64(), reference.next_u64());
                let unit = |bits: u64| ((bits >> 12) as f64 + 0.5) / 2f64.powi(52);
                let (radius, angle) =
                    ((-2.0 * unit(first).ln()).sqrt(), (unit(second) - 0.5 + (second >> 10 & 3) as f64) * FRAC_PI_2);
                assert!((pair[0].0[lane] - radius * angle.cos()).abs() < 1e-14);
                assert!((pair[1].0[lane] - radius * angle.sin()).abs() < 1e-14);
            }
        }
    }

    #[test]
    fn few_lanes_get_the_bits_that_all_lanes_get() {
        let (mut all, mut few) = (Normals::new(states()), Normals::new(states()));
        for len in [1, 75, 200] {
            let [mut expected, mut values] = [0; 2].map(|_| vec![Lanes::zero(); len]);
            all.fill(&[0.3; 200][..len], &mut expected);
            few.fill_few(3, &[0.3; 200][..len], &mut values);
            assert!(values.iter().zip(&expected).all(|(a, b)| a.0[..3] == b.0[..3]));
        }
    }

    #[test]
    fn the_extreme_outputs_give_finite_normals() {
        let mut pairs = Pairs { bits: [[0; PAIRS], [1 << 63; PAIRS]], ..Pairs::new() };
        pairs.bits[0][1] = u64::MAX;
        pairs.box_muller(2);
        let [far, near, ..] = pairs.normals[0];
        assert!((far - (106.0 * LN_2).sqrt()).abs() < 1e-14 && near > 0.0 && near < 2e-8);
    }

    #[test]
    fn one_bit_of_a_key_changes_half_of_each_word() {
        for word in 0..4 {
            let mut changed = [0; 4];
            for bit in 0..64 {
                let other = keyed_state(std::array::from_fn(|k| u64::from(k == word) << bit));
                changed
                    .iter_mut()
                    .zip(other)
                    .zip(keyed_state([0; 4]))
                    .for_each(|((sum, a), b)| *sum += (a ^ b).count_ones());
            }
            assert!(changed.iter().all(|sum| (1900..2200).contains(sum)), "word {word}: {changed:?}");
        }
    }
}

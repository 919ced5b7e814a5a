//! Sixteen streams of standard normal numbers, side by side.
//!
//! Each lane is one xoshiro256++ stream, and two of its outputs give two normals by the Box–Muller transform. The
//! logarithm and the sine are polynomials in plain arithmetic: they vectorise, and give the same bits on any processor.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};
use std::ops::Range;

use crate::simd::{LANES, Lanes, Real, lanewise};

/// So many pairs of normals are made at once.
const PAIRS: usize = 4 * LANES;
/// The terms of the logarithm, the sine and the cosine that reach double precision, and single.
const TERMS: [[usize; 3]; 2] = [[10, 8, 9], [5, 5, 5]];
/// The root mean square of the error of a normal in single precision, rounded up.
pub(super) const SINGLE_ERROR: f64 = 1e-7;

/// From a key to a state lead two passes of a chain that can be undone, so that different keys never share a state.
const STEPS: usize = 8;

/// The four state words of each lane.
pub(super) struct Normals([[u64; LANES]; 4]);

/// The state of the stream with this key. Every word of the key passes through SplitMix64 into every word of the state.
pub(in crate::field) fn keyed_state(key: [u64; 4]) -> [u64; 4] {
    let mut words = key.map(|word| [word]);
    scramble(&mut words, 0..STEPS);
    words.map(|[word]| word)
}

/// Turns several keys into their states, side by side, by these of the [`STEPS`].
#[inline(always)]
fn scramble<const N: usize>(words: &mut [[u64; N]; 4], steps: Range<usize>) {
    for k in steps {
        let before = words[(k + 3) % 4];
        for (word, before) in words[k % 4].iter_mut().zip(before) {
            *word = split_mix(*word ^ before);
        }
    }
}

/// The first output of SplitMix64, written out so that it vectorises.
#[inline(always)]
fn split_mix(seed: u64) -> u64 {
    let z = seed.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}

/// The first `count` normals of the stream with this state.
pub(in crate::field) fn stream_normals(mut state: [u64; 4], count: usize) -> Vec<f64> {
    let (mut normals, mut pairs) = (vec![0.0; count], Pairs::<f64>::new());
    for normals in normals.chunks_mut(2 * PAIRS) {
        pairs.draw(&mut state, normals.len().div_ceil(2));
        normals.iter_mut().enumerate().for_each(|(k, normal)| *normal = pairs.normals[k % 2][k / 2]);
    }
    normals
}

impl Normals {
    /// The streams of one row of one patch for the samples `indices`. Idle lanes repeat the last.
    #[inline(always)]
    pub fn new(seed: u64, indices: &[u64], [patch, row]: [u64; 2]) -> Self {
        let mut words = [
            [seed; LANES],
            std::array::from_fn(|lane| indices[lane.min(indices.len() - 1)]),
            [patch; LANES],
            [row; LANES],
        ];
        scramble(&mut words, 0..STEPS);
        Self(words)
    }

    /// `values[i] = scales[i] · z`, with `z` in precision `T`. If their number is odd, one normal is drawn and not
    /// used.
    #[inline(always)]
    pub fn fill<T: Real>(&mut self, scales: &[f64], values: &mut [Lanes<f64>]) {
        let mut pairs = Pairs::<T>::new();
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
                *value = Lanes::from_fn(|lane| scale * normals[lane].into());
            }
        }
    }

    /// As [`Self::fill`] for the first few lanes alone, vectorised along each stream.
    #[inline(always)]
    pub fn fill_few<T: Real>(&mut self, lanes: usize, scales: &[f64], values: &mut [Lanes<f64>]) {
        let mut pairs = Pairs::<T>::new();
        for lane in 0..lanes {
            let mut state = self.0.map(|word| word[lane]);
            for (values, scales) in values.chunks_mut(2 * PAIRS).zip(scales.chunks(2 * PAIRS)) {
                pairs.draw(&mut state, values.len().div_ceil(2));
                for (k, (value, scale)) in values.iter_mut().zip(scales).enumerate() {
                    value.0[lane] = scale * pairs.normals[k % 2][k / 2].into();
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

/// The streams of small patches. Their lines are too short to fill the registers, so several patches are drawn at once.
pub(super) struct Streams {
    /// For each row of elements, the keys after the steps that do not involve the patch.
    rows: Vec<[[u64; PAIRS]; 4]>,
}

impl Streams {
    pub fn new(seed: u64, indices: &[u64], rows: u64) -> Self {
        let indices = std::array::from_fn(|k| indices[(k % LANES).min(indices.len() - 1)]);
        let begun = |row: u64| {
            let mut words = [[seed; PAIRS], indices, [0; PAIRS], [row; PAIRS]];
            scramble(&mut words, 0..2);
            words
        };
        Self { rows: (0..rows).map(begun).collect() }
    }

    /// What [`Normals::fill`] would draw on these patches, which have so many `lines` in each row of elements.
    #[inline(always)]
    pub fn fill_patches<T: Real>(&self, patches: &[u32], lines: usize, values: &mut [Lanes<T>]) {
        let (side, mut pairs) = (lines * self.rows.len(), Pairs::<T>::new());
        for (patches, values) in patches.chunks(PAIRS / LANES).zip(values.chunks_mut(PAIRS / LANES * side * side)) {
            for (row, begun) in self.rows.iter().enumerate() {
                let mut words = *begun;
                words[2]
                    .as_chunks_mut::<LANES>()
                    .0
                    .iter_mut()
                    .zip(patches)
                    .for_each(|(words, &patch)| *words = [patch.into(); LANES]);
                scramble(&mut words, 2..STEPS);
                for line in row * lines..(row + 1) * lines {
                    for point in (0..side).step_by(2) {
                        let ([a, b, c, d], [first, second]) = (&mut words, &mut pairs.bits);
                        for k in 0..PAIRS {
                            let mut state = [a[k], b[k], c[k], d[k]];
                            (first[k], second[k]) = (advance(state.each_mut()), advance(state.each_mut()));
                            [a[k], b[k], c[k], d[k]] = state;
                        }
                        pairs.box_muller(PAIRS);
                        for (patch, values) in values.chunks_exact_mut(side * side).enumerate() {
                            for (value, normals) in values[line * side..][point..side].iter_mut().zip(&pairs.normals) {
                                *value = Lanes(normals.as_chunks::<LANES>().0[patch]);
                            }
                        }
                    }
                }
            }
        }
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

/// The middle of one of 2⁵² equal parts of (0, 1), from the high bits.
#[inline(always)]
fn uniform(bits: u64) -> f64 {
    f64::from_bits(ONE | bits >> 12) - (1.0 - 0.5 * f64::EPSILON)
}

/// Pairs of outputs, and the pairs of normals that they give.
struct Pairs<T> {
    bits: [[u64; PAIRS]; 2],
    normals: [[T; PAIRS]; 2],
    angles: [T; PAIRS],
    quadrants: [u32; PAIRS],
}

impl<T: Real> Pairs<T> {
    #[inline(always)]
    fn new() -> Self {
        Self {
            bits: [[0; PAIRS]; 2],
            normals: [[T::of(0.0); PAIRS]; 2],
            angles: [T::of(0.0); PAIRS],
            quadrants: [0; PAIRS],
        }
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
        let (angles, quadrants, [logarithm, sine, cosine]) =
            (&mut self.angles, &mut self.quadrants, TERMS[usize::from(T::SINGLE)]);
        // Only this loop has words of 64 bits, so the others fill their registers in either precision.
        for k in 0..count {
            (x[k], y[k]) = split_logarithm(uniform(first[k]));
            (angles[k], quadrants[k]) = (T::of(uniform(second[k]) - 0.5), second[k] as u32);
        }
        for k in 0..count {
            (x[k], y[k]) = (x[k] * T::of(LN_2), y[k] / (y[k] + T::of(2.0)));
        }
        for k in 0..count {
            x[k] = x[k] + y[k] * horner(y[k] * y[k], &const { artanh::<10>() }[..logarithm]);
        }
        for k in 0..count {
            let (radius, angle) = ((T::of(-2.0) * x[k]).root(), angles[k] * T::of(FRAC_PI_2));
            let sine = angle * horner(angle * angle, &const { taylor::<9>(1) }[..sine]);
            let cosine = horner(angle * angle, &const { taylor::<9>(0) }[..cosine]);
            let (a, b) = if quadrants[k] & 1 << 10 == 0 { (cosine, sine) } else { (-sine, cosine) };
            let radius = if quadrants[k] & 1 << 11 == 0 { radius } else { -radius };
            (x[k], y[k]) = (radius * a, radius * b);
        }
    }
}

/// `e` and `m − 1`, where `x = 2ᵉ m` with `m` within a factor √2 of 1. Then `ln x = e ln 2 + 2 artanh t` for
/// `t = (m − 1) / (m + 1)`.
#[inline(always)]
fn split_logarithm<T: Real>(x: f64) -> (T, T) {
    const WHOLE: f64 = (1u64 << 52) as f64;
    let shifted = x.to_bits().wrapping_add(ONE - FRAC_1_SQRT_2.to_bits());
    let exponent = f64::from_bits(WHOLE.to_bits() | shifted >> 52) - (WHOLE + 1023.0);
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)).wrapping_add(FRAC_1_SQRT_2.to_bits()));
    (T::of(exponent), T::of(mantissa - 1.0))
}

#[inline(always)]
fn horner<T: Real>(x: T, coefficients: &[f64]) -> T {
    // The even and the odd powers apart, which halves the chain.
    let count = coefficients.len();
    let (mut sums, square) = ([T::of(coefficients[count - 1]), T::of(coefficients[count - 2])], x * x);
    for k in (0..count - 2).rev() {
        sums = [sums[1], sums[0] * square + T::of(coefficients[k])];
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
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

    fn streams() -> Normals {
        Normals::new(7, &Vec::from_iter(0..LANES as u64), [0, 0])
    }

    fn states() -> [[u64; 4]; LANES] {
        std::array::from_fn(|lane| keyed_state([7, lane as u64, 0, 0]))
    }

    #[test]
    fn each_lane_is_the_box_muller_transform_of_the_reference_generator() {
        let mut values = vec![Lanes::zero(); 2000];
        streams().fill::<f64>(&[1.0; 2000], &mut values);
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
    fn single_precision_is_within_its_stated_error_and_keeps_the_variance() {
        let [mut single, mut double] = [0; 2].map(|_| vec![Lanes::zero(); 20_000]);
        streams().fill::<f32>(&vec![1.0; 20_000], &mut single);
        streams().fill::<f64>(&vec![1.0; 20_000], &mut double);
        let pairs = || single.iter().zip(&double).flat_map(|(a, b)| a.0.into_iter().zip(b.0));
        let mean = |value: fn((f64, f64)) -> f64| pairs().map(value).sum::<f64>() / pairs().count() as f64;
        let [error, bias, gain] =
            [mean(|(a, b)| (a - b).powi(2)).sqrt(), mean(|(a, b)| a - b), mean(|(a, b)| (a - b) * b)];
        assert!(error > 0.0 && error < SINGLE_ERROR, "{error:e}");
        // A bias would add up over all points, in the constant mode.
        assert!(bias.abs() < 1e-9 && gain.abs() < SINGLE_ERROR, "{bias:e} {gain:e}");
    }

    #[test]
    fn few_lanes_get_the_bits_that_all_lanes_get() {
        let (mut all, mut few) = (streams(), streams());
        for len in [1, 75, 200] {
            let [mut expected, mut values] = [0; 2].map(|_| vec![Lanes::zero(); len]);
            all.fill::<f64>(&[0.3; 200][..len], &mut expected);
            few.fill_few::<f64>(3, &[0.3; 200][..len], &mut values);
            assert!(values.iter().zip(&expected).all(|(a, b)| a.0[..3] == b.0[..3]));
        }
    }

    #[test]
    fn small_patches_get_the_bits_of_their_own_streams() {
        assert_eq!(split_mix(12345), SplitMix64::seed_from_u64(12345).next_u64());
        let (indices, patches) = ([3, 1 << 40, 9], [5, 0, 77, 4, 1000, 6]);
        for (lines, rows) in [(2, 1), (3, 1), (2, 4), (3, 2)] {
            let side = lines * rows;
            let (mut values, mut expected) =
                (vec![Lanes::<f64>::zero(); patches.len() * side * side], vec![Lanes::zero(); side]);
            Streams::new(7, &indices, rows as u64).fill_patches(&patches, lines, &mut values);
            for (index, values) in values.chunks(lines * side).enumerate() {
                let mut normals = Normals::new(7, &indices, [patches[index / rows].into(), (index % rows) as u64]);
                for line in values.chunks(side) {
                    normals.fill::<f64>(&vec![1.0; side], &mut expected);
                    assert_eq!(line, expected);
                }
            }
        }
    }

    #[test]
    fn the_extreme_outputs_give_finite_normals() {
        let mut pairs = Pairs { bits: [[0; PAIRS], [1 << 63; PAIRS]], ..Pairs::<f64>::new() };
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

//! A formula in u, x, y and z for sixteen fields at once. What depends on the position alone is computed once for all.

use std::f64::consts::LOG2_E;

use super::Formula;
use super::program::{Step, map};
use crate::simd::{LANES, Lanes};

/// The most points of one call. The stack then stays in the first cache.
pub(in crate::field) const POINTS: usize = 32;
/// The variable that is the field.
const FIELD: usize = 3;

/// A formula with the stack for its evaluation.
pub(in crate::field) struct LaneFormula {
    steps: Vec<Step>,
    stack: Vec<Lanes<f64>>,
    /// Whether each entry of the stack has all lanes of each point, or else one number for each point.
    is_wide: Vec<bool>,
}

impl LaneFormula {
    pub fn new(formula: &Formula) -> Self {
        let (steps, height) = (formula.program.steps().collect(), formula.program.greatest_height());
        Self { steps, stack: vec![Lanes::zero(); height * POINTS], is_wide: vec![false; height] }
    }

    /// The values at up to [`POINTS`] points. The `positions` may be empty if the formula reads none.
    #[inline(always)]
    pub fn evaluate<'a>(&'a mut self, positions: [&[f64]; 3], u: &'a [Lanes<f64>]) -> &'a [Lanes<f64>] {
        if self.steps == [Step::Variable(FIELD)] {
            return u;
        }
        let (count, mut height) = (u.len(), 0);
        let load = |index: usize, target: &mut [f64]| {
            target.copy_from_slice(if index == FIELD { bytemuck::cast_slice(u) } else { positions[index] });
        };
        for &step in &self.steps {
            let arguments = height - step.arguments()..height;
            let is_wide = step == Step::Variable(FIELD) || self.is_wide[arguments.clone()].contains(&true);
            for entry in arguments.clone().filter(|&entry| is_wide && !self.is_wide[entry]) {
                widen(&mut self.stack[entry * POINTS..][..count]);
            }
            let entries: &mut [f64] = bytemuck::cast_slice_mut(&mut self.stack[arguments.start * POINTS..]);
            let (first, rest) = entries.split_at_mut(POINTS * LANES);
            let first = &mut first[..if is_wide { count * LANES } else { count }];
            match step {
                Step::Exp => map(first, exp),
                _ => step.apply(first, (rest, POINTS * LANES), load),
            }
            (self.is_wide[arguments.start], height) = (is_wide, arguments.start + 1);
        }
        if !self.is_wide[0] {
            widen(&mut self.stack[..count]);
        }
        &self.stack[..count]
    }
}

/// Gives all lanes of each point the one number that it has at the start of `entry`.
#[inline(always)]
fn widen(entry: &mut [Lanes<f64>]) {
    for point in (0..entry.len()).rev() {
        entry[point] = Lanes([entry[point / LANES].0[point % LANES]; LANES]);
    }
}

/// `2^k exp(r)` with `|r| ≤ ln 2 / 2`, by the Padé approximant of degree 6, to a few units of the last place. Unlike
/// that of `libm` it has no branch. Within a factor of two of either end of the normal numbers it gives 0 or infinity.
#[inline(always)]
fn exp(x: f64) -> f64 {
    /// Adding it rounds to a whole number, which then stands in the low bits with the bias of an exponent.
    const ROUNDER: f64 = ((3_u64 << 51) + 1023) as f64;
    /// ln 2 in 32 bits, whose multiples are exact, and the rest.
    const LN_2: [f64; 2] = [0xb172_17f7_u32 as f64 / (1_u64 << 32) as f64, 1.908_214_929_270_587_7e-10];
    let x = x.clamp(-709.0, 710.0);
    let rounded = x * LOG2_E + ROUNDER;
    let r = (x - (rounded - ROUNDER) * LN_2[0]) - (rounded - ROUNDER) * LN_2[1];
    let (square, power) = (r * r, f64::from_bits(rounded.to_bits() << 52));
    let even = (665_280.0 + 75_600.0 * square) + (840.0 + square) * (square * square);
    let odd = r * (332_640.0 + square * (10_080.0 + 42.0 * square));
    (even + odd) / (even - odd) * power
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_is_that_of_libm() {
        for x in (-70_800..70_900).map(|k| f64::from(k) * 0.010_000_3) {
            assert!((exp(x) - libm::exp(x)).abs() <= 8e-16 * libm::exp(x), "{x}");
        }
        assert_eq!([0.0, 710.0, f64::INFINITY, f64::NEG_INFINITY].map(exp), [1.0, f64::INFINITY, f64::INFINITY, 0.0]);
        assert!(exp(f64::NAN).is_nan());
    }

    #[test]
    fn each_lane_has_the_value_of_the_plain_evaluation() {
        let [x, y, z] = [0.1, -0.2, 0.3].map(|step| Vec::from_iter((0..19).map(|k| step * f64::from(k))));
        let u = Vec::from_iter((0..19).map(|point| Lanes::from_fn(|lane| ((point * LANES + lane) as f64).sin())));
        for text in ["u", "2", "x - y", "if(x > 0.5, sin(y), u) * (1 - u^2)", "exp(z - u) / max(u, y)", "sqrt(u) < x"] {
            let formula = Formula::parse_transform(text).unwrap();
            let found = LaneFormula::new(&formula).evaluate([&x, &y, &z], &u).to_vec();
            for lane in 0..LANES {
                let (own, mut expected) = (Vec::from_iter(u.iter().map(|u| u.0[lane])), vec![0.0; u.len()]);
                formula.evaluate(&x, &y, &z, Some(&own), &mut expected);
                for (a, b) in found.iter().map(|found| found.0[lane]).zip(expected) {
                    assert!(a == b || (a / b - 1.0).abs() < 2e-15 || a.is_nan() && b.is_nan(), "{text}: {a} for {b}");
                }
            }
        }
    }
}

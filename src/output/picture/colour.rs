//! The diverging colour map, and the values that it spans.

use std::str::FromStr;
use std::sync::LazyLock;

use super::canvas::Colour;
use crate::{Error, Result};

/// Red, green and blue in proportion to the light, from 0 to 1.
pub(super) type Light = [f32; 3];

const STEPS: usize = 1025;

/// Blue through light grey to red. Both arms have the same lightness and chroma at the same distance from the middle,
/// and equal steps of value are equal distances in the Oklab colour space.
static MAP: LazyLock<Vec<Light>> = LazyLock::new(|| {
    let arm = |hue: [f64; 2]| {
        let at = |t: f64| {
            let (chroma, angle) = (0.150 * (1.9 * t).sin(), (hue[0] + t * (hue[1] - hue[0])).to_radians());
            [0.965 - 0.555 * t, chroma * angle.cos(), chroma * angle.sin()]
        };
        evenly_spaced(at, STEPS / 2 + 1)
    };
    arm([228.0, 262.0]).into_iter().skip(1).rev().chain(arm([58.0, 22.0])).map(from_oklab).collect()
});

/// `count` points of a curve on [0, 1], at equal arc lengths.
fn evenly_spaced(curve: impl Fn(f64) -> [f64; 3], count: usize) -> Vec<[f64; 3]> {
    let fine: Vec<_> = (0..=20 * count).map(|i| curve(i as f64 / (20 * count) as f64)).collect();
    let mut lengths = vec![0.0];
    for pair in fine.windows(2) {
        lengths.push(lengths[lengths.len() - 1] + crate::surface::vector::distance(pair[0], pair[1]));
    }
    let step = lengths[lengths.len() - 1] / (count - 1) as f64;
    (0..count).map(|k| fine[lengths.partition_point(|&length| length < k as f64 * step).min(20 * count)]).collect()
}

/// The matrices are those that define Oklab.
fn from_oklab([lightness, a, b]: [f64; 3]) -> Light {
    let cones =
        [[0.396_337_777_4, 0.215_803_757_3], [-0.105_561_345_8, -0.063_854_172_8], [-0.089_484_177_5, -1.291_485_548]]
            .map(|row| (lightness + row[0] * a + row[1] * b).powi(3));
    [
        [4.076_741_662_1, -3.307_711_591_3, 0.230_969_929_2],
        [-1.268_438_004_6, 2.609_757_401_1, -0.341_319_396_5],
        [-0.004_196_086_3, -0.703_418_614_7, 1.707_614_701],
    ]
    .map(|row| crate::surface::vector::dot(row, cones).clamp(0.0, 1.0) as f32)
}

/// The colour at `fraction` of the map. Beyond 0 and 1 it is that of the end.
pub(super) fn diverging(fraction: f32) -> Light {
    MAP[((fraction * (STEPS - 1) as f32 + 0.5) as usize).min(STEPS - 1)]
}

pub(super) fn to_srgb(light: Light) -> Colour {
    let encode = |part: f32| if part <= 0.003_130_8 { 12.92 * part } else { 1.055 * part.powf(1.0 / 2.4) - 0.055 };
    light.map(|part| (255.0 * encode(part)).round() as u8)
}

/// The values at the two ends of the colour map.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct ColourRange {
    pub low: f64,
    pub high: f64,
}

impl ColourRange {
    /// A range that holds all `values`, and has zero in its middle if they have both signs.
    pub fn covering(values: impl IntoIterator<Item = f64>) -> Self {
        let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
        let (low, high) = values.into_iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen);
        let largest = low.abs().max(high.abs());
        if largest < 1e-300 {
            Self { low: -1.0, high: 1.0 }
        } else if low < 0.0 && high > 0.0 {
            Self { low: -largest, high: largest }
        } else if high - low < 1e-12 * largest {
            Self { low: (low - 0.1 * largest).max(f64::MIN), high: (high + 0.1 * largest).min(f64::MAX) }
        } else {
            Self { low, high }
        }
    }

    /// 0 at the low end and 1 at the high end. The halves keep the differences finite.
    pub(super) fn fraction(&self, value: f64) -> f64 {
        (0.5 * value - 0.5 * self.low) / (0.5 * self.high - 0.5 * self.low)
    }
}

impl FromStr for ColourRange {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match super::number_pair(text) {
            Some([low, high]) if high - low > 1e-300 => Ok(Self { low, high }),
            _ => Err(Error::Input("a colour range is LOW,HIGH with LOW below HIGH, as in -3,3".into())),
        }
    }
}

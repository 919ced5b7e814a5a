//! Round numbers along an axis, and their labels.

/// A labelled value.
pub(super) type Tick = (f64, String);

/// At most about `most` multiples of 1, 2 or 5 times a power of ten, from `low` to `high`, at least `least_step` apart.
pub(super) fn linear(low: f64, high: f64, most: usize, least_step: f64) -> Vec<Tick> {
    let wanted = (high / most as f64 - low / most as f64).max(least_step);
    let decade = 10_f64.powf(wanted.log10().floor());
    let step =
        [1.0, 2.0, 5.0].map(|digit| digit * decade).into_iter().find(|&step| step >= wanted).unwrap_or(10.0 * decade);

    let (last_digit, first_digit) = (exponent(step), exponent(low.abs().max(high.abs())));

    let multiples = (low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64;
    multiples
        .take(most + 2)
        .map(|k| k as f64 * step)
        .map(|value| (value, label(value, first_digit, last_digit)))
        .collect()
}

/// At most about `most` powers of `base`, or other round numbers where the axis is too short to hold two powers.
pub(super) fn logarithmic(low: f64, high: f64, most: usize, base: u32) -> Vec<Tick> {
    let radix = f64::from(base);
    let (first, last) = ((low.log(radix) - 1e-9).ceil() as i32, (high.log(radix) + 1e-9).floor() as i32);
    if base == 10 && high / low < 150.0 && high / low > 4.0 {
        let round = (first - 1..=last).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * radix.powi(power)));
        let tick = |value: f64| (value, label(value, exponent(value), exponent(value)));
        return round.filter(|value| (low..=high).contains(value)).map(tick).collect();
    } else if last <= first {
        return linear(low, high, most, 0.0);
    }
    let stride = (last - first) / most as i32 + 1;
    let plain = first >= 0 && radix.powi(last) < 20_000.0;
    let label = |power: i32| if plain { format!("{}", radix.powi(power)) } else { format!("{base}{}", raised(power)) };
    (first..=last).filter(|power| power % stride == 0).map(|power| (radix.powi(power), label(power))).collect()
}

/// The power of ten of the leading digit.
fn exponent(value: f64) -> i32 {
    (value.abs().log10() + 1e-9).floor() as i32
}

/// `value` down to the power of ten `last_digit`, on an axis whose largest value starts at the power `first_digit`.
fn label(value: f64, first_digit: i32, last_digit: i32) -> String {
    let text = match value {
        0.0 => "0".into(),
        _ if (-3..5).contains(&first_digit) => format!("{value:.*}", (-last_digit).max(0) as usize),
        _ => format!("{value:.*e}", (exponent(value) - last_digit).clamp(0, 16) as usize),
    };
    text.replace('-', "−")
}

/// The number in superscript digits.
fn raised(number: i32) -> String {
    const DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    number.to_string().chars().map(|sign| sign.to_digit(10).map_or('⁻', |digit| DIGITS[digit as usize])).collect()
}

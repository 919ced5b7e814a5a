//! Sizes, counts and times as people read them.

/// Decimal units, with two or three digits.
pub(crate) fn bytes(count: impl Into<u128>) -> String {
    let mut value = count.into() as f64;
    for unit in ["B", "kB", "MB", "GB", "TB", "PB"] {
        if value < 999.5 {
            return format!("{value:.*} {unit}", usize::from(value < 9.95 && unit != "B"));
        }
        value /= 1000.0;
    }
    format!("{value:.0} EB")
}

/// With commas between the thousands.
pub(crate) fn grouped(count: impl Into<u128>) -> String {
    let digits = count.into().to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// A count with its noun, such as "1 patch" or "6 patches".
pub(crate) fn counted(count: u64, noun: &str) -> String {
    let ending = match count {
        1 => "",
        _ if noun.ends_with("ch") => "es",
        _ => "s",
    };
    format!("{} {noun}{ending}", grouped(count))
}

pub(crate) fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match whole {
        0..10 => format!("{seconds:.2} s"),
        10..60 => format!("{whole} s"),
        60..3600 => format!("{} min {} s", whole / 60, whole % 60),
        _ => format!("{} h {} min", whole / 3600, whole / 60 % 60),
    }
}

/// A share, with two significant digits.
pub(crate) fn percent(share: f64) -> String {
    format!("{}%", digits(100.0 * share, 2))
}

/// A number for a message, rounded to so many significant digits.
pub(crate) fn digits(value: f64, count: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", count - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_read_naturally() {
        assert_eq!([12u64, 999_600, 25_300_000_000].map(bytes), ["12 B", "1.0 MB", "25 GB"]);
        assert_eq!([counted(1, "patch"), counted(9108, "patch")], ["1 patch", "9,108 patches"]);
        assert_eq!([0.5, 59.7, 7320.0].map(duration), ["0.50 s", "1 min 0 s", "2 h 2 min"]);
    }
}

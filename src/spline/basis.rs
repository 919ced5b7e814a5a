//! B-splines on an arbitrary clamped knot vector.

/// The index `s` of the non-empty span `knots[s] <= x < knots[s + 1]`; the ends take what lies beyond them.
///
/// The functions that do not vanish there are `s - degree ..= s`.
pub(crate) fn find_span(knots: &[f64], degree: usize, x: f64) -> usize {
    let count = knots.len() - degree - 1;
    degree + knots[degree + 1..count].partition_point(|&knot| knot <= x)
}

/// Values and first derivatives at `x` of the `degree + 1` B-splines of `span`, by the Cox–de Boor recurrence.
#[inline(always)]
pub(crate) fn evaluate_basis(
    knots: &[f64],
    degree: usize,
    span: usize,
    x: f64,
    values: &mut [f64],
    slopes: &mut [f64],
) {
    values[0] = 1.0;
    slopes[0] = 0.0;
    for order in 1..degree + 1 {
        let (mut carried, mut carried_slope) = (0.0, 0.0);
        for k in 0..order {
            let (left, right) = (knots[span + k + 1 - order], knots[span + k + 1]);
            let share = values[k] / (right - left);
            values[k] = carried + (right - x) * share;
            slopes[k] = carried_slope - order as f64 * share;
            carried = (x - left) * share;
            carried_slope = order as f64 * share;
        }
        values[order] = carried;
        slopes[order] = carried_slope;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_span_gives_the_bernstein_polynomials() {
        let knots = [0.0, 0.0, 0.0, 1.0, 1.0, 1.0];
        let (mut values, mut slopes) = ([0.0; 3], [0.0; 3]);
        evaluate_basis(&knots, 2, find_span(&knots, 2, 0.25), 0.25, &mut values, &mut slopes);
        assert_eq!(values, [0.5625, 0.375, 0.0625]);
        assert_eq!(slopes, [-1.5, 1.0, 0.5]);
        assert_eq!(find_span(&knots, 2, 1.0), 2);
    }
}

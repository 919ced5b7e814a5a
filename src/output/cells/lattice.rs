//! Values on a square lattice of 5 × 5 points with its corners and sides: their integral, its error, and their
//! interpolant.

pub(super) const SIDE: usize = 5;
pub(super) const POINTS: usize = SIDE * SIDE;
/// The first index runs fastest.
pub(super) type Lattice = [f64; POINTS];

/// Boole's rule on [0, 1], which is exact to degree 5.
const BOOLE: [f64; SIDE] = [7.0 / 90.0, 32.0 / 90.0, 12.0 / 90.0, 32.0 / 90.0, 7.0 / 90.0];
/// The quartic interpolant at 1/8 and 3/8.
const MIDPOINTS: [[f64; SIDE]; 2] = [
    [35.0 / 128.0, 140.0 / 128.0, -70.0 / 128.0, 28.0 / 128.0, -5.0 / 128.0],
    [-5.0 / 128.0, 60.0 / 128.0, 90.0 / 128.0, -20.0 / 128.0, 3.0 / 128.0],
];

/// The integral of `values · weights` over the unit square.
pub(super) fn integral(values: &Lattice, weights: &Lattice) -> f64 {
    (0..POINTS).map(|k| BOOLE[k % SIDE] * BOOLE[k / SIDE] * values[k] * weights[k]).sum()
}

/// The integral of `g(values) · weights`, where the values are taken as linear on the triangles between every `step`-th
/// point, and `mean` gives that of g on a triangle.
pub(super) fn on_triangles(values: &Lattice, weights: &Lattice, step: usize, mean: impl Fn([f64; 3]) -> f64) -> f64 {
    let (mut sum, mut total) = (0.0, 0.0);
    for first in (0..SIDE - 1).step_by(step).flat_map(|j| (0..SIDE - 1).step_by(step).map(move |i| j * SIDE + i)) {
        for corners in [[0, 1, SIDE], [1, SIDE + 1, SIDE]].map(|offsets| offsets.map(|offset| first + step * offset)) {
            let weight: f64 = corners.iter().map(|&k| weights[k]).sum();
            (sum, total) = (sum + weight * mean(corners.map(|k| values[k])), total + weight);
        }
    }
    if total == 0.0 { 0.0 } else { sum / total * integral(&[1.0; POINTS], weights) }
}

fn lines(values: &Lattice) -> impl Iterator<Item = [f64; SIDE]> {
    let along = move |step: usize, across: usize| {
        (0..SIDE).map(move |line| std::array::from_fn(|k| values[line * across + k * step]))
    };
    along(1, SIDE).chain(along(SIDE, 1))
}

/// The mean size of the fourth differences, summed over both directions. No jump can hide from it.
pub(super) fn roughness(values: &Lattice) -> f64 {
    lines(values).map(|[a, b, c, d, e]| (a + e - 4.0 * (b + d) + 6.0 * c).abs()).sum::<f64>() / SIDE as f64
}

/// How far a smooth function may pass the range of its values between the points: an eighth of the greatest second
/// difference, for each direction.
pub(super) fn overshoot(values: &Lattice) -> f64 {
    let greatest = |line: [f64; SIDE]| line.windows(3).map(|v| (v[0] - 2.0 * v[1] + v[2]).abs()).fold(0.0, f64::max);
    lines(values).map(greatest).fold(0.0, f64::max) / 4.0
}

pub(super) fn bounds(values: &Lattice) -> [f64; 2] {
    values.iter().fold([f64::MAX, f64::MIN], |[low, high], &value| [low.min(value), high.max(value)])
}

pub(super) fn spread(values: &Lattice) -> f64 {
    let [low, high] = bounds(values);
    high - low
}

/// The interpolant on the lattice of one quarter, given as its half in each direction.
pub(super) fn quarter(values: &Lattice, [right, top]: [bool; 2]) -> Lattice {
    let half = |mut line: [f64; SIDE], upper: bool| {
        if upper {
            line.reverse();
        }
        let [first, second] = MIDPOINTS.map(|weights| (0..SIDE).map(|k| weights[k] * line[k]).sum());
        if upper { [line[2], second, line[1], first, line[0]] } else { [line[0], first, line[1], second, line[2]] }
    };
    let rows: [_; SIDE] = std::array::from_fn(|j| half(std::array::from_fn(|i| values[j * SIDE + i]), right));
    let columns: [_; SIDE] = std::array::from_fn(|i| half(rows.map(|row| row[i]), top));
    std::array::from_fn(|k| columns[k % SIDE][k / SIDE])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quartics_are_integrated_and_interpolated_exactly() {
        let on = |[s, t]: [f64; 2], size: f64| -> Lattice {
            let value = |s: f64, t: f64| s.powi(4) * t.powi(3) + t.powi(4) - s;
            std::array::from_fn(|k| value(s + size * (k % SIDE) as f64 / 4.0, t + size * (k / SIDE) as f64 / 4.0))
        };
        let whole = on([0.0; 2], 1.0);
        assert!((integral(&whole, &[1.0; POINTS]) + 0.25).abs() < 1e-15);
        for (found, expected) in quarter(&whole, [true, false]).into_iter().zip(on([0.5, 0.0], 0.5)) {
            assert!((found - expected).abs() < 1e-15);
        }
    }
}

//! The basis of a line that makes `M + tK` diagonal, from a banded factorisation.

use super::{BandRow, MAX_DEGREE};

/// Rows of the factor that differ by less are made equal, so that the tables of a long line stay in cache.
const SAME_ROW: f64 = 1e-5;

/// `M + tK = L D Lᵀ` without the two end functions, and the first end function extended with least energy.
///
/// The columns of `L⁻ᵀ` and the two extended end functions are a basis in which `M + tK` is diagonal, but for the
/// coupling of the two ends.
pub(crate) struct LineFactor {
    pub t: f64,
    /// `lower[i][k] = −L[i][i − 1 − k]`.
    pub lower: Vec<[f64; MAX_DEGREE]>,
    /// The diagonal of `D`.
    pub pivots: Vec<f64>,
    /// `[∫ e², ∫ e′²]` of the extended end function `e`.
    pub end_energies: [f64; 2],
    /// The coefficients of the function that is 1 at the start and 0 at the end. The other one is its mirror image.
    pub end: Vec<f64>,
}

impl LineFactor {
    pub fn new(mass: &[BandRow], stiffness: &[BandRow], degree: usize, t: f64) -> Self {
        let n = mass.len();
        let entry = |i: usize, k: usize| mass[i][degree + k - i] + t * stiffness[i][degree + k - i];
        let (lower, pivots) = factorise(n, degree, entry);
        let mut line = Self { t, lower, pivots, end_energies: [0.0; 2], end: vec![0.0; n] };

        for i in 1..n - 1 {
            let load = if i <= degree { -entry(i, 0) } else { 0.0 };
            line.end[i] = load + (0..degree.min(i)).map(|k| line.lower[i][k] * line.end[i - 1 - k]).sum::<f64>();
        }
        for i in (1..n - 1).rev() {
            let later: f64 = (0..degree.min(n - 1 - i)).map(|k| line.lower[i + 1 + k][k] * line.end[i + 1 + k]).sum();
            line.end[i] = line.end[i] / line.pivots[i] + later;
        }
        line.end[0] = 1.0;
        let energy = |band: &[BandRow]| -> f64 {
            let near = |i: usize| i.saturating_sub(degree)..n.min(i + degree + 1);
            (0..n).map(|i| near(i).map(|k| line.end[i] * band[i][degree + k - i] * line.end[k]).sum::<f64>()).sum()
        };
        line.end_energies = [energy(mass), energy(stiffness)];
        line.merge_equal_rows();
        line
    }

    fn merge_equal_rows(&mut self) {
        // The smoother works on the small difference between the sum of a row and 1, which is about 1/√t.
        let tolerance = SAME_ROW / (1.0 + self.t);
        for i in 2..self.lower.len() - 1 {
            if self.lower[i].iter().zip(&self.lower[i - 1]).all(|(a, b)| (a - b).abs() < tolerance) {
                (self.lower[i], self.pivots[i]) = (self.lower[i - 1], self.pivots[i - 1]);
            }
        }
    }
}

/// `LineFactor::lower` and the pivots of the matrix without its first and last row.
fn factorise(n: usize, degree: usize, entry: impl Fn(usize, usize) -> f64) -> (Vec<[f64; MAX_DEGREE]>, Vec<f64>) {
    let (mut lower, mut pivots) = (vec![[0.0; MAX_DEGREE]; n], vec![1.0; n]);
    for i in 1..n - 1 {
        let first = i.saturating_sub(degree).max(1);
        for k in first..=i {
            let reduced =
                entry(i, k) - (first..k).map(|c| lower[i][i - 1 - c] * lower[k][k - 1 - c] * pivots[c]).sum::<f64>();
            if k < i { lower[i][i - 1 - k] = -reduced / pivots[k] } else { pivots[i] = reduced }
        }
    }
    (lower, pivots)
}

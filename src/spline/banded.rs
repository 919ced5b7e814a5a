//! The basis of a line that makes `M + tK` diagonal, from a banded factorisation.

use super::{BandRow, MAX_DEGREE};

/// Rows of the factor that differ by less are made equal, so that the tables of a long line stay in cache.
const SAME_ROW: f64 = 1e-5;

/// `M + tK = L D Lᵀ` without the two end functions, and the first end function extended with least energy.
///
/// The columns of `L⁻ᵀ` and the two extended end functions are a basis in which `M + tK` is diagonal, but for the
/// coupling of the two ends.
pub(crate) struct LineFactor {
    /// `lower[i][k] = −L[i][i − 1 − k]`.
    pub lower: Vec<[f64; MAX_DEGREE]>,
    /// `[∫ f², ∫ f′²]` of each function `f` of the new basis.
    pub energies: Vec<[f64; 2]>,
    /// The coefficients of the function that is 1 at the start and 0 at the end. The other one is its mirror image.
    pub end: Vec<f64>,
}

/// A number with its derivatives by the weights of `M` and of `K`. Those of a pivot are its function's two energies.
#[derive(Clone, Copy, Default)]
struct Dual(f64, [f64; 2]);

impl Dual {
    fn times(self, other: Self) -> Self {
        Self(self.0 * other.0, [0, 1].map(|k| self.1[k] * other.0 + self.0 * other.1[k]))
    }

    fn minus(self, other: Self) -> Self {
        Self(self.0 - other.0, [0, 1].map(|k| self.1[k] - other.1[k]))
    }

    fn reciprocal(self) -> Self {
        Self(1.0 / self.0, self.1.map(|slope| -slope / (self.0 * self.0)))
    }
}

impl LineFactor {
    pub fn new(mass: &[BandRow], stiffness: &[BandRow], degree: usize, t: f64) -> Self {
        let n = mass.len();
        let entry = |i: usize, k: usize| {
            let (m, s) = (mass[i][degree + k - i], stiffness[i][degree + k - i]);
            Dual(m + t * s, [m, s])
        };
        let mut factor = vec![[Dual::default(); MAX_DEGREE]; n];
        let mut pivots = vec![Dual::default(); n];
        for i in 1..n - 1 {
            let first = i.saturating_sub(degree).max(1);
            for k in first..=i {
                let reduced = (first..k).fold(entry(i, k), |rest, c| {
                    rest.minus(factor[i][i - 1 - c].times(factor[k][k - 1 - c]).times(pivots[c]))
                });
                if k < i { factor[i][i - 1 - k] = reduced.times(pivots[k].reciprocal()) } else { pivots[i] = reduced }
            }
        }
        let mut line = Self {
            lower: factor.iter().map(|row| row.map(|entry| -entry.0)).collect(),
            energies: pivots.iter().map(|pivot| pivot.1).collect(),
            end: vec![0.0; n],
        };

        for i in 1..n - 1 {
            let load = if i <= degree { -entry(i, 0).0 } else { 0.0 };
            line.end[i] = load + (0..degree.min(i)).map(|k| line.lower[i][k] * line.end[i - 1 - k]).sum::<f64>();
        }
        for i in (1..n - 1).rev() {
            let later: f64 = (0..degree.min(n - 1 - i)).map(|k| line.lower[i + 1 + k][k] * line.end[i + 1 + k]).sum();
            line.end[i] = line.end[i] / pivots[i].0 + later;
        }
        line.end[0] = 1.0;
        let energy = |band: &[BandRow]| -> f64 {
            let near = |i: usize| i.saturating_sub(degree)..n.min(i + degree + 1);
            (0..n).map(|i| near(i).map(|k| line.end[i] * band[i][degree + k - i] * line.end[k]).sum::<f64>()).sum()
        };
        let ends = [energy(mass), energy(stiffness)];
        (line.energies[0], line.energies[n - 1]) = (ends, ends);
        line.merge_equal_rows(t);
        line
    }

    fn merge_equal_rows(&mut self, t: f64) {
        // The smoother works on the small difference between the sum of a row and 1, which is about 1/√t.
        let tolerance = SAME_ROW / (1.0 + t);
        for i in 2..self.lower.len() - 1 {
            if self.lower[i].iter().zip(&self.lower[i - 1]).all(|(a, b)| (a - b).abs() < tolerance) {
                (self.lower[i], self.energies[i]) = (self.lower[i - 1], self.energies[i - 1]);
            }
        }
    }
}

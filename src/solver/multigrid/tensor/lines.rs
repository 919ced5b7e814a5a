//! The banded factors of `M₁ + tK₁` on one level, with its own `t` in each lane.

use std::collections::HashMap;

use crate::simd::{LANES, Lanes, PerLane, Real, Register};
use crate::spline::{BandRow, Family, LineFactor, MAX_DEGREE, Uniform};

/// `t` is rounded to so many values for each doubling, so that all patches share a few factorisations.
const STEPS_PER_DOUBLING: f64 = 4.0;
/// Beyond these, `t` makes no difference that a smoother could use.
const T_RANGE: [f64; 2] = [1e-4, 1e7];
/// The eigenvalue of `M₁⁻¹K₁`, in units of one span, for which the smoother is scaled. Only a few modes at the ends of
/// a line lie higher, and the damping allows for them.
const TOP: f64 = 15.0;
/// The share of `|G_uv|` that adds to the stiffness at that eigenvalue.
const SKEW: f64 = 0.5;
/// An extended end function counts as zero below this.
const NEGLIGIBLE: f64 = 1e-5;

/// The step of `t` in each lane.
pub(super) type Steps = [i16; LANES];

/// One row of a [`LineFactor`] and of its transpose.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Row<T> {
    pub lower: [Lanes<T>; MAX_DEGREE],
    pub upper: [Lanes<T>; MAX_DEGREE],
    pub inverse_pivot: Lanes<T>,
}

/// Sixteen [`LineFactor`]s side by side.
pub(super) struct Line<T> {
    rows: Vec<Row<T>>,
    row_of: Vec<u32>,
    /// The extended end function, as far as it reaches.
    pub end: Vec<Lanes<T>>,
    /// Its `∫ e²` and `∫ e′²`.
    pub end_energies: [Lanes<T>; 2],
    pub t: Lanes<T>,
    /// `[1, Λ] / (1 + tΛ)`, for the top `Λ` of the line's spectrum.
    pub at_top: [Lanes<T>; 2],
    /// Its product with that of the line across weighs `|G_uv|`.
    pub skew: Lanes<T>,
}

/// The lines that the current shifts need.
pub(super) struct Lines<T> {
    basis: Uniform,
    mass: Vec<BandRow>,
    stiffness: Vec<BandRow>,
    factors: HashMap<i16, LineFactor>,
    numbers: HashMap<Steps, u32>,
    lines: Vec<Line<T>>,
}

/// The step nearest to `t`, by a logarithm that is linear between powers of two.
#[inline]
pub(super) fn steps(t: &PerLane) -> Steps {
    let step = (1u64 << 52) as f64 / STEPS_PER_DOUBLING;
    t.map(|t| ((t.clamp(T_RANGE[0], T_RANGE[1]).to_bits() + step as u64 / 2) / step as u64) as i16)
}

impl<T: Real> Lines<T> {
    pub fn new(basis: Uniform) -> Self {
        let (mass, stiffness) = (basis.gram(Family::Values, Family::Values), basis.stiffness());
        Self { basis, mass, stiffness, factors: HashMap::new(), numbers: HashMap::new(), lines: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.numbers.clear();
        self.lines.clear();
    }

    /// The number of the line for these steps.
    pub fn number(&mut self, steps: Steps) -> u32 {
        if let Some(&number) = self.numbers.get(&steps) {
            return number;
        }
        for step in steps {
            let t = f64::from_bits(step as u64 * ((1u64 << 52) as f64 / STEPS_PER_DOUBLING) as u64);
            self.factors
                .entry(step)
                .or_insert_with(|| LineFactor::new(&self.mass, &self.stiffness, self.basis.degree, t));
        }
        self.lines.push(Line::new(steps.map(|step| &self.factors[&step]), self.basis.degree));
        self.numbers.insert(steps, self.lines.len() as u32 - 1);
        self.lines.len() as u32 - 1
    }

    #[inline(always)]
    pub fn get(&self, number: u32) -> &Line<T> {
        &self.lines[number as usize]
    }
}

impl<T: Real> Line<T> {
    fn new(factors: [&LineFactor; LANES], degree: usize) -> Self {
        let n = factors[0].end.len();

        let (mut rows, mut row_of) = (Vec::new(), Vec::new());
        let band = |entry: &dyn Fn(&LineFactor, usize) -> f64| {
            std::array::from_fn(
                |k| if k < degree { Lanes::from_fn(|lane| entry(factors[lane], k)) } else { Lanes::zero() },
            )
        };
        for i in 0..n {
            let row = Row {
                lower: band(&|factor, k| factor.lower[i][k]),
                upper: band(&|factor, k| factor.lower.get(i + 1 + k).map_or(0.0, |row| row[k])),
                inverse_pivot: Lanes::from_fn(|lane| 1.0 / factors[lane].pivots[i]),
            };
            if rows.last() != Some(&row) {
                rows.push(row);
            }
            row_of.push(rows.len() as u32 - 1);
        }
        let matters = |factor: &LineFactor, i: usize| factor.end[i].abs() > NEGLIGIBLE;
        let reach = (0..n).rfind(|&i| factors.iter().any(|factor| matters(factor, i))).map_or(1, |last| last + 1);
        let end = |i| Lanes::from_fn(|lane| if matters(factors[lane], i) { factors[lane].end[i] } else { 0.0 });

        Self {
            rows,
            row_of,
            end: (0..reach).map(end).collect(),
            end_energies: [0, 1].map(|k| Lanes::from_fn(|lane| factors[lane].end_energies[k])),
            t: Lanes::from_fn(|lane| factors[lane].t),
            at_top: [1.0, TOP].map(|weight| Lanes::from_fn(|lane| weight / (1.0 + factors[lane].t * TOP))),
            skew: Lanes::from_fn(|lane| (SKEW * TOP / (1.0 + factors[lane].t * TOP)).sqrt()),
        }
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &Row<T> {
        &self.rows[self.row_of[i] as usize]
    }

    /// The energy in `M₁ + tK₁` of the end function of `other`.
    #[inline(always)]
    pub fn energy_of(&self, other: &Self) -> Lanes<T> {
        let mut energy = self.t.zip(&other.end_energies[1], |t, stiffness| t * stiffness);
        energy += &other.end_energies[0];
        energy
    }

    /// The ratio of `mass · M₁ + stiffness · K₁` to `M₁ + tK₁` at the top of the spectrum.
    #[inline(always)]
    pub fn bound<R: Register<T>>(&self, mass: R, stiffness: R, part: usize) -> R {
        R::load(&self.at_top[0], part).mul_add(mass, R::load(&self.at_top[1], part) * stiffness)
    }

    /// `y = L⁻¹ b` between the ends. `source(i, y_i)` gives `b_i`, and `y[0]` belongs to position 1.
    #[inline(always)]
    pub fn forward<R: Register<T>, const P: usize>(
        &self,
        y: &mut [Lanes<T>],
        part: usize,
        source: impl Fn(usize, &Lanes<T>) -> R,
    ) {
        let mut known = [R::zero(); P];
        for (i, (y, &row)) in y.iter_mut().zip(&self.row_of[1..]).enumerate() {
            eliminate(source(i + 1, y), &self.rows[row as usize].lower, &mut known, part).store(y, part);
        }
    }

    /// `y = L⁻ᵀ b`, as [`Self::forward`]. `source` also gets the row.
    #[inline(always)]
    pub fn backward<R: Register<T>, const P: usize>(
        &self,
        y: &mut [Lanes<T>],
        part: usize,
        source: impl Fn(usize, &Row<T>, R) -> R,
    ) {
        let mut known = [R::zero(); P];
        for (i, (y, &row)) in y.iter_mut().zip(&self.row_of[1..]).enumerate().rev() {
            let row = &self.rows[row as usize];
            eliminate(source(i + 1, row, R::load(y, part)), &row.upper, &mut known, part).store(y, part);
        }
    }
}

/// One step of a substitution. The newest of the `known` values comes last in the sum, as all waits for it.
#[inline(always)]
fn eliminate<T: Real, R: Register<T>, const P: usize>(
    mut value: R,
    factors: &[Lanes<T>; MAX_DEGREE],
    known: &mut [R; P],
    part: usize,
) -> R {
    for k in (0..P).rev() {
        value = R::load(&factors[k], part).mul_add(known[k], value);
        if k > 0 {
            known[k] = known[k - 1];
        }
    }
    known[0] = value;
    value
}

//! The factors of the insides of the strips.

use super::elimination::{Column, Elimination, Entry, Matrix};
use super::rows::Rows;
use super::skeleton::SOFTNESS;
use super::strips::Strip;
use crate::operator::{Assembler, Operator, PatchStencils};
use crate::simd::{Kernel, LANES, Lanes, Register};

/// The diagonal of the stiffness on a square mesh is about the first times the degree to the second.
const SQUARE_STIFFNESS: [f64; 2] = [2.8, -1.35];
/// The mass of an oscillating function is far below the diagonal of the mass matrix. So the first share of that counts
/// up to degree 2, times the second for each further degree.
const MASS_SHARE: [f64; 2] = [0.25, 0.35];
/// Dropped fill is compensated where the metric's trace exceeds this; on a square it is 2. Elsewhere that costs steps.
const COMPENSATED_FROM: f32 = 4.0;
/// Where a pivot fails, the strip is eliminated again with a drop tolerance that is lower by this, up to so often.
const TIGHTENING: f32 = 0.1;
const RETRIES: usize = 2;

/// The rows of `L` that consecutive strips give for one shift.
#[derive(Default)]
pub(super) struct Factor {
    /// One for each stored coefficient. Those of the borders have no entries here.
    pub inside: Rows<u16>,
    /// One for each coefficient of the borders. Their offsets count back from the end of the last strip.
    pub borders: Rows<u32>,
}

/// What a thread keeps from strip to strip.
#[derive(Default)]
pub(super) struct Room {
    elimination: Elimination,
    stencils: Vec<[f64; 2]>,
    thresholds: Vec<Lanes<f32>>,
}

/// The factorisation of consecutive strips, each given with its local patch.
pub(super) struct Factorisation<'a> {
    pub operator: &'a Operator,
    pub assembler: &'a Assembler<'a>,
    pub strips: &'a [(usize, &'a Strip)],
    /// The factors on the mass.
    pub shifts: &'a [f64],
    pub drop: f32,
    pub room: &'a mut Room,
}

impl Kernel<f32> for Factorisation<'_> {
    /// The factor of each shift, and what each strip leaves on its border, by the indices in the patch.
    type Output = (Vec<Factor>, Vec<Vec<Entry>>);

    #[inline(always)]
    fn run<R: Register<f32>>(self) -> Self::Output {
        let (space, Room { elimination, stencils, thresholds }) = (self.operator.space(), self.room);
        let shifts = Lanes::<f32>::from_fn(|lane| self.shifts[lane.min(self.shifts.len() - 1)]);
        let (n, mut updates) = (space.n(), Vec::new());
        let square = SQUARE_STIFFNESS[0] * libm::pow(space.basis.degree as f64, SQUARE_STIFFNESS[1]);
        let mass_share = MASS_SHARE[0] * libm::pow(MASS_SHARE[1], space.basis.degree.saturating_sub(2) as f64);
        let mut factors = Vec::from_iter(self.shifts.iter().map(|_| Factor::default()));
        let mut rest: usize = self.strips.iter().map(|(_, strip)| strip.rows.len() * n).sum();
        for &(local, strip) in self.strips {
            let stencils = self.assembler.rows(&space.domain, local, strip.reach.clone(), stencils);
            // An element of aspect ratio a is a times stiffer than a square one in one direction, and a times softer in
            // the other. Fill must be small beside the soft one, or the rings around a pole converge slowly.
            let softness = |index: u32| {
                let (node, at) = (&space.of_patch(&self.operator.nodes, local)[index as usize], strip.at(index, n));
                let (mass, stiff) =
                    (stencils.between(at, at)[0], f64::from(node.root_uu.powi(2) + node.root_vv.powi(2)));
                let own =
                    2.0 * square / stiff + mass * f64::from(node.reaction) / self.operator.quadrature.medium.unit_area;
                shifts.zip(&Lanes([own as f32; LANES]), |shift, own| own + (mass_share * mass) as f32 * shift)
            };
            let (mut drops, starts) = (Lanes([self.drop; LANES]), [factors[0].inside.len(), factors[0].borders.len()]);
            let mut matrix = StripMatrix {
                operator: self.operator,
                local,
                strip,
                stencils,
                shifts,
                factors: &mut factors,
                start: starts[0],
                rest,
                update: Vec::new(),
                near: Vec::new(),
                far: Vec::new(),
            };
            for retry in 0..=RETRIES {
                thresholds.clear();
                for &index in &strip.order {
                    thresholds.push(softness(index).zip(&drops, |softness, drop| (drop * softness).sqrt()));
                }
                let failed = elimination.run::<R>(&mut matrix, strip.inside, thresholds);
                if failed == 0 || retry == RETRIES {
                    break;
                }
                (0..LANES).filter(|lane| failed >> lane & 1 == 1).for_each(|lane| drops.0[lane] *= TIGHTENING);
                matrix.update.clear();
                for factor in matrix.factors.iter_mut() {
                    factor.inside.truncate(starts[0]);
                    factor.borders.truncate(starts[1]);
                }
            }
            matrix.pad(strip.rows.len() * n);
            let own = strip.order[strip.inside..].iter().filter(|&&index| strip.rows.contains(&(index as usize / n)));
            for &index in own {
                matrix.update.push(Entry { at: [index, SOFTNESS], values: softness(index).0 });
                matrix.add_border_entries(index);
            }
            updates.push(matrix.update);
            rest -= strip.rows.len() * n;
        }
        for Factor { inside, borders } in &mut factors {
            inside.shrink_to_fit();
            borders.shrink_to_fit();
        }
        (factors, updates)
    }
}

impl Strip {
    /// The place of a coefficient among the rows of the reach.
    #[inline(always)]
    fn at(&self, index: u32, n: usize) -> [usize; 2] {
        [index % n as u32, index / n as u32 - self.reach.start as u32].map(|k| k as usize)
    }
}

struct StripMatrix<'a> {
    operator: &'a Operator,
    local: usize,
    strip: &'a Strip,
    stencils: PatchStencils<'a>,
    shifts: Lanes<f32>,
    factors: &'a mut [Factor],
    /// The rows of the earlier strips, and those of this one and the later ones.
    start: usize,
    rest: usize,
    update: Vec<Entry>,
    /// The offsets of a row inside, and of one of the border.
    near: Vec<u16>,
    far: Vec<u32>,
}

impl StripMatrix<'_> {
    #[inline(always)]
    fn entry(&self, from: [usize; 2], to: [usize; 2]) -> Lanes<f32> {
        let [mass, stiffness] = self.stencils.between(from, to).map(|entry| entry as f32);
        self.shifts.zip(&self.shifts, |shift, _| stiffness + mass * shift)
    }

    /// Gives the coefficients of the border, up to so many of the strip's, rows that leave them as they are.
    #[inline(always)]
    fn pad(&mut self, count: usize) {
        for Factor { inside, .. } in self.factors.iter_mut() {
            (inside.len()..self.start + count).for_each(|_| inside.push(1.0, &[], (&[], 0)));
        }
    }

    /// Adds the entries that join a coefficient of the border to those of the border that follow it in the patch.
    fn add_border_entries(&mut self, index: u32) {
        let (n, strip) = (self.stencils.basis.size(), self.strip);
        let (own, end) = (strip.at(index, n), n - strip.reach.start);
        for other in self.stencils.neighbours(own).filter(|&[_, j]| j < end) {
            let place = other[1] * n + other[0];
            // Beyond the reach lies the inside of the next strip, between the two sides.
            let is_border =
                strip.places.get(place).map_or(other[0] % (n - 1) == 0, |&place| place as usize >= strip.inside);
            if is_border && place >= own[1] * n + own[0] {
                self.update.push(Entry {
                    at: [index, (strip.reach.start * n + place) as u32],
                    values: self.entry(own, other).0,
                });
            }
        }
    }
}

impl Matrix for StripMatrix<'_> {
    #[inline(always)]
    fn column(&mut self, k: usize, column: &mut Column) -> usize {
        if k < self.strip.inside {
            let (n, p) = (self.stencils.basis.size(), self.stencils.basis.degree);
            let own = self.strip.at(self.strip.order[k], n);
            column.entry(k as u32);
            for j in own[1].saturating_sub(p)..self.strip.reach.len().min(own[1] + p + 1) {
                for i in own[0].saturating_sub(p)..n.min(own[0] + p + 1) {
                    let row = self.strip.places[j * n + i];
                    if row as usize >= k {
                        *column.entry(row) = self.entry(own, [i, j]);
                    }
                }
            }
        }
        column.len()
    }

    #[inline(always)]
    fn row(&mut self, k: usize, inverse: &Lanes<f32>, columns: &[u32], values: &[Lanes<f32>]) {
        let (order, first) = (&self.strip.order, self.strip.rows.start * self.stencils.basis.size());
        let is_inside = k < self.strip.inside;
        let end = if is_inside { order[k] as usize } else { first + self.rest };
        if is_inside {
            self.pad(end - first);
        }
        let offsets = columns.iter().map(|&column| end - order[column as usize] as usize);
        if is_inside {
            self.near.clear();
            self.near.extend(offsets.map(|offset| offset as u16));
        } else {
            self.far.clear();
            self.far.extend(offsets.map(|offset| offset as u32));
        }
        for (lane, Factor { inside, borders }) in self.factors.iter_mut().enumerate() {
            if is_inside {
                inside.push(inverse.0[lane], &self.near, (values, lane))
            } else {
                borders.push(1.0, &self.far, (values, lane))
            }
        }
    }

    #[inline(always)]
    fn update(&mut self, entry: Entry) {
        self.update.push(Entry { at: entry.at.map(|row| self.strip.order[row as usize]), ..entry });
    }

    #[inline(always)]
    fn compensates(&self, k: usize) -> bool {
        let node = &self.operator.space().of_patch(&self.operator.nodes, self.local)[self.strip.order[k] as usize];
        node.root_uu.powi(2) + node.root_vv.powi(2) > COMPENSATED_FROM
    }

    #[inline(always)]
    fn is_stopped(&self, k: usize) -> bool {
        self.operator.space().domain.skips(k, LANES)
    }
}

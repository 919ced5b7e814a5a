//! The incomplete elimination of the first rows of a sparse matrix, with one shift in each lane.
//!
//! It looks left, column by column. Fill at `(i, k)` is dropped if, before the division by the pivot, it is below the
//! product of the thresholds of `i` and `k`. The lanes share a pattern, in which each has zeros for what it drops, so no
//! lane changes the bits of another.

#![expect(clippy::needless_range_loop, reason = "loops of a constant length unroll, and keep their sums in registers")]

use bytemuck::{Pod, Zeroable};

use crate::simd::{LANES, Lanes, Register};

/// A pivot has failed below this share of the matrix's own entry, which is the rounding of single precision.
const LEAST_PIVOT: f32 = 1e-6;
const NONE: u32 = u32::MAX;

/// An entry of a symmetric matrix, which is given once for both triangles.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Entry {
    pub at: [u32; 2],
    pub values: [f32; LANES],
}

/// The entries of one column from the diagonal down, as they are summed.
#[derive(Default)]
pub(super) struct Column {
    /// The place of each row in `rows`, if it is there.
    places: Vec<u32>,
    rows: Vec<u32>,
    values: Vec<Lanes<f32>>,
}

/// What is eliminated, and where the results go.
pub(super) trait Matrix {
    /// Adds the entries of column `k` from the diagonal down, that one first. Returns how many are never dropped.
    fn column(&mut self, k: usize, column: &mut Column) -> usize;

    /// Takes row `k` of `L`: its inverse pivot, which is 1 in the boundary, and its entries in these columns.
    fn row(&mut self, k: usize, inverse: &Lanes<f32>, columns: &[u32], values: &[Lanes<f32>]);

    /// Takes an entry of what is left on the boundary.
    fn update(&mut self, entry: Entry);

    /// Whether the positive fill that column `k` drops is to move to the diagonal. Without that the factor is softer
    /// than the matrix for smooth functions, and with strong anisotropy the smoother diverges.
    fn compensates(&self, _k: usize) -> bool {
        true
    }

    /// Whether to give up before column `k`.
    fn is_stopped(&self, _k: usize) -> bool {
        false
    }
}

/// The entries of a finished column that later rows still need, the nearest last.
#[derive(Default)]
struct Finished {
    rows: Vec<u32>,
    values: Vec<Lanes<f32>>,
}

/// Room that is used again and again.
#[derive(Default)]
pub(super) struct Elimination {
    column: Column,
    finished: Vec<Finished>,
    /// For each row, the finished columns that have an entry in it.
    sources: Vec<Vec<u32>>,
    spare: (Vec<Finished>, Vec<Vec<u32>>),
    row: Vec<Lanes<f32>>,
    kept: Vec<u64>,
    /// What the dropped entries add to each diagonal.
    compensation: Vec<Lanes<f32>>,
}

impl Column {
    #[inline(always)]
    pub fn entry(&mut self, row: u32) -> &mut Lanes<f32> {
        let place = &mut self.places[row as usize];
        if *place == NONE {
            *place = self.rows.len() as u32;
            self.rows.push(row);
            self.values.push(Lanes::zero());
        }
        &mut self.values[*place as usize]
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline(always)]
    fn clear(&mut self) {
        self.rows.drain(..).for_each(|row| self.places[row as usize] = NONE);
        self.values.clear();
    }
}

impl Elimination {
    /// Eliminates the first `pivots` rows of a matrix that has one for each of the `thresholds`. Returns the lanes in
    /// which a pivot has failed, as bits. Such a pivot is replaced, so the factor is positive definite in any case.
    #[inline(always)]
    pub fn run<R: Register<f32>>(&mut self, matrix: &mut impl Matrix, pivots: usize, thresholds: &[Lanes<f32>]) -> u32 {
        let (size, mut failed) = (thresholds.len(), 0);
        self.column.places.resize(size.max(self.column.places.len()), NONE);
        self.finished.clear();
        self.finished.resize_with(pivots, Finished::default);
        self.sources.clear();
        self.sources.resize_with(size, Vec::new);
        self.compensation.clear();
        self.compensation.resize(size, Lanes::zero());
        for k in 0..size {
            if matrix.is_stopped(k) {
                break;
            }
            let given = matrix.column(k, &mut self.column);
            let own = self.column.values.first().copied().unwrap_or(Lanes::zero());
            let mut sources = std::mem::take(&mut self.sources[k]);
            self.row.clear();
            for &source in &sources {
                self.subtract::<R>(source as usize, k < pivots, pivots);
            }
            let mut inverse = Lanes([1.0; LANES]);
            if k < pivots {
                self.drop_fill(k, given, thresholds, matrix.compensates(k));
            }
            if k < pivots || self.compensation[k].0 != [0.0; LANES] {
                *self.column.entry(k as u32) += &self.compensation[k];
            }
            if k < pivots {
                for lane in 0..LANES {
                    let (pivot, least) = (self.column.values[0].0[lane], thresholds[k].0[lane].powi(2));
                    let is_sound = pivot > LEAST_PIVOT * own.0[lane];
                    failed |= u32::from(!is_sound) << lane;
                    inverse.0[lane] =
                        1.0 / if is_sound { pivot.max(least) } else { own.0[lane].abs().max(least) }.sqrt();
                }
                self.finish::<R>(k, &inverse);
            } else {
                for (&row, value) in self.column.rows.iter().zip(&self.column.values) {
                    matrix.update(Entry { at: [k as u32, row], values: value.0 });
                }
            }
            matrix.row(k, &inverse, &sources, &self.row);
            self.column.clear();
            sources.clear();
            self.spare.1.extend((sources.capacity() > 0).then_some(sources));
        }
        failed
    }

    /// Subtracts a finished column times its entry in the present row, which then passes to that row.
    #[inline(always)]
    fn subtract<R: Register<f32>>(&mut self, source: usize, is_pivot: bool, pivots: usize) {
        let Finished { rows, values } = &mut self.finished[source];
        let (last, mut factor) = (rows.len() - 1, [R::zero(); 4]);
        self.row.push(values[last]);
        for part in 0..R::PARTS {
            factor[part] = R::zero() - R::load(&values[last], part);
        }
        for (&row, value) in rows.iter().zip(values.iter()) {
            let sum = self.column.entry(row);
            for part in 0..R::PARTS {
                factor[part].mul_add(R::load(value, part), R::load(sum, part)).store(sum, part);
            }
        }
        rows.truncate(last);
        values.truncate(last);
        // What is left for the boundary waits long, and so gets no more room than it needs.
        if is_pivot && rows.last().is_none_or(|&row| row as usize >= pivots) {
            let rest = Finished { rows: rows.clone(), values: values.clone() };
            rows.clear();
            values.clear();
            self.spare.0.push(std::mem::replace(&mut self.finished[source], rest));
        }
    }

    /// Drops the small fill of column `k`.
    #[inline(always)]
    fn drop_fill(&mut self, k: usize, given: usize, thresholds: &[Lanes<f32>], compensates: bool) {
        let (Column { rows, values, .. }, mut sum) = (&mut self.column, Lanes::zero());
        for (&row, value) in rows.iter().zip(values.iter_mut()).skip(given.max(1)) {
            let least = thresholds[k].zip(&thresholds[row as usize], |a, b| a * b);
            let dropped = value.zip(&least, |value, least| if value.abs() < least { value } else { 0.0 });
            *value = value.zip(&dropped, |value, dropped| value - dropped);
            if compensates {
                let moved = dropped.zip(&dropped, |dropped, _| if dropped > 0.0 { dropped } else { 0.0 });
                self.compensation[row as usize] += &moved;
                sum += &moved;
            }
        }
        self.compensation[k] += &sum;
    }

    /// Divides column `k` by the root of the pivot.
    #[inline(always)]
    fn finish<R: Register<f32>>(&mut self, k: usize, inverse: &Lanes<f32>) {
        let Column { rows, values, .. } = &self.column;
        self.kept.clear();
        for (place, (&row, value)) in rows.iter().zip(values).enumerate().skip(1) {
            if value.0.iter().fold(0, |bits, value| bits | value.to_bits()) != 0 {
                self.kept.push(u64::from(!row) << 32 | place as u64);
            }
        }
        self.kept.sort_unstable();
        let mut column = self.spare.0.pop().unwrap_or_default();
        for &key in &self.kept {
            let (row, mut scaled) = (rows[key as u32 as usize], Lanes::zero());
            for part in 0..R::PARTS {
                (R::load(&values[key as u32 as usize], part) * R::load(inverse, part)).store(&mut scaled, part);
            }
            column.rows.push(row);
            column.values.push(scaled);
            let sources = &mut self.sources[row as usize];
            if sources.capacity() == 0 {
                *sources = self.spare.1.pop().unwrap_or_default();
            }
            sources.push(k as u32);
        }
        self.finished[k] = column;
    }
}

//! Cholesky factors of `A + σM` by nested dissection, for the direct solver and for the coarsest level of a cycle.

pub(super) mod cost;
mod factorise;
mod panels;
mod sum;

use self::factorise::{Factor, Matrix, factorise};
pub(super) use self::sum::Sum;
use super::frontal::{Fronts, Pass, Tree, dissect};
use crate::operator::{Entries, Medium};
use crate::parallel::Sums;
use crate::simd::{LANES, Lanes, PerLane, Real, per_lane, prefetch};
use crate::space::{CHUNK, FieldVector, LoadVector, Space};
use crate::{Error, Result};

/// The shares by which the diagonal is raised in turn, until rounding leaves a nearly singular matrix definite.
const NUDGES: [f64; 3] = [4.0 * f64::EPSILON, 1e-12, 1e-9];
/// A factor drops entries below its own rounding in single precision. In double precision the limit is a share of the
/// tolerance, which leaves room for the tighter goals of given loads.
const DROP_SINGLE: f64 = 1e-8;
const DROP_SHARE: f64 = 1e-6;
/// At most so many shifts are factorised at once, to keep the threads busy at the top of the tree.
const MAX_TOGETHER: usize = 4;
/// The values of so many coefficients are asked for ahead of their use.
const AHEAD: usize = 24;

/// Which factors exist at one time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Storage {
    All,
    /// Only that of the latest shift. The bits are the same.
    Latest,
}

/// The factors for a list of shifts, stored in precision `T`.
pub(super) struct Cholesky<T> {
    fronts: Fronts<T>,
    medium: Medium,
    /// The level whose Gauss rule integrates the matrices.
    rule: u32,
    /// The drop tolerance, relative to the pivot.
    drop: f64,
    shifts: Vec<f64>,
    /// The least `κ² + σ` on each local patch.
    floors: Vec<f64>,
    factors: Vec<Option<Factor<T>>>,
    /// The row of each stored coefficient in the order of elimination.
    places: Vec<u32>,
    /// The factor and the scale of each lane whose backward substitution is still to come.
    pending: Option<(usize, PerLane)>,
}

impl<T: Real> Cholesky<T> {
    pub fn new(
        space: &Space,
        (medium, rule): (&Medium, u32),
        floors: Vec<f64>,
        shifts: &[f64],
        (storage, tol): (Storage, f64),
    ) -> Result<Self> {
        space.domain.monitor.phase("ordering the unknowns");
        let (fronts, mut places) = (Fronts::new(Tree::new(space, dissect, space.stored())?)?, vec![0; space.stored()]);
        fronts.places().for_each(|(coefficient, row)| places[coefficient] = row as u32);
        let mut cholesky = Self {
            medium: medium.clone(),
            rule,
            drop: if T::SINGLE { DROP_SINGLE } else { DROP_SHARE * tol },
            shifts: shifts.to_vec(),
            floors,
            factors: shifts.iter().map(|_| None).collect(),
            places,
            pending: None,
            fronts,
        };
        if storage == Storage::All && !shifts.is_empty() {
            space.domain.monitor.count("factorising", 0, 1);
            cholesky.build(&Vec::from_iter(0..shifts.len()), None)?;
        }
        Ok(cholesky)
    }

    /// Makes sure of the factor for the shift at this place of the list.
    pub fn prepare(&mut self, shift: usize) -> Result<()> {
        if self.factors[shift].is_none() {
            let room = self.factors.iter_mut().find_map(Option::take);
            self.fronts.tree.space.domain.monitor.clone().aside(|| self.build(&[shift], room))?;
        }
        Ok(())
    }

    fn build(&mut self, wanted: &[usize], mut room: Option<Factor<T>>) -> Result<()> {
        let (space, ranks) = (&self.fronts.tree.space, &self.fronts.tree.space.domain.ranks);
        let (entries, mut threads) =
            (Entries::new(space, &self.medium, self.rule)?, [space.domain.threads.sharing(usize::MAX) as f64]);
        ranks.max(&mut threads);
        for group in wanted.chunks(MAX_TOGETHER.min(threads[0] as usize)) {
            space.domain.monitor.advance(group[0] as f64 / self.shifts.len() as f64);
            let rooms = group.iter().map(|_| room.take().map_or_else(|| Factor::new(&self.fronts.tree), Ok));
            let mut factors: Vec<Factor<T>> = ranks.agree(rooms.collect())?;
            let matrix = |shift: usize, nudge: f64| {
                let factor = self.medium.total_shift(self.shifts[shift]);
                Matrix { entries: &entries, factor, floors: &self.floors, nudge, drop: self.drop }
            };
            let work = group.iter().zip(&mut factors).map(|(&shift, factor)| (matrix(shift, NUDGES[0]), factor));
            if !factorise(&self.fronts.tree, work.collect())? {
                // One at a time, so that a shift's nudge does not depend on its group.
                for (&shift, factor) in group.iter().zip(&mut factors) {
                    let outcomes = NUDGES
                        .iter()
                        .map(|&nudge| factorise(&self.fronts.tree, vec![(matrix(shift, nudge), &mut *factor)]));
                    { outcomes }.find(|outcome| *outcome != Ok(false)).ok_or_else(|| failure(space))??;
                }
            }
            group.iter().zip(factors).for_each(|(&shift, factor)| self.factors[shift] = Some(factor));
        }
        Ok(())
    }

    /// Begins `z = scale · (A + σM)⁻¹ r`, and adds `rᵀ z` to `sums`. Each lane names the place of
    /// its σ in the list, and a scale of 0 skips the lane. [`Self::finish`] completes `z`.
    pub fn begin(
        &mut self,
        (shift_of, scale): (&[usize; LANES], &PerLane),
        r: &LoadVector<T>,
        z: &mut FieldVector<T>,
        sums: &Sums,
    ) {
        let mut shifts: Vec<usize> = (0..LANES).filter(|&lane| scale[lane] != 0.0).map(|lane| shift_of[lane]).collect();
        shifts.sort_unstable();
        shifts.dedup();
        self.pending = None;
        if (0..LANES).any(|lane| scale[lane] == 0.0) {
            self.fronts.tree.space.clear(z);
        }
        for shift in shifts {
            self.finish(z);
            self.substitute(Some(shift), Pass::Forward(r));
            let scale = per_lane(|lane| if shift_of[lane] == shift { scale[lane] } else { 0.0 });
            self.add_squares(&scale, sums);
            self.pending = Some((shift, scale));
        }
    }

    pub fn finish(&mut self, z: &mut FieldVector<T>) {
        let Some((shift, scale)) = self.pending.take() else { return };
        self.substitute(Some(shift), Pass::Backward);
        self.write_solution(&scale, z);
    }

    /// Adds `scale · yᵀ y` of the latest forward substitution to `sums`.
    fn add_squares(&self, scale: &PerLane, sums: &Sums) {
        if let Some(squares) = self.fronts.take_squares() {
            sums.add(&per_lane(|lane| scale[lane] * squares.0[lane].into()));
        }
    }

    /// `z = scale · y`, in the lanes whose scale is not 0.
    fn write_solution(&self, scale: &PerLane, z: &mut FieldVector<T>) {
        let (domain, y, scale) = (&self.fronts.tree.space.domain, &self.fronts.y[..], Lanes::<T>::narrow(scale));
        let is_whole = !scale.widen().contains(&0.0);
        domain.threads.each_chunk(z, CHUNK, |chunk, z, _| {
            domain.isa.vectorise(
                #[inline(always)]
                || {
                    let places = &self.places[chunk * CHUNK..];
                    for (k, (z, &place)) in z.iter_mut().zip(places).enumerate() {
                        prefetch(y, places.get(k + AHEAD).map_or(0, |&place| place as usize));
                        let value = y[place as usize].zip(&scale, |y, scale| scale * y);
                        *z = if is_whole {
                            value
                        } else {
                            Lanes::from_fn(|k| if scale.0[k].into() == 0.0 { z.0[k] } else { value.0[k] }.into())
                        };
                    }
                },
            );
        });
    }

    /// With the factor of `shift`. Without one, the pass only sums or copies the shared coefficients.
    fn substitute(&mut self, shift: Option<usize>, pass: Pass<T>) {
        let factor = shift.map(|shift| self.factors[shift].as_ref().expect("the shift was prepared"));
        self.fronts.substitute(|task| factor.map(|factor| factor.panels(task)), pass);
    }
}

fn failure(space: &Space) -> Error {
    Error::Failed(format!(
        "level {} of {} cannot be factorised: the surface has degenerate patches, or kappa is too small for it",
        space.basis.level,
        space.domain.surface.name()
    ))
}

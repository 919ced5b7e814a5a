//! The multilevel preconditioners `B`: BPX and the V-cycle, from the same smoothers, transfers and coarse factors.

use super::hierarchy::Hierarchy;
use super::smoother::Smoother;
use crate::Result;
use crate::parallel::{Phase, Sums};
use crate::simd::{LANES, PerLane, Real, per_lane};
use crate::solver::Setup;
use crate::solver::cholesky::{Cholesky, Storage};
use crate::solver::deflation::Deflation;
use crate::solver::iterative::Inverse;
use crate::solver::shifts::Shifts;
use crate::space::{FieldVector, LoadVector, Transfer, Write};

/// A floating constant is solved for with a shift of at least this over the area, as the residuals within a cycle hold
/// some of it.
const LEAST_SHIFT: f64 = 0.1;

/// How the levels are put together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scheme {
    /// `B = Σ P S Pᵀ`.
    Bpx,
    /// One smoothing before and one after each coarse correction.
    VCycle,
}

/// A smoother with its damping for each shift of the hierarchy. Without those, it is not damped.
pub(super) struct Damped<T> {
    pub smoother: Box<dyn Smoother<T>>,
    pub dampings: Vec<f64>,
}

struct Level<T> {
    smoother: Option<Damped<T>>,
    /// That of the current shifts; 0 in a lane that does not use the level.
    damping: PerLane,
    below: Option<Below<T>>,
}

/// The way to the next coarser level, and the vectors there.
struct Below<T> {
    transfer: Transfer<T>,
    r: LoadVector<T>,
    z: FieldVector<T>,
    spare: LoadVector<T>,
}

/// What the current shifts ask of the cycle.
#[derive(Clone, Copy, Default)]
struct Setting {
    shifts: Shifts,
    /// The coarsest level that any lane smooths on.
    last: usize,
    /// The factor on the coarse solve of each lane.
    coarse: PerLane,
    is_v: bool,
}

/// A preconditioner for `A + σM` in one precision.
pub(in crate::solver) struct Cycle<T> {
    pub(super) hierarchy: Hierarchy,
    scheme: Scheme,
    levels: Vec<Level<T>>,
    coarse: Cholesky<T>,
    setting: Setting,
}

/// One application of a cycle.
struct Pass<'a, T> {
    hierarchy: &'a Hierarchy,
    setting: &'a Setting,
    coarse: &'a mut Cholesky<T>,
}

impl<T: Real> Pass<'_, T> {
    /// The way down from the last of `levels`. Each adds its share of `rᵀ B r` to `sums`: `rᵀ S r` in BPX,
    /// and `rᵀ (2S − S A S) r` in a V-cycle.
    fn descend(
        &mut self,
        levels: &mut [Level<T>],
        r: &LoadVector<T>,
        z: &mut FieldVector<T>,
        w: &mut LoadVector<T>,
        sums: &Sums,
    ) {
        let Some((level, coarser)) = levels.split_last_mut() else { return };
        let (operator, Setting { shifts, is_v, .. }) = (&self.hierarchy.operators[coarser.len()], self.setting);
        let Some((smoother, below)) = self.setting.parts(coarser.len(), &mut level.smoother, &mut level.below) else {
            return self.coarse.begin((&shifts.nearest, &self.setting.coarse), r, z, sums);
        };
        smoother.set(operator, &level.damping, r, z);
        if *is_v {
            operator.shifted(&shifts.values, self.hierarchy.form).residual_and_gain(r, z, w, sums);
        } else {
            operator.space().add_dot(r, z, sums);
        }
        if let Some(below) = below {
            below.transfer.restrict(if *is_v { w } else { r }, &mut below.r);
            self.descend(coarser, &below.r, &mut below.z, &mut below.spare, sums);
        }
    }

    fn ascend(&mut self, levels: &mut [Level<T>], r: &LoadVector<T>, z: &mut FieldVector<T>, w: &mut LoadVector<T>) {
        let Some((level, coarser)) = levels.split_last_mut() else { return };
        let (operator, Setting { shifts, is_v, .. }) = (&self.hierarchy.operators[coarser.len()], self.setting);
        let Some((smoother, below)) = self.setting.parts(coarser.len(), &mut level.smoother, &mut level.below) else {
            return self.coarse.finish(z);
        };
        if let Some(below) = below {
            self.ascend(coarser, &below.r, &mut below.z, &mut below.spare);
            below.transfer.prolong(&below.z, Write::Add, z);
            if *is_v {
                operator.shifted(&shifts.values, self.hierarchy.form).residual(r, z, w);
            }
        }
        if *is_v {
            smoother.add(operator, &level.damping, w, z);
        }
    }
}

impl Setting {
    /// The smoother of a level and the way on from it, as far as the cycle uses them.
    fn parts<'a, T>(
        &self,
        level: usize,
        smoother: &'a mut Option<Damped<T>>,
        below: &'a mut Option<Below<T>>,
    ) -> Option<(&'a mut dyn Smoother<T>, Option<&'a mut Below<T>>)> {
        let smoother = smoother.as_mut().filter(|_| level >= self.last)?;
        Some((&mut *smoother.smoother, below.as_mut().filter(|_| level > self.last || self.coarse != [0.0; LANES])))
    }
}

impl<T: Real> Cycle<T> {
    /// `smoothers` has an entry for each level.
    pub(super) fn new(
        setup: &Setup,
        hierarchy: Hierarchy,
        scheme: Scheme,
        smoothers: Vec<Option<Damped<T>>>,
    ) -> Result<Self> {
        let (space, shifts) = (hierarchy.operators[0].space(), &hierarchy.shifts.values);
        // A finer rule brings the matrix close to the Galerkin one, also where the geometry has detail within an
        // element.
        let rule = (space.basis.level + 1).max(2).min(setup.space.basis.level);
        let shifts = &shifts[..shifts.partition_point(|&shift| hierarchy.last_smoother(shift).is_none())];
        let floors = Deflation::floors(setup.deflation.as_deref(), space, |_| LEAST_SHIFT);
        let coarse = Cholesky::new(space, (&setup.medium, rule), floors, shifts, (Storage::All, setup.tol))?;
        let below = |level: usize| -> Result<_> {
            let [coarse, fine] = [level, level + 1].map(|level| hierarchy.operators[level].space());
            let (r, z, spare) =
                coarse.domain.ranks.agree((|| Ok((coarse.zeros()?, coarse.zeros()?, coarse.zeros()?)))())?;
            Ok(Below { transfer: Transfer::new(coarse, fine), r, z, spare })
        };
        let level = |(level, smoother): (usize, _)| {
            Ok(Level { smoother, damping: PerLane::default(), below: level.checked_sub(1).map(below).transpose()? })
        };
        let levels = smoothers.into_iter().enumerate().map(level).collect::<Result<_>>()?;
        Ok(Self { hierarchy, scheme, levels, coarse, setting: Setting::default() })
    }
}

impl<T: Real> Inverse<T> for Cycle<T> {
    /// A lane gets nothing from the levels that its shift makes useless.
    fn prepare(&mut self, shifts: &PerLane) -> Result<()> {
        let (hierarchy, shifts) = (&self.hierarchy, self.hierarchy.shifts.nearest(shifts));
        let lasts = shifts.nearest.map(|place| hierarchy.last_smoother(hierarchy.shifts.values[place]));
        let coarse = per_lane(|lane| if lasts[lane].is_none() { shifts.ratios[lane] } else { 0.0 });
        let last = lasts.map(|last| last.unwrap_or(1)).into_iter().min().unwrap_or(1);
        // Where the smoother alone solves the system, a second smoothing is worth less than a step of CG.
        let is_v = self.scheme == Scheme::VCycle && lasts.iter().any(|last| last.unwrap_or(0) + 1 < self.levels.len());
        self.setting = Setting { shifts, last, coarse, is_v };
        hierarchy.finest().space().domain.ranks.clock().time(Phase::Preconditioner, || {
            for (index, Level { smoother, damping, .. }) in self.levels.iter_mut().enumerate().skip(last) {
                let Some(Damped { smoother, dampings }) = smoother else { continue };
                smoother.prepare(&hierarchy.operators[index], &shifts);
                *damping = per_lane(|lane| match dampings.get(shifts.nearest[lane]) {
                    _ if index < lasts[lane].unwrap_or(1) => 0.0,
                    Some(&damping) => damping,
                    None if self.scheme == Scheme::Bpx => 1.0,
                    None => shifts.ratios[lane],
                });
            }
        });
        Ok(())
    }

    fn begin(&mut self, r: &LoadVector<T>, z: &mut FieldVector<T>, spare: &mut LoadVector<T>) -> PerLane {
        let domain = &self.hierarchy.finest().space().domain;
        let mut pass = Pass { hierarchy: &self.hierarchy, setting: &self.setting, coarse: &mut self.coarse };
        let sums = domain.threads.sums();
        domain.ranks.clock().time(Phase::Preconditioner, || pass.descend(&mut self.levels, r, z, spare, &sums));
        sums.total(&domain.ranks)
    }

    fn finish(&mut self, r: &LoadVector<T>, z: &mut FieldVector<T>, spare: &mut LoadVector<T>) {
        let clock = self.hierarchy.finest().space().domain.ranks.clock();
        let mut pass = Pass { hierarchy: &self.hierarchy, setting: &self.setting, coarse: &mut self.coarse };
        clock.time(Phase::Preconditioner, || pass.ascend(&mut self.levels, r, z, spare));
    }

    fn smooth_once(&mut self) {
        self.setting.is_v = false;
    }

    fn is_exact(&self) -> bool {
        self.levels.len() == 1
    }

    fn is_v(&self) -> bool {
        self.setting.is_v
    }
}

//! The incomplete Cholesky factor as a smoother. It keeps the matrix's pattern and all fill above a threshold, and so
//! serves skew, anisotropy and poles.
//!
//! The order of elimination is the insides of the patches row by row, and then their borders along the tree of the
//! complete factor. All lanes of a solve share one shift, and a factorisation has one shift in each lane.

mod elimination;
mod inside;
mod rows;
mod skeleton;
mod strips;

use std::ops::Range;
use std::sync::Mutex;

use self::inside::{Factor, Factorisation, Room};
use self::rows::Rows;
use self::strips::{border_front, strips};
use super::smoother::Smoother;
use crate::flags::spell;
use crate::operator::{Assembler, Operator};
use crate::parallel::lock;
use crate::simd::{Kernel, LANES, Lanes, PerLane, Real, Register};
use crate::solver::frontal::{Fronts, Pass, Tree};
use crate::solver::shifts::Shifts;
use crate::space::{FieldVector, LoadVector, Space};
use crate::{Error, Result};

/// The drop tolerance for linear splines, and its factor for each further degree.
const DROP: [f64; 2] = [8e-3, 0.5];
/// All shifts below this over the mean area of an element share the factor of the greatest among them.
const SHARED: f64 = 0.01;
/// Small patches are joined until a task has so many coefficients.
const TASK: usize = 4096;

/// The smoother of one level.
pub(super) struct Incomplete {
    tasks: Vec<Task>,
    fronts: Fronts<f32>,
    /// Each stored coefficient of a border, with its row in the fronts.
    places: Vec<(usize, usize)>,
    /// For each task of the tree, the rows of each factor.
    skeleton: Vec<Vec<Rows<u32>>>,
    /// So many shifts come before the one with the first factor.
    shared: usize,
    current: usize,
}

/// Consecutive strips, for one thread.
struct Task {
    coefficients: Range<usize>,
    factors: Vec<Factor>,
    /// The stored coefficients of their borders, and room for a value of each.
    borders: Vec<usize>,
    values: Vec<Lanes<f32>>,
}

impl Incomplete {
    /// With factors for these ascending `shifts`.
    pub fn new(operator: &Operator, shifts: &[f64]) -> Result<Self> {
        let (space, medium) = (operator.space(), &operator.quadrature.medium);
        let (domain, basis, n, patches) = (&space.domain, space.basis, space.n(), space.domain.owners.len());
        if basis.degree * (n + 1) > u16::MAX.into() {
            let remedy = spell("use --preconditioner v-cycle, or --split");
            return Err(Error::Input(format!("level {} is too fine for incomplete factors: {remedy}", basis.level)));
        }
        let element = domain.surface.area() / (patches * basis.spans().pow(2)) as f64;
        let shared = shifts.partition_point(|&shift| (shift - shifts[0]) * element < SHARED).saturating_sub(1);
        let totals = Vec::from_iter(shifts[shared..].iter().map(|&shift| medium.total_shift(shift)));
        let drop = (DROP[0] * DROP[1].powi(basis.degree as i32 - 1)) as f32;

        let strips = strips(basis, patches);
        let all =
            Vec::from_iter((0..domain.patches.len()).flat_map(|local| strips.iter().map(move |strip| (local, strip))));
        let groups = Vec::from_iter(all.chunks(TASK.div_ceil(n * n)));
        let task = |group: &&[(usize, &strips::Strip)]| {
            let borders = group.iter().flat_map(|(local, strip)| {
                strip.order[strip.inside..].iter().map(move |&k| local * n * n + k as usize)
            });
            let (borders, start) = (Vec::from_iter(borders), (group[0].0 * n + group[0].1.rows.start) * n);
            let coefficients = start..start + group.iter().map(|(_, strip)| strip.rows.len() * n).sum::<usize>();
            Task { coefficients, factors: Vec::new(), values: vec![Lanes::zero(); borders.len()], borders }
        };
        let mut tasks = Vec::from_iter(groups.iter().map(task));
        let front = |basis, private| vec![border_front(basis, patches, private)];
        let fronts = Fronts::new(Tree::new(space, front, 2 * n * all.len())?)?;
        let mut skeleton = Vec::from_iter(fronts.tree.schedule.tasks.iter().map(|_| Vec::new()));

        let assembler = &Assembler::new(medium, basis, basis.level, domain.isa);
        for shifts in totals.chunks(LANES) {
            let (rooms, mut updates) = (Mutex::new(Vec::<Room>::new()), vec![Vec::new(); tasks.len()]);
            domain.threads.each(
                space.stored(),
                tasks.iter_mut().zip(&groups).zip(&mut updates),
                |((task, strips), updates), _| {
                    if !domain.monitor.is_stopped() {
                        let mut room = lock(&rooms).pop().unwrap_or_default();
                        let factors;
                        (factors, *updates) = f32::dispatch(
                            domain.isa,
                            Factorisation { operator, assembler, strips, shifts, drop, room: &mut room },
                        );
                        task.factors.extend(factors);
                        lock(&rooms).push(room);
                    }
                },
            );
            domain.check()?;
            let borders = Vec::from_iter(domain.patches.iter().map(|_| Mutex::new(Vec::new())));
            all.iter().zip(updates.into_iter().flatten()).for_each(|(&(local, _), update)| {
                let border = &mut *lock(&borders[local]);
                if border.is_empty() { *border = update } else { border.extend(update) }
            });
            let rows = skeleton::factorise(&fronts.tree, &borders, shifts.len(), drop);
            skeleton.iter_mut().zip(rows).for_each(|(all, rows)| all.extend(rows));
            domain.check()?;
        }
        Ok(Self { tasks, places: fronts.places().collect(), fronts, skeleton, shared, current: 0 })
    }

    /// `y = damping · S r`, where `r` stands in `y` unless it is given. That is also added to any `sum`.
    fn solve(
        &mut self,
        space: &Space,
        damping: &PerLane,
        r: Option<&[Lanes<f32>]>,
        y: &mut [Lanes<f32>],
        mut sum: Option<&mut [Lanes<f32>]>,
    ) {
        let (domain, factor, damping) = (&space.domain, self.current, &Lanes::narrow(damping));
        let mut rest = &mut *y;
        let tasks =
            self.tasks.iter_mut().map(|task| (rest.split_off_mut(..task.coefficients.len()).unwrap_or_default(), task));
        domain.threads.each(space.stored(), Vec::from_iter(tasks).into_iter().enumerate(), |(index, (y, task)), _| {
            if !domain.skips(index, y.len()) {
                f32::dispatch(
                    domain.isa,
                    Forward { r: r.map(|r| &r[task.coefficients.clone()]), task, factor, damping, y },
                );
            }
        });
        for Task { borders, values, .. } in &self.tasks {
            borders.iter().zip(values).for_each(|(&index, value)| y[index] += value);
        }
        let rows = |task: usize| self.skeleton[task].get(factor).map(Rows::all);
        self.fronts.substitute(rows, Pass::Forward(y));
        self.fronts.substitute(rows, Pass::Backward);
        self.places.iter().for_each(|&(index, row)| y[index] = self.fronts.y[row]);
        for Task { borders, values, .. } in &mut self.tasks {
            borders.iter().zip(values).for_each(|(&index, value)| *value = y[index]);
        }
        let mut rest = y;
        let tasks = self.tasks.iter().map(|task| {
            let (own, y) = (..task.coefficients.len(), &mut rest);
            Backward {
                task,
                factor,
                y: y.split_off_mut(own).unwrap_or_default(),
                sum: sum.as_mut().and_then(|sum| sum.split_off_mut(own)),
            }
        });
        domain.threads.each(space.stored(), Vec::from_iter(tasks).into_iter().enumerate(), |(index, task), _| {
            if !domain.skips(index, task.y.len()) {
                f32::dispatch(domain.isa, task);
            }
        });
    }
}

impl Smoother<f32> for Incomplete {
    fn prepare(&mut self, _: &Operator, shifts: &Shifts) {
        self.current = shifts.nearest[0].saturating_sub(self.shared);
    }

    fn set(&mut self, operator: &Operator, damping: &PerLane, r: &LoadVector<f32>, z: &mut FieldVector<f32>) {
        self.solve(operator.space(), damping, Some(r), z, None);
    }

    fn add(&mut self, operator: &Operator, damping: &PerLane, r: &mut LoadVector<f32>, z: &mut FieldVector<f32>) {
        self.solve(operator.space(), damping, None, r, Some(z));
    }
}

/// The forward substitution inside the strips, and what it takes from the loads of their borders.
struct Forward<'a> {
    task: &'a mut Task,
    factor: usize,
    damping: &'a Lanes<f32>,
    r: Option<&'a [Lanes<f32>]>,
    y: &'a mut [Lanes<f32>],
}

impl Kernel<f32> for Forward<'_> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f32>>(self) {
        let Factor { inside, borders } = &self.task.factors[self.factor];
        let (mut inside, mut borders, y) = (inside.all(), borders.all(), self.y);
        for row in 0..y.len() {
            let (given, mut load) = (&self.r.unwrap_or(y)[row], Lanes::zero());
            for part in 0..R::PARTS {
                (R::load(given, part) * R::load(self.damping, part)).store(&mut load, part);
            }
            y[row] = inside.solve_first::<R>(&load, &y[..row]);
        }
        for value in &mut self.task.values {
            *value = borders.solve_first::<R>(&Lanes::zero(), y);
        }
    }
}

/// The transpose of [`Forward`], for the solution on the borders.
struct Backward<'a> {
    task: &'a Task,
    factor: usize,
    y: &'a mut [Lanes<f32>],
    sum: Option<&'a mut [Lanes<f32>]>,
}

impl Kernel<f32> for Backward<'_> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f32>>(mut self) {
        let Factor { inside, borders } = &self.task.factors[self.factor];
        let (mut inside, mut borders) = (inside.all(), borders.all());
        for value in self.task.values.iter().rev() {
            borders.solve_last::<R>(value, self.y);
        }
        for row in (0..self.y.len()).rev() {
            let (earlier, own) = self.y.split_at_mut(row);
            let value = inside.solve_last::<R>(&own[0], earlier);
            match &mut self.sum {
                None => own[0] = value,
                Some(sum) => {
                    for part in 0..R::PARTS {
                        (R::load(&sum[row], part) + R::load(&value, part)).store(&mut sum[row], part);
                    }
                }
            }
        }
    }
}

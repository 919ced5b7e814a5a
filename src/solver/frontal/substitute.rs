//! The forward and the backward substitution over the fronts of one task.

use std::ops::Range;
use std::sync::Mutex;

use super::schedule::{Kind, Task};
use super::tree::Tree;
use crate::parallel::lock;
use crate::simd::{Kernel, LANES, Lanes, Real, Register, lanewise, prefetch};

/// About the pivots of a small front.
const AHEAD: usize = 12;

/// What a task hands to its parent, or gets from it: one entry for each row of the boundary. On the way up one more
/// holds the sum of the squares of `L⁻¹ r` so far.
pub(in crate::solver) type Updates<T> = [Mutex<Vec<Lanes<T>>>];

/// The factors of a task's fronts, of which each call takes one off: the first, or backward the last.
pub(in crate::solver) trait FrontFactors<T> {
    /// Replaces the pivots' rows of `x` by `y = L₁₁⁻¹ x₁`, and subtracts `L₂₁ y` from the others. It may add `yᵀ y` to
    /// `squares`.
    fn forward<R: Register<T>>(&mut self, pivots: usize, x: &mut [Lanes<T>], squares: &mut Lanes<T>);

    /// Replaces the pivots' rows of `x` by `L₁₁⁻ᵀ (x₁ − L₂₁ᵀ x₂)`.
    fn backward<R: Register<T>>(&mut self, pivots: usize, x: &mut [Lanes<T>]);
}

/// `y = L⁻¹ r` or `y = L⁻ᵀ y`.
#[derive(Clone, Copy)]
pub(in crate::solver) enum Pass<'a, T> {
    /// `r` is given part by part.
    Forward(&'a [Lanes<T>]),
    /// `r` has a row for each pivot.
    ForwardOrdered(&'a [Lanes<T>]),
    /// The sides of the patches get their copies too.
    Backward,
    BackwardOrdered,
}

pub(in crate::solver) struct Substitution<'a, T, F> {
    pub tree: &'a Tree,
    pub task: usize,
    /// Without it, `L` is the identity.
    pub factor: Option<F>,
    /// An ordered load starts with the task.
    pub pass: Pass<'a, T>,
    /// The rows of the pivots, and the copies on the sides of the patches.
    pub y: &'a mut [Lanes<T>],
    pub sides: &'a mut [Lanes<T>],
    pub updates: &'a Updates<T>,
    /// Room for [`Task::stack`] rows.
    pub stack: &'a mut [Lanes<T>],
}

impl<T: Real, F: FrontFactors<T>> Kernel<T> for Substitution<'_, T, F> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let (task, own) = (&self.tree.schedule.tasks[self.task], &mut *lock(&self.updates[self.task]));
        match self.pass {
            Pass::Forward(load) | Pass::ForwardOrdered(load) => self.up::<R>(task, load, own),
            Pass::Backward | Pass::BackwardOrdered => self.down::<R>(task, own),
        }
    }
}

impl<T: Real, F: FrontFactors<T>> Substitution<'_, T, F> {
    /// A front is put together above the updates of its children, and its own update then takes their place.
    #[inline(always)]
    fn up<R: Register<T>>(mut self, task: &Task, mut load: &[Lanes<T>], result: &mut Vec<Lanes<T>>) {
        let mut top = 0;
        for (index, front) in task.fronts.iter().enumerate() {
            let (size, pivots, (stack, x)) = (front.size(), front.pivots as usize, self.stack.split_at_mut(top));
            if let Kind::Import { task } = front.kind {
                x[..=size].copy_from_slice(&lock(&self.updates[task as usize]));
                top += size + 1;
                continue;
            }
            let (x, mut squares) = (&mut x[..=size], Lanes::zero());
            let loaded = if let Pass::Forward(_) = self.pass {
                if let Some((start, next)) = task.fronts.get(index + 1).map(|next| self.tree.coefficients(next)) {
                    next.iter().for_each(|&k| prefetch(load, start + k as usize));
                }
                let (start, coefficients) = self.tree.coefficients(front);
                let load = &load[start..];
                copy::<T, R>(x.iter_mut(), coefficients.iter().map(|&k| &load[k as usize]));
                coefficients.len()
            } else {
                copy::<T, R>(x.iter_mut(), load.split_off(..pivots).unwrap_or_default().iter());
                fetch(load.iter());
                pivots
            };
            copy::<T, R>(x[loaded..].iter_mut(), std::iter::repeat(&squares));
            for map in self.tree.maps(front).rev() {
                top -= map.len() + 1;
                for (&row, update) in map.iter().zip(&stack[top..]) {
                    add::<T, R>(&mut x[row as usize], update);
                }
                add::<T, R>(&mut squares, &stack[top + map.len()]);
            }
            if let Some(factors) = &mut self.factor {
                factors.forward::<R>(pivots, &mut x[..size], &mut squares);
            }
            x[size] = squares;
            let y = self.y.split_off_mut(..pivots).unwrap_or_default();
            fetch(self.y.iter());
            copy::<T, R>(y.iter_mut(), x.iter());
            let gap = stack.len() - top + pivots;
            let moved = &mut self.stack[top..][..gap + size - pivots + 1];
            for row in gap..moved.len() {
                moved[row - gap] = moved[row];
                lanewise();
            }
            top += size - pivots + 1;
        }
        result.clear();
        result.extend_from_slice(&self.stack[..top]);
    }

    /// The fronts themselves stay on the stack, until their last child has read its boundary.
    #[inline(always)]
    fn down<R: Register<T>>(mut self, task: &Task, given: &[Lanes<T>]) {
        // For each front that is still to come: its map, and the rows of its parent.
        let mut waiting: Vec<(&[u32], Range<usize>)> = Vec::new();
        for front in task.fronts.iter().rev() {
            let (size, pivots, (map, parent)) =
                (front.size(), front.pivots as usize, waiting.pop().unwrap_or_default());
            let (stack, x) = self.stack.split_at_mut(parent.end);
            let boundary = map.iter().map(|&row| &stack[parent.start + row as usize]);
            if let Kind::Import { task } = front.kind {
                let update = &mut *lock(&self.updates[task as usize]);
                update.clear();
                update.extend(boundary);
                continue;
            }
            let y = self.y.split_off_mut(self.y.len() - pivots..).unwrap_or_default();
            copy::<T, R>(x[..pivots].iter_mut(), y.iter());
            fetch(self.y.iter().rev());
            if parent.is_empty() {
                x[pivots..size].copy_from_slice(&given[..size - pivots]);
            }
            copy::<T, R>(x[pivots..].iter_mut(), boundary);
            x[size] = Lanes::zero();
            if let Some(factors) = &mut self.factor {
                factors.backward::<R>(pivots, &mut x[..size]);
            }
            copy::<T, R>(y.iter_mut(), x.iter());
            if let Pass::Backward = self.pass {
                let sides = self.sides.split_off_mut(self.sides.len() - front.sides()..).unwrap_or_default();
                copy::<T, R>(sides.iter_mut(), x[pivots..].iter());
            }
            waiting.extend(self.tree.maps(front).map(|map| (map, parent.end..parent.end + size + 1)));
        }
    }
}

/// Asks for the rows of the next front. The processor's own prefetcher loses them among the entries of the factor.
#[inline(always)]
fn fetch<'a, T: Real>(rows: impl Iterator<Item = &'a Lanes<T>>) {
    for row in rows.take(AHEAD) {
        prefetch(&row.0, 0);
        if !T::SINGLE {
            prefetch(&row.0, LANES / 2);
        }
    }
}

/// Fronts are too small for the library's copy.
#[inline(always)]
fn copy<'a, T: Real, R: Register<T>>(
    to: impl Iterator<Item = &'a mut Lanes<T>>,
    from: impl Iterator<Item = &'a Lanes<T>>,
) {
    for (to, from) in to.zip(from) {
        for part in 0..R::PARTS {
            R::load(from, part).store(to, part);
        }
        lanewise();
    }
}

#[inline(always)]
fn add<T: Real, R: Register<T>>(sum: &mut Lanes<T>, term: &Lanes<T>) {
    for part in 0..R::PARTS {
        (R::load(sum, part) + R::load(term, part)).store(sum, part);
    }
}

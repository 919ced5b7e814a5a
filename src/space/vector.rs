//! Fields and loads, sixteen at a time, and their linear algebra.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::{Space, Strip};
use crate::Result;
use crate::parallel::{Buffer, Kernel, LaneSums, Lanes, PerLane, Real, Register};

/// The coefficients that an elementwise task takes at once.
pub(super) const CHUNK: usize = 4096;

/// Marks the coefficients of a function: all copies of an interface coefficient are equal.
pub(crate) enum Primal {}
/// Marks integrals against the basis: the copies of an interface entry are parts, still to be summed.
pub(crate) enum Dual {}

/// Sixteen vectors of one meaning, patch by patch.
pub(crate) struct Vector<T, Kind>(Buffer<Lanes<T>>, PhantomData<Kind>);

pub(crate) type Field<T> = Vector<T, Primal>;
pub(crate) type Load<T> = Vector<T, Dual>;

impl<T: Real, Kind> Deref for Vector<T, Kind> {
    type Target = [Lanes<T>];

    fn deref(&self) -> &[Lanes<T>] {
        &self.0
    }
}

impl<T: Real, Kind> DerefMut for Vector<T, Kind> {
    fn deref_mut(&mut self) -> &mut [Lanes<T>] {
        &mut self.0
    }
}

/// What an operation does to the vector that it writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Write {
    Set,
    Add,
}

impl Space {
    pub fn zeros<T: Real, Kind>(&self) -> Result<Vector<T, Kind>> {
        Ok(Vector(Buffer::zeroed(self.stored())?, PhantomData))
    }

    /// `Σ load_i field_i` in each lane. A load and a field pair without any exchange.
    pub fn dot<T: Real>(&self, load: &Load<T>, field: &Field<T>) -> PerLane {
        self.add_dot(load, field);
        self.domain.total()
    }

    /// Adds [`Self::dot`] to the domain's running sums.
    pub fn add_dot<T: Real>(&self, load: &Load<T>, field: &Field<T>) {
        self.read_strips(|strip, worker| {
            let (a, b) = (self.of_patch(load, strip.patch), self.of_patch(field, strip.patch));
            T::dispatch(self.domain.isa, Dot { a, b, n: self.n(), strip, sums: &mut worker.sums });
        });
    }

    /// `y = Σ a_k x_k`, or `y += Σ a_k x_k`.
    pub fn combine<T: Real, Kind>(&self, terms: &[(PerLane, &Vector<T, Kind>)], write: Write, y: &mut Vector<T, Kind>) {
        let terms: Vec<_> = terms.iter().map(|(a, x)| (Lanes::<T>::narrow(a), &x[..])).collect();
        self.domain.threads.each_chunk(y, CHUNK, |chunk, y, _| {
            for (k, &(a, x)) in terms.iter().enumerate() {
                let keep = (k > 0 || write == Write::Add).then(|| Lanes::from_fn(|_| 1.0));
                T::dispatch(self.domain.isa, Combine { a, x: &x[chunk * CHUNK..], keep, y: &mut *y });
            }
        });
    }

    /// `y = x + b y`.
    pub fn scale_and_add<T: Real, Kind>(&self, x: &Vector<T, Kind>, b: &PerLane, y: &mut Vector<T, Kind>) {
        let (a, x, keep) = (Lanes::from_fn(|_| 1.0), &x[..], Some(Lanes::narrow(b)));
        self.domain.threads.each_chunk(y, CHUNK, |chunk, y, _| {
            T::dispatch(self.domain.isa, Combine { a, x: &x[chunk * CHUNK..], keep, y });
        });
    }

    /// `y = x` or `y += x`, in another precision or the same.
    pub fn convert<S: Real, T: Real, Kind>(&self, x: &Vector<S, Kind>, write: Write, y: &mut Vector<T, Kind>) {
        let x = &x[..];
        self.domain.threads.each_chunk(y, CHUNK, |chunk, y, _| {
            let x: &[S] = bytemuck::cast_slice(&x[chunk * CHUNK..]);
            let pairs = bytemuck::cast_slice_mut::<_, T>(y).iter_mut().zip(x);
            self.domain.isa.vectorise(
                #[inline(always)]
                || match write {
                    Write::Set => pairs.for_each(|(y, &x)| *y = T::of(x.into())),
                    Write::Add => pairs.for_each(|(y, &x)| *y = *y + T::of(x.into())),
                },
            );
        });
    }

    pub fn clear<T: Real, Kind>(&self, y: &mut Vector<T, Kind>) {
        self.domain.threads.each_chunk(y, CHUNK, |_, y, _| y.fill(Lanes::zero()));
    }
}

struct Dot<'a, T> {
    a: &'a [Lanes<T>],
    b: &'a [Lanes<T>],
    n: usize,
    strip: Strip,
    sums: &'a mut LaneSums,
}

impl<T: Real> Kernel<T> for Dot<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let mut start = self.strip.rows.start * self.n;
        for row in self.strip.rows.clone().filter(|&row| self.strip.ends_sum(row)) {
            let range = start..(row + 1) * self.n;
            start = range.end;
            for part in 0..R::PARTS {
                let mut sum = R::zero();
                for (a, b) in self.a[range.clone()].iter().zip(&self.b[range.clone()]) {
                    sum = R::load(a, part).mul_add(R::load(b, part), sum);
                }
                self.sums.add_part(sum, part);
            }
        }
    }
}

/// `y = a x + keep y`.
struct Combine<'a, T> {
    a: Lanes<T>,
    x: &'a [Lanes<T>],
    keep: Option<Lanes<T>>,
    y: &'a mut [Lanes<T>],
}

impl<T: Real> Kernel<T> for Combine<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        for (y, x) in self.y.iter_mut().zip(self.x) {
            for part in 0..R::PARTS {
                let kept = match &self.keep {
                    Some(keep) => R::load(keep, part) * R::load(y, part),
                    None => R::zero(),
                };
                R::load(&self.a, part).mul_add(R::load(x, part), kept).store(y, part);
            }
        }
    }
}

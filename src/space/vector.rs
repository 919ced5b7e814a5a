//! Fields and loads, sixteen at a time, and their linear algebra.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::Space;
use crate::Result;
use crate::parallel::{LaneSums, Sums};
use crate::simd::{Buffer, Kernel, Lanes, PerLane, Real, Register};

/// The coefficients that an elementwise task takes at once.
pub(crate) const CHUNK: usize = 4096;

/// Marks the coefficients of a function: all copies of an interface coefficient are equal.
pub(crate) enum Primal {}
/// Marks integrals against the basis: the copies of an interface entry are parts, still to be summed.
pub(crate) enum Dual {}

/// [`Primal`] or [`Dual`].
pub(crate) trait Meaning {
    const ADDS_COPIES: bool;
}

impl Meaning for Primal {
    const ADDS_COPIES: bool = false;
}

impl Meaning for Dual {
    const ADDS_COPIES: bool = true;
}

/// Sixteen vectors of one meaning, part by part.
pub(crate) struct Vector<T, Kind>(Buffer<Lanes<T>>, PhantomData<fn() -> Kind>);

pub(crate) type FieldVector<T> = Vector<T, Primal>;
pub(crate) type LoadVector<T> = Vector<T, Dual>;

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
    pub fn dot<T: Real>(&self, load: &LoadVector<T>, field: &FieldVector<T>) -> PerLane {
        let sums = self.domain.threads.sums();
        self.add_dot(load, field, &sums);
        sums.total(&self.domain.ranks)
    }

    /// Adds [`Self::dot`] to `sums`.
    pub fn add_dot<T: Real>(&self, load: &LoadVector<T>, field: &FieldVector<T>, sums: &Sums) {
        self.read_runs(|rows, worker| {
            T::dispatch(self.domain.isa, Dot { a: &load[rows.clone()], b: &field[rows], sums: &mut sums.of(worker) });
        });
    }

    /// `y = Σ a_k x_k`, or `y += Σ a_k x_k`, in one pass for every two terms.
    pub fn combine<T: Real, Kind>(&self, terms: &[(PerLane, &Vector<T, Kind>)], write: Write, y: &mut Vector<T, Kind>) {
        self.domain.threads.each_chunk(y, CHUNK, |chunk, y, _| {
            for (k, pair) in terms.chunks(2).enumerate() {
                let mut pair = pair.iter().map(|(a, x)| (Lanes::narrow(a), &x[chunk * CHUNK..]));
                let write = if k > 0 { Write::Add } else { write };
                T::dispatch(self.domain.isa, Combine { terms: [pair.next(), pair.next()], write, y: &mut *y });
            }
        });
    }

    /// `x = α p` or `x += α p`, and then `p = z + β p`, in one pass.
    pub fn step_and_turn<T: Real>(
        &self,
        (alpha, write, x): (&PerLane, Write, &mut FieldVector<T>),
        (z, beta, p): (&FieldVector<T>, &PerLane, &mut FieldVector<T>),
    ) {
        let factors = [alpha, beta].map(Lanes::narrow);
        self.domain.threads.each_pair(x, p, CHUNK, |chunk, x, p| {
            T::dispatch(self.domain.isa, Turn { factors, write, z: &z[chunk * CHUNK..], x, p });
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
    sums: &'a mut LaneSums,
}

impl<T: Real> Kernel<T> for Dot<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        for part in 0..R::PARTS {
            let mut sum = R::zero();
            for (a, b) in self.a.iter().zip(self.b) {
                sum = R::load(a, part).mul_add(R::load(b, part), sum);
            }
            self.sums.add_part(sum, part);
        }
    }
}

/// A factor and its vector.
type Term<'a, T> = (Lanes<T>, &'a [Lanes<T>]);

/// One pass of [`Space::combine`].
struct Combine<'a, T> {
    terms: [Option<Term<'a, T>>; 2],
    write: Write,
    y: &'a mut [Lanes<T>],
}

impl<T: Real> Kernel<T> for Combine<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        for (i, y) in self.y.iter_mut().enumerate() {
            for part in 0..R::PARTS {
                let mut sum = if self.write == Write::Add { R::load(y, part) } else { R::zero() };
                for k in 0..2 {
                    if let Some((a, x)) = &self.terms[k] {
                        sum = R::load(a, part).mul_add(R::load(&x[i], part), sum);
                    }
                }
                sum.store(y, part);
            }
        }
    }
}

/// [`Space::step_and_turn`].
struct Turn<'a, T> {
    factors: [Lanes<T>; 2],
    write: Write,
    z: &'a [Lanes<T>],
    x: &'a mut [Lanes<T>],
    p: &'a mut [Lanes<T>],
}

impl<T: Real> Kernel<T> for Turn<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let [alpha, beta] = &self.factors;
        for ((x, p), z) in self.x.iter_mut().zip(self.p).zip(self.z) {
            for part in 0..R::PARTS {
                let (kept, direction) =
                    (if self.write == Write::Add { R::load(x, part) } else { R::zero() }, R::load(p, part));
                R::load(alpha, part).mul_add(direction, kept).store(x, part);
                R::load(beta, part).mul_add(direction, R::load(z, part)).store(p, part);
            }
        }
    }
}

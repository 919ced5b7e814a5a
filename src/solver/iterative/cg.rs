//! Sixteen preconditioned conjugate gradient iterations side by side, one step at a time.

use super::lanczos::Lanczos;
use crate::Result;
use crate::simd::{LANES, PerLane, Real, per_lane};
use crate::space::{FieldVector, LoadVector, Space, Write};

/// The operator or the preconditioner turned out not to be positive definite, or a number is not finite.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Breakdown;

/// Which lanes are still iterating.
pub(crate) type Active = [bool; LANES];

/// The state of the iteration for `A x = b` with the preconditioner `B`. A step is [`Self::measure`], then
/// [`Self::advance`]; the caller decides between the two whether to go on.
pub(crate) struct Cg<T> {
    space: Space,
    /// It lacks the latest step until [`Self::finish`].
    pub x: FieldVector<T>,
    /// `b − A x`.
    pub r: LoadVector<T>,
    /// `B r`, until the step takes it.
    pub z: FieldVector<T>,
    p: FieldVector<T>,
    /// `A p` during a step, and free for the preconditioner between steps.
    pub q: LoadVector<T>,
    /// `rᵀ B r`, as last measured.
    pub rho: PerLane,
    /// The same at the step before; none after a restart.
    previous: Option<PerLane>,
    /// The length of the latest step, which the pass that makes the next direction adds to `x`.
    pending: Option<PerLane>,
    write: Write,
    pub lanczos: Lanczos,
}

impl<T: Real> Cg<T> {
    pub fn new(space: &Space) -> Result<Self> {
        let vectors = (|| Ok((space.zeros()?, space.zeros()?, space.zeros()?, space.zeros()?, space.zeros()?)))();
        let (x, r, z, p, q) = space.domain.ranks.agree(vectors)?;
        Ok(Self {
            space: space.clone(),
            x,
            r,
            z,
            p,
            q,
            rho: [0.0; LANES],
            previous: None,
            pending: None,
            write: Write::Set,
            lanczos: Lanczos::default(),
        })
    }

    /// Forgets the search directions. With [`Write::Set`], `x` counts as zero, and the first step overwrites it.
    pub fn restart(&mut self, write: Write) {
        (self.previous, self.pending, self.write) = (None, None, write);
        self.lanczos.clear();
    }

    /// Computes `z` and `rho`. `precondition(r, z, spare)` may use `spare` as it likes.
    pub fn measure(&mut self, precondition: impl FnOnce(&LoadVector<T>, &mut FieldVector<T>, &mut LoadVector<T>)) {
        precondition(&self.r, &mut self.z, &mut self.q);
        self.rho = self.space.dot(&self.r, &self.z);
    }

    /// Makes a step from the residual `r`, or from `first` in its place. `product(p, q)` sets `q = A p` and returns
    /// `pᵀ q`.
    pub fn advance(
        &mut self,
        active: &Active,
        first: Option<&LoadVector<T>>,
        product: impl FnOnce(&FieldVector<T>, &mut LoadVector<T>) -> PerLane,
    ) -> Result<(), Breakdown> {
        let beta = self.previous.replace(self.rho).map(|previous| ratio(active, &self.rho, &previous));
        match self.pending.take().zip(beta) {
            Some((alpha, beta)) => {
                let write = std::mem::replace(&mut self.write, Write::Add);
                self.space.step_and_turn((&alpha, write, &mut self.x), (&self.z, &beta, &mut self.p));
            }
            None => std::mem::swap(&mut self.p, &mut self.z),
        }
        let alpha = ratio(active, &self.rho, &product(&self.p, &mut self.q));
        if (0..LANES)
            .any(|lane| active[lane] && !(self.rho[lane] > 0.0 && alpha[lane] > 0.0 && alpha[lane].is_finite()))
        {
            return Err(Breakdown);
        }
        self.lanczos.push(alpha, beta.unwrap_or_default());
        self.pending = Some(alpha);
        let step = (alpha.map(|alpha| -alpha), &self.q);
        match first {
            Some(first) => self.space.combine(&[([1.0; LANES], first), step], Write::Set, &mut self.r),
            None => self.space.combine(&[step], Write::Add, &mut self.r),
        }
        Ok(())
    }

    /// Completes `x`. With `last`, it takes one more step from the finished `z`, without the product: as long as the
    /// one before, or of length 1 if that is the first.
    pub fn finish(&mut self, last: Option<&Active>) {
        let write = std::mem::replace(&mut self.write, Write::Add);
        match (self.pending.take().zip(self.previous), last) {
            (None, None) => {}
            (None, Some(_)) if write == Write::Set => std::mem::swap(&mut self.x, &mut self.z),
            (None, Some(_)) => self.space.combine(&[([1.0; LANES], &self.z)], write, &mut self.x),
            (Some((alpha, _)), None) => self.space.combine(&[(alpha, &self.p)], write, &mut self.x),
            (Some((alpha, previous)), Some(active)) => {
                let (beta, length) = (ratio(active, &self.rho, &previous), ratio(active, &alpha, &[1.0; LANES]));
                let terms = [(per_lane(|lane| alpha[lane] * (1.0 + beta[lane])), &self.p), (length, &self.z)];
                self.space.combine(&terms, write, &mut self.x);
            }
        }
    }
}

fn ratio(active: &Active, a: &PerLane, b: &PerLane) -> PerLane {
    per_lane(|lane| if active[lane] { a[lane] / b[lane] } else { 0.0 })
}

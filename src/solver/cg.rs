//! Sixteen preconditioned conjugate gradient iterations side by side, one step at a time.

use super::lanczos::Lanczos;
use crate::Result;
use crate::parallel::{LANES, PerLane, Real, per_lane};
use crate::space::{Field, Load, Space, Write};

/// The operator or the preconditioner turned out not to be positive definite, or a number is not finite.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Breakdown;

/// Which lanes are still iterating.
pub(crate) type Active = [bool; LANES];

/// The state of the iteration for `A x = b` with the preconditioner `B`. A step is [`Self::measure`], then
/// [`Self::advance`]; the caller decides between the two whether to go on.
pub(crate) struct Cg<T> {
    space: Space,
    pub x: Field<T>,
    /// `b − A x`.
    pub r: Load<T>,
    /// `B r`, until the step takes it.
    pub z: Field<T>,
    p: Field<T>,
    /// `A p` during a step, and free for the preconditioner between steps.
    pub q: Load<T>,
    /// `rᵀ B r`, as last measured.
    pub rho: PerLane,
    /// The same at the step before; none after a restart.
    previous: Option<PerLane>,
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
            write: Write::Set,
            lanczos: Lanczos::default(),
        })
    }

    /// Forgets the search directions. With [`Write::Set`], `x` counts as zero, and the first step overwrites it.
    pub fn restart(&mut self, write: Write) {
        (self.previous, self.write) = (None, write);
        self.lanczos.clear();
    }

    /// Goes on in the same directions, with the next step overwriting `x`.
    pub fn resume(&mut self) {
        self.write = Write::Set;
    }

    /// Computes `z` and `rho`. `precondition(r, z, spare)` may use `spare` as it likes.
    pub fn measure(&mut self, precondition: impl FnOnce(&Load<T>, &mut Field<T>, &mut Load<T>)) {
        precondition(&self.r, &mut self.z, &mut self.q);
        self.rho = self.space.dot(&self.r, &self.z);
    }

    /// Moves `x` and `r` along the next direction. `product(p, q)` sets `q = A p` and returns `pᵀ q`.
    pub fn advance(
        &mut self,
        active: &Active,
        product: impl FnOnce(&Field<T>, &mut Load<T>) -> PerLane,
    ) -> Result<(), Breakdown> {
        let ratio = |a: &PerLane, b: &PerLane| per_lane(|lane| if active[lane] { a[lane] / b[lane] } else { 0.0 });
        let beta = self.previous.replace(self.rho).map(|previous| ratio(&self.rho, &previous));
        match &beta {
            Some(beta) => self.space.scale_and_add(&self.z, beta, &mut self.p),
            None => std::mem::swap(&mut self.p, &mut self.z),
        }
        let alpha = ratio(&self.rho, &product(&self.p, &mut self.q));
        if (0..LANES)
            .any(|lane| active[lane] && !(self.rho[lane] > 0.0 && alpha[lane] > 0.0 && alpha[lane].is_finite()))
        {
            return Err(Breakdown);
        }
        self.lanczos.push(alpha, beta.unwrap_or_default());
        self.space.combine(&[(alpha, &self.p)], std::mem::replace(&mut self.write, Write::Add), &mut self.x);
        self.space.combine(&[(alpha.map(|alpha| -alpha), &self.q)], Write::Add, &mut self.r);
        Ok(())
    }
}

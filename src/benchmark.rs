//! Timings of single kernels, for the programs in `benches/`. This is not part of the library's interface.

use std::hint::black_box;
use std::time::Instant;

use crate::monitor::Monitor;
use crate::operator::{Form, Keep, Medium, Operator, Reaction, multiplications};
use crate::parallel::Decomposition;
use crate::simd::{Isa, Kernel, LANES, Lanes, Real, Register};
use crate::solver::{Tensor, random_field};
use crate::space::{Domain, Fixed, Numbering, Space};
use crate::spline::Uniform;
use crate::{Result, Surface};

/// Enough independent sums to hide the latency of two multiply-add units, within sixteen registers.
const CHAINS: usize = 12;

/// The speed of the kernels in one precision on one core. A rate counts each lane.
#[derive(Debug, Clone, Copy)]
pub struct Rates {
    /// Coefficients a second through the Gauss operator.
    pub gauss: f64,
    /// Its multiplications a second, fused or not.
    pub gauss_multiplications: f64,
    /// Coefficients a second through the operator of the V-cycle: the first-order surrogate, where the mesh is fine
    /// enough.
    pub first_order: f64,
    /// Coefficients a second through the smoother.
    pub smoother: f64,
}

/// The instruction set in use, and its fused multiply-adds a second in single and in double precision.
pub fn peak() -> Result<(&'static str, [f64; 2])> {
    let isa = Isa::chosen()?;
    Ok((isa.name(), [peak_of::<f32>(isa), peak_of::<f64>(isa)]))
}

/// The rates in single and in double precision.
pub fn rates(surface: &Surface, level: u32, degree: usize) -> Result<[Rates; 2]> {
    let domain =
        Domain::new(surface, &Decomposition::solo(surface), Fixed::Nothing, 1, Isa::chosen()?, &Monitor::default())?;
    let space = Space::new(&domain, Uniform::new(level, degree));
    let operator = Operator::new(&space, &Medium::new(surface.area(), Reaction::Constant(100.0), None), Keep::All)?;
    Ok([rates_of::<f32>(&operator)?, rates_of::<f64>(&operator)?])
}

fn rates_of<T: Real>(operator: &Operator) -> Result<Rates> {
    let (space, shifts) = (operator.space(), [0.0; LANES]);
    let (mut x, mut y, mut smoother) = (space.zeros::<T, _>()?, space.zeros()?, Tensor::new(space));
    random_field(operator, &shifts, &mut x);
    smoother.prepare(operator, &shifts);
    let [gauss, first_order] =
        [Form::Gauss, Form::Cheap].map(|form| best(|| operator.shifted(&shifts, form).product(&x, &mut y)));
    let smoother = best(|| smoother.set(operator, &[1.0; LANES], &y, &mut x));
    let coefficients = (LANES as u128 * Numbering::count(&space.domain.surface, space.basis)) as f64;
    let elements = LANES * space.domain.patches.len() * space.basis.spans().pow(2);
    Ok(Rates {
        gauss: coefficients / gauss,
        gauss_multiplications: elements as f64 * multiplications(space.basis.degree) / gauss,
        first_order: coefficients / first_order,
        smoother: coefficients / smoother,
    })
}

/// The least seconds of at least four runs, and of as many as fit in a fifth of a second.
fn best<X>(mut work: impl FnMut() -> X) -> f64 {
    let (began, mut least, mut runs) = (Instant::now(), f64::INFINITY, 0);
    while runs < 4 || began.elapsed().as_secs_f64() < 0.2 {
        let start = Instant::now();
        black_box(work());
        (least, runs) = (least.min(start.elapsed().as_secs_f64()), runs + 1);
    }
    least
}

fn peak_of<T: Real>(isa: Isa) -> f64 {
    let rounds = 200_000;
    (rounds * CHAINS * LANES) as f64 / best(|| T::dispatch(isa, Chains(black_box(rounds))))
}

/// So many rounds of independent multiply-adds on registers alone.
struct Chains(usize);

impl<T: Real> Kernel<T> for Chains {
    type Output = Lanes<T>;

    #[inline(always)]
    fn run<R: Register<T>>(self) -> Lanes<T> {
        let (factor, mut result) = (R::splat(black_box(T::of(0.5))), Lanes::zero());
        let mut sums = [factor; CHAINS];
        for (k, sum) in sums.iter_mut().enumerate() {
            *sum = R::splat(black_box(T::of(k as f64)));
        }
        for _ in 0..self.0 * R::PARTS {
            for sum in &mut sums {
                *sum = sum.mul_add(factor, factor);
            }
        }
        for sum in sums {
            (sum + R::load(&result, 0)).store(&mut result, 0);
        }
        result
    }
}

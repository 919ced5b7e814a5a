//! Every kernel, in every instruction set, against a plain sum over the quadrature points.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Form, Keep, Medium, Operator, Reaction, Stencils};
use crate::parallel::Decomposition;
use crate::simd::{Isa, LANES, Lanes, PerLane, Real, per_lane};
use crate::space::{Domain, FieldVector, Fixed, LoadVector, Space};
use crate::spline::{GaussRule, MAX_DEGREE, Uniform};
use crate::surface::Surface;
use crate::surface::vector::dot;

fn reaction([x, y, _]: [f64; 3]) -> f64 {
    3.0 + x * y
}

fn medium(surface: &Surface, varies: bool) -> Medium {
    let varying = |[x, y, z]: [&[f64]; 3], values: &mut [f64]| {
        values.iter_mut().enumerate().for_each(|(k, value)| *value = reaction([x[k], y[k], z[k]]));
    };
    Medium::new(
        surface.area(),
        if varies { Reaction::Varying(Arc::new(varying)) } else { Reaction::Constant(3.0) },
        None,
    )
}

/// One rational patch of the sphere, with random coefficients that single precision holds exactly.
struct Case {
    surface: Surface,
    basis: Uniform,
    varies: bool,
    x: Vec<PerLane>,
    shifts: PerLane,
}

impl Case {
    fn new(level: u32, degree: usize, varies: bool) -> Self {
        let patch = Surface::open("sphere").unwrap().patches()[0].clone();
        let (surface, basis) = (Surface::from_patches("cap", vec![patch]).unwrap(), Uniform::new(level, degree));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(degree as u64);
        let x = (0..basis.size().pow(2)).map(|_| per_lane(|_| random.random_range(-1f32..1.0).into())).collect();
        Self { surface, basis, varies, x, shifts: per_lane(|lane| 4f64.powi(lane as i32) - 1.0) }
    }

    /// The reference kernel: each pair of functions at each point, with no factorisation.
    fn plain_product(&self) -> Vec<PerLane> {
        let (n, q) = (self.basis.size(), self.basis.degree + 1);
        let rule = GaussRule::new(q).composite(self.basis.spans());
        let line = || rule.points.iter().zip(&rule.weights);
        let mut y = vec![[0.0; LANES]; n * n];
        for ((&v, wv), (&u, wu)) in line().flat_map(|v| line().map(move |u| (v, u))) {
            let jet = self.surface.patches()[0].evaluate(u, v);
            let (e, f, g) = (dot(jet.du, jet.du), dot(jet.du, jet.dv), dot(jet.dv, jet.dv));
            let (area, k) = ((e * g - f * f).sqrt(), if self.varies { reaction(jet.point) } else { 3.0 });
            let (a, b) = (self.basis.at(u), self.basis.at(v));
            let function = |(i, j): (usize, usize)| {
                (
                    (b.first + j) * n + a.first + i,
                    [a.values[i] * b.values[j], a.slopes[i] * b.values[j], a.values[i] * b.slopes[j]],
                )
            };
            let functions: Vec<_> = (0..q * q).map(|k| function((k % q, k / q))).collect();
            for (&(row, s), &(column, t)) in functions.iter().flat_map(|s| functions.iter().map(move |t| (s, t))) {
                let mass = wu * wv * area * s[0] * t[0];
                let stiffness = wu * wv * (g * s[1] * t[1] - f * (s[1] * t[2] + s[2] * t[1]) + e * s[2] * t[2]) / area;
                y[row] =
                    per_lane(|lane| y[row][lane] + (stiffness + (k + self.shifts[lane]) * mass) * self.x[column][lane]);
            }
        }
        y
    }

    fn product<T: Real>(&self, isa: Isa, threads: usize, form: Form, keep: Keep) -> Vec<PerLane> {
        let domain = Domain::new(
            &self.surface,
            &Decomposition::solo(&self.surface),
            Fixed::Nothing,
            threads,
            isa,
            &Default::default(),
        )
        .unwrap();
        let space = Space::new(&domain, self.basis);
        let (mut x, mut y): (FieldVector<T>, LoadVector<T>) = (space.zeros().unwrap(), space.zeros().unwrap());
        x.iter_mut().zip(&self.x).for_each(|(x, values)| *x = Lanes::narrow(values));
        let operator = Operator::new(&space, &medium(&self.surface, self.varies), keep).unwrap();
        let energy = operator.shifted(&self.shifts, form).product(&x, &mut y);
        assert!(energy.iter().zip(space.dot(&y, &x)).all(|(a, b)| (a / b - 1.0).abs() < 1e-4));
        y.iter().map(Lanes::widen).collect()
    }
}

/// The greatest relative distance of any lane.
fn distance(a: &[PerLane], b: &[PerLane]) -> f64 {
    let squares = |value: &dyn Fn(usize) -> f64| (0..a.len()).map(|i| value(i).powi(2)).sum::<f64>();
    let distances = per_lane(|lane| (squares(&|i| a[i][lane] - b[i][lane]) / squares(&|i| b[i][lane])).sqrt());
    assert!(distances.iter().all(|distance| distance.is_finite()));
    distances.into_iter().fold(0.0, f64::max)
}

#[test]
fn the_gauss_kernel_agrees_with_the_plain_sum() {
    for degree in 1..=MAX_DEGREE {
        for (level, varies, keep) in
            [(0, false, Keep::All), (2, true, Keep::All), (4, false, Keep::For(Form::Cheap, u64::MAX))]
        {
            let case = Case::new(level, degree, varies);
            let expected = case.plain_product();
            for isa in Isa::available() {
                let single = distance(&case.product::<f32>(isa, 1, Form::Gauss, keep), &expected);
                let double = distance(&case.product::<f64>(isa, 1, Form::Gauss, keep), &expected);
                assert!(
                    single < 2e-6 && double < 1e-13,
                    "{} p = {degree} j = {level}: {single:e} {double:e}",
                    isa.name()
                );
            }
        }
    }
}

#[test]
fn both_surrogates_approach_the_gauss_operator() {
    for (degree, isa) in (1..=MAX_DEGREE).flat_map(|degree| Isa::available().into_iter().map(move |isa| (degree, isa)))
    {
        let case = Case::new(7, degree, degree % 2 == 0);
        let expected = case.product::<f64>(Isa::available()[0], 1, Form::Gauss, Keep::For(Form::Cheap, u64::MAX));
        let [surrogate, first_order] = [Form::Accurate, Form::Cheap]
            .map(|form| distance(&case.product::<f32>(isa, 1, form, Keep::For(form, u64::MAX)), &expected));
        assert!(
            surrogate < 1e-3 && surrogate < first_order && first_order < 2e-2,
            "{} p = {degree}: {surrogate:e} {first_order:e}",
            isa.name()
        );
    }
}

#[test]
fn strips_change_no_bit() {
    let (case, isa) = (Case::new(7, 3, true), Isa::available()[0]);
    for form in [Form::Gauss, Form::Accurate, Form::Cheap] {
        assert!(
            case.product::<f32>(isa, 1, form, Keep::All)
                == case.product::<f32>(isa, 3, form, Keep::For(form, u64::MAX)),
            "{form:?}"
        );
    }
}

#[test]
fn assembled_stencils_agree_with_the_plain_sum() {
    for degree in 1..=MAX_DEGREE {
        let case = Case::new(2, degree, true);
        let (medium, n, w) = (medium(&case.surface, true), case.basis.size(), 2 * degree + 1);
        let domain = Domain::new(
            &case.surface,
            &Decomposition::solo(&case.surface),
            Fixed::Nothing,
            1,
            Isa::available()[0],
            &Default::default(),
        )
        .unwrap();
        let stencils = Stencils::new(&Space::new(&domain, case.basis), &medium, 2).unwrap().of_patch(0).whole();
        let term = |row: usize, k: usize, lane: usize| {
            let [mass, stiffness] = stencils[row * w * w + k];
            let column = (row + k / w * n + k % w).wrapping_sub(degree * n + degree);
            case.x.get(column).map_or(0.0, |x| (stiffness + case.shifts[lane] * mass) * x[lane])
        };
        let product: Vec<_> =
            (0..n * n).map(|row| per_lane(|lane| (0..w * w).map(|k| term(row, k, lane)).sum())).collect();
        assert!(distance(&product, &case.plain_product()) < 1e-13, "p = {degree}");
    }
}

//! Each preconditioner is symmetric and positive as it really runs: in single precision, with the cheap inner
//! operators.

use super::Multigrid;
use crate::monitor::Monitor;
use crate::operator::{Form, Keep, Medium, Operator, Quadrature, Reaction, spectrum};
use crate::parallel::Decomposition;
use crate::simd::{Isa, LANES};
use crate::solver::direct::Factors;
use crate::solver::iterative::{Cg, Inverse};
use crate::solver::{Preconditioner, Setup, Strategy, random_field};
use crate::space::{Domain, Fixed, Space, Write};
use crate::spline::Uniform;
use crate::surface::Surface;

/// The asymmetry that single precision may leave.
const ROUNDING: f64 = 1e-5;
/// The most by which the first-order surrogate's narrower stencil changes a mode.
const NARROWING: f64 = 1e-2;

fn check(name: &str, basis: Uniform, fixed: Fixed) {
    let path = format!("{}/tests/law/surfaces/{name}", env!("CARGO_MANIFEST_DIR"));
    let surface = Surface::open(if name.contains('.') { &path } else { name }).unwrap().settled().unwrap();
    let domain =
        Domain::new(&surface, &Decomposition::solo(&surface), fixed, 1, Isa::available()[0], &Monitor::default())
            .unwrap();
    let (space, medium) = (Space::new(&domain, basis), Medium::new(surface.area(), Reaction::Constant(4.0), None));
    let (spectrum, shifts) = (spectrum(&Quadrature::new(&space, &medium)).unwrap(), [0.0, 300.0, 1e7]);
    let (operator, mut cg) = (Operator::new(&space, &medium, Keep::All).unwrap(), Cg::<f32>::new(&space).unwrap());
    let setup =
        Setup { space: space.clone(), medium, spectrum, deflation: None, width: 16, tol: 1e-6, spare_bytes: u64::MAX };
    for choice in [Preconditioner::Bpx, Preconditioner::VCycle, Preconditioner::Incomplete, Preconditioner::Direct] {
        let (mut cycle, asymmetry): (Box<dyn Inverse<f32>>, _) = if choice == Preconditioner::Direct {
            (Box::new(Factors::new(&setup, &shifts, Strategy::named(choice)).unwrap()), ROUNDING)
        } else {
            let cycle = Multigrid::single(&setup, &shifts, Strategy::named(choice), None).unwrap().cycle;
            assert!(cycle.hierarchy.operators.len() > 2);
            // The first-order surrogate is symmetric to first order in the change of the metric from one coefficient to
            // the next, and so is a V-cycle with it.
            let metrics = cycle.hierarchy.operators[1..].iter().flat_map(|operator| &operator.metrics);
            let first_order = metrics.filter(|metric| metric.allows_first_order() && choice == Preconditioner::VCycle);
            let asymmetry = ROUNDING + first_order.map(|metric| NARROWING + metric.change).fold(0.0, f64::max);
            (Box::new(cycle), asymmetry)
        };
        for shifts in shifts.map(|shift| [shift; LANES]) {
            let case = format!("{name} with {choice} at the shift {}", shifts[0]);
            cycle.prepare(&shifts).unwrap();
            let a = operator.shifted(&shifts, Form::Gauss);
            random_field(&operator, &shifts, &mut cg.x);
            a.product(&cg.x, &mut cg.r);
            cg.restart(Write::Set);
            // The residuals of CG are ever harder for B.
            for _ in 0..if choice == Preconditioner::Direct { 1 } else { 3 } {
                let mut halfway = [0.0; LANES];
                cg.measure(|r, z, spare| {
                    halfway = cycle.begin(r, z, spare);
                    cycle.finish(r, z, spare);
                });
                // Entry (k, l) is the load of lane k with B times that of lane l.
                let entry = |k: usize, l: usize| -> f64 {
                    cg.r.iter().zip(cg.z.iter()).map(|(r, z)| f64::from(r.0[k]) * f64::from(z.0[l])).sum()
                };
                for (k, l) in (0..LANES).map(|k| (k, (k + 5) % LANES)) {
                    let size = (entry(k, k) * entry(l, l)).sqrt();
                    assert!(entry(k, k) > 0.0 && entry(k, l).abs() < size, "{case} is not positive");
                    let defects = [(entry(k, l) - entry(l, k)) / size, halfway[k] / entry(k, k) - 1.0].map(f64::abs);
                    assert!(defects.iter().all(|&defect| defect < asymmetry), "{case} is not symmetric: {defects:?}");
                }
                cg.advance(&[true; LANES], None, |p, q| a.product(p, q)).unwrap();
                space.consolidate(&mut cg.r, &mut space.interface_buffer());
            }
        }
    }
}

#[test]
fn on_smooth_patches_and_in_strips() {
    check("sphere", Uniform::new(5, 3), Fixed::Nothing);
    check("saddle.dat", Uniform::new(8, 2), Fixed::Nothing);
}

#[test]
fn on_poles_folds_and_skew() {
    check("spindle.dat", Uniform::new(5, 2), Fixed::Nothing);
    check("fold.dat", Uniform::new(5, 1), Fixed::Nothing);
    check("ribbon.dat", Uniform::new(4, 4), Fixed::FreeEdges);
}

#[test]
fn on_a_mesh() {
    check("cone.obj", Uniform::new(3, 2), Fixed::Nothing);
}

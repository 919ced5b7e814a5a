//! Each multilevel or direct preconditioner meets the tolerance on awkward surfaces, and in few steps.

use crate::accuracy::{RHS, mixed_cases};
use crate::comparison::{Reference, case};
use crate::program::{command, sample, summary};

const NAMES: [&str; 4] = ["bpx", "v-cycle", "incomplete", "direct"];

fn check_all(space: &str, kappa: f64) {
    let reference = Reference::stationary(space, kappa);
    for name in NAMES {
        reference.check_samples(mixed_cases().map(|case| case.with(&format!("--preconditioner {name}"))));
    }
}

#[test]
fn on_poles() {
    check_all("spindle.dat -j 5 -p 1", 3.0);
    check_all("fan.dat -j 4 -p 3", 0.2);
}

#[test]
fn on_a_fold() {
    check_all("fold.dat -j 4 -p 2", 3.0);
}

#[test]
fn on_a_skewed_patch_and_a_twisted_seam() {
    check_all("ribbon.dat -j 3 -p 2", 2.0);
    check_all("moebius.dat -j 3 -p 2", 2.0);
}

#[test]
fn on_a_mesh_of_thin_triangles() {
    check_all("cone.obj -j 2 -p 2", 3.0);
}

#[test]
fn where_single_precision_barely_serves_the_direct_solver() {
    // From all shifts in one solve, over the least failing its residual, to factors in double precision.
    let reference = Reference::stationary("saddle.dat -j 5 -p 1", 1.2);
    let cases = [1e-4, 3e-5, 2e-5, 1e-5, 1e-6].map(|tol| case(0.75, tol).with("--preconditioner direct"));
    reference.check_samples(cases.clone().map(|case| case.samples(0..35)));
    reference.check_solutions(RHS, cases);
}

#[test]
fn with_more_shifts_than_factors() {
    let reference = Reference::stationary("saddle.dat -j 4 -p 2", 3.0);
    let sinc = |name| case(0.75, 1e-5).with(&format!("--method sinc --preconditioner {name}"));
    reference.check_samples(["incomplete", "direct"].map(sinc));
}

#[test]
fn steps_stay_below_their_bounds() {
    // The most steps of any shift, in the order of the names.
    for (problem, bounds) in [
        ("sphere -j 5 -p 3", [24, 9, 3, 1]),
        ("spindle.dat -j 5 -p 2", [125, 70, 5, 1]),
        ("fold.dat -j 5 -p 2", [180, 60, 3, 1]),
        ("ribbon.dat -j 4 -p 2", [65, 17, 3, 1]),
        ("cone.obj -j 3 -p 2", [100, 33, 3, 1]),
        ("square -j 6 --anisotropy 4 --direction 1,1,0", [70, 21, 4, 2]),
    ] {
        for (name, bound) in NAMES.into_iter().zip(bounds) {
            let run = sample(&format!("{problem} --beta 0.75 --kappa 3 --tol 1e-4 -n 16 --preconditioner {name}"));
            let steps = run.summary["iterations"].as_array().unwrap().iter().map(|steps| steps.as_u64().unwrap()).max();
            assert_eq!(run.summary["preconditioner"], name);
            assert!(steps.unwrap() <= bound, "{problem} with {name}: {steps:?} steps");
        }
    }
}

#[test]
fn the_incomplete_factor_takes_few_steps_on_a_pole_a_skewed_corner_and_a_strong_anisotropy() {
    let folder = tempfile::tempdir().unwrap();
    for (problem, bound) in [
        ("fan.dat -j 10 -p 1", 5),
        ("drilled-cube -j 7", 2),
        ("square -j 10 -p 1 --anisotropy 10 --direction 1,0.6,0", 6),
    ] {
        let line = format!("sample {problem} --tol 1e-4 --seed 1 --preconditioner incomplete --force");
        let summary = summary(&line, command(&line).arg("-o").arg(folder.path().join("a.h5")).output());
        let size = |key: &str| summary[key].as_u64().unwrap();
        // The cycle has four levels.
        assert!(size("dofs") > 50 * size("coarsest_dofs"), "{problem}: {summary}");
        assert!(summary["iterations"][0].as_u64().unwrap() <= bound, "{problem}: {summary}");
    }
}

#[test]
fn the_incomplete_factor_stays_definite_where_smooth_functions_have_little_energy() {
    let run = sample("square -j 8 -p 1 --anisotropy 30 --direction 1,0.6,0 --tol 1e-4 --preconditioner incomplete");
    assert_eq!(run.summary["preconditioner"], "incomplete");
}

#[test]
fn the_stored_accuracy_holds_across_a_jump_in_kappa() {
    let problem = "square -j 5 -p 3 --range if(x+0.7*y>0.5,1,1e-3) -n 16";
    let exact = sample(&format!("{problem} --tol 1e-10 --preconditioner direct"));
    for (name, tol) in ["v-cycle", "incomplete"].into_iter().flat_map(|name| [(name, 1e-2), (name, 1e-4)]) {
        let run = sample(&format!("{problem} --tol {tol} --preconditioner {name}"));
        let (distances, accuracy) = (exact.distances(&run), run.summary["accuracy"].as_f64().unwrap());
        assert!(distances.iter().all(|&distance| distance <= accuracy), "{name}: {distances:?}, not {accuracy}");
    }
}

#[test]
fn the_incomplete_factor_survives_an_anisotropy_that_breaks_its_pivots() {
    let problem = "square -j 5 --beta 0.75 --kappa 3 --anisotropy 100 --direction 1,0.7,0";
    let exact = sample(&format!("{problem} --tol 1e-8 --preconditioner direct"));
    let distances = exact.distances(&sample(&format!("{problem} --tol 1e-5 --preconditioner incomplete")));
    assert!(distances.iter().all(|&distance| distance <= 1e-5), "{distances:?}");
}

//! At the limits of double precision a result is right, or says that it is not.

use crate::accuracy::RHS;
use crate::comparison::{Truth, case};
use crate::oracle::Medium;
use crate::program::run;

#[test]
fn a_high_power_meets_the_tolerance_where_the_lowest_eigenvalue_is_not_kappa_squared() {
    let truths = [
        Truth::new("square -j 3 --kappa 1 --boundary dirichlet", Medium::new(|_| 1.0).dirichlet()),
        Truth::new("book.dat -j 2 --kappa 2 --boundary dirichlet", Medium::new(|_| 2.0).dirichlet()),
        Truth::new("sphere -j 2 --kappa 2+z", Medium::new(|[.., z]| 2.0 + z)),
    ];
    for truth in truths {
        truth.check_samples([case(9.5, 1e-6), case(60.0, 1e-6)]);
        truth.check_solutions(RHS, [case(25.5, 1e-6)]);
    }
}

#[test]
fn a_solution_is_linear_in_a_load_of_any_size() {
    let solve = |factor: f64| run(&format!("solve sphere -j 3 --beta 0.7 --kappa 1 --rhs {factor:e}*y")).fields;
    let plain = solve(1.0);
    for factor in [0.0, 1e-250, 1e130] {
        assert!((solve(factor) - factor * &plain).norm_max() <= 2e-6 * factor, "{factor:e}");
    }
}

#[test]
fn a_mean_that_cancels_under_a_tiny_kappa_shows_in_the_accuracy() {
    // The load is odd, so all of the solution's mean is rounding, times 1e14.
    let run = run("solve sphere -j 3 --beta 1 --kappa 1e-7 --rhs 2*y --exact y");
    let [error, accuracy] = ["l2_error", "accuracy"].map(|key| run.summary[key].as_f64().unwrap());
    assert!(error < accuracy && accuracy < 1.0, "the error is {error}, the accuracy {accuracy}");
}

#[test]
fn a_space_with_only_fixed_coefficients_gives_zero() {
    let run = run("sample square -j 0 -p 1 --beta 0.7 --boundary dirichlet -n 2");
    assert_eq!(run.fields.norm_max(), 0.0);
}

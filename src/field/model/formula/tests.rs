use std::f64::consts::PI;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Formula;
use crate::surface::vector::{Point, cross, distance, dot, scale, sub};

fn value(text: &str) -> f64 {
    Formula::parse(text).unwrap().at([2.0, 3.0, -0.5])
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, expected) in [
        ("1 + x*y - 4/x/2", 6.0),
        ("-x^2", -4.0),
        ("x^y^2", 512.0),
        ("x**-1 * 3", 1.5),
        ("(x + y)**2 - -z", 24.5),
        ("1 + x > y - 1", 1.0),
        ("(x <= 2) + (x < 2) + 2*(y == 3) + 4*(y != 3) + 8*(z >= 0)", 3.0),
        ("1.5e1 + .5 + 2. + 1E-1*10", 18.5),
        ("if(z > 0, log(z), min(x, y) + max(x, y))", 5.0),
        ("sign(z) + sign(0) + step(0) + step(z) + abs(z) + mod(-1, y)", 2.5),
    ] {
        assert_eq!(value(text), expected, "{text}");
    }
}

#[test]
fn functions_have_their_tabulated_values() {
    for (text, expected) in [
        ("normcdf(1.959963984540054)", 0.975),
        ("normcdf(-10)", 7.619853024160527e-24),
        ("erf(-z)", 0.5204998778130465),
        ("atan2(x, -x)/pi", 0.75),
        ("log(e^y) + log10(100) + hypot(y, 4)", 10.0),
        ("tanh(log(x))", 0.6),
    ] {
        assert!((value(text) / expected - 1.0).abs() < 1e-13, "{text}");
    }
}

#[test]
fn undefined_values_are_not_swallowed() {
    for text in ["min(log(z), 1)", "max(1, log(z))", "log(z) > 0", "if(log(z), 1, 2)", "step(log(z))", "sign(log(z))"] {
        assert!(value(text).is_nan(), "{text}");
    }
}

#[test]
fn a_constant_formula_is_the_plain_number() {
    assert_eq!(Formula::parse("if(1 < 2, sqrt(25) * 2, 0)").unwrap(), Formula::from(10.0));
    assert_eq!(Formula::parse("0*x + 10").unwrap().constant(), None);
    for number in [10.0, 0.1 + 0.2, -1e-300, 1.0e22] {
        assert_eq!(Formula::parse(&Formula::from(number).to_string()).unwrap().constant(), Some(number));
    }
}

#[test]
fn blocks_agree_with_plain_arithmetic() {
    let column = |phase: f64| (0..777).map(|i| (f64::from(i) + phase).sin()).collect::<Vec<_>>();
    let (x, y, z, u) = (column(0.1), column(0.2), column(0.3), column(0.4));
    let mut out = vec![0.0; 777];
    Formula::parse_transform("if(u > 0, x^2 - y, z / (2 + u))").unwrap().evaluate(&x, &y, &z, Some(&u), &mut out);
    for i in 0..777 {
        assert_eq!(out[i], if u[i] > 0.0 { x[i] * x[i] - y[i] } else { z[i] / (2.0 + u[i]) });
    }
}

#[test]
fn errors_give_the_column_and_the_cause() {
    for (text, expected) in [
        ("", "column 1: expected a number"),
        ("2x", "column 2: expected an operator"),
        ("1 + u", "column 5: unknown name `u`"),
        ("sinc(x)", "column 1: unknown function `sinc`"),
        ("min(x)", "column 6: expected `,`, as in min(a, b)"),
        ("(x + 1", "column 7: expected an operator or `)`"),
        ("0 < x < 1", "column 7: comparisons do not chain"),
        ("1e999", "not a finite number"),
        ("0,5", "decimal mark"),
        (&"(".repeat(5000), "nested too deeply"),
        (&"x+".repeat(6000), "too long"),
    ] {
        let message = Formula::parse(text).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_triple_splits_at_outer_commas_only() {
    let triple = Formula::parse_triple("-y, max(x, 1),0").unwrap();
    assert_eq!(triple.map(|formula| formula.at([2.0, 3.0, 0.0])), [-3.0, 2.0, 0.0]);
    assert!(Formula::parse_triple("1,atan2(x,y)").is_err());
}

#[test]
fn random_text_is_refused_or_reads_back_the_same() {
    let pieces = ["x", "2", ".", "e", "-", "+", "*", "^", "(", ")", ",", " ", "<", "=", "if(", "min(", "exp(", "κ"];
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut accepted = 0;
    for _ in 0..100_000 {
        let text: String =
            (0..random.random_range(1..9)).map(|_| pieces[random.random_range(0..pieces.len())]).collect();
        if let Ok(formula) = Formula::parse(&text) {
            let again = Formula::parse(&formula.to_string()).unwrap();
            assert_eq!(formula.at([0.5; 3]).to_bits(), again.at([0.5; 3]).to_bits());
            accepted += 1;
        }
    }
    assert!(accepted > 1000);
}

/// The interpolant of scattered values by its definition, over all points.
fn plain_interpolant(points: &[Point], values: &[f64], at: Point) -> f64 {
    let mut distances = Vec::from_iter(points.iter().map(|&point| distance(point, at)));
    let own = distances.clone();
    distances.sort_by(f64::total_cmp);
    let reach = 1.5 * distances[5.min(points.len() - 1)];
    let weights = Vec::from_iter(own.iter().map(|d| (1.0 / d - 1.0 / reach).max(0.0).powi(2)));
    let mean = |term: &dyn Fn(usize) -> f64| {
        (0..points.len()).map(|k| weights[k] * term(k)).sum::<f64>() / weights.iter().sum::<f64>()
    };
    let (centre, value) = ([0, 1, 2].map(|axis| mean(&|k| points[k][axis])), mean(&|k| values[k]));
    let arm = |k: usize| sub(points[k], centre);
    let mut matrix = [0, 1, 2].map(|i| [0, 1, 2].map(|j| mean(&|k| arm(k)[i] * arm(k)[j])));
    let right = [0, 1, 2].map(|i| mean(&|k| arm(k)[i] * (values[k] - value)));
    let ridge = 4e-4 * (matrix[0][0] + matrix[1][1] + matrix[2][2]);
    (0..3).for_each(|k| matrix[k][k] += ridge);
    let cofactors = [cross(matrix[1], matrix[2]), cross(matrix[2], matrix[0]), cross(matrix[0], matrix[1])];
    let change = dot(cofactors.map(|row| dot(row, right)), sub(at, centre)) / dot(matrix[0], cofactors[0]);
    let rises = (0..points.len()).map(|k| (3.0 * (1.0 - own[k] / reach)).clamp(0.0, 1.0) * (values[k] - value));
    value + change.clamp(rises.clone().fold(0.0, f64::min), rises.fold(0.0, f64::max))
}

#[test]
fn scattered_values_are_those_of_a_sum_over_all_points() {
    let place = |lat: f64, lon: f64| [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()];
    let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
    // The northern half of a grid, whose last row is the pole, and some of it.
    let grid =
        Vec::from_iter((0..19 * 72).map(|k| place(f64::from(k / 72) * PI / 36.0, f64::from(k % 72) * PI / 36.0)));
    for points in [&grid[..], &grid[..17], &grid[..4]] {
        let values = Vec::from_iter(points.iter().map(|[x, y, z]| (9.0 * x).sin() + f64::from(*y > 0.3) + z));
        let formula = Formula::from_points(points, &values).unwrap();
        for radius in [1.0, 1.0, 1e-3, 50.0].repeat(100) {
            let at = scale(place(random.random_range(-1.57..1.5), random.random_range(0.0..6.3)), radius);
            let (found, expected) = (formula.at(at), plain_interpolant(points, &values, at));
            assert!((found - expected).abs() < 1e-10, "{found} is not {expected} at {at:?}");
        }
    }
}

#[test]
fn scattered_directions_have_no_sign_and_repeated_points_take_their_mean() {
    let points = [[0.0; 3], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]];
    let along = Formula::direction_from_points(&points, &[[1.0, 2.0, 0.0], [-3.0, -6.0, 0.0], [0.0; 3]]).unwrap();
    let [x, y, z] = along.map(|component| component.at([0.4, 0.2, 0.0]));
    assert!((y / x - 2.0).abs() < 1e-14 && z == 0.0);
    let repeated = Formula::from_points(&[[1.0; 3]; 40], &[1.0, 3.0].repeat(20)).unwrap();
    assert!([[1.0; 3], [0.0; 3]].iter().all(|&at| (repeated.at(at) - 2.0).abs() < 1e-14));
}

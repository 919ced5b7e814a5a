//! The warnings about σ, against the standard deviation that `info --points` computes.

use isofield::{Model, Options, Sampler, Surface};

use crate::oracle::Vector;
use crate::program::{covariance, messages};

/// The least and the greatest standard deviation of the warning with this phrase.
fn warned(model: &str, phrase: &str) -> [f64; 2] {
    let (_, text) = messages(&format!("info {model}"));
    let line = text.lines().find(|line| line.contains(phrase)).unwrap_or_else(|| panic!("{model}: {text}"));
    let words = line.split_once("standard deviation of ").unwrap().1.split([',', '(']).next().unwrap().split(' ');
    let numbers: Vec<f64> = words.filter_map(|word| word.parse().ok()).collect();
    [numbers[0], numbers[numbers.len() - 1]]
}

fn reference(model: &str, points: &[Vector]) -> [f64; 2] {
    let matrix = covariance(&format!("{model} --tol 1e-3"), points);
    let deviations = || (0..points.len()).map(|k| matrix[k][k].sqrt());
    [deviations().fold(f64::INFINITY, f64::min), deviations().fold(0.0, f64::max)]
}

#[track_caller]
fn assert_near(model: &str, found: f64, expected: f64, share: f64) {
    println!("{model}: {found} for {expected:.3}");
    assert!((found - expected).abs() <= share * expected, "{model}: {found} for {expected}");
}

#[test]
fn a_mesh_that_lacks_the_fine_scales() {
    let points = Vec::from_iter((0..8).map(|k| [0.11 * k as f64, 0.07 * k as f64, 1.0]));
    for model in ["sphere --nu 0.1 --sigma 1", "sphere --nu 0.25 --sigma 3", "sphere -j 3 -p 1 --range 0.4 --sigma 1"] {
        assert_near(model, warned(model, "finest scales")[0], reference(model, &points)[0], 0.05);
    }
}

#[test]
fn linear_splines_and_specks_are_named_as_causes() {
    for model in ["--nu 0.5 -j 6", "--nu 1 -j 4", "--nu 3 -j 4"] {
        let text = messages(&format!("info sphere {model} -p 1 --range 0.4 --sigma 1")).1;
        assert!(text.contains("finest scales") && !text.contains("shorten"), "{text}");
    }
    let mut corners = Vec::from_iter((0..4).map(|k| [0, 1, 2].map(|axis| f64::from(k == axis))));
    corners.extend([[3.0, 0.0, 0.0], [3.01, 0.0, 0.0], [3.0, 0.01, 0.0]]);
    let mesh = Surface::from_mesh(&corners, [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0], [4, 5, 6]]).unwrap();
    let sampler = Sampler::new(&mesh, &Model::default().range(0.3).sigma(1.0), &Options::default()).unwrap();
    assert!(sampler.warnings().iter().any(|text| text.contains("near (3") && text.contains("separate piece")));
}

#[test]
fn edges_and_corners() {
    for model in ["square --sigma 1", "square -j 7 --nu 2 --range 0.1 --sigma 2", "square --range 1.4 --sigma 1"] {
        let (found, exact) = (warned(model, "free edges"), reference(model, &[[0.0, 0.5, 0.0], [0.0; 3]]));
        (0..2).for_each(|k| assert_near(model, found[k], exact[k], 0.03));
    }
    assert_eq!(warned("square --sigma 1 --boundary dirichlet", "free edges"), [0.0; 2]);
    let model = "cube --sigma 1";
    assert_near(model, warned(model, "a corner")[1], reference(model, &[[2.0; 3]])[1], 0.03);
}

#[test]
fn a_range_that_is_long_for_the_surface() {
    for (model, point) in [
        ("square --range 1.4 --sigma 1", [0.5, 0.5, 0.0]),
        ("sphere --range 4 --sigma 1", [0.0, 0.0, 1.0]),
        ("torus --range 5 --sigma 1", [3.0, 0.0, 0.0]),
    ] {
        assert_near(model, warned(model, "on a plane")[0], reference(model, &[point])[0], 0.05);
    }
}

#[test]
fn parameters_that_change_within_one_range() {
    let across = Vec::from_iter((-8..8).map(|k| [1.0, 0.0, 0.21 + 0.02 * k as f64]));
    for (model, end) in [("--nu 2 --range if(z>0.2,1.5,0.3)", 1), ("--nu 0.5 --range if(z>0.2,0.4,1.6)", 0)] {
        let model = format!("sphere -j 5 {model} --sigma 1");
        assert_near(&model, warned(&model, "changes much")[end], reference(&model, &across)[end], 0.06);
    }
    let model = "sphere -j 5 --range 0.6 --sigma 1 --anisotropy 6 --direction=-y,x,0";
    assert_near(model, warned(model, "changes much")[1], reference(model, &[[0.0, 0.0, 1.0]])[1], 0.1);
}

#[test]
fn where_sigma_holds_there_is_no_warning() {
    for model in [
        "sphere --sigma 1",
        "sphere -j 7 --nu 0.5 --sigma 1",
        "torus --nu 2 --range 0.5 --sigma 1",
        "sphere -j 6 --range 0.4*3^z --sigma 1",
        "sphere --range 0.4 --sigma 2+z",
        "square --nu 0.1",
    ] {
        assert_eq!(messages(&format!("info {model}")), (0, String::new()), "{model}");
    }
}

#[test]
fn a_direction_that_is_normal_to_much_of_the_surface() {
    let warning = |surface: &str| messages(&format!("info {surface} --anisotropy 4 --direction 0,0,1")).1;
    assert!(warning("cube").contains("on 33% of its area") && warning("square").contains("on 100% of its area"));
    assert_eq!(warning("sphere"), "");
}

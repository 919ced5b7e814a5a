//! The estimate of the covariance error, against the Legendre series and against much finer levels.

use std::f64::consts::PI;

use serde_json::Value;

use crate::mesh::bumpy;
use crate::oracle::{Vector, legendre};
use crate::program::{at_points, command, messages, sample, summary};

fn matrix(answer: &Value) -> Vec<Vec<f64>> {
    serde_json::from_value(answer["covariance"].clone()).unwrap()
}

/// The greatest difference, over the standard deviations of `exact`.
fn worst(found: &[Vec<f64>], exact: &[Vec<f64>]) -> f64 {
    let pairs = (0..exact.len()).flat_map(|i| (0..exact.len()).map(move |k| (i, k)));
    pairs.map(|(i, k)| (found[i][k] - exact[i][k]).abs() / (exact[i][i] * exact[k][k]).sqrt()).fold(0.0, f64::max)
}

/// The covariance on the unit sphere for σ = 1. At the angle 0 the rest of the series is taken as an integral.
fn series(nu: f64, kappa: f64, cosine: f64) -> f64 {
    const TERMS: u32 = 20_000;
    let term = |(l, p): (f64, f64)| (2.0 * l + 1.0) * (kappa * kappa + l * (l + 1.0)).powf(-nu - 1.0) * p;
    let rest = if cosine == 1.0 { f64::from(TERMS).powf(-2.0 * nu) } else { 0.0 };
    kappa.powf(2.0 * nu) * (nu * (0..TERMS).map(f64::from).zip(legendre(cosine)).map(term).sum::<f64>() + rest)
}

#[test]
fn on_the_sphere_the_true_error_lies_between_a_tenth_of_the_request_and_the_request() {
    // The largest elements lie around the middle of a patch.
    let angles = Vec::from_iter((0..16).map(|k| 0.012 * f64::from(k)));
    let points =
        Vec::from_iter(angles.iter().map(|a| [(PI / 4.0).cos() * a.sin(), (PI / 4.0).sin() * a.sin(), a.cos()]));
    for (nu, range, wanted) in
        [(0.5, 1.0, 0.05), (1.0, 0.8, 0.01), (1.5, 0.8, 0.02), (2.0, 1.0, 1e-3), (3.0, 1.0, 3e-3)]
    {
        let model = format!("sphere --nu {nu} --range {range} --sigma 1 --covariance-error {wanted} -n 256");
        let (answer, kappa) = (at_points(&model, &points), f64::sqrt(8.0 * nu) / range);
        let exact = angles.iter().map(|a| angles.iter().map(|b| series(nu, kappa, (a - b).cos())).collect());
        let (error, estimate) = (worst(&matrix(&answer), &Vec::from_iter(exact)), &answer["covariance_error"]);
        let estimate = estimate.as_f64().unwrap();
        assert!(0.1 * wanted < error && error <= estimate && estimate <= wanted, "{model}: {error}, {estimate}");
    }
}

#[test]
fn elsewhere_the_estimate_holds_against_a_much_finer_level() {
    let folder = tempfile::tempdir().unwrap();
    let mesh = folder.path().join("bumpy.obj");
    std::fs::write(&mesh, bumpy(12, true).replacen("f 1 2 3\n", "", 1)).unwrap();
    let spread = |k: i32| [(0.618 * f64::from(k)).fract(), (0.7549 * f64::from(k)).fract()];
    let on_mesh = |[x, y]: [f64; 2]| [x, y, 0.3 * x * y + 0.1 * (5.0 * x).sin()];
    let on_mesh: Vec<Vector> = (1..64).map(spread).map(on_mesh).collect();
    let on_square: Vec<Vector> = (1..64).map(spread).map(|[x, y]| [x, y, 0.0]).collect();
    let inner: Vec<Vector> = on_square.iter().map(|[x, y, _]| [0.4 + 0.2 * x, 0.4 + 0.2 * y, 0.0]).collect();
    for (model, space, finer, points) in [
        ("saddle.dat --nu 1 --range 0.6".into(), "-j 4", "-j 7 -p 3", &on_mesh),
        ("square --nu 1 --range 0.5 --anisotropy 4 --direction 1,0.6,0".into(), "-j 4 -p 3", "-j 7 -p 3", &on_square),
        ("square --nu 1 --kappa 1e-3 --boundary dirichlet".into(), "-j 4", "-j 7 -p 3", &inner),
        ("square --nu 1.5 --range 0.2*4^x".into(), "-j 4", "-j 7 -p 3", &on_square),
        (format!("{} --nu 1 --range 0.8", mesh.display()), "--triangles whole", "-j 2 -p 3", &on_mesh),
        (format!("{} --nu 1 --range 0.5", mesh.display()), "--covariance-error 0.03", "-j 2 -p 3", &on_mesh),
    ] {
        let [own, finer] = [space, finer].map(|space| at_points(&format!("{model} --sigma 1 {space}"), points));
        let (error, estimate) = (worst(&matrix(&own), &matrix(&finer)), own["covariance_error"].as_f64().unwrap());
        assert!(0.2 * estimate < error && error < 1.1 * estimate, "{model} {space}: {error} for {estimate}");
    }
}

#[test]
fn what_is_given_stays_and_a_resumed_file_keeps_its_space() {
    let model = "sphere --nu 1 --range 1 --covariance-error 0.02";
    let plan = |options: &str| summary(options, command(&format!("info {model} {options}")).output());
    assert_eq!([&plan("-p 1")["degree"], &plan("-j 6")["level"], &plan("-j 6")["patches"]], [1, 6, 6]);
    assert_eq!(plan("--tol 1e-6")["tol"], 1e-6);
    assert!(plan("")["tol"].as_f64().unwrap() >= 2e-4);

    let folder = tempfile::tempdir().unwrap();
    let resume = |options: &str| {
        let line = format!("sample {options} --resume -o {}", folder.path().join("a.h5").display());
        (summary(&line, command(&line).output()), messages(&line).1)
    };
    let (first, (later, warnings)) = (resume(model).0, resume(&format!("{} -n 40", model.replace("0.02", "0.001"))));
    assert!(["dofs", "tol", "covariance_error"].iter().all(|key| first[key] == later[key]));
    assert!(warnings.contains("the file's space has a covariance error of about"));
    assert!(sample("cube -j 1 --beta 0.5").summary["covariance_error"].is_null());
}

#[test]
fn a_refusal_names_what_would_do() {
    let model = "info sphere --nu 0.5 --range 0.4";
    let (status, message) = messages(&format!("{model} --covariance-error 0.03 -j 3"));
    let remedy = message.split(": ").last().unwrap().split(" would meet").next().unwrap();
    let met = summary(&message, command(&format!("{model} {remedy}")).output());
    assert!(status == 2 && met["covariance_error"].as_f64().unwrap() <= 0.03);

    let (status, message) = messages(&format!("{model} --covariance-error 1e-5"));
    let remedy = message.split(": ").last().unwrap().split(" would fit").next().unwrap();
    assert_eq!((status, messages(&format!("{model} {remedy}")).0), (2, 0), "{message}");
    for (options, phrase) in
        [("--covariance-error 3", "0.01 for 1%"), ("--covariance-error 0.1 --beta 0.5", "no variance")]
    {
        assert!(messages(&format!("info sphere {options}")).1.contains(phrase));
    }
}

#[test]
fn an_inward_corner_that_misses_the_error_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let (path, grid) = (folder.path().join("l.obj"), (0..8).map(|k| format!("v {} {} 0\n", k % 3, k / 3)));
    std::fs::write(&path, String::from_iter(grid) + "f 1 2 5 4\nf 2 3 6 5\nf 4 5 8 7\n").unwrap();
    let model = format!("{} --nu 2 --range 1", path.display());
    let warning = messages(&format!("info {model} -j 4 -p 2 --covariance-error 0.005")).1;
    let estimate = warning.split_once("as at (1, 1, 0), the covariance error is about ").unwrap().1;
    let estimate = estimate.split('%').next().unwrap().parse::<f64>().unwrap() / 100.0;
    let points = [[1.0, 1.0], [1.01, 1.0], [1.0, 1.02], [1.03, 1.0], [1.3, 1.0], [1.0, 1.3]].map(|[x, y]| [x, y, 0.0]);
    let [own, finer] = ["-j 4", "-j 7 -p 3"].map(|space| matrix(&at_points(&format!("{model} {space}"), &points)));
    assert!((0.5..2.0).contains(&(worst(&own, &finer) / estimate)), "{} for {estimate}", worst(&own, &finer));
    assert_eq!(messages("info cube --nu 2 --range 1 --covariance-error 0.005").1, "");
}

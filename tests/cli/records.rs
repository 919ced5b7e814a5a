//! One number for each sample, and the estimates from those.

use std::f64::consts::PI;

use isofield::Ensemble;

use crate::SMALL;
use crate::common::{Folder, assert_close};

#[test]
fn records_are_the_integrals_and_extremes_of_the_stored_fields() {
    let folder = Folder::default();
    let records = "--record a=integral(exp(u)*x^2) --record b=mean(u>z/9) --record c=max(u-y) --record d=min(abs(u))";
    // Subdomains, whole patches, and patches of several tiles, each with a full batch and a part of one.
    for (space, count) in [("sphere -j 1 -p 1", 19), ("torus -j 2 -p 3", 17), ("square -j 7 -p 2", 2)] {
        folder.run(&format!("sample {space} --kappa 2 --tol 1e-3 -n {count} {records} --force -o a.h5")).succeeds();
        let ensemble = Ensemble::open(folder.path("a.h5")).unwrap();
        let mesh = ensemble.basis().unwrap().mesh(None).unwrap();
        let expected = Vec::from_iter((0..count).map(|row| {
            let field = ensemble.field(row).unwrap();
            let mut all =
                Vec::from_iter(mesh.vertices().into_iter().zip(mesh.values(&field.coefficients(), None).unwrap()));
            let area = field.integrate(|point, u| {
                all.push((point, u));
                1.0
            });
            [
                field.integrate(|[x, ..], u| u.exp() * x * x),
                field.integrate(|[.., z], u| f64::from(u > z / 9.0)) / area,
                all.iter().map(|([_, y, _], u)| u - y).fold(f64::MIN, f64::max),
                all.iter().map(|(_, u)| u.abs()).fold(f64::MAX, f64::min),
            ]
        }));
        for (place, (name, quantity)) in ensemble.records().iter().enumerate() {
            let expected = Vec::from_iter(expected.iter().map(|row| row[place]));
            assert_close(&folder.read("a.h5", &format!("records/{name}")), &expected, 1e-8);
            let again = ensemble.basis().unwrap().quantity(quantity, &folder.fields("a.h5")).unwrap();
            assert_close(&again, &expected, 1e-8);
        }
        assert_eq!(ensemble.records().len(), 4);
    }
}

#[test]
fn info_gives_the_statistics_of_the_finished_rows_and_the_command() {
    let folder = Folder::default();
    folder
        .run(&format!("{SMALL} --seed 1 -n 402 --record total=integral(u) --record area=integral(1) -o a.h5"))
        .succeeds();
    folder.undo("a.h5", &[401]);
    let (info, mut values) = (folder.run("info a.h5 --json").json(), folder.read::<f64>("a.h5", "records/total"));
    values.pop();
    let mean = values.iter().sum::<f64>() / 401.0;
    let deviation = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / 400.0).sqrt();
    values.sort_by(f64::total_cmp);
    let total = &info["records"]["total"];
    let found = ["count", "mean", "standard_deviation", "standard_error"].map(|key| total[key].as_f64().unwrap());
    assert_close(&found, &[401.0, mean, deviation, deviation / 401_f64.sqrt()], 1e-14);
    assert_close(
        &["0.05", "0.5"].map(|key| total["quantiles"][key].as_f64().unwrap()),
        &[values[20], values[200]],
        1e-14,
    );
    // With κ = 1 the integral is that of the white noise, whose variance is the area.
    assert!((deviation / (4.0 * PI).sqrt() - 1.0).abs() < 0.12);
    assert!((info["records"]["area"]["mean"].as_f64().unwrap() - 4.0 * PI).abs() < 1e-4);
    folder.shell(info["resume_command"].as_str().unwrap()).succeeds();

    folder.run("export a.h5 --record total --samples 7,401 -o a.csv").succeeds();
    let values = folder.read::<f64>("a.h5", "records/total");
    assert_eq!(folder.bytes("a.csv"), format!("sample,total\n7,{:?}\n401,{:?}\n", values[7], values[401]).as_bytes());
}

#[test]
fn a_file_of_records_alone_is_small_and_has_a_picture() {
    let folder = Folder::default();
    folder.run(&format!("{SMALL} -n 200 --record peak=max(u) --record one=mean(1) --no-fields -o a.h5")).succeeds();
    assert!(folder.run("info a.h5 --json").json()["disk_bytes"].as_u64().unwrap() <= folder.bytes("a.h5").len() as u64);
    let width_and_height = |options: &str| {
        folder.run(&format!("export a.h5 {options} --force -o a.png")).succeeds();
        png::Decoder::new(std::io::Cursor::new(folder.bytes("a.png"))).read_info().unwrap().info().size()
    };
    let (both, one) = (width_and_height(""), width_and_height("--record peak --samples 3"));
    assert_eq!(both, (one.0, 2 * one.1));
    folder.run("export a.h5 --record top -o b.png").fails(2, "no record `top`, but one, peak");
    folder.run("export a.h5 --record peak -o b.vtu").fails(2, "a .png or a .csv");
}

#[test]
fn bad_records_are_refused() {
    let folder = Folder::default();
    for (record, phrase) in [
        ("max(u>=1)", "needs a name"),
        ("a=sum(u)", "integral(…), mean(…)"),
        ("a=max(u)-min(u)", "of one formula"),
        ("a=mean(v)", "unknown name `v`"),
        ("a/b=max(u)", "letters, digits"),
        ("a=max(u) --record a=min(u)", "given twice"),
    ] {
        folder.run(&format!("{SMALL} --record {record} -o a.h5")).fails(2, phrase);
    }
    assert!(folder.names().is_empty());
    for record in ["max(sqrt(z+0.9))", "min(1/(z>0.9))", "mean(log(u-9))"] {
        folder
            .run(&format!("{SMALL} --first 4 --record a={record} --force -o a.h5"))
            .fails(2, "not finite for sample 4");
        assert_eq!(folder.count_done("a.h5"), 0);
    }
}

#[test]
fn a_file_of_version_3_opens_and_can_be_extended() {
    let folder = Folder::default();
    std::fs::write(folder.path("a.h5"), include_bytes!("../data/version-3.h5")).unwrap();
    let stored = Ensemble::open(folder.path("a.h5")).unwrap().record("peak").unwrap();
    let command = "sample cube -j 0 -p 1 --kappa 1 --seed 1 --record peak=max(u) -n 5";
    folder.run(&format!("{command} --resume -o a.h5")).succeeds();
    folder.run(&format!("{command} -o b.h5")).succeeds();
    assert_eq!(folder.read::<f64>("a.h5", "records/peak")[..3], stored);
    assert_close(&folder.read("a.h5", "records/peak"), &folder.read("b.h5", "records/peak"), 1e-5);
}

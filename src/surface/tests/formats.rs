//! GeoPDEs, G+Smo and point grids, and files as people save them.

use std::f64::consts::PI;

use super::*;

pub const GUTTER: &str = include_str!("fixtures/gutter.dat");
pub const CONE: &str = include_str!("fixtures/cone.xml");

/// The grids of two patches of the graph of a cubic, the second upside down.
pub fn grids(level: u32) -> String {
    let n = 1 << level;
    let line = |k: i32| {
        let (patch, i, j) = (k / (n + 1) / (n + 1), k / (n + 1) % (n + 1), k % (n + 1));
        let (x, y) =
            (f64::from(patch * n + i) / f64::from(n), f64::from(if patch == 0 { j } else { n - j }) / f64::from(n));
        format!("{patch} {i} {j} {x:e} {y:e} {:e}\n", cubic(x, y))
    };
    format!("{level}\n2\n{}", (0..2 * (n + 1) * (n + 1)).map(line).collect::<String>())
}

fn cubic(x: f64, y: f64) -> f64 {
    0.1 * x.powi(3) * (1.0 - y.powi(3)) + 0.2 * y
}

#[test]
fn geopdes_is_read_in_every_version() {
    assert_shape(&load("dat", GUTTER).unwrap(), 2, 1, 2.0 * PI);
    let patch = |x: i32| format!("1 1\n2 2\n0 0 1 1\n0 0 1 1\n{x} {0} {x} {0}\n0 0 3 3\n1 1 1 1\n", x + 1);
    for header in [
        "# nurbs mesh v.0.6\n2 2 1",
        "# nurbs mesh v.0.7\n2 2 1 1",
        "# nurbs mesh v.2.1\n2 2 2",
        "2 2 2 1 0",
        "2 2 1 1",
        "2 2",
        "PATCH 1",
    ] {
        assert_shape(&load("txt", format!("{header}\n{}# between\n{}", patch(0), patch(1))).unwrap(), 2, 1, 6.0);
    }
}

#[test]
fn malformed_geopdes_names_the_line_or_patch() {
    let changed = |from, to| load("dat", GUTTER.replacen(from, to, 1));
    assert_refused(changed("2 3 2 1 0", "2 3 4000000000 1 0"), &["promises 4000000000"]);
    assert_refused(changed("2 3 2 1 0", "2 3 1 1 0"), &["line 13", "another patch"]);
    assert_refused(changed("2 3 2 1 0", "3 3 2 1 0"), &["line 3", "3 parameters"]);
    assert_refused(changed("\n3 2\n", "\n3000000000 2\n"), &["patch 1", "line 7"]);
    assert_refused(changed("0.25", "nan"), &["patch 2", "line 17", "finite"]);
    assert_refused(changed("0.25", "0,25"), &["line 17", "comma"]);
    assert_refused(load("dat", &GUTTER[..GUTTER.find("2.0 2.0 2.0").unwrap()]), &["patch 2", "cut short"]);
    assert_refused(load("dat", "# nothing\n"), &["no data"]);
}

#[test]
fn gismo_gives_a_self_seam_and_a_pole() {
    let cone = load("xml", CONE).unwrap();
    assert_shape(&cone, 1, 1, 15.0 * PI);
    assert_eq!(cone.topology().sides[0][1], Side::Collapsed);
    assert_eq!(cone.topology().sides[0][2], cone.topology().sides[0][3]);
    assert_warns(&cone, &["left out", "id 5"]);
    assert_shape(&load("xml", CONE.replace("4 4</patches>", "4 5</patches>")).unwrap(), 2, 2, 15.0 * PI + 2.0);
    assert_refused(load("xml", CONE.replace("4 4</patches>", "4 4000000000</patches>")), &["line 27", "id 6"]);
    assert_refused(load("xml", CONE.replace("TensorNurbs2", "THBSpline2")), &["line 4", "THBSpline2"]);
    assert_refused(load("xml", &CONE[..500]), &["XML"]);
    assert_refused(load("xml", "<a>".repeat(100_000)), &["XML"]);
}

#[test]
fn point_grids_conform_and_reproduce_cubics() {
    for level in 0..5 {
        let surface = load("bpd", grids(level)).unwrap();
        assert_eq!((surface.patch_count(), surface.report().free_sides), (2, 6));
        assert_consistent(&surface);
        let [x, y, z] = surface.patches()[1].evaluate(0.13, 0.71).point;
        assert_eq!((z - cubic(x, y)).abs() < 1e-14, level >= 2);
    }
    assert_refused(load("bpd", grids(1).replacen("1\n", "40\n", 1)), &["too short"]);
    assert_refused(load("bpd", grids(1).replacen("0 1 1", "0 1 0", 1)), &["line 7", "given before"]);
}

#[test]
fn the_way_a_file_was_saved_changes_nothing() {
    let texts = [
        ("dat", format!("# Maß\n{GUTTER}")),
        ("xml", CONE.replace("A cone", "Un cône")),
        ("bpd", grids(2)),
        ("stp", cad::GUTTER.replace("assembly", "pièce")),
        ("igs", cad::iges(cad::ENTITIES)),
        ("obj", format!("# Maß\n{}", meshes::obj())),
        ("off", meshes::off()),
        ("stl", meshes::text_stl()),
        ("ply", meshes::text_ply()),
    ];
    for (extension, text) in texts {
        let plain = load(extension, &text).unwrap();
        let with_tabs = (extension != "igs").then(|| text.replace(' ', "\t ").into_bytes());
        for (index, bytes) in saved_otherwise(&text).into_iter().chain(with_tabs).enumerate() {
            let surface = load(extension, bytes).unwrap_or_else(|error| panic!("{extension} {index}: {error}"));
            assert_eq!(surface.patches(), plain.patches(), "{extension} {index}");
        }
    }
}

#[test]
fn files_are_opened_by_extension_in_either_case() {
    let folder = tempfile::tempdir().unwrap();
    let open = |name: &str, text: &str| {
        std::fs::write(folder.path().join(name), text).unwrap();
        Surface::open(folder.path().join(name))
    };
    assert_eq!(open("CONE.XML", CONE).unwrap().patch_count(), 1);
    assert_eq!(open("gutter", GUTTER).unwrap().patch_count(), 2);
    assert_refused(open("cone.3dm", CONE), &["cone.3dm", ".step"]);
    assert_refused(open("empty.dat", ""), &["empty.dat", "is empty"]);
    assert_refused(Surface::open(folder.path()), &["cannot read"]);
    assert_refused(Surface::open("sfere"), &["sfere", "drilled-cube"]);
}

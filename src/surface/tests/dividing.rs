//! Scaling, splitting, and dividing long faces.

use std::f64::consts::{PI, TAU};

use super::*;
use crate::surface::{Locator, round_size};

/// A closed prism over a regular polygon, as CAD programs export a cylinder: long slivers, and a fan on each end.
pub fn cylinder(sides: usize, height: f64) -> (Vec<Point>, Vec<[usize; 3]>) {
    let corner = |k: usize| {
        let (sin, cos) = (TAU * (k / 2) as f64 / sides as f64).sin_cos();
        [cos, sin, height * (k % 2) as f64]
    };
    let at = |k: usize| k % (2 * sides);
    let wall = (0..sides).flat_map(|k| [[2 * k, at(2 * k + 2), 2 * k + 1], [at(2 * k + 2), at(2 * k + 3), 2 * k + 1]]);
    let ends = (1..sides - 1).flat_map(|k| [[0, 2 * k + 2, 2 * k], [1, 2 * k + 1, 2 * k + 3]]);
    ((0..2 * sides).map(corner).collect(), wall.chain(ends).collect())
}

fn longest(surface: &Surface) -> f64 {
    surface.patch_extents().as_flattened().iter().copied().fold(0.0, f64::max)
}

/// Each of the two surfaces lies on the other.
#[track_caller]
fn assert_same_points(a: &Surface, b: &Surface) {
    for (a, b) in [(a, b), (b, a)] {
        let locator = Locator::new(b).unwrap();
        for patch in a.patches().iter().step_by(1 + a.patch_count() / 200) {
            let found = locator.nearest(patch.evaluate(0.3, 0.6).point);
            assert!(found.distance < 1e-10 * a.diameter(), "{found:?} on {b:?}");
        }
    }
}

#[test]
fn scale_and_split_keep_the_shape() {
    let options = SurfaceOptions::default().scale(3.0).split(2);
    let shapes = [("sphere", 6, 2, 4.0 * PI), ("torus", 16, 0, 4.0 * PI * PI), ("square", 1, 1, 1.0)];
    for (name, patches, euler, area) in shapes {
        let split = Surface::open_with(name, &options).unwrap();
        assert_shape(&split, 16 * patches, euler, 9.0 * area);
        assert_same_points(&split, &Surface::open_with(name, &options.clone().split(0)).unwrap());
    }
    let cone = load("xml", formats::CONE).unwrap();
    let split = Source::stored("cone", &cone.to_geopdes(), &options).unwrap().build(&Default::default()).unwrap();
    assert_shape(&split, 16 * cone.patch_count(), cone.euler_characteristic(), 9.0 * cone.area());
}

#[test]
fn bad_options_are_refused() {
    let open = |options: SurfaceOptions| Surface::open_with("sphere", &options);
    assert_refused(open(SurfaceOptions::default().scale(-1.0)), &["scale", "positive"]);
    assert_refused(open(SurfaceOptions::default().scale(1e200)), &["beyond"]);
    assert_refused(open(SurfaceOptions::default().patch_size(f64::NAN)), &["patch size"]);
    assert_refused(open(SurfaceOptions::default().patch_size(1e-9)), &["over 10000000 patches"]);
    assert_refused(open(SurfaceOptions::default().split(11)), &["`split` 11", "patches"]);
    assert_refused(open(SurfaceOptions::default().split(64)), &["from 0 to 12"]);
}

#[test]
fn slivers_are_divided_in_proportion_to_their_length_and_do_not_move() {
    let (vertices, faces) = cylinder(100, 7.9);
    let whole = Surface::from_mesh(&vertices, &faces).unwrap();
    for size in [0.5, 0.125] {
        let divided = Surface::from_mesh_with(&vertices, &faces, &SurfaceOptions::default().patch_size(size)).unwrap();
        assert_shape(&divided, divided.patch_count(), 2, whole.area());
        assert_same_points(&divided, &whole);
        assert!(longest(&divided) <= size * (1.0 + 1e-12));
        // The 200 slivers of the wall need 4 / size triangles each.
        assert!((divided.patch_count() as f64) < 1.5 * 3.0 * 200.0 * 4.0 / size, "{}", divided.patch_count());
    }
}

#[test]
fn points_are_found_on_the_thinnest_slivers() {
    let (vertices, faces) = cylinder(1000, 100.0);
    let slivers = Surface::from_mesh(&vertices, &faces).unwrap();
    assert_same_points(&slivers, &slivers);
}

#[test]
fn warped_quads_are_cut_along_their_parameters() {
    let vertices = [[0.0, 0.0, 0.0], [9.0, 0.0, 1.0], [9.0, 1.0, 0.0], [0.0, 1.0, 0.5], [5.0, 2.0, 0.0]];
    for faces in [&[&[0, 1, 2, 3][..]][..], &[&[0, 1, 2, 3], &[3, 2, 4]]] {
        let whole = Surface::from_mesh(&vertices, faces).unwrap();
        let divided = Surface::from_mesh_with(&vertices, faces, &SurfaceOptions::default().patch_size(1.2)).unwrap();
        assert_consistent(&divided);
        assert_same_points(&divided, &whole);
        assert!(longest(&divided) <= 1.2 && divided.euler_characteristic() == 1);
    }
}

#[test]
fn sizes_are_rounded_down_to_two_digits() {
    assert_eq!([0.12999, 7.0, 99.9, 0.1 + 0.2, 1e-20].map(round_size), [0.12, 7.0, 99.0, 0.3, 1e-20]);
}

//! Nearest points, against closed forms and against a search of a fine grid.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::surface::vector::{norm, scale};
use crate::surface::{Locator, far_points_warning};

fn random_points(count: usize, reach: f64) -> Vec<Point> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..count).map(|_| std::array::from_fn(|_| rng.random_range(-reach..reach))).collect()
}

#[test]
fn the_sphere_projects_radially() {
    let sphere = Surface::open("sphere").unwrap();
    let (locator, points) = (Locator::new(&sphere), random_points(3000, 2.0));
    let locations = locator.nearest_all(&points);
    for (&point, found) in points.iter().zip(&locations) {
        assert!((found.distance - (norm(point) - 1.0).abs()).abs() < 1e-11);
        assert!(distance(found.point, scale(point, 1.0 / norm(point))) < 1e-5);
        assert!(distance(found.point, sphere.patches()[found.patch].evaluate(found.u, found.v).point) < 1e-15);
    }
    assert!((locator.nearest([0.0; 3]).distance - 1.0).abs() < 1e-14);
    assert!(far_points_warning(&sphere, &locations).unwrap().contains("of 3000 points"));

    let on_surface: Vec<_> = points.iter().map(|&point| scale(point, 1.0 / norm(point))).collect();
    let locations = locator.nearest_all(&on_surface);
    assert!(locations.iter().all(|found| found.distance < 1e-11));
    assert_eq!(far_points_warning(&sphere, &locations), None);
}

#[test]
fn distances_to_the_torus_and_to_a_cone_are_exact() {
    let [torus, cone] =
        [Surface::open("torus"), load("xml", formats::CONE)].map(|surface| Locator::new(&surface.unwrap()));
    for [x, y, z] in random_points(3000, 5.0) {
        let r = x.hypot(y);
        assert!((torus.nearest([x, y, z]).distance - ((r - 2.0).hypot(z) - 0.5).abs()).abs() < 1e-10);
        let t = ((3.0 * (3.0 - r) + 4.0 * z) / 25.0).clamp(0.0, 1.0);
        assert!(
            (cone.nearest([x, y, z]).distance - (r - 3.0 + 3.0 * t).hypot(z - 4.0 * t)).abs() < 1e-10,
            "{x} {y} {z}"
        );
    }
}

#[test]
fn no_point_of_a_fine_grid_is_nearer() {
    let twisted = Patch::bilinear([[-1.0, -1.0, 1.0], [1.0, -1.0, -1.0], [-1.0, 1.0, -1.0], [1.0, 1.0, 1.0]]);
    for surface in
        [Surface::open("drilled-cube"), joined([twisted]), load("bpd", formats::grids(3)), load("obj", meshes::obj())]
    {
        let surface = surface.unwrap();
        let n = (30_000 / surface.patch_count()).isqrt();
        let at = |patch: &Patch, k: usize| {
            patch.evaluate((k % n) as f64 / (n - 1) as f64, (k / n) as f64 / (n - 1) as f64).point
        };
        let grid: Vec<_> = surface.patches().iter().flat_map(|patch| (0..n * n).map(move |k| at(patch, k))).collect();
        let locator = Locator::new(&surface);
        for point in random_points(300, 2.5) {
            let least = grid.iter().map(|&other| distance(point, other)).fold(f64::INFINITY, f64::min);
            assert!(locator.nearest(point).distance <= least + 1e-10);
        }
    }
}

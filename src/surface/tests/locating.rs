//! Nearest points, against closed forms and against a search of a fine grid.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::surface::index::Index;
use crate::surface::vector::{norm, scale};
use crate::surface::{Locator, far_points_warning};

fn random_points(count: usize, reach: f64) -> Vec<Point> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..count).map(|_| std::array::from_fn(|_| rng.random_range(-reach..reach))).collect()
}

#[test]
fn the_sphere_projects_radially() {
    let sphere = Surface::open("sphere").unwrap();
    let (locator, points) = (Locator::new(&sphere).unwrap(), random_points(3000, 2.0));
    let locations = locator.nearest_all(&points).unwrap();
    for (&point, found) in points.iter().zip(&locations) {
        assert!((found.distance - (norm(point) - 1.0).abs()).abs() < 1e-11);
        assert!(distance(found.point, scale(point, 1.0 / norm(point))) < 1e-5);
        assert!(distance(found.point, sphere.patches()[found.patch].evaluate(found.u, found.v).point) < 1e-15);
    }
    assert!((locator.nearest([0.0; 3]).distance - 1.0).abs() < 1e-14);
    assert!(far_points_warning(&sphere, &locations).unwrap().contains("of 3000 points"));

    let on_surface: Vec<_> = points.iter().map(|&point| scale(point, 1.0 / norm(point))).collect();
    let locations = locator.nearest_all(&on_surface).unwrap();
    assert!(locations.iter().all(|found| found.distance < 1e-11));
    assert_eq!(far_points_warning(&sphere, &locations), None);
}

#[test]
fn distances_to_the_torus_and_to_a_cone_are_exact() {
    let [torus, cone] =
        [Surface::open("torus"), load("xml", formats::CONE)].map(|surface| Locator::new(&surface.unwrap()).unwrap());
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
        let locator = Locator::new(&surface).unwrap();
        for point in random_points(300, 2.5) {
            let least = grid.iter().map(|&other| distance(point, other)).fold(f64::INFINITY, f64::min);
            assert!(locator.nearest(point).distance <= least + 1e-10);
        }
    }
}

#[test]
fn points_in_a_wrong_unit_keep_their_direction_on_a_sphere_and_on_a_part_of_it() {
    let sphere = Surface::open("sphere").unwrap();
    let part = joined(&sphere.patches()[..3]).unwrap();
    let (whole, index, partial) =
        (Locator::new(&sphere).unwrap(), Index::new(part.patches()).unwrap(), Locator::new(&part).unwrap());
    for factor in [1e-7, 1e-3, 6371.0] {
        for point in random_points(100, factor) {
            assert!(distance(whole.nearest(point).point, scale(point, 1.0 / norm(point))) < 1e-7);
            let plain = index.nearest(part.patches(), point, f64::INFINITY, |_| true).unwrap();
            assert!(partial.nearest(point).distance < (1.0 + 1e-11) * plain.distance);
        }
    }
}

#[test]
fn from_the_centre_of_a_faceted_sphere_few_cells_are_searched() {
    let fine = Surface::open_with("sphere", &SurfaceOptions::default().split(4)).unwrap();
    let facet =
        |patch: &Patch| Patch::bilinear([0, 1, 2, 3].map(|k| patch.evaluate(f64::from(k % 2), f64::from(k / 2)).point));
    let patches = Vec::from_iter(fine.patches().iter().map(facet));
    let index = Index::new(&patches).unwrap();
    let (clearances, searched) = (index.clearances(&patches, [0.0; 3]), std::cell::Cell::new(0));
    for point in random_points(100, 1e-3) {
        let count = |_| searched.replace(searched.get() + 1) < usize::MAX;
        let found = index.nearest_with(Some(&clearances), &patches, point, f64::INFINITY, count).unwrap();
        let all = index.within(&patches, point, 2.0);
        assert!(all.iter().all(|other| found.distance <= other.distance + 1e-11));
    }
    assert!(searched.get() < 100 * 20, "{searched:?}");
}

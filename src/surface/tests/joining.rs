//! Topology, cuts and mends.

use std::f64::consts::{PI, SQRT_2};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::surface::vector::{add, cross, dot, norm, scale};

/// A polynomial patch from its control points.
fn spline(degree: [usize; 2], knots: [&[f64]; 2], points: impl IntoIterator<Item = Point>) -> Patch {
    Patch::new(degree, knots.map(<[f64]>::to_vec), points.into_iter().map(|point| weighted(point, 1.0)).collect())
}

/// The strip between two values of x, with these control values of y along v.
fn strip(x: [f64; 2], degree: usize, knots: &[f64], ys: &[f64]) -> Patch {
    spline([1, degree], [&[0.0, 0.0, 1.0, 1.0], knots], ys.iter().flat_map(|&y| x.map(|x| [x, y, 0.0])))
}

#[test]
fn built_in_shapes_have_their_areas_and_topologies_at_any_scale() {
    let shapes = [
        ("sphere", 6, 2, 4.0 * PI, 2.0),
        ("torus", 16, 0, 4.0 * PI * PI, 5.0),
        ("cube", 6, 2, 6.0, 3.0_f64.sqrt()),
        ("drilled-cube", 48, -8, 24.0 + 4.5 * PI - 6.0 * SQRT_2, 12.0_f64.sqrt()),
        ("square", 1, 1, 1.0, SQRT_2),
    ];
    for (name, patches, euler, area, diameter) in shapes {
        let surface = Surface::open(name).unwrap();
        assert_shape(&surface, patches, euler, area);
        assert_eq!(surface.is_closed(), name != "square");
        assert!((surface.diameter() - diameter).abs() < 1e-14 && surface.warnings().is_empty());
        let small = |patch| mapped(patch, |point| add(scale(point, 1e-5), [1.0, -2.0, 0.5]));
        let small = joined(surface.patches().iter().map(small).collect::<Vec<_>>()).unwrap();
        assert_shape(&small, patches, euler, 1e-10 * area);
        assert_eq!(small.topology().sides, surface.topology().sides);
    }
}

#[test]
fn the_sphere_is_exact_and_faces_outward() {
    for patch in Surface::open("sphere").unwrap().patches() {
        for (u, v) in [(0.0, 0.3), (0.21, 0.87), (0.5, 0.5), (0.93, 1.0)] {
            let jet = patch.evaluate(u, v);
            assert!((norm(jet.point) - 1.0).abs() < 1e-15);
            assert!(dot(jet.point, jet.du).abs() < 1e-14 && dot(jet.point, cross(jet.du, jet.dv)) > 1.0);
        }
    }
}

#[test]
fn a_restriction_of_unclamped_knots_is_the_same_map() {
    let knots: [&[f64]; 2] =
        [&[-3.0, -2.0, -0.5, 0.0, 1.0, 1.0, 2.5, 4.0, 5.0, 5.5, 7.0], &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0]];
    let patch = spline([3, 2], knots, (0..21).map(f64::from).map(|k| [k.sin(), (2.0 * k).cos(), 0.1 * k]));
    for [from, to] in [[0.0, 4.0], [0.3, 0.6], [1.0, 2.5], [0.5, 3.7]] {
        let part = patch.restrict(0, [from, to]).restrict(1, [2.0, 2.5]);
        for t in [0.0, 0.37, 0.81, 1.0] {
            assert!(
                distance(part.evaluate(t, t).point, patch.evaluate(from + t * (to - from), 2.0 + 0.5 * t).point)
                    < 1e-14
            );
        }
    }
}

#[test]
fn sides_join_across_directions_degrees_and_knots() {
    let backward_quadratic = strip([1.0, 2.0], 2, &[0.0, 0.0, 0.0, 0.4, 1.0, 1.0, 1.0], &[1.0, 0.8, 0.3, 0.0]);
    let surface = joined([rectangle([0.0, 1.0], [0.0, 1.0]), backward_quadratic]).unwrap();
    assert_shape(&surface, 2, 1, 2.0);
    assert_eq!(surface.topology().sides[1][2], Side::Edge { edge: 3, reversed: true });
    assert!(surface.warnings().is_empty());
}

#[test]
fn seven_decimals_keep_the_sphere_closed() {
    let sphere = Surface::open("sphere").unwrap();
    let rounded = |(index, patch): (usize, &Patch)| {
        let round = |value: f64| (value * (1.0 + 0.1 * index as f64) * 1e7).round() / 1e7;
        Patch { net: patch.net.iter().map(|point| point.map(round)).collect(), ..patch.clone() }
    };
    let surface = joined(sphere.patches().iter().enumerate().map(rounded).collect::<Vec<_>>()).unwrap();
    assert_eq!(surface.topology().sides, sphere.topology().sides);
    assert!(surface.report().gap > 1e-9 && surface.warnings().is_empty());
}

#[test]
fn three_sides_may_share_an_edge() {
    let fin = Patch::bilinear([[1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [1.0, 0.0, 1.0], [1.0, 1.0, 1.0]]);
    let surface = joined([rectangle([0.0, 1.0], [0.0, 1.0]), rectangle([1.0, 2.0], [0.0, 1.0]), fin]).unwrap();
    assert_shape(&surface, 3, 1, 3.0);
    assert_eq!((surface.report().non_manifold_edges, surface.report().free_sides), (1, 9));
    assert!(surface.warnings().is_empty());
}

#[test]
fn a_strip_thinner_than_the_tolerance_keeps_its_two_sides() {
    let surface = joined([[0.0, 1.0], [1.000001, 2.0], [1.0, 1.000001]].map(|x| rectangle(x, [0.0, 1.0]))).unwrap();
    assert_shape(&surface, 3, 1, 2.0);
    assert_eq!((surface.report().non_manifold_edges, surface.report().worst_patch), (0, 3));
    assert!(surface.warnings().is_empty());
}

#[test]
fn a_kink_is_cut_through_the_neighbours_and_a_smooth_knot_stays() {
    let knots = [0.0, 0.0, 0.25, 1.0, 1.0];
    let straight = strip([0.0, 1.0], 1, &knots, &[0.0, 0.25, 1.0]);
    let neighbours =
        [rectangle([1.0, 2.0], [1.0, 0.0]), rectangle([2.0, 3.0], [0.0, 1.0]), rectangle([2.0, 3.0], [1.0, 2.0])];
    assert_shape(&joined([&[straight.clone()][..], &neighbours].concat()).unwrap(), 4, 1, 4.0);

    let mut bent = straight;
    bent.net[2][0] = -1.0;
    let surface = joined([&[bent][..], &neighbours].concat()).unwrap();
    assert_shape(&surface, 7, 1, 4.5);
    assert_eq!(surface.report().kinks, 1);
    assert!((surface.patch_areas()[2] - 0.75).abs() < 1e-14 && (surface.patch_areas()[4] - 0.25).abs() < 1e-14);
}

#[test]
fn a_cut_around_a_moebius_strip_returns_mirrored() {
    let point = |k: usize, across: f64| {
        let angle = 2.0 * PI * k as f64 / 5.0;
        let radius = 3.0 + across * (0.5 * angle).cos();
        [radius * angle.cos(), radius * angle.sin(), across * (0.5 * angle).sin()]
    };
    let mut patches: Vec<_> = (0..5)
        .map(|k| Patch::bilinear([point(k, -0.5), point(k + 1, -0.5), point(k, 0.5), point(k + 1, 0.5)]))
        .collect();
    let rows = [-0.5, -0.25, 0.5].into_iter().flat_map(|across| {
        let lift = if across == -0.25 { 0.2 } else { 0.0 };
        [point(0, across), add(scale(add(point(0, across), point(1, across)), 0.5), [0.0, 0.0, lift]), point(1, across)]
    });
    patches[0] = spline([2, 1], [&[0.0, 0.0, 0.0, 1.0, 1.0, 1.0], &[0.0, 0.0, 0.25, 1.0, 1.0]], rows);
    let surface = joined(patches).unwrap();
    assert_eq!((surface.patch_count(), surface.euler_characteristic(), surface.report().free_sides), (15, 0, 10));
    assert_consistent(&surface);
}

#[test]
fn t_junctions_are_mended_by_cuts() {
    let bricks =
        [([0.0, 2.0], [0.0, 1.0]), ([2.0, 3.0], [0.0, 1.0]), ([3.0, 0.7], [1.0, 2.0]), ([0.0, 0.7], [1.0, 2.0])];
    let surface = joined(bricks.map(|(x, y)| rectangle(x, y))).unwrap();
    assert_shape(&surface, 6, 1, 6.0);
    assert_eq!((surface.report().components, surface.report().junctions), (1, 2));
    assert_warns(&surface, &["T-junction", "side v = 1 of patch 1 and side v = 0 of patch 3"]);
}

#[test]
fn tubes_whose_seams_differ_are_mended() {
    let cone = load("xml", formats::CONE).unwrap().patches()[0].clone();
    let turned_and_mirrored = mapped(&cone, |[x, y, z]| [-y, x, -z]);
    let surface = joined([cone, turned_and_mirrored]).unwrap();
    assert_shape(&surface, 4, 2, 30.0 * PI);
    assert!(surface.is_closed());
}

#[test]
fn another_parametrisation_is_refused_by_patch_and_side() {
    let uneven = strip([1.0, 2.0], 2, &[0.0, 0.0, 0.0, 1.0, 1.0, 1.0], &[0.0, 0.3, 1.0]);
    let result = joined([rectangle([0.0, 1.0], [0.0, 1.0]), uneven]);
    assert_refused(result, &["side u = 1 of patch 1 and side u = 0 of patch 2", "different speeds"]);
}

#[test]
fn no_gap_is_silent() {
    for gap in [1e-4, 1e-3, 5e-3, 1e-2] {
        // Three patches around a corner stay connected whatever becomes of the slit between the first and the last.
        let slit = Patch::bilinear([[1.0 + gap, 0.0, 0.0], [2.0, 0.0, 0.0], [1.0, 1.0, 0.0], [2.0, 1.0, 0.0]]);
        let surface = joined([
            rectangle([0.0, 1.0], [0.0, 1.0]),
            rectangle([0.0, 1.0], [1.0, 2.0]),
            rectangle([1.0, 2.0], [1.0, 2.0]),
            slit,
        ])
        .unwrap();
        let is_joined = gap < 2e-3;
        assert_warns(
            &surface,
            &[
                if is_joined { "joined across a gap" } else { "seam" },
                "side u = 1 of patch 1 and side u = 0 of patch 4",
            ],
        );
        assert_eq!(surface.report().free_sides, if is_joined { 8 } else { 10 });
        assert_consistent(&surface);
    }
}

#[test]
fn sides_that_touch_or_cross_a_patch_are_named() {
    for bottom in [0.0, -0.37] {
        let fin = Patch::bilinear([[0.4, 0.2, bottom], [0.4, 0.8, bottom], [0.4, 0.2, 1.0], [0.4, 0.8, 1.0]]);
        let surface = joined([rectangle([0.0, 1.0], [0.0, 1.0]), fin]).unwrap();
        assert_warns(&surface, &["seam", "side u = 0 of patch 2 meets patch 1"]);
        assert_warns(&surface, &["2 components"]);
    }
}

#[test]
fn degenerate_patches_are_refused() {
    let square = rectangle([0.0, 1.0], [0.0, 1.0]);
    let with = |other: Patch| joined([square.clone(), other]);
    let changed = |k: usize, value: f64| {
        let mut patch = rectangle([1.0, 2.0], [0.0, 1.0]);
        patch.net[3][k] = value;
        with(patch)
    };
    assert_refused(changed(3, 0.0), &["patch 2", "control point 4", "positive"]);
    assert_refused(changed(3, -1.0), &["patch 2", "positive"]);
    assert_refused(changed(0, f64::NAN), &["patch 2", "not finite"]);
    assert_refused(with(rectangle([1.0, 2.0], [0.5, 0.5])), &["patch 2", "no area"]);
    assert_refused(with(rectangle([1.0, 0.0], [0.0, 1.0])), &["patch 2 is a duplicate of patch 1"]);
    assert_refused(with(strip([1.0, 2.0], 1, &[0.0, 0.0, 0.7, 0.3, 1.0, 1.0], &[0.0; 4])), &["patch 2", "ascending"]);
    assert_refused(joined([Surface::open("cube").unwrap().patches(); 2].concat()), &["duplicate"]);
    assert_refused(joined([]), &["no patches"]);
    let bow_tie = Patch::bilinear([[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0]]);
    assert_warns(&joined([bow_tie]).unwrap(), &["folds", "patch 1"]);
}

#[test]
fn two_bodies_may_share_a_wall() {
    let cube = Surface::open("cube").unwrap();
    let both =
        cube.patches().iter().flat_map(|patch| [patch.clone(), mapped(patch, |point| add(point, [1.0, 0.0, 0.0]))]);
    let surface = joined(both.collect::<Vec<_>>()).unwrap();
    assert!(surface.is_closed());
    assert_warns(&surface, &["wall", "patch 7 is a duplicate of patch 4"]);
}

#[test]
fn random_tilings_become_one_disc_at_any_scale() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    for round in 0..40 {
        let mut tiles = vec![[[0.0, 1.0]; 2]];
        for _ in 0..8 {
            let (index, direction) = (rng.random_range(0..tiles.len()), rng.random_range(0..2));
            let (mut other, [from, to]) = (tiles[index], tiles[index][direction]);
            let at = from + (to - from) * f64::from(rng.random_range(1..4)) / 4.0;
            (tiles[index][direction], other[direction]) = ([from, at], [to, at]);
            tiles.push(other);
        }
        let size = if round % 2 == 0 { 1.0 } else { 1e-5 };
        let placed = |&[x, y]: &[[f64; 2]; 2]| {
            mapped(&rectangle(x, y), |[x, y, _]| add(scale([0.6 * x, y, 0.8 * x], size), [1.0; 3]))
        };
        let surface = joined(tiles.iter().map(placed).collect::<Vec<_>>()).unwrap();
        assert_shape(&surface, surface.patch_count(), 1, size * size);
        let length = |(patch, side): (usize, usize)| surface.patch_extents()[patch][side / 2];
        assert!((surface.topology().free_sides().map(length).sum::<f64>() / size - 4.0).abs() < 1e-9);
        assert!(surface.warnings().iter().all(|warning| warning.contains("T-junctions")));
    }
}

use super::canvas::{Colour, PAPER, Rectangle};
use super::*;
use crate::output::Mesh;
use crate::surface::Surface;

const SIDE: usize = 200;

fn rendered(shape: &str, view: View, field: impl Fn([f64; 3]) -> f64) -> Canvas {
    let mesh = Mesh::new(&Surface::open(shape).unwrap(), 5).unwrap();
    let values: Vec<f64> = mesh.nodes.iter().map(|node| field(node.point)).collect();
    let mut canvas = Canvas::new(Size { width: SIDE, height: SIDE });
    let area = Rectangle::cell(canvas.size, [1, 1], 0);
    render::draw(&mut canvas, area, &mesh, &values, ColourRange { low: -1.0, high: 1.0 }, view);
    canvas
}

fn pixel(canvas: &Canvas, x: usize, y: usize) -> Colour {
    canvas.pixels[y * canvas.size.width + x]
}

fn redness([red, _, blue]: Colour) -> i32 {
    i32::from(red) - i32::from(blue)
}

#[test]
fn a_sphere_is_a_disc_without_holes() {
    let canvas = rendered("sphere", "20,35".parse().unwrap(), |_| 1.0);
    for (x, y) in (0..SIDE * SIDE).map(|index| (index % SIDE, index / SIDE)) {
        match (x as f64 - 99.5).hypot(y as f64 - 99.5) {
            ..97.0 => assert!(pixel(&canvas, x, y)[1] < 30, "({x}, {y})"),
            101.0.. => assert_eq!(pixel(&canvas, x, y), PAPER),
            _ => {}
        }
    }
}

#[test]
fn the_near_side_is_seen_the_right_way_round() {
    for (up, [near, right, top]) in [(Up::Z, [0, 1, 2]), (Up::Y, [2, 0, 1]), (Up::X, [1, 2, 0])] {
        let along = |axis: usize| rendered("sphere", View { azimuth: 0.0, elevation: 0.0, up }, |point| point[axis]);
        assert!(redness(pixel(&along(near), 100, 100)) > 50);
        assert!(redness(pixel(&along(right), 170, 100)) > 50 && redness(pixel(&along(right), 30, 100)) < -50);
        assert!(redness(pixel(&along(top), 100, 30)) > 50);
    }
}

#[test]
fn one_sees_through_a_bore() {
    let canvas = rendered("drilled-cube", "0,0".parse().unwrap(), |_| 1.0);
    assert_eq!(pixel(&canvas, 100, 100), PAPER);
    assert!(redness(pixel(&canvas, 20, 20)) > 50);
}

/// The map is made in Oklab. CIELAB's lightness is an independent judge.
#[test]
fn lightness_falls_evenly_and_alike_on_both_arms() {
    let lightness = |fraction: f32| {
        let [red, green, blue] = colour::diverging(fraction);
        116.0 * (0.2126 * red + 0.7152 * green + 0.0722 * blue).cbrt() - 16.0
    };
    for step in 0..10_u8 {
        let offset = 0.05 * f32::from(step);
        assert!((lightness(0.5 - offset) - lightness(0.5 + offset)).abs() < 4.0);
        for sign in [-1.0, 1.0] {
            let fall = lightness(0.5 + sign * offset) - lightness(0.5 + sign * (offset + 0.05));
            assert!((5.5..7.7).contains(&fall), "{step} {sign} {fall}");
        }
    }
}

#[test]
fn ticks_are_round_and_labelled_exactly() {
    let labels = |ticks: Vec<ticks::Tick>| ticks.into_iter().map(|tick| tick.1).collect::<Vec<_>>().join(" ");
    assert_eq!(labels(ticks::linear(-0.31, 0.31, 4, 0.0)), "−0.2 0 0.2");
    assert_eq!(labels(ticks::linear(0.0, 1.2e-7, 3, 0.0)), "0 5e−8 1.0e−7");
    assert_eq!(labels(ticks::linear(0.9, 3.1, 10, 1.0)), "1 2 3");
    assert_eq!(labels(ticks::logarithmic(3e-13, 2e-3, 4, 10)), "10⁻¹² 10⁻⁹ 10⁻⁶ 10⁻³");
    assert_eq!(labels(ticks::logarithmic(0.15, 12.0, 9, 10)), "0.2 0.5 1 2 5 10");
    assert_eq!(labels(ticks::logarithmic(0.9, 9.0, 9, 2)), "1 2 4 8");
}

#[test]
fn extreme_values_and_sizes_still_give_a_picture() {
    let surface = Surface::open("square").unwrap();
    let mesh = Mesh::new(&surface, 0).unwrap();
    for values in
        [[0.0; 4], [7.0; 4], [f64::MIN, f64::MAX, 0.0, 1.0], [1e-310, 0.0, 0.0, 0.0], [1.0, 1.0, 1.0, 1.0 + 1e-11]]
    {
        for (grid, size) in [([1, 1], "300x200"), ([8, 8], "100x100"), ([1, 1], "100x3000")] {
            let mut sheet = Sheet::new(grid, Some(size.parse().unwrap()), View::suited_to(&surface, Up::Z));
            sheet.draw(&mesh, &Panel { title: "β", label: "", values: &values, range: None });
            assert!(sheet.finish().pixels.iter().any(|&pixel| redness(pixel) > 20));
        }
    }
}

#[test]
fn a_power_law_is_straight_on_logarithmic_axes() {
    let mut points: Vec<_> = (0..9).map(|k| [2_f64.powi(k), 2_f64.powi(-3 * k)]).collect();
    points.extend([[512.0, 0.0], [f64::NAN, 1.0]]);
    let series = vec![Series::measured("", 0, points), Series::reference("", 1, Vec::new())];
    let canvas = draw_plots(&[Plot { title: "t".into(), x: Axis::log("x", 2), y: Axis::log("y", 10), series }], 2);
    let blue = (0..canvas.pixels.len()).filter(|&index| redness(canvas.pixels[index]) < -100);
    let curve: Vec<[f64; 2]> =
        blue.map(|index| [index % canvas.size.width, index / canvas.size.width].map(|k| k as f64)).collect();
    let (first, last) = (curve[0], curve[curve.len() - 1]);
    assert!(last[0] - first[0] > 500.0);
    let slope = (last[1] - first[1]) / (last[0] - first[0]);
    assert!(curve.iter().all(|point| (point[1] - first[1] - slope * (point[0] - first[0])).abs() < 12.0));
}

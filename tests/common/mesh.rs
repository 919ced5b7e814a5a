//! A mesh for the tests of small patches.

/// A bumpy, open mesh of `side²` squares with slivers and obtuse triangles, as OBJ text. If it `is_mixed`, every third
/// square stays a warped quad. One more triangle lies apart from it.
pub fn bumpy(side: usize, is_mixed: bool) -> String {
    let mut text = String::from("v 1.2 0 0\nv 1.25 0 0\nv 1.2 0.05 0.02\nf 1 2 3\n");
    for (i, j) in (0..=side).flat_map(|j| (0..=side).map(move |i| (i, j))) {
        let x = (i as f64 + if i == 3 { 0.98 } else { 0.0 }) / side as f64;
        let y = (j as f64 + 0.3 * ((7 * i + j) as f64).sin()) / side as f64;
        text += &format!("v {x} {y} {}\n", 0.3 * x * y + 0.1 * (5.0 * x).sin());
    }
    for (square, a) in (0..side).flat_map(|j| (0..side).map(move |i| 4 + j * (side + 1) + i)).enumerate() {
        let [b, c, d] = [a + 1, a + side + 2, a + side + 1];
        text += &match square % 3 {
            0 if is_mixed => format!("f {a} {b} {c} {d}\n"),
            1 => format!("f {a} {b} {c}\nf {a} {c} {d}\n"),
            _ => format!("f {b} {c} {d}\nf {d} {a} {b}\n"),
        };
    }
    text
}

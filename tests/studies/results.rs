//! What each study must show.

use crate::{Row, study};

#[track_caller]
fn assert_within(ours: f64, theirs: f64, share: f64) {
    assert!((ours / theirs - 1.0).abs() <= share, "{ours:e} is not within {share} of {theirs:e}");
}

#[test]
fn errors_fall_with_the_level_as_in_the_paper() {
    let rows = study("convergence", "-j 4").rows;
    assert_eq!(rows.len(), 25);
    for row in rows.iter().filter(|row| row.number("level") >= 2.0) {
        assert_within(row.number("error"), row.number("paper_error"), 0.02);
    }
    for row in rows.iter().filter(|row| row.text("level") == "4") {
        assert_within(row.number("rate"), row.number("degree") + 1.0, 0.1);
    }
}

#[test]
fn the_textbook_preconditioners_take_about_the_papers_steps() {
    let rows = study("preconditioner", "-j 5 -p 1,3 --preconditioner bpx-diag,bpx-ssor").rows;
    let finest: Vec<&Row> = rows.iter().filter(|row| row.text("level") == "5").collect();
    assert_eq!(Vec::from_iter(finest.iter().map(|row| row.text("paper_steps"))), ["24", "99", "26", "44"]);
    finest.iter().for_each(|row| assert_within(row.number("steps"), row.number("paper_steps"), 0.3));
}

#[test]
fn the_tensor_smoother_holds_up_for_every_degree() {
    let rows = study("preconditioner", "-j 4 --preconditioner bpx,v-cycle").rows;
    assert_eq!(rows.len(), 50);
    assert!(rows.iter().all(|row| (1.0..=65.0).contains(&row.number("steps")) && !row.has("paper_steps")));
}

#[test]
fn another_surface_is_not_passed_off_as_the_papers() {
    let written = study("preconditioner", "torus -j 1 -p 2");
    assert!(written.text.contains("another surface"));
    assert_eq!((written.rows.len(), written.rows[0].text("paper_bunny_steps")), (8, "89"));
}

#[test]
fn sinc_quadrature_has_the_papers_errors_and_the_rational_method_is_far_better() {
    let rows = study("sinc", "-j 3 --sinc-nodes 50").rows;
    let (sinc, rational): (Vec<&Row>, _) = rows.iter().partition(|row| row.text("method") == "sinc");
    assert_eq!((sinc.len(), rational.len()), (25, 35));
    sinc.iter().for_each(|row| assert_within(row.number("error"), row.number("paper_error"), 0.02));
    for row in rational.iter().filter(|row| row.text("tol") == "1e-4") {
        assert!(row.number("solves") <= 10.0 && row.number("error") < 2e-4);
    }
}

#[test]
fn the_splittings_cross_near_five_quarters() {
    let written = study("splitting", "-j 3 -p 2 --sinc-nodes 50");
    for row in &written.rows {
        assert_within(row.number("improved"), row.number("paper_improved"), 0.02);
        assert_eq!(row.number("improved") < row.number("plain"), row.number("beta") < 1.25);
    }
    let crossing: f64 = written.text.split("K = 50: β = ").nth(1).unwrap()[..5].parse().unwrap();
    assert!((crossing - 1.25).abs() < 0.025, "{crossing}");
}

#[test]
fn the_square_root_converges_exponentially_at_a_rate_free_of_the_level() {
    let rows = study("sqrt", "-j 2").rows;
    assert_eq!(rows.len(), 80);
    for row in rows.iter().filter(|row| row.has("paper_error") && row.number("paper_error") > 1e-13) {
        assert!(row.number("error") < 10.0 * row.number("paper_error"));
    }
    // The rates from 4 to 8 terms and from 8 to 12.
    let rates = |curve: &[Row]| [1, 3].map(|k| (curve[k].number("error") / curve[k + 2].number("error")).ln());
    for curve in rows[10..].chunks(10) {
        assert_within(rates(curve)[0], rates(curve)[1], 0.15);
    }
    assert_within(rates(&rows[60..]).iter().sum(), rates(&rows[70..]).iter().sum(), 0.1);
}

#[test]
fn six_fields_share_one_noise_and_roughen_as_beta_falls() {
    for surface in ["sphere -j 4", "drilled-cube -j 2"] {
        let written = study("fields", &format!("{surface} --size 900x500"));
        assert_eq!((written.size, written.rows.len()), ([900, 500], 6));
        // Red less blue in the middle of a panel.
        let warmth = |panel: usize| -> Vec<f64> {
            let (left, top) = (panel % 3 * 300 + 70, panel / 3 * 250 + 90);
            let starts = (top..top + 90).flat_map(|y| (left..left + 90).map(move |x| 3 * (y * 900 + x)));
            starts.map(|at| f64::from(written.pixels[at]) - f64::from(written.pixels[at + 2])).collect()
        };
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let [smooth, rough] = [3, 4].map(warmth);
        assert!(dot(&smooth, &rough) > 0.7 * (dot(&smooth, &smooth) * dot(&rough, &rough)).sqrt(), "{surface}");
        let spread = |row: &Row| row.number("greatest") - row.number("least");
        assert!(written.rows.chunks(3).all(|rows| rows.is_sorted_by_key(spread)));
    }
}

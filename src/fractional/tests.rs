use std::f64::consts::PI;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::expansion::Expansion;
use super::terms::sum;
use super::*;

fn sinc(sinc_nodes: Option<usize>, splitting: Splitting) -> Rule {
    Rule { method: Method::Sinc, sinc_nodes, splitting }
}

fn grid([lo, hi]: [f64; 2], steps: u32) -> impl Iterator<Item = f64> {
    (0..=steps).map(move |step| (lo * (hi / lo).powf(f64::from(step) / f64::from(steps))).min(hi))
}

fn errors(expansion: &Expansion, beta: f64, spectrum: [f64; 2], steps: u32) -> Vec<f64> {
    let value = |lambda| expansion.stages.iter().map(|terms| sum(terms, lambda)).product::<f64>();
    grid(spectrum, steps).map(|lambda| value(lambda) * lambda.powf(beta) - 1.0).collect()
}

/// Checks all that `expand` promises, against exact powers.
fn checked(beta: f64, spectrum: [f64; 2], tol: f64, rule: &Rule) -> Expansion {
    let case = format!("beta {beta:e}, spectrum {spectrum:?}, tol {tol:e}");
    let expansion = expand(beta, spectrum, tol, rule).expect(&case);
    for terms in &expansion.stages {
        assert!(terms.iter().all(|term| term.weight > 0.0 && term.weight.is_finite() && term.shift >= 0.0), "{case}");
        assert!(terms.is_sorted_by(|a, b| a.shift < b.shift), "{case}");
    }
    assert!(expansion.error <= tol, "{case}");
    let bound = 1.0001 * expansion.error + 4e-15;
    assert!(errors(&expansion, beta, spectrum, 2000).iter().all(|error| error.abs() <= bound), "{case}");
    expansion
}

#[test]
fn rational_meets_the_tolerance_in_every_corner() {
    for beta in [1e-300, 1e-9, 1e-4, 0.05, 0.5, 0.75, 1.0 - 1e-4, 1.0 - 1e-9, 1.0, 1.0 + 1e-9, 3.3] {
        for ratio in [1.0, 1.0 + 1e-9, 1.5, 1e3, 1e12, 1e30] {
            for tol in [5e-3, 1e-7, 3e-13] {
                checked(beta, [0.37, 0.37 * ratio], tol, &Rule::default());
            }
        }
    }
}

/// By de la Vallée Poussin's theorem, 2m + 1 alternating peaks of nearly full height prove that it is near the best.
#[test]
fn rational_errors_equioscillate_at_random_settings() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    for _ in 0..150 {
        let mut decades = |least: f64, most: f64| 10_f64.powf(random.random_range(least..most));
        let (small, lo, tol) = (0.5 * decades(-2.0, 0.0).powi(2), decades(-100.0, 100.0), decades(-11.0, -5.0));
        let spectrum = [lo, lo * decades(2.0, 30.0)];
        let gamma = if random.random() { small } else { 1.0 - small };
        let expansion = checked(gamma, spectrum, tol, &Rule::default());
        let mut peaks = errors(&expansion, gamma, spectrum, 20_000);
        peaks.retain(|error| error.abs() > 0.98 * expansion.error);
        peaks.dedup_by_key(|error| *error > 0.0);
        assert_eq!(peaks.len(), 2 * expansion.nominal_terms + 1, "{gamma} {spectrum:?} {tol}");
    }
}

#[test]
fn each_method_takes_the_fewest_terms() {
    let spectrum = [1.0, 1e5];
    for (beta, tol, rational) in [(0.55, 1e-4, 8), (0.75, 1e-4, 8), (0.75, 1e-6, 11), (0.95, 1e-4, 7)] {
        let expansion = checked(beta, spectrum, tol, &Rule::default());
        assert_eq!(expansion.nominal_terms, rational);
        assert_eq!(checked(beta, spectrum, 1.01 * expansion.error, &Rule::default()), expansion);

        let nodes = checked(beta, spectrum, tol, &sinc(None, Splitting::Plain)).nominal_terms / 2;
        let fewer = expand(beta, spectrum, tol, &sinc(Some(nodes - 1), Splitting::Plain)).unwrap();
        assert!(errors(&fewer, beta, spectrum, 10).iter().any(|error| error.abs() > tol));
    }
}

#[test]
fn a_power_near_an_integer_costs_no_extra_solve() {
    for (beta, solves) in [(2.0 + 1e-8, 2), (2.0 - 1e-8, 2), (1e-8, 1)] {
        assert_eq!(checked(beta, [1e4, 1e10], 1e-6, &Rule::default()).nominal_terms, solves);
    }
}

#[test]
fn merged_sinc_terms_keep_the_sum_of_the_formula() {
    for (gamma, nodes) in [(0.5, 1), (0.15, 40), (0.03, 5000), (0.97, 5000)] {
        let spectrum = [3.0, 4e6];
        let expansion = expand(gamma, spectrum, 1e-6, &sinc(Some(nodes as usize), Splitting::Plain)).unwrap();
        let step = f64::from(nodes).sqrt().recip();
        for lambda in grid(spectrum, 10) {
            let integrand = |t: f64| (2.0 * gamma * t).exp() / (1.0 + (2.0 * t).exp() * lambda);
            let total: f64 = (-nodes..=nodes).map(|k| integrand(f64::from(k) * step)).sum();
            let formula = 2.0 * (PI * gamma).sin() * step / PI * total;
            assert!((sum(&expansion.stages[0], lambda) / formula - 1.0).abs() < 1e-13);
        }
        assert!(expansion.stages[0].iter().all(|term| term.shift <= 4e19));
    }
}

#[test]
fn the_improved_splitting_needs_fewer_terms_near_integers() {
    for (beta, stages) in [(1.05, 2), (0.95, 2), (2.9, 4)] {
        let [plain, improved] =
            [Splitting::Plain, Splitting::Improved].map(|way| checked(beta, [100.0, 1e7], 1e-6, &sinc(None, way)));
        assert_eq!(improved.stages.len(), stages);
        assert!(3 * improved.nominal_terms < plain.nominal_terms);
    }
    for beta in [0.2, 1.5] {
        let improved = checked(beta, [1e-9, 1e9], 3e-13, &sinc(None, Splitting::Improved));
        assert_eq!(improved, checked(beta, [1e-9, 1e9], 3e-13, &sinc(None, Splitting::Plain)));
    }
}

#[test]
fn hopeless_requests_are_refused_with_a_remedy() {
    let refusal = |beta, spectrum, rule| expand(beta, spectrum, 1e-8, &rule).unwrap_err().to_string();
    assert!(refusal(1.001, [1.0, 1e6], sinc(None, Splitting::Plain)).contains("`method` rational"));
    assert!(refusal(0.5, [1e-30, 1e30], Rule::default()).contains("larger kappa"));
    assert!(refusal(0.5, [1.0, f64::NAN], Rule::default()).contains("spectrum"));
}

#[test]
fn the_square_root_takes_no_more_terms_than_it_needs() {
    for ratio in [1.0, 2.0, 1e3, 1e9, 1e30] {
        for tol in [1e-2, 1e-6, 3e-13] {
            let spectrum = [2e-7, 2e-7 * ratio];
            let error = |count| {
                let terms = square_root(spectrum, count);
                grid(spectrum, 500).map(|lambda| (lambda.sqrt() * sum(&terms, lambda) - 1.0).abs()).fold(0.0, f64::max)
            };
            let count = square_root_terms(spectrum, tol);
            assert!(error(count) <= tol, "{ratio} {tol}");
            assert!(count == 1 || error(count - 1) > 0.9 * tol, "{ratio} {tol}");
        }
    }
}

//! One noise on several levels.

use isofield::{Error, Model, Noise, Options, Sampler, Surface};

use crate::accuracy::mixed_cases;
use crate::comparison::{Reference, case};
use crate::models;
use crate::program::{SEED, sample};

#[test]
fn finer_noise_is_restricted_exactly() {
    Reference::stationary("book.dat -j 3 -p 2", 3.0).check_samples(mixed_cases().map(|case| case.noise_level(4)));
    Reference::stationary("sphere -j 0 -p 4", 1.0)
        .check_samples([0, 1, 3].map(|level| case(0.7, 1e-8).noise_level(level)));
    models::all_at_once().check_samples([case(0.9, 1e-8).noise_level(6)]);
}

#[test]
fn the_difference_of_two_levels_falls_at_the_rate_of_the_field_or_of_the_splines() {
    for (beta, degree) in [(0.75_f64, 1), (1.0, 2), (1.5, 3), (2.5, 1), (3.0, 2)] {
        let differences = [6, 7].map(|level| {
            let [fine, coarse] = [level, level - 1].map(|j| {
                sample(&format!(
                    "square -j {j} --noise-level {level} -p {degree} --beta {beta} --kappa 4 -n 16 --tol 1e-8"
                ))
            });
            fine.squared_distances(&coarse).iter().sum::<f64>().sqrt()
        });
        let (rate, expected) =
            ((differences[0] / differences[1]).log2(), (2.0 * beta - 1.0).min(f64::from(degree + 1)));
        println!("beta {beta}, p = {degree}: rate {rate:.3}");
        assert!((rate - expected).abs() < 0.2, "beta {beta}, p = {degree}: the rate is {rate}, not {expected}");
    }
}

#[test]
fn the_square_root_as_noise_is_refused_as_it_cannot_couple() {
    let options = Options::default().level(2).noise(Noise::Sqrt);
    let mut sampler = Sampler::new(&Surface::open("sphere").unwrap(), &Model::default(), &options).unwrap();
    assert!(matches!(sampler.sample_coupled(SEED, 0..1), Err(Error::Input(text)) if text.contains("coupled")));
}

#[test]
fn the_library_gives_both_levels_in_one_call() {
    let (surface, model) = (Surface::open("sphere").unwrap(), Model::default().beta(0.8).kappa(3.0));
    let options = Options::default().level(3).degree(1).tol(1e-8).threads(1);
    let pairs = Sampler::new(&surface, &model, &options).unwrap().sample_coupled(SEED, 4..22).unwrap();
    let (fine, coarse): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    for (level, fields) in [(3, fine), (2, coarse)] {
        let run =
            sample(&format!("sphere -j {level} --noise-level 3 -p 1 --beta 0.8 --kappa 3 --tol 1e-10 --first 4 -n 18"));
        let squares = run.space.squared_norms(|place| run.space.values(&run.fields, place));
        let place = (4, 0.3, 0.8);
        let values = run.space.values(&run.fields, place);
        assert_eq!(fields.len(), 18);
        for (k, field) in fields.iter().enumerate() {
            let is_near = |a: f64, b: f64| (a - b).abs() < 1e-7 * squares[k].sqrt();
            assert!(field.coefficients().iter().zip(run.fields.col_as_slice(k)).all(|(&a, &b)| is_near(a, b)));
            assert!(is_near(field.values_at(&[run.space.point(place)]).unwrap()[0], values[k]));
            assert!(is_near(field.integrate(|_, u| u * u).sqrt(), squares[k].sqrt()));
        }
    }
}

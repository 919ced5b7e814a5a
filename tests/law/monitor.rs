//! What a library call tells its caller, and how it stops.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

use isofield::{
    Boundary, Ensemble, EnsembleOptions, Error, Existing, Field, Method, Model, Noise, Observations, Options,
    Preconditioner, Sampler, Surface,
};

fn sphere() -> Surface {
    Surface::open("sphere").unwrap()
}

/// Options that stop a call once it has asked as often as the returned number says.
fn with_countdown(options: Options) -> (Options, Arc<AtomicI64>) {
    let left = Arc::new(AtomicI64::new(i64::MAX));
    let own = Arc::clone(&left);
    (options.interrupt(move || own.fetch_sub(1, Ordering::Relaxed) <= 0), left)
}

/// Options that note each phase as it begins.
fn with_phases(options: Options) -> (Options, Arc<Mutex<Vec<String>>>) {
    let phases = Arc::<Mutex<Vec<String>>>::default();
    let own = Arc::clone(&phases);
    let note = move |phase: &str, share: f64| {
        assert!((0.0..=1.0).contains(&share));
        let mut phases = own.lock().unwrap();
        if phases.last().is_none_or(|last| last != phase) {
            phases.push(phase.into());
        }
    };
    (options.progress(note), phases)
}

#[test]
fn a_stop_at_any_moment_is_an_error_and_leaves_no_trace() {
    let (surface, model) = (Surface::open("square").unwrap(), Model::default().nu(0.5).range(3.0));
    for choice in [Preconditioner::Direct, Preconditioner::Incomplete, Preconditioner::VCycle] {
        let (options, left) = with_countdown(Options::default().level(7).tol(1e-3).preconditioner(choice).threads(2));
        let draw =
            |sampler: &mut Sampler| sampler.sample(1, 0..2).map(|own| own.iter().map(Field::coefficients).collect());
        let mut sampler = Sampler::new(&surface, &model, &options).unwrap();
        let in_set_up = i64::MAX - left.swap(i64::MAX, Ordering::Relaxed);
        let expected: Vec<Vec<f64>> = draw(&mut sampler).unwrap();
        assert!(in_set_up > 10, "{choice} asks only {in_set_up} times in its set-up");
        // How often the caller is asked depends on the tasks that its thread happens to take.
        for polls in (0..6).map(|k| k * in_set_up / 12) {
            left.store(polls, Ordering::Relaxed);
            assert_eq!(Sampler::new(&surface, &model, &options).err(), Some(Error::Stopped), "{choice} after {polls}");
        }
        left.store(i64::MAX, Ordering::Relaxed);
        let mut sampler = Sampler::new(&surface, &model, &options).unwrap();
        let stopped_after = |polls: i64| {
            left.store(polls, Ordering::Relaxed);
            Some(draw(&mut sampler)).filter(|outcome| *outcome != Err(Error::Stopped))
        };
        let found: Vec<Vec<f64>> = (0..).find_map(stopped_after).unwrap().unwrap();
        // The cycle of incomplete factors learns its rate from the stopped calls, and then saves half a step.
        let allowed = if choice == Preconditioner::Incomplete { 1e-3 } else { 0.0 };
        let (found, expected) = (found.concat(), expected.concat());
        let squares = |values: &mut dyn Iterator<Item = f64>| values.map(|value| value * value).sum::<f64>().sqrt();
        let distance = squares(&mut found.iter().zip(&expected).map(|(a, b)| a - b));
        assert!(distance <= allowed * squares(&mut expected.iter().copied()), "{choice}: {distance}");
    }
}

#[test]
fn every_phase_is_reported_and_a_mesh_is_factorised_once() {
    let corners = Vec::from_iter((0..144).map(|k| [f64::from(k % 12), f64::from(k / 12), 0.0]));
    let faces = Vec::from_iter((0..132).filter(|k| k % 12 < 11).map(|k| [k, k + 1, k + 13, k + 12]));
    let (mesh, model) = (Surface::from_mesh(&corners, &faces).unwrap(), Model::default().nu(0.5).range(4.0).sigma(1.0));
    let (options, phases) = with_phases(Options::default().level(0).degree(1));
    let mut sampler = Sampler::new(&mesh, &model, &options).unwrap();
    assert!(sampler.warnings().iter().any(|warning| warning.contains("free edges")));
    sampler.sample(1, 0..1).unwrap();
    let phases = phases.lock().unwrap();
    for phase in ["checking the model", "factorising", "checking sigma", "drawing samples"] {
        assert_eq!(phases.iter().filter(|own| *own == phase).count(), 1, "{phases:?}");
    }
}

#[test]
fn files_keep_the_warnings_of_their_run() {
    let (folder, options) = (tempfile::tempdir().unwrap(), Options::default().level(3));
    let data = Observations::new([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0]], [80.0, 90.0], [0.1; 2]).unwrap();
    let model = Model::default().range(4.0).sigma(1.0).observe(data);
    let probed = EnsembleOptions::default().probes([[0.0, 0.0, 9.0]]);
    let samples = Ensemble::write(folder.path().join("a.h5"), &sphere(), &model, &options, &probed).unwrap();
    let modes =
        Ensemble::write_modes(folder.path().join("b.h5"), &sphere(), &model, &options, 3, Existing::Refuse).unwrap();
    for phrase in ["far from plausible", "expect a standard deviation"] {
        assert!([&samples, &modes].iter().all(|file| file.warnings().concat().contains(phrase)), "{phrase}");
    }
    assert_eq!(samples.warnings().len(), modes.warnings().len() + 1);
}

#[test]
fn messages_name_no_flags() {
    let (model, options) = (Model::default, || Options::default().level(2));
    let refusal = |model: Model, options: Options| Sampler::new(&sphere(), &model, &options).err().unwrap().to_string();
    let folder = tempfile::tempdir().unwrap();
    let write = |ensemble| Ensemble::write(folder.path().join("a.h5"), &sphere(), &model(), &options(), &ensemble);
    write(EnsembleOptions::default()).unwrap();
    let square = Sampler::new(&Surface::open("square").unwrap(), &model().sigma(1.0), &options()).unwrap();
    for message in [
        refusal(model().boundary(Boundary::Robin), options()),
        refusal(model(), options().sinc_nodes(3)),
        refusal(model(), options().noise(Noise::Sqrt).noise_level(3)),
        refusal(model(), options().level(19).preconditioner(Preconditioner::Direct)),
        refusal(model().beta(0.001), options().method(Method::Sinc)),
        write(EnsembleOptions::default()).unwrap_err().to_string(),
        write(EnsembleOptions::default().fields(false)).unwrap_err().to_string(),
        write(EnsembleOptions::default().first(7).existing(Existing::Resume)).unwrap_err().to_string(),
        square.warnings().concat(),
    ] {
        assert!(message.contains('`') && !message.contains("--") && !message.contains("-j"), "{message}");
    }
}

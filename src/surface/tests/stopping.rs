//! The making of a surface tells its phases, and stops in each.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::*;
use crate::surface::{locate, watch};

/// A square of 2 × 60 × 60 triangles, divided and split.
fn make(options: SurfaceOptions) -> Result<Surface> {
    let vertices = Vec::from_iter((0..61 * 61).map(|k| [f64::from(k % 61), f64::from(k / 61), 0.0]));
    let cells = (0..60 * 60).map(|k| k + k / 60);
    let faces = cells.flat_map(|k| [[k, k + 1, k + 62], [k, k + 62, k + 61]]);
    Surface::from_mesh_with(&vertices, faces, &options.patch_size(0.6).split(1))
}

#[test]
fn every_phase_is_told_and_a_stop_in_it_is_the_last_that_is_heard() {
    let told = Arc::new(Mutex::new(Vec::<String>::new()));
    let log = Arc::clone(&told);
    let listening = SurfaceOptions::default().progress(move |phase, share| {
        assert!((0.0..=1.0).contains(&share));
        log.lock().unwrap().push(phase.into());
    });
    make(listening.clone()).unwrap();
    let mut phases = std::mem::take(&mut *told.lock().unwrap());
    phases.sort();
    phases.dedup();
    for word in ["reading", "welding", "making", "measuring", "joining", "dividing", "splitting", "seams"] {
        assert!(phases.iter().any(|phase| phase.contains(word)), "{phases:?} lack {word}");
    }
    for phase in phases {
        let (log, last) = (Arc::clone(&told), phase.clone());
        let options = listening.clone().interrupt(move || log.lock().unwrap().last() == Some(&last));
        assert_eq!(make(options).unwrap_err(), Error::Stopped);
        assert_eq!(std::mem::take(&mut *told.lock().unwrap()).last(), Some(&phase));
    }
}

#[test]
fn the_caller_is_asked_in_proportion_to_the_work_and_not_kept() {
    let asked = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&asked);
    let surface =
        make(SurfaceOptions::default().interrupt(move || count.fetch_add(1, Ordering::Relaxed) == usize::MAX));
    assert!(asked.load(Ordering::Relaxed) > surface.as_ref().unwrap().patch_count() / 1000);
    assert_eq!(Arc::strong_count(&asked), 1);
}

#[test]
fn a_borrowed_test_and_a_search_for_points_stop_too() {
    let (answer, options) = (std::cell::Cell::new(true), SurfaceOptions::default());
    assert_eq!(Surface::open_interruptible("sphere", &options, || answer.get()).unwrap_err(), Error::Stopped);
    answer.set(false);
    let sphere = Surface::open_interruptible("sphere", &options, || answer.get()).unwrap();
    let search = || locate(&sphere, &[[1.0; 3]]).inspect(|_| panic!("the search went on"));
    assert_eq!(watch::interruptible(|| true, search), Err(Error::Stopped));
}

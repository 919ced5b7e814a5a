//! Seeded mutations of valid files: each is refused with a message, or gives a sound surface or finite points.
//!
//! `ISOFIELD_FUZZ_ROUNDS` raises the number of mutants of each format.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::surface::Locator;
use crate::surface::points::parse_points;

const WORDS: [&str; 24] = [
    "0",
    "1",
    "2",
    "3",
    "4",
    "5",
    "7",
    "26",
    "-1",
    "0.5",
    "1e-7",
    "1e-12",
    "1.00001",
    "1e-320",
    "1e29",
    "1e308",
    "nan",
    "-inf",
    "4294967295",
    "18446744073709551615",
    "",
    "é",
    "\"",
    "((",
];

fn mutate(bytes: &mut Vec<u8>, rng: &mut Xoshiro256PlusPlus) {
    let mut run = |belongs: fn(&u8) -> bool| {
        let at = rng.random_range(0..=bytes.len());
        let start = at + bytes[at..].iter().position(belongs).unwrap_or(0);
        let start = bytes[..start].iter().rposition(|byte| !belongs(byte)).map_or(0, |before| before + 1);
        start..start + bytes[start..].iter().take_while(|byte| belongs(byte)).count()
    };
    let [number, other_number] = [(); 2].map(|()| run(|byte| byte.is_ascii_digit() || b".-".contains(byte)));
    let [line, other_line] = [(); 2].map(|()| run(|&byte| byte != b'\n'));
    let at = rng.random_range(0..=bytes.len());
    let (range, replacement) = match rng.random_range(0..16) {
        0..5 => (number, WORDS.choose(rng).unwrap().as_bytes().to_vec()),
        5..10 => (number, bytes[other_number].to_vec()),
        10 => (line, Vec::new()),
        11 => (line.start..line.start, [&bytes[other_line], b"\n"].concat()),
        12 | 13 => (at..bytes.len().min(at + 1), vec![rng.random()]),
        14 => (at..bytes.len().min(at + rng.random_range(0..20)), Vec::new()),
        _ => (at..bytes.len(), Vec::new()),
    };
    bytes.splice(range, replacement);
}

fn fuzz(samples: &[Vec<u8>], check: impl Fn(&[u8])) {
    let rounds = std::env::var("ISOFIELD_FUZZ_ROUNDS").map_or(500, |rounds| rounds.parse().unwrap());
    for round in 0..rounds {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(round);
        let mut bytes = samples.choose(&mut rng).unwrap().clone();
        (0..rng.random_range(1..4)).for_each(|_| mutate(&mut bytes, &mut rng));
        assert!(catch_unwind(AssertUnwindSafe(|| check(&bytes))).is_ok(), "round {round}: {}", bytes.escape_ascii());
    }
}

fn check_surface(extension: &str, bytes: &[u8]) {
    match load(extension, bytes) {
        Err(error) => assert!(matches!(error, Error::Input(_))),
        Ok(surface) => {
            assert!(surface.area().is_normal() && surface.diameter().is_normal());
            assert!(surface.report().worst_aspect_ratio.is_finite());
            assert!(Locator::new(&surface).unwrap().nearest([0.3, 0.2, 0.1]).distance.is_finite());
            let stored = Surface::from_stored(&surface.to_geopdes()).unwrap();
            assert!(stored.patches() == surface.patches() && stored.topology() == surface.topology());
        }
    }
}

fn fuzz_surface(extension: &str, samples: &[Vec<u8>]) {
    fuzz(samples, |bytes| check_surface(extension, bytes));
}

fn fuzz_mesh(extension: &str) {
    let files = meshes::files().into_iter().chain(elements::files());
    let samples: Vec<_> = files.filter(|file| file.0 == extension).map(|file| file.1).collect();
    fuzz_surface(extension, &samples);
}

#[test]
fn geopdes() {
    let bricks =
        [([0.0, 2.0], [0.0, 1.0]), ([2.0, 1.0], [1.0, 2.0]), ([0.0, 1.0], [1.0, 2.0])].map(|(x, y)| rectangle(x, y));
    fuzz_surface(
        "dat",
        &[formats::GUTTER.into(), read::geopdes::write(&bricks, 0.0, None).replace("joined", "").into()],
    );
}

#[test]
fn gismo() {
    fuzz_surface(
        "xml",
        &[formats::CONE.into(), inputs::bytes("gismo-uniform-knots.xml"), inputs::bytes("gismo-base64-coefs.xml")],
    );
}

#[test]
fn bpd() {
    fuzz_surface("bpd", &[0, 1, 2].map(|level| formats::grids(level).into()));
}

#[test]
fn iges() {
    // Mutating the parameters before they are set in columns reaches beyond the check of the columns.
    let [bounded, face] = cad::other_faces();
    let samples = [cad::ENTITIES.into(), bounded.into(), face.into(), cad::iges(cad::ENTITIES).into()];
    fuzz(&samples, |bytes| {
        check_surface("igs", bytes);
        check_surface("igs", cad::iges(&String::from_utf8_lossy(bytes)).as_bytes());
    });
}

#[test]
fn step() {
    fuzz_surface("stp", &[cad::GUTTER.into(), inputs::bytes("step-triangulated-face.stp")]);
}

#[test]
fn obj() {
    fuzz_mesh("obj");
}

#[test]
fn off() {
    fuzz_mesh("off");
}

#[test]
fn ply() {
    fuzz_mesh("ply");
}

#[test]
fn stl() {
    fuzz_mesh("stl");
}

#[test]
fn tables() {
    let square = Surface::open("square").unwrap();
    fuzz(&points::TABLES.map(Vec::from), |bytes| {
        match parse_points(&named("csv"), bytes, &square).map(|table| table.nodes) {
            Ok(points) => assert!(!points.is_empty() && points.as_flattened().iter().all(|x| x.is_finite())),
            Err(message) => assert!(!message.is_empty()),
        }
    });
}

#[test]
fn msh() {
    fuzz_mesh("msh");
}

#[test]
fn vtk() {
    fuzz_mesh("vtk");
    fuzz_mesh("vtu");
}

#[test]
fn abaqus() {
    fuzz_mesh("inp");
}

#[test]
fn nastran() {
    fuzz_mesh("bdf");
}

#[test]
fn gifti() {
    fuzz_mesh("gii");
}

#[test]
fn freesurfer() {
    fuzz_mesh("pial");
}

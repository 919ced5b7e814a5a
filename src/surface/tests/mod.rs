//! Surfaces whose area and topology are known, written as patches and as files.

mod cad;
mod dividing;
mod elements;
mod formats;
mod fuzz;
mod inputs;
mod joining;
mod locating;
mod meshes;
mod points;
mod stopping;

use super::vector::{Point, distance, project, weighted};
use super::{Patch, SIDE_CORNERS, Side, Source, Surface, SurfaceOptions, Triangles, read};
use crate::{Error, Result};

/// A part that needs Gmsh is refused, with the cause.
fn load(extension: &str, bytes: impl AsRef<[u8]>) -> Result<Surface> {
    let source = source(extension, bytes, &SurfaceOptions::default())?;
    match source.trimmed() {
        Some(part) => Err(Error::Input(format!("Gmsh is needed: {}", part.cause()))),
        None => {
            let surface = source.build(&Default::default())?;
            let (whole, split) = (surface.with_triangles(Triangles::Whole)?, surface.settled()?);
            assert_consistent(&whole);
            assert_eq!((surface.patch_count(), surface.to_geopdes()), (split.patch_count(), split.to_geopdes()));
            Ok(split)
        }
    }
}

fn source(extension: &str, bytes: impl AsRef<[u8]>, options: &SurfaceOptions) -> Result<Source> {
    Source::new("file", || read::parse_surface(&named(extension), bytes.as_ref()), options)
}

fn named(extension: &str) -> std::path::PathBuf {
    format!("file.{extension}").into()
}

fn joined(patches: impl Into<Vec<Patch>>) -> Result<Surface> {
    Surface::from_patches("patches", patches.into())
}

fn rectangle([x0, x1]: [f64; 2], [y0, y1]: [f64; 2]) -> Patch {
    Patch::bilinear([[x0, y0, 0.0], [x1, y0, 0.0], [x0, y1, 0.0], [x1, y1, 0.0]])
}

fn mapped(patch: &Patch, map: impl Fn(Point) -> Point) -> Patch {
    Patch { net: patch.net.iter().map(|&point| weighted(map(project(point)), point[3])).collect(), ..patch.clone() }
}

/// Checks the number of patches, the Euler characteristic and the area, and then [`assert_consistent`].
#[track_caller]
fn assert_shape(surface: &Surface, patches: usize, euler: i64, area: f64) {
    assert_eq!((surface.patch_count(), surface.euler_characteristic()), (patches, euler));
    assert!((surface.area() / area - 1.0).abs() < 1e-9, "the area is {}, not {area}", surface.area());
    assert_consistent(surface);
}

/// Joined sides coincide in the stated direction and end at the stated vertices, and storing changes nothing.
#[track_caller]
fn assert_consistent(surface: &Surface) {
    let surface = &surface.settled().unwrap();
    let topology = surface.topology();
    let mut first_points = Vec::new();
    for (index, patch) in surface.patches().iter().enumerate() {
        for (side, corners) in SIDE_CORNERS.iter().enumerate() {
            let [start, end] = corners.map(|corner| topology.corners[index][corner]);
            let Side::Edge { edge, reversed } = topology.sides[index][side] else {
                assert_eq!(start, end);
                continue;
            };
            assert_eq!(topology.edges[edge as usize].ends, if reversed { [end, start] } else { [start, end] });
            let point = patch.side_point(side, if reversed { 0.7 } else { 0.3 });
            if edge as usize == first_points.len() {
                assert!(!reversed);
                first_points.push(point);
            }
            assert!(distance(point, first_points[edge as usize]) <= 2.0 * surface.assembly().tolerance);
        }
    }
    let stored = Surface::from_stored(&surface.to_geopdes()).unwrap();
    assert_eq!(stored.patches(), surface.patches());
    assert_eq!(stored.topology(), topology);
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, phrases: &[&str]) {
    let Err(Error::Input(message)) = result else { panic!("expected bad input, not {result:?}") };
    assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{message:?} lacks one of {phrases:?}");
}

#[track_caller]
fn assert_warns(surface: &Surface, phrases: &[&str]) {
    let is_it = |warning: &String| phrases.iter().all(|phrase| warning.contains(phrase));
    assert!(surface.warnings().iter().any(is_it), "{:?} lack {phrases:?}", surface.warnings());
}

/// A text as other systems and editors would save it.
fn saved_otherwise(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    vec![
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|c| u8::try_from(c).unwrap()).collect(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        format!("\n{}\x1a", text.replace('\n', "\n\n")).into(),
        text.replace("e-1", "D-1").into(),
    ]
}

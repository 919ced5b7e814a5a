//! Polygon meshes.

use super::*;

/// A pyramid over the square of side 6, of height 4, and with the area 96.
const VERTICES: [Point; 5] = [[0.0, 0.0, 0.5], [6.0, 0.0, 0.5], [6.0, 6.0, 0.5], [0.0, 6.0, 0.5], [3.0, 3.0, 4.5]];
const FACES: [&[u8]; 5] = [&[0, 3, 2, 1], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]];
const TRIANGLES: [[usize; 3]; 6] = [[0, 3, 2], [0, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]];

fn vertex_lines(before: &str, after: &str) -> String {
    VERTICES.map(|[x, y, z]| format!("{before}{x:e} {y:e} {z:e}{after}\n")).concat()
}

fn face_lines() -> String {
    FACES
        .map(|face| format!("{} {}\n", face.len(), face.iter().map(u8::to_string).collect::<Vec<_>>().join(" ")))
        .concat()
}

pub fn obj() -> String {
    format!(
        "g pyramid\n{}vn 0 0 1\nf 1/1/1 4/1/1 \\\n 3/1/1 2/1/1\nf 1//1 2//1 5//1\nf -4 -3 -1\nf 3 4 5\nf 4 1 5\n",
        vertex_lines("v ", "")
    )
}

pub fn off() -> String {
    format!("COFF\n5 5 8\n{}{}", vertex_lines("", " 1 0 0 1"), face_lines())
}

pub fn binary_off() -> Vec<u8> {
    let coordinates = VERTICES.as_flattened().iter().map(|&x| (x as f32).to_bits());
    let faces = FACES.into_iter().flat_map(|face| [&[face.len() as u8], face, &[0]].concat()).map(u32::from);
    b"OFF BINARY\n"
        .iter()
        .copied()
        .chain([5, 5, 8].into_iter().chain(coordinates).chain(faces).flat_map(u32::to_be_bytes))
        .collect()
}

pub fn text_stl() -> String {
    let vertex =
        |index: usize| format!("vertex {:e} {:e} {:e}\n", VERTICES[index][0], VERTICES[index][1], VERTICES[index][2]);
    let facets = TRIANGLES.map(|corners| {
        format!("facet normal nan 0 0\nouter loop\n{}endloop\nendfacet\n", corners.map(vertex).concat())
    });
    format!("solid base\n{}endsolid base\nSOLID\n{}ENDSOLID\n", facets[..2].concat(), facets[2..].concat())
}

pub fn binary_stl() -> Vec<u8> {
    let mut bytes = [format!("{:80}", "solid, though binary").as_bytes(), &6_u32.to_le_bytes()].concat();
    for corners in TRIANGLES {
        bytes.extend([0; 12]);
        bytes.extend(corners.iter().flat_map(|&index| VERTICES[index]).flat_map(|x| (x as f32).to_le_bytes()));
        bytes.extend([0; 2]);
    }
    bytes
}

fn ply_header(encoding: &str) -> String {
    format!(
        "ply\nformat {encoding} 1.0\ncomment Maß\nelement vertex 5\nproperty uchar quality(a)\nproperty double x\n\
         property double y\nproperty double z\nelement face 5\nproperty list uchar uchar vertex_indices\nend_header\n"
    )
}

pub fn text_ply() -> String {
    ply_header("ascii") + &vertex_lines("7 ", "") + &face_lines()
}

pub fn binary_ply(encoding: &str, encode: fn(f64) -> [u8; 8]) -> Vec<u8> {
    let vertices = VERTICES.map(|point| [&[7], point.map(encode).as_flattened()].concat());
    let faces = FACES.map(|face| [&[face.len() as u8], face].concat());
    [ply_header(encoding).into_bytes(), vertices.concat(), faces.concat()].concat()
}

/// Every format of the pyramid.
pub fn files() -> Vec<(&'static str, Vec<u8>)> {
    vec![
        ("obj", obj().into()),
        ("off", off().into()),
        ("off", binary_off()),
        ("stl", text_stl().into()),
        ("stl", binary_stl()),
        ("ply", text_ply().into()),
        ("ply", binary_ply("binary_little_endian", f64::to_le_bytes)),
        ("ply", binary_ply("binary_big_endian", f64::to_be_bytes)),
    ]
}

fn flat(vertices: &[[f64; 2]], faces: &[&str]) -> Surface {
    let vertices = vertices.iter().map(|[x, y]| format!("v {x} {y} 0\n"));
    load("obj", vertices.chain(faces.iter().map(|face| format!("f {face}\n"))).collect::<String>()).unwrap()
}

#[test]
fn every_format_gives_the_pyramid_and_refuses_a_part_of_it() {
    for (extension, bytes) in files() {
        let surface = load(extension, &bytes).unwrap();
        assert_shape(&surface, if extension == "stl" { 18 } else { 16 }, 2, 96.0);
        assert!(surface.is_closed() && surface.warnings().is_empty());
        assert_eq!(surface.report().welded_vertices, if extension == "stl" { 13 } else { 0 });
        assert_refused(load(extension, &bytes[..bytes.len() - if extension == "obj" { 3 } else { 9 }]), &[]);
    }
}

#[test]
fn wild_counts_and_indices_are_refused() {
    assert_refused(load("off", off().replace("5 5 8", "4000000000 5 8")), &["cut short"]);
    assert_refused(load("off", off().replace("5 5 8", "5 4 8")), &["line 12", "header"]);
    assert_refused(load("ply", text_ply().replace("face 5", "face 900000000000000")), &["face 6 of", "cut short"]);
    assert_refused(load("obj", obj().replace("f 3 4 5", "f 3 4 6")), &["face 4", "beyond the 5"]);
    assert_refused(load("obj", obj().replace("f 3 4 5", "f 0 4 5")), &["line 12", "from 1"]);
    let mut stl = binary_stl();
    stl[96..100].copy_from_slice(&f32::NAN.to_le_bytes());
    assert_refused(load("stl", &stl), &["vertex 1", "finite"]);
    stl[80..84].fill(0xff);
    assert_refused(load("stl", &stl), &["4294967295 triangles"]);
}

#[test]
fn vertices_that_differ_by_rounding_are_welded_but_tiny_faces_stay() {
    let corners =
        [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [1.0000001, 0.0], [2.0, 0.0], [2.0, 1.0], [0.9999999, 1.0]];
    let surface = flat(&corners, &["1 2 3 4", "5 6 7 8"]);
    assert_shape(&surface, 2, 1, 2.0);
    assert_eq!(surface.report().welded_vertices, 2);

    let rings: Vec<_> = (0..28).flat_map(|k| [[0.5_f64.powi(k), 0.0], [0.0, 0.5_f64.powi(k)]]).collect();
    let faces: Vec<_> = (0..27).map(|k| format!("{} {} {} {}", 2 * k + 1, 2 * k + 2, 2 * k + 4, 2 * k + 3)).collect();
    let graded = flat(&rings, &faces.iter().map(String::as_str).collect::<Vec<_>>());
    assert_shape(&graded, 27, 1, 0.5);
    assert!(graded.warnings().is_empty());
}

#[test]
fn useless_faces_are_dropped_and_leave_no_seam() {
    // Face 2 is a flat cap between the diagonal of face 1 and the two faces that halve it.
    let corners = [[0.0, 0.0], [2.0, 0.0], [2.0, 2.0], [0.0, 2.0], [1.0, 1.0]];
    let surface = flat(&corners, &["1 2 3", "1 3 5", "1 5 4", "5 3 4", "2 2 3", "3 2 1"]);
    assert_shape(&surface, 10, 1, 4.0);
    assert_eq!((surface.report().free_sides, surface.report().dropped_faces), (8, 3));
    assert_warns(&surface, &["no area", "face 2; face 5"]);
    assert_warns(&surface, &["repeat", "face 6"]);
    assert_warns(&surface, &["T-junction", "face 1"]);
}

#[test]
fn concave_faces_keep_their_area() {
    let dart = flat(&[[0.0, 0.0], [4.0, 0.0], [1.0, 1.0], [0.0, 4.0], [4.0, 4.0]], &["1 2 3 4", "2 5 4 3"]);
    assert_shape(&dart, 10, 1, 16.0);
    assert_warns(&dart, &["not convex", "face 1"]);
    let comb = [[0.0, 0.0], [3.0, 0.0], [3.0, 3.0], [2.0, 3.0], [2.0, 1.0], [1.0, 1.0], [1.0, 3.0], [0.0, 3.0]];
    assert_shape(&flat(&comb, &["1 2 3 4 5 6 7 8"]), 18, 1, 7.0);
}

#[test]
fn a_crack_is_named() {
    let corners = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [1.001, 0.0], [2.0, 0.0], [2.0, 1.0]];
    assert_warns(&flat(&corners, &["1 2 3 4", "5 6 7 3"]), &["seam", "face 1 and a side of face 2"]);
}

#[test]
fn the_report_names_faces_as_the_file_numbers_them() {
    let corners = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [6.0, 0.0], [6.0, 1.0]];
    let report = flat(&corners, &["1 1 2 2", "1 2 3 4", "2 5 6 3"]).report();
    let line = |label| report.lines.iter().find(|line| line.0 == label).unwrap().1.as_str();
    assert_eq!(line("patches"), "2, from the 3 faces of a mesh");
    assert_eq!(line("faces dropped"), "1");
    assert_eq!(line("worst patch"), "face 3, with an aspect ratio of 5.0 and 83.333% of the area");
}

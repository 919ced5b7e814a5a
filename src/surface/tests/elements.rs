//! Finite element meshes and brain surfaces. tests/python/test_meshes.py reads the files that other programs write.

use std::f64::consts::PI;
use std::io::Write;

use base64::Engine;

use super::*;
use crate::surface::mesh::{Kind, quad_places, triangle_places};
use crate::surface::vector::{cross, dot};
use crate::surface::{Element, Mesh};

/// A tetrahedron with three right angles, and its area.
const CORNERS: [Point; 4] = [[0.0; 3], [2.0, 0.0, 0.0], [0.0, 2.0, 0.0], [0.0, 0.0, 1.0]];
const AREA: f64 = 4.0 + 2.449_489_742_783_178;
const TRIANGLES: [[u32; 3]; 4] = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]];

const MSH_2: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n40 0 0 0\n7 2 0 0\n8 0 2 0\n9 0 0 1\n$EndNodes\n\
    $Elements\n4\n1 1 2 0 1 40 7\n2 2 2 0 1 40 7 8\n3 4 2 1 1 40 7 8 9\n4 4 2 2 1 40 7 8 9\n$EndElements\n\
    $NodeData\n1\n\"heat\"\n1\n0\n3\n0\n1\n4\n7 2\n40 1\n8 3\n9 4\n$EndNodeData\n";
const MSH_4: &str = "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n2 4 7 40\n1 1 1 1\n40\n0 0 0 0.5\n3 1 0 3\n7\n8\n9\n\
    2 0 0\n0 2 0\n0 0 1\n$EndNodes\n$Elements\n1 1 1 1\n3 1 4 1\n1 40 8 7 9\n$EndElements\n";
const VTK: &str = "# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 float\n0 0 0 2 0 0\n0 2 0 0 0 1\n\
    CELLS 2 8\n2 0 1\n4 0 1 2 3\nCELL_TYPES 2\n3 10\nPOINT_DATA 4\nSCALARS heat int\nLOOKUP_TABLE default\n1 2 3 4\n";
const VTU: &str = r#"<VTKFile type="UnstructuredGrid">
<UnstructuredGrid><Piece NumberOfPoints="4" NumberOfCells="1">
<Points><DataArray type="Float32" NumberOfComponents="3" format="ascii">0 0 0 2 0 0 0 2 0 0 0 1</DataArray></Points>
<Cells><DataArray type="Int32" Name="connectivity" format="ascii">0 1 2 3</DataArray>
<DataArray type="Int32" Name="offsets" format="ascii">4</DataArray>
<DataArray type="UInt8" Name="types" format="ascii">10</DataArray></Cells>
<PointData><DataArray type="Int8" Name="heat" format="ascii">1 2 3 4</DataArray></PointData>
</Piece></UnstructuredGrid></VTKFile>
"#;
/// The instance undoes the part's shift and quarter turn.
const INP: &str = "*Heading\n*Part, name=A\n*Node\n40, 0., 0., 5.\n7, 0., -2., 5.\n8, 2., , 5.\n** a remark\n9, 0., 0., 6.\n\
    *Element, type=C3D4H,\n elset=all\n1, 40, 7,\n 8, 9\n*Element, type=B31\n2, 7, 8\n*End Part\n*Assembly, name=B\n\
    *Instance, name=A-1, part=a\n0., 0., -5.\n0., 0., 3., 0., 0., 4., 90.\n*End Instance\n*End Assembly\n\
    *Node Output\nU\n";
/// System 5 is cylindrical, about the z axis of system 4, which is turned by a quarter.
const BDF: &str = "SOL 101\nCEND\nTITLE = a, b\nBEGIN BULK\n$ a remark\n\
GRID          40              0.      0.      0.\n\
GRID*                  7               5           .2+1             -90.+A\n*A                    0.\n\
GRID,8,4,20.-1,,0.\nGRID\t9\t\t0.\t0.\t1.D0\n\
CORD2R         4              0.      0.      0.      0.      0.      1.\n              0.      1.      0.\n\
CORD2C,5,4,0.,0.,0.,0.,0.,1.,+B\n+B,1.,0.,0.\nCBAR,2,1,7,8\nCTETRA         1       1      40       7       8       9\n\
ENDDATA\nGRID,9,,5.,5.,5.\n";

fn zlib(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn base64(bytes: &[u8]) -> String {
    base64::engine::general_purpose::STANDARD.encode(bytes)
}

fn coordinates(encode: fn(f32) -> [u8; 4]) -> Vec<u8> {
    CORNERS.as_flattened().iter().flat_map(|&x| encode(x as f32)).collect()
}

/// The points are said to expand to `length` bytes.
fn compressed_vtu(length: u32) -> String {
    let data = zlib(&coordinates(f32::to_le_bytes));
    let header = [1, length, 0, data.len() as u32].map(u32::to_le_bytes).concat();
    VTU.replace(r#""ascii">0 0 0 2 0 0 0 2 0 0 0 1"#, &format!(r#""binary">{}{}"#, base64(&header), base64(&data)))
        .replacen('>', r#" compressor="vtkZLibDataCompressor">"#, 1)
}

fn gifti() -> String {
    let columns: Vec<_> = (0..12).map(|k| TRIANGLES[k % 4][k / 4].to_string()).collect();
    format!(
        "<?xml version=\"1.0\"?>\n<!DOCTYPE GIFTI SYSTEM \"gifti.dtd\">\n<GIFTI>\n<DataArray Intent=\"NIFTI_INTENT_POINTSET\" \
         DataType=\"NIFTI_TYPE_FLOAT32\" Dim0=\"4\" Dim1=\"3\" Encoding=\"GZipBase64Binary\" Endian=\"BigEndian\">\
         <Data>{}</Data></DataArray>\n<DataArray Intent=\"NIFTI_INTENT_TRIANGLE\" DataType=\"NIFTI_TYPE_INT32\" Dim0=\"4\" \
         Dim1=\"3\" Encoding=\"ASCII\" ArrayIndexingOrder=\"ColumnMajorOrder\"><Data>{}</Data></DataArray>\n</GIFTI>\n",
        base64(&zlib(&coordinates(f32::to_be_bytes))),
        columns.join(" ")
    )
}

fn freesurfer() -> Vec<u8> {
    let faces = TRIANGLES.as_flattened().iter().flat_map(|corner| corner.to_be_bytes()).collect();
    [b"\xff\xff\xfecreated by a test\n\n\0\0\0\x04\0\0\0\x04".to_vec(), coordinates(f32::to_be_bytes), faces].concat()
}

fn binary_msh() -> Vec<u8> {
    let node = |k: usize| [&(k as u32 + 1).to_be_bytes(), CORNERS[k].map(f64::to_be_bytes).as_flattened()].concat();
    let element = [4_u32, 1, 0, 1, 1, 2, 3, 4].map(u32::to_be_bytes).concat();
    let (start, middle) =
        (b"$MeshFormat\n2.2 1 8\n\0\0\0\x01\n$EndMeshFormat\n$Nodes\n4\n", b"\n$EndNodes\n$Elements\n1\n");
    [&start[..], &[0, 1, 2, 3].map(node).concat(), middle, &element, b"\n$EndElements\n"].concat()
}

const TEXTS: [(&str, &str); 6] =
    [("msh", MSH_2), ("msh", MSH_4), ("vtk", VTK), ("vtu", VTU), ("inp", INP), ("bdf", BDF)];

/// Every format of the tetrahedron.
pub fn files() -> Vec<(&'static str, Vec<u8>)> {
    let others =
        [("vtu", compressed_vtu(48).into()), ("gii", gifti().into()), ("pial", freesurfer()), ("msh", binary_msh())];
    TEXTS.into_iter().map(|(extension, text)| (extension, text.into())).chain(others).collect()
}

fn mesh(extension: &str, bytes: &[u8]) -> Mesh {
    read::parse_mesh(&named(extension), bytes).unwrap().unwrap_or_else(|cause| panic!("{extension}: {cause}"))
}

#[test]
fn every_format_gives_the_tetrahedron_turned_outwards_and_its_nodes_in_order() {
    for (extension, bytes) in files() {
        let (surface, mesh) = (load(extension, &bytes).unwrap(), mesh(extension, &bytes));
        assert_shape(&surface, 12, 2, AREA);
        assert!(surface.warnings().is_empty(), "{:?}", surface.warnings());
        let jets = surface.patches().iter().map(|patch| patch.evaluate(0.5, 0.5));
        assert!(
            (jets.map(|jet| dot(jet.point, cross(jet.du, jet.dv))).sum::<f64>() - 2.0).abs() < 1e-12,
            "{extension}"
        );
        assert!(mesh.nodes.len() == 4 && mesh.nodes.iter().zip(CORNERS).all(|(&a, b)| distance(a, b) < 1e-14));
        assert!(mesh.arrays.is_empty() || mesh.array(Some("HEAT")) == Ok(&[1.0, 2.0, 3.0, 4.0]));
    }
    for (extension, text) in TEXTS {
        let mesh = mesh(extension, text.as_bytes());
        assert_eq!(mesh.node_numbers, (!extension.starts_with('v')).then(|| vec![40, 7, 8, 9]));
        assert_eq!(mesh.has_array("heat"), text.contains("heat"));
    }
}

#[test]
fn encodings_line_ends_and_letter_case_change_nothing() {
    for (extension, text) in TEXTS {
        let cases = [text.to_uppercase(), text.to_lowercase()].map(String::into_bytes);
        for bytes in saved_otherwise(text).into_iter().chain(cases) {
            assert_eq!(mesh(extension, &bytes).nodes, mesh(extension, text.as_bytes()).nodes);
            assert_shape(&load(extension, &bytes).unwrap(), 12, 2, AREA);
        }
    }
}

#[test]
fn errors_name_the_line_or_the_element() {
    let changed = |extension, text: &str, from, to| load(extension, text.replace(from, to));
    assert_refused(changed("msh", MSH_2, "7 2 0 0", "7 2 x 0"), &["line 7", "`x`"]);
    assert_refused(changed("msh", MSH_2, "$Nodes\n4", "$Nodes\n3"), &["line 8", "counts"]);
    assert_refused(changed("msh", MSH_4, "8 7 9", "8 7 6"), &["element 1", "node 6"]);
    assert_refused(changed("msh", MSH_4, "3 1 4 1", "3 1 29 1"), &["type 29", "order"]);
    assert_refused(changed("vtk", VTK, "4 0 1 2 3", "4 0 1 2 4"), &["cell 1", "point 4"]);
    assert_refused(changed("vtk", VTK, "POINTS 4", "POINTS 4000000000"), &["line 8"]);
    assert_refused(changed("vtu", VTU, ">10<", ">42<"), &["cell 0", "type 42", "Extract Surface"]);
    assert_refused(load("vtu", compressed_vtu(44)), &["line 3", "44 bytes"]);
    assert_refused(load("vtu", compressed_vtu(4_000_000_000)), &["line 3", "limit"]);
    assert_refused(changed("gii", &gifti(), "Dim0=\"4\"", "Dim0=\"400000000\""), &["line 4", "limit"]);
    assert_refused(changed("inp", INP, " 8, 9\n", " 8\n"), &["line 13", "element 1", "too few"]);
    assert_refused(changed("inp", INP, "B31", "U7"), &["line 13", "`U7`"]);
    assert_refused(changed("inp", INP, "*Heading", "*NGEN"), &["line 1", "NGEN"]);
    assert_refused(changed("bdf", BDF, "CORD2C,5,4", "CORD2C,5,5"), &["grid point 7", "cycle"]);
    assert_refused(changed("bdf", BDF, "20.-1", "2o."), &["line 9", "`2o.`"]);
    assert_refused(load("pial", &freesurfer()[..100]), &["byte 98", "cut short"]);
    assert_warns(&load("bdf", BDF.split("ENDDATA").next().unwrap()).unwrap(), &["cut short"]);
}

#[test]
fn decks_include_other_files_but_not_themselves() {
    let folder = tempfile::tempdir().unwrap();
    let open = |name: &str, text: &str| {
        std::fs::write(folder.path().join(name), text).unwrap();
        Surface::open(folder.path().join(name))
    };
    open("a b.inp", INP).and(open("bulk.dat", BDF)).unwrap();
    assert_shape(&open("main.inp", "*Include, input=\"a b.inp\"\n").unwrap(), 12, 2, AREA);
    assert_shape(&open("main.nas", "BEGIN BULK\nINCLUDE 'bu\n  lk.dat'\n").unwrap(), 12, 2, AREA);
    assert_refused(open("loop.inp", "*INCLUDE, INPUT=loop.inp\n"), &["cycle"]);
    assert_refused(open("lone.bdf", "INCLUDE 'gone.bdf'\n"), &["line 1", "gone.bdf"]);
}

/// A polynomial of each order is its own interpolant, so the patches must lie on its graph.
#[test]
fn curved_elements_are_their_patches_exactly() {
    for order in 2..=5 {
        let height = |x: f64, y: f64| (0.3 * x + 0.6 * y).powi(order as i32) + x * y;
        let node = |[i, j]: [usize; 2]| [i, j].map(|index| index as f64 / order as f64);
        let graph = |places: Vec<[usize; 2]>| {
            places.into_iter().map(node).map(|[x, y]| [x, y, height(x, y)]).collect::<Vec<_>>()
        };
        let (triangle, quad) =
            (graph(triangle_places(order).iter().map(|p| [p[1], p[2]]).collect()), graph(quad_places(order)));
        let mut elements = vec![(Kind::LagrangeTriangle, triangle.clone()), (Kind::LagrangeQuad, quad.clone())];
        if order == 2 {
            let centre = [1.0 / 3.0, 1.0 / 3.0, height(1.0 / 3.0, 1.0 / 3.0)];
            elements.extend([(Kind::Triangle7, [triangle, vec![centre]].concat()), (Kind::Quad8, quad[..8].to_vec())]);
        }
        for (kind, points) in elements {
            let nodes: Vec<_> = (0..points.len() as u32).collect();
            for patch in (Element { kind, nodes: &nodes }).patches(&points, crate::Triangles::Split) {
                let [x, y, z] = patch.evaluate(0.37, 0.81).point;
                assert!((z - height(x, y)).abs() < 1e-13, "{kind:?} of order {order}");
            }
        }
    }
}

/// Twelve sectors of a tube, whose outer and inner faces are curved: the straight ones would miss the area by 2%.
#[test]
fn nastran_orders_the_nodes_of_a_quadratic_hexahedron_in_its_own_way() {
    let number = |[r, a, z]: [usize; 3]| 1 + r + 3 * (z + 3 * (a % 24));
    let mut deck = String::from("CORD2C,1,,0.,0.,0.,0.,0.,1.\n,1.\n");
    for [r, a, z] in (0..216).map(|k| [k % 3, k / 9, k / 3 % 3]) {
        deck += &format!("GRID,{},1,{:?},{}.,{:?}\n", number([r, a, z]), 1.0 + r as f64 / 2.0, 15 * a, z as f64 / 2.0);
    }
    let (corners, middles) = ([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 0], [2, 1], [1, 2], [0, 1]]);
    for sector in 0..12 {
        let rings = [(corners, 0), (corners, 2), (middles, 0), (corners, 1), (middles, 2)];
        let nodes: Vec<_> =
            rings.iter().flat_map(|(ring, z)| ring.map(|[r, a]| number([r, 2 * sector + a, *z]).to_string())).collect();
        deck += &format!(
            "CHEXA,{},1,{}\n,{}\n,{}\n",
            sector + 1,
            nodes[..6].join(","),
            nodes[6..14].join(","),
            nodes[14..].join(",")
        );
    }
    let tube = load("bdf", deck).unwrap();
    assert_eq!((tube.patch_count(), tube.euler_characteristic(), tube.is_closed()), (48, 0, true));
    assert!((tube.area() / (12.0 * PI) - 1.0).abs() < 2e-4, "{}", tube.area());
}

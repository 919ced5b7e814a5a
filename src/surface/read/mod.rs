//! One reader for each file format, chosen by the file's extension.

mod abaqus;
mod bpd;
mod cad;
mod files;
mod frame;
mod freesurfer;
pub(super) mod geopdes;
mod gifti;
mod gismo;
mod iges;
pub(super) mod msh;
mod nastran;
mod numbered;
mod obj;
mod off;
mod ply;
mod rows;
mod step;
mod stl;
mod stream;
pub(super) mod table;
pub(super) mod text;
mod vtk;
mod xml;

use std::path::Path;

use super::assembly::Patches;
use super::mesh::Mesh;
use super::message::Parsed;
use cad::Cad;
pub(super) use cad::Part;
use files::Includes;
pub(super) use files::read_bytes;
use text::decode;

/// What a surface file holds.
pub(super) enum Contents {
    Patches(Patches),
    Mesh(Mesh),
    /// A part, and its patches if all its faces are untrimmed B-splines.
    Cad(Part, Option<Patches>),
}

pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// `None` if the file is in no format of meshes.
pub(super) fn parse_mesh(path: &Path, bytes: &[u8]) -> Option<Parsed<Mesh>> {
    let includes = &mut Includes::of(path);
    let mesh = match extension(path).as_str() {
        _ if freesurfer::has_mark(bytes) && !path.to_string_lossy().to_lowercase().ends_with(".stl") => {
            freesurfer::read(bytes)
        }
        "ply" => ply::read(bytes),
        "obj" => decode(bytes).and_then(|text| obj::read(&text)),
        "off" => off::read(bytes),
        "stl" => stl::read(bytes),
        "msh" | "msh2" | "msh4" => msh::read(bytes),
        "vtk" | "vtp" | "vtu" | "vts" => vtk::read(bytes),
        "inp" => abaqus::read(bytes, includes),
        "bdf" | "nas" | "blk" | "fem" => nastran::read(bytes, includes),
        "dat" if decode(bytes).is_ok_and(|text| nastran::has_cards(&text)) => nastran::read(bytes, includes),
        "gii" => gifti::read(bytes, includes),
        _ => return None,
    };
    Some(mesh.and_then(|mesh| Mesh { included: std::mem::take(&mut includes.paths), ..mesh }.checked()))
}

pub(super) fn parse_surface(path: &Path, bytes: &[u8]) -> Parsed<Contents> {
    if let Some(mesh) = parse_mesh(path, bytes) {
        return mesh.map(Contents::Mesh);
    }
    let cad = |cad| match cad {
        Cad::Tessellated(mesh) => mesh.checked().map(Contents::Mesh),
        Cad::Faces(part, patches) => Ok(Contents::Cad(part, patches)),
    };
    match (extension(path).as_str(), decode(bytes)) {
        ("dat" | "txt", text) => geopdes::read_file(&text?).map(Contents::Patches),
        ("xml", text) => gismo::read(&text?).map(Contents::Patches),
        ("bpd", text) => Ok(Contents::Patches(bpd::read(&text?)?.into())),
        ("igs" | "iges", text) => cad(iges::read(&text?)?),
        ("stp" | "step" | "p21", text) => cad(step::read(&text?)?),
        (_, Ok(text)) if text.trim_start().starts_with("# nurbs mesh") => geopdes::read_file(&text).map(Contents::Patches),
        _ => Err("its extension names no known format: .stp, .step, .igs, .iges (CAD); .dat or .txt (GeoPDEs), .xml \
                  (G+Smo), .bpd (patches); .stl, .obj, .off, .ply, .msh, .vtk, .vtp, .vtu, .inp, .bdf, .nas, .gii (meshes)"
            .into()),
    }
}

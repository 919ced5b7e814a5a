//! A run spoils none of its inputs, stores nothing that is spoilt, and refuses inputs that do not fit in memory.

use std::fmt::Write;

use isofield::{Ensemble, EnsembleOptions, Model, Options, Surface};

use crate::SMALL;
use crate::common::Folder;

#[test]
fn an_ensemble_that_lends_a_part_of_the_model_is_not_replaced() {
    let folder = Folder::default();
    folder.write("data.csv", "x,y,z,value\n0,0,1,2\n");
    let model = "--kappa @data.csv --sigma 1 --anisotropy 2 --direction -y,x,0 --observe data.csv";
    folder.run(&format!("sample sphere -j 1 {model} -n 2 -o e.h5")).succeeds();
    folder.undo("e.h5", &[1]);
    let before = folder.bytes("e.h5");
    let parts = [
        "--kappa @e.h5",
        "--sigma @./e.h5",
        "--anisotropy @e.h5 --direction 0,0,1",
        "--anisotropy 3 --direction @e.h5",
    ];
    for command in ["sample", "modes -n 1", "solve --rhs 1"] {
        let observe = ["sphere --observe e.h5".into()].into_iter().filter(|_| !command.starts_with("solve"));
        for input in parts.map(|part| format!("sphere {part}")).into_iter().chain(observe).chain(["e.h5".into()]) {
            folder.run(&format!("{command} {input} -j 1 --force -o e.h5")).fails(2, "is an input");
        }
    }
    assert!(folder.bytes("e.h5") == before);
    let own = "--kappa @e.h5 --sigma @e.h5 --anisotropy @e.h5 --direction @e.h5 --observe e.h5";
    assert_eq!(folder.run(&format!("sample e.h5 {own} --resume --json -o e.h5")).json()["drawn"], 1);
}

#[test]
fn rows_that_single_precision_cannot_hold_are_never_done() {
    let folder = Folder::default();
    for (name, sigma) in [("a.h5", "1e-60"), ("b.h5", "1e-41"), ("c.h5", "1e60")] {
        for more in ["", "--moments"] {
            let outcome = folder.run(&format!("{SMALL} --sigma {sigma} --f32 {more} --force -o {name}"));
            assert!(matches!(outcome.status, Some(1 | 2)) && outcome.stderr.contains("--f32"), "{}", outcome.stderr);
            assert_eq!(folder.count_done(name), 0);
        }
    }
    folder.run(&format!("{SMALL} --sigma 1e-30 --f32 -o d.h5")).succeeds();
}

#[test]
fn a_shape_that_stl_cannot_hold_is_refused() {
    let folder = Folder::default();
    folder.write("a.obj", "v 1e7 0 0\nv 10000001 0 0\nv 1e7 1 0\nf 1 2 3\n");
    folder.run("sample a.obj -j 2 -o a.h5").succeeds();
    folder.run("export a.h5 --displace -o a.stl").fails(2, "single precision");
    assert_eq!(folder.names(), ["a.h5", "a.obj"]);
}

#[test]
fn the_library_names_its_own_options() {
    let (folder, sphere) = (Folder::default(), Surface::open("sphere").unwrap());
    let ensemble = EnsembleOptions::default().moments(true).fields(false);
    let write =
        || Ensemble::write(folder.path("a.h5"), &sphere, &Model::default(), &Options::default().level(1), &ensemble);
    let file = write().unwrap();
    for error in
        [write().unwrap_err(), file.coefficients(0).unwrap_err(), file.basis().unwrap().mesh(Some(40)).err().unwrap()]
    {
        assert!(!error.to_string().contains("--"), "{error}");
    }
}

#[test]
fn under_any_limit_on_memory_a_surface_is_made_or_refused() {
    let (folder, side, mut mesh) = (Folder::default(), 200, String::new());
    (0..side * side).for_each(|k| writeln!(mesh, "v {} {} 0", k % side, k / side).unwrap());
    for k in (1..side * (side - 1)).filter(|k| k % side > 0) {
        writeln!(mesh, "f {k} {} {}\nf {k} {1} {}", k + 1, k + side + 1, k + side).unwrap();
    }
    folder.write("mesh.obj", &mesh);
    let run = |megabytes: u32, surface: &str| {
        let limit = format!("ulimit -v {}; export RAYON_NUM_THREADS=2", megabytes << 10);
        folder.shell(&format!("{limit}; isofield info {surface} -j 0 --threads 1"))
    };
    let least = (4..40).map(|step| 10 * step).find(|&limit| run(limit, "cube").status == Some(0)).unwrap();
    run(least + 500, "sphere --split 10").fails(2, "of memory");
    for surface in ["mesh.obj", "square --split 9", "cube --patch-size 0.005"] {
        for limit in (least..least + 200).step_by(25) {
            let outcome = run(limit, surface);
            let is_refused = outcome.status == Some(2) && outcome.stderr.contains("of memory");
            assert!(outcome.status == Some(0) || is_refused, "{surface} in {limit} MB: {}", outcome.stderr);
        }
    }
}

#[test]
fn compressed_data_are_counted_before_they_are_expanded() {
    let folder = Folder::default();
    let array = r#"Intent="NIFTI_INTENT_POINTSET" DataType="NIFTI_TYPE_FLOAT32" Dim0="80000000" Dim1="3""#;
    folder.write("a.gii", &format!(r#"<GIFTI><DataArray {array} Encoding="GZipBase64Binary"/></GIFTI>"#));
    folder.shell("ulimit -v 1000000; isofield info a.gii").fails(2, "expanding its data needs");
}

//! Resuming, merging and reading ensemble files.

use isofield::{Ensemble, EnsembleOptions, Existing, Model, Options, Surface};

use crate::common::{Folder, assert_close, open};
use crate::{SAME, SMALL};

#[test]
fn resume_starts_afresh_then_draws_only_what_is_missing() {
    let folder = Folder::default();
    folder.run(&format!("{SMALL} --first 3 -n 40 --resume -o a.h5")).succeeds();
    let whole = folder.fields("a.h5");
    folder.undo("a.h5", &[0, 17, 18, 39]);
    assert!(
        Ensemble::open(folder.path("a.h5")).unwrap().coefficients(17).unwrap_err().to_string().contains("sample 20")
    );
    let info = folder.run("info a.h5 --json").json();
    assert_eq!([&info["done"], &info["samples"]], [36, 40]);
    assert!(info["resume_command"].as_str().unwrap().ends_with("--first 3 -n 40 -o a.h5 --resume"));

    let on_its_own_surface = SMALL.replace("sphere", "a.h5");
    assert_eq!(folder.run(&format!("{on_its_own_surface} --resume --json -o a.h5")).json()["drawn"], 4);
    folder.fields("a.h5").iter().zip(&whole).for_each(|(row, expected)| assert_close(row, expected, SAME));
    let finished = folder.bytes("a.h5");
    assert_eq!(folder.run(&format!("{SMALL} --resume --json -o a.h5")).json()["drawn"], 0);
    assert!(folder.bytes("a.h5") == finished);
}

#[test]
fn resume_names_what_differs_and_leaves_the_file_alone() {
    let folder = Folder::default();
    folder.write("p.csv", "x,y,z\n0,0,1\n");
    folder.write("q.csv", "x,y,z\n0,1,0\n");
    let command = format!("{SMALL} --seed 1 -n 2 --probes p.csv --resume -o a.h5");
    folder.run(&command).succeeds();
    folder.undo("a.h5", &[1]);
    let before = folder.bytes("a.h5");
    for (old, new, phrase) in [
        ("--kappa 1", "--kappa 2", "kappa is 1.0 in the file but 2.0 here"),
        ("--beta 0.75", "--beta 0.8", "beta is 0.75"),
        ("--seed 1", "--seed 2", "seed is 1"),
        ("--seed 1", "--sigma 1", "sigma is not given"),
        ("--seed 1", "--noise-level 3", "noise_level is 2"),
        ("--seed 1", "--moments", "--moments is off"),
        ("--seed 1", "--first 1", "--first is 0"),
        ("-n 2", "-n 1", "number of samples is 2"),
        ("-n 2", "--record a=max(u)", "the list of records is [] in the file but [a=max(u)] here"),
        ("-j 2", "-j 3", "level is 2"),
        ("sphere", "cube", "the surface is sphere"),
        ("p.csv", "q.csv", "probe 1"),
    ] {
        folder.run(&command.replace(old, new)).fails(2, phrase);
    }
    assert!(folder.bytes("a.h5") == before);
}

#[test]
fn merged_parts_equal_one_run_in_fields_probes_and_moments() {
    let folder = Folder::default();
    folder.write("p.csv", "lat,lon\n10,20\n-50,170\n");
    for (name, range) in [("whole", "-n 25"), ("a", "-n 1"), ("b", "--first 1 -n 17"), ("c", "--first 18 -n 7")] {
        folder.run(&format!("{SMALL} --seed 5 {range} --moments --probes p.csv -o {name}.h5")).succeeds();
    }
    let parts = ["a.h5", "b.h5", "c.h5"].map(|name| folder.bytes(name));
    assert!(folder.run("merge c.h5 a.h5 -o ac.h5").succeeds().stderr.contains("samples 1 to 17"));
    folder.run("merge b.h5 ac.h5 -o merged.h5").succeeds();
    assert!(parts == ["a.h5", "b.h5", "c.h5"].map(|name| folder.bytes(name)));
    assert_eq!(folder.read::<u64>("merged.h5", "samples/index"), Vec::from_iter(0..25));
    assert_eq!((folder.count_done("merged.h5"), folder.read::<u64>("merged.h5", "moments/count")), (25, vec![25]));
    for dataset in ["samples/coefficients", "probes/values", "moments/mean", "moments/variance", "moments/points"] {
        assert_close(&folder.read("merged.h5", dataset), &folder.read("whole.h5", dataset), SAME);
    }
}

#[test]
fn merge_refuses_other_models_overlaps_and_unfinished_parts() {
    let folder = Folder::default();
    for (name, options) in [
        ("a", "--seed 1 -n 2"),
        ("overlap", "--seed 1 --first 1 -n 2"),
        ("seed", "--seed 2 --first 2"),
        ("sigma", "--seed 1 --first 2 --sigma 2"),
        ("unfinished", "--seed 1 --first 2 -n 2"),
    ] {
        folder.run(&format!("{SMALL} {options} -o {name}.h5")).succeeds();
    }
    folder.undo("unfinished.h5", &[0]);
    let names = folder.names();
    for (arguments, phrase) in [
        ("overlap.h5 -o m.h5", "both hold sample 1"),
        ("a.h5 -o m.h5", "both hold sample 0"),
        ("seed.h5 -o m.h5", "seed is 1 in a.h5 but 2 in seed.h5"),
        ("sigma.h5 -o m.h5", "sigma"),
        ("unfinished.h5 -o m.h5", "1 of 2 samples"),
        ("missing.h5 -o m.h5", "missing.h5"),
        ("-o seed.h5", "exists"),
        ("--force -o a.h5", "is an input"),
    ] {
        folder.run(&format!("merge a.h5 {arguments}")).fails(2, phrase);
    }
    assert_eq!(folder.names(), names);
}

#[test]
fn cut_changed_and_newer_files_are_refused() {
    let folder = Folder::default();
    folder.run(&format!("{SMALL} -n 2 -o a.h5")).succeeds();
    let bytes = folder.bytes("a.h5");
    for length in [8, 700, bytes.len() / 2, bytes.len() - 1] {
        std::fs::write(folder.path("cut.h5"), &bytes[..length]).unwrap();
        folder.run("info cut.h5").fails(2, "cut.h5 is damaged");
    }
    for (attribute, value, phrase) in
        [("level", 3, "has the shape"), ("level", 99, "range"), ("format_version", 4, "update")]
    {
        std::fs::write(folder.path("b.h5"), &bytes).unwrap();
        open(&folder.path("b.h5"), hdf5::OpenMode::ReadWrite).attr(attribute).unwrap().write_scalar(&value).unwrap();
        folder.run("info b.h5").fails(2, phrase);
    }
}

#[test]
fn the_library_writes_what_the_program_does() {
    let folder = Folder::default();
    folder.run(&format!("{SMALL} --seed 9 -n 3 -o program.h5")).succeeds();
    let (sphere, model) = (Surface::open("sphere").unwrap(), Model::default().beta(0.75).kappa(1.0));
    let write = |ensemble: EnsembleOptions| {
        Ensemble::write(folder.path("library.h5"), &sphere, &model, &Options::default().level(2).tol(1e-8), &ensemble)
    };
    let ensemble = write(EnsembleOptions::default().seed(9).samples(3)).unwrap();
    assert_eq!(ensemble.coefficients(2).unwrap(), folder.fields("program.h5")[2]);
    assert!(ensemble.coefficients(3).is_err() && write(EnsembleOptions::default()).is_err());
    assert_eq!(write(EnsembleOptions::default().existing(Existing::Resume)).unwrap().done(), [true; 3]);
}

/// The file was written by the first release, and is never to be written again.
#[test]
fn a_file_of_version_1_opens_whole() {
    let folder = Folder::default();
    std::fs::write(folder.path("old.h5"), include_bytes!("../data/version-1.h5")).unwrap();
    let (ensemble, fields) = (Ensemble::open(folder.path("old.h5")).unwrap(), folder.fields("old.h5"));
    assert_eq!((ensemble.indices(), ensemble.done()), (&[4, 5, 6][..], &[true; 3][..]));
    assert!((ensemble.surface().area() - 6.0).abs() < 1e-12);
    (0..3).for_each(|row| assert_eq!(ensemble.coefficients(row).unwrap(), fields[row]));

    folder.write("points.csv", "x,y,z\n0.25,0.5,1\n0,0.125,0.75\n");
    folder.run("eval old.h5 --points points.csv -o values.h5").succeeds();
    assert_close(&folder.read("values.h5", "values"), &folder.read("old.h5", "probes/values"), 1e-12);
    folder.run("merge old.h5 -o copy.h5").succeeds();
    folder.shell(folder.run("info old.h5 --json").json()["command"].as_str().unwrap()).succeeds();
    for dataset in ["samples/coefficients", "probes/values", "moments/mean", "moments/variance"] {
        assert_close(&folder.read("copy.h5", dataset), &folder.read("old.h5", dataset), 1e-14);
        assert_close(&folder.read("old-again.h5", dataset), &folder.read("old.h5", dataset), SAME);
    }
}

//! `--resume` with more samples than the file has.

use crate::common::{Folder, assert_close, open};
use crate::{SAME, SMALL};

#[test]
fn an_extended_file_equals_one_that_was_drawn_at_once() {
    let folder = Folder::default();
    folder.write("p.csv", "x,y,z\n0,0,1\n0,1,0\n");
    let (moments, fields) = (["moments/mean", "moments/variance", "moments/count"], ["samples/coefficients"]);
    for (contents, datasets) in [("--moments --no-fields", &moments[..]), ("--f32", &fields), ("--moments", &moments)] {
        let command =
            format!("{SMALL} --seed 2 --first 5 --probes p.csv --record a=max(u) --record b=mean(u) {contents}");
        folder.run(&format!("{command} -n 50 --force -o whole.h5")).succeeds();
        folder.run(&format!("{command} -n 7 --force -o a.h5")).succeeds();
        let first = folder.read::<f64>("a.h5", "records/a");
        let undone = if contents == "--f32" { vec![2, 6] } else { Vec::new() };
        undone.iter().for_each(|&row| folder.undo("a.h5", &[row]));
        let drawn =
            |count| folder.run(&format!("{command} -n {count} --resume --json -o a.h5")).json()["drawn"].clone();
        assert_eq!([drawn(30), drawn(50), drawn(50)], [23 + undone.len(), 20, 0]);
        assert_eq!(folder.read::<f64>("a.h5", "records/a")[..2], first[..2]);
        for dataset in
            ["samples/index", "samples/done", "probes/values", "records/a", "records/b"].iter().chain(datasets)
        {
            assert_close(&folder.read("a.h5", dataset), &folder.read("whole.h5", dataset), SAME);
        }
        assert!(folder.read::<f64>("a.h5", "samples/accuracy").iter().all(|&accuracy| accuracy > 0.0));
    }
}

#[test]
fn the_old_rows_leave_no_hole() {
    let folder = Folder::default();
    for options in ["-n 300 -o a.h5", "-n 301 --resume -o a.h5", "-n 302 --resume -o a.h5", "-n 302 -o whole.h5"] {
        folder.run(&format!("{SMALL} --record a=max(u) {options}")).succeeds();
    }
    assert!(4 * folder.bytes("a.h5").len() < 5 * folder.bytes("whole.h5").len());
}

#[test]
fn what_a_user_has_added_stays() {
    let folder = Folder::default();
    folder.run(&format!("{SMALL} -n 3 --record a=max(u) -o a.h5")).succeeds();
    let (file, before) = (open(&folder.path("a.h5"), hdf5::OpenMode::ReadWrite), folder.fields("a.h5"));
    file.new_dataset_builder().with_data(&[1.5; 3000]).create("records/mine").unwrap();
    file.new_attr::<i32>().create("study").unwrap().write_scalar(&7).unwrap();
    drop(file);
    folder.run(&format!("{SMALL} -n 20 --record a=max(u) --resume -o a.h5")).succeeds();
    assert_eq!((&folder.fields("a.h5")[..3], folder.count_done("a.h5")), (&before[..], 20));
    assert_eq!(folder.read::<f64>("a.h5", "records/mine"), [1.5; 3000]);
    assert_eq!(
        open(&folder.path("a.h5"), hdf5::OpenMode::Read).attr("study").unwrap().read_scalar::<i32>().unwrap(),
        7
    );
}

#[test]
fn files_of_earlier_versions_are_extended() {
    let folder = Folder::default();
    for old in [&include_bytes!("../data/version-1.h5")[..], include_bytes!("../data/version-2.h5")] {
        std::fs::write(folder.path("a.h5"), old).unwrap();
        let (info, before) = (folder.run("info a.h5 --json").json(), folder.fields("a.h5"));
        let command = info["command"].as_str().unwrap().replace(&format!(" -n {} ", before.len()), " -n 20 ");
        if let Some(name) = info["attributes"]["probes_name"].as_str() {
            let points = folder.read::<f64>("a.h5", "probes/points");
            let lines = points.chunks(3).map(|point| format!("{:?},{:?},{:?}\n", point[0], point[1], point[2]));
            folder.write(name, &format!("x,y,z\n{}", String::from_iter(lines)));
        }
        folder.shell(&format!("{command} --force && {} --resume", command.replace("a-again", "a"))).succeeds();
        assert_close(&folder.fields("a.h5").concat(), &folder.fields("a-again.h5").concat(), 1e-3);
    }
}

#[test]
fn a_refused_extension_changes_nothing() {
    let folder = Folder::default();
    folder.run(&format!("{SMALL} -n 3 --first 18446744073709551000 -o a.h5")).succeeds();
    let before = folder.bytes("a.h5");
    folder.run(&format!("{SMALL} -n 1000 --resume -o a.h5")).fails(2, "past the end");
    folder.shell(&format!("ulimit -f 400; isofield {SMALL} -n 600 --resume -o a.h5")).fails(2, "a file of their own");
    assert!(folder.bytes("a.h5") == before && folder.names() == ["a.h5"]);
}

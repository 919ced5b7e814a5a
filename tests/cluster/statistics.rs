//! What is stored beside the fields holds through ranks, resumes and merges.

use isofield::{Ensemble, EnsembleOptions, Method, Model, Options, Surface};

use crate::SAME;
use crate::common::{Folder, assert_close, open};
use crate::launch::start;

#[test]
fn probes_and_moments_see_the_transform() {
    let folder = Folder::default();
    folder.write("p.csv", "x,y,z\n0,0,1\n0.6,-0.8,0\n");
    // At degree 1 the coefficients are the values at the nodes.
    let command = "sample sphere -j 2 -p 1 --kappa 2 --tol 1e-8 --seed 1 --moments --probes p.csv";
    folder.run(&format!("{command} -n 40 -o plain.h5")).succeeds();
    let part = |first: u64| format!("{command} --transform exp(u)+z --no-fields --first {first} -n 20 -o {first}.h5");
    start(&folder, 4, 2, &part(0)).wait().succeeds();
    folder.run(&part(20)).succeeds();
    folder.run("merge 0.h5 20.h5 -o a.h5").succeeds();

    let (fields, nodes) = (folder.fields("plain.h5"), folder.read::<f64>("a.h5", "moments/points"));
    let mean = |node: usize| fields.iter().map(|row| row[node].exp()).sum::<f64>() / 40.0 + nodes[3 * node + 2];
    assert_close(&folder.read("a.h5", "moments/mean"), &Vec::from_iter((0..fields[0].len()).map(mean)), SAME);
    let probes =
        folder.rows("plain.h5", "probes/values").into_iter().flat_map(|row| [row[0].exp() + 1.0, row[1].exp()]);
    assert_close(&folder.read("a.h5", "probes/values"), &Vec::from_iter(probes), SAME);

    folder.run(&format!("{command} --no-fields --resume -o 0.h5")).fails(2, "transform is exp(u)+z");
    start(&folder, 2, 2, &format!("{command} --transform log(z+0.9) -o b.h5")).wait().fails(2, "guard it");
    assert_eq!(folder.count_done("b.h5"), 0);
}

#[test]
fn a_missed_tolerance_is_recorded_and_told_again() {
    let folder = Folder::default();
    let command = "sample cube -j 1 --beta 0.75 --kappa 2 --seed 1 --method sinc --sinc-nodes 4 -n 3";
    let reached = folder.run(&format!("{command} --json -o a.h5")).json()["accuracy"].as_f64().unwrap();
    assert!(reached > 1e-3 && folder.read::<f64>("a.h5", "samples/accuracy") == [reached; 3]);
    assert!(folder.run(&format!("{command} --resume -o a.h5")).succeeds().stderr.contains("the accuracy reached"));

    // The first release wrote neither of these.
    folder.run(&format!("{command} --first 3 -o old.h5")).succeeds();
    let file = open(&folder.path("old.h5"), hdf5::OpenMode::ReadWrite);
    ["samples/accuracy", "samples/writer"].into_iter().for_each(|name| file.unlink(name).unwrap());
    drop(file);
    folder.undo("old.h5", &[1]);
    start(&folder, 2, 2, &format!("{command} --resume -o old.h5")).wait().succeeds();
    folder.run("merge old.h5 a.h5 -o all.h5").succeeds();
    let all = Ensemble::open(folder.path("all.h5")).unwrap();
    assert_eq!([all.accuracy(2), all.accuracy(3), all.worst_accuracy()], [Some(reached), None, Some(reached)]);
    assert!(all.warnings()[0].contains("3 of the 6 rows"));

    let (cube, model) = (Surface::open("cube").unwrap(), Model::default().beta(0.75).kappa(2.0));
    let options = Options::default().level(3).method(Method::Sinc).sinc_nodes(4);
    let written = Ensemble::write(folder.path("b.h5"), &cube, &model, &options, &EnsembleOptions::default()).unwrap();
    assert!(written.warnings().iter().any(|warning| warning.contains("the accuracy reached")));
}

#[test]
fn records_and_maps_have_the_same_bits_for_any_partition() {
    let folder = Folder::default();
    let records = "--record a=integral(exp(u)*x) --record b=mean(u>0) --record c=min(u+z) --no-fields --moments";
    for space in ["torus --split 2 -j 1 -p 1", "sphere -j 3 -p 3"] {
        let command = format!("sample {space} --beta 0.75 --kappa 2 --tol 1e-8 --seed 1 {records}");
        folder.run(&format!("{command} -n 20 --threads 2 --force -o one.h5")).succeeds();
        start(&folder, 3, 3, &format!("{command} -n 20 --threads 1 --force -o three.h5")).wait().succeeds();
        folder.run(&format!("{command} -n 3 --force -o a.h5")).succeeds();
        start(&folder, 4, 2, &format!("{command} -n 12 --resume -o a.h5")).wait().succeeds();
        folder.run(&format!("{command} --first 12 -n 8 --force -o b.h5")).succeeds();
        folder.run("merge b.h5 a.h5 --force -o merged.h5").succeeds();
        for dataset in ["records/a", "records/b", "records/c", "space/dof_map", "moments/points", "moments/mean"] {
            assert_eq!(folder.read::<f64>("three.h5", dataset), folder.read::<f64>("one.h5", dataset), "{dataset}");
            assert_close(&folder.read("merged.h5", dataset), &folder.read("one.h5", dataset), SAME);
        }
    }
}

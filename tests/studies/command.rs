//! What `study` does with its folder, and what it refuses.

use crate::common::Folder;

#[test]
fn results_are_replaced_only_on_request() {
    let folder = Folder::default();
    folder.write("convergence.csv", "mine");
    folder.run("study convergence -j 1 -p 1 -o .").fails(2, "--force");
    assert_eq!((folder.names().len(), folder.bytes("convergence.csv")), (1, b"mine".to_vec()));
    folder.run("study convergence -j 1 -p 1 -o . --force").succeeds();
    assert_eq!(folder.names(), ["convergence.csv", "convergence.png", "convergence.txt"]);
    folder.run("study sinc -o convergence.csv").fails(2, "cannot be made a folder");
}

#[test]
fn senseless_requests_are_refused_at_once() {
    let folder = Folder::default();
    for (arguments, phrase) in [
        ("convergence torus", "unit sphere"),
        ("convergence -p 0", "from 1 to 6"),
        ("sqrt -p 0", "from 1 to 6"),
        ("sqrt -j 4294967295", "from 0 to 20"),
        ("preconditioner -j 19", "would fit"),
        ("fields -j 19", "would fit"),
        ("sinc -p 2,3", "one degree"),
        ("splitting --sinc-nodes 1", "at least 4"),
        ("sinc --seed 1", "no effect"),
    ] {
        folder.run(&format!("study {arguments} -o .")).fails(2, phrase);
    }
    assert!(folder.names().is_empty());
}

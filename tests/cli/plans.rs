//! Plans: their memory, and what happens when they turn out wrong.

use crate::common::{Folder, assert_close, open, wait_until};

#[test]
fn info_and_sample_have_one_plan() {
    let (folder, case) =
        (Folder::default(), "sphere -j 6 --beta 0.75 --kappa 10 -n 64 --preconditioner direct --threads 1 --json");
    let estimates = ["unlimited", "330000"].map(|limit| {
        let [info, sample] = ["info", "sample --force -o a.h5"].map(|command| {
            folder.shell(&format!("ulimit -v {limit}; isofield {command} {case}")).json()["memory_bytes"].clone()
        });
        assert_eq!(info, sample);
        info.as_u64().unwrap()
    });
    assert!(estimates[1] < estimates[0]);
}

#[test]
fn under_any_limit_a_run_finishes_or_is_refused_beforehand() {
    let (folder, mut statuses) = (Folder::default(), Vec::new());
    for (limit, threads) in [150, 175, 200, 240, 290, 400].into_iter().flat_map(|limit| [(limit, 1), (limit + 10, 2)]) {
        let run = format!("isofield sample sphere -j 6 --beta .75 -n 17 --threads {threads} --force -o a.h5");
        let outcome = folder.shell(&format!("ulimit -v {limit}000; {run}"));
        statuses.push(outcome.status);
        // Below some limit the system cannot load the program.
        if ![Some(0), Some(127)].contains(&outcome.status) {
            outcome.fails(2, "`ulimit -v` allows");
        }
    }
    assert_eq!(statuses[10..], [Some(0); 2]);
}

#[test]
fn the_estimate_holds_the_peak() {
    let folder = Folder::default();
    for case in [
        "sphere -j 6 --beta 0.75 -n 17 --preconditioner direct",
        "sphere -j 7 --beta 0.75 --tol 1e-3 -n 17 --preconditioner incomplete",
        "torus -j 6 --beta 1.5 --tol 1e-3 -n 17 --moments --preconditioner v-cycle",
        "cube --split 6 -j 0 -p 1 --sigma 1",
    ] {
        let summary = folder.run(&format!("sample {case} --force -o a.h5 --json")).json();
        let [estimate, peak] = ["memory_bytes", "peak_memory_bytes"].map(|key| summary[key].as_f64().unwrap());
        assert!(peak <= estimate && estimate < 1.8 * peak, "{case}: {estimate:e} for {peak:e}");
    }
}

#[test]
fn auto_sees_a_jump_in_the_range() {
    let summary = Folder::default().run("sample square -j 6 -p 4 --range if(x+0.7*y>0.5,1,1e-4) -o a.h5 --json").json();
    assert_eq!(summary["preconditioner"], "direct");
}

#[test]
fn a_solver_that_is_far_slower_than_planned_hands_over_and_the_file_says_so() {
    // The plan's few points miss this spot.
    let (folder, case) =
        (Folder::default(), "sample square -j 6 -p 4 --range if((x-0.3)^2+(y-0.3)^2<0.01,1e-4,0.3) --seed 1");
    let outcome = folder.run(&format!("{case} -o a.h5 --json"));
    assert!(outcome.stderr.contains("`v-cycle` took more than") && outcome.stderr.contains("`direct` has taken over"));
    assert_eq!(outcome.json()["preconditioner"], "direct");
    let recorded = open(&folder.path("a.h5"), hdf5::OpenMode::Read).attr("chosen_preconditioner").unwrap();
    assert_eq!(recorded.read_scalar::<hdf5::types::VarLenUnicode>().unwrap().as_str(), "direct");
    folder.run(&format!("{case} --preconditioner direct -o b.h5")).succeeds();
    assert_close(&folder.fields("a.h5")[0], &folder.fields("b.h5")[0], 1e-5);
}

#[test]
fn a_change_to_double_precision_is_reported() {
    let case =
        "sample square -j 5 -p 6 --anisotropy 1e6 --direction 1,0.6,0 --kappa 0.1 --preconditioner direct -o a.h5";
    assert!(Folder::default().run(case).succeeds().stderr.contains("in double precision has taken over"));
}

#[test]
fn a_stop_in_the_set_up_leaves_nothing() {
    let folder = Folder::default();
    let process = folder.start("sample sphere -j 8 --beta 0.75 --preconditioner direct -n 32 --tol 1e-3 -o a.h5");
    wait_until("the output is locked", || !folder.names().is_empty());
    folder.shell(&format!("kill -TERM {}", process.id())).succeeds();
    assert_eq!((process.wait().status, folder.names()), (Some(75), Vec::new()));
}

#[test]
fn single_precision_refuses_a_field_that_it_cannot_hold() {
    let folder = Folder::default();
    for sigma in ["1e-60", "1e60"] {
        folder.run(&format!("sample sphere -j 2 --sigma {sigma} --f32 -o a.h5")).fails(2, "--f32 cannot hold");
    }
    assert!(folder.names().is_empty());
}

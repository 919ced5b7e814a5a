//! The result does not depend on how the ranks divide the work.

use crate::SAME;
use crate::common::{Folder, assert_close};
use crate::launch::mpirun;

const MODEL: &str = "--beta 0.75 --kappa 2 --tol 1e-8 --seed 7";
const DATASETS: [&str; 4] = ["samples/coefficients", "probes/values", "moments/mean", "moments/variance"];

fn folder_with_points() -> Folder {
    let folder = Folder::default();
    folder.write("p.csv", "x,y,z\n1,0.7,0.7\n-1,0.6,-0.8\n0.7,-1,0.7\n-0.7,0.7,1\n");
    folder
}

#[test]
fn a_skewed_patch_on_one_rank_alone_changes_no_bit() {
    let folder = Folder::default();
    folder.write("ribbon.dat", include_str!("../law/surfaces/ribbon.dat"));
    let command = "sample ribbon.dat -j 4 --beta 0.75 --kappa 2 --tol 1e-4 --seed 7 -n 16 --json";
    let alone = folder.run(&format!("{command} -o alone.h5")).json();
    let spread = mpirun(&folder, &format!("-n 3 isofield {command} --ranks-per-field 3 -o a.h5")).wait().json();
    assert_eq!(spread["iterations"], alone["iterations"]);
    assert!(
        folder.read::<f64>("a.h5", "samples/coefficients") == folder.read::<f64>("alone.h5", "samples/coefficients")
    );
}

#[test]
fn spreading_the_patches_changes_no_bit() {
    for problem in [
        "sphere -j 3 -n 2",
        "drilled-cube -j 2 -p 1 -n 16 --preconditioner v-cycle",
        "drilled-cube -j 3 -n 2 --preconditioner incomplete",
        "torus -j 2 -p 3 -n 2 --preconditioner direct",
        "sphere -j 1 --preconditioner bpx-diag --noise sqrt",
        "torus -j 1 --preconditioner bpx-ssor",
    ] {
        let folder = folder_with_points();
        let command =
            format!("sample {problem} --beta 0.75 --kappa 2 --tol 1e-4 --seed 7 --moments --probes p.csv --json");
        let alone = folder.run(&format!("{command} -o alone.h5")).json();
        for ranks in [1, 2, 3, 4, 7] {
            let threads = 1 + usize::from(ranks == 2);
            let line =
                format!("-n {ranks} isofield {command} --ranks-per-field {ranks} --threads {threads} --force -o a.h5");
            let summary = mpirun(&folder, &line).wait().json();
            assert_eq!(summary["ranks_per_field"], alone["patches"].as_u64().unwrap().min(ranks));
            assert_eq!(summary["iterations"], alone["iterations"]);
            assert_eq!(summary["communication"]["bytes"].as_u64().unwrap() > 0, ranks > 1);
            assert_eq!(folder.done("a.h5"), folder.done("alone.h5"));
            for dataset in DATASETS {
                let same = folder.read::<f64>("a.h5", dataset) == folder.read::<f64>("alone.h5", dataset);
                assert!(same, "{dataset} of {problem} differs on {ranks} ranks");
            }
        }
    }
}

#[test]
fn spreading_the_subdomains_of_a_mesh_changes_no_bit() {
    let folder = folder_with_points();
    folder.write("mesh.obj", &crate::mesh::bumpy(70, true));
    for problem in [
        "--beta 0.75 --kappa 3 --tol 1e-4 -n 16",
        "--triangles whole --beta 1.5 --kappa 0.5 --tol 1e-9 -n 2",
        "-j 0 -p 1 --kappa 2+x --boundary dirichlet --tol 1e-9 -n 2",
    ] {
        let command = format!("sample mesh.obj {problem} --seed 7 --moments --probes p.csv --json --force");
        folder.run(&format!("{command} --threads 1 -o alone.h5")).succeeds();
        for (ranks, threads) in [(1, 3), (2, 2), (5, 1)] {
            let line = format!("-n {ranks} isofield {command} --ranks-per-field {ranks} --threads {threads} -o a.h5");
            assert_eq!(mpirun(&folder, &line).wait().json()["ranks_per_field"], ranks);
            for dataset in DATASETS {
                let same = folder.read::<f64>("a.h5", dataset) == folder.read::<f64>("alone.h5", dataset);
                assert!(same, "{dataset} of {problem} differs on {ranks} ranks");
            }
        }
    }
}

#[test]
fn groups_share_the_samples_with_any_number_of_ranks() {
    let folder = folder_with_points();
    let command = format!("sample sphere -j 1 {MODEL} -n 53 --moments --probes p.csv --json --force");
    folder.run(&format!("{command} -o alone.h5")).succeeds();
    for (ranks, option, groups) in [(2, "", 2), (3, "--ranks-per-field 1", 3), (7, "--ranks-per-field 2", 3)] {
        let summary = mpirun(&folder, &format!("-n {ranks} isofield {command} {option} -o a.h5")).wait().json();
        assert_eq!([&summary["sample_groups"], &summary["drawn"]], [groups, 53]);
        assert_eq!(folder.count_done("a.h5"), 53);
        for dataset in DATASETS {
            assert_close(&folder.read("a.h5", dataset), &folder.read("alone.h5", dataset), SAME);
        }
    }
}

#[test]
fn groups_share_the_shifts_of_few_samples() {
    let folder = Folder::default();
    for (problem, ranks, option, groups) in [
        ("square --method sinc --sinc-nodes 40", 3, "", 3),
        ("sphere --method sinc --sinc-nodes 40", 4, "--ranks-per-field 2", 2),
        ("square --method sinc --sinc-nodes 40 --noise sqrt --preconditioner bpx-diag", 3, "", 3),
        ("sphere -n 2", 4, "--ranks-per-field 1", 2),
    ] {
        let command = format!("sample {problem} -j 2 {MODEL} --moments --json --force");
        folder.run(&format!("{command} -o alone.h5")).succeeds();
        let summary = mpirun(&folder, &format!("-n {ranks} isofield {command} {option} -o a.h5")).wait().json();
        assert_eq!(summary["shift_groups"], groups);
        for dataset in ["samples/coefficients", "moments/mean"] {
            assert_close(&folder.read("a.h5", dataset), &folder.read("alone.h5", dataset), SAME);
        }
    }
}

#[test]
fn solve_and_the_exact_covariance_are_distributed_too() {
    let folder = folder_with_points();
    for (command, pointer) in [
        ("solve sphere -j 2 --beta 0.5 --kappa 1 --rhs sqrt(3)*y --exact y --json", "/l2_error"),
        ("info drilled-cube -j 1 --kappa 1 --points p.csv --json", "/covariance/0/3"),
    ] {
        let answers = [folder.run(command), mpirun(&folder, &format!("-n 3 isofield {command}")).wait()];
        let [alone, shared] = answers.map(|outcome| outcome.json().pointer(pointer).unwrap().as_f64().unwrap());
        assert_close(&[shared], &[alone], 1e-12);
    }
}

#[test]
fn an_error_on_all_ranks_or_on_some_ends_the_job_with_one_message() {
    let folder = Folder::default();
    let run = |line: &str| mpirun(&folder, line).wait();
    folder.write("taken.h5", "");
    run("-n 3 isofield sample sphere --colour red -o a.h5").fails(2, "--colour");
    run("-n 3 isofield sample sphere -o taken.h5").fails(2, "taken.h5 exists");
    run("-n 1 isofield sample sphere -o a.h5 : -n 2 isofield sample lost.dat -o a.h5").fails(2, "lost.dat");
    assert!(!folder.path("a.h5").exists());
}

#[test]
fn ranks_that_see_different_files_write_to_neither() {
    let folder = Folder::default();
    let command = "sample sphere -j 1 --kappa 1 --seed 1 -n 4 -o out.h5";
    folder.shell(&format!("mkdir a b; cd a; isofield {command}")).succeeds();
    folder.undo("a/out.h5", &[1, 2]);
    folder.shell("cp a/out.h5 b").succeeds();
    let before = folder.bytes("a/out.h5");
    for option in ["--force", "--resume"] {
        let rank = format!("isofield {command} --ranks-per-field 2 {option}");
        mpirun(&folder, &format!("-n 1 --wdir a {rank} : -n 1 --wdir b {rank}")).wait().fails(2, "not the same file");
        assert!(folder.bytes("a/out.h5") == before && folder.bytes("b/out.h5") == before);
    }
}

#[test]
fn ranks_that_read_different_inputs_are_refused() {
    let folder = folder_with_points();
    folder.write("q.csv", "x,y,z\n1,0,0\n");
    for (first, second, what) in [
        ("sphere", "cube", "surface"),
        ("sphere --sigma 1", "sphere --sigma 2", "model"),
        ("cube --probes p.csv", "cube --probes q.csv", "samples, probes or records"),
    ] {
        let rank = |own: &str| format!("-n 1 isofield sample {own} -j 1 --kappa 1 -o a.h5");
        mpirun(&folder, &format!("{} : {}", rank(first), rank(second))).wait().fails(2, &format!("the same {what}"));
    }
}

#[test]
fn the_plan_names_the_split_that_uses_idle_ranks() {
    let folder = Folder::default();
    let run = |options: &str| {
        mpirun(&folder, &format!("-n 7 isofield sample sphere {MODEL} {options} --force -o a.h5")).wait()
    };
    let plan = run("-j 2").succeeds().stderr;
    let hint = plan.lines().find_map(|line| line.strip_prefix("hint")?.split_once(" would")).unwrap().0.trim();
    assert!(plan.contains("1 rank idle") && hint.starts_with("--split 1 -j 1"), "{plan}");
    let plan = run(hint).succeeds().stderr;
    assert!(plan.contains("7 ranks per field") && !plan.contains("idle"), "{plan}");
}

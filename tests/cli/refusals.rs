//! Bad arguments and bad outputs get one clear error, and harm nothing.

use crate::SMALL;
use crate::common::Folder;

#[test]
fn bad_options_are_refused_and_leave_no_file() {
    let folder = Folder::default();
    for (options, phrase) in [
        ("--beta 1 --nu 1", "not both"),
        ("--kappa 1 --range 1", "not both"),
        ("--kappa -1", "positive"),
        ("--kappa 1+", "--kappa"),
        ("--beta nan", "beta"),
        ("--tol 1", "tolerance"),
        ("-p 0", "degree"),
        ("-j 99", "level"),
        ("-j 19", "would fit"),
        ("-j 7 -n 1000000000", "disk"),
        ("-n 0", "number of samples"),
        ("-n 2 --first 18446744073709551615", "--first"),
        ("--threads 0", "threads"),
        ("--ranks-per-field 2", "the job has 1 rank"),
        ("--resume --force", "cannot be used with"),
        ("--no-fields", "store nothing"),
        ("--direction 1,0,0", "--anisotropy"),
        ("--anisotropy 4", "direction"),
        ("--method spectral", "rational, sinc"),
        ("--probes nowhere.csv", "nowhere.csv"),
    ] {
        folder.run(&format!("sample sphere {options} -o a.h5")).fails(2, phrase);
    }
    folder.run("sample nowhere.dat -o a.h5").fails(2, "nowhere.dat");
    assert!(folder.names().is_empty());
}

#[test]
fn a_limit_on_memory_or_file_size_is_met_with_what_would_fit() {
    let folder = Folder::default();
    folder.shell("ulimit -v 1500000; isofield sample sphere -j 12 --threads 1 -o a.h5").fails(2, "`ulimit -v`");
    folder.shell(&format!("ulimit -f 1000; isofield {SMALL} -n 100000 -o a.h5")).fails(2, "samples would fit");
    assert!(folder.names().is_empty());
}

#[test]
fn an_existing_file_is_replaced_only_by_force_and_never_if_it_is_an_input() {
    let folder = Folder::default();
    let points = "x,y,z\n0,0,1\n";
    folder.write("a.h5", "notes");
    folder.write("points.csv", points);
    std::os::unix::fs::symlink("points.csv", folder.path("link.h5")).unwrap();
    folder.run(&format!("{SMALL} -o a.h5")).fails(2, "--resume to finish it or --force");
    folder.run(&format!("{SMALL} --resume -o a.h5")).fails(2, "not an ensemble file");
    folder.run("sample sphere -j 19 --force -o a.h5").fails(2, "memory");
    folder.run(&format!("{SMALL} --probes points.csv --force -o link.h5")).fails(2, "is an input");
    assert_eq!([folder.bytes("a.h5"), folder.bytes("points.csv")], [&b"notes"[..], points.as_bytes()]);
    folder.run(&format!("{SMALL} --force -o a.h5")).succeeds();
    assert_eq!(folder.done("a.h5"), [true]);
    assert_eq!(folder.names(), ["a.h5", "link.h5", "points.csv"]);
}

#[test]
fn an_unwritable_output_is_named() {
    let folder = Folder::default();
    folder.write("file", "");
    std::fs::create_dir(folder.path("folder")).unwrap();
    for (output, phrase) in [
        ("missing/a.h5", "create the folder missing"),
        ("file/a.h5", "cannot write file/a.h5"),
        ("folder", "not an ordinary file"),
        ("new/", "no name for a file"),
    ] {
        folder.run(&format!("{SMALL} --force -o {output}")).fails(2, phrase);
    }
    assert_eq!(folder.names(), ["file", "folder"]);
}

#[test]
fn several_tasks_without_mpi_between_them_do_not_run_as_copies() {
    let folder = Folder::default();
    folder.shell(&format!("export SLURM_STEP_NUM_TASKS=4; isofield {SMALL} -o a.h5")).fails(2, "srun --mpi=pmix");
    folder.shell(&format!("export SLURM_NTASKS=4 SLURM_PROCID=0; isofield {SMALL} -o a.h5")).succeeds();
}

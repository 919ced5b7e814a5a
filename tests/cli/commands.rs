//! What the commands print and write when all goes well.

use std::process::{Command, Stdio};

use crate::common::{Folder, PROGRAM, assert_close};
use crate::{SAME, SMALL};

#[test]
fn sample_states_its_plan_and_summarises_in_json() {
    let folder = Folder::default();
    let outcome = folder.run("sample sphere -j 2 -p 3 --nu 0.5 --range 0.2 -n 3 --first 7 --json -o a.h5");
    for phrase in ["κ = 10,", "ν = 0.5,", "range = 0.2", "218 coefficients", "of memory", "of disk", "does not resolve"]
    {
        assert!(outcome.stderr.contains(phrase), "`{phrase}` is missing from: {}", outcome.stderr);
    }
    let (stderr, summary) = (outcome.stderr.clone(), outcome.json());
    assert!(stderr.contains(&format!("seed {}", summary["seed"])));
    assert_eq!(summary["dofs"], 6 * 6 * 6 + 2);
    assert!(summary["shifts"].as_u64().unwrap() > 1 && summary["iterations"][0].as_u64().unwrap() > 0);
    assert!(["setup", "solve", "output"].iter().all(|part| summary["seconds"][part].as_f64().unwrap() > 0.0));
    assert!(summary["peak_memory_bytes"].as_u64().unwrap() > 1_000_000);
    assert_eq!(folder.read::<u64>("a.h5", "samples/index"), [7, 8, 9]);
    assert_eq!((folder.count_done("a.h5"), folder.names()), (3, vec!["a.h5".to_owned()]));
}

#[test]
fn a_sample_depends_on_its_seed_and_index_alone() {
    let folder = Folder::default();
    for arguments in ["--seed 1 -n 20 -o all.h5", "--seed 1 --first 18 -o one.h5", "--seed 1 -n 20 --f32 -o f32.h5"] {
        folder.run(&format!("{SMALL} {arguments}")).succeeds();
    }
    let all = folder.fields("all.h5");
    assert_close(&folder.fields("one.h5")[0], &all[18], SAME);
    assert_eq!(
        folder.read::<f32>("f32.h5", "samples/coefficients"),
        all.concat().iter().map(|&x| x as f32).collect::<Vec<_>>()
    );
    let seeds = ["a", "b"].map(|name| folder.run(&format!("{SMALL} --json -o {name}.h5")).json()["seed"].clone());
    assert_ne!(seeds[0], seeds[1]);
    assert_ne!(folder.fields("a.h5"), folder.fields("b.h5"));
}

#[test]
fn solve_meets_an_exact_solution_and_writes_one_row() {
    let folder = Folder::default();
    let summary =
        folder.run("solve sphere -j 3 -p 3 --beta 0.5 --kappa 1 --rhs -sqrt(3)*y --exact -y --json -o u.h5").json();
    assert!((1e-9..1e-4).contains(&summary["l2_error"].as_f64().unwrap()), "{summary}");
    assert_eq!(folder.done("u.h5"), [true]);
    assert!(folder.run("solve cube -j 1 --kappa 1 --rhs 1 --exact 1").succeeds().stdout.starts_with("L2 error"));
    assert_eq!(folder.names(), ["u.h5"]);
}

#[test]
fn info_describes_a_surface_and_what_a_run_on_it_needs() {
    let folder = Folder::default();
    let info = folder.run("info drilled-cube -j 1 -p 1 --json").json();
    assert_eq!([&info["patches"], &info["euler_characteristic"], &info["dofs"]], [48, -8, 48 * 4 - 8]);
    assert_eq!(info["closed"], true);
    let area = 24.0 + 4.5 * std::f64::consts::PI - 6.0 * 2f64.sqrt();
    assert!((info["area"].as_f64().unwrap() - area).abs() < 1e-6);
    let huge = folder.run("info sphere -j 20 --json").json();
    assert!(huge["memory_bytes"].as_f64().unwrap() > 8.0 * huge["dofs"].as_f64().unwrap());
    assert!(folder.run("info square").succeeds().stdout.contains("free sides"));
}

#[test]
fn info_gives_the_covariance_of_the_series_on_the_sphere() {
    let folder = Folder::default();
    folder.write("points.csv", "x,y,z\n0,0,1\n0,0,-1\n");
    let info = folder.run("info sphere -j 3 -p 3 --beta 2 --kappa 1 --points points.csv --json").json();
    let series = |sign: f64| {
        let term = |l: i32| f64::from(2 * l + 1) * sign.powi(l) / f64::from(1 + l * (l + 1)).powi(4);
        (0..200).map(term).sum::<f64>() / (4.0 * std::f64::consts::PI)
    };
    let found = [&info["standard_deviation"][1], &info["covariance"][0][1]].map(|value| value.as_f64().unwrap());
    assert_close(&found, &[series(1.0).sqrt(), series(-1.0)], 1e-5);
}

#[test]
fn the_command_that_info_shows_repeats_the_run_bit_for_bit() {
    let folder = Folder::default();
    folder.write("my points.csv", "x,y,z\n0.3,0.4,0\n");
    for command in [
        "sample square -j 2 -p 1 --nu 0.7 --range '0.5 + x/3' --sigma '1+y' --anisotropy 3 --direction '-1,max(x,y),0' \
         --boundary dirichlet --noise-level 3 --first 5 -n 2 --probes 'my points.csv' --moments --f32",
        "sample torus -j 1 --beta 0.6 --method sinc --sinc-nodes 5 --splitting plain --preconditioner v-cycle --tol 1e-3",
        "solve cube -j 1 --beta 0.3 --rhs '-x * z'",
    ] {
        folder.shell(&format!("rm -f a.h5 a-again.h5; isofield {command} -o a.h5")).succeeds();
        let info = folder.run("info a.h5 --json").json();
        assert_eq!(info["done"], info["samples"]);
        folder.shell(info["command"].as_str().unwrap()).succeeds();
        assert_eq!(folder.fields("a-again.h5"), folder.fields("a.h5"));
        assert_eq!(folder.run("info a-again.h5 --json").json()["attributes"], info["attributes"]);
    }
}

#[test]
fn help_has_examples_and_completions_know_the_choices() {
    let folder = Folder::default();
    for command in ["", "sample", "solve", "info", "merge"] {
        assert!(folder.run(&format!("{command} --help")).succeeds().stdout.contains("Example"), "{command}");
    }
    let script = folder.run("completions bash").succeeds().stdout;
    assert!(script.contains("--ranks-per-field") && script.contains("v-cycle"));
}

#[test]
fn closed_output_streams_do_no_harm() {
    let folder = Folder::default();
    for arguments in ["info sphere".into(), "completions zsh".into(), format!("{SMALL} --json -o a.h5")] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = Command::new(PROGRAM);
        command.args(arguments.split(' ')).current_dir(folder.path("")).stdin(Stdio::null());
        assert_eq!(command.stderr(writer.try_clone().unwrap()).stdout(writer).status().unwrap().code(), Some(0));
    }
    assert_eq!(folder.done("a.h5"), [true]);
}

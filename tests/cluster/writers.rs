//! Two jobs cannot write one file unnoticed, and a dead job does not stand in the way.

use std::time::Duration;

use crate::ENDLESS;
use crate::common::{Folder, Process, wait_until};
use crate::launch::send;

const QUICK: &str = "sample cube -j 1 -p 1 --kappa 1 --resume -o a.h5";

fn running_job(folder: &Folder) -> Process {
    let job = folder.start(&format!("{ENDLESS} -o a.h5"));
    wait_until("a row is done", || folder.count_done("a.h5") > 0);
    job
}

fn foreign_lock(beat: u32) -> String {
    format!("process 4242 on node17\nanother kernel\n0123456789abcdef\n{beat}\n")
}

#[test]
fn a_live_job_keeps_its_file_even_while_it_is_suspended() {
    let folder = Folder::default();
    let job = running_job(&folder);
    folder.run(&format!("{ENDLESS} --force -o a.h5")).fails(2, &format!("another job (process {}", job.id()));
    folder.run(&QUICK.replace("a.h5", "b.h5")).succeeds();
    folder.write("p.csv", "x,y,z\n0,0,0\n");
    folder.run("eval b.h5 --points p.csv --force -o a.h5").fails(2, "a job is writing");
    send(libc::SIGSTOP, job.id());
    std::os::unix::fs::symlink("a.h5", folder.path("link.h5")).unwrap();
    folder.run(&format!("{ENDLESS} --resume -o link.h5")).fails(2, "another job");
    assert!(folder.run("info a.h5 --json").json()["done"].as_u64().unwrap() > 0);
    send(libc::SIGUSR1, job.id());
    send(libc::SIGCONT, job.id());
    assert_eq!(job.wait().status, Some(75));
}

#[test]
fn a_lock_from_another_host_holds_while_it_beats_and_no_longer() {
    let folder = Folder::default();
    folder.write("a.h5.isofield-lock", &foreign_lock(0));
    let mut rival = folder.start(QUICK);
    for beat in (1..).take_while(|_| !rival.has_ended()) {
        folder.write("next", &foreign_lock(beat));
        std::fs::rename(folder.path("next"), folder.path("a.h5.isofield-lock")).unwrap();
        std::thread::sleep(Duration::from_millis(100));
    }
    rival.wait().fails(2, "process 4242 on node17");
    folder.run(QUICK).succeeds();
    assert_eq!(folder.names(), ["a.h5"]);
}

#[test]
fn a_job_that_loses_its_lock_stops_and_says_so() {
    let folder = Folder::default();
    let job = running_job(&folder);
    folder.write("next", &foreign_lock(0));
    std::fs::rename(folder.path("next"), folder.path("a.h5.isofield-lock")).unwrap();
    job.wait().fails(1, "another job has taken over a.h5");
    assert!(folder.bytes("a.h5.isofield-lock").starts_with(b"process 4242"));
}

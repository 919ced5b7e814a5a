//! Kills, stops, suspensions and takeovers at random moments, on changing numbers of ranks, in a file that is extended
//! meanwhile. It takes minutes:
//!
//!     FAULTS=1000 SEED=1 cargo test --release --test cluster stress -- --ignored --nocapture

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::SAME;
use crate::common::{Folder, Process, assert_close, wait_until};
use crate::launch::{ranks_of, send, start, suspend};
use crate::writers::{LOCK, is_saving};

/// At degree 1 the coefficients are the values at the nodes, so the test can form any moments itself.
const PROBLEM: &str = "sample cube -j 2 -p 1 --beta 0.75 --kappa 1 --tol 1e-8 --seed 5 --threads 1 --probes p.csv \
                       --record peak=max(u)";
const CONTENTS: [&str; 4] = ["--moments", "--moments --no-fields", "", "--moments"];
/// The ranks and the ranks per field. Most jobs are one process, which starts much faster.
const SIZES: [(usize, usize); 4] = [(2, 1), (2, 2), (3, 3), (4, 2)];
const SHARE_OF_MPI: f64 = 0.25;
const SHARE_OF_EXTENSIONS: f64 = 0.4;
/// An unbroken run takes about so long, which is some fifteen faults.
const SECONDS: f64 = 1.2;

struct Trial {
    folder: Folder,
    /// The samples that the file is to have by now.
    rows: usize,
    fields: Vec<Vec<f64>>,
    probes: Vec<Vec<f64>>,
    peaks: Vec<Vec<f64>>,
    random: Xoshiro256PlusPlus,
    /// Jobs that are suspended and have lost the lock, with their ranks.
    suspended: Vec<(Process, Vec<u32>)>,
    done: Vec<bool>,
    tally: BTreeMap<&'static str, usize>,
}

#[test]
#[ignore = "takes minutes"]
fn stress() {
    let setting = |name: &str, default: u64| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let mut trial = Trial::new(setting("SEED", 1));
    let mut left = setting("FAULTS", 1000);
    for contents in CONTENTS.into_iter().cycle() {
        while left > 0 && !trial.is_finished() {
            left -= u64::from(trial.fault(contents));
            trial.check(contents);
        }
        trial.finish(contents);
        if left == 0 {
            break;
        }
    }
    println!("{:#?}", trial.tally);
}

impl Trial {
    fn new(seed: u64) -> Self {
        let folder = Folder::default();
        folder.write("p.csv", "x,y,z\n0,0,1\n1,0.3,-0.2\n");
        let trial = folder.run(&format!("{PROBLEM} -n 320 --json -o trial.h5")).json();
        let rows = 320.0 * SECONDS / trial["seconds"]["solve"].as_f64().unwrap();
        folder.run(&format!("{PROBLEM} -n {} -o whole.h5", rows.clamp(500.0, 20_000.0).round())).succeeds();
        Self {
            fields: folder.fields("whole.h5"),
            probes: folder.rows("whole.h5", "probes/values"),
            peaks: folder.rows("whole.h5", "records/peak"),
            folder,
            rows: 0,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            suspended: Vec::new(),
            done: Vec::new(),
            tally: BTreeMap::new(),
        }
    }

    fn is_finished(&self) -> bool {
        self.done.len() == self.fields.len() && self.done.iter().all(|&done| done)
    }

    fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }

    /// Resumes the file and strikes the job. Tells whether that was still running.
    fn fault(&mut self, contents: &str) -> bool {
        let size = SIZES[self.random.random_range(0..SIZES.len())];
        let (ranks, per_field) = if self.random.random_bool(SHARE_OF_MPI) { size } else { (1, 1) };
        let lock = |folder: &Folder| std::fs::read_to_string(folder.path(LOCK)).unwrap_or_default();
        if self.done.iter().all(|&done| done) || self.random.random_bool(SHARE_OF_EXTENSIONS) {
            self.rows = self.fields.len().min(self.rows + self.random.random_range(1..self.fields.len() / 3));
        }
        let (former, command) = (lock(&self.folder), format!("{PROBLEM} -n {} {contents} --resume -o a.h5", self.rows));
        let aims_at_copy = (1..self.rows).contains(&self.done.len()) && self.random.random_bool(0.3);
        let mut job = start(&self.folder, ranks, per_field, &command);
        if ranks > 1 || self.random.random_bool(0.9) {
            wait_until("the job has the lock", || job.has_ended() || lock(&self.folder) != former);
        }
        // The copy is brief too.
        let has_draft = |folder: &Folder| folder.names().iter().any(|name| name.contains("-draft-"));
        let (began, pause) = (Instant::now(), Duration::from_secs_f64(0.3 * self.random.random::<f64>().powi(2)));
        while began.elapsed() < pause && !(aims_at_copy && has_draft(&self.folder)) {
            std::thread::sleep(Duration::from_micros(100));
        }
        let woken = (!self.suspended.is_empty() && self.random.random_bool(0.4)).then(|| self.wake());

        let (processes, kind) = (ranks_of(&job), self.random.random_range(0..10));
        let one = processes[self.random.random_range(0..processes.len())];
        // Checkpoints are brief, so half of the faults are aimed at one. A stop brings on that which writes the mean.
        let aims = contents.contains("--moments") && !aims_at_copy && self.random.random_bool(0.5);
        if !job.has_ended() && (kind == 0 || (aims && self.random.random_bool(0.7))) {
            send(libc::SIGUSR1, one);
        }
        let (markers, began) = (is_saving(&self.folder), Instant::now());
        while aims && !markers && !is_saving(&self.folder) && !job.has_ended() && began.elapsed().as_secs_f64() < 0.3 {
            std::thread::sleep(Duration::from_micros(100));
        }
        let is_running = !job.has_ended();
        if is_running {
            self.count(
                ["stops", "kills", "suspensions with a takeover"][usize::from(kind > 0) + usize::from(kind > 5)],
            );
            (ranks > 1).then(|| self.count("faults on several ranks"));
            match kind {
                0 => {}
                1 | 2 => send(libc::SIGKILL, one),
                3..=5 => processes.iter().for_each(|&rank| send(libc::SIGKILL, rank)),
                _ => processes.iter().for_each(|&rank| suspend(rank)),
            }
        }
        if is_running && kind > 5 {
            // This is what another host does after ten seconds of silence.
            _ = std::fs::remove_file(self.folder.path(LOCK));
            self.suspended.push((job, processes));
        } else {
            self.ends(job);
        }
        (is_running && !markers && is_saving(&self.folder)).then(|| self.count("faults within a checkpoint"));
        (is_running && aims_at_copy && has_draft(&self.folder)).then(|| self.count("faults within an extension"));
        woken.into_iter().for_each(|job| self.ends(job));
        is_running
    }

    fn wake(&mut self) -> Process {
        let (job, ranks) = self.suspended.swap_remove(self.random.random_range(0..self.suspended.len()));
        ranks.into_iter().for_each(|rank| send(libc::SIGCONT, rank));
        job
    }

    /// A job may be killed, stopped, refused or dispossessed, but has no other reason to fail.
    fn ends(&mut self, job: Process) {
        let log = job.wait().stderr;
        let is_overtaken = |line: &str| line.contains("another job") || line.contains("the number of samples is");
        assert!(log.lines().all(|line| !line.starts_with("error: ") || is_overtaken(line)), "{log}");
        log.contains("has taken over").then(|| self.count("jobs that woke and stopped"));
    }

    /// No flag was cleared, and whatever passes for right is.
    fn check(&mut self, contents: &str) {
        let (folder, done) = (&self.folder, self.folder.done("a.h5"));
        assert!(done.len() >= self.done.len() && self.done.iter().zip(&done).all(|(was, is)| was <= is));
        self.done = done;
        let flagged = || (0..self.done.len()).filter(|&row| self.done[row]);
        if self.done.is_empty() {
            return;
        }
        let stored =
            [("records/peak", &self.peaks), ("probes/values", &self.probes), ("samples/coefficients", &self.fields)];
        for (dataset, expected) in stored.into_iter().take(if contents.contains("--no-fields") { 2 } else { 3 }) {
            let found = folder.rows("a.h5", dataset);
            let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= SAME;
            assert!(flagged().all(|row| found[row].iter().zip(&expected[row]).all(is_near)), "{dataset}");
        }
        let accuracy = folder.read::<f64>("a.h5", "samples/accuracy");
        assert!(flagged().all(|row| accuracy[row] > 0.0 && accuracy[row] <= 1e-8));
        if contents.contains("--moments") {
            self.check_moments();
        }
    }

    fn check_moments(&self) {
        let (folder, rows, nodes) = (&self.folder, self.done.len(), self.fields[0].len());
        let slot = usize::from(folder.read::<u8>("a.h5", "moments/checkpoint/slot")[0]);
        let included = &folder.read::<u8>("a.h5", "moments/checkpoint/included")[slot * rows..][..rows];
        assert!((0..rows).all(|row| included[row] == 1 || !self.done[row]));
        let mut sums = vec![0.0; 2 * nodes];
        for row in (0..rows).filter(|&row| included[row] == 1) {
            for (node, value) in self.fields[row].iter().enumerate() {
                sums[node] += value;
                sums[nodes + node] += value * value;
            }
        }
        let (n, count) =
            (included.iter().map(|&flag| f64::from(flag)).sum::<f64>(), folder.read::<f64>("a.h5", "moments/count")[0]);
        assert!(count == 0.0 || count == n, "the count is {count}, and the sums hold {n} rows");
        if n > 0.0 {
            let saved = &folder.read::<f64>("a.h5", "moments/checkpoint/sums")[slot * 2 * nodes..][..2 * nodes];
            assert_close(saved, &sums, SAME);
        }
        if count > 1.0 {
            let mean: Vec<f64> = sums[..nodes].iter().map(|sum| sum / n).collect();
            let variance = (0..nodes).map(|node| (sums[nodes + node] - n * mean[node].powi(2)) / (n - 1.0));
            assert_close(&folder.read("a.h5", "moments/variance"), &Vec::from_iter(variance), SAME);
            assert_close(&folder.read("a.h5", "moments/mean"), &mean, 10.0 * SAME);
        }
    }

    /// Finishes the file, and only then wakes the jobs that are still suspended.
    fn finish(&mut self, contents: &str) {
        self.folder.run(&format!("{PROBLEM} -n {} {contents} --resume -o a.h5", self.fields.len())).succeeds();
        self.check(contents);
        while !self.suspended.is_empty() {
            let job = self.wake();
            self.ends(job);
            self.check(contents);
        }
        assert!(self.is_finished());
        if contents.contains("--moments") {
            assert_eq!(self.folder.read::<u64>("a.h5", "moments/count"), [self.done.len() as u64]);
        }
        self.count("files finished");
        self.folder
            .names()
            .iter()
            .filter(|name| name.starts_with("a.h5"))
            .for_each(|name| std::fs::remove_file(self.folder.path(name)).unwrap());
        (self.done, self.rows) = (Vec::new(), 0);
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        self.suspended.iter().flat_map(|(_, ranks)| ranks).for_each(|&rank| send(libc::SIGKILL, rank));
    }
}

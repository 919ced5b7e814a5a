//! Runs the program as a user does, and reads its files with nothing but the HDF5 library.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_isofield");

/// A folder in which commands run.
pub struct Folder(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// A process that is killed if the test ends before it does.
pub struct Process {
    child: Child,
    logs: tempfile::TempDir,
}

impl Default for Folder {
    fn default() -> Self {
        Self(tempfile::tempdir().unwrap())
    }
}

impl Folder {
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn spawn(&self, mut command: Command) -> Process {
        let logs = tempfile::tempdir().unwrap();
        let log = |name: &str| std::fs::File::create(logs.path().join(name)).unwrap();
        command.current_dir(self.0.path()).stdin(Stdio::null()).stdout(log("out")).stderr(log("err"));
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Process { child, logs }
    }

    /// Starts the program. The arguments are separated by spaces.
    pub fn start(&self, arguments: &str) -> Process {
        let mut command = Command::new(PROGRAM);
        command.args(arguments.split_whitespace());
        self.spawn(command)
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.start(arguments).wait()
    }

    /// Runs a line of shell in which `isofield` is the program.
    pub fn shell(&self, line: &str) -> Outcome {
        let mut command = Command::new("sh");
        command.arg("-c").arg(format!("isofield() {{ \"$0\" \"$@\"; }}; {line}")).arg(PROGRAM);
        self.spawn(command).wait()
    }

    pub fn read<T: hdf5::H5Type>(&self, file: &str, dataset: &str) -> Vec<T> {
        open(&self.path(file), hdf5::OpenMode::Read).dataset(dataset).unwrap().read_raw().unwrap()
    }

    /// The rows of a dataset with one for each sample.
    pub fn rows(&self, file: &str, dataset: &str) -> Vec<Vec<f64>> {
        let (values, rows) = (self.read::<f64>(file, dataset), self.done(file).len());
        values.chunks(values.len() / rows).map(<[f64]>::to_vec).collect()
    }

    pub fn fields(&self, file: &str) -> Vec<Vec<f64>> {
        self.rows(file, "samples/coefficients")
    }

    /// The flags, or none if there is no file.
    pub fn done(&self, file: &str) -> Vec<bool> {
        let flags = if self.path(file).exists() { self.read::<u8>(file, "samples/done") } else { Vec::new() };
        flags.into_iter().map(|flag| flag == 1).collect()
    }

    pub fn count_done(&self, file: &str) -> usize {
        self.done(file).into_iter().filter(|&done| done).count()
    }

    /// Spoils `rows` and clears their flags, as a kill in the middle of their writing would.
    pub fn undo(&self, file: &str, rows: &[usize]) {
        let (mut fields, mut done) = (self.fields(file), self.read::<u8>(file, "samples/done"));
        for &row in rows {
            fields[row].fill(1e30);
            done[row] = 0;
        }
        let file = open(&self.path(file), hdf5::OpenMode::ReadWrite);
        file.dataset("samples/coefficients").unwrap().write_raw(&fields.concat()).unwrap();
        file.dataset("samples/done").unwrap().write_raw(&done).unwrap();
    }
}

pub fn open(path: &Path, mode: hdf5::OpenMode) -> hdf5::File {
    hdf5::File::with_options().with_fapl(|access| access.file_locking(false)).open_as(path, mode).unwrap()
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn wait(mut self) -> Outcome {
        wait_until("the process ends", || self.has_ended());
        let log = |name: &str| std::fs::read_to_string(self.logs.path().join(name)).unwrap();
        Outcome { status: self.child.wait().unwrap().code(), stdout: log("out"), stderr: log("err") }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Outcome {
    #[track_caller]
    pub fn succeeds(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    /// Checks the status, and that there is exactly one error message, with `phrase` in it.
    #[track_caller]
    pub fn fails(self, status: i32, phrase: &str) {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        let messages: Vec<&str> = self.stderr.match_indices("error: ").map(|(at, _)| &self.stderr[at..]).collect();
        assert!(messages.len() == 1 && messages[0].contains(phrase), "expected `{phrase}` once in: {}", self.stderr);
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.succeeds().stdout).unwrap()
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(300), "timed out before {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

/// Checks that the Euclidean distance is at most `tolerance`, relative to `expected`.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let error = found.iter().zip(expected).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
    let size = expected.iter().map(|b| b * b).sum::<f64>().sqrt();
    assert!(size > 0.0 && error <= tolerance * size, "the distance is {error:e}, and the size {size:e}");
}

//! Runs the program in the folder of the test surfaces, and reads what it wrote with plain HDF5.

use std::process::{Command, Output};

use faer::Mat;
use serde_json::Value;

use crate::oracle::{Space, Vector};

pub const SEED: u64 = 0x9e37_79b9_7f4a_7c15;

/// As in a shell, the line may begin with variables of the environment. There is one thread, unless it says otherwise.
pub fn command(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_isofield"));
    command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/law/surfaces"));
    for word in line.split_whitespace() {
        match word.strip_prefix("ISOFIELD_SIMD=") {
            Some(value) => command.env("ISOFIELD_SIMD", value),
            None => command.arg(word),
        };
    }
    command.arg("--json").args(["--threads", "1"].iter().filter(|_| !line.contains("--threads")));
    command
}

pub fn summary(line: &str, output: std::io::Result<Output>) -> Value {
    let output = output.unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// What `sample` or `solve` gave.
pub struct Run {
    pub summary: Value,
    pub space: Space,
    /// A column for each sample.
    pub fields: Mat<f64>,
}

pub fn run(line: &str) -> Run {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("fields.h5");
    let summary = summary(line, command(line).arg("-o").arg(&path).output());
    let file = hdf5::File::open(&path).unwrap();
    let surface = String::from_utf8(file.dataset("surface").unwrap().read_raw().unwrap()).unwrap();
    let dof_map = file.dataset("space/dof_map").unwrap().read_raw().unwrap();
    let [level, degree] = ["level", "degree"].map(|key| summary[key].as_u64().unwrap());
    let space = Space::new(&surface, level as u32, degree as usize, dof_map);
    let values: Vec<f64> = file.dataset("samples/coefficients").unwrap().read_raw().unwrap();
    assert!(values.iter().all(|value| value.is_finite()), "{line}");
    let fields = Mat::from_fn(space.dofs, values.len() / space.dofs, |i, k| values[k * space.dofs + i]);
    Run { summary, space, fields }
}

pub fn sample(arguments: &str) -> Run {
    run(&format!("sample --seed {SEED} {arguments}"))
}

/// A table in a file of its own, which lasts as long as this does.
pub struct Csv(tempfile::NamedTempFile);

impl Csv {
    pub fn new<R: AsRef<[f64]>>(header: &str, rows: impl IntoIterator<Item = R>) -> Self {
        let line = |row: R| row.as_ref().iter().map(|x| format!("{x:e}")).collect::<Vec<_>>().join(",") + "\n";
        let file = tempfile::Builder::new().suffix(".csv").tempfile().unwrap();
        std::fs::write(&file, format!("{header}\n{}", rows.into_iter().map(line).collect::<String>())).unwrap();
        Self(file)
    }
}

impl std::fmt::Display for Csv {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.path().display().fmt(f)
    }
}

/// The answer of `info --points`.
pub fn at_points(arguments: &str, points: &[Vector]) -> Value {
    let table = Csv::new("x,y,z", points);
    summary(arguments, command(&format!("info {arguments} --points {table}")).output())
}

/// The exit status of a command that needs no output file, and what it says on standard error.
pub fn messages(line: &str) -> (i32, String) {
    let output = command(line).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap())
}

/// The covariance matrix of `info --points`.
pub fn covariance(arguments: &str, points: &[Vector]) -> Vec<Vec<f64>> {
    let summary = at_points(arguments, points);
    let matrix: Vec<Vec<f64>> = serde_json::from_value(summary["covariance"].clone()).unwrap();
    for (k, row) in matrix.iter().enumerate() {
        let deviation = summary["standard_deviation"][k].as_f64().unwrap();
        assert!((deviation * deviation - row[k]).abs() <= 1e-14 * row[k], "{arguments}");
    }
    matrix
}

impl Run {
    /// The relative L² distance of each field from that of another run in the same space.
    pub fn distances(&self, other: &Self) -> Vec<f64> {
        let squares = self.squared_distances(other);
        let sizes = self.space.squared_norms(|place| self.space.values(&self.fields, place));
        squares.iter().zip(sizes).map(|(square, size)| (square / size).sqrt()).collect()
    }

    /// `∫ (u − v)²` for each field u, and the field v of another run on the same level or a coarser one.
    pub fn squared_distances(&self, other: &Self) -> Vec<f64> {
        assert_eq!(self.fields.ncols(), other.fields.ncols());
        self.space.squared_norms(|place| {
            let [own, others] = [self, other].map(|run| run.space.values(&run.fields, place));
            own.iter().zip(others).map(|(u, v)| u - v).collect()
        })
    }
}

//! What a study finds, and the three files that hold it.

use std::path::{Path, PathBuf};

use crate::output::Destination;
use crate::output::picture::Canvas;
use crate::{Error, Result};

const SOURCE: &str = "Columns named paper_… hold the figures of Harbrecht, Sonderegger and von Rickenbach.";

pub(super) struct Findings {
    /// The lines above the table.
    pub notes: Vec<String>,
    pub table: Table,
    pub picture: Canvas,
}

/// Named columns. No cell holds a comma, and one without a value is empty.
pub(super) struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    /// `header` has the names with commas between them.
    pub fn new(header: &str) -> Self {
        Self { rows: vec![header.split(',').map(String::from).collect()] }
    }

    /// Adds a row, and returns it in words.
    pub fn add<const N: usize>(&mut self, row: [String; N]) -> String {
        assert_eq!(N, self.rows[0].len(), "a row has a cell for each column");
        let named = self.rows[0].iter().zip(&row).filter(|(_, cell)| !cell.is_empty());
        let words: Vec<_> = named.map(|(name, cell)| format!("{name} {cell}")).collect();
        self.rows.push(row.into());
        words.join(", ")
    }

    fn csv(&self) -> String {
        self.rows.iter().map(|row| row.join(",") + "\n").collect()
    }

    fn aligned(&self) -> String {
        let width = |column: usize| self.rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
        let widths: Vec<_> = (0..self.rows[0].len()).map(width).collect();
        let line = |row: &Vec<String>| {
            let cells: Vec<_> = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:>width$}")).collect();
            cells.join("  ").trim_end().to_string() + "\n"
        };
        self.rows.iter().map(line).collect()
    }
}

/// A cell with four digits and an exponent.
pub(super) fn scientific(value: impl Into<Option<f64>>) -> String {
    value.into().map_or_else(String::new, |value| format!("{value:.3e}"))
}

/// A cell with so many decimals.
pub(super) fn decimal(value: impl Into<Option<f64>>, decimals: usize) -> String {
    value.into().map_or_else(String::new, |value| format!("{value:.decimals$}"))
}

/// The cell for ours over the paper's.
pub(super) fn ratio(ours: f64, paper: Option<f64>) -> String {
    decimal(paper.map(|paper| ours / paper), 3)
}

/// The table, the CSV and the picture of one study.
pub(super) struct Outputs {
    paths: [PathBuf; 3],
    replace: bool,
}

impl Outputs {
    /// Makes the folder, and checks that the files can be written.
    pub fn new(folder: &Path, name: &str, replace: bool) -> Result<Self> {
        std::fs::create_dir_all(folder).map_err(|error| {
            Error::Input(format!("{} cannot be made a folder ({error}): choose another", folder.display()))
        })?;
        let paths = ["txt", "csv", "png"].map(|extension| folder.join(name).with_extension(extension));
        paths.iter().try_for_each(|path| Destination::new(path, replace, &[]).map(drop))?;
        Ok(Self { paths, replace })
    }

    /// Returns the text of the table.
    pub fn write(&self, Findings { notes, table, picture }: &Findings) -> Result<String> {
        let cites = table.rows[0].iter().any(|name| name.starts_with("paper_"));
        let lines: Vec<_> = notes.iter().map(String::as_str).chain(cites.then_some(SOURCE)).collect();
        let text = format!("{}\n\n{}", lines.join("\n"), table.aligned());
        let destination = |file: usize| Destination::new(&self.paths[file], self.replace, &[]);
        destination(0)?.write_bytes(|append| append(text.as_bytes()))?;
        destination(1)?.write_bytes(|append| append(table.csv().as_bytes()))?;
        picture.write_png(destination(2)?)?;
        Ok(text)
    }
}

//! Small versions of the studies, held against the paper's figures and against theory.

mod command;
#[path = "../common/mod.rs"]
pub mod common;
mod results;

use std::collections::HashMap;

use common::Folder;

/// One line of a CSV, by the names of the columns.
struct Row(HashMap<String, String>);

impl Row {
    fn text(&self, column: &str) -> &str {
        &self.0[column]
    }

    fn has(&self, column: &str) -> bool {
        !self.text(column).is_empty()
    }

    fn number(&self, column: &str) -> f64 {
        self.text(column).parse().unwrap()
    }
}

/// What a study wrote.
struct Written {
    text: String,
    rows: Vec<Row>,
    size: [usize; 2],
    pixels: Vec<u8>,
}

fn study(name: &str, options: &str) -> Written {
    let folder = Folder::default();
    let printed = folder.run(&format!("study {name} {options} --threads 1 -o new/results")).succeeds().stdout;
    let file = |extension: &str| folder.bytes(&format!("new/results/{name}.{extension}"));
    let [text, csv] = ["txt", "csv"].map(|extension| String::from_utf8(file(extension)).unwrap());
    assert_eq!(printed, text);
    let mut lines = csv.lines().map(|line| line.split(',').map(String::from).collect::<Vec<_>>());
    let header = lines.next().unwrap();
    let rows = lines.map(|cells| Row(header.iter().cloned().zip(cells).collect())).collect();

    let mut reader = png::Decoder::new(std::io::Cursor::new(file("png"))).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut pixels).unwrap();
    assert!(pixels.iter().any(|&value| value < 128), "the picture is blank");
    Written { text, rows, size: [frame.width as usize, frame.height as usize], pixels }
}

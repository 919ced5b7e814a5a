//! Tables of points as spreadsheets, scripts and people save them.
//!
//! The crate csv is not used: it cannot part columns by runs of blanks, nor find a header below title lines.

use super::rows::{Summary, are_units, cell_value, is_summary};
use super::text::{Line, Parsed, number, quote};
use crate::surface::mesh::Mesh;

/// In the order in which they are tried. A blank stands for any run of white space.
const DELIMITERS: [char; 5] = [';', '\t', ',', '|', ' '];

/// How many lines may stand above the header or the first row.
const MAX_TITLE_LINES: usize = 1000;

/// What the columns of a table mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::surface) enum Coordinates {
    Space,
    /// x and y alone.
    Plane,
    /// Latitude and longitude in degrees.
    Geographic,
}

impl Coordinates {
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::Space => &["x", "y", "z"],
            Self::Plane => &["x", "y"],
            Self::Geographic => &["lat", "lon"],
        }
    }
}

struct Dialect {
    coordinates: Coordinates,
    /// Where each coordinate stands in a row.
    columns: Vec<usize>,
    /// Of all columns; empty without a header.
    headings: Vec<String>,
    width: usize,
    delimiter: char,
    /// The number of the last line before the rows.
    start: usize,
}

impl Dialect {
    /// Whether a comment's mark may as well belong to the first cell of a row, as in `#DIV/0!` or the label `#7`.
    fn may_be_row(&self, comment: Line) -> bool {
        let cells = cells(comment.text, self.delimiter);
        let has_numbers =
            self.columns.iter().all(|&column| column == 0 || cells.get(column).is_some_and(|cell| is_number(cell)));
        let Some(rest) =
            cells.first().filter(|_| has_numbers && cells.len() <= self.width).and_then(|cell| cell.get(1..))
        else {
            return false;
        };
        !(rest.is_empty() || rest.starts_with(' ') || (self.columns.contains(&0) && is_number(rest)))
    }
}

/// A table's points. With two coordinates, the third entry is zero.
pub(in crate::surface) fn read(text: &str) -> Parsed<(Coordinates, Mesh)> {
    let lines = records(text);
    let lines =
        lines.filter(|line| !line.text.chars().all(|c| c.is_whitespace() || c == '"' || DELIMITERS.contains(&c)));
    let dialect = find_dialect(&lines.clone().take(MAX_TITLE_LINES).collect::<Vec<_>>())?;
    let (mut table, mut cells) = (Mesh::default(), Vec::new());
    let others = (0..dialect.headings.len()).filter(|column| !dialect.columns.contains(column));
    let mut arrays: Vec<_> = others.map(|column| (column, Vec::new())).collect();
    let mut all_have_labels = true;
    let (mut decimal_point, mut decimal_comma) = (None, None);
    for line in lines {
        if is_comment(&line) && dialect.may_be_row(line) {
            return Err(line.error(format!(
                "{} may be a comment or a row; mend its first cell, or put a blank after the mark",
                quote(line.text)
            )));
        }
        if line.number <= dialect.start || is_comment(&line) {
            continue;
        }
        split(line.text, dialect.delimiter, &mut cells).map_err(|cause| line.error(cause))?;
        let coordinates: Vec<_> =
            dialect.columns.iter().map(|&column| cells.get(column).copied().unwrap_or_default()).collect();
        if table.nodes.is_empty() && are_units(&coordinates).map_err(|cause| line.error(cause))? {
            continue;
        }
        let label = arrays.first().and_then(|array| cells.get(array.0)).copied().unwrap_or_default();
        let mut labels = cells.iter().copied().filter(|cell| !cell.is_empty() && !is_number(cell));
        let name =
            labels.find(|cell| Summary::named(cell).is_some()).or((all_have_labels && label.is_empty()).then_some(""));
        if let Some(name) = name
            && is_summary(name, &coordinates, &table.nodes).map_err(|cause| line.error(cause))?
        {
            table.warnings.push(line.error(format!("{} sums up the rows above, and was left out", quote(line.text))));
            continue;
        }
        all_have_labels &= !label.is_empty();
        if cells.len() > dialect.width || (dialect.delimiter == ' ' && cells.len() < dialect.width) {
            let hint =
                if dialect.delimiter == ',' { "; with decimal commas, part the columns by semicolons" } else { "" };
            return Err(line.error(format!(
                "it has {} columns where the table has {}{hint}",
                cells.len(),
                dialect.width
            )));
        }
        let mut row = [0.0; 3];
        for ((value, &column), name) in row.iter_mut().zip(&dialect.columns).zip(dialect.coordinates.names()) {
            let cell = *cells
                .get(column)
                .filter(|cell| !cell.is_empty())
                .ok_or_else(|| line.error(format!("{name} is missing")))?;
            let parsed = if cell.contains(',') {
                decimal_comma = Some(cell);
                number(&cell.replace(',', "."))
                    .map_err(|_| format!("{} is not a number; leave out thousands separators", quote(cell)))
            } else {
                decimal_point = if cell.contains('.') { Some(cell) } else { decimal_point };
                number(cell.trim_end_matches('°'))
            };
            *value = parsed.map_err(|cause| line.error(format!("in column {name}, {cause}")))?;
        }
        if let (Some(point), Some(comma)) = (decimal_point, decimal_comma) {
            let (point, comma) = (quote(point), quote(comma));
            return Err(line.error(format!(
                "{point} and {comma} leave the decimal mark unclear; use one mark, and no thousands separators"
            )));
        }
        if dialect.coordinates == Coordinates::Geographic && (row[0].abs() > 90.0 || row[1].abs() > 360.0) {
            return Err(line.error("lat must be within ±90 and lon within ±360 degrees; are they swapped?"));
        }
        table.nodes.push(row);
        for (column, values) in &mut arrays {
            values.push(cells.get(*column).and_then(|cell| cell_value(cell)).unwrap_or(f64::NAN));
        }
    }
    arrays
        .retain(|(column, values)| !dialect.headings[*column].is_empty() && values.iter().any(|value| !value.is_nan()));
    table.arrays = arrays.into_iter().map(|(column, values)| (dialect.headings[column].clone(), values)).collect();
    Ok((dialect.coordinates, table))
}

/// The lines of a text, of which those are one that a quoted cell runs over.
fn records(text: &str) -> impl Iterator<Item = Line<'_>> + Clone {
    let is_edge = |c: char| c.is_whitespace() || DELIMITERS.contains(&c);
    let (mut rest, mut next_number) = (text, 1);
    std::iter::from_fn(move || {
        let line_end = |from: usize| rest[from..].find('\n').map_or(rest.len(), |at| from + at);
        let (mut at, mut end) = (0, line_end(0));
        while let Some(open) =
            rest[at..end].find('"').map(|found| at + found).filter(|_| !rest.trim_start().starts_with(['#', '%']))
        {
            at = open + 1;
            // A doubled quote reads like two quoted texts in a row.
            let mut close = Some(open);
            while let Some(start) = close.filter(|&start| start == open || rest[start..].starts_with('"')) {
                close = rest[start + 1..].find('"').map(|found| start + found + 2);
            }
            let is_cell = |&after: &usize| {
                rest[..open].chars().next_back().is_none_or(is_edge) && rest[after..].chars().next().is_none_or(is_edge)
            };
            if let Some(after) = close.filter(is_cell) {
                (at, end) = (after, line_end(after));
            }
        }
        let line = (!rest.is_empty()).then(|| Line { number: next_number, text: rest[..end].trim_end_matches('\r') });
        next_number += 1 + rest[..end].matches('\n').count();
        rest = rest.get(end + 1..).unwrap_or_default();
        line
    })
}

fn is_comment(line: &Line) -> bool {
    line.text.trim_start().starts_with(['#', '%'])
}

/// The cells of a line without their quotes, and without the empty ones at its end.
fn split<'a>(line: &'a str, delimiter: char, cells: &mut Vec<&'a str>) -> Parsed<()> {
    let is_delimiter = |c: char| c == delimiter || (delimiter == ' ' && c.is_whitespace());
    cells.clear();
    let mut rest = line;
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() && (c != delimiter || c == ' '));
        let mut quoted = 0;
        while rest[quoted..].starts_with('"') {
            quoted += 2 + rest[quoted + 1..].find('"').ok_or("a quote is not closed")?;
        }
        let (cell, after) = rest.split_at(rest[quoted..].find(is_delimiter).map_or(rest.len(), |at| quoted + at));
        cells.push(cell.trim().trim_matches(['"', '\'']).trim());
        let Some(separator) = after.chars().next() else { break };
        rest = &after[separator.len_utf8()..];
    }
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    Ok(())
}

fn cells(line: &str, delimiter: char) -> Vec<&str> {
    let mut cells = Vec::new();
    split(line, delimiter, &mut cells).map(|()| cells).unwrap_or_default()
}

fn is_number(cell: &str) -> bool {
    cell_value(cell).is_some()
}

/// The coordinate that a heading such as `X`, `x (mm)`, `Latitude` or ParaView's `Points:0` names.
fn coordinate_name(heading: &str) -> Option<&'static str> {
    Some(match heading.split(['(', '[']).next()?.trim().to_lowercase().as_str() {
        "x" | "points:0" | "points_0" => "x",
        "y" | "points:1" | "points_1" => "y",
        "z" | "points:2" | "points_2" => "z",
        "lat" | "latitude" => "lat",
        "lon" | "long" | "lng" | "longitude" => "lon",
        _ => return None,
    })
}

fn find_dialect(lines: &[Line]) -> Parsed<Dialect> {
    let numeric_delimiter = |line: &Line| {
        DELIMITERS.into_iter().find(|&delimiter| {
            let cells = cells(line.text, delimiter);
            cells.len() > 1 && cells.iter().all(|cell| is_number(cell))
        })
    };
    let first_numbers = lines.iter().enumerate().find_map(|(index, line)| Some((index, numeric_delimiter(line)?)));
    // A title may mention x, y and z too, so the lowest line that names the columns is the header.
    for index in (0..first_numbers.map_or(lines.len(), |found| found.0)).rev() {
        let first_row = lines[index + 1..].iter().find(|line| !is_comment(line));
        if let Some(dialect) = header_dialect(lines[index], first_row)? {
            return Ok(dialect);
        }
    }
    let remedy = "name the columns in a header, as x,y,z or as lat,lon";
    let (index, delimiter) = first_numbers.ok_or(format!("it has no rows of coordinates; {remedy}"))?;
    let (first, width) = (lines[index], cells(lines[index].text, delimiter).len());
    if width != 3 {
        return Err(first.error(format!("{width} columns without known names are ambiguous; {remedy}")));
    }
    // Neither a damaged first row nor a header with other names may pass for a title.
    for line in lines[..index].iter().filter(|line| !is_comment(line)) {
        let cells = cells(line.text, delimiter);
        let is_damaged = cells.len() <= 4 && cells.iter().filter(|cell| is_number(cell)).count() > 1;
        let is_header =
            cells.len() == 3 && (delimiter != ' ' || cells.iter().any(|cell| coordinate_name(cell).is_some()));
        if is_damaged || is_header {
            return Err(line.error(format!("{} is neither a point nor a known header; {remedy}", quote(line.text))));
        }
    }
    Ok(Dialect {
        coordinates: Coordinates::Space,
        columns: vec![0, 1, 2],
        headings: Vec::new(),
        width,
        delimiter,
        start: first.number - 1,
    })
}

fn header_dialect(header: Line, first_row: Option<&Line>) -> Parsed<Option<Dialect>> {
    for delimiter in DELIMITERS {
        let mut headings = cells(header.text.trim_start_matches(['#', '%', '/']), delimiter);
        if delimiter == ' ' {
            headings.retain(|heading| !heading.starts_with(['(', '[']));
        }
        let names: Vec<_> = headings.iter().map(|heading| coordinate_name(heading)).collect();
        for coordinates in [Coordinates::Space, Coordinates::Geographic, Coordinates::Plane] {
            let position = |&name| names.iter().position(|&other| other == Some(name));
            let Some(columns) = coordinates.names().iter().map(position).collect::<Option<Vec<_>>>() else { continue };
            // A header in a comment need not be parted as the rows are.
            let fits = |&other: &char| first_row.is_some_and(|row| cells(row.text, other).len() == names.len());
            let row_delimiter = [delimiter].into_iter().chain(DELIMITERS).find(fits);
            if row_delimiter.is_none() && (delimiter == ' ' || is_comment(&header)) && names.len() > columns.len() {
                continue;
            }
            if let Some(&column) = columns.iter().find(|&&column| names[column + 1..].contains(&names[column])) {
                return Err(header.error(format!("two columns are called {}; rename one", quote(headings[column]))));
            }
            let delimiter = row_delimiter.unwrap_or(delimiter);
            let headings = headings.iter().map(|heading| heading.replace(char::is_control, " ")).collect();
            return Ok(Some(Dialect {
                coordinates,
                columns,
                headings,
                width: names.len(),
                delimiter,
                start: header.number,
            }));
        }
    }
    Ok(None)
}

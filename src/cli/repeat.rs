//! The command that made an ensemble file.

use crate::output::ensemble::{Header, Precision, Stored};
use crate::surface::UNNAMED;

/// The options that made the patches, which a stored surface no longer needs.
const OF_SURFACE: [(&str, &str); 4] = [("scale", ""), ("triangles", ""), ("patch_size", ""), ("split", "")];
/// The attributes that are options of the same name, each with the default that needs no mention.
const OPTIONS: [(&str, &str); 14] = [
    ("beta", ""),
    ("kappa", ""),
    ("sigma", ""),
    ("anisotropy", ""),
    ("boundary", "neumann"),
    ("tol", ""),
    ("method", "rational"),
    ("sinc_nodes", ""),
    ("splitting", "improved"),
    ("noise", "quadrature"),
    ("sqrt_terms", ""),
    ("preconditioner", "auto"),
    ("rhs", ""),
    ("transform", ""),
];

/// A line for a POSIX shell that draws the consecutive samples `indices` of a file into `output`. It takes tables and
/// observations from that file, as those that they were read from may be gone, and likewise a surface without a file.
pub(super) fn command(stored: &Stored, indices: &[u64], output: &str) -> String {
    let (Header { record, contents, .. }, file) = (&stored.header, stored.path.to_string_lossy());
    let text = |name: &str| if record.has_table(name) { Some(format!("@{file}")) } else { record.text(name) };
    let direction = match ["direction_x", "direction_y", "direction_z"] {
        names if names.iter().any(|name| record.has_table(name)) => Some(format!("@{file}")),
        names => names.map(text).into_iter().collect::<Option<Vec<_>>>().map(|components| components.join(",")),
    };
    let (samples, level) = (record.holds_samples(), record.text("level"));
    let mut options = vec![("-j".to_owned(), level.clone()), ("-p".into(), record.text("degree"))];
    let named = record.text("surface_name").filter(|name| !UNNAMED.contains(&name.as_str()));
    options.extend(
        OF_SURFACE.into_iter().filter(|_| named.is_some()).chain(OPTIONS).map(|(name, default)| {
            (format!("--{}", name.replace('_', "-")), text(name).filter(|value| value != default))
        }),
    );
    let further = [
        ("--direction", direction),
        ("--observe", matches!(record.observations(), Ok(Some(_))).then(|| file.to_string())),
        ("--noise-level", record.text("noise_level").filter(|noise| Some(noise) != level.as_ref())),
        ("--seed", record.text("seed").filter(|_| samples)),
        ("--first", (indices[0] > 0).then(|| indices[0].to_string())),
        ("-n", (samples || record.holds_modes()).then(|| indices.len().to_string())),
        ("--probes", (!contents.probes.is_empty()).then(|| record.text("probes_name").unwrap_or("POINTS.csv".into()))),
    ];
    options.extend(further.map(|(name, value)| (name.to_owned(), value)));
    let records = contents.records.iter().map(|(name, quantity)| format!("{name}={quantity}"));
    options.extend(records.map(|record| ("--record".to_owned(), Some(record))));

    let surface = named.unwrap_or_else(|| file.to_string());
    let mut words = vec!["isofield".into(), record.command().into(), quoted(&surface)];
    words.extend(options.into_iter().filter_map(|(name, value)| Some(format!("{name} {}", quoted(&value?)))));
    let flags = [
        ("--moments", contents.moments),
        ("--no-fields", contents.fields.is_none()),
        ("--f32", contents.fields == Some(Precision::Single)),
    ];
    words.extend(flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0.into()));
    format!("{} -o {}", words.join(" "), quoted(output))
}

fn quoted(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "+-_.,/".contains(c)) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

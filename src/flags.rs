//! How messages name options: as flags in the program, and by the options' own names for the library's callers.

use std::sync::atomic::{AtomicBool, Ordering};

/// The flags whose options have another name in the library.
const RENAMED: [(&str, &str); 6] = [
    ("-j", "level"),
    ("-p", "degree"),
    ("--f32", "single_precision"),
    ("--no-fields", "fields = false"),
    ("--force", "replace"),
    ("--ranks-per-field", "ranks"),
];

static IS_PROGRAM: AtomicBool = AtomicBool::new(false);

/// From now on, messages are for the users of the program.
pub(crate) fn use_flags() {
    IS_PROGRAM.store(true, Ordering::Relaxed);
}

/// The `program`'s words, or the `library`'s, for a remedy that is more than an option.
pub(crate) fn either<'a>(program: &'a str, library: &'a str) -> &'a str {
    if IS_PROGRAM.load(Ordering::Relaxed) { program } else { library }
}

/// A phrase with flags, as the reader can use it: in the library, `--noise-level` becomes `noise_level` in backticks.
/// The phrase must hold no text of the user's.
pub(crate) fn spell(phrase: &str) -> String {
    either(phrase, &without_flags(phrase)).into()
}

fn without_flags(phrase: &str) -> String {
    let word = |word: &str| {
        let flag = word.trim_matches(|c: char| ",.:;()".contains(c));
        let renamed = RENAMED.iter().find(|entry| entry.0 == flag).map(|entry| entry.1.into());
        let name = renamed.or_else(|| flag.strip_prefix("--").map(|name| name.replace('-', "_")));
        name.map_or_else(|| word.into(), |name| word.replace(flag, &format!("`{name}`")))
    };
    phrase.split(' ').map(word).collect::<Vec<String>>().join(" ")
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_library_names_options_and_leaves_other_words_alone() {
        assert_eq!(
            super::without_flags("a finer level (-j), --noise-level -1 or --no-fields; v-cycle"),
            "a finer level (`level`), `noise_level` -1 or `fields = false`; v-cycle"
        );
    }
}

//! The one place that turns the bytes of a text file into lines and numbers, however the file was saved.

use std::borrow::Cow;

pub(super) use crate::surface::message::Parsed;
use crate::surface::watch;

/// Decodes UTF-8, UTF-16 or Latin-1, with or without a byte-order mark. Lines then end in LF or CRLF.
pub(in crate::surface) fn decode(bytes: &[u8]) -> Parsed<Cow<'_, str>> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
        Cow::Owned(char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err("it is UTF-32 text; save it as UTF-8".into()),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=255, 0, 1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=255, 0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        _ => {
            let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
            str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(|&byte| char::from(byte)).collect(), Cow::Borrowed)
        }
    };
    // Old tools pad a file with zeros or end it with Ctrl-Z.
    let content = text.trim_end_matches(['\0', '\x1a']);
    if content.contains('\0') {
        return Err("it holds binary data where text was expected".into());
    }
    let has_bare_return = content.match_indices('\r').any(|(at, _)| !content[at + 1..].starts_with('\n'));
    if has_bare_return {
        return Ok(content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").into());
    }
    Ok(if content.len() < text.len() { content.to_owned().into() } else { text })
}

/// A number, also with a Fortran exponent or a typographic minus. It may be infinite or NaN.
pub(super) fn any_number(word: &str) -> Option<f64> {
    word.parse().ok().or_else(|| word.replace(['d', 'D'], "e").replace('−', "-").parse().ok())
}

/// A finite number.
pub(super) fn number(word: &str) -> Parsed<f64> {
    Some(value(word)?)
        .filter(|value| value.is_finite())
        .ok_or_else(|| format!("{} is not a finite number", quote(word)))
}

/// A number that may be infinite or NaN, also as C's libraries on Windows print these.
pub(super) fn value(word: &str) -> Parsed<f64> {
    watch::tick()?;
    match any_number(word) {
        Some(value) => Ok(value),
        None if ["nan(", "1.#"].iter().any(|mark| word.trim_start_matches('-').starts_with(mark)) => Ok(f64::NAN),
        None if any_number(&word.replace(',', ".")).is_some() => {
            Err(format!("{} has a comma, but this format takes decimal points and blanks", quote(word)))
        }
        None => Err(format!("{} is not a number", quote(word))),
    }
}

/// A count or an index, which may be written as `3.0`.
pub(super) fn whole(word: &str) -> Parsed<usize> {
    let exact = |value: &f64| value.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(value);
    let value = any_number(word).filter(exact).map(|value| value as usize);
    value.ok_or_else(|| format!("{} is not a whole number from 0 to {}", quote(word), u32::MAX))
}

/// A piece of the file, short and printable, for a message.
pub(super) fn quote(word: &str) -> String {
    let shown: String = word.chars().take(40).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("`{shown}{}`", if word.chars().nth(40).is_some() { "…" } else { "" })
}

/// A line that is not blank, without its `#` comment.
#[derive(Debug, Clone, Copy)]
pub(super) struct Line<'a> {
    pub number: usize,
    pub text: &'a str,
}

pub(super) fn lines(text: &str) -> impl Iterator<Item = Line<'_>> + Clone {
    let content = |(index, line): (usize, _)| Line {
        number: index + 1,
        text: str::split_once(line, '#').map_or(line, |parts| parts.0).trim(),
    };
    text.lines().enumerate().map(content).filter(|line| !line.text.is_empty())
}

impl<'a> Line<'a> {
    pub fn words(self) -> std::str::SplitWhitespace<'a> {
        self.text.split_whitespace()
    }

    pub fn error(self, cause: impl std::fmt::Display) -> String {
        format!("line {}: {cause}", self.number)
    }

    /// The next `N` of this line's `words`, each read by `parse`.
    pub fn take<T: Copy + Default, const N: usize>(
        self,
        words: &mut impl Iterator<Item = &'a str>,
        parse: fn(&str) -> Parsed<T>,
    ) -> Parsed<[T; N]> {
        let mut values = [T::default(); N];
        for value in &mut values {
            let word = words.next().ok_or_else(|| self.error(format!("{} has too few numbers", quote(self.text))))?;
            *value = parse(word).map_err(|cause| self.error(cause))?;
        }
        Ok(values)
    }
}

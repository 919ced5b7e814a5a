//! Numbers one after another, as words or in binary, and the encodings in which XML files carry them.

use std::io::Read;

use base64::Engine;

use super::text::{Parsed, quote, value};
use crate::surface::watch;

/// The compressed arrays of one file expand to at most this many numbers, which take 2 GiB.
const MAX_EXPANDED: usize = 1 << 28;

/// A type of number, with its size in bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scalar {
    Signed(usize),
    Unsigned(usize),
    Float(usize),
}

impl Scalar {
    /// By its name in C, PLY, VTK or NIfTI, in any case.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        Some(match name.trim_start_matches("nifti_type_").trim_start_matches("vtktype") {
            "char" | "signed_char" | "int8" => Self::Signed(1),
            "uchar" | "unsigned_char" | "uint8" => Self::Unsigned(1),
            "short" | "int16" => Self::Signed(2),
            "ushort" | "unsigned_short" | "uint16" => Self::Unsigned(2),
            "int" | "int32" | "vtkidtype" => Self::Signed(4),
            "uint" | "unsigned_int" | "uint32" => Self::Unsigned(4),
            "long" | "int64" => Self::Signed(8),
            "ulong" | "unsigned_long" | "uint64" => Self::Unsigned(8),
            "float" | "float32" => Self::Float(4),
            "double" | "float64" => Self::Float(8),
            _ => return None,
        })
    }

    pub fn bytes(self) -> usize {
        let (Self::Signed(bytes) | Self::Unsigned(bytes) | Self::Float(bytes)) = self;
        bytes
    }

    fn decode(self, bytes: &[u8], encoding: Encoding) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits =
            if encoding == Encoding::BigEndian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) };
        match self {
            Self::Signed(size) => ((bits << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64,
            Self::Unsigned(_) => bits as f64,
            Self::Float(4) => f32::from_bits(bits as u32).into(),
            Self::Float(_) => f64::from_bits(bits),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Encoding {
    Text,
    LittleEndian,
    BigEndian,
}

/// A place in a file whose lines of text and arrays of numbers take turns.
#[derive(Clone)]
pub(super) struct Stream<'a> {
    all: &'a [u8],
    pub rest: &'a [u8],
    pub encoding: Encoding,
}

impl<'a> Stream<'a> {
    pub fn new(bytes: &'a [u8], encoding: Encoding) -> Self {
        Self { all: bytes, rest: bytes, encoding }
    }

    /// Names the line, or in a binary file the byte, that was read last.
    pub fn error(&self, cause: impl std::fmt::Display) -> String {
        let read = &self.all[..self.all.len() - self.rest.len()];
        match self.encoding {
            Encoding::Text => format!("line {}: {cause}", read.trim_ascii_end().split(|&byte| byte == b'\n').count()),
            _ => format!("byte {}: {cause}", read.len()),
        }
    }

    /// The rest of this line, which may be empty.
    pub fn rest_of_line(&mut self) -> String {
        let end = self.rest.iter().position(|&byte| byte == b'\n').map_or(self.rest.len(), |at| at + 1);
        let line = String::from_utf8_lossy(self.rest[..end].trim_ascii()).into_owned();
        self.rest = &self.rest[end..];
        line
    }

    /// The next line that is not blank.
    pub fn line(&mut self) -> Option<String> {
        self.rest = self.rest.trim_ascii_start();
        (!self.rest.is_empty()).then(|| self.rest_of_line())
    }

    /// Whether the next word begins so, in any case.
    pub fn comes(&self, word: &str) -> bool {
        self.rest.trim_ascii_start().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
    }

    pub fn take(&mut self, count: usize) -> Parsed<&'a [u8]> {
        let taken;
        (taken, self.rest) = self.rest.split_at_checked(count).ok_or(CUT_SHORT)?;
        Ok(taken)
    }

    /// A number, which may be infinite or NaN.
    pub fn number(&mut self, scalar: Scalar) -> Parsed<f64> {
        watch::tick()?;
        if self.encoding != Encoding::Text {
            return Ok(scalar.decode(self.take(scalar.bytes())?, self.encoding));
        }
        self.rest = self.rest.trim_ascii_start();
        let length = self.rest.iter().position(u8::is_ascii_whitespace).unwrap_or(self.rest.len());
        value(&String::from_utf8_lossy(self.take(length.max(1))?))
    }

    pub fn whole(&mut self, scalar: Scalar) -> Parsed<usize> {
        index(self.number(scalar)?)
    }

    pub fn array<const N: usize>(&mut self, scalar: Scalar) -> Parsed<[f64; N]> {
        let mut values = [0.0; N];
        values.iter_mut().try_for_each(|value| self.number(scalar).map(|number| *value = number))?;
        Ok(values)
    }

    /// Fails at the end of the file, so a wild count allocates nothing.
    pub fn numbers(&mut self, scalar: Scalar, count: usize) -> Parsed<Vec<f64>> {
        (0..count).map(|_| self.number(scalar)).collect()
    }

    pub fn wholes(&mut self, scalar: Scalar, count: usize) -> Parsed<Vec<usize>> {
        (0..count).map(|_| self.whole(scalar)).collect()
    }

    pub fn remaining_numbers(mut self, scalar: Scalar) -> Parsed<Vec<f64>> {
        let mut values = Vec::new();
        while !if self.encoding == Encoding::Text { self.rest.trim_ascii_start() } else { self.rest }.is_empty() {
            values.push(self.number(scalar)?);
        }
        Ok(values)
    }
}

const CUT_SHORT: &str = "the data end too early; was the file cut short?";

/// A count, an index or a label, which a double holds exactly.
pub(super) fn index(value: f64) -> Parsed<usize> {
    if value.fract() == 0.0 && (0.0..9e15).contains(&value) {
        Ok(value as usize)
    } else {
        Err(format!("{} stands where a count or an index belongs", quote(&value.to_string())))
    }
}

/// Whether bytes are only what programs pad a file with.
pub(super) fn is_padding(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte.is_ascii_whitespace() || matches!(byte, 0 | 0x1a))
}

/// Decodes Base64, with white space, and in pieces that are each padded.
pub(super) fn base64(text: &[u8]) -> Parsed<Vec<u8>> {
    let letters: Vec<u8> = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let mut bytes = Vec::new();
    for piece in letters.split(|&letter| letter == b'=') {
        let decoded = base64::engine::general_purpose::STANDARD_NO_PAD.decode_vec(piece, &mut bytes);
        decoded.map_err(|_| "its Base64 text is damaged or cut short")?;
    }
    Ok(bytes)
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Compression {
    /// With zlib's or gzip's header.
    Deflate,
    Lz4,
    Xz,
}

/// Expands the compressed data of one file, within [`MAX_EXPANDED`].
#[derive(Default)]
pub(super) struct Expander {
    numbers: usize,
}

impl Expander {
    /// Counts data before they are expanded.
    pub fn admit(&mut self, bytes: usize, scalar: Scalar) -> Parsed<()> {
        self.numbers = self.numbers.saturating_add(bytes / scalar.bytes());
        if self.numbers > MAX_EXPANDED {
            return Err(format!(
                "its compressed data expand beyond the limit of {MAX_EXPANDED} numbers; save fewer arrays"
            ));
        }
        // The bytes and their numbers are in growing vectors, and the numbers are then copied into the mesh.
        watch::require(
            "expanding its data",
            2 * bytes + 32 * (bytes / scalar.bytes()),
            "save a coarser mesh or fewer arrays",
        )
    }
}

impl Compression {
    /// Appends the data, which must expand to exactly `length` bytes.
    pub fn expand(self, data: &[u8], length: usize, bytes: &mut Vec<u8>) -> Parsed<()> {
        watch::check()?;
        let start = bytes.len();
        let mut drain = |reader: &mut dyn Read| reader.take(length as u64 + 1).read_to_end(bytes).is_ok();
        let is_sound = match self {
            Self::Deflate if data.starts_with(&[0x1f, 0x8b]) => drain(&mut flate2::read::GzDecoder::new(data)),
            Self::Deflate => drain(&mut flate2::read::ZlibDecoder::new(data)),
            Self::Xz => drain(&mut lzma_rust2::XzReader::new(data, false)),
            // LZ4 cannot shrink anything more than 255 times.
            Self::Lz4 if length / 256 > data.len() => false,
            Self::Lz4 => {
                bytes.resize(start + length, 0);
                lz4_flex::block::decompress_into(data, &mut bytes[start..]).is_ok_and(|written| written == length)
            }
        };
        if is_sound && bytes.len() == start + length {
            return Ok(());
        }
        Err(format!("its compressed data are damaged, or do not expand to the {length} bytes that it states"))
    }
}

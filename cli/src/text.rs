//! Text files as people save them. The one place that knows of encodings and line ends.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::exit::{Exit, Failure, Result};

/// The most that [`read`] takes: the webhook function's own limit.
const MAX_WHOLE_FILE: u64 = 5 << 20;

/// First bytes of what gets mistaken for a text file, and the way out.
const NOT_TEXT: [(&[u8], &str); 7] = [
    (b"\x1f\x8b", "this is a gzip archive: unpack it first"),
    (
        b"PK\x03\x04",
        "this is a workbook or a zip archive: save it as CSV, or unpack it",
    ),
    (b"\xd0\xcf\x11\xe0", "this is a workbook: save it as CSV"),
    (
        b"SQLite format 3",
        "this is a SQLite database: export the table with `sqlite3 -json`",
    ),
    (b"{\\rtf", "this is rich text: save it as plain text"),
    (b"\xff\xfe\0\0", "this is UTF-32: save it as UTF-8"),
    (b"\0\0\xfe\xff", "this is UTF-32: save it as UTF-8"),
];

/// A file's bytes, or standard input's for `-`.
pub(crate) fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(
        File::open(path).map_err(|error| unusable(path, error))?,
    ))
}

/// A small file's bytes, unchanged.
pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = open(path)?.take(MAX_WHOLE_FILE + 1).read_to_end(&mut bytes);
    match read.map_err(|error| unusable(path, error))? as u64 {
        ..=MAX_WHOLE_FILE => Ok(bytes),
        _ => Err(unusable(path, "it is larger than 5 MiB")),
    }
}

/// A small file's text. Every character counts here, so a code page is refused, not guessed.
pub(crate) fn read(path: &Path) -> Result<String> {
    let mut text = String::new();
    decode(Cursor::new(read_bytes(path)?))
        .and_then(|mut decoded| decoded.read_to_string(&mut text))
        .map_err(|error| unusable(path, error))?;
    for (index, line) in text.lines().enumerate() {
        if line.contains(char::REPLACEMENT_CHARACTER) {
            let fault = format!("line {} is not UTF-8: save it as UTF-8", index + 1);
            return Err(unusable(path, fault));
        }
    }
    Ok(text)
}

/// A stream as UTF-8, with no byte-order mark and `\n` for every line end. What is not Unicode
/// becomes U+FFFD, so a name in a code page does not spoil the row that it is in.
pub(crate) fn decode<R: Read>(mut bytes: R) -> io::Result<impl BufRead + use<R>> {
    let mut head = Vec::new();
    bytes.by_ref().take(16).read_to_end(&mut head)?;
    if let Some((_, advice)) = NOT_TEXT.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(io::Error::other(*advice));
    }
    let unmarked = match head[..] {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let decoded = DecodeReaderBytesBuilder::new()
        .encoding(Some(unmarked))
        .bom_override(true)
        .strip_bom(true)
        .build(Cursor::new(head).chain(bytes));
    Ok(BufReader::new(LineEnds {
        text: decoded,
        after_cr: false,
    }))
}

/// Without the spaces around it, also those that cannot be seen.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a'))
}

pub(crate) fn unusable(path: &Path, cause: impl std::fmt::Display) -> Failure {
    Exit::Usage.because(format!("cannot use {}: {cause}", name(path)))
}

pub(crate) fn name(path: &Path) -> String {
    if path == Path::new("-") {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}

/// Turns CRLF and a lone CR into LF.
struct LineEnds<R> {
    text: R,
    after_cr: bool,
}

impl<R: Read> Read for LineEnds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.text.read(buffer)?;
            let mut kept = 0;
            for at in 0..read {
                let byte = buffer[at];
                if !(std::mem::replace(&mut self.after_cr, byte == b'\r') && byte == b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
            // Zero would mean the end, when all that came was the second half of a CRLF.
            if kept > 0 || read == 0 {
                return Ok(kept);
            }
        }
    }
}

//! JSON rows in any wrapping: an array, one to a line, one after another, in a list inside an
//! object, as `aws dynamodb scan` writes them, or each in a string, as `redis-cli` shows them.
//!
//! A scanner finds where each row begins and ends and serde parses it alone, so that memory does
//! not grow with the file, a row has a line number, and a broken row costs no other.

use std::io::{self, BufRead};

use serde_json::Value;

use super::header::Naming;
use super::object::{self, NOT_A_ROW, Object, has_fields, has_token};
use super::record::{MAX_ROW, Row, TOO_LONG};
use crate::text;

/// What stands where a row could be: a value, or why it is none. `None` when there is no row.
type Found = Option<Result<Value, String>>;

/// A place in the file.
#[derive(Clone, Copy)]
struct Place {
    line: u64,
    /// Bytes since the line began.
    column: usize,
}

pub(super) struct Objects<R> {
    text: R,
    namings: Vec<Naming>,
    at: Place,
    /// Whether the line holds only indentation so far.
    indenting: bool,
    open_lists: usize,
    /// The last two brackets, while nothing has followed them. `[["` begins a row of pairs.
    just_opened: [Option<Place>; 2],
    /// The beginning of the object whose list of rows is being read.
    wrapper: Option<Vec<u8>>,
    /// Whether that list was itself one row, of pairs.
    wraps_pairs: bool,
}

impl<R: BufRead> Objects<R> {
    pub(super) fn new(text: R, namings: Vec<Naming>) -> Self {
        Self {
            text,
            namings,
            at: Place { line: 1, column: 0 },
            indenting: true,
            open_lists: 0,
            just_opened: [None; 2],
            wrapper: None,
            wraps_pairs: false,
        }
    }

    pub(super) fn next_row(&mut self) -> io::Result<Option<Row>> {
        loop {
            let mut start = self.at;
            let found = if self.open_lists == 0
                && let Some(beginning) = self.wrapper.take()
            {
                self.rest_of_wrapper(beginning)?
            } else if let Some(byte) = self.peek()? {
                self.token(byte, &mut start)?
            } else if self.open_lists > 0 {
                (self.open_lists, self.wrapper) = (0, None);
                Some(Err("the file ends inside a list: it was cut short".into()))
            } else {
                return Ok(None);
            };
            let record = match found {
                Some(Ok(value)) => object::record(value, &self.namings),
                Some(Err(fault)) => Some(Err(fault)),
                None => None,
            };
            if let Some(record) = record {
                return Ok(Some((start.line, record)));
            }
        }
    }

    /// Reads what begins with `byte`. A row of pairs began earlier, and moves `start` there.
    fn token(&mut self, byte: u8, start: &mut Place) -> io::Result<Found> {
        if matches!(byte, b' ' | b'\t' | b'\n') {
            self.advance(byte);
            return Ok(None);
        }
        let [outer, inner] = std::mem::take(&mut self.just_opened);
        match (byte, outer) {
            (b'{', _) => return self.value(Vec::new(), 0, *start),
            (b'"', Some(outer)) => {
                *start = outer;
                self.open_lists -= 2;
                self.wraps_pairs = self.open_lists == 0;
                return self.value(b"[[".to_vec(), 2, outer);
            }
            (b'"', None) => return self.string(),
            (b'[', _) => {
                self.open_lists += 1;
                self.just_opened = [inner, Some(self.at)];
            }
            (b']', _) => self.open_lists = self.open_lists.saturating_sub(1),
            (b',', _) => {}
            _ => return self.other_text(),
        }
        self.advance(byte);
        Ok(None)
    }

    /// Reads to the end of a row, of which `bytes` may hold the beginning, `depth` brackets deep.
    /// `None` when it turns out to be a wrapper, and the reader stands at its first row.
    fn value(&mut self, mut bytes: Vec<u8>, mut depth: usize, start: Place) -> io::Result<Found> {
        let opener = bytes.first().copied().unwrap_or(b'{');
        let mut in_string = false;
        let mut escaped = false;
        while let Some(byte) = self.peek()? {
            // A bracket that lines up with this row's begins the next row: this one never closed.
            let place = self.at;
            if byte == opener && depth > 0 && self.indenting && place.column <= start.column {
                break;
            }
            self.advance(byte);
            match byte {
                b'\n' => {
                    in_string = false;
                    escaped = false;
                }
                _ if escaped => escaped = false,
                b'\\' if in_string => escaped = true,
                b'"' => in_string = !in_string,
                _ if in_string => {}
                b'[' if depth == 1 && self.open_lists == 0 && opens_rows(&bytes, &self.namings) => {
                    self.wrapper = Some(bytes);
                    self.wraps_pairs = false;
                    self.open_lists = 1;
                    self.just_opened = [None, Some(place)];
                    return Ok(None);
                }
                b'{' | b'[' => depth += 1,
                b'}' | b']' => depth -= 1,
                _ => {}
            }
            if bytes.len() <= MAX_ROW {
                bytes.push(byte);
            }
            if depth == 0 {
                break;
            }
        }
        Ok(Some(parse(&bytes, start.line)))
    }

    /// Reads a string, which ends with its line if not before.
    fn string(&mut self) -> io::Result<Found> {
        let mut bytes = Vec::new();
        let mut escaped = false;
        while let Some(byte) = self.peek()?.filter(|byte| *byte != b'\n') {
            self.advance(byte);
            let closes = byte == b'"' && !escaped && !bytes.is_empty();
            match byte {
                _ if bytes.len() > MAX_ROW => {}
                // redis-cli's escape for a byte that is not ASCII. No field has one.
                b'x' if escaped => bytes.extend(b"u00"),
                _ => bytes.push(byte),
            }
            escaped = byte == b'\\' && !escaped;
            if closes {
                break;
            }
        }
        Ok(Some(parse(&bytes, self.at.line)))
    }

    /// What follows a wrapper's list matters when it says that there are more pages, or shows
    /// that the wrapper was a row after all.
    fn rest_of_wrapper(&mut self, mut bytes: Vec<u8>) -> io::Result<Found> {
        bytes.extend(b"null");
        let has_more = |object: &Object| {
            ["LastEvaluatedKey", "NextToken"]
                .iter()
                .any(|key| object.get(*key).is_some_and(|v| !v.is_null()))
        };
        Ok(match self.value(bytes, 1, self.at)? {
            Some(Ok(Value::Object(object))) if self.is_row(&object) => Some(Ok(object.into())),
            Some(Ok(Value::Object(object))) if has_more(&object) => Some(Err(
                "this is one page of a scan, and the table has more rows".into(),
            )),
            Some(Err(_)) => Some(Err("what follows the list of rows is not valid JSON".into())),
            Some(Ok(_)) | None => None,
        })
    }

    /// Whether a wrapper is a row too. Beside a session's pairs, a `shop` only labels them.
    fn is_row(&self, wrapper: &Object) -> bool {
        if self.wraps_pairs {
            has_token(wrapper, &self.namings)
        } else {
            has_fields(wrapper, &self.namings)
        }
    }

    /// Passes over what is no row, as far as the next one could begin.
    fn other_text(&mut self) -> io::Result<Found> {
        let mut bytes = Vec::new();
        while let Some(byte) = self.peek()? {
            if byte == b'\n' || (b"{]".contains(&byte) && !is_remark(&bytes)) {
                break;
            }
            if byte == b'"' && without_number(&String::from_utf8_lossy(&bytes)).is_empty() {
                return Ok(None);
            }
            self.advance(byte);
            if bytes.len() <= MAX_ROW {
                bytes.push(byte);
            }
        }
        if is_remark(&bytes) || text::trim(&String::from_utf8_lossy(&bytes)).is_empty() {
            return Ok(None);
        }
        Ok(Some(Err(NOT_A_ROW.into())))
    }

    fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.text.fill_buf()?.first().copied())
    }

    fn advance(&mut self, byte: u8) {
        self.text.consume(1);
        if byte == b'\n' {
            self.at.line += 1;
            self.at.column = 0;
            self.indenting = true;
        } else {
            self.at.column += 1;
            self.indenting &= matches!(byte, b' ' | b'\t');
        }
    }
}

/// Whether a file that begins like this is JSON. A title such as `[Sessions]` is not.
pub(super) fn begins(head: &str) -> bool {
    let lines = head
        .lines()
        .map(text::trim)
        .filter(|line| !is_remark(line.as_bytes()));
    let start: String = lines.collect();
    let start = without_number(&start);
    let in_list = start.strip_prefix('[').map(str::trim_start);
    ["{", r#""[[\""#, r#""[\""#, r#""{\""#]
        .iter()
        .any(|mark| start.starts_with(mark))
        || in_list.is_some_and(|rest| rest.starts_with(['{', '[', ']', '"']))
}

/// Without the `1) ` that redis-cli puts before each of several values.
fn without_number(text: &str) -> &str {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit());
    rest.strip_prefix(") ").unwrap_or(text)
}

/// A comment, or the fence around what was copied from a chat.
fn is_remark(line: &[u8]) -> bool {
    ["//", "#", "```"]
        .iter()
        .any(|mark| line.starts_with(mark.as_bytes()))
}

fn parse(row: &[u8], first_line: u64) -> Result<Value, String> {
    if row.len() > MAX_ROW {
        return Err(TOO_LONG.into());
    }
    serde_json::from_slice(row).map_err(|error| not_json(&error, row, first_line))
}

/// The parser's words for a fault of syntax quote nothing, so they can be passed on.
fn not_json(error: &serde_json::Error, row: &[u8], first_line: u64) -> String {
    let cause = if error.is_eof() {
        "it is not closed".to_owned()
    } else if String::from_utf8_lossy(row).contains(char::REPLACEMENT_CHARACTER) {
        "save the file as UTF-8".to_owned()
    } else {
        let message = error.to_string();
        let fault = message.split(" at line ").next().unwrap_or_default();
        format!(
            "{fault} on line {}",
            first_line + (error.line() as u64).saturating_sub(1)
        )
    };
    format!("the row is not valid JSON: {cause}")
}

/// Whether a list that follows this beginning of an object holds rows, and is not part of one.
fn opens_rows(beginning: &[u8], namings: &[Naming]) -> bool {
    serde_json::from_slice(&[beginning, b"null}"].concat())
        .is_ok_and(|object| !has_fields(&object, namings))
}

//! JSON rows in any wrapping: an array, one to a line, one after another, or in a list inside
//! an object, as `aws dynamodb scan` writes them.
//!
//! A scanner finds where each row begins and ends and serde parses it alone, so that memory does
//! not grow with the file, a row has a line number, and a broken row costs no other.

use std::io::{self, BufRead};

use serde_json::{Map, Value};

use super::record::{Field, MAX_ROW, Record, Row};
use crate::text;

type Object = Map<String, Value>;

pub(super) struct Objects<R> {
    text: R,
    line: u64,
    /// Bytes since the line began.
    column: usize,
    /// Whether the line holds only indentation so far.
    indenting: bool,
    open_lists: usize,
    /// The beginning of the object whose list of rows is being read.
    wrapper: Option<Vec<u8>>,
}

impl<R: BufRead> Objects<R> {
    pub(super) fn new(text: R) -> Self {
        Self {
            text,
            line: 1,
            column: 0,
            indenting: true,
            open_lists: 0,
            wrapper: None,
        }
    }

    pub(super) fn next_row(&mut self) -> io::Result<Option<Row>> {
        while let Some(byte) = self.peek()? {
            let line = self.line;
            let row = match byte {
                b'{' => self
                    .object(Vec::new())?
                    .map(|parsed| parsed.and_then(record)),
                b'[' => {
                    self.advance(byte);
                    self.open_lists += 1;
                    None
                }
                b']' => {
                    self.advance(byte);
                    self.open_lists = self.open_lists.saturating_sub(1);
                    self.rest_of_wrapper()?
                }
                b',' | b' ' | b'\t' | b'\n' => {
                    self.advance(byte);
                    None
                }
                _ => self.other_text()?,
            };
            if let Some(row) = row {
                return Ok(Some((line, row)));
            }
        }
        if self.open_lists == 0 {
            return Ok(None);
        }
        self.open_lists = 0;
        let fault = "the file ends inside a list: it was cut short";
        Ok(Some((self.line, Err(fault.into()))))
    }

    /// Reads to the end of an object, of which `bytes` may hold the beginning. `None` when it
    /// turns out to be a wrapper, and the reader stands at its first row.
    fn object(&mut self, mut bytes: Vec<u8>) -> io::Result<Option<Result<Object, String>>> {
        let first_line = self.line;
        let indent = self.column;
        let mut depth = usize::from(!bytes.is_empty());
        let mut in_string = false;
        let mut escaped = false;
        while let Some(byte) = self.peek()? {
            // A brace that lines up with this row's begins the next row: this one never closed.
            if byte == b'{' && depth > 0 && self.indenting && self.column <= indent {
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
                b'[' if depth == 1 && self.open_lists == 0 && opens_rows(&bytes) => {
                    self.wrapper = Some(bytes);
                    self.open_lists = 1;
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
        if bytes.len() > MAX_ROW {
            return Ok(Some(Err("the row is longer than 64 KiB".into())));
        }
        Ok(Some(
            serde_json::from_slice(&bytes).map_err(|error| not_json(&error, &bytes, first_line)),
        ))
    }

    /// What follows a wrapper's list matters when it says that there are more pages, or shows
    /// that the wrapper was a row after all.
    fn rest_of_wrapper(&mut self) -> io::Result<Option<Result<Record, String>>> {
        if self.open_lists > 0 {
            return Ok(None);
        }
        let Some(mut bytes) = self.wrapper.take() else {
            return Ok(None);
        };
        bytes.extend(b"null");
        let has_more = |object: &Object| {
            ["LastEvaluatedKey", "NextToken"]
                .iter()
                .any(|key| object.get(*key).is_some_and(|v| !v.is_null()))
        };
        Ok(match self.object(bytes)? {
            Some(Ok(object)) if has_fields(&object) => Some(record(object)),
            Some(Ok(object)) if has_more(&object) => Some(Err(
                "this is one page of a scan, and the table has more rows".into(),
            )),
            Some(Err(_)) => Some(Err("what follows the list of rows is not valid JSON".into())),
            Some(Ok(_)) | None => None,
        })
    }

    /// Passes over what is no row, as far as the next one could begin.
    fn other_text(&mut self) -> io::Result<Option<Result<Record, String>>> {
        let mut bytes = Vec::new();
        while let Some(byte) = self.peek()? {
            if byte == b'\n' || (b"{]".contains(&byte) && !is_remark(&bytes)) {
                break;
            }
            self.advance(byte);
            if bytes.len() <= MAX_ROW {
                bytes.push(byte);
            }
        }
        if is_remark(&bytes) || text::trim(&String::from_utf8_lossy(&bytes)).is_empty() {
            return Ok(None);
        }
        Ok(Some(Err("the row is not a JSON object".into())))
    }

    fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.text.fill_buf()?.first().copied())
    }

    fn advance(&mut self, byte: u8) {
        self.text.consume(1);
        if byte == b'\n' {
            self.line += 1;
            self.column = 0;
            self.indenting = true;
        } else {
            self.column += 1;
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
    let in_list = start.strip_prefix('[').map(str::trim_start);
    start.starts_with('{') || in_list.is_some_and(|rest| rest.starts_with(['{', ']']))
}

/// A comment, or the fence around what was copied from a chat.
fn is_remark(line: &[u8]) -> bool {
    ["//", "#", "```"]
        .iter()
        .any(|mark| line.starts_with(mark.as_bytes()))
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
fn opens_rows(beginning: &[u8]) -> bool {
    serde_json::from_slice(&[beginning, b"null}"].concat()).is_ok_and(|object| !has_fields(&object))
}

fn has_fields(object: &Object) -> bool {
    object.keys().any(|key| Field::named(key).is_some())
}

fn record(mut object: Object) -> Result<Record, String> {
    // DynamoDB's export to S3 has this around each row.
    if let Some(Value::Object(item)) = object.remove("Item") {
        object = item;
    }
    let mut record = Record::default();
    for (key, value) in &object {
        let Some(field) = Field::named(key) else {
            continue;
        };
        match plain(value) {
            Some(text) => record.set(field, &text)?,
            None if field == Field::User => record.set(field, "present")?,
            None => return Err(format!("{} is neither text nor a number", field.title())),
        }
    }
    Ok(record)
}

/// A value as a CSV cell would hold it, out of DynamoDB's and MongoDB's type tags.
fn plain(value: &Value) -> Option<String> {
    match value {
        Value::Null => Some(String::new()),
        Value::String(text) => Some(text.clone()),
        Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
        Value::Array(items) => Some(
            items
                .iter()
                .map(plain)
                .collect::<Option<Vec<_>>>()?
                .join(","),
        ),
        Value::Object(tagged) => match tagged.iter().next().map(|(tag, v)| (tag.as_str(), v)) {
            None | Some(("NULL", _)) => Some(String::new()),
            Some(("S" | "N" | "BOOL" | "SS" | "L" | "$date" | "$numberLong", inner)) => {
                plain(inner)
            }
            Some(_) => None,
        },
    }
}

//! CSV and its relatives, with the delimiter and the header found rather than assumed.
//!
//! The cells are split here, not by a CSV library, for the sake of damaged files: to a library
//! one stray quote makes the rest of the file a single cell. Here it costs one row.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};

use super::record::{Field, MAX_ROW, Record, Row};
use crate::text;

const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];
/// How many lines may stand above the header, and how many one row may span.
const MAX_LINES: usize = 50;

pub(super) struct Table<R> {
    lines: Lines<R>,
    delimiter: char,
    columns: Vec<Option<Field>>,
}

impl<R: BufRead> Table<R> {
    /// Reads up to the header: the first line that names a shop and a credential.
    pub(super) fn new(text: R) -> io::Result<Self> {
        let mut lines = Lines {
            text,
            ahead: VecDeque::new(),
            number: 1,
        };
        let mut lacking = "a `shop` column";
        for _ in 0..MAX_LINES {
            let Some(line) = lines.next()? else { break };
            for delimiter in DELIMITERS {
                let columns = columns(&split(&line, delimiter).unwrap_or_default());
                let has = |field| columns.contains(&Some(field));
                if has(Field::Shop) && (has(Field::AccessToken) || has(Field::Password)) {
                    return Ok(Self {
                        lines,
                        delimiter,
                        columns,
                    });
                } else if has(Field::Shop) {
                    lacking = "an `accessToken` column beside `shop`";
                }
            }
        }
        Err(io::Error::other(format!(
            "it is not JSON, and none of its first {MAX_LINES} lines is a header with {lacking}"
        )))
    }

    pub(super) fn next_row(&mut self) -> io::Result<Option<Row>> {
        loop {
            let number = self.lines.number;
            let Some(line) = self.lines.next()? else {
                return Ok(None);
            };
            let cells = match split(&line, self.delimiter) {
                _ if line.len() > MAX_ROW => Err("the row is longer than 64 KiB".to_owned()),
                Ok(cells) => Ok(cells),
                Err(Quote::Open) => self
                    .continued(line)?
                    .ok_or("a quote is not closed".to_owned()),
                Err(Quote::Stray) => Err("there is text after a closing quote".to_owned()),
            };
            // Files joined end to end repeat their header.
            let is_filler = |cells: &Vec<String>| {
                cells.iter().all(|cell| text::trim(cell).is_empty())
                    || columns(cells) == self.columns
            };
            match cells {
                Ok(cells) if is_filler(&cells) => {}
                Ok(cells) => return Ok(Some((number, self.record(&cells)))),
                Err(problem) => return Ok(Some((number, Err(problem)))),
            }
        }
    }

    /// Takes the next lines into a row whose quote is open, but only if they complete it.
    fn continued(&mut self, mut row: String) -> io::Result<Option<Vec<String>>> {
        for ahead in 0..MAX_LINES {
            let Some(line) = self.lines.peek(ahead)? else {
                break;
            };
            row.extend(["\n", line]);
            match split(&row, self.delimiter) {
                Ok(cells) if cells.len() == self.columns.len() => {
                    self.lines.skip(ahead + 1);
                    return Ok(Some(cells));
                }
                Err(Quote::Open) if row.len() <= MAX_ROW => {}
                _ => break,
            }
        }
        Ok(None)
    }

    fn record(&self, cells: &[String]) -> Result<Record, String> {
        let found = cells.len();
        let expected = self.columns.len();
        let lacks_a_field = self.columns.iter().skip(found).any(Option::is_some);
        let overflows = cells
            .iter()
            .skip(expected)
            .any(|cell| !text::trim(cell).is_empty());
        if lacks_a_field || overflows {
            let advice = if overflows {
                ": put a list of scopes in quotes"
            } else {
                ""
            };
            return Err(format!(
                "the header has {expected} cells and this row has {found}{advice}"
            ));
        }
        let mut record = Record::default();
        for (column, cell) in self.columns.iter().zip(cells) {
            if let Some(field) = column {
                record.set(*field, cell)?;
            }
        }
        Ok(record)
    }
}

fn columns(header: &[String]) -> Vec<Option<Field>> {
    header.iter().map(|name| Field::named(name)).collect()
}

enum Quote {
    Open,
    Stray,
}

/// RFC 4180, and spaces may stand around the quotes.
fn split(mut row: &str, delimiter: char) -> Result<Vec<String>, Quote> {
    let mut cells = Vec::new();
    loop {
        let mut cell = String::new();
        let is_padding = |c: char| c != delimiter && (c.is_whitespace() || c == '\u{feff}');
        let quoted = row.trim_start_matches(is_padding).strip_prefix('"');
        if let Some(mut inside) = quoted {
            loop {
                let (part, after) = inside.split_once('"').ok_or(Quote::Open)?;
                cell.push_str(part);
                row = after;
                let Some(more) = after.strip_prefix('"') else {
                    break;
                };
                cell.push('"');
                inside = more;
            }
        }
        let (bare, rest) = row
            .split_once(delimiter)
            .map_or((row, None), |(a, b)| (a, Some(b)));
        match quoted {
            None => cell.push_str(bare),
            Some(_) if text::trim(bare).is_empty() => {}
            Some(_) => return Err(Quote::Stray),
        }
        cells.push(cell);
        let Some(rest) = rest else { return Ok(cells) };
        row = rest;
    }
}

/// Numbered lines, with a look ahead. One that is too long is cut just past the limit.
struct Lines<R> {
    text: R,
    ahead: VecDeque<String>,
    /// Of the line that `next` gives.
    number: u64,
}

impl<R: BufRead> Lines<R> {
    fn next(&mut self) -> io::Result<Option<String>> {
        self.peek(0)?;
        self.number += 1;
        Ok(self.ahead.pop_front())
    }

    fn skip(&mut self, peeked: usize) {
        self.ahead.drain(..peeked);
        self.number += peeked as u64;
    }

    fn peek(&mut self, index: usize) -> io::Result<Option<&str>> {
        while self.ahead.len() <= index {
            let mut line = Vec::new();
            if self
                .text
                .by_ref()
                .take(MAX_ROW as u64 + 1)
                .read_until(b'\n', &mut line)?
                == 0
            {
                return Ok(None);
            }
            if line.pop_if(|byte| *byte == b'\n').is_none() {
                self.text.skip_until(b'\n')?;
            }
            self.ahead
                .push_back(String::from_utf8_lossy(&line).into_owned());
        }
        Ok(Some(&self.ahead[index]))
    }
}

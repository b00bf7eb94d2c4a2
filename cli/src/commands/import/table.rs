//! CSV and its relatives, with the delimiter and the header found rather than assumed.
//!
//! The cells are split here, not by a CSV library, for the sake of damaged files: to a library
//! one stray quote makes the rest of the file a single cell. Here it costs one row.

use std::io::{self, BufRead};

use super::header::Header;
use super::lines::{self, Lines, MAX_LINES};
use super::record::{MAX_ROW, Record, Row, TOO_LONG};
use crate::text;

/// In the order in which they are tried.
pub(super) const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];

/// The rows under a header.
pub(super) struct Table<R> {
    pub(super) lines: Lines<R>,
    pub(super) delimiter: char,
    pub(super) header: Header,
}

/// A line's cells, if it were the header. A query at a prompt lists columns too, but is none.
pub(super) fn names(line: &str, delimiter: char) -> Vec<String> {
    if lines::is_decoration(line) {
        return Vec::new();
    }
    split(line, delimiter).unwrap_or_default()
}

impl<R: BufRead> Table<R> {
    pub(super) fn next_row(&mut self) -> io::Result<Option<Row>> {
        loop {
            let number = self.lines.number;
            let Some(line) = self.lines.next()? else {
                return Ok(None);
            };
            let cells = match split(&line, self.delimiter) {
                _ if line.len() > MAX_ROW => Err(TOO_LONG.to_owned()),
                Ok(cells) if cells.len() == self.header.width() => Ok(cells),
                _ if lines::is_decoration(&line) => continue,
                Ok(cells) => Ok(cells),
                Err(Quote::Open) => self
                    .continued(line)?
                    .ok_or("a quote is not closed".to_owned()),
                Err(Quote::Stray) => Err("there is text after a closing quote".to_owned()),
            };
            let is_filler = |cells: &Vec<String>| {
                cells.iter().all(|cell| text::trim(cell).is_empty())
                    || self.header.is_repeated_by(cells)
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
                Ok(cells) if cells.len() == self.header.width() => {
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
        let expected = self.header.width();
        let lacks_a_field = self.header.fields().skip(found).any(|it| it.is_some());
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
        self.header.record(cells)
    }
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

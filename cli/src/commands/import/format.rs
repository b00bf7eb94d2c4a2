//! Which format a file is in. The content tells, whatever the file is called.

use std::io::{self, BufRead, Cursor, Read};
use std::iter;

use super::aligned::{Aligned, Grid};
use super::expanded::{self, Expanded};
use super::header::{Header, Naming};
use super::json::{self, Objects};
use super::lines::{Lines, MAX_LINES};
use super::record::Row;
use super::table::{self, DELIMITERS, Table};
use crate::text;

/// How many lines are searched for the columns of a row that has one to a line.
const MAX_EXPANDED_LINES: usize = 200;

/// A file's rows, read as they are asked for.
pub(super) type Rows = Box<dyn Iterator<Item = io::Result<Row>> + Send>;

/// Fails if the file is no table of tokens.
pub(super) fn rows(bytes: impl Read + Send + 'static, namings: Vec<Naming>) -> io::Result<Rows> {
    let mut text = text::decode(bytes)?;
    let mut head = Vec::new();
    text.by_ref().take(4096).read_to_end(&mut head)?;
    let start = text::trim(&String::from_utf8_lossy(&head)).to_owned();
    if start.is_empty() && head.len() < 4096 {
        return Err(io::Error::other("it is empty"));
    }
    let text = Cursor::new(head).chain(text);
    if json::begins(&start) {
        let mut objects = Objects::new(text, namings);
        return Ok(each(move || objects.next_row()));
    }
    tabular(Lines::new(text), namings)
}

/// Looks for a header that names a shop and a credential. Drawn tables go first, since the query
/// above one can look like a CSV header.
fn tabular<R: BufRead + Send + 'static>(
    mut lines: Lines<R>,
    namings: Vec<Naming>,
) -> io::Result<Rows> {
    let head = lines.head(MAX_LINES)?;
    let mut search = Search {
        namings: &namings,
        nearest: Header::new(&[""], &namings),
    };
    for (at, pair) in head.windows(2).enumerate() {
        if let Some(grid) = Grid::of(&pair[1])
            && let Some(names) = grid.cut(&pair[0])
            && let Some(header) = search.header(&names)
        {
            lines.skip(at + 2);
            let mut table = Aligned {
                lines,
                grid,
                header,
            };
            return Ok(each(move || table.next_row()));
        }
    }
    for (at, line) in head.iter().enumerate() {
        for delimiter in DELIMITERS {
            if let Some(header) = search.header(&table::names(line, delimiter)) {
                lines.skip(at + 1);
                let mut table = Table {
                    lines,
                    delimiter,
                    header,
                };
                return Ok(each(move || table.next_row()));
            }
        }
    }
    let head = lines.head(MAX_EXPANDED_LINES)?;
    if search.header(&expanded::names(&head)).is_some() {
        let mut blocks = Expanded::new(lines, namings);
        return Ok(each(move || blocks.next_row()));
    }
    Err(io::Error::other(format!(
        "it is not JSON, and none of its first {MAX_LINES} lines is a header with {}",
        search.nearest.lack().unwrap_or_default()
    )))
}

struct Search<'a> {
    namings: &'a [Naming],
    /// The candidate with the most fields so far, for the message if none will do.
    nearest: Header,
}

impl Search<'_> {
    fn header(&mut self, names: &[impl AsRef<str>]) -> Option<Header> {
        let header = Header::new(names, self.namings);
        if header.lack().is_none() {
            return Some(header);
        }
        if header.fields().flatten().count() > self.nearest.fields().flatten().count() {
            self.nearest = header;
        }
        None
    }
}

fn each(mut next: impl FnMut() -> io::Result<Option<Row>> + Send + 'static) -> Rows {
    Box::new(iter::from_fn(move || next().transpose()))
}

//! Tables drawn for the eye, as psql, mysql and sqlite3 print them, and Markdown's.
//!
//! Nothing is quoted there. The rule under the header tells where the columns are, and a long
//! cell may go on in the next line.

use std::io::{self, BufRead};
use std::ops::Range;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::header::Header;
use super::lines::{self, BARS, Lines, MAX_LINES};
use super::record::{Field, MAX_ROW, Record, Row, TOO_LONG};
use crate::text;

/// The width at which sqlite3 wraps a cell, with no mark.
const SQLITE_WRAP: usize = 60;

/// Where a table's columns are.
pub(super) struct Grid {
    /// Each column's place on the screen, with its padding.
    columns: Vec<Range<usize>>,
    /// Whether bars part the cells, and not spaces alone.
    has_bars: bool,
    /// Whether each line also begins and ends with a bar.
    has_border: bool,
}

impl Grid {
    /// `None` if the line is no rule.
    pub(super) fn of(rule: &str) -> Option<Self> {
        if !lines::is_rule(rule) {
            return None;
        }
        let mut columns: Vec<Range<usize>> = Vec::new();
        for (at, _) in rule.chars().enumerate().filter(|(_, c)| lines::is_dash(*c)) {
            match columns.last_mut() {
                Some(column) if column.end == at => column.end += 1,
                _ => columns.push(at..at + 1),
            }
        }
        Some(Self {
            columns,
            has_bars: rule.contains(lines::is_joint),
            has_border: text::trim(rule).starts_with(lines::is_joint),
        })
    }

    /// A line's cells with their padding, or `None` if it does not fit the columns.
    pub(super) fn cut(&self, line: &str) -> Option<Vec<String>> {
        if self.has_bars {
            let inside = if self.has_border {
                text::trim(line).strip_prefix(BARS)?.strip_suffix(BARS)?
            } else {
                line
            };
            let cells: Vec<_> = inside.split(BARS).map(String::from).collect();
            if cells.len() <= self.columns.len() {
                return (cells.len() == self.columns.len()).then_some(cells);
            }
        }
        // psql lines cells up on the screen, and older sqlite3s count characters.
        self.cut_by_position(line, |c| c.width().unwrap_or(1))
            .or_else(|| self.cut_by_position(line, |_| 1))
    }

    /// For a table without bars, and for a line that has a bar inside a cell.
    fn cut_by_position(&self, line: &str, width: fn(char) -> usize) -> Option<Vec<String>> {
        let mut cells = vec![String::new(); self.columns.len()];
        let (mut at, mut bars) = (0, 0);
        for c in line.chars() {
            let column = self.columns.partition_point(|column| column.end <= at);
            match self.columns.get(column) {
                Some(place) if place.contains(&at) => cells[column].push(c),
                _ if c.is_whitespace() => {}
                _ if self.has_bars && BARS.contains(&c) => bars += 1,
                _ => return None,
            }
            at += width(c);
        }
        let expected = match (self.has_bars, self.has_border) {
            (false, _) => 0,
            (true, false) => cells.len() - 1,
            (true, true) => cells.len() + 1,
        };
        (bars == expected).then_some(cells)
    }

    fn parts(&self, line: &str) -> Option<Vec<Part>> {
        let cells = self.cut(line)?;
        let parts = cells.iter().zip(&self.columns);
        Some(
            parts
                .map(|(cell, place)| self.part(cell, place.len()))
                .collect(),
        )
    }

    fn part(&self, cell: &str, width: usize) -> Part {
        // psql's marks stand where the padding would be.
        let marked = match cell.strip_suffix(['+', '↵', '.', '…']) {
            Some(rest) if self.has_bars && cell.width() == width => Some(rest),
            _ => None,
        };
        let inside = marked.unwrap_or(cell);
        let inside = inside.strip_prefix(['.', '…']).unwrap_or(inside);
        let text = text::trim(inside);
        let padding = if self.has_bars { 2 } else { 0 };
        let end = match marked {
            Some(_) if cell.ends_with(['+', '↵']) => End::Newline,
            Some(_) => End::Wrapped,
            None if text.width() + padding < width => End::Short,
            None if text.width() == SQLITE_WRAP => End::AtSqlitesWrap,
            None => End::Full,
        };
        // A value can be wrapped right after a space, as between a date and its time.
        let text = if end == End::Wrapped {
            inside.trim_start()
        } else {
            text
        };
        Part {
            text: text.to_owned(),
            end,
        }
    }
}

/// One line of one cell.
struct Part {
    text: String,
    end: End,
}

/// What the end of a part says about the line below.
#[derive(Clone, Copy, PartialEq)]
enum End {
    /// psql marks that the value has a line break here.
    Newline,
    /// psql marks that it wrapped the value.
    Wrapped,
    /// It fills its column, at the width where sqlite3 would have wrapped it.
    AtSqlitesWrap,
    /// It fills its column.
    Full,
    Short,
}

/// The rows under a drawn header.
pub(super) struct Aligned<R> {
    pub(super) lines: Lines<R>,
    pub(super) grid: Grid,
    pub(super) header: Header,
}

impl<R: BufRead> Aligned<R> {
    /// `None` at the end of the file.
    pub(super) fn next_row(&mut self) -> io::Result<Option<Row>> {
        loop {
            let number = self.lines.number;
            let Some(line) = self.lines.next()? else {
                return Ok(None);
            };
            if line.len() > MAX_ROW {
                return Ok(Some((number, Err(TOO_LONG.into()))));
            }
            if lines::is_decoration(&line) || self.repeats_header(&line)? {
                continue;
            }
            let Some(parts) = self.first_parts(line)? else {
                let fault = "the row does not fit the header's columns: export the table as CSV";
                return Ok(Some((number, Err(fault.into()))));
            };
            if parts.iter().any(|part| !part.text.is_empty()) {
                return Ok(Some((number, self.record(parts)?)));
            }
        }
    }

    /// A second query's output has the header again, over columns of other widths.
    fn repeats_header(&mut self, line: &str) -> io::Result<bool> {
        let Some(grid) = self.lines.peek(0)?.and_then(Grid::of) else {
            return Ok(false);
        };
        if !grid
            .cut(line)
            .is_some_and(|cells| self.header.is_repeated_by(&cells))
        {
            return Ok(false);
        }
        self.grid = grid;
        Ok(true)
    }

    /// mysql prints a value's line breaks as they are, so the row's last bar may be lines away.
    fn first_parts(&mut self, mut row: String) -> io::Result<Option<Vec<Part>>> {
        for ahead in 0..MAX_LINES {
            if let Some(parts) = self.grid.parts(&row) {
                self.lines.skip(ahead);
                return Ok(Some(parts));
            }
            match self.lines.peek(ahead)? {
                Some(line) if self.grid.has_border && !line.starts_with(lines::is_joint) => {
                    row.extend(["\n", line]);
                }
                _ => break,
            }
        }
        Ok(None)
    }

    /// Takes in the lines in which the row's cells go on.
    fn record(&mut self, mut above: Vec<Part>) -> io::Result<Result<Record, String>> {
        let mut cells: Vec<_> = above.iter().map(|part| part.text.clone()).collect();
        let mut fault = None;
        while let Some(below) = self.continuation(&above)? {
            for (index, field) in self.header.fields().enumerate() {
                let (cell, more) = (&mut cells[index], &below[index].text);
                match (above[index].end, field) {
                    _ if more.is_empty() => continue,
                    _ if cell.len() > MAX_ROW => {
                        fault = Some(TOO_LONG);
                        continue;
                    }
                    (End::Newline, _) => cell.push('\n'),
                    (End::Wrapped | End::AtSqlitesWrap, _) => {}
                    (_, None | Some(Field::Scopes | Field::User)) => {}
                    // Half a token, or two tokens as one, must not be stored.
                    _ => fault = Some(UNCLEAR),
                }
                cell.push_str(more);
            }
            above = below;
        }
        if let Some(fault) = fault {
            return Ok(Err(fault.into()));
        }
        let cells: Vec<_> = cells.iter().map(|cell| unquoted(cell).to_owned()).collect();
        Ok(self.header.record(&cells))
    }

    /// The next line, if it belongs to the same row: psql says so, or it has no shop and all its
    /// fields stand under cells that could have been wrapped.
    fn continuation(&mut self, above: &[Part]) -> io::Result<Option<Vec<Part>>> {
        let Some(line) = self.lines.peek(0)?.filter(|it| !lines::is_decoration(it)) else {
            return Ok(None);
        };
        let Some(below) = self.grid.parts(line) else {
            return Ok(None);
        };
        let is_marked = |part: &Part| matches!(part.end, End::Newline | End::Wrapped);
        let could_go_on = |(index, field): (usize, Option<Field>)| match field {
            None | Some(Field::Scopes | Field::User) => true,
            _ if below[index].text.is_empty() => true,
            Some(Field::Shop) => false,
            Some(_) => above[index].end != End::Short,
        };
        if !above.iter().any(is_marked) && !self.header.fields().enumerate().all(could_go_on) {
            return Ok(None);
        }
        self.lines.skip(1);
        Ok(Some(below))
    }
}

const UNCLEAR: &str =
    "the next line has no shop, and may be the rest of this row: export the table as CSV";

/// sqlite3's `qbox` mode shows text as SQL would.
fn unquoted(cell: &str) -> &str {
    let inside = cell.strip_prefix('\'').and_then(|it| it.strip_suffix('\''));
    inside.unwrap_or(cell)
}

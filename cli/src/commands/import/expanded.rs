//! Rows printed one column to a line: psql's `\x`, mysql's `\G` and sqlite3's `.mode line`.

use std::io::{self, BufRead};

use super::header::{Header, Naming};
use super::lines::{self, BARS, Lines};
use super::record::{MAX_ROW, Record, Row, TOO_LONG};
use crate::text;

/// What may stand between a column's name and its value, besides a bar.
const SEPARATORS: [char; 2] = [':', '='];

/// The rows of such a text. Each names its own columns.
pub(super) struct Expanded<R> {
    lines: Lines<R>,
    namings: Vec<Naming>,
    /// Whether rows begin with a heading. If not, a blank line parts them.
    has_headings: bool,
    /// How many fields the first row has. A later one with fewer was cut short.
    fields: Option<usize>,
}

/// One row's lines.
#[derive(Default)]
struct Block {
    line: u64,
    names: Vec<String>,
    values: Vec<String>,
    bytes: usize,
}

/// The names of the columns in these lines, if they are of this format.
pub(super) fn names(head: &[String]) -> Vec<&str> {
    let pairs = head.iter().filter_map(|line| pair(line));
    pairs.map(|(name, _)| name).collect()
}

impl<R: BufRead> Expanded<R> {
    /// Reads from where `lines` stands.
    pub(super) fn new(lines: Lines<R>, namings: Vec<Naming>) -> Self {
        Self {
            lines,
            namings,
            has_headings: false,
            fields: None,
        }
    }

    /// `None` at the end of the file.
    pub(super) fn next_row(&mut self) -> io::Result<Option<Row>> {
        while self.lines.peek(0)?.is_some() {
            let block = self.block()?;
            let header = Header::new(&block.names, &self.namings);
            // A title has no field.
            if header.fields().flatten().next().is_some() {
                return Ok(Some((block.line, self.record(&header, &block))));
            }
        }
        Ok(None)
    }

    /// Reads up to where the next row begins.
    fn block(&mut self) -> io::Result<Block> {
        let mut block = Block::default();
        while let Some(line) = self.lines.peek(0)?.map(str::to_owned) {
            let ends_block = match pair(&line) {
                _ if is_heading(&line) => {
                    self.has_headings = true;
                    true
                }
                Some((name, _)) if block.names.iter().any(|known| known == name) => break,
                _ => !self.has_headings && text::trim(&line).is_empty(),
            };
            if !ends_block && !lines::is_decoration(&line) {
                block.add(self.lines.number, &line);
            }
            self.lines.skip(1);
            if ends_block {
                break;
            }
        }
        Ok(block)
    }

    fn record(&mut self, header: &Header, block: &Block) -> Result<Record, String> {
        if block.bytes > MAX_ROW {
            return Err(TOO_LONG.into());
        }
        let fields = header.fields().flatten().count();
        if fields < *self.fields.get_or_insert(fields) {
            return Err("the row has fewer columns than the first: it was cut short".into());
        }
        header.record(&block.values)
    }
}

impl Block {
    fn add(&mut self, number: u64, line: &str) {
        self.bytes += line.len();
        if self.names.is_empty() {
            self.line = number;
        } else if self.bytes > MAX_ROW {
            return;
        }
        if let Some((name, value)) = pair(line) {
            self.names.push(name.to_owned());
            self.values.push(value.to_owned());
        } else if let Some(value) = self.values.last_mut() {
            go_on(value, line);
        }
    }
}

/// Adds a line without a name to the value above it. psql marks a wrapped value on both lines,
/// and a line break on the first.
fn go_on(value: &mut String, line: &str) {
    let more = without_border(line).trim_start_matches(BARS);
    if let Some(rest) = more.strip_prefix(['.', '…'])
        && value.ends_with(['.', '…'])
    {
        value.pop();
        value.push_str(rest.trim_end());
        return;
    }
    if line.contains(BARS) && value.ends_with(['+', '↵']) {
        value.pop();
    }
    value.extend(["\n", text::trim(more)]);
}

/// `name | value`, `name: value` or `name = value`.
fn pair(line: &str) -> Option<(&str, &str)> {
    let (name, value) =
        without_border(line).split_once(|c| BARS.contains(&c) || SEPARATORS.contains(&c))?;
    let name = text::trim(name);
    let is_name = name
        .chars()
        .all(|c| c.is_alphanumeric() || "_-. ".contains(c));
    (is_name && !name.is_empty()).then(|| (name, text::trim(value)))
}

fn without_border(line: &str) -> &str {
    let line = text::trim(line);
    let inside = line.strip_prefix(BARS).and_then(|it| it.strip_suffix(BARS));
    text::trim(inside.unwrap_or(line))
}

/// `-[ RECORD 1 ]---` or `*** 1. row ***`.
fn is_heading(line: &str) -> bool {
    let line = text::trim(line);
    let rest = line.trim_start_matches(|c| lines::is_dash(c) || lines::is_joint(c));
    rest.starts_with("[ RECORD ") || (line.starts_with("***") && line.ends_with("***"))
}

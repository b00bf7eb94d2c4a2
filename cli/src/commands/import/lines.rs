//! A text's lines, and which of them a database's client printed around the rows.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};

use super::record::MAX_ROW;
use crate::text;

/// How many lines may stand above the header, and how many one row may span.
pub(super) const MAX_LINES: usize = 50;

/// What clients draw between two cells.
pub(super) const BARS: [char; 4] = ['|', '│', '║', '┃'];

/// Numbered lines, with a look ahead. One that is too long is cut just past the limit.
pub(super) struct Lines<R> {
    text: R,
    ahead: VecDeque<String>,
    /// Of the line that `next` gives.
    pub(super) number: u64,
}

impl<R: BufRead> Lines<R> {
    /// Starts at line 1.
    pub(super) fn new(text: R) -> Self {
        Self {
            text,
            ahead: VecDeque::new(),
            number: 1,
        }
    }

    /// The next line, without its end.
    pub(super) fn next(&mut self) -> io::Result<Option<String>> {
        self.peek(0)?;
        self.number += 1;
        Ok(self.ahead.pop_front())
    }

    /// Moves past lines that were looked at.
    pub(super) fn skip(&mut self, peeked: usize) {
        self.ahead.drain(..peeked);
        self.number += peeked as u64;
    }

    /// The next `count` lines, or as many as there are, without moving on.
    pub(super) fn head(&mut self, count: usize) -> io::Result<Vec<String>> {
        self.peek(count)?;
        Ok(self.ahead.iter().take(count).cloned().collect())
    }

    /// The line that is `index` lines ahead, without moving on.
    pub(super) fn peek(&mut self, index: usize) -> io::Result<Option<&str>> {
        while self.ahead.len() <= index {
            let mut line = Vec::new();
            let mut limited = self.text.by_ref().take(MAX_ROW as u64 + 1);
            if limited.read_until(b'\n', &mut line)? == 0 {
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

/// Whether a line holds no data: it is blank, a rule, a prompt, a footer or a code fence.
pub(super) fn is_decoration(line: &str) -> bool {
    let line = text::trim(line);
    line.is_empty()
        || line.starts_with("```")
        || is_rule(line)
        || is_prompt(line)
        || is_footer(line)
}

/// Whether a line is drawn across a table, as `----+----` and `├───┼───┤` are.
pub(super) fn is_rule(line: &str) -> bool {
    let is_drawn = |c| is_dash(c) || is_joint(c) || c == ' ';
    text::trim(line).chars().all(is_drawn) && line.matches(is_dash).count() >= 2
}

/// A rule's horizontal part. Markdown has colons in it.
pub(super) fn is_dash(c: char) -> bool {
    matches!(c, '-' | '=' | ':' | '─' | '━' | '═')
}

/// Where a rule meets a bar: any other of Unicode's box drawings, or their ASCII stand-ins.
pub(super) fn is_joint(c: char) -> bool {
    matches!(c, '+' | '|' | '\u{2500}'..='\u{257f}') && !is_dash(c)
}

/// `mysql>`, `MariaDB [app]>`, `app=#` and the prompts of a query's further lines.
fn is_prompt(line: &str) -> bool {
    let line = line.strip_prefix("MariaDB ").unwrap_or(line);
    let word = line.split(' ').next().unwrap_or_default();
    let is_name = |name: &str| {
        name.chars()
            .all(|c| c.is_alphanumeric() || "_-.=*[]()".contains(c))
    };
    [">", "=#", "-#", "*#"]
        .iter()
        .filter_map(|end| word.strip_suffix(end))
        .any(is_name)
}

/// psql's `(3 rows)` in any language and its `Time: 0.4 ms`, and MySQL's `3 rows in set`.
fn is_footer(line: &str) -> bool {
    let after_count = |text: &str| {
        let rest = text.trim_start_matches(|c: char| c.is_ascii_digit());
        (rest.len() < text.len()).then(|| rest.trim_start().to_owned())
    };
    if let Some(inside) = line.strip_prefix('(').and_then(|it| it.strip_suffix(')')) {
        return after_count(inside)
            .is_some_and(|words| words.chars().all(|c| c.is_alphabetic() || c == ' '));
    }
    if let Some(words) = after_count(line) {
        return words.starts_with("rows in set") || words.starts_with("row in set");
    }
    line.starts_with("Time: ") && line.contains(" ms")
}

//! All that reaches the terminal: tables for people, JSON for scripts, progress and questions.
//!
//! Topics, references and error messages come from outside, so control characters are spelled out.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use crate::exit::{Exit, Failure, Result};

/// One line of the result, on standard output.
pub(crate) fn line(text: impl AsRef<str>) -> io::Result<()> {
    writeln!(io::stdout(), "{}", inert(text.as_ref()))
}

/// One line about the result, on standard error.
pub(crate) fn note(text: impl AsRef<str>) {
    // With standard error gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{}", inert(text.as_ref()));
}

/// On standard error, so that standard output holds nothing but results.
pub(crate) fn failure(failure: &Failure, as_json: bool) {
    if failure.exit == Exit::PipeClosed {
        return;
    }
    if as_json {
        return note(inert_json(
            &serde_json::json!({"error": failure}).to_string(),
        ));
    }
    note(format!("error: {failure}"));
    if let Some(url) = &failure.authorize_url {
        note(format!("The merchant can authorize the app at {url}"));
    }
}

pub(crate) fn json(value: &impl Serialize) -> io::Result<()> {
    writeln!(
        io::stdout(),
        "{}",
        inert_json(&serde_json::to_string_pretty(value)?)
    )
}

/// A body: byte for byte into a pipe or a file, made harmless on a terminal.
pub(crate) fn body(bytes: &[u8]) -> io::Result<()> {
    let mut stdout = io::stdout();
    if stdout.is_terminal() {
        let text = String::from_utf8_lossy(bytes).replace('\t', "    ");
        return text.lines().try_for_each(line);
    }
    stdout.write_all(bytes)?;
    stdout.flush()
}

/// Rows in aligned columns.
pub(crate) fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> io::Result<()> {
    let rows: Vec<_> = rows
        .into_iter()
        .map(|row| row.map(|cell| inert(&cell)))
        .collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].width())
            .max()
            .unwrap_or(0)
    });
    rows.iter().try_for_each(|row| {
        let padded = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell}{}", " ".repeat(width - cell.width() + 2)));
        line(padded.collect::<String>().trim_end())
    })
}

/// An object's fields that have a value, one to a line.
pub(crate) fn fields(object: &Value) -> io::Result<()> {
    let fields = object.as_object().into_iter().flatten();
    table(
        fields
            .map(|(name, value)| [name.clone(), cell(value)])
            .filter(|[_, v]| !v.is_empty()),
    )
}

/// A JSON value as a table shows it.
pub(crate) fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => {
            let set = fields.iter().filter(|(_, value)| !value.is_null());
            set.map(|(name, value)| format!("{name}: {}", cell(value)))
                .collect::<Vec<_>>()
                .join("; ")
        }
        other => other.to_string(),
    }
}

/// A time to the second, which is as much as a table needs.
pub(crate) fn time(value: &Value) -> String {
    match value
        .as_str()
        .and_then(|text| text.parse::<jiff::Timestamp>().ok())
    {
        Some(time) => format!("{time:.0}"),
        None => cell(value),
    }
}

/// "1 shop", "2 shops".
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `{"NAME": [...], ...}`, written item by item so that a long list is never held in memory.
pub(crate) struct JsonList {
    name: &'static str,
    begun: bool,
}

impl JsonList {
    pub(crate) fn new(name: &'static str) -> Self {
        Self { name, begun: false }
    }

    pub(crate) fn push(&mut self, item: &impl Serialize) -> io::Result<()> {
        let item = inert_json(&serde_json::to_string(item)?);
        if self.begun {
            return write!(io::stdout(), ",\n{item}");
        }
        self.begun = true;
        write!(io::stdout(), "{{\"{}\":[\n{item}", self.name)
    }

    /// Closes the list, and puts the fields of `rest` after it.
    pub(crate) fn finish(self, rest: &Value) -> io::Result<()> {
        let mut stdout = io::stdout();
        if self.begun {
            write!(stdout, "\n]")?;
        } else {
            write!(stdout, "{{\"{}\":[]", self.name)?;
        }
        for (name, value) in rest.as_object().into_iter().flatten() {
            write!(stdout, ",\"{name}\":{}", inert_json(&value.to_string()))?;
        }
        writeln!(stdout, "}}")
    }
}

/// A bar, or a counter where the total is unknown. It shows on a terminal only.
pub(crate) fn progress(doing: &'static str, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total),
            "{prefix} {wide_bar} {percent}%, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{spinner} {prefix} {human_pos}"),
    };
    let bar = bar.with_finish(ProgressFinish::AndClear);
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
    bar.with_prefix(doing)
}

/// Goes on only after a typed "yes".
pub(crate) fn confirm(question: &str) -> Result<()> {
    write!(io::stderr(), "{} Type yes to go on: ", inert(question))?;
    let mut answer = String::new();
    if io::stdin().read_line(&mut answer).is_ok() && answer.trim().eq_ignore_ascii_case("yes") {
        return Ok(());
    }
    if !answer.ends_with('\n') {
        note("");
    }
    Err(Exit::Failed.because("not confirmed, so nothing was changed; a script can pass --yes"))
}

fn inert(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if acts(c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// The same JSON. Its writer has escaped ASCII's controls, and the rest can only be in strings.
fn inert_json(json: &str) -> String {
    let mut safe = String::with_capacity(json.len());
    for c in json.chars() {
        if c > '~' && acts(c) {
            safe.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Whether a terminal obeys the character, or reorders the line for it.
fn acts(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outside_text_cannot_drive_the_terminal() {
        for (text, shown) in [
            ("Café 商店", "Café 商店"),
            ("a\x1b[2Jb", "a\\u{1b}[2Jb"),
            ("a\r\nb", "a\\r\\nb"),
            ("a\u{9b}b\u{202e}c", "a\\u{9b}b\\u{202e}c"),
        ] {
            assert_eq!(inert(text), shown);
            let json = inert_json(&Value::from(text).to_string());
            assert!(!json.contains(acts), "{json}");
            assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
        }
    }
}

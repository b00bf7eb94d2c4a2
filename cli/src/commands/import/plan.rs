//! A file of any format, as what to do about each of its rows. Nothing here needs a server.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Cursor, Read};
use std::iter;

use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_core::{Platform, Shop};

use super::entry;
use super::json::{self, Objects};
use super::record::{Record, Row};
use super::table::Table;
use crate::text;

pub(super) struct Step {
    pub(super) line: u64,
    pub(super) shop: Option<Shop>,
    pub(super) action: Action,
}

pub(super) enum Action {
    /// With the body of the API's `PUT`.
    Store(Value),
    Skip(String),
    Refuse(String),
}

pub(super) fn steps(
    bytes: impl Read + Send + 'static,
    platform: Option<&'static Platform>,
    now: Timestamp,
) -> io::Result<impl Iterator<Item = io::Result<Step>> + Send> {
    let mut planner = Planner {
        platform,
        now,
        seen: HashMap::new(),
    };
    Ok(rows(bytes)?.map(move |row| row.map(|row| planner.step(row))))
}

/// The content tells the format, whatever the file is called.
fn rows(
    bytes: impl Read + Send + 'static,
) -> io::Result<Box<dyn Iterator<Item = io::Result<Row>> + Send>> {
    let mut text = text::decode(bytes)?;
    let mut head = Vec::new();
    text.by_ref().take(4096).read_to_end(&mut head)?;
    let start = text::trim(&String::from_utf8_lossy(&head)).to_owned();
    if start.is_empty() && head.len() < 4096 {
        return Err(io::Error::other("it is empty"));
    }
    let text = Cursor::new(head).chain(text);
    if json::begins(&start) {
        let mut objects = Objects::new(text);
        return Ok(Box::new(iter::from_fn(move || {
            objects.next_row().transpose()
        })));
    }
    let mut table = Table::new(text)?;
    Ok(Box::new(iter::from_fn(move || {
        table.next_row().transpose()
    })))
}

struct Planner {
    platform: Option<&'static Platform>,
    now: Timestamp,
    /// All that is kept of a row: a hash of its shop, with its line and a hash of its token.
    seen: HashMap<u64, (u64, u64)>,
}

impl Planner {
    fn step(&mut self, (line, record): Row) -> Step {
        match record.and_then(|record| Ok((entry::shop(&record, self.platform)?, record))) {
            Ok((shop, record)) => Step {
                line,
                action: self.action(line, &shop, &record),
                shop: Some(shop),
            },
            Err(fault) => Step {
                line,
                shop: None,
                action: Action::Refuse(fault),
            },
        }
    }

    fn action(&mut self, line: u64, shop: &Shop, record: &Record) -> Action {
        let body = match entry::credential(record, self.now) {
            Ok(Some(credential)) => json!(credential),
            Ok(None) => return Action::Skip("a staff user's online session".into()),
            Err(fault) => return Action::Refuse(fault),
        };
        let token =
            hash(["access_token", "refresh_token", "password"].map(|key| body[key].as_str()));
        // Rows are sent side by side, so of two for one shop it would be chance which one stays.
        match self.seen.entry(hash((shop.platform().name, shop.host()))) {
            Entry::Vacant(first) => {
                first.insert((line, token));
                Action::Store(body)
            }
            Entry::Occupied(first) => match *first.get() {
                (line, same) if same == token => Action::Skip(format!("a repeat of line {line}")),
                (line, _) => Action::Refuse(format!(
                    "line {line} has another token for this shop, and comes first"
                )),
            },
        }
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

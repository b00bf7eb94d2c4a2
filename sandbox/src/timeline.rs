//! The latest things that happened, for the page and the terminal.

use std::collections::VecDeque;
use std::sync::Arc;

use http::StatusCode;
use jiff::Timestamp;
use serde_json::Value;
use serde_json::value::RawValue;
use shoplatch_core::Platform;
use tokio::sync::watch;

use crate::redact;

/// How many entries are kept.
pub(crate) const CAPACITY: usize = 300;
const TITLE_LIMIT: usize = 500;
const DETAIL_LIMIT: usize = 8 << 10;

/// Clones share their entries.
#[derive(Clone, Debug, Default)]
pub(crate) struct Timeline(watch::Sender<VecDeque<Arc<Entry>>>);

/// One line of the timeline.
#[derive(Debug)]
pub(crate) struct Entry {
    /// Counts from 1.
    pub(crate) number: u64,
    pub(crate) at: Timestamp,
    /// A function's name, or `platform`, `tunnel`, `event`, `forward`, `you` or `sandbox`.
    pub(crate) source: &'static str,
    pub(crate) title: String,
    pub(crate) shop: Option<String>,
    /// The app's name, unless that is its platform's.
    pub(crate) app: Option<String>,
    pub(crate) outcome: String,
    pub(crate) tone: Tone,
    /// Captions and their texts. Only the page shows them.
    pub(crate) details: Vec<(&'static str, String)>,
    /// Whether the details are unfolded at first.
    pub(crate) expanded: bool,
}

/// The colour of a badge.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Tone {
    Plain,
    Good,
    Refused,
    Failed,
}

impl Timeline {
    pub(crate) fn add(&self, mut entry: Entry) {
        self.0.send_modify(|entries| {
            entry.number = entries.back().map_or(1, |last| last.number + 1);
            entries.push_back(Arc::new(entry));
            if entries.len() > CAPACITY {
                entries.pop_front();
            }
        });
    }

    /// The entries that are newer than `number`, oldest first.
    pub(crate) fn after(&self, number: u64) -> Vec<Arc<Entry>> {
        self.0
            .borrow()
            .iter()
            .filter(|entry| entry.number > number)
            .cloned()
            .collect()
    }

    pub(crate) fn latest(&self) -> u64 {
        self.0.borrow().back().map_or(0, |last| last.number)
    }

    /// Waits until there is an entry that is newer than `number`.
    pub(crate) async fn grown_past(&self, number: u64) {
        let mut changes = self.0.subscribe();
        _ = changes
            .wait_for(|all| all.back().is_some_and(|last| last.number > number))
            .await;
    }
}

impl Entry {
    pub(crate) fn new(source: &'static str, title: impl Into<String>) -> Self {
        Self {
            number: 0,
            at: Timestamp::now(),
            source,
            title: shortened(&title.into(), TITLE_LIMIT),
            shop: None,
            app: None,
            outcome: String::new(),
            tone: Tone::Plain,
            details: Vec::new(),
            expanded: false,
        }
    }

    /// An entry about an event, which is in EventBridge's envelope.
    pub(crate) fn of_event(source: &'static str, event: &RawValue) -> Self {
        let event: Value = serde_json::from_str(event.get()).unwrap_or_default();
        let words = [&event["detail-type"], &event["detail"]["topic"]];
        let words: Vec<_> = words.into_iter().filter_map(Value::as_str).collect();
        Self::new(source, words.join(" · "))
            .about(event["detail"]["shop"].as_str())
            .of_app(event["detail"]["app"].as_str())
    }

    /// Names the shop that the entry is about.
    pub(crate) fn about(self, shop: Option<&str>) -> Self {
        Self {
            shop: shop.map(str::to_owned),
            ..self
        }
    }

    /// Names the app that the entry is about, where the shop's host does not tell it.
    pub(crate) fn of_app(self, app: Option<&str>) -> Self {
        let app = app.filter(|name| Platform::named(name).is_none());
        Self {
            app: app.map(str::to_owned),
            ..self
        }
    }

    /// The shop, and its app if that is named.
    pub(crate) fn subject(&self) -> Option<String> {
        let shop = self.shop.as_ref()?;
        Some(match &self.app {
            Some(app) => format!("{shop} ({app})"),
            None => shop.clone(),
        })
    }

    pub(crate) fn outcome(self, tone: Tone, outcome: impl Into<String>) -> Self {
        Self {
            tone,
            outcome: outcome.into(),
            ..self
        }
    }

    pub(crate) fn status(self, status: StatusCode, word: &str) -> Self {
        self.outcome(
            status.into(),
            format!("{} {word}", status.as_u16()).trim_end(),
        )
    }

    pub(crate) fn detail(mut self, caption: &'static str, text: &str) -> Self {
        self.details.push((caption, shortened(text, DETAIL_LIMIT)));
        self
    }

    /// The parameters and headers that a request came with, without their secrets.
    pub(crate) fn request<B>(mut self, request: &http::Request<B>) -> Self {
        if let Some(query) = request.uri().query() {
            self = self.detail("Parameters", &redact::parameters(query).join("\n"));
        }
        self.detail("Headers", &redact::headers(request.headers()))
    }

    /// A detail that is laid out for reading if it is JSON.
    pub(crate) fn body(self, caption: &'static str, body: &[u8]) -> Self {
        match serde_json::from_slice::<Value>(body) {
            Ok(json) => self.detail(caption, &format!("{json:#}")),
            Err(_) => self.detail(caption, &String::from_utf8_lossy(body)),
        }
    }

    pub(crate) fn expanded(self) -> Self {
        Self {
            expanded: true,
            ..self
        }
    }
}

impl From<StatusCode> for Tone {
    fn from(status: StatusCode) -> Self {
        match status.as_u16() {
            500.. => Self::Failed,
            400.. => Self::Refused,
            _ => Self::Good,
        }
    }
}

fn shortened(text: &str, limit: usize) -> String {
    let kept = &text[..text.floor_char_boundary(limit)];
    let cut = if kept.len() < text.len() { "…" } else { "" };
    format!("{kept}{cut}")
}

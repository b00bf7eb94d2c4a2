//! One record of the stream, and the entry that it becomes.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;
use shoplatch_core::{Code, Error, Result, Shop, Shoplatch, store::StoredEvent};

use crate::bus::{Entry, MOST_BYTES};

pub(crate) struct Record<'a> {
    pub sequence_number: &'a str,
    /// These two come from the keys, so that even a damaged item can be named.
    pub shop: Option<Shop>,
    pub id: Option<&'a str>,
    pub age: Duration,
    image: &'a Value,
}

#[derive(Clone, Debug)]
pub(crate) enum Fate {
    Published,
    Retry(String),
    /// The bus failed this entry, which is either its own fault or an outage.
    Suspect(String),
    /// Trying again would not help.
    Park(String),
    Parked(String),
}

impl<'a> Record<'a> {
    /// `None` for what is not an event, in case the stream's filter lets it through.
    pub(crate) fn read(record: &'a Value, now: Timestamp) -> Option<Self> {
        let change = &record["dynamodb"];
        let image = Some(&change["NewImage"]).filter(|image| image["kind"]["S"] == "event")?;
        let written = change["ApproximateCreationDateTime"].as_f64();
        Some(Self {
            sequence_number: change["SequenceNumber"].as_str().unwrap_or_default(),
            shop: image["pk"]["S"].as_str().and_then(StoredEvent::shop_of),
            id: image["sk"]["S"].as_str(),
            age: written
                .and_then(|at| Duration::try_from_secs_f64(now.as_second() as f64 - at).ok())
                .unwrap_or_default(),
            image,
        })
    }

    pub(crate) async fn entry(&self, latch: &Shoplatch) -> Result<Entry, Fate> {
        let event = StoredEvent::from_image(self.image).map_err(fate)?;
        let Some(size) = event.payload_bytes else {
            return Ok(Entry {
                detail_type: event.detail_type,
                detail: event.detail,
                fallback: None,
            });
        };
        let omitted = event.detail_with("payload_omitted", "true");
        let fits = Entry::size(&event.detail_type, &omitted).saturating_add(size) < MOST_BYTES;
        let payload = if fits {
            latch.payload(&event).await.map_err(fate)?
        } else {
            None
        };
        let (detail, fallback) = match payload {
            Some(payload) => (event.detail_with("payload", &payload), Some(omitted)),
            None => (omitted, None),
        };
        Ok(Entry {
            detail_type: event.detail_type,
            detail,
            fallback,
        })
    }
}

pub(crate) fn describe(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}

fn fate(error: Error) -> Fate {
    match error.code() {
        Code::UnknownKey | Code::UnreadableItem => Fate::Park(error.to_string()),
        _ => Fate::Retry(format!("{error:?}")),
    }
}

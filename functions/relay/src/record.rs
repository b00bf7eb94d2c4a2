//! One record of the stream, and the entry that it becomes.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;
use shoplatch_core::{Result, Shop, Shoplatch, lifecycle::events, store::StoredEvent};

use crate::entry::{Entry, MAX_BYTES};

/// A record of the table's stream that holds an event.
pub(crate) struct Record<'a> {
    pub sequence_number: &'a str,
    /// The event's shop. It comes from the item's key, so that even a damaged item can be named.
    pub shop: Option<Shop>,
    /// The event's id, also from the key.
    pub id: Option<&'a str>,
    /// The time since the item was written.
    pub age: Duration,
    /// The item, in DynamoDB's typed JSON.
    image: &'a Value,
}

impl<'a> Record<'a> {
    /// `None` for what is not an event, in case the stream's filter lets it through.
    pub(crate) fn read(record: &'a Value, now: Timestamp) -> Option<Self> {
        let change = &record["dynamodb"];
        let image = &change["NewImage"];
        if image["kind"]["S"] != "event" {
            return None;
        }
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

    /// Whether this is the test event of `shoplatch check`.
    pub(crate) fn is_check(&self) -> bool {
        let detail = self.image["detail"]["S"].as_str().unwrap_or_default();
        detail.contains(r#""topic":"shoplatch/check""#)
    }

    /// The entry to publish. A webhook's has its payload, where that fits.
    pub(crate) async fn entry(&self, latch: &Shoplatch) -> Result<Entry> {
        let event = StoredEvent::from_image(self.image)?;
        let Some(payload_bytes) = event.payload_bytes else {
            return Ok(Entry {
                detail_type: event.detail_type,
                detail: event.detail,
                fallback: None,
            });
        };
        let without_payload = Entry {
            detail_type: event.detail_type.clone(),
            detail: event.detail_with("payload_omitted", "true"),
            fallback: None,
        };
        if without_payload.size().saturating_add(payload_bytes) >= MAX_BYTES {
            return Ok(without_payload);
        }
        let Some(payload) = events::payload(latch, &event).await? else {
            return Ok(without_payload);
        };
        Ok(Entry {
            detail_type: without_payload.detail_type,
            detail: event.detail_with("payload", &payload),
            fallback: Some(without_payload.detail),
        })
    }
}

//! Reading stored events, and putting them on the stream again.

use futures_util::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;

use super::context::place;
use crate::{
    Code, Error, Result, Shop, Shoplatch, keys,
    store::{Page, StoredEvent},
};

/// One page of a replay.
#[derive(Debug)]
pub struct Replayed {
    pub count: usize,
    /// The cursor of the next page.
    pub next: Option<String>,
}

/// The detail of each of the shop's events as JSON, the newest first.
pub async fn list(
    latch: &Shoplatch,
    shop: &Shop,
    cursor: Option<&str>,
    limit: usize,
) -> Result<Page<String>> {
    latch.store().events(shop, cursor, limit, latch.now()).await
}

pub async fn get(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<StoredEvent> {
    check_id(id)?;
    let event = latch.store().event(shop, id, latch.now()).await?;
    event.ok_or_else(unknown_event)
}

/// The webhook's body. `None` if the event has none, or is being erased.
pub async fn payload(latch: &Shoplatch, event: &StoredEvent) -> Result<Option<String>> {
    let damaged = || Code::UnreadableItem.because("An event's item is damaged.");
    let Some(sealed) = latch.store().payload(event).await? else {
        return Ok(None);
    };
    let shop = event.shop().ok_or_else(damaged)?;
    let compressed = latch.open(&place(&shop, &event.id), &sealed).await?;
    let text = String::from_utf8(keys::decompress(&compressed)?).map_err(|_| damaged())?;
    Ok(Some(text))
}

/// Has the relay publish one event again.
pub async fn replay(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<()> {
    check_id(id)?;
    let exists = latch.store().touch_event(shop, id, latch.now()).await?;
    if exists { Ok(()) } else { Err(unknown_event()) }
}

/// Replays those events in one page of the table that were stored from `since` to `until`.
pub async fn replay_span(
    latch: &Shoplatch,
    since: Timestamp,
    until: Timestamp,
    cursor: Option<&str>,
) -> Result<Replayed> {
    let store = latch.store();
    let Page { items, next } = store.events_between(since, until, cursor).await?;
    let touches: Vec<_> = items
        .iter()
        .map(|(shop, id)| store.touch_event(shop, id, latch.now()))
        .collect();
    let existed: Vec<bool> = stream::iter(touches)
        .buffer_unordered(16)
        .try_collect()
        .await?;
    let count = existed.into_iter().filter(|existed| *existed).count();
    Ok(Replayed { count, next })
}

/// Refuses what cannot be an event's id, since other items share the partition.
fn check_id(id: &str) -> Result<()> {
    if id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        Ok(())
    } else {
        Err(unknown_event())
    }
}

fn unknown_event() -> Error {
    Code::UnknownEvent.because("The shop has no such event. It may have expired.")
}
